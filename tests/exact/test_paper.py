"""The paper's theorems, and each place where docs/model.md says that it needs care."""

import math
from fractions import Fraction
from itertools import count

import numpy as np
from hypothesis import given, strategies as st
from support import close, kappas, rates

import platoon_env as pe
from platoon_env import closed_form

criteria = st.sampled_from([{}, {"discount": 0.9}, {"discount": 0.995}, {"horizon": 15}])
FAR = 60  # queues up to here do not feel the bound


def solved(p, q, kappa, criterion):
    return pe.solve(pe.Station(p, q, kappa, max_queue=600), **criterion)


@given(rates, rates, kappas, criteria)
def test_joining_a_platoon_is_always_optimal(p, q, kappa, criterion):
    costs = solved(p, q, kappa, criterion).action_costs[1:, 1]
    assert (costs[..., 1] <= costs[..., 0]).all()


@given(rates, rates, kappas, criteria)
def test_values_are_convex_in_the_queue(p, q, kappa, criterion):
    values = solved(p, q, kappa, criterion).cost_to_go[:FAR]
    assert (np.diff(values, 2, axis=0) >= -1e-10 * (1 + np.abs(values).max())).all()


@given(rates, rates, kappas, criteria)
def test_the_optimal_policy_is_a_threshold(p, q, kappa, criterion):
    assert (np.diff(solved(p, q, kappa, criterion).policy[:, 0], axis=0) >= 0).all()


@given(rates, rates, kappas)
def test_discounted_cost_tends_to_the_average(p, q, kappa):
    average = solved(p, q, kappa, {}).cost
    errors = [
        abs((1 - b) * solved(p, q, kappa, {"discount": b}).cost - average)
        for b in (1 - 1e-4, 1 - 1e-9)
    ]
    assert errors[1] <= min(errors[0] + 1e-12, 1e-5 * average)


def printed_cost(p, q, kappa, m):
    """The paper's four branches for J(m), in whatever arithmetic the arguments have."""
    a = p * (1 - q) / ((1 - p) * q)
    if m == 0:
        return p * (1 - q) * kappa
    if m == 1:
        return (p * (1 - q) + a * (p * (1 - q) * (1 + kappa) + (1 - p) * (1 - q) + p * q)) / (a + 1)
    if p == q:
        return (m * m + m - 2 * (kappa + 1) * (p - 1) * p) / (2 * (m + 1))
    rest = 1 - a ** (m + 1)
    middle = a * a * (q - p) + a * (1 + p - q) + a**m * (q - m - p) + a ** (m + 1) * (m + p - q - 1)
    top = (m - q + p * q * (1 - kappa) + p * kappa) * (a**m - a ** (m + 1))
    return (p * (1 - q) * (1 - a) + middle / (1 - a) + top) / rest


def printed_search(*station):
    return next(m for m in count() if printed_cost(*station, m) < printed_cost(*station, m + 1))


@given(rates, rates, kappas, st.integers(0, 9))
def test_only_the_equal_rates_branch_is_off(p, q, kappa, m):
    for other in (q, p):
        surplus = p * (1 - p) / (m + 1) if other == p and m >= 2 else 0
        printed = printed_cost(Fraction(p), Fraction(other), Fraction(kappa), m)
        assert float(printed) == close(closed_form.average_cost(p, other, kappa, m) + surplus)


def test_that_branch_can_change_the_threshold():
    assert (printed_search(0.5, 0.5, 12.5), closed_form.optimal_threshold(0.5, 0.5, 12.5)) == (1, 2)


def test_comparing_neighbours_fails_in_floats_only():
    assert printed_search(Fraction(1, 10), Fraction(9, 10), 50) == 40
    assert closed_form.optimal_threshold(0.1, 0.9, 50) == 40
    assert printed_cost(0.1, 0.9, 50, 20) == close(printed_cost(0.1, 0.9, 50, 40), 1e-15)
    near = 0.5, 0.500000001, 1000, 5
    assert printed_cost(*near) != close(closed_form.average_cost(*near), 1e-6)


@given(rates, rates, kappas, st.sampled_from([1, 0.95]))
def test_a_horizon_has_a_threshold_for_each_slot(p, q, kappa, b):
    best = pe.solve(pe.Station(p, q, kappa, None), horizon=40, discount=b)
    for left, threshold in enumerate(reversed(best.thresholds), 1):
        assert (threshold < math.inf) == (kappa < sum(b**t for t in range(left)) * (1 - 1e-12))


def test_never_is_exactly_when_waiting_for_ever_is_no_dearer():
    thresholds = [
        pe.solve(pe.Station(kappa=k, max_queue=None), discount=0.9).threshold for k in (10, 9.999)
    ]
    assert thresholds[0] == math.inf > thresholds[1]


def test_the_threshold_policy_must_also_join_platoons_below_m():
    literal = pe.evaluate(lambda seen: int(seen[0] > 4), pe.Station())
    assert literal.cost > 4 > closed_form.average_cost(0.45, 0.65, 20, 4)


def test_the_first_slot_is_not_discounted():
    assert pe.solve(pe.Station(), horizon=1, discount=0.5).cost == close(0.45 * 0.35)


def test_the_discount_changes_the_answer():
    station = pe.Station(max_queue=None)
    assert [pe.solve(station, discount=b).threshold for b in (None, 0.99, 0.95)] == [4, 5, math.inf]
