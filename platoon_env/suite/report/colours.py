"""The look of each agent's curves."""

import colorsys
from typing import Any

from platoon_env.suite.agents.reference import AGENTS
from platoon_env.suite.store.runs import Runs

_USERS_COLOURS = ["#000000", "#e6007e", "#0033cc", "#007a33", "#b34700"]


def line_style(runs: Runs, agent: str) -> dict[str, Any]:
    """One of our agents always has one colour. A user's is darker, thicker and on top."""
    from matplotlib import colormaps

    entries = (runs.selected_from or runs.settings).agents
    users = [name for name, one in entries.items() if name != one.reference or name not in AGENTS]
    if agent not in users:
        place = list(AGENTS).index(agent)
        dark = [*map(colormaps["tab10"], range(10)), *map(colormaps["tab20b"], range(0, 20, 4))]
        colour: Any = dark[place % len(dark)]
        is_backdrop = any(name in users for name in runs.settings.agents)
        width, alpha = (1.0, 0.75) if is_backdrop else (1.5, 1.0)
        return {"color": colour, "linewidth": width, "alpha": alpha, "marker": "osD^v"[place % 5]}
    place = users.index(agent)
    hue = 0.381966 * place % 1  # a golden angle apart, so none repeats
    named = _USERS_COLOURS[place : place + 1]
    colour = named[0] if named else colorsys.hsv_to_rgb(hue, 0.9, 0.65)
    dashes = ("-", "--", "-.")[place // 5 % 3]
    return {"color": colour, "linewidth": 2.4, "linestyle": dashes, "marker": "o", "zorder": 3}
