"""Lesson 3: backups, value iteration and policy iteration."""

import numpy as np

import platoon_env as pe
from platoon_env.lessons.answers import Case, Exercise, Function, Number, Slip
from platoon_env.lessons.examples import DISCOUNT, DISPATCH, STATION, dense, index
from platoon_env.lessons.reading import EXACT, Tolerance
from platoon_env.utils.types import Floats


def exercises() -> dict[str, Exercise]:
    """The exercises, by id."""
    return {"3a": _sweep(), "3b": _first_optimal_iterate(), "3c": _one_backup()}


def _sweep() -> Function:
    states = np.arange(len(dense(STATION).costs), dtype=float)
    cases = [
        _sweep_case("np.zeros(68)", np.zeros_like(states), 0.9),
        _sweep_case("np.arange(68.0)", states, 0.9),
        _sweep_case("np.arange(68.0) ** 2", states**2, 0.5),  # steep, so that dispatching wins
    ]
    advice = (
        "If you use `transitions` itself: it is a sparse matrix, which np.dot does not understand. "
        "P = transitions.toarray().reshape(68, 2, 68) is a plain array, by [state, action, next]."
    )
    return Function(cases, advice_on_error=advice)


def _sweep_case(values_text: str, values: Floats, discount: float) -> Case:
    mdp = dense(STATION)
    action_costs = mdp.action_costs(values, discount)
    overwritten = values.copy()
    for state in range(len(values)):
        overwritten[state] = mdp.action_costs(overwritten, discount)[state].min()
    slips = [
        Slip(action_costs, "Those are the Q values. Keep the least of each state's two."),
        Slip(action_costs.max(axis=1), "These are costs, so take the least, not the greatest."),
        Slip(mdp.action_costs(values, 1).min(axis=1), "The discount is missing."),
        Slip(discount * mdp.action_costs(values, 1).min(axis=1), "This slot is not discounted."),
        Slip(
            overwritten,
            "You write into `values` while you still read it. That converges too, but a sweep "
            "uses only the old values: fill a new array.",
        ),
    ]
    return Case(
        f"sweep({values_text}, {discount})",
        (values, discount),
        action_costs.min(axis=1),
        slips,
        name_entry=lambda state: f"in state {state}, which is {divmod(state, 2)}",
    )


def _first_optimal_iterate() -> Number:
    right = _first_optimal(discount=None)
    slips = [
        Slip(right - 1, "Iterations count from 1, as step.iterations does."),
        Slip(_first_optimal(DISCOUNT), "That holds with the discount. Here, leave it out."),
    ]
    asked = "the first optimal iteration on `busy`, on average cost"
    return Number(asked, right, EXACT, slips)


def _first_optimal(discount: float | None) -> int:
    return next(
        step.iterations
        for step in pe.iterates(STATION, discount=discount, method="policy-iteration")
        if pe.evaluate(step, STATION, discount=discount).is_optimal
    )


def _one_backup() -> Number:
    mdp = dense(STATION)
    first_values = mdp.costs.min(axis=1)
    pair = index(4, 1), DISPATCH
    right = mdp.action_costs(first_values, DISCOUNT)[pair]
    slips = [
        Slip(mdp.action_costs(first_values, 1)[pair], "The discount is missing."),
        Slip(right - mdp.costs[pair], "That is what lies ahead. Add this slot's own cost."),
        Slip(right + STATION.kappa, "Joining a platoon is free."),
    ]
    # Leaving out the discount changes this by only 0.5%, so the usual tolerance is too loose.
    tolerance = Tolerance(relative=0.001, digits=3)
    return Number("Q2 of dispatching in state (4, 1)", right, tolerance, slips)
