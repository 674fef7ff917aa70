"""A picture of a policy at a station: by queue and platoon, or by queue and slot."""

from typing import TYPE_CHECKING, Any

import numpy as np

from platoon_env.core.problem import Problem
from platoon_env.evaluation.grade import OPTIMAL_GAP, Grade
from platoon_env.models.batch import BatchStation
from platoon_env.plots.common import GREEN, ORANGE, RED, axes, legend_below
from platoon_env.plots.grids import cells_of, draw_cells, paled
from platoon_env.policies.forms.thresholds import thresholds_of
from platoon_env.utils.types import Bools, Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes

HOLD, SEND = "#EDEDED", "#5AA9DC"


def draw_queue(grade: Grade, ax: "Axes | None", up_to: int | None, legend: bool) -> "Axes":
    problem, cells = grade._problem, cells_of(grade)
    space = problem.space
    best = thresholds_of(space, grade._optimum.actions)
    if up_to is None:
        lost = cells.lost.reshape(space.shape[0], -1).sum(axis=1)
        matter = np.flatnonzero(
            lost > max(0.01 * lost.sum(), OPTIMAL_GAP * abs(grade.optimal_cost))
        )
        usual = best[best < 0.6 * (space.shape[0] - 1)]
        up_to = max(10, int(usual.max(initial=0)) + 4, int(matter.max(initial=0)) + 1)
    part = np.s_[: up_to + 1, :, : space.slots] if space.has_slots else np.s_[: up_to + 1]
    sent = cells.probabilities[part] @ np.arange(space.n_actions)
    parts = sent, cells.reached[part], cells.wrong[part]

    if space.has_slots:
        ax = axes(ax, (7, 4.4))
        handles = _by_slot(ax, problem, *parts, best)
    else:
        ax = axes(ax, (7, 1.6 + 0.35 * min(space.shape[1], 16)))
        handles = _by_offer(ax, problem, *parts)
    if legend:
        legend_below(ax, handles, columns=2 if space.has_slots else 4)
    return ax


def _colours(share: Floats, reached: Bools) -> Floats:
    """From HOLD to SEND, and paler in a state that the policy never reaches."""
    from matplotlib.colors import to_rgb

    hold, send = np.array(to_rgb(HOLD)), np.array(to_rgb(SEND))
    return paled(hold + share[..., None] * (send - hold), reached[..., None])


def _by_offer(
    ax: "Axes", problem: Problem, sent: Floats, reached: Bools, wrong: Bools
) -> list[Any]:
    from matplotlib.patches import Patch

    (queues, offers), most = sent.shape, problem.grid.n_actions - 1
    share = np.minimum(sent, 1) * (0.5 + 0.5 * np.maximum(sent, 1) / most)
    border = 1.5 if queues <= 60 else 0
    mistake = draw_cells(ax, _colours(share, reached), wrong, border, outline=2)
    for (queue, offer), trucks in np.ndenumerate(sent if queues <= 40 else sent[:0]):
        text = f"{trucks:.0f}" if trucks == round(trucks) else f"{trucks:.1f}".removeprefix("0")
        ink, size = "black" if reached[queue, offer] else "#999999", 9 if queues <= 20 else 6
        ax.text(queue, offer, text, ha="center", va="center", color=ink, size=size)
    names = ["platoon"]
    if isinstance(problem.model, BatchStation):
        names = [f"{n} at {fee:g}" for n, fee, _ in problem.model.offers]
        ax.set_ylabel("seats at fee")
    ax.set_yticks(range(offers), ["no platoon", *names])
    ax.set_xlabel("trucks in the queue (a cell shows how many it sends)")
    pale = tuple(_colours(np.array(1.0), np.array(False)))
    return [
        Patch(color=HOLD, label="holds"),
        Patch(color=SEND, label="dispatches"),
        Patch(color=pale, label="pale: never reached"),
        mistake,
    ]


def _by_slot(
    ax: "Axes", problem: Problem, sent: Floats, reached: Bools, wrong: Bools, best: Any
) -> list[Any]:
    from matplotlib.patches import Patch
    from matplotlib.ticker import MaxNLocator

    queues, _, slots = sent.shape
    ax.imshow(
        _colours(sent[:, 0], reached[:, 0]), origin="lower", aspect="auto", interpolation="nearest"
    )
    edges = np.arange(slots + 1) - 0.5
    line = ax.stairs(best + 0.5, edges, baseline=None, color="black", label="optimal threshold")
    handles: list[Any] = [
        Patch(color=SEND, label="sends a truck alone (pale: never reached)"),
        line,
    ]
    size = float(np.clip(1500 / slots, 2, 22))
    for where, marker, colour, label in (
        (wrong[:, 0], "x", RED, "mistake with no platoon"),
        (wrong[:, 1:].any(axis=1), "o", "#7B3294", "mistake with a platoon"),
    ):
        queue, slot = np.nonzero(where)
        handles.append(ax.scatter(slot, queue, size, colour, marker=marker, lw=0.9, label=label))
    ax.set(xlim=edges[[0, -1]], ylim=(-0.5, queues - 0.5), xlabel="slot", ylabel="queue")
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
    station, period = problem.model, problem.base_grid.stages
    if period > 1:
        rates, cycle = ax.inset_axes((0, 1.04, 1, 0.3)), np.arange(slots) % period // station.repeat
        for probabilities, colour, label in (
            (np.array(station.p), ORANGE, "p: trucks arrive"),
            (np.array(station.q), GREEN, "q: platoons pass"),
        ):
            handles.append(
                rates.stairs(probabilities[cycle], edges, baseline=None, color=colour, label=label)
            )
        rates.set(xlim=edges[[0, -1]], ylim=(-0.05, 1.05), xticks=[], yticks=[0, 1], ylabel="rate")
    return handles
