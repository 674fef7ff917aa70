"""A policy's mistakes on a row of stages, worked out a block of states at a time when asked for."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from platoon_env.mdp.dynamics import blocks
from platoon_env.mdp.factored.action_costs import check_pairs
from platoon_env.mdp.factored.dynamics import Factored
from platoon_env.mdp.policy import PolicyTable
from platoon_env.solvers.optimum import Optimum
from platoon_env.utils.progress import when_slow
from platoon_env.utils.types import Floats, Ints


class WrongPairs(NamedTuple):
    """Each has an entry for each mistake."""

    states: Ints
    actions: Ints  # the one that is carried out
    excess: Floats

    @classmethod
    def joined(cls, parts: list["WrongPairs"]) -> "WrongPairs":
        return cls(*(np.concatenate(column) for column in zip(*parts, strict=True)))

    def worst(self, limit: int | None) -> "WrongPairs":
        kept = np.arange(len(self.excess))
        if limit is not None and 0 < limit < len(kept):  # far quicker than sorting them all
            kept = np.flatnonzero(self.excess >= np.partition(self.excess, -limit)[-limit])
        order = kept[np.argsort(-self.excess[kept], kind="stable")][:limit]
        return WrongPairs(self.states[order], self.actions[order], self.excess[order])


@dataclass(frozen=True, eq=False)
class FactoredLosses:
    dynamics: Factored
    policy: PolicyTable
    occupancy: Floats  # [state]
    optimum: Optimum

    def total(self) -> float:
        return float(sum(part.excess.sum() for part in self.parts()))

    def worst(self, limit: int | None) -> WrongPairs:
        none = np.zeros(0, np.int32)
        kept, count = [WrongPairs(none, none, np.zeros(0))], 0
        for part in self.parts():
            kept.append(part if limit is None else part.worst(limit))
            count += len(kept[-1].excess)
            check_pairs("the list of mistakes", count, "printing the grade shows the worst")
        return WrongPairs.joined(kept).worst(limit)

    def parts(self) -> Iterator[WrongPairs]:
        """The mistakes in each block of the states that the policy is ever in."""
        visited, policy = np.flatnonzero(self.occupancy > 0), self.policy
        with when_slow("Finding mistakes") as report:
            for states in blocks(
                visited, 4 if policy.is_deterministic else self.dynamics.n_actions
            ):
                report(f"state {states[0]:,} of {self.dynamics.n_states:,}")
                yield self._sure(states) if policy.is_deterministic else self._by_chance(states)

    def _sure(self, states: Ints) -> WrongPairs:
        actions = self.dynamics.effective[states, self.policy.at(self.dynamics, states)]
        excess = self.occupancy[states] * self.optimum.loss[states, actions]
        wrong = excess > 0
        return WrongPairs(states[wrong].astype(np.int32), actions[wrong], excess[wrong])

    def _by_chance(self, states: Ints) -> WrongPairs:
        asked = self.policy.asked(self.dynamics, states)
        places = self.dynamics.effective[states] + asked.shape[1] * np.arange(len(states))[:, None]
        chances = np.bincount(places.ravel(), asked.ravel(), asked.size).reshape(asked.shape)
        excess = self.occupancy[states, None] * chances * self.optimum.loss[states]
        rows, actions = np.nonzero(excess)
        wrong_states = states[rows].astype(np.int32)
        return WrongPairs(wrong_states, actions.astype(np.int32), excess[rows, actions])
