"""Estimate the rates, then solve. This agent knows the model's form, but none of its numbers."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from platoon_env.agents.task import Task
from platoon_env.core.problem import Problem
from platoon_env.exact.solve.optimum import optimum_of
from platoon_env.models.corridor import Corridor, choices_of
from platoon_env.models.kinds import is_station
from platoon_env.models.model import Model, only_if
from platoon_env.models.rush_hour import RushHourStation
from platoon_env.utils.types import Floats, Ints

_PRIOR = 0.5  # Jeffreys's: every outcome starts with this count


def learn(task: Task) -> Ints:
    """Act on the current estimate, and solve again at each checkpoint."""
    if not (task._is_corridor or is_station(task._problem.model)):
        raise ValueError(
            "this agent knows the form of a station or a corridor, and this is neither"
        )
    estimates = _CorridorEstimates(task) if task._is_corridor else _StationEstimates(task)
    env: Any = task.make_env(max_episode_steps=-1)
    policy, marks = np.full(task.shape, task.n_actions - 1), set(task._checkpoints())
    state, info = env.reset(seed=task.seed)
    for step in range(1, task.steps + 1):
        mask = info["action_mask"]
        following, reward, terminated, _, info = env.step(policy[tuple(state)])
        estimates.add(state, mask, info["dispatched"], -reward, following)
        state = following
        if terminated:
            state, info = env.reset()
        if step in marks:
            problem = Problem(estimates.model(), task.criterion)
            policy = problem.space.on_grid(optimum_of(problem).actions)
            task.report(policy)
    return policy


class _StationEstimates:
    """Fees start at 0 and seats at their most, so it tries each until a reward or mask corrects it.

    It estimates each slot of a daily cycle apart, and takes a horizon's slots to be alike.
    """

    def __init__(self, task: Task) -> None:
        self.cyclic = len(task.shape) == 3 and task.criterion.horizon is None
        self.max_queue = task.shape[0] - 2
        offers, slots = task.shape[1], task.shape[2] if self.cyclic else 1
        self.seats, self.fees = np.full(offers, task.n_actions - 1), np.zeros(offers)
        self.trucks, self.passing = np.full((slots, 2), _PRIOR), np.full((slots, offers), _PRIOR)

    def add(self, state: Ints, mask: Any, sent: int, cost: float, following: Ints) -> None:
        queue, offer = state[:2]
        most = int(np.flatnonzero(mask)[-1])
        if most < queue:
            self.seats[offer] = most
        if sent:
            self.fees[offer] = (cost - (queue - sent)) / sent
        slot = following[2] if self.cyclic else 0
        self.trucks[slot, following[0] - (queue - sent)] += 1
        self.passing[slot, following[1]] += 1

    def model(self) -> Model:
        p = self.trucks[:, 1] / self.trucks.sum(axis=1)
        offers = self.passing / self.passing.sum(axis=1, keepdims=True)
        if self.cyclic:
            kappa = max(self.fees[0] - self.fees[1], 0.0)
            return RushHourStation(p.tolist(), offers[:, 1].tolist(), kappa, 1, self.max_queue)
        return _EstimatedStation(self.max_queue, self.seats, self.fees, p[0], offers[0])


@dataclass(frozen=True, eq=False)
class _EstimatedStation(Model):
    """A batch station with any seats and fees. Each array is by offer, from "no platoon"."""

    max_queue: int
    seats: Ints
    fees: Floats
    p: float
    offer_probabilities: Floats

    start, vectorized = 0, True

    @property
    def axes(self) -> dict[str, int]:
        return {"queue": self.max_queue + 2, "offer": len(self.seats)}

    @property
    def actions(self) -> Sequence[Any]:
        return range(self.seats.max() + 1)

    def decide(self, state: Any, action: int) -> tuple[Any, Any] | None:
        queue, offer = state
        waiting = queue - action
        is_allowed = (action <= self.seats[offer]) & (waiting >= 0) & (waiting <= self.max_queue)
        return only_if(is_allowed, waiting + self.fees[offer] * action, waiting)

    def arrivals(self, waiting: Any) -> list[tuple[Any, ...]]:
        return [
            (of_trucks * of_offer, (waiting + trucks, offer))
            for trucks, of_trucks in enumerate([1 - self.p, self.p])
            for offer, of_offer in enumerate(self.offer_probabilities)
        ]


class _CorridorEstimates:
    """A slot's cost is one sum over the stations, so their prices come from least squares.

    A price that was never paid is taken as 0, and so gets tried.
    """

    def __init__(self, task: Task) -> None:
        self.n = n = task.n_actions.bit_length() - 1
        self.max_queue, self.seats = task.shape[0] - 2, task.shape[n] - 1
        self.lead = self.seats
        self.slots, self.trucks, self.platoons = 0, np.zeros(n), 0
        self.paid: dict[tuple[bool, ...], float] = {}  # by which stations sent a truck alone

    def add(self, state: Ints, mask: Any, action: int, cost: float, following: Ints) -> None:
        """A state is `n` queues and then `n` counts of seats. An action has a bit a station."""
        n = self.n
        sent = choices_of(action, n)
        waiting, alone = state[:n] - sent, (sent == 1) & (state[n : 2 * n] == 0)
        self.slots += 1
        self.trucks += following[:n] - waiting
        self.platoons += int(following[n] > 0)
        self.paid[tuple(alone.tolist())] = cost - waiting.sum()
        if alone[:-1].any():  # the next station then sees the seats behind that truck
            self.lead = int(following[n + 1 + alone.argmax()])

    def model(self) -> Model:
        prices = np.linalg.lstsq(np.array(list(self.paid), float), list(self.paid.values()), None)
        return Corridor(
            p=((self.trucks + _PRIOR) / (self.slots + 2 * _PRIOR)).tolist(),
            q=(self.platoons + _PRIOR) / (self.slots + 2 * _PRIOR),
            kappa=np.maximum(prices[0], 0).tolist(),
            seats=self.seats,
            lead=self.lead,
            max_queue=self.max_queue,
        )
