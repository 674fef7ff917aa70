"""DQN in plain torch, in one file. It runs as a script, and `train` is a benchmark agent.

    python agents/dqn.py --scenario paper-1
    platoon benchmark --suite drawn --agents agents/dqn.py:train,best-constant --out dqn-results

It is the DQN of Mnih et al. (2015), with Double DQN's target (van Hasselt et al., 2016) and
centred rewards (Naik et al., 2024). The centring lets it use a discount near 1.
"""

import argparse
import copy
from collections.abc import Callable
from typing import Any

import gymnasium as gym
import numpy as np
import torch
from torch import nn

import platoon_env as pe
from platoon_env import flags

GAMMA = 0.995  # in place of the average cost, which has no discount
LEARNING_RATE = 2e-3  # at first; it falls evenly to 0
BATCH_SIZE = 256
UPDATE_EVERY = 16  # steps from one gradient step to the next
COPY_EVERY = 256  # steps from one copy into the target network to the next
FINAL_EPSILON = 0.1  # the share of steps that explore falls from 1 to this, in the first fifth
MEMORY = 200_000  # transitions
REPORTS = 20


def learn(
    env: Any, steps: int, seed: int, gamma: float, report: Callable[[nn.Module, int], None]
) -> nn.Module:
    """Train on an env that shows features. The network that it returns scores each action."""
    torch.set_num_threads(1)  # faster, for a network this small
    torch.manual_seed(seed)
    rng = np.random.default_rng(seed)
    n_features, n_actions = env.observation_space.shape[0], int(env.action_space.n)
    network = nn.Sequential(nn.Linear(n_features, 64), nn.ReLU(), nn.Linear(64, n_actions))
    target_network = copy.deepcopy(network)
    optimizer = torch.optim.Adam(network.parameters())

    size = min(steps, MEMORY)
    states, next_states = np.zeros((2, size, n_features), np.float32)
    rewards, goes_on = np.zeros((2, size), np.float32)
    actions = np.zeros(size, np.int64)

    state, _ = env.reset(seed=seed)
    for step in range(1, steps + 1):
        if rng.random() < max(FINAL_EPSILON, 1 - 5 * step / steps):
            action = int(rng.integers(n_actions))
        else:
            with torch.no_grad():
                action = int(network(torch.as_tensor(state)).argmax())
        next_state, reward, terminated, truncated, _ = env.step(action)

        i, filled = (step - 1) % size, min(step, size)
        states[i], actions[i], rewards[i], next_states[i] = state, action, reward, next_state
        goes_on[i] = not terminated  # a time limit is no end: the trucks are still waiting
        state = env.reset()[0] if terminated or truncated else next_state

        if step % UPDATE_EVERY == 0:
            # A shift of all rewards changes no policy's rank, unless episodes can end.
            shift = rewards[:filled].mean() if goes_on[:filled].all() else 0.0
            scale = rewards[:filled].std() + 1e-6
            batch = rng.integers(filled, size=BATCH_SIZE)
            with torch.no_grad():
                following = torch.as_tensor(next_states[batch])
                best = network(following).argmax(dim=1, keepdim=True)
                ahead = target_network(following).gather(1, best)[:, 0]
                targets = torch.as_tensor((rewards[batch] - shift) / scale)
                targets += gamma * torch.as_tensor(goes_on[batch]) * ahead
            taken = torch.as_tensor(actions[batch])[:, None]
            values = network(torch.as_tensor(states[batch])).gather(1, taken)[:, 0]
            optimizer.param_groups[0]["lr"] = LEARNING_RATE * (1 - step / steps)
            optimizer.zero_grad()
            nn.functional.mse_loss(values, targets).backward()  # type: ignore[no-untyped-call]
            optimizer.step()
        if step % COPY_EVERY == 0:
            target_network.load_state_dict(network.state_dict())
        if step % max(1, steps // REPORTS) == 0:
            report(network, step)
    return network


def train(task: pe.Task) -> Any:
    """The benchmark's entry point. It keeps to the model's own start, so it suits both tracks."""
    env = task.make_env(obs_type="features")
    task.masked = False  # it may ask for a masked action, and learns what the env then does
    gamma = task.criterion.discount or GAMMA
    network = learn(env, task.steps, task.seed, gamma, lambda so_far, _: task.report(so_far, env))
    return network, env


def main() -> None:
    parser = argparse.ArgumentParser(description="Train DQN, and grade it exactly.")
    parser.add_argument("--steps", type=float, default=200_000, help="to train for (%(default)s)")
    parser.add_argument("--seed", type=int, default=0, help="fixes the whole run (0)")
    args = flags.parse(parser, needs_env=True)
    env = gym.make(args.env_id, obs_type="features", **args.env_kwargs)

    def report(network: nn.Module, step: int) -> None:
        """This only watches: the learner never sees the grade."""
        gap = pe.evaluate(network, env, discount=args.discount, masked=False).gap
        print(f"{step:>12,} steps: exact gap {gap:.3%}", flush=True)

    gamma = args.discount or (1.0 if args.horizon else GAMMA)
    network = learn(env, args.steps, args.seed, gamma, report)
    print(pe.evaluate(network, env, discount=args.discount, masked=False))


if __name__ == "__main__":
    main()
