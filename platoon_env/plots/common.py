"""Colours, axes and files that all figures share."""

import io
from pathlib import Path
from typing import TYPE_CHECKING, Any

from platoon_env.storage.files import write_atomically
from platoon_env.utils import checks

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# From Okabe and Ito's palette, which colour-blind readers can tell apart.
BLUE, ORANGE, GREEN, RED = "#0072B2", "#E69F00", "#009E73", "#D55E00"
SERIES = (BLUE, ORANGE, GREEN, RED, "#CC79A7", "#56B4E9", "#000000", "#999999")


def axes(ax: Any, size: tuple[float, float]) -> "Axes":
    from matplotlib.axes import Axes

    if ax is None:
        import matplotlib.pyplot as plt

        return plt.subplots(figsize=size, layout="constrained")[1]
    if not isinstance(ax, Axes):
        raise TypeError(checks.complaint("ax", "one Matplotlib Axes, or None", ax))
    return ax


def legend_below(ax: "Axes", handles: list[Any], columns: int) -> None:
    from matplotlib.transforms import ScaledTranslation

    below = ax.transAxes + ScaledTranslation(0, -34 / 72, ax.figure.dpi_scale_trans)
    place: dict[str, Any] = {"bbox_to_anchor": (0.5, 0), "bbox_transform": below}
    look: dict[str, Any] = {"frameon": False, "fontsize": "small", "columnspacing": 1}
    ax.legend(handles=handles, loc="upper center", ncols=columns, **place, **look)


def new_figure(width: float, height: float) -> "Figure":
    """A figure for a file, which needs no screen and leaves pyplot alone."""
    from matplotlib.figure import Figure

    return Figure(figsize=(width, height), layout="constrained")


def png(figure: "Figure") -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=130, metadata={"Software": None})
    return buffer.getvalue()


def save(figure: "Figure", path: Path) -> None:
    write_atomically(path, png(figure))


def literal(text: str) -> str:
    """A user's text, which Matplotlib must not read as mathematics, nor hide from a legend."""
    return (" " if text.startswith("_") else "") + text.replace("$", r"\$")
