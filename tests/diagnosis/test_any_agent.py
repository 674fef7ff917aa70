"""`diagnose` takes the benchmark's agents as they are, and survives those that break."""

import json
import time
from functools import partial

import gymnasium as gym
import numpy as np
import pytest

import platoon_env as pe

pytestmark = pytest.mark.slow


def for_stations(task, is_over=lambda terminated, truncated: terminated):
    """It has its own limit, starts and wrapper, unpacks a state, and overspends."""
    plain = task.make_env(max_episode_steps=50, initial_queue=[0, 30])
    env = gym.wrappers.TransformObservation(plain, lambda state: state[::-1], None)
    rng, q = np.random.default_rng(task.seed), np.zeros((*task.shape[::-1], 2))
    (platoon, queue), _ = env.reset(seed=task.seed)
    for _ in range(task.steps + 100):
        action = rng.integers(2)
        following, reward, terminated, truncated, _ = env.step(action)
        ahead = 0 if is_over(terminated, truncated) else q[tuple(following)].max()
        q[platoon, queue, action] += 0.05 * (reward + 0.99 * ahead - q[platoon, queue, action])
        if terminated or truncated:
            following, _ = env.reset(options={"state": (9, 1)})
        platoon, queue = following
    return lambda seen: int(q[tuple(seen)].argmax()), env


def test_an_agent_written_for_stations_passes():
    assert pe.diagnose(for_stations, steps=1000).passed


def test_a_checks_own_limit_applies_beside_the_agents():
    hasty = partial(for_stations, is_over=lambda terminated, truncated: terminated or truncated)
    assert pe.diagnose(hasty, steps=1000).failed == ["truncation"]


def test_spare_workers_change_nothing():
    found = [pe.diagnose("q-learning", steps=800, seeds=1, workers=n) for n in (1, 3)]
    assert found[0].passed and found[0].checks == found[1].checks


def test_our_ppo_bootstraps_from_the_final_observation(monkeypatch):
    from platoon_env.diagnosis.catalogue import AUTORESET

    only = (AUTORESET._replace(rests_on=()),)
    monkeypatch.setattr("platoon_env.diagnosis.diagnose.DESIGNS", only)
    assert pe.diagnose("ppo", steps=2048).passed


def test_an_error_comes_with_its_traceback():
    def broken(task):
        raise KeyError("<b>lost</b>")

    diagnosis = pe.diagnose(broken)
    first = diagnosis.checks[0]
    assert diagnosis.failed == ["reward"] and first.steps == 10_240
    assert "in broken" in first.error and "KeyError" in first.advice
    assert first.error.rstrip() in str(diagnosis)
    assert "<b>lost" not in diagnosis._repr_html_()


def test_a_hang_times_out():
    diagnosis = pe.diagnose(lambda task: time.sleep(1000), timeout=0.5)
    assert diagnosis.failed == ["reward"]
    assert "timed out" in diagnosis.checks[0].error and "longer timeout" in str(diagnosis)


def test_progress_ends_at_its_total():
    calls = []
    pe.diagnose(lambda task: np.zeros(task.shape, int), progress=lambda *call: calls.append(call))
    assert calls[0] == (0, 22) and calls[-1] == (6, 6)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"train": 3}, "a function train"),
        ({"train": ["q-learning"]}, "one agent"),
        ({"train": "all"}, "one agent"),
        ({"train": "nowhere:train"}, "no 'nowhere'"),
        ({"steps": 0}, "steps"),
        ({"seeds": 0}, "seeds"),
        ({"workers": 0}, "workers"),
        ({"timeout": -1}, "timeout"),
    ],
)
def test_bad_arguments(arguments, words):
    with pytest.raises((TypeError, ValueError), match=words):
        pe.diagnose(**{"train": "q-learning"} | arguments)


def test_the_command(platoon, tmp_path):
    code = "import numpy as np\nprint('noise')\ntrain = lambda task: np.ones(task.shape, int)\n"
    (tmp_path / "always.py").write_text(code)
    status, printed, _ = platoon("diagnose", "always:train", "--json")
    found = json.loads(printed)
    assert (status, found["passed"], found["failed"]) == (1, False, ["reward"])
    assert [check["passed"] for check in found["checks"][:2]] == [False, None]

    status, printed, _ = platoon("diagnose", "q-learning", "--steps", "800", "--seeds", "1")
    assert status == 0 and "passed every check" in printed
    assert platoon("diagnose", "always:missing")[0] == 2
