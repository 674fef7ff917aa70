"""The corridor's rules and envs."""

import copy
import pickle
import warnings
from collections import Counter

import corridor_oracle as oracle
import gymnasium as gym
import numpy as np
import pytest
from corridor_oracle import PAIR, SMALL, THREE, WIDE
from gymnasium.utils.env_checker import check_env, data_equivalence
from support import OBS_TYPES, close

import platoon_env as pe

ID = "PlatoonCorridor-v0"
ACTION_TYPES = ["discrete", "per-station"]
LONGEST = pe.Corridor(np.linspace(0.1, 0.6, 16), 0.5, np.arange(16, 0, -1), seats=2)


@pytest.mark.parametrize("obs_type", OBS_TYPES)
@pytest.mark.parametrize("horizon", [None, 30])
def test_one_station_is_the_papers_draw_for_draw(obs_type, horizon):
    arguments = {"obs_type": obs_type, "initial_queue": [0, 4], "horizon": horizon}
    ours = pe.Corridor([0.45], 0.65, 20, max_queue=5).make_env(**arguments)
    papers = pe.Station(max_queue=5).make_env(**arguments)
    assert data_equivalence(ours.reset(seed=3), papers.reset(seed=3), exact=True)
    for step, action in enumerate(np.random.default_rng(0).random(600) < 0.2):
        assert data_equivalence(ours.step(int(action)), papers.step(int(action)), exact=True)
        if step % 30 == 29:
            assert data_equivalence(ours.reset(), papers.reset(), exact=True)


@pytest.mark.parametrize("corridor", [*SMALL, pe.Corridor(), LONGEST])
def test_each_step_follows_the_five_steps_and_no_truck_is_lost(corridor):
    env, n, rng = corridor.make_env(), len(corridor.p), np.random.default_rng(1)
    state, info = env.reset(seed=0)
    assert state[:n].max() <= 1 and not state[n + 1 :].any()
    came, gone = state[:n].copy(), np.zeros(n, int)
    for _ in range(300):
        action = int(rng.integers(2**n) & rng.integers(2**n))
        cost, left, onward, sent = oracle.decide(corridor, state, action)
        assert (
            info["action_mask"][action] == env.unwrapped.action_masks()[action] == (sent == action)
        )
        state, reward, terminated, _, info = env.step(action)
        assert (reward, info["cost"], info["dispatched"], terminated) == (-cost, cost, sent, False)
        assert set((state[:n] - left).tolist()) <= {0, 1}
        assert state[n] in (0, corridor.seats) and state[n + 1 :].tolist() == onward[:-1]
        came += state[:n] - left
        gone += info["dispatched"] >> np.arange(n) & 1
    assert (came - gone == state[:n]).all() and gone.min() > 0


def test_the_arrivals_have_their_law_whatever_is_done():
    def arrivals(action):
        envs = THREE.make_vec(20_000, initial_queue=[0, min(action, 1)])
        before = envs.reset(seed=0)[0]
        after, _, _, _, infos = envs.step(np.full(20_000, action))
        sent = infos["dispatched"][:, None] >> np.arange(3) & 1
        return np.column_stack([after[:, :3] - before[:, :3] + sent, after[:, 3]])

    assert np.array_equal(arrivals(0), arrivals(5))
    counts = Counter(map(tuple, arrivals(0).tolist()))
    law = oracle.arrive(THREE, [0, 0, 0], [0, 0, 0])
    chi_squared = sum((counts[s[:4]] - 20_000 * p) ** 2 / (20_000 * p) for s, p in law.items())
    assert chi_squared < 37.7  # the 99.9% point, for 15 degrees of freedom


@pytest.mark.parametrize("corridor", SMALL)
@pytest.mark.slow
def test_its_arrays_and_scalar_rules_are_the_five_steps(corridor, with_tables):
    transitions, costs, initial = oracle.dense(corridor)
    ours = corridor.to_arrays()
    assert ours.transitions.toarray() == close(transitions.reshape(-1, len(initial)))
    assert (ours.costs == costs).all() and ours.initial == close(initial)
    for chance, following, reward, ended in corridor.make_env().unwrapped.P[29][1]:
        assert (chance, -reward, ended) == (
            close(transitions[29, 1, following]),
            costs[29, 1],
            False,
        )

    class Same(pe.Corridor):
        def decide(self, state, action):
            return super().decide(state, action)

    scalar = Same(**{name: getattr(corridor, name) for name in corridor.__dataclass_fields__})
    theirs = scalar.to_arrays()
    assert (theirs.masks == ours.masks).all() and theirs.initial == close(initial)
    assert (theirs.costs == costs)[ours.masks].all()
    assert pe.solve(scalar).cost == close(pe.solve(corridor).cost)


@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
@pytest.mark.parametrize(
    "arguments",
    [
        {"initial_queue": [0, 6], "render_mode": "ansi"},
        {"obs_type": "index", "initial_state": "any"},
        {
            "obs_type": "features",
            "action_type": "per-station",
            "horizon": 5,
            "initial_slot": [0, 3],
        },
        {"p": [0.3] * 16, "kappa": 9, "action_type": "per-station", "render_mode": "ansi"},
        {"p": [0.3] * 7, "kappa": 9, "seats": 3, "lead": 2, "max_queue": 1},
    ],
)
def test_the_vector_env_is_sync_mode(arguments, mode):
    ours = gym.make_vec(ID, 3, max_episode_steps=7, autoreset_mode=mode, **arguments)
    sync = gym.make_vec(ID, 3, "sync", {"autoreset_mode": mode}, max_episode_steps=7, **arguments)
    assert (ours.observation_space, ours.action_space) == (
        sync.observation_space,
        sync.action_space,
    )
    assert data_equivalence(ours.reset(seed=5), sync.reset(seed=5), exact=True)
    sync.action_space.seed(0)
    for _ in range(30):
        actions = sync.action_space.sample()
        assert data_equivalence(ours.step(actions), sync.step(actions), exact=True)
        assert data_equivalence(ours.call("action_masks"), sync.call("action_masks"))
        assert ours.render_mode is None or ours.render() == sync.render()


def test_the_two_action_types_are_the_same_env():
    numbered, bits = (WIDE.make_env(action_type=kind) for kind in ACTION_TYPES)
    state, _ = numbered.reset(seed=2)
    _, info = bits.reset(seed=2)
    for step in range(100):
        can = [[queue <= WIDE.max_queue, queue > 0] for queue in state[:2]]
        assert bits.unwrapped.action_masks().tolist() == [*can[0], *can[1]]
        choices = bits.action_space.sample(mask=info["action_mask"])
        action = int(choices[0] + 2 * choices[1])
        state, reward, *_ = numbered.step(action)
        same, same_reward, _, _, info = bits.step([choices, choices * 1.0, action][step % 3])
        assert (same == state).all() and (same_reward, info["dispatched"]) == (reward, action)


@pytest.mark.parametrize("action_type", ACTION_TYPES)
@pytest.mark.parametrize("obs_type", OBS_TYPES)
def test_the_checkers_have_nothing_to_say(obs_type, action_type):
    from stable_baselines3.common.env_checker import check_env as sb3_check_env

    env = gym.make(ID, obs_type=obs_type, action_type=action_type)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        check_env(env.unwrapped, skip_render_check=obs_type != "state")
        sb3_check_env(env)


def test_p_needs_no_tables():
    outcomes = pe.Corridor([0.3] * 7, 0.5, 9).make_env(horizon=1).unwrapped.P[0][0]
    assert sum(chance for chance, *_ in outcomes) == close(1) and all(one[3] for one in outcomes)


def test_copies_go_on_alike():
    env = LONGEST.make_env(action_type="per-station", obs_type="features")
    env.reset(seed=0)
    env.step(np.ones(16))
    clones = [copy.deepcopy(env), pickle.loads(pickle.dumps(env))]
    for _ in range(5):
        step = env.step(np.zeros(16))
        assert all(data_equivalence(clone.step(np.zeros(16)), step) for clone in clones)


def test_starts():
    env = gym.make(ID, initial_queue=[2, [3, 4], 0, 6])
    seen = np.array([env.reset(seed=seed)[0] for seed in range(60)])
    assert seen[:, :4].min(axis=0).tolist() == [2, 3, 0, 6]
    assert seen[:, :4].max(axis=0).tolist() == [3, 5, 1, 7]
    state = [7, 0, 1, 2, 0, 1, 0, 1]
    assert env.reset(options={"state": state})[0].tolist() == state
    assert env.reset(options={"queue": 5})[0][:4].min() >= 5


def test_frames_show_a_platoon_going_down_the_road():
    text, pixels = (gym.make(ID, render_mode=mode) for mode in ("ansi", "rgb_array"))
    places = []
    for env in (text, pixels):
        env.reset(seed=4, options={"state": [2, 0, 0, 0, 0, 0, 0, 0]})
    for action in (1, 0, 0):
        for env in (text, pixels):
            env.step(action)
        places.append(text.render().splitlines()[2].rindex(">"))
        if action:
            assert "[_][T]>" in text.render() and "left alone" in text.render()
            is_orange = (pixels.render()[40:110] == [0xFF, 0x7F, 0x45]).all(axis=2)
            assert set(np.nonzero(is_orange)[1] // 200) == {1}  # level with station 1
    assert np.diff(places).tolist() == [15, 15]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"p": 0.3}, "p must be a list"),
        ({"p": []}, "p must be a list"),
        ({"p": [0.1] * 17, "kappa": 1}, "1 to 16 stations, got 17"),
        ({"p": [0.2, 1], "kappa": 1}, r"p\[1\] must be a number strictly between 0 and 1, got 1"),
        ({"p": [0.2, 0.3]}, "kappa must be one number, or a list of 2.*the default"),
        ({"kappa": [1, 2, -3, 4]}, r"kappa\[2\]"),
        ({"kappa": "20"}, "kappa must be"),
        ({"q": [0.5]}, "q must be"),
        ({"seats": 0}, "seats must be an integer from 1"),
        ({"lead": 2}, "lead .* from 0 to 1, got 2"),
        ({"max_queue": None}, "max_queue must be"),
        ({"action_type": "per_station"}, "action_type .* Did you mean 'per-station'"),
        ({"initial_queue": 7}, "initial_queue must be an integer from 0 to 6"),
        ({"initial_queue": [1, 2, 3]}, "initial_queue .* each of 4 stations"),
        ({"p": [0.2, 0.3], "kappa": 1, "initial_queue": [1, 2]}, "could be a range or a queue"),
        ({"initial_state": [1, 2]}, "initial_state must be"),
        ({"p": [0.1] * 16, "kappa": 1, "obs_type": "index"}, "cannot number 18,446,744"),
    ],
)
def test_bad_arguments_are_named(arguments, words):
    with pytest.raises((TypeError, ValueError), match=words):
        gym.make(ID, **arguments)


@pytest.mark.parametrize("action", [[1, 0, 1], [0, 2], [0.5, 1], [np.nan, 0], "ab", 4, None])
def test_a_bad_action_changes_nothing(action):
    env, envs = (
        PAIR.make_env(action_type="per-station"),
        PAIR.make_vec(1, action_type="per-station"),
    )
    env.reset(seed=0)
    envs.reset(seed=0)
    with pytest.raises((TypeError, ValueError), match="action must be"):
        env.step(action)
    with pytest.raises((TypeError, ValueError), match="actions"):
        envs.step(np.array([action]))
    assert (env.step([1, 1])[0] == envs.step([[1, 1]])[0][0]).all()
