"""Small tasks, each of which catches one way for a learner to go wrong."""

import gymnasium as gym
import numpy as np
import pytest

import platoon_env as pe
from platoon_env.policies.wrappers.unwrap import problem_of

pytestmark = pytest.mark.slow

STEPS = {"q-learning": 300_000, "psrl": 5_000, "ppo": 30_000}


def deterministic(following, costs, **options):
    return pe.MDP(np.eye(len(following))[following], costs, **options)


def test_q_learning_settles_where_its_table_keeps_flipping():
    def optimal_in_last_half(**settings):
        curve = pe.train("q-learning", pe.Station(), steps=5e6, settings=settings).curve
        return np.mean(curve.gaps[curve.steps >= 2.5e6] < 1e-9)

    lively = {"step_size_floor": 0.1}
    assert optimal_in_last_half() == optimal_in_last_half(**lively) == 1
    assert optimal_in_last_half(**lively, averaging_scale=1e9) < 1


def test_q_learning_needs_no_resets():
    model = pe.literature.AccessControl()  # which never comes back to its start
    run = pe.train("q-learning", model, steps=1e7, settings={"episode_steps": 10**12})
    assert run.curve.gaps[-1] < 0.001


@pytest.mark.parametrize("agent", STEPS)
def test_on_total_cost_it_takes_the_way_out_of_a_free_loop(agent):
    following = [[max(state - 1, 0), min(state + 1, 5)] for state in range(6)]
    costs = np.zeros((6, 2))
    costs[4, 1] = -1
    row = deterministic(following, costs, terminal=np.arange(6) == 5)
    assert pe.train(agent, row, discount=1, steps=STEPS[agent]).curve.gaps[-1] == 0


@pytest.mark.parametrize("agent", ["q-learning", "psrl"])
def test_a_free_loop_does_not_keep_the_value_of_a_lucky_start(agent):
    """State 1 can loop, or win 1 and then lose 2. So it is worth 0, and state 0 should take 0.5."""
    costs = [[0, -0.5], [0, -1], [2, 2], [0, 0]]
    model = deterministic([[1, 3], [1, 2], [3, 3], [3, 3]], costs, terminal=np.arange(4) == 3)
    run = pe.train(agent, model, discount=1, steps=STEPS[agent])
    assert run.policy[:2].tolist() == [1, 0]


@pytest.mark.parametrize(("agent", "steps"), [("q-learning", 1e6), ("psrl", 50_000)])
def test_frozen_lake_on_total_cost(agent, steps):
    run = pe.train(agent, gym.make("FrozenLake-v1"), discount=1, steps=steps)
    assert run.curve.gaps[-1] < 0.001


@pytest.mark.parametrize("seed", range(4))
def test_psrl_finds_a_far_reward_behind_costs(seed):
    """Each step onward costs, and giving up is free, so every reward that it sees is at most 0."""
    costs = np.tile([0, 0.01], (10, 1))
    costs[-1, 1] = -1
    sea = deterministic([[0, (state + 1) % 10] for state in range(10)], costs)
    assert pe.train("psrl", sea, steps=10_000, seed=seed).policy.all()


@pytest.mark.parametrize("seed", [0, 9])
def test_psrl_swims_the_river(seed):
    moves, rewards = np.zeros((2, 2, 6, 6))
    moves[0, range(6), [0, 0, 1, 2, 3, 4]] = 1
    for state in range(1, 5):
        moves[1, state, state - 1 : state + 2] = 0.1, 0.6, 0.3
    moves[1, 0, :2] = moves[1, 5, 4:] = 0.7, 0.3
    rewards[0, 0, 0], rewards[1, 5, 5] = 5, 10_000
    river = pe.MDP.from_toolbox(moves, rewards)
    assert pe.train("psrl", river, steps=20_000, seed=seed).policy.all()


def test_ppo_keeps_the_optimum_through_its_quiet_last_rollouts():
    gaps = pe.train("ppo", pe.Station(0.324, 0.313, 3.76), seed=7, steps=102_400).curve.gaps
    assert gaps[-10:].max() < 1e-9


@pytest.mark.parametrize("scale", [1e-100, 1, 1e100])
def test_ppo_learns_alike_at_any_scale_of_costs(scale):
    rng = np.random.default_rng(0)
    model = pe.MDP(rng.dirichlet(np.ones(6), (6, 2)), scale * rng.random((6, 2)))
    assert (pe.train("ppo", model, steps=30_000).policy == pe.solve(model).policy).all()


@pytest.mark.parametrize(
    ("model", "horizon"),
    [
        (pe.RushHourStation(p=[0.2, 0.7], q=[0.6, 0.3], repeat=2), None),
        (pe.Station(), 7),
        (pe.Corridor(p=[0.2, 0.3], kappa=8), None),
        (pe.literature.LostSales(), None),
    ],
)
def test_ppo_is_shown_the_features_that_an_env_would_show(model, horizon):
    task = pe.Task(problem_of(model, None, horizon), 100, 0, "resets", print)
    envs = [task.make_vec(50, obs_type=kind, initial_state="any") for kind in ("index", "features")]
    indices, features = (env.reset(seed=0)[0] for env in envs)
    assert np.array_equal(task._features(indices), features)


FORK = deterministic([[1, 2], [1, 1], [2, 2]], [[0, 50], [2, 3], [2, 1]])


@pytest.mark.parametrize("agent", ["q-learning", "ppo"])
def test_an_average_cost_that_differs_by_state_is_refused(agent):
    with pytest.raises(ValueError, match=r"from 1 to 2.*pass a discount"):
        pe.train(agent, FORK)
    (failure,) = pe.benchmark(agent, scenarios=FORK, seeds=1, workers=1).failures
    assert "pass a discount" in failure["error"]


def test_that_task_is_learned_with_a_discount_or_by_psrl():
    assert pe.train("q-learning", FORK, discount=0.99, steps=1e6).policy.tolist() == [1, 0, 1]
    assert pe.train("psrl", FORK, steps=20_000).curve.gaps[-1] == 0


def test_a_state_that_is_never_reached_may_have_another_average_cost():
    apart = deterministic([[0, 0], [1, 1]], [[2, 1], [5, 6]])
    assert pe.train("q-learning", apart, steps=1000).curve.gaps[-1] == 0
