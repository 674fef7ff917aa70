"""The API reference, with a page for each job."""

import inspect
import pkgutil
from pathlib import Path
from typing import Any

# By the page's file name: its title, and its names within `platoon_env`.
PAGES = {
    "stations": ("Stations", "Station BatchStation RushHourStation Corridor Family"),
    "models": ("Your own model", "Model MDP"),
    "solving": ("Solving", "solve Solution iterates frontier"),
    "grading": ("Grading", "evaluate Grade Mistake evaluate_family trust NotExactError"),
    "sampling": ("Simulating and estimating", "simulate Simulation estimate Estimate RecordRegret"),
    "policies": ("Policies", "threshold_policy simple_rules batched policy_gradient plot_policy"),
    "training": ("Training", "train train_many Run load_run plot_curve flags.parse"),
    "learners": ("Your own learner", "Task diagnose Diagnosis"),
    "benchmarking": ("Benchmarking", "benchmark load_benchmark Results"),
    "sb3": ("Stable-Baselines3", "sb3.make_vec_env sb3.GapCallback sb3.PlatoonVecEnv"),
    "closed-forms": (
        "Closed forms",
        "closed_form.stationary_law closed_form.average_cost closed_form.limiting_cost "
        "closed_form.breakpoint closed_form.optimal_threshold",
    ),
    "literature": (
        "Problems from the literature",
        "literature.LostSales literature.CrissCross literature.CarRental literature.Gambler "
        "literature.AccessControl",
    ),
    "sites": ("Real sites", "read_counts Counts plan_site SitePlan"),
    "teaching": (
        "Lessons and homework",
        "lessons.check lessons.play lessons.make_homework lessons.grade_homework",
    ),
}
# Users are given these, and never make one.
RESULT_TYPES = {"Counts", "Diagnosis", "Estimate", "Grade", "Mistake", "Results", "Run"}
RESULT_TYPES |= {"Simulation", "SitePlan", "Solution", "Task"}


def index() -> str:
    lines = ["| Job | Names in `platoon_env` |", "|---|---|"]
    for page, (title, names) in PAGES.items():
        listed = ", ".join(f"`{name}`" for name in names.split())
        lines.append(f"| [{title}](reference/{page}.rst) | {listed} |")
    lines += ["", "```{toctree}", ":hidden:", "", *(f"reference/{page}" for page in PAGES), "```"]
    return "\n".join(lines)


def write_pages(app: Any, _config: Any) -> None:
    folder = Path(app.srcdir) / "reference"
    folder.mkdir(exist_ok=True)
    for page, (title, names) in PAGES.items():
        parts = [f"{title}\n{'=' * len(title)}"]
        if submodule := names.split()[0].rpartition(".")[0]:  # so that its name is linked too
            parts.append(f".. py:module:: platoon_env.{submodule}")
        parts += map(_entry, names.split())
        (folder / f"{page}.rst").write_text("\n\n".join(parts) + "\n", "utf-8")


def _entry(name: str) -> str:
    thing = pkgutil.resolve_name(f"platoon_env.{name}")
    if inspect.isfunction(thing):
        return f".. autofunction:: platoon_env.{name}"
    # A model's rules are explained once, under `Model`.
    has_members = name in RESULT_TYPES | {"Model", "MDP", "Family"}
    return f".. autoclass:: platoon_env.{name}" + "\n   :members:" * has_members


def hide_constructor(_app: Any, _what: str, name: str, *_: Any) -> tuple[str, None] | None:
    return ("", None) if name.removeprefix("platoon_env.") in RESULT_TYPES else None
