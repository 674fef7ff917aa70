"""A picture of a policy at a station: by queue and platoon, or by queue and slot."""

from typing import TYPE_CHECKING, Any, NamedTuple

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

HOLD, SEND, PURPLE = "#EDEDED", "#5AA9DC", "#7B3294"


class Shown(NamedTuple):
    """The states that a picture shows: by queue and offer, and where there are slots by slot."""

    sent: Floats  # the mean number of trucks
    reached: Bools
    wrong: Bools
    best: Any  # the optimal threshold of each slot


def shown_of(grade: Grade, up_to: int | None = None) -> Shown:
    space, cells = grade._problem.space, cells_of(grade)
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
    return Shown(sent, cells.reached[part], cells.wrong[part], best)


def size_for(problem: Problem) -> tuple[float, float]:
    """In inches."""
    return 7, 4.4 if problem.space.has_slots else 1.6 + 0.35 * min(problem.space.shape[1], 16)


def draw_queue(grade: Grade, ax: "Axes | None", up_to: int | None, legend: bool) -> "Axes":
    problem, space, shown = grade._problem, grade._problem.space, shown_of(grade, up_to)
    ax = axes(ax, size_for(problem))
    handles = (_by_slot if space.has_slots else _by_offer)(ax, problem, shown)
    if legend:
        legend_below(ax, handles, columns=2 if space.has_slots else 4)
    return ax


def colours_of(sent: Floats, reached: Bools, most: int = 1) -> Floats:
    """From HOLD to SEND for the `most` trucks, and paler in a state that is never reached."""
    from matplotlib.colors import to_rgb

    share = np.minimum(sent, 1) * (0.5 + 0.5 * np.clip(sent, 1, most) / most)
    hold, send = np.array(to_rgb(HOLD)), np.array(to_rgb(SEND))
    return paled(hold + share[..., None] * (send - hold), reached[..., None])


def trucks_text(trucks: float) -> str:
    return f"{trucks:.0f}" if trucks == round(trucks) else f"{trucks:.1f}".removeprefix("0")


def offer_names(model: Any) -> list[str]:
    if isinstance(model, BatchStation):
        return ["no platoon", *(f"{seats} at {fee:g}" for seats, fee, _ in model.offers)]
    return ["no platoon", "platoon"]


def rates_by_slot(problem: Problem, slots: int) -> list[tuple[Floats, str, str]]:
    """Where they change: p and q in each slot, each with its colour and its label."""
    station, period = problem.model, problem.base_grid.stages
    if period == 1:
        return []
    cycle = np.arange(slots) % period // station.repeat
    p, q = np.array(station.p)[cycle], np.array(station.q)[cycle]
    return [(p, ORANGE, "p: trucks arrive"), (q, GREEN, "q: platoons pass")]


def _by_offer(ax: "Axes", problem: Problem, shown: Shown) -> list[Any]:
    from matplotlib.patches import Patch

    sent, reached, wrong, _ = shown
    (queues, offers), most = sent.shape, problem.grid.n_actions - 1
    border = 1.5 if queues <= 60 else 0
    mistake = draw_cells(ax, colours_of(sent, reached, most), wrong, border, outline=2)
    for (queue, offer), trucks in np.ndenumerate(sent if queues <= 40 else sent[:0]):
        ink, size = "black" if reached[queue, offer] else "#999999", 9 if queues <= 20 else 6
        ax.text(
            queue, offer, trucks_text(float(trucks)), ha="center", va="center", color=ink, size=size
        )
    if isinstance(problem.model, BatchStation):
        ax.set_ylabel("seats at fee")
    ax.set_yticks(range(offers), offer_names(problem.model))
    ax.set_xlabel("trucks in the queue (a cell shows how many it sends)")
    pale = tuple(colours_of(np.array(1.0), np.array(False)))
    return [
        Patch(color=HOLD, label="holds"),
        Patch(color=SEND, label="dispatches"),
        Patch(color=pale, label="pale: never reached"),
        mistake,
    ]


def _by_slot(ax: "Axes", problem: Problem, shown: Shown) -> list[Any]:
    from matplotlib.patches import Patch
    from matplotlib.ticker import MaxNLocator

    sent, reached, wrong, best = shown
    queues, _, slots = sent.shape
    ax.imshow(
        colours_of(sent[:, 0], reached[:, 0]),
        origin="lower",
        aspect="auto",
        interpolation="nearest",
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
        (wrong[:, 1:].any(axis=1), "o", PURPLE, "mistake with a platoon"),
    ):
        queue, slot = np.nonzero(where)
        handles.append(ax.scatter(slot, queue, size, colour, marker=marker, lw=0.9, label=label))
    ax.set(xlim=edges[[0, -1]], ylim=(-0.5, queues - 0.5), xlabel="slot", ylabel="queue")
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
    if changing := rates_by_slot(problem, slots):
        rates = ax.inset_axes((0, 1.04, 1, 0.3))
        for values, colour, label in changing:
            handles.append(rates.stairs(values, edges, baseline=None, color=colour, label=label))
        rates.set(xlim=edges[[0, -1]], ylim=(-0.05, 1.05), xticks=[], yticks=[0, 1], ylabel="rate")
    return handles
