"""The picture of `queues.py` as a small SVG, for a page that has hundreds of them.

Matplotlib takes a tenth of a second and tens of kilobytes for each. Lengths here are in points.
"""

from collections import defaultdict
from itertools import groupby
from typing import NamedTuple

import numpy as np

from platoon_env.core.problem import Problem
from platoon_env.evaluation.grade import Grade
from platoon_env.plots import queues
from platoon_env.plots.common import RED
from platoon_env.plots.queues import HOLD, PURPLE, SEND, Shown, colours_of
from platoon_env.utils.types import Array, Floats

_WIDTH, _LINE = 266, 13
_RIGHT = _WIDTH - 6


class _Frame(NamedTuple):
    """Where a grid of cells lies. Its row 0 is at the bottom."""

    left: float
    top: float
    height: float
    columns: int
    rows: int

    def x(self, column: float) -> float:
        return round(self.left + (_RIGHT - self.left) * column / self.columns, 1)

    def y(self, row: float) -> float:
        return round(self.top + self.height * (1 - row / self.rows), 1)

    def box(self, column: int, row: int, columns: int = 1, inset: float = 0) -> str:
        """The path around some cells of a row."""
        left, right = self.x(column + inset), self.x(column + columns - inset)
        bottom, top = self.y(row + inset), self.y(row + 1 - inset)
        return f"M{left:g} {bottom:g}V{top:g}H{right:g}V{bottom:g}z"


def small_map(grade: Grade) -> bytes:
    has_slots = grade._problem.space.has_slots
    draw = _by_slot if has_slots else _by_offer
    frame, parts, keys = draw(grade._problem, queues.shown_of(grade))
    bottom = frame.y(0)
    parts += [_text(frame.x(i + 0.5), bottom + 11, i) for i in _ticks(frame.columns)]
    name = "slot" if has_slots else "trucks in the queue"
    parts.append(_text((frame.left + _RIGHT) / 2, bottom + 23, name))
    for i, (look, label) in enumerate(keys):
        x, y = 4 + i % 2 * 130, bottom + 40 + i // 2 * _LINE
        parts += [f'<path d="M{x} {y}h9v-7h-9z" {look}/>', _text(x + 13, y, label, "start")]
    height = bottom + 46 + (len(keys) - 1) // 2 * _LINE
    size = f'width="{_WIDTH}pt" height="{height}pt" viewBox="0 0 {_WIDTH} {height}"'
    font = 'font-family="DejaVu Sans,sans-serif" font-size="9" text-anchor="middle"'
    body = '<rect width="100%" height="100%" fill="#fff"/>' + "".join(parts)
    return f'<svg xmlns="http://www.w3.org/2000/svg" {size} {font}>{body}</svg>'.encode()


_Drawn = tuple[_Frame, list[str], list[tuple[str, str]]]  # with elements, and the legend's keys


def _by_offer(problem: Problem, shown: Shown) -> _Drawn:
    sent, reached, wrong, _ = shown
    columns, rows = sent.shape
    frame = _Frame(60, 4, 20 * rows, columns, rows)
    parts = _cells(frame, _hex(colours_of(sent, reached, problem.grid.n_actions - 1)))
    if columns <= 40:
        borders = [f"M{frame.x(i):g} 4v{frame.height}" for i in range(columns)]
        borders += [f"M{frame.left} {frame.y(i):g}H{_RIGHT}" for i in range(rows)]
        parts.append(f'<path d="{"".join(borders)}" stroke="#fff"/>')
        for ink, where in (("#000", reached), ("#888", ~reached)):
            numbers = [
                _text(frame.x(x + 0.5), frame.y(y + 0.35), queues.trucks_text(sent[x, y]))
                for x, y in np.argwhere(where)
            ]
            size = 9 if columns <= 20 else 6
            parts.append(f'<g fill="{ink}" font-size="{size}">{"".join(numbers)}</g>')
    outline = f'fill="none" stroke="{RED}" stroke-width="{1.5 if columns <= 20 else 1}"'
    boxes = "".join(frame.box(x, y, inset=0.07) for x, y in np.argwhere(wrong))
    parts.append(f'<path d="{boxes}" {outline}/>')
    for row, name in enumerate(queues.offer_names(problem.model)):
        parts.append(_text(frame.left - 4, frame.y(row + 0.35), name, "end"))
    keys = [(f'fill="{HOLD}"', "holds"), (f'fill="{SEND}"', "dispatches")]
    return frame, parts, [*keys, _never_reached(), (outline, "mistake")]


def _by_slot(problem: Problem, shown: Shown) -> _Drawn:
    sent, reached, wrong, best = shown
    rows, _, slots = sent.shape
    rates = queues.rates_by_slot(problem, slots)
    frame = _Frame(36, 42 if rates else 6, 120, slots, rows)
    colours = _hex(colours_of(sent[:, 0], reached[:, 0]))
    colours[wrong[:, 1:].any(axis=1)] = PURPLE
    colours[wrong[:, 0]] = RED
    parts = [*_cells(frame, colours.T), _stairs(frame, np.minimum(best + 1, rows), "#000")]
    parts += [_text(frame.left - 4, frame.y(i + 0.5) + 3, i, "end") for i in _ticks(rows)]
    parts.append(f'<text transform="translate(10 {frame.y(rows / 2)})rotate(-90)">queue</text>')
    keys = [(f'fill="{SEND}"', "sends a truck alone"), _never_reached()]
    keys += [
        (f'fill="{RED}"', "mistake, no platoon"),
        (f'fill="{PURPLE}"', "mistake, with a platoon"),
    ]
    keys.append(('fill="#000"', "optimal threshold"))
    strip = frame._replace(top=6, height=28, rows=1)
    for values, colour, label in rates:
        parts.append(_stairs(strip, values, colour))
        keys.append((f'fill="{colour}"', label))
    parts += [_text(strip.left - 4, strip.y(rate) + 3, rate, "end") for rate in (0, 1) if rates]
    return frame, parts, keys


def _never_reached() -> tuple[str, str]:
    return f'fill="{_hex(colours_of(np.ones(1), np.zeros(1, bool)))[0]}"', "pale: never reached"


def _hex(colours: Floats) -> Array:
    return np.char.mod("#%06x", (colours * 255).round().astype(int) @ [256**2, 256, 1])


def _cells(frame: _Frame, colours: Array) -> list[str]:
    """A path for each colour, in which neighbours in a row are joined."""
    boxes = defaultdict(list)
    for row in range(frame.rows):
        column = 0
        for colour, alike in groupby(colours[:, row]):
            length = len(list(alike))
            boxes[colour].append(frame.box(column, row, length))
            column += length
    return [
        f'<path d="{"".join(paths)}" fill="{colour}" shape-rendering="crispEdges"/>'
        for colour, paths in boxes.items()
    ]


def _stairs(frame: _Frame, values: Floats, colour: str) -> str:
    changes = (np.flatnonzero(np.diff(values)) + 1).tolist()
    steps = "".join(f"H{frame.x(i):g}V{frame.y(values[i]):g}" for i in changes)
    path = f"M{frame.left} {frame.y(values[0]):g}{steps}H{_RIGHT}"
    return f'<path d="{path}" fill="none" stroke="{colour}"/>'


def _ticks(count: int) -> list[int]:
    from matplotlib.ticker import MaxNLocator

    values = MaxNLocator(8, integer=True, steps=[1, 2, 5, 10]).tick_values(0, count - 1)
    return [int(value) for value in values if 0 <= value < count]


def _text(x: float, y: float, text: object, anchor: str = "") -> str:
    """The text is never a user's, so it needs no escaping."""
    anchored = f' text-anchor="{anchor}"' if anchor else ""
    return f'<text x="{x:g}" y="{y:g}"{anchored}>{text}</text>'
