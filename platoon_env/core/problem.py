"""A model, with the criterion and the start by which its policies are judged."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from platoon_env.core.cache import Cache, cache_of, reduce_with_cache
from platoon_env.core.corridor.dynamics import CorridorDynamics
from platoon_env.core.criterion import Criterion
from platoon_env.core.dynamics import Dynamics, StationaryDynamics
from platoon_env.core.initial import FirstStates, InitialDistribution, first_states
from platoon_env.core.mdp import MDP
from platoon_env.core.reading.tabulate import tabulate, tabulate_measures
from platoon_env.core.tables import TabularDynamics
from platoon_env.models.kinds import RULES, grid_of, has_corridor_rules, keeps_rules_of
from platoon_env.models.names import name_of
from platoon_env.models.record import ModelRecord
from platoon_env.models.space import StateSpace
from platoon_env.utils.types import Array, Floats


@dataclass(frozen=True, eq=False)
class Problem:
    """Two are equal if their rules and criteria are.

    The rules are read when first needed. A copy made by `dataclasses.replace` shares that reading.
    `base_grid` and `grid` describe the states without reading the rules, and `space` reads them.
    """

    model: Any
    criterion: Criterion = field(default_factory=Criterion)
    initial: InitialDistribution = field(default_factory=InitialDistribution)
    notes: tuple[str, ...] = ()  # what a result must say about the env that this came from
    cache: Cache = None  # type: ignore[assignment]  # by default, the model's

    def __post_init__(self) -> None:
        vars(self)["cache"] = self.cache or cache_of(self.model)

    def with_criterion(self, criterion: Criterion) -> "Problem":
        """The same reading of the rules, from the model's own start."""
        return Problem(self.model, criterion, cache=self.cache)

    def with_horizon(self, horizon: int | None) -> "Problem":
        """The same, for what depends on no more of the criterion than its horizon."""
        if horizon == self.criterion.horizon:
            return self
        return self.with_criterion(Criterion(None, horizon))

    def with_cost(self, cost: Floats) -> "Problem":
        """The same moves, criterion and start, at other costs."""
        dynamics = self.stationary.with_cost(cost)
        cache = Cache(grid=self.base_grid, dynamics=dynamics, measures=self.measures)
        return replace(self, cache=cache)

    @property
    def discount(self) -> float:
        """The factor on the next slot, which is 1 for the average cost."""
        return self.criterion.discount or 1.0

    @property
    def base_grid(self) -> StateSpace:
        """The model's own axes."""
        self.cache.grid = self.cache.grid or grid_of(self.model)
        return self.cache.grid

    @cached_property
    def grid(self) -> StateSpace:
        """The axes, with that of a horizon."""
        return self.base_grid.with_horizon(self.criterion.horizon)

    @property
    def stationary(self) -> StationaryDynamics:
        """The dynamics without the horizon."""
        if self.cache.dynamics is None:
            self.cache.dynamics = dynamics_of(self.cache.snapshot or self.model, self.base_grid)
            if self.cache.can_change:  # they must be of the model as it is now
                self.measures  # noqa: B018
        return self.cache.dynamics

    @cached_property
    def dynamics(self) -> Dynamics:
        horizon = self.criterion.horizon
        return self.stationary if horizon is None else self.stationary.over_horizon(horizon)

    @property
    def space(self) -> StateSpace:
        """`grid`, with the rows that the dynamics give to its states."""
        return self.dynamics.space

    def space_of(self, policy: Array) -> StateSpace:
        """The states that a policy has rows for. It may act alike in each slot of a horizon."""
        return self.space if len(policy) == self.space.n_states else self.stationary.space

    @property
    def measures(self) -> dict[str, Floats]:
        """Each is laid out as `stationary.cost` is."""
        dynamics, model = self.stationary, self.cache.snapshot or self.model
        if self.cache.measures is None and isinstance(dynamics, CorridorDynamics):
            self.cache.measures = dynamics.rules.measures()
        elif self.cache.measures is None:
            self.cache.measures = tabulate_measures(model, self.base_grid, dynamics.tables())
        return self.cache.measures

    @cached_property
    def first_states(self) -> FirstStates:
        return first_states(self.initial, self.model, self.stationary, self.space)

    @property
    def can_end(self) -> bool:
        """Whether the model has terminal states of its own, apart from any horizon."""
        return bool(self.stationary.terminal.any())

    @property
    def results(self) -> dict[Any, Any]:
        """Where to keep what is worked out from the dynamics, such as the optimum."""
        self.stationary  # noqa: B018 - a user's model finds them by a hash of its tables
        return self.cache.results

    def check(self, time_limit: int | None = None) -> "Problem":
        """Refuse at once a problem that could not be solved. An env may bring a `time_limit`."""
        self.dynamics  # noqa: B018 - which refuses one that is too large
        if self.criterion.name == "average" and self.can_end:
            limit = f"={time_limit} for the env's time limit" if time_limit else "=N for N slots"
            raise ValueError(
                f"{self.model} has terminal states, after which nothing costs anything, so its "
                "average cost says nothing: give discount=1 for the total cost of an episode, a "
                f"discount below 1, or horizon{limit}"
            )
        if self.criterion.name == "total" and not (self.can_end or _comes_to_rest(self.stationary)):
            raise ValueError(
                f"discount=1 is for the total cost of a model that ends, and {self.model} has no "
                "terminal state: leave discount out for the average cost, give a horizon, or use "
                "a discount below 1"
            )
        return self

    @property
    def _identity(self) -> tuple[Any, Criterion]:
        if name_of(self.model) is not None:
            return self.model, self.criterion
        if isinstance(self.model, ModelRecord):
            return self.model.stored["sha256"], self.criterion
        return self.stationary.tables().digest, self.criterion

    def __eq__(self, other: object) -> bool:
        return self is other or (isinstance(other, Problem) and self._identity == other._identity)

    def __hash__(self) -> int:
        return hash(self._identity)

    def __reduce__(self) -> tuple[Any, ...]:
        return reduce_with_cache(self)

    def __deepcopy__(self, memo: Any) -> "Problem":
        return self


def dynamics_of(model: Any, grid: StateSpace) -> StationaryDynamics:
    if isinstance(model, ModelRecord):
        raise ValueError(
            f"the file names the model {model} ({model.stored['class']}), but does not hold its "
            "rules: pass the model itself, or on the command line --model module:Class"
        )
    if has_corridor_rules(model):
        return CorridorDynamics.of(model, grid)
    return model._tables if keeps_rules_of(model, MDP, *RULES) else tabulate(model, grid)


def _comes_to_rest(stationary: StationaryDynamics) -> bool:
    """Whether a state is free and never left, as arrays have in place of a terminal one."""
    if not isinstance(stationary, TabularDynamics):
        return False
    free = np.flatnonzero(~stationary.cost.any(axis=1))
    moves = stationary.arrivals[stationary.after[free].ravel()].tocoo()
    leaves = moves.col != free[moves.row // stationary.n_actions]
    return len(np.unique(moves.row[leaves] // stationary.n_actions)) < len(free)
