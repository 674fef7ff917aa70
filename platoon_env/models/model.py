"""`Model`: a finite MDP, written as a certain decision and then random arrivals."""

from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from platoon_env.models.features import plain_features
from platoon_env.utils.text import shortened
from platoon_env.utils.types import Array, Ints

if TYPE_CHECKING:
    from gymnasium import Env
    from gymnasium.vector import VectorEnv

    from platoon_env.core.tables import Arrays


class Model:
    """A finite Markov decision process. Subclass it to get an env, a solver, a grader and learners.

    Each slot has a certain part and a random part. `decide` takes a state and an action to a cost
    and an *afterstate*, and `arrivals` takes the afterstate to the distribution of the next state.
    A state is a tuple of ints, an action is an int, and an afterstate is anything hashable.

    A subclass of a station stays a station while it keeps its parent's `axes`, `actions` and
    `start`. Its afterstate is the number of trucks left waiting, or in a rush hour that number and
    the next slot. It inherits `measures`, so replace that too if your rules change what it counts.
    If trucks can leave without being dispatched, its grades have no `mean_wait` or `platoon_share`.
    A subclass of `Corridor` is solved from tables, and has no per-station actions or statistics.

    Attributes:
        axes: A name and a size for each entry of the state.
        actions: A name for each action.
        start: The afterstate that every criterion begins from.
        vectorized: If true, the rules get and return arrays, with an entry for each of many states,
            where they otherwise have numbers. The action is still one int. An afterstate is then a
            tuple of int arrays, and an infinite cost masks an action. The state beside an infinite
            cost or a zero probability is ignored. Write `np.where` for `if`, and avoid `x += 1`,
            which changes the array in place.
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

    vectorized: bool = False
    reachable_only: bool = False

    def decide(self, state: Any, action: int) -> tuple[Any, Any] | None:
        """The certain part of a slot.

        Returns:
            `(cost, afterstate)`, or None if the action is not allowed here. It is then masked, and
            is carried out as the first allowed one, or at a station or corridor as the nearest.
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
        return plain_features(self.shape, states)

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
        return tuple(self.axes.values())

    @property
    def n_actions(self) -> int:
        """The number of actions."""
        return len(self.actions)

    # These three are conveniences, which load the rest of the package when they are called.

    def to_arrays(self) -> "Arrays":
        """The whole MDP, for other solvers.

        Returns:
            `transitions` (sparse, with the row `state * n_actions + action`), `costs` and `masks`
            (both `[state, action]`), and `initial`, the distribution of the first state.

        Example:
            >>> transitions, costs, masks, initial = pe.Station().to_arrays()
            >>> transitions.shape, costs.shape
            ((136, 68), (68, 2))
        """
        from platoon_env.core.problem import Problem

        return cast("Arrays", Problem(self).stationary.tables().to_arrays())

    def make_env(
        self, *, max_episode_steps: int | None = None, **arguments: Any
    ) -> "Env[Any, Any]":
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
        from platoon_env.envs.specs import make_env

        return make_env(self, max_episode_steps, arguments)

    def make_vec(self, num_envs: int, **arguments: Any) -> "VectorEnv[Any, Any, Any]":
        """A Gymnasium vector env that steps `num_envs` envs at once.

        Args:
            num_envs: The number of envs.
            **arguments: Those of `make_env`, and `autoreset_mode`.

        Example:
            >>> pe.Station().make_vec(8).reset(seed=0)[0].shape
            (8, 2)
        """
        from platoon_env.envs.specs import make_vec

        return make_vec(self, num_envs, arguments)

    def __repr__(self) -> str:
        shown = [
            f"{name}={value!r}"
            for name, value in vars(self).items()
            if isinstance(value, int | float | str) and not name.startswith("_")
        ]
        return f"{type(self).__name__}({shortened(', '.join(shown))})"


def only_if(is_allowed: Any, cost: Any, afterstate: Any) -> tuple[Any, Any] | None:
    """What `decide` returns: `(cost, afterstate)`, or None if the action is not allowed.

    The solver asks our stations about many states at once, as arrays. An infinite cost then stands
    for None.
    """
    if isinstance(is_allowed, np.ndarray):
        return np.where(is_allowed, cost, np.inf), afterstate
    return (float(cost), afterstate) if is_allowed else None
