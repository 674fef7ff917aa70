"""Counts whose means could be wrong in silence: dead counters, absent rows and mixed sites."""

import datetime as dt
import json
from pathlib import Path

import numpy as np
import pytest

import platoon_env as pe

MONDAY = dt.datetime(2024, 1, 1)
HOURLY = np.array([0.1] * 5 + [0.5, 1] + [1.7] * 10 + [1, 0.8, 0.6, 0.4, 0.3, 0.2, 0.2])
WEEKLY = np.array([1, 1, 1, 1, 1, 0.4, 0.15])


@pytest.fixture(autouse=True)
def in_a_clean_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def road(trucks_an_hour, days, minutes=60, weekly=WEEKLY):
    """Poisson counts, as an array [day, interval]."""
    daily = np.repeat(HOURLY, 60 // minutes) * trucks_an_hour * minutes / 60
    return np.random.default_rng(0).poisson(np.outer(np.resize(weekly, days), daily)).astype(float)


def during(counts, start, hours, value):
    """A copy with `value` for some hours, which are numbered from the first midnight."""
    per_hour = counts.shape[1] // 24
    changed = counts.copy()
    changed.flat[start * per_hour : (start + hours) * per_hour] = value
    return changed


def lines(counts, label=lambda at: "x"):
    """A NaN has no row."""
    step = dt.timedelta(days=1) / counts.shape[1]
    cells = [(MONDAY + i * step, n) for i, n in enumerate(counts.flat) if not np.isnan(n)]
    return [f"{at},{n:g},{label(at)}" for at, n in cells]


def means(rows, heading="note", **options):
    Path("counts.csv").write_text("\n".join([f"time,trucks,{heading}", *rows]), "utf-8")
    return pytest.approx(list(pe.read_counts("counts.csv", **options).trucks_per_hour))


def mean_day(counts):
    return np.nanmean(counts, axis=0).reshape(24, -1).sum(axis=1).tolist()


@pytest.mark.parametrize("minutes", [60, 15, 5])
@pytest.mark.parametrize(("start", "hours"), [(34, 1), (30, 18), (24, 24), (44, 9), (10, 60)])
def test_a_dead_counter_is_asked_about(minutes, start, hours):
    counts = road(1000, 5, minutes)
    dead = during(counts, start, hours, 0)
    with pytest.raises(ValueError, match=f"at {start % 24:02}:00.*--skip-zero-runs.*--as-written"):
        means(lines(dead))
    assert means(lines(dead), skip_zero_runs=True) == mean_day(during(counts, start, hours, np.nan))
    assert means(lines(dead), as_written=True) == mean_day(dead)


def test_only_the_dead_zeros_of_a_quiet_road_are_skipped():
    counts = road(8, 5)
    counts[1, 9] = counts[2, 2] = 1  # the trucks before and after the outage
    assert (counts[[0, 3, 4]] == 0).any()
    found = means(lines(during(counts, 34, 16, 0)), skip_zero_runs=True)
    assert found == mean_day(during(counts, 34, 16, np.nan))


def test_one_dead_lane():
    busy, quiet = road(900, 5), road(90, 5)
    rows = lines(busy, lambda at: 1) + lines(during(quiet, 32, 6, 0), lambda at: 2)
    with pytest.raises(ValueError, match="--skip-zero-runs"):
        means(rows, "lane", add="lane")
    both = np.add(mean_day(busy), mean_day(during(quiet, 32, 6, np.nan)))
    assert means(rows, "lane", add="lane", skip_zero_runs=True) == both.tolist()


def test_a_dead_counter_among_days_with_no_date():
    counts = road(400, 3)
    rows = [line.partition(" ")[2] for line in lines(during(counts, 30, 8, 0))]
    with pytest.raises(ValueError, match="--skip-zero-runs"):
        means(rows, average_repeats=True)
    found = means(rows, average_repeats=True, skip_zero_runs=True)
    assert found == mean_day(during(counts, 30, 8, np.nan))


@pytest.mark.parametrize("minutes", [60, 5])
@pytest.mark.parametrize(("trucks", "sunday"), [(1, 0.15), (10, 0.15), (400, 0.002)])
def test_quiet_nights_and_sundays_are_true_zeros(minutes, trucks, sunday):
    counts = road(trucks, 28, minutes, [*WEEKLY[:6], sunday])
    assert (counts == 0).sum() > 20
    assert means(lines(counts)) == mean_day(counts)


@pytest.mark.parametrize(("trucks", "minutes"), [(1, 60), (3, 15), (20, 60), (20, 5)])
def test_an_export_without_its_zeros_is_asked_about(trucks, minutes):
    counts = road(trucks, 28, minutes, weekly=[1])
    rows = lines(np.where(counts == 0, np.nan, counts))
    with pytest.raises(ValueError, match="--absent-rows zero"):
        means(rows)
    assert means(rows, absent_rows="zero") == mean_day(counts)


@pytest.mark.parametrize("at_night", [3, 300])
def test_hours_that_are_absent_on_most_days_can_be_read_either_way(at_night):
    counts = road(400, 3)
    counts[0, :5], counts[1:, :5] = at_night, np.nan
    with pytest.raises(ValueError, match="no row at 00:00 on the day of line 26.*--absent-rows"):
        means(lines(counts), as_written=True)
    assert means(lines(counts), absent_rows="skip") == mean_day(counts)
    found = means(lines(counts), absent_rows="zero", as_written=at_night == 300)  # or improbable
    assert found == mean_day(np.nan_to_num(counts))


def test_an_outage_in_an_export_without_its_zeros():
    counts = road(8, 5)
    counts[1, 7] = counts[1, 16] = 1  # the trucks before and after the outage
    counts = during(counts, 32, 8, np.nan)
    rows = lines(np.where(counts == 0, np.nan, counts))
    with pytest.raises(ValueError, match="--skip-zero-runs"):
        means(rows, absent_rows="zero")
    assert means(rows, absent_rows="zero", skip_zero_runs=True) == mean_day(counts)


@pytest.mark.parametrize("trucks", [3, 60, 600])
def test_a_year_with_a_few_gaps_opens(trucks):
    counts = road(trucks, 366)
    gaps = {0: 14, 500: 1, 1203: 5, 90 * 24 + 2: 1, 3010: 50, 5000: 14 * 24, 366 * 24 - 13: 13}
    for start, hours in gaps.items():
        counts = during(counts, start, hours, np.nan)
    assert means(lines(counts)) == mean_day(counts)
    clocks_go_back = [line for line in lines(counts) if line.startswith("2024-10-27 02")]
    found = means(lines(counts) + clocks_go_back).expected
    assert found == pytest.approx(mean_day(counts), rel=0.01)


@pytest.mark.parametrize("trucks", [3, 600])
@pytest.mark.parametrize(("days", "start", "end"), [(2, 12, 12), (3, 12, 12), (3, 14, 10)])
def test_a_survey_that_starts_and_ends_by_day_opens(trucks, days, start, end):
    counts = road(trucks, days)
    counts[0, :start] = counts[-1, end:] = np.nan
    assert means(lines(counts)) == mean_day(counts)
    assert means(lines(counts)[::-1]) == mean_day(counts)


def test_a_short_outage_on_a_busy_road_opens():
    counts = during(road(600, 7), 33, 3, np.nan)
    assert means(lines(counts)) == mean_day(counts)


@pytest.mark.parametrize("heading", ["Count point", "Messquerschnitt", "id", "Weather station"])
@pytest.mark.parametrize(
    "is_second",
    [
        lambda hour: hour >= 14 * 24,
        lambda hour: hour >= 14 * 24 + 11,  # the counter is moved at 11:00
        lambda hour: hour // 24 % 2 == 1,
        lambda hour: hour // (7 * 24) % 2 == 1,
    ],
)
def test_sites_on_different_days_are_asked_about(heading, is_second):
    second = is_second(np.arange(28 * 24)).reshape(28, 24)
    counts = np.where(second, road(500, 28), road(400, 28))
    rows = lines(counts, lambda at: 7001 + second[at.day - 1, at.hour])
    with pytest.raises(ValueError, match=f'several sites.*--where "{heading}=7001"'):
        means(rows, heading)
    assert means(rows, heading, where={heading: 7002}) == mean_day(np.where(second, counts, np.nan))
    assert means(rows, heading, average=heading) == mean_day(counts)


def test_many_sites_with_a_day_each_are_asked_about():
    counts = road(100, 20) * np.arange(1, 21)[:, None]
    with pytest.raises(ValueError, match="several sites"):
        means(lines(counts, lambda at: 900 + at.day), "CP")


@pytest.mark.parametrize(
    ("heading", "label"),
    [
        ("viikonpäivä", lambda at: at.isoweekday()),
        ("type", lambda at: "rest" if at.weekday() > 4 or at.day == 17 else "work"),
        ("Month name", lambda at: f"{at:%B}"),
        ("doy", lambda at: f"{at:%j}"),
        ("is_holiday", lambda at: at.day == 1),
        ("Weather", lambda at: "wet" if at.day % 5 else "dry"),
        ("row", lambda at: (at - MONDAY) // dt.timedelta(hours=1)),
        ("km/h", lambda at: 80 + (at.day * at.hour) % 7),
        ("light", lambda at: 6 < at.hour < 18),
        ("quality", lambda at: "estimated" if at == MONDAY else "measured"),
    ],
)
def test_columns_that_are_no_sites_pass(heading, label):
    counts = road(400, 42)
    assert means(lines(counts, label), heading) == mean_day(counts)


@pytest.mark.slow
def test_the_flags_reach_the_reader(platoon):
    counts = road(1000, 3)
    written = during(during(counts, 30, 8, 0), 50, 1, np.nan)
    Path("counts.csv").write_text("\n".join(["time,trucks,note", *lines(written)]))
    reading = "counts.csv --absent-rows skip --skip-zero-runs"
    assumptions = "--stop-share 5% --platoons-per-100 5 --saving 1 --wait-per-hour 900"
    status, out, _ = platoon("site", *reading.split(), *assumptions.split(), "--json")
    assert status == 0
    expected = mean_day(during(written, 30, 8, np.nan))
    assert json.loads(out)["trucks_per_hour"] == pytest.approx(expected)


def test_one_dead_lane_among_columns(tmp_path):
    rows = [
        f"2024-03-0{d + 1},{h},{200 + h},{0 if d in (2, 3) else 200 + h}"
        for d in range(7)
        for h in range(24)
    ]
    file = tmp_path / "lanes.csv"
    file.write_text("\n".join(["date,hour,left,right", *rows]))
    with pytest.raises(ValueError, match="--skip-zero-runs"):
        pe.read_counts(file, count=["left", "right"])
    counts = pe.read_counts(file, count=["left", "right"], skip_zero_runs=True)
    assert counts.trucks_per_hour[12] == 424


def test_a_single_day_goes_by_the_counts_around_its_zeros(tmp_path):
    def read(counts, **options):
        file = tmp_path / "day.csv"
        file.write_text("hour,trucks\n" + "\n".join(f"{h},{n}" for h, n in enumerate(counts)))
        return list(pe.read_counts(file, **options).trucks_per_hour)

    dead, quiet = [200] * 10 + [0] * 4 + [210] * 10, [0, 0, 2, 0, 0, 1] + [200] * 16 + [0, 0]
    with pytest.raises(ValueError, match="no truck at 10:00"):
        read(dead)
    assert read(dead, as_written=True) == dead and read(quiet) == quiet
