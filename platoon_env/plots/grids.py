"""A picture of a policy on one or two axes of any model: a cell for each state."""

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
    probabilities = np.zeros((space.n_states, space.n_actions))
    wrong = np.zeros(space.n_states, bool)
    for states, actions, taken in evaluation.taken(~grade._problem.dynamics.terminal):
        np.add.at(probabilities, (states, actions), taken)
        advantage, _ = advantages_of(grade._judged_on, grade._optimum, states, actions)
        wrong[states[(advantage > 0) & (taken > 0)]] = True
    lost = np.zeros(space.n_states)
    for part in grade._wrong_pairs():
        np.add.at(lost, part.states, part.excess)
    wrong = wrong & evaluation.reached | (lost > 0)
    return Cells(*map(space.on_grid, (probabilities, evaluation.reached, wrong, lost)))


def paled(colours: Floats, reached: Bools) -> Floats:
    """The colours, but paler in a state that the policy never reaches."""
    return np.where(reached, colours, 1 - 0.35 * (1 - colours)).clip(0, 1)


def draw_cells(ax: "Axes", colours: Floats, wrong: Bools, border: float, outline: float) -> Any:
    """Cells with white borders, and outlines on the `wrong` ones. Returns their legend's entry."""
    from matplotlib.patches import Patch, Rectangle
    from matplotlib.ticker import MaxNLocator

    edges = (np.arange(size + 1) - 0.5 for size in wrong.shape)
    lined: dict[str, Any] = {"edgecolors": "white", "linewidth": border} if border else {}
    ax.pcolormesh(*edges, colours.transpose(1, 0, 2), **lined)
    look: dict[str, Any] = {"fill": False, "edgecolor": RED, "linewidth": outline}
    for x, y in np.argwhere(wrong)[:_MOST_OUTLINES]:
        ax.add_patch(Rectangle((x - 0.43, y - 0.43), 0.86, 0.86, **look))
    ax.xaxis.set_major_locator(MaxNLocator(16, integer=True, steps=[1, 2, 5, 10]))
    ax.tick_params(length=0)
    ax.spines[:].set_visible(False)
    return Patch(label="mistake", **look)


def draw_grid(
    grade: Grade, ax: "Axes | None", up_to: int | None, legend: bool, fixed: dict[str, int]
) -> "Axes":
    """The first free axis runs across. A cell of a stochastic policy has a blend of the colours."""
    from matplotlib import colormaps
    from matplotlib.colors import to_rgb
    from matplotlib.patches import Patch
    from matplotlib.ticker import MaxNLocator

    space = grade._problem.space
    free = {name: n for name, n in zip(space.axes, space.shape, strict=True) if name not in fixed}
    shape, (first, *second) = (*free.values(), 1)[:2], free
    plane = tuple(fixed.get(name, slice(None)) for name in space.axes)
    shown = np.s_[: None if up_to is None else up_to + 1]
    parts: list[Any] = [part[plane].reshape(*shape, -1)[shown] for part in cells_of(grade)]
    probabilities, reached, wrong, _ = parts
    (across, down), n_actions = probabilities.shape[:2], space.n_actions
    palette = np.array([to_rgb(fill) for fill in _FILLS[:n_actions]])
    if n_actions > len(_FILLS):
        palette = colormaps["YlGnBu"](np.linspace(0.05, 0.65, n_actions))[:, :3]
    colours = paled(probabilities @ palette, reached)
    decides = probabilities.any(axis=2)
    colours[~decides] = to_rgb(_NO_DECISION)

    ax = axes(ax, (7, 1.7 + 0.3 * min(down, 14)))
    border, outline = (1, 2) if max(across, down) <= 60 else (0, 0.7)
    mistake = draw_cells(ax, colours, wrong[:, :, 0], border, outline)
    if across <= 30 and down <= 20:
        for x, y in np.argwhere(decides):
            ink = "black" if reached[x, y, 0] else "#999999"
            action = str(probabilities[x, y].argmax())
            ax.text(x, y, action, ha="center", va="center", color=ink, size=8)

    where = ", ".join(f"{name} = {value}" for name, value in fixed.items())
    ax.set_xlabel(literal(f"{first} (at {where})" if fixed else first))
    if second:
        ax.set_ylabel(literal(second[0]))
        ax.yaxis.set_major_locator(MaxNLocator("auto", integer=True, min_n_ticks=1))
    else:
        ax.set_yticks([])
    if legend:
        used = np.flatnonzero(probabilities.any(axis=(0, 1)))
        listed = used[np.unique(np.linspace(0, len(used) - 1, min(len(used), 8)).astype(int))]
        names = {a: grade.station.actions[a] for a in listed.tolist()}
        handles = [
            Patch(color=palette[a], label=literal(f"{a}: {name}" if name != a else f"action {a}"))
            for a, name in names.items()
        ]
        handles += [Patch(color=_NO_DECISION, label="no decision")] * (not decides.all())
        if ((probabilities > 0).sum(axis=2) > 1).any():
            blend = palette[listed].mean(axis=0)
            handles.append(Patch(color=blend, label="blend: several, the likeliest named"))
        handles += [Patch(color="#F5F5F5", label="pale: never reached"), mistake]
        legend_below(ax, handles, columns=4)
    return ax
