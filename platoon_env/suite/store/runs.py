"""A benchmark's runs in memory: its settings, and the records of the runs that have ended."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

from platoon_env.suite.scenarios.suites import BEST_CONSTANT, Suite, suite_of
from platoon_env.suite.statistics import gaps_of, iqm
from platoon_env.suite.store.records import Key, Record
from platoon_env.suite.store.settings import Settings
from platoon_env.utils.types import Floats

_MOST_SEEDS_TO_BEAT = 100  # since a drawn suite has stations to solve for each


class Cell(NamedTuple):
    """One agent's runs on one track, and on one scenario or several."""

    finished: list[Record]
    failed: list[Record]
    due: int

    @property
    def gaps(self) -> Floats:
        return gaps_of([run["gap"] for run in self.finished])

    @property
    def missing(self) -> int:
        return self.due - len(self.finished) - len(self.failed)

    @property
    def estimated(self) -> bool:
        return any(run["estimated"] for run in self.finished)

    @property
    def optimal(self) -> int:
        return sum(run["is_optimal"] for run in self.finished)


@dataclass(frozen=True, eq=False)
class Runs:
    settings: Settings
    records: dict[Key, Record]
    selected_from: Settings | None = None  # whose order of agents decides their colours

    def in_order(self) -> list[Record]:
        return [self.records[key] for key in self.settings.runs() if key in self.records]

    def cell(self, track: str, agent: str, *scenarios: str) -> Cell:
        seeds = self.settings.agents[agent].seeds
        keys = [Key(track, agent, scenario, seed) for scenario in scenarios for seed in seeds]
        ended = [self.records[key] for key in keys if key in self.records]
        return Cell(
            finished=[record for record in ended if record["status"] == "ok"],
            failed=[record for record in ended if record["status"] != "ok"],
            due=len(keys),
        )

    @cached_property
    def suite(self) -> Suite | None:
        return suite_of(self.settings.scenarios)

    @property
    def subject(self) -> str:
        """As in "the drawn suite"."""
        if self.suite is None:
            return "scenarios of your choice"
        is_whole = len(self.settings.scenarios) >= len(self.suite.scenarios)
        whole = f"the {self.suite.name} suite"
        return whole if is_whole else f"part of {whole}"

    @property
    def is_drawn(self) -> bool:
        """Whether the seeds choose any of the stations."""
        return any(scenario.distribution for scenario in self.settings.scenarios.values())

    def milestones(self, track: str) -> list[int]:
        steps = self.suite.milestones if self.suite else ()
        return [step for step in steps if step < self.settings.tracks[track]]

    def seeds_to_beat(self) -> list[int]:
        seeds = {seed for entry in self.settings.agents.values() for seed in entry.seeds}
        return sorted(seeds)[:_MOST_SEEDS_TO_BEAT]

    @property
    def line_to_beat(self) -> str:
        return self.suite.line_to_beat if self.suite else BEST_CONSTANT

    def agents_to_beat(self, track: str) -> list[str]:
        entries, names = self.settings.agents, self.settings.agents_on(track)
        return [name for name in names if entries[name].reference == self.line_to_beat]

    def gap_to_beat(self, track: str, scenarios: list[str]) -> float | None:
        """The IQM gap of the line to beat: by its own runs, or else by grading the suite's."""
        for agent in self.agents_to_beat(track):
            cell = self.cell(track, agent, *scenarios)
            if len(cell.finished) == cell.due:
                return float(iqm(cell.gaps))
        chosen = [self.settings.scenarios[name] for name in scenarios]
        return self.suite.gap_to_beat(chosen, self.seeds_to_beat()) if self.suite else None

    def merged(self, later: "Runs", label: str) -> "Runs":
        """Both together, where a run that both hold counts once.

        An agent of the later ones that is plainly not the earlier one gets `label` after its name.
        """
        names = {
            name: f"{name} [{label}]" if self._has_another(name, later) else name
            for name in later.settings.agents
        }
        agents = {names[name]: entry for name, entry in later.settings.agents.items()}
        settings = self.settings.joined(replace(later.settings, agents=agents))
        records = dict(self.records)
        for key, record in later.records.items():
            renamed = key._replace(agent=names[key.agent])
            if renamed not in records or records[renamed]["status"] != "ok":
                records[renamed] = record | {"agent": renamed.agent}
        return Runs(settings, records)

    def _has_another(self, name: str, later: "Runs") -> bool:
        """Whether ours is another version of a reference agent, or a user's with other results."""
        ours, theirs = self.settings.agents.get(name), later.settings.agents[name]
        if ours is None or ours.reference != theirs.reference:
            return False
        if ours.reference:
            return ours.recipe != theirs.recipe
        both = [(self.records.get(key, {}), run) for key, run in later.records.items()]
        return ours.settings == theirs.settings and any(
            first["agent"] == name and _outcome(first) != _outcome(second)
            for first, second in both
            if first.get("status") == second["status"] == "ok"
        )


def _outcome(run: Record) -> tuple[int, str]:
    return run["steps"], f"{float(run['cost']):.9g}"
