"""A benchmark's results, and what a researcher asks of them."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from platoon_env.suite.analysis.groups import groups_of
from platoon_env.suite.analysis.leaderboard import interval_text, leaderboard
from platoon_env.suite.analysis.spreadsheet import rows_of
from platoon_env.suite.names import selected
from platoon_env.suite.report import figures, latex, tables
from platoon_env.suite.seed_lists import seed_list
from platoon_env.suite.statistics import Pair, improvement
from platoon_env.suite.store.runs import Cell, Runs
from platoon_env.utils import checks
from platoon_env.utils.text import Summary, count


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
            "95% interval": interval_text(self.interval, "{:.1%}".format),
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
        (2650, 0)
    """

    _runs: Runs

    @cached_property
    def rows(self) -> list[dict[str, Any]]:
        """A dict for each run that has ended, as in results.csv.

        Its keys include `track`, `agent`, `scenario`, `seed`, `gap`, the total `regret`,
        `drawn_station`, and `settings` as JSON text. It also has the run's `file`, for `load_run`.
        That is None if the benchmark had no `out`.
        """
        return rows_of(self._runs)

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
        for record in self._runs.in_order():
            if record["status"] == "ok":
                run = {name: record[name] for name in ("agent", "scenario", "seed", "track")}
                columns = [
                    record["curve"][name] for name in ("steps", "gaps", "regrets", "estimated")
                ]
                points += [
                    run | {"steps": steps, "gap": float(gap), "regret": regret, "estimated": mark}
                    for steps, gap, regret, mark in zip(*columns, strict=True)
                ]
        return points

    @cached_property
    def leaderboard(self) -> list[dict[str, Any]]:
        """A dict for each track and agent, best first, from the runs that the agents share.

        Its keys include `rank`, `seeds`, `iqm_gap`, `interval`, `on_a_rule`, `by_scenario` and
        `earlier`, which goes by step. Agents are ordered by IQM gap, then by the share of runs that
        are optimal, and then by the worst gap. If all three tie, they have one rank.

        On drawn stations a shared run has the same seed. On fixed ones any seed will do, and each
        agent gets equally many. Agents that lack those runs altogether are ranked in another
        `group`.
        """
        return [row for group in groups_of(self._runs) for row in leaderboard(group)]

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
        whole = self._runs.settings
        budgets = selected("a track", tracks, whole.tracks)
        wanted = None if seeds is None else set(seed_list("seeds", seeds))
        entries = {}
        for name, entry in selected("an agent", agents, whole.agents).items():
            kept = [seed for seed in entry.seeds if wanted is None or seed in wanted]
            if kept and budgets.keys() & entry.tracks:
                entries[name] = replace(entry, seeds=kept)
            elif agents is not None:
                raise ValueError(f"{name} has no run with these seeds and tracks: leave it out")
        chosen = selected("a scenario", scenarios, whole.scenarios)
        part = replace(whole, tracks=budgets, scenarios=chosen).with_agents(entries)
        runs = replace(self._runs, settings=part, selected_from=self._runs.selected_from or whole)
        if not runs.due():
            with_seeds = "" if seeds is None else " with these seeds"
            raise ValueError(f"none of these agents ran these tracks and scenarios{with_seeds}")
        return Results(runs)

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
        for name, scenario in self._runs.settings.scenarios.items():
            both = self._runs.cell(track, a, name), self._runs.cell(track, b, name)
            cells += both
            pair = _pair(*both, matched=bool(scenario.distribution))
            if len(pair.first) and len(pair.second):
                pairs[name] = pair
        if not pairs:
            what = "station" if self._runs.is_drawn else "scenario"
            raise ValueError(f"{a} and {b} have run no {what} in common on the {track} track")
        sizes = np.sum([(len(pair.first), len(pair.second)) for pair in pairs.values()], axis=0)
        notes = [f"This is from {count(sizes[0], 'run')} of {a} and {sizes[1]:,} of {b}."]
        if self._runs.is_drawn:
            notes.append("On a drawn scenario, a run meets only the other's run with its seed.")
        if failed := sum(len(cell.failed) for cell in cells):
            notes.append(f"A failed run loses to any that finished ({failed:,} failed).")
        if missing := sum(cell.missing for cell in cells):
            notes.append(f"This leaves out {count(missing, 'unfinished run')}.")
        probability, bounds = improvement(list(pairs.values()))
        estimated = any(cell.estimated for cell in cells)
        return Comparison(a, b, track, probability, bounds, list(pairs), estimated, notes)

    def plot(self) -> figures.Figures:
        """Draw the gap and the regret against steps, with a panel for each track and scenario.

        With several scenarios, a last panel for each track has one curve over them all. The level
        lines are the gaps of rules that take no samples.

        Returns:
            Two Matplotlib figures, as a tuple with the names `gap` and `regret`.

        Example:
            >>> import platoon_env as pe
            >>> results = pe.load_benchmark("published").select(scenarios="batch", tracks="online")
            >>> gap, regret = results.plot()
            >>> gap.axes[0].get_xlabel()
            'training steps'
        """
        return figures.overview(self._runs)

    def to_latex(self) -> str:
        r"""The leaderboard as LaTeX, which needs no package.

        pdfLaTeX sets accents and Greek letters in a name. Other scripts need XeLaTeX or LuaLaTeX.

        Returns:
            A `table*` for each track, for a paper of one column or two, with a caption. A suite
            that shows gaps after fewer steps, or by scenario, has a second for those.

        Example:
            >>> import platoon_env as pe
            >>> pe.load_benchmark("published").to_latex().count(r"\begin{table*}")
            2
        """
        return latex.tables(self._runs)

    def __repr__(self) -> str:
        return tables.text(self._runs)

    def _repr_html_(self) -> str:
        return tables.html(self._runs)

    def _shared_track(self, a: str, b: str, track: str | None) -> str:
        agents = self._runs.settings.agents
        both = [agents[checks.choice("an agent", name, agents)] for name in (a, b)]
        shared = [
            name for name in self._runs.settings.tracks if all(name in one.tracks for one in both)
        ]
        if not shared:
            raise ValueError(f"{a} and {b} ran on different tracks, so they cannot be compared")
        if track is None and len(shared) == 1:
            return shared[0]
        if track is None:
            raise ValueError(f"{a} and {b} ran on {' and '.join(shared)}: choose one with track=")
        return checks.choice("track", track, shared)


def _pair(first: Cell, second: Cell, matched: bool) -> Pair:
    gaps = [_gaps_by_seed(first), _gaps_by_seed(second)]
    if matched:
        shared = sorted(gaps[0].keys() & gaps[1].keys())
        gaps = [{seed: one[seed] for seed in shared} for one in gaps]
    return Pair(np.array([*gaps[0].values()]), np.array([*gaps[1].values()]), matched)


def _gaps_by_seed(cell: Cell) -> dict[int, float]:
    """With NaN for a run that failed."""
    gaps = dict(zip([run["seed"] for run in cell.finished], cell.gaps, strict=True))
    return gaps | {run["seed"]: math.nan for run in cell.failed}
