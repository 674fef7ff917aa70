"""Our optimal costs for the problems from the literature, beside the published ones.

    python baselines/literature.py            # seconds
    python baselines/literature.py --heavy    # also the two heaviest loads: minutes, and about 3 GB

Each time covers reading the model's rules and solving it, once the solver's loops are compiled.
"""

import argparse
import time

import platoon_env as pe
from platoon_env.literature import AccessControl, CarRental, CrissCross, Gambler, LostSales

# A name, the model, its discount, and the published optimal cost if there is one.
Row = tuple[str, pe.Model, float | None, str]
QUICK: list[Row] = [
    ("Lost sales, lead time 1", LostSales(1), None, "4.04"),
    ("Lost sales, lead time 2", LostSales(2), None, "4.40"),
    ("Lost sales, lead time 3", LostSales(3), None, "4.60"),
    ("Lost sales, lead time 4", LostSales(4), None, "4.73"),
    ("The same, with penalty 19", LostSales(4, penalty=19), None, "8.89"),
    ("Criss-cross, load 0.3, second rate 1.5", CrissCross(0.3, 1.5), None, "0.671"),
    ("Criss-cross, load 0.3, second rate 1", CrissCross(0.3, 1), None, "0.843"),
    ("Criss-cross, load 0.6, second rate 1.5", CrissCross(0.6, 1.5), None, "2.084"),
    ("Criss-cross, load 0.6, second rate 1", CrissCross(0.6, 1), None, "2.829"),
    ("Car rental, discount 0.9", CarRental(), 0.9, "-"),
    ("Gambler, total cost", Gambler(), 1, "-0.4"),
    ("Access control", AccessControl(), None, "-"),
]
HEAVY: list[Row] = [
    ("Criss-cross, load 0.9, second rate 1.5", CrissCross(0.9, 1.5), None, "9.970"),
    ("Criss-cross, load 0.9, second rate 1", CrissCross(0.9, 1), None, "15.228"),
]


def main() -> None:
    parser = argparse.ArgumentParser(description="Solve the problems from the literature.")
    parser.add_argument("--heavy", action="store_true", help="also the loads of 0.9")
    rows = QUICK + HEAVY * parser.parse_args().heavy
    pe.solve(CrissCross(0.3))  # loads the compiled loops
    print("| Problem | Largest state | Ours | Published | Seconds |\n|---|---|---:|---:|---:|")
    for name, model, discount, published in rows:
        started = time.perf_counter()
        best = pe.solve(model, discount=discount)
        seconds = time.perf_counter() - started
        cost = f"{best.cost:.4f}" if best.exact else "{:.4f} to {:.4f}".format(*best.bounds)
        largest = ", ".join(str(size - 1) for size in model.shape)
        print(f"| {name} | {largest} | {cost} | {published} | {seconds:.1f} |", flush=True)


if __name__ == "__main__":
    main()
