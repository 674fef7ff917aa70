"""The rest of the package on a corridor: networks, simulation, values, agents and commands."""

import json
import math

import corridor_oracle as oracle
import gymnasium as gym
import numpy as np
import pytest
import torch
from corridor_oracle import PAIR, THREE, WIDE
from support import close

import platoon_env as pe

pytestmark = pytest.mark.slow

CRITERIA = [{}, {"discount": 0.9}, {"horizon": 5, "discount": 0.8}]


def coins(corridor):
    """Each station's chance of dispatching, in each state."""
    shape = math.prod(corridor.shape), len(corridor.p)
    return np.random.default_rng(0).uniform(0.1, 0.9, shape)


def every_state(corridor):
    return np.array(list(np.ndindex(corridor.shape)))


# Policies in each form


@pytest.mark.parametrize("action_type", ["discrete", "per-station", None])
def test_functions(action_type):
    source = THREE if action_type is None else THREE.make_env(action_type=action_type)
    chances = coins(THREE).reshape(*THREE.shape, 3)
    cost = pe.evaluate(chances, THREE).cost
    assert pe.evaluate(lambda state: chances[*state], source).cost == close(cost)
    cost = pe.evaluate(pe.threshold_policy(0), THREE).cost
    assert pe.evaluate(lambda state: state[:3] > 0, source).cost == close(cost)
    assert pe.evaluate(lambda state: pe.threshold_policy(0)(state), source).cost == close(cost)


@pytest.mark.parametrize("outputs", [2, 4])
def test_a_torch_module_has_a_score_for_each_station_or_each_action(outputs):
    torch.manual_seed(0)
    network = torch.nn.Linear(4, outputs).double()
    scores = network(torch.as_tensor(every_state(PAIR)).double()).detach()
    greedy, chances = scores.argmax(1).numpy(), scores.softmax(1).numpy()
    if outputs == 2:
        greedy, chances = (scores > 0).numpy() @ [1, 2], oracle.joint(scores.sigmoid().numpy())
    assert pe.evaluate(network, PAIR, masked=False).cost == close(
        oracle.occupancy(PAIR, np.eye(4)[greedy])[1]
    )
    cost = pe.evaluate(network, PAIR, deterministic=False, masked=False).cost
    assert cost == close(oracle.occupancy(PAIR, chances)[1])

    gradient = pe.policy_gradient(network, PAIR, masked=False)["bias"]
    with torch.no_grad():
        network.bias[1] += 1e-6
    rise = pe.evaluate(network, PAIR, deterministic=False, masked=False).cost - cost
    assert float(gradient[1]) == close(rise / 1e-6, rel=1e-4)


@pytest.mark.parametrize("action_type", ["discrete", "per-station"])
@pytest.mark.parametrize("algorithm", ["PPO", "MaskablePPO"])
def test_sb3_models_are_graded_as_they_act(algorithm, action_type):
    import sb3_contrib
    import stable_baselines3

    from platoon_env import sb3

    arguments = {"obs_type": "features", "action_type": action_type}
    envs = sb3.PlatoonVecEnv(PAIR.make_vec(2, autoreset_mode="SameStep", **arguments))
    library = stable_baselines3 if algorithm == "PPO" else sb3_contrib
    options = {"n_steps": 8, "batch_size": 16, "n_epochs": 1, "learning_rate": 0.05, "seed": 0}
    model = getattr(library, algorithm)("MlpPolicy", envs, device="cpu", **options).learn(16)

    env, seen, masks = PAIR.make_env(**arguments), [], []
    for state in every_state(PAIR):
        seen.append(env.reset(options={"state": state})[0])
        masks.append(env.unwrapped.action_masks())
    masked = {} if algorithm == "PPO" else {"action_masks": np.array(masks)}
    greedy = model.predict(np.array(seen), deterministic=True, **masked)[0]
    assert pe.evaluate(model, env).cost == close(pe.evaluate(greedy.astype(int), PAIR).cost)

    chances = np.empty((len(seen), 4))
    for action in range(4):
        form = [action % 2, action // 2] if action_type == "per-station" else action
        inputs = torch.as_tensor(np.array(seen)), torch.tensor([form] * len(seen)).float()
        chances[:, action] = model.policy.evaluate_actions(*inputs, **masked)[1].exp().detach()
    cost = pe.evaluate(model, PAIR, deterministic=False).cost
    assert cost == close(oracle.occupancy(PAIR, chances / chances.sum(1)[:, None])[1], rel=1e-5)

    gradient = pe.policy_gradient(model, env)["action_net.bias"]
    with torch.no_grad():
        model.policy.action_net.bias[0] += 1e-3
    rise = pe.evaluate(model, env, deterministic=False).cost - cost
    assert float(gradient[0]) == pytest.approx(rise / 1e-3, rel=0.02, abs=1e-3)
    low, high = pe.estimate(model, envs, steps=300, runs=8, deterministic=False).interval
    assert low < cost - pe.solve(PAIR).cost < high


@pytest.mark.parametrize("action_type", ["discrete", "per-station"])
def test_wrappers_are_checked(action_type):
    class Idle(gym.Wrapper):
        pass

    class Reversed(gym.ActionWrapper):
        def action(self, action):
            return action[::-1] if np.ndim(action) else (0, 2, 1, 3)[action]

    env, best = PAIR.make_env(action_type=action_type), pe.solve(PAIR)
    assert pe.evaluate(best, Idle(env)).is_optimal
    assert pe.evaluate(coins(PAIR), Idle(env)).cost == close(pe.evaluate(coins(PAIR), PAIR).cost)
    with pytest.raises(ValueError, match="changes actions"):
        pe.evaluate(best, Reversed(env))
    assert pe.estimate(best, Reversed(env), steps=100, runs=3).interval[1] > 0


@pytest.mark.parametrize(
    ("policy", "words"),
    [
        (np.full((64, 2), 2), "from 0 to 1"),
        (np.full((64, 2), 1.5), "from 0 to 1"),
        (np.full((64, 2), np.nan), "from 0 to 1"),
        (np.full((64, 3), 0.5), "an entry for each of 2 stations"),
        (lambda state: [0.5, -0.5], "from 0 to 1"),
    ],
)
def test_bad_policies_are_named(policy, words):
    with pytest.raises(ValueError, match=words):
        pe.evaluate(policy, PAIR)


# The truth about any policy


@pytest.mark.parametrize("criterion", CRITERIA, ids=str)
def test_values_gradients_and_starts_are_those_of_the_dense_model(criterion):
    chances, dense = oracle.joint(coins(WIDE)), oracle.as_mdp(WIDE)
    theirs = pe.evaluate(chances, dense, **criterion)
    state = (2, 1, 0, 3)
    from_there = pe.evaluate(
        chances, dense, start=np.ravel_multi_index(state, WIDE.shape), **criterion
    )
    for policy in (chances, coins(WIDE)):
        ours = pe.evaluate(policy, WIDE, **criterion)
        assert ours.cost_to_go.ravel() == pytest.approx(theirs.cost_to_go.ravel(), abs=1e-9)
        assert ours.action_costs.ravel() == pytest.approx(theirs.action_costs.ravel(), abs=1e-9)
        ours = pe.evaluate(policy, WIDE, start=state, **criterion)
        assert (ours.cost, ours.gap) == (close(from_there.cost), close(from_there.gap))
        assert ours.occupancy.ravel() == pytest.approx(from_there.occupancy.ravel(), abs=1e-11)

    by_action = pe.policy_gradient(chances, dense, **criterion)
    assert pe.policy_gradient(chances, WIDE, **criterion) == pytest.approx(by_action, abs=1e-10)
    by_station = by_action @ [[0, 0], [1, 0], [0, 1], [1, 1]]
    assert pe.policy_gradient(coins(WIDE), WIDE, **criterion) == pytest.approx(
        by_station, abs=1e-10
    )


@pytest.mark.parametrize("largest_matrix", [0, 10**6])
def test_values_and_gradients_with_two_closed_classes(largest_matrix, monkeypatch):
    monkeypatch.setattr("platoon_env.exact.policy_chain.LARGEST_MATRIX", largest_matrix)
    corridor = pe.Corridor([0.6, 0.5], 0.5, [5, 3], max_queue=3)
    queue_0, queue_1 = every_state(corridor)[:, :2].T
    chances = coins(corridor)
    # Once station 0 has a truck it keeps it, and station 1 is then held to the queue that it has.
    chances[:, 0] *= queue_0 != 1
    chances[queue_0 > 0, 1] = queue_1[queue_0 > 0] % 2 == 0
    dense = oracle.as_mdp(corridor)
    ours, theirs = pe.evaluate(chances, corridor), pe.evaluate(oracle.joint(chances), dense)
    assert np.isinf(theirs.cost_to_go).any()
    assert ours.cost_to_go.ravel() == pytest.approx(theirs.cost_to_go, abs=1e-8)
    assert ours.action_costs.ravel() == pytest.approx(theirs.action_costs.ravel(), abs=1e-8)
    by_action = pe.policy_gradient(oracle.joint(chances), dense)
    by_station = by_action @ [[0, 0], [1, 0], [0, 1], [1, 1]]
    assert pe.policy_gradient(chances, corridor) == pytest.approx(by_station, abs=1e-9)


@pytest.mark.parametrize("horizon", [None, 8])
@pytest.mark.parametrize("form", ["table", "by action", "by station"])
def test_simulation_and_estimate_agree_with_the_grade(form, horizon):
    chances = oracle.joint(coins(THREE))
    policy = {"table": chances.argmax(1), "by action": chances, "by station": coins(THREE)}[form]
    grade = pe.evaluate(policy, THREE, horizon=horizon, masked=False)
    simulation = pe.simulate(
        policy, THREE, steps=40_000, horizon=horizon, masked=False, trajectories=True
    )
    assert simulation.interval[0] < grade.cost / (horizon or 1) < simulation.interval[1]
    for simulated, exact in zip(simulation.stations, grade.stations, strict=True):
        assert simulated.mean_wait == close(exact.mean_wait, rel=0.03)
        assert simulated.platoon_share == close(exact.platoon_share, rel=0.03)

    log = {name: column[0] for name, column in simulation.trajectories.items()}
    env = THREE.make_env(horizon=horizon)
    for slot, state in enumerate(log["states"][:40]):
        chance = chances[np.ravel_multi_index(state[:6], THREE.shape), log["chosen"][slot]]
        assert log["propensities"][slot] == close(1 if form == "table" else chance)
        env.reset(options={"state": state})
        _, reward, *_, info = env.step(log["chosen"][slot])
        assert (-reward, info["dispatched"]) == (log["costs"][slot], log["actions"][slot])
        after = THREE.decide(tuple(state[:6]), info["dispatched"])[1]
        assert tuple(log["next_states"][slot][:6]) in [one for _, one in THREE.arrivals(after)]

    envs = THREE.make_vec(20, action_type="per-station", horizon=horizon)
    low, high = pe.estimate(policy, envs, steps=400, masked=False).interval
    assert low < grade.excess_cost < high


def test_regret_is_the_loss_of_each_action():
    env, best = pe.RecordRegret(PAIR.make_env(action_type="per-station")), pe.solve(PAIR)
    state, _ = env.reset(seed=0)
    for choices in np.random.default_rng(0).integers(2, size=(50, 2)):
        loss = best.action_costs[*state, choices @ [1, 2]] - best.cost_to_go[*state]
        state, _, _, _, info = env.step(choices)
        assert info["regret"] == pytest.approx(loss, abs=1e-9)
    assert env.total_regret > 0


# Agents


@pytest.mark.parametrize("criterion", [{"discount": 0.8}, {"horizon": 4}])
def test_q_learning_learns_the_true_action_costs(criterion):
    run = pe.train("q-learning", PAIR, steps=5e6, **criterion)
    true, tried = pe.solve(PAIR, **criterion).action_costs, ~np.isnan(run.action_costs)
    assert tried.mean() > 0.3 and np.median(np.abs(run.action_costs - true)[tried]) < 0.15


@pytest.mark.parametrize(("agent", "steps"), [("q-learning", 2_000_000), ("ppo", 100_000)])
def test_each_agent_beats_the_best_thresholds(agent, steps, tmp_path):
    corridor = pe.Corridor([0.3, 0.45], 0.4, [12, 12], max_queue=3)
    run = pe.train(agent, corridor, steps=steps, settings={"n_envs": 256} if agent == "ppo" else {})
    thresholds = pe.evaluate(pe.simple_rules(corridor)["best thresholds found"], corridor)
    assert run.curve.gaps[-1] == close(pe.evaluate(run, corridor).gap)
    assert run.curve.gaps[-1] < thresholds.gap / 2
    loaded = pe.load_run(run.save(tmp_path / "run.json"))
    assert loaded.station == corridor and np.array_equal(loaded.policy, run.policy)
    assert loaded.act(corridor.features(np.array([[3, 1, 0, 1]]))[0]) == run.policy[3, 1, 0, 1]


def test_a_run_says_if_its_gap_is_not_exact(monkeypatch, tmp_path):
    monkeypatch.setattr("platoon_env.exact.policy_chain.LARGEST_MATRIX", 0)
    monkeypatch.setattr("platoon_env.exact.chains.iteration.most_steps", lambda *_: -1)
    with pytest.warns(RuntimeWarning, match="not exact"):
        run = pe.train("q-learning", PAIR, steps=3000)
    text = str(pe.load_run(run.save(tmp_path / "run.json")))
    assert "not exact" in text and "exact gap" not in text


def test_a_policy_of_a_million_states_is_a_small_file(tmp_path):
    from dataclasses import replace

    from platoon_env.policies.wrappers.unwrap import problem_of
    from platoon_env.storage.files import write_document

    corridor = pe.Corridor([0.2] * 5, 0.5, 9)
    noise = np.random.default_rng(0).integers(32, size=corridor.shape)
    run = replace(
        pe.train("q-learning", PAIR, steps=1), _problem=problem_of(corridor), policy=noise
    )
    path = replace(run, action_costs=np.zeros(200_000)).save(tmp_path / "run.json")
    assert path.stat().st_size < 1_500_000 and np.array_equal(pe.load_run(path).policy, noise)

    body = json.loads(path.read_text())
    body = {key: body[key] for key in body.keys() - {"format", "version", "sha256"}}
    body["station"]["max_queue"] = 2
    write_document(path, "run", 2, body)
    with pytest.raises(ValueError, match="damaged.*does not have the shape"):
        pe.load_run(path)


def test_the_benchmark_and_the_callback():
    from stable_baselines3 import PPO

    from platoon_env import sb3
    from platoon_env.policies.wrappers.unwrap import problem_of
    from platoon_env.suite.agents.reference import AGENTS, quick_agents
    from platoon_env.suite.running.metered import MeteredTask
    from platoon_env.suite.scenarios.named import Scenario

    problem = problem_of(PAIR)
    names = quick_agents({"pair": Scenario("pair", problem)})
    assert {"best-threshold", "psrl", "estimate-then-solve"} <= set(names)
    for name in names:
        task = MeteredTask(problem, 128, 0, "online" if name == "ppo" else "resets", lambda _: None)
        grade = pe.evaluate(AGENTS[name].train(task), PAIR)
        assert grade.is_optimal == (name == "estimate-then-solve")
        assert (task._meter.regret > 0) == (task._meter.used > 0)

    curve = sb3.GapCallback(critic=True)
    envs = sb3.make_vec_env(PAIR, 2, action_type="per-station")
    model = PPO("MlpPolicy", envs, n_steps=8, batch_size=16, seed=0).learn(16, curve)
    assert curve.gaps[-1] == close(pe.evaluate(model, PAIR).gap) and curve.critic_errors[-1] > 0


# Commands and figures


def test_the_commands(platoon):
    status, out, _ = platoon("solve", "--scenario", "corridor-3")
    assert status == 0 and "4.380781083" in out and "leaves alone" in out
    flags = ["--model=corridor", "--p=0.3,0.45", "--q=0.4", "--kappa=9,6", "--max-queue=2"]
    cost = pe.evaluate(pe.threshold_policy([1, 0]), PAIR).cost
    grade = json.loads(platoon("evaluate", "--threshold", "1,0", *flags, "--json")[1])
    assert grade["cost"] == close(cost) and len(grade["stations"]) == 2
    assert "station 1" in platoon("simulate", "--threshold", "1", *flags, "--steps", 1000)[1]

    status, out, _ = platoon("train", "q-learning", *flags, "--steps", 1000, "--out", "out")
    assert status == 0 and "best thresholds found" in out and "At station" in out
    assert platoon("evaluate", "out/q-learning.json")[0] == 0
    status, _, error = platoon("solve", "--scenario", "corridor-5", "--horizon", 50)
    assert status == 2 and "53,477,376 states" in error


def test_the_picture_accounts_for_the_whole_gap():
    from platoon_env.plots.corridors import cells_of

    for policy in (pe.threshold_policy(1), coins(THREE)):
        cells = cells_of(pe.evaluate(policy, THREE), 2)
        assert cells.lost.sum() == close(pe.evaluate(policy, THREE).gap)
        assert cells.dispatching.sum(axis=(1, 2, 3)) == close(THREE.p)  # all that come, leave
    assert pe.plot_policy(pe.solve(THREE)).get_xlabel() == "trucks at the station"
