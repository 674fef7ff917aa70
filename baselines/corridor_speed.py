"""The corridor's speed, for docs/figures.md. It needs the dev extra and a quiet machine.

python baselines/corridor_speed.py
"""

import multiprocessing
import statistics
import sys
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from typing import Any

import gymnasium as gym
import numpy as np

import platoon_env as pe

FIVE: dict[str, Any] = {"p": [0.15, 0.25, 0.2, 0.25, 0.2], "q": 0.6, "kappa": [28, 24, 20, 16, 12]}
SIX: dict[str, Any] = {
    "p": [0.15, 0.2, 0.2, 0.25, 0.2, 0.2],
    "q": 0.6,
    "kappa": [30, 26, 22, 18, 15, 12],
}


def seconds(work: Callable[[], Any]) -> float:
    """Of CPU time. All the work here is on one core, so on a quiet machine that is the time."""
    started = time.process_time()
    work()
    return time.process_time() - started


def by_turns(ours: Callable[[], Any], peer: Callable[[], Any], rounds: int) -> tuple[float, float]:
    """The median seconds of each, after one round that is not counted."""
    times = [(seconds(ours), seconds(peer)) for _ in range(rounds + 1)][1:]
    return statistics.median(t for t, _ in times), statistics.median(t for _, t in times)


def solve_alone(arguments: dict[str, Any]) -> str:
    """This runs in a process of its own, whose peak memory is then that of the solver."""
    pe.solve(pe.Corridor())  # loads the compiled loops
    started = time.process_time()
    best = pe.solve(pe.Corridor(**arguments))
    taken = time.process_time() - started
    if not best.exact:
        raise RuntimeError("the solution is not exact")
    return f"{taken:.2f} s on one core, {peak_memory() / 1e6:,.0f} MB for the whole process"


def peak_memory() -> int:
    """In bytes."""
    if sys.platform == "win32":
        import psutil

        return int(psutil.Process().memory_info().peak_wset)
    import resource

    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit


def against_quantecon() -> str:
    """Ours starts from the arguments. The peer's model is built beforehand, and not counted."""
    from quantecon.markov import DiscreteDP

    transitions, costs, masks, initial = pe.Corridor().to_arrays()
    model = DiscreteDP(-costs[masks], transitions[masks.ravel()], 0.99, *np.nonzero(masks))
    cost = pe.solve(pe.Corridor(), discount=0.99).cost

    def peer() -> Any:  # its values are within epsilon / 2 of the truth
        return model.solve("modified_policy_iteration", epsilon=1e-9 * cost)

    if abs(-peer().v @ initial - cost) > 1e-9 * cost:
        raise RuntimeError("the two solvers disagree")
    ours, theirs = by_turns(lambda: pe.solve(pe.Corridor(), discount=0.99), peer, rounds=5)
    return f"{1000 * ours:.0f} ms, {theirs / ours:.0f}x QuantEcon's modified policy iteration"


def grade_a_network() -> str:
    """The network is fitted to the optimum, in a second, in place of a training."""
    import torch
    from torch import nn

    torch.set_num_threads(1)
    torch.manual_seed(0)
    corridor = pe.Corridor(**FIVE)
    best, rng = pe.solve(corridor).policy, np.random.default_rng(0)
    assert best is not None
    network = nn.Sequential(
        nn.Linear(45, 64), nn.ReLU(), nn.Linear(64, 64), nn.ReLU(), nn.Linear(64, 5)
    )
    optimiser = torch.optim.Adam(network.parameters(), 0.01)
    for _ in range(500):
        queues = np.minimum(rng.geometric(0.4, (256, 5)) - 1, 7)
        states = np.hstack([queues, rng.integers(2, size=(256, 5))])
        choices = torch.as_tensor(best[*states.T][:, None] >> np.arange(5) & 1).float()
        logits = network(torch.as_tensor(corridor.features(states)))
        optimiser.zero_grad()
        torch.autograd.backward(nn.functional.binary_cross_entropy_with_logits(logits, choices))
        optimiser.step()

    env = corridor.make_env(obs_type="features")
    grade = pe.evaluate(network, env)
    taken = seconds(lambda: pe.evaluate(network, env))
    return f"{taken:.1f} s on one core, for two layers of 64 with a gap of {grade.gap:.1%}"


def against_cartpole(**arguments: Any) -> str:
    def stepping(envs: Any) -> Callable[[], Any]:
        envs.reset(seed=0)
        envs.action_space.seed(0)
        batches = [envs.action_space.sample() for _ in range(50)]
        return lambda: [len(envs.step(actions)) for _ in range(10) for actions in batches]

    corridors = gym.make_vec("PlatoonCorridor-v0", 4096, **FIVE, **arguments)
    poles = gym.make_vec("CartPole-v1", 4096, vectorization_mode="vector_entry_point")
    ours, theirs = by_turns(stepping(corridors), stepping(poles), rounds=9)
    return f"{500 * 4096 / ours / 1e6:.0f} million steps a second, {theirs / ours:.1f}x CartPole"


def main() -> None:
    for name, arguments in (("corridor-5", FIVE), ("six stations", SIX)):
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
            print(f"Solve {name}: {process.submit(solve_alone, arguments).result()}", flush=True)
    print(f"Solve corridor-4 at discount 0.99: {against_quantecon()}", flush=True)
    print(f"Vector step, five stations, 4,096 envs: {against_cartpole()}", flush=True)
    for_networks = against_cartpole(obs_type="features", action_type="per-station")
    print(f"The same with features and per-station actions: {for_networks}", flush=True)
    print(f"Grade a network on corridor-5: {grade_a_network()}")


if __name__ == "__main__":
    main()
