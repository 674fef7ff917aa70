"""Where an episode starts."""

import math
from typing import NamedTuple

import numpy as np

from platoon_env.core.dynamics import Operators
from platoon_env.core.space import StateSpace
from platoon_env.utils.types import Floats, Ints


class Start(NamedTuple):
    """By default it is the model's own start, and then the first arrivals.

    Attributes:
        words: What the user asked for, such as "initial_queue=10".
        states: If given, an episode begins in one of these states, each as likely.
        ranges: Otherwise, if given, it begins from an afterstate whose entries are drawn from
            these ranges. Each inner tuple is drawn with one random number.
        slots: With a horizon and no `states`, the slots in which it may begin.
    """

    words: str = ""
    states: Ints | None = None
    ranges: tuple[tuple[range, ...], ...] = ()
    slots: range = range(1)

    @property
    def is_the_models(self) -> bool:
        """Only stations use `ranges`, and they start from an afterstate that is all zeros."""
        spans = [self.slots, *(span for group in self.ranges for span in group)]
        return self.states is None and all(span == range(1) for span in spans)

    def in_first_slot(self, own: StateSpace) -> "Start":
        """The same start, for a horizon that is added to a model with the states of `own`."""
        if own.has_slots:
            is_later = self.ranges and self.ranges[0][0] != range(1)
            if is_later or (self.states is not None and self.states[:, -1].any()):
                raise ValueError(
                    f"a horizon counts from the first slot of the cycle, and this env starts from "
                    f"{self.words}: give the horizon to make_env, or pass the model"
                )
        elif self.states is not None:
            return self._replace(states=np.pad(self.states, ((0, 0), (0, 1))))
        return self

    def afterstates(self, draws: Floats) -> Ints:
        """`[i, entry]`, from uniform draws `[i, group]`."""
        entries = []
        for i, group in enumerate(self.ranges):
            sizes = [len(span) for span in group]
            picks = np.unravel_index((draws[:, i] * math.prod(sizes)).astype(np.int64), sizes)
            entries += [span.start + pick for span, pick in zip(group, picks, strict=True)]
        return np.stack(entries, axis=1)


class FirstStates(NamedTuple):
    """The law of the state in which the first decision is made."""

    numbers: Ints
    chances: Floats

    def dense(self, n_states: int) -> Floats:
        return np.asarray(np.bincount(self.numbers, self.chances, n_states), float)


def first_states(start: Start, own: Operators, space: StateSpace) -> FirstStates:
    """`space` is that of `own`, with or without a horizon."""
    if start.states is not None:
        numbers = space.numbers(start.states)
        return FirstStates(numbers, np.full(len(numbers), 1 / len(numbers)))

    afterstates = np.array([own.start])
    if start.ranges:
        entries = np.ix_(*(np.array(span) for group in start.ranges for span in group))
        afterstates = np.ravel_multi_index(entries, own.afterstate_shape).ravel()
    places, chances = [], []
    for slot in start.slots:
        arriving = own if space.horizon is None else own.in_slot(slot)
        rows = arriving.matrix(afterstates)
        if rows is not None:
            states, law = rows.indices, rows.data
        else:
            law = arriving.spread(np.bincount(afterstates, minlength=own.n_afterstates) * 1.0)
            states, law = np.flatnonzero(law), law[law > 0]
        places.append(states.astype(np.int64) + slot * space.layer_size)
        chances.append(law / (len(afterstates) * len(start.slots)))
    return FirstStates(np.concatenate(places), np.concatenate(chances))
