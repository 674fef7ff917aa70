"""Three estimators beside the exact values that they estimate: the figures of truth.md.

python docs/make_truth_figures.py [FOLDER]
"""

import sys
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

import platoon_env as pe

STATION, HORIZON = pe.Station(max_queue=8), 20
COIN = np.full((*STATION.shape, 2), 0.5)


def critic(ax: Any) -> str:
    """TD(0) learns the values of a coin-flipping policy from one long log."""
    true: Any = pe.evaluate(COIN, STATION, discount=0.9).cost_to_go
    log: Any = pe.simulate(COIN, STATION, steps=100_000, runs=1, trajectories=True).trajectories
    steps = zip(*(log[key][0].tolist() for key in ("states", "costs", "next_states")), strict=True)
    values, visits = np.zeros(STATION.shape), np.zeros(STATION.shape)
    for step, (state, cost, following) in enumerate(steps, 1):
        visits[*state] += 1
        error = cost + 0.9 * values[*following] - values[*state]
        values[*state] += 20 / (19 + visits[*state]) * error
        if step in (300, 3000, 100_000):
            ax.plot(values[:, 0], ".-", label=f"TD(0) after {step:,} steps")
    ax.plot(true[:, 0], "k--", label="true")
    ax.set(xlabel="trucks in the queue, with no platoon", ylabel="cost to go")
    return f"TD(0) is at most {np.abs(values / true - 1).max():.1%} off"


def episodes(count: int, seed: int) -> dict[str, Any]:
    """A log of the coin-flipping policy, with each entry as `[episode, slot]`."""
    run: dict[str, Any] = {"steps": count * HORIZON, "runs": 1, "seed": seed, "trajectories": True}
    log: Any = pe.simulate(COIN, STATION, horizon=HORIZON, **run).trajectories
    return {key: part.reshape(count, HORIZON, *part.shape[2:]) for key, part in log.items()}


def gradient(ax: Any) -> str:
    """REINFORCE's estimate turns towards the true gradient as its batch grows."""
    true = np.ravel(pe.policy_gradient(COIN, STATION, horizon=HORIZON))

    def angle(count: int, seed: int) -> float:
        log = episodes(count, seed)
        still_to_pay = log["costs"][:, ::-1].cumsum(axis=1)[:, ::-1]
        place = log["states"][..., 0], log["states"][..., 1]
        score = np.eye(2)[log["chosen"]] - COIN[place]  # the gradient of the log-probability
        sampled = np.zeros(COIN.shape)
        np.add.at(sampled, place, score * still_to_pay[..., None])
        cosine = sampled.ravel() @ true / (np.linalg.norm(sampled) * np.linalg.norm(true))
        return float(np.degrees(np.arccos(cosine)))

    batches = [1, 10, 100, 1000, 10_000]
    angles = np.array([[angle(count, seed) for seed in range(10)] for count in batches])
    ax.semilogx(batches, angles, ".", color="0.7")
    ax.semilogx(batches, angles.mean(axis=1), label="mean of 10 seeds")
    ax.set(xlabel="episodes in the batch", ylabel="angle to the true gradient, degrees")
    return f"REINFORCE is {angles[-1].mean():.1f} degrees off"


def off_policy(ax: Any) -> str:
    """Importance sampling is right with the chosen actions, and wrong with those carried out."""
    eager, log = np.broadcast_to([0.4, 0.6], COIN.shape), episodes(20_000, seed=0)
    true, costs = pe.evaluate(eager, STATION, horizon=HORIZON).cost, log["costs"]

    def weights(actions: Any) -> Any:
        wanted = eager[log["states"][..., 0], log["states"][..., 1], actions]
        return (wanted / log["propensities"]).cumprod(axis=1)

    returns = {
        "whole episodes": weights(log["chosen"])[:, -1] * costs.sum(axis=1),
        "per decision": (weights(log["chosen"]) * costs).sum(axis=1),
        "per decision, by the action carried out": (weights(log["actions"]) * costs).sum(axis=1),
    }
    counts = np.arange(1, len(costs) + 1)
    for name, sample in returns.items():
        ax.semilogx(counts[9:], (sample.cumsum() / counts)[9:], label=name)
    ax.axhline(true, color="k", linestyle="--", label="true")
    ax.set(xlabel="episodes", ylabel="estimated cost", ylim=(0, None))
    return f"Importance sampling is {abs(returns['per decision'].mean() / true - 1):.1%} off"


if __name__ == "__main__":
    folder = Path(sys.argv[1]) if sys.argv[1:] else Path(__file__).with_name("images")
    for name, draw in (("critic", critic), ("gradient", gradient), ("off-policy", off_policy)):
        figure = Figure(figsize=(6, 3.4), layout="constrained")
        print(draw(figure.add_subplot()))
        figure.axes[0].legend()
        figure.savefig(folder / f"truth-{name}.png")
