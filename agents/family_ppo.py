"""One PPO network for a family of stations, on average cost. For a first file, see `ppo.py`.

    python agents/family_ppo.py --seed 0 --figure family.png

It trains on `PlatoonFamily-v0` from observations and rewards alone. Only then is the network
graded, exactly, on stations that it never met: see `family_report.py`.

The hard part is the tail. Costs differ a hundredfold between stations, and near a high threshold
the two actions differ by about 1% of the noise in a reward. So PPO is written out here, in a form
that takes very many cheap samples and gives each state a like say. The comments say how.
"""

import argparse
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import family_report
import gymnasium as gym
import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.functional import logsigmoid

import platoon_env as pe

CONTEXT = 3  # an observation ends with p, q and log(kappa), scaled
TRAINED_ON = pe.Family()
SMALLEST_SPREAD = 1e-3


@dataclass(frozen=True)
class Recipe:
    steps: int = 120_000_000
    n_envs: int = 1024
    episode_steps: int = 32  # a rollout is one episode of each env
    minibatches: int = 4  # in one pass, since fresh samples cost less than a second
    hidden: int = 96  # units in each of two layers
    learning_rate: float = 0.005  # falls to 0, which averages the noise out
    gae_lambda: float = 0.85
    clip: float = 0.2  # on the ratio of the new policy's probability to the old
    first_barrier: float = 0.1  # the weight on exploring, which falls geometrically
    last_barrier: float = 0.003
    short_start: int = 3  # half of the episodes start with at most this queue, and half with any


# The networks


class Hypernetwork(nn.Module):
    """The context gives the weights of a linear function of the state's features.

    It gives two sets, for a slot without a platoon and for one with. An episode has one context,
    so the deep part runs once an episode, and not once a step.
    """

    def __init__(self, n_features: int, hidden: int, n_outputs: int = 1) -> None:
        super().__init__()
        first = nn.Linear(CONTEXT, hidden)
        nn.init.normal_(first.weight, std=2.0)  # wide, since much changes sharply near p = q
        nn.init.normal_(first.bias)
        self.trunk = nn.Sequential(first, nn.SiLU(), nn.Linear(hidden, hidden), nn.SiLU())
        self.head = zeroed(nn.Linear(hidden, n_outputs * 2 * n_features))


def zeroed(layer: nn.Linear) -> nn.Linear:
    nn.init.zeros_(layer.weight)
    nn.init.zeros_(layer.bias)
    return layer


def linear(weights: Tensor, observations: Tensor) -> Tensor:
    """From `[episode, weight]` and `[episode, step, entry]` to `[episode, output, step]`."""
    features = observations[..., :-CONTEXT].transpose(1, 2)
    has_platoon = features[:, -1:] > 0  # this feature is 1 or -1, so it serves as a bias too
    both = weights.view(len(weights), -1, features.shape[1]) @ features
    return torch.where(has_platoon, both[:, 1::2], both[:, 0::2])


def context_of(observations: Tensor) -> Tensor:
    return observations[:, 0, -CONTEXT:]


class Actor(Hypernetwork):
    def weights(self, observations: Tensor) -> Tensor:
        weights: Tensor = self.head(self.trunk(context_of(observations)))
        return weights

    def log_odds(self, observations: Tensor) -> Tensor:
        """`[episode, step]`: of dispatching against holding."""
        return linear(self.weights(observations), observations)[:, 0]

    def forward(self, observations: Tensor) -> Tensor:
        """The usual form, for the grader: from a batch of observations to each action's logit."""
        log_odds = self.log_odds(observations[:, None])
        return torch.cat([torch.zeros_like(log_odds), log_odds], dim=1)


class Forecast(NamedTuple):
    value: Tensor  # [episode, step]: relative, as there is no discount
    log_spread: Tensor  # [episode, step]: of the advantage's typical size in that state
    gain: Tensor  # [episode, 1]: the station's long-run reward a slot


class Critic(Hypernetwork):
    def __init__(self, n_features: int, hidden: int) -> None:
        super().__init__(n_features, hidden, n_outputs=2)
        self.gain_head = zeroed(nn.Linear(hidden, 1))

    def forward(self, observations: Tensor) -> Forecast:
        hidden = self.trunk(context_of(observations))
        value, log_spread = linear(self.head(hidden), observations).unbind(dim=1)
        # An output sums many weights, so the factors keep its steps small.
        return Forecast(0.3 * value, 0.1 * log_spread, 0.1 * self.gain_head(hidden))


# Training


class Rollout(NamedTuple):
    """Each field is `[episode, step]`. The observations have one step more, and their entries."""

    observations: Tensor
    signs: Tensor  # 1 for dispatching, and -1 for holding
    rewards: Tensor


class Targets(NamedTuple):
    """What the networks said of a rollout, and should have said. Each is `[episode, step]`."""

    log_probabilities: Tensor
    advantages: Tensor
    spreads: Tensor
    values: Tensor
    gains: Tensor


@torch.no_grad()
def collect(envs: gym.vector.VectorEnv[Any, Any, Any], actor: Actor, recipe: Recipe) -> Rollout:
    """One short episode of each env, at a new station."""
    # Without starts at long queues, the policy would keep traps out there.
    envs.reset(options={"queue": [0, recipe.short_start]})
    every_other = np.arange(envs.num_envs) % 2 == 0
    seen, _ = envs.reset(options={"queue": [0, TRAINED_ON.max_queue], "reset_mask": every_other})

    observations = [torch.from_numpy(seen)[:, None]]
    dispatches, rewards = [], []
    weights = actor.weights(observations[0])
    for noise in torch.rand(recipe.episode_steps, envs.num_envs).logit():
        dispatches.append(linear(weights, observations[-1])[:, 0, 0] > noise)
        seen, reward, _, _, _ = envs.step(dispatches[-1].numpy())
        observations.append(torch.from_numpy(seen)[:, None])
        rewards.append(torch.from_numpy(reward).float())

    # Rewards count in units of 1 + kappa, read from the context. That changes no best policy.
    kappa = torch.exp(3 * (observations[0][:, :, -1] + 1))
    return Rollout(
        observations=torch.cat(observations, dim=1),
        signs=2.0 * torch.stack(dispatches, dim=1) - 1,
        rewards=torch.stack(rewards, dim=1) / (1 + kappa),
    )


@torch.no_grad()
def targets_for(rollout: Rollout, actor: Actor, critic: Critic, recipe: Recipe) -> Targets:
    """Generalised advantages, with the gain in place of a discount. An episode's end is no end."""
    value, log_spread, gain = critic(rollout.observations)
    errors = rollout.rewards - gain + value[:, 1:] - value[:, :-1]
    advantages = errors.clone()
    for step in reversed(range(recipe.episode_steps - 1)):
        advantages[:, step] += recipe.gae_lambda * advantages[:, step + 1]
    return Targets(
        log_probabilities=logsigmoid(rollout.signs * actor.log_odds(rollout.observations)[:, :-1]),
        advantages=advantages,
        spreads=log_spread[:, :-1].exp() + SMALLEST_SPREAD,
        values=value[:, :-1] + advantages,
        gains=gain + errors,
    )


def actor_loss(
    actor: Actor, rollout: Rollout, targets: Targets, clip: float, barrier: float
) -> Tensor:
    log_odds = actor.log_odds(rollout.observations)[:, :-1]
    ratio = (logsigmoid(rollout.signs * log_odds) - targets.log_probabilities).exp()
    # Each state's advantages are in its own units. One scale for all would drown a short queue's
    # choice to join a platoon, and a policy that gets that wrong has a trap.
    advantages = targets.advantages / targets.spreads
    gained = torch.min(ratio * advantages, ratio.clamp(1 - clip, 1 + clip) * advantages)
    # Unlike an entropy bonus, a log barrier still pulls at an action that has become rare.
    exploring = (logsigmoid(log_odds) + logsigmoid(-log_odds)) / 2
    return -(gained + barrier * exploring).mean()


def critic_loss(critic: Critic, rollout: Rollout, targets: Targets) -> Tensor:
    value, log_spread, gain = critic(rollout.observations)
    squares = (value[:, :-1] - targets.values) ** 2 + 5 * (gain - targets.gains) ** 2
    weights = 1 / targets.spreads
    # Laplace's log-likelihood, which is best where the spread is the advantages' mean size.
    log_spread = log_spread[:, :-1]
    misfit = log_spread + (targets.advantages.abs() + SMALLEST_SPREAD) / log_spread.exp()
    loss: Tensor = (weights * squares).mean() / weights.mean() + 0.3 * misfit.mean()
    return loss


def train(recipe: Recipe, seed: int) -> Actor:
    torch.manual_seed(seed)
    envs = gym.make_vec("PlatoonFamily-v0", recipe.n_envs, max_episode_steps=-1)
    seen, _ = envs.reset(seed=seed * recipe.n_envs)  # so that no two runs share an env's stream
    n_features = seen.shape[1] - CONTEXT
    actor, critic = Actor(n_features, recipe.hidden), Critic(n_features, recipe.hidden)
    parameters = [*actor.parameters(), *critic.parameters()]
    optimiser = torch.optim.Adam(parameters, betas=(0.9, 0.99), fused=True)

    n_rollouts = max(1, recipe.steps // (recipe.n_envs * recipe.episode_steps))
    size = recipe.n_envs // recipe.minibatches
    for done in range(n_rollouts):
        remaining = 1 - done / n_rollouts
        warm_up = min(1, (done + 1) / 10)
        optimiser.param_groups[0]["lr"] = recipe.learning_rate * remaining * warm_up
        barrier = recipe.last_barrier * (recipe.first_barrier / recipe.last_barrier) ** remaining

        whole = collect(envs, actor, recipe)
        whole_targets = targets_for(whole, actor, critic, recipe)
        for first in range(0, recipe.n_envs, size):
            rollout = Rollout(*(field[first : first + size] for field in whole))
            targets = Targets(*(field[first : first + size] for field in whole_targets))
            loss = actor_loss(actor, rollout, targets, recipe.clip, barrier)
            loss += critic_loss(critic, rollout, targets)
            optimiser.zero_grad()
            torch.autograd.backward(loss)
            for network in (actor, critic):
                nn.utils.clip_grad_norm_(network.parameters(), 1.0, foreach=True)
            optimiser.step()
        if (done + 1) % max(1, n_rollouts // 10) == 0:
            print(f"{(done + 1) / n_rollouts:.0%}", end=" ", flush=True)
    print()
    return actor


def main() -> None:
    parser = argparse.ArgumentParser(description="Train one PPO network for many stations.")
    parser.add_argument("--steps", type=float, default=Recipe.steps)
    parser.add_argument("--seed", type=int, default=0, help="of the training")
    parser.add_argument("--stations", type=int, default=200, help="how many to grade on")
    parser.add_argument("--station-seed", type=int, default=0, help="of those stations")
    parser.add_argument("--figure", type=Path, default=Path("family.png"))
    parser.add_argument("--save", type=Path, help="a file for the network's weights")
    args = parser.parse_args()
    # All is checked now, since a mistake found after the training would lose it.
    if not 1 <= args.steps <= 1e12:
        parser.error(f"--steps must be from 1 to 1e12, got {args.steps:g}")
    if not 1 <= args.stations <= 100_000:
        parser.error(f"--stations must be from 1 to 100,000, got {args.stations}")
    for flag, seed in (("--seed", args.seed), ("--station-seed", args.station_seed)):
        if not 0 <= seed < 2**32:
            parser.error(f"{flag} must be from 0 to {2**32 - 1}, got {seed}")
    for flag, path in (("--figure", args.figure), ("--save", args.save)):
        if path is not None and (path.is_dir() or not path.parent.is_dir()):
            parser.error(f"{flag} must be a file in a folder that exists, got {path}")
    if args.figure.suffix not in (".png", ".pdf", ".svg"):
        parser.error(f"--figure must end in .png, .pdf or .svg, got {args.figure}")
    torch.set_num_threads(1)  # faster, for networks this small

    print(f"Training for about {args.steps:,.0f} steps on {TRAINED_ON}")
    cpu, wall = time.process_time(), time.perf_counter()
    actor = train(Recipe(steps=int(args.steps)), args.seed)
    cpu, wall = time.process_time() - cpu, time.perf_counter() - wall
    print(f"That took {cpu:.0f} s of CPU time, and {wall:.0f} s by the clock.")
    if args.save:
        torch.save(actor.state_dict(), args.save)

    family_report.print_grades(actor, TRAINED_ON, args.stations, args.station_seed)
    family_report.draw(actor, TRAINED_ON).savefig(args.figure, dpi=110)
    print(f"\nThe thresholds are drawn in {args.figure}")


if __name__ == "__main__":
    main()
