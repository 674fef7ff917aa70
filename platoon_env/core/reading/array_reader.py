"""The rules of a model with `vectorized = True`, which get an array for each entry of the state."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, TypeVar

import numpy as np

from platoon_env.core.reading.reader import (
    A_COST,
    BELOW_ZERO,
    LARGEST_COST,
    SUM_TOLERANCE,
    Afterstates,
    ComplaintError,
    Decided,
    ModelReader,
    Origin,
    Outcomes,
    listed,
    named,
    parts_of,
    wrong,
)
from platoon_env.models.space import StateSpace
from platoon_env.utils.indexing import by_column
from platoon_env.utils.types import Array, Bools, Floats, Ints

Answer = TypeVar("Answer")


class ArrayReader(ModelReader):
    """An afterstate is a tuple of ints as long as the model's start, or one int if that is."""

    states_at_once = 25_000

    def __init__(self, model: Any, grid: StateSpace) -> None:
        super().__init__(model, grid)
        start = model.start
        self._is_tuple = isinstance(start, tuple | list)
        entries = start if self._is_tuple else [start]
        if not entries or not all(isinstance(entry, int | np.integer) for entry in entries):
            raise self.mistake("as its start", wrong("it", "a tuple of ints", start))
        self._n_entries = len(entries)

    def batch_of(self, afterstates: Sequence[Any]) -> Array:
        return np.array(afterstates, np.int64).reshape(-1, self._n_entries)

    def _asked(
        self, ask: Callable[[Ints], Answer], batch: Ints, where: Callable[[int], str]
    ) -> Answer:
        """`ask(batch)`. If that fails, halve the batch until one entry is left to blame."""
        try:
            with np.errstate(all="ignore"):  # what is not allowed may hold anything
                return ask(batch)
        except Exception as error:  # the user's code may raise anything
            half = len(batch) // 2
            if half:
                self._asked(ask, batch[:half], where)
                self._asked(ask, batch[half:], lambda i: where(half + i))
            if "truth value of an array" in str(error):
                hint = "with vectorized = True an `if` is ambiguous: use np.where, & and |"
                raise self.mistake(where(0), ComplaintError(hint)) from error
            raise self.mistake(where(0), error) from error

    def _in_state(self, rule: str, states: Ints, action: int | None, i: int) -> str:
        state = tuple(states[i].tolist())
        return f"in {rule}, for {f'state {state}' if action is None else self.pair(state, action)}"

    def ends(self, states: Ints) -> Bools:
        where = partial(self._in_state, "is_terminal", states, None)
        return self._asked(self._is_terminal, states, where)

    def decide(self, states: Ints) -> Decided:
        terminal = self.ends(states)
        live: Any = ~terminal if terminal.any() else slice(None)
        asked, n_actions = states[live], self.grid.n_actions
        # Each action's answers are stored side by side, which is the quick way to write them.
        cost = np.full((n_actions, len(states)), math.inf)
        after = np.zeros((self._n_entries, n_actions, len(states)), np.int64)
        for action in range(n_actions if len(asked) else 0):
            where = partial(self._in_state, "decide", asked, action)
            cost[action, live], entries = self._asked(partial(self._decide, action), asked, where)
            for axis, entry in enumerate(entries):
                after[axis, action, live] = entry
        decided = Decided(terminal, (cost < math.inf).T, cost.T, after.T)
        return self.require_an_action(states, decided, "an infinite cost")

    def _is_terminal(self, states: Ints) -> Bools:
        answer = _array("the result", self.model.is_terminal(_columns(states)), len(states))
        return np.full(len(states), answer, bool)

    def _decide(self, action: int, states: Ints) -> tuple[Array, list[Array]]:
        decision = self.model.decide(_columns(states), action)
        if decision is None:
            return np.array(math.inf), []
        if not isinstance(decision, tuple | list) or len(decision) != 2:
            raise wrong("the result", "(cost, afterstate)", decision)
        cost = _array("the cost", decision[0], len(states))
        if not ((np.abs(cost) <= LARGEST_COST) | (cost == math.inf)).all():
            raise wrong("the cost", f"{A_COST}, or inf to forbid the action", cost.flat[0])
        if not self._is_tuple and isinstance(decision[1], tuple):
            raise ComplaintError("the afterstate is a tuple, so the model's start must be one too")
        entries = decision[1] if self._is_tuple else [decision[1]]
        if not isinstance(entries, tuple | list) or len(entries) != self._n_entries:
            allowed = f"a tuple of {self._n_entries} arrays of ints, as start has"
            raise wrong("the afterstate", allowed, entries)
        name = "each entry of the afterstate"
        return cost, [_array(name, entry, len(states), whole=True) for entry in entries]

    def arrivals(self, afterstates: Array, origin: Origin) -> Outcomes:
        def where(i: int) -> str:
            entries = tuple(afterstates[i].tolist())
            shown = entries if self._is_tuple else entries[0]
            return f"in arrivals, for afterstate {shown} ({origin(i)})"

        return self._asked(self._arrivals, afterstates, where)

    def _arrivals(self, afterstates: Ints) -> Outcomes:
        n, columns = len(afterstates), _columns(afterstates)
        outcomes = listed(self.model.arrivals(columns if self._is_tuple else columns[0]))
        probabilities = np.empty((len(outcomes), n))
        places = np.zeros(probabilities.shape, self.grid.strides.dtype)
        costs, terms = None, dict[tuple[int, int], Array]()
        for k, (probability, state, cost) in enumerate(map(parts_of, outcomes)):
            probabilities[k] = _array("a probability", probability, n)
            self._add_places(state, probabilities[k], places[k], terms)
            if cost is not None:
                costs = np.zeros(probabilities.shape) if costs is None else costs
                costs[k] = _array("an outcome's cost", cost, n)

        if not probabilities.min(initial=0) >= -BELOW_ZERO:
            raise wrong("a probability", "a number from 0 to 1", probabilities.min())
        totals = probabilities.sum(axis=0)
        errors = np.abs(totals - 1)
        if errors.max() > SUM_TOLERANCE:
            raise ComplaintError(f"the probabilities must sum to 1, got {totals[0]:.12g}")
        if errors.max() > 1e-15:
            probabilities /= np.where(errors > 1e-15, totals, 1.0)

        can_happen = probabilities > 0
        if costs is not None:
            costs = by_column(costs, can_happen)
            if not np.abs(costs).max() <= LARGEST_COST:
                raise wrong("an outcome's cost", A_COST, costs[np.abs(costs).argmax()])
        possible = by_column(places, can_happen), by_column(probabilities, can_happen)
        return Outcomes(can_happen.sum(axis=0), *possible, costs)

    def _add_places(
        self, state: Any, probability: Floats, places: Array, terms: dict[tuple[int, int], Array]
    ) -> None:
        """Outcomes often share an entry's array, so what it adds is kept in `terms`."""
        if not isinstance(state, tuple | list) or len(state) != len(self.grid.shape):
            raise wrong("a state", self.a_state(), state)
        for axis, (given, size) in enumerate(zip(state, self.grid.shape, strict=True)):
            term = terms.get((axis, id(given)))
            if term is None:
                entry = _array("each entry of a state", given, len(probability), whole=True)
                term = entry.astype(places.dtype, copy=False) * self.grid.strides[axis]
                if entry.min() >= 0 and entry.max() < size:
                    terms[axis, id(given)] = term
                elif (((entry < 0) | (entry >= size)) & (probability > 0)).any():
                    first = tuple(np.ravel(one)[0].item() for one in state)
                    raise wrong("a state", self.a_state(), first)
            places += term

    def number(self, decided: Decided, first: Sequence[Any]) -> Afterstates:
        """In C order, but stage by stage where the last entry is a clock."""
        allowed, more = decided.allowed.T, self.batch_of([*first, self.model.start])
        columns = [np.full(allowed.size + len(more), entry) for entry in more[-1]]
        for column, entries, last in zip(columns, decided.afterstates.T, more.T, strict=True):
            np.copyto(column[: allowed.size].reshape(allowed.shape), entries, where=allowed)
            column[allowed.size :] = last
        slowest_first = [columns[-1], *columns[:-1]] if self.grid.has_slots else columns
        numbers: Array = np.zeros(len(columns[0]), np.int64)
        count = 1
        for column in slowest_first:
            low = int(column.min())
            span = int(column.max()) - low + 1
            if count * span >= 2**62:  # make room, by closing up the numbers that are not used
                numbers, count = _ranks(numbers, count)
                column, span = _ranks(column - low, span)
                low = 0
            numbers *= span
            numbers += column - low if low else column
            count *= span
        numbers, count = _ranks(numbers, count)

        example = np.empty(count, np.int64)
        example[numbers] = np.arange(len(numbers))
        afterstates = np.array([column[example] for column in columns]).T
        by_action = numbers[: allowed.size].reshape(allowed.shape)
        after = np.stack(list(by_action), axis=1, dtype=np.int32)
        n_ends = int(decided.terminal.sum())
        after[decided.terminal] = count + np.arange(n_ends)[:, None]
        return Afterstates(after, np.arange(count + n_ends) < count, afterstates, int(numbers[-1]))

    def measure(self, states: Ints, action: int) -> dict[str, Floats]:
        def ask(batch: Ints) -> dict[str, Floats]:
            found = {}
            for name, amount in named(self.model.measures(_columns(batch), action)).items():
                label = f"the measure {name!r}"
                found[name] = np.full(len(batch), _array(label, amount, len(batch)), float)
                if not np.abs(found[name]).max() <= LARGEST_COST:
                    raise wrong(label, A_COST, found[name][0])
            return found

        return self._asked(ask, states, partial(self._in_state, "measures", states, action))


def _columns(batch: Ints) -> tuple[Ints, ...]:
    """A copy, since the rules may change their arrays in place."""
    return tuple(batch.T.copy())


def _array(name: str, value: Any, n: int, whole: bool = False) -> Array:
    """One number, or `n` of them."""
    array = np.asarray(value)
    if array.dtype.kind not in ("iub" if whole else "iubf"):
        raise wrong(name, "an array of ints" if whole else "an array of numbers", value)
    if array.shape not in ((), (n,)):
        raise wrong(f"the shape of {name}", f"({n},), with an entry for each state", array.shape)
    return array


def _ranks(keys: Ints, limit: int) -> tuple[Ints, int]:
    """Each key's rank among the different ones, and their count. Keys run from 0 below `limit`."""
    if limit > 8 * len(keys):
        different, ranks = np.unique(keys, return_inverse=True)
        return ranks, len(different)
    is_used = np.zeros(limit, bool)
    is_used[keys] = True
    if is_used.all():
        return keys, limit
    used, ranks = np.flatnonzero(is_used), np.empty(limit, np.int32)
    ranks[used] = np.arange(len(used))
    return ranks[keys].astype(np.int64), len(used)
