"""`discount=1`: the total cost of a model that ends."""

import math
from fractions import Fraction

import gymnasium as gym
import numpy as np
import oracles
import pytest
from models import small_mdp
from scipy import sparse
from scipy.special import softmax
from support import close

import platoon_env as pe

NEARLY_ONE = 1 - Fraction(1, 10**60)


class Gambler(pe.Model):
    """Sutton and Barto's example 4.3. A stake of 0 ties with the best, and never ends."""

    axes = {"capital": 101}  # noqa: RUF012
    actions = tuple(f"stake {stake}" for stake in range(51))
    start = (50, 0)

    def is_terminal(self, state):
        return state[0] in (0, 100)

    def decide(self, state, stake):
        return (0, (state[0], stake)) if stake <= min(state[0], 100 - state[0]) else None

    def arrivals(self, afterstate):
        capital, stake = afterstate
        won = capital + stake
        return [(0.4, (won,), -(won == 100)), (0.6, (capital - stake,))]


@pytest.mark.parametrize(
    ("source", "cost"),
    [(gym.make("FrozenLake-v1"), -14 / 17), (gym.make("CliffWalking-v1"), 13), (Gambler(), -0.4)],
)
def test_the_textbooks_problems_in_every_call(source, cost):
    best = pe.solve(source, discount=1)
    assert best.exact and best.cost == close(cost) and best.criterion.name == "total"
    grade = pe.evaluate(best.policy, source, discount=1)
    assert grade.is_optimal and grade.cost == close(cost)
    assert pe.solve(source, discount=1, method="value-iteration").cost == close(cost)
    for method in ("policy-iteration", "value-iteration"):
        *_, last = pe.iterates(source, discount=1, method=method)
        assert last.cost == close(cost, 1e-7)
    assert pe.estimate(best, source, discount=1, steps=500, runs=2).cost == close(cost)
    random = pe.evaluate(pe.simple_rules(source, discount=1)["random"], source, discount=1)
    assert sum(one.excess_cost for one in random.mistakes) == close(random.cost - cost)


def test_a_free_loop_that_ties_is_not_optimal():
    grade = pe.evaluate(np.zeros(101, int), Gambler(), discount=1)
    assert grade.cost == 0 and not grade.is_optimal and grade.excess_cost == close(0.4)
    assert grade.mistakes[0].state == (50,) and "never end" in str(grade)
    assert pe.solve(Gambler(), discount=1).policy[1:100].all()


def test_a_loop_that_pays_costs_without_limit():
    grade = pe.evaluate(lambda state: 3, gym.make("CliffWalking-v1"), discount=1)
    assert grade.cost == grade.gap == math.inf and not grade.is_optimal


def test_an_estimate_counts_what_an_endless_episode_never_collects():
    found = pe.estimate(lambda _: 3, gym.make("FrozenLake-v1"), discount=1, steps=300, runs=2)
    assert found.gap == close(1) and "may never" in str(found)


@pytest.mark.filterwarnings("error")
def test_a_policy_that_could_have_gained_for_ever_has_a_mistake():
    model = pe.MDP([[[1, 0], [0.5, 0.5]], [[0, 1]] * 2], [[-1, 0], [0, 0]], terminal=[0, 1])
    (mistake,) = pe.evaluate([1, 0], model, discount=1).mistakes
    assert (mistake.state, mistake.excess_cost) == ((0,), math.inf)


def test_costs_that_cancel_in_a_loop_are_refused():
    seesaw = pe.MDP(np.eye(3)[[[1, 2], [0, 2], [2, 2]]], [[1, 5], [-1, 5], [0, 0]])
    with pytest.raises(ValueError, match="cancel in a loop"):
        pe.solve(seesaw, discount=1)


def test_the_refusals_name_the_way_on():
    with pytest.raises(ValueError, match=r"discount=1 .* horizon=100 for the env's time limit"):
        pe.solve(gym.make("FrozenLake-v1"))
    with pytest.raises(ValueError, match="no terminal state: leave discount out"):
        pe.solve(pe.Station(), discount=1)


@pytest.mark.slow
def test_learners_regret_gradients_and_benchmarks_take_it(tmp_path):
    env = gym.make("CliffWalking-v1")
    run = pe.train("q-learning", env, discount=1, steps=300_000)
    assert run.curve.gaps[-1] == 0
    assert pe.load_run(run.save(tmp_path / "run.json")).criterion.name == "total"
    recorded = pe.RecordRegret(env, discount=1)
    recorded.reset(seed=0)
    assert recorded.step(1)[4]["regret"] == close(100)  # off the cliff, and back to the start
    results = pe.benchmark("q-learning", scenarios={"cliff": env}, discount=1, seeds=1)
    assert results.rows[0]["optimal_cost"] == close(13)

    lake, logits = gym.make("FrozenLake-v1"), np.random.default_rng(0).normal(size=(16, 4))

    def cost(logits):
        return pe.evaluate(softmax(logits, axis=1), lake, discount=1).cost

    nudge = np.eye(64)[57].reshape(16, 4) * 1e-5
    slope = (cost(logits + nudge) - cost(logits - nudge)) / 2e-5
    assert pe.policy_gradient(softmax(logits, axis=1), lake, discount=1)[14, 1] == close(
        slope, 1e-6
    )


def limit_of(values):
    """Of discounted costs, as the discount rises to 1."""
    return np.array([math.copysign(math.inf, v) if abs(v) > 1e40 else float(v) for v in values])


def test_random_models_against_fractions():
    solved = graded = infinite = 0
    for seed in range(300):
        arguments = small_mdp(seed, ends=True)
        if not arguments["terminal"].any():
            continue
        model, (moves, costs, initial) = pe.MDP(**arguments), oracles.spelt_out(**arguments)
        optimal = oracles.rational_optimum(moves, costs, NEARLY_ONE)
        rng = np.random.default_rng(seed)
        odds = np.eye(costs.shape[1])[rng.integers(costs.shape[1], size=(2, len(costs)))].mean(0)
        try:
            best = pe.solve(model, discount=1)
            solved += 1
            grade = pe.evaluate(odds, model, discount=1, masked=False)
            graded += 1
        except ValueError as error:
            assert "cancel" in str(error) and costs.min() < 0, seed
            continue
        assert best.exact and best.cost == close(limit_of([initial @ optimal])[0]), seed
        for policy, result in ((np.eye(costs.shape[1])[best.policy], best), (odds, grade)):
            its = oracles.rational_values(moves, costs, oracles.as_fractions(policy), NEARLY_ONE)
            assert result.cost == close(limit_of([initial @ its])[0]), seed
        assert grade.is_optimal == (grade.cost == close(best.cost)), seed
        assert sum(one.excess_cost for one in grade.mistakes) == close(grade.excess_cost) or (
            math.isinf(best.cost) and grade.is_optimal
        ), seed
        infinite += math.isinf(grade.cost)
    assert solved > 150 and graded > 150 and infinite > 10


@pytest.mark.parametrize("criterion", [{"discount": 0.9999}, {"discount": 1}, {}])
@pytest.mark.parametrize("order", ["right first", "left first", "random"])
def test_a_long_line_takes_few_rounds(criterion, order):
    n = 3000
    states = np.arange(n)
    right = np.full(n, int(order == "left first"))
    right = np.random.default_rng(0).integers(2, size=n) if order == "random" else right
    following = (states[:, None] + np.where(right[:, None] == [0, 1], 1, -1)).clip(0, n - 1).ravel()
    moves = sparse.csr_array((np.ones(2 * n), (np.arange(2 * n), following)), shape=(2 * n, n))
    moves.indices[-2:] = n - 1  # the goal is never left
    costs = np.ones((n, 2)) * (states < n - 1)[:, None]
    best = pe.solve(pe.MDP(moves, costs, terminal=(states == n - 1) & bool(criterion)), **criterion)
    assert best.exact and best.iterations < 20 and (best.policy == right)[:-1].all()
    assert best.cost == close(sum(criterion.get("discount", 0) ** states[:-1]) * bool(criterion))
