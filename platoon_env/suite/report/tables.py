"""The leaderboard in words, with its notes, for a terminal, a notebook, the page and LaTeX."""

import io
import math
from collections import defaultdict
from collections.abc import Iterable
from html import escape
from typing import Any

from platoon_env.suite.analysis.groups import Group, groups_of
from platoon_env.suite.analysis.leaderboard import MEASURES, Row, gap_in, leaderboard
from platoon_env.suite.analysis.rules import MOST_GRADED, lines_to_beat
from platoon_env.suite.scenarios.suites import subject_of
from platoon_env.suite.store.runs import Runs
from platoon_env.suite.store.settings import settings_text
from platoon_env.utils.text import count, percent

Grid = list[list[str]]  # a header, and a line for each agent
EARLIER = "A gap after fewer steps is the IQM of the policies last reported by then."
_OF_LEARNING = ["steps to optimal", "regret a step"]
_LONGEST_NAME = 44  # in a terminal, where a longer one goes on several lines


class Table:
    """A group's leaderboard, and the headings of its three sets of columns."""

    def __init__(self, group: Group) -> None:
        self.group, self.rows = group, leaderboard(group)
        scenarios = group.runs.settings.scenarios
        self.title = (
            f"{group.track} track, {group.steps:,} steps, on {subject_of(scenarios)}, "
            f"{count(group.size, 'run')} each"
        )
        self.final = [name for name in MEASURES if name not in _OF_LEARNING]
        self.earlier = [f"after {step:,}" for step in group.milestones]
        self.learning = self.earlier + _OF_LEARNING
        is_shown = group.suite and group.suite.by_scenario and len(scenarios) > 1
        self.by_scenario = [f"on {name}" for name in scenarios if is_shown]

    def grid(self, columns: list[str], names: str = "with marks") -> Grid:
        """Agents go by their "bare" names, or "with marks". One with no such figure is left out."""
        lines = [[words[name] for name in (names, *columns)] for words in map(_in_words, self.rows)]
        return [["agent", *columns], *(line for line in lines if set(line[1:]) - {"-"})]

    def grids(self) -> list[Grid]:
        """The leaderboard, and any more that go right under it."""
        more = [self.grid(columns, "bare") for columns in (self.learning, self.by_scenario)]
        return [self.grid(self.final), *(grid for grid in more if grid[1:])]


def tables_of(runs: Runs) -> list[Table]:
    return [Table(group) for group in groups_of(runs)]


def marks(row: Row) -> list[str]:
    """What a reader must know about an agent to read its row."""
    found = []
    if (settings := settings_text(row["settings"])) not in row["agent"]:
        found.append(settings)
    if row["knows"]:
        found.append(f"knows {row['knows']}")
    if row["estimated"]:
        found.append("estimated")
    if lacking := row["failed"] + row["missing"]:
        found.append(f"incomplete: {row['runs']:,} of {row['runs'] + lacking:,} runs")
    return found


def _in_words(row: Row) -> dict[str, str]:
    """By column."""
    remarks = "; ".join(marks(row))
    name = f"{row['agent']} ({remarks})" if remarks else row["agent"]
    words = defaultdict(lambda: "-", {"with marks": name, "bare": row["agent"]})
    words["failed"] = str(row["failed"])
    if not row["runs"]:
        return words
    for heading, (key, in_words) in MEASURES.items():
        if row[key] is not None:
            words[heading] = in_words(row[key], row)
    words |= {f"on {name}": gap_in(gap, row) for name, gap in row["by_scenario"].items()}
    words |= {
        f"after {n:,}": gap_in(one["iqm_gap"], one) for n, one in row["earlier"].items() if one
    }
    return words


def caveats(runs: Runs, table: Table) -> list[str]:
    """Sentences that belong with this table, which is of a part of the `runs`."""
    rows, scenarios = table.rows, table.group.runs.settings.scenarios
    criteria = sorted({one.problem.criterion.name for one in scenarios.values()})
    by_criterion = f"each by its scenario's criterion ({', '.join(criteria)})"
    notes = [f"Gaps are exact, {by_criterion}."]
    earlier = [then for row in rows for then in row.get("earlier", {}).values()]
    if any(one and one["estimated"] for one in [*rows, *earlier]):
        notes = [
            f"Gaps marked ~ are estimates. The others are exact, {by_criterion}.",
            "An estimate cannot see a trap, and may be far too low. So an estimated run never "
            "counts as optimal, and its agent is ranked apart, below the exact ones.",
        ]
    if any(row["runs"] and math.isnan(row["interval"][0]) for row in rows):
        notes.append("An interval needs at least two finished seeds on each scenario.")
    if any(row["runs"] and row["failed"] + row["missing"] for row in rows):
        notes.append(
            "An incomplete agent's gaps leave out the runs that it lacks, so they cannot be "
            "compared with the others'. Such agents are ranked last, and last of all if a run "
            "failed."
        )
    track = table.group.track
    cells = {row["agent"]: runs.cell(track, row["agent"]) for row in rows}
    for agent, cell in cells.items():
        if agent in runs.kept_apart:
            notes.append(runs.kept_apart[agent])
        if cell.failed:
            notes.append(
                f"{agent} failed in {len(cell.failed):,} of its {cell.due:,} {track} runs."
            )
    if left_out := sum(cell.due - table.group.size for cell in cells.values()):
        fewer = [name for name in scenarios if len(scenarios) < len(runs.settings.scenarios)]
        notes.append(
            f"Agents are ranked on the {count(table.group.size, 'run')} that they share "
            f"({'; '.join([*fewer, table.group.seeds])}). This leaves out "
            f"{count(left_out, 'run')} of theirs on this track."
        )
    which = "these" if table.group.size <= MOST_GRADED else f"the first {MOST_GRADED} of these"
    for line in lines_to_beat(table.group):
        if line.about:
            notes.append(f"{line.about} has an IQM gap of {percent(line.gap)} on {which} runs.")
    return notes


def notes(runs: Runs, table: Table) -> list[str]:
    """The caveats, and then what the owner of the runs should know."""
    found, missing = caveats(runs, table), 0
    if table.group.name != table.group.track:
        found.insert(0, "Some of these agents lack the runs above, so they are ranked apart.")
    if table.earlier:
        found.append(EARLIER)
    for agent in (row["agent"] for row in table.rows):
        cell = runs.cell(table.group.track, agent)
        missing += cell.missing
        values: dict[str, set[str]] = defaultdict(set)
        for run in cell.finished:
            made_with = run.get("versions", {}) | {"the settings": settings_text(run["settings"])}
            for name, value in made_with.items():
                values[name].add(value)
        for name, mixed in values.items():
            if len(mixed) > 1:
                found.append(f"The runs of {agent} mix {name} {' and '.join(sorted(mixed))}.")
        for run in cell.failed[:1]:
            found.append("{agent} failed on {scenario}, seed {seed}: {error}".format(**run))
    if missing:
        some = "1 run is" if missing == 1 else f"{missing:,} runs are"
        found.append(f"{some} not finished: a benchmark of those agents and scenarios adds them.")
    return found


def text(runs: Runs) -> str:
    blocks = []
    for table in tables_of(runs):
        grids = "\n\n".join(map(_aligned, table.grids()))
        blocks.append("\n".join([table.title, grids, *notes(runs, table)]))
    return "\n\n".join(blocks)


def _aligned(grid: Grid) -> str:
    from rich import console, table

    look: dict[str, Any] = {"max_width": _LONGEST_NAME, "overflow": "fold"}
    numbers = [table.Column(name, justify="right", **look) for name in grid[0][1:]]
    laid_out = table.Table(table.Column("agent", **look), *numbers, box=None, pad_edge=False)
    for line in grid[1:]:
        laid_out.add_row(*line)
    file = io.StringIO()
    plain = {"color_system": None, "force_jupyter": False, "markup": False, "emoji": False}
    console.Console(file=file, width=100_000, height=1, **plain).print(laid_out)  # type: ignore[arg-type]
    return "\n".join(line.rstrip() for line in file.getvalue().splitlines())


def html(runs: Runs) -> str:
    def line(texts: Iterable[str], tag: str) -> str:
        return "<tr>" + "".join(f"<{tag}>{escape(one)}</{tag}>" for one in texts) + "</tr>"

    parts = []
    for table in tables_of(runs):
        parts.append(f"<b>{escape(table.title)}</b>")
        for header, *lines in table.grids():
            body = "".join(line(one, "td") for one in lines)
            parts.append(f"<table>{line(header, 'th')}{body}</table>")
        parts += [f"<div>{escape(note)}</div>" for note in notes(runs, table)]
    return "".join(parts)
