"""What is built from a benchmark's runs: results.csv, report.html and the figures' own files.

The page is one file, with no script and nothing to fetch.
"""

import base64
import re
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from platoon_env.mdp.problem import Problem
from platoon_env.suite import figures, tables
from platoon_env.suite.cells import Cell, is_estimated
from platoon_env.suite.figures_text import compact, saved
from platoon_env.suite.folder import REPORT, TABLE, safe_name
from platoon_env.suite.measures import RESAMPLES, gaps_of, iqm
from platoon_env.suite.results import Results
from platoon_env.suite.scenarios import Scenario, classic
from platoon_env.suite.settings import problem_text, seeds_text, settings_text
from platoon_env.suite.trial import Record
from platoon_env.utils.files import writable_folder, write_atomically

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FIGURES, FIGURE_FORMATS = "figures", ("svg", "pdf")
SHADES = {0: "optimal", 0.01: "up to 1%", 0.1: "up to 10%", 1: "up to 100%"}  # by the largest gap
TRACK_RULES = {
    "resets": "The agent may reset as it likes, and choose its start states.",
    "online": "The agent has one unbroken trajectory from the start state, and cannot reset it.",
}
TUNED_AGENTS = ("q-learning", "q-learning-discounted", "ppo")  # on the suite's `tuned` scenarios


class Picture(NamedTuple):
    description: str
    address: str  # holds the SVG itself


# Turns a figure into a picture, given its description and the words for its file's name.
Keep = Callable[["Figure | None", str, list[str]], Picture | None]


def write_outputs(folder: Path, results: Results, figure_format: str | None = None) -> None:
    """Write the table and the page, and with a `figure_format` a file for each figure.

    Figures that an earlier report wrote are brought up to date in any case.
    """
    from matplotlib import style

    formats = [
        one
        for one in FIGURE_FORMATS
        if one == figure_format or any((folder / FIGURES).glob(f"*_*_*.{one}"))
    ]

    def keep(figure: "Figure | None", description: str, words: list[str]) -> Picture | None:
        if figure is None:
            return None
        svg = saved(figure, "svg")
        for one in formats:
            file = writable_folder(folder / FIGURES) / f"{_file_stem(words)}.{one}"
            write_atomically(file, svg if one == "svg" else saved(figure, one))
        data = base64.b64encode(compact(svg)).decode()
        return Picture(description, f"data:image/svg+xml;base64,{data}")

    write_atomically(folder / TABLE, tables.spreadsheet(results).encode(errors="replace"))
    with style.context(["default", figures.STYLE]):
        write_atomically(folder / REPORT, _page(results, keep).encode(errors="replace"))


def check_replaceable(folder: Path) -> None:
    """Refuse a folder whose table or page is someone else's, and not an earlier report's."""
    signs = {TABLE: ",".join(tables.COLUMNS[:6]), REPORT: "<title>platoon-env benchmark</title>"}
    for name, sign in signs.items():
        file = folder / name
        if file.exists() and sign.encode() not in file.read_bytes()[:1000]:
            raise FileExistsError(f"{file} is not a benchmark's: use another folder")


def _file_stem(words: list[str]) -> str:
    if all(re.fullmatch("[a-z0-9-]{1,40}", word) for word in words):
        return "_".join(words)
    return safe_name(words, repr(words))


def _page(results: Results, keep: Keep) -> str:
    import jinja2

    source = Path(__file__).with_name("report.html.jinja").read_text(encoding="utf-8")
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined)
    environment.filters.update(seeds=seeds_text, settings=settings_text, problem=problem_text)
    environment.filters.update(cells=tables.cells, marks=tables.marks)
    records = [record for _, record in results._in_order()]
    versions = {item for record in records for item in record.get("versions", {}).items()}
    return environment.from_string(source).render(
        settings=results._settings,
        tracks=[_track(results, track, keep) for track in results._settings.tracks],
        notes=tables.notes(results),
        failures=_failures(records),
        shades=[*SHADES.values(), "over 100%"],
        resamples=f"{RESAMPLES:,}",
        versions=", ".join(" ".join(item) for item in sorted(versions)),
    )


def _failures(records: list[Record]) -> list[list[Record]]:
    """Runs of one agent that failed in one way are shown together."""
    groups: dict[tuple[str, ...], list[Record]] = {}
    for record in records:
        if record["status"] != "ok":
            way = record["agent"], record["error"], record["traceback"]
            groups.setdefault(way, []).append(record)
    return list(groups.values())


def _track(results: Results, track: str, keep: Keep) -> dict[str, Any]:
    settings, entries = results._settings, tables.entries_on(results, track)
    ranked = [entry["agent"] for entry in entries]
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
        sections.append({"sign": sign, **_section(results, track, scenario, ranked, keep)})
    return {
        "title": tables.title(results, track),
        "rule": TRACK_RULES.get(track, ""),
        "header": tables.header(results, track),
        "entries": entries,
        "sections": sections,
        "footnotes": footnotes,
    }


def _section(
    results: Results, track: str, scenario: Scenario, ranked: list[str], keep: Keep
) -> dict[str, Any]:
    """One scenario on one track: its figures, and a card for each agent."""
    series = figures.series_of(results, track, scenario.name)
    budget, place = results._settings.tracks[track], [track, scenario.name]
    any_learner = any(one.learns for one in series)

    pictures = []
    if any_learner:
        gaps = figures.curves(figures.draw_gaps, series, budget)
        pictures.append(keep(gaps, "The gap while learning", [*place, "gap"]))
        regrets = figures.curves(figures.draw_regrets, series, budget)
        pictures.append(keep(regrets, "The regret while learning", [*place, "regret"]))
    losses = figures.losses(series, scenario.problem)
    pictures.append(keep(losses, "Where the excess cost is lost", [*place, "losses"]))
    has_one_optimum = series and not scenario.law
    best = figures.policy_map(None, scenario.problem, "optimum") if has_one_optimum else None

    cards = {}
    for agent in ranked:
        cell = results._cell(track, agent, scenario.name)
        card = cards[agent] = _summary(cell)
        if not cell.finished:
            continue
        run, which = _run_to_show(cell)
        gap = tables.gap_text(float(gaps_of(run["gap"])), is_estimated(run))
        card["run"] = f"{which} (seed {run['seed']}, gap {gap})"
        problem = scenario.problem_for(run["seed"])
        if scenario.law:
            card["run"] += f", on {problem.model}"
        card["advice"] = [_with_offers(line, problem) for line in run.get("advice", [])[:2]]
        is_our_rule = results._settings.agents[agent].reference and not run["steps"]
        if not (is_our_rule and any_learner):
            heading = f"{agent}, seed {run['seed']}: gap {gap}"
            figure = figures.policy_map(run, problem, heading)
            card["map"] = keep(figure, f"The policy of {heading}", [*place, "policy", agent])
    return {
        "scenario": scenario,
        "pictures": [picture for picture in pictures if picture],
        "optimum": keep(best, "The optimal policy", [*place, "optimum"]),
        "any_learner": any_learner,
        "any_map": bool(best) or any(card["map"] for card in cards.values()),
        "cards": cards,
    }


def _summary(cell: Cell) -> dict[str, Any]:
    """A cell has a colour only if all its runs finished."""
    complete = len(cell.finished) == cell.due
    card: dict[str, Any] = {"gap": "-", "shade": "incomplete", "cell": cell, "complete": complete}
    card |= {"worst": "-", "run": "", "advice": [], "map": None}
    if cell.finished:
        gap = float(iqm(cell.gaps))
        card["gap"] = tables.gap_text(gap, cell.estimated)
        card["worst"] = tables.gap_text(float(cell.gaps.max()), cell.estimated)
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
