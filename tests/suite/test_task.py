"""One run: what an agent is given, what it may not do, and what is measured."""

import copy
import pickle
from functools import partial

import numpy as np
import pytest
from support import close

import platoon_env as pe
from platoon_env.agents.estimate import _CorridorEstimates
from platoon_env.policies.wrappers.unwrap import problem_of
from platoon_env.suite.agents.reference import AGENTS
from platoon_env.suite.running.trial import Trial
from platoon_env.suite.scenarios.named import classic
from platoon_env.suite.store.records import Key

pytestmark = pytest.mark.slow

BEST = pe.threshold_policy(4)


def trial(train, track="resets", steps=100, problem=None):
    problem = problem or problem_of(pe.Station())
    return Trial(Key(track, "a", "s", 0), problem, steps, train).run()


def walk(env, steps, action=0, **reset):
    env.reset(**reset)
    for _ in range(steps):
        env.step(action)
    return env


def hides_the_error(task):
    try:
        walk(task.make_env(), 101)
    except RuntimeError:
        return BEST


@pytest.mark.parametrize(
    ("track", "deed", "reason"),
    [
        ("resets", lambda t: [walk(t.make_env(), 60), walk(t.make_vec(3), 14, [0] * 3)], "budget"),
        ("resets", lambda t: walk(copy.deepcopy(walk(t.make_env(), 60)), 60), "budget"),
        ("resets", hides_the_error, "budget"),
        ("resets", lambda t: pickle.dumps(t.make_env()), "another process"),
        ("resets", lambda t: t.make_env(p=0.9), "env argument"),
        ("resets", lambda t: t.make_env().unwrapped.P, "does not show"),
        ("resets", lambda t: t.make_vec(2).get_attr("station"), "station"),
        ("resets", lambda t: pe.solve(t.make_env()), "station must be"),
        ("online", lambda t: t.make_env(initial_queue=3), "start state"),
        ("online", lambda t: t.make_vec(1).reset(options={"queue": 3}), "start state"),
        ("online", lambda t: walk(t.make_env(), 5).reset(), "cannot be reset"),
        ("online", lambda t: [walk(t.make_env(), 1) for _ in "ab"], "only one env"),
        ("online", lambda t: copy.deepcopy(walk(t.make_env(), 1)).step(0), "only one env"),
        ("online", lambda t: t.make_vec(2), "one member"),
        ("online", lambda t: t.make_env(max_episode_steps=5), "max_episode_steps"),
    ],
)
def test_the_rules_are_enforced(track, deed, reason):
    record = trial(lambda task: [deed(task), BEST][1], track)
    assert record["status"] == "failed" and reason in record["error"]


@pytest.mark.parametrize("vector", [False, True])
def test_the_measures(vector):
    def train(task):
        env = task.make_vec(1, obs_type="index") if vector else task.make_env(obs_type="index")
        env.reset(seed=0)
        for policy in (BEST, pe.threshold_policy(3), BEST):
            for _ in range(500):
                assert not np.any(env.step([1] if vector else 1)[3])
            assert task.report(policy) is None
        return lambda index: int(index % 2 or index // 2 > 4)

    record = trial(train, "online", 2000)
    assert (record["steps"], record["steps_to_optimal"], record["is_optimal"]) == (1500, 1500, True)
    assert record["curve"]["gaps"] == close(
        [0, pe.evaluate(pe.threshold_policy(3), pe.Station()).gap, 0]
    )
    env = pe.Station().make_env()
    trail = [env.reset(seed=0)[0], *(env.step(1)[0] for _ in range(1499))]
    best, states = pe.solve(pe.Station()), tuple(np.transpose(trail))
    assert record["regret"] == close((best.action_costs[..., 1] - best.cost_to_go)[states].sum())


@pytest.mark.parametrize(("track", "scenario"), [("resets", "batch"), ("online", "deadline")])
@pytest.mark.parametrize("agent", AGENTS)
def test_reference_agents_keep_the_rules(agent, track, scenario):
    settings = {"threshold": 2} if agent == "best-constant" else {}
    record = trial(
        partial(AGENTS[agent].train, **settings), track, 300, classic()[scenario].problem
    )
    assert record["status"] == "ok", record["traceback"]


@pytest.mark.parametrize("station", [pe.BatchStation(), pe.RushHourStation(repeat=1)])
def test_estimating_finds_fees_seats_and_cycles(station):
    record = trial(AGENTS["estimate-then-solve"].train, "online", 20_000, problem_of(station))
    assert record["gap"] < 0.003


@pytest.mark.parametrize(("seats", "lead"), [(1, 1), (2, 1), (2, 0)])
def test_estimating_finds_a_corridors_prices_and_lead(seats, lead):
    corridor = pe.Corridor([0.3, 0.4], 0.3, [9, 5], seats, lead, max_queue=3)
    env = corridor.make_env(max_episode_steps=-1)
    estimates = _CorridorEstimates(pe.Task(problem_of(corridor), 1, 0, "online", print))
    state, _ = env.reset(seed=0)
    for action in np.random.default_rng(0).integers(4, size=5000):
        following, reward, _, _, info = env.step(action)
        estimates.add(state, None, info["dispatched"], -reward, following)
        state = following
    found = estimates.model()
    assert (found.seats, found.lead, found.kappa) == (seats, lead, close((9, 5)))
    assert [*found.p, found.q] == pytest.approx([0.3, 0.4, 0.3], abs=0.02)
    record = trial(AGENTS["estimate-then-solve"].train, "online", 3000, problem_of(corridor))
    assert record["gap"] < 0.003


@pytest.mark.parametrize("agent", ["ppo-normalized", "dqn-normalized"])
def test_normalised_agents_learn_with_several_envs_and_scaled_rewards(agent):
    station = pe.Station(p=0.3, q=0.7, kappa=1000, max_queue=8)
    model = AGENTS[agent].train(pe.Task(problem_of(station, 0.9), 8192, 0, "resets", lambda _: 0))
    envs = model.get_vec_normalize_env()
    assert (envs.norm_reward, envs.num_envs, envs.gamma, model.gamma) == (True, 16, 0.9, 0.9)
    hasty = pe.evaluate(pe.threshold_policy(0), station, discount=0.9)
    assert pe.evaluate(model, station, discount=0.9).gap < hasty.gap / 20


@pytest.mark.parametrize("track", ["resets", "online"])
@pytest.mark.parametrize("agent", ["ppo-normalized", "dqn-normalized"])
def test_normalised_agents_keep_the_rules_on_a_corridor(agent, track):
    problem = problem_of(pe.Corridor([0.3, 0.4], 0.3, [9, 5], max_queue=3))
    record = trial(AGENTS[agent].train, track, 300, problem)
    assert record["status"] == "ok" and record["steps"] > 200, record["traceback"]
