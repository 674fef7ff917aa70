"""Lesson 7: the price of a wrong model, and how a table outgrows memory and experience."""

import numpy as np
from matplotlib.ticker import EngFormatter

import platoon_env as pe
from platoon_env.lessons.examples import present
from platoon_env.lessons.figures.sliders import Picture, Slider, with_sliders
from platoon_env.lessons.figures.style import BLUE, GREEN, RED, new_figure
from platoon_env.lessons.models import Machine, corridor_entries
from platoon_env.utils.text import count, percent

MAX_QUEUE = 4
MOST_STATIONS = 12
BYTES_PER_ENTRY = 8
LAPTOP = 16e9  # bytes
BUDGET = 1_000_000  # slots for each learner
GOOD_ENOUGH = 0.1  # a gap


@with_sliders(believed=Slider((0.05, 0.1, 0.2, 0.3, 0.4, 0.6, 0.8), 0.3))
def wrong_model(believed: float) -> Picture:
    """The policy that is optimal for a believed chance of wear, graded on the real machine."""
    model, real = Machine(wear_chance=believed), Machine()
    policy = present(pe.solve(model).policy)
    chosen = int(np.argmax(policy))
    levels = range(1, real.broken + 1)

    figure = new_figure(3.2)
    left, right = figure.subplots(1, 2, sharey=True)
    panels = ((left, model, "In the model"), (right, real, "On the real machine"))
    for ax, machine, title in panels:
        costs = [machine.cost_of_repairing_at(wear) for wear in levels]
        colours = [BLUE if wear == chosen else "0.8" for wear in levels]
        bars = ax.bar(levels, costs, color=colours)
        ax.bar_label(bars, fmt="{:.2f}", padding=2)
        ax.set(title=f"{title}: {machine.wear_chance}", xlabel="repair at wear", xticks=levels)
        ax.margins(y=0.12)
    left.set_ylabel("average cost")
    caption = (
        f"The model says to repair at wear {chosen}, in blue. "
        f"On the real machine, that has a gap of {percent(pe.evaluate(policy, real).gap)}."
    )
    return Picture(figure, caption)


@with_sliders(stations=Slider(range(1, MOST_STATIONS + 1), 3))
def table_size(stations: int) -> Picture:
    """The memory for a corridor's table of Q."""
    lengths = range(1, stations + 1)
    sizes = [float(BYTES_PER_ENTRY * corridor_entries(n, MAX_QUEUE)) for n in lengths]
    in_bytes = EngFormatter(unit="B", places=0)

    figure = new_figure(3.4)
    ax = figure.subplots()
    ax.bar(lengths, sizes, color=BLUE, log=True)
    ax.axhline(1000 * LAPTOP, color=RED, linestyle="--", label="a thousand laptops")
    ax.axhline(LAPTOP, color=GREEN, linestyle="--", label="a laptop")
    ax.set(xlabel="stations", xticks=range(1, MOST_STATIONS + 1), xlim=(0.4, MOST_STATIONS + 0.6))
    ax.set(ylabel="memory, on a logarithmic scale", ylim=(1, 1e18))
    ax.yaxis.set_major_formatter(in_bytes)
    ax.legend(frameon=False, loc="upper left", ncols=2)
    caption = (
        f"With {count(stations, 'station')}, the table has "
        f"{corridor_entries(stations, MAX_QUEUE):,} entries, and takes {in_bytes(sizes[-1])}."
    )
    return Picture(figure, caption)


@with_sliders(stations=Slider(range(1, 4), 1), seed=Slider(range(10), 0))
def learning_the_corridor(stations: int, seed: int) -> Picture:
    """Q-learning's exact gap while it trains, on corridors of up to so many stations."""
    runs = {}
    for length in range(1, stations + 1):
        corridor = pe.Corridor(p=[0.25] * length, q=0.5, kappa=10, max_queue=MAX_QUEUE)
        runs[count(length, "station")] = pe.train("q-learning", corridor, steps=BUDGET, seed=seed)

    figure = new_figure(3.6)
    ax = pe.plot_curve(runs, ax=figure.subplots())
    ax.axhline(GOOD_ENOUGH, color="dimgrey", linestyle=":", label=percent(GOOD_ENOUGH))
    ax.set_ylabel("exact gap, in average cost")
    ax.legend(frameon=False, loc="upper left", bbox_to_anchor=(1, 1))
    times = "; ".join(f"{name}, {_first_good(run)}" for name, run in runs.items())
    return Picture(figure, f"Slots until the gap is first under {percent(GOOD_ENOUGH)}: {times}.")


def _first_good(run: pe.Run) -> str:
    good = run.curve.steps[run.curve.gaps < GOOD_ENOUGH]
    return f"{float(f'{good[0]:.2g}'):,.0f}" if len(good) else f"over {BUDGET:,}"
