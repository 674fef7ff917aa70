"""The one reading of what a policy answers.

*Choices* are a policy's answers as an array with a row for each state, in one of three forms:
actions `[i]`, their probabilities `[i, action]`, or on a corridor the probabilities of independent
choices `[i, station, choice]`, which take far less room than one for each action.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from platoon_env.models.corridor import actions_of, choices_of
from platoon_env.utils import checks
from platoon_env.utils.types import Array, Bools, Floats, Ints

SUM_TOLERANCE = 1e-5
GREEDY = "For a Q-table pass its greedy actions: q.argmax(axis=-1), or argmin for costs"


class Decoder(NamedTuple):
    """Turns answers into choices. `where(i)` says, for an error, what the i-th was an answer to."""

    n_actions: int
    n_stations: int  # for which a policy may answer one by one, or 0
    where: Callable[[int], str]

    def batch(self, answers: Array) -> Array:
        """From an array with a row for each answer."""
        rows = answers.reshape(len(answers), -1)
        size, is_float = rows.shape[1], rows.dtype.kind == "f"
        if rows.dtype.kind not in "iubf" or size not in (1, self.n_actions, self.n_stations or 1):
            raise self._refusal(0, answers[0])
        if size == self.n_stations and (size > 1 or is_float):
            self._require((rows >= 0) & (rows <= 1), rows, "each station's entry is from 0 to 1")
            is_certain = bool(((rows == 0) | (rows == 1)).all())
            return actions_of(rows).astype(np.int32) if is_certain else both_probabilities(rows)
        if size == 1 and not (self.n_actions == 1 and is_float and rows.all()):
            is_whole = rows == np.round(rows) if is_float else np.ones(rows.shape, bool)
            if not is_whole.all():
                raise self._refusal(int(is_whole.argmin()), rows[is_whole.argmin(), 0])
            rule = f"an action is an integer from 0 to {self.n_actions - 1}"
            self._require((rows >= 0) & (rows < self.n_actions), rows[:, 0], rule)
            return rows[:, 0].astype(np.int32)
        rule = f"probabilities are at least 0 and sum to 1. {GREEDY}"
        self._require(are_probabilities(rows)[:, None], rows, rule)
        probabilities = rows.astype(np.float64)
        return np.asarray(probabilities / probabilities.sum(axis=1, keepdims=True))

    def each(self, answers: Sequence[Any]) -> Array:
        """From single answers, which may differ in their form."""
        if all(type(answer) is int and 0 <= answer < self.n_actions for answer in answers):
            return np.array(answers, np.int32)
        rows = [as_array(answer).ravel() for answer in answers]
        if len({(row.size, row.dtype.kind in "iubf") for row in rows}) == 1:
            return self.batch(np.array(rows))
        parts = [
            self._replace(where=lambda _, i=i: self.where(i)).batch(row[None])  # type: ignore[misc]
            for i, row in enumerate(rows)
        ]
        return joined(parts, self.n_actions)

    def _require(self, is_fine: Bools, answers: Array, rule: str) -> None:
        if not is_fine.all():
            i = int(is_fine.all(axis=1).argmin())
            raise ValueError(f"the policy gives {answers[i].tolist()} {self.where(i)}, but {rule}")

    def _refusal(self, i: int, answer: Any) -> ValueError:
        allowed = (
            f"an integer action from 0 to {self.n_actions - 1}, or {self.n_actions} probabilities"
        )
        if self.n_stations:
            allowed += f", or for each of {self.n_stations} stations a 0, a 1 or a chance"
        shown = np.asarray(answer).squeeze().tolist()
        return ValueError(checks.complaint(f"the policy's answer {self.where(i)}", allowed, shown))


def as_array(value: Any) -> Array:
    if hasattr(value, "detach"):  # a tensor. NumPy has no bfloat16, and Apple's MPS no float64
        value = value.detach().cpu()
        value = value.double() if value.is_floating_point() else value
    elif isinstance(value, tuple | list) and value and hasattr(value[0], "detach"):
        value = [as_array(part) for part in value]
    try:
        return np.asarray(value)
    except ValueError:
        raise ValueError(checks.complaint("policy", "a rectangular array", value)) from None


def action_and_memory(answer: Any) -> tuple[Any, bool]:
    """Take the action out of a pair, and say whether the rest is a recurrent policy's state.

    Two plain numbers are no such pair, but two probabilities or two stations' choices.
    """
    if not (isinstance(answer, tuple) and len(answer) == 2) or np.isscalar(answer[1]):
        return answer, False
    if answer[1] is None:  # as SB3's `predict` returns it
        return answer[0], False
    if hasattr(answer[1], "shape"):
        first, second = as_array(answer[0]), as_array(answer[1])
        is_float = second.dtype.kind == "f"
        if first.size == second.size == 1 and is_float == (first.dtype.kind == "f"):
            if is_float or first.ndim == second.ndim == 0:
                return np.append(first, second), False
        elif second.size == 1 and is_float and second.item() <= 0:  # a log-probability
            return first, False
    return answer[0], True


def are_probabilities(rows: Array, tolerance: float = SUM_TOLERANCE) -> Bools:
    """For each row, whether it is a distribution."""
    with np.errstate(invalid="ignore", over="ignore"):
        sums_to_one = np.abs(rows.sum(axis=-1) - 1) <= tolerance
        return np.asarray((rows >= 0).all(axis=-1) & sums_to_one)


def both_probabilities(of_one: Array) -> Floats:
    """`[..., choice]`, from the probability of a 1."""
    return np.stack([1.0 - of_one, of_one], axis=-1, dtype=np.float64)


def as_probabilities(choices: Array, n_actions: int) -> Floats:
    """`[i, action]`, from choices in any form."""
    if choices.ndim == 1:
        return np.asarray(choices[:, None] == np.arange(n_actions), float)
    if choices.ndim == 2:
        return choices
    probabilities = np.ones((len(choices), 1))
    for station in range(choices.shape[1]):
        holds, sends = choices[:, station, :1], choices[:, station, 1:]
        probabilities = np.hstack([probabilities * holds, probabilities * sends])
    return probabilities


def joined(parts: list[Array], n_actions: int) -> Array:
    """Choices one after another, in the smallest form that can hold them all."""
    forms = {part.ndim for part in parts}
    if forms == {1, 3}:
        n = n_actions.bit_length() - 1
        parts = [one if one.ndim == 3 else both_probabilities(choices_of(one, n)) for one in parts]
    elif len(forms) > 1:
        parts = [as_probabilities(part, n_actions) for part in parts]
    return parts[0] if len(parts) == 1 else np.concatenate(parts)


def drawn(choices: Array, rng: np.random.Generator) -> Ints:
    """An action for each row."""
    if choices.ndim == 1:
        return choices
    if choices.ndim == 3:
        return actions_of(rng.random(choices.shape[:2]) < choices[:, :, 1])
    cumulative, draws = choices.cumsum(axis=1), rng.random((len(choices), 1))
    return np.asarray((cumulative <= draws * cumulative[:, -1:]).sum(axis=1))


def probability_of(choices: Array, states: Ints, actions: Ints) -> Floats:
    """The probability that a policy with a row for each state asks for each of these actions."""
    rows = states % len(choices)  # it may act alike in each slot of a horizon
    if choices.ndim == 1:
        return np.asarray(choices[rows] == actions, float)
    if choices.ndim == 2:
        return choices[rows, actions]
    each = [choices[rows, station, actions >> station & 1] for station in range(choices.shape[1])]
    return np.asarray(np.prod(each, axis=0))
