"""How well each agent's default recipe learns, at its full budget.

    python baselines/learning.py

It prints a table row for each agent and group of stations. The recipes were tuned, with other
seeds, on the stations of every group but "others", so only that group shows how they do on unseen
stations. All of it takes about ten minutes on two cores.
"""

import argparse
import multiprocessing
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import Any

import numpy as np

import platoon_env as pe

PAPER = (pe.Station(0.5, 0.5, 10), pe.Station(0.4, 0.8, 5), pe.Station(0.45, 0.65, 20))
Job = tuple[Any, int | None, int]  # a station, a horizon and a seed


def other_stations(seed: int) -> list[pe.Station]:
    """Twenty, with p and q in 0.2..0.8 and kappa in 1..100, and each threshold from 0 to 10."""
    rng, found = np.random.default_rng(seed), list[pe.Station]()
    while len(found) < 20:
        p, q = rng.uniform(0.2, 0.8, 2).round(2)
        kappa = round(100 ** rng.random(), 1)
        if pe.closed_form.optimal_threshold(p, q, kappa) == len(found) % 11:
            found.append(pe.Station(p, q, kappa))
    return found


def groups(first: int) -> dict[str, list[Job]]:
    ten, five = range(first, first + 10), range(first, first + 5)
    return {
        "paper": [(station, None, seed) for station in PAPER for seed in ten],
        "others": [(station, None, first + i) for i, station in enumerate(other_stations(first))],
        "batch": [(pe.BatchStation(), None, seed) for seed in five],
        "rush-hour": [(pe.RushHourStation(), None, seed) for seed in five],
        "horizon": [(pe.Station(), 50, seed) for seed in five],
    }


def measure(agent: str, steps: float | None, job: Job) -> tuple[float, bool, float]:
    station, horizon, seed = job
    run = pe.train(agent, station, horizon=horizon, seed=seed, steps=steps)
    grade = pe.evaluate(run, station, horizon=horizon)
    return grade.gap, grade.is_optimal, run.seconds


def main() -> None:
    parser = argparse.ArgumentParser(description="Measure the default recipes.")
    agents = ["q-learning", "ppo"]
    parser.add_argument("--agents", nargs="+", choices=agents, default=agents)
    parser.add_argument("--groups", nargs="+", choices=groups(0), default=list(groups(0)))
    parser.add_argument(
        "--seed", type=int, default=0, help="the first seed; draws the stations too"
    )
    parser.add_argument("--steps", type=float, help="instead of each recipe's own")
    parser.add_argument("--workers", type=int, help="processes (one a core)")
    args = parser.parse_args()

    print("| stations | agent | optimal | median gap | worst gap | median s | longest s |")
    print("|---|---|---:|---:|---:|---:|---:|")
    with ProcessPoolExecutor(args.workers, multiprocessing.get_context("spawn")) as pool:
        for group in args.groups:
            jobs = groups(args.seed)[group]
            for agent in args.agents:
                measured = pool.map(partial(measure, agent, args.steps), jobs)
                gaps, optimal, seconds = np.array(list(measured)).T
                print(
                    f"| {group} | {agent} | {optimal.sum():.0f} of {len(jobs)} "
                    f"| {np.median(gaps):.3%} | {gaps.max():.3%} "
                    f"| {np.median(seconds):.1f} | {seconds.max():.1f} |",
                    flush=True,
                )


if __name__ == "__main__":
    main()
