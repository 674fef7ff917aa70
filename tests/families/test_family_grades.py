import importlib
import math
import pickle

import gymnasium as gym
import numpy as np
import pytest
import torch
from gymnasium.utils.env_checker import data_equivalence
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import DummyVecEnv, VecEnvWrapper, VecFrameStack, VecNormalize
from support import ROOT, close

import platoon_env as pe
from platoon_env import sb3

pytestmark = pytest.mark.slow

ID = "PlatoonFamily-v0"
SMALL = {"max_queue": 4}
FAMILY = pe.Family(**SMALL)
STATIONS = [*FAMILY.sample(4, seed=0), pe.Station(0.05, 0.95, 1e4, 4)]
ENVS = {
    "single": lambda **given: gym.make(ID, **SMALL, **given),
    "native": lambda **given: gym.make_vec(ID, 3, **SMALL, **given),
    "sync": lambda **given: gym.make_vec(ID, 3, "sync", **SMALL, **given),
    "sb3": lambda **given: sb3.make_vec_env(ID, 3, **SMALL, **given),
    "dummy": lambda **given: DummyVecEnv([lambda: gym.make(ID, **SMALL, **given)] * 2),
}


class ByKappa(torch.nn.Module):
    """The threshold policy whose threshold is ln(kappa), rounded down."""

    def forward(self, seen):
        dispatches = (seen[:, -4] > 0) | (8 * seen[:, 0] > 3 * (seen[:, -1] + 1))
        return torch.stack([~dispatches, dispatches], dim=1).float()


def by_kappa(seen):
    return int(seen[-4] > 0 or 8 * seen[0] > 3 * (seen[-1] + 1))


def costs_by_kappa(stations, **criterion):
    policies = [pe.threshold_policy(math.floor(math.log(one.kappa))) for one in stations]
    return [pe.evaluate(*pair, **criterion).cost for pair in zip(policies, stations, strict=True)]


def costs(grades):
    return close([grade.cost for grade in grades])


def shown(station):
    """What the real env shows in each state of a station."""
    env = ENVS["single"]()
    return np.array([env.reset(options={"station": station, "state": i})[0] for i in range(12)])


@pytest.mark.parametrize("kind", ENVS)
@pytest.mark.parametrize("policy", [ByKappa(), by_kappa])
def test_each_station_is_shown_with_its_own_context(kind, policy):
    grades = pe.evaluate_family(policy, ENVS[kind](), iter(STATIONS))
    assert [grade.station for grade in grades] == STATIONS
    assert costs_by_kappa(STATIONS) == costs(grades)
    assert len({grade.threshold for grade in grades}) > 2


@pytest.mark.parametrize("criterion", [{"discount": 0.9}, {"horizon": 7}])
def test_other_criteria(criterion):
    grades = pe.evaluate_family(ByKappa(), ENVS["single"](), STATIONS, **criterion)
    assert costs_by_kappa(STATIONS, **criterion) == costs(grades)
    assert pickle.loads(pickle.dumps(grades[0])).cost == grades[0].cost


def test_a_stochastic_network_and_no_context():
    torch.manual_seed(0)
    network, env = torch.nn.Linear(7, 2), ENVS["single"](context=False)
    plain = [station.make_env(obs_type="features") for station in STATIONS]
    expected = [pe.evaluate(network, one, deterministic=False).cost for one in plain]
    assert expected == costs(pe.evaluate_family(network, env, STATIONS, deterministic=False))


@pytest.mark.parametrize("normalised", [False, True])
def test_an_sb3_model_is_graded_on_what_it_was_trained_to_see(normalised, tmp_path):
    env = VecNormalize(ENVS["sb3"]()) if normalised else ENVS["sb3"]()
    model = PPO("MlpPolicy", env, n_steps=16, batch_size=48, n_epochs=1, seed=0).learn(48)
    torch.nn.init.normal_(model.policy.action_net.weight)
    expected = []
    for station in STATIONS:
        seen = env.normalize_obs(shown(station)) if normalised else shown(station)
        expected.append(pe.evaluate(model.predict(seen, deterministic=True)[0], station).cost)
    assert expected == costs(pe.evaluate_family(model, env, STATIONS))
    assert expected == costs(pe.evaluate(model, station) for station in STATIONS)

    model.save(tmp_path / "model.zip")
    loaded, raw = PPO.load(tmp_path / "model.zip"), ENVS["single"]()
    if normalised:
        for wrong in (raw, VecNormalize(ENVS["sb3"]())):
            with pytest.raises(ValueError, match="VecNormalize"):
                pe.evaluate_family(loaded, wrong, STATIONS)
    else:
        assert expected == costs(pe.evaluate_family(loaded, raw, STATIONS))


class OwnContext(gym.ObservationWrapper):
    def observation(self, seen):
        return np.append(seen, np.float32(math.log(self.unwrapped.station.kappa) / 3 - 1))


def own_context_by_closure():
    envs = gym.make_vec(ID, 1, **SMALL)

    def rewritten(seen):
        seen = seen.copy()
        seen[:, -1] = [math.log(one.kappa) / 3 - 1 for one in envs.get_attr("station")]
        return seen

    return gym.wrappers.vector.TransformObservation(envs, rewritten)


@pytest.mark.parametrize("make", [lambda: OwnContext(ENVS["single"]()), own_context_by_closure])
def test_a_wrapper_that_reads_the_station_reads_the_one_that_is_graded(make):
    env = make()
    twin = make()
    for one in (env, twin):
        one.reset(seed=0)
    is_longer = isinstance(env, OwnContext)

    def policy(seen):
        return by_kappa(np.delete(seen, -2) if is_longer else seen)

    assert costs_by_kappa(STATIONS[-2:]) == costs(pe.evaluate_family(policy, env, STATIONS[-2:]))
    action = 0 if is_longer else [0]
    assert all(data_equivalence(env.step(action), twin.step(action)) for _ in range(9))


class ShieldAtOneStation(gym.ActionWrapper):
    def action(self, action):
        return 0 if self.unwrapped.station == STATIONS[1] else action


class SamplesAtOneStation(ByKappa):
    def forward(self, seen):
        if np.allclose(seen[0, -3], 2 * FAMILY.sample(9, 0)[1].p - 1):
            return torch.rand(len(seen), 2)
        return super().forward(seen)


@pytest.mark.parametrize(
    ("policy", "make"),
    [
        (ByKappa(), lambda: gym.wrappers.StickyAction(ENVS["single"](), 0.25)),
        (pe.threshold_policy(2), lambda: ShieldAtOneStation(ENVS["single"]())),
        (ByKappa(), lambda: VecFrameStack(ENVS["sb3"](), 2)),
        (SamplesAtOneStation(), ENVS["single"]),
        (torch.nn.GRU(10, 2), ENVS["single"]),
    ],
)
def test_memory_and_noise_are_refused_at_any_station(policy, make):
    with pytest.raises(pe.NotExactError, match="pe.estimate"):
        pe.evaluate_family(policy, make(), FAMILY.sample(9, 0))


@pytest.mark.parametrize(
    ("env", "stations", "message"),
    [
        (FAMILY, STATIONS, "env must be.*PlatoonFamily-v0"),
        (gym.make("PlatoonStation-v0"), STATIONS, "env must be.*PlatoonFamily-v0"),
        (None, FAMILY, "stations must be.*sample"),
        (None, STATIONS[0], "stations must be a list"),
        (None, [], "stations must be"),
        (None, [STATIONS[0], pe.Station()], r"stations\[1\] has max_queue=32"),
        (None, [pe.BatchStation(max_queue=4)], r"stations\[0\] must be a plain"),
    ],
)
def test_bad_arguments(env, stations, message):
    with pytest.raises((TypeError, ValueError), match=message):
        pe.evaluate_family(by_kappa, env or ENVS["single"](), stations)


@pytest.mark.parametrize("kind", ENVS)
def test_what_needs_one_model_points_to_evaluate_family(kind):
    env = ENVS[kind]()
    env.reset()
    for call in (pe.evaluate, pe.simulate, lambda _, env: pe.solve(env)):
        with pytest.raises(ValueError, match=r"pe\.evaluate_family"):
            call(pe.threshold_policy(2), env)


@pytest.mark.parametrize("kind", ["single", "native", "sb3", "sync"])
def test_an_estimate_measures_each_run_against_its_own_station(kind):
    env, policy = ENVS[kind](context=False), pe.threshold_policy(1)
    found = pe.estimate(policy, env, steps=1500, runs=4)
    grades = pe.evaluate_family(policy, env, found.stations)
    assert len(set(found.stations)) == 4 and found.station == FAMILY
    assert found.gaps == pytest.approx([grade.gap for grade in grades], rel=0.4, abs=0.01)
    assert found.optimal_cost == close(np.mean([grade.optimal_cost for grade in grades]))
    assert "by station" in str(found) and "a few stations hold most" in str(found)


class Remembers:
    """Each episode it takes the best threshold for the station that it finds at its start."""

    def __init__(self, env):
        self.env = env

    def reset(self):
        self.best = pe.solve(self.env.unwrapped.station)

    def __call__(self, seen):
        return self.best.act(seen)


def test_an_agent_with_memory_is_reset_at_each_new_station():
    env = ENVS["single"](context=False)
    found = pe.estimate(Remembers(env), env, steps=60, runs=8)
    assert found.excess_cost == 0 < pe.estimate(pe.threshold_policy(1), env, steps=60, runs=8).gap


def test_with_a_horizon_each_episode_has_its_own_station():
    env, policy = ENVS["native"](context=False, kappa=(2, 20)), pe.threshold_policy(0)
    found = pe.estimate(policy, env, steps=90, runs=9, horizon=9)
    grades = pe.evaluate_family(policy, env, found.stations, horizon=9)
    truth = np.mean([grade.excess_cost for grade in grades])
    low, high = found.interval
    assert len(set(found.stations)) == 90 and truth / 3 < low < truth < high < 2 * truth


class EndsEarly(gym.Wrapper):
    def step(self, action):
        seen, reward, _, _, info = self.env.step(action)
        return seen, reward, False, seen[0] > 0, info


def test_a_run_that_changes_its_station_is_refused():
    with pytest.raises(ValueError, match="drew another station"):
        pe.estimate(pe.threshold_policy(1), EndsEarly(ENVS["single"]()), steps=50)


@pytest.fixture
def script(monkeypatch, tmp_path, capsys):
    """Run agents/family_ppo.py in this process, with few points in its figure."""
    monkeypatch.syspath_prepend(ROOT / "agents")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("family_report.POINTS", 4)

    def run(flags):
        monkeypatch.setattr("sys.argv", ["family_ppo.py", *flags.split()])
        importlib.import_module("family_ppo").main()
        return capsys.readouterr().out

    return run


def test_the_script_learns_and_reports(script, tmp_path):
    printed = script("--steps 1e6 --stations 8")
    rows = [line.split(" | ") for line in printed.splitlines() if line.startswith("| PPO")]
    assert len(rows) == 2 and float(rows[0][1].strip("%")) < 20
    assert printed.count("best single threshold") == 2
    assert (tmp_path / "family.png").stat().st_size > 10_000


def test_the_learner_never_reaches_the_solver_or_a_station(script, monkeypatch):
    def refuse(*arguments):
        raise AssertionError("the learner asked for more than observations and rewards")

    monkeypatch.setattr("platoon_env.exact.solve.optimum.Optimum.__init__", refuse)
    monkeypatch.setattr("platoon_env.families.vector.FamilyVectorEnv._config_of", refuse)
    learner = importlib.import_module("family_ppo")
    learner.train(learner.Recipe(steps=512, n_envs=8), seed=0)
    with pytest.raises(AssertionError, match="the learner asked"):
        pe.solve(pe.Station())


@pytest.mark.parametrize("flags", ["--steps 0", "--figure nowhere/a.png", "--figure a.txt"])
def test_the_script_refuses_bad_flags_before_it_trains(script, flags, capsys):
    with pytest.raises(SystemExit):
        script(flags)
    printed = capsys.readouterr()
    assert flags.split()[0] in printed.err and "Training" not in printed.out


class KappaOfEachMember(VecEnvWrapper):
    def reset(self):
        return self.rewritten(self.venv.reset())

    def step_wait(self):
        seen, *rest = self.venv.step_wait()
        return self.rewritten(seen), *rest

    def rewritten(self, seen):
        seen[:, -1] = [math.log(one.kappa) / 3 - 1 for one in self.venv.get_attr("station")]
        return seen


def test_a_models_own_wrapper_that_rewrites_observations_in_its_step_is_refused():
    env = KappaOfEachMember(sb3.make_vec_env(ID, 1, seed=0, **SMALL))
    with pytest.raises(pe.NotExactError, match="KappaOfEachMember"):
        pe.evaluate(PPO("MlpPolicy", env, n_steps=64, seed=0), STATIONS[-1])


def test_sb3_statistics_are_recognised_whichever_station_was_last():
    from stable_baselines3 import A2C
    from stable_baselines3.common.vec_env import VecNormalize

    from platoon_env import sb3

    envs = [VecNormalize(sb3.make_vec_env("PlatoonFamily-v0", 2, s, max_queue=8)) for s in (0, 9)]
    model, _ = (A2C("MlpPolicy", env, seed=seed).learn(60) for seed, env in enumerate(envs))
    lines = [pe.evaluate_family(model, env, [pe.Station(max_queue=8)])[0].graded for env in envs]
    assert ["not the statistics" in line for line in lines] == [False, True]
