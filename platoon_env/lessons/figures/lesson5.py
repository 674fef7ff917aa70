"""Lesson 5: Q-learning beside the truth, exploration, and traps."""

from functools import cache

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Patch

import platoon_env as pe
from platoon_env.lessons.examples import (
    DISCOUNT,
    DISPATCH,
    EASY,
    HOLD,
    STATION,
    present,
    trap_policy,
)
from platoon_env.lessons.figures.sliders import Picture, Slider, with_sliders
from platoon_env.lessons.figures.style import BLUE, GREEN, RED, new_figure
from platoon_env.utils.text import count, percent

SMALL = pe.Station(STATION.p, STATION.q, STATION.kappa, max_queue=12)
SEEDS = range(10)
LEARNERS = 20
BUDGET = 200_000  # slots for each of those learners


@with_sliders(steps=Slider([10**power for power in range(2, 8)], 100), seed=Slider(SEEDS, 0))
def estimates(steps: int, seed: int) -> Picture:
    """A learner's estimates beside the true Q, and its greedy policy."""
    run = _discounted_run(steps, seed)
    queues = np.arange(1, 9)
    true = present(pe.solve(SMALL, discount=DISCOUNT).action_costs)[queues, 0]
    learnt = present(run.action_costs)[queues, 0]

    figure = new_figure(5)
    top, bottom = figure.subplots(2, height_ratios=[2.6, 1])
    for action, name, colour in ((HOLD, "hold", "dimgrey"), (DISPATCH, "dispatch", BLUE)):
        top.plot(queues, true[:, action], color=colour, label=f"{name}, true")
        top.plot(queues, learnt[:, action], "o", color=colour, label=f"{name}, learnt")
    top.set(xlabel="queue, with no platoon", ylabel="Q")
    top.set_ylim(bottom=0)
    top.legend(frameon=False, ncols=2, loc="upper left")
    pe.plot_policy(run, ax=bottom, up_to=SMALL.max_queue)
    bottom.set_title("The greedy policy", size="medium")

    gaps = [
        pe.evaluate(_discounted_run(steps, each), SMALL, discount=DISCOUNT).gap for each in SEEDS
    ]
    caption = (
        f"The estimates shown are off by up to {np.nanmax(abs(learnt - true)):.1f}. "
        f"The greedy policy's gap, in discounted cost, is {percent(gaps[seed])}. "
        f"Over all ten seeds, it runs from {percent(min(gaps))} to {percent(max(gaps))}, "
        f"and is under 1% for {sum(gap < 0.01 for gap in gaps)} of them."
    )
    return Picture(figure, caption)


@with_sliders(learners=Slider(range(1, 6), 1))
def learning_curves(learners: int) -> Picture:
    """The exact gap of the greedy policy during training, for a few seeds."""
    runs = {f"seed {seed}": _discounted_run(3_000_000, seed) for seed in range(learners)}
    figure = new_figure(3.6)
    pe.plot_curve(runs, ax=figure.subplots()).set_ylabel("exact gap, in discounted cost")
    optimal = sum(pe.evaluate(run, SMALL, discount=DISCOUNT).is_optimal for run in runs.values())
    caption = f"Optimal after 3,000,000 steps: {optimal} of {count(learners, 'learner')}."
    return Picture(figure, caption)


@cache
def _discounted_run(steps: int, seed: int) -> pe.Run:
    return pe.train("q-learning", SMALL, discount=DISCOUNT, steps=steps, seed=seed)


@with_sliders(epsilon=Slider((0, 0.01, 0.03, 0.1, 0.3, 0.6, 1), 0.3))
def exploration(epsilon: float) -> Picture:
    """Many learners' final gaps, when a share `epsilon` of their actions is random."""
    grades = _grades({"epsilon": epsilon})
    optimal = sum(grade.is_optimal for grade in grades)
    worst = percent(max(grade.gap for grade in grades))
    caption = f"{optimal} of {LEARNERS} learners are optimal. The worst gap is {worst}."
    return Picture(_gap_chart(grades), caption)


@with_sliders(trap=Slider(range(2, 31), 3))
def hidden_trap(trap: int) -> Picture:
    """A policy with a trap: its simulated and its exact cost, and its grid."""
    policy = trap_policy(EASY, trap)
    simulated = pe.simulate(policy, EASY, steps=100_000, runs=10, seed=0).mean
    costs = {
        "optimal": pe.solve(EASY).cost,
        "this policy, simulated": simulated,
        "this policy, exact": pe.evaluate(policy, EASY).cost,
    }
    figure = new_figure(3.8)
    top, bottom = figure.subplots(2, height_ratios=[1.4, 1])
    bars = top.barh(list(costs), list(costs.values()), color=[GREEN, BLUE, RED])
    top.bar_label(bars, fmt="{:.3f}", padding=3)
    top.set(xlabel="average cost", xlim=(0, 34))
    top.invert_yaxis()
    pe.plot_policy(policy, EASY, ax=bottom, up_to=max(12, trap + 2))
    caption = (
        f"Ten simulations of 100,000 slots say {simulated:.3f}. "
        f"The exact average cost is {costs['this policy, exact']:.3f}."
    )
    return Picture(figure, caption)


@with_sliders(longest_start=Slider(range(13), 12))
def exploring_starts(longest_start: int) -> Picture:
    """Many learners' final gaps, when their episodes start with up to so many trucks."""
    grades = _grades({"longest_start": longest_start, "epsilon": 0.3})
    traps = sum(grade.trap is not None for grade in grades)
    worst = percent(max(grade.gap for grade in grades))
    caption = f"{traps} of {LEARNERS} learners have a trap. The worst gap is {worst}."
    return Picture(_gap_chart(grades, mark_traps=True), caption)


def _grades(settings: dict[str, float]) -> list[pe.Grade]:
    seeds = range(LEARNERS)
    runs = pe.train_many("q-learning", SMALL, seeds=seeds, steps=BUDGET, settings=settings)
    return [pe.evaluate(run, SMALL) for run in runs]


def _gap_chart(grades: list[pe.Grade], mark_traps: bool = False) -> Figure:
    figure = new_figure(3)
    ax = figure.subplots()
    colours = [RED if mark_traps and grade.trap is not None else BLUE for grade in grades]
    ax.bar(range(LEARNERS), [grade.gap for grade in grades], color=colours)
    optimal = [seed for seed, grade in enumerate(grades) if grade.is_optimal]
    (stars,) = ax.plot(optimal, np.zeros(len(optimal)), "*", ms=11, color=GREEN, label="optimal")
    ax.set_yscale("symlog", linthresh=1e-3, linscale=0.5)
    ticks = [0, 0.001, 0.01, 0.1, 1, 10]
    ax.set_yticks(ticks, [percent(tick) for tick in ticks])
    ax.set(xlabel="the learner's seed", ylabel="exact gap, in average cost")
    ax.set(xticks=range(LEARNERS), xlim=(-0.7, LEARNERS - 0.3), ylim=(-6e-4, 60))
    handles = [stars, Patch(color=BLUE, label="not optimal")]
    if mark_traps:
        handles.append(Patch(color=RED, label="has a trap"))
    figure.legend(handles=handles, loc="outside upper center", ncols=3, frameon=False)
    return figure
