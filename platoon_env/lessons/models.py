"""Lesson 7's models, for its pictures, its exercises and the homework."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import platoon_env as pe

RUN, REPAIR = 0, 1
WAIT, ORDER = 0, 1


@dataclass(frozen=True)
class Machine(pe.Model):
    """A day's running costs the machine's wear, and a repair makes it as new."""

    wear_chance: float = 0.3
    repair_price: float = 12
    broken: int = 4  # the wear at which it must be repaired

    actions = ("run", "repair")
    start = 0

    @property
    def axes(self) -> Mapping[str, int]:
        return {"wear": self.broken + 1}

    def decide(self, state: tuple[int, ...], action: int) -> tuple[float, int] | None:
        (wear,) = state
        if action == REPAIR:
            return self.repair_price, 0
        return None if wear == self.broken else (wear, wear)

    def arrivals(self, afterstate: Any) -> list[tuple[float, tuple[int, ...]]]:
        return [(self.wear_chance, (afterstate + 1,)), (1 - self.wear_chance, (afterstate,))]

    def cost_of_repairing_at(self, wear: int) -> float:
        """The exact average cost of repairing as soon as there is this much wear."""
        return pe.evaluate(lambda state: int(state[0] >= wear), self).cost


class Shop(pe.Model):
    """The bicycle shop of exercise 7b."""

    ROOM = 3
    ORDER_PRICE = 4
    CUSTOMER_CHANCE = 0.4
    LOST_CUSTOMER_PRICE = 10

    axes = {"stock": ROOM + 1}  # noqa: RUF012
    actions = ("wait", "order")
    start = ROOM

    def decide(self, state: tuple[int, ...], action: int) -> tuple[float, int] | None:
        (stock,) = state
        if action == ORDER:
            return None if stock == self.ROOM else (self.ORDER_PRICE + self.ROOM, self.ROOM)
        if stock == 0:
            return self.CUSTOMER_CHANCE * self.LOST_CUSTOMER_PRICE, 0
        return stock, stock

    def arrivals(self, afterstate: Any) -> list[tuple[float, tuple[int, ...]]]:
        after_a_customer = max(afterstate - 1, 0)
        chance = self.CUSTOMER_CHANCE
        return [(chance, (after_a_customer,)), (1 - chance, (afterstate,))]


def corridor_entries(stations: int, max_queue: int) -> int:
    """The entries in a table of Q for a corridor with one seat, however large that is."""
    queues, seats, actions = max_queue + 2, 2, 2
    return int((queues * seats * actions) ** stations)
