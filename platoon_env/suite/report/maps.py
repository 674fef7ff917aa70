"""Pictures of final policies at a station: what one does, and where the excess cost is lost."""

from typing import Any

import numpy as np

from platoon_env.core.problem import Problem
from platoon_env.evaluation.evaluate import evaluate
from platoon_env.evaluation.grade import Grade
from platoon_env.evaluation.solve import solve
from platoon_env.models.kinds import is_station
from platoon_env.plots.panels import LINE_HEIGHT, panel, wrapped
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
    figure, ax = panel(1.0 + LINE_HEIGHT * height, left=0.1, below=0.95)
    top, image = 0.0, {"cmap": "Oranges", "vmin": 0, "vmax": 1, "interpolation": "none"}
    for label, shares in rows.items():
        top += label.count("\n") + 1.3
        ax.text(-0.5, top - 0.1, label, va="bottom")
        extent = -0.5, len(shares) - 0.5, top + 1, top
        strip = ax.imshow([shares], extent=extent, aspect="auto", **image)
        top += 1
    ax.set(ylim=(top + 0.2, 0), yticks=[], xlabel="trucks in the queue")
    ax.spines[["top", "left", "right"]].set_visible(False)
    inch = 1 / figure.get_figheight()
    place = figure.add_axes((0.1, 0.4 * inch, 0.8, 0.1 * inch))
    figure.colorbar(strip, place, location="bottom", label="mean share of a run's excess cost")
    return figure


def policy_map(run: Record | None, problem: Problem) -> Grade | None:
    """A run's grade, or with no run the optimum's. None if there is no queue or no table."""
    if not is_station(problem.model) or (run is not None and run.get("policy") is None):
        return None
    criterion = vars(problem.criterion)
    policy = solve(problem.model, **criterion) if run is None else np.array(run["policy"])
    return evaluate(policy, problem.model, masked=False, **criterion)
