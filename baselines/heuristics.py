"""The simple rules that a learner has to beat, each with its exact grade.

python baselines/heuristics.py --scenario rush-hour
"""

import argparse

import platoon_env as pe
from platoon_env import flags


def main() -> None:
    parser = argparse.ArgumentParser(description="Grade the simple rules on a station.")
    args = flags.parse(parser, needs_env=True)
    criterion = {"discount": args.discount, "horizon": args.horizon}
    rules = pe.simple_rules(args.station, **criterion)
    grades = {name: pe.evaluate(rule, args.station, **criterion) for name, rule in rules.items()}

    print(f"{'rule':<22}{'exact cost':>14}{'gap':>12}{'mean queue':>12}{'in a platoon':>14}")
    for name, grade in grades.items():
        figures = f"{grade.gap:>12.2%}{grade.mean_queue:>12.2f}{grade.platoon_share:>14.1%}"
        print(f"{name:<22}{grade.cost:>14.6f}{figures}")
    best = min(grades, key=lambda name: grades[name].cost)
    print(f"\nThe best of them is '{best}'.\n{grades[best]}")


if __name__ == "__main__":
    main()
