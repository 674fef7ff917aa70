"""The kinds of exercise, and how each is judged: a number, a function, or a rule of its own."""

import copy
import traceback
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from platoon_env.lessons.reading import (
    BY_HAND,
    COMPUTED,
    EXACT,
    Tolerance,
    UnreadableError,
    read_number,
    read_numbers,
)


class Verdict(NamedTuple):
    """Whether an answer is right, and what to tell the student."""

    right: bool
    remark: str = ""


RIGHT = Verdict(True)
UNANSWERED = Verdict(False, "It is not answered.")


class Slip(NamedTuple):
    """A common mistake: the value that it leads to, and what to say to those who give it."""

    value: Any
    advice: str


@dataclass(frozen=True)
class Number:
    """An exercise whose answer is one number."""

    asked: str  # the input, in words: "the cost of dispatching in state (3, 0)"
    right: float
    tolerance: Tolerance = BY_HAND
    slips: Sequence[Slip] = ()
    may_be_percent: bool = False  # whether 2.19 may stand for 0.0219

    def judge(self, answer: Any) -> Verdict:
        """Compare the answer with the right number."""
        try:
            given = read_number(answer)
        except UnreadableError as error:
            return Verdict(False, str(error))
        if EXACT.allows(given, self.right):
            return RIGHT
        if self.tolerance.allows(given, self.right):
            return Verdict(True, f"More precisely, it is {self.right:.10g}.")
        if self.may_be_percent and self.tolerance.allows(given / 100, self.right):
            return Verdict(True, f"That is in percent. As a fraction, it is {self.right:.10g}.")
        lines = [_comparison(f"For {self.asked}:", given, self.right)]
        lines += [slip.advice for slip in self.slips if self.tolerance.allows(given, slip.value)]
        if len(lines) == 1 and self._is_rounded_too_far(given):
            lines.append("That is rounded too far. Give more digits.")
        return Verdict(False, "\n".join(lines))

    def _is_rounded_too_far(self, given: float) -> bool:
        too_few = range(1, self.tolerance.digits or 1)
        return any(Tolerance(digits=digits).allows(given, self.right) for digits in too_few)


@dataclass(frozen=True)
class Case:
    """One call of a student's function, and what it must return: a number, or several."""

    call: str  # as the student would write it: "cost(queue=0, platoon=0, action=1)"
    arguments: tuple[Any, ...]
    right: Any
    slips: Sequence[Slip] = ()
    name_entry: Callable[[int], str] = "entry {}".format  # where there are several numbers

    def judge(self, returned: Any) -> Verdict:
        """Compare what the function returned with the right value."""
        if returned is ...:
            return UNANSWERED
        if returned is None:
            return Verdict(False, f"{self.call} gives None. Is a return missing?")
        try:
            given = read_numbers(returned)
        except UnreadableError as error:
            return Verdict(False, f"What {self.call} returns cannot be read. {error}")
        right = read_numbers(self.right)
        if len(given) != len(right):
            heading = f"For how many numbers {self.call} returns:"
            lines = [_comparison(heading, len(given), len(right))]
        elif (entry := _first_difference(given, right)) is not None:
            where = f", {self.name_entry(entry)}" if len(right) > 1 else ""
            lines = [_comparison(f"For {self.call}{where}:", given[entry], right[entry])]
        else:
            return RIGHT
        for slip in self.slips:
            mistaken = read_numbers(slip.value)
            if len(mistaken) == len(given) and _first_difference(given, mistaken) is None:
                lines.append(slip.advice)
        return Verdict(False, "\n".join(lines))


@dataclass(frozen=True)
class Function:
    """An exercise whose answer is a function. Put the cases that are easiest to follow first."""

    cases: Sequence[Case]
    advice_on_error: str = ""

    def judge(self, answer: Any) -> Verdict:
        """Call the function on each case, and report the first that fails."""
        if not callable(answer):
            return Verdict(False, "Pass the function itself: its name, with no brackets after it.")
        for case in self.cases:
            verdict = self._judge_call(answer, case)
            if not verdict.right:
                return verdict
        return RIGHT

    def _judge_call(self, function: Callable[..., Any], case: Case) -> Verdict:
        """Where the call shows a list, a function may be written for a list or for an array."""
        as_arrays = [np.array(each) if isinstance(each, list) else each for each in case.arguments]
        wrong, raised = [], []
        for arguments in (case.arguments, as_arrays):
            try:
                # The function gets a copy, since it may well write to its arguments.
                verdict = case.judge(function(*copy.deepcopy(arguments)))
            except Exception as error:  # a student's function may raise anything
                remark = f"{case.call} raised {describe(error)}\n{self.advice_on_error}"
                raised.append(Verdict(False, remark.rstrip()))
                continue
            if verdict.right:
                return verdict
            wrong.append(verdict)
        return (wrong + raised)[0]


@dataclass(frozen=True)
class Rule:
    """An exercise with many right answers, which a function of its own judges."""

    verdict_on: Callable[[Any], Verdict]

    def judge(self, answer: Any) -> Verdict:
        """Apply the rule. An answer that makes it raise is wrong, for that reason."""
        try:
            return self.verdict_on(answer)
        except Exception as error:  # a student's function may raise anything
            return Verdict(False, f"Trying your answer raised {describe(error)}")


# Each kind has a method `judge`, which must not raise, whatever the answer is.
Exercise = Number | Function | Rule


def call_text(name: str, **arguments: Any) -> str:
    """A call as a student would write it, such as `law(p=0.5, q=0.5, m=3)`."""
    return f"{name}({', '.join(f'{key}={value}' for key, value in arguments.items())})"


def describe(error: BaseException) -> str:
    """An error's type and message, and the line of the student's code at which it arose."""
    text = f"{type(error).__name__}: {error}"
    for frame in reversed(traceback.extract_tb(error.__traceback__)):
        in_a_library = "platoon_env" in frame.filename or "-packages" in frame.filename
        if frame.line and not in_a_library:
            return f"{text}\n    at the line: {frame.line}"
    return text


def _first_difference(given: list[float], right: list[float]) -> int | None:
    for entry, (theirs, ours) in enumerate(zip(given, right, strict=True)):
        if not COMPUTED.allows(theirs, ours):
            return entry
    return None


def _comparison(heading: str, given: float, right: float) -> str:
    return f"{heading}\n    yours: {given:.10g}\n    right: {right:.10g}"
