"""How far an SB3 model's critic is from the true values of its policy. This loads torch."""

from typing import Any

import numpy as np
import torch

from platoon_env.evaluation.behaviour import Behaviour
from platoon_env.evaluation.factored import FactoredBehaviour
from platoon_env.evaluation.values import own_costs_to_go
from platoon_env.mdp.factored.dynamics import Factored
from platoon_env.mdp.problem import problem_of, read_problem
from platoon_env.policies.batches import in_batches
from platoon_env.policies.networks import evaluating
from platoon_env.policies.reading import read_policy, view_for
from platoon_env.utils.types import Floats


def critic_error(model: Any, source: Any, horizon: int | None) -> float:
    """The root mean square error, in the env's rewards, over the states that the policy visits.

    An actor-critic's values are those of its stochastic policy. A Q-network's highest value is that
    of its greedy one. With a `gamma` of 1 and no end, only differences of values have a meaning, so
    the mean error comes off.
    """
    problem = problem_of(source, None if model.gamma == 1 else float(model.gamma), horizon)
    is_actor_critic = hasattr(model.policy, "predict_values")
    if not (is_actor_critic or hasattr(model.policy, "q_net")):
        raise TypeError(f"critic=True needs an actor-critic or a DQN, not {type(model).__name__}")
    table = read_policy(model, problem, source, deterministic=not is_actor_critic)
    true = -own_costs_to_go(problem, table).cost_to_go.ravel()
    follow = FactoredBehaviour if isinstance(problem.dynamics, Factored) else Behaviour
    occupancy = follow(problem, table).occupancy

    view = view_for(model, problem, source)
    shown = np.arange(view.problem.space.n_states)  # for each state, the one that the model sees
    if view.problem.space != problem.space and problem.criterion.horizon is not None:
        shown = view.problem.space.repeat_by_slot(shown, problem.criterion.horizon)
    visited = np.flatnonzero(occupancy)
    predicted = [
        _predicted(model.policy, view.batch(batch)) for batch in in_batches(shown[visited])
    ]

    errors = np.concatenate(predicted) * _reward_unit(model) - true[visited]
    if problem.criterion.name == "average":
        errors -= np.average(errors, weights=occupancy[visited])
    return float(np.average(errors**2, weights=occupancy[visited]) ** 0.5)


def _predicted(policy: Any, observations: Any) -> Floats:
    seen = policy.obs_to_tensor(observations)[0]
    with torch.no_grad(), evaluating(policy):
        values = policy.q_net(seen) if hasattr(policy, "q_net") else policy.predict_values(seen)
    return np.asarray(values.max(dim=1).values.double().cpu())


def _reward_unit(model: Any) -> float:
    """What a reward of 1 in the training is in the env's own rewards."""
    env = model.get_env()
    normaliser = model.get_vec_normalize_env()
    is_scaled = normaliser is not None and normaliser.norm_reward
    changers = set(view_for(model, read_problem(env, None, None), env).caveats.reward_wrappers)
    if others := changers - {type(normaliser).__name__}:
        raise ValueError(
            f"the critic learns the rewards of the wrapper {min(others)}, with no true values "
            "here: leave out that wrapper, or critic=True"
        )
    return float(np.sqrt(normaliser.ret_rms.var + normaliser.epsilon)) if is_scaled else 1.0
