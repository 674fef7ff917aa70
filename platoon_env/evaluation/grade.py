"""What the grader returns, and its plain words."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from platoon_env.chains.chain import Cost
from platoon_env.evaluation.factored_values import FactoredValues
from platoon_env.evaluation.values import CostsToGo, own_costs_to_go
from platoon_env.mdp.policy import PolicyTable
from platoon_env.mdp.wording import Wording
from platoon_env.policies.description import Description
from platoon_env.solvers.solution import Costed, cost_text
from platoon_env.utils.text import gap_text, percent
from platoon_env.utils.types import Floats, Ints

if TYPE_CHECKING:
    from platoon_env.evaluation.factored_mistakes import LazyLosses

OPTIMAL_GAP = 1e-9


def gap_of(excess: float, optimal: float) -> float:
    if optimal == 0:
        return math.inf if excess else 0.0
    return excess / abs(optimal)


@dataclass(frozen=True)
class Mistake:
    """A wrong action, as `Grade.mistakes` lists it. Printed, it is a sentence.

    Attributes:
        state: Where it is taken.
        action: The action that is carried out there.
        best_action: The optimal policy's action.
        excess_cost: How often it is taken, times what it loses each time.

    Example:
        >>> (mistake,) = pe.evaluate(pe.threshold_policy(3), pe.Station()).mistakes
        >>> mistake.state, mistake.action, mistake.best_action
        ((4, 0), 1, 0)
    """

    state: tuple[int, ...]
    action: int
    best_action: int
    excess_cost: float
    _wording: Wording = field(repr=False, compare=False)

    def __str__(self) -> str:
        return self._words("it")

    def _words(self, who: str) -> str:
        return self._wording.mistake(self.state, self.action, self.best_action, who)

    def _to_dict(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key != "_wording"}


@dataclass(frozen=True, eq=False)
class Losses:
    """The mistakes as arrays, since there can be millions."""

    wording: Wording
    excess: Floats  # [*state, action]
    best_actions: Ints  # [*state]
    most_in_json = None

    def worst(self, limit: int | None = None) -> tuple[Mistake, ...]:
        flat = self.excess.ravel()
        wrong = np.flatnonzero(flat)
        wrong = wrong[np.argsort(-flat[wrong], kind="stable")][:limit]
        places = np.column_stack(np.unravel_index(wrong, self.excess.shape)).tolist()
        return tuple(
            Mistake(tuple(state), action, int(self.best_actions[*state]), excess, self.wording)
            for (*state, action), excess in zip(places, flat[wrong].tolist(), strict=True)
        )


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Grade(Costed):
    """A policy's cost beside the optimum, and where the difference is lost, as `evaluate` gives it.

    Attributes:
        cost: The policy's cost, from the model's start, or from the state `start` if one was given.
        bounds: A proven `(low, high)` for it.
        exact: Whether those, and the bounds on `optimal_cost`, agree to 1e-9 relative.
        excess_cost: The cost less the optimal cost. `gap` is its share of the latter's size.
        graded: One line that says how the policy was read, and what of the env was only probed or
            was left out.
        occupancy: For each state its long-run share of the slots, or under the other criteria its
            discounted number of visits.
        threshold: The one threshold that the policy acts as in every state that it reaches, if any.
        trap: The length below which the queue at last never returns, if there is one.
        mean_queue: Weighted as `occupancy` is, as are `mean_wait` (slots a truck) and
            `platoon_share`.
        stations: On a corridor, those four figures for each station. The grade's own are then for
            all the stations together, and its `trap` is the highest.

    The last six are None for a model that is not a station.

    Example:
        >>> grade = pe.evaluate(pe.threshold_policy(4), pe.Station())
        >>> grade.is_optimal, grade.threshold, round(grade.mean_wait, 2)
        (True, 4, 1.56)
    """

    _optimal_cost: Cost
    excess_cost: float
    occupancy: Floats | None = None
    threshold: float | None = None
    trap: int | None = None
    stations: tuple[Any, ...] | None = None
    mean_queue: float | None = None
    mean_wait: float | None = None
    platoon_share: float | None = None
    start: tuple[int, ...] | None = None
    _losses: "Losses | LazyLosses | None" = None
    _policy: PolicyTable | None = None
    _description: Description | None = None

    @property
    def graded(self) -> str:
        """One line on what was graded: the policy's form, what it was shown, and the start."""
        start = self._problem.traits.start_in_words if self.start is None else f"state {self.start}"
        return self._description.line(start) if self._description else f"a policy; from {start}"

    @property
    def optimal_cost(self) -> float:
        return self._optimal_cost.value

    @property
    def exact(self) -> bool:
        return self._cost.is_exact and self._optimal_cost.is_exact

    @property
    def gap(self) -> float:
        """The excess cost over the size of the optimal cost: 0 for 0/0, and infinity for x/0."""
        return gap_of(self.excess_cost, self.optimal_cost)

    @property
    def is_optimal(self) -> bool:
        """Whether the grade is exact, and its gap at most 1e-9."""
        return self.exact and self.gap <= OPTIMAL_GAP

    @cached_property
    def mistakes(self) -> Sequence[Mistake]:
        """Each wrong `(state, action)`, worst first. They add up to the excess cost."""
        return self._worst(None)

    @property
    def cost_to_go(self) -> Floats | None:
        """The graded policy's own cost from each state, shaped as in `Solution`."""
        return self._values.cost_to_go if self._values else None

    @property
    def action_costs(self) -> Floats | None:
        """The cost of each action in each state, with the graded policy from then on."""
        return self._values.action_costs if self._values else None

    @cached_property
    def _values(self) -> CostsToGo | FactoredValues | None:
        if self._policy is None:  # an unbounded station has no arrays
            return None
        return own_costs_to_go(self._problem, self._policy)

    def _worst(self, limit: int | None) -> Sequence[Mistake]:
        return self._losses.worst(limit) if self._losses else ()

    def _listed_mistakes(self) -> list[dict[str, Any]]:
        """The mistakes for JSON: all of them, or a corridor's worst."""
        limit = self._losses.most_in_json if self._losses else None
        return [mistake._to_dict() for mistake in self._worst(limit)]

    def _advice(self, limit: int = 3) -> list[str]:
        """Sentences on any trap and on the costliest mistakes."""
        if self.is_optimal:
            return []
        if not self.exact:
            return ["Iteration could not bring the bounds together, so only they can be trusted."]
        lines = self._problem.traits.remarks(self)
        for mistake in self._worst(limit):
            share = percent(min(1.0, mistake.excess_cost / self.excess_cost))
            lines.append(f"{mistake}: costs {mistake.excess_cost:.3g} ({share} of the excess).")
        return lines

    def _gap_text(self) -> str:
        if self.exact:
            return gap_text(self.gap, self.is_optimal)
        cost, best = self._cost, self._optimal_cost
        least = gap_of(max(cost.low - best.high, 0.0), max(abs(best.low), abs(best.high)))
        nearest_zero = float(np.clip(0.0, best.low, best.high))
        return f"{percent(least)} to {percent(gap_of(cost.high - best.low, nearest_zero))}"

    def _summary(self) -> tuple[str, dict[str, str], list[str]]:
        values = {
            "graded": self.graded,
            "criterion": str(self.criterion),
            "cost": cost_text(self._cost),
            "optimal cost": cost_text(self._optimal_cost),
            "gap": self._gap_text(),
            **self._problem.traits.summary_rows(self),
        }
        kind = "Exact grade" if self.exact else "Bounded grade (not exact)"
        return f"{kind} on {self.station}", values, self._advice()

    def _to_dict(self) -> dict[str, Any]:
        costs = self._fields("cost", "bounds", "exact", "optimal_cost", "excess_cost", "gap")
        verdict = self._fields("is_optimal", "graded", "threshold", "trap")
        figures = self._fields("mean_queue", "mean_wait", "platoon_share", "occupancy")
        if self.stations is not None:  # a corridor's occupancy is too long to print
            figures |= {"stations": [vars(one) for one in self.stations], "occupancy": None}
        mistakes = {"mistakes": self._listed_mistakes()}
        return self._problem.to_dict() | costs | verdict | figures | mistakes
