"""The table and the figure that `family_ppo.py` ends with. They serve any policy for a family."""

from dataclasses import replace
from typing import Any

import gymnasium as gym
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.stats import trim_mean

import platoon_env as pe

ARGUMENTS = ("p", "q", "kappa")
WIDER = pe.Family(p=(0.05, 0.95), q=(0.05, 0.95), kappa=(0.2, 5000))
BASES = {"#0072B2": pe.Station(0.45, 0.65, 20), "#D55E00": pe.Station(0.5, 0.5, 200)}
POINTS = 91  # along each axis of the figure


def grades_of(policy: Any, stations: list[pe.Station]) -> list[pe.Grade]:
    return pe.evaluate_family(policy, gym.make("PlatoonFamily-v0"), stations)


def iqm_gap(grades: list[pe.Grade]) -> float:
    """The mean of the middle half of the gaps."""
    return float(trim_mean([grade.gap for grade in grades], 0.25))


def stations_outside(family: pe.Family, n: int, seed: int) -> list[pe.Station]:
    """Stations of the wider family, with at least one argument beyond the ranges of `family`."""

    def is_inside(station: pe.Station, name: str) -> bool:
        low, high = getattr(family, name)
        return bool(low <= getattr(station, name) <= high)

    drawn = WIDER.sample(2 * n + 50, seed)  # seven in ten are outside the default family
    return [one for one in drawn if not all(is_inside(one, name) for name in ARGUMENTS)][:n]


def print_grades(policy: Any, family: pe.Family, n: int, seed: int) -> None:
    groups = {
        "new stations of the family": family.sample(n, seed),
        f"stations outside its ranges, from {WIDER}": stations_outside(family, n, seed),
    }
    for title, stations in groups.items():
        # The rival is chosen with hindsight, by its exact grades on these very stations.
        rivals = [grades_of(pe.threshold_policy(m), stations) for m in range(family.max_queue + 1)]
        best = int(np.argmin([iqm_gap(grades) for grades in rivals]))
        print(f"\nExact gaps in average cost, on {len(stations)} {title}:\n")
        print("| Policy | IQM gap | Optimal | Within 5% | Traps | Worst gap | At p, q, kappa |")
        print("|---|---:|---:|---:|---:|---:|---|")
        print(row("PPO", grades_of(policy, stations)))
        print(row(f"best single threshold ({best})", rivals[best]))


def row(name: str, grades: list[pe.Grade]) -> str:
    worst = max(grades, key=lambda grade: grade.gap)
    cells = [
        name,
        f"{iqm_gap(grades):.4%}",
        f"{np.mean([grade.is_optimal for grade in grades]):.1%}",
        f"{np.mean([grade.gap <= 0.05 for grade in grades]):.1%}",
        str(sum(grade.trap is not None for grade in grades)),
        f"{worst.gap:,.1%}",
        f"{worst.station.p:.2f}, {worst.station.q:.2f}, {worst.station.kappa:.4g}",
    ]
    return f"| {' | '.join(cells)} |"


def draw(policy: Any, family: pe.Family) -> Figure:
    """The learned threshold beside the true one, and its gap, as each argument varies."""
    figure = Figure(figsize=(11, 6), layout="constrained")
    panels = figure.subplots(2, 3, sharex="col", sharey="row", height_ratios=(2, 1))
    for name, (above, below) in zip(ARGUMENTS, panels.T, strict=True):
        spaced = np.geomspace if name == "kappa" else np.linspace
        first, last = getattr(WIDER, name)
        values = spaced(first, last, POINTS)
        for colour, base in BASES.items():
            grades = grades_of(policy, [replace(base, **{name: value}) for value in values])
            draw_thresholds(above, values, grades, colour)
            below.plot(values, [100 * grade.gap for grade in grades], color=colour)
        low, high = getattr(family, name)
        for panel in (above, below):
            panel.axvspan(first, low, color="0.92", zorder=0)
            panel.axvspan(high, last, color="0.92", zorder=0)
        below.set(xlabel=name, xlim=(first, last), xscale="log" if name == "kappa" else "linear")

    panels[0, 0].set_ylabel(f"threshold ({family.max_queue} is never)")
    panels[1, 0].set_yscale("symlog", linthresh=1)
    panels[1, 0].set(ylabel="exact gap", ylim=(-0.1, 2 * max(panels[1, 0].get_ylim()[1], 1)))
    panels[1, 0].yaxis.set_major_formatter("{x:,.0f}%")
    key = panels[0, 0]
    for colour, base in BASES.items():
        key.fill([], [], color=colour, label=f"from p={base.p}, q={base.q}, kappa={base.kappa:g}")
    key.plot([], [], color="0.3", alpha=0.6, label="true")
    key.plot([], [], ".", color="0.3", label="learned")
    key.plot([], [], "x", color="0.3", label="learned, but not a threshold")
    key.fill([], [], color="0.92", label="outside the training ranges")
    figure.legend(loc="outside upper center", ncols=3, frameon=False)
    return figure


def draw_thresholds(panel: Axes, values: Any, grades: list[pe.Grade], colour: str) -> None:
    true = np.array([pe.solve(grade.station).threshold for grade in grades])
    panel.plot(values, true, color=colour, alpha=0.6, drawstyle="steps-mid")
    learned = np.array([grade.threshold for grade in grades], float)  # NaN where there is none
    panel.plot(values, learned, ".", color=colour, markersize=4)
    is_none = np.isnan(learned)
    panel.plot(values[is_none], np.full(is_none.sum(), -1.5), "x", color=colour, markersize=4)
