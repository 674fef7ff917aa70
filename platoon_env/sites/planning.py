"""`plan_site`: from hourly counts and four assumptions to a timetable, and what it rests on."""

import math
import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

from platoon_env.sites.counts.read import Counts, read_counts
from platoon_env.sites.day import Day, Figures, Stretch
from platoon_env.sites.optimum import Optimum, TooLargeError, best_rule
from platoon_env.sites.plan import OtherRate, SitePlan
from platoon_env.sites.site import HOURS, MOST_TRUCKS_AN_HOUR, SECONDS_AN_HOUR, Site
from platoon_env.sites.timetable import lines_of, shorten
from platoon_env.storage.files import PathLike
from platoon_env.utils import checks

MAX_LINES = 6
_OTHER_RATES = (0.5, 2.0)  # times the platoon rate given
_MOST_MONEY = 1e12
_MOST_HOURS_WORTH_WAITING = 1000


def plan_site(
    counts: Counts | PathLike | Iterable[float],
    *,
    stop_share: float,
    platoons_per_100: float,
    saving: float,
    wait_per_hour: float,
    slot_seconds: float | None = None,
    max_lines: int = MAX_LINES,
) -> SitePlan:
    """Work out when a truck at a real site should stop waiting for a platoon, and what that saves.

    The timetable changes on quarter hours. The error that remains from the slot's length is about
    twice the change from its last halving. The queue's bound is doubled until it has no effect, and
    a site that needs over 128 waiting trucks is refused.

    Args:
        counts: The result of `read_counts`, a file that it can read with no help, or the trucks
            that pass in each of the 24 hours from midnight.
        stop_share: The fraction of passing trucks that stop and could wait, such as 0.05.
        platoons_per_100: The platoons with a free seat that pass for each 100 trucks.
        saving: The money that one truck saves by joining a platoon.
        wait_per_hour: The cost of one truck's waiting for an hour, in the same money.
        slot_seconds: The model's time step. By default it is one so short that halving it moves
            the saving by under 2%.
        max_lines: The most lines that the timetable may have.

    Returns:
        The timetable and its exact figures, with the saving at half and twice the platoon rate.

    Example:
        >>> import platoon_env as pe
        >>> trucks = [100] * 7 + [400] * 12 + [100] * 5
        >>> plan = pe.plan_site(
        ...     trucks, stop_share=0.05, platoons_per_100=5, saving=6.48, wait_per_hour=32
        ... )
        >>> [(line.start, line.send_alone_at) for line in plan.timetable]
        [('00:00', 2), ('07:00', 3), ('19:00', 2)]
    """
    stop_share = checks.real("stop_share", stop_share, 0, 1, ends="(]")
    platoons_per_100 = checks.real("platoons_per_100", platoons_per_100, 0, 100)
    saving = checks.real("saving", saving, 0, _MOST_MONEY)
    wait_per_hour = checks.real("wait_per_hour", wait_per_hour, 0, _MOST_MONEY, ends="(]")
    max_lines = checks.integer("max_lines", max_lines, 1, 4 * HOURS)
    if saving > _MOST_HOURS_WORTH_WAITING * wait_per_hour:
        raise ValueError(
            f"a saving of {saving:g} would pay for over {_MOST_HOURS_WORTH_WAITING:,} hours of "
            f"waiting at {wait_per_hour:g} an hour: give both in the same money, for one truck"
        )
    counts = _as_counts(counts)
    site = Site(counts.trucks_per_hour, stop_share, platoons_per_100, saving, wait_per_hour)

    check = best_rule(site, slot_seconds)
    best = check.optimum
    day = Day(site, best.slots_per_hour, best.highest_threshold)
    if site.waiting_pays:
        _check_agreement(best, day)
        rule = shorten(best.rule, day, max_lines)
        figures = day.figures(rule)
    else:
        # A station would credit platoons met by luck within a slot, which short slots take away.
        rule = list(best.rule)
        figures = Figures(saving=0.0, wait_minutes=0.0, platoon_share=0.0)
    return SitePlan(
        counts=counts,
        timetable=lines_of(rule, best.slots_per_hour),
        saving_per_truck=figures.saving,
        optimal_saving_per_truck=best.saving,
        mean_wait_minutes=figures.wait_minutes,
        platoon_share=figures.platoon_share,
        other_rates=tuple(_at_other_rate(times, rule, day, slot_seconds) for times in _OTHER_RATES),
        slot_seconds=SECONDS_AN_HOUR / best.slots_per_hour,
        saving_at_half_slot=None if check.finer is None else check.finer.saving,
        slot_is_short_enough=check.is_settled,
        limited_by_max_queue=best.reaches_bound,
        station=site.station(best.slots_per_hour, best.max_queue),
        _site=site,
    )


def _as_counts(given: Any) -> Counts:
    if isinstance(given, Counts):
        counts = given
    elif isinstance(given, str | os.PathLike):
        counts = read_counts(given)
    elif isinstance(given, Iterable) and not isinstance(given, Mapping | set | bytes):
        counts = Counts(tuple(given), "the numbers given")
    else:
        allowed = "a result of read_counts, a path, or a list of 24 numbers"
        raise TypeError(checks.complaint("counts", allowed, given))
    if len(counts.trucks_per_hour) != HOURS:
        raise ValueError(
            "counts must have 24 numbers, one for each hour from midnight, "
            f"got {len(counts.trucks_per_hour)}"
        )
    trucks_per_hour = tuple(
        checks.real(f"counts[{hour}]", trucks, 0, MOST_TRUCKS_AN_HOUR)
        for hour, trucks in enumerate(counts.trucks_per_hour)
    )
    if not any(trucks_per_hour):
        raise ValueError("every count is 0, so there is no truck to dispatch")
    return replace(counts, trucks_per_hour=trucks_per_hour)


def _check_agreement(best: Optimum, day: Day) -> None:
    """The solver and `Day` work out the best rule's saving independently."""
    graded = day.figures(best.rule).saving
    if not math.isclose(graded, best.saving, abs_tol=1e-7 * day.site.saving):
        raise RuntimeError(f"the best rule saves {best.saving}, but its thresholds save {graded}")


def _at_other_rate(
    times: float, rule: Sequence[Stretch], day: Day, slot_seconds: float | None
) -> OtherRate:
    site = replace(day.site, platoons_per_100=times * day.site.platoons_per_100)
    if site.busiest_rate >= day.slots_per_hour:
        slot_seconds = None  # the user's slot is too long for twice the platoons
    try:
        check = best_rule(site, slot_seconds)
    except TooLargeError:
        best_saving = None
        is_settled = False
        slots_per_hour = 2 * day.slots_per_hour
    else:
        best_saving = check.optimum.saving
        is_settled = check.is_settled
        slots_per_hour = check.optimum.slots_per_hour if site.waiting_pays else day.slots_per_hour

    def rescaled(slot: int) -> int:
        return slot * slots_per_hour // day.slots_per_hour

    same_rule = [Stretch(rescaled(start), rescaled(end), m) for start, end, m in rule]
    same_rule_saving = 0.0
    if day.site.waiting_pays:
        same_rule_saving = Day(site, slots_per_hour, day.max_queue).figures(same_rule).saving
    return OtherRate(
        platoons_per_100=site.platoons_per_100,
        saving_per_truck=same_rule_saving,
        optimal_saving_per_truck=best_saving,
        slot_seconds=SECONDS_AN_HOUR / slots_per_hour,
        slot_is_short_enough=is_settled,
    )
