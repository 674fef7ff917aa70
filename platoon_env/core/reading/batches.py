"""Asking a model's rules about many states or afterstates, a batch at a time."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from platoon_env.core.reading.reader import Afterstates, Decided, ModelReader, Outcomes
from platoon_env.models.space import in_blocks
from platoon_env.utils.types import Bools, Ints

Report = Callable[[str], None]

PAIRS_AT_ONCE = 2**20  # in a reading of only some of the states
_OUTCOMES_AT_ONCE = 2**18
_FIRST_BATCH = 256  # afterstates, before it is known how many outcomes they have


class Reading(NamedTuple):
    """What `decide` does in some states, and the afterstates that this leaves to ask about."""

    reader: ModelReader
    states: Ints
    decided: Decided
    numbered: Afterstates

    @classmethod
    def of(
        cls, reader: ModelReader, states: Ints, report: Report, first: Sequence[Any] = ()
    ) -> "Reading":
        """The `first` afterstates get numbers too."""
        parts = []
        for i, block in enumerate(in_blocks(states, reader.states_at_once)):
            report(f"{i * reader.states_at_once:,} of {len(states):,} states")
            parts.append(reader.decide(block))
        if len(parts) > 1:
            parts = [Decided(*map(np.concatenate, zip(*parts, strict=True)))]
        return cls(reader, states, parts[0], reader.number(parts[0], first))

    @property
    def n_afterstates(self) -> int:
        return len(self.numbered.afterstates)

    def origin(self, i: int) -> str:
        """What leads to an afterstate, in words."""
        number = np.flatnonzero(self.numbered.is_real)[i]
        pairs = np.argwhere((self.numbered.after == number) & self.decided.allowed)
        if not len(pairs):
            return "the start"
        state, action = pairs[0].tolist()
        return f"after {self.reader.pair(self.states[state], action)}"

    def without(self, is_known: Bools) -> "Reading":
        """The same, with some of the afterstates not to be asked about."""
        is_real, afterstates = self.numbered.is_real.copy(), self.numbered.afterstates[~is_known]
        is_real[is_real] = ~is_known
        numbered = self.numbered._replace(is_real=is_real, afterstates=afterstates)
        return self._replace(numbered=numbered)

    def outcomes(self) -> Iterator[Outcomes]:
        """Those of all the afterstates in turn, in batches that take little memory."""
        first, length = 0, _FIRST_BATCH
        while first < self.n_afterstates:
            batch = self.numbered.afterstates[first : first + length]
            part = self.reader.arrivals(batch, lambda i, first=first: self.origin(first + i))  # type: ignore[misc]
            yield part
            first += length
            length = _OUTCOMES_AT_ONCE * len(batch) // len(part.places)
            length = min(max(length, _FIRST_BATCH), self.reader.states_at_once)
