"""`Model`: the class that users subclass, and that our own stations are."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import gymnasium as gym

from platoon_env.mdp.features import plain_features
from platoon_env.mdp.tables import Arrays
from platoon_env.mdp.tabulate import space_of
from platoon_env.mdp.traits import Traits
from platoon_env.utils.text import shortened
from platoon_env.utils.types import Array, Ints

State = tuple[int, ...]
TIME_LIMIT = 1000
_RULES = ("axes", "actions", "start", "decide", "arrivals", "is_terminal")


class Model:
    """A finite Markov decision process. Subclass it to get an env, a solver, a grader and learners.

    Each slot has a certain part and a random part. `decide` takes a state and an action to a cost
    and an *afterstate*, and `arrivals` takes the afterstate to the law of the next state. A state
    is a tuple of ints, an action is an int, and an afterstate is anything hashable.

    Attributes:
        axes: A name and a size for each entry of the state.
        actions: A name for each action.
        start: The afterstate that every criterion begins from.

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

    def decide(self, state: State, action: int) -> tuple[float, Hashable] | None:
        """The certain part of a slot.

        Returns:
            `(cost, afterstate)`, or None if the action is not allowed in this state. Such an
            action is masked, and is carried out as the first one that is allowed.
        """
        raise NotImplementedError("a model needs the method decide(self, state, action)")

    def arrivals(self, afterstate: Any) -> Iterable[tuple[float, State]]:
        """The random part of a slot.

        Returns:
            `(probability, state)` for each outcome. A state may be listed twice.
        """
        raise NotImplementedError("a model needs the method arrivals(self, afterstate)")

    def is_terminal(self, state: State) -> bool:
        """Whether an episode ends in this state. Nothing is decided there, or costs anything."""
        return False

    def features(self, states: Ints) -> Array:
        """What `obs_type="features"` shows, as `[i, feature]`, for states given as `[i, axis]`.

        By default each axis has its value on a scale from 0 to 1, and a 0 or 1 for each of
        `value > 0`, `value > 1` and so on, which tells a network that the values have an order.
        """
        return plain_features(tuple(self.axes.values()), states)

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of the state space, and so of a policy array."""
        return space_of(self).shape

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
        return self._traits().tables().to_arrays()

    def make_env(
        self, *, max_episode_steps: int | None = None, **arguments: Any
    ) -> gym.Env[Any, Any]:
        """A Gymnasium env of this model, as it now is. Its reward is minus the cost.

        Args:
            max_episode_steps: The time limit: 1,000 by default, and -1 for none.
            **arguments: `obs_type` ("state", "index" or "features"), `horizon`, `render_mode`, and
                `initial_state`: a state, or "any" for a random one of those that can be reached.

        Example:
            >>> env = pe.Station().make_env(initial_state=(3, 1))
            >>> env.reset(seed=0)[0].tolist()
            [3, 1]
        """
        return gym.make(
            spec_for(arguments.get("horizon")), max_episode_steps, model=self, **arguments
        )

    def make_vec(self, num_envs: int, **arguments: Any) -> gym.vector.VectorEnv[Any, Any, Any]:
        """A Gymnasium vector env that steps `num_envs` envs in one compiled loop.

        Args:
            num_envs: The number of envs.
            **arguments: Those of `make_env`, and `autoreset_mode`.

        Example:
            >>> pe.Station().make_vec(8).reset(seed=0)[0].shape
            (8, 2)
        """
        return gym.make_vec(spec_for(arguments.get("horizon")), num_envs, model=self, **arguments)

    def _traits(self) -> Traits:
        """The model as the rest of the package reads it.

        A user's model is read anew for each call of a public function. An attribute or a global
        may have changed since the last, and old tables would give a wrong answer in silence.
        """
        return Traits(self)

    def _changes_rules_of(self, parent: type["Model"]) -> bool:
        """Whether this is of a subclass that replaces one of the rules of `parent`."""
        return any(getattr(type(self), rule) is not getattr(parent, rule) for rule in _RULES)

    def __repr__(self) -> str:
        attributes = getattr(self, "__dict__", {})
        shown = [
            f"{name}={value!r}"
            for name, value in attributes.items()
            if isinstance(value, int | float | str) and not name.startswith("_")
        ]
        return f"{type(self).__name__}({shortened(', '.join(shown))})"


def env_spec(
    env_id: str, entry: str = "Model", time_limit: int | None = TIME_LIMIT, **arguments: Any
) -> gym.envs.registration.EnvSpec:
    """Gymnasium's record of the classes `{entry}Env` and `{entry}VectorEnv`, without importing."""
    return gym.envs.registration.EnvSpec(
        env_id,
        entry_point=f"platoon_env.envs.registered:{entry}Env",
        vector_entry_point=f"platoon_env.envs.registered:{entry}VectorEnv",
        max_episode_steps=time_limit,
        kwargs=arguments,
        # These two wrappers would slow each step. The envs check the order of calls themselves,
        # and the tests run Gymnasium's full checker on them.
        order_enforce=False,
        disable_env_checker=True,
    )


def spec_for(horizon: int | None) -> gym.envs.registration.EnvSpec:
    """The record for an env of any model. A horizon takes the place of the time limit."""
    return env_spec("PlatoonModel-v0", time_limit=TIME_LIMIT if horizon is None else None)
