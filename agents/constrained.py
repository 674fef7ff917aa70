"""Q-learning under a limit: the fewest trucks that leave alone, at a mean wait of one slot.

    python agents/constrained.py

It estimates both measures, and acts on their sum at a price for waiting. First it explores, and
then it raises that price while the limit is broken. Its policy keeps switching between two
thresholds, so the answer is how often it took each action. On some seeds it breaks the limit.
"""

import argparse

import numpy as np

import platoon_env as pe

LIMIT = 0.45  # trucks left waiting, which at p = 0.45 is a wait of one slot


def main() -> None:
    parser = argparse.ArgumentParser(description="Train Q-learning under a limit, and grade it.")
    parser.add_argument("--steps", type=float, default=150_000, help="to train for (%(default)s)")
    parser.add_argument("--seed", type=int, default=0, help="fixes the whole run (0)")
    args = parser.parse_args()
    if not 1 <= args.steps <= 1e12 or args.seed < 0:
        parser.error("--steps must be from 1 to 1e12, and --seed at least 0")
    steps = int(args.steps)

    station = pe.Station(p=0.45, q=0.65, max_queue=8)
    env = station.make_env(obs_type="index", measures=True, max_episode_steps=-1)
    rng = np.random.default_rng(args.seed)
    q = np.zeros((np.prod(station.shape), 2, 2))  # by state, action and measure
    taken, price = np.zeros(q.shape[:2]), 0.1

    def greedy(state: int) -> int:
        return int((q[state] @ (1, price)).argmin())

    state, info = env.reset(seed=args.seed)
    for step in range(steps):
        exploring = step < steps // 3
        action = int(rng.integers(2)) if exploring and rng.random() < 0.5 else greedy(state)
        following, _, _, _, info = env.step(action)
        target = (info["alone"], info["waiting"]) + q[following, greedy(following)] - q[0, 0]
        q[state, action] += (0.02 if exploring else 0.002) * (target - q[state, action])
        if not exploring:
            excess = info["waiting"] - (LIMIT - 0.01)  # it aims a little inside the limit
            price = max(price + 2e-4 * excess, 0)
            taken[state, action] += 1
        state = following

    taken[~taken.any(axis=1), 1] = 1  # where it has never been, it dispatches
    policy = taken / taken.sum(axis=1, keepdims=True)
    print(pe.evaluate(policy, station, minimize="alone", subject_to={"waiting": LIMIT}))


if __name__ == "__main__":
    main()
