"""States, actions and mistakes in words."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

from platoon_env.models.kinds import has_corridor_states, has_trucks, is_station
from platoon_env.models.space import State, StateSpace
from platoon_env.utils.text import count


def wording_for(model: Any, grid: StateSpace) -> "Wording":
    if is_station(model):
        return QueueWording(grid.axes, range(grid.n_actions))
    kind = CorridorWording if has_corridor_states(model) else Wording
    return kind(grid.axes, model.actions)


@dataclass(frozen=True)
class Wording:
    """For any model, from its `axes` and `actions`."""

    axes: tuple[str, ...]
    actions: Sequence[object]

    def state(self, state: State) -> str:
        entries = [f"{name} {entry}" for name, entry in zip(self.axes, state, strict=True)]
        return ", ".join(entries)

    def action(self, action: int) -> str:
        name = self.actions[action]
        return f'"{name}"' if isinstance(name, str) else f"action {name}"

    def mistake(self, state: State, action: int, best: int) -> str:
        """A sentence with no full stop."""
        wrong, right = self.action(action), self.action(best)
        return f"At {self.state(state)}, it chooses {wrong} but should choose {right}"

    def masked(self, state: State, asked: int, action: int, best: int) -> str:
        """The same, where the policy asked for another action."""
        return (
            f"At {self.state(state)}, it asks for {self.action(asked)}, which is masked and "
            f"carried out as {self.action(action)}, but should choose {self.action(best)}"
        )


class QueueWording(Wording):
    def state(self, state: State) -> str:
        queue, offer, *slot = state
        passing = "a platoon passing" if self.axes[1] == "platoon" else f"offer {offer}"
        where = f"{count(queue, 'truck')} and {passing if offer else 'no platoon'}"
        return f"{where} in slot {slot[0]}" if slot else where

    def action(self, action: int) -> str:
        return f"send {action}" if action else "hold"

    def mistake(self, state: State, action: int, best: int) -> str:
        does = self._deed(state, action, ending="s")
        return f"With {self.state(state)}, it {does} but should {self._deed(state, best)}"

    def masked(self, state: State, asked: int, action: int, best: int) -> str:
        return (
            f"With {self.state(state)}, it asks to {self.action(asked)}, which is masked, so it "
            f"{self._deed(state, action, ending='s')} but should {self._deed(state, best)}"
        )

    def _deed(self, state: State, action: int, ending: str = "") -> str:
        if not action:
            return f"hold{ending}"
        if not state[1]:
            return f"send{ending} one alone"
        return f"join{ending} it" if self.axes[1] == "platoon" else f"send{ending} {action}"


class CorridorWording(Wording):
    @property
    def _n(self) -> int:
        return len(self.axes) // 2

    def state(self, state: State) -> str:
        n = self._n
        slot = f"; slot {state[-1]}" if len(state) > 2 * n else ""
        return f"queues {with_commas(state[:n])}; free seats {with_commas(state[n : 2 * n])}{slot}"

    def action(self, action: int) -> str:
        return str(self.actions[action])

    def mistake(self, state: State, action: int, best: int) -> str:
        """A clause for each station that is wrong, and then the whole state, which is why."""
        clauses = []
        for station in range(self._n):
            if (action ^ best) >> station & 1:
                queue, seats = state[station], state[self._n + station]
                is_sent = action >> station & 1
                does, should = ("dispatches", "hold") if is_sent else ("holds", "dispatch")
                there = f"{count(queue, 'truck')} and {_seats_text(seats)}"
                clauses.append(f"station {station}, with {there}, it {does} but should {should}")
        return f"At {'; at '.join(clauses)} ({self.state(state)})"

    def masked(self, state: State, asked: int, action: int, best: int) -> str:
        if (asked ^ action) & (action ^ best):
            return super().masked(state, asked, action, best)
        return self.mistake(state, action, best)  # only stations that are not wrong were overruled


def with_commas(entries: Iterable[object], form: str = "") -> str:
    return ", ".join(format(entry, form) for entry in entries)


def _seats_text(seats: int) -> str:
    return {0: "no free seat", 1: "a free seat"}.get(seats, f"{seats} free seats")


def start_in_words(model: Any) -> str:
    if is_station(model):
        return "an empty station"
    return "empty stations and no free seats" if has_corridor_states(model) else "the model's start"


def about_max_queue(model: Any) -> str:
    """For an error about a policy of another size, the likeliest cause."""
    if not has_trucks(model):
        return ""
    return f" Here max_queue is {model.max_queue}: if the policy was made for another, pass that."


def threshold_text(threshold: float | None, max_queue: int | None) -> str:
    if threshold is None:
        return "none"
    return "never" if threshold in (math.inf, max_queue) else str(threshold)
