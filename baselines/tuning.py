"""The searches that chose the settings of `ppo-normalized` and `dqn-normalized`.

    python baselines/tuning.py stations
    python baselines/tuning.py stations-gamma
    python baselines/tuning.py corridors
    python baselines/tuning.py literature

They run on the resets track and on tuning seeds, and the corridor is none of the suite's. The least
IQM gap wins. Each search has a benchmark's folder, so `--resume` goes on with one that was stopped.

A few random settings seldom pair a long horizon with what it needs, and on average cost a short one
leaves even a perfect learner off. So "stations-gamma" takes the winners of "stations" through a
grid of gammas. On "literature" that grid is the whole search.
"""

import argparse
import itertools
import random
from pathlib import Path
from typing import Any

import platoon_env as pe
from platoon_env.agents.normalized import NormalizedDQN, NormalizedPPO

Settings = dict[str, Any]
Choices = dict[str, list[Any]]

KINDS = {"ppo": NormalizedPPO, "dqn": NormalizedDQN}
# The values to draw from. The first of each is the first guess.
EPISODES: Choices = {"episode_steps": [128, 32, 512], "longest_start": [32, 12]}
RANDOM: dict[str, Choices] = {
    "ppo": {
        "gamma": [0.99, 0.98, 0.995, 0.999],
        "learning_rate": [1e-3, 3e-4, 3e-3, 1e-2],
        "gae_lambda": [0.9, 0.6, 0.8, 0.95],
        "ent_coef": [0.01, 0.0, 0.03, 0.1],
        **EPISODES,
    },
    "dqn": {
        "gamma": [0.99, 0.95, 0.98, 0.995],
        "learning_rate": [1e-3, 3e-4, 3e-3],
        "n_steps": [1, 3, 5],
        "target_update_interval": [256, 1024, 4096],
        "exploration_final_eps": [0.05, 0.02, 0.1],
        **EPISODES,
    },
}
# DQN's values look one step further ahead with each copy into its target network, so a longer
# horizon may need more copies.
STATION_GRID: dict[str, Choices] = {
    "ppo": {"gamma": [0.99, 0.995, 0.999, 0.9999]},
    "dqn": {"gamma": [0.99, 0.995, 0.998, 0.999], "target_update_interval": [256, 64]},
}
LITERATURE_GRID: dict[str, Choices] = {
    "ppo": {"gamma": [0.95, 0.99, 0.998], "ent_coef": [0.01], "learning_rate": [3e-3]},
    "dqn": {"gamma": [0.95, 0.99, 0.998], "target_update_interval": [1024]},
}
# Budgets of a million steps or more get larger batches. These are not searched.
LARGE: dict[str, Settings] = {
    "ppo": {"n_envs": 64, "rollout": 4096, "batch_size": 1024},
    "dqn": {"n_envs": 64, "steps_per_update": 128, "batch_size": 256},
}
CORRIDOR = pe.Corridor(p=[0.25, 0.2, 0.3, 0.15], q=0.55, kappa=[22, 25, 15, 18])
BENCHMARKS: dict[str, Settings] = {
    "stations": {"suite": "drawn", "seeds": [1000, 1001]},
    "stations-gamma": {"suite": "drawn", "seeds": range(1000, 1004)},
    "corridors": {"suite": "corridor", "scenarios": {"other": CORRIDOR}, "seeds": [1000]},
    "literature": {
        "suite": "literature",
        "scenarios": ["lost-sales-2", "criss-cross-bm"],
        "seeds": [1000],
    },
}


def at_random(choices: Choices, count: int) -> list[Settings]:
    """The first guess, and then settings that are drawn."""
    rng = random.Random(0)
    first = {name: values[0] for name, values in choices.items()}
    drawn = [{name: rng.choice(some) for name, some in choices.items()} for _ in range(count - 1)]
    return [first, *drawn]


def grid(choices: Choices) -> list[Settings]:
    return [dict(zip(choices, one, strict=True)) for one in itertools.product(*choices.values())]


def candidates(search: str, agent: str) -> list[Settings]:
    if search == "stations":
        return at_random(RANDOM[agent], 10)
    if search == "stations-gamma":
        return grid(STATION_GRID[agent])
    found = at_random(RANDOM[agent], 6) if search == "corridors" else grid(LITERATURE_GRID[agent])
    return [LARGE[agent] | settings for settings in found]


def main() -> None:
    parser = argparse.ArgumentParser(description="Search the settings of SB3's PPO and DQN.")
    parser.add_argument("search", choices=list(BENCHMARKS))
    parser.add_argument("--out", type=Path, default=Path("tuning"), help="a folder for the runs")
    parser.add_argument("--resume", action="store_true", help="keep the runs that it has")
    parser.add_argument("--workers", type=int, help="processes (one a core)")
    args = parser.parse_args()

    agents = {
        f"{agent}-{number}": kind(**settings)
        for agent, kind in KINDS.items()
        for number, settings in enumerate(candidates(args.search, agent))
    }
    options = BENCHMARKS[args.search] | {"resume": args.resume, "workers": args.workers}
    results = pe.benchmark(agents, out=args.out / args.search, **options)
    if results.failures:
        raise SystemExit(str(results))
    for entry in results.leaderboard:
        print(f"{entry['iqm_gap']:8.2%}  worst {entry['worst_gap']:8.2%}  {agents[entry['agent']]}")


if __name__ == "__main__":
    main()
