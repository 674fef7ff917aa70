"""What is built from a benchmark's runs: results.csv, report.html and the figures' own files.

The page is one file, with no script and nothing to fetch.
"""

import base64
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

from platoon_env.core.problem import Problem
from platoon_env.plots.panels import saved, style
from platoon_env.storage.files import writable_folder, write_atomically
from platoon_env.suite.analysis import spreadsheet
from platoon_env.suite.analysis.groups import Group
from platoon_env.suite.analysis.leaderboard import gap_text, tier
from platoon_env.suite.analysis.rules import is_on_a_rule
from platoon_env.suite.report import figures, maps, tables
from platoon_env.suite.scenarios.named import Scenario, classic
from platoon_env.suite.scenarios.suites import subject_of
from platoon_env.suite.seed_lists import seeds_text
from platoon_env.suite.statistics import RESAMPLES, gaps_of, iqm
from platoon_env.suite.store.folder import REPORT, TABLE, safe_name
from platoon_env.suite.store.records import Record
from platoon_env.suite.store.runs import Cell, Runs
from platoon_env.suite.store.settings import settings_text

FIGURES, FIGURE_FORMATS = "figures", ("svg", "pdf")
SHADES = {0: "optimal", 0.01: "up to 1%", 0.1: "up to 10%", 1: "up to 100%"}  # by the largest gap
# These were tuned on the suite's `tuned` scenarios.
TUNED_AGENTS = ("q-learning", "q-learning-discounted", "ppo", "ppo-unshared")
_OUR_FIGURE = re.compile(
    r"(resets|online)(-\d+)?(_[a-z0-9-]*)?_(gap|regret|losses|optimum|policy_[a-z0-9-]*)(_[0-9a-f]{8})?"
    r"\.(svg|pdf)"
)


class Picture(NamedTuple):
    description: str
    address: str  # holds the SVG itself


# Turns a figure or a grade into a picture, given its description and the words for its file's name.
Keep = Callable[[Any, str, list[str]], Picture | None]


def write_outputs(folder: Path, runs: Runs, figure_format: str | None = None) -> None:
    """Write the table and the page, and with a `figure_format` a file for each figure.

    The figures of an earlier report are brought up to date, or removed if this one lacks them.
    """
    import matplotlib.style

    earlier = {file for file in (folder / FIGURES).glob("*") if _OUR_FIGURE.fullmatch(file.name)}
    formats = {file.suffix[1:] for file in earlier} | ({figure_format} if figure_format else set())

    def keep(figure: Any, description: str, words: list[str]) -> Picture | None:
        if figure is None:
            return None
        svg = saved(figure, "svg")
        is_plain = all(re.fullmatch("[a-z0-9-]{1,40}", word) for word in words)
        stem = "_".join(words) if is_plain else safe_name(words, repr(words))
        for one in formats:
            file = writable_folder(folder / FIGURES) / f"{stem}.{one}"
            write_atomically(file, svg if one == "svg" else saved(figure, one))
            earlier.discard(file)
        data = base64.b64encode(svg).decode()
        return Picture(description, f"data:image/svg+xml;base64,{data}")

    write_atomically(folder / TABLE, spreadsheet.csv_text(runs).encode(errors="replace"))
    with matplotlib.style.context(["default", style()]):
        write_atomically(folder / REPORT, _page(runs, keep).encode(errors="replace"))
    for file in earlier:
        file.unlink()


def check_replaceable(folder: Path) -> None:
    """Refuse a folder whose table or page is someone else's, and not an earlier report's."""
    signs = {TABLE: ",".join(spreadsheet.COLUMNS[:6]), REPORT: "<title>platoon-env benchmark"}
    for name, sign in signs.items():
        file = folder / name
        if file.exists() and sign.encode() not in file.read_bytes()[:1000]:
            raise FileExistsError(f"{file} is not a benchmark's: use another folder")


def _page(runs: Runs, keep: Keep) -> str:
    import jinja2

    source = Path(__file__).with_name("report.html.jinja").read_text(encoding="utf-8")
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined)
    environment.filters.update(seeds=seeds_text, settings=settings_text)
    environment.filters.update(marks=tables.marks, tier=tier)
    failures: dict[tuple[str, ...], list[Record]] = {}  # an agent's that failed in one way
    versions = set()
    for run in runs.in_order():
        versions |= run.get("versions", {}).items()
        if run["status"] != "ok":
            failures.setdefault((run["agent"], run["error"], run["traceback"]), []).append(run)
    return environment.from_string(source).render(
        runs=runs,
        subject=subject_of(runs.settings.scenarios),
        tracks=[_track(runs, table, keep) for table in tables.tables_of(runs)],
        failures=failures.values(),
        shades=[*SHADES.values(), "over 100%"],
        resamples=f"{RESAMPLES:,}",
        versions=", ".join(" ".join(item) for item in sorted(versions)),
    )


def _track(runs: Runs, table: tables.Table, keep: Keep) -> dict[str, Any]:
    group = table.group
    settings, ranked = group.runs.settings, [row["agent"] for row in table.rows]
    tuned_agents = [name for name in ranked if settings.agents[name].reference in TUNED_AGENTS]
    sections, footnotes, ours = [], {}, classic()
    for name, scenario in settings.scenarios.items():
        sign = ""
        if scenario.tuned and name not in ours:
            sign = "\N{DAGGER}"
            footnotes[sign] = "Its own file marks this scenario as one that agents were tuned on."
        elif scenario.tuned and tuned_agents:
            sign = "*"
            footnotes[sign] = f"Our recipe was tuned on this scenario: {', '.join(tuned_agents)}."
        sections.append({"sign": sign, **_section(group, scenario, ranked, keep)})
    overall = _curves(group, [*settings.scenarios], keep) if len(sections) > 1 else []
    parts = {"sections": sections, "footnotes": footnotes, "curves": overall}
    return {"table": table, "notes": tables.notes(runs, table), **parts}


def _curves(group: Group, scenarios: list[str], keep: Keep) -> list[Picture]:
    place = [group.name, *scenarios] if len(scenarios) == 1 else [group.name]
    pictures = []
    for measure in ("gap", "regret"):
        figure = figures.curves(group, measure, scenarios)
        pictures.append(keep(figure, f"The {measure} while learning", [*place, measure]))
    return [picture for picture in pictures if picture]


def _section(group: Group, scenario: Scenario, ranked: list[str], keep: Keep) -> dict[str, Any]:
    """One scenario on one track: its figures, and a card for each agent."""
    cells = {agent: group.cell(agent, scenario.name) for agent in ranked}
    place, curves = [group.name, scenario.name], _curves(group, [scenario.name], keep)
    losses = maps.losses(cells, scenario.problem)
    has_one_optimum = not scenario.distribution and any(cell.finished for cell in cells.values())
    best = maps.policy_map(None, scenario.problem) if has_one_optimum else None

    cards = {}
    for agent, cell in cells.items():
        card = cards[agent] = _summary(cell)
        if not cell.finished:
            continue
        run, which = _run_to_show(cell)
        gap = gap_text(float(gaps_of(run["gap"])), run["estimated"])
        card["run"] = f"{which} (seed {run['seed']}, gap {gap})"
        problem = scenario.problem_for(run["seed"])
        if scenario.distribution:
            card["run"] += f", on {problem.model}"
        card["advice"] = [_with_offers(line, problem) for line in run.get("advice", [])[:2]]
        card["on_a_rule"] = sum(bool(is_on_a_rule(group, one)) for one in cell.finished)
        is_ours = group.runs.settings.agents[agent].reference
        card["graded"] = None if is_ours else run.get("graded")  # how a user's answer was read
        if not (is_ours and not run["steps"] and curves):
            heading = f"The policy of {agent}, seed {run['seed']}: gap {gap}"
            card["map"] = keep(maps.policy_map(run, problem), heading, [*place, "policy", agent])
    return {
        "scenario": scenario,
        "curves": curves,
        "losses": keep(losses, "Where the excess cost is lost", [*place, "losses"]),
        "optimum": keep(best, "The optimal policy", [*place, "optimum"]),
        "any_map": bool(best) or any(card["map"] for card in cards.values()),
        "cards": cards,
    }


def _summary(cell: Cell) -> dict[str, Any]:
    """A cell has a colour only if all its runs finished."""
    complete = len(cell.finished) == cell.due
    card: dict[str, Any] = {"gap": "-", "shade": "incomplete", "cell": cell, "complete": complete}
    card |= {"worst": "-", "run": "", "advice": [], "graded": None, "map": None}
    if cell.finished:
        gap = float(iqm(cell.gaps))
        card["gap"] = gap_text(gap, cell.estimated)
        card["worst"] = gap_text(float(cell.gaps.max()), cell.estimated)
        if complete:
            shade = sum(gap > limit for limit in SHADES)
            card["shade"] = f"s{max(shade, int(cell.estimated))}"  # an estimate is never optimal
    return card


def _run_to_show(cell: Cell) -> tuple[Record, str]:
    """The run with the median gap, of two the worse. If only others have mistakes, the worst."""
    runs = sorted(cell.finished, key=lambda record: float(record["gap"]))
    median, worst = runs[len(runs) // 2], runs[-1]
    if median["is_optimal"] and not worst["is_optimal"]:
        return worst, "The median run is optimal, so this is the worst"
    return median, {1: "The only run", 2: "The worse run"}.get(len(runs), "The median run")


def _with_offers(advice: str, problem: Problem) -> str:
    """Name a batch station's offers as its policy map does, by their seats and fee."""
    offers = getattr(problem.model, "offers", ())
    for number, (seats, fee, _) in enumerate(offers, 1):
        advice = re.sub(rf"\band offer {number}\b", f"and an offer of {seats} at {fee:g}", advice)
    return advice
