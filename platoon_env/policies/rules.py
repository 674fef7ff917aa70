"""All that this package needs of a model's rules. Nothing else in it reads `problem.dynamics`."""

from collections.abc import Callable

import numpy as np

from platoon_env.mdp.factored.stages import actions_of, choices_of
from platoon_env.mdp.problem import Problem
from platoon_env.utils.types import Bools, Ints


def terminal(problem: Problem) -> Bools:
    """`[state]`: whether an episode has ended there."""
    return problem.dynamics.terminal


def masks(problem: Problem, states: Ints) -> Bools:
    """`[i, action]`: whether the action is allowed in `states[i]`."""
    allowed: Bools = problem.dynamics.mask[states] == 1
    return allowed


def station_masks(problem: Problem, states: Ints) -> Bools:
    """The same as sb3-contrib takes them for `MultiBinary`: for each bit, whether 0 and 1 are."""
    allowed = masks(problem, states)
    bits = choices_of(np.arange(allowed.shape[1]), allowed.shape[1].bit_length() - 1)
    either = np.stack([1 - bits, bits], axis=-1).reshape(len(bits), -1)
    return np.asarray(allowed.astype(np.float32) @ either.astype(np.float32) > 0)


def carried_out(problem: Problem, states: Ints, actions: Ints) -> Ints:
    """The action that takes effect when `actions[i]` is asked for in `states[i]`."""
    return np.asarray(problem.dynamics.effective[states, actions])


def draw_first_state(problem: Problem, rng: np.random.Generator) -> int:
    return problem.dynamics.arrive(problem.dynamics.start, rng.random())


def draw_next_state(problem: Problem, state: int, action: int, rng: np.random.Generator) -> int:
    afterstate = problem.dynamics.after[state, action]
    return problem.dynamics.arrive(afterstate, rng.random())


# What follows is built on those six.


def live_states(problem: Problem) -> Ints:
    """The states in which there is a decision to make."""
    return np.flatnonzero(~terminal(problem))


def wide_sample(items: Ints, size: int, rng: np.random.Generator) -> Ints:
    """All the items if there are at most `size`. Else the first, the last, and some from between.

    The ends get a share of their own, since that is where a queue is short or full.
    """
    if len(items) <= size:
        return items
    end = size // 8
    between = end + rng.choice(len(items) - 2 * end, size - 2 * end, replace=False)
    return np.concatenate([items[:end], items[np.sort(between)], items[len(items) - end :]])


def walk(
    problem: Problem, choose: Callable[[int], int], steps: int, rng: np.random.Generator
) -> tuple[Ints, Ints]:
    """The states and actions of `choose(state)` on the model, episode after episode."""
    ends = terminal(problem)
    states, actions = [], []
    state = draw_first_state(problem, rng)
    for _ in range(steps):
        if ends[state]:
            state = draw_first_state(problem, rng)
        if not ends[state]:
            states.append(state)
            actions.append(choose(state))
            state = draw_next_state(problem, state, actions[-1], rng)
    return np.array(states, np.int64), np.array(actions, np.int64)


def chooser(choices: np.ndarray, rng: np.random.Generator) -> Callable[[int], int]:
    """A function that acts by a policy table's `choices`."""
    if choices.ndim == 1:
        return lambda state: int(choices[state])
    if choices.ndim == 3:
        return lambda state: int(actions_of(rng.random(choices.shape[1]) < choices[state, :, 1]))

    def draw(state: int) -> int:
        cumulative = choices[state].cumsum()
        return int(cumulative.searchsorted(rng.random() * cumulative[-1], side="right"))

    return draw
