"""Stable-Baselines3's PPO on PlatoonStation-v0: a first file to read, run and copy.

    python agents/ppo.py --scenario paper-1

With its default settings PPO ends a few percent from optimal here, because nearby thresholds
differ by far less than the noise in the rewards. Each comment below explains one departure from
those defaults. For hard stations and for corridors, `platoon train ppo` does better.
"""

import argparse
from typing import Any

import gymnasium as gym
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.vec_env import VecNormalize

import platoon_env as pe
from platoon_env import flags, sb3


class PrintGaps(BaseCallback):
    """Prints each point of a learning curve as soon as it is there."""

    def __init__(self, curve: sb3.GapCallback) -> None:
        super().__init__()
        self.curve, self.printed = curve, 0

    def _on_step(self) -> bool:
        for i in range(self.printed, len(self.curve.steps)):
            print(
                f"{self.curve.steps[i]:>12,} steps: exact gap {self.curve.gaps[i]:.3%}", flush=True
            )
        self.printed = len(self.curve.steps)
        return True


def main() -> None:
    parser = argparse.ArgumentParser(description="Train SB3's PPO, and grade it exactly.")
    parser.add_argument("--steps", type=float, default=4_000_000, help="to train for (%(default)s)")
    parser.add_argument("--seed", type=int, default=0, help="fixes the whole run (0)")
    args = flags.parse(parser, needs_env=True)
    torch.set_num_threads(1)  # faster, for a network this small
    gamma = args.discount or 0.999  # the usual 0.99 is too short-sighted for the average cost

    envs: Any = gym.make_vec(
        args.env_id,
        num_envs=512,  # many envs average out the noise, and step as one batch
        obs_type="features",  # these tell a network that queue lengths have an order
        max_episode_steps=64,  # short episodes ...
        **args.starts(longest=16),  # ... from many queue lengths keep the rare ones in practice
        autoreset_mode="SameStep",  # as SB3 expects
        **args.env_kwargs,
    )
    env = sb3.PlatoonVecEnv(envs)
    model = PPO(
        "MlpPolicy",
        VecNormalize(env, norm_obs=False, gamma=gamma),  # rewards of a size that the critic can fit
        gamma=gamma,
        gae_lambda=0.8,  # a short look ahead is less noisy
        n_steps=16,
        batch_size=1024,  # large batches are less noisy too
        n_epochs=2,  # fresh samples cost less than more passes over old ones
        learning_rate=lambda remaining: 0.01 * max(remaining, 0),  # falls to 0, so that it settles
        ent_coef=0.05,  # keeps trying both actions until the critic can tell them apart
        policy_kwargs={"net_arch": [32], "activation_fn": torch.nn.ReLU},  # small is enough
        seed=args.seed % 2**32,
        device="cpu",
    )

    # The callback only watches: it records the exact gap, and the learner never sees that.
    test_env = gym.make(args.env_id, obs_type="features", **args.env_kwargs)  # the usual start
    curve = sb3.GapCallback(test_env, every=max(1, args.steps // 8), discount=args.discount)
    print(
        f"Training for {args.steps:,} steps, rounded up to whole rollouts. 4 million take a minute."
    )
    model.learn(args.steps, [curve, PrintGaps(curve)])
    print(pe.evaluate(model, test_env, discount=args.discount))


if __name__ == "__main__":
    main()
