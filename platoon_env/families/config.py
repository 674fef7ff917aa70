"""What a family's single and vector env share, and the context that tells an agent its station."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from gymnasium import spaces

from platoon_env.core.initial import InitialDistribution
from platoon_env.core.problem import Problem
from platoon_env.envs.config import EnvConfig
from platoon_env.envs.spaces import Observer
from platoon_env.models.family import SMALLEST_KAPPA, Family, Parameters, check_positive_kappa
from platoon_env.models.space import State
from platoon_env.models.station import Station
from platoon_env.utils import checks
from platoon_env.utils.types import Array, Ints

NO_STATION_YET = "a family's env has no station yet: call reset() to draw one"
CONTEXT_SIZE = 3


def context_of(stations: Parameters) -> Array:
    """`[station, 3]`: the columns that the env's docstring lists. They are frozen with the id."""
    columns = [2 * stations.p - 1, 2 * stations.q - 1, np.log(stations.kappa) / 3 - 1]
    return np.stack(columns, axis=1, dtype=np.float32)


class ContextObserver(Observer):
    """Shows a plain station's features, and then its context."""

    context_size = CONTEXT_SIZE

    def observe(self, states: Ints) -> Array:
        context = np.broadcast_to(self._context, (len(states), CONTEXT_SIZE))
        return np.concatenate([super().observe(states), context], axis=1)

    @cached_property
    def _context(self) -> Array:
        return context_of(Parameters.of(self.model))

    def gym_space(self) -> spaces.Space[Any]:
        """It holds every station, since a reset may choose one outside the family's ranges."""
        rates, kappas = np.array([0.0, 1.0]), np.array([SMALLEST_KAPPA, checks.LARGEST_KAPPA])
        low, high = self.feature_bounds
        least, greatest = context_of(Parameters(rates, rates, kappas))
        return spaces.Box(np.append(low, least), np.append(high, greatest), dtype=np.float32)

    def states_with_features(self, features: Array) -> list[State]:
        """The state is in the features, whichever station the context is of."""
        return super().states_with_features(features[:-CONTEXT_SIZE])


@dataclass(frozen=True, eq=False)
class FamilyConfig(EnvConfig):
    """A family's env while it is at one station, which is its `model`."""

    family: Family = field(default_factory=Family)
    context: bool = True

    def at(self, station: Station) -> "FamilyConfig":
        return replace(self, model=station, cache=None)

    @cached_property
    def observer(self) -> Observer:
        kind = ContextObserver if self.context else Observer
        return kind(self.model, self.grid, self.obs_type)

    def observer_of(self, problem: Problem) -> Observer:
        if not self.context:
            return super().observer_of(problem)
        self.checked_station("a station that is shown with its context", problem.model)
        return ContextObserver(problem.model, problem.grid, self.obs_type)

    def require_one_model(self) -> None:
        raise ValueError(
            "a family's env draws a new station at each reset, so it has no one model. To grade a "
            "policy, use pe.evaluate_family(policy, env, stations); for anything else, pass one "
            "station, such as env.unwrapped.station"
        )

    def initial(self, options: Any = None) -> InitialDistribution:
        if isinstance(options, dict):
            options = {key: value for key, value in options.items() if key != "station"}
        return super().initial(options)

    def checked_station(self, name: str, station: Any) -> Station:
        """A station that this env can show. It may lie outside the family's ranges."""
        if type(station) is not Station:  # a subclass may have other rules
            raise TypeError(checks.complaint(name, "a plain pe.Station", station))
        if station.max_queue != self.family.max_queue:
            raise ValueError(
                f"{name} has max_queue={station.max_queue}, but the env has "
                f"{self.family.max_queue}: they must agree, since it sets the observation's length"
            )
        check_positive_kappa(f"the kappa of {name}", station.kappa)
        return station

    def chosen_station(self, options: Any) -> Station | None:
        """The station that a reset's options choose, if any."""
        if not isinstance(options, dict) or options.get("station") is None:
            return None
        return self.checked_station('options["station"]', options["station"])
