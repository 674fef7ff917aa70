"""How well each agent's default recipe learns, at its full budget.

    python baselines/learning.py

It prints a table row for each agent and group of stations. The recipes were tuned, with other
seeds, on the stations of every group but "wide", so only that group shows how they do on unseen
stations. All of it takes about a quarter of an hour on two cores.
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


def wide_stations(seed: int) -> list[pe.Station]:
    """Thirty, with p and q in 0.01..0.9 and kappa in 1..2,000, all drawn log-uniformly."""
    low, high = np.log([0.01, 0.01, 1]), np.log([0.9, 0.9, 2000])
    drawn = np.exp(np.random.default_rng(seed).uniform(low, high, (30, 3)))
    return [pe.Station(round(p, 3), round(q, 3), round(kappa, 1), 32) for p, q, kappa in drawn]


def groups(first: int) -> dict[str, list[Job]]:
    ten, five = range(first, first + 10), range(first, first + 5)
    return {
        "paper": [(station, None, seed) for station in PAPER for seed in ten],
        "wide": [(station, None, first + i) for i, station in enumerate(wide_stations(first))],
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

    print(
        "| stations | agent | optimal | within 1% | median gap | worst gap | median s | longest s |"
    )
    print("|---|---|---:|---:|---:|---:|---:|---:|")
    with ProcessPoolExecutor(args.workers, multiprocessing.get_context("spawn")) as pool:
        for group in args.groups:
            jobs = groups(args.seed)[group]
            for agent in args.agents:
                measured = pool.map(partial(measure, agent, args.steps), jobs)
                gaps, optimal, seconds = np.array(list(measured)).T
                print(
                    f"| {group} | {agent} | {optimal.sum():.0f} of {len(jobs)} "
                    f"| {(gaps <= 0.01).sum()} | {np.median(gaps):.3%} | {gaps.max():.3%} "
                    f"| {np.median(seconds):.1f} | {seconds.max():.1f} |",
                    flush=True,
                )


if __name__ == "__main__":
    main()
