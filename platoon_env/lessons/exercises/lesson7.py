"""Lesson 7: a model checked by hand, a model of one's own, a table's size, and a total cost."""

from dataclasses import replace
from typing import Any

import numpy as np

import platoon_env as pe
from platoon_env.lessons.answers import RIGHT, UNANSWERED, Exercise, Number, Rule, Slip, Verdict
from platoon_env.lessons.models import ORDER, Machine, Shop, corridor_entries
from platoon_env.lessons.reading import EXACT
from platoon_env.utils.types import Floats


def exercises() -> dict[str, Exercise]:
    """The exercises, by id."""
    return {
        "7a": _repair_when_broken(),
        "7b": Rule(_judge_shop),
        "7c": table_entries(stations=4, max_queue=8),
        "7d": _park_late(),
    }


def _repair_when_broken() -> Number:
    machine = Machine(repair_price=40)
    right = machine.cost_of_repairing_at(4)
    spoilt_parts = Machine(repair_price=0).cost_of_repairing_at(4)
    slips = [
        Slip(spoilt_parts, "That is for the spoilt parts. Add the repairs."),
        Slip(right - spoilt_parts, "That is for the repairs. Add the spoilt parts."),
        Slip(replace(machine, broken=5).cost_of_repairing_at(5), "It never works at wear 4."),
        Slip(machine.cost_of_repairing_at(3), "That is for repairing at wear 3."),
    ]
    return Number("the average cost of repairing for 40, only at wear 4", right, slips=slips)


def _park_late() -> Number:
    free, taken = 0.3, 0.7
    walks = free * 3 + taken * free * 2 + taken**2 * free * 1
    slips = [
        Slip(walks, "That is the walking. Add the garage, for when all three spaces are taken."),
        Slip(walks + taken**2 * 15, "You reach the garage only if all three spaces are taken."),
        Slip(free * 6 + taken**3 * 15, "You get to a space only if those before it were taken."),
    ]
    return Number("the cost of parking from distance 3 on", walks + taken**3 * 15, slips=slips)


def table_entries(stations: int, max_queue: int) -> Number:
    """The size of a corridor's table of Q."""
    right = corridor_entries(stations, max_queue)
    states = right // 2**stations
    lengths = f"With a cap of {max_queue}, a queue runs from 0 to {max_queue + 1}."
    slips = [
        Slip(states, "Those are the states. Q has an entry for each state and action."),
        Slip(2 * states, "Each station has two choices, and an action is one choice for each."),
        Slip(corridor_entries(stations, max_queue - 1), lengths),
        Slip(corridor_entries(stations, max_queue - 2), lengths),
    ]
    return Number("the number of entries", right, EXACT, slips)


def _judge_shop(answer: Any) -> Verdict:
    """Compare the costs and the transitions, so that any choice of afterstate will do."""
    is_class = isinstance(answer, type) and issubclass(answer, pe.Model)
    model = answer() if is_class else answer
    if not isinstance(model, pe.Model):
        return Verdict(False, "Pass the model itself, as Shop().")
    shop = Shop()
    if model.shape != shop.shape or len(model.actions) != len(shop.actions):
        return Verdict(False, "Keep `axes` and `actions` as the exercise gives them.")
    unchecked: Any = model  # its methods may still return what their types forbid
    if unchecked.decide((0,), 0) is ...:
        return UNANSWERED
    if unchecked.arrivals(model.start) is ...:
        return Verdict(False, "Now write `arrivals` too.")
    theirs, ours = model.to_arrays(), shop.to_arrays()
    their_next, our_next = (
        arrays.transitions.toarray().reshape(*ours.costs.shape, -1) for arrays in (theirs, ours)
    )
    for stock, action in np.ndindex(ours.costs.shape):
        pair = stock, action
        case = f'"{shop.actions[action]}" with a stock of {stock}'
        if theirs.masks[pair] != ours.masks[pair]:
            rule = "is allowed" if ours.masks[pair] else "is not allowed"
            return Verdict(False, f"{case} {rule}. Return None only to forbid an action.")
        if not ours.masks[pair]:
            continue
        if not np.isclose(theirs.costs[pair], ours.costs[pair]):
            return Verdict(
                False,
                f"For the cost of {case}:\n"
                f"    yours: {theirs.costs[pair]:g}\n"
                f"    right: {ours.costs[pair]:g}\n"
                f"{_advice_on_cost(stock, action)}",
            )
        if not np.allclose(their_next[pair], our_next[pair]):
            return Verdict(
                False,
                f"For the next morning's stock, after {case}:\n"
                f"    yours: {_in_words(their_next[pair])}\n"
                f"    right: {_in_words(our_next[pair])}",
            )
    return RIGHT


def _advice_on_cost(stock: int, action: int) -> str:
    if action == ORDER:
        return "Pay for the order, and for each bicycle that is in the shop after it."
    if stock == 0:
        return "An empty shop pays for a lost customer, times the probability that one comes."
    return "Each bicycle costs 1, and no customer can be lost today."


def _in_words(probabilities: Floats) -> str:
    possible = np.flatnonzero(probabilities)
    return ", ".join(f"{stock} with probability {probabilities[stock]:g}" for stock in possible)
