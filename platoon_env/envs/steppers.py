"""How envs move: by a model's tables, by asking its rules, or by either of those for a horizon.

All of them turn the same uniform draws into the same states. A step makes one draw.
"""

import itertools
from abc import ABC, abstractmethod
from bisect import bisect_right
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from platoon_env.core.asking_again import ask_again
from platoon_env.core.problem import Problem
from platoon_env.core.rules import Decided, Outcomes, Rules
from platoon_env.core.space import State, StateSpace
from platoon_env.core.starts import Start
from platoon_env.core.steps import accumulate, pick_each, step_each
from platoon_env.core.tables import Tables
from platoon_env.core.tabulate import substitutes
from platoon_env.utils.types import Array, Bools, Floats, Ints

_MOST_REMEMBERED = 500_000  # outcomes


class Step(NamedTuple):
    """What a step gives each of a batch."""

    batch: Array
    costs: Floats
    carried_out: Ints
    terminated: Bools


class Outcome(NamedTuple):
    """What a step may give one env."""

    state: State
    cost: float
    carried_out: int
    terminated: bool


class Stepper(ABC):
    """A *batch* holds states in whatever form suits the stepper: by default as `[i, axis]`."""

    start_draws = 2  # made by every reset, so that later arrivals do not depend on the start

    def __init__(self) -> None:
        self._laws: dict[tuple[State, int], tuple[list[float], list[Outcome]]] = {}
        self._remembered = 0

    def batch_of(self, states: Ints) -> Array:
        return states

    def states_in(self, batch: Array) -> Ints:
        return batch

    @abstractmethod
    def step(self, batch: Array, actions: Ints, draws: Floats) -> Step: ...

    @abstractmethod
    def arrive(self, afterstates: Ints | None, draws: Floats) -> Array:
        """A batch, from the entries of some afterstates, or by default from the model's start."""

    @abstractmethod
    def outcomes(self, state: State, action: int) -> tuple[list[float], list[Outcome]]:
        """All that may follow an action, and the chance of each."""

    @abstractmethod
    def masks(self, batch: Array, per_station: bool) -> Array:
        """As an env's info has them: see `actions.py`."""

    @abstractmethod
    def is_terminal(self, batch: Array) -> Bools: ...

    @abstractmethod
    def measures(self, batch: Array, carried_out: Ints) -> dict[str, Floats]: ...

    def begin(self, start: Start, draws: Floats) -> Array:
        """A batch of first states, from the draws `[i, start_draws]`."""
        if start.states is not None:
            return self.batch_of(start.states[(draws[:, -1] * len(start.states)).astype(int)])
        return self.arrive(start.afterstates(draws) if start.ranges else None, draws[:, -1].copy())

    def step_one(self, state: State, action: int, draw: float) -> Outcome:
        """`step` for a single env, where Python's own types are far quicker than arrays."""
        law = self._laws.get((state, action))
        if law is None:
            if self._remembered > _MOST_REMEMBERED:
                self._laws, self._remembered = {}, 0
            chances, outcomes = self.outcomes(state, action)
            law = self._laws[state, action] = list(itertools.accumulate(chances[:-1])), outcomes
            self._remembered += len(outcomes)
        cumulative, outcomes = law
        return outcomes[bisect_right(cumulative, draw)]


class TableStepper(Stepper):
    """Its batches are state numbers."""

    def __init__(self, problem: Problem) -> None:
        super().__init__()
        self._problem = problem
        self.tables: Tables = problem.own.tables()

    def batch_of(self, states: Ints) -> Array:
        return self.tables.space.numbers(states)

    def states_in(self, batch: Array) -> Ints:
        return self.tables.space.states(batch)

    def step(self, batch: Array, actions: Ints, draws: Floats) -> Step:
        return Step(*step_each(self.tables.steps(), batch, actions, draws))

    def afterstate_numbers(self, afterstates: Ints | None, n: int) -> Ints:
        if afterstates is None:
            return np.full(n, self.tables.start)
        return afterstates[:, 0] * self.tables.width + afterstates[:, 1]

    def arrive(self, afterstates: Ints | None, draws: Floats) -> Array:
        steps, laws = self.tables.steps(), self.afterstate_numbers(afterstates, len(draws))
        return steps.target[pick_each(steps.cumulative, steps.first, laws, draws)].astype(np.int64)

    def outcomes(self, state: State, action: int) -> tuple[list[float], list[Outcome]]:
        tables, arrivals = self.tables, self.tables.arrivals
        pair = tables.space.number(state), action
        span = slice(*arrivals.indptr[tables.after[pair] :][:2])
        following = arrivals.indices[span]
        costs = np.full(len(following), tables.cost[pair])
        if tables.drawn is not None:
            costs = tables.drawn.of_decision[pair] + tables.drawn.of_outcome[span]
        states, ends = tables.space.states(following), tables.terminal[following]
        return arrivals.data[span].tolist(), listed(states, costs, tables.carried_out[pair], ends)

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


def listed(states: Ints, costs: Floats, carried_out: Any, ends: Bools) -> list[Outcome]:
    return [
        Outcome(tuple(state), cost, int(carried_out), is_terminal)
        for state, cost, is_terminal in zip(
            states.tolist(), costs.tolist(), ends.tolist(), strict=True
        )
    ]


class RuleStepper(Stepper):
    """Asks the model's rules at each step, and so works however many states there are."""

    def __init__(self, rules: Rules) -> None:
        super().__init__()
        self._rules = rules
        self._last: tuple[Ints, Decided, Ints] | None = None
        first = self.arrive(None, np.linspace(0, 1, 16, endpoint=False))
        ask_again(rules, first, rules.start(), lambda _: "the start")

    def _decided(self, states: Ints) -> tuple[Decided, Ints]:
        """What each action does, and which is carried out. Masks and steps ask about the same."""
        last = self._last
        if last is None or not np.array_equal(last[0], states):
            decided = self._rules.decide(states)
            last = self._last = states.copy(), decided, substitutes(decided.allowed)
        return last[1:]

    def _laws_after(self, states: Ints, decided: Decided, rows: Ints, actions: Ints) -> Outcomes:
        def origin(i: int) -> str:
            return f"after {self._rules.pair(tuple(states[rows[i]].tolist()), int(actions[i]))}"

        return self._rules.arrivals(decided.afterstates[rows, actions], origin)

    def step(self, batch: Array, actions: Ints, draws: Floats) -> Step:
        decided, substitute = self._decided(batch)
        carried_out = substitute[np.arange(len(batch)), actions].astype(np.int64)
        following, costs = batch.copy(), np.zeros(len(batch))
        live = np.flatnonzero(~decided.terminal)
        if len(live):
            laws = self._laws_after(batch, decided, live, carried_out[live])
            picked = _picked(laws, np.arange(len(live)), draws[live])
            following[live] = self._rules.grid.states_at(laws.places[picked])
            costs[live] = decided.cost[live, carried_out[live]]
            if laws.costs is not None:
                costs[live] += laws.costs[picked]
        return Step(following, costs, carried_out, self.is_terminal(following))

    def arrive(self, afterstates: Ints | None, draws: Floats) -> Array:
        law = self._rules.arrivals(self._rules.start(), lambda _: "the start")
        picked = _picked(law, np.zeros(len(draws), np.int64), draws)
        return np.ascontiguousarray(self._rules.grid.states_at(law.places[picked]))

    def outcomes(self, state: State, action: int) -> tuple[list[float], list[Outcome]]:
        batch = np.array([state])
        decided, substitute = self._decided(batch)
        if decided.terminal[0]:
            return [1.0], [Outcome(state, 0.0, action, True)]
        carried_out = substitute[:, action]
        law = self._laws_after(batch, decided, np.zeros(1, int), carried_out)
        costs = np.full(len(law.chances), decided.cost[0, carried_out[0]])
        costs += 0.0 if law.costs is None else law.costs
        states = self._rules.grid.states_at(law.places)
        return law.chances.tolist(), listed(states, costs, carried_out[0], self._rules.ends(states))

    def masks(self, batch: Array, per_station: bool) -> Array:
        decided, _ = self._decided(batch)
        return np.array(decided.allowed | decided.terminal[:, None], np.int8, order="C")

    def is_terminal(self, batch: Array) -> Bools:
        return self._rules.ends(batch)

    def measures(self, batch: Array, carried_out: Ints) -> dict[str, Floats]:
        found, is_live = dict[str, Floats](), ~self.is_terminal(batch)
        for action in np.unique(carried_out[is_live]).tolist():
            members = is_live & (carried_out == action)
            for name, amounts in self._rules.measure(batch[members], action).items():
                found.setdefault(name, np.zeros(len(batch)))[members] = amounts
        return found


def _picked(laws: Outcomes, which: Ints, draws: Floats) -> Ints:
    first = np.append(0, np.cumsum(laws.counts)).astype(np.int32)
    return pick_each(accumulate(first, laws.chances), first, which, draws)


class HorizonStepper(Stepper):
    """Counts the slots as the last entry of the state, in place of any clock of the model's own."""

    def __init__(self, own: Stepper, own_grid: StateSpace, horizon: int) -> None:
        super().__init__()
        self._own, self._grid, self._horizon = own, own_grid, horizon
        self._n_axes = len(own_grid.shape) - own_grid.has_slots  # that both have
        self.start_draws = own.start_draws

    def _own_batch(self, states: Ints) -> Array:
        own = states[:, : len(self._grid.shape)].copy()
        own[:, self._n_axes :] %= self._grid.layers
        return self._own.batch_of(own)

    def _own_state(self, state: State) -> State:
        return (*state[:-1], state[-1] % self._grid.layers) if self._grid.has_slots else state[:-1]

    def _in_slots(self, own_batch: Array, slots: Ints) -> Ints:
        return np.column_stack([self._own.states_in(own_batch)[:, : self._n_axes], slots])

    def _in_next_slot(self, outcome: Outcome, state: State) -> Outcome:
        slot = state[-1] + 1
        following = (*outcome.state[: self._n_axes], slot)
        terminated = outcome.terminated or slot == self._horizon
        return Outcome(following, outcome.cost, outcome.carried_out, terminated)

    def step(self, batch: Array, actions: Ints, draws: Floats) -> Step:
        step = self._own.step(self._own_batch(batch), actions, draws)
        slots = np.minimum(batch[:, -1] + 1, self._horizon)
        terminated = step.terminated | (slots == self._horizon)
        return step._replace(batch=self._in_slots(step.batch, slots), terminated=terminated)

    def step_one(self, state: State, action: int, draw: float) -> Outcome:
        if state[-1] == self._horizon:
            return Outcome(state, 0.0, 0, True)
        return self._in_next_slot(self._own.step_one(self._own_state(state), action, draw), state)

    def outcomes(self, state: State, action: int) -> tuple[list[float], list[Outcome]]:
        if state[-1] == self._horizon:
            return [1.0], [Outcome(state, 0.0, 0, True)]
        chances, outcomes = self._own.outcomes(self._own_state(state), action)
        return chances, [self._in_next_slot(outcome, state) for outcome in outcomes]

    def arrive(self, afterstates: Ints | None, draws: Floats) -> Array:
        return self._in_slots(self._own.arrive(afterstates, draws), np.zeros(len(draws), int))

    def begin(self, start: Start, draws: Floats) -> Array:
        if start.states is not None or not start.ranges:
            return super().begin(start, draws)
        # The first draw picks the slot, and what is left of it serves as before.
        rest, picks = np.modf(draws[:, 0] * len(start.slots))
        slots = start.slots.start + picks.astype(np.int64)
        afterstates = start.afterstates(np.column_stack([rest, draws[:, 1:]]))
        if self._grid.has_slots:
            afterstates[:, 0] = slots % self._grid.layers
        return self._in_slots(self._own.arrive(afterstates, draws[:, -1].copy()), slots)

    def masks(self, batch: Array, per_station: bool) -> Array:
        masks = self._own.masks(self._own_batch(batch), per_station)
        is_over = batch[:, -1] == self._horizon
        masks[is_over] = 0
        masks[is_over, 0] = not per_station  # only action 0 is left
        return masks

    def is_terminal(self, batch: Array) -> Bools:
        is_over: Bools = batch[:, -1] == self._horizon
        return self._own.is_terminal(self._own_batch(batch)) | is_over

    def measures(self, batch: Array, carried_out: Ints) -> dict[str, Floats]:
        return self._own.measures(self._own_batch(batch), carried_out)
