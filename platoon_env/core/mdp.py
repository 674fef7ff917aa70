"""Models that are given as tables: `MDP`, from arrays or from the `P` of a toy-text env."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from scipy import sparse

from platoon_env.core.reading import toy_text
from platoon_env.core.reading.from_arrays import as_numbers, tables_from_arrays
from platoon_env.core.tables import TabularDynamics
from platoon_env.models.features import label_features
from platoon_env.models.model import Model
from platoon_env.models.space import State
from platoon_env.utils import checks
from platoon_env.utils.text import count
from platoon_env.utils.types import Array, Bools, Ints


class TabularModel(Model):
    """A model whose rules look up their answers in tables. An afterstate is its number there."""

    def __init__(self, tables: TabularDynamics) -> None:
        self._tables = tables

    @property
    def axes(self) -> Mapping[str, int]:
        return dict(zip(self._tables.space.axes, self._tables.space.shape, strict=True))

    @property
    def actions(self) -> Sequence[Any]:
        return range(self._tables.n_actions)

    @property
    def start(self) -> int:
        return self._tables.start

    def decide(self, state: State, action: int) -> tuple[float, int] | None:
        tables, pair = self._tables, (self._tables.space.row(state), action)
        if tables.carried_out[pair] != action:
            return None
        cost = tables.cost if tables.drawn is None else tables.drawn.of_decision
        return float(cost[pair]), int(tables.after[pair])

    def arrivals(self, afterstate: int) -> Iterable[tuple[Any, ...]]:
        arrivals, drawn = self._tables.arrivals, self._tables.drawn
        span = slice(*arrivals.indptr[afterstate : afterstate + 2])
        states = self._tables.space.states(arrivals.indices[span])
        columns = [arrivals.data[span].tolist(), map(tuple, states.tolist())]
        if drawn is not None:
            columns.append(drawn.of_outcome[span].tolist())
        return list(zip(*columns, strict=True))

    def is_terminal(self, state: State) -> bool:
        return bool(self._tables.terminal[self._tables.space.row(state)])


class MDP(TabularModel):
    """A model from arrays, which it copies. A state is one number, and is shown as a plain int.

    Args:
        transitions: The distribution of the next state. Either dense, as `[state, action, next]`,
            or a dense or SciPy sparse matrix with the row `state * n_actions + action`. For the
            layout `[action, state, next]`, use `from_toolbox`.
        costs: `[state, action]`, of either sign.
        masks: `[state, action]`, true where the action is allowed. A masked action is carried out
            as the first that is allowed, whatever its own row and cost hold.
        initial: The distribution of the first state. Without it the model starts in state 0.
        terminal: `[state]`, true where an episode ends. No decision is made there, so its costs
            must be 0: a reward for getting there belongs to the step that enters it.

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
        self._hold(tables_from_arrays(transitions, costs, masks, initial, terminal))
        _require_free(as_numbers("costs", costs), self._tables.terminal)

    def _hold(self, tables: TabularDynamics, source: str = "") -> "MDP":
        self._tables, self._source = tables, source
        return self

    @classmethod
    def from_env(cls, env: Any) -> "MDP":
        """The model of a toy-text env, from its `P` and `initial_state_distrib`.

        A cost is minus the reward. The env's wrappers and time limit are no part of the model.

        Args:
            env: FrozenLake, CliffWalking, Taxi, or any env with those two attributes.

        Example:
            >>> lake = pe.MDP.from_env(gym.make("FrozenLake-v1"))
            >>> round(pe.solve(lake, discount=0.99).cost, 4)
            -0.542
        """
        core = getattr(env, "unwrapped", env)
        return cls.__new__(cls)._hold(toy_text.tables_of(core), toy_text.name_of(core))

    @classmethod
    def from_toolbox(cls, P: Any, R: Any) -> "MDP":
        """A model in the layout of pymdptoolbox. It starts in state 0.

        Args:
            P: For each action a dense or sparse matrix `[state, next]`.
            R: Rewards, as `[state]`, `[state, action]`, or `[action, state, next]`.

        Example:
            >>> stay, switch = [[1, 0], [0, 1]], [[0, 1], [1, 0]]
            >>> pe.solve(pe.MDP.from_toolbox([stay, switch], [0, 1])).policy.tolist()
            [1, 0]
        """
        transitions = _by_pair("P", P)
        n_states = transitions.shape[1]
        shape = n_states, transitions.shape[0] // n_states
        first = R[0] if isinstance(R, list | tuple | np.ndarray) and len(R) else None
        if first is not None and (sparse.issparse(first) or np.ndim(first) == 2):
            rewards = _by_pair("R", R)
            if rewards.shape == transitions.shape:
                entries = transitions.tocoo()
                drawn = -np.asarray(rewards[entries.row, entries.col], float).ravel()
                tables = tables_from_arrays(transitions, np.zeros(shape), outcome_costs=drawn)
                return cls.__new__(cls)._hold(tables)
        else:
            rewards = as_numbers("R", R.toarray() if sparse.issparse(R) else R)
            if rewards.shape in (shape, shape[:1]):
                return cls(transitions, 0.0 - np.broadcast_to(rewards.reshape(n_states, -1), shape))
        raise ValueError(
            f"with {count(shape[0], 'state')} and {count(shape[1], 'action')}, R needs the shape "
            f"{shape[:1]}, {shape} or {(shape[1], n_states, n_states)}"
        )

    def features(self, states: Ints) -> Array:
        """One-hot for up to 1,024 states, and binary digits for more."""
        return label_features(self._tables.n_states, states)

    def __deepcopy__(self, memo: Any) -> "MDP":
        return self  # it never changes, and Gymnasium copies an env's arguments often

    def __repr__(self) -> str:
        sizes = count(self._tables.n_states, "state"), count(self._tables.n_actions, "action")
        source = f"{self._source}: " if self._source else ""
        return f"{type(self).__name__}({source}{', '.join(sizes)})"


def _require_free(costs: Array, terminal: Bools) -> None:
    """Refuse a cost in a terminal state, which would never be paid. NaN and infinity are blanks."""
    ends = np.flatnonzero(terminal)
    for i, action in np.argwhere((costs[ends] != 0) & np.isfinite(costs[ends])):
        raise ValueError(
            f"state {ends[i]} is terminal, so its cost of {costs[ends[i], action]:g} would never "
            "be paid. To pay it on the step that enters, with NumPy arrays do costs += (transitions"
            " @ (terminal * costs[:, 0])).reshape(costs.shape), times any discount. Then, or to "
            "leave it out, set costs[np.flatnonzero(terminal)] = 0"
        )


def _by_pair(name: str, by_action: Any) -> Any:
    """From a square matrix for each action, one with the row `state * n_actions + action`."""
    allowed = "a square matrix [state, next] for each action, all of one size"
    if not isinstance(by_action, list | tuple | np.ndarray) or not len(by_action):
        raise TypeError(checks.complaint(name, allowed, by_action))
    matrices = [one if sparse.issparse(one) else as_numbers(name, one) for one in by_action]
    shapes = [one.shape for one in matrices]
    if len(set(shapes)) > 1 or len(shapes[0]) != 2 or shapes[0][0] != shapes[0][1]:
        raise ValueError(checks.complaint(name, allowed, shapes))
    stacked = sparse.vstack([sparse.csr_array(one) for one in matrices], format="csr")
    stacked.sum_duplicates()
    stacked.eliminate_zeros()
    return stacked[np.arange(stacked.shape[0]).reshape(len(matrices), -1).T.ravel()]
