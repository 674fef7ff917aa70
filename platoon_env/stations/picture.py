"""What a station's frame shows, and its text form."""

from dataclasses import dataclass

from platoon_env.core.space import StateSpace
from platoon_env.core.wording import Scene
from platoon_env.stations.queue import QueueRules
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
    def of(cls, rules: QueueRules, grid: StateSpace, scene: Scene) -> "Picture":
        queue, offer, *slot = scene.state
        seats, fee = (int(rules.seats[offer]), float(rules.fees[offer])) if offer else (0, 0.0)
        clock = f"slot {scene.slots:,}"
        if grid.horizon is not None:
            clock = f"{count(grid.horizon - slot[0], 'slot')} left"
        elif slot:
            p, q = rules.truck_chance[slot[0]], 1 - rules.offer_chance[slot[0], 0]
            clock = f"slot {slot[0]} of {grid.layers} (p {p:.2g}, q {q:.2g})"
        road = f"no platoon: leaving alone costs {rules.fees[0]:g}"
        if seats:
            road = f"platoon: {count(seats, 'seat')}, " + (f"{fee:g} each" if fee else "free")
        alone, last = False, "start"
        if scene.before is not None:
            alone = scene.action > 0 and scene.before[1] == 0
            last = f"{scene.action} " + ("left alone" if alone else "joined a platoon")
            last = f"last slot: {last if scene.action else 'held'}"
            last += f", cost {scene.cost:,.10g}"
        costs = f"total cost {scene.spent:,.10g}"
        if scene.slots:
            costs += f" ({scene.spent / scene.slots:,.2f} a slot)"
        return cls(queue, seats, 0 if alone else scene.action, alone, clock, road, last, costs)

    def text(self) -> str:
        platoon = "[_]" * min(self.seats, 6) + "[#][#]>" if self.seats else ""
        trucks = "[T]" * min(self.queue, 8) + "..." * (self.queue > 8)
        return (
            f"{self.clock} | {self.last} | {self.costs}\n"
            f"highway {platoon:=^27}  {self.road}\n"
            f"station {trucks:.<27}  {count(self.queue, 'truck')} waiting\n"
        )
