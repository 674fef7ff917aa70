"""Each fast path beside a peer, in one run, taking turns. Prints the median ratios.

    python baselines/speed.py            # needs the speed extra, and a quiet machine

A measurement is a function that does some work and returns how much. Each is run once before the
clock starts, so compiling and importing are not counted, except in the start-up rows.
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
from networks import PaidSpeed, QueuesInARow, SharedServer, SlipperyWalk, line
from peers import at_random, lost_sales_by_numpy, policy_iteration_by_scipy, values_by_scipy
from threadpoolctl import threadpool_limits

import platoon_env as pe
from platoon_env.literature import CrissCross, LostSales

Work = Callable[[], float]


def repeated(function: Callable[[], Any], times: int) -> Work:
    def work() -> float:
        for _ in range(times):
            function()
        return times

    return work


def once(function: Callable[[], Any]) -> Work:
    return repeated(function, 1)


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


def vector_step(ours: str) -> tuple[Work, Work]:
    def stepping(env_id: str) -> Work:
        envs = gym.make_vec(env_id, 4096, vectorization_mode="vector_entry_point")
        batches = np.random.default_rng(0).integers(2, size=(50, 4096))
        envs.reset(seed=0)
        return lambda: sum(len(envs.step(actions)[1]) for _ in range(20) for actions in batches)

    return stepping(ours), stepping("CartPole-v1")


def simulation() -> tuple[Work, Work]:
    """On one core each. NumPy draws as many numbers, into a reused buffer, and uses none."""
    rng, buffer = np.random.default_rng(0), np.empty(1_000_000)
    policy = pe.threshold_policy(4)
    return (
        once(lambda: pe.simulate(policy, pe.Station(), steps=10**6, runs=30, threads=1)),
        once(lambda: [rng.random(out=buffer) for _ in range(30)]),
    )


def station_solve(max_queue: int) -> tuple[Work, Work]:
    from quantecon.markov import DiscreteDP

    transitions, costs, masks, _ = pe.Station(max_queue=max_queue).to_arrays()
    peer = DiscreteDP(-costs[masks], transitions[masks.ravel()], 0.99, *np.nonzero(masks))
    times = max(1, 3200 // max_queue)
    return (
        repeated(lambda: pe.solve(pe.Station(max_queue=max_queue), discount=0.99), times),
        repeated(lambda: peer.solve("policy_iteration"), times),
    )


def sparse_solve() -> tuple[Work, Work]:
    """A random MDP, from its arrays to its solution. Each action has five outcomes, anywhere."""
    from quantecon.markov import DiscreteDP
    from scipy import sparse

    n_states, n_actions, outcomes, discount = 100_000, 4, 5, 0.99
    rng, n_pairs = np.random.default_rng(0), n_states * n_actions
    rows = np.repeat(np.arange(n_pairs), outcomes)
    chances = rng.dirichlet(np.ones(outcomes), n_pairs).ravel()
    entries = chances, (rows, rng.integers(n_states, size=len(rows)))
    transitions = sparse.csr_matrix(entries, (n_pairs, n_states))
    costs = rng.random((n_states, n_actions))
    pairs = np.divmod(np.arange(n_pairs), n_actions)

    def ours() -> Any:
        return pe.solve(pe.MDP(transitions, costs), discount=discount)

    low, high = ours().bounds

    def peer() -> Any:  # to the same accuracy: its values are within epsilon / 2 of the truth
        problem = DiscreteDP(-costs.ravel(), transitions, discount, *pairs)
        return problem.solve("modified_policy_iteration", epsilon=high - low)

    if not np.allclose(ours().cost_to_go, -peer().v, rtol=1e-9, atol=0):
        raise RuntimeError("the two solvers disagree")
    return once(ours), once(peer)


def network_solve(model: pe.Model) -> tuple[Work, Work]:
    """Average cost, from arrays. The peer's lists are made beforehand, and are not counted."""
    import mdpsolver

    arrays = model.to_arrays()
    transitions, costs = arrays.transitions, arrays.costs

    def by_pair(entries: Any) -> list[Any]:
        rows = [row.tolist() for row in np.split(entries, transitions.indptr[1:-1])]
        return [rows[i : i + model.n_actions] for i in range(0, len(rows), model.n_actions)]

    lists = {
        "tranMatProbs": by_pair(transitions.data),
        "tranMatColumns": by_pair(transitions.indices),
    }
    best, rewards, checked = pe.solve(pe.MDP(*arrays)), (-costs).tolist(), list[float]()

    def peer() -> None:  # it stops when the least and greatest change agree to the tolerance
        solver = mdpsolver.model()
        solver.mdp(rewards=rewards, **lists)
        solver.solve(criterion="average", tolerance=1e-9 * best.cost, parallel=False)
        if not checked:  # in the round that is not counted
            checked.append(pe.evaluate(solver.getPolicy(), pe.MDP(*arrays)).gap)
        if not best.exact or checked[0] > 1e-8:
            raise RuntimeError("the two solvers disagree")

    return once(lambda: pe.solve(pe.MDP(*arrays))), once(peer)


def grid_solve(model: pe.Model, ends: bool = False) -> tuple[Work, Work]:
    """Average or total cost. Ours includes reading the rules, and the peer is given the arrays."""
    ours = partial(pe.solve, model, discount=1 if ends else None)
    arrays, best = model.to_arrays(), ours()

    def peer() -> None:
        require_agreement(best, policy_iteration_by_scipy(arrays, ends))

    return once(ours), once(peer)


def grid_grade(model: pe.Model) -> tuple[Work, Work]:
    """A random policy's average cost, from arrays. Our optimum is remembered, and not counted."""
    arrays = model.to_arrays()
    mdp, policy = pe.MDP(*arrays), np.full(arrays.costs.shape, 1 / model.n_actions)
    grade = pe.evaluate(policy, mdp)

    def peer() -> None:
        require_agreement(grade, values_by_scipy(*at_random(arrays), ends=False)[0])

    return once(lambda: pe.evaluate(policy, mdp).cost), once(peer)


def require_agreement(ours: Any, their_cost: float) -> None:
    if not (ours.exact and np.isclose(ours.cost, their_cost, rtol=1e-8, atol=0)):
        raise RuntimeError("the two solvers disagree")


def lost_sales() -> tuple[Work, Work]:
    """Ours includes reading the rules."""
    peer = partial(lost_sales_by_numpy, LostSales(4))
    require_agreement(pe.solve(LostSales(4)), peer())
    return once(lambda: pe.solve(LostSales(4))), once(peer)


def long_line() -> tuple[Work, Work]:
    """The work is counted in states, so a ratio of 1 is time in step with their number."""

    def solving(n: int) -> Work:
        return lambda: n * pe.solve(line(n), discount=0.9999).exact

    return solving(100_000), solving(10_000)


def wide_grid() -> tuple[Work, Work]:
    """The same, on two axes."""

    def solving(size: int) -> Work:
        return lambda: size**2 * pe.solve(SharedServer(size)).exact

    return solving(317), solving(100)


def q_learning() -> tuple[Work, Work]:
    from mdptoolbox.mdp import QLearning

    transitions, costs, _, _ = pe.Station().to_arrays()
    dense = transitions.toarray().reshape(*costs.shape, -1).swapaxes(0, 1)

    def peer() -> float:
        QLearning(dense, -costs, 0.99, n_iter=20_000).run()
        return 20_000

    return lambda: pe.train("q-learning", pe.Station()).steps, peer


def ppo() -> tuple[Work, Work]:
    """The peer has our actor, number of envs, batches and single pass, on SB3's own vector env."""
    import torch
    from stable_baselines3 import PPO
    from stable_baselines3.common.env_util import make_vec_env

    torch.set_num_threads(1)  # as ours does
    arguments = {"obs_type": "features", "max_episode_steps": 32}
    envs = make_vec_env("PlatoonStation-v0", 1024, env_kwargs=arguments)
    network = {"net_arch": [64, 64], "activation_fn": torch.nn.ReLU}
    recipe: dict[str, Any] = {"n_steps": 16, "batch_size": 2048, "n_epochs": 1}

    def peer() -> float:
        model = PPO("MlpPolicy", envs, policy_kwargs=network, seed=0, device="cpu", **recipe)
        return model.learn(8 * 16 * 1024).num_timesteps

    return lambda: pe.train("ppo", pe.Station(), steps=100 * 16 * 1024).steps, peer


def start_up(*arguments: str) -> tuple[Work, Work]:
    """Whole processes. None of them loads numba, so its cache makes no difference."""
    run = partial(subprocess.run, check=True, capture_output=True)
    return (
        repeated(lambda: run([sys.executable, *arguments]), 3),
        repeated(lambda: run([sys.executable, "-c", "import gymnasium"]), 3),
    )


def command(words: str) -> tuple[Callable[[], tuple[Work, Work]], str, str]:
    start = partial(start_up, "-m", "platoon_env", *words.split())
    return start, f"`platoon {words}`, start to end", "`import gymnasium`"


FIRST_STEP = (
    "import gymnasium, platoon_env; "
    "env = gymnasium.make('PlatoonStation-v0'); env.reset(seed=0); env.step(1)"
)
NETWORKS = {
    "criss-cross-30k": (CrissCross(0.6, 1, (30, 30, 30)), "criss-cross at load 0.6, 29,791"),
    "criss-cross-35k": (CrissCross(0.9, 1.5, (40, 20, 40)), "criss-cross at load 0.9, 35,301"),
    "row-2": (QueuesInARow(2, 173), "two queues in a row, 29,929"),
    "row-4": (QueuesInARow(4, 13), "four queues in a row, 28,561"),
}
GRIDS: dict[str, tuple[Any, ...]] = {
    "shared": ("a shared server at load 0.9, 100,489", SharedServer(317)),
    "paid-speed": ("paid speed at load 0.94, 90,000", PaidSpeed(300)),
    "walk": ("a slippery walk to a goal, 90,000", SlipperyWalk(300), True),
}
SPSOLVE = "policy iteration with `spsolve`"
ROWS: dict[str, tuple[Callable[[], tuple[Work, Work]], str, str]] = {
    "step": (single_step, "`gym.make(...).step`", "FrozenLake-v1"),
    "vector": (partial(vector_step, "PlatoonStation-v0"), "vector step, 4,096 envs", "CartPole-v1"),
    "family": (partial(vector_step, "PlatoonFamily-v0"), "the same, for a family", "CartPole-v1"),
    "simulate": (simulation, "simulate 30 x 1,000,000 slots", "NumPy, drawing as many numbers"),
    "solve-small": (partial(station_solve, 32), "solve, the default station", "QuantEcon"),
    "solve": (partial(station_solve, 100_000), "solve, `max_queue=100_000`", "QuantEcon"),
    "sparse": (sparse_solve, "solve, a random MDP of 100,000 states", "QuantEcon"),
    **{
        row: (partial(network_solve, model), f"solve, {name} states", "mdpsolver")
        for row, (model, name) in NETWORKS.items()
    },
    **{
        row: (partial(grid_solve, *arguments), f"read and solve, {name} states", SPSOLVE)
        for row, (name, *arguments) in GRIDS.items()
    },
    "grade": (
        partial(grid_grade, PaidSpeed(300)),
        "grade a random policy, paid speed, 90,000 states",
        "one `spsolve`",
    ),
    "lost-sales": (
        lost_sales,
        "read and solve, lost sales at lead time 4",
        "value iteration in NumPy",
    ),
    "line": (long_line, "states solved, on a line of 100,000", "the same on a line of 10,000"),
    "grid": (wide_grid, "states solved, a shared server with 100,489", "the same with 10,000"),
    "q-learning": (q_learning, "Q-learning updates", "pymdptoolbox"),
    "ppo": (ppo, "PPO steps", "SB3's PPO on its own vector env"),
    "start-env": (
        partial(start_up, "-c", FIRST_STEP),
        "import, `gym.make` and one step, start to end",
        "`import gymnasium`",
    ),
    "start-help": command("--help"),
    "start-solve": command("solve"),
    "start-evaluate": command("evaluate --threshold 2"),
}
MEMORY = {
    "solve, lost sales at lead time 4": "solve(literature.LostSales(4))",
    "solve, `max_queue=1_000_000`": "solve(Station(max_queue=10**6))",
    "grade, `max_queue=1_000_000`": "evaluate(threshold_policy(9), Station(max_queue=10**6))",
    "solve, a day of 1,440 slots": "solve(RushHourStation(repeat=360))",
    "solve, a cycle of 14,400 slots": "solve(RushHourStation(repeat=3600))",
    "simulate 2 x 1e6 slots": "simulate(threshold_policy(4), Station(), runs=2)",
    "simulate 2 x 1e8 slots": "simulate(threshold_policy(4), Station(), runs=2, steps=1e8)",
}


def rate(work: Work) -> float:
    started = time.perf_counter()
    return work() / (time.perf_counter() - started)


def rate_text(rate: float) -> str:
    if rate < 0.05:
        return "under 0.05"
    return f"{rate:,.0f}" if rate > 100 else f"{rate:.1f}"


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
    threadpool_limits(1)  # NumPy's linear algebra, on both sides
    print("| Work | Peer | Ours, a second | Peer, a second | Median ratio | Range |")
    print("|---|---|---:|---:|---:|---:|")
    for make, name, peer_name in (ROWS[row] for row in args.rows if row in ROWS):
        both = make()
        turns = [[rate(work) for work in both] for _ in range(1 + args.turns)][1:]
        ratios = [ours / peer for ours, peer in turns]
        rates = map(rate_text, np.median(turns, axis=0))
        low, middle, high = (
            f"{r:,.0f}" if r > 100 else f"{r:.3g}"
            for r in (min(ratios), statistics.median(ratios), max(ratios))
        )
        cells = [name, peer_name, *rates, f"**{middle}x**", f"{low} to {high}"]
        print(f"| {' | '.join(cells)} |", flush=True)
    if "memory" in args.rows and sys.platform == "linux":
        print("\n| In a fresh process | Seconds | Peak MB |\n|---|---:|---:|")
        for name, statement in MEMORY.items():
            peak(statement)  # fills numba's cache
            print(f"| {name} | {peak(statement)} |", flush=True)


if __name__ == "__main__":
    main()
