"""Refusing a model with too many outcomes, from samples, long before they have all been read."""

import numpy as np

from platoon_env.core.reading.batches import Reading, Report
from platoon_env.core.reading.reader import ModelReader
from platoon_env.models import space
from platoon_env.models.space import StateSpace, check_outcomes, check_size

REMEDY = "shrink the axes, or let more actions share an afterstate"

_FIRST_STATES = 1024
_BATCHES = (16, 96, 384, 1536)  # of afterstates, until the sample has decided
_SURELY, _HARDLY = 1e9, 1e-3  # odds that the model is past the limit


def refuse_early(reader: ModelReader, states: StateSpace, report: Report) -> None:
    """Read ever more of the states, for as long as they suggest that the whole may be too large."""
    n_read = _FIRST_STATES
    while 2 * n_read <= states.n_states:
        rows = np.random.default_rng(0).choice(states.n_states, n_read, replace=False)
        reading = Reading.of(reader, states.states(rows), report)
        outcomes = sampled_outcomes(reading, f" from just {n_read:,} of {states.n_states:,} states")
        if outcomes * states.n_states / n_read <= space.MAX_OUTCOMES:
            return
        n_read = int(n_read * max(2, 1.5 * space.MAX_OUTCOMES / outcomes))


def expected_outcomes(reading: Reading, report: Report) -> int:
    """About how many there are. If a sample leaves doubt, they are counted and not kept."""
    if reading.n_afterstates <= _BATCHES[-1]:
        return 0
    outcomes = sampled_outcomes(reading, "")
    if outcomes > space.MAX_OUTCOMES:
        outcomes = 0
        for part in reading.outcomes():
            outcomes += len(part.places)
            report(f"{outcomes:,} outcomes counted, of at most {space.MAX_OUTCOMES:,}")
            check_outcomes(outcomes, REMEDY)
    return outcomes


def sampled_outcomes(reading: Reading, whence: str) -> int:
    """An estimate of their number. Raises `TooLargeError` if that is surely past the limit.

    Each afterstate that is drawn multiplies the odds by `(1 + outcomes / allowed) / 2`. For a model
    within the limit that has a mean of at most 1, so by Ville's inequality the odds reach 1e9 with
    a probability of at most 1e-9, however unevenly the outcomes are shared out.
    """
    rng, counts = np.random.default_rng(0), np.zeros(0)
    allowed = space.MAX_OUTCOMES / reading.n_afterstates
    for length in _BATCHES:
        drawn = rng.integers(reading.n_afterstates, size=length)
        counts = np.append(counts, reading.outcomes_of(drawn).counts)
        log_odds = np.log((1 + counts / allowed) / 2).sum()
        if not np.log(_HARDLY) < log_odds < np.log(_SURELY):
            break
    estimate = round(counts.mean() * reading.n_afterstates)
    if log_odds >= np.log(_SURELY):
        what = "this model's arrivals have about {} outcomes" + whence
        check_size(what, int(float(f"{estimate:.3g}")), space.MAX_OUTCOMES, REMEDY)
    return int(estimate)
