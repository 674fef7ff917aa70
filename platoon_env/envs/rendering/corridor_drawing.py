"""A corridor's frames, drawn with pygame-ce. Importing this loads it."""

from platoon_env.envs.rendering.corridor import Picture
from platoon_env.envs.rendering.station_drawing import (
    ALONE,
    GRASS,
    JOINED,
    PAINT,
    PANEL,
    PLATOON,
    ROAD,
    TRUCK,
    WAITING,
    YARD,
    Canvas,
)
from platoon_env.utils.types import Array

COLUMN, ROW = 200, 208  # the room for one station
BAR = 40  # the height of the panels at the top and the bottom
IN_A_ROW, FEWEST_COLUMNS = 6, 4  # a longer road goes on in the next row
MOST_SHOWN = 9  # waiting trucks, in rows of three
LEGEND = (
    (WAITING, "waiting"),
    (PLATOON, "platoon"),
    (JOINED, "took a seat"),
    (ALONE, "left alone"),
)


def frame(picture: Picture) -> Array:
    n = len(picture.stops)
    rows = -(-n // IN_A_ROW)
    columns = -(-n // rows)
    width, height = COLUMN * max(columns, FEWEST_COLUMNS), 2 * BAR + ROW * rows
    canvas = Canvas((width, height))
    canvas.surface.fill(GRASS)
    for row in range(rows):
        _road(canvas, width, BAR + row * ROW)
    margin = (width - COLUMN * columns) // 2
    for station in range(n):
        row, column = divmod(station, columns)
        _yard(canvas, picture, station, margin + column * COLUMN, BAR + row * ROW)
        _platoon(canvas, picture, station, margin + column * COLUMN, BAR + row * ROW)
    _panels(canvas, picture, width, height)
    return canvas.pixels()


def _road(canvas: Canvas, width: int, top: int) -> None:
    canvas.box(ROAD, 0, top + 12, width, 56)
    for x in range(8, width, 44):
        canvas.box(PAINT, x, top + 17, 22, 2)


def _yard(canvas: Canvas, picture: Picture, station: int, left: int, top: int) -> None:
    stop = picture.stops[station]
    canvas.box(YARD, left + 150, top + 68, 30, 30)
    canvas.box(YARD, left + 14, top + 94, 172, 102, 6)
    label = f"station {station}: {stop.queue:,} waiting"
    canvas.text(label, PANEL, midleft=(left + 16, top + 82), size=18)
    shown = stop.queue if stop.queue <= MOST_SHOWN else MOST_SHOWN - 3
    for place in range(shown):
        row, column = divmod(place, 3)
        canvas.truck(WAITING, left + 176 - column * TRUCK, top + 115 + row * 30)
    if stop.queue > shown:
        canvas.text(f"+ {stop.queue - shown:,} more", PANEL, midright=(left + 176, top + 176))


def _platoon(canvas: Canvas, picture: Picture, station: int, left: int, top: int) -> None:
    """What is level with this station was level with the one before it in the last slot."""
    seats, before = picture.stops[station].seats, picture.leader_of(station)
    trucks = [PLATOON] if seats else []
    if before is not None and before.alone:
        trucks = [ALONE]
    elif before is not None and before.joined:
        trucks = [PLATOON, JOINED]
    front, lane = left + 180, top + 44
    for place, colour in enumerate(trucks):
        canvas.truck(colour, front - place * TRUCK, lane)
    room = 3 - len(trucks)
    for place in range(len(trucks), len(trucks) + min(seats, room)):
        canvas.box(PAINT, front - place * TRUCK - 46, lane - 13, 46, 24, 4, 1)
    if seats > room:
        canvas.text(f"x {seats - room + 1}", PAINT, size=20, center=(front - 2 * TRUCK - 23, lane))


def _panels(canvas: Canvas, picture: Picture, width: int, height: int) -> None:
    canvas.box(PANEL, 0, 0, width, BAR)
    canvas.box(PANEL, 0, height - BAR, width, BAR)
    canvas.text(picture.clock, PAINT, midleft=(14, BAR // 2))
    canvas.text(picture.costs, PAINT, midright=(width - 14, BAR // 2))
    middle = height - BAR // 2
    for place, (colour, words) in enumerate(LEGEND):
        canvas.box(colour, 14 + place * 112, middle - 7, 18, 14, 2)
        canvas.text(words, PAINT, size=20, midleft=(38 + place * 112, middle))
    canvas.box(PAINT, 462, middle - 7, 18, 14, 2, 1)
    canvas.text("free seat", PAINT, size=20, midleft=(486, middle))
    canvas.text(picture.last, PAINT, midright=(width - 14, middle))
