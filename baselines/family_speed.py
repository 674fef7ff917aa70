"""A family's fast paths, beside CartPole's native vector env, in CPU time.

    python baselines/family_speed.py     # needs the ppo extra, and a quiet machine

The envs take turns, after one turn that is not counted. A turn is one whole episode with its reset.
"""

import argparse
import time
from collections.abc import Callable
from typing import Any

import gymnasium as gym
import numpy as np
import torch
from stable_baselines3.common.vec_env import DummyVecEnv

import platoon_env as pe
from platoon_env import sb3

N_ENVS = 4096
PEER = "CartPole-v1, native vector env"


def stepping(envs: Any, steps: int) -> Callable[[], float]:
    """A function that takes so many steps of each env, and returns the steps a second of CPU."""
    actions = np.random.default_rng(0).integers(2, size=(50, envs.num_envs))

    def rate() -> float:
        started = time.process_time()
        envs.reset()
        for step in range(steps):
            envs.step(actions[step % len(actions)])
        return float(steps * envs.num_envs / (time.process_time() - started))

    return rate


def seconds_to_grade(n_stations: int, seed: int) -> float:
    """New stations each time, since a station keeps its solution."""
    torch.manual_seed(seed)
    env = gym.make("PlatoonFamily-v0")
    layers = [torch.nn.Linear(38, 64), torch.nn.Tanh(), torch.nn.Linear(64, 64), torch.nn.Tanh()]
    network = torch.nn.Sequential(*layers, torch.nn.Linear(64, 2))
    stations = pe.Family().sample(n_stations, seed)
    started = time.process_time()
    pe.evaluate_family(network, env, stations)
    return time.process_time() - started


def main() -> None:
    parser = argparse.ArgumentParser(description="Measure a family's fast paths.")
    parser.add_argument("--turns", type=int, default=5)
    parser.add_argument("--steps", type=int, default=1000, help="of each env in a turn")
    parser.add_argument("--stations", type=int, default=1000)
    args = parser.parse_args()
    torch.set_num_threads(1)

    cart_poles = DummyVecEnv([lambda: gym.make("CartPole-v1")] * 16)
    rows = {
        PEER: gym.make_vec("CartPole-v1", N_ENVS, vectorization_mode="vector_entry_point"),
        "PlatoonFamily-v0, native vector env": gym.make_vec("PlatoonFamily-v0", N_ENVS),
        "PlatoonFamily-v0, SB3 env": sb3.make_vec_env("PlatoonFamily-v0", N_ENVS),
        "CartPole-v1, SB3's DummyVecEnv of 16": cart_poles,
    }
    measures = [stepping(envs, args.steps) for envs in rows.values()]
    rates = np.array([[measure() for measure in measures] for _ in range(1 + args.turns)])[1:]
    print(f"| {N_ENVS:,} envs | Steps a second | Median ratio to the first row | Range |")
    print("|---|---:|---:|---:|")
    for name, own in zip(rows, rates.T, strict=True):
        low, middle, high = np.quantile(own / rates[:, 0], [0, 0.5, 1])
        print(f"| {name} | {np.median(own):,.0f} | {middle:.3g}x | {low:.3g} to {high:.3g} |")

    seconds = [seconds_to_grade(args.stations, seed) for seed in range(1 + args.turns)]
    print(
        f"\nevaluate_family, two layers of 64 on {args.stations:,} stations: "
        f"{np.median(seconds[1:]):.1f} s ({seconds[0]:.1f} s for the first call)"
    )


if __name__ == "__main__":
    main()
