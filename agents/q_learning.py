"""Average-reward Q-learning on PlatoonStation-v0: the textbook loop, to read, run and copy.

    python agents/q_learning.py --scenario paper-1
    python agents/q_learning.py --scenario corridor-3

It is differential Q-learning (Wan, Naik and Sutton, 2021), and its answer comes from a running
average of its table. `platoon train q-learning` is the same algorithm, compiled.
"""

import argparse
import random
from collections import defaultdict
from typing import Any

import gymnasium as gym
from rich.progress import track

import platoon_env as pe
from platoon_env import flags

EPSILON = 0.2  # the share of steps that explore
EPISODE_STEPS = 20  # short episodes that start anywhere keep every queue length in practice
STEP_SIZE_SCALE = 100  # a pair's n-th update has the step size 100 / (99 + n)
STEP_SIZE_FLOOR = 0.02  # or this, fading to 0, so that values can travel along a slow queue
REWARD_STEP_SIZE = 0.1  # how fast the estimated reward per step moves, beside the table's mean
AVERAGING_SCALE = 8  # the averaged table remembers about the last eighth of a state's updates


def train(env: Any, steps: int, seed: int, discount: float | None) -> list[int]:
    """Learn from observations, masks and rewards alone, and return the greedy policy."""
    actions = range(env.action_space.n)
    # A state gets its row when it is first seen: of a corridor's million, most never are.
    q: dict[int, list[float]] = defaultdict(lambda: [0.0 for _ in actions])
    averaged_q: dict[int, list[float]] = defaultdict(lambda: [0.0 for _ in actions])
    visits: dict[int, list[int]] = defaultdict(lambda: [0 for _ in actions])
    reward_per_step, pairs_tried = 0.0, 0
    rng = random.Random(seed)

    def allowed(info: dict[str, Any]) -> list[int]:
        return [action for action, ok in enumerate(info["action_mask"].tolist()) if ok]

    state, info = env.reset(seed=seed)
    choices = allowed(info)
    for step in track(range(steps), "q-learning"):
        if rng.random() < EPSILON:
            action = rng.choice(choices)
        else:
            action = max(choices, key=q[state].__getitem__)
        following, reward, terminated, truncated, info = env.step(action)
        choices = allowed(info)

        # Only a true end has no future. At a time limit the trucks still wait, so bootstrap.
        next_value = 0.0 if terminated else max([q[following][choice] for choice in choices])
        target = reward - reward_per_step + (discount or 1.0) * next_value
        pairs_tried += visits[state][action] == 0
        visits[state][action] += 1
        step_size = STEP_SIZE_SCALE / (STEP_SIZE_SCALE - 1 + visits[state][action])
        step_size = max(step_size, STEP_SIZE_FLOOR * (1 - step / steps) ** 4)
        change = step_size * (target - q[state][action])
        q[state][action] += change
        if discount is None:  # taking off the reward per step is then what keeps values bounded
            reward_per_step += REWARD_STEP_SIZE * change / pairs_tried

        # The table never stops moving, so its best action flips. That of its average settles.
        weight = AVERAGING_SCALE / (AVERAGING_SCALE - 1 + sum(visits[state]))
        for each in actions:
            averaged_q[state][each] += weight * (q[state][each] - averaged_q[state][each])

        state = following
        if terminated or truncated:
            state, info = env.reset()
            choices = allowed(info)

    policy = [0] * env.observation_space.n
    for state, counts in visits.items():
        policy[state] = max((a for a in actions if counts[a]), key=averaged_q[state].__getitem__)
    return policy


def main() -> None:
    parser = argparse.ArgumentParser(description="Train tabular Q-learning, and grade it exactly.")
    parser.add_argument(
        "--steps", type=float, default=10_000_000, help="to train for (%(default)s)"
    )
    parser.add_argument("--seed", type=int, default=0, help="fixes the whole run (0)")
    args = flags.parse(parser, needs_env=True)

    starts = args.starts(longest=args.station.shape[0])
    env = gym.make(
        args.env_id, obs_type="index", max_episode_steps=EPISODE_STEPS, **starts, **args.env_kwargs
    )
    policy = train(env, args.steps, args.seed, args.discount)
    from_its_start = gym.make(args.env_id, **args.env_kwargs)
    print(pe.evaluate(policy, from_its_start, discount=args.discount))


if __name__ == "__main__":
    main()
