"""Grids that are too wide to eliminate at once, and mix slowly. Work is counted, never timed."""

import importlib
from dataclasses import dataclass

import numpy as np
import pytest
from scipy import sparse
from support import ROOT, close

import platoon_env as pe
from platoon_env.core.problem import Problem
from platoon_env.core.rows import Rows
from platoon_env.exact.chains import elimination, equation
from platoon_env.exact.chains.chain import MatrixChain
from platoon_env.exact.chains.incomplete import IncompleteFactors
from platoon_env.exact.policy_chain import PolicyChain
from platoon_env.exact.solve import optimum


@pytest.fixture
def networks(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "baselines")
    return importlib.import_module("networks")


@pytest.fixture
def peers(networks):
    return importlib.import_module("peers")


@pytest.fixture
def steps(monkeypatch):
    """A list that gets an entry for each step of a chain. Any elimination fails the test."""
    taken, onward = [], equation.Equation._onward
    monkeypatch.setattr(equation.Equation, "_onward", lambda *a: taken.append(1) or onward(*a))
    monkeypatch.setattr(elimination.Elimination, "_methods", lambda _: pytest.fail("eliminated"))
    monkeypatch.setattr(elimination, "NARROW_WORK", -1)
    monkeypatch.setattr(optimum, "NARROW_WORK", -1)
    return taken


@pytest.mark.parametrize(
    ("name", "ends"), [("SharedServer", False), ("PaidSpeed", False), ("SlipperyWalk", True)]
)
def test_a_heavy_load_takes_few_steps_and_agrees_with_the_textbook(
    name, ends, networks, peers, steps
):
    model = getattr(networks, name)(100)
    best = pe.solve(model, discount=1 if ends else None)
    assert best.exact and best.cost == close(
        peers.policy_iteration_by_scipy(model.to_arrays(), ends)
    )
    assert len(steps) < 1000


def test_a_random_policy_takes_few_steps(networks, peers, steps):
    arrays = networks.PaidSpeed(100).to_arrays()
    model = pe.MDP(*arrays)
    pe.solve(model)
    steps.clear()
    grade = pe.evaluate(np.full(arrays.costs.shape, 0.25), model)
    moves, costs = peers.at_random(arrays)
    assert grade.exact and grade.cost == close(peers.values_by_scipy(moves, costs, False)[0])
    assert np.abs(grade.occupancy @ moves - grade.occupancy).max() < 1e-14
    assert len(steps) < 500


def test_the_line_that_is_timed_can_be_solved(networks):
    assert pe.solve(networks.line(50), discount=1).cost == close(49)


@dataclass(frozen=True)
class Drifting(pe.Model):
    """Two walks that drift to 0, so slowly that far values dwarf the cost. Both actions tie."""

    size: int = 300

    vectorized, actions, start = True, ("one", "other"), (0, 0)

    @property
    def axes(self):
        return {"x": self.size, "y": self.size}

    def decide(self, state, action):
        return 1.0 * sum(state), state

    def arrivals(self, afterstate):
        x, y = afterstate
        moves = [(0.01, 1, 0), (0.02, -1, 0), (0.01, 0, 1), (0.02, 0, -1), (0.94, 0, 0)]
        return [(p, tuple(np.clip([x + dx, y + dy], 0, self.size - 1))) for p, dx, dy in moves]


def test_the_rounding_of_far_values_does_not_spoil_the_proof(steps):
    best = pe.solve(Drifting())  # each walk is geometric, with a mean of 1
    assert best.cost_to_go.max() > 5e6 and not best.policy.any()
    assert best.method == "modified-policy-iteration" and best.exact
    grade = pe.evaluate(np.ones((300, 300), int), Drifting())
    assert grade.exact and grade.is_optimal
    for low, high in (best.bounds, grade.bounds):
        assert low <= 2 <= high


def test_a_rough_start_does_not_settle_for_a_free_loop(steps):
    """Staying put ties with moving on, but only the end pays."""
    cells = np.arange(40)
    moves = np.eye(40)[np.column_stack([cells, np.minimum(cells + 1, 39)])]
    model = pe.MDP(moves, -np.outer(cells == 38, [0.0, 5]), terminal=cells == 39)
    best = pe.solve(model, discount=1)
    assert best.exact and best.cost == close(-5) and best.policy[:39].all()


def guide_and_matrix(moves, unlikely=0.03):
    order = np.random.default_rng(0).permutation(moves.shape[0])
    moves = sparse.csr_array(moves)[order][:, order]
    chain = MatrixChain(Rows.of(moves), np.ones(len(order)), np.ones(len(order)), 0)
    return IncompleteFactors(chain, 0.99, unlikely), np.eye(len(order)) - 0.99 * moves.toarray()


def test_the_guide_is_exact_for_small_blocks_in_any_order():
    rng = np.random.default_rng(0)
    moves = np.kron(np.tri(30), np.ones((2, 2))) * rng.random((60, 60))
    guide, matrix = guide_and_matrix(moves / moves.sum(axis=1, keepdims=True))
    given = rng.random(60)
    assert guide.totals(given) == close(np.linalg.solve(matrix, given), 1e-6)
    assert guide.visits(given) == close(np.linalg.solve(matrix.T, given), 1e-6)


def test_the_guide_gets_finer_and_its_visits_are_its_totals_transposed():
    rng = np.random.default_rng(0)
    moves = rng.random((80, 80)) * (rng.random((80, 80)) < 0.1) + np.eye(80)
    first, second = rng.random((2, 80))
    errors = []
    for unlikely in (0.03, 1e-5):
        guide, matrix = guide_and_matrix(moves / moves.sum(axis=1, keepdims=True), unlikely)
        assert first @ guide.totals(second) == close(guide.visits(first) @ second)
        errors.append(np.abs(matrix @ guide.totals(first) - first).max())
    assert errors[1] < 0.01 * errors[0]


def test_a_dear_class_that_is_rarely_entered_leaves_the_cost_exact(steps):
    moves = np.array([[0.5, 0.5 - 1e-9, 1e-9, 0], [0, 1, 0, 0], [0, 0, 0.3, 0.7], [0, 0, 0.7, 0.3]])
    best = pe.solve(pe.MDP(moves[:, None], [[1], [0], [3000], [1000]]))
    assert best.exact and best.cost == pytest.approx(4e-6, rel=1e-9)


class Anywhere(pe.Model):
    """Each state may go on round a ring, or start again from any state."""

    axes, actions, start = {"x": 2**14}, ("on", "again"), -1

    def decide(self, state, action):
        return 0.7 * (state[0] > 0) + 1 - action, -1 if action else state[0]

    def arrivals(self, x):
        return [(1.0, ((x + 1) % 2**14,))] if x >= 0 else [(2**-14, (y,)) for y in range(2**14)]


def test_a_long_list_that_every_state_shares_is_not_copied_and_is_summed_precisely():
    problem = Problem(Anywhere())
    chain = PolicyChain(problem.stationary, np.ones(2**14, np.int32)).chain
    assert chain.work == 2**15
    best = pe.solve(Anywhere())
    assert best.exact and best.bounds[0] <= 0.7 * (1 - 2**-14) <= best.bounds[1]
