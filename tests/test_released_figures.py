"""Costs, policies and trajectories as released. Add to the fixture; never regenerate it."""

import hashlib
import json
from functools import partial

import gymnasium as gym
import numpy as np
import pytest
from models import Hub, Tandem, small_mdp, wide_mdp
from support import FIXTURES

import platoon_env as pe


class Quadratic(pe.BatchStation):
    def decide(self, state, action):
        decision = super().decide(state, action)
        return decision and (decision[0] + decision[1] ** 2, decision[1])


MODELS = {
    "station": pe.Station,
    "slow station": partial(pe.Station, 0.03, 0.01, 2000),
    "batch": pe.BatchStation,
    "quadratic batch": Quadratic,
    "rush hour": partial(pe.RushHourStation, repeat=3),
    "corridor": partial(pe.Corridor, [0.2, 0.3, 0.25], 0.5, [24, 20, 16]),
    "two seats": partial(pe.Corridor, [0.3, 0.3], 0.4, 15, seats=2, max_queue=4),
    "hub": Hub,
    "tandem": partial(Tandem, 40),
    "wide": lambda: pe.MDP(*wide_mdp(2000)),
    "several classes": lambda: pe.MDP(**small_mdp(19)),
    "taxi": lambda: pe.MDP.from_env(gym.make("Taxi-v4")),
}
CRITERIA = {"average": {}, "discounted": {"discount": 0.95}, "horizon": {"horizon": 17}}
CASES = [f"{model}, {name}" for model in MODELS for name in CRITERIA]
CASES.remove("taxi, average")

ENVS = {
    "rush hour, horizon": lambda **more: MODELS["rush hour"]().make_env(
        horizon=30, initial_queue=[2, 9], initial_slot=[1, 20], **more
    ),
    "rush hour, slots": partial(gym.make, "PlatoonRushHour-v0", initial_slot=[5, 90]),
    "quadratic batch": lambda **more: Quadratic().make_env(initial_queue=[0, 32], **more),
    "station, any": lambda **more: pe.Station().make_env(initial_state="any", **more),
    "rush hour, any": lambda **more: MODELS["rush hour"]().make_env(initial_state="any", **more),
    "tandem, horizon": lambda **more: Tandem().make_env(horizon=9, initial_state="any", **more),
    "hub": lambda **more: Hub().make_env(initial_state=(4,), **more),
    "mdp": lambda **more: pe.MDP(*wide_mdp(50)).make_env(**more),
    "corridor, horizon": partial(
        gym.make, "PlatoonCorridor-v0", horizon=25, initial_queue=[1, 5], initial_slot=[0, 9]
    ),
    "corridor, any": partial(gym.make, "PlatoonCorridor-v0", seats=2, initial_state="any"),
    "corridor, by station": partial(gym.make, "PlatoonCorridor-v0", action_type="per-station"),
}


def summary(array):
    """A few numbers that any change to an entry, or to their order, would move."""
    finite = np.where(np.isfinite(array), array, 0).ravel()
    weights = np.random.default_rng(0).random(finite.size)
    return [float(np.abs(finite) @ weights), int(np.isinf(array).sum())]


def figures(case):
    name, criterion = case.split(", ")
    model, criterion = MODELS[name](), CRITERIA[criterion]
    best = pe.solve(model, **criterion)
    found = [best.cost, *summary(best.policy), *summary(best.cost_to_go)]
    found += summary(best.action_costs)
    chances = np.random.default_rng(1).dirichlet(np.ones(model.n_actions), model.shape)
    for policy in (chances, chances.argmax(axis=-1)):
        grade = pe.evaluate(policy, model, masked=False, **criterion)
        found += [grade.cost, grade.gap, grade.mean_wait or 0, grade.platoon_share or 0]
        found += [grade.trap or 0, *summary(grade.occupancy), *summary(grade.cost_to_go)]
        found += [sum(mistake.excess_cost for mistake in grade.mistakes[:3])]
    return found + summary(pe.policy_gradient(chances, model, masked=False, **criterion))


def trajectory(name, obs_type):
    env = ENVS[name](obs_type=obs_type)
    space = env.observation_space
    trail = [getattr(space, bound, 0) for bound in ("low", "high", "nvec", "n")]
    trail.append(env.reset(seed=7)[0])
    for step in range(400):
        action = step % 11 * (step % 50 > 20) % env.unwrapped.station.n_actions
        seen, *rest, info = env.step(action)
        trail += [seen, *rest, *info.values()]
        if any(rest[1:]) or step % 40 == 39:
            trail.append(env.reset()[0])
    numbers = np.rint(np.hstack(trail).astype(float) * 1000).astype("<i8")
    return hashlib.sha256(numbers.tobytes()).hexdigest()[:16]


def released(part):
    return json.loads((FIXTURES / "released-figures.json").read_text())[part]


@pytest.mark.filterwarnings("ignore:the relative values are not exact")
@pytest.mark.parametrize("case", CASES)
def test_exact_figures(case):
    assert figures(case) == pytest.approx(released("figures")[case], rel=1e-7, nan_ok=True)


@pytest.mark.parametrize("obs_type", ["state", "index", "features"])
@pytest.mark.parametrize("name", ENVS)
def test_trajectories(name, obs_type):
    assert trajectory(name, obs_type) == released("trajectories")[f"{name}, {obs_type}"]
