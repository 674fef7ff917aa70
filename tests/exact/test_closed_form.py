import math
from fractions import Fraction

import pytest
from hypothesis import given, strategies as st
from support import REFERENCE, close, kappas, rates

import platoon_env as pe
from platoon_env import closed_form


@pytest.mark.parametrize("case", REFERENCE["average_unbounded"])
def test_reference(case):
    given = case["p"], case["q"], case["kappa"]
    assert closed_form.optimal_threshold(*given) == case["threshold"]
    costs = [closed_form.average_cost(*given, m) for m in range(7)]
    assert costs == close(case["cost_of_thresholds_0_to_6"], 1e-13)


@pytest.mark.parametrize("m", [0, 1, 7, 30])
@pytest.mark.parametrize(
    ("p", "q"),
    [(0.5, 0.5 + 1e-13), (0.3, 0.3 - 1e-16), (1e-12, 0.5), (1 - 1e-12, 1e-12), (1e-300, 2e-300)],
)
def test_hard_corners_against_fractions(p, q, m):
    up, down = Fraction(p) * (1 - Fraction(q)), (1 - Fraction(p)) * Fraction(q)
    weights = [(up / down) ** x for x in range(m + 1)]
    law = [weight / sum(weights) for weight in weights]
    cost = sum(x * f for x, f in enumerate(law)) + 1000 * up * law[-1]
    assert closed_form.average_cost(p, q, 1000, m) == pytest.approx(float(cost), 1e-14, 0)
    assert closed_form.stationary_law(p, q, m) == close(list(map(float, law)), 1e-12)
    tie = sum((m + 1 - j) * weight for j, weight in enumerate(weights)) / down
    expected = float(tie) if tie < 1.7e308 else math.inf
    assert closed_form.breakpoint(p, q, m) == close(expected, 1e-14)


@given(rates, rates, kappas, st.integers(0, 20))
def test_formulas_and_dynamic_programming_agree(p, q, kappa, m):
    station = pe.Station(p, q, kappa, max_queue=120)
    assert pe.solve(station).threshold == closed_form.optimal_threshold(p, q, kappa)
    cost = pe.evaluate(pe.threshold_policy(m), station).cost
    assert cost == close(closed_form.average_cost(p, q, kappa, m))


def test_huge_kappa_and_the_limit():
    m = closed_form.optimal_threshold(0.1, 0.9, 1e9)
    assert closed_form.breakpoint(0.1, 0.9, m - 1) <= 1e9 * (1 + 1e-12)
    assert closed_form.breakpoint(0.1, 0.9, m) > 1e9
    assert closed_form.average_cost(0.4, 0.8, 5, 10**6) == close(
        closed_form.limiting_cost(0.4, 0.8)
    )
    assert closed_form.average_cost(0.5, 0.5, 5, math.inf) == math.inf


@pytest.mark.parametrize("m", [-1, 1.5, True, "2", math.nan])
def test_bad_threshold(m):
    with pytest.raises((TypeError, ValueError), match="m must be"):
        closed_form.average_cost(0.5, 0.5, 1, m)
