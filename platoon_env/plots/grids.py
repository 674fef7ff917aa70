"""A picture of a policy on any model of one or two axes: a cell for each state."""

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from platoon_env.evaluation.grade import Grade
from platoon_env.exact.solve.optimum import advantages_of
from platoon_env.models.space import check_entries
from platoon_env.plots.common import RED, axes, legend_below, literal
from platoon_env.utils.types import Bools, Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Light, so that a number and a red outline show on them. More actions get a scale of colours.
_FILLS = ("#DDDDDD", "#5AA9DC", "#F0C04A", "#5CC4A5", "#D9A3C4", "#B8D98D", "#A9A0E0", "#C9A27E")
_NO_DECISION = "#555555"
_MOST_OUTLINES = 2000


class Cells(NamedTuple):
    """Each is shaped like the states."""

    probabilities: Floats  # with one more axis, for the action that is carried out
    reached: Bools
    wrong: Bools  # if it is reached, however rarely
    lost: Floats  # the excess cost


def cells_of(grade: Grade) -> Cells:
    space, evaluation = grade._problem.space, grade._evaluation
    check_entries("this picture", space.n_states * space.n_actions, "draw a smaller model")
    probabilities, wrong = (
        np.zeros((space.n_states, space.n_actions)),
        np.zeros(space.n_states, bool),
    )
    for states, actions, taken in evaluation.taken(~grade._problem.dynamics.terminal):
        np.add.at(probabilities, (states, actions), taken)
        advantage, _ = advantages_of(grade._judged_on, grade._optimum, states, actions)
        wrong[states[(advantage > 0) & (taken > 0)]] = True
    lost = np.zeros(space.n_states)
    for part in grade._wrong_pairs():
        np.add.at(lost, part.states, part.excess)
    wrong = wrong & evaluation.reached | (lost > 0)
    return Cells(*map(space.on_grid, (probabilities, evaluation.reached, wrong, lost)))


def draw_grid(grade: Grade, ax: "Axes | None", up_to: int | None, legend: bool) -> "Axes":
    """The first axis runs across. A cell of a stochastic policy has a blend of the colours."""
    from matplotlib import colormaps
    from matplotlib.colors import to_rgb
    from matplotlib.patches import Patch, Rectangle
    from matplotlib.ticker import MaxNLocator

    space = grade._problem.space
    shape = (*space.shape, 1)[:2]
    probabilities, reached, wrong, _ = (
        part.reshape(*shape, -1)[: None if up_to is None else up_to + 1] for part in cells_of(grade)
    )
    (across, down), n_actions = probabilities.shape[:2], space.n_actions
    palette = np.array([to_rgb(fill) for fill in _FILLS[:n_actions]])
    if n_actions > len(_FILLS):
        palette = colormaps["YlGnBu"](np.linspace(0.05, 0.65, n_actions))[:, :3]
    colours = np.where(reached, probabilities @ palette, 1 - 0.35 * (1 - probabilities @ palette))
    decides = probabilities.any(axis=2)
    colours[~decides] = to_rgb(_NO_DECISION)

    ax = axes(ax, (7, 1.7 + 0.3 * min(down, 14)))
    edges = np.arange(across + 1) - 0.5, np.arange(down + 1) - 0.5
    lined: dict[str, Any] = (
        {"edgecolors": "white", "linewidth": 1} if max(across, down) <= 60 else {}
    )
    ax.pcolormesh(*edges, colours.clip(0, 1).transpose(1, 0, 2), **lined)
    if across <= 30 and down <= 20:
        for x, y in np.argwhere(decides):
            ink = "black" if reached[x, y, 0] else "#999999"
            ax.text(
                x, y, str(probabilities[x, y].argmax()), ha="center", va="center", color=ink, size=8
            )
    outline: dict[str, Any] = {"fill": False, "edgecolor": RED, "linewidth": 2 if lined else 0.7}
    for x, y in np.argwhere(wrong[:, :, 0])[:_MOST_OUTLINES]:
        ax.add_patch(Rectangle((x - 0.43, y - 0.43), 0.86, 0.86, **outline))

    ax.set_xlabel(literal(space.axes[0]))
    ax.xaxis.set_major_locator(MaxNLocator(16, integer=True, steps=[1, 2, 5, 10]))
    if len(space.shape) == 2:
        ax.set_ylabel(literal(space.axes[1]))
        ax.yaxis.set_major_locator(MaxNLocator("auto", integer=True, min_n_ticks=1))
    else:
        ax.set_yticks([])
    ax.tick_params(length=0)
    ax.spines[:].set_visible(False)
    if legend:
        used = np.flatnonzero(probabilities.any(axis=(0, 1)))
        listed = used[np.unique(np.linspace(0, len(used) - 1, min(len(used), 8)).astype(int))]
        names = {a: grade.station.actions[a] for a in listed.tolist()}
        handles = [
            Patch(color=palette[a], label=literal(f"{a}: {name}" if name != a else f"action {a}"))
            for a, name in names.items()
        ]
        handles += [Patch(color=_NO_DECISION, label="no decision")] * (not decides.all())
        handles += [
            Patch(color="#F5F5F5", label="pale: never reached"),
            Patch(label="mistake", **outline),
        ]
        legend_below(ax, handles, columns=4)
    return ax
