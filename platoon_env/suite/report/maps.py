"""Pictures of final policies at a station: what one does, and where the excess cost is lost."""

from typing import Any

import numpy as np

from platoon_env.core.problem import Problem
from platoon_env.evaluation.solve import solve
from platoon_env.models.kinds import is_station
from platoon_env.plots.common import new_figure
from platoon_env.plots.policies import plot_policy
from platoon_env.suite.report.figure_style import LINE_HEIGHT, WIDTH, wrapped
from platoon_env.suite.store.records import Record
from platoon_env.suite.store.runs import Cell


def losses(cells: dict[str, Cell], problem: Problem) -> Any:
    """Each run's excess is split over queue lengths, and an agent's shares are averaged."""
    if not is_station(problem.model):
        return None
    rows = {}
    for agent, cell in cells.items():
        wrong = [
            run for run in cell.finished if run.get("excess_by_queue") and not run["is_optimal"]
        ]
        if wrong:
            lost = np.array([run["excess_by_queue"] for run in wrong], float)
            rows[wrapped(agent, 46)] = (lost / lost.sum(axis=1, keepdims=True)).mean(axis=0)
    if not rows:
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


def policy_map(run: Record | None, problem: Problem, heading: str) -> Any:
    """A run's policy, or with no run the optimum. None if there is no queue or no table."""
    if not is_station(problem.model):
        return None
    criterion = vars(problem.criterion)
    policy = solve(problem.model, **criterion).policy if run is None else run.get("policy")
    if policy is None:
        return None
    shape, heading = problem.model.shape, wrapped(heading, 46)
    has_slots = len(shape) == 3 or problem.criterion.horizon
    height = 3.2 if has_slots else 1.1 + 0.24 * min(shape[1], 16)
    figure = new_figure(WIDTH, height + LINE_HEIGHT * (heading.count("\n") + 1))
    ax = figure.subplots()
    plot_policy(np.array(policy), problem.model, ax=ax, **criterion)
    figure.suptitle(heading, x=0.01, ha="left", fontsize="medium")
    ax.set_xlabel(ax.get_xlabel().partition(" (")[0])
    _fit_to_a_column(figure, ax)
    return figure


def _fit_to_a_column(figure: Any, ax: Any) -> None:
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
