"""A station's frames, drawn with pygame-ce. Importing this loads it."""

import os

import numpy as np

from platoon_env.envs.rendering.station import Picture
from platoon_env.utils.text import count
from platoon_env.utils.types import Array

os.environ.setdefault("PYGAME_HIDE_SUPPORT_PROMPT", "1")
import pygame

SIZE = WIDTH, HEIGHT = 720, 320
SMOOTHING = 2  # frames are drawn this many times larger, then shrunk
GRASS, ROAD, YARD, PANEL, PAINT = "#DDE8D0", "#4A5058", "#B9BEC4", "#1C2530", "#F4F4F4"
WAITING, PLATOON, JOINED, ALONE = "#F0B429", "#56B4E9", "#3CCB9B", "#FF7F45"
LANES, BAY, TRUCK = (104, 146), 236, 52  # the lanes' and the queue's centre lines; a truck's pitch
GATE, MOST_SHOWN = 470, 8


def frame(picture: Picture) -> Array:
    canvas = Canvas(SIZE)
    _scenery(canvas)
    _traffic(canvas, picture)
    _queue(canvas, picture.queue)
    canvas.text(picture.clock, PAINT, midleft=(14, 20))
    canvas.text(picture.costs, PAINT, midright=(WIDTH - 14, 20))
    canvas.text(picture.road, PANEL, midleft=(14, 62))
    colour = ALONE if picture.alone else JOINED if picture.joined else PAINT
    canvas.text(picture.last, colour, midright=(WIDTH - 14, HEIGHT - 17))
    canvas.text(f"{count(picture.queue, 'truck')} waiting", WAITING, midleft=(14, HEIGHT - 17))
    return canvas.pixels()


def _scenery(canvas: "Canvas") -> None:
    canvas.surface.fill(GRASS)
    ramp = [(GATE, BAY - 26), (GATE + 60, 166), (GATE + 150, 166), (GATE, BAY + 26)]
    pygame.draw.polygon(canvas.surface, YARD, (np.array(ramp) * SMOOTHING).tolist())
    canvas.box(YARD, 0, BAY - 26, GATE, 52)
    canvas.box(PAINT, GATE - 3, BAY - 26, 3, 52)
    canvas.box(ROAD, 0, 82, WIDTH, 86)
    for x in range(8, WIDTH, 44):
        canvas.box(PAINT, x, 124, 22, 2)
    canvas.text("STATION", ROAD, midleft=(14, BAY - 37), size=19)
    canvas.box(PANEL, 0, 0, WIDTH, 40)
    canvas.box(PANEL, 0, HEIGHT - 36, WIDTH, 36)


def _traffic(canvas: "Canvas", picture: Picture) -> None:
    """This slot's platoon is level with the station. What left in the last slot is further on."""
    if picture.seats:
        for place in range(2):
            canvas.truck(PLATOON, GATE - 60 - place * TRUCK, LANES[1])
        for place in range(min(picture.seats, 5)):
            canvas.box(PAINT, GATE - 60 - (place + 3) * TRUCK + 6, LANES[1] - 11, 46, 22, 4, 1)
    if picture.alone:
        canvas.truck(ALONE, WIDTH - 40, LANES[1])
    elif picture.joined:
        for place in range(2 + min(picture.joined, 4)):
            canvas.truck(PLATOON if place < 2 else JOINED, WIDTH - 8 - place * TRUCK, LANES[0])


def _queue(canvas: "Canvas", queue: int) -> None:
    shown = queue if queue <= MOST_SHOWN else MOST_SHOWN - 2
    for place in range(shown):
        canvas.truck(WAITING, GATE - 10 - place * TRUCK, BAY)
    if queue > shown:
        canvas.text(f"+ {queue - shown:,} more", PANEL, midright=(GATE - 16 - shown * TRUCK, BAY))


class Canvas:
    def __init__(self, size: tuple[int, int]) -> None:
        self._size = size
        self.surface = pygame.Surface((size[0] * SMOOTHING, size[1] * SMOOTHING))

    def pixels(self) -> Array:
        shrunk = pygame.transform.smoothscale(self.surface, self._size)
        return np.ascontiguousarray(pygame.surfarray.array3d(shrunk).swapaxes(0, 1))

    def box(
        self, colour: str, x: int, y: int, width: int, height: int, radius: int = 0, line: int = 0
    ) -> None:
        place = [SMOOTHING * length for length in (x, y, width, height)]
        pygame.draw.rect(self.surface, colour, place, line * SMOOTHING, radius * SMOOTHING)

    def truck(self, colour: str, front: int, y: int) -> None:
        self.box(colour, front - 46, y - 13, 32, 21, 2)
        self.box(colour, front - 13, y - 8, 13, 16, 3)
        self.box(PANEL, front - 8, y - 6, 6, 6, 1)
        for axle in (43, 33, 11):
            self.box("#111111", front - axle, y + 5, 8, 8, 4)

    def text(self, words: str, colour: str, size: int = 23, **anchor: tuple[int, int]) -> None:
        pygame.font.init()  # no font is kept, since a caller's pygame.quit() would break it
        image = pygame.font.Font(None, size * SMOOTHING).render(words, True, colour)
        scaled = {name: (x * SMOOTHING, y * SMOOTHING) for name, (x, y) in anchor.items()}
        self.surface.blit(image, image.get_rect(**scaled))
