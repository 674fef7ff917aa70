"""What a frame shows, its text form, and the choice of a way to show it."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import gymnasium as gym

from platoon_env.envs.setup import Setup
from platoon_env.utils import checks
from platoon_env.utils.text import count


class Scene(NamedTuple):
    """The state that waits for a decision, and what led to it."""

    state: int
    before: int = -1  # the state of the last decision, or -1 at the start
    sent: int = 0
    slots: int = 0
    spent: float = 0.0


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
    def of(cls, setup: Setup, scene: Scene) -> "Picture":
        tables, rules = setup.tables, setup.station._rules()
        queue, offer, *slot = tables.coordinates(scene.state)
        seats, fee = (int(rules.seats[offer]), float(rules.fees[offer])) if offer else (0, 0.0)
        clock = f"slot {scene.slots:,}"
        if setup.horizon is not None:
            clock = f"{count(setup.horizon - slot[0], 'slot')} left"
        elif slot:
            p, q = rules.truck_odds[slot[0]], 1 - rules.offer_odds[slot[0], 0]
            clock = f"slot {slot[0]} of {tables.layers} (p {p:.2g}, q {q:.2g})"
        road = f"no platoon: leaving alone costs {setup.station.kappa:g}"
        if seats:
            road = f"platoon: {count(seats, 'seat')}, " + (f"{fee:g} each" if fee else "free")
        alone, last = False, "start"
        if scene.before >= 0:
            alone = scene.sent > 0 and tables.coordinates(scene.before)[1] == 0
            last = f"{scene.sent} " + ("left alone" if alone else "joined a platoon")
            last = f"last slot: {last if scene.sent else 'held'}"
            last += f", cost {tables.cost[scene.before, scene.sent]:,.10g}"
        costs = f"total cost {scene.spent:,.10g}"
        if scene.slots:
            costs += f" ({scene.spent / scene.slots:,.2f} a slot)"
        return cls(queue, seats, 0 if alone else scene.sent, alone, clock, road, last, costs)

    def text(self) -> str:
        platoon = "[_]" * min(self.seats, 6) + "[#][#]>" if self.seats else ""
        trucks = "[T]" * min(self.queue, 8) + "..." * (self.queue > 8)
        return (
            f"{self.clock} | {self.last} | {self.costs}\n"
            f"highway {platoon:=^27}  {self.road}\n"
            f"station {trucks:.<27}  {count(self.queue, 'truck')} waiting\n"
        )


class Screen:
    """Loads pygame at the first frame, so that asking for a render mode costs nothing."""

    def __init__(self, setup: Setup) -> None:
        self._setup = setup
        self._window: Any = None

    def show(self, scene: Scene) -> Any:
        mode = self._setup.render_mode
        if mode is None:
            gym.logger.warn('render() needs a render mode, as in gym.make(..., render_mode="ansi")')
            return None
        picture = Picture.of(self._setup, scene)
        if mode == "ansi":
            return picture.text()
        checks.require_extra("render", f"render_mode={mode!r}")
        from platoon_env.envs import drawing

        if mode == "rgb_array":
            return drawing.frame(picture)
        self._window = self._window or drawing.Window()
        return self._window.show(picture)

    def close(self) -> None:
        if self._window is not None:
            self._window.close()
            self._window = None

    def __reduce__(self) -> Any:
        return Screen, (self._setup,)
