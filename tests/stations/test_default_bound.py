"""With no max_queue given, the answer is the paper's. With one, a result says when it binds."""

import json
import math

import gymnasium as gym
import pytest
from stable_baselines3 import PPO
from support import close

import platoon_env as pe
from platoon_env.suite.scenarios import named

DEAR = ["--p", 0.5, "--q", 0.5, "--kappa", 5000]


@pytest.mark.parametrize(
    ("p", "q", "kappa", "bound"),
    [(0.45, 0.65, 20, 32), (0.45, 0.65, 200, 32), (0.5, 0.5, 5000, 64), (0.49, 0.5, 1e4, 128)],
)
def test_the_default_station_costs_what_the_papers_does(p, q, kappa, bound):
    station, paper = pe.Station(p, q, kappa), pe.Station(p, q, kappa, max_queue=None)
    assert station.max_queue == bound and pe.solve(station).cost == close(pe.solve(paper).cost)


def test_the_dearest_station_still_fits():
    assert pe.Station(0.5, 0.5, 1e9).max_queue == 32_768


def test_env_ids_families_subclasses_and_scenarios_keep_32():
    class Mine(pe.Station):
        pass

    dear = {"p": 0.5, "q": 0.5, "kappa": 5000}
    stations = [gym.make("PlatoonStation-v0", **dear).unwrapped.station, Mine(**dear)]
    stations += pe.Family(**dear).sample(1, seed=0)
    scenarios = [*named.classic().values(), *named.packaged("drawn.toml").values()]
    stations += [one.problem_for(seed).model for one in scenarios for seed in range(50)]
    assert {station.max_queue for station in stations} == {32}


def solved(platoon, *words):
    status, printed, error = platoon("solve", *words, "--json")
    assert status == 0, error
    return json.loads(printed)


@pytest.mark.parametrize(
    ("words", "threshold", "cost"),
    [(DEAR, 49, 49.5), (["--kappa", 200], 40, 0.7875), (["--kappa", 1e6], 200_000, 0.7875)],
)
def test_the_command_leads_with_the_papers_threshold(platoon, words, threshold, cost):
    found = solved(platoon, *words)
    assert (found["threshold"], found["cost"]) == (threshold, close(cost))
    assert f"threshold  {threshold} " in platoon("solve", *words)[1]


@pytest.mark.parametrize(
    "words",
    [
        ["--p", 0.6, "--q", 0.4, "--kappa", 200, "--discount", 0.99],
        ["--p", 0.9, "--q", 0.1, "--kappa", 200, "--horizon", 100],
        ["--p", "0.4,0.6", "--q", 0.5, "--kappa", 5000, "--repeat", 2],
        ["--p", 0.5, "--q", 0.5, "--kappa", 5000, "--offers", "1:0:1"],
    ],
)
def test_a_command_makes_room_for_its_criterion_and_any_station(platoon, words):
    costs = [solved(platoon, *words, "--max-queue", bound)["cost"] for bound in (32, 1500)]
    assert solved(platoon, *words)["cost"] == close(costs[1]) != costs[0]


def test_a_command_refuses_a_queue_that_would_be_too_long(platoon):
    status, _, error = platoon(
        "solve", "--p", 0.9, "--q", 0.1, "--kappa", 1e9, "--discount", 0.9999
    )
    assert status == 2 and "--max-queue" in error


def test_a_bound_that_is_given_is_kept_and_said_to_bind(platoon):
    for words in (["--max-queue", 32], ["--scenario", "paper-1"], ["--set", "max_queue=32"]):
        assert solved(platoon, *DEAR, *words)["cost"] == close(53.8788, 1e-5)
        for command in (["evaluate"], ["simulate", "--steps", 10]):
            printed = platoon(*command, "--threshold", "never", *DEAR, *words, "--json")[1]
            assert json.loads(printed)["limited_by_max_queue"] is True


def test_a_grade_says_whether_the_bound_sets_the_optimum_or_the_policys_cost():
    two, never = pe.threshold_policy(2), pe.threshold_policy(math.inf)
    dear, usual = gym.make("PlatoonStation-v0", p=0.5, q=0.5, kappa=5000), pe.Station(0.5, 0.5, 10)
    grades = [pe.evaluate(two, dear), pe.evaluate(never, usual), pe.evaluate(two, usual)]
    assert [grade.limited_by_max_queue for grade in grades] == [True, True, False]
    family = gym.make("PlatoonFamily-v0")
    assert pe.evaluate_family(two, family, [dear.unwrapped.station])[0].limited_by_max_queue
    envs = gym.make_vec("PlatoonFamily-v0", 3, p=0.5, q=0.5, kappa=5000)
    assert "max_queue sets the optimum at 3" in str(pe.estimate(two, envs, steps=10, runs=3))


@pytest.mark.slow
def test_so_does_a_benchmarks_row():
    agents = {"two": lambda task: pe.threshold_policy(2), "holds": lambda task: lambda seen: 0}
    rows = pe.benchmark(agents, scenarios="paper-1", seeds=1).rows
    assert [row["limited_by_max_queue"] for row in rows] == [False, True]


def test_a_policy_of_another_size_is_told_of_max_queue():
    env, station = gym.make("PlatoonStation-v0"), pe.Station(0.5, 0.5, 5000)
    best = pe.solve(env)
    as_dict = dict(enumerate(best.policy.ravel().tolist()))
    for policy in (best, best.policy, as_dict, PPO("MlpPolicy", env)):
        with pytest.raises(ValueError, match="max_queue is 64"):
            pe.evaluate(policy, station)
    with pytest.raises(ValueError, match="max_queue is 32"):
        pe.evaluate(pe.solve(station), env)
