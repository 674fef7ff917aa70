"""One agent's entry in a leaderboard: its measures over a track's runs, and its rank."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np

from platoon_env.suite.cells import Cell, has_queue, is_estimated
from platoon_env.suite.measures import gaps_of, interval, iqm
from platoon_env.suite.trial import Record

if TYPE_CHECKING:
    from platoon_env.suite.results import Results


def entry_of(results: "Results", track: str, agent: str) -> dict[str, Any]:
    cells = {name: results._cell(track, agent, name) for name in results._settings.scenarios}
    runs = [record for cell in cells.values() for record in cell.finished]
    failed = sum(len(cell.failed) for cell in cells.values())
    entry = {
        "track": track,
        "agent": agent,
        "knows": results._settings.agents[agent].knows,
        "settings": results._settings.agents[agent].settings,
        "estimated": any(cell.estimated for cell in cells.values()),
        "runs": len(runs),
        "failed": failed,
        "missing": sum(cell.missing for cell in cells.values()),
    }
    if not runs:
        return entry
    groups = {name: cell.gaps for name, cell in cells.items() if cell.finished}
    gaps = np.concatenate(list(groups.values()))
    worst = max(groups, key=lambda name: groups[name].max())
    learned = [run for run in runs if run["steps"]]
    settled = [run["steps_to_optimal"] for run in learned if run["is_optimal"]]
    regrets = np.array([run["regret"] / run["steps"] for run in learned])
    return entry | {
        "iqm_gap": float(iqm(gaps)),
        "interval": interval(list(groups.values())),
        "optimal_share": sum(cell.optimal for cell in cells.values()) / (len(runs) + failed),
        "worst_gap": float(gaps.max()),
        "worst_scenario": worst if gaps.max() > 0 else None,
        "trap_share": _trap_share(results, runs),
        "steps_to_optimal": float(np.median(settled)) if settled else None,
        "regret_per_step": float(iqm(regrets)) if learned else None,
        "earlier": {step: _gap_at(step, cells.values()) for step in results._milestones(track)},
        "by_scenario": {name: float(iqm(group)) for name, group in groups.items()},
    }


def _trap_share(results: "Results", runs: list[Record]) -> float | None:
    """Over the runs in which a trap would be found: exact ones, on a model with a queue."""
    scenarios = results._settings.scenarios
    trapped = [
        run["trap"] is not None
        for run in runs
        if not is_estimated(run) and has_queue(scenarios[run["scenario"]].problem)
    ]
    return float(np.mean(trapped)) if trapped else None


def _gap_at(step: int, cells: Iterable[Cell]) -> dict[str, Any] | None:
    """None unless every run had reported by then, since the others could not stand for all."""
    groups = []
    for cell in cells:
        if (points := cell.points_at(step)) is None:
            return None
        if points:
            groups.append(points)
    gaps = [gaps_of([gap for gap, _ in points]) for points in groups]
    return {
        "iqm_gap": float(iqm(np.concatenate(gaps))),
        "interval": interval(gaps),
        "estimated": any(estimated for points in groups for _, estimated in points),
    }


def rank(entry: dict[str, Any]) -> tuple[Any, ...]:
    """An agent that failed or is unfinished anywhere comes after the others."""
    measures = entry.get("iqm_gap", np.inf), -entry.get("optimal_share", 0)
    return bool(entry["failed"] or entry["missing"]), *measures, entry.get("worst_gap", np.inf)
