"""Moving a batch by a model's tables, by asking its rules, or by either for a horizon."""

from functools import cached_property
from typing import Any

import numpy as np

from platoon_env.core.problem import Problem
from platoon_env.core.reading.reader import Decided, ModelReader, Outcomes
from platoon_env.core.reading.tabulate import substitutes
from platoon_env.core.steps import accumulate, pick_each, step_each
from platoon_env.core.tables import TabularDynamics
from platoon_env.envs.checked_rules import AskedModel
from platoon_env.envs.vector.corridor import CorridorStepper
from platoon_env.envs.vector.stepper import Step, Stepper
from platoon_env.models.afterstates import afterstate_at, afterstate_rows
from platoon_env.models.kinds import has_corridor_rules
from platoon_env.models.space import StateSpace
from platoon_env.utils.types import Array, Bools, Floats, Ints


def stepper_for(problem: Problem, rules: Any) -> Stepper:
    """`rules` is what a single env of this problem steps by."""
    if isinstance(rules, AskedModel):
        stepper: Stepper = ReaderStepper(rules.reader)
    else:
        stepper = CorridorStepper(rules) if has_corridor_rules(rules) else TableStepper(problem)
    horizon = problem.criterion.horizon
    return stepper if horizon is None else HorizonStepper(stepper, problem.base_grid, horizon)


class TableStepper(Stepper):
    """Its batches are rows."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self.tables: TabularDynamics = problem.stationary.tables()

    def batch_of(self, states: Ints) -> Array:
        return self.tables.space.rows(states)

    def states_in(self, batch: Array) -> Ints:
        return self.tables.space.states(batch)

    def step(self, batch: Array, actions: Ints, draws: Floats) -> Step:
        return Step(*step_each(self.tables.steps(), batch, actions, draws))

    def arrive(self, entries: Ints | None, draws: Floats) -> Array:
        steps, rows = self.tables.steps(), np.full(len(draws), self.tables.start)
        if entries is not None:
            rows = afterstate_rows(self._problem.model, entries)
        return steps.target[pick_each(steps.cumulative, steps.first, rows, draws)].astype(np.int64)

    def masks(self, batch: Array, per_station: bool) -> Array:
        return self._masks.take(batch, axis=0, mode="clip")

    @cached_property
    def _masks(self) -> Array:
        is_allowed: Bools = self.tables.carried_out == np.arange(self.tables.n_actions)
        return is_allowed.view(np.int8)

    def is_terminal(self, batch: Array) -> Bools:
        return self.tables.terminal[batch]

    def measures(self, batch: Array, carried_out: Ints) -> dict[str, Floats]:
        return {name: one[batch, carried_out] for name, one in self._problem.measures.items()}


class ReaderStepper(Stepper):
    """Asks the model's rules at each step, and so works however many states there are."""

    def __init__(self, reader: ModelReader) -> None:
        self._reader = reader
        self._last: tuple[Ints, Decided, Ints] | None = None

    def _decided(self, states: Ints) -> tuple[Decided, Ints]:
        """What each action does, and which is carried out. Masks and steps ask about the same."""
        last = self._last
        if last is None or not np.array_equal(last[0], states):
            decided = self._reader.decide(states)
            carried_out = substitutes(decided.allowed, self._reader.model)
            last = self._last = states.copy(), decided, carried_out
        return last[1:]

    def _arrivals_after(
        self, states: Ints, decided: Decided, rows: Ints, actions: Ints
    ) -> Outcomes:
        def origin(i: int) -> str:
            return f"after {self._reader.pair(states[rows[i]], int(actions[i]))}"

        return self._reader.arrivals(decided.afterstates[rows, actions], origin)

    def step(self, batch: Array, actions: Ints, draws: Floats) -> Step:
        decided, substitute = self._decided(batch)
        carried_out = substitute[np.arange(len(batch)), actions].astype(np.int64)
        following, costs = batch.copy(), np.zeros(len(batch))
        live = np.flatnonzero(~decided.terminal)
        if len(live):
            arrivals = self._arrivals_after(batch, decided, live, carried_out[live])
            picked = _picked(arrivals, np.arange(len(live)), draws[live])
            following[live] = self._reader.grid.states_at(arrivals.places[picked])
            costs[live] = decided.cost[live, carried_out[live]]
            if arrivals.costs is not None:
                costs[live] += arrivals.costs[picked]
        return Step(following, costs, carried_out, self.is_terminal(following))

    def arrive(self, entries: Ints | None, draws: Floats) -> Array:
        reader = self._reader
        afterstates, which = reader.start(), np.zeros(len(draws), np.int64)
        if entries is not None:
            chosen = [afterstate_at(reader.model, one) for one in entries.tolist()]
            afterstates, which = reader.batch_of(chosen), np.arange(len(draws))
        arrivals = reader.arrivals(afterstates, lambda _: "the start")
        places = arrivals.places[_picked(arrivals, which, draws)]
        return np.ascontiguousarray(reader.grid.states_at(places))

    def masks(self, batch: Array, per_station: bool) -> Array:
        decided, _ = self._decided(batch)
        return np.array(decided.allowed | decided.terminal[:, None], np.int8, order="C")

    def is_terminal(self, batch: Array) -> Bools:
        return self._reader.ends(batch)

    def measures(self, batch: Array, carried_out: Ints) -> dict[str, Floats]:
        found, is_live = dict[str, Floats](), ~self.is_terminal(batch)
        for action in np.unique(carried_out[is_live]).tolist():
            members = is_live & (carried_out == action)
            for name, amounts in self._reader.measure(batch[members], action).items():
                found.setdefault(name, np.zeros(len(batch)))[members] = amounts
        return found


def _picked(arrivals: Outcomes, which: Ints, draws: Floats) -> Ints:
    first = np.append(0, np.cumsum(arrivals.counts)).astype(np.int32)
    return pick_each(accumulate(first, arrivals.probabilities), first, which, draws)


class HorizonStepper(Stepper):
    """Counts the slots as the last entry of the state, in place of any clock of the model's own."""

    def __init__(self, endless: Stepper, base_grid: StateSpace, horizon: int) -> None:
        self._endless, self._grid, self._horizon = endless, base_grid, horizon
        self._n_axes = len(base_grid.shape) - base_grid.has_slots  # that both have

    def _endless_batch(self, states: Ints) -> Array:
        without_slot = states[:, : len(self._grid.shape)].copy()
        without_slot[:, self._n_axes :] %= self._grid.stages
        return self._endless.batch_of(without_slot)

    def _in_slots(self, endless_batch: Array, slots: Ints) -> Ints:
        return np.column_stack([self._endless.states_in(endless_batch)[:, : self._n_axes], slots])

    def step(self, batch: Array, actions: Ints, draws: Floats) -> Step:
        step = self._endless.step(self._endless_batch(batch), actions, draws)
        slots = np.minimum(batch[:, -1] + 1, self._horizon)
        terminated = step.terminated | (slots == self._horizon)
        return step._replace(batch=self._in_slots(step.batch, slots), terminated=terminated)

    def arrive(self, entries: Ints | None, draws: Floats) -> Array:
        slots = np.zeros(len(draws), int) if entries is None else entries[:, 0]
        return self._in_slots(self._endless.arrive(entries, draws), slots)

    def masks(self, batch: Array, per_station: bool) -> Array:
        masks = self._endless.masks(self._endless_batch(batch), per_station)
        is_over = batch[:, -1] == self._horizon
        masks[is_over] = 0
        masks[is_over, 0] = not per_station  # only action 0 is left
        return masks

    def is_terminal(self, batch: Array) -> Bools:
        is_over: Bools = batch[:, -1] == self._horizon
        return self._endless.is_terminal(self._endless_batch(batch)) | is_over

    def measures(self, batch: Array, carried_out: Ints) -> dict[str, Floats]:
        return self._endless.measures(self._endless_batch(batch), carried_out)
