"""A plain DQN and a plain PPO, in which the bugs of `planted_bugs.py` can be planted."""

import copy
from typing import Any

import numpy as np
import torch
from planted_bugs import GAMMA, N_ENVS, Step, Walker, epsilon_greedy
from torch import Tensor, nn

import platoon_env as pe


def network(n_inputs: int, n_outputs: int) -> nn.Module:
    return nn.Sequential(nn.Linear(n_inputs, 32), nn.Tanh(), nn.Linear(32, n_outputs))


def stacked(steps: list[Step]) -> Step:
    """As tensors that go by step, then by env."""
    tensors = [torch.as_tensor(np.array(field)) for field in zip(*steps, strict=True)]
    return Step(*(one.float() if one.is_floating_point() else one for one in tensors))


def squared_error(values: Tensor, targets: Tensor, bug: str | None) -> Tensor:
    """`values` has the shape (n, 1), and `targets` (n,)."""
    if bug == "value loss broadcasts":
        return (values - targets).square().mean()
    return (values[:, 0] - targets).square().mean()


def descend(optimizer: torch.optim.Optimizer, loss: Tensor) -> None:
    optimizer.zero_grad()
    loss.backward()  # type: ignore[no-untyped-call]
    optimizer.step()


def dqn(task: pe.Task, bug: str | None = None, mode: str = "NextStep") -> Any:
    walker, rng = Walker(task, "features", bug, mode), np.random.default_rng(task.seed)
    q = network(walker.observations.shape[1], task.n_actions)
    target_q, optimizer = copy.deepcopy(q), torch.optim.Adam(q.parameters(), 2e-3)
    memory: list[Step] = []
    for turn in range(1, task.steps // N_ENVS + 1):
        with torch.no_grad():
            values = q(torch.as_tensor(walker.observations)).numpy()
        memory.append(walker.step(epsilon_greedy(values, walker.masks, rng)))
        if turn < 32 or turn % 2 or bug == "warm-up never ends":
            continue
        drawn = stacked([memory[i] for i in rng.integers(len(memory), size=16)])
        batch = Step(*(field[drawn.is_real] for field in drawn))
        with torch.no_grad():
            ahead = target_q(batch.following).masked_fill(~batch.next_masks, -torch.inf).amax(dim=1)
            targets = batch.rewards + GAMMA * torch.where(batch.goes_on, ahead, 0.0)
        taken = q(batch.observations).gather(1, batch.actions[:, None])
        descend(optimizer, squared_error(taken, targets, bug))
        if turn % 32 == 0 and bug != "target never copied":
            target_q.load_state_dict(q.state_dict())
    task.masked = True
    return q


def ppo(task: pe.Task, bug: str | None = None, mode: str = "NextStep") -> Any:
    walker, n_steps = Walker(task, "features", bug, mode), 64
    actor, critic = (network(walker.observations.shape[1], n) for n in (task.n_actions, 1))
    optimizer = torch.optim.Adam([*actor.parameters(), *critic.parameters()], 3e-3)
    for _ in range(task.steps // (N_ENVS * n_steps)):
        steps = []
        with torch.no_grad():
            for _ in range(n_steps):
                chances = actor(torch.as_tensor(walker.observations)).softmax(dim=1)
                steps.append(walker.step(torch.multinomial(chances, 1)[:, 0].numpy()))
            rollout = stacked(steps)
            advantages, returns = estimates(rollout, critic, bug)
            real = rollout.is_real
            observations, actions = rollout.observations[real], rollout.actions[real][:, None]
            advantages, returns = advantages[real], returns[real]
            advantages = (advantages - advantages.mean()) / (advantages.std() + 1e-8)
            before = actor(observations).log_softmax(dim=1).gather(1, actions)[:, 0]
        for _ in range(0 if bug == "warm-up never ends" else 4):
            for batch in torch.randperm(len(actions)).chunk(4):
                log_chances = actor(observations[batch]).log_softmax(dim=1)
                ratio = (log_chances.gather(1, actions[batch])[:, 0] - before[batch]).exp()
                gains = ratio * advantages[batch], ratio.clamp(0.8, 1.2) * advantages[batch]
                entropy = -(log_chances.exp() * log_chances).sum(dim=1).mean()
                error = squared_error(critic(observations[batch]), returns[batch], bug)
                descend(optimizer, -torch.min(*gains).mean() - 0.01 * entropy + 0.5 * error)
    task.masked = False
    return actor


def estimates(rollout: Step, critic: nn.Module, bug: str | None) -> tuple[Tensor, Tensor]:
    """Generalised advantage estimates, and the critic's targets."""
    values, ahead = critic(rollout.observations)[..., 0], critic(rollout.following)[..., 0]
    advantages = rollout.rewards + GAMMA * rollout.goes_on * ahead - values
    ended = rollout.terminated | rollout.truncated
    if bug in ("no done mask", "sum crosses an end"):
        ended = rollout.truncated
    if bug == "sum crosses a time limit":
        ended = rollout.terminated
    for t in reversed(range(len(values) - 1)):
        advantages[t] += GAMMA * 0.95 * ~ended[t] * advantages[t + 1]
    return advantages, advantages + values
