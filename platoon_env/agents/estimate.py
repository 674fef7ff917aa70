"""Estimate the rates, then solve. This agent knows the model's form, but none of its numbers."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from platoon_env.agents.task import Task, checkpoints
from platoon_env.mdp.problem import Problem
from platoon_env.solvers.optimum import optimum_of
from platoon_env.stations.base import BaseStation
from platoon_env.stations.queue import QueueRules
from platoon_env.stations.traits import QueueTraits
from platoon_env.utils.types import Ints


@dataclass(frozen=True)
class _Estimated(BaseStation):
    rules: QueueRules
    max_queue: int
    kappa: float = 0.0  # not used: the price of leaving alone is among the rules' fees

    def _check(self) -> None:
        pass

    def _make_rules(self, max_queue: int) -> QueueRules:
        return self.rules


def learn(task: Task) -> Ints:
    """Act on the current estimate, and solve again at each checkpoint.

    Fees start at 0 and seats at their most, so it tries each until a reward or a mask corrects it.
    It estimates each slot of a daily cycle apart, and takes a horizon's slots to be alike.
    """
    if not isinstance(task._problem.traits, QueueTraits):
        raise ValueError("this agent knows the form of a station only, and this model is not one")
    env: Any = task.make_env(max_episode_steps=-1)
    cyclic = len(task.shape) == 3 and task.criterion.horizon is None
    offers, slots = task.shape[1], task.shape[2] if cyclic else 1
    seats, fees = np.full(offers, env.action_space.n - 1), np.zeros(offers)
    trucks, passing = np.full((slots, 2), 0.5), np.full((slots, offers), 0.5)  # Jeffreys's prior

    def planned() -> Ints:
        rules = QueueRules(
            axes=("queue", "offer", "slot")[: 2 + cyclic],
            max_queue=task.shape[0] - 2,
            seats=seats,
            fees=fees,
            truck_chance=trucks[:, 1] / trucks.sum(axis=1),
            offer_chance=passing / passing.sum(axis=1, keepdims=True),
        )
        actions = optimum_of(Problem(_Estimated(rules, task.shape[0] - 2), task.criterion)).actions
        return actions.reshape(task.shape)

    policy, marks = np.full(task.shape, env.action_space.n - 1), set(checkpoints(task.steps))
    state, info = env.reset(seed=task.seed)
    for step in range(1, task.steps + 1):
        queue, offer = state[:2]
        most = int(np.flatnonzero(info["action_mask"])[-1])
        if most < queue:
            seats[offer] = most
        state, reward, terminated, _, info = env.step(policy[tuple(state)])
        sent = info["dispatched"]
        if sent:
            fees[offer] = (-reward - (queue - sent)) / sent
        slot = state[2] if cyclic else 0
        trucks[slot, state[0] - (queue - sent)] += 1
        passing[slot, state[1]] += 1
        if terminated:
            state, info = env.reset()
        if step in marks:
            policy = planned()
            task.report(policy)
    return policy
