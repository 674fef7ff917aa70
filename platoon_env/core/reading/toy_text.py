"""Reading an env that lists its transitions in `P`, as Gymnasium's toy-text envs do."""

from typing import Any

import gymnasium as gym
import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from platoon_env.core.reading.from_arrays import SINGLE_PRECISION_TOLERANCE, tables_from_arrays
from platoon_env.core.reading.reader import SUM_TOLERANCE
from platoon_env.core.rows import Rows
from platoon_env.core.tables import TabularDynamics
from platoon_env.core.trust import NotExactError, own_stepping, package_of
from platoon_env.models.space import check_pairs
from platoon_env.utils import checks
from platoon_env.utils.types import Array, Bools

_OUTCOME = np.dtype(
    [("pair", int), ("next", int), ("reward", float), ("probability", float), ("ends", bool)]
)


def name_of(core: Any) -> str:
    return str(core.spec.id if getattr(core, "spec", None) else type(core).__name__)


def gymnasium_parent(core: Any) -> type | None:
    """The toy-text class of Gymnasium that an env is of, if any. Those keep their state in `s`."""
    kinds, home = type(core).__mro__, "gymnasium.envs.toy_text"
    return next((one for one in kinds if one.__module__.startswith(home)), None)


def refuse_old_gym(env: Any) -> None:
    if any(package_of(kind) == "gym" for kind in type(env).__mro__):
        raise TypeError(
            f"{type(env).__name__} is built on the old package gym, and this needs its successor "
            "Gymnasium: make the env after `import gymnasium as gym`"
        )


def may_not_follow_p(name: str) -> NotExactError:
    return NotExactError(
        f"{name} has its own step or reset, so it may not do what its P says. If P has its every "
        f"move, reward and ending, and its start is as stated, call pe.trust({name}). Otherwise "
        "put the change into P, or into a pe.Model"
    )


def tables_of(core: Any) -> TabularDynamics:
    """The model of an env with no wrappers.

    `P` marks the *transitions* that end an episode, and a model marks states. So the states that
    such transitions lead to are terminal. If an episode can also go on from one of those, the
    model gets one more state, which every ending leads to.
    """
    n_states, n_actions = _sizes(core)
    initial = np.asarray(core.initial_state_distrib, float)
    if initial.shape != (n_states,):
        allowed = f"a probability for each of the {n_states:,} states"
        raise ValueError(checks.complaint("initial_state_distrib", allowed, initial))
    outcomes = _outcomes(core, n_states, n_actions)

    going_on = _reached_without_ending(outcomes, initial, n_actions)
    terminal = np.zeros(n_states, bool)
    terminal[outcomes["next"][outcomes["ends"]]] = True
    if (terminal & going_on).any():  # only the endings that can happen count
        terminal[:] = False
        can_end = outcomes["ends"] & going_on[outcomes["pair"] // n_actions]
        terminal[outcomes["next"][can_end]] = True
    if (terminal & going_on).any():
        outcomes["next"][outcomes["ends"]] = n_states
        terminal = np.arange(n_states + 1) == n_states
        initial = np.append(initial, 0.0)
        n_states += 1

    outcomes.sort(order=["pair", "next"], kind="stable")
    probabilities = outcomes["probability"].copy()
    counts = np.bincount(outcomes["pair"], minlength=n_states * n_actions)
    sums = np.append(np.bincount(outcomes["pair"], probabilities)[outcomes["pair"]], initial.sum())
    entries = np.append(probabilities, initial.max())
    # A distribution may miss 1 by more if it has probabilities that were rounded to 32 bits.
    is_single = ((entries == entries.astype(np.float32)) & (np.abs(sums - 1) > SUM_TOLERANCE)).any()
    transitions = Rows.from_counts(counts, outcomes["next"], probabilities).to_scipy(n_states)
    costs, drawn = np.zeros(len(counts)), 0.0 - outcomes["reward"]
    is_certain = not np.diff(drawn)[np.diff(outcomes["pair"]) == 0].any()
    if is_certain:  # a state and an action decide the reward
        costs[outcomes["pair"]] = drawn
        transitions.sum_duplicates()
    return tables_from_arrays(
        transitions,
        costs.reshape(n_states, n_actions),
        initial=initial,
        terminal=terminal,
        outcome_costs=None if is_certain else drawn,
        tolerance=SINGLE_PRECISION_TOLERANCE if is_single else SUM_TOLERANCE,
    )


def _sizes(core: Any) -> tuple[int, int]:
    refuse_old_gym(core)
    if not (hasattr(core, "P") and hasattr(core, "initial_state_distrib")):
        allowed = "an env with the attributes P and initial_state_distrib, as FrozenLake has"
        raise TypeError(checks.complaint("env", allowed, core))
    spaces = core.observation_space, core.action_space
    if not all(isinstance(space, gym.spaces.Discrete) and space.start == 0 for space in spaces):
        raise TypeError(checks.complaint("the env's spaces", "Discrete, from 0", spaces))

    if own_stepping(core, gymnasium_parent(core) or gym.Env) == "changed":
        raise may_not_follow_p(type(core).__name__)
    if getattr(core, "fickle_passenger", False):
        raise ValueError("Taxi's fickle passenger is not in its P: use fickle_passenger=False")
    n_states, n_actions = (int(space.n) for space in spaces)
    check_pairs(n_states * n_actions, "use a smaller env")
    return n_states, n_actions


def _outcomes(core: Any, n_states: int, n_actions: int) -> Array:
    """The entries of `P` that can happen, as records."""
    listed = []
    for pair, (state, action) in enumerate(np.ndindex(n_states, n_actions)):
        try:
            for probability, following, reward, ends in core.P[state][action]:
                following = checks.integer("the next state", following, 0, n_states - 1)
                if probability != 0:
                    listed.append((pair, following, float(reward), float(probability), bool(ends)))
        except (LookupError, TypeError, ValueError) as error:
            raise ValueError(
                f"the env's P has a mistake for state {state} and action {action}, where it must "
                f"list (probability, next state, reward, terminated): {error!r}"
            ) from error
    return np.array(listed, _OUTCOME)


def _reached_without_ending(outcomes: Array, initial: Array, n_actions: int) -> Bools:
    moves = outcomes[~outcomes["ends"]]
    edges = np.ones(len(moves)), (moves["pair"] // n_actions, moves["next"])
    graph = sparse.csr_matrix(edges, shape=(len(initial), len(initial)))
    steps = csgraph.dijkstra(graph, indices=np.flatnonzero(initial), min_only=True)
    reached: Bools = np.isfinite(steps)
    return reached
