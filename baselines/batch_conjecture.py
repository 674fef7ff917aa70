"""Numerical evidence on the paper's guess that the batch policy is a threshold, perhaps higher.

    python baselines/batch_conjecture.py

Each station is solved by dynamic programming, which assumes no shape. Actions that tie count as
optimal, and the upper half of the queue is left out, where the bound has effects of its own.
"""

import argparse
import itertools
from collections import Counter
from collections.abc import Iterator

import numpy as np

import platoon_env as pe

MAX_QUEUE = 400
RATES = (0.1, 0.2, 0.35, 0.5, 0.65, 0.8, 0.9)
KAPPAS = (2, 5, 20, 50, 100)
# Each offer is (seats, fee as a share of kappa, probability).
FAMILIES: dict[str, list[list[tuple[int, float, float]]]] = {
    "empty the queue": [[(MAX_QUEUE + 1, 0, 1)]],
    "send r trucks": [[(2, 0, 1)], [(4, 0, 1)]],
    "pay for joining": [[(1, 0.3, 1)], [(3, 0.6, 1)]],
    "random savings": [[(1, 0, 0.5), (1, 0.7, 0.5)]],
    "random seats": [[(1, 0, 0.6), (3, 0, 0.3), (6, 0, 0.1)]],
    "all at once": [[(1, 0, 0.5), (2, 0.2, 0.3), (4, 0.5, 0.2)]],
}
CHECKS = ("stations", "not a threshold", "no level", "higher", "equal", "lower", "undecided")


def stations(family: str, rates: tuple[float, ...]) -> Iterator[pe.BatchStation]:
    for shares, p, q, kappa in itertools.product(FAMILIES[family], rates, rates, KAPPAS):
        offers = [(seats, share * kappa, odds) for seats, share, odds in shares]
        yield pe.BatchStation(p, q, kappa, offers, MAX_QUEUE)


def findings(station: pe.BatchStation) -> Iterator[str]:
    best = pe.solve(station)
    assert best.action_costs is not None and best.threshold is not None
    costs, queue = best.action_costs[: MAX_QUEUE // 2], np.arange(MAX_QUEUE // 2)
    optimal = costs - costs.min(axis=2, keepdims=True) <= 1e-9 * (1 + np.abs(costs))

    def has_level(offer: int, seats: float) -> bool:
        """Whether it is optimal to send trucks down to one level, as far as the seats allow."""
        sent = (np.clip(queue - level, 0, int(seats)) for level in range(len(queue)))
        return any(optimal[queue, offer, actions].all() for actions in sent)

    yield "stations"
    if not has_level(0, 1):
        yield "not a threshold"
    if not all(has_level(i, offer[0]) for i, offer in enumerate(station.offers, 1)):
        yield "no level"
    plain = pe.closed_form.optimal_threshold(station.p, station.q, station.kappa)
    if min(plain, best.threshold) >= len(queue):
        yield "undecided"
    else:
        yield (
            "higher" if best.threshold > plain else "equal" if best.threshold == plain else "lower"
        )


def main() -> None:
    parser = argparse.ArgumentParser(description="Test the batch conjecture over a grid.")
    parser.add_argument("--quick", action="store_true", help="use two rates instead of seven")
    rates = RATES[2:5:2] if parser.parse_args().quick else RATES
    print(f"| family | {' | '.join(CHECKS)} |\n|---|{'---:|' * len(CHECKS)}")
    total, examples = Counter[str](), dict[tuple[str, str], pe.BatchStation]()
    for family in FAMILIES:
        counts = Counter[str]()
        for station in stations(family, rates):
            for finding in findings(station):
                counts[finding] += 1
                if finding in ("not a threshold", "no level", "lower"):
                    examples.setdefault((finding, family), station)
        total += counts
        print(f"| {family} | {' | '.join(str(counts[check]) for check in CHECKS)} |", flush=True)
    print(f"| total | {' | '.join(str(total[check]) for check in CHECKS)} |\n")
    for (finding, family), station in examples.items():
        plain = pe.closed_form.optimal_threshold(station.p, station.q, station.kappa)
        print(f"{finding}, in {family}: {station}: {pe.solve(station).threshold} against {plain}")


if __name__ == "__main__":
    main()
