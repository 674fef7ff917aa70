"""A family's native vector env, with the results of `SyncVectorEnv`, bit for bit."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from platoon_env.envs.lookup import Lookup, Transitions
from platoon_env.envs.vector import PlatoonVectorEnv
from platoon_env.families.family import Family
from platoon_env.families.members import FamilyEngine
from platoon_env.families.setup import NO_STATION_YET, FamilyScreen, FamilySetup
from platoon_env.stations.plain import Station

_OWN_ATTRIBUTES = ("family", "station", "P")  # for which no one member can answer


class FamilyVectorEnv(PlatoonVectorEnv):
    """Each member draws its own station at each of its resets. `get_attr("station")` lists them."""

    _setup: FamilySetup
    _screen: FamilyScreen
    _engine: FamilyEngine

    def __init__(
        self, setup: FamilySetup, num_envs: int, max_episode_steps: int, autoreset_mode: Any
    ) -> None:
        super().__init__(setup, num_envs, max_episode_steps, autoreset_mode)
        self._screen = FamilyScreen(setup)
        self._engine = FamilyEngine(setup, self._members)

    @property
    def family(self) -> Family:
        """The law that the stations are drawn from."""
        return self._setup.family

    def reset(
        self, *, seed: Any = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        with self._standing_at(self._setup.chosen_station(options)):
            return super().reset(seed=seed, options=options)

    @contextmanager
    def _standing_at(self, station: Station | None) -> Iterator[None]:
        """Meanwhile each member says that it is at this station, and a restart takes it there."""
        self._engine.chosen_station = station
        try:
            yield
        finally:
            self._engine.chosen_station = None

    def render(self) -> tuple[Any, ...]:
        """A frame for each env. A window shows the first env only."""
        shown = 1 if self.render_mode in ("human", None) else self.num_envs
        frames = []
        for i, scene in enumerate(self._scenes[:shown]):
            self._screen.move_to(self._setup.at(self._station_of(i)))
            frames.append(self._screen.show(scene))
        return tuple(frames) + (None,) * (self.num_envs - shown)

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
            chosen = self._engine.chosen_station
            return tuple(chosen or self._station_of(i) for i in range(self.num_envs))
        if name == "P":
            setups = [self._setup.at(station) for station in self._read("station")]
            return tuple(Transitions(Lookup(setup), setup.problem.space) for setup in setups)
        return super()._read(name)

    def _station_of(self, member: int) -> Station:
        if not self._was_reset:
            raise AttributeError(NO_STATION_YET)
        return self._engine.stations.parameters.station(member, self.family.max_queue)

    def _require_shown(self) -> None:
        raise AttributeError('each member has a station of its own: use get_attr("station")')
