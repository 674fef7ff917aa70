"""Two costs: the optimum under a limit, and the trade-off."""

import json

import gymnasium as gym
import numpy as np
import oracles
import pytest
from models import Hub
from scipy.optimize import linprog
from support import close

import platoon_env as pe

STATION = pe.Station()
LIMIT = {"minimize": "alone", "subject_to": {"waiting": 0.45}}


class Random(pe.Model):
    """Every state can follow every action, so a stationary policy attains any optimum."""

    axes, actions, start = {"place": 5}, ("a", "b", "c"), (0, 0)

    def __init__(self, seed):
        rng = np.random.default_rng(seed)
        self.moves = rng.dirichlet(np.full(5, 0.4), (5, 3))
        self.amounts = rng.integers(-2, 6, (2, 5, 3)) / 2

    def decide(self, state, action):
        return 0, (state[0], action)

    def arrivals(self, afterstate):
        return [(chance, (place,)) for place, chance in enumerate(self.moves[afterstate])]

    def measures(self, state, action):
        return dict(zip("xy", self.amounts[:, state[0], action], strict=True))


def linear_program(model, first, second, most, discount):
    moves, _, initial = oracles.dense(model)
    n_states, n_actions = moves.shape[:2]
    leaving = np.repeat(np.eye(n_states), n_actions, axis=1)
    balance = leaving - (discount or 1) * moves.reshape(-1, n_states).T
    if discount is None:
        balance, initial = np.vstack([balance, np.ones(first.size)]), np.append(0 * initial, 1)
    return linprog(first.ravel(), [second.ravel()], [most], balance, initial).fun


@pytest.mark.parametrize("discount", [None, 0.9])
@pytest.mark.slow
def test_random_models_against_a_linear_program(discount):
    met = 0
    for seed in range(30):
        model, most = Random(seed), (seed % 5 - 1) / 2 / (1 - (discount or 0))
        expected = linear_program(model, *model.amounts, most, discount)
        options = {"minimize": "x", "subject_to": {"y": most}, "discount": discount}
        if expected is None:
            with pytest.raises(ValueError, match="the least that can be had is"):
                pe.solve(model, **options)
            continue
        best, met = pe.solve(model, **options), met + 1
        assert best.exact and best.cost == pytest.approx(expected, abs=1e-7), seed
        assert best.measures["y"] <= most + 1e-9 and best.iterations < 40
        assert pe.evaluate(best.policy, model, **options).is_optimal

        corners = [corner.measures for corner in pe.frontier(model, "y", "x", discount=discount)]
        on_the_front = np.interp(most, *([one[name] for one in corners] for name in "yx"))
        assert on_the_front == pytest.approx(expected, abs=1e-7), seed
    assert 15 < met < 30


def test_the_default_station():
    best = pe.solve(STATION, **LIMIT)
    assert best.cost == close(0.0270484, 2e-6) and best.measures["waiting"] == close(0.45)
    assert (best.policy.max(axis=-1) < 1).sum() == 1 and "randomises at" in str(best)
    assert pe.evaluate(best, STATION, **LIMIT).is_optimal
    keeps, breaks = (pe.evaluate(pe.threshold_policy(m), STATION, **LIMIT) for m in (1, 2))
    assert keeps.feasible and keeps.gap == close(0.78, 0.01)
    assert not breaks.feasible and not breaks.is_optimal and "breaks the limit" in str(breaks)
    low, high = pe.simulate(best, STATION, steps=1e5).interval
    assert low < 0.45 + 20 * best.cost < high


@pytest.mark.parametrize("criterion", [{}, {"discount": 0.9}, {"horizon": 7}])
@pytest.mark.parametrize("model", [STATION, pe.RushHourStation(), pe.Corridor([0.3] * 2, 0.5, 20)])
def test_the_measures_add_up_to_the_cost(model, criterion):
    for result in (
        pe.solve(model, **criterion),
        pe.evaluate(pe.threshold_policy(1), model, **criterion),
    ):
        kappa = np.max(model.kappa)
        assert result.measures["waiting"] + kappa * result.measures["alone"] == close(result.cost)


def test_a_corridor_needs_no_table(monkeypatch):
    monkeypatch.setattr(
        "platoon_env.core.corridor.dynamics.CorridorDynamics.tables", lambda _: pytest.fail()
    )
    monkeypatch.setattr("platoon_env.exact.solve.optimum._FEW_PAIRS", 0)  # as if it were large
    corridor = pe.Corridor([0.3, 0.45], 0.4, 9, max_queue=3)
    best = pe.solve(corridor, minimize="alone", subject_to={"waiting": 1})
    monkeypatch.undo()
    amounts = np.zeros((2, *corridor.shape, 4))
    for *state, action in np.ndindex(amounts.shape[1:]):
        amounts[:, *state, action] = list(corridor.measures(state, action).values())
    assert best.cost == close(linear_program(corridor, amounts[1], amounts[0], 1, None), 1e-7)


class Fork(pe.Model):
    """One choice for good, between two states that each have one of the measures."""

    axes, actions, start = {"place": 3}, ("left", "right"), 0
    can_wait = False

    def decide(self, state, action):
        return 0, state[0] or (action if self.can_wait else action + 1)

    def arrivals(self, place):
        return [(1, (place,))]

    def measures(self, state, action):
        return {"x": state[0] == 1, "y": state[0] != 1}


def test_a_choice_for_good_is_randomised_or_refused():
    model, limit = Fork(), {"minimize": "x", "subject_to": {"y": 0.25}}
    assert pe.solve(model, **limit).policy[0].tolist() == close([0.75, 0.25])
    model.can_wait = True  # any chance of leaving then makes it leave for certain
    with pytest.raises(ValueError, match="no stationary policy"):
        pe.solve(model, **limit)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"subject_to": {"waiting": -1}}, "least that can be had is 0"),
        ({"subject_to": {"wait": 1}}, "waiting"),
        ({"subject_to": {"waiting": 1, "alone": 1}}, "only one limit"),
        ({"subject_to": {"alone": 1}}, "two different measures"),
        ({"subject_to": {"waiting": float("nan")}}, "limit on 'waiting'"),
        ({"subject_to": 0.45}, "a dict"),
        ({"minimize": None}, "needs a measure to minimise"),
        ({"horizon": 5}, "average or discounted"),
        ({"station": Hub()}, "give Hub a method measures"),
    ],
)
def test_bad_limits(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        pe.solve(**{"station": STATION} | LIMIT | options)


def test_the_frontier_of_the_station_is_its_thresholds():
    corners = pe.frontier(STATION, "waiting", "alone")
    assert [corner.threshold for corner in corners[:12]] == list(range(12))
    assert corners[4].is_optimal and (corners[4].policy == pe.solve(STATION).policy)[:6].all()
    ax = corners.plot({"mine": pe.evaluate(pe.simple_rules(STATION)["random"], STATION)})
    assert "threshold 0" in [text.get_text() for text in ax.texts]
    assert [text.get_text() for text in ax.get_legend().texts] == ["the exact front", "mine"]
    with pytest.raises(ValueError, match="must be graded on"):
        corners.plot(pe.evaluate(pe.threshold_policy(1), STATION, discount=0.9))


@pytest.mark.parametrize("env_id", ["Station", "Batch", "RushHour", "Corridor", "Family"])
def test_envs_report_their_measures(env_id):
    single = gym.make(f"Platoon{env_id}-v0", measures=True)
    vector = gym.make_vec(f"Platoon{env_id}-v0", 2, measures=True)
    assert single.reset(seed=0)[1]["alone"] == vector.reset(seed=0)[1]["alone"][0] == 0
    seen = set()
    for slot in range(200):
        action = slot % 9 // 8
        info, infos = single.step(action)[4], vector.step(np.full(2, action))[4]
        assert (info["waiting"], info["alone"]) == (infos["waiting"][0], infos["alone"][0])
        assert info["cost"] >= info["waiting"] and (info["alone"] == 0 or info["cost"] > 0)
        seen.add(info["alone"])
    assert seen >= {0, 1}


def test_the_command_answers_in_slots_and_names_the_price(platoon):
    found = json.loads(platoon("solve", "--max-wait", 1, "--json")[1])
    assert found["mean_wait"] == close(1) and found["cost"] == close(0.0270484, 2e-6)
    thresholds = [
        pe.solve(pe.Station(kappa=found["kappa"] * by)).threshold for by in (0.999, 1.001)
    ]
    assert thresholds == [1, 2]
    assert "kappa = " in platoon("solve", "--max-wait", 1)[1]
    for flags in (["--kappa", 5], ["--discount", 0.9], ["--max-wait", -1]):
        status, _, error = platoon("solve", "--max-wait", 1, *flags)
        assert status == 2 and "--max-wait" in error
