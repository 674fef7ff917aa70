"""The optimum of one measure with another under a limit.

Put a price on the limited measure, and the plain solver finds a corner of the trade-off between
the two. The search is for the price at which two corners tie, one on each side of the limit. The
optimum mixes those two, and that price's optimal cost proves it (Beutler and Ross, 1985).
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from platoon_env.core.problem import Problem
from platoon_env.evaluation.grade import Grade
from platoon_env.evaluation.mistakes import Mistake
from platoon_env.evaluation.result import cost_text, measures_of
from platoon_env.evaluation.solution import Solution
from platoon_env.exact.chains.chain import EXACT, Cost
from platoon_env.exact.costs_to_go import CostsToGo
from platoon_env.exact.policy_evaluation import PolicyEvaluation, evaluate_policy
from platoon_env.exact.solve.optimum import Optimum, optimal_cost, optimum_of
from platoon_env.models.space import State, check_entries
from platoon_env.models.wording import wording_for
from platoon_env.policies.forms.answers import drawn
from platoon_env.policies.forms.tables import ByState, Table
from platoon_env.policies.reading import PolicyTable
from platoon_env.utils import checks
from platoon_env.utils.progress import when_slow
from platoon_env.utils.types import Array, Floats

# As shares of the first price, in search of a corner over the limit.
_FALLING_PRICES = 8.0 ** -np.arange(8)


class Limit(NamedTuple):
    minimized: str
    name: str
    most: float
    rounding: float  # of a measure whose amounts have both signs, and so may cancel

    def is_kept(self, amount: float) -> bool:
        return amount <= self.most + EXACT * abs(self.most) + self.rounding

    def __str__(self) -> str:
        return f"least {self.minimized!r} with {self.name!r} at most {self.most:g}"


def check_measure(problem: Problem, argument: str, name: Any) -> str:
    if not problem.measures:
        raise ValueError(
            f"{argument} needs a model with measures: give {type(problem.model).__name__} a method "
            "measures(self, state, action) that returns a dict of named amounts"
        )
    return checks.choice(argument, name, problem.measures)


def check_criterion(problem: Problem) -> None:
    if problem.criterion.name not in ("average", "discounted"):
        raise ValueError(
            f"a trade-off is for the average or discounted cost, not the {problem.criterion}"
        )


def with_objective(
    problem: Problem, minimize: Any, subject_to: Any
) -> tuple[Problem, Limit | None]:
    """The problem whose cost is the measure to minimise, and the checked limit."""
    if minimize is None:
        if subject_to is not None:
            raise ValueError('subject_to needs a measure to minimise, such as minimize="alone"')
        return problem, None
    minimize = check_measure(problem, "minimize", minimize)
    problem = problem.with_cost(problem.measures[minimize])
    if subject_to is None:
        note = f"the cost is the measure {minimize!r}"
        return replace(problem, notes=(*problem.notes, note)), None

    allowed = 'a dict with one measure and its limit, such as {"waiting": 0.45}'
    if not isinstance(subject_to, Mapping):
        raise TypeError(checks.complaint("subject_to", allowed, subject_to))
    if len(subject_to) != 1:
        raise ValueError(
            f"there can be only one limit: {checks.complaint('subject_to', allowed, subject_to)}"
        )
    ((name, most),) = subject_to.items()
    if check_measure(problem, "the measure in subject_to", name) == minimize:
        raise ValueError(
            f"{name!r} cannot be both minimised and limited: name two different measures"
        )
    check_criterion(problem)
    most = checks.real(f"the limit on {name!r}", most, -1e100, 1e100)
    cancelling = max(0.0, -float(problem.measures[name].min())) / (1 - problem.discount or 1)
    return problem, Limit(minimize, name, most, 1e-12 * cancelling)


class Corner(NamedTuple):
    """The policy with the least weighted sum of two measures, and what each comes to under it."""

    priced: Problem
    optimum: Optimum
    least: Cost  # of that sum
    evaluation: PolicyEvaluation
    amounts: Floats

    @classmethod
    def at(cls, problem: Problem, names: tuple[str, str], weights: tuple[float, float]) -> "Corner":
        first, second = (problem.measures[name] for name in names)
        priced = problem.with_cost(weights[0] * first + weights[1] * second)
        optimum = optimum_of(priced)
        evaluation = evaluate_policy(priced, optimum.actions, with_transients=priced.discount == 1)
        amounts = measures_of(evaluation)
        _ = evaluation.transient_visits
        evaluation.shed_chain()
        both = np.array([amounts[name] for name in names])
        return cls(priced, optimum, optimal_cost(priced), evaluation, both)

    def is_below(self, chord: tuple["Corner", "Corner"], weights: tuple[float, float]) -> bool:
        """Whether this is surely cheaper than two corners, at the weights at which they tie."""
        theirs = min(float(corner.amounts @ weights) for corner in chord)
        return float(self.amounts @ weights) < theirs - (self.least.high - self.least.low)


class Within(NamedTuple):
    """The optimum under a limit, and the last corner of the search for it."""

    probabilities: Floats  # [state, action]
    cost: Cost
    price: float  # of the limited measure, in units of the minimised one
    corner: Corner
    solves: int


def _search(problem: Problem, limit: Limit) -> Within:
    names, most, solves = (limit.minimized, limit.name), limit.most, 0
    with when_slow("Searching the trade-off") as report:

        def corner_at(weights: tuple[float, float]) -> Corner:
            nonlocal solves
            report(f"{solves} solves")
            solves += 1
            return Corner.at(problem, names, weights)

        under = corner_at((0.0, 1.0))
        if not limit.is_kept(under.amounts[1]):
            raise ValueError(
                f"no policy keeps {limit.name!r} at most {most:g}: the least that can be had is "
                f"{under.amounts[1]:.10g}"
            )
        # Without any price there may be very many ties, so that comes last.
        sizes = [float(np.abs(problem.measures[name]).max()) or 1.0 for name in names]
        for price in [*(sizes[0] / sizes[1] * _FALLING_PRICES), 0.0]:
            corner = over = corner_at((1.0, price))
            if not limit.is_kept(corner.amounts[1]):
                break
            under = corner
        while over is not under:
            saved, added = under.amounts[0] - over.amounts[0], over.amounts[1] - under.amounts[1]
            price = max(saved / added, 0.0)
            corner = corner_at((1.0, price))
            if not corner.is_below((under, over), (1.0, price)):
                break
            under, over = (corner, over) if limit.is_kept(corner.amounts[1]) else (under, corner)

    room, step = most - under.amounts[1], over.amounts[1] - under.amounts[1]
    share = 0.0 if over is under else room / step
    probabilities = _mixed(problem, under, over, max(share, 0.0))
    mixed = evaluate_policy(problem, probabilities)
    lowest, cost = corner.least.low - price * most, mixed.cost
    size = cost.size + corner.least.size
    is_attained = cost.low - (corner.least.high - price * most) <= EXACT * size
    if not (is_attained and limit.is_kept(measures_of(mixed)[limit.name])):
        raise ValueError(
            f"no stationary policy was found that attains the {limit}, {lowest:.10g}. That "
            "takes a choice, made once and for all, between parts of the model that the long run "
            "never leaves: give a discount"
        )
    proven = cost._replace(low=min(lowest, cost.low), size=size)
    return Within(probabilities, proven, price, corner, solves)


def _mixed(problem: Problem, first: Corner, second: Corner, share: float) -> Floats:
    """The policy whose occupancy is that of the first corner, with a `share` of the second's."""
    n_states, n_actions = problem.space.n_states, problem.space.n_actions
    check_entries("the optimum's probabilities", n_states * n_actions, "use a smaller model")
    one, other = first.evaluation, second.evaluation
    is_transient = (one.weights == 0) & (other.weights * share == 0)
    mine = (1 - share) * np.where(is_transient, one.transient_visits, one.weights)
    theirs = share * np.where(is_transient, other.transient_visits, other.weights)
    of_second = np.divide(theirs, mine + theirs, out=np.zeros(n_states), where=theirs > 0)
    probabilities, states = np.zeros((n_states, n_actions)), np.arange(n_states)
    probabilities[states, first.optimum.actions] = 1 - of_second
    probabilities[states, second.optimum.actions] += of_second
    probabilities[probabilities > 1 - 1e-15] = 1.0
    return probabilities


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class LimitedSolution(Solution):
    _limit: Limit
    _price: float
    _grade: Grade  # of its own policy
    _rng: np.random.Generator = field(default_factory=lambda: np.random.default_rng(0))

    @cached_property
    def policy(self) -> Array | None:
        return self._grade.policy

    @cached_property
    def measures(self) -> dict[str, float]:
        return self._grade.measures

    @cached_property
    def residual(self) -> float:
        return 0.0

    @cached_property
    def limited_by_max_queue(self) -> bool | None:
        return None if self._grade.mean_queue is None else bool(self._bound_notes())

    @cached_property
    def _costs_to_go(self) -> CostsToGo:
        return self._grade._costs_to_go

    @property
    def threshold(self) -> float | None:
        return self._grade.threshold

    @property
    def thresholds(self) -> None:
        return None

    def act(self, observation: Any) -> int:
        """An action, drawn from the policy's probabilities."""
        row = self._problem.space.row(self._observer.state_behind(observation))
        return int(drawn(self._grade._table.choices[[row]], self._rng)[0])

    def _as_policy(self) -> ByState:
        return Table(self.policy)

    def _bound_notes(self) -> list[str]:
        return self._report.notes_on_policy(self._grade._evaluation.state_action_occupancy)

    def _summary(self) -> tuple[str, dict[str, str], list[str]]:
        problem, probabilities = self._problem, self._grade._table.choices
        values = {"criterion": f"{self._limit}, on {self.criterion}", **self._about_the_env()}
        values |= {name: f"{amount:.10g}" for name, amount in self.measures.items()}
        values[self._limit.minimized] = cost_text(self._cost)
        values["method"] = f"{self.method}, in {self.iterations} solves"
        wording = wording_for(problem.model, problem.grid)
        notes, random_states = [], np.flatnonzero(probabilities.max(axis=1) < 1)
        for row in random_states[:3].tolist():
            taken = np.flatnonzero(probabilities[row]).tolist()
            each = [f"{wording.action(a)} {probabilities[row, a]:.2%}" for a in taken]
            state = wording.state(problem.space.state(row))
            notes.append(f"It randomises at {state}: {', '.join(each)}.")
        if len(random_states) > 3:
            notes.append(f"It does so in {len(random_states) - 3:,} more states.")
        return f"Solution for {self.station}", values, notes + self._bound_notes()


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class LimitedGrade(Grade):
    """Its mistakes are those at the price that the limit amounts to."""

    _limit: Limit
    _best: Cost
    _priced: Problem

    @property
    def _judged_on(self) -> Problem:
        return self._priced

    @cached_property
    def _optimal_cost(self) -> Cost:
        return self._best

    @property
    def feasible(self) -> bool:
        return self._limit.is_kept(self.measures[self._limit.name])

    @cached_property
    def excess_cost(self) -> float:
        """It is negative for a policy that gains by breaking the limit."""
        is_tie = self._cost.low <= self._best.high and self._best.low <= self._cost.high
        difference = 0.0 if is_tie and self.exact else self.cost - self.optimal_cost
        return max(difference, 0.0) if self.feasible else difference

    def _gap_text(self) -> str:
        return super()._gap_text() if self.feasible else "none, since it breaks the limit"

    def _advice(self) -> list[str]:
        if self.is_optimal:
            return []
        name, most = self._limit.name, self._limit.most
        verb = "keeps" if self.feasible else "breaks"
        lines = [f"It {verb} the limit: {name!r} is {self.measures[name]:.6g}, against {most:g}."]
        return lines + self._notes_on_mistakes()

    def _mistake_text(self, mistake: Mistake) -> str:
        return str(mistake)

    def _summary(self) -> tuple[str, dict[str, str], list[str]]:
        title, values, notes = super()._summary()
        return title, values | {"criterion": f"{self._limit}, on {self.criterion}"}, notes


def _graded(
    problem: Problem, limit: Limit, best: Within, table: PolicyTable, start: State | None
) -> Grade:
    priced = best.corner.priced
    return LimitedGrade(
        _problem=problem, _table=table, start=start, _limit=limit, _best=best.cost, _priced=priced
    )


def solve_within(problem: Problem, limit: Limit) -> Solution:
    best = _search(problem, limit)
    return LimitedSolution(
        _problem=problem,
        _cost=best.cost,
        _optimum=best.corner.optimum,
        method="multiplier-search",
        iterations=best.solves,
        _limit=limit,
        _price=best.price,
        _grade=_graded(problem, limit, best, PolicyTable(best.probabilities), None),
    )


def grade_within(problem: Problem, limit: Limit, table: PolicyTable, start: State | None) -> Grade:
    return _graded(problem, limit, _search(problem, limit), table, start)._complete()
