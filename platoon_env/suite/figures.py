"""A benchmark's figures. Each panel is as wide as a paper's column, and so fits a phone."""

import colorsys
import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from platoon_env.mdp.problem import Problem
from platoon_env.plots.common import SERIES, new_figure
from platoon_env.plots.curves import gap_axes
from platoon_env.plots.policies import plot_policy
from platoon_env.solvers.optimum import optimum_of
from platoon_env.suite.cells import Cell, estimated_points, has_queue
from platoon_env.suite.figures_text import LINE_HEIGHT, make_legible, wrapped
from platoon_env.suite.measures import gaps_of, interval, iqm
from platoon_env.suite.trial import Record
from platoon_env.utils.types import Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from platoon_env.suite.results import Results

WIDTH, PANEL_HEIGHT = 3.7, 2.7  # inches
STYLE: Any = {"font.size": 9}
_DASHES = ("-", "--", "-.", ":")
_MARKERS = "osD^v"


class Figures(NamedTuple):
    gap: "Figure"
    regret: "Figure"


class Series(NamedTuple):
    """One agent's finished runs in one panel."""

    label: str
    style: dict[str, Any]
    runs: list[Record]

    @property
    def learns(self) -> bool:
        return any(run["steps"] for run in self.runs)


def series_of(results: "Results", track: str, scenario: str) -> list[Series]:
    """An agent has one style in every panel. Learners get the colours that are easiest to see."""
    agents = list(results._settings.agents)
    learners = {key.agent for key, record in results._records.items() if record.get("steps")}
    order = sorted(agents, key=lambda agent: agent not in learners)
    found = []
    for agent in results._settings.agents_on(track):
        cell = results._cell(track, agent, scenario)
        if cell.finished:
            found.append(Series(_label(agent, cell), _style(order.index(agent)), cell.finished))
    return found


def _label(agent: str, cell: Cell) -> str:
    marks = ["estimated"] * any(any(estimated_points(run)) for run in cell.finished)
    if len(cell.finished) < cell.due:
        marks.append(f"{len(cell.finished)} of {cell.due} runs")
    return f"{agent} ({'; '.join(marks)})" if marks else agent


def _style(index: int) -> dict[str, Any]:
    """After the palette, hues a golden angle apart, which never repeat."""
    from matplotlib.colors import to_hex

    further = to_hex(colorsys.hsv_to_rgb((0.76 + 0.381966 * index) % 1, 0.75, 0.6))
    return {
        "color": SERIES[index] if index < len(SERIES) else further,
        "linestyle": _DASHES[index // len(SERIES) % len(_DASHES)],
        "marker": _MARKERS[index % len(_MARKERS)],
        "markersize": 4,
    }


def draw_gaps(ax: "Axes", series: list[Series], budget: int) -> None:
    """A run stands at its last report until the next, and an agent's line ends with its steps."""
    for one in series:
        if one.learns:
            curves = [(run["curve"]["steps"], gaps_of(run["curve"]["gaps"])) for run in one.runs]
            _draw(ax, one, curves, _last_report)
    gap_axes(ax, "")
    ax.set_ylabel("gap")
    _steps_axis(ax, series, budget)


def draw_regrets(ax: "Axes", series: list[Series], budget: int) -> None:
    for one in series:
        curves = []
        for run in one.runs:
            if run["steps"] and "regrets" in run["curve"]:
                curves.append((run["curve"]["steps"], run["curve"]["regrets"]))
            elif run["steps"]:  # format 1 kept only the total
                curves.append(([run["steps"]], [run["regret"]]))
        if curves:
            _draw(ax, one, curves, _between_reports)
    ax.set_xscale("log")
    ax.set_yscale("symlog", linthresh=1, linscale=0.6)
    least, most = ax.dataLim.intervaly if ax.lines else (0, 0)
    ax.set_ylim(least / 10 if least >= 10 else -0.1, 2 * max(most, 5))
    ax.yaxis.set_major_formatter(_round_number)
    ax.set(xlabel="training steps", ylabel="regret so far")
    ax.grid(alpha=0.25)
    ax.spines[["top", "right"]].set_visible(False)
    _steps_axis(ax, series, budget)


def _last_report(grid: Floats, steps: Any, values: Any) -> Floats:
    latest = np.searchsorted(steps, grid, "right") - 1
    return np.where(latest >= 0, np.asarray(values)[latest], np.nan)


def _between_reports(grid: Floats, steps: Any, values: Any) -> Floats:
    between: Floats = np.interp(grid, steps, values, left=np.nan, right=np.nan)
    return between


def _draw(
    ax: "Axes", series: Series, curves: list[tuple[Any, Any]], read: Callable[..., Floats]
) -> None:
    """The IQM and its band, at each step over the runs that have a value there."""
    first, last = _first_report(series), max(steps[-1] for steps, _ in curves)
    ends = [steps[-1] for steps, _ in curves if steps[-1]]
    grid = np.unique(np.append(np.geomspace(first, last, 50).round(), ends))
    table = np.column_stack([read(grid, steps, values) for steps, values in curves])
    known = ~np.isnan(table)
    groups = [row[has] for row, has in zip(table, known, strict=True) if has.any()]
    grid = grid[known.any(axis=1)]
    middle = [iqm(group) for group in groups]
    ax.plot(grid, middle, markevery=[-1], label=wrapped(series.label, 7), **series.style)
    low, high = np.array([interval([group]) for group in groups]).T
    ax.fill_between(grid, low, high, color=series.style["color"], alpha=0.13, linewidth=0)


def _first_report(series: Series) -> int:
    """The earliest step that a log axis can show."""
    return int(min(step for run in series.runs for step in run["curve"]["steps"] if step))


def _steps_axis(ax: "Axes", series: list[Series], budget: int) -> None:
    from matplotlib.ticker import LogLocator

    earliest = min((_first_report(one) for one in series if one.learns), default=budget)
    ax.set_xlim(0.8 * min(max(earliest, budget / 1000), budget / 10), 1.25 * budget)
    if earliest > budget / 50:  # too short a span for powers of ten alone
        ax.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    ax.xaxis.set_major_formatter(_round_number)
    ax.minorticks_off()
    if not ax.lines:
        ax.text(0.5, 0.5, "no finished run took a step", ha="center", transform=ax.transAxes)


def _round_number(number: float, _: Any) -> str:
    if number >= 1e6:
        return f"{number / 1e6:g}M"
    return f"{number / 1e3:g}k" if number >= 1e3 else f"{number:g}"


def _add_legend(figure: "Figure", columns: int) -> None:
    """Below the panels, in room that is added for it."""
    lines = {str(line.get_label()): line for ax in figure.axes for line in ax.lines}
    if not lines:
        return
    heights = [label.count("\n") + 1.3 for label in lines]
    tallest = max(sum(column) for column in np.array_split(heights, min(columns, len(lines))))
    figure.set_figheight(figure.get_figheight() + LINE_HEIGHT * (tallest + 1))
    figure.legend(
        list(lines.values()),
        list(lines),
        loc="outside lower left",
        ncols=columns,
        frameon=False,
        handlelength=3,
        labelspacing=0.3,
    )


def curves(draw: Callable[..., None], series: list[Series], budget: int) -> "Figure":
    """One panel of `draw_gaps` or `draw_regrets`."""
    figure = new_figure(WIDTH, PANEL_HEIGHT)
    draw(figure.subplots(), series, budget)
    _add_legend(figure, 1)
    return figure


def overview(results: "Results") -> Figures:
    """Every track and scenario. These figures are pyplot's, so a notebook shows them."""
    import matplotlib.pyplot as plt

    settings = results._settings
    panels = [(track, scenario) for track in settings.tracks for scenario in settings.scenarios]
    columns = min(len(panels), 2 if len(panels) == 4 else 3)
    rows = math.ceil(len(panels) / columns)
    titles = [wrapped(f"{scenario}, {track} track", 8) for track, scenario in panels]
    title_height = LINE_HEIGHT * max(text.count("\n") + 1 for text in titles)
    size = WIDTH * columns, (PANEL_HEIGHT + title_height) * rows
    made = []
    with plt.rc_context(STYLE):
        for draw in (draw_gaps, draw_regrets):
            figure = plt.figure(figsize=size, layout="constrained")
            for i, (track, scenario) in enumerate(panels):
                ax = figure.add_subplot(rows, columns, i + 1)
                draw(ax, series_of(results, track, scenario), settings.tracks[track])
                ax.set_title(titles[i], loc="left", fontsize="medium")
            _add_legend(figure, columns)
            make_legible(figure)
            made.append(figure)
    return Figures(*made)


def losses(series: list[Series], problem: Problem) -> "Figure | None":
    """Each run's excess is split over queue lengths, and an agent's shares are averaged."""
    rows = {}
    for one in series:
        wrong = [run for run in one.runs if run.get("excess_by_queue") and not run["is_optimal"]]
        if wrong:
            lost = np.array([run["excess_by_queue"] for run in wrong], float)
            rows[wrapped(one.label)] = (lost / lost.sum(axis=1, keepdims=True)).mean(axis=0)
    if not rows or not has_queue(problem):
        return None
    height = sum(label.count("\n") + 2.3 for label in rows)  # in lines of text
    figure = new_figure(WIDTH, 1.1 + LINE_HEIGHT * height)
    ax, top = figure.subplots(), 0.0
    for label, shares in rows.items():
        top += label.count("\n") + 1.3
        ax.text(-0.5, top - 0.1, label, va="bottom", in_layout=False)
        queues = np.arange(len(shares) + 1) - 0.5
        strip = ax.pcolormesh(queues, [top, top + 1], [shares], cmap="Oranges", vmin=0, vmax=1)
        strip.set_rasterized(len(shares) > 200)
        top += 1
    ax.set(ylim=(top + 0.2, 0), yticks=[], xlabel="trucks in the queue")
    ax.spines[["top", "left", "right"]].set_visible(False)
    pad = max(0.02, 0.4 / height)  # a share of the height, which one agent makes small
    bar = figure.colorbar(strip, location="bottom", aspect=35, pad=pad, fraction=0.1)
    bar.set_label("mean share of a run's excess cost")
    return figure


def policy_map(run: Record | None, problem: Problem, heading: str) -> "Figure | None":
    """A run's policy, or with no run the optimum. None if there is no queue or no table."""
    if not has_queue(problem):
        return None
    policy = optimum_of(problem).actions if run is None else run.get("policy")
    if policy is None:
        return None
    shape, heading = problem.tables.shape, wrapped(heading)
    height = 3.2 if len(shape) == 3 else 1.1 + 0.24 * min(shape[1], 16)
    figure = new_figure(WIDTH, height + LINE_HEIGHT * (heading.count("\n") + 1))
    ax = figure.subplots()
    plot_policy(np.array(policy), problem.model, ax=ax, **vars(problem.criterion))
    figure.suptitle(heading, x=0.01, ha="left", fontsize="medium")
    ax.set_xlabel(ax.get_xlabel().partition(" (")[0])
    _fit_to_a_column(figure, ax)
    return figure


def _fit_to_a_column(figure: "Figure", ax: Any) -> None:
    """`plot_policy` draws for twice this width."""
    for marks in ax.collections:
        if hasattr(marks, "get_sizes"):
            marks.set_sizes(marks.get_sizes() / 3)
            marks.set_linewidth(0.6)
            marks.set_rasterized(len(marks.get_offsets()) > 300)  # or the page would be heavy
    if ax.get_xlim()[1] > 20:
        for outline in ax.patches:
            outline.set_linewidth(1)

    wide = ax.get_legend()
    labels = [text.get_text() for text in wide.get_texts()]
    figure.legend(
        wide.legend_handles,
        [label.replace(" (", "\n(") for label in labels],
        loc="outside lower center",
        ncols=2,
        frameon=False,
        fontsize=8.5,
        handlelength=1.2,
        columnspacing=1,
        labelspacing=0.3,
    )
    wide.remove()
    if ax.child_axes:  # the strip of rates grows with the map, so the layout needs more rounds
        figure.draw_without_rendering()
