"""States, actions and mistakes in words, from a model's `axes` and `actions`."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from platoon_env.core.space import State


class Scene(NamedTuple):
    """What a frame shows: the state that waits for a decision, and what led to it."""

    state: State
    before: State | None = None  # the state of the last decision
    action: int = 0  # the action that was carried out there
    cost: float = 0.0  # of that slot
    slots: int = 0
    spent: float = 0.0

    def then(self, action: int, cost: float, state: State) -> "Scene":
        return Scene(state, self.state, action, cost, self.slots + 1, self.spent + cost)


@dataclass(frozen=True)
class Wording:
    axes: tuple[str, ...]
    actions: Sequence[object]

    def state(self, state: State) -> str:
        entries = [f"{name} {entry}" for name, entry in zip(self.axes, state, strict=True)]
        return ", ".join(entries)

    def action(self, action: int) -> str:
        name = self.actions[action]
        return f'"{name}"' if isinstance(name, str) else f"action {name}"

    def mistake(self, state: State, action: int, best: int, who: str = "it") -> str:
        """A sentence with no full stop. `who` is "it" or "you"."""
        chooses = "chooses" if who == "it" else "choose"
        wrong, right = self.action(action), self.action(best)
        return f"At {self.state(state)}, {who} {chooses} {wrong} but should choose {right}"

    def scene(self, scene: Scene) -> str:
        last = "start"
        if scene.before is not None:
            last = f"last slot: {self.action(scene.action)}, cost {scene.cost:,.10g}"
        head = f"slot {scene.slots:,} | {last} | total cost {scene.spent:,.10g}"
        return f"{head}\n{self.state(scene.state)}\n"
