"""Random small MDPs against exact fractions, by each of the ways to analyse a chain."""

import numpy as np
import oracles
import pytest
from models import small_mdp

import platoon_env as pe
from platoon_env.exact.chains import elimination, sparse

CRITERIA = [{}, {"discount": 0.875}, {"discount": 1 - 2**-30}, {"horizon": 5, "discount": 0.5}]


@pytest.fixture(params=["banded", "sparse", "iteration"])
def way(request, monkeypatch):
    """Make even a small chain too wide for the ways before the one that is tested."""
    if request.param != "banded":
        monkeypatch.setattr(elimination, "LARGEST_BAND", 0)
    if request.param == "sparse":
        monkeypatch.setattr("platoon_env.exact.chains.iteration.most_steps", lambda *_: 0)
        monkeypatch.setattr("platoon_env.exact.solve.optimum._is_wide", lambda _: False)
    if request.param == "iteration":
        monkeypatch.setattr(sparse, "MAX_WORK", -1)
        monkeypatch.setattr("platoon_env.exact.chains.iteration.most_steps", lambda *_: 2000)
        monkeypatch.setattr("platoon_env.exact.solve.modified.most_steps", lambda *_: 2000)
    return request.param


def holds(result, true, must_be_exact):
    """The bounds hold the true cost."""
    true = float(true)
    assert result.bounds[0] - 1e-100 <= true <= result.bounds[1] + 1e-100
    assert result.exact or not must_be_exact
    if result.exact:
        assert result.cost == pytest.approx(true, rel=1e-9, abs=1e-11 * result._cost.size + 1e-100)
    return result.exact


def check(seed, criterion, way):
    # A tie that is met a billion times, in one of several closed classes, is beyond a float.
    must_be_exact = way != "iteration" and criterion != CRITERIA[2]
    arguments = small_mdp(seed, ends=bool(criterion))
    model, (moves, costs, initial) = pe.MDP(**arguments), oracles.spelt_out(**arguments)
    optimal = oracles.rational_optimum(moves, costs, **criterion)
    best = pe.solve(model, **criterion)
    solved = holds(best, initial @ optimal, must_be_exact)
    assert pe.evaluate(best, model, **criterion).is_optimal or not must_be_exact
    if solved and "horizon" not in criterion:  # the policy is optimal from every state
        odds = oracles.as_fractions(np.eye(costs.shape[1])[best.policy])
        its = oracles.rational_values(moves, costs, odds, **criterion)
        assert its.astype(float) == pytest.approx(optimal.astype(float), rel=1e-8, abs=1e-8)

    rng = np.random.default_rng(seed)
    choices = np.eye(costs.shape[1])[rng.integers(costs.shape[1], size=(2, len(costs)))]
    odds = choices[0] if seed % 2 else (choices[0] + 3 * choices[1]) / 4
    grade = pe.evaluate(odds.argmax(axis=1) if seed % 2 else odds, model, masked=False, **criterion)
    true = initial @ oracles.rational_values(moves, costs, oracles.as_fractions(odds), **criterion)
    if holds(grade, true, must_be_exact):
        excess = float(true - initial @ optimal)
        nearly = pytest.approx(excess, abs=1e-9 * max(grade._cost.size, best._cost.size) + 1e-100)
        assert grade.excess_cost == nearly
        if (way, criterion) == ("iteration", CRITERIA[2]):  # a billion steps magnify its rounding
            nearly = pytest.approx(excess, abs=1e-3 * max(grade._cost.size, best._cost.size))
        assert sum(mistake.excess_cost for mistake in grade.mistakes) == nearly
        if excess < 1e-100 or excess > 1e-8 * best._cost.size:
            assert grade.is_optimal == (excess < 1e-100)
    return grade.exact


@pytest.mark.parametrize("criterion", CRITERIA, ids=str)
def test_solver_and_grader_agree_with_fractions(criterion, way):
    exact = [check(seed, criterion, way) for seed in range(40)]
    assert np.mean(exact) > (0.3 if (way, criterion) == ("iteration", CRITERIA[2]) else 0.9)


@pytest.mark.parametrize("criterion", CRITERIA[:2], ids=str)
def test_value_iteration_and_the_iterates(criterion):
    for seed in range(25):
        model = pe.MDP(**small_mdp(seed))
        best = pe.solve(model, **criterion)
        assert pe.solve(model, method="value-iteration", **criterion).cost == pytest.approx(
            best.cost
        )
        for method in ("policy-iteration", "value-iteration"):
            *earlier, last = pe.iterates(model, method=method, **criterion)
            assert last.cost == pytest.approx(best.cost, abs=1e-8)
        assert all(step.bounds[0] <= best.cost <= step.bounds[1] for step in earlier)
