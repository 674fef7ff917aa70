import math

import gymnasium as gym
import numpy as np
import pytest
from support import ENV_IDS, close

import platoon_env as pe


@pytest.mark.parametrize("rule", ["always dispatch", "random"])
@pytest.mark.parametrize("env_id", ENV_IDS)
def test_it_closes_in_on_the_exact_figures(env_id, rule):
    env = gym.make(env_id)
    policy = pe.simple_rules(env)[rule]
    result, grade = pe.simulate(policy, env, steps=240_000, runs=20), pe.evaluate(policy, env)
    error = abs(result.mean - grade.cost / (env.unwrapped.horizon or 1))
    assert error < 1.5 * (result.interval[1] - result.mean) < 0.05 * result.mean
    for name in ("mean_queue", "mean_wait", "platoon_share"):
        assert getattr(result, name) == close(getattr(grade, name), 0.02)


@pytest.mark.parametrize("env_id", ENV_IDS)
def test_its_trajectories_are_moves_of_the_env(env_id):
    env = gym.make(env_id)
    best = pe.solve(env)
    result = pe.simulate(best, env, steps=50, runs=2, seed=7, trajectories=True)
    columns = (result.trajectories[key][0] for key in ("states", "actions", "costs", "next_states"))
    for state, action, cost, following in zip(*columns, strict=True):
        here, there = (np.ravel_multi_index(one, best.policy.shape) for one in (state, following))
        assert action == best.act(state)
        assert (there, -cost) in [outcome[1:3] for outcome in env.unwrapped.P[here][action]]
    assert result.costs == close(result.trajectories["costs"].mean(axis=1))


def test_two_policies_meet_the_same_arrivals():
    station = pe.Station()
    first, second = (
        pe.simulate(policy, station, steps=99, runs=2, trajectories=True).trajectories["states"]
        for policy in (pe.threshold_policy(1), pe.simple_rules(station)["random"])
    )
    assert (first[..., 1] == second[..., 1]).all() and (first != second).any()


def test_threads_and_chunks_change_nothing(monkeypatch):
    station = pe.RushHourStation()
    policy = pe.simple_rules(station)["random"]
    alone = pe.simulate(policy, station, steps=5000, runs=7, threads=1)
    monkeypatch.setattr("platoon_env.evaluation.simulate._CHUNK", 777)
    together = pe.simulate(policy, station, steps=5000, runs=7, threads=3)
    assert (alone.costs == together.costs).all() and len(set(alone.costs)) == 7


def test_the_interval_is_students():
    from scipy import stats

    result = pe.simulate(pe.threshold_policy(1), pe.Station(), steps=100, runs=5)
    assert result.interval == close(stats.t.interval(0.99, 4, result.mean, stats.sem(result.costs)))
    assert (
        pe.simulate(pe.threshold_policy(1), pe.Station(), steps=9, runs=1).interval[1] == math.inf
    )


def test_an_unbounded_queue_really_grows():
    never = pe.threshold_policy(math.inf)
    result = pe.simulate(never, pe.Station(0.7, 0.3, 5, None), steps=10_000, runs=4)
    assert result.mean == close(0.4 * 10_000 / 2, 0.05) and result.platoon_share == 1


@pytest.mark.parametrize(
    "options",
    [{"steps": 0}, {"steps": np.nan}, {"runs": 1.5}, {"seed": -1}, {"threads": 0},
     {"trajectories": "yes"}, {"trajectories": True, "steps": 10**9}],
)  # fmt: skip
def test_bad_options(options):
    with pytest.raises((TypeError, ValueError), match=next(iter(options))):
        pe.simulate(pe.threshold_policy(1), pe.Station(), **options)


@pytest.mark.parametrize(
    ("model", "horizon"),
    [
        (pe.Station(), None),
        (pe.Station(), 7),
        (pe.RushHourStation(repeat=30), None),
        (pe.Corridor([0.2, 0.3], 0.5, 9), None),
        (pe.literature.LostSales(1), None),
        (pe.MDP.from_env(gym.make("FrozenLake-v1")), None),
    ],
    ids=str,
)
def test_a_step_that_is_recalled_is_the_step_that_would_be_taken(model, horizon):
    """With trajectories, every step is taken."""
    best = pe.solve(model, discount=0.9, horizon=horizon)
    quick, full = (
        pe.simulate(best, model, steps=30_000, runs=2, horizon=horizon, trajectories=recorded)
        for recorded in (False, True)
    )
    assert (quick.costs == full.costs).all() and repr(quick) == repr(full)


def test_the_draws_are_numpys():
    coin = pe.MDP([[[0.3, 0.7]], [[0.3, 0.7]]], [[0], [1]], initial=[0.3, 0.7])
    draws = np.random.default_rng([5, 0]).spawn(2)[0].random(10_000)
    assert pe.simulate([0, 0], coin, steps=10_000, runs=1, seed=5).mean == (draws >= 0.3).mean()
