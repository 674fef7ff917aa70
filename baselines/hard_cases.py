"""Tasks on which a learner is apt to fail, each with the gap that ours should stay within.

    python baselines/hard_cases.py                    # about half an hour on two cores
    python baselines/hard_cases.py criss-cross-heavy  # over an hour, and about 2 GB

Each row has the worst of its runs, and the best simple rule on the same models, which learns
nothing but may know the model. Most of these models were used in tuning.
"""

import argparse
import multiprocessing
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, field
from typing import Any

import gymnasium as gym
import numpy as np
from learning import PAPER

import platoon_env as pe
from platoon_env.evaluation.heuristics import best_heuristic
from platoon_env.literature import AccessControl, CrissCross, LostSales
from platoon_env.policies.wrappers.unwrap import problem_of
from platoon_env.suite.scenarios.distributions import station_of

Runs = list[tuple[Any, int]]  # a model and a seed for each


@dataclass(frozen=True)
class Case:
    agent: str
    runs: Runs
    target: float
    options: dict[str, Any] = field(default_factory=dict)  # of `pe.train`
    whole_last_half: bool = False  # whether a run's gap is the worst of its curve's last half


def river_swim() -> pe.MDP:
    """Strehl and Littman (2008): 5 for staying at the bank, or 10,000 at the far end, upstream."""
    moves, rewards = np.zeros((2, 2, 6, 6))
    moves[0, range(6), [0, 0, 1, 2, 3, 4]] = 1
    for state in range(1, 5):
        moves[1, state, state - 1 : state + 2] = 0.1, 0.6, 0.3
    moves[1, 0, :2] = moves[1, 5, 4:] = 0.7, 0.3
    rewards[0, 0, 0], rewards[1, 5, 5] = 5, 10_000
    return pe.MDP.from_toolbox(moves, rewards)


def seeded(count: int, *models: Any) -> Runs:
    return [(model, seed) for model in models for seed in range(count)]


def cases() -> dict[str, Case]:
    kinds = "plain-v1", "patient-v1", "batch-v1", "rush-hour-v1"
    drawn = [(station_of(kind, seed), seed) for kind in kinds for seed in range(10)]
    lake, no_resets = seeded(5, gym.make("FrozenLake-v1")), {"episode_steps": 10**12}
    # This network takes thousands of steps to mix, so PPO looks further ahead, in longer episodes.
    heavy = {"n_envs": 256, "n_steps": 64, "gae_lambda": 0.98, "long_episode_rollouts": 64}
    heavy |= {"early_barrier": 0.05, "critic_hidden": 16}
    return {
        "paper-settles": Case("q-learning", seeded(10, *PAPER), 1e-9, {"steps": 1e7}, True),
        "drawn-few-steps": Case("ppo", drawn, 1.0, {"steps": 20_480}),
        "access-control-no-resets": Case(
            "q-learning", seeded(5, AccessControl()), 0.001, {"settings": no_resets}
        ),
        "river-swim": Case("psrl", seeded(20, river_swim()), 0.001),
        **{
            f"frozen-lake-{agent}": Case(agent, lake, 0.001, {"discount": 1})
            for agent in ("q-learning", "psrl", "ppo")
        },
        **{
            f"lost-sales-{lead}": Case("ppo", seeded(3, LostSales(lead)), 0.001, {"steps": 2e7})
            for lead in (2, 3, 4)
        },
        "criss-cross-heavy": Case(
            "ppo", seeded(1, CrissCross(0.9, 1)), 0.01, {"steps": 5e7, "settings": heavy}
        ),
    }


def measure(case: Case, model: Any, seed: int) -> tuple[float, float]:
    """The gap of one run, and that of the best simple rule."""
    curve = pe.train(case.agent, model, seed=seed, **case.options).curve
    counted = curve.steps >= curve.steps[-1] / (2 if case.whole_last_half else 1)
    discount = case.options.get("discount")
    rule = best_heuristic(problem_of(model, discount))
    of_rule = pe.evaluate(rule, model, discount=discount, masked=False).gap
    return curve.gaps[counted].max(), of_rule


def main() -> None:
    known = cases()
    parser = argparse.ArgumentParser(description="Measure our learners on hard cases.")
    parser.add_argument("cases", nargs="*", metavar="CASE", help=f"any of {', '.join(known)}")
    parser.add_argument("--workers", type=int, help="processes (one a core)")
    args = parser.parse_args()
    for name in set(args.cases) - known.keys():
        parser.error(f"there is no case {name!r}: see --help")

    print("| case | agent | aim | runs within it | median gap | worst gap | best rule, median |")
    print("|---|---|---:|---:|---:|---:|---:|")
    with ProcessPoolExecutor(args.workers, multiprocessing.get_context("spawn")) as pool:
        for name in args.cases or [name for name in known if name != "criss-cross-heavy"]:
            case = known[name]
            futures = [pool.submit(measure, case, *run) for run in case.runs]
            gaps, of_rules = np.array([future.result() for future in futures]).T
            print(
                f"| {name} | {case.agent} | {case.target:.1%} "
                f"| {(gaps <= case.target).sum()} of {len(gaps)} | {np.median(gaps):.3%} "
                f"| {gaps.max():.3%} | {np.median(of_rules):.3%} |",
                flush=True,
            )


if __name__ == "__main__":
    main()
