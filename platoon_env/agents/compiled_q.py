"""Q-learning and the env's step in one compiled loop.

The env's half of the loop reads the model. The learner's half is the functions of `q_table.py` and
`replay.py`, which get a state, a mask and a reward, as they would from `env.step`. States go by
their rows.
"""

from collections.abc import Callable

import numpy as np

from platoon_env.agents.q_table import Learner, best_action, explore, floor_at, next_value, update
from platoon_env.agents.replay import NONE, Memory, keep, replay
from platoon_env.core.steps import Steps, step
from platoon_env.envs.config import EnvConfig
from platoon_env.utils.compiling import always_compiled
from platoon_env.utils.types import Bools, Ints

_CHUNK = 2_000_000  # updates between chances to stop
_STARTS = 20_000  # first states that are drawn at a time


def learn_on(
    config: EnvConfig,
    episode_steps: int,
    learner: Learner,
    memory: Memory,
    seed: int,
    marks: list[int],
    report: Callable[[Ints, int], None],
    progress: Callable[[int], None],
) -> None:
    """Learn as on an env of this config and time limit, and report after each number of steps."""
    dynamics, stepper = config.problem.dynamics, config.stepper
    steps, masks = dynamics.steps(), dynamics.allowed(np.arange(dynamics.n_states))
    arrivals, starting, coin = np.random.default_rng(seed).spawn(3)
    starts: Ints = np.zeros(0, np.int64)
    state = steps_left = done = 0
    for mark in marks:
        while done < mark:
            if not len(starts):
                draws = starting.random((_STARTS, config.n_reset_draws))
                batch = stepper.begin(config.initial(), draws)
                starts = dynamics.space.rows(stepper.states_in(batch))
            env = steps, masks, starts, episode_steps, arrivals
            count = min(_CHUNK // (1 + memory.updates), mark - done)
            state, steps_left, made, used = _learn(
                *env, learner, memory, coin, state, steps_left, count, done, marks[-1]
            )
            starts, done = starts[used:], done + made
            progress(done)
        report(learner.greedy_policy(), done)


@always_compiled
def _learn(
    steps: Steps,
    masks: Bools,
    starts: Ints,
    episode_steps: int,
    arrivals: np.random.Generator,
    learner: Learner,
    memory: Memory,
    coin: np.random.Generator,
    state: int,
    steps_left: int,
    count: int,
    done: int,
    budget: int,
) -> tuple[int, int, int, int]:
    """Make `count` more steps, or fewer if the starts run out.

    Returns the state and the steps left in its episode, the steps made, and the starts used.
    """
    used = 0
    for made in range(count):
        if steps_left == 0:
            if used == len(starts):
                return state, steps_left, made, used
            state, steps_left, used = starts[used], episode_steps, used + 1

        draw = coin.random()
        if draw < learner.epsilon:
            action = explore(masks[state], draw / learner.epsilon)
        else:
            action = best_action(learner.q, state, masks[state])[0]
        following, cost, _ = step(steps, state, action, arrivals.random())
        terminated = steps.terminal[following]
        value = 0.0 if terminated else next_value(learner, following, masks[following])
        progress = (done + made + 1) / budget
        update(learner, state, action, -cost, value, floor_at(learner, progress))
        if memory.updates:
            keep(memory, state, action, -cost, NONE if terminated else following, masks[following])
            replay(learner, memory, progress)
        state, steps_left = following, 0 if terminated else steps_left - 1
    return state, steps_left, count, used
