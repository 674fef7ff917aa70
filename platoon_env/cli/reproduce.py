import argparse
import csv
import io
from dataclasses import replace
from pathlib import Path
from typing import Any

from platoon_env import closed_form
from platoon_env.cli import output
from platoon_env.evaluation.simulate import simulate
from platoon_env.evaluation.solve import solve
from platoon_env.models.station import Station
from platoon_env.plots import paper
from platoon_env.plots.common import save
from platoon_env.policies.forms.thresholds import threshold_policy
from platoon_env.storage.files import write_atomically
from platoon_env.suite.scenarios.named import classic
from platoon_env.utils import checks

PUBLISHED = {"paper-1": 1, "paper-2": 2, "paper-3": 4}
THRESHOLDS = range(11)
OVER_RATES = "threshold-by-rates.png"
OVER_DISCOUNT = "threshold-by-discount.png"
TABLE = "costs.csv"


def add_flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--out", type=Path, metavar="DIR", help="where to save (a new folder in paper-results)")
    add("--steps", type=float, default=1e6, help="slots in a run (1,000,000, as in the paper)")
    add("--runs", type=int, default=30, help="runs for each threshold (30, as in the paper)")
    add("--seed", type=int, default=0)
    output.add_json_flag(parser)


def run(arguments: argparse.Namespace) -> None:
    effort = {
        "steps": checks.step_count(arguments.steps),
        "runs": checks.integer("runs", arguments.runs, 2, 10_000),
        "seed": checks.seed(arguments.seed),
    }
    files = [*(f"{name}.png" for name in PUBLISHED), OVER_RATES, OVER_DISCOUNT, TABLE]
    with output.output_folder(arguments.out, "paper-results", files) as folder:
        stations: dict[str, Any] = {name: classic()[name].problem.model for name in PUBLISHED}
        results = {name: _experiment(name, station, effort) for name, station in stations.items()}
        for name, result in results.items():
            save(paper.cost_by_threshold(name, result), folder / f"{name}.png")
        kappas = sorted(station.kappa for station in stations.values())
        save(paper.threshold_over_rates(kappas), folder / OVER_RATES)
        unbounded = {name: replace(station, max_queue=None) for name, station in stations.items()}
        save(paper.threshold_over_discount(unbounded), folder / OVER_DISCOUNT)
        write_atomically(folder / TABLE, _csv(results))
    if arguments.json:
        output.print_json(
            {"criterion": "average", **effort, "out": str(folder), "results": results}
        )
        return
    print("Optimal thresholds on average cost, and {runs} runs of {steps:,} slots".format(**effort))
    header = ["scenario", "p", "q", "kappa", "published", "formula", "DP", "J(m)", "simulated"]
    output.print_table([*header, "99% interval"], [_row(*item) for item in results.items()])
    print(f"Saved in {folder}: {', '.join(files)}")


def _experiment(name: str, station: Station, effort: dict[str, Any]) -> dict[str, Any]:
    rates = {"p": station.p, "q": station.q, "kappa": station.kappa}
    rows = [
        {"m": m, "cost": closed_form.average_cost(m=m, **rates)}
        | simulate(threshold_policy(m), station, **effort)._fields("mean", "interval", "costs")
        for m in THRESHOLDS
    ]
    best = closed_form.optimal_threshold(**rates)
    return rates | {
        "published_threshold": PUBLISHED[name],
        "threshold": best,
        "dp_threshold": solve(station).threshold,
        **{key: rows[best][key] for key in ("cost", "mean", "interval")},
        "by_threshold": rows,
    }


def _row(name: str, result: dict[str, Any]) -> list[str]:
    keys = ("p", "q", "kappa", "published_threshold", "threshold", "dp_threshold")
    costs = [f"{result[key]:.5f}" for key in ("cost", "mean")]
    interval = "{:.5f} to {:.5f}".format(*result["interval"])
    return [name, *(f"{result[key]:g}" for key in keys), *costs, interval]


def _csv(results: dict[str, Any]) -> bytes:
    text = io.StringIO()
    table = csv.writer(text)
    table.writerow(["scenario", "m", "cost", "simulated", "low_99", "high_99", "published_optimum"])
    for name, result in results.items():
        for row in result["by_threshold"]:
            published = row["m"] == PUBLISHED[name]
            table.writerow([name, row["m"], row["cost"], row["mean"], *row["interval"], published])
    return text.getvalue().encode()
