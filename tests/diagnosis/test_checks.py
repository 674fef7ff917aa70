"""The checks' models, and the verdicts on a tabular learner with and without bugs."""

import importlib
from functools import partial

import numpy as np
import pytest
from support import ROOT

import platoon_env as pe
from platoon_env.diagnosis.catalogue import DESIGNS
from platoon_env.diagnosis.probe import Probe

NAMES = [design.name for design in DESIGNS]


@pytest.fixture
def planted(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "baselines")
    return importlib.import_module("planted_bugs")


@pytest.mark.parametrize("design", DESIGNS, ids=NAMES)
@pytest.mark.parametrize("right_action", [0, 1])
def test_the_right_action_is_best_at_any_discount(design, right_action):
    probe = Probe(design.places, design.starts, right_action)
    best = pe.solve(probe, discount=0.95)
    assert best.policy[0, 0] == right_action
    for discount in (0.9, 0.99, 1):
        assert pe.evaluate(best.policy, probe, discount=discount).is_optimal
        mistaken = probe.policies_with_one_mistake()
        assert min(pe.evaluate(one, probe, discount=discount).gap for one in mistaken) > 0.05


def test_a_check_rests_only_on_earlier_ones():
    for place, design in enumerate(DESIGNS):
        assert set(design.rests_on) <= set(NAMES[:place])
        assert design.rests_on or place == 0


@pytest.mark.slow
@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
def test_a_correct_learner_passes(planted, mode):
    diagnosis = pe.diagnose(partial(planted.tabular, mode=mode), steps=1600)
    assert (diagnosis.passed, diagnosis.failed) == (True, [])
    assert [check.name for check in diagnosis.checks] == NAMES
    assert all(check.gaps == [0, 0] and not check.advice for check in diagnosis.checks)
    assert "passed every check" in str(diagnosis)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("bug", "kind"),
    [
        ("wrong sign", "reward"),
        ("observation not updated", "observation"),
        ("reward one step late", "timing"),
        ("sign of the reward", "clipping"),
        ("target not masked", "masks"),
        ("time limit as an end", "truncation"),
        ("reset observation", "autoreset"),
        ("dummy step kept", "dummy-step"),
    ],
)
def test_a_planted_bug_fails_its_own_check_alone(planted, bug, kind):
    diagnosis = pe.diagnose(partial(planted.tabular, bug=bug), steps=1000)
    assert (diagnosis.passed, diagnosis.failed) == (False, [kind])
    check = diagnosis.checks[NAMES.index(kind)]
    assert check.steps == 16_000 and max(check.gaps) > 0.1
    assert f"Look first at {kind}. {check.advice}" in " ".join(str(diagnosis).split())


def q_learning(task, gamma=0.99, bug=None, start_learning=0):
    env, rng = task.make_env(obs_type="index"), np.random.default_rng(task.seed)
    q = np.zeros((env.observation_space.n, 2))
    state, _ = env.reset(seed=task.seed)
    for step in range(task.steps):
        action = rng.integers(2)
        following, reward, terminated, truncated, _ = env.step(action)
        next_state = env.reset()[0] if terminated or truncated else following
        values = q[next_state if bug == "runs on" and terminated else following]
        ahead = {"least": values.min(), "same action": values[action]}.get(bug, values.max())
        if step >= start_learning:
            q[state, action] += 0.05 * (reward + gamma * ahead - q[state, action])
        state = following if bug == "reset unseen" else next_state
    return q.argmax(axis=1)


@pytest.mark.slow
def test_two_bugs_are_named_in_order_and_what_rests_on_them_is_not_blamed():
    diagnosis = pe.diagnose(partial(q_learning, gamma=0.6, bug="runs on"), steps=1000)
    assert diagnosis.failed == ["termination", "delay"]
    assert [check.passed for check in diagnosis.checks[-4:]] == [None] * 4
    words = " ".join(str(diagnosis).split())
    assert words.index("Look first at termination") < words.index("Then look at delay")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("bug", "kind"),
    [("reset unseen", "observation"), ("least", "maximum"), ("same action", "maximum")],
)
def test_a_slip_in_a_plain_loop_is_named(bug, kind):
    assert pe.diagnose(partial(q_learning, bug=bug), steps=1000).failed == [kind]


@pytest.mark.slow
def test_a_policy_that_samples_passes():
    def sampling(task):
        table, rng = q_learning(task), np.random.default_rng(task.seed)
        return lambda state: table[state] ^ (rng.random() < 0.02)

    assert pe.diagnose(sampling, steps=1000).passed


@pytest.mark.slow
def test_a_slow_learner_gets_more_steps():
    diagnosis = pe.diagnose(partial(q_learning, start_learning=600), steps=600)
    assert diagnosis.passed
    assert min(check.steps for check in diagnosis.checks) > 600


@pytest.mark.slow
@pytest.mark.parametrize("seeds", [1, [2, 4]])
@pytest.mark.parametrize("chances", [(1.0, 0.0), (0.0, 1.0), (0.5, 0.5)])
def test_no_constant_policy_passes(chances, seeds):
    def constant(task):
        task.masked = False
        return np.broadcast_to(chances, (*task.shape, 2))

    assert pe.diagnose(constant, seeds=seeds).failed in (["reward"], ["observation"])
