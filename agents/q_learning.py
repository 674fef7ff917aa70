"""Average-reward Q-learning on PlatoonStation-v0: the textbook loop, to read, run and copy.

    python agents/q_learning.py --scenario paper-1
    python agents/q_learning.py --scenario corridor-3

`platoon train q-learning` is the same algorithm, compiled.
"""

import argparse
import random
from collections import defaultdict
from typing import Any

import gymnasium as gym
from rich.progress import track

import platoon_env as pe
from platoon_env import flags

EPSILON = 0.3  # the share of steps that explore
EPISODE_STEPS = 20  # short episodes that start anywhere keep every queue length in practice
STEP_SIZE_SCALE = 30  # a pair's n-th update has the step size 30 / (29 + n)
STEP_SIZE_FLOOR = 0.1  # or this, fading to 0, so that values can travel along a slow queue


def train(env: Any, steps: int, seed: int, discount: float | None) -> list[int]:
    """Learn from observations, masks and rewards alone, and return the greedy policy."""
    actions = range(env.action_space.n)
    # A state gets its row when it is first seen: of a corridor's million, most never are.
    q: dict[int, list[float]] = defaultdict(lambda: [0.0 for _ in actions])
    visits: dict[int, list[int]] = defaultdict(lambda: [0 for _ in actions])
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
        ahead = 0.0 if terminated else max([q[following][choice] for choice in choices])
        # With no discount, taking off one fixed entry keeps the values bounded. That entry
        # settles at the average reward.
        target = reward + (ahead - q[0][0] if discount is None else discount * ahead)
        visits[state][action] += 1
        step_size = STEP_SIZE_SCALE / (STEP_SIZE_SCALE - 1 + visits[state][action])
        step_size = max(step_size, STEP_SIZE_FLOOR * (1 - step / steps) ** 4)
        q[state][action] += step_size * (target - q[state][action])

        state = following
        if terminated or truncated:
            state, info = env.reset()
            choices = allowed(info)

    policy = [0] * env.observation_space.n
    for state, counts in visits.items():
        policy[state] = max((a for a in actions if counts[a]), key=q[state].__getitem__)
    return policy


def main() -> None:
    parser = argparse.ArgumentParser(description="Train tabular Q-learning, and grade it exactly.")
    parser.add_argument("--steps", type=float, default=15_000_000)
    parser.add_argument("--seed", type=int, default=0)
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
