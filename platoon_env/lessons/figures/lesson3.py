"""Lesson 3: value iteration and policy iteration, on one station under one criterion."""

from functools import cache

import numpy as np

import platoon_env as pe
from platoon_env.lessons.examples import (
    DISCOUNT,
    DISPATCH,
    HOLD,
    STATION,
    dense,
    present,
    threshold_text,
)
from platoon_env.lessons.figures.sliders import Picture, Slider, with_sliders
from platoon_env.lessons.figures.style import BLUE, new_figure
from platoon_env.utils.types import Floats, Ints

SWEEPS = (1, 2, 3, 5, 10, 15, 20, 23, 24, 25, 30, 50, 100, 200, 300, 500, 1_000, 1_500)
SHOWN = 12  # the longest queue in the pictures


@with_sliders(sweeps=Slider(SWEEPS, 1))
def value_iteration(sweeps: int) -> Picture:
    """The values after some sweeps from zero, and the policy that is greedy in them."""
    # These are the lesson's own plain sweeps: `pe.iterates` stops early, and sums the rest at once.
    mdp = dense(STATION)
    action_costs = np.zeros_like(mdp.costs)
    for _ in range(sweeps):
        action_costs = mdp.action_costs(action_costs.min(axis=1), DISCOUNT)
    action_costs = action_costs.reshape(*STATION.shape, -1)
    return _picture(action_costs.min(axis=-1), action_costs, action_costs.argmin(axis=-1))


@cache
def _policies() -> list[pe.Solution]:
    return list(pe.iterates(STATION, discount=DISCOUNT, method="policy-iteration"))


@with_sliders(iteration=Slider(range(1, len(_policies()) + 1), 1))
def policy_iteration(iteration: int) -> Picture:
    """One of policy iteration's policies, and its own exact values."""
    step = _policies()[iteration - 1]
    return _picture(present(step.cost_to_go), present(step.action_costs), present(step.policy))


def _picture(values: Floats, action_costs: Floats, policy: Ints) -> Picture:
    figure = new_figure(5)
    axes = figure.subplot_mosaic([["values", "choice"], ["grid", "grid"]], height_ratios=[2.6, 1])
    queues = np.arange(SHOWN + 1)

    optimal = present(_policies()[-1].cost_to_go)
    ax = axes["values"]
    ax.plot(queues, optimal[queues, 0], "k--", lw=1, label="optimal")
    ax.plot(queues, values[queues, 0], "o", color=BLUE, label="so far")
    ax.set(xlabel="queue, with no platoon", ylabel="V", xticks=queues)
    ax.set_ylim(bottom=-0.04 * ax.get_ylim()[1])
    ax.set_title("Values", size="medium")
    ax.legend(frameon=False, loc="upper left")

    saving = action_costs[queues, 0, HOLD] - action_costs[queues, 0, DISPATCH]
    ax = axes["choice"]
    ax.bar(queues, saving, color=[BLUE if each > 0 else "grey" for each in saving])
    ax.axhline(0, color="black", lw=1)
    ax.set(xlabel="queue, with no platoon", ylabel="Q(hold) - Q(dispatch)", xticks=queues)
    ax.set_ylim(min(-21, 1.1 * saving.min()), max(10, 1.1 * saving.max()))
    ax.set_title("Above zero, leaving alone looks better", size="medium")

    pe.plot_policy(policy, STATION, discount=DISCOUNT, ax=axes["grid"], up_to=SHOWN)
    axes["grid"].set_title("Policy", size="medium")

    grade = pe.evaluate(policy, STATION, discount=DISCOUNT)
    verdict = "optimal" if grade.is_optimal else "not optimal"
    caption = (
        f"V(0, 0) = {values[0, 0]:.2f}, and the optimal value is {optimal[0, 0]:.2f}. "
        f"The policy's threshold is {threshold_text(grade.threshold)}, which is {verdict}."
    )
    return Picture(figure, caption)
