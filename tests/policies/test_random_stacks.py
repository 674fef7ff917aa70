"""Random models, wrappers and forms of policy: grades, estimates and rollouts agree."""

import gymnasium as gym
import numpy as np
import pytest
import torch
from gymnasium import wrappers
from models import Tandem, small_mdp

import platoon_env as pe

pytestmark = pytest.mark.slow

DISCOUNT, EPISODES, LENGTH = 0.8, 100, 40  # what comes after that weighs 1e-4
MODELS = [
    lambda: pe.Station(0.6, 0.3, 4, max_queue=5).make_env(obs_type="index"),
    lambda: pe.BatchStation(max_queue=3).make_env(obs_type="index"),
    lambda: Tandem().make_env(obs_type="index"),
    lambda: pe.MDP(**small_mdp(7)).make_env(),
    lambda: gym.make("FrozenLake-v1", reward_schedule=(9, -5, -1)),
]


class Trigger(gym.Wrapper):
    """Does `what` in some of the states, if in any."""

    def __init__(self, env, what, rng):
        super().__init__(env)
        self.what = what
        self.where = rng.random(99) < rng.choice([0, 0.15, 0.5])

    def reset(self, **arguments):
        self.seen, info = self.env.reset(**arguments)
        return self.seen, info

    def step(self, action):
        does = self.what if self.where[self.seen] else None
        self.seen, reward, ended, cut, info = self.env.step(0 if does == "override" else action)
        return self.seen, reward + (does == "bonus"), ended, cut, info


@pe.trust
class Costs(gym.Wrapper):
    """Puts the true cost where no reward wrapper changes it."""

    def step(self, action):
        *result, info = self.env.step(action)
        return *result, info | {"true cost": -result[1]}


def relabelled(env, rng, noise=0.0):
    labels = rng.integers(env.observation_space.n, size=env.observation_space.n)
    return wrappers.TransformObservation(
        env, lambda seen: 0 if rng.random() < noise else int(labels[seen]), None
    )


WRAPPERS = [
    lambda env, rng: Trigger(env, "override", rng),
    lambda env, rng: wrappers.RecordEpisodeStatistics(env, stats_key=str(rng.random())),
    lambda env, rng: Trigger(env, "bonus", rng),
    lambda env, rng: wrappers.StickyAction(env, rng.choice([0, 0.5])),
    lambda env, rng: wrappers.DelayObservation(env, int(rng.integers(2))),
    lambda env, rng: wrappers.TransformAction(env, lambda action: action // 2, None),
    lambda env, rng: wrappers.ClipReward(env, -1, 0),
    lambda env, rng: wrappers.TimeLimit(env, LENGTH),
    lambda env, rng: relabelled(env, rng),
    lambda env, rng: relabelled(env, rng, noise=0.4),
]


def random_policy(env, rng):
    """A policy in some form, whether to grade it greedily, and how it acts on an observation."""
    n_states, n_actions = env.observation_space.n, env.action_space.n
    chances = rng.dirichlet(np.full(n_actions, 0.5), n_states)
    table = chances.argmax(axis=1)
    network = torch.nn.Embedding.from_pretrained(torch.tensor(chances))
    calls = iter(range(10**9))

    def greedy(seen):
        return table[seen]

    def drawn(seen):
        return min(chances[seen].cumsum().searchsorted(rng.random()), n_actions - 1)

    def periodic(seen):
        return table[seen] if next(calls) % 3 else 0

    forms = [
        (table, True, greedy),
        (chances, True, drawn),
        (greedy, True, greedy),
        (lambda seen: chances[seen], True, drawn),
        (network, True, greedy),
        (network, False, drawn),
        (drawn, True, drawn),
        (periodic, True, periodic),
    ]
    return forms[rng.integers(len(forms))]


def rollouts(env, act):
    totals = np.zeros(EPISODES)
    for episode in range(EPISODES):
        seen, _ = env.reset(seed=episode)
        for slot in range(LENGTH):
            seen, _, terminated, truncated, info = env.step(int(act(seen)))
            totals[episode] += DISCOUNT**slot * info["true cost"]
            if terminated or truncated:
                break
    return totals


def contradicts(totals, cost, leeway=0.0):
    error = totals.std(ddof=1) / len(totals) ** 0.5
    return abs(totals.mean() - cost) > 4.5 * error + 0.02 + leeway


@pytest.mark.parametrize("model", range(len(MODELS)))
def test_no_grade_is_contradicted(model):
    graded = caught = bounded = 0
    for seed in range(14):
        rng = np.random.default_rng([model, seed])
        env = Costs(MODELS[model]())
        for choice in rng.integers(len(WRAPPERS), size=rng.integers(4)):
            env = WRAPPERS[choice](env, rng)
        policy, deterministic, act = random_policy(env, rng)
        options = {"discount": DISCOUNT, "deterministic": deterministic, "masked": False}
        totals = rollouts(env, act)
        found = pe.estimate(policy, env, steps=600, runs=10, **options)
        spread = found.interval[1] - found.excess_cost
        assert not contradicts(totals, found.cost, 2 * spread), (seed, env, found)
        try:
            grade = pe.evaluate(policy, env, **options)
        except ValueError as error:
            assert isinstance(error, pe.NotExactError) or "could mean either" in str(error)
            caught += 1
        else:
            assert not contradicts(totals, grade.cost), (seed, env, grade.graded)
            assert abs(found.cost - grade.cost) <= 2 * spread + 1e-3, (seed, env, found)
            graded += 1
        bounded += spread < np.inf
    assert graded >= 2 and caught >= 2 and bounded >= 4


def test_the_rollouts_would_notice_a_wrong_grade():
    env = Costs(MODELS[0]())
    table = pe.solve(env.unwrapped, discount=DISCOUNT).policy.ravel()
    cost = pe.evaluate(table, env, discount=DISCOUNT).cost
    assert not contradicts(rollouts(env, table.__getitem__), cost)
    assert contradicts(rollouts(wrappers.StickyAction(env, 0.5), table.__getitem__), cost)
