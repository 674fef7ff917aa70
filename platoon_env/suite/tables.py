"""Results as tables: for a terminal, a notebook, a spreadsheet and LaTeX."""

import csv
import io
import math
import unicodedata
from collections import defaultdict
from collections.abc import Callable, Iterable
from functools import partial
from html import escape
from typing import TYPE_CHECKING, Any

from platoon_env.suite.settings import seeds_text, settings_text
from platoon_env.suite.suites import BEST_CONSTANT
from platoon_env.utils.spreadsheets import as_text
from platoon_env.utils.text import percent

if TYPE_CHECKING:
    from platoon_env.suite.results import Results

COLUMNS = (  # of results.csv
    "agent",
    "scenario",
    "seed",
    "track",
    "status",
    "criterion",
    "cost",
    "optimal_cost",
    "gap",
    "is_optimal",
    "threshold",
    "trap",
    "steps",
    "steps_to_optimal",
    "regret",
    "knows",
    "error",
    "estimated",
    "settings",
)
HEADER = (  # of the leaderboard
    "agent",
    "IQM gap",
    "95% interval",
    "optimal",
    "worst gap",
    "worst on",
    "traps",
    "failed",
    "steps to optimal",
    "regret a step",
)
_MOST_SEEDS_TO_BEAT = 100  # since a drawn suite has stations to solve for each


def title(results: "Results", track: str) -> str:
    return f"{track} track, {results._settings.tracks[track]:,} steps"


def header(results: "Results", track: str, usual: Iterable[str] = HEADER) -> list[str]:
    """The usual columns, and after the first of them those that the suite adds."""
    first, *others = usual
    added = [_after(step) for step in results._milestones(track)]
    if results._suite and results._suite.by_scenario and len(results._settings.scenarios) > 1:
        added += map(_on, results._settings.scenarios)
    return [first, *added, *others]


def _after(step: int) -> str:
    return f"after {step:,}"


def _on(scenario: str) -> str:
    return f"on {scenario}"


def lines(results: "Results", track: str, usual: Iterable[str] = HEADER) -> list[list[str]]:
    """A track's table in words, from its header down."""
    columns = header(results, track, usual)
    rows = map(cells, entries_on(results, track))
    return [columns, *([row[column] for column in columns] for row in rows)]


def entries_on(results: "Results", track: str) -> list[dict[str, Any]]:
    return [entry for entry in results.leaderboard if entry["track"] == track]


def marks(entry: dict[str, Any]) -> list[str]:
    """What a reader must know about an agent to read its row."""
    found = []
    if (settings := settings_text(entry["settings"])) not in entry["agent"]:
        found.append(settings)
    if entry["knows"]:
        found.append(f"knows {entry['knows']}")
    if entry["estimated"]:
        found.append("estimated")
    if lacking := entry["failed"] + entry["missing"]:
        found.append(f"incomplete: {entry['runs']:,} of {entry['runs'] + lacking:,} runs")
    return found


def cells(entry: dict[str, Any]) -> dict[str, str]:
    """An entry of the leaderboard in words, by column."""
    remarks = "; ".join(marks(entry))
    name = f"{entry['agent']} ({remarks})" if remarks else entry["agent"]
    row = defaultdict(lambda: "-", agent=name, failed=str(entry["failed"]))
    if not entry["runs"]:
        return row
    gap = partial(gap_text, estimated=entry["estimated"])
    row["IQM gap"] = gap(entry["iqm_gap"])
    row |= {_on(scenario): gap(value) for scenario, value in entry["by_scenario"].items()}
    for step, then in entry["earlier"].items():
        if then:
            row[_after(step)] = gap_text(then["iqm_gap"], then["estimated"])
    row["95% interval"] = interval_text(entry["interval"], gap)
    row["optimal"] = f"{entry['optimal_share']:.0%}"
    row["worst gap"] = gap(entry["worst_gap"])
    row["worst on"] = entry["worst_scenario"] or "-"
    if entry["trap_share"] is not None:
        row["traps"] = f"{entry['trap_share']:.0%}"
    if entry["steps_to_optimal"] is not None:
        row["steps to optimal"] = f"{entry['steps_to_optimal']:,.0f}"
    if entry["regret_per_step"] is not None:
        row["regret a step"] = f"{entry['regret_per_step']:.3g}"
    return row


def gap_text(gap: float, estimated: bool) -> str:
    return "~" * estimated + percent(gap)


def interval_text(bounds: tuple[float, float], number: Callable[[float], str]) -> str:
    return "-" if math.isnan(bounds[0]) else " to ".join(map(number, bounds))


def caveats(results: "Results", entries: list[dict[str, Any]]) -> list[str]:
    """Sentences that belong with any table of these entries."""
    settings = results._settings
    criteria = sorted({one.problem.criterion.name for one in settings.scenarios.values()})
    by_criterion = f"each by its scenario's criterion ({', '.join(criteria)})"
    notes = [f"Gaps are exact, {by_criterion}."]
    earlier = [then for entry in entries for then in entry.get("earlier", {}).values()]
    if any(one and one["estimated"] for one in [*entries, *earlier]):
        notes = [
            f"Gaps marked ~ are estimates. The others are exact, {by_criterion}.",
            "An estimated run never counts as optimal, and its traps are not known.",
        ]
    if earlier:
        notes.append("A gap after fewer steps is the IQM of the policies last reported by then.")
    seeds = {entry["agent"]: seeds_text(settings.agents[entry["agent"]].seeds) for entry in entries}
    if results._is_drawn and len(set(seeds.values())) > 1:
        each = "; ".join(f"{agent} {text}" for agent, text in seeds.items())
        notes.append(
            f"These agents ran different seeds ({each}), and so different stations: their rows "
            "cannot be compared until you select the seeds that they share."
        )
    if any(entry["runs"] and math.isnan(entry["interval"][0]) for entry in entries):
        notes.append("An interval needs at least two finished seeds on each scenario.")
    if any(entry["runs"] and entry["failed"] + entry["missing"] for entry in entries):
        notes.append(
            "An incomplete agent's gaps leave out the runs that it lacks, so they cannot be "
            "compared with the others', and it is ranked last."
        )
    return notes + _line_to_beat(results, entries)


def _line_to_beat(results: "Results", entries: list[dict[str, Any]]) -> list[str]:
    """A suite's table that has no row for the best constant says what that row would be."""
    settings, suite = results._settings, results._suite
    agents = [(entry["track"], settings.agents[entry["agent"]]) for entry in entries]
    with_row = {track for track, agent in agents if agent.reference == BEST_CONSTANT}
    if suite is None or all(track in with_row for track, _ in agents):
        return []
    seeds = sorted({seed for _, agent in agents for seed in agent.seeds})[:_MOST_SEEDS_TO_BEAT]
    gap = percent(suite.gap_to_beat(settings.scenarios.values(), seeds))
    stations = f" (seed{'s' * (len(seeds) > 1)} {seeds_text(seeds)})" * results._is_drawn
    return [
        f"The line to beat: {BEST_CONSTANT} (threshold {suite.best_constant}, the best one for the "
        f"whole suite) takes no samples, and has an IQM gap of {gap} here{stations}."
    ]


def notes(results: "Results") -> list[str]:
    """The caveats, and then what the owner of the runs should know."""
    found, agents = caveats(results, results.leaderboard), results._settings.agents
    if missing := sum(entry["missing"] for entry in results.leaderboard):
        runs = "1 run is" if missing == 1 else f"{missing:,} runs are"
        found.append(f"{runs} not finished: a benchmark of those agents and scenarios resumes.")
    if unverified := [name for name, agent in agents.items() if not agent.verified]:
        found.append(
            f"From an earlier release, and not checked against today's code: "
            f"{', '.join(unverified)}."
        )
    libraries: dict[tuple[str, str], set[str]] = {}
    for key, record in results._in_order():
        for library, version in record.get("versions", {}).items():
            libraries.setdefault((key.agent, library), set()).add(version)
    for (agent, library), versions in libraries.items():
        if len(versions) > 1:
            found.append(f"The runs of {agent} mix {library} {' and '.join(sorted(versions))}.")
    first_failures: dict[str, dict[str, Any]] = {}
    for row in results.failures:
        first_failures.setdefault(row["agent"], row)
    template = "{agent} failed on {scenario}, seed {seed}: {error}"
    return found + [template.format(**row) for row in first_failures.values()]


def text(results: "Results") -> str:
    blocks = []
    for track in results._settings.tracks:
        rows = lines(results, track)
        widths = [max(map(_width, column)) for column in zip(*rows, strict=True)]
        block = [title(results, track)]
        for row in rows:
            pads = [" " * (width - _width(cell)) for cell, width in zip(row, widths, strict=True)]
            to_the_right = [pad + cell for pad, cell in zip(pads[1:], row[1:], strict=True)]
            block.append("  ".join([row[0] + pads[0], *to_the_right]))
        blocks.append("\n".join(block))
    return "\n".join(["\n\n".join(blocks), *notes(results)])


def _width(cell: str) -> int:
    """In a terminal, where a Chinese character takes two columns."""
    return sum(1 + (unicodedata.east_asian_width(letter) in "WF") for letter in cell)


def html(results: "Results") -> str:
    def row(texts: Iterable[str], tag: str) -> str:
        return "<tr>" + "".join(f"<{tag}>{escape(one)}</{tag}>" for one in texts) + "</tr>"

    parts = []
    for track in results._settings.tracks:
        columns, *rows = lines(results, track)
        body = "".join(row(one, "td") for one in rows)
        heading = f"<b>{escape(title(results, track))}</b>"
        parts.append(f"{heading}<table>{row(columns, 'th')}{body}</table>")
    return "".join([*parts, *(f"<div>{escape(note)}</div>" for note in notes(results))])


def spreadsheet(results: "Results") -> str:
    """The text of results.csv."""
    file = io.StringIO()
    table = csv.writer(file, lineterminator="\n")
    columns = [*COLUMNS, "drawn_station"] if results._is_drawn else COLUMNS
    table.writerow(columns)
    table.writerows([as_text(row[name]) for name in columns] for row in results.rows)
    return file.getvalue()


_LATEX_SIGNS = {sign: "\\" + sign for sign in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"$\sim$",
    "^": r"\textasciicircum{}",
    "<": "$<$",
    ">": "$>$",
    "|": "$|$",
    '"': r"\texttt{\char34}",
    "`": r"\`{}",
    "[": "{[}",  # which, like a star, would be read as an argument of the line break before it
    "*": "{*}",
    "ß": r"\ss{}",
    "ø": r"\o{}",
    "Ø": r"\O{}",
    "ł": r"\l{}",
    "Ł": r"\L{}",
    "æ": r"\ae{}",
}
_LATEX_ACCENTS = {
    "\N{COMBINING GRAVE ACCENT}": "`",
    "\N{COMBINING ACUTE ACCENT}": "'",
    "\N{COMBINING CIRCUMFLEX ACCENT}": "^",
    "\N{COMBINING TILDE}": "~",
    "\N{COMBINING DIAERESIS}": '"',
    "\N{COMBINING RING ABOVE}": "r",
    "\N{COMBINING CARON}": "v",
    "\N{COMBINING CEDILLA}": "c",
}
_LATEX_COLUMNS = ("agent", "IQM gap", "95% interval", "optimal", "worst gap", "failed")


def latex(results: "Results") -> str:
    return "\n".join(_latex_table(results, track) for track in results._settings.tracks)


def _latex_table(results: "Results", track: str) -> str:
    entries, settings = entries_on(results, track), results._settings
    seeds = dict.fromkeys(seeds_text(settings.agents[entry["agent"]].seeds) for entry in entries)
    caption = [
        f"The {title(results, track)}: the gap to the optimal cost on "
        f"{', '.join(settings.scenarios)}, with seeds {' or '.join(seeds)}.",
        "IQM is the interquartile mean, with a stratified bootstrap interval.",
        *caveats(results, entries),
    ]
    columns, *rows = lines(results, track, _LATEX_COLUMNS)
    size, space, width = "small", 4, 0.28
    if len(columns) > len(_LATEX_COLUMNS):  # or a suite's own columns would pass the margin
        size, space, width = "scriptsize", 2, 0.155
        columns, *rows = lines(results, track, _LATEX_COLUMNS[:-1])  # a name shows failures too
        columns = [column.removeprefix("on ") for column in columns]
    source = [
        r"\begin{table}",
        rf"\centering\{size}\setlength{{\tabcolsep}}{{{space}pt}}",
        rf"\caption{{{_latex_text(' '.join(caption))}}}",
        r"\smallskip",
        rf"\begin{{tabular}}{{p{{{width}\linewidth}}{'r' * (len(columns) - 1)}}}",
        r"\hline",
        " & ".join(map(_latex_text, columns)) + r" \\",
        r"\hline",
    ]
    for row in rows:
        name, *figures = map(_latex_text, row)
        for sign in (r"\_", "/", ":"):
            name = name.replace(sign, sign + r"\allowbreak{}")
        source.append(" & ".join([rf"\raggedright\hangindent=1em {name}", *figures]) + r" \\")
    return "\n".join([*source, r"\hline", r"\end{tabular}", r"\end{table}", ""])


def _latex_text(words: str) -> str:
    return "".join(map(_latex_letter, words)).replace("--", "-{}-").replace("--", "-{}-")


def _latex_letter(letter: str) -> str:
    if letter in _LATEX_SIGNS or letter.isascii():
        return _LATEX_SIGNS.get(letter, letter)
    base, *accents = list(unicodedata.normalize("NFD", letter))
    if base.isascii() and len(accents) == 1 and accents[0] in _LATEX_ACCENTS:
        return rf"\{_LATEX_ACCENTS[accents[0]]}{{{base}}}"
    # XeLaTeX and LuaLaTeX take any letter. pdfLaTeX would stop, so it is given the code point.
    return rf"\ifdefined\Umathchar {letter}\else(U+{ord(letter):04X})\fi{{}}"
