"""How a corridor's envs move. It reads only the stations' own small tables, so any size works."""

import numpy as np

from platoon_env.core.space import State
from platoon_env.core.steps import pick_each
from platoon_env.envs.actions import actions_of, choices_of
from platoon_env.envs.steppers import Outcome, Step, Stepper
from platoon_env.stations.corridor.dynamics import StationRules
from platoon_env.utils.compiling import compiled
from platoon_env.utils.types import Array, Bools, Floats, Ints


class CorridorStepper(Stepper):
    def __init__(self, rules: StationRules) -> None:
        super().__init__()
        self._rules, self.start_draws = rules, rules.n + 1
        self._cumulative = rules.cumulative_chances()
        self._first = np.array([0, len(self._cumulative)], np.int32)

    def _decide(self, states: Ints, actions: Ints) -> tuple[Ints, Floats, Ints]:
        rules = self._rules
        tables = rules.cost, rules.sent, rules.left, rules.seats_onward
        return _decide(*tables, rules.n_queues, np.ascontiguousarray(states), actions)

    def _arrive(self, quiet: Ints, draws: Floats) -> Ints:
        outcomes = pick_each(self._cumulative, self._first, np.zeros(len(draws), np.int64), draws)
        _add_arrivals(quiet, outcomes, self._rules.n_seats - 1)
        return quiet

    def step(self, batch: Array, actions: Ints, draws: Floats) -> Step:
        quiet, costs, carried_out = self._decide(batch, actions)
        return Step(self._arrive(quiet, draws), costs, carried_out, self.is_terminal(batch))

    def step_one(self, state: State, action: int, draw: float) -> Outcome:
        step = self.step(np.array([state]), np.array([action]), np.array([draw]))
        following = tuple(step.batch[0].tolist())
        return Outcome(following, float(step.costs[0]), int(step.carried_out[0]), False)

    def arrive(self, afterstates: Ints | None, draws: Floats) -> Array:
        n = self._rules.n
        quiet = np.zeros((len(draws), 2 * n), np.int64)
        if afterstates is not None:
            quiet[:, :n], quiet[:, n + 1 :] = afterstates[:, 0::2], afterstates[:, 1::2]
        return self._arrive(quiet, draws)

    def outcomes(self, state: State, action: int) -> tuple[list[float], list[Outcome]]:
        (quiet,), (cost,), (carried_out,) = self._decide(np.array([state]), np.array([action]))
        states = self._rules.after_each_outcome(quiet).tolist()
        outcomes = [Outcome(tuple(one), float(cost), int(carried_out), False) for one in states]
        return self._rules.chances().tolist(), outcomes

    def masks(self, batch: Array, per_station: bool) -> Array:
        queues = batch[:, : self._rules.n]
        cannot, must = queues == 0, queues == self._rules.n_queues - 1
        if per_station:
            return np.asarray(2 - 2 * cannot.view(np.int8) - must.view(np.int8), np.int8)
        is_fixed, chosen = (
            actions_of(one).astype(np.uint16)[:, None] for one in (cannot | must, must)
        )
        allowed: Bools = np.arange(2**self._rules.n, dtype=np.uint16) & is_fixed == chosen
        return allowed.view(np.int8)

    def is_terminal(self, batch: Array) -> Bools:
        return np.zeros(len(batch), bool)

    def measures(self, batch: Array, carried_out: Ints) -> dict[str, Floats]:
        rules = self._rules
        entries = np.arange(rules.n), rules.rows(batch), choices_of(carried_out, rules.n)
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
