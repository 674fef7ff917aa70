"""A policy's exact grade, and its plain words."""

import math
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from platoon_env.core.problem import Problem
from platoon_env.evaluation.explanations import cost_of_its_gamma, same_as_a_rule
from platoon_env.evaluation.mistakes import Mistake, Mistakes, WrongPairs, dearest, wrong_pairs
from platoon_env.evaluation.reports import report_for
from platoon_env.evaluation.reports.plain import Statistics
from platoon_env.evaluation.result import Result, cost_text, measures_of, statistic
from platoon_env.exact.chains.chain import Cost
from platoon_env.exact.costs_to_go import CostsToGo, values_of_policy
from platoon_env.exact.policy_evaluation import PolicyEvaluation, evaluate_policy
from platoon_env.exact.solve.optimum import Optimum, optimal_cost, optimum_of
from platoon_env.models.kinds import has_corridor_rules, has_trucks, is_unbounded
from platoon_env.models.space import State, check_entries
from platoon_env.models.wording import start_in_words
from platoon_env.policies.reading import PolicyTable
from platoon_env.storage.problems import problem_to_dict
from platoon_env.utils.text import count, gap_text, percent
from platoon_env.utils.types import Array, Floats, Ints

OPTIMAL_GAP = 1e-9
_MOST_IN_JSON = 1000  # of a corridor's mistakes


def gap_of(excess: float, optimal: float) -> float:
    if optimal == 0 or math.isinf(optimal):
        return math.copysign(math.inf, excess) if excess else 0.0
    return excess / abs(optimal)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Grade(Result):
    """A policy's cost beside the optimum, and where the difference is lost, as `evaluate` gives it.

    The fields about queues and trucks are None for a model that is not a station or a corridor. The
    means weight the slots as `occupancy` does. An unbounded station has no arrays.

    Attributes:
        station: The model, of any kind.
        criterion: How costs add up. It has a `name`, a `discount` and a `horizon`.
        cost: The policy's cost, from the start of the model or env, or from `start`.
        optimal_cost: The optimal policy's cost, from the same start.
        excess_cost: The cost minus the optimal cost.
        gap: The excess cost divided by the optimal cost's size. 0/0 is 0, and x/0 is infinite.
        is_optimal: Whether the grade is exact, any limit is kept, and the gap is at most 1e-9.
        mistakes: A `Mistake` for each wrong action, costliest first. They add up to the excess.
        bounds: A proven `(low, high)` for the cost.
        exact: Whether the bounds on both costs agree to 1e-9, relative to their size.
        graded: One line that says what the policy is, what it was shown and where it started. It
            also names any wrapper that was trusted or left out.
        start: The state that was passed to `evaluate` as `start`, or None.
        policy: The policy as an array shaped like the states: its actions, or with one more axis
            their probabilities.
        measures: A dict of the model's measures under the policy, by the same criterion.
        feasible: Whether it keeps the limit of `subject_to`. With no limit it is true.
        occupancy: An array with each state's long-run share of the slots, or under the other
            criteria its discounted number of visits.
        threshold: The threshold that the policy follows in every state that it reaches, or None.
        trap: A length that the queue reaches and then never gets below, or None.
        mean_queue: The mean number of trucks left waiting *after* a decision. A state's `queue`
            counts them before it, so its mean under `occupancy` is larger, by the trucks that
            leave in a slot.
        mean_wait: The mean number of slots that a truck waits.
        platoon_share: The share of the departing trucks that join a platoon. The rest leave alone.
        stations: On a corridor, a record for each station, with its own `mean_queue`, `mean_wait`,
            `platoon_share` and `trap`. The grade's are then for all the stations together, and its
            `trap` is the highest.
        limited_by_max_queue: Whether `max_queue` affects the optimum or this policy's cost, which
            are then not those of the paper's unbounded queue.

    Example:
        >>> grade = pe.evaluate(pe.threshold_policy(4), pe.Station())
        >>> grade.is_optimal, grade.threshold, round(grade.mean_wait, 2)
        (True, 4, 1.56)
    """

    _table: PolicyTable
    start: State | None = None

    mean_queue = statistic("mean_queue")
    mean_wait = statistic("mean_wait")
    platoon_share = statistic("platoon_share")
    stations = statistic("stations")

    # Each part is worked out when it is first needed, so a learning curve pays only for the gap.
    # The grading itself is `_evaluation`, for the policy, and `_optimum`, for the best.

    @cached_property
    def _optimum(self) -> Optimum:
        return optimum_of(self._judged_on)

    @property
    def _judged_on(self) -> Problem:
        """The problem whose best actions tell the mistakes."""
        return self._problem

    @cached_property
    def _optimal_cost(self) -> Cost:
        return optimal_cost(self._problem)

    @cached_property
    def _evaluation(self) -> PolicyEvaluation:
        gains_differ = isinstance(self._optimum.values.gain, np.ndarray)
        return evaluate_policy(self._problem, self._table.choices, with_transients=gains_differ)

    @cached_property
    def _cost(self) -> Cost:
        return self._evaluation.cost

    @cached_property
    def _trap_floors(self) -> Ints | None:
        return self._report.trap_floors(self._evaluation)

    @cached_property
    def _statistics(self) -> Statistics:
        if not has_trucks(self.station):  # so that a large model's occupancy is not worked out
            return Statistics()
        return self._report.statistics(self._evaluation.state_action_occupancy, self._trap_floors)

    @cached_property
    def threshold(self) -> float | None:
        return self._report.threshold_followed(self._evaluation)

    @property
    def trap(self) -> int | None:
        return None if self._trap_floors is None else int(self._trap_floors.max())

    @property
    def limited_by_max_queue(self) -> bool | None:
        return None if self.mean_queue is None else bool(self._bound_notes())

    def _complete(self) -> "Grade":
        """Work out now all that needs the policy's chain, so that its memory can be freed."""
        _ = self.excess_cost, self._statistics, self.threshold, self.trap
        _ = self._evaluation.weights, self._evaluation.transient_visits
        self._evaluation.shed_chain()
        return self

    @property
    def cost(self) -> float:
        return self._cost.value

    @property
    def bounds(self) -> tuple[float, float]:
        return self._cost.low, self._cost.high

    @property
    def optimal_cost(self) -> float:
        return self._optimal_cost.value

    @property
    def exact(self) -> bool:
        return self._cost.is_exact and self._optimal_cost.is_exact

    @cached_property
    def excess_cost(self) -> float:
        # Where the difference is lost in rounding, it is the sum of the mistakes.
        cost, best = self._cost, self._optimal_cost
        if math.isinf(cost.value) or math.isinf(best.value):
            return 0.0 if cost.value == best.value else math.inf
        difference = cost.value - best.value
        if not self.exact:
            return max(difference, 0.0)
        if cost.low > best.high and difference > OPTIMAL_GAP * abs(best.value):
            return difference
        return float(sum(part.excess.sum() for part in self._wrong_pairs()))

    @property
    def gap(self) -> float:
        return gap_of(self.excess_cost, self.optimal_cost)

    @property
    def feasible(self) -> bool:
        return True

    @property
    def is_optimal(self) -> bool:
        return self.exact and self.feasible and self.gap <= OPTIMAL_GAP

    @property
    def graded(self) -> str:
        initial = self._problem.initial
        start = start_in_words(self.station) if initial.is_the_models else initial.words
        return "; ".join([self._table.description, f"from {start}", *self._problem.notes])

    @cached_property
    def policy(self) -> Array | None:
        choices = self._table.choices
        space = self._problem.space_of(choices)
        return space.on_grid(choices[:, :, 1] if choices.ndim == 3 else choices)

    @cached_property
    def occupancy(self) -> Floats | None:
        return self._problem.space.on_grid(self._evaluation.occupancy)

    @cached_property
    def measures(self) -> dict[str, float]:
        return measures_of(self._evaluation)

    @property
    def cost_to_go(self) -> Floats | None:
        """An array of the graded policy's own cost from each state, as in `Solution`.

        Behind a trap it can reach 1e24 and still be accurate. If rounding has spoiled it, it comes
        with a warning.
        """
        return self._costs_to_go.cost_to_go

    @property
    def action_costs(self) -> Floats | None:
        """The cost of each action in each state, with the graded policy from then on."""
        return self._costs_to_go.action_costs

    @cached_property
    def _costs_to_go(self) -> CostsToGo:
        near = 0 if self.criterion.name == "average" else None
        values = values_of_policy(self._problem, self._table.choices, near)
        if not values.settled:
            error = np.max(0.0 if values.error is None else values.error)
            message = f"these values are not exact: they may be off by {error:.1e}"
            warnings.warn(message, RuntimeWarning, stacklevel=4)
        return CostsToGo(self._problem, values, self._table.choices)

    @cached_property
    def mistakes(self) -> Sequence[Mistake]:
        return self._worst(None)[0]

    def _wrong_pairs(self) -> Iterator[WrongPairs]:
        return wrong_pairs(self._evaluation, self._judged_on, self._optimum)

    def _worst(self, limit: int | None) -> tuple[Sequence[Mistake], int]:
        """The costliest mistakes, and the number of them all."""
        parts, kept, in_all = [WrongPairs(np.zeros(0, int), np.zeros(0, int), np.zeros(0))], 0, 0
        for part in self._wrong_pairs():
            parts.append(part if limit is None else dearest(part, limit))
            kept, in_all = kept + len(parts[-1].excess), in_all + len(part.excess)
            check_entries("the list of mistakes", kept, "printing the grade shows the worst")
        pairs = WrongPairs(*map(np.concatenate, zip(*parts, strict=True)))
        choices, best = self._table.choices, self._optimum.actions
        found = Mistakes(self._problem, choices, best, dearest(pairs, limit))
        return (tuple(found) if len(found) <= 10_000 else found), in_all

    def _listed_mistakes(self) -> list[dict[str, Any]]:
        """The mistakes for JSON: all of them, or a corridor's worst."""
        limit = _MOST_IN_JSON if has_corridor_rules(self.station) else None
        return [mistake._to_dict() for mistake in self._worst(limit)[0]]

    def _advice(self) -> list[str]:
        """Sentences on any trap and on the three costliest mistakes."""
        if self.is_optimal:
            return []
        if not self.exact:
            return ["Iteration could not bring the bounds together, so only they can be trusted."]
        lines = [] if self._trap_floors is None else self._report.notes_on_trap(self._trap_floors)
        if self.cost == math.inf and is_unbounded(self.station):
            lines.append("The queue grows without end, and never returns.")
        if self.criterion.name == "total" and self._evaluation.weights.any():
            lines.append("With this policy an episode may never end.")
        return lines + self._notes_on_mistakes()

    def _notes_on_mistakes(self) -> list[str]:
        worst, in_all = self._worst(3)
        lines = [f"{self._mistake_text(mistake)}." for mistake in worst]
        if in_all > len(worst):
            more = count(in_all - len(worst), "more mistake")
            lines.append(f"It makes {more}: the grade's `mistakes` lists them all.")
        return lines

    def _mistake_text(self, mistake: Mistake) -> str:
        text = f"{mistake}: costs {mistake.excess_cost:.3g}"
        if 0 < self.excess_cost < math.inf:
            share = min(1.0, mistake.excess_cost / self.excess_cost)
            text += f" ({percent(share)} of the excess)"
        return text

    @cached_property
    def _explanations(self) -> list[str]:
        lines = same_as_a_rule(self._evaluation)
        if self.exact and not self.is_optimal and self._judged_on is self._problem:
            lines += cost_of_its_gamma(self._problem, self._table, self.cost, self.optimal_cost)
        return lines

    def _bound_notes(self) -> list[str]:
        if self.mean_queue is None:
            return []
        report, occupancy = report_for(self._judged_on), self._evaluation.state_action_occupancy
        return report.notes_on_optimum() or report.notes_on_policy(occupancy)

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
            **self._report.threshold_rows(self.threshold),
            **self._report.rows(self._statistics),
        }
        kind = "Exact grade" if self.exact else "Bounded grade (not exact)"
        notes = self._explanations + self._advice() + self._bound_notes()
        return f"{kind} on {self.station}", values, notes

    def _to_dict(self) -> dict[str, Any]:
        costs = self._fields("cost", "bounds", "exact", "optimal_cost", "excess_cost", "gap")
        verdict = self._fields("is_optimal", "feasible", "graded", "threshold", "trap", "measures")
        verdict |= self._fields("limited_by_max_queue")
        occupancy = None if has_corridor_rules(self.station) else self.occupancy  # too long
        lists = {"occupancy": occupancy, "mistakes": self._listed_mistakes()}
        return problem_to_dict(self._problem) | costs | verdict | self._statistics.to_dict() | lists
