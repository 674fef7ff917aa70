"""How close agents get on stations of the default family, after 20,480 steps without resets.

    python baselines/few_samples.py

Each station has one run. Of this family, `psrl` was tuned only on the stations of `--seed 1000`.
"""

import argparse

import platoon_env as pe


def main() -> None:
    parser = argparse.ArgumentParser(description="Measure agents on one short, unbroken run.")
    parser.add_argument("--agents", default="psrl,q-learning,estimate-then-solve")
    parser.add_argument("--stations", type=int, default=100)
    parser.add_argument(
        "--seed", type=int, default=0, help="draws the stations, and seeds the runs"
    )
    args = parser.parse_args()

    stations = pe.Family().sample(args.stations, seed=args.seed)
    scenarios = {f"station-{i}": station for i, station in enumerate(stations)}
    results = pe.benchmark(
        args.agents, scenarios=scenarios, seeds=[args.seed], tracks="online", steps=20_480
    )
    if results.failures:
        raise SystemExit(str(results))
    print("| agent | IQM gap | optimal | over 10% | worst gap |")
    print("|---|---:|---:|---:|---:|")
    for entry in results.leaderboard:
        gaps = [row["gap"] for row in results.select(agents=entry["agent"]).rows]
        print(
            f"| {entry['agent']} | {entry['iqm_gap']:.3%} | {entry['optimal_share']:.0%} "
            f"| {sum(gap > 0.1 for gap in gaps)} of {len(gaps)} | {entry['worst_gap']:.2%} |"
        )


if __name__ == "__main__":
    main()
