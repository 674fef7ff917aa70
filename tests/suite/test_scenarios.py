import math

import pytest
from hypothesis import given, strategies as st

import platoon_env as pe
from platoon_env.suite.scenarios.named import classic, from_file

TEXT = '["café"]\nabout = "Déjà vu"\np = 0.3\nkappa = 8\n\n[day]\np = [0.2, 0.6]\nq = [0.5, 0.5]\n'


@pytest.mark.parametrize("scenario", classic().values(), ids=classic())
def test_no_simple_rule_is_nearly_optimal(scenario):
    station, criterion = scenario.problem.model, vars(scenario.problem.criterion)
    for m in (0, math.inf):
        assert pe.evaluate(pe.threshold_policy(m), station, **criterion).gap >= 0.02
    assert scenario.about


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_a_file_as_people_save_it(tmp_path, encoding, newline):
    (tmp_path / "s.toml").write_text(TEXT, encoding, newline=newline)
    found = from_file(tmp_path / "s.toml")
    assert (found["café"].about, found["café"].problem.model) == (
        "Déjà vu",
        pe.Station(0.3, kappa=8),
    )
    assert found["day"].problem.model == pe.RushHourStation([0.2, 0.6], [0.5, 0.5])


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("kappa", "kapa", "'café'.*'kapa'. Did you mean 'kappa'"),
        ("0.3", "0,3", "'p = 0,3' has a decimal comma"),
        ("p = 0.3", "p =\xa00.3", "has a no-break space"),
        ("0.3", '"0.3"', "p must be a number"),
        ("0.6", "nan", r"'day': p\[1\]"),
        ("[day]", "[paper-1]", "belongs to the classic suite"),
        ("kappa = 8", "horizon = 1_000_000_000", "lower horizon"),
        (TEXT, "p = 0.5", "before any scenario"),
        (TEXT, "", "no scenario"),
    ],
)
def test_mistakes_are_named(tmp_path, old, new, message):
    (tmp_path / "s.toml").write_text(TEXT.replace(old, new), "utf-8")
    with pytest.raises(ValueError, match=message):
        from_file(tmp_path / "s.toml")


@given(at=st.integers(0, len(TEXT)), junk=st.binary(max_size=3))
def test_any_damage_gives_scenarios_or_names_the_file(tmp_path_factory, at, junk):
    path = tmp_path_factory.getbasetemp() / "fuzzed.toml"
    path.write_bytes(TEXT.encode()[:at] + junk + TEXT.encode()[at + 1 :])
    try:
        assert from_file(path)
    except ValueError as error:
        assert "fuzzed.toml" in str(error)
