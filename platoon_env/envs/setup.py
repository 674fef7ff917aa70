"""What the single and the vector env share: their checked arguments, starts and actions."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NoReturn

from platoon_env.envs.actions import ACTION_TYPES, Numbered
from platoon_env.mdp.factored.dynamics import Factored
from platoon_env.mdp.observations import OBS_TYPES, Observer
from platoon_env.mdp.problem import Problem
from platoon_env.mdp.tables import Tables
from platoon_env.utils import checks

FRAMES_A_SECOND = 3
# The last key tells `setups_of` that it is safe to ask a worker process for our attributes.
METADATA = {
    "render_modes": ["ansi", "rgb_array", "human"],
    "render_fps": FRAMES_A_SECOND,
    "platoon_env": True,
}


@dataclass(frozen=True, eq=False)
class Setup:
    """All that an env is made from. It never changes, so copies of an env share it."""

    problem: Problem  # its criterion gives only the horizon
    obs_type: str = "state"
    start_arguments: Mapping[str, Any] = field(default_factory=dict)
    render_mode: str | None = None
    hidden: bool = False  # whether the env keeps its model from a learner
    action_type: str = "discrete"

    def __post_init__(self) -> None:
        traits = self.problem.traits
        checks.choice("obs_type", self.obs_type, OBS_TYPES)
        checks.choice("action_type", self.action_type, traits.action_types)
        if self.render_mode is not None:
            checks.choice("render_mode", self.render_mode, traits.render_modes)
        others = ("obs_type", "max_episode_steps", *("horizon", "render_mode") * (not self.hidden))
        for name in self.start_arguments:
            if name not in traits.start_arguments:
                checks.choice(
                    "an env argument", name, sorted({*others, *traits.start_arguments} - {name})
                )
        self.starts()

    @cached_property
    def tables(self) -> Tables:
        return self.problem.tables

    @cached_property
    def dynamics(self) -> Any:
        """The `Tables`, or a `Factored`, as the model's traits take them back."""
        return self.problem.dynamics

    @property
    def is_factored(self) -> bool:
        return isinstance(self.dynamics, Factored)

    @cached_property
    def actions(self) -> Numbered:
        return ACTION_TYPES[self.action_type](self.problem.space.n_actions)

    @cached_property
    def observer(self) -> Observer:
        return self.observer_of(self.problem)

    def observer_of(self, problem: Problem) -> Observer:
        """How this env would show the states of a problem."""
        return problem.observer(self.obs_type)

    def require_one_model(self) -> None:
        """Refuse to stand for a model, if the env's changes from one episode to the next."""

    def metadata(self) -> dict[str, Any]:
        return METADATA | {"render_modes": list(self.problem.traits.render_modes)}

    def starts(self, options: Any = None) -> Any:
        """Where an episode may start. Options that are not ours belong to other libraries."""
        if options is None:
            return self._usual_starts
        if not isinstance(options, dict):
            raise TypeError(checks.complaint("options", "a dict or None", options))
        if options.keys().isdisjoint(self.problem.traits.start_options):
            return self._usual_starts
        return self.problem.traits.starts(self.dynamics, self.start_arguments, options)

    def starts_as_the_model(self, options: Any) -> bool:
        """Whether an episode surely begins from the model's own start."""
        starts = self.starts(options)
        if self.is_factored:
            return bool(starts.is_the_models)
        afterstate = starts.first_layer * starts.width + starts.first_place
        is_one = starts.sampler is self.tables.sampler and starts.n_places * starts.n_layers == 1
        return bool(is_one and afterstate == self.tables.start)

    @cached_property
    def _usual_starts(self) -> Any:
        return self.problem.traits.starts(self.dynamics, self.start_arguments, {})

    def __reduce__(self) -> tuple[Any, ...]:
        arguments = self.problem, self.obs_type, self.start_arguments, self.render_mode, self.hidden
        return Setup, (*arguments, self.action_type)

    def __deepcopy__(self, memo: Any) -> "Setup":
        return self


class ShowsSetup:
    """An env's `station`, `horizon` and `obs_type`, which are fixed once it is made."""

    _setup: Setup

    @property
    def station(self) -> Any:
        """The env's model."""
        self._require_shown()
        return self._setup.problem.model

    @station.setter
    def station(self, value: Any) -> None:
        _refuse_to_set("station")

    @property
    def horizon(self) -> int | None:
        return self._setup.problem.criterion.horizon

    @horizon.setter
    def horizon(self, value: Any) -> None:
        _refuse_to_set("horizon")

    @property
    def obs_type(self) -> str:
        return self._setup.obs_type

    @obs_type.setter
    def obs_type(self, value: Any) -> None:
        _refuse_to_set("obs_type")

    def _require_shown(self) -> None:
        if self._setup.hidden:
            raise AttributeError("a task's env does not show its station or P to the learner")


def _refuse_to_set(name: str) -> NoReturn:
    raise AttributeError(f"an env's {name} is fixed once it is made: make a new env to change it")
