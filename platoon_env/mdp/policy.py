"""The one form that every policy is turned into."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np

from platoon_env.mdp.dynamics import Dynamics
from platoon_env.mdp.factored.stages import joint_chances
from platoon_env.mdp.tables import Tables
from platoon_env.utils.sparse import Rows
from platoon_env.utils.types import Array, Floats, Ints


@dataclass(frozen=True, eq=False)
class PolicyTable:
    """What a policy asks for in each state, by index. A masked action is overridden later.

    `choices` is an integer array `[state]` of actions, or a float array `[state, action]` of their
    probabilities. A row of stages may also have `[state, stage, choice]`, the probabilities of
    choices that are made independently. Its policy may leave out the slots of a horizon, if it acts
    alike in all, so read that with `at` or `asked`.
    """

    choices: Array

    @classmethod
    def of_probabilities(cls, probabilities: Floats) -> "PolicyTable":
        return cls(probabilities / probabilities.sum(axis=1, keepdims=True))

    @property
    def is_deterministic(self) -> bool:
        return self.choices.ndim == 1

    def at(self, dynamics: Dynamics, states: Ints) -> Array:
        """The rows of `choices` for some states."""
        return self.choices[states // (dynamics.n_states // len(self.choices))]

    def asked(self, dynamics: Dynamics, states: Ints) -> Floats:
        """`[i, action]`: the chance that each action is asked for, in some states."""
        rows = self.at(dynamics, states)
        if rows.ndim == 1:
            return np.asarray(rows[:, None] == np.arange(dynamics.n_actions), float)
        return rows if rows.ndim == 2 else joint_chances(rows)

    def chance_of(self, dynamics: Dynamics, states: Ints, actions: Ints) -> Floats:
        """The chance that each of these actions is asked for, in the state beside it."""
        rows = states // (dynamics.n_states // len(self.choices))
        if self.choices.ndim == 1:
            return np.asarray(self.choices[rows] == actions, float)
        if self.choices.ndim == 2:
            return self.choices[rows, actions]
        chances = np.ones(states.shape)
        for stage in range(self.choices.shape[1]):
            chances *= self.choices[rows, stage, actions >> stage & 1]
        return chances

    def carried_out(self, tables: Any) -> Array:
        """`choices`, with each masked action replaced by the one that overrides it.

        Any `Dynamics` will do for a deterministic policy. Any other needs `Tables`.
        """
        if self.is_deterministic:
            return np.asarray(tables.chosen(tables.effective, self.choices))
        pairs = tables.effective + np.arange(0, tables.cost.size, tables.n_actions)[:, None]
        summed = np.bincount(pairs.ravel(), self.choices.ravel(), tables.cost.size)
        return summed.reshape(tables.cost.shape)

    def probabilities(self, tables: Tables) -> Floats:
        """`[state, action]`: the chance that each action is carried out."""
        carried_out = self.carried_out(tables)
        if not self.is_deterministic:
            return carried_out
        return np.asarray(carried_out[:, None] == np.arange(tables.n_actions), float)

    def expect(self, tables: Tables, by_pair: Floats) -> Floats:
        """For each state, the policy's mean of a table `[state, action]`."""
        if self.is_deterministic:
            return tables.chosen(by_pair, self.choices)
        return np.asarray((self.choices * by_pair).sum(axis=1))

    def decisions(self, tables: Tables) -> Rows:
        """For each state, the law of the afterstate."""
        if self.is_deterministic:
            after = tables.chosen(tables.after, self.choices)
            return Rows.from_grid(after[:, None], np.ones((tables.n_states, 1)))
        return Rows.from_grid(tables.after, self.choices)


class Rule(ABC):
    """A policy that writes its own table, so that it need not be asked about each state."""

    @abstractmethod
    def table(self, problem: Any) -> PolicyTable:
        """The table for a `Problem`. Raises `ValueError` if the rule does not suit its model."""
