"""Q-learning and the env's step in one compiled loop. Importing this loads numba.

The env's half of the loop reads the tables. The learner's half is the functions of
`q_learning.py`, which get a state, a mask and a reward, as they would from `env.step`.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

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
from platoon_env.utils import pcg
from platoon_env.utils.kernels import Kernel
from platoon_env.utils.pcg import uniform
from platoon_env.utils.types import Array, Bools, Floats, Ints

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
    rng = pcg.streams([np.random.PCG64(seed), exploration(seed)])
    done, state, left = 0, 0, 0
    for mark in checkpoints(steps):
        while done < mark:
            count = min(CHUNK, mark - done)
            state, left = _learn.compiled(
                tables.cost, tables.after, tables.successor, tables.edges, tables.guide,
                tables.mask, tables.terminal, setup.starts(), recipe.episode_steps, rng, state,
                left, count, q, visits, recipe.epsilon, recipe.step_size_scale, discount or 1.0,
                discount is None, None if tables.n_actions == 2 else tables.n_actions,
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
    relative: bool, more_actions: int | None,
) -> tuple[int, int]:  # fmt: skip
    """`more_actions` is None for two actions, so that numba compiles that case with no loops."""
    n = 2 if more_actions is None else more_actions
    unsigned: Any = np.uint64  # such indices spare numba its check for negative ones
    here = unsigned(state)
    for _ in range(count):
        if left == 0:
            here = unsigned(first_state(successor, edges, guide, starts, rng, _TRAFFIC))
            left = episode_steps
        greedy, _ = best_action(q, here, mask, here, n)
        action = unsigned(choose(greedy, mask, here, n, uniform(rng, _EXPLORATION), epsilon))

        reward = 0.0 - cost[here, action]
        there = unsigned(next_state(successor, edges, guide, after[here, action], rng, _TRAFFIC))
        terminated = terminal[there]

        ahead = 0.0 if terminated else best_action(q, there, mask, there, n)[1]
        update(q, visits, here, action, reward, ahead, discount, relative, scale)
        here, left = there, 0 if terminated else left - 1
    return np.int64(here), left  # type: ignore[return-value]
