"""Learning curves: the exact gap against training steps."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from platoon_env.plots.common import SERIES, axes, literal
from platoon_env.utils import checks
from platoon_env.utils.text import percent

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plot_curve(runs: Any, *, ax: "Axes | None" = None) -> "Axes":
    """Draw the exact gap against training steps.

    Args:
        runs: A result of `train`, a `GapCallback`, or a list or dict of them.
        ax: Matplotlib axes to draw on; by default new ones.

    Returns:
        The axes.

    Example:
        >>> run = pe.train("q-learning", pe.Station(), steps=10_000)
        >>> pe.plot_curve(run).figure.savefig("curve.png")
    """
    if isinstance(runs, Mapping):
        named = [(str(name), run) for name, run in runs.items()]
    else:
        listed = list(runs) if type(runs) in (list, tuple) else [runs]
        names = [getattr(run, "agent", "agent") for run in listed]
        named = [
            (name if names.count(name) == 1 else f"{name}, seed {getattr(run, 'seed', i)}", run)
            for i, (name, run) in enumerate(zip(names, listed, strict=True))
        ]
    curves: list[Any] = [getattr(run, "curve", run) for _, run in named]
    if not curves or not all(hasattr(curve, "gaps") for curve in curves):
        allowed = "a result of train, a GapCallback, or a list or dict of them"
        raise TypeError(checks.complaint("runs", allowed, runs))
    ax = axes(ax, (6.5, 3.8))
    for (name, _), curve in zip(named, curves, strict=True):
        colour = SERIES[len(ax.lines) % len(SERIES)]
        steps, gaps = np.array(curve.steps), np.array(curve.gaps)
        ax.plot(steps[steps > 0], gaps[steps > 0], ".-", color=colour, label=literal(name))
    criteria = {str(run.criterion) for _, run in named if hasattr(run, "criterion")}
    gap_axes(ax, criteria.pop() if len(criteria) == 1 else "")
    ax.legend(frameon=False)
    return ax


def gap_axes(ax: "Axes", criterion: str) -> None:
    """Log scales, with room at the bottom for a gap of exactly zero."""
    ax.set_xscale("log")
    ax.set_yscale("symlog", linthresh=1e-4, linscale=0.6)
    ax.set_ylim(-3e-5, max(2 * ax.dataLim.ymax, 0.01) if np.isfinite(ax.dataLim.ymax) else 1)
    ax.yaxis.set_major_formatter(lambda gap, _: percent(gap) if gap > 0 else "optimal")
    ax.set_xlabel("training steps")
    ax.set_ylabel(f"exact gap\nin {criterion}" if criterion else "exact gap")
    ax.grid(alpha=0.25)
    ax.spines[["top", "right"]].set_visible(False)
