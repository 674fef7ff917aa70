"""From a model's `decide` and `arrivals` to its tables, naming the place of any mistake in them."""

import itertools
import math
import numbers
import operator
import reprlib
from array import array
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any

import numpy as np

from platoon_env.mdp.space import StateSpace, check_size
from platoon_env.mdp.tables import Tables, check_outcomes
from platoon_env.utils import checks
from platoon_env.utils.progress import when_slow
from platoon_env.utils.sparse import Rows
from platoon_env.utils.types import Bools, Floats, Ints

LARGEST_COST = 1e100  # so that sums over the longest waits stay finite
SUM_TOLERANCE = 1e-9  # how far from 1 the sum of a law may be; it is then scaled to 1
BELOW_ZERO = 1e-15  # a probability such as 1 - 0.9 - 0.1 counts as 0
_REPORT_EVERY = 1024
_MASKED = -1


def space_of(model: Any) -> StateSpace:
    """Check a model's `axes` and `actions`, and its size."""
    name = type(model).__name__
    for attribute, example in (("axes", '{"queue": 10}'), ("actions", '("wait", "go")')):
        if not hasattr(type(model), attribute) and not hasattr(model, attribute):
            raise TypeError(f"{name} needs the attribute {attribute}, such as {example}")
    axes, actions = model.axes, model.actions
    if not (isinstance(axes, Mapping) and axes and all(isinstance(key, str) for key in axes)):
        allowed = "a dict with a name and a size for each entry of the state"
        raise TypeError(checks.complaint(f"{name}.axes", allowed, axes))
    shape = tuple(checks.integer(f"{name}.axes[{key!r}]", size, 1) for key, size in axes.items())
    if isinstance(actions, str) or not isinstance(actions, Sequence) or not actions:
        allowed = 'a tuple with a name for each action, such as ("wait", "go")'
        raise TypeError(checks.complaint(f"{name}.actions", allowed, actions))
    check_size(shape, len(actions), f"shrink the axes of {name}")
    return StateSpace(tuple(axes), shape, len(actions))


def tabulate(model: Any, space: StateSpace) -> Tables:
    """Ask `decide` about every state and action, and `arrivals` about every afterstate."""
    name = type(model).__name__
    if not hasattr(type(model), "start") and not hasattr(model, "start"):
        raise TypeError(f"{name} needs the attribute start: the afterstate that it begins from")
    reader = _Reader(model, space)
    with when_slow(f"Reading {name}") as report:
        reader.read_decisions(report)
        reader.read_arrivals(report)
    return reader.tables()


def override_masked(cost: Floats, after: Ints, allowed: Bools) -> Ints:
    """Give each masked action the cost and afterstate of the first allowed one, in place.

    Returns the action that is carried out, `[state, action]`.
    """
    effective = np.tile(np.arange(cost.shape[1], dtype=np.int32), (len(cost), 1))
    if not allowed.all():
        states, actions = np.nonzero(~allowed)
        substitutes = allowed.argmax(axis=1)[states]
        effective[states, actions] = substitutes
        cost[states, actions] = cost[states, substitutes]
        after[states, actions] = after[states, substitutes]
    return effective


class _End(tuple[int, ...]):
    """The afterstate of a terminal state, which is like none of the user's, and leads back."""

    __hash__ = object.__hash__

    def __eq__(self, other: object) -> bool:
        return self is other


class _Reader:
    """Collects the answers in compact arrays. Afterstates are numbered as they first appear."""

    def __init__(self, model: Any, space: StateSpace) -> None:
        self.model, self.space = model, space
        self.numbers: dict[Hashable, int] = {}
        self.cost, self.after, self.terminal = array("d"), array("i"), array("b")
        self.first, self.target, self.probability = array("i", [0]), array("i"), array("d")
        self.start = 0

    def read_decisions(self, report: Callable[[str], None]) -> None:
        states = itertools.product(*map(range, self.space.shape))
        for index, state in enumerate(states):
            if index % _REPORT_EVERY == 0:
                report(f"{index:,} of {self.space.n_states:,} states")
            self._read_state(state)
        start = self.model.start
        try:
            self.start = self._number(start)
        except TypeError as error:
            raise self._mistake("as its start", error) from None

    def _read_state(self, state: tuple[int, ...]) -> None:
        n_actions = self.space.n_actions
        try:
            ends = bool(self.model.is_terminal(state))
        except Exception as error:
            raise self._mistake(f"in is_terminal, for state {state}", error) from error
        self.terminal.append(ends)
        if ends:
            self.cost.extend([0.0] * n_actions)
            self.after.extend([self._number(_End(state))] * n_actions)
            return
        any_allowed = False
        for action in range(n_actions):
            try:
                any_allowed |= self._read_decision(self.model.decide(state, action))
            except Exception as error:  # the user's code may raise anything
                raise self._mistake(f"in decide, for {self._pair(state, action)}", error) from error
        if not any_allowed:
            reason = _ComplaintError("it returns None for every action, so none is allowed")
            raise self._mistake(f"in decide, for state {state}", reason)

    def _read_decision(self, decision: Any) -> bool:
        """Store what `decide` returned, and say whether the action is allowed."""
        if decision is None:
            self.cost.append(0.0)
            self.after.append(_MASKED)
            return False
        if not isinstance(decision, tuple | list) or len(decision) != 2:
            raise _wrong("the result", "(cost, afterstate), or None", decision)
        cost, afterstate = decision
        if not (_is_number(cost) and abs(cost) <= LARGEST_COST):
            allowed = f"a finite number, at most {LARGEST_COST:g} in size"
            raise _wrong("the cost", f"{allowed} (to forbid an action, return None)", cost)
        self.after.append(self._number(afterstate))
        self.cost.append(cost)
        return True

    def _number(self, afterstate: Any) -> int:
        try:
            return self.numbers.setdefault(afterstate, len(self.numbers))
        except TypeError:
            raise _wrong("an afterstate", "hashable, as a tuple is", afterstate) from None

    def read_arrivals(self, report: Callable[[str], None]) -> None:
        for number, afterstate in enumerate(self.numbers):
            if number % _REPORT_EVERY == 0:
                report(f"{number:,} of {len(self.numbers):,} afterstates")
            try:
                if isinstance(afterstate, _End):
                    self._read_law([(1.0, afterstate)])
                else:
                    self._read_law(self.model.arrivals(afterstate))
            except Exception as error:
                where = f"in arrivals, for afterstate {reprlib.repr(afterstate)}"
                raise self._mistake(f"{where} ({self._origin(number)})", error) from error
            check_outcomes(len(self.target), "let more actions share an afterstate")

    def _read_law(self, outcomes: Any) -> None:
        allowed = "a list of (probability, state)"
        if isinstance(outcomes, Mapping) or not hasattr(outcomes, "__iter__"):
            raise _wrong("the result", allowed, outcomes)
        probabilities = []
        for outcome in outcomes:
            if not isinstance(outcome, tuple | list) or len(outcome) != 2:
                raise _wrong("each outcome", "(probability, state)", outcome)
            probability, state = outcome
            if not (_is_number(probability) and -BELOW_ZERO <= probability <= 1 + SUM_TOLERANCE):
                raise _wrong("a probability", "a number from 0 to 1", probability)
            if probability > 0:  # what cannot happen may lie outside the axes
                self.target.append(self._index(state))
                probabilities.append(float(probability))
        total = math.fsum(probabilities)
        if abs(total - 1) > SUM_TOLERANCE:
            raise _ComplaintError(f"the probabilities must sum to 1, got {total:.12g}")
        self.probability.extend([probability / total for probability in probabilities])
        self.first.append(len(self.target))

    def _index(self, state: Any) -> int:
        index = 0
        try:
            for entry, size in zip(state, self.space.shape, strict=True):
                if not 0 <= entry < size:
                    raise ValueError
                index = index * size + (int(entry) if type(entry) is np.bool_ else _whole(entry))
        except (TypeError, ValueError):
            axes = zip(self.space.axes, self.space.shape, strict=True)
            ranges = ", ".join(f"{name} from 0 to {size - 1}" for name, size in axes)
            raise _wrong("a state", f"a tuple of ints within axes ({ranges})", state) from None
        return index

    def _pair(self, state: tuple[int, ...], action: int) -> str:
        return f"state {state} and action {action} ({self.model.actions[action]!r})"

    def _origin(self, afterstate: int) -> str:
        """What leads to an afterstate, in words."""
        if afterstate not in self.after:
            return "the start"
        state, action = divmod(self.after.index(afterstate), self.space.n_actions)
        return f"after {self._pair(self.space.state(state), action)}"

    def _mistake(self, where: str, error: Exception) -> ValueError:
        reason = error if isinstance(error, _ComplaintError) else f"{type(error).__name__}: {error}"
        return ValueError(f"{type(self.model).__name__} has a mistake {where}: {reason}")

    def tables(self) -> Tables:
        cost = np.array(self.cost).reshape(-1, self.space.n_actions)
        after = np.array(self.after, np.int32).reshape(cost.shape)
        effective = override_masked(cost, after, after != _MASKED)
        first, target = np.array(self.first, np.int32), np.array(self.target, np.int32)
        arrivals = Rows(first, target, np.array(self.probability))
        terminal = np.array(self.terminal, bool)
        return Tables(self.space, cost, after, effective, arrivals, terminal, self.start)


class _ComplaintError(TypeError):
    """Our own objection to an answer, as opposed to an error that the user's code raised."""


_whole = operator.index  # takes any kind of integer, and refuses 2.0


def _wrong(name: str, allowed: str, value: Any) -> _ComplaintError:
    return _ComplaintError(checks.complaint(name, allowed, value))


def _is_number(value: Any) -> bool:
    return type(value) in (float, int) or isinstance(value, numbers.Real | np.bool_)
