"""A benchmark's settings and records, and the measures that are taken from them."""

import html
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from platoon_env.evaluation.grade import OPTIMAL_GAP
from platoon_env.suite.scenarios import Scenario
from platoon_env.suite.trial import Key, Record
from platoon_env.utils.text import percent
from platoon_env.utils.types import Floats

RESAMPLES = 2000
COLUMNS = (
    "agent", "scenario", "seed", "track", "status", "criterion", "cost", "optimal_cost", "gap",
    "is_optimal", "threshold", "trap", "steps", "steps_to_optimal", "regret", "knows", "error",
)  # fmt: skip
HEADER = (
    "agent", "IQM gap", "95% interval", "optimal", "worst gap", "traps", "failed",
    "steps to optimal", "regret a step",
)  # fmt: skip


@dataclass(frozen=True)
class Settings:
    """All that decides the results. An agent has its `code`, `seeds`, `about` and `knows`."""

    suite_version: int
    tracks: dict[str, int]  # each one's budget of steps
    scenarios: dict[str, Scenario]
    agents: dict[str, dict[str, Any]]

    def runs(self) -> list[Key]:
        return [
            Key(track, agent, scenario, seed)
            for track in self.tracks
            for agent, entry in self.agents.items()
            for scenario in self.scenarios
            for seed in range(entry["seeds"])
        ]

    def to_dict(self) -> dict[str, Any]:
        scenarios = {name: scenario.to_dict() for name, scenario in self.scenarios.items()}
        return vars(self) | {"scenarios": scenarios}

    @classmethod
    def from_dict(cls, values: dict[str, Any]) -> "Settings":
        scenarios = {
            name: Scenario.from_dict(name, one) for name, one in values["scenarios"].items()
        }
        return cls(values["suite_version"], values["tracks"], scenarios, values["agents"])


def iqm(values: Floats) -> Floats:
    """The mean of the middle half along the last axis, as `scipy.stats.trim_mean(x, 0.25)`.

    SciPy's statistics take longer to import than a small benchmark takes to report.
    """
    cut = values.shape[-1] // 4
    middle: Floats = np.sort(values)[..., cut : values.shape[-1] - cut].mean(axis=-1)
    return middle


def interval(groups: list[Floats]) -> tuple[Floats, Floats]:
    """The IQM's 95% bootstrap interval, resampling the seeds (last axis) within each group."""
    rng = np.random.default_rng(0)
    draws = [
        one[..., rng.integers(one.shape[-1], size=(RESAMPLES, one.shape[-1]))] for one in groups
    ]
    low, high = np.quantile(iqm(np.concatenate(draws, -1)), [0.025, 0.975], -1, method="nearest")
    return low, high


def gaps_of(values: Any) -> Floats:
    gaps = np.array(values, float)
    return np.where(gaps <= OPTIMAL_GAP, 0.0, gaps)


@dataclass(frozen=True, eq=False, repr=False)
class Results:
    """`rows` has a dict for each run, as in results.csv, and `failures` those that failed.

    `leaderboard` has a dict for each track and agent, best first within a track.
    """

    _settings: Settings
    _records: dict[Key, Record]

    @cached_property
    def rows(self) -> list[dict[str, Any]]:
        rows = []
        for key in filter(self._records.__contains__, self._settings.runs()):
            row = {name: self._records[key].get(name) for name in COLUMNS}
            row["criterion"] = self._settings.scenarios[key.scenario].problem.criterion.name
            row["knows"] = self._settings.agents[key.agent]["knows"]
            rows.append(row | {"gap": row["gap"] and float(row["gap"])})
        return rows

    @property
    def failures(self) -> list[dict[str, Any]]:
        return [row for row in self.rows if row["status"] != "ok"]

    @cached_property
    def leaderboard(self) -> list[dict[str, Any]]:
        board = []
        for track in self._settings.tracks:
            entries = [self._entry(track, agent) for agent in self._settings.agents]
            board += sorted(entries, key=_rank)
        return board

    def _finished(self, track: str, agent: str, scenario: str) -> list[Record]:
        seeds = range(self._settings.agents[agent]["seeds"])
        found = (self._records.get(Key(track, agent, scenario, seed)) for seed in seeds)
        return [record for record in found if record and record["status"] == "ok"]

    def _entry(self, track: str, agent: str) -> dict[str, Any]:
        groups = [self._finished(track, agent, name) for name in self._settings.scenarios]
        runs, about = [record for group in groups for record in group], self._settings.agents[agent]
        failed = sum((row["track"], row["agent"]) == (track, agent) for row in self.failures)
        entry = {"track": track, "agent": agent, "knows": about["knows"], "runs": len(runs)}
        entry |= {"failed": failed, "missing": about["seeds"] * len(groups) - len(runs) - failed}
        if not runs:
            return entry
        gaps = [gaps_of([record["gap"] for record in group]) for group in groups if group]
        settled = [run["steps_to_optimal"] for run in runs if run["is_optimal"] and run["steps"]]
        regrets = np.array([run["regret"] / run["steps"] for run in runs if run["steps"]])
        return entry | {
            "iqm_gap": float(iqm(np.concatenate(gaps))),
            "interval": tuple(map(float, interval(gaps))),
            "optimal_share": float(np.mean([run["is_optimal"] for run in runs])),
            "worst_gap": float(np.concatenate(gaps).max()),
            "trap_share": float(np.mean([run["trap"] is not None for run in runs])),
            "steps_to_optimal": float(np.median(settled)) if settled else None,
            "regret_per_step": float(iqm(regrets)) if len(regrets) else None,
        }

    def _tables(self) -> dict[str, list[list[str]]]:
        """Each track's leaderboard as text, under a title."""
        return {
            f"{track} track, {steps:,} steps": [
                _cells(entry) for entry in self.leaderboard if entry["track"] == track
            ]
            for track, steps in self._settings.tracks.items()
        }

    def __repr__(self) -> str:
        lines = []
        for title, rows in self._tables().items():
            widths = [max(map(len, column)) for column in zip(HEADER, *rows, strict=True)]
            lines += ["", title]
            for name, *cells in (HEADER, *rows):
                lines.append("  ".join([name.ljust(widths[0]), *map(str.rjust, cells, widths[1:])]))
        return "\n".join([*lines[1:], *self._notes()])

    def _repr_html_(self) -> str:
        def row(cells: Any, tag: str) -> str:
            return "<tr>" + "".join(f"<{tag}>{html.escape(c)}</{tag}>" for c in cells) + "</tr>"

        tables = [
            f"<b>{title}</b><table>{row(HEADER, 'th')}{''.join(row(r, 'td') for r in rows)}</table>"
            for title, rows in self._tables().items()
        ]
        return "".join([*tables, *(f"<div>{html.escape(note)}</div>" for note in self._notes())])

    def _notes(self) -> list[str]:
        criteria = sorted({row["criterion"] for row in self.rows})
        notes = [f"Gaps are exact, each by its scenario's criterion ({', '.join(criteria)})."]
        if missing := sum(entry["missing"] for entry in self.leaderboard):
            notes.append(f"{missing:,} runs are not finished: the same command resumes them.")
        errors = {row["agent"]: row for row in reversed(self.failures)}.values()
        template = "{agent} failed on {scenario}, seed {seed}: {error}"
        return notes + [template.format(**row) for row in errors]


def _rank(entry: dict[str, Any]) -> tuple[Any, ...]:
    """An agent that failed anywhere comes after those that did not."""
    measures = entry.get("iqm_gap", np.inf), -entry.get("optimal_share", 0)
    return bool(entry["failed"] or entry["missing"]), *measures, entry.get("worst_gap", np.inf)


def _cells(entry: dict[str, Any]) -> list[str]:
    name = entry["agent"] + (f" (knows {entry['knows']})" if entry["knows"] else "")
    if not entry["runs"]:
        return [name, *"-----", str(entry["failed"]), *"--"]
    steps, regret = entry["steps_to_optimal"], entry["regret_per_step"]
    return [
        name,
        percent(entry["iqm_gap"]),
        " to ".join(map(percent, entry["interval"])),
        f"{entry['optimal_share']:.0%}",
        percent(entry["worst_gap"]),
        f"{entry['trap_share']:.0%}",
        str(entry["failed"]),
        "-" if steps is None else f"{steps:,.0f}",
        "-" if regret is None else f"{regret:.3g}",
    ]
