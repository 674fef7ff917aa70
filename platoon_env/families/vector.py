"""A family's native vector env: a station whose rates are arrays, with an entry for each member."""

from typing import Any, cast

import numpy as np

from platoon_env.core.initial import InitialDistribution
from platoon_env.core.steps import accumulate, pick_each
from platoon_env.envs.env import PlatoonEnv
from platoon_env.envs.vector.env import PlatoonVectorEnv
from platoon_env.envs.vector.stepper import Step
from platoon_env.families.config import CONTEXT_SIZE, NO_STATION_YET, FamilyConfig, context_of
from platoon_env.models.family import DRAWS_A_STATION, Family, Parameters
from platoon_env.models.station import Station
from platoon_env.utils.types import Array, Floats, Ints

_OUTCOMES = 4  # a truck or none, with a platoon or none
_OWN_ATTRIBUTES = ("family", "station", "P")  # for which no one member can answer


class FamilyVectorEnv(PlatoonVectorEnv):
    """Each member draws its own station at each of its resets. `get_attr("station")` lists them.

    Trucks move alike at every station, so the members share the tables of a stand-in. Only the
    price of leaving alone and the probabilities of the outcomes are their own.
    """

    _config: FamilyConfig

    def __init__(
        self, config: FamilyConfig, num_envs: int, max_episode_steps: int, autoreset_mode: Any
    ) -> None:
        super().__init__(config, num_envs, max_episode_steps, autoreset_mode)
        self._stand_in, self._tables = config, config.problem.stationary.tables()
        self._stations = Parameters(*np.zeros((3, self.num_envs)))
        self._cumulative = np.zeros((self.num_envs, _OUTCOMES))
        self._context = np.zeros((self.num_envs, CONTEXT_SIZE), np.float32)
        self._chosen: Station | None = None  # during a reset that chooses one

    @property
    def family(self) -> Family:
        """The distribution that the stations are drawn from."""
        return self._config.family

    def reset(
        self, *, seed: Any = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        self._chosen = self._config.chosen_station(options)
        try:
            return super().reset(seed=seed, options=options)
        finally:
            self._chosen = None

    def _begin(self, members: Ints, start: InitialDistribution) -> Array:
        drawn = self.family._parameters(self._generators.draw(members, DRAWS_A_STATION))
        new = drawn if self._chosen is None else Parameters.of(self._chosen, len(members))
        for kept, values in zip(self._stations, new, strict=True):
            kept[members] = values
        self._context[members] = context_of(new)
        outcomes = Station.arrivals(cast(Station, new), 0)  # it asks only for `p` and `q`
        probabilities = np.column_stack([probability for probability, _ in outcomes]).ravel()
        cumulative = accumulate(_firsts(len(members)), probabilities)
        self._cumulative[members] = cumulative.reshape(-1, _OUTCOMES)

        if start.states is not None:  # there are then no first arrivals
            return super()._begin(members, start)
        draws = self._generators.draw(members, 2)
        waiting = start.draw_entries(draws)[:, 1] if start.ranges else np.zeros_like(members)
        return self._arrive(members, waiting, draws[:, 1].copy())

    def _move(self, actions: Ints, draws: Floats) -> Step:
        pairs, measures = self._tables.pairs(self._batch, actions), self._config.problem.measures
        alone = measures["alone"].take(self._batch * 2 + actions)
        following = self._arrive(np.arange(self.num_envs), pairs.after, draws)
        costs = pairs.after + self._stations.kappa * alone  # an afterstate is the trucks waiting
        terminated = np.zeros(len(costs), bool)
        return Step(following, costs, pairs.carried_out.astype(np.int64), terminated)

    def _arrive(self, members: Ints, afterstates: Ints, draws: Floats) -> Ints:
        picked = pick_each(self._cumulative.ravel(), _firsts(self.num_envs), members, draws)
        entries = _OUTCOMES * (afterstates - members) + picked
        return np.asarray(self._tables.arrivals.indices.take(entries), np.int64)

    def _observe(self) -> Array:
        observations = super()._observe()
        if self._config.context:
            observations[:, -CONTEXT_SIZE:] = self._context
        return observations

    def _config_of(self, member: int) -> FamilyConfig:
        return self._config.at(self._station_of(member))

    def call(self, name: str, *args: Any, **kwargs: Any) -> tuple[Any, ...]:
        """Call a method or read an attribute of each env, as `SyncVectorEnv.call` does."""
        if name == "get_wrapper_attr" and args[0] in _OWN_ATTRIBUTES:
            return self._read(args[0])
        if name == "has_wrapper_attr" and args[0] in _OWN_ATTRIBUTES:
            return (True,) * self.num_envs
        return super().call(name, *args, **kwargs)

    def _read(self, name: str) -> tuple[Any, ...]:
        if name == "family":
            return (self.family,) * self.num_envs
        if name == "station":
            return tuple(self._station_of(i) for i in range(self.num_envs))
        if name == "P":
            return tuple(PlatoonEnv(self._config_of(i)).P for i in range(self.num_envs))
        return super()._read(name)

    def _station_of(self, member: int) -> Station:
        if self._config is not self._stand_in:  # the grader is showing a station to a wrapper
            station: Station = self._config.model
            return station
        if self._batch is None:
            raise AttributeError(NO_STATION_YET)
        return self._stations.station(member, self.family.max_queue)

    def _require_shown(self) -> None:
        raise AttributeError('each member has a station of its own: use get_attr("station")')


def _firsts(n_members: int) -> Ints:
    """Where each member's outcomes begin."""
    return np.arange(0, _OUTCOMES * n_members + 1, _OUTCOMES, dtype=np.int32)
