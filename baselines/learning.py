"""How well each agent's default recipe learns stations, at its full budget.

    python baselines/learning.py

It prints a table row for each agent and group of stations, and one for the best rule that needs no
learning. The recipes were tuned with `--seed 1000`, which draws other "hard" stations, and on the
other groups' own stations. All of it takes about a quarter of an hour on two cores.
"""

import argparse
import math
import multiprocessing
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import Any

import numpy as np

import platoon_env as pe

PAPER = (pe.Station(0.5, 0.5, 10), pe.Station(0.4, 0.8, 5), pe.Station(0.45, 0.65, 20))
AGENTS: dict[str, tuple[str, dict[str, Any]]] = {
    "q-learning": ("q-learning", {}),
    "ppo": ("ppo", {}),
    "ppo-unshared": ("ppo", {"group": 1}),  # each env has arrivals of its own
}
RULE = "always or never"
Job = tuple[Any, int | None, int]  # a station, a horizon and a seed


def grade_of_rule(station: Any, horizon: int | None = None) -> pe.Grade:
    """The better of always dispatching, and never dispatching alone."""
    rules = pe.threshold_policy(0), pe.threshold_policy(math.inf)
    grades = [pe.evaluate(rule, station, horizon=horizon) for rule in rules]
    return min(grades, key=lambda grade: grade.gap)


def hard_stations(seed: int) -> list[pe.Station]:
    """The first thirty that have to be learned, from a wide range.

    It draws p and q from 0.01 to 0.9, and kappa from 1 to 2,000, all log-uniformly. It keeps a
    station if both rules are at least 5% off, and a queue longer than 32 would not help.
    """
    rng, stations = np.random.default_rng(seed), list[pe.Station]()
    while len(stations) < 30:
        p, q, kappa = np.exp(rng.uniform(np.log([0.01, 0.01, 1]), np.log([0.9, 0.9, 2000])))
        station = pe.Station(round(p, 3), round(q, 3), round(kappa, 1), max_queue=32)
        if grade_of_rule(station).gap >= 0.05 and not pe.solve(station).limited_by_max_queue:
            stations.append(station)
    return stations


def groups(first: int) -> dict[str, list[Job]]:
    ten, five = range(first, first + 10), range(first, first + 5)
    return {
        "paper": [(station, None, seed) for station in PAPER for seed in ten],
        "hard": [(station, None, first + i) for i, station in enumerate(hard_stations(first))],
        "batch": [(pe.BatchStation(), None, seed) for seed in five],
        "rush-hour": [(pe.RushHourStation(), None, seed) for seed in five],
        "horizon": [(pe.Station(), 50, seed) for seed in five],
    }


def measure(name: str, steps: float | None, job: Job) -> tuple[float, bool]:
    station, horizon, seed = job
    if name == RULE:
        grade = grade_of_rule(station, horizon)
    else:
        agent, settings = AGENTS[name]
        run = pe.train(agent, station, horizon=horizon, seed=seed, steps=steps, settings=settings)
        grade = pe.evaluate(run, station, horizon=horizon)
    return grade.gap, grade.is_optimal


def main() -> None:
    parser = argparse.ArgumentParser(description="Measure the default recipes.")
    names = ["paper", "hard", "batch", "rush-hour", "horizon"]
    parser.add_argument("--agents", nargs="+", choices=AGENTS, default=list(AGENTS))
    parser.add_argument("--groups", nargs="+", choices=names, default=names)
    parser.add_argument(
        "--seed", type=int, default=0, help="the first seed; draws the stations too"
    )
    parser.add_argument("--steps", type=float, help="instead of each recipe's own")
    parser.add_argument("--workers", type=int, help="processes (one a core)")
    args = parser.parse_args()

    print("| stations | policy | optimal | within 0.1% | within 1% | median gap | worst gap |")
    print("|---|---|---:|---:|---:|---:|---:|")
    jobs = groups(args.seed)
    with ProcessPoolExecutor(args.workers, multiprocessing.get_context("spawn")) as pool:
        for group in args.groups:
            for name in [*args.agents, RULE]:
                measured = pool.map(partial(measure, name, args.steps), jobs[group])
                gaps, optimal = np.array(list(measured)).T
                print(
                    f"| {group} | {name} | {optimal.sum():.0f} of {len(gaps)} "
                    f"| {(gaps <= 0.001).sum()} | {(gaps <= 0.01).sum()} "
                    f"| {np.median(gaps):.3%} | {gaps.max():.3%} |",
                    flush=True,
                )


if __name__ == "__main__":
    main()
