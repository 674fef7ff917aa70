"""`baselines/dp.py`, which students read, finds what the solver finds."""

import runpy

import pytest
from models import Hub, Tandem
from support import ROOT

import platoon_env as pe

SCRIPT = str(ROOT / "baselines" / "dp.py")
MODELS = [
    pe.Station(),
    pe.Station(0.5, 0.5, 10),
    pe.Station(0.8, 0.3, 200),
    pe.Station(kappa=0),
    pe.BatchStation(),
    pe.literature.AccessControl(),
    Hub(),
    Tandem(),
]


@pytest.mark.parametrize("method", ["relative_value_iteration", "policy_iteration"])
@pytest.mark.parametrize("model", MODELS, ids=str)
def test_each_method_finds_the_optimum(model, method):
    dp = runpy.run_path(SCRIPT)
    gain, policy = dp[method](*dp["to_arrays"](model))
    assert gain == pytest.approx(pe.solve(model).cost, rel=1e-8, abs=1e-9)
    assert pe.evaluate(policy, model).is_optimal


def test_it_runs_as_a_script(capsys):
    runpy.run_path(SCRIPT, run_name="__main__")
    assert capsys.readouterr().out.count("average cost 0.770623169, threshold 4") == 2
