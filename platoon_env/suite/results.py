"""A benchmark's results, and what a researcher asks of them."""

import json
from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from platoon_env.suite import tables
from platoon_env.suite.cells import Cell, estimated_points, is_estimated
from platoon_env.suite.leaderboard import entry_of, rank
from platoon_env.suite.measures import Pair, improvement
from platoon_env.suite.seed_lists import seed_list
from platoon_env.suite.settings import Settings
from platoon_env.suite.suites import Suite, suite_of
from platoon_env.suite.trial import Key, Record
from platoon_env.utils import checks
from platoon_env.utils.text import Summary, count

if TYPE_CHECKING:
    from platoon_env.suite.figures import Figures

_OF_A_POINT = ("steps", "gap", "regret", "estimated")


@dataclass(frozen=True, repr=False)
class Comparison(Summary):
    """The `probability` that a run of `a` ends with a smaller gap than a run of `b`.

    `interval` is its 95% interval, or two NaNs where a scenario has one run. `scenarios` are those
    that both agents ran, and `notes` say what else to keep in mind.
    """

    a: str
    b: str
    track: str
    probability: float
    interval: tuple[float, float]
    scenarios: list[str]
    estimated: bool
    notes: list[str]

    def _summary(self) -> tuple[str, dict[str, str], list[str]]:
        values = {
            "probability": f"{self.probability:.1%}" + " (estimated)" * self.estimated,
            "95% interval": tables.interval_text(self.interval, "{:.1%}".format),
            "scenarios": ", ".join(self.scenarios),
        }
        return f"Does {self.a} improve on {self.b}? ({self.track} track)", values, self.notes


@dataclass(frozen=True, eq=False, repr=False)
class Results:
    """The runs of a benchmark, from `benchmark` or `load_benchmark`.

    `rows`, `failures`, `curves` and `leaderboard` are lists of dicts, which `pandas.DataFrame`
    takes as they are.

    Example:
        >>> import platoon_env as pe
        >>> results = pe.load_benchmark("published")
        >>> len(results.rows), len(results.failures)
        (2400, 0)
    """

    _settings: Settings
    _records: dict[Key, Record]

    @cached_property
    def rows(self) -> list[dict[str, Any]]:
        """A dict for each run that has ended, as in results.csv."""
        rows = []
        for key, record in self._in_order():
            agent = self._settings.agents[key.agent]
            scenario = self._settings.scenarios[key.scenario]
            row: dict[str, Any] = {name: record.get(name) for name in tables.COLUMNS}
            for name in ("cost", "gap", "threshold"):
                if isinstance(row[name], str):  # infinity, which JSON lacks
                    row[name] = float(row[name])
            row["criterion"] = scenario.problem.criterion.name
            row["knows"] = agent.knows
            row["estimated"] = is_estimated(record)
            row["settings"] = json.dumps(agent.settings, ensure_ascii=False)
            if self._is_drawn:
                station = scenario.problem_for(key.seed).model
                row["drawn_station"] = str(station) if scenario.law else ""
            rows.append(row)
        return rows

    @property
    def failures(self) -> list[dict[str, Any]]:
        """The rows of the runs that failed."""
        return [row for row in self.rows if row["status"] != "ok"]

    @cached_property
    def curves(self) -> list[dict[str, Any]]:
        """A dict for each point of each run's learning curve.

        It has the run's `agent`, `scenario`, `seed` and `track`, the `steps` taken, the policy's
        `gap`, whether that is `estimated`, and the `regret` so far. A run of format 1 has only its
        last regret, and None before that.
        """
        points = []
        for key, record in self._in_order():
            if record["status"] != "ok":
                continue
            run = {name: getattr(key, name) for name in ("agent", "scenario", "seed", "track")}
            curve = record["curve"]
            regrets = curve.get("regrets") or [None] * len(curve["steps"])
            regrets = [*regrets[:-1], record["regret"]]
            columns = curve["steps"], map(float, curve["gaps"]), regrets, estimated_points(record)
            for values in zip(*columns, strict=True):
                points.append(run | dict(zip(_OF_A_POINT, values, strict=True)))
        return points

    @cached_property
    def leaderboard(self) -> list[dict[str, Any]]:
        """A dict for each track and agent, best first within a track."""
        board = []
        for track in self._settings.tracks:
            entries = [entry_of(self, track, agent) for agent in self._settings.agents_on(track)]
            board += sorted(entries, key=rank)
        return board

    def select(
        self, *, agents: Any = None, scenarios: Any = None, tracks: Any = None, seeds: Any = None
    ) -> "Results":
        """A part of these results, with every measure taken over that part alone.

        Args:
            agents: A name or a list of names. By default, all.
            scenarios: Likewise.
            tracks: Likewise.
            seeds: As `benchmark` takes them.

        Returns:
            New `Results`.

        Example:
            >>> import platoon_env as pe
            >>> results = pe.load_benchmark("published")
            >>> len(results.select(agents=["ppo", "dqn"], scenarios="batch", tracks="online").rows)
            10
        """
        whole = self._settings
        part = replace(
            whole,
            tracks=_chosen("a track", tracks, whole.tracks),
            scenarios=_chosen("a scenario", scenarios, whole.scenarios),
            agents=_chosen("an agent", agents, whole.agents),
        )
        if seeds is not None:
            kept = set(seed_list("seeds", seeds))
            entries = {
                name: replace(entry, seeds=sorted(kept.intersection(entry.seeds)))
                for name, entry in part.agents.items()
            }
            part = replace(part, agents=entries)
        due = part.runs()
        if not due:
            with_seeds = " with these seeds" * (seeds is not None)
            raise ValueError(f"none of these agents ran on these tracks{with_seeds}")
        with_runs = {key.agent for key in due}
        part = replace(
            part,
            tracks={name: part.tracks[name] for name in dict.fromkeys(key.track for key in due)},
            agents={name: entry for name, entry in part.agents.items() if name in with_runs},
        )
        return Results(part, {key: self._records[key] for key in due if key in self._records})

    def compare(self, a: str, b: str, *, track: str | None = None) -> Comparison:
        """The probability of improvement: that a run of `a` has a smaller gap than a run of `b`.

        The scenario is drawn from those that both ran. A tie counts half, and a failed run loses
        to any that finished. Where each seed has its own station, only runs with one seed meet.

        Args:
            a: An agent's name.
            b: The name of the agent to beat.
            track: Needed if both ran on several.

        Returns:
            A `Comparison`, with the `probability` and its 95% bootstrap `interval`.

        Example:
            >>> import platoon_env as pe
            >>> results = pe.load_benchmark("published")
            >>> results.compare("best-threshold", "random", track="online").probability
            1.0
        """
        track = self._shared_track(a, b, track)
        pairs = {}
        cells: list[Cell] = []
        for name, scenario in self._settings.scenarios.items():
            both = self._cell(track, a, name), self._cell(track, b, name)
            cells += both
            pair = _pair(*both, matched=bool(scenario.law))
            if len(pair.first) and len(pair.second):
                pairs[name] = pair
        if not pairs:
            what = "station" if self._is_drawn else "scenario"
            raise ValueError(f"{a} and {b} have run no {what} in common on the {track} track")
        notes = []
        if self._is_drawn:
            notes.append("On a drawn scenario, a run meets only the other's run with its seed.")
        if failed := sum(len(cell.failed) for cell in cells):
            notes.append(f"A failed run loses to any that finished ({failed:,} failed).")
        if missing := sum(cell.missing for cell in cells):
            notes.append(f"This leaves out {count(missing, 'unfinished run')}.")
        probability, bounds = improvement(list(pairs.values()))
        estimated = any(cell.estimated for cell in cells)
        return Comparison(a, b, track, probability, bounds, list(pairs), estimated, notes)

    def plot(self) -> "Figures":
        """Draw the gap and the regret against steps, with a panel for each track and scenario.

        Returns:
            Two Matplotlib figures, as a tuple with the names `gap` and `regret`.

        Example:
            >>> import platoon_env as pe
            >>> results = pe.load_benchmark("published").select(scenarios="batch", tracks="online")
            >>> gap, regret = results.plot()
            >>> gap.axes[0].get_xlabel()
            'training steps'
        """
        from platoon_env.suite.figures import overview

        return overview(self)

    def to_latex(self) -> str:
        r"""The leaderboard as LaTeX, which needs no package.

        Returns:
            A `table` for each track, with a caption that explains it.

        Example:
            >>> import platoon_env as pe
            >>> pe.load_benchmark("published").to_latex().count(r"\begin{table}")
            2
        """
        return tables.latex(self)

    def __repr__(self) -> str:
        return tables.text(self)

    def _repr_html_(self) -> str:
        return tables.html(self)

    def _in_order(self) -> list[tuple[Key, Record]]:
        return [(key, self._records[key]) for key in self._settings.runs() if key in self._records]

    def _cell(self, track: str, agent: str, scenario: str) -> Cell:
        keys = [Key(track, agent, scenario, seed) for seed in self._settings.agents[agent].seeds]
        ended = [self._records[key] for key in keys if key in self._records]
        return Cell(
            finished=[record for record in ended if record["status"] == "ok"],
            failed=[record for record in ended if record["status"] != "ok"],
            due=len(keys),
        )

    def _shared_track(self, a: str, b: str, track: str | None) -> str:
        agents = self._settings.agents
        both = [agents[checks.choice("an agent", name, agents)] for name in (a, b)]
        shared = [name for name in self._settings.tracks if all(name in one.tracks for one in both)]
        if not shared:
            raise ValueError(f"{a} and {b} ran on different tracks, so they cannot be compared")
        if track is None and len(shared) == 1:
            return shared[0]
        if track is None:
            raise ValueError(f"{a} and {b} ran on {' and '.join(shared)}: choose one with track=")
        return checks.choice("track", track, shared)

    @cached_property
    def _suite(self) -> Suite | None:
        return suite_of(self._settings.scenarios)

    @property
    def _is_drawn(self) -> bool:
        """Whether the seeds choose any of the stations."""
        return any(scenario.law for scenario in self._settings.scenarios.values())

    def _milestones(self, track: str) -> list[int]:
        steps = self._suite.milestones if self._suite else ()
        return [step for step in steps if step < self._settings.tracks[track]]


def _pair(first: Cell, second: Cell, matched: bool) -> Pair:
    gaps = [cell.gaps_by_seed() for cell in (first, second)]
    if matched:
        shared = sorted(gaps[0].keys() & gaps[1].keys())
        gaps = [{seed: one[seed] for seed in shared} for one in gaps]
    return Pair(np.array([*gaps[0].values()]), np.array([*gaps[1].values()]), matched)


def _chosen(what: str, names: Any, known: dict[str, Any]) -> dict[str, Any]:
    """A name may hold commas, so text is split at them only if it is no name."""
    if names is None:
        return known
    if isinstance(names, str) and names not in known:
        names = [name.strip() for name in names.split(",")]
    elif isinstance(names, str) or not isinstance(names, Collection):
        names = [names]
    return {name: known[name] for name in (checks.choice(what, one, known) for one in names)}
