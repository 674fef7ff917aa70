"""Our PPO's critic: a fixed hidden layer, and an output layer that is solved by least squares.

A queue can take thousands of slots to mix. Gradient steps carry a value back only a few slots each,
so they never learn what a waiting truck costs. Least-squares TD (Bradtke and Barto, 1996) solves
for the fixed point of TD learning in one go, however slowly the model mixes.
"""

from typing import Any

import torch
from torch import Tensor

from platoon_env.agents.rollouts import Rollout
from platoon_env.core.criterion import Criterion

_MEMORY = 3  # the n-th rollout keeps `1 - _MEMORY / (n + _MEMORY)` of the earlier equations
_RIDGE = 3.0  # the pull of the weights towards 0, as a number of made-up steps
_BETWEEN_GROUPS = 0.03  # the weight of what a group shares, beside 1 for what its members do not


class Critic:
    """A value is a weighted sum of features: the observation, the hidden units, and a constant.

    On average cost the constant's weight is the reward per step, and values are relative.
    """

    def __init__(self, criterion: Criterion, rollouts: list[Rollout], n_hidden: int) -> None:
        """The hidden units are drawn to suit the states in these rollouts."""
        self._discount, self._is_average = criterion.discount or 1.0, criterion.name == "average"
        self._layer, self._bias = _random_layer(rollouts, n_hidden)
        size = self._layer.shape[1] + n_hidden + 1
        self._matrix = torch.zeros(size, size, dtype=torch.float64)
        self._vector = torch.zeros(size, dtype=torch.float64)
        self._weights = torch.zeros(size)
        self._trust = [1.0] * len(rollouts)  # in each pool's equations

    def fit(self, rollouts: list[Rollout], number: int) -> list[Tensor]:
        """Learn from rollout `number` (from 1) of each pool, and return their TD errors.

        Each error has its group's mean taken off, which cancels the luck that the group shared.
        """
        kept = 1 - _MEMORY / (number + _MEMORY)  # since the earlier ones were of another policy
        self._matrix *= kept
        self._vector *= kept
        all_changes = []
        for rollout, trust in zip(rollouts, self._trust, strict=True):
            features = self._features(rollout.observations)
            changes = self._changes(features, rollout.continuing)
            if rollout.group > 1:
                _take_off_shared(rollout.by_group(features[:-1]))
            # TD makes the errors, `rewards - changes @ weights`, uncorrelated with these.
            tests = features[:-1].flatten(0, 1).T
            self._matrix += trust * (tests @ changes.flatten(0, 1))
            self._vector += trust * (tests @ rollout.rewards.flatten())
            all_changes.append(changes)

        steps = number * sum(rollout.rewards.numel() for rollout in rollouts)
        size = self._matrix.diagonal()[:-1].abs().mean().clamp(min=1e-3)
        ridge = _RIDGE / steps * size * torch.eye(len(self._vector))
        self._weights = torch.linalg.solve(self._matrix + ridge, self._vector).float()

        errors = []
        for rollout, changes in zip(rollouts, all_changes, strict=True):
            error = rollout.rewards - changes @ self._weights
            if rollout.group > 1:
                grouped = rollout.by_group(error)
                grouped -= grouped.mean(dim=2, keepdim=True)
            errors.append(error)
        noise = [float(error.std()) + 1e-6 for error in errors]
        self._trust = [noise[0] / own for own in noise]  # far states must not drown the usual ones
        return errors

    def _features(self, observations: Tensor) -> Tensor:
        hidden = torch.nn.functional.linear(observations, self._layer, self._bias).relu_()
        return torch.cat([observations, hidden, torch.ones(*hidden.shape[:-1], 1)], dim=-1)

    def _changes(self, features: Tensor, continuing: Tensor) -> Tensor:
        """Each step's features, less the discounted features of the next state."""
        changes = features[:-1].addcmul(features[1:], continuing[..., None], value=-self._discount)
        if self._is_average:
            changes[..., -1] = 1
        return changes

    def copy_into(self, policy: Any) -> None:
        """Make this the value network of an SB3 policy, whose one hidden layer has `width` units.

        That network has no direct inputs, so each input `x` becomes `relu(x) - relu(-x)`.
        """
        n_inputs = self._layer.shape[1]
        identity, direct = torch.eye(n_inputs), self._weights[:n_inputs]
        hidden, output = policy.mlp_extractor.value_net[0], policy.value_net
        hidden.weight.data = torch.cat([identity, -identity, self._layer])
        hidden.bias.data = torch.cat([torch.zeros(2 * n_inputs), self._bias])
        output.weight.data = torch.cat([direct, -direct, self._weights[n_inputs:-1]])[None]
        output.bias.data = torch.zeros(1) if self._is_average else self._weights[-1:].clone()

    @staticmethod
    def width(n_inputs: int, n_hidden: int) -> int:
        return 2 * n_inputs + n_hidden


def _take_off_shared(features: Tensor) -> None:
    """Subtract most of each group's mean, in place, so that shared luck hardly enters the fit."""
    means = features.mean(dim=2, keepdim=True)
    means.lerp_(means.mean(dim=(0, 1)), _BETWEEN_GROUPS)  # a little way to the mean of all groups
    means[..., -1] = 0  # the constant stays
    features -= means


def _random_layer(rollouts: list[Rollout], n_hidden: int) -> tuple[Tensor, Tensor]:
    """The weights and biases of ReLU units that each bend among the states that were seen.

    Half point from one state to another, which suits values that grow with several queues at once.
    The rest point anywhere, which suits details such as a passing platoon.
    """
    pools = [rollout.observations.flatten(0, 1).unique(dim=0) for rollout in rollouts]  # type: ignore[no-untyped-call]

    def draw_states() -> Tensor:
        """Unit `i` gets a state from pool `i % len(pools)`."""
        each = [states[torch.randint(len(states), (n_hidden,))] for states in pools]
        return torch.stack(each, dim=1).flatten(0, 1)[:n_hidden]

    first, second = draw_states(), draw_states()
    is_directed = (torch.arange(n_hidden) < n_hidden // 2)[:, None]
    layer = torch.where(is_directed, first - second, torch.randn(first.shape))
    bend = torch.where(is_directed, (first + second) / 2, first)
    bias = -(layer * bend).sum(dim=1)
    largest = (torch.cat(pools) @ layer.T + bias).amax(dim=0).clamp(min=1)
    return layer / largest[:, None], bias / largest
