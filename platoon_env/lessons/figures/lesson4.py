"""Lesson 4: how the discount and the horizon move the threshold."""

import math

import numpy as np

import platoon_env as pe
from platoon_env.lessons.examples import STATION, present, threshold_text
from platoon_env.lessons.figures.sliders import Picture, Slider, with_sliders
from platoon_env.lessons.figures.style import BLUE, RED, new_figure
from platoon_env.utils.text import percent

HOLD_COLOUR, SEND_COLOUR = "#EDEDED", "#5AA9DC"  # as in `pe.plot_policy`
DISCOUNTS = (0.8, 0.9, 0.95, 0.955, 0.96, 0.97, 0.98, 0.99, 0.995, 0.999)


@with_sliders(discount=Slider(DISCOUNTS, 0.99))
def discounting(discount: float) -> Picture:
    """What one truck's wait costs under a discount, and the policy that is then optimal."""
    best = pe.solve(STATION, discount=discount)
    figure = new_figure(4.8)
    top, bottom = figure.subplots(2, height_ratios=[2.6, 1])
    slots = np.arange(61)
    waiting = (1 - discount**slots) / (1 - discount)
    top.plot(slots, waiting, color=BLUE, label="one truck waits")
    top.axhline(STATION.kappa, color=RED, ls="--", label="it leaves alone now")
    top.set(xlabel="slots that it waits", ylabel="discounted cost", xlim=(0, 60), ylim=(0, 60))
    top.legend(frameon=False, loc="upper left")
    pe.plot_policy(best.policy, STATION, ax=bottom, up_to=14)
    bottom.set_title("The discounted optimum, and its mistakes by average cost", size="medium")

    threshold = threshold_text(best.threshold)
    gap = pe.evaluate(best, STATION).gap
    caption = (
        f"Waiting for ever costs {1 / (1 - discount):,.4g}, and the best threshold is {threshold}. "
        f"Judged by average cost, that policy has a gap of {percent(gap)}."
    )
    return Picture(figure, caption)


@with_sliders(horizon=Slider(range(5, 121, 5), 60), kappa=Slider(range(2, 41, 2), 20))
def closing_time(horizon: int, kappa: int) -> Picture:
    """The optimal threshold in each slot, at a station with no bound on its queue."""
    station = pe.Station(STATION.p, STATION.q, kappa, max_queue=None)
    thresholds = np.array(present(pe.solve(station, horizon=horizon).thresholds), dtype=float)
    usual = present(pe.solve(station).threshold)
    finite = thresholds[thresholds < math.inf]
    top = max(usual, finite.max(initial=0)) + 4
    edges = np.arange(horizon + 1)
    border = np.minimum(thresholds + 0.5, top)

    figure = new_figure(3.8)
    ax = figure.subplots()
    ax.stairs(border, edges, baseline=-0.5, fill=True, color=HOLD_COLOUR, label="hold")
    ax.stairs(border, edges, baseline=top, fill=True, color=SEND_COLOUR, label="send one alone")
    ax.axhline(usual + 0.5, color="black", ls="--", lw=1, label="the border with no closing time")
    if kappa < horizon:
        ax.axvline(horizon - kappa, color=RED, ls=":", label="kappa slots left")
    ax.set(xlabel="slots gone", ylabel="queue, with no platoon")
    ax.set(xlim=(0, horizon), ylim=(-0.5, top))
    ax.locator_params(integer=True)
    figure.legend(loc="outside upper center", ncols=4, frameon=False)

    if finite.size:
        caption = (
            f"The threshold starts at {thresholds[0]:g}. In the last {horizon - finite.size} slots "
            "no truck leaves alone."
        )
    else:
        caption = "The day is so short that no truck ever leaves alone."
    return Picture(figure, f"{caption} With no closing time, the threshold is {usual}.")
