"""A benchmark's runs in memory: its settings, and the records of the runs that have ended."""

from dataclasses import dataclass, field, replace
from itertools import count
from typing import NamedTuple

from platoon_env.suite.statistics import gaps_of
from platoon_env.suite.store.records import Key, Record
from platoon_env.suite.store.settings import Entry, Settings
from platoon_env.utils.types import Floats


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
    only: set[Key] | None = None  # the runs that are due, if not every one that `settings` lists
    kept_apart: dict[str, str] = field(default_factory=dict)  # why a merge renamed these agents

    def due(self) -> list[Key]:
        return [key for key in self.settings.runs() if self.only is None or key in self.only]

    def in_order(self) -> list[Record]:
        return [self.records[key] for key in self.due() if key in self.records]

    def cell(self, track: str, agent: str, *scenarios: str) -> Cell:
        """On these scenarios, or with none on all."""
        names, seeds = scenarios or self.settings.scenarios, self.settings.agents[agent].seeds
        keys = [Key(track, agent, name, seed) for name in names for seed in seeds]
        keys = [key for key in keys if self.only is None or key in self.only]
        ended = [self.records[key] for key in keys if key in self.records]
        return Cell(
            finished=[record for record in ended if record["status"] == "ok"],
            failed=[record for record in ended if record["status"] != "ok"],
            due=len(keys),
        )

    @property
    def is_drawn(self) -> bool:
        """Whether the seeds choose any of the stations."""
        return any(scenario.distribution for scenario in self.settings.scenarios.values())

    def merged(self, later: "Runs", label: str) -> "Runs":
        """Both together, where a run that both hold counts once.

        An agent of the later ones that is plainly not the earlier one gets `label` after its name.
        """
        records, kept_apart, agents = dict(self.records), dict(self.kept_apart), {}
        due = set(self.due())
        for given, entry in later.settings.agents.items():
            name, numbers = given, count(2)
            its_runs = {key: run for key, run in later.records.items() if key.agent == given}
            if difference := self._difference(name, entry, its_runs):
                name = f"{given} [{label}]"
                while name in later.settings.agents or self._difference(name, entry, its_runs):
                    name = f"{given} [{label} {next(numbers)}]"
                kept_apart[name] = (
                    f"{name} is kept apart, since the {given} before it {difference}."
                )
            agents[name] = entry
            due |= {key._replace(agent=name) for key in later.due() if key.agent == given}
            for key, run in its_runs.items():
                records.setdefault(key._replace(agent=name), run | {"agent": name})
        settings = self.settings.joined(replace(later.settings, agents=agents))
        return Runs(settings, records, None, due, kept_apart)

    def _difference(self, name: str, entry: Entry, runs: dict[Key, Record]) -> str:
        """In words, how our agent of this name differs from another. Empty if nothing shows it."""
        if difference := self.settings.agents.get(name, entry).difference_from(entry):
            return difference
        for key, run in runs.items():
            if _outcome(self.records.get(key._replace(agent=name), run)) != _outcome(run):
                return f"ended differently on {key.scenario}, seed {key.seed}"
        return ""


def _outcome(run: Record) -> tuple[int, str] | None:
    return (run["steps"], f"{float(run['cost']):.9g}") if run["status"] == "ok" else None
