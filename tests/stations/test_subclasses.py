"""A subclass of a station or a corridor stays one, for as long as it has its states."""

import sys
from dataclasses import dataclass

import gymnasium as gym
import numpy as np
import oracles
import pytest
from gymnasium.envs.registration import EnvSpec
from gymnasium.utils.env_checker import data_equivalence
from support import close

import platoon_env as pe

SMALL_CORRIDOR = {"p": [0.2, 0.3], "q": 0.5, "kappa": 9, "max_queue": 2}


class Bursts(pe.Station):
    def arrivals(self, waiting):
        return [(0.5, (waiting, 1)), (0.3, (waiting + 1, 0)), (0.2, (waiting + 1, 1))]


class Dear(pe.Station):
    def decide(self, state, action):
        decision = super().decide(state, action)
        return decision and (2 * decision[0], decision[1])


def reversing(parent, **more):
    """The same model by rules of its own, which list the outcomes in another order."""

    def arrivals(self, afterstate):
        return parent.arrivals(self, afterstate)[::-1]

    return type("Reversed", (parent,), {"arrivals": arrivals, **more})


def test_a_station_with_its_own_arrivals_is_still_a_station():
    env = Bursts().make_env(render_mode="ansi", measures=True)
    assert {env.reset(seed=seed, options={"queue": 9})[0][0] for seed in range(20)} == {9, 10}
    assert set(env.step(1)[4]) == {"cost", "dispatched", "action_mask", "waiting", "alone"}
    assert "trucks waiting" in env.render()
    grade = pe.evaluate(pe.threshold_policy(2), Bursts())
    assert grade.threshold == 2 and grade.mean_wait == close(grade.mean_queue / 0.5)
    assert grade.optimal_cost == close(oracles.linear_program(Bursts()), 1e-6)
    assert "always dispatch" in pe.simple_rules(Bursts())


@pytest.mark.parametrize("criterion", [{}, {"discount": 0.9}, {"horizon": 9}], ids=str)
@pytest.mark.parametrize("vectorized", [False, True])
@pytest.mark.parametrize("parent", [pe.Station, pe.BatchStation, pe.RushHourStation])
def test_the_same_rules_in_a_subclass_give_the_same_results(parent, vectorized, criterion):
    ours, theirs = parent(max_queue=5), reversing(parent, vectorized=vectorized)(max_queue=5)
    policy = pe.threshold_policy(1)
    for name in ("cost", "gap", "threshold", "mean_queue", "mean_wait", "platoon_share"):
        grades = [
            pe.evaluate(policy, model.make_env(initial_queue=[2, 4]), **criterion)
            for model in (ours, theirs)
        ]
        assert getattr(grades[0], name) == close(getattr(grades[1], name))
    assert pe.solve(ours, **criterion).thresholds == pe.solve(theirs, **criterion).thresholds


@pytest.mark.parametrize("most_pairs_to_read", [0, 10**6])
@pytest.mark.parametrize(
    ("model", "start"),
    [
        (reversing(pe.BatchStation)(), {"initial_queue": [3, 9]}),
        (reversing(pe.RushHourStation)(repeat=2), {"initial_queue": 4, "initial_slot": [1, 6]}),
        (reversing(pe.Corridor)(**SMALL_CORRIDOR), {"initial_queue": [[2, 2], [1, 2]]}),
    ],
)
def test_its_single_and_vector_envs_agree(model, start, most_pairs_to_read, monkeypatch):
    monkeypatch.setattr("platoon_env.envs.checked_rules.MOST_PAIRS_TO_READ", most_pairs_to_read)
    native = model.make_vec(3, max_episode_steps=7, **start)
    sync = gym.vector.SyncVectorEnv([lambda: model.make_env(max_episode_steps=7, **start)] * 3)
    first = native.reset(seed=1)
    assert data_equivalence(first, sync.reset(seed=1), exact=True)
    assert (first[0][:, 0] >= 2).all() and "dispatched" in first[1]
    for actions in np.random.default_rng(0).integers(model.n_actions, size=(30, 3)):
        assert data_equivalence(native.step(actions), sync.step(actions), exact=True)


def test_a_corridors_subclass_starts_where_a_corridor_does():
    models = pe.Corridor(**SMALL_CORRIDOR), reversing(pe.Corridor)(**SMALL_CORRIDOR)
    envs = [model.make_env(initial_queue=[[2, 2], [0, 1]]) for model in models]
    assert pe.solve(envs[0], discount=0.9).cost == close(pe.solve(envs[1], discount=0.9).cost)


@pytest.mark.parametrize("most_pairs_to_read", [0, 10**6])
@pytest.mark.parametrize("parent", [pe.BatchStation(), pe.Corridor(**SMALL_CORRIDOR)], ids=str)
def test_a_masked_action_is_carried_out_as_its_parents_is(parent, most_pairs_to_read, monkeypatch):
    monkeypatch.setattr("platoon_env.envs.checked_rules.MOST_PAIRS_TO_READ", most_pairs_to_read)
    model = reversing(type(parent))(**vars(parent))
    for policy in (lambda state: 3, lambda state: 1, pe.threshold_policy(1)):
        assert pe.evaluate(policy, model).cost == close(pe.evaluate(policy, parent).cost)
    ours, theirs = parent.make_env().unwrapped.P, model.make_env().unwrapped.P
    for state, by_action in ours.items():
        for action, outcomes in by_action.items():
            assert [one[1:] for one in outcomes] == [one[1:] for one in theirs[state][action][::-1]]


def test_the_mean_queue_is_that_of_the_afterstates():
    class TwoSeats(pe.Station):
        def decide(self, state, action):
            if action and state[0] > 1 and state[1]:
                return state[0] - 2, state[0] - 2
            return super().decide(state, action)

    class Labelled(pe.Station):
        def decide(self, state, action):
            decision = super().decide(state, action)
            return decision and (decision[0], ("left", decision[1]))

        def arrivals(self, afterstate):
            return super().arrivals(afterstate[1] if type(afterstate) is tuple else afterstate)

    policy = pe.threshold_policy(30)
    grade = pe.evaluate(policy, TwoSeats())  # no truck leaves alone, so the cost is the queue
    assert grade.mean_queue == close(grade.cost) and grade.mean_wait is None
    grade = pe.evaluate(policy, Labelled())
    assert grade.mean_queue is None and grade.trap is None and "mean queue" not in str(grade)


@pytest.mark.parametrize("criterion", [{}, {"horizon": 9}], ids=str)
@pytest.mark.parametrize("dear", [(1, 1), (7, 0)], ids=["a platoon is let pass", "a gap"])
def test_an_optimum_that_is_no_threshold_is_not_called_one(dear, criterion):
    class Toll(pe.Station):
        def decide(self, state, action):
            decision = super().decide(state, action)
            return decision and (decision[0] + 300 * action * (state == dear), decision[1])

    best = pe.solve(Toll(kappa=2), **criterion)
    assert best.threshold is None and best.thresholds is None and "  threshold" not in str(best)


def test_a_subclass_whose_slot_is_no_clock_is_a_plain_model():
    class Regimes(pe.RushHourStation):
        def arrivals(self, afterstate):
            waiting, slot = afterstate
            both = super().arrivals(afterstate) + super().arrivals((waiting, (slot - 1) % 4))
            return [(probability / 2, state) for probability, state in both]

    model = Regimes(repeat=1, max_queue=4)
    best = pe.solve(model)
    assert best.cost == close(oracles.linear_program(model), 1e-6) and best.thresholds is None


def test_a_subclass_with_other_axes_is_a_plain_model():
    class Counter(pe.Station):
        axes = {"count": 3}  # noqa: RUF012

        def decide(self, state, action):
            return state[0] + action, state[0] * (1 - action)

        def arrivals(self, count):
            return [(0.5, (count,)), (0.5, (min(count + 1, 2),))]

    env = Counter().make_env(obs_type="features")
    assert "action" in env.reset(seed=0)[1] and env.observation_space.shape == (3,)
    assert pe.solve(Counter()).measures == {} and pe.solve(Counter()).threshold is None


@dataclass(frozen=True)
class Shop(pe.literature.LostSales):
    """Its parent keeps some of what it works out as attributes."""


class Fee(pe.Station):
    def __init__(self, fees=(0, 0)):
        super().__init__()
        self.fees = fees

    def decide(self, state, action):
        decision = super().decide(state, action)
        return decision and (decision[0] + self.fees[action], decision[1])


@pytest.mark.parametrize("model", [Dear(kappa=7), Bursts(), Shop(1), Fee([1, 2])], ids=str)
def test_a_subclass_is_made_again_from_its_specs_json(model, monkeypatch):
    monkeypatch.setitem(sys.modules, "subclasses", sys.modules[__name__])
    monkeypatch.setattr(type(model), "__module__", "subclasses")
    env = model.make_env()
    again = gym.make(EnvSpec.from_json(env.spec.to_json()))
    assert again.unwrapped.station == model and again.unwrapped.P[3] == env.unwrapped.P[3]


@dataclass(frozen=True)
class Closed(pe.Station):
    states: tuple = ((1, 1),)  # as lists, none would equal a state

    def decide(self, state, action):
        return None if action and state in self.states else super().decide(state, action)


def test_arguments_that_json_would_change_stay_as_they_are(monkeypatch):
    monkeypatch.setitem(sys.modules, "subclasses", sys.modules[__name__])
    monkeypatch.setattr(Closed, "__module__", "subclasses")
    spec = Closed().make_env().spec
    assert pe.solve(gym.make(spec)).cost == pe.solve(Closed()).cost > pe.solve(pe.Station()).cost
    with pytest.raises(TypeError, match="no tuples"):
        gym.make(EnvSpec.from_json(spec.to_json()))


def test_a_class_that_json_cannot_name_is_refused():
    saved = reversing(pe.Station)().make_env().spec.to_json()
    with pytest.raises(TypeError, match="class is at the top of a module"):
        gym.make(EnvSpec.from_json(saved))
