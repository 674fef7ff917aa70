"""The report's figures."""

from typing import TYPE_CHECKING

import numpy as np

from platoon_env.mdp.problem import Problem
from platoon_env.plots.common import SERIES, literal, new_figure
from platoon_env.plots.curves import gap_axes
from platoon_env.plots.policies import plot_policy, title
from platoon_env.solvers.optimum import optimum_of
from platoon_env.suite.results import gaps_of, interval, iqm
from platoon_env.suite.trial import Record
from platoon_env.utils.text import percent

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

Runs = dict[str, list[Record]]  # by agent


def middle_run(records: list[Record]) -> Record:
    """The run with the median gap; of two, the worse."""
    return sorted(records, key=lambda record: float(record["gap"]))[len(records) // 2]


def curves_and_losses(runs: Runs, problem: Problem, budget: int) -> "Figure":
    figure = new_figure(12, 4.3)
    left, right = figure.subplots(1, 2)
    _curves(left, runs, budget)
    gap_axes(left, problem.criterion.name + " cost")
    left.set_title("While learning (IQM and 95% band)", loc="left", fontsize="medium")
    if left.lines:
        figure.legend(loc="outside lower center", ncols=4, frameon=False, fontsize="small")
    _losses(right, {agent: records for agent, records in runs.items() if records})
    return figure


def _curves(ax: "Axes", runs: Runs, budget: int) -> None:
    grid = np.unique(np.geomspace(min(100, budget), budget, 60).round())
    for i, (agent, records) in enumerate(runs.items()):
        if not any(record["steps"] for record in records):
            continue
        curves = [record["curve"] for record in records]
        steps = grid[grid >= max(curve["steps"][0] for curve in curves)]
        gaps = np.column_stack(  # a run stays at its last report until the next
            [gaps_of(c["gaps"])[np.searchsorted(c["steps"], steps, "right") - 1] for c in curves]
        )
        colour, dashes = SERIES[i % len(SERIES)], "-" if i < len(SERIES) else "--"
        ax.plot(steps, iqm(gaps), dashes, marker="o", markevery=[-1], c=colour, label=_short(agent))
        ax.fill_between(steps, *interval([gaps]), color=colour, alpha=0.13, lw=0)
    ax.set_xlim(grid[0] * 0.9, budget * 1.2)


def _losses(ax: "Axes", runs: Runs) -> None:
    """Each run's excess is split over queue lengths, and those shares are averaged."""
    rows = []
    for records in runs.values():
        lost = np.array([record["excess_by_queue"] for record in records], float)
        lost[[record["is_optimal"] for record in records]] = 0
        totals = lost.sum(axis=1, keepdims=True)
        rows.append(
            (lost / np.where(totals > 0, totals, 1)).sum(axis=0) / max(1, (totals > 0).sum())
        )
    image = ax.imshow(rows, aspect="auto", cmap="Oranges", vmin=0, vmax=1, interpolation="nearest")
    ax.set_yticks(range(len(runs)), [_short(agent) for agent in runs], fontsize="small")
    ax.set_xlabel("trucks in the queue")
    ax.set_title("Where the excess cost is lost", loc="left", fontsize="medium")
    ax.figure.colorbar(image, ax=ax, label="mean share of a run's excess")


def policy_maps(runs: Runs, problem: Problem) -> "Figure":
    """The optimum, and each agent's middle run. Of the rules only those that are alone here."""
    learners = {
        agent: records for agent, records in runs.items() if any(r["steps"] for r in records)
    }
    shown = {"optimum": optimum_of(problem).actions}
    for agent, records in (learners or runs).items():
        if records:
            run = middle_run(records)
            gap = percent(float(gaps_of(run["gap"])))
            shown[f"{_short(agent)}, seed {run['seed']}: gap {gap}"] = np.array(run["policy"])
    shape, rows = problem.tables.shape, -(-len(shown) // 2)
    each = 2.7 if len(shape) == 3 else 0.85 + 0.26 * min(shape[1], 16)
    figure = new_figure(12, 0.5 + rows * each)
    for i, (name, policy) in enumerate(shown.items(), 1):
        ax = figure.add_subplot(rows, 2, i)
        plot_policy(policy, problem.model, ax=ax, legend=i == len(shown), **vars(problem.criterion))
        title(ax, name)
        ax.set_xlabel(ax.get_xlabel() * (i > len(shown) - 2))
    return figure


def _short(name: str) -> str:
    return literal(name if len(name) <= 32 else name[:29] + "...")
