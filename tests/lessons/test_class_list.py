"""Class lists, as teachers type them and as spreadsheets and course systems export them."""

import json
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


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_windows_unicode_files(make, encoding):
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
