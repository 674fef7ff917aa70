"""From the best rule, which may change at any slot, to a few lines that change on the quarter hour.

Neighbouring lines are merged, cheapest first, and then nudged for as long as that helps. Every
candidate is graded exactly. The search is local, so the result is good but not proven the best of
its length; what it loses against the optimum is always reported.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

from platoon_env.sites.day import Day, Stretch

HARMLESS_LOSS = 0.001  # a line that adds less than this fraction of the saving is not kept
_WORTH_A_NUDGE = 1e-7  # of the saving

Rule = list[Stretch]


@dataclass(frozen=True)
class TimetableLine:
    """One line of a timetable. At any time, a waiting truck joins a platoon that passes.

    Attributes:
        start: The clock time at which the line begins, as "07:15".
        end: The clock time at which it ends. The last line ends at "24:00".
        send_alone_at: Send one truck alone when this many are waiting, the newest included.
            It is the station's threshold plus one, so 1 means that no truck waits.
    """

    start: str
    end: str
    send_alone_at: int

    @property
    def _hours(self) -> float:
        start, end = (int(time[:2]) + int(time[3:]) / 60 for time in (self.start, self.end))
        return end - start


def lines_of(rule: Sequence[Stretch], slots_per_hour: int) -> tuple[TimetableLine, ...]:
    def clock(slot: int) -> str:
        hour, minute = divmod(60 * slot // slots_per_hour, 60)
        return f"{hour:02}:{minute:02}"

    return tuple(TimetableLine(clock(start), clock(end), m + 1) for start, end, m in rule)


def shorten(best: Sequence[Stretch], day: Day, max_lines: int) -> Rule:
    """A rule of at most `max_lines` stretches that saves nearly as much as `best`."""
    good_enough = (1 - HARMLESS_LOSS) * day.figures(best).saving
    rule = _by_quarter_hour(best, day)
    # A merge changes little but its neighbours, so a pair's loss is worked out only once.
    merges: dict[tuple[Stretch, Stretch], tuple[float, Stretch]] = {}
    while len(rule) > 1:
        saving = day.figures(rule).saving
        for pair in pairwise(rule):
            if pair not in merges:
                merges[pair] = min(
                    (saving - day.figures(_overlaid(rule, merged)).saving, merged)
                    for merged in _merged(*pair)
                )
        _, cheapest = min(merges[pair] for pair in pairwise(rule))
        shorter = _overlaid(rule, cheapest)
        if len(rule) <= max_lines and day.figures(shorter).saving < good_enough:
            break
        rule = shorter
    return _nudged(rule, day)


def _by_quarter_hour(best: Sequence[Stretch], day: Day) -> Rule:
    """Give each quarter hour the threshold that holds in the middle of it."""
    quarter = day.slots_per_hour // 4
    rule = []
    for start in range(0, day.slots, quarter):
        middle = start + quarter // 2
        threshold = next(stretch.threshold for stretch in best if middle < stretch.end)
        rule.append(Stretch(start, start + quarter, threshold))
    return _joined(rule)


def _merged(first: Stretch, second: Stretch) -> set[Stretch]:
    between = (first.threshold + second.threshold) // 2
    thresholds = {first.threshold, between, second.threshold}
    return {Stretch(first.start, second.end, threshold) for threshold in thresholds}


def _nudged(rule: Rule, day: Day) -> Rule:
    saving = day.figures(rule).saving
    while True:
        candidates = [_overlaid(rule, change) for change in _nudges(rule, day)]
        better_saving, better = max((day.figures(one).saving, one) for one in candidates)
        if better_saving <= saving + _WORTH_A_NUDGE * abs(saving):
            return rule
        saving = better_saving
        rule = better


def _nudges(rule: Rule, day: Day) -> Iterator[Stretch]:
    """Each stretch with one truck more or less, or reaching a quarter hour further."""
    quarter = day.slots_per_hour // 4
    for start, end, threshold in rule:
        yield Stretch(start, end, max(threshold - 1, 0))
        yield Stretch(start, end, min(threshold + 1, day.max_queue))
        yield Stretch(max(start - quarter, 0), end, threshold)
        yield Stretch(start, min(end + quarter, day.slots), threshold)


def _overlaid(rule: Rule, new: Stretch) -> Rule:
    """The rule, with `new` in place of whatever held at its times."""
    before = [old._replace(end=min(old.end, new.start)) for old in rule if old.start < new.start]
    after = [old._replace(start=max(old.start, new.end)) for old in rule if old.end > new.end]
    return _joined([*before, new, *after])


def _joined(rule: Rule) -> Rule:
    """The same rule, with no two neighbours alike."""
    joined = [rule[0]]
    for stretch in rule[1:]:
        if stretch.threshold == joined[-1].threshold:
            joined[-1] = joined[-1]._replace(end=stretch.end)
        else:
            joined.append(stretch)
    return joined
