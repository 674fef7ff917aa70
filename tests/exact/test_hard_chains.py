"""Chains that are wide, slow, periodic or in several parts."""

import numpy as np
import pytest
from models import Tandem, wide_mdp
from scipy import sparse
from support import close

import platoon_env as pe
from platoon_env.exact.chains import elimination


@pytest.fixture
def no_elimination(monkeypatch):
    monkeypatch.setattr(elimination, "LARGEST_BAND", 0)
    monkeypatch.setattr("platoon_env.exact.chains.sparse.MAX_WORK", -1)
    monkeypatch.setattr("platoon_env.exact.chains.iteration.most_steps", lambda *_: 200)
    monkeypatch.setattr("platoon_env.exact.solve.modified.most_steps", lambda *_: 200)


def test_a_wide_model_against_quantecon():
    from quantecon.markov import DiscreteDP

    transitions, costs = wide_mdp(3000)
    model = pe.MDP(transitions, costs)
    peer = DiscreteDP(-costs.ravel(), transitions, 0.95, *np.divmod(np.arange(9000), 3))
    theirs = peer.solve("modified_policy_iteration", epsilon=1e-12)
    ours = pe.solve(model, discount=0.95)
    assert ours.method == "modified-policy-iteration" and ours.exact
    assert ours.cost_to_go == close(-theirs.v) and (ours.policy == theirs.sigma).all()
    assert pe.evaluate(theirs.sigma, model, discount=0.95).is_optimal


def test_wide_closed_classes_with_different_gains():
    (first, costs), (second, more) = wide_mdp(1500), wide_mdp(1500, seed=1)
    apart = [pe.solve(pe.MDP(first, costs)).cost, pe.solve(pe.MDP(second, more + 1)).cost]
    initial = np.bincount([0, 1500, 1500, 1500], minlength=3000) / 4
    model = pe.MDP(
        sparse.block_diag([first, second]), np.vstack([costs, more + 1]), initial=initial
    )
    best = pe.solve(model)
    assert best.exact and best.cost == close(apart @ np.array([0.25, 0.75]))
    assert np.isinf(best.cost_to_go).tolist() == [False] * 1500 + [True] * 1500
    grade = pe.evaluate(np.zeros(3000, int), model)
    assert grade.exact and sum(m.excess_cost for m in grade.mistakes) == close(grade.excess_cost)


@pytest.mark.parametrize("criterion", [{}, {"discount": 0.999}])
def test_sparse_and_banded_elimination_agree_on_a_grid(criterion, monkeypatch):
    policy = np.random.default_rng(0).dirichlet([1, 1], (15, 15))
    banded = pe.evaluate(policy, Tandem(15), **criterion)
    values = banded.cost_to_go
    monkeypatch.setattr(elimination, "LARGEST_BAND", 0)
    monkeypatch.setattr("platoon_env.exact.chains.iteration.most_steps", lambda *_: 0)
    other = pe.evaluate(policy, Tandem(15), **criterion)
    assert other.occupancy == pytest.approx(banded.occupancy, rel=1e-11, abs=0)
    assert other.cost_to_go == close(values)


def test_a_long_cycle():
    n = 5000
    model = pe.MDP(
        sparse.csr_matrix((np.ones(n), (range(n), np.roll(range(n), -1)))), np.arange(n)[:, None]
    )
    best = pe.solve(model)
    assert best.exact and best.cost == close((n - 1) / 2)


def two_wells(size):
    """Holding drifts to the nearer end of a line, and the far end is a little more likely."""
    up = np.where(np.arange(size) < size // 2, 0.1, 0.9)
    transitions = np.zeros((size, 1, size))
    for state in range(size):
        transitions[state, 0, min(state + 1, size - 1)] += up[state]
        transitions[state, 0, max(state - 1, 0)] += 1 - up[state]
    return pe.MDP(transitions, 1.0 + (np.arange(size)[:, None] >= size // 2))


@pytest.mark.parametrize("size", [60, 1000])
def test_two_wells_share_the_long_run_however_rarely_it_crosses(size):
    best = pe.solve(two_wells(size))
    assert best.exact and best.cost == close(1.5)


def test_a_grade_that_iteration_cannot_settle_says_so(no_elimination):
    model, only = two_wells(60), np.zeros(60, int)
    grade = pe.evaluate(only, model)
    assert not grade.exact and not grade.is_optimal and not pe.solve(model).exact
    assert grade.bounds[0] < 1.5 < grade.bounds[1]
    assert "not exact" in repr(grade) and "Exact" not in repr(grade) and "between" in repr(grade)
    with pytest.warns(RuntimeWarning, match="not exact"):
        _ = grade.cost_to_go


def test_iteration_sees_a_trap_in_the_graph(no_elimination):
    model = pe.MDP(*pe.Station(0.4, 0.8, 5).to_arrays())
    grade = pe.evaluate(lambda state: int(state % 2 and state // 2 != 30), model)
    assert grade.cost == close(30.195348837209302)


@pytest.mark.filterwarnings("ignore:the relative values are not exact")
def test_a_way_to_a_cheaper_class_that_is_too_rare_for_a_float_to_show():
    transitions = np.zeros((3, 2, 3))
    transitions[0] = [[1, 0, 0], [0, 1, 0]]
    transitions[1] = [1, 0, 1e-30]
    transitions[2, :, 2] = 1
    for costs in ([[2, 3], [3, 3], [1, 1]], [[3, 2], [2, 2], [1, 1]]):
        for order in (slice(None), slice(None, None, -1)):
            best = pe.solve(pe.MDP(transitions[:, order], np.array(costs)[:, order]))
            assert best.exact and best.cost == close(1)


def test_a_mistake_for_good():
    fork = pe.MDP(np.eye(3)[[[1, 2], [1, 1], [2, 2]]], [[9, 0], [1, 1], [4, 4]])
    best, grade = pe.solve(fork), pe.evaluate([1, 0, 0], fork)
    assert best.action_costs[0].tolist() == [0, np.inf]
    assert [(m.state, m.action, m.excess_cost) for m in grade.mistakes] == [((0,), 1, 3)]


@pytest.mark.parametrize("dear", [1e6, 1e15])
def test_a_state_that_is_far_cheaper_than_the_start(dear):
    model = pe.MDP(np.stack([np.eye(2)] * 2, axis=1), [[dear, dear], [2, 1]])
    grade = pe.evaluate([0, 0], model, discount=0.9, start=1)
    assert (grade.cost, grade.optimal_cost, grade.cost_to_go[1]) == close((20, 10, 20))
    assert pe.solve(model, discount=0.9).policy[1] == 1


def test_discounted_values_far_from_the_reward():
    cells = np.arange(400)
    moves = np.eye(400)[np.column_stack([np.maximum(cells - 1, 0), np.minimum(cells + 1, 399)])]
    model = pe.MDP(moves, -np.outer(cells == 399, [1.0, 1]), initial=cells == 399)
    best = pe.solve(model, discount=0.9)
    assert best.policy.all() and best.cost_to_go[0] == pytest.approx(-10 * 0.9**399, 1e-9, 0)
    assert pe.evaluate(0 * cells, model, discount=0.9, start=0).gap == close(1)


def test_a_large_price_paid_once_does_not_hide_a_cheaper_class():
    model = pe.MDP(np.eye(2)[[[0, 1], [1, 1]]], [[2, 1e12], [1, 1]], initial=[0, 1])
    assert pe.solve(model).policy[0] == 1
    assert pe.evaluate([0, 0], model, start=0).mistakes[0].excess_cost == close(1, 1e-3)


def test_relative_values_that_are_only_noise_come_with_a_warning():
    grade = pe.evaluate([0, 0], pe.MDP([[[1, 1e-18]], [[1e-18, 1]]], [[0.3], [0.3]]))
    with pytest.warns(RuntimeWarning, match=r"state \(1,\) may be off"):
        _ = grade.cost_to_go


def test_a_wide_block_that_is_far_cheaper_than_the_start():
    (dear, costs), (cheap, small) = wide_mdp(1500), wide_mdp(1500, seed=1)
    alone = pe.solve(pe.MDP(cheap, small), discount=0.9)
    model = pe.MDP(sparse.block_diag([dear, cheap]), np.vstack([costs * 1e12, small]))
    both = pe.solve(model, discount=0.9)
    assert both.exact and (both.policy[1500:] == alone.policy).all()
    assert both.cost_to_go[1500:] == close(alone.cost_to_go)


def test_slow_work_shows_progress_and_quick_work_does_not(monkeypatch, capsys):
    best = pe.solve(pe.RushHourStation())
    pe.simulate(best, best.station, steps=100)
    assert capsys.readouterr() == ("", "")
    monkeypatch.setattr("platoon_env.utils.progress.PATIENCE", 0)
    pe.simulate(pe.solve(pe.RushHourStation()), best.station, steps=100)
    printed = capsys.readouterr()
    assert "Solving" in printed.err and "Simulating" in printed.err and not printed.out
