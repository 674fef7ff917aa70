"""Asking a model's own `decide` and `arrivals` about batches, and naming any mistake in them.

There is a class for rules that take one state at a time, and one for rules that take arrays.
"""

import math
import numbers
import operator
import reprlib
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from platoon_env.models.space import State, StateSpace
from platoon_env.utils import checks
from platoon_env.utils.types import Array, Bools, Floats, Ints

LARGEST_COST = 1e100  # so that sums over the longest waits stay finite
SUM_TOLERANCE = 1e-9  # how far from 1 the sum of a distribution may be; it is then scaled to 1
BELOW_ZERO = 1e-15  # a probability such as 1 - 0.9 - 0.1 counts as 0
A_COST = f"a finite number, at most {LARGEST_COST:g} in size"
AN_OUTCOME = "(probability, state), or (probability, state, cost)"

Origin = Callable[[int], str]  # what leads to the i-th of some afterstates, in words


class Decided(NamedTuple):
    """What each action does in some states. In a terminal state none is allowed."""

    terminal: Bools  # [i]
    allowed: Bools  # [i, action]
    cost: Floats  # [i, action], where it is allowed
    afterstates: Array  # [i, action], where it is allowed; for rules on arrays, with one more axis


class Outcomes(NamedTuple):
    """All that can follow some afterstates: `counts[i]` outcomes of each, one after another."""

    counts: Ints
    places: Array  # of the next states in the grid: see `StateSpace.strides`
    probabilities: Floats
    costs: Floats | None


class Afterstates(NamedTuple):
    """The different afterstates of a `Decided`, with one more for each terminal state."""

    after: Ints  # [i, action], where it is allowed and in terminal states
    is_real: Bools  # [number]: false for those of terminal states
    afterstates: Array  # the real ones, in the order of their numbers
    start: int


class ComplaintError(TypeError):
    """Our own objection to an answer, as opposed to an error that the user's code raised."""


def wrong(name: str, allowed: str, value: Any) -> ComplaintError:
    return ComplaintError(checks.complaint(name, allowed, value))


class ModelReader(ABC):
    """The rules of `model`, whose states are those of `grid`."""

    states_at_once: int

    def __init__(self, model: Any, grid: StateSpace) -> None:
        if not hasattr(type(model), "start") and not hasattr(model, "start"):
            name = type(model).__name__
            raise TypeError(f"{name} needs the attribute start: the afterstate that it begins from")
        self.model, self.grid = model, grid

    def start(self) -> Array:
        """A batch with just the model's start."""
        return self.batch_of([self.model.start])

    @abstractmethod
    def batch_of(self, afterstates: Sequence[Any]) -> Array:
        """Some afterstates, in the form that `arrivals` takes."""

    @abstractmethod
    def ends(self, states: Ints) -> Bools:
        """Whether each state is terminal."""

    @abstractmethod
    def decide(self, states: Ints) -> Decided: ...

    @abstractmethod
    def arrivals(self, afterstates: Array, origin: Origin) -> Outcomes: ...

    @abstractmethod
    def number(self, decided: Decided, first: Sequence[Any]) -> Afterstates:
        """The `first` afterstates get numbers too, even if no decision leads to them."""

    @abstractmethod
    def measure(self, states: Ints, action: int) -> dict[str, Floats]:
        """The model's `measures`, for states in which the action is allowed."""

    def mistake(self, where: str, error: Exception) -> ValueError:
        reason = error if isinstance(error, ComplaintError) else f"{type(error).__name__}: {error}"
        return ValueError(f"{type(self.model).__name__} has a mistake {where}: {reason}")

    def pair(self, state: Any, action: int) -> str:
        return (
            f"state {tuple(map(int, state))} and action {action} ({self.model.actions[action]!r})"
        )

    def a_state(self) -> str:
        axes = zip(self.grid.axes, self.grid.shape, strict=True)
        ranges = ", ".join(f"{name} from 0 to {size - 1}" for name, size in axes)
        return f"a tuple of ints within axes ({ranges})"

    def require_an_action(self, states: Ints, decided: Decided, how: str) -> Decided:
        stuck = ~(decided.allowed.any(axis=1) | decided.terminal)
        if stuck.any():
            reason = ComplaintError(f"it returns {how} for every action, so none is allowed")
            raise self.mistake(f"in decide, for state {tuple(states[stuck][0].tolist())}", reason)
        return decided


def parts_of(outcome: Any) -> tuple[Any, Any, Any]:
    """An outcome's probability, state and cost, which may be None."""
    if not isinstance(outcome, tuple | list) or len(outcome) not in (2, 3):
        raise wrong("each outcome", AN_OUTCOME, outcome)
    return outcome[0], outcome[1], outcome[2] if len(outcome) == 3 else None


def listed(outcomes: Any) -> list[Any]:
    if isinstance(outcomes, Mapping) or not hasattr(outcomes, "__iter__"):
        raise wrong("the result", "a list of (probability, state)", outcomes)
    return list(outcomes)


def named(measures: Any) -> Mapping[str, Any]:
    if not (isinstance(measures, Mapping) and all(isinstance(name, str) for name in measures)):
        raise wrong("the result", "a dict from names to numbers", measures)
    return measures


class ScalarReader(ModelReader):
    """A state is a tuple of ints, and an afterstate is anything hashable."""

    states_at_once = 1024

    def start(self) -> Array:
        try:
            _require_hashable(self.model.start)
        except ComplaintError as error:
            raise self.mistake("as its start", error) from None
        return super().start()

    def batch_of(self, afterstates: Sequence[Any]) -> Array:
        return np.fromiter(afterstates, object, len(afterstates))

    def ends(self, states: Ints) -> Bools:
        terminal = []
        for state in map(tuple, states.tolist()):
            try:
                terminal.append(bool(self.model.is_terminal(state)))
            except Exception as error:  # the user's code may raise anything
                raise self.mistake(f"in is_terminal, for state {state}", error) from error
        return np.array(terminal, bool)

    def decide(self, states: Ints) -> Decided:
        actions, terminal = range(self.grid.n_actions), self.ends(states)
        costs, afterstates = [], []
        for state, is_terminal in zip(map(tuple, states.tolist()), terminal.tolist(), strict=True):
            for action in actions:
                cost, afterstate = (math.inf, None) if is_terminal else self._ask(state, action)
                costs.append(cost)
                afterstates.append(afterstate)
        shape = len(states), len(actions)
        table = np.array(costs, float).reshape(shape)
        after = np.fromiter(afterstates, object, len(afterstates)).reshape(shape)
        decided = Decided(terminal, table < math.inf, table, after)
        return self.require_an_action(states, decided, "None")

    def _ask(self, state: State, action: int) -> tuple[float, Any]:
        try:
            decision = self.model.decide(state, action)
            if decision is None:
                return math.inf, None
            if not isinstance(decision, tuple | list) or len(decision) != 2:
                raise wrong("the result", "(cost, afterstate), or None", decision)
            cost, afterstate = decision
            if not _is_cost(cost):
                raise wrong("the cost", f"{A_COST} (to forbid an action, return None)", cost)
            _require_hashable(afterstate)
        except Exception as error:
            raise self.mistake(f"in decide, for {self.pair(state, action)}", error) from error
        return cost, afterstate

    def arrivals(self, afterstates: Array, origin: Origin) -> Outcomes:
        counts, places, probabilities, costs = [], [], [], []
        axes = list(zip(self.grid.shape, self.grid.strides.tolist(), strict=True))
        for i, afterstate in enumerate(afterstates):
            distribution = []
            try:
                for outcome in listed(self.model.arrivals(afterstate)):
                    probability, state, cost = parts_of(outcome)
                    if not _is_probability(probability):
                        raise wrong("a probability", "a number from 0 to 1", probability)
                    if probability > 0:  # what cannot happen may lie outside the axes
                        if cost is not None and not _is_cost(cost):
                            raise wrong("an outcome's cost", A_COST, cost)
                        places.append(self._place(state, axes))
                        costs.append(cost or 0.0)
                        distribution.append(float(probability))
                total = math.fsum(distribution)
                if abs(total - 1) > SUM_TOLERANCE:
                    raise ComplaintError(f"the probabilities must sum to 1, got {total:.12g}")
            except Exception as error:
                where = f"in arrivals, for afterstate {reprlib.repr(afterstate)} ({origin(i)})"
                raise self.mistake(where, error) from error
            counts.append(len(distribution))
            probabilities += [probability / total for probability in distribution]
        return Outcomes(
            np.array(counts, np.int64),
            np.array(places, self.grid.strides.dtype),
            np.array(probabilities, float),
            np.array(costs, float) if any(costs) else None,
        )

    def _place(self, state: Any, axes: list[tuple[int, int]]) -> int:
        place = 0
        try:
            for entry, (size, stride) in zip(state, axes, strict=True):
                if not 0 <= entry < size:
                    raise ValueError
                place += stride * (int(entry) if type(entry) is np.bool_ else operator.index(entry))
        except (TypeError, ValueError):
            raise wrong("a state", self.a_state(), state) from None
        return place

    def number(self, decided: Decided, first: Sequence[Any]) -> Afterstates:
        """In the order in which they first appear."""
        found = {afterstate: number for number, afterstate in enumerate(first)}
        after, ends = [], []
        rows = decided.terminal.tolist(), decided.allowed.tolist(), decided.afterstates.tolist()
        for is_terminal, allowed, afterstates in zip(*rows, strict=True):
            if is_terminal:
                ends.append(found.setdefault(object(), len(found)))
                after += [ends[-1]] * len(allowed)
                continue
            for is_allowed, afterstate in zip(allowed, afterstates, strict=True):
                after.append(found.setdefault(afterstate, len(found)) if is_allowed else 0)
        start = found.setdefault(self.start()[0], len(found))
        is_real = np.ones(len(found), bool)
        is_real[ends] = False
        table = np.array(after, np.int32).reshape(decided.allowed.shape)
        return Afterstates(table, is_real, np.fromiter(found, object, len(found))[is_real], start)

    def measure(self, states: Ints, action: int) -> dict[str, Floats]:
        found: dict[str, Floats] = {}
        for i, state in enumerate(map(tuple, states.tolist())):
            try:
                for name, amount in named(self.model.measures(state, action)).items():
                    if not _is_cost(amount):
                        raise wrong(f"the measure {name!r}", A_COST, amount)
                    if name not in found:
                        found[name] = np.zeros(len(states))
                    found[name][i] = amount
            except Exception as error:
                raise self.mistake(f"in measures, for {self.pair(state, action)}", error) from error
        return found


def _require_hashable(afterstate: Any) -> None:
    try:
        hash(afterstate)
    except TypeError:
        raise wrong("an afterstate", "hashable, as a tuple is", afterstate) from None


def _is_number(value: Any) -> bool:
    return type(value) in (float, int) or isinstance(value, numbers.Real | np.bool_)


def _is_probability(value: Any) -> bool:
    return _is_number(value) and bool(-BELOW_ZERO <= value <= 1 + SUM_TOLERANCE)


def _is_cost(value: Any) -> bool:
    return _is_number(value) and bool(abs(value) <= LARGEST_COST)
