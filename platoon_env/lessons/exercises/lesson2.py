"""Lesson 2: the stationary law, the average cost and the gap."""

from platoon_env import closed_form
from platoon_env.lessons.answers import Case, Exercise, Function, Number, Slip, call_text


def exercises() -> dict[str, Exercise]:
    """The exercises, by id."""
    return {"2a": _stationary_law(), "2b": _average_cost(), "2c": _breakpoint(), "2d": _gap()}


def _stationary_law() -> Function:
    cases = []
    for p, q, m in ((0.45, 0.65, 2), (0.5, 0.5, 3), (0.7, 0.3, 6), (0.2, 0.9, 0)):
        law = closed_form.stationary_law(p, q, m)
        slips = [
            Slip(law / law[0], "The ratios are right. Now divide by their sum."),
            Slip(law[::-1], "A is upside down: it is the chance of going up over that of down."),
        ]
        if m > 0:
            one_short = closed_form.stationary_law(p, q, m - 1)
            slips.append(Slip(one_short, "From 0 to m there are m + 1 lengths: use range(m + 1)."))
        call = call_text("law", p=p, q=q, m=m)
        cases.append(Case(call, (p, q, m), law, slips, name_entry="f({})".format))
    advice = "If you divide by 1 - A: that is 0 when p = q. Add up the powers of A instead."
    return Function(cases, advice_on_error=advice)


def _average_cost() -> Number:
    right = closed_form.average_cost(0.5, 0.5, 10, 2)
    waiting = closed_form.average_cost(0.5, 0.5, 0, 2)
    slips = [
        Slip(waiting, "That is the waiting. Add the cost of leaving alone."),
        Slip(right - waiting, "That is the cost of leaving alone. Add the waiting."),
        Slip(waiting + 10 / 3, "At x = 2 a truck leaves alone only with probability p(1-q)."),
        Slip(closed_form.average_cost(0.5, 0.5, 10, 1), "That is J(1). Here x can be 0, 1 or 2."),
    ]
    return Number("J(2) with p = q = 0.5 and kappa = 10", right, slips=slips)


def _breakpoint() -> Number:
    slips = [
        Slip(closed_form.breakpoint(0.5, 0.5, m), f"There, thresholds {m} and {m + 1} tie.")
        for m in (0, 2)
    ]
    right = closed_form.breakpoint(0.5, 0.5, 1)
    return Number("the kappa at which J(1) = J(2), with p = q = 0.5", right, slips=slips)


def _gap() -> Number:
    cost = closed_form.average_cost(0.5, 0.5, 10, 0)
    optimal = closed_form.average_cost(0.5, 0.5, 10, 1)
    slips = [
        Slip(cost - optimal, "That is the excess cost. Divide it by the optimal cost."),
        Slip((cost - optimal) / cost, "Divide by the optimal cost, not by the policy's own."),
        Slip(cost / optimal, "That is the ratio of the costs. The gap is that, less 1."),
    ]
    return Number(
        "the gap of threshold 0 with p = q = 0.5 and kappa = 10",
        (cost - optimal) / optimal,
        slips=slips,
        may_be_percent=True,
    )
