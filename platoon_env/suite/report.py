"""report.html: one file, with no script and nothing to fetch."""

import base64
import warnings
from pathlib import Path
from typing import Any

import jinja2

from platoon_env.plots.common import png
from platoon_env.suite import figures
from platoon_env.suite.results import HEADER, RESAMPLES, Results, gaps_of, iqm
from platoon_env.suite.trial import Record
from platoon_env.utils.text import percent


def page(results: Results) -> str:
    source = Path(__file__).with_name("report.html.jinja").read_text(encoding="utf-8")
    template = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined).from_string(
        source
    )
    settings, boards = results._settings, results._tables()
    tracks = [
        {"title": title, "board": board, **_track(results, track)}
        for track, (title, board) in zip(settings.tracks, boards.items(), strict=True)
    ]
    records = [results._records[key] for key in settings.runs() if key in results._records]
    used = {
        f"{name} {version}" for one in records for name, version in one.get("versions", {}).items()
    }
    return template.render(
        settings=settings,
        header=HEADER,
        tracks=tracks,
        notes=results._notes(),
        failures=[record for record in records if record["status"] != "ok"],
        resamples=f"{RESAMPLES:,}",
        versions=", ".join(sorted(used)),
    )


def _track(results: Results, track: str) -> dict[str, Any]:
    settings, sections = results._settings, []
    ranked = [entry["agent"] for entry in results.leaderboard if entry["track"] == track]
    for name, scenario in settings.scenarios.items():
        runs = {agent: results._finished(track, agent, name) for agent in settings.agents}
        pictures = {}
        if any(runs.values()):
            with warnings.catch_warnings():  # a name in a script that the font lacks is in the text
                warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not")
                pictures = {
                    "Learning curves, and where each agent loses its cost": _inline(
                        figures.curves_and_losses(runs, scenario.problem, settings.tracks[track])
                    ),
                    "Policy maps": _inline(figures.policy_maps(runs, scenario.problem)),
                }
        summaries = {agent: _summary(runs[agent]) for agent in ranked}
        sections.append({"scenario": scenario, "pictures": pictures, "agents": summaries})
    return {"ranked": ranked, "sections": sections}


def _summary(records: list[Record]) -> dict[str, Any]:
    if not records:
        return {"gap": "-", "shade": "", "optimal": "-", "worst": "-", "advice": []}
    gaps = gaps_of([record["gap"] for record in records])
    gap = float(iqm(gaps))
    return {
        "gap": percent(gap),
        "shade": f"s{sum(gap > step for step in (0, 0.01, 0.1, 1))}",
        "optimal": f"{(gaps == 0).sum()} of {len(gaps)}",
        "worst": percent(float(gaps.max())),
        "advice": figures.middle_run(records)["advice"][:2],
    }


def _inline(figure: Any) -> str:
    return "data:image/png;base64," + base64.b64encode(png(figure, dpi=90)).decode()
