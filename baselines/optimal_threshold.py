"""The optimal policy by dynamic programming, checked against the paper's formula where it applies.

python baselines/optimal_threshold.py --p 0.5 --q 0.5 --kappa 10
"""

import argparse

import platoon_env as pe
from platoon_env import closed_form, flags


def main() -> None:
    args = flags.parse(
        argparse.ArgumentParser(description="Solve a station, and grade the result.")
    )
    station, criterion = args.station, {"discount": args.discount, "horizon": args.horizon}
    best = pe.solve(station, **criterion)
    print(best, end="\n\n")

    if isinstance(station, pe.Station) and best.criterion.name == "average":
        rates = station.p, station.q, station.kappa
        threshold = closed_form.optimal_threshold(*rates)
        print("The paper's closed form, for a queue with no bound:")
        for m in range(max(0, threshold - 3), threshold + 4):
            mark = "  <- optimal" if m == threshold else ""
            print(f"  J({m}) = {closed_form.average_cost(*rates, m):.10f}{mark}")
        print()
    print(pe.evaluate(best, station, **criterion))


if __name__ == "__main__":
    main()
