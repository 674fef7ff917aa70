"""Reading an env that lists its transitions in `P`, as Gymnasium's toy-text envs do."""

import copy
import math
from typing import Any

import gymnasium as gym
import numpy as np

from platoon_env.mdp.space import check_size
from platoon_env.utils import checks
from platoon_env.utils.types import Array, Bools

TRIAL_STEPS = 500
_OUTCOME = np.dtype(
    [("pair", int), ("probability", float), ("next", int), ("reward", float), ("ends", bool)]
)


def is_toy_text(env: Any) -> bool:
    core = getattr(env, "unwrapped", None)
    return isinstance(core, gym.Env) and not hasattr(core, "_setup") and hasattr(core, "P")


def name_of(env: Any) -> str:
    core = env.unwrapped
    return str(core.spec.id if core.spec else type(core).__name__)


def arrays_of(env: Any) -> dict[str, Any]:
    """The arguments of `MDP` for a toy-text env.

    `P` marks the *transitions* that end an episode, and a model marks states. So the states that
    such transitions lead to are terminal. If an episode can also go on from one of those, the
    model gets one more state, which every ending leads to.
    """
    from scipy import sparse

    n_states, n_actions = _sizes(env)
    core = env.unwrapped
    initial = np.asarray(core.initial_state_distrib, float)
    if initial.shape != (n_states,):
        allowed = f"a probability for each of the {n_states:,} states"
        raise ValueError(checks.complaint("initial_state_distrib", allowed, initial))
    outcomes = _outcomes(core, n_states, n_actions)
    _check_against_step(core, n_actions)

    going_on = _reached_without_ending(outcomes, initial, n_actions)
    endings = outcomes["ends"] & going_on[outcomes["pair"] // n_actions]
    terminal = np.zeros(n_states, bool)
    terminal[outcomes["next"][outcomes["ends"]]] = True
    if (terminal & going_on).any():
        terminal[:] = False
        terminal[outcomes["next"][endings]] = True
    if (terminal & going_on).any():
        outcomes["next"][outcomes["ends"]] = n_states
        terminal = np.arange(n_states + 1) == n_states
        initial = np.append(initial, 0.0)
        n_states += 1

    pairs = n_states * n_actions
    entries = outcomes["probability"], (outcomes["pair"], outcomes["next"])
    rewards = np.bincount(outcomes["pair"], outcomes["probability"] * outcomes["reward"], pairs)
    return {
        "transitions": sparse.csr_matrix(entries, shape=(pairs, n_states)),
        "costs": 0.0 - rewards.reshape(n_states, n_actions),
        "initial": initial,
        "terminal": terminal,
    }


def _sizes(env: Any) -> tuple[int, int]:
    core = getattr(env, "unwrapped", None)
    if not (hasattr(core, "P") and hasattr(core, "initial_state_distrib")):
        allowed = "an env with the attributes P and initial_state_distrib, as FrozenLake has"
        raise TypeError(checks.complaint("env", allowed, env))
    spaces = env.unwrapped.observation_space, env.unwrapped.action_space
    if not all(isinstance(space, gym.spaces.Discrete) and space.start == 0 for space in spaces):
        raise TypeError(checks.complaint("the env's spaces", "Discrete, from 0", spaces))
    if getattr(core, "fickle_passenger", False):
        raise ValueError("Taxi's fickle passenger is not in its P: use fickle_passenger=False")
    n_states, n_actions = (int(space.n) for space in spaces)
    check_size((n_states,), n_actions, "use a smaller env")
    return n_states, n_actions


def _outcomes(core: Any, n_states: int, n_actions: int) -> Array:
    """The entries of `P` that can happen, as records."""
    listed = []
    for pair, (state, action) in enumerate(np.ndindex(n_states, n_actions)):
        try:
            for probability, following, reward, ends in core.P[state][action]:
                following = checks.integer("the next state", following, 0, n_states - 1)
                if probability != 0:
                    listed.append((pair, float(probability), following, float(reward), bool(ends)))
        except (LookupError, TypeError, ValueError) as error:
            raise ValueError(
                f"the env's P has a mistake for state {state} and action {action}, where it must "
                f"list (probability, next state, reward, terminated): {error!r}"
            ) from error
    return np.array(listed, _OUTCOME)


def _reached_without_ending(outcomes: Array, initial: Array, n_actions: int) -> Bools:
    from scipy import sparse
    from scipy.sparse import csgraph

    moves = outcomes[~outcomes["ends"]]
    edges = np.ones(len(moves)), (moves["pair"] // n_actions, moves["next"])
    graph = sparse.csr_matrix(edges, shape=(len(initial), len(initial)))
    steps = csgraph.dijkstra(graph, indices=np.flatnonzero(initial), min_only=True)
    reached: Bools = np.isfinite(steps)
    return reached


def _check_against_step(core: Any, n_actions: int) -> None:
    """Step a copy of the env for a while, since a subclass may do what its `P` does not say."""
    trial = copy.copy(core)  # stepping rebinds the env's attributes, and does not change them
    trial.render_mode = None
    state, _ = trial.reset(seed=0)
    for action in np.random.default_rng(0).integers(n_actions, size=TRIAL_STEPS).tolist():
        following, reward, terminated, truncated, _ = trial.step(action)
        if not any(
            (following, terminated) == (listed, ends) and math.isclose(reward, listed_reward)
            for _, listed, listed_reward, ends in core.P[state][action]
        ):
            raise ValueError(
                f"the env's step does not follow its P: in state {state}, action {action} gave "
                f"state {following} and reward {reward}, which P does not list"
            )
        state = trial.reset()[0] if terminated or truncated else following
