import math

import numpy as np
import oracles
import pytest
from hypothesis import given, settings, strategies as st
from support import REFERENCE, close, stations

import platoon_env as pe
from platoon_env import closed_form


def trap_at(length):
    return lambda seen: int(seen[1] and seen[0] != length)


def any_policy(station, seed, randomised):
    rng, n = np.random.default_rng(seed), station.n_actions
    odds = np.eye(n)[rng.integers(n, size=station.shape)]
    return (odds + np.eye(n)[rng.integers(n, size=station.shape)] * 3) / 4 if randomised else odds


def test_reference():
    policies = [np.zeros((34, 2), int), np.full((34, 2, 2), 0.5), trap_at(30)]
    for policy, case in zip(policies, REFERENCE["average_of_policies_max_queue_32"], strict=True):
        station = pe.Station(case["p"], case["q"], case["kappa"])
        assert pe.evaluate(policy, station).cost == close(case["cost"])


def test_the_case_that_lu_gets_wrong():
    swapped = pe.evaluate(
        lambda seen: int(seen[1]) ^ (17 <= seen[0] <= 32), pe.Station(0.5, 0.95, 5)
    )
    assert swapped.cost == close(16.125)


def test_a_trap_is_reported_and_an_episode_does_not_see_it():
    station = pe.Station(0.4, 0.8, 5)
    grade = pe.evaluate(trap_at(30), station)
    assert (grade.trap, grade.threshold, grade.mistakes[0].state) == (30, None, (30, 1))
    assert "never returns" in repr(grade) and "never returns" in grade._repr_html_()
    assert pe.evaluate(trap_at(30), station, horizon=1000).cost == pytest.approx(200, 0.01)


def test_a_trap_rarer_than_the_smallest_float():
    grade = pe.evaluate(trap_at(2990), pe.Station(0.1, 0.9, 5, max_queue=3000))
    assert grade.cost == close(2990.0125)


@settings(max_examples=40)
@given(stations, st.integers(0, 99), st.booleans(), st.sampled_from([None, None, 0.75]))
def test_any_policy_against_exact_fractions(station, seed, randomised, discount):
    odds = any_policy(station, seed, randomised)
    expected = oracles.rational_cost(station, odds, discount)
    assert pe.evaluate(odds, station, discount=discount, masked=False).cost == close(expected)


@given(stations, st.integers(0, 99), st.booleans(), st.integers(1, 9))
def test_any_policy_over_a_horizon(station, seed, randomised, horizon):
    odds = any_policy(station, seed, randomised)
    grade = pe.evaluate(odds, station, horizon=horizon, discount=0.9, masked=False)
    assert grade.cost == close(oracles.backward_induction(station, horizon, 0.9, odds))


@given(stations, st.integers(0, 99), st.sampled_from([{}, {"discount": 0.9}, {"horizon": 7}]))
def test_mistakes_add_up_to_the_excess(station, seed, criterion):
    grade = pe.evaluate(any_policy(station, seed, seed % 2), station, masked=False, **criterion)
    lost = [mistake.excess_cost for mistake in grade.mistakes]
    assert lost == sorted(lost, reverse=True)
    assert grade.optimal_cost + sum(lost) == close(grade.cost)
    assert grade.occupancy.sum() == close(criterion.get("horizon", 10 if criterion else 1))


def test_one_mistake_in_full():
    station = pe.Station()
    grade, best = pe.evaluate(pe.threshold_policy(3), station), pe.solve(station)
    (mistake,) = grade.mistakes
    loss = best.action_costs[4, 0, 1] - best.action_costs[4, 0, 0]
    assert (mistake.state, mistake.action, mistake.best_action) == ((4, 0), 1, 0)
    assert mistake.excess_cost == close(grade.occupancy[4, 0] * loss)
    assert str(mistake) == "With 4 trucks and no platoon, it sends one alone but should hold"
    assert grade.gap == close(0.7875 / best.cost - 1) and not grade.is_optimal


def test_states_that_are_never_reached_do_not_count():
    policy = pe.solve(pe.Station()).policy
    policy[6:] = 0
    grade = pe.evaluate(policy, pe.Station())
    assert (grade.gap, grade.threshold, grade.mistakes, grade.trap) == (0, 4, (), None)


def test_an_optimum_of_zero():
    gaps = [pe.evaluate(pe.threshold_policy(m), pe.Station(kappa=0)).gap for m in (0, 1)]
    assert gaps == [0, math.inf]


def test_operator_figures():
    grade, law = (
        pe.evaluate(pe.threshold_policy(4), pe.Station()),
        closed_form.stationary_law(0.45, 0.65, 4),
    )
    assert grade.mean_queue == close(law @ range(5))
    assert grade.mean_wait == close(grade.mean_queue / 0.45)
    assert grade.platoon_share == close(1 - 0.35 * law[4])


def test_the_simple_rules_extend():
    rush, batch = pe.RushHourStation(), pe.BatchStation()
    best_fixed = pe.evaluate(pe.simple_rules(rush)["best fixed threshold"], rush)
    assert best_fixed.cost == min(pe.evaluate(pe.threshold_policy(m), rush).cost for m in range(33))
    assert best_fixed.gap == pytest.approx(0.08, abs=0.001)
    filling = pe.evaluate(pe.simple_rules(batch)["fill every platoon"], batch)
    assert filling.cost == close(pe.evaluate(lambda seen: 4 * (seen[1] > 0), batch).cost)


@pytest.mark.parametrize("criterion", [{}, {"discount": 0.95}, {"discount": 0.99}, {"horizon": 90}])
@pytest.mark.parametrize("m", [2, 100, math.inf])
def test_unbounded(m, criterion):
    free, long = (pe.Station(max_queue=bound) for bound in (None, 500))
    grade, expected = (
        pe.evaluate(pe.threshold_policy(m), one, **criterion) for one in (free, long)
    )
    assert (grade.cost, grade.optimal_cost) == close((expected.cost, expected.optimal_cost))
    assert grade.threshold == m and grade.occupancy is None
    assert pe.evaluate(pe.solve(free, **criterion), free, **criterion).is_optimal


def test_unbounded_limits():
    free = pe.Station(0.5, 0.5, 10, None)
    assert pe.evaluate(pe.threshold_policy(math.inf), free).gap == math.inf
    assert pe.evaluate(lambda seen: int(seen[1] or seen[0] > 1), free).is_optimal
    with pytest.raises(ValueError, match="give the station the table's max_queue"):
        pe.evaluate(np.zeros((34, 2), int), free)
    with pytest.raises(ValueError, match="give the station a max_queue"):
        pe.evaluate(lambda seen: 0, free)


@pytest.mark.parametrize("criterion", [{}, {"discount": 0.9}, {"horizon": 5}], ids=str)
def test_an_unbounded_stations_grade_prints(criterion):
    station = pe.Station(max_queue=None)
    grade = pe.evaluate(pe.threshold_policy(0), station, **criterion)
    assert f"{grade.cost:.10g}" in str(grade) and '"always dispatch"' in str(grade)
    endless = pe.evaluate(pe.threshold_policy(float("inf")), pe.Station(0.7, 0.3, max_queue=None))
    assert "grows without end" in str(endless)


def test_a_grade_says_that_a_result_was_made_for_another_criterion():
    station = pe.Station()
    run = pe.train("q-learning", station, discount=0.9, steps=1000)
    assert f"another criterion: {run.criterion}" in pe.evaluate(run, station).graded
    assert "another criterion" not in pe.evaluate(run, station, discount=0.9).graded
    with pytest.raises(ValueError, match=r"pass horizon=5$"):
        pe.evaluate(pe.solve(station, horizon=5), station)


def test_a_printed_grade_counts_the_mistakes_that_it_leaves_out():
    for station in (pe.Station(), pe.Corridor([0.2, 0.3], 0.5, 9)):
        grade = pe.evaluate(pe.threshold_policy(20), station)
        assert f"It makes {len(grade.mistakes) - 3:,} more mistakes" in str(grade)
    assert "more mistake" not in str(pe.evaluate(pe.threshold_policy(3), pe.Station()))


def test_the_mean_queue_is_counted_after_the_decision():
    grade = pe.evaluate(pe.threshold_policy(4), pe.Station(p=0.45))
    before = grade.occupancy.sum(axis=1) @ np.arange(34)
    assert grade.mean_queue == close(before - 0.45)
