"""Refusing a model with too many outcomes from samples, long before they have all been read.

A sample could refuse a model that is within the limit, but each test does so with a probability of
about 1e-9 at most. No figure depends on the samples.
"""

from collections.abc import Iterator

import numpy as np

from platoon_env.core.reading.batches import PAIRS_AT_ONCE, Reading, Report
from platoon_env.core.reading.reader import ModelReader
from platoon_env.models import space
from platoon_env.models.space import StateSpace, check_outcomes, check_size
from platoon_env.utils.types import Array, Ints

REMEDY = "shrink the axes, or let more actions share an afterstate"

FEW = 2048  # states or afterstates, which are not worth a sample
_BATCHES = (16, 112, 384)  # the afterstates that a sample has come to, each time that it is judged
_SURELY, _HARDLY = 1e9, 1e-3  # odds that the model is past the limit


class _Census:
    """About how many different afterstates there have been, without keeping them all.

    Only those with the least hashes are kept. They are a fair sample, and the more there are in
    all, the smaller those hashes are (Bar-Yossef et al., 2002). The standard error is 1%.
    """

    KEPT = 10_000

    def __init__(self, reader: ModelReader) -> None:
        self.sample = reader.start()
        self._hashes = _hashes(self.sample)

    def add(self, afterstates: Array) -> None:
        hashes = _hashes(afterstates)
        is_low = hashes <= (self._hashes[-1] if len(self.sample) == self.KEPT else 1.0)
        hashes, places = np.unique(np.append(self._hashes, hashes[is_low]), return_index=True)
        self.sample = np.concatenate([self.sample, afterstates[is_low]])[places[: self.KEPT]]
        self._hashes = hashes[: self.KEPT]

    @property
    def at_least(self) -> float:
        if len(self.sample) < self.KEPT:
            return len(self.sample)
        return float(0.94 * self.KEPT / self._hashes[-1])  # six standard errors low


def refuse_early(reader: ModelReader, states: StateSpace, report: Report) -> None:
    """Go through the states for as long as they suggest that the whole may be too large."""
    census, n_read = _Census(reader), 0
    for rows in _shuffled_blocks(states):
        report(f"{n_read:,} of {states.n_states:,} states sized up")
        census.add(Reading.of(reader, states.states(rows), lambda _: None).numbered.afterstates)
        n_read = min(n_read + len(rows), states.n_states)
        share = n_read / states.n_states
        outcomes = _estimate(reader, census.sample, census.at_least, share)
        if outcomes / share <= 0.9 * space.MAX_OUTCOMES:  # even at this rate it would fit
            return


def expected_outcomes(reading: Reading, report: Report) -> int:
    """About how many there are. If a sample leaves doubt, they are counted and not kept."""
    if reading.n_afterstates <= FEW:
        return 0
    drawn = np.random.default_rng(0).integers(reading.n_afterstates, size=_BATCHES[-1])
    outcomes = _estimate(reading.reader, reading.numbered.afterstates[drawn], reading.n_afterstates)
    if outcomes > space.MAX_OUTCOMES:
        outcomes = 0
        for part in reading.outcomes():
            outcomes += len(part.places)
            report(f"{outcomes:,} outcomes counted, of at most {space.MAX_OUTCOMES:,}")
            check_outcomes(outcomes, REMEDY)
    return outcomes


def _estimate(reader: ModelReader, sample: Array, n_afterstates: float, share: float = 1.0) -> int:
    """The outcomes of so many afterstates, which come from this share of the states.

    Raises `TooLargeError` if they are surely too many. Each afterstate of the sample multiplies the
    odds of that by `(1 + outcomes / allowed) / 2`. Within the limit this has a mean of at most 1,
    so by Ville's inequality the odds are unlikely to get large, however uneven the outcomes are.
    """
    counts, allowed = np.zeros(0), space.MAX_OUTCOMES / n_afterstates
    for end in _BATCHES:
        try:
            outcomes = reader.arrivals(sample[len(counts) : end], lambda _: "")
        except ValueError:  # a mistake in the rules. The full reading will say what leads to it
            return 0
        counts = np.append(counts, outcomes.counts)
        log_odds = np.log((1 + counts / allowed) / 2).sum()
        if end >= len(sample) or not np.log(_HARDLY) < log_odds < np.log(_SURELY):
            break
    estimate = counts.mean() * n_afterstates
    if log_odds >= np.log(_SURELY):
        what = "this model's arrivals have about {} outcomes or more"
        if share < 1:
            what += f" from a part of its states, so perhaps {_rounded(estimate / share):,} in all"
        check_size(what, _rounded(estimate), space.MAX_OUTCOMES, REMEDY)
    return int(estimate)


def _rounded(number: float) -> int:
    return int(float(f"{number:.3g}"))


def _shuffled_blocks(states: StateSpace) -> Iterator[Ints]:
    """The rows in ever longer blocks. Most models need only the first, which is drawn apart."""
    rng, n_states = np.random.default_rng(0), states.n_states
    yield rng.choice(n_states, min(n_states, FEW // 4), replace=False)
    rows, first = rng.permutation(n_states), 0
    while first < n_states:
        length = min(first + FEW, 1 + PAIRS_AT_ONCE // states.n_actions)
        yield rows[first : first + length]
        first += length


def _hashes(afterstates: Array) -> Array:
    """From 0 to 1, and as good as random. The mixing is that of SplitMix64."""
    if afterstates.dtype == object:
        afterstates = np.array([[hash(afterstate)] for afterstate in afterstates], np.int64)
    mixed = np.zeros(len(afterstates), np.uint64)
    for entries in afterstates.T:
        mixed += entries.astype(np.uint64) + np.uint64(0x9E3779B97F4A7C15)
        for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 1)):
            mixed = (mixed ^ mixed >> np.uint64(shift)) * np.uint64(factor)
    return mixed / 2.0**64
