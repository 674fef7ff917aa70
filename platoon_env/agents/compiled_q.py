"""Q-learning and the env's step in one compiled loop. Importing this loads numba.

The env's half of the loop reads the tables. The learner's half is the functions of
`q_learning.py`, which get a state, a mask and a reward, as they would from `env.step`.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from platoon_env.agents.q_learning import Learner, best_action, choose, exploration, update
from platoon_env.agents.task import checkpoints
from platoon_env.envs.setup import Setup
from platoon_env.mdp.factored.starting import begin as begin_row
from platoon_env.mdp.factored.stepping import (
    StageRules,
    StageStarts,
    arrive,
    decide,
    has_ended,
    index_of_row,
    limits_of,
)
from platoon_env.mdp.sampling import Starts
from platoon_env.mdp.stepping import Rules, begin, next_state
from platoon_env.utils import pcg
from platoon_env.utils.kernels import LeanKernel, unsigned
from platoon_env.utils.pcg import uniform
from platoon_env.utils.types import Array, Ints

CHUNK = 5_000_000  # steps between chances to stop
_ARRIVALS, _EXPLORATION = 0, 1  # the two random streams


class _Env(NamedTuple):
    rules: Rules
    masks: Array  # [state, action]
    starts: Starts
    episode_steps: int


class _StageEnv(NamedTuple):
    rules: StageRules
    masks: Array  # [limits, action]
    starts: StageStarts
    episode_steps: int
    row: Ints  # [1, axis]: the state


def learn_on(
    setup: Setup,
    episode_steps: int,
    learner: Learner,
    steps: int,
    seed: int,
    report: Callable[[Ints, int], None],
    progress: Callable[[int], None],
    marks: list[int] | None = None,
) -> None:
    """Do what `q_learning.learn_on` does, bit for bit, on an env of this setup and time limit.

    It reports after each number of steps in `marks`, by default the usual `checkpoints`.
    """
    env, loop = _env_and_loop(setup, episode_steps)
    rng = pcg.streams([np.random.PCG64(seed), exploration(seed)])
    state = steps_left = done = 0
    for mark in marks or checkpoints(steps):
        while done < mark:
            count = min(CHUNK, mark - done)
            state, steps_left = loop(env, learner, rng, state, steps_left, count)
            done += count
            progress(done)
        report(learner.greedy_policy(), done)


def _env_and_loop(setup: Setup, episode_steps: int) -> tuple[Any, Callable[..., tuple[int, int]]]:
    if not setup.is_factored:
        env = _Env(Rules.of(setup.tables), setup.tables.mask, setup.starts(), episode_steps)
        return env, _learn.compiled
    rules = StageRules.of(setup.dynamics)
    masks = setup.actions.masks(np.arange(4**rules.stages.n))
    row = np.zeros((1, len(rules.strides)), np.int64)
    return _StageEnv(rules, masks, setup.starts(), episode_steps, row), _learn_on_stages.compiled


@LeanKernel
def _learn(
    env: _Env, learner: Learner, rng: Array, state: int, steps_left: int, count: int
) -> tuple[int, int]:
    """Make `count` steps. Returns the state, and the steps left in its episode, to go on from."""
    state = unsigned(state)
    for _ in range(count):
        if steps_left == 0:
            state = unsigned(begin(env.starts, rng, _ARRIVALS))
            steps_left = env.episode_steps

        # The learner acts.
        action = unsigned(choose(learner, state, env.masks[state], uniform(rng, _EXPLORATION)))

        # The env steps.
        reward = 0.0 - env.rules.cost[state, action]
        following = unsigned(next_state(env.rules, state, action, rng, _ARRIVALS))
        terminated = env.rules.terminal[following]

        # The learner learns.
        ahead = 0.0 if terminated else best_action(learner, following, env.masks[following])[1]
        update(learner, state, action, reward, ahead)
        state = following
        steps_left = 0 if terminated else steps_left - 1
    return np.int64(state), steps_left  # type: ignore[return-value]


@LeanKernel
def _learn_on_stages(
    env: _StageEnv, learner: Learner, rng: Array, state: int, steps_left: int, count: int
) -> tuple[int, int]:
    """`_learn`, for a row of stages."""
    rules, row = env.rules, env.row
    for _ in range(count):
        if steps_left == 0:
            begin_row(rules, env.starts, rng, row, _ARRIVALS)
            state = index_of_row(rules, row, 0)
            steps_left = env.episode_steps

        # The learner acts.
        mask = env.masks[limits_of(rules, row, 0)]
        action = choose(learner, state, mask, uniform(rng, _EXPLORATION))

        # The env steps.
        reward = 0.0 - decide(rules, action, row, 0)[0]
        arrive(rules, uniform(rng, _ARRIVALS), row, 0)
        following = index_of_row(rules, row, 0)
        terminated = has_ended(rules, row, 0)

        # The learner learns.
        mask = env.masks[limits_of(rules, row, 0)]
        ahead = 0.0 if terminated else best_action(learner, following, mask)[1]
        update(learner, state, action, reward, ahead)
        state = following
        steps_left = 0 if terminated else steps_left - 1
    return state, steps_left
