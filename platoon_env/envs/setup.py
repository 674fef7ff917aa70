"""What the single and the vector env share: their checked arguments, starts and actions."""

import copy
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import Any, NoReturn

import numpy as np

from platoon_env.core.observations import OBS_TYPES, Observer
from platoon_env.core.problem import NEVER_CHANGES, Problem
from platoon_env.core.space import State, TooLargeError
from platoon_env.core.starts import Start
from platoon_env.core.tabulate import rules_of
from platoon_env.envs.actions import Numbered, PerStation
from platoon_env.envs.screen import FRAMES_A_SECOND
from platoon_env.envs.steppers import HorizonStepper, RuleStepper, Stepper, TableStepper
from platoon_env.utils import checks
from platoon_env.utils.types import Array, Floats, Ints

METADATA = {"render_modes": ["ansi", "rgb_array", "human"], "render_fps": FRAMES_A_SECOND}
MOST_PAIRS_TO_READ = 1_000_000  # an env of a larger model asks its rules at each step instead
_MOST_REMEMBERED = 5_000_000  # numbers, in the observations and masks of a single env


@dataclass(frozen=True, eq=False)
class Setup:
    """All that an env is made from. It never changes, so copies of an env share it."""

    problem: Problem  # its criterion gives only the horizon
    obs_type: str = "state"
    render_mode: str | None = None
    action_type: str = "discrete"
    measures: bool = False
    hidden: bool = False  # whether the env keeps its model from a learner
    start_arguments: Mapping[str, Any] = field(default_factory=dict)

    @classmethod
    def of(cls, problem: Problem, hidden: bool = False, **arguments: Any) -> "Setup":
        """From the keyword arguments of an env."""
        ours = ["obs_type", "measures", "action_type"]
        elsewhere = ["max_episode_steps"]
        if not hidden:
            ours.append("render_mode")
            elsewhere.append("horizon")
        settings = {name: arguments.pop(name) for name in ours if name in arguments}
        starts = problem.hooks._start_arguments
        for name in arguments.keys() - set(starts):
            checks.choice("an env argument", name, sorted({*ours, *elsewhere, *starts} - {name}))
        return cls(problem, hidden=hidden, start_arguments=arguments, **settings)

    def __post_init__(self) -> None:
        hooks = self.problem.hooks
        checks.choice("obs_type", self.obs_type, OBS_TYPES)
        action_types = ["discrete", "per-station"] if hooks._n_stations() else ["discrete"]
        checks.choice("action_type", self.action_type, action_types)
        if self.render_mode is not None:
            checks.choice("render_mode", self.render_mode, hooks._render_modes)
        self.stepper  # noqa: B018 - any mistake in the rules shows now
        self.start()
        if checks.flag("measures", self.measures):
            for name in set(self.measure_names) & {"cost", "action_mask", hooks._action_key}:
                raise ValueError(f"an env's info has its own {name!r}: rename that measure")

    @cached_property
    def stepper(self) -> Stepper:
        problem, horizon = self.problem, self.problem.criterion.horizon
        own: Stepper = problem.hooks._stepper() or _by_tables_or_rules(problem)
        return own if horizon is None else HorizonStepper(own, problem.own_grid, horizon)

    @cached_property
    def actions(self) -> Numbered:
        kind = PerStation if self.action_type == "per-station" else Numbered
        return kind(self.problem.grid.n_actions)

    @cached_property
    def observer(self) -> Observer:
        return self.observer_of(self.problem)

    def observer_of(self, problem: Problem) -> Observer:
        """How this env would show the states of a problem."""
        return problem.observer(self.obs_type)

    def require_one_model(self) -> None:
        """Refuse to stand for a model, if the env's changes from one episode to the next."""

    def masks(self, batch: Array) -> Array:
        return self.stepper.masks(batch, self.action_type == "per-station")

    @cached_property
    def shown(self) -> "_Shown":
        return _Shown(self)

    @cached_property
    def measure_names(self) -> list[str]:
        """Those that go into the info."""
        if not self.measures:
            return []
        batch = self.stepper.begin(self.start(), np.zeros((1, self.stepper.start_draws)))
        action = self.stepper.step(batch, np.zeros(1, np.int64), np.zeros(1)).carried_out
        names = list(self.stepper.measures(batch, action))
        if not names:
            raise ValueError(
                f"measures=True needs a model with measures, unlike {self.problem.model}"
            )
        return names

    def measured(self, batch: Array, carried_out: Ints) -> dict[str, Floats]:
        found = self.stepper.measures(batch, carried_out)
        return {name: np.zeros(len(batch)) for name in self.measure_names} | found

    def metadata(self) -> dict[str, Any]:
        return METADATA | {"render_modes": list(self.problem.hooks._render_modes)}

    def start(self, options: Any = None) -> Start:
        """Where an episode may start. Options that are not ours belong to other libraries."""
        if options is None:
            return self._usual_start
        if not isinstance(options, dict):
            raise TypeError(checks.complaint("options", "a dict or None", options))
        if options.keys().isdisjoint(self.problem.hooks._start_options):
            return self._usual_start
        return self._checked_start(options)

    @cached_property
    def _usual_start(self) -> Start:
        return self._checked_start({})

    def _checked_start(self, options: dict[str, Any]) -> Start:
        start = self.problem.hooks._start(self.problem, self.start_arguments, options)
        states = start.states
        if states is not None and (
            not len(states) or self.stepper.is_terminal(self.stepper.batch_of(states[:1]))[0]
        ):
            raise ValueError(
                f"an episode must start in a state that is not terminal: {start.words}"
            )
        return start

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), tuple(getattr(self, one.name) for one in fields(self))

    def __deepcopy__(self, memo: Any) -> "Setup":
        return self


class _Shown(dict[State, tuple[Any, Array]]):
    """The observation and the mask of each state, once asked for. Hand out only copies."""

    def __init__(self, setup: Setup) -> None:
        self._setup = setup

    def __missing__(self, state: State) -> tuple[Any, Array]:
        setup, states = self._setup, np.array([state])
        seen, mask = (
            setup.observer.observe(states)[0],
            setup.masks(setup.stepper.batch_of(states))[0],
        )
        if len(self) * (30 + seen.size + mask.size) > _MOST_REMEMBERED:
            self.clear()
        found = self[state] = int(seen) if setup.observer.shows_index else seen, mask
        return found


def _by_tables_or_rules(problem: Problem) -> Stepper:
    grid = problem.own_grid
    is_ours = NEVER_CHANGES in problem._read()[1]
    if is_ours or problem.is_read or grid.grid_size * grid.n_actions <= MOST_PAIRS_TO_READ:
        try:
            return TableStepper(problem)
        except TooLargeError:  # its arrivals have too many outcomes
            pass
    problem.hooks = copy.deepcopy(problem.hooks)  # the env keeps the model as it is now
    return RuleStepper(rules_of(problem.hooks, grid))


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
