"""Lesson 4: discounts and horizons."""

import math
from itertools import count

import platoon_env as pe
from platoon_env.lessons.answers import Exercise, Number, Slip
from platoon_env.lessons.examples import STATION, present
from platoon_env.lessons.reading import EXACT


def exercises() -> dict[str, Exercise]:
    """The exercises, by id."""
    return {"4a": _largest_discount(), "4b": _shortest_horizon(), "4c": _gap_of_discounting()}


def _largest_discount() -> Number:
    kappa = 50
    slips = [
        Slip(1 / kappa, "That is 1 - b."),
        Slip(1 - 1 / STATION.kappa, "That holds for kappa = 20. Here it is 50."),
    ]
    asked = "the discount b at which waiting for ever, 1 / (1 - b), costs kappa = 50"
    return Number(asked, 1 - 1 / kappa, EXACT, slips, may_be_percent=True)


def _shortest_horizon() -> Number:
    unbounded = pe.Station(STATION.p, STATION.q, STATION.kappa, max_queue=None)
    right = next(
        horizon
        for horizon in count(1)
        if min(present(pe.solve(unbounded, horizon=horizon).thresholds)) < math.inf
    )
    slips = [Slip(right - 1, "Then waiting costs at most kappa. That is a tie, so it holds.")]
    return Number("the shortest horizon at which a truck may leave alone", right, EXACT, slips)


def _gap_of_discounting() -> Number:
    grade = pe.evaluate(pe.solve(STATION, discount=0.95), STATION)
    slips = [
        Slip(0, "It is optimal under its own discount. Evaluate it with no discount."),
        Slip(grade.excess_cost, "That is the excess cost. Divide it by the optimal cost."),
        Slip(grade.cost, "That is its average cost. The gap compares this with the optimum."),
    ]
    asked = "the gap, on average cost, of the optimum at discount 0.95"
    return Number(asked, grade.gap, slips=slips, may_be_percent=True)
