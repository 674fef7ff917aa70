"""What a frame shows, for any model."""

from typing import NamedTuple

from platoon_env.models.space import State
from platoon_env.utils.text import count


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

    def costs_in_words(self) -> str:
        mean = f" ({self.spent / self.slots:,.2f} a slot)" if self.slots else ""
        return f"total cost {self.spent:,.10g}{mean}"

    def clock_in_words(self, horizon: int | None) -> str:
        if horizon is None:
            return f"slot {self.slots:,}"
        return f"{count(horizon - self.state[-1], 'slot')} left"
