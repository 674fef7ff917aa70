"""How a benchmark's figures look: each agent's colour, users' names, and figures as bytes."""

import colorsys
import io
import textwrap
import warnings
from typing import Any

from platoon_env.plots.common import literal
from platoon_env.suite.agents.reference import AGENTS
from platoon_env.suite.store.runs import Runs

WIDTH, LINE_HEIGHT = 3.7, 0.155  # inches: a paper's column, which also fits a phone
# Matplotlib takes each letter from the first of these that is installed and has it.
_FONTS = ["DejaVu Sans", "Noto Sans CJK JP", "Microsoft YaHei", "Malgun Gothic", "Arial Unicode MS"]
_USERS_COLOURS = ["#000000", "#e6007e", "#0033cc", "#007a33", "#b34700"]
_NO_DATES: dict[str, Any] = {"svg": {"Date": None, "Creator": None}, "pdf": {"CreationDate": None}}


def style() -> Any:
    """Matplotlib's settings. An SVG keeps text as text, for its viewer's fonts to draw."""
    from matplotlib.font_manager import get_font_names

    fonts = [name for name in _FONTS if name in get_font_names()]
    files = {"svg.fonttype": "none", "svg.hashsalt": "platoon-env", "pdf.fonttype": 42}
    return {"font.size": 9, "font.family": [*fonts, "sans-serif"], **files}


def line_style(runs: Runs, agent: str) -> dict[str, Any]:
    """One of our agents always has one colour. A user's is darker, thicker and on top."""
    from matplotlib import colormaps

    entries = (runs.selected_from or runs.settings).agents
    users = [name for name, one in entries.items() if name != one.reference or name not in AGENTS]
    if agent not in users:
        place = list(AGENTS).index(agent)
        pairs = colormaps["tab20"]  # ten colours, each followed by a paler one
        colour: Any = pairs(2 * (place % 10) + place // 10 % 2)
        is_backdrop = any(name in users for name in runs.settings.agents)
        width, alpha = (1.0, 0.6) if is_backdrop else (1.5, 1.0)
        return {"color": colour, "linewidth": width, "alpha": alpha, "marker": "osD^v"[place % 5]}
    place = users.index(agent)
    hue = 0.381966 * place % 1  # a golden angle apart, so none repeats
    named = _USERS_COLOURS[place : place + 1]
    colour = named[0] if named else colorsys.hsv_to_rgb(hue, 0.9, 0.65)
    dashes = ("-", "--", "-.")[place // 5 % 3]
    return {"color": colour, "linewidth": 2.4, "linestyle": dashes, "marker": "o", "zorder": 3}


def wrapped(text: str, width: int = 40) -> str:
    """A name in lines that fit a panel. Nothing is cut."""
    from rich.cells import cell_len  # in which a Chinese character counts as two

    breadth = cell_len(text) + 0.4 * sum(map(str.isupper, text))
    return literal(textwrap.fill(text, round(width * len(text) / breadth)))


def saved(figure: Any, file_format: str) -> bytes:
    """A figure as "svg" or "pdf"."""
    file = io.BytesIO()
    with warnings.catch_warnings():
        if file_format == "svg":  # whose letters the viewer draws
            warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not")
        figure.savefig(file, format=file_format, dpi=160, metadata=_NO_DATES[file_format])
    return file.getvalue()
