"""An env's checked arguments, and the parts that follow from them.

The env of one of our stations needs only NumPy. So the parts that need more are imported when they
are first used.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import gymnasium as gym
import numpy as np

from platoon_env.core.criterion import Criterion
from platoon_env.core.initial import InitialDistribution
from platoon_env.envs.initial import chosen_by_options, initial_for, why_fixed
from platoon_env.envs.spaces import OBS_TYPES, Numbered, Observer, PerStation, observer_of
from platoon_env.models.afterstates import afterstate_at, afterstate_rows
from platoon_env.models.kinds import (
    grid_of,
    has_corridor_rules,
    has_our_rules,
    has_trucks,
    n_stations_of,
)
from platoon_env.models.model import Model
from platoon_env.models.space import State, StateSpace
from platoon_env.utils import checks
from platoon_env.utils.types import Array, Floats, Ints

if TYPE_CHECKING:
    from platoon_env.core.cache import Cache
    from platoon_env.core.problem import Problem
    from platoon_env.envs.vector.stepper import Stepper

METADATA: dict[str, Any] = {"render_modes": ["ansi", "rgb_array", "human"], "render_fps": 3}
_ARGUMENTS = {
    *("station", "horizon", "obs_type", "action_type", "measures", "render_mode", "context"),
    *("initial_state", "initial_queue", "initial_slot", "max_episode_steps"),
}


@dataclass(frozen=True, eq=False)
class EnvConfig:
    """All that an env is made from. It never changes, so copies of an env share it."""

    model: Any
    horizon: int | None = None
    obs_type: str = "state"
    render_mode: str | None = None
    action_type: str = "discrete"
    measures: bool = False
    initial_arguments: Mapping[str, Any] = field(default_factory=dict)
    hidden: bool = False  # whether the env keeps its model from a learner
    cache: "Cache | None" = None  # an env keeps a user's model as it was when the env was made

    @classmethod
    def of(cls, model: Any, arguments: Mapping[str, Any], **fixed: Any) -> "EnvConfig":
        """From a user's keyword arguments, and the fields that are not theirs to choose."""
        names = {"obs_type", "action_type", "measures", "horizon", "render_mode"} - fixed.keys()
        initial = ["initial_state"]
        if has_trucks(model):
            initial += ["initial_queue", "initial_slot"]
        for name in arguments.keys() - {*names, *initial}:
            known = {*names, *initial, "max_episode_steps"} - {name}
            checks.choice("an env argument", name, sorted(known))
        chosen = {name: arguments[name] for name in initial if name in arguments}
        settings = {name: arguments[name] for name in names if name in arguments}
        return cls(model, initial_arguments=chosen, **settings, **fixed)

    def __post_init__(self) -> None:
        if self.horizon is not None:
            vars(self)["horizon"] = Criterion(horizon=self.horizon).horizon
        checks.choice("obs_type", self.obs_type, OBS_TYPES)
        action_types = ["discrete"]
        if has_corridor_rules(self.model):
            action_types.append("per-station")
        checks.choice("action_type", self.action_type, action_types)
        if self.render_mode is not None:
            checks.choice("render_mode", self.render_mode, self.metadata()["render_modes"])
        if not has_our_rules(self.model):
            vars(self)["cache"] = self.problem.cache
        _ = self.rules, self.initial()  # any mistake in them shows now
        if checks.flag("measures", self.measures):
            for name in set(self.measure_names) & {"cost", "action_mask", self.action_key}:
                raise ValueError(f"an env's info has its own {name!r}: rename that measure")

    @cached_property
    def argument_names(self) -> frozenset[str]:
        """Those of any env, and of the model's own public values, such as `kappa`."""
        values: dict[str, Any] = {}
        for owner in (*type(self.model).__mro__, self.model):
            values |= getattr(owner, "__dict__", {})
        own = {name for name, value in values.items() if name[0] != "_" and not callable(value)}
        return frozenset(_ARGUMENTS | (own - {*dir(Model), "axes", "actions", "start", "spec"}))

    @cached_property
    def base_grid(self) -> StateSpace:
        """The model's axes. `grid` has that of a horizon too."""
        return grid_of(self.model) if self.cache is None else self.problem.base_grid

    @cached_property
    def grid(self) -> StateSpace:
        return self.base_grid.with_horizon(self.horizon) if self.horizon else self.base_grid

    @cached_property
    def problem(self) -> "Problem":
        """For the solver and the vector env. Its criterion gives only the horizon."""
        from platoon_env.core.problem import Problem

        cache: Any = self.cache
        return Problem(self.model, Criterion(horizon=self.horizon), cache=cache)

    @cached_property
    def rules(self) -> Any:
        """The model, or for a user's a stand-in that gives its checked answers state by state."""
        if has_our_rules(self.model):
            return self.model
        from platoon_env.envs.checked_rules import checked_rules

        return checked_rules(self.problem)

    @cached_property
    def stepper(self) -> "Stepper":
        """The same rules, for many states at once."""
        from platoon_env.envs.vector.steppers import stepper_for

        return stepper_for(self.problem, self.rules)

    # Observations, actions and infos

    @cached_property
    def observer(self) -> Observer:
        return Observer(self.model, self.grid, self.obs_type)

    def observer_of(self, problem: "Problem") -> Observer:
        """How this env would show the states of a problem."""
        return observer_of(problem, self.obs_type)

    def observe(self, state: State) -> Any:
        observation = self.observer.observe(np.array([state]))[0]
        return int(observation) if self.observer.shows_index else observation

    @cached_property
    def actions(self) -> Numbered:
        kind = PerStation if self.action_type == "per-station" else Numbered
        return kind(self.grid.n_actions)

    @cached_property
    def action_key(self) -> str:
        """In an env's info, for the action that was carried out."""
        return "dispatched" if has_trucks(self.model) else "action"

    def masks(self, batch: Array) -> Array:
        return self.stepper.masks(batch, self.action_type == "per-station")

    @cached_property
    def measure_names(self) -> list[str]:
        """Those that go into the info."""
        if not self.measures:
            return []
        batch = self.stepper.begin(self.initial(), np.zeros((1, self.n_reset_draws)))
        action = self.stepper.step(batch, np.zeros(1, np.int64), np.zeros(1)).carried_out
        names = list(self.stepper.measures(batch, action))
        if not names:
            raise ValueError(f"measures=True needs a model with measures, unlike {self.model}")
        return names

    def measure_batch(self, batch: Array, carried_out: Ints) -> dict[str, Floats]:
        found = self.stepper.measures(batch, carried_out)
        return {name: np.zeros(len(batch)) for name in self.measure_names} | found

    def measure(self, state: State, carried_out: int) -> dict[str, float]:
        batch = self.stepper.batch_of(np.array([state]))
        found = self.measure_batch(batch, np.array([carried_out]))
        return {name: float(amounts[0]) for name, amounts in found.items()}

    def metadata(self) -> dict[str, Any]:
        modes = METADATA["render_modes"] if has_trucks(self.model) else ["ansi"]
        return METADATA | {"render_modes": list(modes)}

    # Where an episode starts

    @cached_property
    def n_reset_draws(self) -> int:
        """Every reset makes as many, so that later arrivals do not depend on the start."""
        return 1 + max(n_stations_of(self.model), 1)

    def initial(self, options: Any = None) -> InitialDistribution:
        """By the options of a reset, or else by the env's arguments."""
        if not isinstance(options, dict | None):
            raise TypeError(checks.complaint("options", "a dict or None", options))
        return (options and chosen_by_options(self, options)) or self._usual_initial

    @cached_property
    def _usual_initial(self) -> InitialDistribution:
        queue = self.initial_arguments.get("initial_queue", 0)
        if self.initial_arguments.keys() <= {"initial_queue"} and type(queue) is int and queue == 0:
            return InitialDistribution()
        return initial_for(self, {})

    def first_afterstate(self, initial: InitialDistribution, draws: Floats) -> Any:
        """As `rules` has it. With a horizon it is a pair, of that and the slot."""
        afterstate, slot = self.rules.start, 0
        if initial.ranges:
            entries = initial.draw_entries(draws[None])
            afterstate, slot = afterstate_at(self.model, entries[0].tolist()), int(entries[0, 0])
            has_tables = self.rules is not self.model and self.problem.cache.snapshot is None
            if has_tables:  # a subclass's rules are then looked up, and an afterstate is a row
                afterstate = int(afterstate_rows(self.model, entries)[0])
        return afterstate if self.horizon is None else (afterstate, slot)

    def require_one_model(self) -> None:
        """Refuse to stand for a model, if the env's changes from one episode to the next."""

    def __reduce__(self) -> tuple[Any, ...]:
        from platoon_env.core.cache import reduce_with_cache

        return reduce_with_cache(self)

    def __deepcopy__(self, memo: Any) -> "EnvConfig":
        return self


class Memo(dict[Any, Any]):
    """`memo[key]` is `function(key)`, worked out once. Copies of an env share their memos."""

    MOST = 10_000_000  # words of memory: an entry takes about 30, and each of its outcomes 20

    def __init__(self, function: Callable[[Any], Any]) -> None:
        self._function, self._kept = function, 0

    def __missing__(self, key: Any) -> Any:
        if self._kept > self.MOST:
            self.clear()
            self._kept = 0
        value = self[key] = self._function(key)
        self._kept += 30 + (20 * len(value[0]) if isinstance(value, tuple) else np.size(value))
        return value

    def __reduce__(self) -> tuple[Any, ...]:
        return Memo, (self._function,)

    def __deepcopy__(self, memo: Any) -> "Memo":
        return self


class HasConfig:
    """An env's `station`, `horizon` and `obs_type`. No argument can be set once it is made."""

    _config: EnvConfig

    @property
    def station(self) -> Any:
        self._require_shown()
        return self._config.model

    @property
    def horizon(self) -> int | None:
        return self._config.horizon

    @property
    def obs_type(self) -> str:
        return self._config.obs_type

    def __setattr__(self, name: str, value: Any) -> None:
        if name[0] != "_":
            self._require_settable(name)
        object.__setattr__(self, name, value)

    def set_wrapper_attr(self, name: str, value: Any, *, force: bool = True) -> bool:
        """Gymnasium's own would leave an unknown name on the outermost wrapper."""
        self._require_settable(name)
        return gym.Env.set_wrapper_attr(self, name, value, force=force)  # type: ignore[arg-type]

    def _require_settable(self, name: str) -> None:
        if hasattr(self, "_config") and name in self._config.argument_names:
            raise AttributeError(why_fixed(name))

    def _use(self, config: EnvConfig) -> None:
        self._config = config

    def _require_shown(self) -> None:
        if self._config.hidden:
            raise AttributeError("a task's env does not show its station or P to the learner")
