"""Each fast path beside a peer, in one run, taking turns. Prints the median ratios.

    python baselines/speed.py            # needs the dev extra, and a quiet machine

A measurement is a function that does some work and returns how much. Each is run once before the
clock starts, so compiling and importing are not counted, except in the start-up row.
"""

import argparse
import statistics
import subprocess
import sys
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import gymnasium as gym
import numpy as np

import platoon_env as pe

Work = Callable[[], float]


def once(function: Callable[[], Any]) -> Work:
    def work() -> float:
        function()
        return 1

    return work


def single_step() -> tuple[Work, Work]:
    def stepping(env_id: str) -> Work:
        env: Any = gym.make(env_id)
        actions = np.random.default_rng(0).integers(env.action_space.n, size=100_000).tolist()
        env.reset(seed=0)

        def work() -> float:
            for action in actions:
                _, _, terminated, truncated, _ = env.step(action)
                if terminated or truncated:
                    env.reset()
            return len(actions)

        return work

    return stepping("PlatoonStation-v0"), stepping("FrozenLake-v1")


def vector_step() -> tuple[Work, Work]:
    def stepping(env_id: str) -> Work:
        envs = gym.make_vec(env_id, 4096, vectorization_mode="vector_entry_point")
        batches = np.random.default_rng(0).integers(2, size=(50, 4096))
        envs.reset(seed=0)
        return lambda: sum(len(envs.step(actions)[1]) for _ in range(20) for actions in batches)

    return stepping("PlatoonStation-v0"), stepping("CartPole-v1")


def simulation(fresh: bool) -> tuple[Work, Work]:
    """NumPy is quicker with a small reused buffer, which needs no new memory, so both are shown."""
    rng, buffer = np.random.default_rng(0), np.empty(1_000_000)
    return (
        once(lambda: pe.simulate(pe.threshold_policy(4), pe.Station(), steps=10**6, runs=30)),
        once(
            lambda: rng.random(60_000_000) if fresh else [rng.random(out=buffer) for _ in range(60)]
        ),
    )


def discounted_solve() -> tuple[Work, Work]:
    from quantecon.markov import DiscreteDP

    transitions, costs, masks, _ = pe.Station(max_queue=100_000).to_arrays()
    peer = DiscreteDP(-costs[masks], transitions[masks.ravel()], 0.99, *np.nonzero(masks))
    return (
        once(lambda: pe.solve(pe.Station(max_queue=100_000), discount=0.99)),
        once(lambda: peer.solve("policy_iteration")),
    )


def q_learning() -> tuple[Work, Work]:
    from mdptoolbox.mdp import QLearning

    transitions, costs, _, _ = pe.Station().to_arrays()
    dense = transitions.toarray().reshape(*costs.shape, -1).swapaxes(0, 1)

    def peer() -> float:
        QLearning(dense, -costs, 0.99, n_iter=20_000).run()
        return 20_000

    return lambda: pe.train("q-learning", pe.Station()).steps, peer


def ppo() -> tuple[Work, Work]:
    import torch
    from stable_baselines3 import PPO

    torch.set_num_threads(1)  # the peer is faster so, too

    def peer() -> float:
        model = PPO("MlpPolicy", gym.make("PlatoonStation-v0"), seed=0, device="cpu")
        return model.learn(10_240).num_timesteps

    return lambda: pe.train("ppo", pe.Station()).steps, peer


def start_up() -> tuple[Work, Work]:
    run = partial(subprocess.run, check=True, capture_output=True)
    return (
        once(lambda: run([sys.executable, "-m", "platoon_env", "solve"])),
        once(lambda: run([sys.executable, "-c", "import gymnasium"])),
    )


ROWS: dict[str, tuple[Callable[[], tuple[Work, Work]], str, str, float]] = {
    "step": (single_step, "`gym.make(...).step`", "FrozenLake-v1", 5),
    "vector": (vector_step, "vector step, 4,096 envs", "CartPole-v1's native vector env", 4),
    "simulate": (partial(simulation, True), "30 x 1,000,000 slots", "`rng.random(60_000_000)`", 4),
    "simulate-2": (partial(simulation, False), "the same", "the same, into a reused buffer", 4),
    "solve": (discounted_solve, "discounted solve, `max_queue=100_000`", "QuantEcon", 10),
    "q-learning": (q_learning, "Q-learning updates", "pymdptoolbox", 700),
    "ppo": (ppo, "PPO steps", "stock SB3 PPO on `gym.make`", 50),
    "start": (start_up, "`platoon solve`, start to end", "`import gymnasium`", 1 / 3),
}
MEMORY = {
    "solve, `max_queue=1_000_000`": "solve(Station(max_queue=10**6))",
    "grade, `max_queue=1_000_000`": "evaluate(threshold_policy(9), Station(max_queue=10**6))",
    "solve, a day of 1,440 slots": "solve(RushHourStation(repeat=360))",
    "solve, a cycle of 14,400 slots": "solve(RushHourStation(repeat=3600))",
    "simulate 2 x 1e6 slots": "simulate(threshold_policy(4), Station(), runs=2)",
    "simulate 2 x 1e9 slots": "simulate(threshold_policy(4), Station(), runs=2, steps=1e9)",
}


def rate(work: Work) -> float:
    started = time.perf_counter()
    return work() / (time.perf_counter() - started)


def peak(statement: str) -> str:
    """Seconds and megabytes of a fresh process. Linux only."""
    code = f"from platoon_env import *; {statement}; print(open('/proc/self/status').read())"
    started = time.perf_counter()
    status = subprocess.check_output([sys.executable, "-c", code], text=True)
    kilobytes = int(status.partition("VmHWM:")[2].split()[0])
    return f"{time.perf_counter() - started:.1f} | {kilobytes * 1024 / 1e6:.0f}"


def main() -> None:
    parser = argparse.ArgumentParser(description="Measure each fast path beside its peer.")
    parser.add_argument("--rows", nargs="+", choices=[*ROWS, "memory"], default=[*ROWS, "memory"])
    parser.add_argument("--turns", type=int, default=5)
    args = parser.parse_args()
    print("| Work | Peer | Ours, a second | Peer, a second | Median ratio | Range | Target |")
    print("|---|---|---:|---:|---:|---:|---:|")
    for make, name, peer_name, target in (ROWS[row] for row in args.rows if row in ROWS):
        both = make()
        turns = [[rate(work) for work in both] for _ in range(1 + args.turns)][1:]
        ratios = [ours / peer for ours, peer in turns]
        rates = [f"{r:,.0f}" if r > 100 else f"{r:.1f}" for r in np.median(turns, axis=0)]
        low, middle, high = (
            f"{r:,.0f}" if r > 100 else f"{r:.3g}"
            for r in (min(ratios), statistics.median(ratios), max(ratios))
        )
        cells = [name, peer_name, *rates, f"**{middle}x**", f"{low} to {high}", f"{target:.3g}x"]
        print(f"| {' | '.join(cells)} |", flush=True)
    if "memory" in args.rows and sys.platform == "linux":
        print("\n| In a fresh process | Seconds | Peak MB |\n|---|---:|---:|")
        for name, statement in MEMORY.items():
            peak(statement)  # fills numba's cache
            print(f"| {name} | {peak(statement)} |", flush=True)


if __name__ == "__main__":
    main()
