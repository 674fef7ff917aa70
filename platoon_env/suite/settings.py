"""What a benchmark consists of, and the one rule for when two of them can be put together."""

from dataclasses import asdict, dataclass, field, replace
from typing import Any

from platoon_env.suite.scenarios import Scenario
from platoon_env.suite.trial import Key

_UNVERIFIED = "unverified:"


class MismatchError(ValueError):
    """Two sets of runs cannot be compared."""


@dataclass(frozen=True)
class Entry:
    """An agent in a benchmark. It is due to run every scenario, on its `tracks` and `seeds`."""

    code: str  # its fingerprint; empty if it could not be loaded
    about: str = ""
    knows: str = ""
    reference: str = ""  # its name among the reference agents, if it is one
    settings: dict[str, Any] = field(default_factory=dict)
    seeds: list[int] = field(default_factory=list)
    tracks: list[str] = field(default_factory=list)

    @property
    def verified(self) -> bool:
        """False for runs of format 1, whose fingerprints could miss an edit."""
        return not self.code.startswith(_UNVERIFIED)

    @classmethod
    def from_format_1(cls, values: dict[str, Any], tracks: list[str]) -> "Entry":
        """There, `code` was a reference agent's name or else 16 hex digits, and `seeds` a count."""
        code = values["code"]
        is_hash = len(code) == 16 and set(code) <= set("0123456789abcdef")
        return cls(
            code=_UNVERIFIED + code,
            about=values["about"],
            knows=values["knows"],
            reference="" if is_hash else code,
            seeds=list(range(values["seeds"])),
            tracks=tracks,
        )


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
        return Settings(
            self.suite_version,
            {key.track: self.tracks[key.track]},
            {key.scenario: self.scenarios[key.scenario]},
            {key.agent: entry},
        )

    def joined(self, other: "Settings") -> "Settings":
        """Both together. Raises `MismatchError` if one name means two things."""
        self._check_comparable(other)
        agents = dict(self.agents)
        for name, entry in other.agents.items():
            ours = agents.get(name, entry)
            seeds = sorted({*ours.seeds, *entry.seeds})
            tracks = list(dict.fromkeys(ours.tracks + entry.tracks))
            agents[name] = replace(entry, seeds=seeds, tracks=tracks)
        return Settings(
            self.suite_version, self.tracks | other.tracks, self.scenarios | other.scenarios, agents
        )

    def _check_comparable(self, other: "Settings") -> None:
        if self.suite_version != other.suite_version:
            raise MismatchError(f"suite version {self.suite_version}, not {other.suite_version}")
        for track, steps in other.tracks.items():
            if self.tracks.get(track, steps) != steps:
                raise MismatchError(
                    f"the {track} track has {self.tracks[track]:,} steps, not {steps:,}"
                )
        for name, scenario in other.scenarios.items():
            ours = self.scenarios.get(name, scenario)
            if not ours.is_same_as(scenario):
                raise MismatchError(
                    f"the scenario {name} is {problem_text(ours)}, not {problem_text(scenario)}"
                )
        changed = [
            name
            for name, entry in other.agents.items()
            if self.agents.get(name, entry).code != entry.code
        ]
        if changed:
            raise MismatchError(
                f"the code of {', '.join(changed)} has changed: its source, its settings or the "
                "release of platoon-env"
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
        agents = {
            name: Entry(**one) if "tracks" in one else Entry.from_format_1(one, list(tracks))
            for name, one in values["agents"].items()
        }
        return cls(values["suite_version"], tracks, scenarios, agents)


def problem_text(scenario: Scenario) -> str:
    model = f"A station of the law {scenario.law} for each seed" if scenario.law else None
    return f"{model or scenario.problem.model}, {scenario.problem.criterion}"


def settings_text(settings: dict[str, Any]) -> str:
    """An agent's settings as they would be written in a call."""
    return ", ".join(f"{name}={value!r}" for name, value in settings.items())


def seeds_text(seeds: list[int]) -> str:
    """Sorted seeds as `--seeds` takes them, such as "0-4, 100"."""
    chosen = set(seeds)
    firsts = [seed for seed in seeds if seed - 1 not in chosen]
    lasts = [seed for seed in seeds if seed + 1 not in chosen]
    spans = zip(firsts, lasts, strict=True)
    return ", ".join(str(first) if first == last else f"{first}-{last}" for first, last in spans)
