"""Finding an agent, describing it, and taking its code to its runs."""

import json
import sys
from dataclasses import dataclass
from functools import partial

import numpy as np
import pytest

import platoon_env as pe

pytestmark = pytest.mark.slow

ONE_RUN = {"scenarios": "paper-1", "seeds": 1, "workers": 1}


def as_in_a_notebook(text):
    namespace = {"__name__": "__main__"}
    exec(text, namespace)
    return namespace["train"]


def test_an_edit_during_a_benchmark_does_not_reach_its_runs(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "own_parts").mkdir()
    (tmp_path / "own_parts" / "near.py").write_text("from . import far")
    late = "def train(task):\n    from own_parts import near\n    return near.far.POLICY"
    (tmp_path / "late.py").write_text(late)

    def write(m):
        policy = f"import platoon_env as pe\nPOLICY = pe.threshold_policy({m})\n"
        (tmp_path / "own_parts" / "far.py").write_text(policy)
        (tmp_path / "busy.py").write_text(policy + "def train(task): return POLICY")

    write(1)
    agents = [f"{tmp_path / name}:train" for name in ("busy.py", "late.py")]
    agents.append(as_in_a_notebook(late))
    results = pe.benchmark(agents, progress=lambda done, total: write(22), **ONE_RUN)
    assert [row["threshold"] for row in results.rows] == [1, 1, 1]


REMEMBERS = """
import numpy as np

CALLS = []

def by_global(observation):
    CALLS.append(observation)
    return len(CALLS) % 2

class ByClass:
    calls = 0

    def __call__(self, observation):
        ByClass.calls += 1
        return by_global(observation)

def train(task):
    env = task.make_env()
    env.reset()
    env.action_space.seed(0)

    def noisy(observation):
        return (np.random.randint(2) + env.action_space.sample()) % 2

    def generators():
        return str([np.random.get_state()[1:3], env.action_space.np_random.bit_generator.state])

    before = generators()
    for policy in (by_global, ByClass(), noisy):
        env.step(0)
        task.report(policy)
        env.step(0)
        env.step(0)
    assert (CALLS, ByClass.calls, generators()) == ([], 0, before)
    ByClass()(None)  # its methods still have this module's globals
    assert len(CALLS) == 1
    return np.ones(task.shape, int)
"""


def test_a_report_leaves_globals_classes_and_generators_alone(tmp_path):
    (tmp_path / "remembers.py").write_text(REMEMBERS)
    agents = {"file": f"{tmp_path / 'remembers.py'}:train", "cell": as_in_a_notebook(REMEMBERS)}
    results = pe.benchmark(agents, steps=10, **ONE_RUN)
    assert not results.failures
    assert [point["estimated"] for point in results.curves] == [True, True, True, False] * 2


def test_an_agent_that_imports_torch_late_repeats_and_records_its_version(tmp_path, no_page):
    def train(task):
        import random

        import numpy as np
        import torch

        return (torch.rand(*task.shape, 2) * random.random() * np.random.rand()).softmax(-1)  # noqa: NPY002

    first, second = pe.benchmark({"first": train, "next": train}, out=tmp_path, **ONE_RUN).rows
    assert first["cost"] == second["cost"] > 0
    for file in (tmp_path / "runs").iterdir():
        assert json.loads(file.read_text())["versions"]["torch"].startswith("2.")


@pytest.mark.parametrize("agent", ["none.py:train", "no/file.py:train", "..x:train", ":train"])
def test_a_place_that_does_not_exist_is_refused_at_once(agent, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    with pytest.raises(ValueError, match="there is no"):
        pe.benchmark(["random", agent])


def test_a_sweep_is_named_and_described_by_its_settings(made):
    def train(size, task, rate=0.0):
        return pe.threshold_policy(size)

    @dataclass
    class Learner:
        rate: float

        def __call__(self, task):
            return pe.threshold_policy(9)

    agents = [partial(train, 8, rate=np.float64(0.5)), partial(train, 8, rate=1), Learner(0.1)]
    results = pe.benchmark(agents, **ONE_RUN)
    names = ["train(size=8, rate=0.5)", "train(size=8, rate=1)", "Learner(rate=0.1)"]
    assert [row["agent"] for row in results.rows] == names
    assert results.leaderboard[0]["settings"] == {"size": 8, "rate": 0.5}
    for text in (f"{names[1]},{names[2]}", f" {names[1]} , {names[2]},"):
        assert [row["agent"] for row in results.select(agents=text).rows] == names[1:]
    with pytest.raises(ValueError, match="got 'other'"):
        results.select(agents=f"{names[0]},other")
