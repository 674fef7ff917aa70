"""What a benchmark consists of, and the one rule for when two of them can be put together."""

import re
from dataclasses import asdict, dataclass, field, replace
from typing import Any

from platoon_env.suite.scenarios.named import Scenario
from platoon_env.suite.store.records import Key


class MismatchError(ValueError):
    """Two sets of runs cannot be compared."""


@dataclass(frozen=True)
class Entry:
    """An agent in a benchmark. It is due to run every scenario, on its `tracks` and `seeds`."""

    about: str = ""
    knows: str = ""
    reference: str = ""  # its name among the reference agents, if it is one
    recipe: str = ""  # a reference agent's version and recipes
    settings: dict[str, Any] = field(default_factory=dict)
    seeds: list[int] = field(default_factory=list)
    tracks: list[str] = field(default_factory=list)

    def difference_from(self, other: "Entry") -> str:
        """In words, or empty if they are one agent as far as a folder can tell."""
        if self.reference != other.reference:
            return "is another agent"
        if self.recipe != other.recipe:
            return "was run by a release in which it may have learned differently"
        if self.settings != other.settings:
            ours, theirs = (settings_text(one.settings) or "none" for one in (self, other))
            return f"has the settings {ours}, not {theirs}"
        return ""

    @classmethod
    def from_dict(cls, values: dict[str, Any], tracks: list[str]) -> "Entry":
        """Formats 1 and 2 had a `code` where format 3 has a `recipe`."""
        values = dict(values)
        if "tracks" not in values:  # format 1: the code was a hash, or a reference agent's name
            is_hash = re.fullmatch("[0-9a-f]{16}", values["code"])
            values["reference"] = "" if is_hash else values["code"]
            values |= {"seeds": list(range(values["seeds"])), "tracks": tracks}
        values["about"] = values["about"].replace("The same, with", "Tabular Q-learning, with")
        if "code" in values:
            code = values.pop("code").removeprefix("unverified:")
            values["recipe"] = f"an earlier release ({code})" if values["reference"] else ""
        return cls(**values)


@dataclass(frozen=True)
class Settings:
    """All that decides the results."""

    suite_version: int
    tracks: dict[str, int]  # each one's budget of steps
    scenarios: dict[str, Scenario]
    agents: dict[str, Entry]

    def runs(self) -> list[Key]:
        """Every run that is due, in the order of results.csv."""
        return [
            Key(track, agent, scenario, seed)
            for track in self.tracks
            for agent in self.agents_on(track)
            for scenario in self.scenarios
            for seed in self.agents[agent].seeds
        ]

    def agents_on(self, track: str) -> list[str]:
        return [name for name, entry in self.agents.items() if track in entry.tracks]

    def of_run(self, key: Key) -> "Settings":
        """The part that decides one run, which its file keeps."""
        entry = replace(self.agents[key.agent], seeds=[key.seed], tracks=[key.track])
        scenarios = {key.scenario: self.scenarios[key.scenario]}
        return replace(self, scenarios=scenarios).with_agents({key.agent: entry})

    def with_agents(self, agents: dict[str, Entry]) -> "Settings":
        """With these agents in place of its own, and only the tracks that they are on."""
        used = {track for entry in agents.values() for track in entry.tracks}
        tracks = {track: steps for track, steps in self.tracks.items() if track in used}
        return replace(self, tracks=tracks, agents=agents)

    def joined(self, other: "Settings") -> "Settings":
        """Both together. Raises `MismatchError` if one name means two things."""
        if self.suite_version != other.suite_version:
            raise MismatchError(f"suite version {self.suite_version}, not {other.suite_version}")
        for track, steps in other.tracks.items():
            if (budget := self.tracks.get(track, steps)) != steps:
                advice = f"to match it, run with --steps {budget}"
                raise MismatchError(
                    f"the {track} track has {budget:,} steps, not {steps:,}: {advice}"
                )
        for name, scenario in other.scenarios.items():
            if not (held := self.scenarios.get(name, scenario)).is_same_as(scenario):
                theirs = "with these rules" if str(held) == str(scenario) else scenario
                raise MismatchError(f"the scenario {name} is {held}, not {theirs}")
        agents = dict(self.agents)
        for name, entry in other.agents.items():
            ours = agents.get(name, entry)
            if difference := ours.difference_from(entry):
                raise MismatchError(f"{name} {difference}")
            seeds = sorted({*ours.seeds, *entry.seeds})
            tracks = list(dict.fromkeys(ours.tracks + entry.tracks))
            agents[name] = replace(entry, seeds=seeds, tracks=tracks)
        return Settings(
            self.suite_version, self.tracks | other.tracks, self.scenarios | other.scenarios, agents
        )

    def to_dict(self) -> dict[str, Any]:
        return {
            "suite_version": self.suite_version,
            "tracks": self.tracks,
            "scenarios": {name: scenario.to_dict() for name, scenario in self.scenarios.items()},
            "agents": {name: asdict(entry) for name, entry in self.agents.items()},
        }

    @classmethod
    def from_dict(cls, values: dict[str, Any]) -> "Settings":
        tracks = values["tracks"]
        scenarios = {
            name: Scenario.from_dict(name, one) for name, one in values["scenarios"].items()
        }
        agents = {name: Entry.from_dict(one, [*tracks]) for name, one in values["agents"].items()}
        return cls(values["suite_version"], tracks, scenarios, agents)


def settings_text(settings: dict[str, Any]) -> str:
    """An agent's settings as they would be written in a call."""
    return ", ".join(f"{name}={value!r}" for name, value in settings.items())
