"""What rules that take no samples achieve, and which runs ended on one."""

import math
from typing import NamedTuple

from platoon_env.models.kinds import is_station
from platoon_env.suite.analysis.groups import Group
from platoon_env.suite.scenarios.suites import BEST_CONSTANT, rule_gap
from platoon_env.suite.statistics import gaps_of, iqm
from platoon_env.suite.store.records import Record

MOST_GRADED = 400  # runs for a line, since a drawn suite has a station to solve for each
_TRIVIAL = 0, math.inf  # the thresholds of always dispatching, and of never doing so alone


class Line(NamedTuple):
    label: str  # in a figure
    about: str  # in a note under a table. It is empty if the table has the rule's own row.
    gap: float


def lines_to_beat(group: Group, *scenarios: str) -> list[Line]:
    """IQM gaps on these scenarios, or with none on all: by a rule's own runs, or by grading it."""
    settings, suite, lines = group.runs.settings, group.suite, []
    names, first = scenarios or settings.scenarios, next(iter(settings.agents))
    keys = [key for key in group.runs.due() if key.agent == first and key.scenario in names]
    keys = sorted(keys, key=lambda key: key.seed)[:MOST_GRADED]
    problems = [settings.scenarios[key.scenario].problem_for(key.seed) for key in keys]
    rule = suite.line_to_beat if suite else BEST_CONSTANT
    label = f"the line to beat ({rule})"
    cells = [group.cell(a, *names) for a, one in settings.agents.items() if one.reference == rule]
    if cells and len(cells[0].finished) == cells[0].due:
        lines.append(Line(label, "", float(iqm(cells[0].gaps))))
    elif suite:
        what = f"threshold {suite.best_constant}, the best one for the whole suite"
        if suite.best_constant is None:
            what = "the best of the field's simple rules for each model"
        gaps = gaps_of([rule_gap(one, suite.best_constant) for one in problems])
        lines.append(Line(label, f"The line to beat, {rule} ({what}),", float(iqm(gaps))))
    if suite and all(is_station(one.model) for one in problems):
        gaps = gaps_of([min(rule_gap(one, m) for m in _TRIVIAL) for one in problems])
        about = "The better of always and never dispatching, chosen in hindsight for each station,"
        lines.append(Line("the better of always and never", about, float(iqm(gaps))))
    return lines


def is_on_a_rule(group: Group, run: Record) -> bool | None:
    """Whether its policy acts as a rule that needs no learning. None if that is not known."""
    if "on_a_rule" in run:
        return bool(run["on_a_rule"])
    # An earlier release did not record it. At a station, its cost tells.
    problem = group.runs.settings.scenarios[run["scenario"]].problem_for(run["seed"])
    if run["estimated"] or not is_station(problem.model):
        return None
    gap = float(run["gap"])
    return any(math.isclose(gap, rule_gap(problem, m), abs_tol=1e-12) for m in _TRIVIAL)
