"""Where a policy's excess cost is lost.

By the performance-difference identity, it is the policy's occupancy times each action's loss
against the best action.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from platoon_env.core.problem import Problem
from platoon_env.exact.costs_to_go import CostsToGo
from platoon_env.exact.policy_evaluation import PolicyEvaluation
from platoon_env.exact.solve.optimum import Optimum, advantages_of
from platoon_env.models.wording import Wording, wording_for
from platoon_env.policies.forms.answers import as_probabilities
from platoon_env.utils.types import Array, Floats, Ints


@dataclass(frozen=True)
class Mistake:
    """A wrong action, as `Grade.mistakes` lists it. Printed, it is a sentence.

    A loss below about 1e-14 of the costs compared counts as a tie. It is then not listed, though a
    grade's cost and gap include it.

    Attributes:
        state: Where it is taken.
        action: The action that is carried out there.
        best_action: The optimal policy's action.
        excess_cost: How often it is taken, times what it loses each time.
        asked: The action that the policy asks for. It differs from `action` if it is masked.

    Example:
        >>> (mistake,) = pe.evaluate(pe.threshold_policy(3), pe.Station()).mistakes
        >>> mistake.state, mistake.action, mistake.best_action
        ((4, 0), 1, 0)
    """

    state: tuple[int, ...]
    action: int
    best_action: int
    excess_cost: float
    asked: int
    _wording: Wording = field(repr=False, compare=False)

    def __str__(self) -> str:
        if self.asked != self.action:
            return self._wording.masked(self.state, self.asked, self.action, self.best_action)
        return self._wording.mistake(self.state, self.action, self.best_action)

    def _to_dict(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key != "_wording"}


class WrongPairs(NamedTuple):
    """Mistakes as arrays, since there can be millions."""

    states: Ints
    actions: Ints
    excess: Floats


def wrong_pairs(
    evaluation: PolicyEvaluation, judged_on: Problem, optimum: Optimum
) -> Iterator[WrongPairs]:
    """A policy's mistakes against the optimum of `judged_on`, a block of states at a time.

    On average cost, an action that leads for good to dearer states adds that rise each time it is
    taken. For the total cost, a policy that stays in a free loop forgoes what it could have had.
    """
    weights, transient_visits = evaluation.weights, evaluation.transient_visits
    forgone = _forgone(evaluation, optimum) if judged_on.criterion.name == "total" else None
    for states, actions, probabilities in evaluation.taken((weights > 0) | (transient_visits > 0)):
        advantage, rise = advantages_of(judged_on, optimum, states, actions)
        if forgone is not None:
            excess = np.where(advantage > 0, evaluation.occupancy[states], 0.0) * advantage
            excess += np.where(actions != optimum.actions[states], forgone[states], 0.0)
        else:
            excess = weights[states] * np.where(rise > 0, 0.0, advantage)
            excess += transient_visits[states] * rise
        is_wrong = excess * probabilities > 0
        yield WrongPairs(states[is_wrong], actions[is_wrong], (excess * probabilities)[is_wrong])


def _forgone(evaluation: PolicyEvaluation, optimum: Optimum) -> Floats:
    """`[state]`: the total cost that is lost by actions which each tie with the optimum's.

    A policy that rests in a free loop never collects what those states are worth. That is shared
    among the loop's actions that are not the optimum's, by how often each is taken.
    """
    shares = evaluation.weights  # of the long run, in the loops that it never leaves
    best = CostsToGo(evaluation.problem, optimum.values, optimum.actions).by_state
    if evaluation.cost.value > -math.inf and (best[evaluation.reached] == -math.inf).any():
        return np.where(best == -math.inf, math.inf, 0.0)  # it could have gained for ever
    is_forgoing = (shares > 0) & (best < 0) & np.isfinite(best)
    of_other_actions = sum(
        float(shares[states] @ (probabilities * (actions != optimum.actions[states])))
        for states, actions, probabilities in evaluation.taken(is_forgoing)
    )
    if not of_other_actions:
        return np.zeros(len(shares))
    in_all = -float(shares[is_forgoing] @ best[is_forgoing])
    return np.where(is_forgoing, shares * in_all / of_other_actions, 0.0)


@dataclass(frozen=True, eq=False)
class Mistakes(Sequence[Mistake]):
    """It reads as a tuple does, but makes each mistake only when that is read."""

    _problem: Problem
    _choices: Array
    _best_actions: Ints
    _pairs: WrongPairs

    @cached_property
    def _wording(self) -> Wording:
        return wording_for(self._problem.model, self._problem.grid)

    def __len__(self) -> int:
        return len(self._pairs.excess)

    def __getitem__(self, place: Any) -> Any:
        if isinstance(place, slice):
            return tuple(self[i] for i in range(len(self))[place])
        row, action, excess = (column[place].item() for column in self._pairs)
        state, best = self._problem.space.state(row), int(self._best_actions[row])
        return Mistake(state, action, best, excess, self._asked(row, action), self._wording)

    def _asked(self, row: int, action: int) -> int:
        """The likeliest of the policy's choices that are carried out as this action."""
        choices = self._choices[[row % len(self._choices)]]
        if choices.ndim == 1:
            return int(choices[0])
        leads_to_it = self._problem.dynamics.every_action(np.array([row])).carried_out[0] == action
        shares = as_probabilities(choices, self._problem.space.n_actions)[0] * leads_to_it
        return action if shares[action] == shares.max() else int(shares.argmax())

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, tuple | Mistakes):
            return NotImplemented
        return len(self) == len(other) and all(a == b for a, b in zip(self, other, strict=True))

    def __repr__(self) -> str:
        more = f", ... {len(self) - 3:,} more" if len(self) > 3 else ""
        return f"({', '.join(map(repr, self[:3]))}{more})"


def dearest(pairs: WrongPairs, limit: int | None) -> WrongPairs:
    kept = np.arange(len(pairs.excess))
    if limit is not None and 0 < limit < len(kept):  # far quicker than sorting them all
        kept = np.flatnonzero(pairs.excess >= np.partition(pairs.excess, -limit)[-limit])
    order = kept[np.argsort(-pairs.excess[kept], kind="stable")][:limit]
    return WrongPairs(pairs.states[order], pairs.actions[order], pairs.excess[order])
