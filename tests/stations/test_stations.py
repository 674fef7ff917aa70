import math
import pickle

import numpy as np
import pytest
from hypothesis import given
from support import stations

import platoon_env as pe


def test_one_slot_follows_the_stated_rules():
    transitions, costs, masks, initial = pe.Station(0.3, 0.6, 7, max_queue=3).to_arrays()
    arrivals = np.outer([0.7, 0.3], [0.4, 0.6]).ravel()
    for queue, platoon, action in np.ndindex(5, 2, 2):
        sent = 0 if queue == 0 else 1 if queue == 4 else action
        state, left = 2 * queue + platoon, queue - sent
        assert costs[state, action] == left + 7 * sent * (1 - platoon)
        assert masks[state, action] == (sent == action)
        row = transitions[2 * state + action].toarray().ravel()
        assert row[2 * left : 2 * left + 4] == pytest.approx(arrivals)
    assert initial[:4] == pytest.approx(arrivals)


@given(stations)
def test_laws_sum_to_one_and_every_state_has_an_action(station):
    transitions, _, masks, initial = station.to_arrays()
    assert np.allclose(transitions.sum(axis=1), 1) and initial.sum() == pytest.approx(1)
    assert masks.any(axis=1).all()
    assert pickle.loads(pickle.dumps(station)) == station


@pytest.mark.parametrize(
    "same",
    [pe.BatchStation(0.45, 0.65, 20, [[1, 0, 1]]), pe.RushHourStation([0.45], [0.65], 20, 1)],
)
def test_the_plain_station_is_a_special_case(same):
    ours, theirs = pe.Station().to_arrays(), same.to_arrays()
    assert abs(ours.transitions - theirs.transitions).max() < 1e-15
    assert (ours.costs == theirs.costs).all()


def test_a_batch_action_is_cut_to_trucks_and_seats():
    costs = pe.BatchStation().to_arrays().costs.reshape(34, 4, 5)
    assert costs[3, :, 4].tolist() == [2 + 20, 2 + 0, 1 + 2 * 4, 0 + 3 * 10]
    assert costs[33, 2, 0] == 32 + 4


@pytest.mark.parametrize("model", [pe.Station, pe.BatchStation, pe.RushHourStation])
@pytest.mark.parametrize("name", ["p", "q", "kappa", "max_queue"])
@pytest.mark.parametrize("value", [math.nan, math.inf, -1, True, "3", 10**400, [[1]]])
def test_bad_arguments_are_named(model, name, value):
    with pytest.raises((TypeError, ValueError), match=rf"^{name}\b.* must be .*got"):
        model(**{name: value})


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: pe.Station(p=1), "strictly between"),
        (lambda: pe.BatchStation(offers=[[1, 0, 0.5], [2, 30, 0.5]]), r"offers\[1\] fee"),
        (lambda: pe.BatchStation(offers=[[1.5, 0, 1]]), r"offers\[0\] seats"),
        (lambda: pe.BatchStation(offers=[[1, 0]]), r"offers\[0\] must be"),
        (lambda: pe.BatchStation(offers=[[1, 0, 0.9]]), "sum to 1"),
        (lambda: pe.BatchStation(offers=[[10**6, 0, 1]]), "20 million"),
        (lambda: pe.RushHourStation(p=[0.1, 2], q=[0, 1]), r"p\[1\]"),
        (lambda: pe.RushHourStation(p=[0.1]), "same length"),
        (lambda: pe.RushHourStation(p=[0, 0], q=[1, 1]), "mean of p"),
        (lambda: pe.RushHourStation(repeat=10**12), "20 million"),
        (lambda: pe.solve(pe.Station(), horizon=10**9), "lower horizon"),
        (lambda: pe.Station(max_queue=None).to_arrays(), "give it a max_queue"),
    ],
)
def test_errors_name_the_entry_or_the_way_out(make, message):
    with pytest.raises((TypeError, ValueError), match=message):
        make()
