"""Stable-Baselines3's PPO on PlatoonStation-v0, for the average cost: to read, run and copy.

    python agents/ppo.py --scenario paper-1
    python agents/ppo.py --scenario corridor-4

Stock PPO ends a few percent off here, since nearby thresholds differ by far less than the noise
in the rewards. The comments say what closes that gap. `platoon train ppo` adds some speed-ups.
"""

import argparse
from typing import Any

import gymnasium as gym
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.vec_env import VecEnvWrapper

import platoon_env as pe
from platoon_env import flags, sb3


class CentredRewards(VecEnvWrapper):
    """Standardises the rewards, and takes off `offset`. A shift changes no policy's rank."""

    mean = variance = offset = 0.0
    batches = 0

    def reset(self) -> Any:
        return self.venv.reset()

    def step_wait(self) -> Any:
        observations, rewards, dones, infos = self.venv.step_wait()
        self.batches += 1
        self.mean += (rewards.mean() - self.mean) / self.batches
        self.variance += (((rewards - self.mean) ** 2).mean() - self.variance) / self.batches
        scaled = 0.2 * (rewards - self.mean) / (1 + self.variance**0.5)
        return observations, scaled - self.offset, dones, infos


class BetweenRollouts(BaseCallback):
    def __init__(self, env: CentredRewards, steps: int, group: int) -> None:
        super().__init__()
        self.env, self.steps, self.group = env, steps, group
        self.references = torch.as_tensor(env.reset())

    def _on_rollout_start(self) -> None:
        model: Any = self.model
        # Much entropy at first, so that the policy does not settle before the critic is right.
        model.ent_coef = 0.02 + 0.3 * (1 - self.num_timesteps / self.steps) ** 8
        # With no discount, values stay bounded if a share of them comes off the rewards.
        with torch.no_grad():
            self.env.offset = 0.05 * float(model.policy.predict_values(self.references).mean())

    def _on_rollout_end(self) -> None:
        # The envs of a group have had the same luck. Taking off their mean leaves what they did.
        if self.group > 1:
            advantages = self.locals["rollout_buffer"].advantages
            grouped = advantages.reshape(len(advantages), -1, self.group)
            grouped -= grouped.mean(axis=2, keepdims=True)

    def _on_step(self) -> bool:
        return True


def main() -> None:
    parser = argparse.ArgumentParser(description="Train SB3's PPO, and grade it exactly.")
    parser.add_argument("--steps", type=float, default=6_000_000)
    parser.add_argument("--seed", type=int, default=0)
    args = flags.parse(parser, needs_env=True)
    torch.set_num_threads(1)  # faster, for a network this small

    # Many envs in one batch, and short episodes that start at many queue lengths. SB3 bootstraps
    # at the time limit. The features tell a network that queue lengths have an order.
    starts = args.starts(longest=16)
    options = {"obs_type": "features", "max_episode_steps": 32, **starts, **args.env_kwargs}
    layers, gae_lambda, group = [32], 0.8, 1
    if isinstance(args.station, pe.Corridor):
        # An output for each station, a larger network, and groups of envs with the same traffic.
        options |= {"action_type": "per-station", "max_episode_steps": 128}
        layers, gae_lambda, group = [64, 64], 0.6, 8
    envs: Any = gym.make_vec(args.env_id, 1024, autoreset_mode="SameStep", **options)
    batched = sb3.PlatoonVecEnv(envs)
    env = CentredRewards(batched)

    model = PPO(
        "MlpPolicy",
        env,
        learning_rate=lambda remaining: 0.01 * max(remaining, 0),  # averages the noise out
        n_steps=16,
        batch_size=2048,
        n_epochs=1,  # fresh samples cost less than a second pass
        gamma=args.discount or 1.0,
        gae_lambda=gae_lambda,
        policy_kwargs={"net_arch": layers, "activation_fn": torch.nn.ReLU},
        seed=args.seed % 2**32,
        device="cpu",
    )
    between = BetweenRollouts(env, args.steps, group)
    if group > 1:  # later resets go on with these streams
        envs.reset(seed=[args.seed * 1024 + member // group for member in range(1024)])
    curve = sb3.GapCallback(batched, every=max(1, args.steps // 8), discount=args.discount)
    print(f"Training for {args.steps:,} steps, which takes about a minute at the default.")
    model.learn(args.steps, [between, curve])

    for steps, gap in zip(curve.steps, curve.gaps, strict=True):
        print(f"{steps:>12,} steps: exact gap {gap:.3%}")
    print(pe.evaluate(model, batched, discount=args.discount))


if __name__ == "__main__":
    main()
