"""Functions and networks are graded only if their answers depend on the state alone."""

from collections import defaultdict

import gymnasium as gym
import numpy as np
import pytest
import torch
from support import close
from torch import nn

import platoon_env as pe

STATION = pe.Station()
OPTIMUM = pe.solve(STATION).cost


def optimal_layer():
    layer = nn.Linear(2, 2)
    weights = {"weight": torch.tensor([[0, 0], [1, 9.0]]), "bias": torch.tensor([0, -4.5])}
    layer.load_state_dict(weights)
    return layer


class Then(nn.Module):
    """The optimal layer, and then a function of its scores."""

    def __init__(self, function):
        super().__init__()
        self.layer, self.function, self.calls = optimal_layer(), function, 0

    def forward(self, seen):
        self.calls += 1
        return self.function(self, self.layer(seen))


@pytest.mark.parametrize("patience", [15, 90])
@pytest.mark.parametrize("horizon", [None, 50])
def test_a_function_that_counts_slots_is_refused(patience, horizon):
    waited = 0

    def impatient(seen):
        nonlocal waited
        waited = 0 if seen[1] else waited + 1
        return int(seen[1] or waited > patience)

    with pytest.raises(pe.NotExactError, match=r"memory.*pe\.estimate"):
        pe.evaluate(impatient, STATION, horizon=horizon)


def test_a_dict_with_a_default_gets_the_keys_that_it_has():
    best = pe.solve(STATION, horizon=50)
    by_slot = defaultdict(int, np.ndenumerate(best.policy))
    grade = pe.evaluate(lambda seen: by_slot[tuple(seen)], STATION, horizon=50)
    assert grade.is_optimal and "(queue, platoon, slot)" in grade.graded

    steady = pe.solve(STATION).policy
    by_state = defaultdict(int, np.ndenumerate(steady))
    grade = pe.evaluate(lambda seen: by_state[tuple(seen)], STATION, horizon=50)
    assert grade.cost == close(pe.evaluate(steady, STATION, horizon=50).cost)
    assert "same in every state" in pe.evaluate(lambda s: by_slot[tuple(s)], STATION).graded


def test_a_function_that_makes_sense_with_and_without_the_slot_needs_an_env():
    def last_entry(seen):
        return int(seen[-1] > 0)

    with pytest.raises(ValueError, match=r"make_env\(horizon=9\)"):
        pe.evaluate(last_entry, STATION, horizon=9)
    assert pe.evaluate(last_entry, STATION.make_env(), horizon=9).threshold == 32
    assert pe.evaluate(last_entry, STATION.make_env(horizon=9)).threshold is None


def test_a_function_that_makes_no_use_of_the_slot_is_not_shown_it():
    def trapped(seen):
        return int(seen[1] and seen.tolist() != [2, 1])

    expected = pe.evaluate(trapped, STATION.make_env(), horizon=30).cost
    assert pe.evaluate(trapped, STATION, horizon=30).cost == expected


def test_pairs_from_a_function():
    def with_log_probability(seen):
        return torch.tensor(1), torch.tensor(0.0)

    assert pe.evaluate(with_log_probability, STATION).cost == close(3.15)
    assert pe.evaluate(lambda seen: (0, 1.0), STATION).cost == close(3.15)
    assert pe.evaluate(lambda seen: tuple(torch.tensor([0, 1.0])), STATION).cost == close(3.15)


@pytest.mark.parametrize("deterministic", [True, False])
@pytest.mark.parametrize(
    "function",
    [
        lambda _, scores: nn.functional.gumbel_softmax(scores, hard=True),
        lambda _, scores: -scores if torch.rand(()) < 0.01 else scores,
        lambda _, scores: scores + (torch.rand(len(scores), 1) < 0.001) * torch.tensor([99, 0]),
        lambda module, scores: -scores if module.calls % 50 == 0 else scores,
    ],
)
def test_a_module_that_samples_or_counts_is_refused(function, deterministic):
    torch.manual_seed(0)
    network, before = Then(function), torch.get_rng_state()
    with pytest.raises(pe.NotExactError, match=r"answers differently.*pe\.estimate"):
        pe.evaluate(network, STATION, deterministic=deterministic)
    assert torch.equal(before, torch.get_rng_state())


def test_a_module_written_for_one_observation_is_refused_with_the_cure():
    network = nn.Sequential(optimal_layer(), nn.Softmax(dim=0))
    with pytest.raises(ValueError, match=r"Softmax\(dim=0\)"):
        pe.evaluate(network, STATION)
    assert pe.evaluate(lambda s: network(torch.tensor(s).float()).argmax(), STATION).is_optimal
    hooked = optimal_layer()
    hooked.register_forward_hook(lambda _, __, scores: scores - scores.mean(dim=0))
    with pytest.raises(ValueError, match="others in its batch"):
        pe.evaluate(hooked, STATION)


@pytest.mark.parametrize("dtype", [torch.bfloat16, torch.float16, torch.float32])
def test_probabilities_get_no_second_softmax(dtype):
    network = nn.Sequential(optimal_layer(), nn.Softmax(dim=-1)).to(dtype)
    given = network(torch.tensor(list(np.ndindex(34, 2))).to(dtype)).double()
    expected = pe.evaluate(given / given.sum(dim=1, keepdim=True), STATION).cost
    grade = pe.evaluate(network, STATION, deterministic=False)
    assert grade.cost == close(expected) and "outputs as probabilities" in grade.graded


def test_infinite_logits():
    certain = Then(
        lambda _, scores: torch.where(scores > 0, torch.inf, scores - 1e4 * (scores < 0))
    )
    assert pe.evaluate(certain, STATION, deterministic=False).cost == close(OPTIMUM)
    for infinity in (torch.inf, -torch.inf):
        with pytest.raises(ValueError, match="undefined"):
            pe.evaluate(Then(lambda _, s, by=infinity: s + by), STATION, deterministic=False)


def test_harmless_modules_pass_and_are_left_alone():
    network = Then(lambda _, scores: scores.squeeze())
    network.saved_log_probs = [network.layer(torch.zeros(2))]
    assert pe.evaluate(network, STATION).is_optimal and network.calls == 0
    layers = nn.Sequential(nn.BatchNorm1d(2, eps=1e-9), nn.Dropout(), optimal_layer())
    assert pe.evaluate(layers, STATION).is_optimal and layers.training


def test_the_checks_cost_a_small_share_on_a_large_model():
    rows = []
    network = Then(lambda _, scores: rows.append(len(scores)) or scores)
    large = pe.Station(max_queue=50_000)
    pe.evaluate(network, large)
    assert max(rows) <= 8192 and 100_004 < sum(rows) < 104_000


@pytest.mark.slow
def test_actions_may_be_bits():
    corridor = pe.Corridor([0.3, 0.45], 0.4, [9, 6], max_queue=2)
    env = corridor.make_env(action_type="per-station")
    assert (pe.evaluate(lambda _: np.array([0, 1]), env).policy == 2).all()
    expected = pe.evaluate(np.tile([0.25, 0.5], (*corridor.shape, 1)), corridor).cost
    assert pe.evaluate(lambda _: [0.25, 0.5], env).cost == close(expected)
    network = nn.Linear(4, 2).double().requires_grad_(False)
    network.weight *= 0
    network.bias.data = torch.tensor([0.25, 0.5], dtype=torch.double).logit()
    assert pe.evaluate(network, env, deterministic=False).cost == close(expected)


def compares(state):
    _, platoon = state
    return 0 if state == (12, 1) else platoon


@pytest.mark.parametrize("horizon", [None, 1000])
@pytest.mark.parametrize(
    ("policy", "advice"),
    [
        (compares, r"state = tuple\(state\)"),
        (lambda state: state != (12, 1), r"state = tuple\(state\)"),
        (lambda state: {(12, 1): 0}.get(state, 1), r"state = tuple\(state\)"),
        (lambda queue, platoon: platoon, "`queue, platoon = state`"),
    ],
)
def test_a_slip_about_the_states_form_is_named(policy, advice, horizon):
    with pytest.raises(TypeError, match=advice):
        pe.evaluate(policy, STATION, horizon=horizon)


def test_a_bug_is_not_hidden_by_the_state_with_the_slot():
    def buggy(state):
        queue, platoon = state
        return int("one") if queue == 12 else platoon

    with pytest.raises(ValueError, match=r"\(queue, platoon\), with ValueError: invalid literal"):
        pe.evaluate(buggy, STATION, horizon=30)
    with pytest.raises(ValueError, match="^invalid literal"):
        pe.evaluate(buggy, STATION)


def test_the_advice_on_tuples_gives_the_length_of_this_envs_state():
    with pytest.raises(TypeError, match="tuples of 3 entries"):
        pe.evaluate(lambda state: 0 if state == (1, 1) else 1, STATION.make_env(horizon=10))


def test_trust_is_not_advised_for_a_frame_stack():
    stacked = gym.wrappers.FrameStackObservation(STATION.make_env(), 2)
    with pytest.raises(pe.NotExactError, match="frame stacking does. Use pe.estimate"):
        pe.evaluate(pe.threshold_policy(2), stacked)
