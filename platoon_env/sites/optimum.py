"""A site's best rule, on a slot and a bound on the queue that are shown not to decide it."""

import math
from dataclasses import dataclass
from itertools import groupby

from platoon_env.evaluation.solve import solve
from platoon_env.models.space import MAX_PAIRS
from platoon_env.sites.day import Stretch
from platoon_env.sites.site import HOURS, SECONDS_AN_HOUR, Site
from platoon_env.utils import checks

SLOT_TOLERANCE = 0.02  # halving the slot must move the saving by less than this fraction
BOUND_TOLERANCE = 1e-6  # and doubling a bound that the rule reaches, by less than this
SMALL_SAVING = 0.05  # of the most that seats could save: near 0, a fraction never settles

FEWEST_SLOTS_AN_HOUR = 180  # 20 seconds
LARGEST_FIRST_PROBABILITY = 0.5  # of an arrival in a slot, where the search for a slot starts
FIRST_BOUND = 4
_SPARE_PLACES = 2  # above the last slot's highest threshold, which a shorter slot may raise
LONG_QUEUE = 16  # thresholds below this are found even if the queue hardly ever gets there
LARGEST_BOUND = 128


class TooLargeError(ValueError):
    """The site needs a larger model than can be solved."""


@dataclass(frozen=True)
class Optimum:
    """The best rule at one length of slot.

    Attributes:
        slots_per_hour: The slots in an hour.
        max_queue: The bound on the queue that it was solved with.
        saving: The money that it saves a truck.
        rule: Its thresholds through the day.
    """

    slots_per_hour: int
    max_queue: int
    saving: float
    rule: tuple[Stretch, ...]

    @property
    def highest_threshold(self) -> int:
        return max(stretch.threshold for stretch in self.rule)

    @property
    def reaches_bound(self) -> bool:
        """If not, no truck is ever forced out, and an unbounded queue has the same optimum."""
        return self.highest_threshold == self.max_queue


@dataclass(frozen=True)
class SlotCheck:
    """An optimum, and what became of it when the slot was halved."""

    optimum: Optimum
    finer: Optimum | None  # None if that model is too large to solve
    is_settled: bool  # whether halving the slot moved the saving little enough


def best_rule(site: Site, slot_seconds: float | None) -> SlotCheck:
    """The optimum at a given slot, checked against half of it.

    With none given, halve the slot until that stops mattering, or the model would be too large.
    """
    if slot_seconds is None:
        slots_per_hour = _first_slots_per_hour(site)
    else:
        slots_per_hour = _slots_in_an_hour(site, slot_seconds)
    if not site.waiting_pays:  # then the slot makes no difference
        at_once = (Stretch(0, HOURS * slots_per_hour, threshold=0),)
        optimum = Optimum(slots_per_hour, FIRST_BOUND, 0.0, at_once)
        return SlotCheck(optimum, finer=optimum, is_settled=True)
    first = _with_room(site, _solve(site, slots_per_hour, FIRST_BOUND))
    check = _checked(site, first)
    while slot_seconds is None and check.finer is not None and not check.is_settled:
        check = _checked(site, check.finer)
    roomy = first if check.optimum is first else _with_room(site, check.optimum)
    return check if roomy is check.optimum else _checked(site, roomy)


def _first_slots_per_hour(site: Site) -> int:
    """The longest slot that is tried."""
    slots_per_hour = FEWEST_SLOTS_AN_HOUR
    while site.busiest_rate / slots_per_hour > LARGEST_FIRST_PROBABILITY:
        slots_per_hour *= 2
    return slots_per_hour


def _slots_in_an_hour(site: Site, slot_seconds: float) -> int:
    """Check a slot that the user chose. A timetable changes on the quarter hour."""
    seconds = checks.real("slot_seconds", slot_seconds, 0.01, 900)
    slots_per_hour = round(SECONDS_AN_HOUR / seconds)
    if slots_per_hour % 4 or not math.isclose(slots_per_hour * seconds, SECONDS_AN_HOUR):
        allowed = "a whole part of a quarter hour, such as 60, 30, 5 or 2.5"
        raise ValueError(checks.complaint("slot_seconds", allowed, slot_seconds))
    if site.busiest_rate >= slots_per_hour:
        raise ValueError(
            f"a slot of {seconds:g} s is too long for {site.busiest_rate:,.0f} arrivals an hour, "
            f"as it holds at most one: shorten it to under {3600 / site.busiest_rate:.3g} s"
        )
    return slots_per_hour


def _checked(site: Site, optimum: Optimum) -> SlotCheck:
    finer = _at_half_slot(site, optimum)
    if finer is None:
        return SlotCheck(optimum, finer, is_settled=False)
    seats_per_truck = min(1.0, site.platoons_per_100 / (100 * site.stop_share))
    small = SMALL_SAVING * seats_per_truck * site.saving
    scale = max(min(optimum.saving, finer.saving), small)
    change = abs(finer.saving - optimum.saving)
    return SlotCheck(optimum, finer, is_settled=change < SLOT_TOLERANCE * scale)


def _at_half_slot(site: Site, optimum: Optimum) -> Optimum | None:
    """The optimum at half the slot, or None if that is too large to solve."""
    slots_per_hour = 2 * optimum.slots_per_hour
    try:
        if optimum.reaches_bound:  # which did not matter, and is checked again at the last slot
            return _solve(site, slots_per_hour, optimum.max_queue)
        bound = min(optimum.highest_threshold + _SPARE_PLACES, LARGEST_BOUND)
        return _with_room(site, _solve(site, slots_per_hour, bound))
    except TooLargeError:
        return None


def _with_room(site: Site, optimum: Optimum) -> Optimum:
    """Double the bound until the rule stays below it, or doubling leaves the saving alone."""
    slots_per_hour = optimum.slots_per_hour
    while optimum.reaches_bound:
        doubled = 2 * optimum.max_queue
        if doubled > LARGEST_BOUND or not _fits(slots_per_hour, doubled):
            if _agree(_solve(site, slots_per_hour, optimum.max_queue // 2), optimum):
                return optimum
            raise TooLargeError(
                f"the best rule lets more than {optimum.max_queue} trucks wait, which is too many "
                f"to solve a day for: check that the saving ({site.saving:g}) and the cost of an "
                f"hour's wait ({site.wait_per_hour:g}) are in the same money, and for one truck"
            )
        larger = _solve(site, slots_per_hour, doubled)
        if doubled >= LONG_QUEUE and larger.reaches_bound and _agree(optimum, larger):
            return optimum
        optimum = larger
    return optimum


def _agree(one: Optimum, other: Optimum) -> bool:
    return math.isclose(one.saving, other.saving, rel_tol=BOUND_TOLERANCE)


def _fits(slots_per_hour: int, bound: int) -> bool:
    states = (bound + 2) * 2 * HOURS * slots_per_hour
    return 2 * states <= MAX_PAIRS


def _solve(site: Site, slots_per_hour: int, bound: int) -> Optimum:
    if not _fits(slots_per_hour, bound):
        raise TooLargeError(
            f"a day of {SECONDS_AN_HOUR / slots_per_hour:g}-second slots has more than "
            f"{MAX_PAIRS:,} state-action pairs: choose a longer --slot-seconds"
        )
    # Policy iteration moves each change of threshold only a few slots a round, which is slow here.
    best = solve(site.station(slots_per_hour, bound), method="value-iteration")
    assert best.thresholds is not None
    rule = []
    start = 0
    for threshold, slots in groupby(best.thresholds):
        end = start + len(list(slots))
        rule.append(Stretch(start, end, int(threshold)))
        start = end
    return Optimum(slots_per_hour, bound, site.saving_per_truck(best.cost), tuple(rule))
