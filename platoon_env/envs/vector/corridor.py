"""Moving a batch of corridors. It reads only the stations' small tables, so any size works."""

import numpy as np

from platoon_env.core.corridor.dynamics import StationTables
from platoon_env.core.steps import pick_each
from platoon_env.envs.spaces import corridor_masks
from platoon_env.envs.vector.stepper import Step, Stepper
from platoon_env.models.corridor import Corridor, choices_of
from platoon_env.utils.compiling import compiled
from platoon_env.utils.types import Array, Bools, Floats, Ints


class CorridorStepper(Stepper):
    def __init__(self, corridor: Corridor) -> None:
        self._corridor, self._rules = corridor, StationTables.of(corridor)
        self._cumulative = self._rules.cumulative_probabilities()
        self._first = np.array([0, len(self._cumulative)], np.int32)

    def _arrive(self, quiet: Ints, draws: Floats) -> Ints:
        outcomes = pick_each(self._cumulative, self._first, np.zeros(len(draws), np.int64), draws)
        _add_arrivals(quiet, outcomes, self._corridor.seats)
        return quiet

    def step(self, batch: Array, actions: Ints, draws: Floats) -> Step:
        rules = self._rules
        tables = rules.cost, rules.sent, rules.left, rules.seats_onward, rules.n_queues
        quiet, costs, carried_out = _decide(*tables, np.ascontiguousarray(batch), actions)
        return Step(self._arrive(quiet, draws), costs, carried_out, self.is_terminal(batch))

    def arrive(self, entries: Ints | None, draws: Floats) -> Array:
        n = self._rules.n
        quiet = np.zeros((len(draws), 2 * n), np.int64)
        if entries is not None:
            quiet[:, :n], quiet[:, n + 1 :] = entries[:, 1::2], entries[:, 2::2]
        return self._arrive(quiet, draws)

    def masks(self, batch: Array, per_station: bool) -> Array:
        return corridor_masks(self._corridor, batch, per_station)

    def is_terminal(self, batch: Array) -> Bools:
        return np.zeros(len(batch), bool)

    def measures(self, batch: Array, carried_out: Ints) -> dict[str, Floats]:
        rules, n = self._rules, self._rules.n
        rows = batch[:, n:] * rules.n_queues + batch[:, :n]
        entries = np.arange(n), rows, choices_of(carried_out, n)
        return {name: one[entries].sum(axis=1) for name, one in rules.measures().items()}


@compiled
def _decide(
    cost: Floats,
    sent: Ints,
    left: Ints,
    seats_onward: Ints,
    n_queues: int,
    states: Ints,
    actions: Ints,
) -> tuple[Ints, Floats, Ints]:
    """The next states if nothing arrives, the costs, and the actions that are carried out."""
    n = len(cost)
    quiet, costs, carried_out = np.zeros_like(states), np.zeros(len(states)), np.zeros_like(actions)
    for i in range(len(states)):
        for station in range(n):
            row = states[i, n + station] * n_queues + states[i, station]
            choice = actions[i] >> station & 1
            costs[i] += cost[station, row, choice]
            carried_out[i] += sent[station, row, choice] << station
            quiet[i, station] = left[station, row, choice]
            if station < n - 1:
                quiet[i, n + station + 1] = seats_onward[station, row, choice]
    return quiet, costs, carried_out


@compiled
def _add_arrivals(states: Ints, outcomes: Ints, seats: int) -> None:
    n = states.shape[1] // 2
    for i in range(len(states)):
        for station in range(n):
            states[i, station] += outcomes[i] >> (n - station) & 1
        states[i, n] = (outcomes[i] & 1) * seats
