"""What a corridor's frame shows, and its text form."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from platoon_env.envs.rendering.scene import Scene
from platoon_env.models.corridor import choices_of
from platoon_env.models.space import StateSpace

_COLUMN = 15  # characters for a station
_IN_A_ROW = 5  # stations


class Stop(NamedTuple):
    """One station now, and what it did in the last slot."""

    queue: int
    seats: int  # free in the platoon that is passing
    joined: bool
    alone: bool

    @property
    def deed(self) -> str:
        return "left alone" if self.alone else "took a seat" if self.joined else ""


@dataclass(frozen=True)
class Picture:
    """A scene in the terms that a person reads."""

    stops: list[Stop]
    clock: str
    last: str
    costs: str

    @classmethod
    def of(cls, space: StateSpace, scene: Scene) -> "Picture":
        state, n = scene.state, len(scene.state) // 2
        sent, had_seat, last = np.zeros(n, bool), np.zeros(n, bool), "start"
        if scene.before is not None:
            sent, had_seat = choices_of(scene.action, n) == 1, np.array(scene.before[n : 2 * n]) > 0
            last = f"last slot: cost {scene.cost:,.10g}"
        joined, alone = (sent & had_seat).tolist(), (sent & ~had_seat).tolist()
        stops = [Stop(state[i], state[n + i], joined[i], alone[i]) for i in range(n)]
        return cls(stops, scene.clock_in_words(space.horizon), last, scene.costs_in_words())

    def leader_of(self, station: int) -> Stop | None:
        """The station before this one, whose last dispatch is now level with this one."""
        return self.stops[station - 1] if station else None

    def text(self) -> str:
        lines = [f"{self.clock} | {self.last} | {self.costs}"]
        for first in range(0, len(self.stops), _IN_A_ROW):
            shown = range(first, min(first + _IN_A_ROW, len(self.stops)))
            rows = {
                "station": [f"{station:^{_COLUMN}}" for station in shown],
                "highway": [f"{self._platoon(station):=^{_COLUMN}}" for station in shown],
                "waiting": [f"{_trucks(self.stops[i].queue):^{_COLUMN}}" for i in shown],
                "last": [f"{self.stops[station].deed:^{_COLUMN}}" for station in shown],
            }
            lines += [f"{label:<8}{''.join(cells)}".rstrip() for label, cells in rows.items()]
        return "\n".join(lines) + "\n"

    def _platoon(self, station: int) -> str:
        """`[_]` is a free seat, `[T]` the truck that has just left, and `[#]` any other."""
        seats, before = self.stops[station].seats, self.leader_of(station)
        free = "[_]" * seats if seats <= 2 else f"[_]x{seats}"
        if before is not None and before.alone:
            return f"{free}[T]>"
        if before is not None and before.joined:
            return f"{free}[T][#]>"
        return f"{free}[#]>" if seats else ""


def _trucks(queue: int) -> str:
    return "." if queue == 0 else "[T]" * queue if queue <= 4 else f"[T] x {queue}"
