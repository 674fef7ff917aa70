"""A policy's own values and gradient, against exact fractions and finite differences."""

from fractions import Fraction

import gymnasium as gym
import numpy as np
import oracles
import pytest
from models import Hub, Tandem, small_mdp
from scipy.special import softmax
from support import close

import platoon_env as pe

CRITERIA = [{}, {"discount": 0.875}, {"horizon": 4}]
TRAP = np.array([[0, 0 < queue != 30] for queue in range(34)], int)


def true_relative_costs(moves, costs, odds):
    """V and Q on average cost, as limits of discounted ones, relative to state 0."""
    b = 1 - Fraction(1, 10**90)
    values = oracles.rational_values(moves, costs, odds, b)
    both = [(part - values[0]).astype(float) for part in (values, costs + b * (moves @ values))]
    return [np.where(np.abs(part) > 1e70, np.copysign(np.inf, part), part) for part in both]


@pytest.mark.parametrize("criterion", CRITERIA, ids=str)
def test_values_and_starts_on_random_models(criterion):
    for seed in range(40):
        arguments = small_mdp(seed, ends=bool(criterion))
        model, (moves, costs, _) = pe.MDP(**arguments), oracles.spelt_out(**arguments)
        n_states, n_actions = costs.shape
        odds = np.eye(n_actions)[
            np.random.default_rng(seed).integers(n_actions, size=(2, n_states))
        ]
        odds = odds.mean(axis=0)
        exact_odds = oracles.as_fractions(odds)
        grade = pe.evaluate(odds, model, masked=False, **criterion)
        true = oracles.rational_values(moves, costs, exact_odds, **criterion).astype(float)
        if "horizon" in criterion:
            assert grade.cost_to_go[:, 0] == close(true) and not grade.action_costs[:, -1].any()
        elif criterion:
            assert grade.cost_to_go == close(true)
            assert grade.action_costs == close((costs + 0.875 * (moves @ true)).astype(float))
        else:
            values, action_costs = true_relative_costs(moves, costs, exact_odds)
            assert grade.cost_to_go == pytest.approx(values, abs=1e-11)
            assert grade.action_costs == pytest.approx(action_costs, abs=1e-11)

        optimal = oracles.rational_optimum(moves, costs, **criterion).astype(float)
        start = seed % n_states
        there = pe.evaluate(odds, model, start=start, masked=False, **criterion)
        assert (there.cost, there.optimal_cost) == close((true[start], optimal[start]))
        assert sum(m.excess_cost for m in there.mistakes) == close(true[start] - optimal[start])
        assert there.exact and there.start[0] == start


@pytest.mark.slow
def test_the_values_of_a_trap_keep_their_small_differences():
    station = pe.Station(0.375, 0.75, 5, max_queue=31)
    policy = TRAP[:33]
    moves, costs, _ = map(oracles.as_fractions, oracles.dense(station))
    values, action_costs = true_relative_costs(moves, costs, np.eye(2, dtype=int)[policy.ravel()])
    assert abs(values[3]) < 1e3 and abs(values[-1]) > 1e20
    for model in (station, pe.MDP(*station.to_arrays())):
        grade = pe.evaluate(policy.ravel(), model)
        assert grade.cost_to_go.ravel() == close(values)
        assert grade.action_costs.ravel() == close(action_costs.ravel())


def test_values_beyond_a_float_are_infinite_and_the_others_right():
    station = pe.Station(0.1, 0.9, 5, max_queue=600)
    grade = pe.evaluate(lambda seen: int(seen[1] and seen[0] != 590), station)
    values, (transitions, costs, _, _) = grade.cost_to_go.ravel(), station.to_arrays()
    ahead = costs[:40, 0] + transitions[:80:2, :60] @ values[:60]
    assert grade.action_costs.reshape(-1, 2)[:40, 0] == pytest.approx(
        ahead - grade.cost, rel=1e-9, abs=1e-9
    )
    assert values[0] == 0 and values[-1] == np.inf


@pytest.mark.parametrize("criterion", CRITERIA, ids=str)
@pytest.mark.parametrize(
    "station", [pe.BatchStation(max_queue=5), pe.RushHourStation(repeat=1), Hub()]
)
def test_the_optimum_has_the_solvers_values_and_a_start_has_its_cost_to_go(station, criterion):
    best = pe.solve(station, **criterion)
    grade = pe.evaluate(best, station, **criterion)
    assert "_values" not in vars(grade)  # free until asked for
    assert grade.action_costs == pytest.approx(best.action_costs, rel=1e-9, abs=1e-9)
    policy, start = pe.simple_rules(station, **criterion)["random"], (3, 1, 2)[: best.policy.ndim]
    there = pe.evaluate(policy, station, start=start, **criterion)
    assert there.cost - there.optimal_cost == close(sum(m.excess_cost for m in there.mistakes))
    if criterion:
        assert there.cost == close(there.cost_to_go[start])
        assert there.optimal_cost == close(best.cost_to_go[start])


def test_a_start_inside_a_trap_and_bad_starts():
    station = pe.Station(0.4, 0.8, 5)
    stuck = np.array([[2 < queue < 10, 0 < queue != 30] for queue in range(34)], int)
    assert pe.evaluate(stuck, station).is_optimal
    assert pe.evaluate(stuck, station, start=(31, 0)).cost == close(30.195348837209302)
    for start in [(34, 0), (1, 2, 3), 1.5, "any"]:
        with pytest.raises((TypeError, ValueError), match="start"):
            pe.evaluate(stuck, station, start=start)


def slope(cost, point, direction, step=1e-5):
    return (cost(point + step * direction) - cost(point - step * direction)) / (2 * step)


@pytest.mark.parametrize("criterion", CRITERIA, ids=str)
@pytest.mark.parametrize(
    "model",
    [pe.BatchStation(max_queue=4), pe.RushHourStation(repeat=1, max_queue=3), Tandem(),
     *(pe.MDP(**small_mdp(seed)) for seed in range(12))],
)  # fmt: skip
def test_a_tables_gradient_against_finite_differences(model, criterion):
    logits, direction = np.random.default_rng(0).normal(size=(2, *model.shape, model.n_actions))
    gradient = pe.policy_gradient(softmax(logits, axis=-1), model, masked=False, **criterion)
    expected = slope(
        lambda x: pe.evaluate(softmax(x, axis=-1), model, masked=False, **criterion).cost,
        logits,
        direction,
    )
    assert (gradient * direction).sum() == pytest.approx(expected, rel=1e-6, abs=1e-8)


def test_the_gradient_of_a_policy_that_keeps_to_two_regions_far_apart():
    station = pe.Station(0.5, 0.5, 0, max_queue=60)
    logits = np.zeros((62, 2, 2))
    logits[:31, :, 1], logits[31:, :, 1] = 1.5, -1.5  # down to 0 from below 31, and up from there
    gradient = pe.policy_gradient(softmax(logits, axis=-1), station)
    occupancy = pe.evaluate(softmax(logits, axis=-1), station).occupancy
    assert min(occupancy[:5].sum(), occupancy[-5:].sum()) > 0.1 and occupancy[30].sum() < 1e-18
    for queue in (1, 30, 60):
        direction = np.zeros_like(logits)
        direction[queue, 1, 1] = 1
        expected = slope(
            lambda x: pe.evaluate(softmax(x, axis=-1), station).cost, logits, direction
        )
        assert gradient[queue, 1, 1] == close(expected, 1e-6)


@pytest.mark.parametrize("criterion", CRITERIA, ids=str)
@pytest.mark.parametrize("form", ["logits", "probabilities", "sb3", "sb3-masked"])
@pytest.mark.slow
def test_a_torch_networks_gradient_against_finite_differences(form, criterion):
    import torch
    from sb3_contrib import MaskablePPO
    from stable_baselines3 import PPO

    torch.manual_seed(0)
    env = gym.make("PlatoonStation-v0", obs_type="features", max_queue=4)
    if form.startswith("sb3"):
        policy = (PPO if form == "sb3" else MaskablePPO)("MlpPolicy", env, seed=0)
        module = policy.policy
    else:
        layers = [torch.nn.Linear(7, 8), torch.nn.Tanh(), torch.nn.Dropout(), torch.nn.Linear(8, 2)]
        policy = module = torch.nn.Sequential(*layers, *[torch.nn.Softmax(-1)] * (form != "logits"))
    gradient = pe.policy_gradient(policy, env, **criterion)
    assert list(gradient) == [name for name, _ in module.named_parameters()]
    assert all(one.grad is None for one in module.parameters())

    def cost(weights):
        torch.nn.utils.vector_to_parameters(weights, module.parameters())
        return pe.evaluate(policy, env, deterministic=False, **criterion).cost

    flat = torch.cat([part.ravel() for part in gradient.values()])
    weights = torch.nn.utils.parameters_to_vector(module.parameters()).detach()
    assert float(flat.norm()) == close(slope(cost, weights, flat / flat.norm(), 0.003), 1e-3)


@pytest.mark.parametrize("policy", [TRAP, pe.threshold_policy(1), lambda seen: [0.5, 0.5]])
def test_a_policy_with_no_parameters_has_no_gradient(policy):
    with pytest.raises((TypeError, ValueError), match="float array"):
        pe.policy_gradient(policy, pe.Station())


def test_importance_sampling_needs_the_chosen_action():
    station, horizon = pe.Station(kappa=5), 6
    logging, target = (np.broadcast_to(odds, (34, 2, 2)) for odds in ([0.5, 0.5], [0.3, 0.7]))
    log = pe.simulate(logging, station, horizon=horizon, steps=60_000, runs=8, trajectories=True)
    log = {
        key: part.reshape(-1, horizon, *part.shape[2:]) for key, part in log.trajectories.items()
    }
    assert (log["next_states"][:, :-1] == log["states"][:, 1:]).all()
    assert (log["next_states"][:, -1, 2] == horizon).all() and (log["propensities"] == 0.5).all()

    def errors_off(actions):
        ratios = target[log["states"][..., 0], log["states"][..., 1], actions] / log["propensities"]
        returns = (ratios.cumprod(axis=1) * log["costs"]).sum(axis=1)
        error = returns.mean() - pe.evaluate(target, station, horizon=horizon).cost
        return abs(error) / (returns.std() / len(returns) ** 0.5)

    assert errors_off(log["chosen"]) < 3 and errors_off(log["actions"]) > 30
