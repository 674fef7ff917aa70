"""Lesson 2: a threshold's Markov chain, its cost, and how slowly simulation finds that."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

import platoon_env as pe
from platoon_env import closed_form
from platoon_env.lessons.examples import STATION
from platoon_env.lessons.figures.sliders import RATES, Picture, Slider, with_sliders
from platoon_env.lessons.figures.style import BLUE, GREEN, ORANGE, RED, new_figure
from platoon_env.utils.text import percent

RUNS = 20
RIVALS = (3, 4, 5)  # the thresholds that simulation tries to tell apart


@with_sliders(p=Slider(RATES, 0.45), q=Slider(RATES, 0.65), m=Slider(range(7), 2))
def chain(p: float, q: float, m: int) -> Picture:
    """How the number left waiting moves, and the share of slots that it spends at each length."""
    up, down = p * (1 - q), (1 - p) * q
    figure = new_figure(4)
    top, bottom = figure.subplots(2, sharex=True)
    top.scatter(range(m + 1), np.zeros(m + 1), s=1000, color="#DDEBF5", edgecolor="black")
    for x in range(m + 1):
        stays = 1 - up * (x < m) - down * (x > 0)
        top.text(x, 0, str(x), ha="center", va="center", size=14)
        top.text(x, -0.85, f"stays {stays:.4f}", ha="center", color="dimgrey", size=9)
        if x < m:
            _arc(top, x, x + 1, up, RED)
            _arc(top, x + 1, x, down, BLUE)
    top.set(xlim=(-0.5, 6.5), ylim=(-0.9, 0.7))
    top.axis("off")
    bars = bottom.bar(range(m + 1), closed_form.stationary_law(p, q, m), 0.5, color=BLUE)
    bottom.bar_label(bars, fmt="{:.3f}")
    bottom.set(xlabel="x, the trucks left waiting", ylabel="share of slots, f(x)", ylim=(0, 1.15))

    if p == q:
        drift = "The queue has no drift, so every length is as common as any other."
    else:
        drift = "The queue drifts up, towards m." if p > q else "The queue drifts down, towards 0."
    if m == 0:
        drift = "With m = 0, no truck is ever left waiting."
    return Picture(figure, f"Up {up:.4f}, down {down:.4f}, so A = {up / down:.4g}. {drift}")


def _arc(ax: Axes, start: int, end: int, probability: float, colour: str) -> None:
    style = {
        "arrowstyle": "-|>",
        "color": colour,
        "linewidth": 0.5 + 5 * probability,
        "connectionstyle": "arc3,rad=-0.55",
        "shrinkA": 18,
        "shrinkB": 18,
    }
    ax.annotate("", (end, 0), (start, 0), arrowprops=style)
    height = 0.5 * (end - start)
    ax.text((start + end) / 2, height, f"{probability:.4f}", ha="center", va="center", color=colour)


@with_sliders(
    p=Slider(RATES, 0.45),
    q=Slider(RATES, 0.65),
    kappa=Slider(range(0, 101, 5), 20),
    m=Slider(range(13), 2),
)
def threshold_costs(p: float, q: float, kappa: float, m: int) -> Picture:
    """Each threshold's average cost, in its two parts. The chart always reaches the optimum."""
    best = closed_form.optimal_threshold(p, q, kappa)
    thresholds = range(max(12, best + 2) + 1)
    total = np.array([closed_form.average_cost(p, q, kappa, each) for each in thresholds])
    waiting = np.array([closed_form.average_cost(p, q, 0, each) for each in thresholds])

    figure = new_figure(3.4)
    ax = figure.subplots()
    ax.bar(thresholds, waiting, color=BLUE, label="waiting")
    ax.bar(thresholds, total - waiting, bottom=waiting, color=ORANGE, label="leaving alone")
    lift = 0.05 * total.max()
    ax.plot(m, total[m] + lift, "kv", label="your threshold, m")
    ax.plot(best, total[best] + 2.6 * lift, "*", ms=14, color=GREEN, label="the optimum")
    ax.set(xlabel="threshold", ylabel="average cost, J", ylim=(0, 1.22 * total.max()))
    ax.set_xlim(-0.7, thresholds[-1] + 0.7)
    ax.xaxis.set_major_locator(MaxNLocator(16, integer=True, steps=[1, 2, 5, 10]))
    figure.legend(loc="outside upper center", ncols=4, frameon=False)

    caption = f"The optimal threshold is {best}, with J({best}) = {total[best]:.4f}."
    if m != best:
        caption += f" Yours costs J({m}) = {total[m]:.4f}"
        if total[best] > 0:
            caption += f", a gap of {percent(max(0, total[m] / total[best] - 1))}"
        caption += "."
    return Picture(figure, caption)


@with_sliders(
    slots=Slider((100, 1_000, 10_000, 100_000, 1_000_000), 1_000), seed=Slider(range(10), 0)
)
def simulation(slots: int, seed: int) -> Picture:
    """Three thresholds' simulated costs, each on traffic of its own, beside the exact ones."""
    figure = new_figure(3)
    ax = figure.subplots()
    results = [
        pe.simulate(pe.threshold_policy(m), STATION, steps=slots, runs=RUNS, seed=10 * seed + m)
        for m in RIVALS
    ]
    rows = np.array(RIVALS)
    each_run = np.concatenate([result.costs for result in results])
    ax.plot(each_run, rows.repeat(RUNS) + 0.22, ".", color="grey", label="one run's mean")
    exact = [pe.evaluate(pe.threshold_policy(m), STATION).cost for m in RIVALS]
    ax.vlines(exact, rows - 0.35, rows + 0.35, color=RED, label="exact J(m)")
    means = [result.mean for result in results]
    margins = [result.interval[1] - result.mean for result in results]
    label = f"the mean of {RUNS} runs, and its interval"
    ax.errorbar(means, rows, xerr=margins, fmt="o", capsize=5, color=BLUE, label=label)
    figure.legend(loc="outside upper center", ncols=3, frameon=False)
    ax.set(xlabel="average cost (the scale zooms in as the runs get longer)", ylabel="threshold")
    ax.set_yticks(RIVALS)

    sentences = [f"{RUNS * slots:,} slots for each threshold."]
    intervals = {m: result.interval for m, result in zip(RIVALS, results, strict=True)}
    for m in (3, 5):
        one, other = intervals[m], intervals[4]
        overlap = one[0] <= other[1] and other[0] <= one[1]
        sentences.append(f"The intervals of {m} and 4 {'overlap' if overlap else 'are apart'}.")
    return Picture(figure, " ".join(sentences))
