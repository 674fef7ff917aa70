"""Lesson 6: the score, what is still to pay, a vanishing gradient, and PPO's clip."""

import numpy as np

from platoon_env.lessons.answers import Case, Exercise, Function, Number, Slip, call_text
from platoon_env.lessons.reinforce import clipped_weights, sums_from_each_slot


def exercises() -> dict[str, Exercise]:
    """The exercises, by id."""
    episodes = ([1.0, 2.0, 10.0], [0.0, 11.0, 1.0, 0.0, 3.0], [4.0])
    # Each side of the clip, with an advantage of each sign. None is on the edge itself.
    decisions = [(ratio, advantage) for ratio in (1.1, 1.3, 0.7, 0.9) for advantage in (-5.0, 2.0)]
    return {
        "6a": one_decision(dispatching=0.8, to_pay=50, baseline=60),
        "6b": Function([_still_to_pay_case(costs) for costs in episodes]),
        "6c": _vanishing_gradient(),
        "6d": Function([_weight_case(ratio, advantage) for ratio, advantage in decisions]),
    }


def one_decision(dispatching: float, to_pay: float, baseline: float) -> Number:
    """What holding adds to the sampled gradient, where `dispatching` is the other's probability."""
    score, advantage = 0 - dispatching, to_pay - baseline
    slips = [
        Slip(-score * advantage, "Mind the signs: the score is a - pi, and G comes first."),
        Slip(score * to_pay, "Take the baseline off what is still to pay."),
        Slip((1 - dispatching) * advantage, "That is for dispatching. Holding is a = 0."),
        Slip((dispatching - 1) * advantage, "In the score, pi is the probability of dispatching."),
    ]
    return Number("the score times the advantage", score * advantage, slips=slips)


def _still_to_pay_case(costs: list[float]) -> Case:
    right = sums_from_each_slot(np.array(costs))
    slips = [
        Slip(np.cumsum(costs), "That is what has been paid so far. Add up the later slots."),
        Slip(right - costs, "Include the slot's own cost."),
        Slip(right[::-1], "The sums are right, but the first slot's must come first."),
        Slip(right[0], "That is the first slot's. Return one such sum for each slot."),
    ]
    call = call_text("still_to_pay", costs=costs)
    return Case(call, (costs,), right, slips, name_entry="in slot {}".format)


def _vanishing_gradient() -> Number:
    dispatching, extra_cost = 0.99, 10 - 1
    slips = [
        Slip(1 + extra_cost * dispatching, "That is J itself. The gradient is its derivative."),
        Slip(extra_cost, "That is the derivative by pi. Multiply it by the sigmoid's, pi(1 - pi)."),
        Slip(dispatching * (1 - dispatching), "Multiply that by the difference between the costs."),
    ]
    right = extra_cost * dispatching * (1 - dispatching)
    return Number("the derivative of J by theta, at pi = 0.99", right, slips=slips)


def _weight_case(ratio: float, advantage: float) -> Case:
    right = float(clipped_weights(np.array(ratio), np.array(advantage)))
    if right == 0:
        stopped = "The ratio has moved over 20% in the direction that this advantage asks for."
        slips = [
            Slip(ratio * advantage, stopped),
            Slip(np.clip(ratio, 0.8, 1.2) * advantage, f"{stopped} So it adds nothing at all."),
        ]
    else:
        slips = [
            Slip(0, "This one still pushes: it has not gone 20% in the direction that it wants."),
            Slip(advantage, "Multiply the advantage by the ratio."),
        ]
    call = call_text("weight", ratio=ratio, advantage=advantage)
    return Case(call, (ratio, advantage), right, slips)
