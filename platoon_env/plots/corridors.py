"""A picture of a policy on a corridor: when each station dispatches, and where that loses.

A million states do not fit on a page. So each station's decision is shown by its own queue, by
whether a free seat is passing, and by the trucks that wait further on. A threshold ignores the
last, so its picture has the same row over and over.
"""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from platoon_env.evaluation.grade import Grade
from platoon_env.models.corridor import choices_of
from platoon_env.models.space import StateSpace
from platoon_env.plots.common import BLUE, RED, axes
from platoon_env.utils.text import percent
from platoon_env.utils.types import Floats, Ints

if TYPE_CHECKING:
    from matplotlib.axes import Axes

FURTHER_ON = 5  # rows for 0, 1, ... trucks at the later stations; the last is for that many or more
RARE = 1e-4  # a cell with a smaller share of the slots is left blank
MOST_COLUMNS = 8  # for a station, by default
HOLD = "#E4E4E4"
_BEST_SEEN = 0.05  # a loss of this share of the optimal cost gets a dot that fills its cell


class Cells(NamedTuple):
    """Each is indexed `[station, has a free seat, trucks further on, queue]`."""

    time: Floats  # the share of the slots
    dispatching: Floats  # the share of the slots in which it also dispatches
    lost: Floats  # the excess cost, as a share of the optimal cost


def cells_of(grade: Grade, up_to: int) -> Cells:
    """Longer queues count as `up_to`. A mistake of several stations is shared among them."""
    space, occupancy, n = grade._problem.space, grade._evaluation.occupancy, len(grade.station.p)
    shape = (n, 2, FURTHER_ON, up_to + 1)
    time, dispatching, lost = np.zeros((3, np.prod(shape)))
    for states, actions, probabilities in grade._evaluation.taken(occupancy > 0):
        places = _places(space, states, shape)
        weights = (occupancy[states] * probabilities)[:, None]
        time += np.bincount(places, weights.repeat(n), len(time))
        dispatching += np.bincount(places, (weights * choices_of(actions, n)).ravel(), len(time))
    for wrong in grade._wrong_pairs():
        differs = choices_of(wrong.actions ^ grade._optimum.actions[wrong.states], n)
        shares = differs * (wrong.excess / np.maximum(differs.sum(axis=1), 1))[:, None]
        lost += np.bincount(_places(space, wrong.states, shape), shares.ravel(), len(time))
    slots = occupancy.sum()
    totals = time / slots, dispatching / slots, lost / (grade.optimal_cost or 1)
    return Cells(*(total.reshape(shape) for total in totals))


def _places(space: StateSpace, states: Ints, shape: tuple[int, ...]) -> Ints:
    """The cell in which each station of each state is counted, state by state."""
    n, entries = shape[0], space.states(states)
    queues, seats = entries[:, :n], entries[:, n : 2 * n]
    further_on = queues.sum(axis=1, keepdims=True) - queues.cumsum(axis=1)
    where = np.arange(n), seats, further_on, queues
    return np.asarray(np.ravel_multi_index(where, shape, mode="clip")).ravel()


def draw_corridor(grade: Grade, ax: "Axes | None", up_to: int | None, legend: bool) -> "Axes":
    from matplotlib.colors import LinearSegmentedColormap

    n, longest = len(grade.station.p), grade.station.max_queue + 1
    up_to = min(longest, up_to or MOST_COLUMNS)
    cells = cells_of(grade, up_to)
    ax = axes(ax, (max(7.5, 2.5 + 0.26 * n * (up_to + 1)), 3.9))
    with np.errstate(invalid="ignore", divide="ignore"):
        shares = np.where(cells.time >= RARE, cells.dispatching / cells.time, np.nan)
    colours = LinearSegmentedColormap.from_list("dispatch", [HOLD, BLUE])
    for station in range(n):
        for has_seat in range(2):
            left, top = station * (up_to + 1), has_seat * (FURTHER_ON + 1)
            x, y = left + np.arange(up_to + 1), top + np.arange(FURTHER_ON + 1)
            block = shares[station, has_seat, :, 1:]
            ax.pcolormesh(x, y, block, cmap=colours, vmin=0, vmax=1, edgecolors="white", lw=0.6)
            lost = cells.lost[station, has_seat, :, 1:]
            rows, columns = np.nonzero(lost > 1e-6)
            areas = _area(lost[rows, columns])
            ax.scatter(left + columns + 0.5, top + rows + 0.5, areas, RED, linewidths=0)
    _label(ax, n, up_to, is_cut=up_to < longest)
    if legend:
        _add_legend(ax, colours(0.5), with_losses=bool(cells.lost.max() > 1e-6))
    return ax


def _area(lost: Floats | float) -> Floats:
    """In square points. It grows as the root of the loss, so that small ones can still be seen."""
    return np.asarray(130 * np.sqrt(np.minimum(lost, _BEST_SEEN) / _BEST_SEEN))


def _label(ax: "Axes", n: int, up_to: int, is_cut: bool) -> None:
    queues = [str(queue) + "+" * (is_cut and queue == up_to) for queue in range(1, up_to + 1)]
    lefts = (up_to + 1) * np.arange(n)
    ax.set_xticks((lefts[:, None] + np.arange(up_to) + 0.5).ravel(), queues * n, fontsize="small")
    rows = [*map(str, range(FURTHER_ON - 1)), f"{FURTHER_ON - 1}+"]
    tops = (FURTHER_ON + 1) * np.arange(2)
    ax.set_yticks((tops[:, None] + np.arange(FURTHER_ON) + 0.5).ravel(), rows * 2, fontsize="small")
    ax.set(xlim=(0, lefts[-1] + up_to), ylim=(tops[-1] + FURTHER_ON, -1.1))
    ax.set(xlabel="trucks at the station", ylabel="trucks further on")
    for station, left in enumerate(lefts):
        ax.text(left + up_to / 2, -0.25, f"station {station}", ha="center", va="bottom")
    for top, words in zip(tops, ("no seat", "free seat"), strict=True):
        place = lefts[-1] + up_to + 0.2, top + FURTHER_ON / 2
        ax.text(*place, words, rotation=-90, ha="left", va="center")
    ax.tick_params(length=0)
    ax.spines[:].set_visible(False)


def _add_legend(ax: "Axes", halfway: object, with_losses: bool) -> None:
    from matplotlib.lines import Line2D
    from matplotlib.patches import Patch

    fills = {"holds": HOLD, "half the time": halfway, "dispatches": BLUE, "hardly ever there": "w"}
    handles: list[Patch | Line2D] = [
        Patch(facecolor=fill, edgecolor="#BBBBBB", label=label)  # type: ignore[arg-type]
        for label, fill in fills.items()
    ]
    for lost in (0.0001, 0.01) * with_losses:
        size, label = float(_area(lost)) ** 0.5, f"adds {percent(lost)} to the gap"
        handles.append(Line2D([], [], color=RED, marker="o", ms=size, mew=0, ls="", label=label))
    ax.legend(
        handles=handles,
        loc="upper center",
        bbox_to_anchor=(0.5, 0),
        borderaxespad=3.6,
        ncols=3,
        frameon=False,
        fontsize="small",
    )
