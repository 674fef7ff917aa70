"""What a result says beyond its cost, for each kind of model."""

from platoon_env.core.problem import Problem
from platoon_env.evaluation.reports.corridor import CorridorReport
from platoon_env.evaluation.reports.plain import Report
from platoon_env.evaluation.reports.station import StationReport
from platoon_env.models.kinds import has_corridor_rules, is_station


def report_for(problem: Problem) -> Report:
    if is_station(problem.model):
        return StationReport(problem)
    return CorridorReport(problem) if has_corridor_rules(problem.model) else Report(problem)
