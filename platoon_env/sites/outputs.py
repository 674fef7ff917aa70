"""A plan's files: the timetable as CSV, its figure, and a scenario for `train` and `benchmark`."""

import json
import textwrap
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from platoon_env.models.rush_hour import RushHourStation
from platoon_env.plots import common
from platoon_env.sites.site import HOURS
from platoon_env.sites.timetable import TimetableLine
from platoon_env.storage.files import writable_folder, write_atomically

if TYPE_CHECKING:
    from matplotlib.axes import Axes

FILES = ("timetable.csv", "timetable.png", "scenario.toml")
SCENARIO = "site"
FIGURE_SIZE = (9, 4.5)


def check_free(folder: Path) -> None:
    for name in FILES:
        if (folder / name).exists():
            raise FileExistsError(f"{folder / name} exists already: choose another folder")


def save(folder: Path, contents: Sequence[bytes]) -> list[Path]:
    """Write `FILES`, replacing none."""
    check_free(folder)
    writable_folder(folder)
    for name, data in zip(FILES, contents, strict=True):
        write_atomically(folder / name, data)
    return [folder / name for name in FILES]


def timetable_csv(timetable: Sequence[TimetableLine]) -> bytes:
    rows = [f"{line.start},{line.end},{line.send_alone_at}\n" for line in timetable]
    return "".join(["start,end,send_alone_at\n", *rows]).encode()


def scenario_toml(station: RushHourStation, about: str) -> bytes:
    lines = [
        "# p and q are the chances of a stopping truck and of a platoon in one slot, by hour from",
        "# midnight. kappa is the saving from joining, over the cost of waiting one slot.",
        f"[{SCENARIO}]",
        f"about = {json.dumps(about, ensure_ascii=False)}",
        'model = "rush-hour"',
        f"kappa = {station.kappa!r}",
        f"repeat = {station.repeat}",
        f"max_queue = {station.max_queue}",
        f"p = {_toml_list(station.p)}",
        f"q = {_toml_list(station.q)}",
    ]
    return ("\n".join(lines) + "\n").encode()


def _toml_list(numbers: Sequence[float]) -> str:
    entries = textwrap.wrap(", ".join(map(repr, numbers)), 96, break_on_hyphens=False)
    return "[\n" + "".join(f"    {line}\n" for line in entries) + "]"


def printable(name: str) -> str:
    return "".join(letter if letter.isprintable() else "?" for letter in name)


def plot(
    given: Any, timetable: Sequence[TimetableLine], trucks_per_hour: Sequence[float], title: str
) -> "Axes":
    from matplotlib.ticker import MaxNLocator

    ax = common.axes(given, FIGURE_SIZE)
    behind = ax.twinx()
    traffic = behind.stairs(trucks_per_hour, range(HOURS + 1), fill=True, color="0.87")
    behind.set_ylabel("trucks passing an hour")
    behind.set_ylim(0, 1.2 * max(trucks_per_hour))
    ax.set_zorder(behind.get_zorder() + 1)
    ax.patch.set_visible(False)

    edges = np.cumsum([0, *(line._hours for line in timetable)])
    limits = [line.send_alone_at for line in timetable]
    rule = ax.stairs(limits, edges, baseline=None, color=common.BLUE, linewidth=3)
    ax.set_xlim(0, HOURS)
    ax.set_ylim(0, 1.25 * max(limits) + 0.25)
    ax.set_xticks(range(0, HOURS + 1, 3), [f"{hour:02}:00" for hour in range(0, HOURS + 1, 3)])
    ax.yaxis.set_major_locator(MaxNLocator(integer=True))
    ax.set_xlabel("time of day")
    ax.set_ylabel("send one alone when this many wait", color=common.BLUE)
    labels = ["timetable (left)", "trucks passing (right)"]
    ax.legend([rule, traffic], labels, loc="upper left", ncols=2, frameon=False)

    ax.set_title(common.literal(title), fontsize="small")
    return ax
