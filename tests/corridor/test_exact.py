"""Solving and grading corridors, against dense matrices and independent values."""

import itertools
import math

import corridor_oracle as oracle
import numpy as np
import pytest
from corridor_oracle import PAIR, SMALL, THREE
from support import close

import platoon_env as pe
from platoon_env.suite.scenarios.named import classic, packaged

CRITERIA = [{}, {"discount": 0.9}, {"horizon": 6}, {"horizon": 4, "discount": 0.8}]
SCENARIOS = {name: one.problem.model for name, one in packaged("corridors.toml").items()}
TWO_SEATS = pe.Corridor([0.3] * 3, 0.4, 15, seats=2, lead=1, max_queue=4)


@pytest.fixture
def no_elimination(monkeypatch):
    """As on a corridor that is too large for a matrix."""
    monkeypatch.setattr("platoon_env.exact.policy_chain.LARGEST_MATRIX", 0)
    monkeypatch.setattr("platoon_env.exact.chains.iteration.most_steps", lambda *_: 400)


def sure(actions, corridor):
    return np.eye(corridor.n_actions)[np.ravel(actions)]


@pytest.mark.parametrize(
    ("corridor", "average", "discounted", "threshold_1"),
    [  # computed without this project
        (SCENARIOS["corridor-3"], 4.380781083, 430.161521714, 5.216047186),
        (SCENARIOS["corridor-4"], 5.335364058, 527.777892979, 6.197475398),
        (TWO_SEATS, 3.509830867, 346.579442075, 4.267100507),
    ],
)
def test_known_costs(corridor, average, discounted, threshold_1):
    best, grade = pe.solve(corridor), pe.evaluate(pe.threshold_policy(1), corridor)
    assert (best.cost, grade.cost) == (close(average), close(threshold_1))
    assert pe.solve(corridor, discount=0.99).cost == close(discounted)
    assert best.exact and grade.exact and best.bounds[0] <= best.cost <= best.bounds[1]
    perfect = pe.evaluate(best, corridor)
    assert perfect.is_optimal and perfect.mistakes == ()


def test_a_million_states():
    best = pe.solve(SCENARIOS["corridor-5"])
    assert (best.cost, best.exact, best.policy.size) == (close(6.102502646), True, 2**20)
    assert SCENARIOS["corridor-4"] == pe.Corridor() and not SCENARIOS.keys() & classic()


@pytest.mark.parametrize("criterion", CRITERIA, ids=str)
def test_one_station_is_the_papers(criterion):
    corridor, station = pe.Corridor([0.45], 0.65, 20, max_queue=8), pe.Station(max_queue=8)
    ours, papers = pe.solve(corridor, **criterion), pe.solve(station, **criterion)
    assert ours.cost == close(papers.cost) and (ours.policy == papers.policy).all()
    assert ours.action_costs == pytest.approx(papers.action_costs, abs=1e-9)
    ours, papers = (
        pe.evaluate(pe.threshold_policy(2), m, **criterion) for m in (corridor, station)
    )
    for name in ("cost", "gap", "occupancy", "mean_queue", "mean_wait", "platoon_share"):
        assert getattr(ours, name) == close(getattr(papers, name))
    assert [m.state for m in ours.mistakes] == [m.state for m in papers.mistakes]


@pytest.mark.parametrize("criterion", CRITERIA, ids=str)
@pytest.mark.parametrize("corridor", SMALL)
def test_the_optimum_is_that_of_the_dense_model(corridor, criterion):
    ours, dense = pe.solve(corridor, **criterion), pe.solve(oracle.as_mdp(corridor), **criterion)
    assert ours.exact and ours.cost == close(dense.cost)
    assert ours.cost_to_go.ravel() == pytest.approx(dense.cost_to_go.ravel(), abs=1e-9)
    assert ours.action_costs.ravel() == pytest.approx(dense.action_costs.ravel(), abs=1e-9)
    assert pe.evaluate(ours, corridor, **criterion).is_optimal
    for state in np.ndindex(corridor.shape):
        action = ours.policy[state].flat[0]
        assert oracle.decide(corridor, state, action)[3] == action


@pytest.mark.parametrize("criterion", CRITERIA, ids=str)
@pytest.mark.parametrize("corridor", SMALL)
@pytest.mark.slow
def test_random_policies_of_each_form(corridor, criterion, no_elimination):
    rng, n, size = np.random.default_rng(0), len(corridor.p), math.prod(corridor.shape)
    table = rng.integers(2**n, size=size)
    by_action, by_station = rng.dirichlet(np.ones(2**n), size), rng.random((size, n))
    by_station[rng.random(by_station.shape) < 0.3] = 1.0
    forms = [
        (table, sure(table, corridor)),
        (table[:, None] >> np.arange(n) & 1, sure(table, corridor)),
        (by_action, by_action),
        (by_station.reshape(*corridor.shape, n), oracle.joint(by_station)),
    ]
    for policy, chances in forms:
        grade = pe.evaluate(policy, corridor, masked=False, **criterion)
        weights, cost = oracle.occupancy(corridor, chances, **criterion)
        assert grade.exact and grade.cost == close(cost)
        assert grade.occupancy.reshape(size, -1).sum(axis=1) == pytest.approx(weights, abs=1e-11)
        excess = [mistake.excess_cost for mistake in grade.mistakes]
        assert sum(excess) == close(grade.excess_cost) and excess == sorted(excess, reverse=True)
        assert len({(m.state, m.action) for m in grade.mistakes}) == len(excess)


@pytest.mark.parametrize("may_eliminate", [False, True])
def test_policies_with_several_closed_classes(may_eliminate, request):
    if not may_eliminate:
        request.getfixturevalue("no_elimination")
    corridor, rng, several = (
        pe.Corridor([0.4, 0.5], 0.5, [5, 3], max_queue=3),
        np.random.default_rng(0),
        0,
    )
    queues = np.indices(corridor.shape)[:2].reshape(2, -1)
    for _ in range(12):
        # Each station holds at some lengths whatever happens, and is random at the rest.
        holds = rng.random((2, 5)) < 0.4
        sent = (rng.random(queues.shape) < 0.9) & ~np.take_along_axis(holds, queues, axis=1)
        table = sent[0] + 2 * sent[1]
        grade = pe.evaluate(table, corridor)
        cost = oracle.occupancy(corridor, sure(table, corridor))[1]
        assert grade.bounds[0] <= cost <= grade.bounds[1]
        assert grade.exact or not may_eliminate
        several += grade.exact and grade.trap is not None
    assert several > 3


def trapped(corridor, at):
    """Never alone, but station 1 holds at the length `at`, even with a free seat."""
    queue_0, queue_1, seats_0, seats_1 = np.indices(corridor.shape)
    return ((queue_0 > 0) & (seats_0 > 0)) + 2 * ((seats_1 > 0) & (queue_1 != at))


def test_a_rare_trap_gets_its_true_cost(no_elimination):
    corridor = pe.Corridor([0.02, 0.02], 0.9, 5, max_queue=8)
    policy = trapped(corridor, at=8)
    grade = pe.evaluate(policy, corridor)
    assert grade.exact and grade.cost == close(
        oracle.occupancy(corridor, sure(policy, corridor))[1]
    )
    assert grade.cost > 8 and pe.simulate(policy, corridor, steps=10_000, runs=2).mean < 0.1
    assert [one.trap for one in grade.stations] == [None, 8] and grade.trap == 8
    assert "the queue at station 1 reaches 8 and never returns" in str(grade)


def leaky_trap():
    """That trap, nearer, and with a way out that is about as rare as the way in."""
    corridor = pe.Corridor([0.02, 0.02], 0.9, 5, max_queue=4)
    chances = sure(trapped(corridor, at=4), corridor) * (1 - 4e-9) + 1e-9
    return corridor, chances, oracle.occupancy(corridor, chances)[1]


def test_a_trap_that_leaks_is_eliminated_where_that_is_affordable():
    corridor, chances, cost = leaky_trap()
    grade = pe.evaluate(chances, corridor, masked=False)
    assert grade.exact and grade.cost == close(cost)


def test_and_elsewhere_gets_an_honest_interval(no_elimination):
    corridor, chances, cost = leaky_trap()
    grade = pe.evaluate(chances, corridor, masked=False)
    assert not grade.exact and not grade.is_optimal and grade.bounds[0] < cost < grade.bounds[1]
    assert "not exact" in str(grade)


def test_a_corridor_that_sweeps_cannot_settle_is_still_solved(with_tables):
    ours = pe.solve(pe.Corridor([1e-5], 1e-5, 1e7, max_queue=20))
    assert ours.exact and ours.cost == close(pe.solve(pe.Station(1e-5, 1e-5, 1e7, 20)).cost)
    with pytest.raises(RuntimeError, match="did not converge in 3 iterations"):
        pe.solve(PAIR, max_iterations=3)


def test_each_stations_figures():
    grade = pe.evaluate(pe.threshold_policy([0, 1, 1]), THREE)
    assert grade.stations[0].mean_queue == 0 and grade.stations[0].platoon_share == close(THREE.q)
    cost = 0
    for one, p, kappa in zip(grade.stations, THREE.p, THREE.kappa, strict=True):
        assert one.mean_queue == close(p * one.mean_wait)  # Little's law
        cost += one.mean_queue + kappa * p * (1 - one.platoon_share)
    assert grade.cost == close(cost)
    assert grade.mean_queue == close(sum(one.mean_queue for one in grade.stations))


def test_a_mistake_names_the_station():
    corridor = pe.Corridor([0.3, 0.45], 0.4, [9, 6], max_queue=4)
    policy = pe.solve(corridor).policy.copy()
    assert policy[0, 3, 0, 1] == 2
    policy[0, 3, 0, 1] = 0
    policy[0, 2, 0, 0] = policy[0, 1, 0, 0] = 0  # so that it gets there
    words = [str(mistake) for mistake in pe.evaluate(policy, corridor).mistakes]
    assert (
        "At station 1, with 3 trucks and a free seat, it holds but should dispatch "
        "(queues 0, 3; free seats 0, 1)"
    ) in words


def test_the_simple_rules():
    corridor = pe.Corridor([0.4, 0.2], 0.5, [6, 25], max_queue=3)
    rules = pe.simple_rules(corridor)
    own = [pe.solve(pe.Station(p, 0.5, k, 3)).threshold for p, k in ((0.4, 6), (0.2, 25))]
    assert rules["the paper's thresholds"] == pe.threshold_policy(own)
    costs = [
        pe.evaluate(pe.threshold_policy(m), corridor).cost
        for m in itertools.product(range(4), repeat=2)
    ]
    assert pe.evaluate(rules["best thresholds found"], corridor).cost == close(min(costs))
    assert pe.evaluate(rules["always dispatch"], corridor).cost == close(costs[0])
    assert pe.evaluate(rules["never dispatch alone"], corridor).cost == close(costs[-1])
    best_of_four = pe.simple_rules(pe.Corridor())["best thresholds found"]
    assert best_of_four == pe.threshold_policy([1, 1, 0, 2])  # no single move from 1 finds this
    assert pe.threshold_policy([2, 0])((2, 1, 0, 0)) == 2 == pe.threshold_policy(2)((2, 1, 0, 1))


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: pe.solve(pe.Corridor([0.2] * 7, 0.5, 9)), "268,435,456 states"),
        (lambda: pe.evaluate(sum, pe.Corridor([0.2] * 16, 0.5, 9)), "18,446,744,073,709,551,616"),
        (lambda: pe.solve(pe.Corridor(), horizon=400), "26,279,936 states.*longest horizon is 304"),
        (lambda: pe.train("q-learning", pe.Corridor([0.2] * 6, 0.5, 9)), "1,073,741,824 entries"),
        (lambda: pe.evaluate(pe.threshold_policy([1, 2, 3]), PAIR), "each of the 2 stations"),
        (lambda: pe.evaluate(pe.threshold_policy([1, 2]), pe.Station()), "is for a corridor"),
        (lambda: pe.threshold_policy([1, -1]), "threshold m must be"),
    ],
)
def test_refusals(call, words):
    with pytest.raises(ValueError, match=words):
        call()
