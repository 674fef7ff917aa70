"""The loop of a simulation: a policy is followed for so many slots, with one draw in each."""

from typing import Any, NamedTuple

import numpy as np

from platoon_env.core.problem import Problem
from platoon_env.core.steps import Steps, accumulate, pick, step
from platoon_env.envs.vector.pcg64 import advanced, uniform
from platoon_env.utils.compiling import always_compiled, helper, unsigned
from platoon_env.utils.types import Array, Bools, Floats, Ints

_BINS = 256  # equal parts of [0, 1), into one of which a draw falls
_MOST_STATES = 1024  # that are remembered. More would not fit in a processor's cache


class Walk(NamedTuple):
    """A policy on a model, for the compiled loop. `actions` or `probabilities` is empty."""

    steps: Steps
    first_states: Ints
    first_cumulative: Floats
    is_over: Bools  # [state]: whether the next episode begins in its place
    actions: Ints  # [row]
    probabilities: Floats  # [row, station, choice], or [row, 1, action]

    @classmethod
    def of(cls, problem: Problem, choices: Array) -> "Walk":
        (first, probabilities), is_over = problem.first_states, problem.dynamics.terminal
        if problem.criterion.horizon is not None:  # an episode that ends earlier waits until then
            is_over = np.arange(len(is_over)) >= len(is_over) - problem.space.stage_size
        elif is_over[first].all():
            raise ValueError("every episode of this model ends before its first decision")
        cumulative = accumulate(np.array([0, len(first)], np.int32), probabilities)
        policy = choices.astype(np.int32), np.zeros((0, 0, 0))
        if choices.ndim > 1:
            policy = np.zeros(0, np.int32), choices.reshape(len(choices), -1, choices.shape[-1])
        return cls(problem.dynamics.steps(), first, cumulative, is_over, *policy)


class Memory(NamedTuple):
    """What a step of a deterministic policy did, for the first states of a model.

    In most bins every draw has the same outcome. Looking that up is quicker than taking the step.
    """

    following: Ints  # [state, bin]: the next state, or -1 if that is not known
    cost: Floats  # [state, bin]

    @classmethod
    def for_states(cls, n_states: int) -> "Memory":
        shape = min(n_states, _MOST_STATES), _BINS
        return cls(np.full(shape, -1, np.int32), np.empty(shape))


@always_compiled
def follow(
    walk: Walk,
    memory: Memory,
    state: int,
    n_slots: int,
    arrivals: Array,
    coin: np.random.Generator,
    counts: Floats,
    trail: Ints,
    paid: Floats,
) -> tuple[int, float]:
    """Go on from a state, or from the start if that is -1. Returns the last state and the cost.

    Args:
        memory: It must have no rows if the policy is random, or if the slots are recorded.
        arrivals: The words of a PCG64, since a call to NumPy's would take longer than the rest.
        counts: Laid out as the costs of `steps`. It gains 1 for each decision.
        trail: Unless it is empty, it gets each slot's state, action and next state.
        paid: The same, for the cost.
    """
    high, low, high_increment, low_increment = arrivals[0], arrivals[1], arrivals[2], arrivals[3]
    steps, spent = walk.steps, 0.0
    recalled = np.zeros(len(memory.following), np.int64)  # [state]: how often
    for slot in range(n_slots):
        high, low = advanced(high, low, high_increment, low_increment)
        draw = uniform(high, low)
        if 0 <= state < len(recalled):
            place = unsigned(state), unsigned(int(draw * _BINS))
            if memory.following[place] >= 0:
                recalled[place[0]] += 1
                state, spent = int(memory.following[place]), spent + memory.cost[place]
                continue

        while state < 0 or walk.is_over[state]:
            state = walk.first_states[pick(walk.first_cumulative, 0, len(walk.first_states), draw)]
            high, low = advanced(high, low, high_increment, low_increment)
            draw = uniform(high, low)
        action = _action(walk, state, coin)
        following, cost, outcome = step(steps, state, action, draw)
        _count(steps, state, action, 1, counts)
        if len(paid):
            trail[slot, 0], trail[slot, 1], trail[slot, 2] = state, action, following
            paid[slot] = cost
        if state < len(recalled) and _fills_bin(steps.cumulative, np.int64(outcome), draw):
            memory.following[state, int(draw * _BINS)] = following
            memory.cost[state, int(draw * _BINS)] = cost
        state, spent = following, spent + cost

    for known in range(len(recalled)):
        _count(steps, known, walk.actions[known], recalled[known], counts)
    arrivals[0], arrivals[1] = high, low
    return state, spent


@helper
def _action(walk: Walk, state: int, coin: np.random.Generator) -> int:
    rows = max(len(walk.actions), len(walk.probabilities))
    row = state if state < rows else state % rows  # it may act alike in each slot of a horizon
    if len(walk.actions):
        return int(walk.actions[row])
    action = 0
    for station in range(walk.probabilities.shape[1]):
        left, choice = coin.random(), 0
        for candidate in range(walk.probabilities.shape[2]):
            if left >= 0 and walk.probabilities[row, station, candidate] > 0:
                choice = candidate  # the last that is possible, if rounding leaves the sum short
            left -= walk.probabilities[row, station, candidate]
        action += choice << station
    return action


@helper
def _count(steps: Steps, state: int, action: int, times: int, counts: Floats) -> None:
    for part in range(len(counts)):
        counts[part, steps.row[state, part], (action >> part) & steps.action_bits] += times


@helper
def _fills_bin(cumulative: Floats, outcome: Any, draw: float) -> bool:
    """Whether every draw in this one's bin has its outcome."""
    low, high = cumulative[outcome - 1], cumulative[outcome]
    low = 0.0 if low == 1 else low  # that was the end of another distribution
    which = int(draw * _BINS)
    return bool(low <= which / _BINS and (which + 1) / _BINS <= high)
