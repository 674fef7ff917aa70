"""A user's model, wherever a station is taken."""

import copy
import json
import pickle
import shutil
import sys
from dataclasses import dataclass

import gymnasium as gym
import numpy as np
import oracles
import pytest
from gymnasium.utils.env_checker import check_env, data_equivalence
from models import Hub, Tandem
from support import OBS_TYPES, ROOT, close, run

import platoon_env as pe
from platoon_env.models import names

CRITERIA = [{}, {"discount": 0.9}, {"horizon": 6}]


@pytest.mark.parametrize("model", [Hub(), Tandem()])
def test_it_is_solved_and_graded(model):
    for discount in (None, 0.9):
        best = pe.solve(model, discount=discount)
        assert best.exact and best.cost == close(oracles.linear_program(model, discount), 1e-6)
        assert best.threshold is best.limited_by_max_queue is None
    assert pe.solve(model, horizon=7).cost == close(oracles.backward_induction(model, 7))
    policy = pe.simple_rules(model)["random"]
    grade, simulation = pe.evaluate(policy, model), pe.simulate(policy, model, steps=20_000)
    assert grade.cost == close(oracles.rational_cost(model, policy))
    assert simulation.interval[0] < grade.cost < simulation.interval[1]
    assert {grade.threshold, grade.trap, grade.mean_queue, simulation.mean_wait} == {None}


def test_a_negative_optimum_and_the_words_of_a_mistake():
    grade = pe.evaluate(lambda state: int(state[0] >= 2), Hub())
    assert (grade.cost, grade.optimal_cost, grade.gap) == close((-1.3, -1.4, 0.1 / 1.4))
    assert str(grade.mistakes[0]) == 'At waiting 2, it chooses "release" but should choose "wait"'


@pytest.mark.parametrize("station", [pe.Station(), pe.BatchStation(), pe.RushHourStation(repeat=2)])
def test_a_stations_scalar_rules_are_its_tables(station):
    class Copy(pe.Model):
        axes, actions, start = station.axes, station.actions, station.start
        decide, arrivals = staticmethod(station.decide), staticmethod(station.arrivals)

    ours, theirs = Copy().to_arrays(), station.to_arrays()
    allowed = theirs.masks
    assert (ours.masks == allowed).all() and (ours.costs == theirs.costs)[allowed].all()
    assert abs(ours.transitions - theirs.transitions)[allowed.ravel()].max() < 1e-15
    assert pe.solve(Copy()).cost == close(pe.solve(station).cost)


class Shifted(pe.Station):
    def decide(self, state, action):
        decision = super().decide(state, action)
        return decision and (decision[0] - 5, decision[1])


class Impatient(pe.Station):
    def arrivals(self, left):
        stay, go = super().arrivals(left), super().arrivals(max(left - 1, 0))
        return [(0.9 * chance, state) for chance, state in stay] + [(0.1 * c, s) for c, s in go]


def test_a_subclass_of_a_station_is_read_by_its_own_rules():
    grade = pe.evaluate(pe.threshold_policy(0), Shifted())
    assert (grade.cost, grade.optimal_cost) == close((3.15 - 5, 0.770623168576652 - 5))
    assert not grade.is_optimal and (grade.threshold, grade.mean_queue) == (0, 0)
    grade = pe.evaluate(pe.threshold_policy(2), Impatient())
    assert grade.optimal_cost == close(oracles.linear_program(Impatient()), 1e-6)
    assert grade.optimal_cost < 0.7 and grade.threshold == 2 and 0 < grade.mean_queue < 1
    assert grade.mean_wait is None  # Little's law would miss the trucks that gave up
    with pytest.raises(ValueError, match="give it a max_queue"):
        pe.solve(Shifted(max_queue=None))


def test_a_class_attribute_that_a_station_would_ignore_is_refused():
    @dataclass(frozen=True)
    class Declared(pe.Station):
        kappa: float = 5

    assert pe.solve(Declared()).cost == pe.solve(pe.Station(kappa=5)).cost
    with pytest.raises(TypeError, match=r"Cheap\(kappa=...\)"):
        type("Cheap", (pe.Station,), {"kappa": 5})()


def test_a_changed_model_is_read_again_and_an_env_keeps_its_own():
    model = Tandem()
    env, before = model.make_env(), pe.solve(model).cost
    model.rate = 0.1
    assert pe.solve(model).cost == pe.solve(Tandem(rate=0.1)).cost < before == pe.solve(env).cost


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("horizon", [None, 5])
@pytest.mark.parametrize("obs_type", OBS_TYPES)
def test_its_envs(obs_type, horizon):
    arguments = {"obs_type": obs_type, "horizon": horizon, "initial_state": "any"}
    check_env(Tandem().make_env(**arguments).unwrapped)
    native = Tandem().make_vec(3, max_episode_steps=4, **arguments)
    sync = gym.vector.SyncVectorEnv(
        [lambda: Tandem().make_env(max_episode_steps=4, **arguments)] * 3
    )
    best = pe.solve(sync)
    assert data_equivalence(native.reset(seed=1), sync.reset(seed=1), exact=True)
    for actions in np.random.default_rng(0).integers(2, size=(20, 3)):
        step = native.step(actions)
        assert data_equivalence(step, sync.step(actions), exact=True)
        assert best.act(step[0][0]) == best.policy[sync.envs[0].unwrapped._state]


def test_masks_p_text_and_copies():
    env = pe.RecordRegret(Hub().make_env(render_mode="ansi"))
    assert env.reset(seed=0, options={"state": (20,)})[1]["action_mask"].tolist() == [0, 1]
    assert env.unwrapped.P[20][0] == [(0.3, 1, 228.0, False), (0.7, 0, 228.0, False)]
    _, reward, _, _, info = env.step(0)
    assert (reward, info["action"], info["regret"]) == (228, 1, 0)
    assert '"release", cost -228' in env.render()
    copies = [copy.deepcopy(env), pickle.loads(pickle.dumps(env)), env]
    assert len({tuple(one.step(0)[0][0] for _ in range(20)) for one in copies}) == 1


def test_more_outcomes_than_a_byte_can_count():
    weights = np.arange(1, 701) / (700 * 701 / 2)
    model = pe.MDP(np.tile(weights, (700, 1)), np.arange(700.0)[:, None])
    native, single = model.make_vec(1), model.make_env()
    native.reset(seed=0), single.reset(seed=0)
    assert [native.step([0])[0][0] for _ in range(200)] == [single.step(0)[0] for _ in range(200)]
    low, high = pe.simulate(np.zeros(700, int), model, steps=20_000).interval
    assert low < weights @ np.arange(700) < high < low + 3


@pytest.mark.parametrize("criterion", CRITERIA, ids=str)
@pytest.mark.parametrize(("agent", "steps"), [("q-learning", 1e6), ("ppo", 60_000)])
@pytest.mark.slow
def test_both_agents_learn(agent, steps, criterion):
    settings = {"fewest_rollouts": 40} if agent == "ppo" else None
    trained = pe.train(agent, Tandem(), steps=steps, settings=settings, **criterion)
    assert trained.curve.gaps[-1] == close(pe.evaluate(trained, Tandem(), **criterion).gap)
    assert trained.curve.gaps[-1] < 0.03


@pytest.mark.slow
def test_q_learning_needs_no_visit_to_state_0():
    transitions = np.eye(3)[[[0, 0], [1, 2], [2, 1]]]
    model = pe.MDP(transitions, [[0, 0], [9, 12], [8, 20]], initial=[0, 1, 0])
    assert pe.evaluate(pe.train("q-learning", model, steps=1e5), model).is_optimal


@pytest.mark.parametrize("model", [Hub(), Shifted(), pe.MDP(*pe.Station().to_arrays())])
def test_a_saved_run_is_never_another_models(model, tmp_path):
    trained = pe.train("q-learning", model, steps=5000, horizon=3)
    loaded = pe.load_run(trained.save(tmp_path / "run.json"))
    assert str(loaded.station) == str(model) and not isinstance(loaded.station, type(model))
    assert (loaded.policy == trained.policy).all() and np.array_equal(loaded.curve, trained.curve)
    assert loaded.act(5) == trained.act(5)
    assert pe.evaluate(loaded, model, horizon=3).gap == close(trained.curve.gaps[-1])
    again = loaded.save(tmp_path / "again.json")
    assert again.read_text() == (tmp_path / "run.json").read_text()
    with pytest.raises(ValueError, match="pass the model itself"):
        pe.evaluate(loaded, loaded.station, horizon=3)


def test_the_commands_take_module_and_class_and_loading_imports_nothing(platoon):
    shutil.copy(ROOT / "tests" / "models.py", "my_models.py")
    words = "--model", "my_models:Tandem", "--set", "size=3"
    solved = json.loads(platoon("solve", *words, "--json")[1])
    assert solved["cost"] == close(pe.solve(Tandem(3)).cost) and solved["exact"]
    assert 'first 2, second 0  "first"' in platoon("solve", *words)[1]
    assert "cheapest now" in platoon("train", "q-learning", *words, "--steps", 1e5, "--out", "r")[1]
    assert "0% (optimal)" in platoon("evaluate", "r/q-learning.json", *words)[1]
    assert "--model module:Class" in platoon("evaluate", "r/q-learning.json")[2]
    assert "takes (size: int = 4" in platoon("solve", *words, "--set", "colour=red")[2]
    assert "no attribute 'Nope'" in platoon("solve", "--model", "my_models.py:Nope")[2]
    code = "import sys, platoon_env as pe; pe.load_run('r/q-learning.json'); print(*sys.modules)"
    assert "my_models" not in run(sys.executable, "-c", code).split()


@pytest.mark.slow
def test_it_is_a_benchmarks_scenario(tmp_path):
    class Local(Hub):
        pass

    scenarios = {"hub": Local(), "lake": gym.make("FrozenLake-v1"), "paper": "paper-1"}
    options = {"seeds": 1, "steps": 300, "discount": 0.9, "out": tmp_path, "workers": 1}
    results = pe.benchmark(["random"], scenarios=scenarios, **options)
    expected = pe.evaluate(pe.simple_rules(Hub())["random"], Hub(), discount=0.9).cost
    assert not results.failures and results.rows[0]["cost"] == close(expected)
    assert pe.load_benchmark(tmp_path).rows == results.rows
    with pytest.raises((ValueError, FileExistsError), match="hub"):
        pe.benchmark(["random"], scenarios={"hub": Tandem()}, **options)


def test_one_registration_gives_a_name_and_files(monkeypatch, platoon, tmp_path):
    monkeypatch.setitem(names.MODELS, "tandem", "models:Tandem")
    env = gym.make(gym.envs.registration.EnvSpec.from_json(Tandem(3).make_env().spec.to_json()))
    assert env.unwrapped.station == Tandem(3)
    assert "Tandem(size=3" in platoon("solve", "--model", "tandem", "--set", "size=3")[1]
    path = pe.train("q-learning", env, steps=100).save(tmp_path / "run.json")
    assert pe.load_run(path).station == Tandem(3)


def broken(**changes):
    return type("Mine", (Hub,), changes)()


def decides(answer):
    return broken(decide=lambda self, s, a: answer() if (s, a) == ((3,), 1) else (0, 0))


def arrives(outcomes):
    return broken(arrivals=lambda self, after: outcomes if after == 3 else [(1, (0,))])


AT_THE_PAIR = r"state \(3,\) and action 1 \('release'\)"
AFTER_THE_PAIR = r"afterstate 3 \(after state \(3,\) and action 0 \('wait'\)\)"


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (decides(lambda: (np.nan, 0)), AT_THE_PAIR + ".*cost must be a finite"),
        (decides(lambda: (np.inf, 0)), AT_THE_PAIR + ".*return None"),
        (decides(lambda: ("1", 0)), AT_THE_PAIR + ".*cost must be"),
        (decides(lambda: 3), AT_THE_PAIR + r".*\(cost, afterstate\)"),
        (decides(lambda: (1, [0])), AT_THE_PAIR + ".*hashable"),
        (decides(lambda: 1 / 0), AT_THE_PAIR + ".*ZeroDivisionError"),
        (broken(decide=lambda self, s, a: None), r"state \(0,\).*none is allowed"),
        (arrives([(0.5, (0,)), (0.4, (1,))]), AFTER_THE_PAIR + ".*sum to 1, got 0.9"),
        (arrives([(1.5, (0,)), (-0.5, (1,))]), AFTER_THE_PAIR + ".*from 0 to 1"),
        (arrives([(np.nan, (0,))]), AFTER_THE_PAIR + ".*from 0 to 1"),
        (arrives([(1, (21,))]), AFTER_THE_PAIR + ".*waiting from 0 to 20"),
        (arrives([(1, (-1,))]), AFTER_THE_PAIR + ".*within axes"),
        (arrives([(1, (1.0,))]), AFTER_THE_PAIR + ".*tuple of ints"),
        (arrives([(1, 4)]), AFTER_THE_PAIR + ".*tuple of ints"),
        (arrives([((0,), 1.0)]), AFTER_THE_PAIR + ".*a probability"),
        (arrives(None), AFTER_THE_PAIR + ".*a list of"),
        (broken(start="nowhere"), r"afterstate 'nowhere' \(the start\)"),
        (broken(axes=(21,)), "Mine.axes must be a dict"),
        (broken(axes={"waiting": 0}), r"axes\['waiting'\]"),
        (broken(actions=2), "Mine.actions must be a tuple"),
        (pe.Model(), "needs the attribute axes"),
        (Hub, r"pass Hub\(\)"),
    ],
)
def test_a_mistake_in_a_model_is_named(model, message):
    with pytest.raises((TypeError, ValueError), match=message):
        pe.solve(model)


def test_a_model_past_the_limit_is_refused_before_it_is_read():
    @dataclass
    class Huge(Tandem):
        def decide(self, state, action):
            pytest.fail("it was asked")

    with pytest.raises(ValueError, match="20 million"):
        pe.solve(Huge(size=10**6))


def test_slow_reading_shows_progress(monkeypatch, capsys):
    Hub().to_arrays()
    assert not capsys.readouterr().err
    monkeypatch.setattr("platoon_env.utils.progress.PATIENCE", 0)
    Hub().to_arrays()
    assert "Reading Hub: 0 of 21 states" in capsys.readouterr().err
