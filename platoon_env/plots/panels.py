"""Figures as wide as a paper's column, with users' names in them, and as small files."""

import io
import re
import textwrap
import warnings
from typing import Any

from platoon_env.evaluation.grade import Grade
from platoon_env.plots.common import literal, new_figure
from platoon_env.plots.policies import plot_policy
from platoon_env.plots.queues import size_for
from platoon_env.plots.small_maps import small_map

WIDTH, LINE_HEIGHT = 3.7, 0.155  # inches: a paper's column, which also fits a phone
# Matplotlib takes each letter from the first of these that is installed and has it.
_FONTS = ["DejaVu Sans", "Noto Sans CJK JP", "Microsoft YaHei", "Malgun Gothic", "Arial Unicode MS"]
_NO_DATES: dict[str, Any] = {"svg": {"Date": None, "Creator": None}, "pdf": {"CreationDate": None}}


def style() -> Any:
    """Matplotlib's settings. An SVG keeps text as text, for its viewer's fonts to draw."""
    from matplotlib.font_manager import get_font_names

    fonts = [name for name in _FONTS if name in get_font_names()]
    files = {"svg.fonttype": "none", "svg.hashsalt": "platoon-env", "pdf.fonttype": 42}
    families = {"font.family": [*fonts, "sans-serif"], "font.sans-serif": fonts[:1]}
    return {"font.size": 9, **families, **files}


def wrapped(text: str, width: int = 40) -> str:
    """A name in lines that fit a panel. Nothing is cut."""
    from rich.cells import cell_len  # in which a Chinese character counts as two

    breadth = cell_len(text) + 0.4 * sum(map(str.isupper, text))
    return literal(textwrap.fill(text, round(width * len(text) / breadth)))


def panel(height: float, left: float, below: float) -> tuple[Any, Any]:
    """A figure and its axes, with margins in inches. A layout engine would double the time."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(WIDTH, height))
    figure.subplots_adjust(left / WIDTH, below / height, 0.96, 1 - 0.08 / height)
    return figure, figure.subplots()


def saved(figure: Any, file_format: str) -> bytes:
    """A figure, or a grade's policy, as "svg" or "pdf"."""
    if isinstance(figure, Grade):
        if file_format == "svg":
            return small_map(figure)
        figure = plot_policy(figure, ax=new_figure(*size_for(figure._problem)).subplots()).figure
        figure.draw_without_rendering()  # a strip of rates needs a second round of layout
    file = io.BytesIO()
    with warnings.catch_warnings():
        if file_format == "svg":  # whose letters the viewer draws
            warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not")
        figure.savefig(file, format=file_format, metadata=_NO_DATES[file_format])
    if file_format == "pdf":
        return file.getvalue()
    return re.sub(rb' d="M[^"]*"', _to_a_tenth, b" ".join(file.getvalue().split()))


def _to_a_tenth(path: re.Match[bytes]) -> bytes:
    """A tenth of a point is fine enough for a path, and halves the size of a page."""
    return re.sub(rb"(?<=\.\d)\d+| (?=L)|(?<=L) ", b"", path[0])
