import gymnasium as gym
import numpy as np
import pytest
from support import ENV_IDS, close

import platoon_env as pe
from platoon_env.agents import q_learning
from platoon_env.agents.recipes import QLearningRecipe
from platoon_env.agents.replay import Memory
from platoon_env.core.criterion import Criterion

pytestmark = pytest.mark.slow

RECIPE = QLearningRecipe()


def ignore(*_):
    pass


def learner(env, discount):
    task = pe.Task(env.unwrapped._config.problem, 1, 0, "resets", ignore)
    return q_learning.Learner.new(task, RECIPE, Criterion(discount))


@pytest.mark.parametrize("discount", [None, 0.9])
def test_the_plain_loop_learns_what_the_compiled_one_does(discount):
    station = pe.Station(0.5, 0.5, 3, max_queue=3)
    env = station.make_env(max_episode_steps=20, obs_type="index", initial_queue=[0, 3])
    plain = learner(env, discount)
    q_learning.learn_on(env, plain, Memory.new(plain, 0, 0), 150_000, 3, ignore)
    fast = pe.train("q-learning", station, steps=150_000, discount=discount)
    assert plain.visits.sum() == 150_000
    assert plain.action_costs().ravel() == pytest.approx(
        fast.action_costs.ravel(), rel=0.1, abs=0.3, nan_ok=True
    )


class TruncationAsTermination(gym.Wrapper):
    def step(self, action):
        observation, reward, terminated, truncated, info = self.env.step(action)
        return observation, reward, terminated or truncated, False, info


def test_treating_truncation_as_termination_gives_the_wrong_values():
    env = gym.make(ENV_IDS[0], 4, obs_type="index", max_queue=3, initial_queue=[0, 3])
    true = pe.solve(env, discount=0.9).action_costs.reshape(-1, 2)

    def error(env):
        taught = learner(env, 0.9)
        q_learning.learn_on(env, taught, Memory.new(taught, 0, 0), 100_000, 0, ignore)
        return np.abs(-taught.q / true - 1)[taught.visits > 0].max()

    assert error(env) < 0.1 and error(TruncationAsTermination(env)) > 0.4


@pytest.mark.parametrize("criterion", [{}, {"discount": 0.9}, {"horizon": 6}])
def test_it_learns_the_true_action_costs(criterion):
    station = pe.Station(0.5, 0.5, 3, max_queue=4)
    run = pe.train("q-learning", station, steps=5e6, **criterion)
    true, tried = pe.solve(station, **criterion).action_costs, ~np.isnan(run.action_costs)
    shift = true[0, 0, 0] if not criterion else 0
    assert run.action_costs[tried] == pytest.approx(true[tried] - shift, abs=0.35)
    assert run.curve.steps[-1] == run.steps == 5_000_000
    assert run.curve.gaps[-1] == close(pe.evaluate(run, station, **criterion).gap)


def test_seeds_on_any_number_of_threads():
    station = pe.BatchStation()
    together = pe.train_many("q-learning", station, seeds=range(3), threads=3, steps=50_000)
    for seed, run in enumerate(together):
        alone = pe.train("q-learning", station, seed=seed, steps=50_000)
        assert np.array_equal(run.action_costs, alone.action_costs, equal_nan=True)
    assert (together[0].policy != together[1].policy).any()
