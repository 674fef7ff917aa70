"""A row for each run, as in results.csv."""

import csv
import io
import json
from typing import Any

from platoon_env.suite.store.runs import Runs
from platoon_env.utils.spreadsheets import as_text

COLUMNS = (
    "agent",
    "scenario",
    "seed",
    "track",
    "status",
    "criterion",
    "cost",
    "optimal_cost",
    "gap",
    "is_optimal",
    "threshold",
    "trap",
    "steps",
    "steps_to_optimal",
    "regret",
    "knows",
    "error",
    "estimated",
    "settings",
)
LAST_COLUMNS = ("graded", "limited_by_max_queue", "on_a_rule")


def rows_of(runs: Runs) -> list[dict[str, Any]]:
    rows = []
    for record in runs.in_order():
        scenario = runs.settings.scenarios[record["scenario"]]
        row: dict[str, Any] = {name: record.get(name) for name in COLUMNS}
        for name in ("cost", "gap", "threshold"):
            if isinstance(row[name], str):  # infinity, which JSON lacks
                row[name] = float(row[name])
        row["criterion"] = scenario.problem.criterion.name
        row["knows"] = runs.settings.agents[record["agent"]].knows
        row["estimated"] = bool(row["estimated"])
        row["settings"] = json.dumps(row["settings"], ensure_ascii=False)
        if runs.is_drawn:
            station = scenario.problem_for(record["seed"]).model
            row["drawn_station"] = str(station) if scenario.distribution else ""
        rows.append(row | {name: record.get(name) for name in (*LAST_COLUMNS, "file")})
    return rows


def csv_text(runs: Runs) -> str:
    """Without a row's `file`, so that the text is the same wherever the folder is."""
    file = io.StringIO()
    table = csv.writer(file, lineterminator="\n")
    header = [*COLUMNS, *(["drawn_station"] if runs.is_drawn else []), *LAST_COLUMNS]
    table.writerow(header)
    table.writerows([as_text(row[name]) for name in header] for row in rows_of(runs))
    return file.getvalue()
