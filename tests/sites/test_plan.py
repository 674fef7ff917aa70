import json
from dataclasses import asdict, replace
from pathlib import Path

import pytest

import platoon_env as pe
from platoon_env.sites import optimum
from platoon_env.sites.highway_401 import SITE
from platoon_env.suite.scenarios.chosen import chosen_scenarios
from platoon_env.suite.scenarios.named import classic, fixed_scenarios, from_file
from platoon_env.suite.scenarios.suites import SUITES

pytestmark = pytest.mark.slow

FLAGS = ["--stop-share", "5%", "--platoons-per-100", 5, "--saving", 6.48, "--wait-per-hour", 32]
SPIKY = [0, 0, 40, 900, 60, 700, 0, 300] * 3


def plan(counts=SITE.trucks_per_hour, **changes):
    assumptions = asdict(SITE) | changes
    del assumptions["trucks_per_hour"]
    return pe.plan_site(counts, **assumptions)


def money_saved(cost, station):
    """A station's average cost, as the money that a truck saves at SITE's prices."""
    cost_a_truck = cost / (sum(station.p) / 24)
    return SITE.saving * (1 - cost_a_truck / station.kappa)


@pytest.fixture(scope="module")
def putnam():
    return plan()


@pytest.mark.parametrize(("seconds", "saving"), [(60, 3.30), (30, 2.89)])
def test_savings_computed_elsewhere(seconds, saving):
    coarse = plan(slot_seconds=seconds)
    assert coarse.optimal_saving_per_truck == pytest.approx(saving, abs=0.005)
    assert not coarse.slot_is_short_enough
    assert "Warning" in str(coarse)


def test_the_slot_is_short_enough(putnam):
    assert (putnam.slot_seconds, round(putnam.saving_per_truck, 2)) == (5, 2.58)
    halved = SITE.station(1440, 4)
    saving = money_saved(pe.solve(halved, method="value-iteration").cost, halved)
    assert putnam.saving_at_half_slot == pytest.approx(saving)
    assert saving == pytest.approx(putnam.optimal_saving_per_truck, rel=0.02)
    assert putnam.slot_is_short_enough


def test_the_timetable(putnam):
    assert [tuple(asdict(line).values()) for line in putnam.timetable] == [
        ("00:00", "07:00", 2),
        ("07:00", "22:00", 3),
        ("22:00", "24:00", 2),
    ]


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"counts": SPIKY},
        {"counts": SPIKY, "max_lines": 1},
        {"counts": [9] * 24, "wait_per_hour": 0.5},
    ],
)
def test_the_figures_are_the_graders(options):
    found = plan(slot_seconds=30, **options)
    grade = pe.evaluate(found.policy, found.station)
    assert found.saving_per_truck == pytest.approx(money_saved(grade.cost, found.station), 1e-9)
    assert found.optimal_saving_per_truck == pytest.approx(
        money_saved(grade.optimal_cost, found.station), 1e-9
    )
    assert found.mean_wait_minutes == pytest.approx(grade.mean_wait / 2, 1e-9)
    assert found.platoon_share == pytest.approx(grade.platoon_share, 1e-9)
    assert len(found.timetable) <= options.get("max_lines", 6)


def test_more_lines_lose_less():
    plans = [plan(SPIKY, slot_seconds=30, max_lines=lines) for lines in (1, 6, 96)]
    savings = [one.saving_per_truck for one in plans]
    assert savings[0] < savings[1] < savings[2] < plans[0].optimal_saving_per_truck
    assert ["--max-lines" in str(one) for one in plans] == [True, True, False]
    assert savings[2] > 0.995 * plans[0].optimal_saving_per_truck


@pytest.mark.parametrize(
    ("options", "limited"),
    [({"wait_per_hour": 16}, False), ({"stop_share": 0.01, "wait_per_hour": 4}, True)],
)
def test_the_bound_does_not_move_the_answer(options, limited):
    found = plan(slot_seconds=30, **options)
    roomy = replace(found.station, max_queue=2 * found.station.max_queue + 5)
    saving = money_saved(pe.solve(roomy, method="value-iteration").cost, roomy)
    assert found.optimal_saving_per_truck == pytest.approx(saving, 1e-6)
    assert found.limited_by_max_queue == limited
    assert ("hardly ever gets" in " ".join(str(found).split())) == limited


def test_the_bound_is_checked_at_the_slot_chosen():
    found = plan([100] * 24, stop_share=0.01, platoons_per_100=20, wait_per_hour=4)
    roomy = replace(found.station, max_queue=24)
    saving = money_saved(pe.solve(roomy, method="value-iteration").cost, roomy)
    assert found.limited_by_max_queue
    assert found.optimal_saving_per_truck == pytest.approx(saving, 1e-6)


def test_a_model_too_large_is_never_passed_off(monkeypatch):
    monkeypatch.setattr(optimum, "MAX_PAIRS", 300_000)
    found = plan()
    assert (found.slot_seconds, found.saving_at_half_slot) == (10, None)
    assert not found.slot_is_short_enough
    assert "Warning: shorter slots are too many" in str(found)
    with pytest.raises(ValueError, match="more than 8 trucks wait"):
        plan(wait_per_hour=0.1)
    with pytest.raises(ValueError, match="longer --slot-seconds"):
        plan(slot_seconds=1)


def test_other_rates(putnam):
    lower, higher = putnam.other_rates
    assert (lower.platoons_per_100, higher.platoons_per_100) == (2.5, 10)
    assert lower.optimal_saving_per_truck < putnam.saving_per_truck < higher.saving_per_truck
    coarse = plan(slot_seconds=30)
    doubled = replace(coarse.station, q=[2 * q for q in coarse.station.q], max_queue=9)
    rule = coarse.policy[[min(queue, len(coarse.policy) - 1) for queue in range(11)]]
    grade = pe.evaluate(rule, doubled)
    higher = coarse.other_rates[1]
    assert higher.saving_per_truck == pytest.approx(money_saved(grade.cost, doubled))
    assert higher.optimal_saving_per_truck == pytest.approx(
        money_saved(grade.optimal_cost, doubled)
    )


@pytest.mark.parametrize(
    "options", [{"platoons_per_100": 1}, {"platoons_per_100": 0}, {"saving": 0}]
)
def test_when_waiting_never_pays(options):
    found = plan(slot_seconds=30, **options)
    assert pe.solve(found.station).threshold == 0
    assert (found.waiting_pays, found.saving_per_truck, found.mean_wait_minutes) == (False, 0, 0)
    assert [line.send_alone_at for line in found.timetable] == [1]
    assert "Waiting never pays" in str(found)


def test_waiting_pays_just_above_the_break_even_rate():
    found = plan(platoons_per_100=1.05 * SITE.break_even_platoons_per_100, slot_seconds=5)
    assert found.waiting_pays
    assert max(line.send_alone_at for line in found.timetable) == 2


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"counts": [1] * 23}, "24 numbers"),
        ({"counts": [0] * 24}, "every count is 0"),
        ({"counts": [float("nan")] * 24}, r"counts\[0\]"),
        ({"counts": dict.fromkeys(range(24), 5)}, "a list of 24 numbers"),
        ({"stop_share": 5}, "stop_share"),
        ({"wait_per_hour": 0}, "wait_per_hour"),
        ({"saving": 1e9}, "same money"),
        ({"slot_seconds": 7}, "quarter hour"),
        ({"slot_seconds": 900}, "shorten it to under 148 s"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        plan(**options)


def test_from_a_file_to_training(platoon):
    rows = [f"{name};{h};{n}" for name in "AB" for h, n in enumerate(SITE.trucks_per_hour, 1)]
    Path("$a_$ é.csv").write_text("\n".join(["Site;Hour;Trucks", *rows]))
    words = ["site", "$a_$ é.csv", "--where", "Site=A", *FLAGS, "--slot-seconds", 30, "--out", "o"]
    status, out, _ = platoon(*words, "--json")
    result = json.loads(out)
    expected = plan(slot_seconds=30)
    assert (status, result["trucks_per_hour"]) == (0, list(SITE.trucks_per_hour))
    for name in ("slot_seconds", "saving_per_truck", "mean_wait_minutes", "platoon_share"):
        assert result[name] == getattr(expected, name)
    written = [",".join(map(str, line.values())) for line in result["timetable"]]
    assert Path("o/timetable.csv").read_text().split() == ["start,end,send_alone_at", *written]
    assert Path("o/timetable.png").read_bytes().startswith(b"\x89PNG")
    assert from_file("o/scenario.toml")["site"].problem.model == expected.station
    status, _, err = platoon(*words)
    assert status == 2
    assert "exists already" in err


def test_the_example(platoon):
    status, out, _ = platoon("site", "--example", "--slot-seconds", 60)
    assert status == 0
    assert out.isascii()
    assert "Ontario" in out
    assert out.endswith(str(plan(slot_seconds=60)).partition("Assuming")[2] + "\n")


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ([], "--example"),
        (["a.csv", "--saving", 1], "--stop-share 0.05 --platoons-per-100 5 --wait-per-hour 32"),
        (["a.csv", *FLAGS], "a.csv: No such file"),
        (["a.csv", *FLAGS, "--where", "A"], "COLUMN=VALUE"),
        (["--example", "--stop-share", 5], "5% or as 0.05"),
        (["--example", "--saving", "6,48"], "decimal point"),
        (["--example", "--count", "x"], "--count is for a file"),
    ],
)
def test_bad_flags(platoon, words, message):
    status, out, err = platoon("site", *words)
    assert (status, out) == (2, "")
    assert message in err


def test_highway_401(platoon):
    station = fixed_scenarios()["highway-401"].problem.model
    best = json.loads(platoon("solve", "--scenario", "highway-401", "--json")[1])
    assert money_saved(best["cost"], station) == pytest.approx(2.889789121)
    assert set(best["thresholds"]) == {1, 2}
    assert "highway-401" not in classic()
    chosen = chosen_scenarios("highway-401", None, (None, None), {}, SUITES["classic"])
    assert chosen["highway-401"].problem.model == station


def test_a_users_own_highway_401_comes_first(platoon):
    Path("own.toml").write_text("[highway-401]\np = 0.3\n")
    _, out, _ = platoon("solve", "--scenario", "highway-401", "--scenario-file", "own.toml")
    assert "Station(p=0.3," in out


def test_long_cycles_print_briefly():
    week = pe.RushHourStation([i / 1000 for i in range(168)], [0.5] * 168, repeat=1)
    assert repr(week).startswith("RushHourStation(p=<168 rates from 0 to 0.167>, q=<168 rates")
    with pytest.raises(ValueError, match=r"p\[1\].*got 17.*shorten the slot"):
        pe.RushHourStation([0.5, 17], [0.5, 0.5])
