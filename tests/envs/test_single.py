import copy
import pickle
import sys
from collections import Counter

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from hypothesis import given, strategies as st
from models import Tandem
from support import ENV_IDS, OBS_TYPES, close, run

import platoon_env as pe


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("obs_type", OBS_TYPES)
@pytest.mark.parametrize("env_id", ENV_IDS)
@pytest.mark.slow
def test_checkers_pass(env_id, obs_type):
    from stable_baselines3.common.env_checker import check_env as sb3_check_env

    check_env(gym.make(env_id, obs_type=obs_type).unwrapped)
    sb3_check_env(gym.make(env_id, obs_type=obs_type))


def test_make_needs_no_import_and_loads_nothing_heavy():
    code = """if True:
        import sys, gymnasium
        env = gymnasium.make("platoon_env:PlatoonStation-v0", render_mode="rgb_array")
        env.reset(), env.step(1)
        print({"torch", "matplotlib", "pygame"} & set(sys.modules))"""
    assert run(sys.executable, "-c", code).strip() == "set()"


@pytest.mark.parametrize(
    ("env_id", "arguments"),
    [(ENV_IDS[0], {}), (ENV_IDS[1], {"horizon": 3}), (ENV_IDS[2], {}), (ENV_IDS[3], {"repeat": 1})],
)
def test_sampled_frequencies_match_p(env_id, arguments):
    from scipy.stats import chi2

    env = gym.make(env_id, obs_type="index", max_queue=2, **arguments)
    seen, (state, _) = {}, env.reset(seed=1)
    for action in np.random.default_rng(1).integers(env.action_space.n, size=60_000):
        following, reward, terminated, truncated, _ = env.step(action)
        seen.setdefault((state, action), Counter())[following, reward, terminated] += 1
        state = env.reset()[0] if terminated or truncated else following
    statistic = freedom = 0
    for (state, action), counts in seen.items():
        expected = {
            tuple(rest): odds * counts.total() for odds, *rest in env.unwrapped.P[state][action]
        }
        assert counts.keys() <= expected.keys()
        statistic += sum((counts[key] - mean) ** 2 / mean for key, mean in expected.items())
        freedom += len(expected) - 1
    assert chi2.sf(statistic, freedom) > 0.001


@given(st.sampled_from(ENV_IDS), st.integers(0, 2**64), st.integers(1, 5), st.data())
def test_trucks_are_conserved_and_traffic_ignores_actions_and_starts(env_id, seed, bound, data):
    def traffic(start):
        env = gym.make(env_id, max_queue=bound, initial_queue=start)
        seen, info = env.reset(seed=seed)
        arrivals = [seen[1]]
        actions = st.lists(st.integers(0, env.action_space.n - 1), min_size=25, max_size=25)
        for action in data.draw(actions):
            queue, allowed = seen[0], info["action_mask"][action]
            assert (env.unwrapped.action_masks() == info["action_mask"]).all()
            seen, reward, terminated, _, info = env.step(action)
            left = queue - info["dispatched"]
            assert seen in env.observation_space and seen[0] - left in (0, 1) and not terminated
            assert allowed == (info["dispatched"] == action) and -reward == info["cost"] >= left
            arrivals.append((seen[0] - left, seen[1]))
        return arrivals

    assert traffic(0) == traffic([0, bound])


@pytest.mark.parametrize("env_id", ENV_IDS)
def test_observation_types_show_the_same_state(env_id):
    envs = [gym.make(env_id, obs_type=kind, max_queue=50, initial_queue=45) for kind in OBS_TYPES]
    best, steps = pe.solve(envs[0]), [env.reset(seed=3) for env in envs]
    for _ in range(45):
        state, index, features = (step[0] for step in steps)
        assert index == np.ravel_multi_index(state, best.policy.shape)
        assert features in envs[2].observation_space
        assert best.act(state) == best.act(index) == best.act(features) == best.policy[*state]
        steps = [env.step(0) for env in envs]


def test_episode_ends():
    for env_id, length, ending in (
        (ENV_IDS[0], 1000, (False, True)),
        (ENV_IDS[1], 50, (True, False)),
    ):
        env = gym.make(env_id)
        _, first = env.reset(seed=0)
        steps = [env.step(0) for _ in range(length)]
        assert [step[2:4] for step in steps] == [(False, False)] * (length - 1) + [ending]
        assert list(map(type, first.values())) == list(map(type, steps[0][4].values()))
    assert gym.make(ENV_IDS[1], horizon=2000).spec.max_episode_steps is None


def test_starts():
    env = gym.make(ENV_IDS[3], initial_queue=[3, 5], p=[0, 0.5], q=[0, 0])
    assert {env.reset(seed=seed)[0][0] for seed in range(40)} == {3, 4, 5}
    assert env.reset(options={"queue": 20, "slot": 7, "minari_autoseed": 0})[0].tolist() == [
        20,
        0,
        7,
    ]
    assert env.reset()[0][0] <= 5


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_a_copy_goes_on_alike_until_it_gets_new_traffic(clone):
    env = gym.make(ENV_IDS[0], obs_type="index")
    env.reset(seed=0)
    env.step(0)
    same, other = clone(env), clone(env)
    other.unwrapped.np_random = np.random.default_rng(5)
    paths = [[one.step(0)[0] for _ in range(30)] for one in (env, same, other)]
    assert paths[0] == paths[1] != paths[2]


def test_drawing_ahead_does_not_show():
    env, plain = gym.make(ENV_IDS[0]), np.random.default_rng(4)
    env.reset(seed=4)
    for steps in (300, 5):
        for _ in range(steps):
            env.step(0)
        plain.random(steps + 2 * (steps == 300))
        assert env.np_random.bit_generator.state == plain.bit_generator.state


def test_actions():
    env = gym.make(ENV_IDS[0], initial_queue=9).unwrapped
    with pytest.raises(gym.error.ResetNeeded):
        env.step(0)
    env.reset(seed=0)
    assert [env.step(a)[4]["dispatched"] for a in (np.array(1), np.int8(1), True, 0)] == [
        1,
        1,
        1,
        0,
    ]
    for bad in (-1, 2, 0.5, 1.0, "1", None, [1], np.array([1, 0])):
        with pytest.raises((TypeError, ValueError), match="action must be an integer from 0 to 1"):
            env.step(bad)


@pytest.mark.parametrize(
    "arguments",
    [{"obs_type": "pixels"}, {"initial_queue": 33}, {"initial_queue": [5, 2]}, {"max_queue": None},
     {"initial_queue": "3"}, {"initial_queue": True}, {"horizon": 0}, {"initial_slot": 50}],
)  # fmt: skip
def test_bad_arguments(arguments):
    with pytest.raises((TypeError, ValueError), match=next(iter(arguments))):
        gym.make(ENV_IDS[1], **arguments)


def test_regret_adds_up_the_losses_of_the_actions_taken():
    env = pe.RecordRegret(gym.make(ENV_IDS[2]), discount=0.9)
    best, (seen, _), total = pe.solve(env, discount=0.9), env.reset(seed=0), 0
    for action in np.random.default_rng(0).integers(5, size=200):
        loss = best.action_costs[*seen, action] - best.cost_to_go[*seen]
        seen, _, _, _, info = env.step(action)
        assert info["regret"] == pytest.approx(loss, abs=1e-9)
        total += loss
    assert env.total_regret == close(total) and total > 0


def length_of_an_episode(env):
    env.reset(seed=0)
    action = np.ones(env.action_space.shape, int)
    return next(n for n in range(1, 9999) if np.any(env.step(action)[2:4]))


@pytest.mark.slow
def test_a_horizon_has_no_other_limit_and_a_default_one_shows_a_whole_cycle():
    corridor, day = "PlatoonCorridor-v0", pe.RushHourStation(repeat=720)
    for make in (gym.make, gym.make_vec):
        assert length_of_an_episode(make(corridor, horizon=1500)) == 1500
        assert length_of_an_episode(make(corridor, horizon=1500, max_episode_steps=9)) == 9
        assert length_of_an_episode(make(corridor)) == 1000
    assert length_of_an_episode(day.make_env()) == length_of_an_episode(day.make_vec(1)) == 2880

    def train(task):
        assert length_of_an_episode(task.make_env()) == 2880
        return pe.threshold_policy(1)

    assert pe.benchmark({"mine": train}, scenarios={"day": day}, seeds=1).rows[0]["steps"] == 2880


@pytest.mark.parametrize(
    "model", [pe.BatchStation(p=0.3), pe.Corridor([0.2, 0.3], 0.5, 9), Tandem(3)]
)
def test_a_spec_survives_json(model):
    env = model.make_env(obs_type="index", horizon=7)
    again = gym.make(gym.envs.registration.EnvSpec.from_json(env.spec.to_json()))
    assert again.unwrapped.station == model and again.reset(seed=1)[0] == env.reset(seed=1)[0]


def test_an_entry_of_p_that_is_too_long_is_refused():
    with pytest.raises(ValueError, match="entry in P"):
        gym.make("PlatoonCorridor-v0", p=[0.2] * 16, kappa=20).unwrapped.P[0]
