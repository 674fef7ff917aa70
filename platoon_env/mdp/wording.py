"""States, actions and mistakes in words, from a model's `axes` and `actions`."""

from collections.abc import Sequence
from dataclasses import dataclass


@dataclass(frozen=True)
class Wording:
    axes: tuple[str, ...]
    actions: Sequence[object]

    def state(self, state: tuple[int, ...]) -> str:
        entries = [f"{name} {entry}" for name, entry in zip(self.axes, state, strict=True)]
        return ", ".join(entries)

    def action(self, action: int) -> str:
        name = self.actions[action]
        return f'"{name}"' if isinstance(name, str) else f"action {name}"

    def mistake(self, state: tuple[int, ...], action: int, best: int, who: str = "it") -> str:
        """A sentence with no full stop. `who` is "it" or "you"."""
        chooses = "chooses" if who == "it" else "choose"
        wrong, right = self.action(action), self.action(best)
        return f"At {self.state(state)}, {who} {chooses} {wrong} but should choose {right}"
