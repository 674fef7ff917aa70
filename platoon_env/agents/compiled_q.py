"""Q-learning and the env's step in one compiled loop. Importing this loads numba.

The env's half of the loop reads the tables. The learner's half is the functions of
`q_learning.py`, which get a state, a mask and a reward, as they would from `env.step`.
"""

from collections.abc import Callable

import numpy as np

from platoon_env import _random
from platoon_env._compile import Kernel
from platoon_env._random import uniform
from platoon_env._types import Array, Bools, Floats, Ints
from platoon_env.agents.q_learning import (
    best_action,
    choose,
    exploration,
    greedy_policy,
    update,
)
from platoon_env.agents.recipes import QLearningRecipe
from platoon_env.agents.task import checkpoints
from platoon_env.envs.setup import Setup, Starts
from platoon_env.envs.vector import first_state, next_state

CHUNK = 5_000_000  # steps between chances to stop
_TRAFFIC, _EXPLORATION = 0, 1


def learn_on(
    setup: Setup,
    recipe: QLearningRecipe,
    steps: int,
    seed: int,
    discount: float | None,
    report: Callable[[Ints, int], None],
    progress: Callable[[int], None],
) -> tuple[Floats, Ints]:
    """The result of `q_learning.learn_on`, bit for bit, on an env of this setup."""
    tables = setup.tables
    q, visits = np.zeros(tables.cost.shape), np.zeros(tables.cost.shape, np.int64)
    rng = _random.streams([np.random.PCG64(seed), exploration(seed)])
    done, state, left = 0, 0, 0
    for mark in checkpoints(steps):
        while done < mark:
            count = min(CHUNK, mark - done)
            state, left = _learn.compiled(
                tables.cost, tables.after, tables.successor, tables.edges, tables.guide,
                tables.mask, tables.terminal, setup.starts(), recipe.episode_steps, rng, state,
                left, count, q, visits, recipe.epsilon, recipe.step_size_scale, discount or 1.0,
                discount is None,
            )  # fmt: skip
            done += count
            progress(done)
        report(greedy_policy(q, visits), done)
    return q, visits


@Kernel
def _learn(
    cost: Floats, after: Ints, successor: Ints, edges: Floats, guide: Array, mask: Array,
    terminal: Bools, starts: Starts, episode_steps: int, rng: Array, state: int, left: int,
    count: int, q: Floats, visits: Ints, epsilon: float, scale: float, discount: float,
    relative: bool,
) -> tuple[int, int]:  # fmt: skip
    for _ in range(count):
        if left == 0:
            state = first_state(successor, edges, guide, starts, rng, _TRAFFIC)
            left = episode_steps
        action = choose(q, state, mask, state, uniform(rng, _EXPLORATION), epsilon)

        reward = 0.0 - cost[state, action]
        following = next_state(successor, edges, guide, after[state, action], rng, _TRAFFIC)
        terminated = terminal[following]

        ahead = 0.0 if terminated else q[following, best_action(q, following, mask, following)]
        update(q, visits, state, action, reward, ahead, discount, relative, scale)
        state, left = following, 0 if terminated else left - 1
    return state, left
