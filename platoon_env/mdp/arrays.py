"""`MDP`: a model that is given as arrays."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from platoon_env.mdp import toy_text
from platoon_env.mdp.features import label_features
from platoon_env.mdp.from_arrays import tables_from_arrays
from platoon_env.mdp.model import Model, State
from platoon_env.mdp.traits import Traits
from platoon_env.utils.text import count
from platoon_env.utils.types import Array, Ints


class MDP(Model):
    """A model from arrays, which it copies. A state is one number, and is shown as a plain int.

    Args:
        transitions: The law of the next state. Either dense, as `[state, action, next]`, or a
            dense or SciPy sparse matrix with the row `state * n_actions + action`.
        costs: `[state, action]`, of either sign.
        masks: `[state, action]`, true where the action is allowed. A masked action is carried out
            as the first that is allowed, whatever its own row and cost hold.
        initial: The law of the first state. Without it the model starts in state 0.
        terminal: `[state]`, true where an episode ends. Nothing costs anything from there on.

    Example:
        >>> stay, switch = [[1, 0], [0, 1]], [[0, 1], [1, 0]]
        >>> transitions = np.stack([stay, switch], axis=1)
        >>> mdp = pe.MDP(transitions, costs=[[2, 5], [1, 5]])
        >>> best = pe.solve(mdp, discount=0.9)
        >>> round(best.cost, 6), best.policy.tolist()
        (14.0, [1, 0])
    """

    def __init__(
        self,
        transitions: Any,
        costs: Any,
        masks: Any = None,
        initial: Any = None,
        terminal: Any = None,
    ) -> None:
        self._tables = tables_from_arrays(transitions, costs, masks, initial, terminal)
        self._kept = {"tables": self._tables}
        self._source = ""

    @classmethod
    def from_env(cls, env: Any) -> "MDP":
        """The model of a toy-text env, from its `P` and `initial_state_distrib`.

        A cost is minus the expected reward. The env's wrappers and time limit are no part of it.

        Args:
            env: FrozenLake, CliffWalking, Taxi, or any env with those two attributes.

        Example:
            >>> lake = pe.MDP.from_env(gym.make("FrozenLake-v1"))
            >>> round(pe.solve(lake, discount=0.99).cost, 4)
            -0.542
        """
        model = cls(**toy_text.arrays_of(env))
        model._source = toy_text.name_of(env)
        return model

    @property
    def axes(self) -> Mapping[str, int]:
        return {"state": self._tables.n_states}

    @property
    def actions(self) -> Sequence[Any]:
        return range(self._tables.n_actions)

    @property
    def start(self) -> int:
        return self._tables.start

    def decide(self, state: State, action: int) -> tuple[float, int] | None:
        pair = state[0], action
        if not self._tables.mask[pair]:
            return None
        return float(self._tables.cost[pair]), int(self._tables.after[pair])

    def arrivals(self, afterstate: int) -> Iterable[tuple[float, State]]:
        rows = self._tables.arrivals
        span = rows.span(afterstate)
        states = [(target,) for target in rows.target[span].tolist()]
        return list(zip(rows.probability[span].tolist(), states, strict=True))

    def is_terminal(self, state: State) -> bool:
        return bool(self._tables.terminal[state[0]])

    def features(self, states: Ints) -> Array:
        """One-hot for up to 1,024 states, and binary digits for more."""
        return label_features(self._tables.n_states, states)

    def _traits(self) -> Traits:
        return _LabelTraits(self, None if self._changes_rules_of(MDP) else self._kept)

    def __deepcopy__(self, memo: Any) -> "MDP":
        return self  # it never changes, and Gymnasium copies an env's arguments often

    def __repr__(self) -> str:
        sizes = count(self._tables.n_states, "state"), count(self._tables.n_actions, "action")
        source = f"{self._source}: " if self._source else ""
        return f"{type(self).__name__}({source}{', '.join(sizes)})"


class _LabelTraits(Traits):
    states_are_labels = True
