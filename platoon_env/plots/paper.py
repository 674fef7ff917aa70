"""The paper's figures, and two that it lacks."""

import math
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np

from platoon_env import closed_form
from platoon_env.evaluation.solve import solve
from platoon_env.models.station import Station
from platoon_env.plots.common import BLUE, ORANGE, SERIES, new_figure

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def cost_by_threshold(name: str, result: dict[str, Any]) -> "Figure":
    """J(m) with the simulations, and below it the differences, which are too small to see."""
    figure, rows = new_figure(6.5, 5.4), result["by_threshold"]
    top, bottom = figure.subplots(2, sharex=True, height_ratios=[2.5, 1])
    m, exact, mean = (np.array([row[key] for row in rows]) for key in ("m", "cost", "mean"))
    half = np.array([row["interval"][1] for row in rows]) - mean
    top.plot(m, exact, "-", color=BLUE, label="J(m), in closed form")
    top.errorbar(m, mean, half, fmt="o", ms=4, color=ORANGE, label="simulated, with 99% interval")
    top.plot(
        result["threshold"], result["cost"], "o", ms=13, mfc="none", color="black",
        label=f"optimum: m = {result['threshold']}, J = {result['cost']:.4f}",
    )  # fmt: skip
    top.set(
        ylabel="average cost",
        title="{}: p = {p}, q = {q}, kappa = {kappa:g}".format(name, **result),
    )
    top.legend(frameon=False)
    bottom.axhline(0, color=BLUE)
    for at, row in zip(m, rows, strict=True):
        bottom.plot(
            np.full(len(row["costs"]), at), row["costs"] - row["cost"], ".", ms=2, c="#AAAAAA"
        )
    bottom.errorbar(m, mean - exact, half, fmt="o", ms=4, capsize=4, color=ORANGE, zorder=3)
    bottom.set(xlabel="threshold m", ylabel="simulated - exact\n(grey: each run)", xticks=m)
    return figure


def threshold_over_rates(kappas: list[float]) -> "Figure":
    from matplotlib import colormaps
    from matplotlib.colors import BoundaryNorm

    figure, rates = new_figure(11.5, 3.9), (np.arange(80) + 0.5) / 80
    levels = [0, 1, 2, 3, 4, 5, 7, 10, 14, 20]
    panels = figure.subplots(1, len(kappas), sharey=True)
    for ax, kappa in zip(panels, kappas, strict=True):
        best = [[closed_form.optimal_threshold(p, q, kappa) for p in rates] for q in rates]
        colours = colormaps["viridis"]
        mesh = ax.pcolormesh(rates, rates, best, cmap=colours, norm=BoundaryNorm(levels, colours.N))
        ax.plot([0, 1], [0, 1], ":", color="white", lw=1)
        ax.set(title=f"kappa = {kappa:g}", xlabel="p: trucks arrive", aspect="equal")
    panels[0].set_ylabel("q: platoons pass")
    bar = figure.colorbar(mesh, ax=panels, label="optimal threshold (average cost)")
    spans = list(pairwise(levels))
    labels = [str(a) if b == a + 1 else f"{a} to {b - 1}" for a, b in spans]
    bar.set_ticks([(a + b) / 2 for a, b in spans], labels=labels)
    bar.minorticks_off()
    return figure


def threshold_over_discount(stations: dict[str, Station]) -> "Figure":
    figure = new_figure(7.5, 4.2)
    ax, spans = figure.add_subplot(), np.geomspace(3, 1000, 700)  # a span is 1 / (1 - discount)
    for colour, (name, station) in zip(SERIES, stations.items(), strict=False):
        best = np.array([solve(station, discount=1 - 1 / span).threshold for span in spans], float)
        ax.step(spans, np.where(best == math.inf, np.nan, best), color=colour, lw=2, label=name)
        ax.axvline(station.kappa, color=colour, ls=":")
    ax.plot([], [], ":", color="grey", label="left of this, never send a truck alone")
    ticks = [0.7, 0.8, 0.9, 0.95, 0.98, 0.99, 0.999]
    ax.set(
        xscale="log", xlim=(3, 1000), ylim=(0, 16), xlabel="discount", ylabel="optimal threshold"
    )
    ax.set_xticks([1 / (1 - tick) for tick in ticks], map(str, ticks))
    ax.minorticks_off()
    ax.set_title("The less the future counts, the longer trucks are held")
    ax.legend(frameon=False)
    return figure
