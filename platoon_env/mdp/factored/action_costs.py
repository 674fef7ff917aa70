"""Action costs of a row of stages, kept as the values of the afterstates that they lead to."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from platoon_env.mdp.dynamics import blocks
from platoon_env.mdp.factored.dynamics import Factored
from platoon_env.utils.types import Floats

LARGEST_TABLE = 50_000_000  # pairs, which take 400 MB


def check_pairs(what: str, pairs: int, remedy: str) -> None:
    """Refuse something that has an entry for each state and action, if they are too many."""
    if pairs > LARGEST_TABLE:
        raise ValueError(
            f"{what} would have {pairs:,} entries, one for each state and action, and at most "
            f"{LARGEST_TABLE:,} (50 million) are allowed: {remedy}"
        )


@dataclass(frozen=True, eq=False)
class ActionCosts:
    """A `ByPair` of `cost + ahead[afterstate]`."""

    dynamics: Factored
    ahead: Floats  # [afterstate], with any discount already in it

    def __getitem__(self, key: Any) -> Any:
        return self.dynamics.cost[key] + self.ahead[self.dynamics.after[key]]

    @cached_property
    def table(self) -> Floats:
        """All of them, shaped like the states with one more axis."""
        dynamics = self.dynamics
        pairs = dynamics.n_states * dynamics.n_actions
        check_pairs("action_costs", pairs, "cost_to_go has one for each state")
        table = np.empty((dynamics.n_states, dynamics.n_actions))
        for states in blocks(np.arange(dynamics.n_states), dynamics.n_actions):
            table[states] = self[states]
        return table.reshape(*dynamics.shape, -1)
