"""What a station's frame shows, and its text form."""

from dataclasses import dataclass
from typing import Any

from platoon_env.envs.rendering.scene import Scene
from platoon_env.models.batch import BatchStation
from platoon_env.models.space import StateSpace
from platoon_env.utils.text import count


@dataclass(frozen=True)
class Picture:
    """A scene in the terms that a person reads."""

    queue: int
    seats: int  # free in the passing platoon; 0 if there is none
    joined: int  # trucks that left with the last slot's platoon
    alone: bool  # whether a truck left alone in the last slot
    clock: str
    road: str
    last: str
    costs: str

    @classmethod
    def of(cls, station: Any, grid: StateSpace, scene: Scene) -> "Picture":
        queue, offer, *slot = scene.state
        seats, fee = min(offer, 1), 0.0
        if offer and isinstance(station, BatchStation):
            seats, fee = int(station.offers[offer - 1][0]), station.offers[offer - 1][1]
        clock = scene.clock_in_words(grid.horizon)
        if slot and grid.horizon is None:
            p, q = (rates[slot[0] // station.repeat] for rates in (station.p, station.q))
            clock = f"slot {slot[0]} of {grid.stages} (p {p:.2g}, q {q:.2g})"
        road = f"no platoon: leaving alone costs {station.kappa:g}"
        if seats:
            road = f"platoon: {count(seats, 'seat')}, " + (f"{fee:g} each" if fee else "free")
        alone, last = False, "start"
        if scene.before is not None:
            alone = scene.action > 0 and scene.before[1] == 0
            last = f"{scene.action} " + ("left alone" if alone else "joined a platoon")
            last = f"last slot: {last if scene.action else 'held'}"
            last += f", cost {scene.cost:,.10g}"
        costs = scene.costs_in_words()
        return cls(queue, seats, 0 if alone else scene.action, alone, clock, road, last, costs)

    def text(self) -> str:
        platoon = "[_]" * min(self.seats, 6) + "[#][#]>" if self.seats else ""
        trucks = "[T]" * min(self.queue, 8) + "..." * (self.queue > 8)
        return (
            f"{self.clock} | {self.last} | {self.costs}\n"
            f"highway {platoon:=^27}  {self.road}\n"
            f"station {trucks:.<27}  {count(self.queue, 'truck')} waiting\n"
        )
