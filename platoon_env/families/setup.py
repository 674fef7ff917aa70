"""What a family's single and vector env share."""

from dataclasses import dataclass, field, fields, replace
from typing import Any

from platoon_env.envs.screen import Screen
from platoon_env.envs.setup import Setup
from platoon_env.families.context import ContextObserver
from platoon_env.families.family import Family, check_positive_kappa
from platoon_env.mdp.observations import Observer
from platoon_env.mdp.problem import Criterion, Problem
from platoon_env.stations.plain import Station
from platoon_env.utils import checks

NO_STATION_YET = "a family's env has no station yet: call reset() to draw one"


@dataclass(frozen=True, eq=False)
class FamilySetup(Setup):
    """A family's env while it is at one station, which is the model of `problem`."""

    family: Family = field(default_factory=Family)
    context: bool = True

    @classmethod
    def of(
        cls, family: Family, context: bool, initial_queue: Any, render_mode: str | None
    ) -> "FamilySetup":
        """The setup before any station is drawn. All have the same states, actions and moves."""
        stand_in = Station(max_queue=family.max_queue)
        return cls(
            Problem(stand_in, Criterion()),
            obs_type="features",
            start_arguments={"initial_queue": initial_queue},
            render_mode=render_mode,
            family=family,
            context=context,
        )

    def at(self, station: Station) -> "FamilySetup":
        return replace(self, problem=Problem(station, Criterion()))

    def observer_of(self, problem: Problem) -> Observer:
        if not self.context:
            return super().observer_of(problem)
        self.checked_station("a station that is shown with its context", problem.model)
        return ContextObserver(problem.traits, problem.space, self.obs_type)

    def require_one_model(self) -> None:
        raise ValueError(
            "a family's env draws a new station at each reset, so it has no one model. To grade a "
            "policy, use pe.evaluate_family(policy, env, stations); for anything else, pass one "
            "station, such as env.unwrapped.station"
        )

    def starts(self, options: Any = None) -> Any:
        if isinstance(options, dict):
            options = {key: value for key, value in options.items() if key != "station"}
        return super().starts(options)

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

    def __reduce__(self) -> tuple[Any, ...]:
        return FamilySetup, tuple(getattr(self, field.name) for field in fields(self))


class FamilyScreen(Screen):
    """A screen that keeps its window while the station changes."""

    def move_to(self, setup: FamilySetup) -> None:
        self._setup = setup

    def __reduce__(self) -> Any:
        return FamilyScreen, (self._setup,)
