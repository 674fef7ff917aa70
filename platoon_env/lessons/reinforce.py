"""Lesson 6's learners, for its pictures: REINFORCE, its baseline, and PPO's clipped passes.

A policy is a table `theta[queue, platoon]`, whose sigmoid is the probability of dispatching. The
pictures show many independent learners, which are stepped together for speed, so their tables are
stacked as `thetas[learner, queue, platoon]`. A learner sees only the episodes that it plays.
"""

from typing import NamedTuple

import numpy as np

import platoon_env as pe
from platoon_env.utils.types import Floats, Ints

GAME = pe.Station(p=0.6, q=0.4, kappa=10, max_queue=8)  # lesson 1's game, with a smaller table
HORIZON = 30
CLIP = 0.2


class Batch(NamedTuple):
    """Some episodes of each learner. Every field is by `[learner, episode, slot]`."""

    place: Ints  # where in the flattened `thetas` the learner looked up its state
    action: Ints
    cost: Floats


class Player:
    """Plays batches of episodes, each from an empty station."""

    def __init__(self, learners: int, episodes: int, seed: int) -> None:
        self._envs = GAME.make_vec(learners * episodes)
        self._learner = np.repeat(np.arange(learners), episodes)
        self._shape = learners, episodes, HORIZON
        self._rng = np.random.default_rng(seed)

    def play(self, thetas: Floats) -> Batch:
        """A new batch, in which each learner follows its own table."""
        dispatching = sigmoid(thetas).ravel()
        states, _ = self._envs.reset(seed=int(self._rng.integers(2**62)))
        places, actions, costs = [], [], []
        for _ in range(HORIZON):
            place = np.ravel_multi_index((self._learner, *states.T), thetas.shape)
            action = (self._rng.random(len(place)) < dispatching[place]).astype(np.int64)
            states, rewards, *_ = self._envs.step(action)
            places.append(place)
            actions.append(action)
            costs.append(-rewards)
        by_slot = (places, actions, costs)
        return Batch(*(np.stack(field, axis=-1).reshape(self._shape) for field in by_slot))


def sigmoid(theta: Floats) -> Floats:
    """1 / (1 + exp(-theta)), in a form that cannot overflow."""
    return np.asarray((1 + np.tanh(theta / 2)) / 2)


def as_table(theta: Floats) -> Floats:
    """The probabilities of holding and of dispatching, along a new last axis."""
    return np.stack([1 - sigmoid(theta), sigmoid(theta)], axis=-1)


def sums_from_each_slot(costs: Floats) -> Floats:
    """For each slot along the last axis, its own cost and all the later ones."""
    return costs[..., ::-1].cumsum(axis=-1)[..., ::-1]


def still_to_pay(batch: Batch) -> Floats:
    """Each decision's weight in plain REINFORCE."""
    return sums_from_each_slot(batch.cost)


def advantages(batch: Batch) -> Floats:
    """What was still to pay, less the mean of that in the learner's other episodes."""
    to_pay = still_to_pay(batch)
    episodes = to_pay.shape[1]
    baseline: Floats = (to_pay.sum(axis=1, keepdims=True) - to_pay) / (episodes - 1)
    return to_pay - baseline


def sampled_gradients(thetas: Floats, batch: Batch, weights: Floats) -> Floats:
    """Each decision's score times its weight, added up by state and averaged over the episodes."""
    score = batch.action - sigmoid(thetas).ravel()[batch.place]
    totals = np.bincount(batch.place.ravel(), (score * weights).ravel(), thetas.size)
    episodes: int = weights.shape[1]
    return totals.reshape(thetas.shape) / episodes


def clipped_weights(ratio: Floats, advantage: Floats) -> Floats:
    """PPO's weights. The advantages are costs, so a negative one asks for a higher ratio."""
    far_enough = np.where(advantage < 0, ratio > 1 + CLIP, ratio < 1 - CLIP)
    return np.where(far_enough, 0.0, ratio * advantage)


def after_passes(thetas: Floats, batch: Batch, passes: int, step_size: float, clip: bool) -> Floats:
    """The tables after several steps on one batch, which `thetas` played."""
    taken = 2 * batch.place + batch.action
    advantage = advantages(batch)
    at_first = as_table(thetas).ravel()[taken]
    for _ in range(passes):
        ratio = as_table(thetas).ravel()[taken] / at_first
        weights = clipped_weights(ratio, advantage) if clip else ratio * advantage
        thetas = thetas - step_size * sampled_gradients(thetas, batch, weights)
    return thetas
