"""A model past a limit is refused after little reading, and one within it never is."""

from types import SimpleNamespace

import numpy as np
import pytest
from support import close

import platoon_env as pe
from platoon_env.core.reading.sizes import _Census
from platoon_env.models.space import TooLargeError


class Jumps(pe.Model):
    """From `x` it jumps to any of the next `reach(x)` places on a ring."""

    actions, start = ("free", "dear"), 0

    def __init__(self, size, reach, reachable_only=False):
        self.axes, self.reach, self.reachable_only = {"x": size}, reach, reachable_only
        self.decisions = self.outcomes = 0

    def decide(self, state, action):
        self.decisions += 1
        return 1.0 + action, state[0]

    def arrivals(self, x):
        reach = self.reach(x)
        self.outcomes += reach
        return [(1 / reach, ((x + i + 1) % self.axes["x"],)) for i in range(reach)]


@pytest.fixture
def low_limit(monkeypatch):
    monkeypatch.setattr("platoon_env.models.space.MAX_OUTCOMES", 100_000)


def test_ten_times_too_many_outcomes_are_refused_from_a_sample():
    model = Jumps(10**6, lambda _: 1000)
    size = r"about 1\d\d,000,000 outcomes or more.* perhaps 9\d\d,000,000 in all.*100 million"
    with pytest.raises(TooLargeError, match=size):
        pe.solve(model)
    assert model.decisions < 300_000 and model.outcomes < 1_000_000


@pytest.mark.parametrize("reachable_only", [False, True])
def test_one_outcome_too_many_is_refused(reachable_only, low_limit):
    assert pe.solve(Jumps(5000, lambda _: 20, reachable_only), discount=0.5).cost == close(2)
    with pytest.raises(TooLargeError, match="100,001 outcomes"):
        pe.solve(Jumps(5000, lambda x: 20 + (x == 7), reachable_only))


@pytest.mark.parametrize("every", [10, 100, 1000])
def test_a_few_long_lists_do_not_count_for_all(every, low_limit):
    model = Jumps(5000, lambda x: 1 if x % every else 19 * every)
    assert pe.solve(model, discount=0.5).cost == close(2)


def test_afterstates_that_are_shared_count_once(low_limit):
    class Shared(Jumps):
        def decide(self, state, action):
            return 1.0 + action, state[0] % 900

    assert pe.solve(Shared(50_000, lambda _: 100), discount=0.5).cost == close(2)


def test_a_search_for_states_stops_at_the_limit_and_shows_how_far_it_is(monkeypatch, capsys):
    monkeypatch.setattr("platoon_env.utils.progress.PATIENCE", 0)
    with pytest.raises(TooLargeError, match=r"leads to 20,\d{3},\d{3} state-action pairs or more"):
        pe.solve(pe.literature.LostSales(lead_time=9))
    assert "states found, of at most 1,428,571" in capsys.readouterr().err


def test_a_search_for_states_does_not_read_outcomes_past_the_limit(low_limit):
    model = Jumps(10**6, lambda _: 100, reachable_only=True)
    with pytest.raises(TooLargeError, match="about .* outcomes or more"):
        pe.solve(model)
    assert model.outcomes < 500_000


def test_costs_of_outcomes_that_only_some_batches_have():
    class Tolls(Jumps):
        def arrivals(self, x):
            return [(1.0, ((x + 1) % 5000,), *([5000.0] if x == 2500 else []))]

    assert pe.solve(Tolls(5000, None)).cost == close(2)
    assert np.count_nonzero(Tolls(5000, None).to_arrays().costs[:, 0] > 1) == 1


def test_a_mistake_that_a_sample_meets_is_still_traced_to_its_state():
    model = Jumps(5000, lambda x: 1 if x < 100 else 0)
    with pytest.raises(ValueError, match=r"after state \(100,\) and action 0.*sum to 1"):
        pe.solve(model)


@pytest.mark.parametrize("shape", [(300_000,), (70, 70, 70), (2,) * 18])
def test_the_census_of_afterstates_is_close_and_not_too_high(shape):
    everything = np.indices(shape).reshape(len(shape), -1).T
    reader = SimpleNamespace(start=lambda: everything[:1])
    census = _Census(reader)
    for block in (*np.array_split(everything, 5), everything[::3]):
        census.add(block)
    assert 0.9 * len(everything) < census.at_least < len(everything)


def test_a_search_asks_about_a_shared_long_list_only_once():
    class Renewal(Jumps):
        def decide(self, state, action):
            return (9.0, 0) if action or state[0] == 999 else (1.0, max(state[0], 500))

    model = Renewal(1000, lambda x: 1 if x else 500, reachable_only=True)
    assert pe.solve(model).exact and model.outcomes < 20_000
