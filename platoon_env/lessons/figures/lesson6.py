"""Lesson 6: sampled gradients beside the true one, and what a baseline and a clip are worth."""

import numpy as np
from matplotlib.axes import Axes

import platoon_env as pe
from platoon_env.lessons.examples import DISPATCH
from platoon_env.lessons.figures.sliders import Picture, Slider, with_sliders
from platoon_env.lessons.figures.style import BLUE, GREEN, ORANGE, new_figure
from platoon_env.lessons.reinforce import (
    GAME,
    HORIZON,
    Player,
    advantages,
    after_passes,
    as_table,
    sampled_gradients,
    still_to_pay,
)
from platoon_env.utils.types import Floats

LEARNERS = 20
EPISODES = 10  # in each batch of a learner
COIN = np.zeros(GAME.shape)  # each learner starts by tossing a coin in every state
BATCHES = 100  # in a picture of gradients; with fewer, its error depends much on the seed
QUEUES = np.arange(1, 7)  # those that the pictures of gradients show
BATCH_SIZES = Slider((10, 30, 100, 300, 1000), 10)
SEEDS = Slider(range(10), 0)


@with_sliders(episodes=BATCH_SIZES, seed=SEEDS)
def sampled_gradient(episodes: int, seed: int) -> Picture:
    """REINFORCE's estimates from many batches, beside the true gradient."""
    coins = np.stack([COIN] * BATCHES)
    batch = Player(BATCHES, episodes, seed).play(coins)
    figure = new_figure(3.6)
    ax = figure.subplots()
    sampled = sampled_gradients(coins, batch, still_to_pay(batch))
    error = _plot_gradients(ax, sampled, ORANGE)
    ax.set_ylabel("gradient")
    figure.legend(loc="outside upper center", ncols=2, frameon=False)
    wrong_way = np.mean(sampled[:, 1, 1] > 0)
    caption = (
        f"The typical error is {error:.1f}. In state (1, 1), {wrong_way:.0%} of the batches say "
        "that joining the platoon is a mistake."
    )
    return Picture(figure, caption)


@with_sliders(episodes=BATCH_SIZES, seed=SEEDS)
def baseline(episodes: int, seed: int) -> Picture:
    """The estimates from the very same episodes, without a baseline and with one."""
    coins = np.stack([COIN] * BATCHES)
    batch = Player(BATCHES, episodes, seed).play(coins)
    figure = new_figure(3.6)
    left, right = figure.subplots(1, 2, sharey=True)
    plain = _plot_gradients(left, sampled_gradients(coins, batch, still_to_pay(batch)), ORANGE)
    centred = _plot_gradients(right, sampled_gradients(coins, batch, advantages(batch)), BLUE)
    left.set(title="No baseline", ylabel="gradient")
    right.set(title="With a baseline")
    figure.legend(
        *right.get_legend_handles_labels(), loc="outside upper center", ncols=2, frameon=False
    )
    caption = f"The typical error is {plain:.1f} with no baseline, and {centred:.1f} with one."
    return Picture(figure, caption)


def _plot_gradients(ax: Axes, sampled: Floats, colour: str) -> float:
    """Draw the entries for a passing platoon, and return their root-mean-square error."""
    true = pe.policy_gradient(as_table(COIN), GAME, horizon=HORIZON)[QUEUES, 1, DISPATCH]
    shown = sampled[:, QUEUES, 1]
    across = QUEUES + np.linspace(-0.3, 0.3, BATCHES)[:, None]
    ax.bar(QUEUES, true, color="0.85", edgecolor="0.4", label="true")
    ax.plot(across.ravel(), shown.ravel(), ".", ms=3, color=colour, label="sampled from one batch")
    ax.axhline(0, color="black", linewidth=0.8)
    ax.set(xlabel="queue, with a platoon passing", xticks=QUEUES)
    return float(np.sqrt(np.mean((shown - true) ** 2)))


@with_sliders(step_size=Slider((0.001, 0.003, 0.01, 0.03, 0.1, 0.3, 1), 0.03), seed=SEEDS)
def learners(step_size: float, seed: int) -> Picture:
    """The exact costs of REINFORCE's learners after 100 batches, without a baseline and with."""
    costs = {}
    for name, weights_of in (("no baseline", still_to_pay), ("with a baseline", advantages)):
        player = Player(LEARNERS, EPISODES, seed)
        thetas = np.stack([COIN] * LEARNERS)
        for _ in range(100):
            batch = player.play(thetas)
            thetas = thetas - step_size * sampled_gradients(thetas, batch, weights_of(batch))
        costs[name] = _exact_costs(thetas)
    return _cost_picture(costs)


@with_sliders(passes=Slider((1, 3, 10, 30, 100, 300), 1), seed=SEEDS)
def clipping(passes: int, seed: int) -> Picture:
    """The exact costs after 20 batches, each used for several steps, without a clip and with."""
    costs = {}
    for name, clip in (("no clip", False), ("with the clip", True)):
        player = Player(LEARNERS, EPISODES, seed)
        thetas: Floats = np.stack([COIN] * LEARNERS)
        for _ in range(20):
            thetas = after_passes(thetas, player.play(thetas), passes, step_size=0.015, clip=clip)
        costs[name] = _exact_costs(thetas)
    return _cost_picture(costs)


def _exact_costs(thetas: Floats) -> list[float]:
    return [pe.evaluate(as_table(theta), GAME, horizon=HORIZON).cost for theta in thetas]


def _cost_picture(costs: dict[str, list[float]]) -> Picture:
    figure = new_figure(3)
    ax = figure.subplots()
    for row, (theirs, colour) in enumerate(zip(costs.values(), (ORANGE, BLUE), strict=True)):
        ax.plot(theirs, row + np.linspace(-0.3, 0.3, LEARNERS), "o", ms=5, color=colour)
    landmarks = (
        ("the best threshold", pe.threshold_policy(1), GREEN, "-"),
        ("never waiting", pe.threshold_policy(0), "dimgrey", "--"),
        ("the coin, where all start", as_table(COIN), "dimgrey", ":"),
    )
    for name, policy, colour, style in landmarks:
        cost = pe.evaluate(policy, GAME, horizon=HORIZON).cost
        ax.axvline(cost, color=colour, linestyle=style, label=f"{name}: {cost:.1f}", zorder=1)
    ax.set_yticks(range(len(costs)), list(costs))
    ax.set(xlabel="exact cost of an episode, with a dot for each learner", ylim=(1.5, -0.5))
    ax.set_xlim(85, max(180, ax.get_xlim()[1]))
    figure.legend(loc="outside upper center", ncols=3, frameon=False)
    caption = " ".join(
        f"{name.capitalize()}: the mean cost is {np.mean(theirs):.1f}, and the worst "
        f"{max(theirs):.1f}."
        for name, theirs in costs.items()
    )
    return Picture(figure, caption)
