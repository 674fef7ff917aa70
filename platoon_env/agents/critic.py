"""Our PPO's critic: a fixed hidden layer, and an output layer that is solved by least squares.

A queue can take thousands of slots to mix. Gradient steps carry a value back only a few slots each,
so they never learn what a waiting truck costs. Least-squares TD (Bradtke and Barto, 1996) solves
for the fixed point of TD learning in one go, however slowly the model mixes.
"""

from typing import Any

import numpy as np
import torch
from scipy.sparse import csr_array
from torch import Tensor

from platoon_env.agents.critic_layer import hidden_layer
from platoon_env.agents.recipes import PPORecipe
from platoon_env.agents.rollouts import Rollout
from platoon_env.core.criterion import Criterion
from platoon_env.utils.types import Floats, Ints

_MEMORY = 3  # the n-th rollout keeps `1 - _MEMORY / (n + _MEMORY)` of the earlier equations
_STEPS_TO_LOOK_AHEAD = 100  # see `_discount_after`
_RIDGE = 3.0  # the pull of the weights towards 0, as a number of made-up steps
_BETWEEN_GROUPS = 0.03  # the weight of what a group shares, beside 1 for what its members do not


class Critic:
    """A value is a weighted sum of a basis: the features, the hidden units, and a constant.

    On average cost the constant's weight is the reward per step, and values are relative.
    """

    def __init__(
        self, criterion: Criterion, recipe: PPORecipe, features: Tensor, rollouts: list[Rollout]
    ) -> None:
        """The hidden units are chosen to suit the states in these rollouts."""
        self._criterion, self._is_average = criterion, criterion.name == "average"
        self._discount = self._discount_after(0)
        by_pool = [features[np.union1d(one.states, one.following)] for one in rollouts]
        self._layer, self._bias = hidden_layer(
            by_pool, recipe.critic_hidden, recipe.critic_products
        )
        size = features.shape[1] + len(self._bias) + 1
        self._matrix = torch.zeros(size, size, dtype=torch.float64)
        self._vector = torch.zeros(size, dtype=torch.float64)
        self._weights = torch.zeros(size, dtype=torch.float64)
        # Each pool's standard deviation of TD errors. It is a running mean: one rollout can have
        # next to none, and would then outweigh all the others.
        self.noise: Floats = np.zeros(len(rollouts))

    def fit(self, features: Tensor, rollouts: list[Rollout], number: int) -> list[Floats]:
        """Learn from rollout `number` (from 1) of each pool, and return their TD errors.

        `features` goes by the rollouts' rows. Each error has its group's mean taken off, which
        cancels the luck that the group shared.
        """
        kept = 1 - _MEMORY / (number + _MEMORY)  # since the earlier ones were of another policy
        self._matrix *= kept
        self._vector *= kept
        steps = number * sum(rollout.rewards.size for rollout in rollouts)
        # The envs of a group see the same arrivals, so their steps count once.
        self._discount = self._discount_after(steps / rollouts[0].group)
        basis = self._basis(features)
        self._add_equations(basis, rollouts)

        size = self._matrix.diagonal()[:-1].abs().mean().clamp(min=1e-3)
        ridge = _RIDGE / steps * size * torch.eye(len(self._vector))
        self._weights = torch.linalg.solve(self._matrix + ridge, self._vector)

        errors = [self._errors(basis, rollout) for rollout in rollouts]
        latest = np.array([error.std() for error in errors])
        self.noise = kept * self.noise + (1 - kept) * latest if self.noise.any() else latest
        return errors

    def _discount_after(self, steps: float) -> float:
        """The criterion's own, or if it looks ahead for ever, one that rises to 1 with the data.

        A few thousand steps cannot tell a queue that slowly drains from one that slowly grows. With
        no discount, their equations then give values of any size and sign, and the policy a trap.
        A discount that rises too slowly makes a trap too, since it hides what waiting costs.
        """
        if self._criterion.name in ("average", "total"):
            return 1 - float((1 + steps / _STEPS_TO_LOOK_AHEAD) ** -1.5)
        return self._criterion.discount or 1.0

    def _basis(self, features: Tensor) -> Tensor:
        hidden = torch.nn.functional.linear(features, self._layer, self._bias).relu_()
        return torch.cat([features, hidden, torch.ones(len(features), 1)], dim=1).double()

    def _add_equations(self, basis: Tensor, rollouts: list[Rollout]) -> None:
        """TD asks that its errors be uncorrelated with each column of the basis.

        The steps are first summed by state, in sparse tables, so the dense work goes by the states.
        """
        n_states = len(basis)
        by_change = csr_array((n_states, n_states))
        rewards, visits = np.zeros(n_states), np.zeros(n_states)
        # Far states have large errors, which must not drown those of the usual ones.
        trusts = (self.noise[0] / self.noise) ** 2 if self.noise.all() else np.ones(len(rollouts))
        for rollout, trust in zip(rollouts, trusts, strict=True):
            here = _one_hot(rollout.states, np.ones(rollout.rewards.shape), n_states)
            after = _one_hot(rollout.following, self._discount * rollout.continuing, n_states)
            weights = trust * _without_shared(here, rollout.group).T
            by_change += weights @ (here - after)
            rewards += weights @ rollout.rewards.ravel()
            visits += weights.sum(axis=1)
        changes = by_change @ basis.numpy()
        if self._is_average:  # the last weight is the reward per step, which each step takes off
            changes[:, -1] = visits
        self._matrix += basis.T @ torch.as_tensor(changes)
        self._vector += basis.T @ torch.as_tensor(rewards)

    def _errors(self, basis: Tensor, rollout: Rollout) -> Floats:
        values = (basis @ self._weights).numpy()
        gain = float(self._weights[-1]) if self._is_average else 0.0
        values -= gain  # which the constant of the basis had added
        next_values = self._discount * rollout.continuing * values[rollout.following]
        errors: Floats = rollout.rewards - gain + next_values - values[rollout.states]
        if rollout.group > 1:
            grouped = errors.reshape(-1, rollout.group)
            grouped -= grouped.mean(axis=1, keepdims=True)
        return errors

    def copy_into(self, policy: Any) -> None:
        """Make this the value network of an SB3 policy, whose one hidden layer has `width` units.

        That network has no direct inputs, so each input `x` becomes `relu(x) - relu(-x)`.
        """
        n_inputs, weights = self._layer.shape[1], self._weights.float()
        identity, direct = torch.eye(n_inputs), weights[:n_inputs]
        hidden, output = policy.mlp_extractor.value_net[0], policy.value_net
        used = 2 * n_inputs + len(self._bias)
        hidden.weight.data[:used] = torch.cat([identity, -identity, self._layer])
        hidden.bias.data[:used] = torch.cat([torch.zeros(2 * n_inputs), self._bias])
        output.weight.data.zero_()[0, :used] = torch.cat([direct, -direct, weights[n_inputs:-1]])
        output.bias.data = torch.zeros(1) if self._is_average else weights[-1:].clone()

    @staticmethod
    def width(n_inputs: int, recipe: PPORecipe) -> int:
        return 2 * n_inputs + recipe.critic_hidden + recipe.critic_products


def _one_hot(columns: Ints, entries: Floats, n_columns: int) -> csr_array:
    """A row for each step of each env, with one entry."""
    where = columns.ravel(), np.arange(columns.size + 1)
    return csr_array((entries.ravel(), *where), (columns.size, n_columns))


def _without_shared(rows: csr_array, group: int) -> csr_array:
    """Take most of its group's mean off each row, so that shared luck hardly enters the fit."""
    if group == 1:
        return rows
    n_rows = rows.shape[0]
    groups = _one_hot(np.arange(n_rows) // group, np.ones(n_rows), n_rows // group)
    return rows - (1 - _BETWEEN_GROUPS) / group * (groups @ (groups.T @ rows))
