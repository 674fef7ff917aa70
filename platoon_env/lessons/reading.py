"""Reads the numbers in an answer, in the many forms that students give them."""

import math
import reprlib
from collections.abc import Iterable, Mapping
from fractions import Fraction
from typing import Any, NamedTuple


class UnreadableError(ValueError):
    """The answer does not have the form that was asked for. The message is for the student."""


class Tolerance(NamedTuple):
    """How near an answer must be. It is enough to meet one of the three."""

    relative: float = 1e-9
    absolute: float = 1e-9
    digits: int | None = None  # the right value, rounded to this many significant digits

    def allows(self, given: float, right: float) -> bool:
        """Whether `given` counts as `right`."""
        if math.isclose(given, right, rel_tol=self.relative, abs_tol=self.absolute):
            return True
        if self.digits is None:
            return False
        # Halfway between two roundings, as 0.1575 is between 0.157 and 0.158, both are fair.
        nudged = (right * (1 - 1e-9), right * (1 + 1e-9))
        roundings = [float(f"{value:.{self.digits}g}") for value in nudged]
        return any(math.isclose(given, rounded) for rounded in roundings)


EXACT = Tolerance()
BY_HAND = Tolerance(relative=0.005, digits=2)  # allows for rounding along the way, too
COMPUTED = Tolerance(absolute=0.000501)  # a function may round its result to three decimals


def read_number(answer: Any) -> float:
    """One number: also a `Fraction`, an array of one entry, or text such as "11/6" or "2.19%"."""
    if isinstance(answer, tuple) and [type(part) for part in answer] == [int, int]:
        raise UnreadableError(
            f"{answer} is a pair of numbers. Write decimals with a point, not a comma."
        )
    numbers = read_numbers(answer)
    if len(numbers) != 1:
        raise UnreadableError(f"One number is wanted, and this has {len(numbers)}.")
    return numbers[0]


def read_numbers(answer: Any) -> list[float]:
    """All the numbers in a list, array, matrix, generator or dict, in order and flattened."""
    if isinstance(answer, str):
        return [_read_text(answer)]
    if hasattr(answer, "toarray"):  # one of SciPy's sparse matrices
        answer = answer.toarray()
    if hasattr(answer, "tolist"):  # an array, of NumPy or another library
        answer = answer.tolist()
    if isinstance(answer, Mapping):
        answer = _in_order_of_keys(answer)
    if isinstance(answer, set | frozenset):
        raise UnreadableError("A set has no order. Use a list, in square brackets.")
    if isinstance(answer, Iterable):
        return [number for entry in answer for number in read_numbers(entry)]
    if callable(answer):
        raise UnreadableError("This is a function, where a number is wanted. Call it.")
    try:
        return [float(answer)]
    except (TypeError, ValueError, OverflowError):
        kind = type(answer).__name__
        raise UnreadableError(f"A number is wanted, and this is of the type {kind}.") from None


def _in_order_of_keys(answer: Mapping[Any, Any]) -> list[Any]:
    try:
        return [answer[key] for key in sorted(answer)]
    except TypeError:
        raise UnreadableError("This dict's keys have no order. Use a list.") from None


def _read_text(text: str) -> float:
    bare = text.replace(" ", "")
    scale = 100 if bare.endswith("%") else 1
    bare = bare.removesuffix("%")
    try:
        return float(Fraction(bare) if "/" in bare else bare) / scale
    except (ValueError, ArithmeticError):
        advice = " Write decimals with a point, and no commas." if "," in text else ""
        raise UnreadableError(f"The text {reprlib.repr(text)} is not a number.{advice}") from None
