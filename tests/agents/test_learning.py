"""What the default recipes reach where simple ones fail, and what they say when they cannot."""

import numpy as np
import pytest
import torch
from stable_baselines3 import PPO
from support import ROOT

import platoon_env as pe
from platoon_env.agents.recipes import ReplayRecipe
from platoon_env.agents.unseen import UNKNOWN, copy_nearest

pytestmark = pytest.mark.slow

QUIET_ROAD = pe.Station(p=0.03, q=0.01, kappa=2000)


@pytest.mark.parametrize(("agent", "steps"), [("q-learning", 3e7), ("ppo", 4e5)])
def test_a_slowly_mixing_queue_is_learned(agent, steps):
    never_alone = pe.evaluate(pe.simple_rules(QUIET_ROAD)["never dispatch alone"], QUIET_ROAD)
    assert never_alone.gap > 0.6
    assert pe.train(agent, QUIET_ROAD, steps=steps).curve.gaps[-1] < 0.05


@pytest.mark.parametrize("criterion", [{"discount": 0.9}, {}])
def test_ppos_saved_model_has_the_true_values_of_its_policy(criterion, tmp_path):
    station = pe.Station(0.5, 0.5, 30, max_queue=2)  # every state is often visited
    pe.train("ppo", station, steps=300_000, **criterion).save(tmp_path / "ppo.json")
    model = PPO.load(tmp_path / "ppo.sb3.zip")
    true = pe.evaluate(model, station, deterministic=False, **criterion).cost_to_go.ravel()
    features = station.features(np.array(list(np.ndindex(station.shape))))
    learned = -model.policy.predict_values(torch.as_tensor(features)).detach().numpy().ravel()
    assert learned - (0 if criterion else learned[0]) == pytest.approx(true, abs=0.1 * np.ptp(true))


@pytest.mark.parametrize("steps", [16, 33, 100, 5000])
def test_ppo_keeps_to_a_small_budget_and_repeats(steps):
    first, second = (pe.train("ppo", pe.Station(), steps=steps, seed=3) for _ in range(2))
    assert steps / 2 < first.steps <= steps and np.array_equal(first.policy, second.policy)


def test_replay_learns_from_few_steps_what_plain_q_learning_cannot():
    station = pe.Station(0.5, 0.5, 100)
    plain = pe.train("q-learning", station, steps=10_000)
    replayed = pe.train("q-learning", station, steps=10_000, settings={"replay": 200})
    assert replayed.curve.gaps[-1] < 0.1 < plain.curve.gaps[-1]
    assert replayed.settings == vars(ReplayRecipe())


def test_replay_without_resets_leaves_no_trap_where_it_has_never_been():
    options = {"tracks": "online", "seeds": 1, "steps": 5000, "workers": 1}
    (row,) = pe.benchmark("q-learning-replay", scenarios="paper-2", **options).rows
    assert row["gap"] < 0.1


def test_an_unknown_state_copies_the_nearest_along_the_longest_axis():
    actions = np.array([[0, 0], [0, 1], *[[UNKNOWN, UNKNOWN]] * 6])
    assert copy_nearest(actions).tolist() == [[0, 0], *[[0, 1]] * 7]
    assert not copy_nearest(np.full(3, UNKNOWN)).any()


def test_the_single_file_dqn_is_a_benchmark_agent():
    options = {"scenarios": pe.Station(max_queue=4), "seeds": 1, "steps": 10_000, "workers": 1}
    (row,) = pe.benchmark(f"{ROOT / 'agents/dqn.py'}:train", **options).rows
    assert row["status"] == "ok" and row["steps"] == 10_000 and row["gap"] < 0.2
