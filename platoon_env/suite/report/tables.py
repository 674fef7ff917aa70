"""The leaderboard in words, with its notes, for a terminal, a notebook, the page and LaTeX."""

import io
import math
from collections import defaultdict
from collections.abc import Iterable
from html import escape
from typing import NamedTuple

from platoon_env.suite.analysis.leaderboard import MEASURES, Row, gap_in, leaderboard
from platoon_env.suite.seed_lists import seeds_text
from platoon_env.suite.store.runs import Runs
from platoon_env.suite.store.settings import settings_text
from platoon_env.utils.text import percent


class Table(NamedTuple):
    """One track's leaderboard. `lines` has the words of each of `rows`."""

    track: str
    title: str
    header: list[str]
    rows: list[Row]
    lines: list[list[str]]


def tables_of(runs: Runs, measures: Iterable[str] = MEASURES) -> list[Table]:
    """The columns that a suite adds come before the usual `measures`."""
    tables = []
    for track, steps in runs.settings.tracks.items():
        header = ["agent", *(f"after {step:,}" for step in runs.milestones(track))]
        if runs.suite and runs.suite.by_scenario and len(runs.settings.scenarios) > 1:
            header += [f"on {scenario}" for scenario in runs.settings.scenarios]
        header += measures
        rows = leaderboard(runs, track)
        lines = [[words[column] for column in header] for words in map(_in_words, rows)]
        title = f"{track} track, {steps:,} steps, on {runs.subject}"
        tables.append(Table(track, title, header, rows, lines))
    return tables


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
    words = defaultdict(lambda: "-", agent=name, failed=str(row["failed"]))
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


def caveats(runs: Runs, rows: list[Row]) -> list[str]:
    """Sentences that belong with any table of these rows."""
    settings = runs.settings
    criteria = sorted({one.problem.criterion.name for one in settings.scenarios.values()})
    by_criterion = f"each by its scenario's criterion ({', '.join(criteria)})"
    notes = [f"Gaps are exact, {by_criterion}."]
    earlier = [then for row in rows for then in row.get("earlier", {}).values()]
    if any(one and one["estimated"] for one in [*rows, *earlier]):
        notes = [
            f"Gaps marked ~ are estimates. The others are exact, {by_criterion}.",
            "An estimate cannot see a trap, and may be far too low. So an estimated run never "
            "counts as optimal, and its agent is ranked apart, below the exact ones.",
        ]
    if earlier:
        notes.append("A gap after fewer steps is the IQM of the policies last reported by then.")
    seeds = {row["agent"]: seeds_text(settings.agents[row["agent"]].seeds) for row in rows}
    if runs.is_drawn and len(set(seeds.values())) > 1:
        each = "; ".join(f"{agent} {text}" for agent, text in seeds.items())
        notes.append(
            f"These agents ran different seeds ({each}), and so different stations: their rows "
            "cannot be compared until you select the seeds that they share."
        )
    if any(row["runs"] and math.isnan(row["interval"][0]) for row in rows):
        notes.append("An interval needs at least two finished seeds on each scenario.")
    if any(row["runs"] and row["failed"] + row["missing"] for row in rows):
        notes.append(
            "An incomplete agent's gaps leave out the runs that it lacks, so they cannot be "
            "compared with the others'. Such agents are ranked last, and last of all if a run "
            "failed."
        )
    if runs.suite and not all(runs.agents_to_beat(row["track"]) for row in rows):
        some = runs.seeds_to_beat()
        gap = runs.suite.gap_to_beat(settings.scenarios.values(), some)
        word = "seed" if len(some) == 1 else "seeds"
        stations = f" ({word} {seeds_text(some)})" if runs.is_drawn else ""
        rule = f"threshold {runs.suite.best_constant}, the best one for the whole suite"
        if runs.suite.best_constant is None:
            rule = "the best of the field's simple rules for each model"
        notes.append(
            f"The line to beat: {runs.line_to_beat} ({rule}) takes no samples, and has an IQM gap "
            f"of {percent(gap)} here{stations}."
        )
    return notes


def notes(runs: Runs, tables: list[Table]) -> list[str]:
    """The caveats, and then what the owner of the runs should know."""
    rows = [row for table in tables for row in table.rows]
    found = caveats(runs, rows)
    if missing := sum(row["missing"] for row in rows):
        some = "1 run is" if missing == 1 else f"{missing:,} runs are"
        found.append(f"{some} not finished: a benchmark of those agents and scenarios adds them.")
    values: dict[tuple[str, str], set[str]] = defaultdict(set)
    first_failures: dict[str, str] = {}
    for run in runs.in_order():
        if run["status"] != "ok":
            words = "{agent} failed on {scenario}, seed {seed}: {error}".format(**run)
            first_failures.setdefault(run["agent"], words)
            continue
        made_with = run.get("versions", {}) | {"the settings": settings_text(run["settings"])}
        for name, value in made_with.items():
            values[run["agent"], name].add(value)
    for (agent, name), mixed in values.items():
        if len(mixed) > 1:
            found.append(f"The runs of {agent} mix {name} {' and '.join(sorted(mixed))}.")
    return [*found, *first_failures.values()]


def text(runs: Runs) -> str:
    import rich.console
    import rich.table

    tables, blocks = tables_of(runs), []
    for table in tables:
        numbers = [rich.table.Column(name, justify="right") for name in table.header[1:]]
        grid = rich.table.Table("agent", *numbers, box=None, pad_edge=False)
        for line in table.lines:
            grid.add_row(*line)
        file = io.StringIO()
        plain = {"color_system": None, "force_jupyter": False, "markup": False, "emoji": False}
        rich.console.Console(file=file, width=100_000, height=1, **plain).print(grid)  # type: ignore[arg-type]
        blocks.append(f"{table.title}\n{file.getvalue().rstrip()}")
    return "\n".join(["\n\n".join(blocks), *notes(runs, tables)])


def html(runs: Runs) -> str:
    def line(texts: Iterable[str], tag: str) -> str:
        return "<tr>" + "".join(f"<{tag}>{escape(one)}</{tag}>" for one in texts) + "</tr>"

    tables, parts = tables_of(runs), []
    for table in tables:
        body = "".join(line(one, "td") for one in table.lines)
        parts.append(f"<b>{escape(table.title)}</b><table>{line(table.header, 'th')}{body}</table>")
    return "".join([*parts, *(f"<div>{escape(note)}</div>" for note in notes(runs, tables))])
