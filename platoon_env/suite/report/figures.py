"""Learning curves: the gap and the regret against steps."""

import math
from typing import Any, NamedTuple

import numpy as np

from platoon_env.plots.curves import gap_axes
from platoon_env.plots.panels import (
    LINE_HEIGHT,
    WIDTH,
    panel,
    style,
    wrapped,
)
from platoon_env.suite.analysis.groups import Group, groups_of
from platoon_env.suite.analysis.rules import lines_to_beat
from platoon_env.suite.report.colours import line_style
from platoon_env.suite.statistics import gaps_of, interval, iqm
from platoon_env.suite.store.records import Record
from platoon_env.suite.store.runs import Cell, Runs
from platoon_env.utils.types import Floats

PANEL_HEIGHT = 2.7  # inches


class Figures(NamedTuple):
    gap: Any
    regret: Any


def curves(group: Group, measure: str, scenarios: list[str]) -> Any:
    """One panel of "gap" or "regret", or None if no agent took a step."""
    figure, ax = panel(PANEL_HEIGHT, left=0.9, below=0.45)
    if not _draw_panel(ax, group, measure, scenarios):
        return None
    _add_legend(figure, 1, "lower left")
    figure.subplots_adjust(bottom=1 - (PANEL_HEIGHT - 0.45) / figure.get_figheight())
    return figure


def overview(runs: Runs) -> Figures:
    """Every track and scenario. These figures are pyplot's, so a notebook shows them."""
    import matplotlib.pyplot as plt

    groups = [(group, list(group.runs.settings.scenarios)) for group in groups_of(runs)]
    panels = [(group, [name], name) for group, names in groups for name in names]
    panels += [
        (group, names, f"all {len(names)} scenarios") for group, names in groups if names[1:]
    ]
    columns = min(len(panels), 2 if len(panels) == 4 else 3)
    rows = math.ceil(len(panels) / columns)
    titles = [wrapped(f"{title}, {group.track} track, {group.seeds}") for group, _, title in panels]
    title_height = LINE_HEIGHT * max(text.count("\n") + 1 for text in titles)
    size = WIDTH * columns, (PANEL_HEIGHT + title_height) * rows
    made = []
    with plt.rc_context(style()):
        for measure in Figures._fields:
            figure = plt.figure(figsize=size, layout="constrained")
            for i, (group, scenarios, _) in enumerate(panels):
                ax = figure.add_subplot(rows, columns, i + 1)
                if not _draw_panel(ax, group, measure, scenarios):
                    ax.text(0.5, 0.5, "no run took a step", ha="center", transform=ax.transAxes)
                ax.set_title(titles[i], loc="left", fontsize="medium")
            _add_legend(figure, columns, "outside lower left")
            made.append(figure)
    return Figures(*made)


def _draw_panel(ax: Any, group: Group, measure: str, scenarios: list[str]) -> bool:
    """Returns whether any agent has a curve."""
    for agent in group.runs.settings.agents:
        whole = group.cell(agent, *scenarios)
        if any(run["steps"] for run in whole.finished):
            cells = [group.cell(agent, name) for name in scenarios]
            _draw_agent(ax, cells, measure, _label(agent, whole), line_style(group.runs, agent))
    has_curves, budget = bool(ax.lines), group.steps
    earliest = ax.dataLim.xmin if has_curves else budget
    if measure == "gap":
        lines = lines_to_beat(group, *scenarios) if has_curves else []
        for (label, _, gap), dashes in zip(lines, (":", (0, (6, 3))), strict=False):
            ax.axhline(gap, color="#444444", linestyle=dashes, linewidth=1.2, label=label)
            ax.update_datalim([(earliest, gap)])
        gap_axes(ax, "")
        ax.set_ylabel("gap")
    else:
        least, most = ax.dataLim.intervaly if has_curves else (0, 0)
        ax.set_yscale("symlog", linthresh=1, linscale=0.6)
        ax.set(xscale="log", xlabel="training steps", ylabel="regret so far")
        ax.set_ylim(least / 10 if least >= 10 else -0.1, 2 * max(most, 5))
        ax.yaxis.set_major_formatter(_round_number)
        ax.grid(alpha=0.25)
        ax.spines[["top", "right"]].set_visible(False)
    ax.set_xlim(0.8 * min(max(earliest, budget / 1000), budget / 10), 1.25 * budget)
    if earliest > budget / 50:  # too short a span for powers of ten alone
        ax.xaxis.get_major_locator().set_params(subs=(1, 2, 5))
    ax.xaxis.set_major_formatter(_round_number)
    ax.minorticks_off()
    return has_curves


def _label(agent: str, cell: Cell) -> str:
    marks = []
    if any(any(run["curve"]["estimated"]) for run in cell.finished):
        marks.append("estimated")
    if len(cell.finished) < cell.due:
        marks.append(f"{len(cell.finished)} of {cell.due} runs")
    return wrapped(f"{agent} ({'; '.join(marks)})" if marks else agent)


def _draw_agent(ax: Any, cells: list[Cell], measure: str, label: str, line: dict[str, Any]) -> None:
    """The IQM and its band, at each step over the runs that have a value there.

    A step counts only if every scenario has such a run, or the easy ones could stand for all.
    """
    samples = [cell.finished for cell in cells if cell.finished]
    reports = [step for runs in samples for run in runs for step in run["curve"]["steps"] if step]
    ends = [run["steps"] for runs in samples for run in runs if run["steps"]]
    grid = np.unique(np.append(np.geomspace(min(reports), max(reports), 40).round(), ends))
    tables = [np.column_stack([_values(run, measure, grid) for run in runs]) for runs in samples]
    steps, middle, band = [], [], []
    for i, step in enumerate(grid):
        known = [table[i][~np.isnan(table[i])] for table in tables]
        if all(map(len, known)):
            steps.append(step)
            middle.append(iqm(np.concatenate(known)))
            band.append(interval(known))
    if steps:
        ax.plot(steps, middle, markevery=[-1], markersize=4, label=label, **line)
        faint = 0.03 if line.get("alpha", 1) < 1 else 0.13
        ax.fill_between(steps, *np.array(band).T, color=line["color"], alpha=faint, linewidth=0)


def _values(run: Record, measure: str, grid: Floats) -> Floats:
    """A gap stands from one report to the next, and regret grows between them. Else it is NaN."""
    curve = run["curve"]
    if measure == "regret":
        regrets = np.array(curve["regrets"], float)
        between: Floats = np.interp(grid, curve["steps"], regrets, left=np.nan, right=np.nan)
        return between
    latest = np.searchsorted(curve["steps"], grid, "right") - 1
    return np.where(latest >= 0, gaps_of(curve["gaps"])[latest], np.nan)


def _round_number(number: float, _: Any) -> str:
    if number >= 1e6:
        return f"{number / 1e6:g}M"
    return f"{number / 1e3:g}k" if number >= 1e3 else f"{number:g}"


def _add_legend(figure: Any, columns: int, place: str) -> None:
    """Below the panels, in room that is added for it."""
    lines = [line for ax in figure.axes for line in ax.lines]
    entries = list({(line.get_label(), str(line.get_color())): line for line in lines}.values())
    if entries:
        heights = [line.get_label().count("\n") + 1.3 for line in entries]
        tallest = max(map(sum, np.array_split(heights, min(columns, len(entries)))))
        figure.set_figheight(figure.get_figheight() + LINE_HEIGHT * (tallest + 1))
        options = {"frameon": False, "handlelength": 3, "labelspacing": 0.3}
        figure.legend(handles=entries, loc=place, ncols=columns, **options)
