"""Lesson 1: costs and transitions."""

from itertools import product

import platoon_env as pe
from platoon_env.lessons.answers import Case, Exercise, Function, Number, Slip, call_text
from platoon_env.lessons.examples import DISPATCH, STATION, dense, index
from platoon_env.lessons.reading import EXACT


def exercises() -> dict[str, Exercise]:
    """The exercises, by id."""
    return {"1a": _one_cost(), "1b": _one_transition(), "1c": cost_function(STATION, "cost")}


def _one_cost() -> Number:
    right = dense(STATION).costs[index(3, 0), DISPATCH]
    slips = [
        Slip(right + 1, "The truck that leaves does not wait, so count only those that stay."),
        Slip(STATION.kappa, "That is the price of leaving alone. The trucks that stay cost too."),
        Slip(
            right - STATION.kappa, "Those are the trucks that stay. Add kappa, as one left alone."
        ),
        Slip(-right, "That is the reward. The cost has the other sign."),
    ]
    return Number("the cost of dispatching in state (3, 0)", right, EXACT, slips)


def _one_transition() -> Number:
    p, q = STATION.p, STATION.q
    slips = [
        Slip((1 - p) * (1 - q), "Your dispatch leaves two trucks, so a third has to arrive."),
        Slip(p * q, "The next state has platoon = 0, so no platoon may pass."),
        Slip(p, "A truck must arrive, and also no platoon may pass."),
        Slip(p + 1 - q, "Both things must happen, so multiply their probabilities."),
    ]
    return Number(
        "the probability of (3, 0) after dispatching in (3, 1)",
        dense(STATION).transitions[index(3, 1), DISPATCH, index(3, 0)],
        slips=slips,
        may_be_percent=True,
    )


def cost_function(station: pe.Station, name: str) -> Function:
    """Write the cost of any slot, as a function called `name`."""
    costs = dense(station).costs
    cases = []
    for queue, platoon, action in product([*range(1, 10), 0], (0, 1), (0, 1)):
        right = costs[index(queue, platoon), action]
        slips = [Slip(-right, "That is the reward. The cost has the other sign.")]
        if action == DISPATCH and queue == 0:
            advice = "Nothing leaves an empty station, so nothing is paid."
            slips += [Slip(value, advice) for value in (-1, station.kappa - 1, station.kappa)]
        elif action == DISPATCH:
            slips.append(Slip(right + 1, "The truck that leaves does not wait."))
            slips.append(Slip(right + station.kappa, "Joining a platoon is free."))
        else:
            slips.append(Slip(right + station.kappa, "You pay kappa only if a truck leaves."))
        call = call_text(name, queue=queue, platoon=platoon, action=action)
        cases.append(Case(call, (queue, platoon, action), right, slips))
    return Function(cases)
