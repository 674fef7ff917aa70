"""Class lists, as teachers type them and as spreadsheets and course systems export them."""

import csv
import json
from datetime import date
from pathlib import Path

import openpyxl
import pytest

WITH_IDS = ["Stone, Ada (1001)", "Okoro, Zoë (1002)"]
PLAIN = ["Stone, Ada", "Okoro, Zoë"]
JOINED = ["Ada Stone (1001)", "Zoë Okoro (1002)"]


@pytest.fixture
def make(platoon):
    """Make homework from a file. Returns the students, or else the error."""

    def run(file, *flags):
        words = ["homework", "make", "hw", "--seed", "1", "--lessons", "1", "--json", "--students"]
        status, out, err = platoon(*words, file, *flags)
        assert status == 0 or (status == 2 and not Path("hw").exists())
        return err if status else list(json.loads(out)["sheets"])

    return run


def table(name):
    with Path("hw", name).open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


@pytest.mark.parametrize(
    ("file", "text", "students"),
    [
        ("a.txt", "Stone, Ada\n\nOkoro, Zoë", PLAIN),
        ("a.txt", "Name\nStone, Ada\nOkoro, Zoë\n", PLAIN),
        ("a.txt", "Stone, Ada\nStudent, Test\n", ["Stone, Ada", "Student, Test"]),
        ("a.csv", '"Stone, Ada"\n"Okoro, Zoë"\n', PLAIN),
        ("a.csv", "ID\n1001\n1002\n", ["1001", "1002"]),
        ("a.csv", 'Student,ID\n"Stone, Ada",1001\n"Okoro, Zoë",1002\n', WITH_IDS),
        ("a.txt", 'Student,ID\r"Stone, Ada",1001\r"Okoro, Zoë",1002\r', WITH_IDS),
        ("a.csv", "Week 3;\n\nstudent_id;NAME\n1001;Stone, Ada\n;\n1002;Okoro, Zoë\n", WITH_IDS),
        ("a.txt", "Student\tID\r\nStone, Ada\t1001\r\nOkoro, Zoë\t1002\r\n", WITH_IDS),
        ("a.csv", "Surname,First name,ID number\nStone,Ada,1001\nOkoro,Zoë,1002\n", JOINED),
        ("a.csv", "Name;ID number;Group\nStone, Ada;;A\nOkoro, Zoë;;B\n", PLAIN),
    ],
)
def test_a_text_file(make, file, text, students):
    Path(file).write_bytes(text.encode())
    assert make(file) == students


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_windows_files(make, encoding):
    Path("a.txt").write_text("Student\tID\nStone, Ada\t1001\nOkoro, Zoë\t1002\n", encoding)
    assert make("a.txt") == WITH_IDS


def test_other_headings_are_asked_for(make):
    Path("a.csv").write_text("Nr;Etternavn;Fornavn\n1001;Stone;Ada\n1002;Okoro;Zoë\n", "utf-8")
    assert "pass --name" in make("a.csv")
    assert "'Nr', 'Etternavn', 'Fornavn'" in make("a.csv", "--name", "Navn", "--id", "Nr")
    assert make("a.csv", "--name", "Fornavn", "--name", "Etternavn", "--id", "Nr") == JOINED


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("Ada,1001\nBen,1002\n", "no row of headings"),
        ("Navn,ID\nAda,1\n", "'Navn', 'ID': pass --name"),
        ("Name,Surname\nAda,Stone\n", "pass --name"),
        ("Name,ID,Student ID\nAda,1,2\n", "--id"),
        ("Student,ID\nPoints Possible,\nAda,1\n", "row 2 ('Points Possible') has no id"),
        ("Student,ID\nAda,1\n,2\n", "row 3 has no name"),
        ("Student,ID\nStone, Ada,1001\n", "row 2 has more cells"),
        ("Student,ID\nAda,1\nStudent,ID\nBen,2\n", "'Student' is no student"),
        ('"Ada\nBen\nEmmy\n', "a quote is not closed"),
        ("Student,ID\nAda,1\nBen,1\n", "'1' twice"),
        ("Student,ID\n", "no names"),
        ('Name,Note\nAda,"late\nBen,\n', "in row 2, a quote is not closed"),
        ("Name,Group\nAda,A\nAda,A\n", "'Ada' twice"),
    ],
)
def test_a_doubtful_table_is_refused(make, text, cause):
    Path("a.csv").write_text(text)
    assert cause in make("a.csv")


def test_a_workbook(make):
    workbook = openpyxl.Workbook()
    for row in (["Week 3"], [], ["Student", "ID"], ["Stone, Ada", 1001], ["Okoro, Zoë", 1002.0]):
        workbook.active.append(row)
    other = workbook.create_sheet(index=0)
    other.append(["Notes"])
    workbook.save("good.xlsx")
    workbook["Sheet"].row_dimensions[4].hidden = True
    workbook.save("filtered.xlsx")
    other.append(["Name", "ID"])
    workbook.save("two.xlsx")
    Path("cut.xlsx").write_bytes(Path("good.xlsx").read_bytes()[:500])
    assert "row 4 is hidden" in make("filtered.xlsx") and "2 of its sheets" in make("two.xlsx")
    assert "damaged" in make("cut.xlsx")
    assert make("good.xlsx") == WITH_IDS


def test_another_encoding_can_be_named(make):
    Path("a.csv").write_text("Name\nŁucja Dvořák\n", "cp1250")
    assert "unknown encoding: polish" in make("a.csv", "--encoding", "polish")
    assert make("a.csv", "--encoding", "cp1250") == ["Łucja Dvořák"]


@pytest.mark.parametrize(
    ("heading", "names"),
    [
        ("Students", ["Ada Stone", "Bo Li"]),
        ("Teilnehmende", ["Ada Stone", "Sukarno", "Bo Li", "Emmy Noether", "Zoë Okoro"]),
        ("Class list", ["Ada Stone", "Bo Li"]),
        ("Week 3", ["Ada Stone", "Bo Li"]),
        ("Class List", ["Stone, Ada", "Li, Bo"]),
        ("Student List", ["Ada Stone", "Bo Li"]),
        ("Matrikel", ["004711", "004712"]),
        ("Pupils", ["Ada", "Ben", "Cy", "Dee", "Emmy", "Zoë"]),
    ],
)
def test_a_first_line_that_stands_out_is_not_guessed_at(make, heading, names):
    Path("a.txt").write_text("\n".join([heading, *names]), "utf-8")
    assert f'pass --name "{heading}"' in make("a.txt")
    assert make("a.txt", "--name", heading) == names


@pytest.mark.parametrize(
    "names",
    [
        ["Ada"],
        ["Emmy", "Ada", "Ben"],
        ["Ada", "Ben", "Cy", "Dee", "Emmy", "Fay", "Zoë"],
        ["Ludwig van Beethoven", "Ada Stone", "Sukarno", "Omar al-Rashid"],
        ["Student 1", "Student 2"],
        ["王伟", "李娜"],
    ],
)
def test_ordinary_names_need_no_heading(make, names):
    Path("a.txt").write_text("\n".join(names), "utf-8")
    assert make("a.txt") == names


def test_every_column_reaches_the_key_and_the_marks_but_no_sheet(make, platoon):
    Path("a.csv").write_text(
        "Name;Vorname;Student No.;score;Mail;Mail;;=1+1;sheet;\n"
        'Muster;Ada;004711;1,7;ada@example.org;=A1;resit;"two\nlines";blue;\n'
        "Muster;Bo;004712\n"
    )
    assert make("a.csv") == ["Muster (no. 1)", "Muster (no. 2)"]
    key = table("key.csv")
    Path("in").mkdir()
    Path("in/stray.py").touch()
    Path("in", key[1]["sheet"]).write_text("damaged")
    assert platoon("homework", "grade", "hw", "in")[0] == 0
    ada, bo, stray = table("grades.csv")
    hers = {"Name": "Muster", "Vorname": "Ada", "Student No.": "004711", "'=1+1": "two lines"}
    hers |= {"Mail": "ada@example.org", "Mail (2)": "'=A1", "column 7": "resit"}
    assert key[0].items() >= (hers | {"score": "1,7", "sheet (2)": "blue"}).items()
    assert ada.items() >= (hers | {"score": "0", "score (2)": "1,7", "sheet": "blue"}).items()
    assert (ada["status"], bo["status"], bo["Vorname"]) == ("missing", "failed", "Bo")
    assert (stray["status"], stray["Vorname"]) == ("unknown", "") and "column 10" not in ada
    sheets = "".join(file.read_text() for file in Path("hw/sheets").iterdir())
    assert "Muster" in sheets and "example.org" not in sheets and "resit" not in sheets


@pytest.mark.parametrize(
    ("value", "number_format", "shown"),
    [
        (4711, "000000", "004711"),
        (1234567, "000000", "1234567"),
        (4711, '"S20"00000', "S2004711"),
        (4711, r"00\-00\-00", "00-47-11"),
        (4711, "[Blue]00000_);@", "04711"),
        (4711, "#,##0.00", "4711"),
        (123456789012, "General", "123456789012"),
        ("4711", "000000", "4711"),
        (1.7, "0", "1.7"),
        (date(2001, 2, 3), "yyyy-mm-dd", "2001-02-03"),
    ],
)
def test_a_workbooks_id_keeps_what_its_format_adds(make, value, number_format, shown):
    workbook = openpyxl.Workbook()
    workbook.active.append(["Name", "ID"])
    workbook.active.append(["Ada", value])
    workbook.active["B2"].number_format = number_format
    workbook.save("a.xlsx")
    assert make("a.xlsx") == [f"Ada ({shown})"] and table("key.csv")[0]["ID"] == shown
