"""Posterior sampling for reinforcement learning (Strens, 2000; Osband, Russo and Van Roy, 2013).

Draw a model that could have given the counts so far, act as is best in it for a while, and repeat.
It knows nothing of a model's form. `agents/psrl.py` is the same idea, with dense tables.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from platoon_env.agents.counts import END, REAL, Counts
from platoon_env.agents.q_table import check_table_fits
from platoon_env.agents.recipes import PSRLRecipe
from platoon_env.agents.task import Task
from platoon_env.agents.unseen import UNKNOWN, copy_nearest
from platoon_env.utils.types import Floats, Ints

_SWEEPS = 50  # of value iteration for a drawn model, which starts from the last one's values
_FINAL_SWEEPS = 1000  # for a policy that is reported or returned,
_FINAL_WORK = 300_000_000  # or fewer where the sweeps times the pairs would pass this
_TOLERANCE = 1e-4
_HOPE_AMONG_COSTS = 0.2  # of a step's usual cost. More finds a far reward sooner, at more regret
# These stand in for a discount of 1, on total cost.
_DISCOUNT_OF_DRAWS = 0.99
_FINAL_DISCOUNT = 1 - 1e-9


class Guess(NamedTuple):
    """A model of the states seen so far. What is left of a pair's probability leads `elsewhere`."""

    rewards: Floats  # [pair]
    probabilities: Any  # [pair, state], sparse
    rest: Floats  # [pair]
    elsewhere: Callable[[Floats], Any]  # that place's value for each pair, from the states' values


def learn(task: Task) -> Ints:
    """Train for a task, with the default recipe."""
    return learn_with(task, PSRLRecipe(), lambda policy, step: task.report(policy), lambda _: None)


def learn_with(
    task: Task,
    recipe: PSRLRecipe,
    report: Callable[[Ints, int], None],
    progress: Callable[[int], None],
) -> Ints:
    check_table_fits(math.prod(task.shape), task.n_actions, "PSRL")
    limit = recipe.episode_steps if task.track == "resets" else -1
    env = task.make_env(obs_type="index", max_episode_steps=limit)
    rng = np.random.default_rng(np.random.SeedSequence(task.seed, spawn_key=(0,)))
    counts, discount, marks = Counts(), task.criterion.discount or 1.0, set(task._checkpoints())
    if task.criterion.name == "total":  # where a loop of hoped-for rewards would have no bound
        discount = _DISCOUNT_OF_DRAWS
    values: Floats = np.zeros(1)
    plan, next_draw = [], 0

    index, info = env.reset(seed=task.seed)
    state = counts.number_of(index, info["action_mask"])
    for step in range(1, task.steps + 1):
        if step >= next_draw:
            counts.update()
            guess = _drawn(counts, recipe.prior, rng)
            values, best = _solved(counts, guess, discount, values, _SWEEPS)
            plan = best.tolist()
            # A draw takes time in proportion to the pairs, so a large model gets fewer.
            next_draw = step + max(20, math.isqrt(step), len(counts.actions) // 20)
            progress(step - 1)

        pair = plan[state] if state < len(plan) else int(rng.choice(counts.pairs_of(state)))
        index, reward, terminated, truncated, info = env.step(counts.action_of(pair))
        state = END if terminated else counts.number_of(index, info["action_mask"])
        counts.add(pair, float(reward), state)
        if terminated or truncated:
            index, info = env.reset()
            state = counts.number_of(index, info["action_mask"])

        if step in marks:  # the last step is one
            counts.update()
            policy = _best_policy(counts, task, values)
            report(policy, step)
    return policy


def _drawn(counts: Counts, prior: float, rng: np.random.Generator) -> Guess:
    """Each pair's probabilities are a draw from a Dirichlet distribution.

    Beside what it was seen to do, a pair has one made-up outcome, with the weight `prior`. That
    pays a hoped-for reward, and leads to a nearby state, chosen afresh for each draw. The usual
    prior, over all states, would promise a jump from any long queue to an empty station.
    """
    weights = counts.transitions.copy()
    weights.data = rng.standard_gamma(weights.data)
    made_up = rng.standard_gamma(prior, len(counts.actions)) + np.finfo(float).tiny
    probabilities, rest = _as_probabilities(weights, made_up)

    rewards = counts.mean_rewards()
    hope = _hope(counts, rng)
    places = counts.nearby(rng)
    mean_rewards = (1 - rest) * rewards + rest * hope
    return Guess(mean_rewards, probabilities, rest, lambda values: values[places])


def _hope(counts: Counts, rng: np.random.Generator) -> float:
    """The reward of a made-up outcome, in one drawn model.

    Nothing bounds the rewards that it has not seen. So it hopes for the best so far, or for no cost
    where all are costs, plus a Pareto draw that is now and then very large. In such a model the
    best policy goes wherever it knows least, however far that is.
    """
    best = counts.mean_rewards().max()  # at least 0, which is END's
    usual_size = np.abs(counts.reward_sums).sum() / counts.tries.sum()
    scale = max(best, _HOPE_AMONG_COSTS * usual_size) or 1.0
    return float(best + scale * rng.pareto(1.0))


def _best_policy(counts: Counts, task: Task, values: Floats) -> Ints:
    """The best policy if the counts are right, and an action that was never tried is the worst.

    A state in which no two actions were compared copies the nearest one that left no such doubt.
    """
    is_tried = counts.tries > 0
    probabilities, rest = _as_probabilities(counts.transitions, (~is_tried).astype(float))
    rewards = counts.mean_rewards()
    rewards[~is_tried] = rewards.min()
    guess = Guess(rewards, probabilities, rest, lambda values: values[REAL].min())
    sweeps = min(_FINAL_SWEEPS, _FINAL_WORK // len(rewards))
    sweeps = max(sweeps, _SWEEPS, 2 * (task.criterion.horizon or 0))
    discount = task.criterion.discount or 1.0
    if task.criterion.name == "total":
        # A free loop keeps any value that it starts with, and ties with the way out. So the values
        # rise from below, from those of the costs alone, and a sooner reward is a little better.
        costs_alone, discount = guess._replace(rewards=np.minimum(rewards, 0)), _FINAL_DISCOUNT
        values, _ = _solved(counts, costs_alone, discount, np.zeros(1), sweeps)
    _, best = _solved(counts, guess, discount, values, sweeps, is_tried)

    n_tried, n_allowed = np.bincount(counts.states, is_tried), np.bincount(counts.states)
    learned = np.flatnonzero(n_tried >= np.minimum(n_allowed, 2))[REAL]
    actions = np.full(task.shape, UNKNOWN)
    actions.flat[counts.indices[learned]] = counts.actions[best[learned]]
    return copy_nearest(actions)


def _as_probabilities(weights: Any, made_up: Floats) -> tuple[Any, Floats]:
    made_up[END] = 0
    totals = weights.sum(axis=1) + made_up
    probabilities = weights.copy()
    probabilities.data /= np.repeat(totals, np.diff(weights.indptr))
    return probabilities, made_up / totals


def _solved(
    counts: Counts,
    guess: Guess,
    discount: float,
    values: Floats,
    sweeps: int,
    may_choose: Any = True,
) -> tuple[Floats, Ints]:
    """Value iteration from earlier values. It returns the new ones, and each state's best pair."""
    usual = values[REAL].mean() if len(values) > 1 else 0.0
    values = np.pad(values, (0, len(counts.indices) - len(values)), constant_values=usual)
    for _ in range(sweeps):
        next_values = guess.probabilities @ values + guess.rest * guess.elsewhere(values)
        q = guess.rewards + discount * next_values
        change = np.maximum.reduceat(q, counts.first_pair) - values
        values = values + 0.8 * change  # a full step could go round a daily cycle for ever
        if np.ptp(change[REAL]) <= _TOLERANCE * abs(change[REAL].mean()):
            break
    return values, counts.best_pairs(np.where(may_choose, q, -np.inf))
