import math

import numpy as np
import oracles
import pytest
from hypothesis import given, settings, strategies as st
from support import REFERENCE, close, kappas, rates, station_of, stations

import platoon_env as pe

METHODS = ["policy-iteration", "value-iteration"]


@pytest.mark.parametrize("max_queue", [64, None])
@pytest.mark.parametrize("case", REFERENCE["average_unbounded"])
def test_average_reference(case, max_queue):
    best = pe.solve(station_of(case, max_queue=max_queue))
    assert (best.threshold, best.cost) == (case["threshold"], close(case["cost"]))
    assert best.residual < 1e-12 and best.criterion.name == "average"


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("case", REFERENCE["discounted_max_queue_32"])
def test_discounted_reference(case, method):
    best = pe.solve(station_of(case), discount=case["discount"], method=method)
    assert (best.threshold, best.cost) == (case["threshold"], close(case["cost"]))


@pytest.mark.parametrize("case", REFERENCE["finite_horizon_max_queue_32"])
def test_horizon_reference(case):
    best = pe.solve(station_of(case), horizon=case["horizon"], discount=case["discount"])
    assert (best.thresholds, best.cost) == (case["thresholds"], close(case["cost"]))
    assert best.policy.shape == (34, 2, case["horizon"] + 1)


@pytest.mark.parametrize("method", METHODS)
def test_batch_and_rush_hour_reference(method):
    (batch,), (rush,) = REFERENCE["average_batch_defaults"], REFERENCE["average_rush_hour_defaults"]
    best = pe.solve(pe.BatchStation(), method=method)
    assert best.cost == close(batch["cost"])
    assert best.policy[:10].tolist() == batch["policy_queue_0_to_9"]
    best = pe.solve(pe.RushHourStation(), method=method)
    assert (best.thresholds, best.cost) == (rush["thresholds"], close(rush["cost"]))


@pytest.mark.parametrize("method", METHODS)
@given(stations, st.sampled_from([None, 0.5, 0.97]))
def test_against_a_linear_program(method, station, discount):
    best = pe.solve(station, discount=discount, method=method)
    assert best.cost == pytest.approx(oracles.linear_program(station, discount), 1e-6, 1e-7)
    assert pe.evaluate(best.policy, station, discount=discount).cost == close(best.cost)
    assert station.to_arrays().masks[np.arange(best.policy.size), best.policy.ravel()].all()


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("station", [pe.Station(), pe.BatchStation(), pe.RushHourStation(repeat=2)])
def test_against_quantecon(station, method):
    from quantecon.markov import DiscreteDP

    transitions, costs, masks, _ = station.to_arrays()
    peer = DiscreteDP(-costs[masks], transitions[masks.ravel()], 0.98, *np.nonzero(masks))
    theirs, ours = peer.solve("policy_iteration"), pe.solve(station, discount=0.98, method=method)
    assert ours.cost_to_go.ravel() == close(-theirs.v)
    assert ours.action_costs.ravel() == close(costs.ravel() - 0.98 * transitions @ theirs.v)
    assert (ours.policy.ravel() == theirs.sigma).all()


@given(stations, st.integers(1, 12), st.sampled_from([1, 0.8]))
def test_horizon_against_plain_backward_induction(station, horizon, discount):
    best = pe.solve(station, horizon=horizon, discount=discount)
    assert best.cost == close(oracles.backward_induction(station, horizon, discount))


@given(stations)
def test_average_values_satisfy_bellman(station):
    best, (transitions, costs, _, _) = pe.solve(station), station.to_arrays()
    values = best.cost_to_go.ravel()
    ahead = costs + (transitions @ values).reshape(costs.shape)
    assert values[0] == 0
    assert ahead.min(axis=1) - best.cost == pytest.approx(values, rel=1e-9, abs=1e-8)


@settings(max_examples=40)
@given(rates, rates, kappas, st.sampled_from([(0.9, None), (0.97, None), (1, 25), (0.9, 25)]))
def test_unbounded_is_a_very_long_queue(p, q, kappa, criterion):
    options = dict(zip(("discount", "horizon"), criterion, strict=True))
    free, long = (pe.solve(pe.Station(p, q, kappa, bound), **options) for bound in (None, 2000))
    assert free.cost == close(long.cost) and free.policy is None
    pairs = zip(
        free.thresholds or [free.threshold], long.thresholds or [long.threshold], strict=True
    )
    assert all(a == b or (a > 100 and b > 100) for a, b in pairs)


@pytest.mark.parametrize("method", METHODS)
def test_ties_end_and_send_fewer_trucks(method):
    assert pe.solve(pe.Station(0.5, 0.5, 4), method=method).threshold == 1
    assert pe.solve(pe.Station(0.5, 0.5, 4 - 1e-9), method=method).threshold == 0
    assert pe.solve(pe.Station(kappa=0), method=method).cost == 0


@pytest.mark.parametrize("method", METHODS)
def test_a_chain_that_makes_plain_policy_iteration_singular(method):
    station = pe.RushHourStation([1, 0], [0, 1], 9.5, repeat=1, max_queue=6)
    assert pe.solve(station, method=method).cost == close(0.5)


def test_a_day_of_minutes():
    station = pe.RushHourStation(repeat=360)
    best = pe.solve(station)
    assert len(best.thresholds) == 1440 and pe.evaluate(best, station).cost == close(best.cost)


def test_value_iterates_are_the_textbook_ones():
    station = pe.Station()
    steps = list(pe.iterates(station, discount=0.9, method="value-iteration"))
    for n in (1, 2, 30):
        assert steps[n].cost == close(oracles.backward_induction(station, n, 0.9))
    assert steps[-1].cost == close(pe.solve(station, discount=0.9).cost)


def test_policy_iterates_improve_to_the_optimum():
    steps = list(pe.iterates(pe.Station()))
    costs = [step.cost for step in steps]
    assert (steps[0].threshold, steps[-1].threshold) == (0, 4)
    assert costs == sorted(costs, reverse=True)
    assert costs == close([pe.evaluate(step, pe.Station()).cost for step in steps])


def test_failing_to_converge_raises():
    with pytest.raises(RuntimeError, match="did not converge in 3"):
        pe.solve(pe.Station(), method="value-iteration", max_iterations=3)


def test_act_on_an_unbounded_station():
    best = pe.solve(pe.Station(max_queue=None))
    assert [best.act(seen) for seen in [(0, 1), (4, 0), (5, 0), (10**9, 1)]] == [0, 0, 1, 1]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"discount": 1}, "leave discount out"),
        ({"horizon": 0}, "leave it out"),
        ({"discount": math.nan}, "discount must be"),
        ({"discount": True}, "discount must be"),
        ({"horizon": 2.5}, "horizon must be"),
        ({"method": "value"}, "method must be one of"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        pe.solve(pe.Station(), **options)
