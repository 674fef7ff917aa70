"""Lesson 1: what happens in one slot, and a policy at work."""

import gymnasium as gym
import numpy as np
from matplotlib.axes import Axes

import platoon_env as pe
from platoon_env.lessons.examples import DISPATCH, STATION, dense, index
from platoon_env.lessons.figures.sliders import Picture, Slider, with_sliders
from platoon_env.lessons.figures.style import BLUE, GREEN, RED, new_figure
from platoon_env.utils.text import count

SHIFT = 120  # slots in the picture of a policy at work
ARRIVALS = {
    (0, 0): "no truck, no platoon",
    (0, 1): "no truck, a platoon",
    (1, 0): "a truck, no platoon",
    (1, 1): "a truck and a platoon",
}


@with_sliders(queue=Slider(range(9), 5), platoon=Slider((0, 1), 0), action=Slider((0, 1), 0))
def one_slot(queue: int, platoon: int, action: int) -> Picture:
    """From a state, through the action, to the four states that can follow."""
    mdp = dense(STATION)
    cost = mdp.costs[index(queue, platoon), action]
    following = mdp.transitions[index(queue, platoon), action]
    leaves = action == DISPATCH and queue > 0
    waiting = queue - leaves

    figure = new_figure(3.2)
    ax = figure.subplots()
    ax.set(xlim=(-0.8, 10.2), ylim=(-2, 2.7))
    ax.axis("off")
    for x, heading in ((0, "this state"), (3.3, "after your action"), (7, "the next state")):
        ax.text(x, 2.35, heading, ha="center", weight="bold")
    _box(ax, 0, 0, f"({queue}, {platoon})", "#DDEBF5")
    _box(ax, 3.3, 0, f"{waiting} left waiting", "#EDEDED")
    _arrow(ax, (0.6, 0), (2.3, 0))
    ax.text(1.45, 0.2, "dispatch" if action == DISPATCH else "hold", ha="center")
    ax.text(1.45, -0.45, f"costs {cost:g}", ha="center", color=RED)
    for y, (truck, passes) in zip((1.5, 0.5, -0.5, -1.5), ARRIVALS, strict=True):
        probability = following[index(waiting + truck, passes)]
        _arrow(ax, (4.3, 0), (6.4, y))
        _box(ax, 7, y, f"({waiting + truck}, {passes})", "#DDEBF5")
        ax.text(7.7, y, f"{ARRIVALS[truck, passes]}\nprobability {probability:.4f}", va="center")

    if not leaves:
        deed = "Nothing leaves"
    else:
        deed = "A truck joins the platoon, for free" if platoon else "A truck leaves alone, for 20"
    return Picture(figure, f"{deed}. With {waiting} left waiting, this slot costs {cost:g}.")


def _box(ax: Axes, x: float, y: float, text: str, colour: str) -> None:
    frame = {"boxstyle": "round,pad=0.45", "facecolor": colour}
    ax.text(x, y, text, ha="center", va="center", size=12, bbox=frame)


def _arrow(ax: Axes, start: tuple[float, float], end: tuple[float, float]) -> None:
    ax.annotate("", end, start, arrowprops={"arrowstyle": "-|>", "color": "black"})


@with_sliders(m=Slider(range(7), 2), seed=Slider(range(10), 0))
def a_shift(m: int, seed: int) -> Picture:
    """The queue under threshold `m`, slot by slot."""
    env = gym.make("PlatoonStation-v0", p=STATION.p, q=STATION.q, kappa=STATION.kappa)
    policy = pe.threshold_policy(m)
    states, sent, total = [], [], 0.0
    state, _ = env.reset(seed=seed)
    for _ in range(SHIFT):
        states.append(state)
        state, _, _, _, info = env.step(policy(state))
        sent.append(info["dispatched"])
        total += info["cost"]
    queues, platoons = np.transpose(states)
    joined = np.flatnonzero(np.multiply(sent, platoons))
    alone = np.flatnonzero(np.multiply(sent, 1 - platoons))

    figure = new_figure(3.2)
    ax = figure.subplots()
    ax.step(range(SHIFT), queues, where="mid", color=BLUE, lw=1, label="trucks there")
    ax.plot(joined, queues[joined], "o", ms=4, color=GREEN, label="one joins a platoon")
    ax.plot(alone, queues[alone], "X", ms=8, color=RED, label="one leaves alone")
    ax.axhline(m + 0.5, color="black", ls="--", lw=1, label="above this, more than m")
    ax.set(xlabel="slot", ylabel="queue, before acting", ylim=(-0.3, 7.5), yticks=range(8))
    figure.legend(loc="outside upper center", ncols=4, frameon=False)
    price = STATION.kappa * len(alone)
    caption = (
        f"In {SHIFT} slots, waiting cost {total - price:g}, and {count(len(alone), 'truck')} left "
        f"alone for {price:g}. The total is {total:g}."
    )
    return Picture(figure, caption)
