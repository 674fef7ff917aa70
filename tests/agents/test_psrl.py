"""Posterior sampling: what it counts, what it draws, and what it learns."""

import json

import gymnasium as gym
import numpy as np
import pytest
from support import close

import platoon_env as pe
from platoon_env.agents import psrl
from platoon_env.agents.counts import Counts
from platoon_env.agents.recipes import PSRLRecipe
from platoon_env.policies.wrappers.unwrap import problem_of

pytestmark = pytest.mark.slow

SMALL = pe.Station(p=0.5, q=0.5, kappa=10, max_queue=8)


def two_states():
    """From the first, action 0 stays twice and moves on six times. Action 2 was never tried."""
    counts = Counts()
    first, second = counts.number_of(7, np.array([1, 0, 1])), counts.number_of(3, np.array([0, 1]))
    for following in [first] * 2 + [second] * 6:
        counts.add(counts.pairs_of(first)[0], -4.0, following)
    counts.add(counts.pairs_of(second)[0], -1.0, second)
    counts.update()
    return counts


def test_the_counts():
    counts = two_states()
    assert counts.indices[1:].tolist() == [7, 3] and counts.actions[1:].tolist() == [0, 2, 1]
    assert counts.transitions.toarray()[1:, 1:].tolist() == [[2, 6], [0, 0], [0, 1]]
    assert counts.mean_rewards()[1:].tolist() == [-4, 0, -1]


def test_a_drawn_model_follows_the_dirichlet_law():
    counts, rng = two_states(), np.random.default_rng(0)
    guesses = [psrl._drawn(counts, 2.0, rng) for _ in range(1000)]
    moves_on = np.array([guess.probabilities[1, 2] for guess in guesses])  # Beta(6, 4)
    assert moves_on.mean() == pytest.approx(0.6, abs=0.015)
    assert moves_on.var() == pytest.approx(24 / 1100, rel=0.15)
    assert guesses[0].probabilities.sum(axis=1) + guesses[0].rest == close(np.ones(4))
    assert guesses[0].rest[2] == 1  # untried, and so hoped well of
    hopes = np.array([guess.rewards[2] for guess in guesses]) / (0.2 * 33 / 10)  # of the mean cost
    assert [np.mean(hopes > size) for size in (0, 1, 9)] == pytest.approx([1, 0.5, 0.1], abs=0.04)
    places = np.array([guess.elsewhere(np.arange(3)) for guess in guesses])
    assert (set(places[:, 1]), set(places[:, 3])) == ({1, 2}, {2})


@pytest.mark.parametrize(
    ("model", "criterion"),
    [
        (SMALL, {}),
        (SMALL, {"discount": 0.9}),
        (SMALL, {"horizon": 6}),
        (pe.RushHourStation(p=[0.2, 0.7], q=[0.6, 0.3], repeat=1, max_queue=6), {}),
        (pe.Corridor(p=[0.2, 0.3], q=0.5, kappa=[8, 6], max_queue=2), {}),
        (gym.make("FrozenLake-v1"), {"discount": 0.95}),  # no reward until the goal is found
    ],
)
def test_it_learns_from_few_samples(model, criterion):
    run = pe.train("psrl", model, steps=15_000, **criterion)
    assert pe.evaluate(run, model, **criterion).gap == close(run.curve.gaps[-1])
    assert run.curve.gaps[-1] < 0.05


@pytest.mark.parametrize("seed", range(4))
def test_a_small_reward_at_hand_does_not_end_its_search(seed):
    """A row of six states, with 0.1 for pushing at its left end, and 10 at its right."""
    transitions, costs = np.zeros((6, 2, 6)), np.zeros((6, 2))
    for state in range(6):
        transitions[state, 0, max(state - 1, 0)] = transitions[state, 1, min(state + 1, 5)] = 1
    costs[0, 0], costs[5, 1] = -0.1, -10
    assert pe.train("psrl", pe.MDP(transitions, costs), steps=2000, seed=seed).policy.all()


def test_queues_that_it_never_saw_are_no_trap():
    station = pe.Station(p=0.25, q=0.65, kappa=400)  # the best policy never leaves alone
    grade = pe.evaluate(pe.train("psrl", station, steps=10_000), station)
    assert grade.trap is None and grade.gap < 0.01


def test_reports_do_not_steer_it(monkeypatch):
    def learned():
        task = pe.Task(problem_of(SMALL), 500, 1, "online", print)
        return psrl.learn_with(task, PSRLRecipe(), lambda *_: None, lambda _: None)

    often = learned()
    monkeypatch.setattr(pe.Task, "_checkpoints", lambda task: [task.steps])
    assert (learned() == often).all()


@pytest.mark.parametrize("steps", [1, 2, 50])
def test_any_budget_gives_a_policy(steps):
    run = pe.train("psrl", SMALL, steps=steps)
    assert run.steps == run.curve.steps[-1] == steps and run.policy.shape == SMALL.shape


def test_the_command_saves_a_run(platoon):
    found = json.loads(platoon("train", "psrl", "--steps", "2000", "--out", "out", "--json")[1])
    run = pe.load_run("out/psrl.json")
    assert found["results"]["psrl"]["gap"] == close(run.curve.gaps[-1])
    assert (
        run.policy == pe.train_many("psrl", pe.Station(), seeds=[0], steps=2000)[0].policy
    ).all()


def test_a_model_too_large_to_tabulate_is_refused():
    with pytest.raises(ValueError, match="PSRL's table"):
        pe.train("psrl", pe.Corridor(p=[0.2] * 6, kappa=10, max_queue=4))
