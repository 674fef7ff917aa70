import datetime as dt
import json
import random
from pathlib import Path

import openpyxl
import pytest
from hypothesis import given, strategies as st

import platoon_env as pe
from platoon_env.sites.counts import rows, table

DAY = [100.0 + 7 * hour for hour in range(24)]
PLAIN = "hour,trucks\n" + "".join(f"{hour},{trucks:g}\n" for hour, trucks in enumerate(DAY))
MIDNIGHT = dt.datetime(2023, 1, 1)


@pytest.fixture(autouse=True)
def in_a_clean_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def read(content, **options):
    Path("counts.csv").write_bytes(content.encode() if isinstance(content, str) else content)
    return pe.read_counts("counts.csv", **options)


def means(content, **options):
    return pytest.approx(list(read(content, **options).trucks_per_hour))


def notes(content, **options):
    return " ".join(read(content, **options).notes)


def csv(header, cells):
    return "\n".join([header, *(",".join(map(str, row)) for row in cells)]) + "\n"


def intervals(minutes, days=2):
    """Starts and counts whose mean day is DAY, though no single day is."""
    for i in range(days * 1440 // minutes):
        start = MIDNIGHT + dt.timedelta(minutes=i * minutes)
        yield start, (DAY[start.hour] + (-12 if start.day % 2 else 12)) * minutes / 60


@pytest.mark.parametrize("separator", [",", ";", "\t", "|", "   ", " ; "])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_separators_and_encodings_under_a_title(separator, encoding):
    title = "Zählstelle Süd\nExported,2024-01-05\nLanes,2\n\n"
    text = (title + PLAIN).replace(",", separator).replace("\n", "\r\n")
    assert means(text.encode(encoding)) == DAY


@pytest.mark.parametrize(
    "text",
    [
        "sep=,\n" + PLAIN,
        PLAIN.replace("\n", "\r"),
        PLAIN.replace("\n", ",\n") + ",,\n\n",
        PLAIN.replace("trucks\n", "trucks\n(h),(veh)\n"),
        "Site,Putnam\n" + PLAIN,
        PLAIN.replace("\n3,", "\nhour,trucks\n3,"),
        PLAIN + "Total,4332\nSource: the ministry\n",
        PLAIN.replace("hour,trucks", "Hour (0 to 23),Trucks per hour"),
        csv(",hour,n_trucks,truck %", [(i, i, n, 12) for i, n in enumerate(DAY)]),
        csv("hour,min,trucks,max", [(i, 3 + i, n, 999) for i, n in enumerate(DAY)]),
        csv("volume,hour", reversed([(n, i) for i, n in enumerate(DAY)])),
    ],
)
def test_layouts(text):
    assert means(text) == DAY


@pytest.mark.parametrize(
    "written",
    [
        lambda h: h + 1,
        lambda h: f"{h + 1:02}",
        lambda h: f"{h}.0",
        lambda h: f"{h:02}:00",
        lambda h: f"{h + 1}:00:00",
        lambda h: f"{h:02}:59",
        lambda h: f"{h:02}00",
        lambda h: f"{h}h",
        lambda h: f"{h + 1}h00",
        lambda h: f"{h:E}",
        lambda h: 100 * h,
        lambda h: f"2024-03-01T{h + 1:02}:00:00Z",
        lambda h: f"{h} Uhr",
        lambda h: f"{(h - 1) % 12 + 1} {'AM' if h < 12 else 'p.m.'}",
        lambda h: f"{h}-{h + 1}",
        lambda h: f"{h:02}:00 - {(h + 1) % 24:02}:00",
        lambda h: f"{h:02}:00-{h:02}:59",
        lambda h: f"{h:02}00-{h + 1:02}00",
        lambda h: f"2024-03-01 {h:02}:00-{h + 1:02}:00",
        lambda h: f"2024-03-01 {h:02}:00-08:00",
        lambda h: f"Fr 1. Mär 2024 {h}:00",
    ],
)
def test_hours(written):
    assert means(csv("time,trucks", [(written(h), n) for h, n in enumerate(DAY)])) == DAY


@pytest.mark.parametrize("minutes", [60, 15, 5])
@pytest.mark.parametrize(
    ("header", "form"),
    [
        ("when", "%Y-%m-%dT%H:%M:%S-05:00"),
        ("when", "%m/%d/%Y %I:%M:%S %p"),
        ("when", "%d.%m.%y %H:%M"),
        ("when", "%Y%m%d%H%M"),
        ("when", '"%b %d, %Y %H:%M"'),
        ("Datum,Zeit", "%y%m%d,%H%M"),
        ("x,time", "%d/%m/%Y,%H.%M"),
        ("year,month,day,hour,minute", "%Y,%m,%d,%H,%M"),
    ],
)
def test_unsorted_long_tables(minutes, header, form):
    cells = [(start.strftime(form), trucks) for start, trucks in intervals(minutes)]
    random.Random(0).shuffle(cells)
    assert means(csv(f"{header},trucks", cells), decimal="point") == DAY


def test_timestamps_that_end_their_intervals():
    cells = [(start + dt.timedelta(minutes=15), trucks) for start, trucks in intervals(15)]
    assert means(csv("period ending,trucks", cells)) == DAY
    assert means(csv("time,trucks", cells), time_marks="end") == DAY
    with pytest.raises(ValueError, match="--time-marks end"):
        read(csv("time,trucks", cells))


def test_rows_stamped_with_the_last_minute_measured():
    cells = [(start + dt.timedelta(minutes=14), trucks) for start, trucks in intervals(15)]
    text = csv("time,trucks", cells).replace("02 05:14", "02 05:12")
    assert means(text) == DAY


def test_a_start_beside_an_end():
    cells = [(start, start + dt.timedelta(minutes=15), trucks) for start, trucks in intervals(15)]
    assert means(csv("start,end,trucks", cells)) == DAY


def test_quarters_labelled_by_their_hour_are_not_four_days():
    text = csv("date,hour,trucks", [(at, at.hour, n) for at, n in intervals(15)])
    assert means(text, time="date") == DAY
    with pytest.raises(ValueError, match="same time of the same day"):
        read(text, time="hour")


@pytest.mark.parametrize("name", ["trucks/h", "truck flow rate", "Cls", "trucks\n,(veh/h)"])
def test_quarter_hours_are_counts_only_under_a_plain_name(name):
    text = csv(f"time,{name}", [(at, 4 * n) for at, n in intervals(15)])
    assert means(text, counts_per="hour") == DAY
    assert means(text, counts_per="row") == [4 * n for n in DAY]
    with pytest.raises(ValueError, match="--counts-per row.*--counts-per hour"):
        read(text)


@pytest.mark.parametrize(
    ("cell", "value"),
    [
        ("12,5", 12.5),
        ("1.234,5", 1234.5),
        ("1,234.5", 1234.5),
        ("1\xa0234", 1234),
        ("1e2", 100),
        ("1'234", 1234),
        ("222,290", 222.29),
        ("0.125", 0.125),
    ],
)
def test_numbers(cell, value):
    assert means(PLAIN.replace(",", ";").replace(";100", f";{cell}")) == [value, *DAY[1:]]


def test_an_unclear_decimal_mark_is_asked_for():
    text = PLAIN.replace(",100", ",1.234")
    assert read(text, decimal="point").trucks_per_hour[0] == 1.234
    assert read(text, decimal="comma").trucks_per_hour[0] == 1234
    with pytest.raises(ValueError, match="line 2 has '1.234'.*--decimal"):
        read(text)


@pytest.mark.parametrize("blank", ["", "NA", "-1"])
def test_a_blank_count_is_left_out_and_reported(blank):
    cells = list(intervals(60))
    cells[0] = (MIDNIGHT, blank)
    text = csv("time,trucks", cells)
    assert means(text, missing=-1) == [DAY[0] + 12, *DAY[1:]]
    assert "1 row with no count (first on line 2)" in notes(text, missing=-1)


@pytest.mark.parametrize("code", [999, 9999, 32767])
def test_a_code_for_no_count_is_asked_about(code):
    days = [(day, h, code if day == 5 else n) for day in range(14) for h, n in enumerate(DAY)]
    text = csv("day,hour,trucks", days)
    assert means(text, missing=code) == DAY
    assert means(text, as_written=True) == [(13 * n + code) / 14 for n in DAY]
    with pytest.raises(ValueError, match=f'line 122.*--missing="{code}".*--as-written'):
        read(text)


def test_a_busy_road_may_count_999():
    busy = [4 * n for n in DAY[:-1]] + [999]
    assert means(csv("hour,trucks", enumerate(busy))) == busy


def in_zones(*zones):
    cells = [(f"{at.isoformat()}{zones[at.day - 1]}", n) for at, n in intervals(60)]
    return csv("time,trucks", cells)


@pytest.mark.parametrize("zones", [("Z", "+01:00"), ("-05:00", "-04:00"), (" EST", " EDT")])
def test_summer_and_winter_time_are_one_zone(zones):
    change = MIDNIGHT + dt.timedelta(days=1, hours=2)
    cells = [(f"{at.isoformat()}{zones[at >= change]}", n) for at, n in intervals(60)]
    assert means(csv("time,trucks", cells)) == DAY


@pytest.mark.parametrize("zones", [("Z", "+02:00"), ("Z", "+01:00"), ("", "Z"), (" EST", " PST")])
def test_mixed_time_zones_are_asked_about(zones):
    assert means(in_zones(*zones), as_written=True) == DAY
    with pytest.raises(ValueError, match="mix time zones: line 25.*line 49.*--as-written"):
        read(in_zones(*zones))


def test_two_spellings_of_utc():
    assert "times are in UTC" in notes(in_zones("Z", "+00:00"))


def test_a_first_row_of_counts_is_no_header():
    cells = [(kind, at, n) for at, n in intervals(60) for kind in ("H", "Time")]
    assert means(csv("class,time,count", cells), where={"class": "H"}) == DAY


def test_one_name_in_two_unicode_forms():
    cells = [("Or\xe9e" if h else "Ore\u0301e", h, n) for h, n in enumerate(DAY)]
    text = csv("direction,hour,trucks", cells)
    assert means(text) == DAY
    assert means(text, where={"direction": "ore\u0301e"}) == DAY


def test_columns_are_found_by_their_cells_in_any_language():
    cells = [(at.date(), at.hour, at.minute, n) for at, n in intervals(15)]
    assert means(csv("päivä,tunti,minuutti,rekat", cells), counts_per="row") == DAY


def two_way(column, names=("N", "S")):
    cells = [(name, at, n * k) for k, name in enumerate(names, 1) for at, n in intervals(60)]
    return csv(f"{column},time,trucks", cells)


@pytest.mark.parametrize("column", ["Direction", "Ri."])
def test_directions_are_never_mixed_unasked(column):
    text = two_way(column)
    with pytest.raises(ValueError, match=f"'N', 'S'.*--where \"{column}=N\".*--add.*--average"):
        read(text)
    assert means(text, where={column.lower(): "n"}) == DAY
    assert means(text, add=column) == [3 * n for n in DAY]
    assert means(text, average=column) == [1.5 * n for n in DAY]


def test_sites_counted_on_different_days_are_not_averaged():
    text = csv("Site ID,time,trucks", [(f"00{at.day}", at, n) for at, n in intervals(60)])
    assert means(text, where={"site_id": 2}) == [n + 12 for n in DAY]
    with pytest.raises(ValueError, match="mix several sites"):
        read(text)


@pytest.mark.parametrize(
    ("shares", "total"),
    [
        ({"1": 1, "2": 4, "Yhteensä": 5}, "Yhteensä"),
        ({"1": 1, "2": 2, "Totalt Nord": 1, "Totalt Syd": 2, "Totalt": 3}, "Totalt"),
        ({"1": 1, "2": 4, "Nord": 5, "3": 2, "4": 7, "Syd": 9}, "Syd"),
        ({"1": 1, "2": 4, "Both": 5.2}, "Both"),
    ],
)
def test_a_total_is_not_added_to_its_parts(shares, total):
    cells = [(lane, at, n * share) for lane, share in shares.items() for at, n in intervals(60)]
    text = csv("Felt,time,trucks", cells)
    lanes = shares["1"] + shares["2"]
    assert means(text, add="Felt", where={"Felt": [1, 2]}) == [lanes * n for n in DAY]
    assert means(text, add="Felt", as_written=True) == [sum(shares.values()) * n for n in DAY]
    with pytest.raises(ValueError, match=f"has '{total}'.*again"):
        read(text, add="Felt")


def test_a_total_is_not_averaged_with_its_days():
    days = {"ma": 1, "ti": 1, "ke": 1, "summa": 3}
    cells = [(day, h, n * share) for day, share in days.items() for h, n in enumerate(DAY)]
    with pytest.raises(ValueError, match="has 'summa'.*again"):
        read(csv("day,hour,trucks", cells))


def test_columns_are_added_up_on_request():
    text = csv("hour,Lkw_R1,Lkw_R2", [(h, n, 1) for h, n in enumerate(DAY)])
    assert means(text, count=["Lkw_R1", "lkw r2"]) == [n + 1 for n in DAY]
    with pytest.raises(ValueError, match=r"'Lkw_R1' \(B\), 'Lkw_R2' \(C\): choose with --count"):
        read(text)


def test_repeats():
    unlabelled = csv("hour,trucks", [(at.hour, n) for at, n in intervals(60)])
    assert means(unlabelled, average_repeats=True) == DAY
    with pytest.raises(ValueError, match="lines 2 and 26.*--average-repeats"):
        read(unlabelled)
    autumn = csv("time,trucks", [*intervals(60), (MIDNIGHT.replace(hour=2), DAY[2])])
    assert means(autumn) == DAY
    assert "clocks go back" in notes(autumn)


def test_a_day_that_is_there_twice_counts_once():
    cells = list(intervals(60))
    assert means(csv("time,trucks", cells + cells[:24]), average_repeats=True) == DAY


def test_equal_rows_with_no_date_are_different_days():
    cells = [(h, n + extra) for extra in (-1, -1, 2) for h, n in enumerate(DAY)]
    assert means(csv("hour,trucks", cells), average_repeats=True) == DAY


def test_a_counter_that_was_off_at_first():
    cells = [(at, DAY[at.hour] if at.day > 25 else "") for at, _ in intervals(60, 28)]
    assert means(csv("time,trucks", cells)) == DAY


MERGED_HOURS = [row for h in range(24) for row in [(h, 1, 50), ("", 2, 70)]]
MIXED_LENGTHS = [*intervals(15, 1), *list(intervals(60))[24:]]


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("", {}, "empty"),
        ("hour,trucks\n", {}, "no header with rows"),
        (PLAIN.partition("\n")[2], {}, "no header"),
        (PLAIN.replace("5,135\n", ""), {}, "no count for 1 hour, starting at '05:00'"),
        (PLAIN.replace(",135", ","), {}, "'05:00'.*never read as zero"),
        (PLAIN.replace(",135", ",-1"), {}, 'line 7.*--missing="-1"'),
        (PLAIN.replace(",135", ",135,5"), {}, "line 7 has 3 cells"),
        (PLAIN.replace(",135", ',"135'), {}, "line 7.*quotation mark"),
        (PLAIN.replace("\n5,", "\n25,"), {}, "line 7 has '25' in 'hour'"),
        (PLAIN.replace("\n5,", "\n5:03,"), {}, "line 7.*out of step"),
        (csv("hour,lane,trucks", MERGED_HOURS), {}, "line 3 has '' in 'hour'"),
        (PLAIN + "24h total,4332\n", {}, "line 26 has '24h total'"),
        (PLAIN + "24,1\n", {}, "reaches 24:00"),
        (csv("x,y,trucks", [(h, 23 - h, 5) for h in range(24)]), {}, "choose with --time"),
        (csv("time,trucks", [(f"{(h + 1) % 24}:00", 5) for h in range(24)]), {}, "--time-marks"),
        (csv("time,trucks", [(h / 24, 5) for h in range(24)]), {}, "line 3.*not an hour"),
        (PLAIN + "7:00-7:30,50\n", {}, "line 26.*same length of time"),
        (PLAIN.replace(",100", ",about 100"), {}, "line 2 has 'about 100'"),
        (PLAIN.replace("trucks", "vehicles"), {}, "choose with --count"),
        (csv("id,hour,trucks", [(i, i, "") for i in range(24)]), {}, "no count for 24 hours"),
        (csv("time,trucks", MIXED_LENGTHS), {}, "same length of time"),
        (csv("time,trucks", list(intervals(15, 1))[1:]), {}, "1 15-minute interval"),
        (csv(",".join(f"h{h}" for h in range(24)), [DAY, DAY[::-1]]), {}, "not a column"),
        (PLAIN, {"count": "truks"}, "Did you mean 'trucks'"),
        (PLAIN, {"count": "hour"}, "different columns"),
        (two_way("Lane"), {"where": {"Lane": "E"}}, "no row has 'E'.*'N', 'S'"),
        (PLAIN, {"encoding": "klingon"}, "--encoding must be"),
        (PLAIN, {"sheet": "A"}, "text file"),
        (b"\xd0\xcf\x11\xe0 old", {}, ".xlsx"),
        (b"PK\x03\x04 cut short", {}, "damaged"),
    ],
    ids=lambda value: str(value)[-20:].encode("unicode_escape").decode(),
)
def test_refusals_name_the_cause(content, options, message):
    with pytest.raises(ValueError, match=f"^counts.csv: .*{message}"):
        read(content, **options)


def test_size_limits(monkeypatch):
    monkeypatch.setattr(table, "MOST_ROWS", 23)
    with pytest.raises(ValueError, match="limit of 23 rows"):
        read(PLAIN)
    monkeypatch.setattr(rows, "MOST_BYTES", 99)
    with pytest.raises(ValueError, match="limit of 99 bytes"):
        read(PLAIN)


def test_workbooks():
    sheets = {
        "Notes": [["Counted by the ministry"]],
        "Stamps": [
            ["A title"],
            [],
            [None, "time", "trucks"],
            *[(None, *row) for row in intervals(15)],
        ],
        "Clock": [["time", "trucks"], *[(dt.time(h), 1.234) for h in range(24)]],
        "Ends": [["time", "trucks"], *[(dt.timedelta(hours=h + 1), n) for h, n in enumerate(DAY)]],
    }
    workbook = openpyxl.Workbook()
    for title, cells in sheets.items():
        sheet = workbook.create_sheet(title)
        for row in cells:
            sheet.append(row)
    workbook.save("counts.xlsx")
    for title, expected in {"Stamps": DAY, "Clock": [1.234] * 24, "Ends": DAY}.items():
        assert list(pe.read_counts("counts.xlsx", sheet=title).trucks_per_hour) == expected
    with pytest.raises(ValueError, match="'Stamps', 'Clock', 'Ends' each hold a table.*--sheet"):
        pe.read_counts("counts.xlsx")


def save_sheet(cells, hidden=()):
    workbook = openpyxl.Workbook()
    for row in cells:
        workbook.active.append(row)
    for line in hidden:
        workbook.active.row_dimensions[line].hidden = True
    workbook.save("counts.xlsx")
    return Path("counts.xlsx").read_bytes()


@pytest.mark.parametrize(
    "written",
    [
        lambda h: dt.datetime(1900, 1, 1, h),
        lambda h: dt.time(h + 1) if h < 23 else dt.datetime(1900, 1, 1),  # Excel's 24:00
    ],
)
def test_workbook_times_dated_1900(written):
    cells = [(written(h), n) for h, n in enumerate(DAY)]
    assert means(save_sheet([("time", "trucks"), *cells])) == DAY


def test_hidden_rows_are_asked_about():
    sheet = save_sheet([("time", "trucks"), *intervals(60)], hidden=range(26, 50))
    assert means(sheet, hidden_rows="keep") == DAY
    assert means(sheet, hidden_rows="skip") == [n - 12 for n in DAY]
    with pytest.raises(ValueError, match=r"24 hidden rows \(first on line 26\).*--hidden-rows"):
        read(sheet)


def test_cells_shown_as_percent_are_no_counts():
    save_sheet([("hour", "trucks"), *[(h, 0.125) for h in range(24)]])
    workbook = openpyxl.load_workbook("counts.xlsx")
    workbook.active["B2"].number_format = "0.0%"
    workbook.save("counts.xlsx")
    with pytest.raises(ValueError, match="line 2 has '12.5%'"):
        pe.read_counts("counts.xlsx")


def test_a_report_with_a_tall_header_summaries_and_equal_names():
    header = [["Time", "Total", *["Cls"] * 11], ["", "", *range(1, 12)], ["", "", *"abcdefghijk"]]
    cells = []
    for at, n in intervals(15):
        if at.time() == dt.time(0):
            cells += [[f"* {at:%A, %d %B %Y}"], *header]
        cells.append([f"{at:%H%M}", n + 20, 20, n - 5, 5, *[0] * 8])
        if at.time() == dt.time(23, 45):
            cells += [[span, *[900] * 12] for span in ("07-19", "06-22", "06-00", "00-00")]
    sheet = save_sheet(cells)
    options = {"counts_per": "row", "average_repeats": True}
    assert means(sheet, count=["D", "E"], **options) == DAY
    with pytest.raises(ValueError, match=r"any of 'Cls a' \(C\), 'Cls b' \(D\)"):
        read(sheet, count="Cls", **options)


@given(at=st.integers(0, len(PLAIN)), junk=st.binary(max_size=3))
def test_any_damage_gives_counts_or_names_the_file(tmp_path_factory, at, junk):
    path = tmp_path_factory.getbasetemp() / "fuzzed.csv"
    path.write_bytes(PLAIN.encode()[:at] + junk + PLAIN.encode()[at + 1 :])
    try:
        found = pe.read_counts(path).trucks_per_hour
    except ValueError as error:
        assert "fuzzed.csv" in str(error)
    else:
        assert sum(one != other for one, other in zip(found, DAY, strict=True)) <= 1


@pytest.mark.slow
def test_the_flags_reach_the_reader(platoon):
    cells = [(day, h, 9999 if h == 3 else n) for day in (1, 2) for h, n in enumerate(DAY)]
    save_sheet([("day", "hour", "Cls"), *cells], hidden=[2])
    reading = "counts.xlsx --count C --hidden-rows skip --as-written"
    assumptions = "--stop-share 5% --platoons-per-100 5 --saving 1 --wait-per-hour 900"
    status, out, _ = platoon("site", *reading.split(), *assumptions.split(), "--json")
    assert status == 0
    assert json.loads(out)["trucks_per_hour"] == [*DAY[:3], 9999, *DAY[4:]]


@pytest.mark.parametrize("heading", ["site", "Zst", "Zählstelle Nr"])
def test_sites_that_were_counted_on_different_days_are_not_averaged(heading, tmp_path):
    rows = [f"{site},2024-01-0{site},{hour},{9 * site}" for site in (1, 2) for hour in range(24)]
    (tmp_path / "counts.csv").write_text("\n".join([f"{heading},date,hour,trucks", *rows]), "utf-8")
    with pytest.raises(ValueError, match="mix several sites"):
        pe.read_counts(tmp_path / "counts.csv")
