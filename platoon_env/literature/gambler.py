"""Example 4.3 of Sutton and Barto, Reinforcement Learning: An Introduction (2nd edition, 2018)."""

from dataclasses import dataclass
from typing import Any

from platoon_env.models.model import Model
from platoon_env.utils import checks


@dataclass(frozen=True)
class Gambler(Model):
    """A gambler bets on coin flips, from half the goal, until the capital is 0 or the goal.

    Reaching the goal costs -1, so with `discount=1` the cost is minus the probability of success.
    An action is the stake. The book also allows a stake of 0, which changes no optimal value. It is
    masked here, since it ties with the best stake and yet never ends the game.

    Args:
        heads: The probability of winning a flip.
        goal: The capital that wins the game.

    Example:
        >>> round(pe.solve(pe.literature.Gambler(), discount=1).cost, 6)
        -0.4
    """

    heads: float = 0.4
    goal: int = 100

    def __post_init__(self) -> None:
        vars(self)["heads"] = checks.real("heads", self.heads, 0, 1)
        vars(self)["goal"] = checks.integer("goal", self.goal, 2, 5000)

    @property
    def axes(self) -> dict[str, int]:
        return {"capital": self.goal + 1}

    @property
    def actions(self) -> list[str]:
        return [f"stake {stake}" for stake in range(self.goal // 2 + 1)]

    @property
    def start(self) -> tuple[int, int]:
        """An afterstate is the capital and the stake."""
        return self.goal // 2, 0

    def is_terminal(self, state: tuple[int]) -> bool:
        return state[0] in (0, self.goal)

    def decide(self, state: tuple[int], action: int) -> tuple[float, tuple[int, int]] | None:
        (capital,) = state
        if 1 <= action <= min(capital, self.goal - capital):
            return 0, (capital, action)
        return None

    def arrivals(self, afterstate: tuple[int, int]) -> list[tuple[Any, ...]]:
        capital, stake = afterstate
        cost_of_heads = -1 if capital + stake == self.goal else 0
        return [
            (self.heads, (capital + stake,), cost_of_heads),
            (1 - self.heads, (capital - stake,), 0),
        ]
