"""`Model`: the class that users subclass, and that our own stations are."""

from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, ClassVar

import gymnasium as gym
import numpy as np

from platoon_env.core import registry
from platoon_env.core.dynamics import Operators
from platoon_env.core.observations import plain_features
from platoon_env.core.space import State, StateSpace, check_pairs
from platoon_env.core.starts import Start
from platoon_env.core.tables import Arrays, Tables
from platoon_env.core.tabulate import grid_of, tabulate, tabulate_measures
from platoon_env.core.wording import Scene, Wording
from platoon_env.utils.text import shortened
from platoon_env.utils.types import Array, Floats, Ints

RULES = ("axes", "actions", "start", "decide", "arrivals", "is_terminal")


class Model:
    """A finite Markov decision process. Subclass it to get an env, a solver, a grader and learners.

    Each slot has a certain part and a random part. `decide` takes a state and an action to a cost
    and an *afterstate*, and `arrivals` takes the afterstate to the law of the next state. A state
    is a tuple of ints, an action is an int, and an afterstate is anything hashable.

    Attributes:
        axes: A name and a size for each entry of the state.
        actions: A name for each action.
        start: The afterstate that every criterion begins from.
        vectorized: If true, the rules get and return arrays, with an entry for each of many states,
            where they otherwise have numbers. An afterstate is then a tuple of int arrays, and an
            infinite cost forbids an action.
        reachable_only: If true, only the states that the start can lead to are read.

    Example:
        >>> class Machine(pe.Model):
        ...     axes = {"wear": 4}
        ...     actions = ("run", "repair")
        ...     start = 0
        ...
        ...     def decide(self, state, action):
        ...         (wear,) = state
        ...         return (5, 0) if action == 1 else (wear, wear)
        ...
        ...     def arrivals(self, wear):
        ...         return [(0.5, (wear,)), (0.5, (min(wear + 1, 3),))]
        >>> best = pe.solve(Machine())
        >>> round(best.cost, 4), best.policy.tolist()
        (1.75, [0, 0, 1, 1])
    """

    if TYPE_CHECKING:  # a subclass may have these as attributes, fields or properties

        @property
        def axes(self) -> Mapping[str, int]: ...
        @property
        def actions(self) -> Sequence[str]: ...
        @property
        def start(self) -> Hashable: ...
        @property
        def vectorized(self) -> bool: ...
        @property
        def reachable_only(self) -> bool: ...
    else:
        vectorized = False
        reachable_only = False

    def decide(self, state: Any, action: int) -> tuple[Any, Any] | None:
        """The certain part of a slot.

        Returns:
            `(cost, afterstate)`, or None if the action is not allowed in this state. Such an
            action is masked, and is carried out as the first one that is allowed.
        """
        raise NotImplementedError("a model needs the method decide(self, state, action)")

    def arrivals(self, afterstate: Any) -> Iterable[tuple[Any, ...]]:
        """The random part of a slot.

        Returns:
            `(probability, state)` for each outcome, or `(probability, state, cost)` for one that
            adds a cost to the slot. A state may be listed twice.
        """
        raise NotImplementedError("a model needs the method arrivals(self, afterstate)")

    def is_terminal(self, state: Any) -> Any:
        """Whether an episode ends in this state. Nothing is decided there, or costs anything."""
        return False

    def features(self, states: Ints) -> Array:
        """What `obs_type="features"` shows, as `[i, feature]`, for states given as `[i, axis]`.

        By default each axis has its value on a scale from 0 to 1, and a 0 or 1 for each of
        `value > 0`, `value > 1` and so on, which tells a network that the values have an order.
        """
        return plain_features(tuple(self.axes.values()), states)

    def measures(self, state: Any, action: int) -> Mapping[str, Any]:
        """Named amounts of a slot in which this action is carried out, such as the fuel used."""
        return {}

    def simple_rules(self, cost_of: Callable[[Any], float]) -> Mapping[str, Any]:
        """Policies that need no learning, by name. `pe.simple_rules` lists them before its own.

        Args:
            cost_of: Gives any policy's exact cost, for a rule with a parameter to choose.
        """
        return {}

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of the state space, and so of a policy array."""
        return grid_of(self).shape

    @property
    def n_actions(self) -> int:
        return len(self.actions)

    def to_arrays(self) -> Arrays:
        """The whole MDP, for other solvers.

        Returns:
            `transitions` (sparse, with the row `state * n_actions + action`), `costs` and `masks`
            (both `[state, action]`), and `initial`, the law of the first state.

        Example:
            >>> transitions, costs, masks, initial = pe.Station().to_arrays()
            >>> transitions.shape, costs.shape
            ((136, 68), (68, 2))
        """
        model, kept = self._read()
        dynamics = kept.get("dynamics") or model._dynamics(grid_of(model))
        tables: Tables = dynamics.tables()
        return tables.to_arrays()

    def make_env(
        self, *, max_episode_steps: int | None = None, **arguments: Any
    ) -> gym.Env[Any, Any]:
        """A Gymnasium env of this model, as it now is. Its reward is minus the cost.

        Args:
            max_episode_steps: The time limit, or -1 for none. By default it is 1,000, or a whole
                cycle of a rush hour if that is longer.
            **arguments: `obs_type` ("state", "index" or "features"), `horizon`, `render_mode`,
                `measures`, and `initial_state`: a state, or "any" for a random one of those that
                can be reached.

        Example:
            >>> env = pe.Station().make_env(initial_state=(3, 1))
            >>> env.reset(seed=0)[0].tolist()
            [3, 1]
        """
        spec = registry.spec_for(grid_of(self), arguments.get("horizon"))
        env = gym.make(spec, max_episode_steps, model=self, **arguments)
        assert env.unwrapped.spec is not None
        env.unwrapped.spec.kwargs |= registry.as_env_arguments(self)
        return env

    def make_vec(self, num_envs: int, **arguments: Any) -> gym.vector.VectorEnv[Any, Any, Any]:
        """A Gymnasium vector env that steps `num_envs` envs at once.

        Args:
            num_envs: The number of envs.
            **arguments: Those of `make_env`, and `autoreset_mode`.

        Example:
            >>> pe.Station().make_vec(8).reset(seed=0)[0].shape
            (8, 2)
        """
        spec = registry.spec_for(grid_of(self), arguments.get("horizon"))
        envs = gym.make_vec(spec, num_envs, model=self, **arguments)
        assert envs.unwrapped.spec is not None
        envs.unwrapped.spec.kwargs |= registry.as_env_arguments(self)
        return envs

    def __repr__(self) -> str:
        attributes = getattr(self, "__dict__", {})
        shown = [
            f"{name}={value!r}"
            for name, value in attributes.items()
            if isinstance(value, int | float | str) and not name.startswith("_")
        ]
        return f"{type(self).__name__}({shortened(', '.join(shown))})"

    # The rest is not public. It has plain defaults for what our stations do in their own way.

    _has_clock: ClassVar[bool] = False  # see `StateSpace.has_slots`
    _cuts_actions: ClassVar[bool] = False  # see `tabulate.substitutes`
    _states_are_labels: ClassVar[bool] = False  # so that a state is shown as a plain int
    _action_key: ClassVar[str] = "action"  # in an env's info, for the action that was carried out
    _start_arguments: ClassVar[tuple[str, ...]] = ("initial_state",)
    _start_options: ClassVar[tuple[str, ...]] = ("state",)  # of a reset
    _start_in_words: ClassVar[str] = "the model's start"
    _render_modes: ClassVar[tuple[str, ...]] = ("ansi",)

    def _read(self) -> tuple["Model", dict[str, Any]]:
        """The model to ask, and where to keep what is worked out from its rules.

        A user's model is read anew by each call. An attribute or a global may have changed since
        the last, and old tables would give a wrong answer in silence.
        """
        return self, {}

    def _changes_rules_of(self, parent: type["Model"]) -> bool:
        """Whether this is of a subclass that replaces one of the rules of `parent`."""
        return any(getattr(type(self), rule) is not getattr(parent, rule) for rule in RULES)

    def _dynamics(self, grid: StateSpace) -> Operators:
        return tabulate(self, grid)

    def _measures(self, grid: StateSpace, dynamics: Operators) -> dict[str, Floats]:
        """Each of `measures`, laid out as the dynamics have their costs."""
        if getattr(self.measures, "__func__", None) is Model.measures:
            return {}
        return tabulate_measures(self, grid, dynamics.tables())

    def _check_size(self, own: StateSpace, horizon: int | None) -> None:
        """Refuse a problem that is too large to solve."""
        if horizon is not None:
            check_pairs(own.layer_size * (horizon + 1) * own.n_actions, "lower horizon")

    def _unbounded(self) -> Any:
        """For a model with no finite set of states, what answers the calls that would need one."""

    def _stepper(self) -> Any:
        """A `Stepper` of its own for its envs, if it has one."""

    def _n_stations(self) -> int:
        """If an action is a choice at each of several stations, their number."""
        return 0

    def _feature_bounds(self, corners: Array) -> tuple[Array, Array] | None:
        """If known without a search. `corners` are the features of the first and last state."""
        if getattr(self.features, "__func__", None) is Model.features:
            return np.zeros_like(corners[0]), np.ones_like(corners[0])
        return None

    def _start(
        self, problem: Any, arguments: Mapping[str, Any], options: Mapping[str, Any]
    ) -> Start:
        """Where an episode starts, by an env's arguments and the options of a reset."""
        name, state = "initial_state", arguments.get("initial_state")
        if "state" in options:
            name, state = 'options["state"]', options["state"]
        if state is None:
            return Start()
        if isinstance(state, str) and state == "any":
            is_reachable = problem.own.tables().reachable(problem.criterion.horizon)
            states = problem.space.states(np.flatnonzero(is_reachable & ~problem.dynamics.terminal))
            return Start(f'{name}="any"', states[np.argsort(problem.space.indices(states))])
        checked: State = problem.grid.checked(name, state)
        return Start(f"{name}={checked}", np.array([checked]))

    def _spread_starts(self, grid: StateSpace, longest: int) -> dict[str, Any]:
        """Env arguments that start a learner anywhere, with a queue of at most `longest`."""
        return {"initial_state": "any"}

    def _fixed_rules(self, problem: Any) -> dict[str, Any]:
        """Policies to compare an agent with, by name."""
        cheapest, _ = problem.own.best(np.zeros(problem.own.n_afterstates))
        return {
            "cheapest now": problem.own.space.on_grid(cheapest),
            "random": random_policy(problem.grid),
        }

    def _searched_rules(self, problem: Any) -> dict[str, Any]:
        """More such policies, whose parameters are chosen with knowledge of the model."""
        return {}

    def _solution_figures(self, problem: Any, actions: Ints) -> dict[str, Any]:
        """The fields of a `Solution` that only some models have."""
        return {}

    def _usage_figures(self, dynamics: Operators, usage: Floats) -> dict[str, Any]:
        """The like fields of a `Grade` or `Simulation`, from the weight of each of the costs."""
        return {}

    def _policy_figures(self, behaviour: Any) -> dict[str, Any]:
        """Those that only a `Grade` has."""
        return {}

    def _summary_rows(self, result: Any) -> dict[str, str]:
        """All such fields of a result as they are printed, by label."""
        return {}

    def _remarks(self, grade: Any) -> list[str]:
        """Sentences that explain a grade, beyond its mistakes."""
        return []

    def _bound_sets_optimum(self, problem: Any) -> bool | None:
        """For a model with a `max_queue`, whether the optimum depends on it."""
        return None

    def _bound_notes(self, problem: Any, usage: Floats | None, of_optimum: bool) -> list[str]:
        """What a printed result must say if that bound sets the optimum, or a policy's cost."""
        return []

    def _wording(self, grid: StateSpace) -> Wording:
        return Wording(grid.axes, self.actions)

    def _text(self, grid: StateSpace, scene: Scene) -> str:
        """The frame of the render mode "ansi"."""
        return self._wording(grid).scene(scene)

    def _frame(self, grid: StateSpace, scene: Scene) -> Array:
        """The frame of the other render modes, for a model that lists them."""
        raise NotImplementedError


def as_plain_model(model: Model, parent: type[Model]) -> Model:
    """A subclass that changes how `parent` moves, with its own rules and none of the hooks."""
    plain = type(type(model).__name__, (Model,), {})()
    names = [*RULES, "vectorized", "reachable_only", "features"]
    if type(model).measures is not parent.measures:
        names.append("measures")
    vars(plain).update({name: getattr(model, name) for name in names})
    return plain  # type: ignore[no-any-return]


def random_policy(grid: StateSpace) -> Floats:
    return np.full((*grid.shape, grid.n_actions), 1 / grid.n_actions)
