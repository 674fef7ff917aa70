"""The interval of an estimate, and when its episodes support none."""

import math

import numpy as np
from scipy.special import stdtrit

from platoon_env.evaluation.episodes import Episode
from platoon_env.evaluation.simulate import CONFIDENCE, students_interval
from platoon_env.exact.chains.chain import MARK
from platoon_env.utils.types import Floats

LAST_WEIGHT = 1e-5  # a discounted episode ends when a slot counts for less than this
FEW_STATIONS = "a few stations hold most of the excess: raise runs"
DRIFT = "the losses were still drifting when the runs ended"
RARE_MISTAKES = "the mistakes are too rare for these runs"


def slots_that_count(discount: float) -> float:
    """The length of a discounted episode."""
    return math.inf if discount == 1 else math.ceil(math.log(LAST_WEIGHT) / math.log(discount))


def doubt_about(episodes: list[Episode], length: int, is_family: bool) -> str | None:
    """Why the episodes support no interval, or None if they do."""
    problem = episodes[0].problem
    excess = np.array([episode.excess_cost for episode in episodes])
    is_cut_by_us = problem.criterion.name in ("discounted", "total")
    have_ended = all(episode.has_terminated or episode.was_cut for episode in episodes)
    if is_cut_by_us and length < slots_that_count(problem.discount) and not have_ended:
        return f"some episodes had not ended after {length:,} slots, and may never do so"
    if not np.isfinite(excess).all():
        return "some mistakes cost without limit"
    if not excess.any():
        if not is_family and _met_all_they_can(episodes):
            return None
        return "the runs met no mistake, but may not have gone everywhere"

    least, most = students_interval(np.array([episode.drift for episode in episodes]))
    if max(least, -most) > (most - least) / 4:  # well clear of 0, so that chance seldom does it
        return DRIFT
    if shortfall(excess) > 1:
        return FEW_STATIONS if is_family else RARE_MISTAKES
    return None


def shortfall(excess: Floats) -> float:
    """About how many times as many slots an interval needs.

    A mean that rests on a few samples is far from normal. Of `n`, those that matter are
    `n / (1 + variance / mean**2)`, and that variance falls in step with the slots.
    """
    must_matter = min(0.7 * len(excess), 25)
    return float(excess.var() / excess.mean() ** 2 / (len(excess) / must_matter - 1))


def _met_all_they_can(episodes: list[Episode]) -> bool:
    """Whether the actions that were taken can lead to no state that was not met."""
    problem = episodes[0].problem
    pairs = np.unique(np.concatenate([episode.pairs for episode in episodes]))
    states, actions = np.divmod(pairs, problem.space.n_actions)
    possible = np.zeros(problem.dynamics.n_afterstates)
    possible[problem.dynamics.pairs(states, actions).after] = MARK
    if problem.criterion.horizon is None:
        can_meet = problem.stationary.spread(possible) > 0
    else:
        by_slot = enumerate(possible.reshape(problem.space.stages, -1))
        can_meet = np.concatenate(
            [problem.stationary.in_slot(slot).spread(one) > 0 for slot, one in by_slot]
        )
    can_meet[problem.first_states.rows] = True
    can_meet[states] = False
    return not (can_meet & ~problem.dynamics.terminal).any()


def skewed_interval(samples: Floats) -> tuple[float, float]:
    """Student's interval, widened on the side of a long tail by Johnson's (1978) term for skew."""
    low, high = students_interval(samples)
    n, spread = len(samples), float(samples.std())
    if spread > 0:
        skew = float(((samples - samples.mean()) ** 3).mean()) / spread**3
        quantile = float(stdtrit(n - 1, (1 + CONFIDENCE) / 2))
        high += max(skew, 0.0) * (2 * quantile**2 + 1) / 6 * spread / n
    return max(low, 0.0), high
