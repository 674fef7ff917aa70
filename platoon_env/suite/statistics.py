"""The statistics of a benchmark, after Agarwal et al. (2021), arXiv:2108.13264.

A `sample` is the runs of one agent on one scenario, with the seeds along its last axis.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from platoon_env.evaluation.grade import OPTIMAL_GAP
from platoon_env.utils.types import Floats

RESAMPLES = 2000
NO_INTERVAL = (math.nan, math.nan)


def gaps_of(values: Any) -> Floats:
    """Gaps as an array, in which an optimal run's rounding error is zero."""
    gaps = np.array(values, float)
    return np.where(gaps <= OPTIMAL_GAP, 0.0, gaps)


def iqm(values: Floats) -> Floats:
    """The mean of the middle half along the last axis, as `scipy.stats.trim_mean(x, 0.25)`.

    SciPy's statistics take longer to import than a small benchmark takes to report.
    """
    cut = values.shape[-1] // 4
    middle: Floats = np.sort(values)[..., cut : values.shape[-1] - cut].mean(axis=-1)
    return middle


def interval(samples: list[Floats]) -> tuple[float, float]:
    """The IQM's 95% bootstrap interval, resampling the seeds within each sample.

    It is NaN if a sample has one run, since that says nothing of the spread.
    """
    if min(map(len, samples)) < 2:
        return NO_INTERVAL
    rng = np.random.default_rng(0)
    draws = [sample[rng.integers(len(sample), size=(RESAMPLES, len(sample)))] for sample in samples]
    return _middle_95(iqm(np.concatenate(draws, axis=-1)))


class Pair(NamedTuple):
    """Two agents' samples on one scenario."""

    first: Floats
    second: Floats
    matched: bool = False  # whether a run meets only the other's run in the same place


def improvement(pairs: Sequence[Pair]) -> tuple[float, tuple[float, float]]:
    """The probability that a run of the first agent has a smaller gap, and its 95% interval.

    Scenarios weigh the same, and a tie counts half. A failed run is a NaN, which loses to any gap.
    """
    rng = np.random.default_rng(0)
    estimates, resampled = [], []
    for first, second, matched in pairs:
        wins = _wins(first, second) if matched else _wins(first[:, None], second[None, :])
        estimates.append(wins.mean())
        weights = [
            rng.multinomial(size, np.full(size, 1 / size), RESAMPLES) / size for size in wins.shape
        ]
        means = weights[0] @ wins
        resampled.append(means if matched else (means * weights[1]).sum(axis=1))
    probability = float(np.mean(estimates))
    if min(len(sample) for pair in pairs for sample in pair[:2]) < 2:
        return probability, NO_INTERVAL
    return probability, _middle_95(np.mean(resampled, axis=0).round(12))


def _wins(first: Floats, second: Floats) -> Floats:
    tied = np.isclose(first, second, rtol=OPTIMAL_GAP, atol=OPTIMAL_GAP, equal_nan=True)
    return np.where(tied, 0.5, (first < second) | np.isnan(second))


def _middle_95(draws: Floats) -> tuple[float, float]:
    low, high = np.quantile(draws, [0.025, 0.975], method="nearest")
    return float(low), float(high)
