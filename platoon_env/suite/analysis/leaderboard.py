"""The leaderboard: each agent's measures over a track's runs, and its rank."""

import math
from bisect import bisect_right
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

import numpy as np

from platoon_env.models.kinds import is_station
from platoon_env.suite.analysis.groups import Group
from platoon_env.suite.analysis.rules import is_on_a_rule
from platoon_env.suite.statistics import gaps_of, interval, iqm
from platoon_env.suite.store.records import Record
from platoon_env.suite.store.runs import Cell, Runs
from platoon_env.utils.text import percent

Row = dict[str, Any]  # one agent on one track


def gap_text(gap: float, estimated: bool) -> str:
    return f"~{percent(gap)}" if estimated else percent(gap)


def interval_text(bounds: tuple[float, float], number: Callable[[float], str]) -> str:
    return "-" if math.isnan(bounds[0]) else " to ".join(map(number, bounds))


def gap_in(gap: float, row: Row) -> str:
    return gap_text(gap, row["estimated"])


# The columns of the tables, by heading: the key that `_row` gives the value, and its words.
MEASURES: dict[str, tuple[str, Callable[[Any, Row], str]]] = {
    "IQM gap": ("iqm_gap", gap_in),
    "95% interval": ("interval", lambda ends, row: interval_text(ends, partial(gap_in, row=row))),
    "optimal": ("optimal_share", lambda share, _: f"{share:.0%}"),
    "worst gap": ("worst_gap", gap_in),
    "worst on": ("worst_scenario", lambda name, _: name),
    "on a rule": ("on_a_rule", lambda runs, _: str(runs)),
    "traps": ("trap_share", lambda share, _: f"{share:.0%}"),
    "failed": ("failed", lambda runs, _: str(runs)),
    "steps to optimal": ("steps_to_optimal", lambda steps, _: f"{steps:,.0f}"),
    "regret a step": ("regret_per_step", lambda regret, _: f"{regret:.3g}"),
}


def leaderboard(group: Group) -> list[Row]:
    """Best first, within each `tier`. Tied agents have one `rank`, and a user's comes first."""
    entries = group.runs.settings.agents
    users_first = sorted(entries, key=lambda agent: bool(entries[agent].reference))
    rows = sorted((_row(group, agent) for agent in users_first), key=_merit)
    merits = [_merit(row) for row in rows]
    return [row | {"rank": merits.index(_merit(row)) + 1} for row in rows]


def _merit(row: Row) -> tuple[float, ...]:
    """Rounded, since one policy in two forms may be graded a few last digits apart."""
    measures = row.get("iqm_gap", np.inf), -row.get("optimal_share", 0), row.get("worst_gap", 0)
    return tier(row), *(float(f"{one:.7g}") for one in measures)


def tier(row: Row) -> int:
    """Exact gaps come first, then estimates, then agents that lack runs, then those that failed."""
    if row["failed"]:
        return 4
    if row["missing"]:
        return 3 if row["estimated"] else 2
    return 1 if row["estimated"] else 0


def _row(group: Group, agent: str) -> Row:
    entry, whole = group.runs.settings.agents[agent], group.cell(agent)
    cells = {name: group.cell(agent, name) for name in group.runs.settings.scenarios}
    finished, failed, gaps = whole.finished, len(whole.failed), whole.gaps
    row = {
        "track": group.track,
        "group": group.name,
        "agent": agent,
        "knows": entry.knows,
        "settings": entry.settings,
        "seeds": entry.seeds,
        "estimated": whole.estimated,
        "runs": len(finished),
        "failed": failed,
        "missing": whole.missing,
    }
    if not finished:
        return row
    by_scenario = {name: cell.gaps for name, cell in cells.items() if cell.finished}
    worst = max(by_scenario, key=lambda name: by_scenario[name].max())
    on_a_rule = [is_on_a_rule(group, run) for run in finished]
    learned = [run for run in finished if run["steps"]]
    settled = [run["steps_to_optimal"] for run in learned if run["is_optimal"]]
    regrets = np.array([run["regret"] / run["steps"] for run in learned])
    return row | {
        "iqm_gap": float(iqm(gaps)),
        "interval": interval(list(by_scenario.values())),
        "optimal_share": whole.optimal / (len(finished) + failed),
        "worst_gap": float(gaps.max()),
        "worst_scenario": worst if gaps.max() > 0 else None,
        "on_a_rule": None if None in on_a_rule else on_a_rule.count(True),
        "trap_share": _trap_share(group.runs, finished),
        "steps_to_optimal": float(np.median(settled)) if settled else None,
        "regret_per_step": float(iqm(regrets)) if learned else None,
        "earlier": {step: _gap_at(step, cells.values()) for step in group.milestones},
        "by_scenario": {name: float(iqm(its_gaps)) for name, its_gaps in by_scenario.items()},
    }


def _trap_share(runs: Runs, finished: list[Record]) -> float | None:
    """Over the runs in which a trap would be found: exact ones, on a model with a queue."""
    scenarios = runs.settings.scenarios
    trapped = [
        run["trap"] is not None
        for run in finished
        if not run["estimated"] and is_station(scenarios[run["scenario"]].problem.model)
    ]
    return float(np.mean(trapped)) if trapped else None


def _gap_at(step: int, cells: Iterable[Cell]) -> dict[str, Any] | None:
    """From each run's last gap by that step. None if one has none: the rest cannot stand for it."""
    samples, estimated = [], False
    for cell in cells:
        gaps = []
        for curve in (run["curve"] for run in cell.finished):
            last = bisect_right(curve["steps"], step) - 1
            if last < 0:
                return None
            gaps.append(curve["gaps"][last])
            estimated |= curve["estimated"][last]
        if gaps:
            samples.append(gaps_of(gaps))
    gap = float(iqm(np.concatenate(samples)))
    return {"iqm_gap": gap, "interval": interval(samples), "estimated": estimated}
