"""Where an episode starts."""

import math
from typing import Any, NamedTuple

import numpy as np

from platoon_env.models.afterstates import afterstate_rows
from platoon_env.models.space import StateSpace
from platoon_env.utils.types import Floats, Ints


class InitialDistribution(NamedTuple):
    """By default it is the model's own start, and then the first arrivals.

    Attributes:
        words: What the user asked for, such as "initial_queue=10".
        states: If given, an episode begins in one of these states, each as likely.
        ranges: Otherwise, if given, it begins from an afterstate whose entries are drawn from these
            ranges: see `models/afterstates.py`. Each inner tuple is drawn with one random number.
    """

    words: str = ""
    states: Ints | None = None
    ranges: tuple[tuple[range, ...], ...] = ()

    @property
    def is_the_models(self) -> bool:
        return self.states is None and not self.ranges

    def in_first_slot(self, base_grid: StateSpace) -> "InitialDistribution":
        """The same start, for a horizon that is added to a model with these states."""
        if base_grid.has_slots:
            is_later = self.ranges and self.ranges[0][0] != range(1)
            if is_later or (self.states is not None and self.states[:, -1].any()):
                raise ValueError(
                    f"a horizon counts from the first slot of the cycle, and this env starts from "
                    f"{self.words}: give the horizon to make_env, or pass the model"
                )
        elif self.states is not None:
            return self._replace(states=np.pad(self.states, ((0, 0), (0, 1))))
        return self

    def draw_entries(self, draws: Floats) -> Ints:
        """`[i, entry]`, from uniform draws `[i, group]`."""
        entries = []
        for i, group in enumerate(self.ranges):
            sizes = [len(span) for span in group]
            picks = np.unravel_index((draws[:, i] * math.prod(sizes)).astype(np.int64), sizes)
            entries += [span.start + pick for span, pick in zip(group, picks, strict=True)]
        return np.stack(entries, axis=1)


class FirstStates(NamedTuple):
    """The distribution of the state in which the first decision is made."""

    rows: Ints
    probabilities: Floats

    def dense(self, n_states: int) -> Floats:
        return np.asarray(np.bincount(self.rows, self.probabilities, n_states), float)


def first_states(
    initial: InitialDistribution, model: Any, stationary: Any, space: StateSpace
) -> FirstStates:
    """`stationary` is the model's dynamics, and `space` its states with or without a horizon."""
    if initial.states is not None:
        given = space.rows(initial.states)
        return FirstStates(given, np.full(len(given), 1 / len(given)))

    slots, afterstates = range(1), np.array([stationary.start])
    if initial.ranges:
        spans = [span for group in initial.ranges for span in group]
        if space.horizon is not None:  # each of its slots has the same afterstates
            slots, spans[0] = spans[0], range(1)
        entries = np.stack(np.meshgrid(*spans, indexing="ij"), axis=-1).reshape(-1, len(spans))
        afterstates = afterstate_rows(model, entries)
    by_slot, probabilities = [], []
    for slot in slots:
        arriving = stationary if space.horizon is None else stationary.in_slot(slot)
        if (rows := arriving.arrivals_of(afterstates)) is not None:
            states, weights = rows.target, rows.probability
        else:
            weights = arriving.spread(np.bincount(afterstates, None, arriving.n_afterstates) * 1.0)
            states, weights = np.flatnonzero(weights), weights[weights > 0]
        by_slot.append(states.astype(np.int64) + slot * space.stage_size)
        probabilities.append(weights / (len(afterstates) * len(slots)))
    return FirstStates(np.concatenate(by_slot), np.concatenate(probabilities))
