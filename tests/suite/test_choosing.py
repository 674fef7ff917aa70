"""Which scenarios a call runs, and with what budget."""

import json
import shutil
from pathlib import Path

import pytest
from support import close

import platoon_env as pe
from platoon_env.suite.scenarios.suites import SUITES

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("no_page", "made", "platoon")]


def test_drawn_is_the_default_and_a_folder_keeps_its_suite():
    def suite_and_steps(results):
        (row,) = [row for row in results.rows if row["agent"] == "random"][:1]
        return {row["scenario"] for row in results.rows}, pe.load_run(row["file"]).steps

    drawn = suite_and_steps(pe.benchmark("random", seeds=1, out="new"))
    assert drawn == (SUITES["drawn"].scenarios.keys(), 102_400)
    pe.benchmark("never-alone", suite="classic", seeds=1, out="old")
    kept = suite_and_steps(pe.benchmark("random", seeds=1, out="old"))
    assert kept == (SUITES["classic"].scenarios.keys(), 20_480)
    with pytest.raises(FileExistsError, match="20,480 steps, not 102,400"):
        pe.benchmark("random", suite="drawn", seeds=1, out="old")

    own = {"scenarios": {"own": pe.Station()}, "seeds": 1}  # which equals paper-3
    assert suite_and_steps(pe.benchmark("random", out="own", **own))[1] == 102_400
    pe.benchmark("never-alone", suite="classic", out="old-own", **own)
    assert suite_and_steps(pe.benchmark("random", out="old-own", **own))[1] == 20_480


def test_a_scenario_has_the_budget_of_its_own_suite():
    for scenarios, steps in (("corridor-3", "1,000,000"), ({"renamed": "paper-1"}, "20,480")):
        assert f"{steps} steps" in str(pe.benchmark("never-alone", scenarios=scenarios, seeds=1))
    with pytest.raises(ValueError, match=r"different budgets.*--steps"):
        pe.benchmark("random", scenarios="paper-1,drawn-plain")
    assert len(pe.benchmark("random", scenarios="paper-1,drawn-plain", seeds=1, steps=9).rows) == 2


SHOP = """
import pathlib
import platoon_env as pe
pathlib.Path("imported").touch()

class Shop(pe.Model):
    axes, actions, start = {"x": 2}, ("a", "b"), 0
    def __init__(self, load=0.3): self.load = load
    def decide(self, state, action): return 1 + state[0] + action, 0
    def arrivals(self, after): return [(self.load, (1,)), (1 - self.load, (0,))]
"""
TABLES = "".join(
    f'[{name}]\nmodel = "a_shop:Shop"\nload = {load}\n' for name, load in (("lo", 0.1), ("hi", 0.9))
)


def test_your_own_model_takes_arguments(platoon):
    def optima(*words):
        shutil.rmtree("benchmark", ignore_errors=True)
        out = platoon("benchmark", "--agents", "random", "--seeds", 1, "--json", *words)[1]
        return {row["scenario"]: round(row["optimal_cost"], 9) for row in json.loads(out)["rows"]}

    Path("a_shop.py").write_text(SHOP)
    Path("s.toml").write_text(TABLES)
    file = "--scenario-file", "s.toml"
    for words in (["benchmark"], ["benchmark", "--scenarios", "lo"], ["solve", "--scenario", "lo"]):
        assert "never causes an import" in platoon(*words, *file)[2]
    assert "lo" in platoon("benchmark", "--list", *file)[1] and not Path("imported").exists()

    named = "--scenarios", "a_shop:Shop"
    assert optima(*named, "--set", "load=.5") == {"a_shop:Shop(load=0.5)": 1.5}
    assert optima(*named, *file) == {"lo": 1.1, "hi": 1.9}
    assert optima("--scenarios", "a_shop:Shop,hi", *file) == {"hi": 1.9}
    solve = "solve", "--scenario", "hi", "--model", "a_shop:Shop", "--json", *file
    assert json.loads(platoon(*solve)[1])["cost"] == close(1.9)
    assert json.loads(platoon(*solve, "--set", "load=0.2")[1])["cost"] == close(1.2)
    for words in (["--scenarios", "paper-1"], [*named, *file]):
        assert "module:Class" in platoon("benchmark", "--set", "load=0.5", *words)[2]
    assert "takes (load=0.3)" in platoon("benchmark", *named, "--set", "lode=0.5")[2]
    assert "its own --set" in platoon("benchmark", *named, "--set", "load=0.5,size=2")[2]
    Path("s.toml").write_text(TABLES + "[night]\nkappa = 5")
    assert [*optima("--scenarios", "night", *file)] == ["night"]
    assert platoon("solve", "--scenario", "night", *file)[0] == 0
    Path("s.toml").write_text("[night]\nkappa = 5")
    assert 'has model = "a_shop:Shop"' in platoon("benchmark", *named, *file)[2]
