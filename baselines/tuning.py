"""The random search that chose the settings of `ppo-normalized` and `dqn-normalized`.

    python baselines/tuning.py stations
    python baselines/tuning.py corridors

It runs on the resets track and on tuning seeds, and its corridor is none of the suite's. The first
candidate is a first guess, and the others change it at random. The least IQM gap wins. Each search
has a benchmark's folder, so `--resume` goes on with one that was stopped.
"""

import argparse
import random
from pathlib import Path
from typing import Any

import platoon_env as pe
from platoon_env.suite.agents.normalized import NormalizedDQN, NormalizedPPO

KINDS = {"ppo": NormalizedPPO, "dqn": NormalizedDQN}
# The values to draw from. The first of each is the first guess.
EPISODES: dict[str, list[Any]] = {"episode_steps": [128, 32, 512], "longest_start": [32, 12]}
CHOICES: dict[str, dict[str, list[Any]]] = {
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
# A corridor's budget is ten times a station's, so its batches are larger. These are not searched.
CORRIDOR_SIZES: dict[str, dict[str, Any]] = {
    "ppo": {"n_envs": 64, "rollout": 4096, "batch_size": 1024},
    "dqn": {"n_envs": 64, "steps_per_update": 128, "batch_size": 256},
}
CORRIDOR = pe.Corridor(p=[0.25, 0.2, 0.3, 0.15], q=0.55, kappa=[22, 25, 15, 18])


def candidates(agent: str, count: int, sizes: dict[str, Any]) -> dict[str, Any]:
    rng, choices = random.Random(0), CHOICES[agent]
    settings = [{name: values[0] for name, values in choices.items()}]
    while len(settings) < count:
        settings.append({name: rng.choice(values) for name, values in choices.items()})
    return {f"{agent}-{i}": KINDS[agent](**sizes, **one) for i, one in enumerate(settings)}


def main() -> None:
    parser = argparse.ArgumentParser(description="Search the settings of SB3's PPO and DQN.")
    parser.add_argument("models", choices=["stations", "corridors"])
    parser.add_argument("--out", type=Path, default=Path("tuning"), help="a folder for the runs")
    parser.add_argument("--resume", action="store_true", help="keep the runs that it has")
    args = parser.parse_args()

    agents: dict[str, Any] = {}
    options: dict[str, Any]
    if args.models == "stations":
        options = {"suite": "drawn", "seeds": [1000, 1001]}
        for agent in KINDS:
            agents |= candidates(agent, 10, {})
    else:
        options = {"suite": "corridor", "scenarios": {"other": CORRIDOR}, "seeds": [1000]}
        for agent in KINDS:
            agents |= candidates(agent, 6, CORRIDOR_SIZES[agent])
    results = pe.benchmark(agents, out=args.out / args.models, resume=args.resume, **options)
    if results.failures:
        raise SystemExit(str(results))
    for entry in results.leaderboard:
        print(f"{entry['iqm_gap']:8.2%}  worst {entry['worst_gap']:8.2%}  {agents[entry['agent']]}")


if __name__ == "__main__":
    main()
