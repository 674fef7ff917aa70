"""What needs torch: a gradient by a network's parameters, and the error of an SB3 critic."""

from typing import Any

import numpy as np
import torch

from platoon_env.core.problem import Problem
from platoon_env.evaluation.grade import Grade
from platoon_env.models.space import BATCH, in_blocks
from platoon_env.policies.asking import batch_for
from platoon_env.policies.forms.answers import as_array
from platoon_env.policies.forms.networks import as_input, evaluating
from platoon_env.policies.forms.sb3_models import SB3Model
from platoon_env.policies.reading import observation_map_for, read_policy
from platoon_env.policies.wrappers.unwrap import changes_rewards, check_gradable, problem_of, unwrap
from platoon_env.utils.types import Floats


def parameter_gradient(
    network: Any, read: Any, problem: Problem, source: Any, by_logit: Floats
) -> dict[str, torch.Tensor]:
    """From the gradient by each state's logits. `read` is `network` as a `Policy`."""
    is_sb3 = isinstance(read, SB3Model)
    module = read.network if is_sb3 else network
    if is_sb3 and not hasattr(module, "get_distribution"):
        raise TypeError(
            f"{type(network).__name__} is no actor-critic, so it has no policy gradient"
        )
    parameters = {name: one for name, one in module.named_parameters() if one.requires_grad}
    gradient = {name: torch.zeros_like(one) for name, one in parameters.items()}
    matters = by_logit.reshape(len(by_logit), -1).any(axis=1) & bool(parameters)

    shown = observation_map_for(read, problem, source)
    with shown as obs_map, evaluating(module), torch.enable_grad():
        for rows in in_blocks(np.flatnonzero(matters), BATCH):
            batch = batch_for(obs_map, rows)
            outputs = read.logits(batch) if is_sb3 else module(as_input(module, batch.observations))
            outputs = outputs.cpu().double().reshape(len(rows), -1)
            are_probabilities = not is_sb3 and read.gives_probabilities
            if by_logit.ndim == 3:  # there is one output for each station: that of dispatching
                of_holding = 1 - outputs if are_probabilities else 0 * outputs
                outputs = torch.stack([of_holding, outputs], dim=-1)
            if are_probabilities:
                outputs = outputs.clamp(min=torch.finfo(outputs.dtype).tiny).log()
            logs = outputs.log_softmax(dim=-1).clamp(min=-1e300)
            total = (logs * torch.as_tensor(by_logit[rows])).sum()
            if not total.requires_grad:
                raise ValueError("the network's output does not keep its gradient: is it detached?")
            parts = torch.autograd.grad(total, list(parameters.values()), allow_unused=True)
            for name, part in zip(parameters, parts, strict=True):
                if part is not None:
                    gradient[name] += part
    return gradient


def critic_error(model: Any, source: Any, horizon: int | None) -> float:
    """The root mean square error, in the env's rewards, over the states that the policy visits.

    An actor-critic's values are those of its stochastic policy. A Q-network's highest value is that
    of its greedy one. With a `gamma` of 1 and no end, only differences of values have a meaning, so
    the mean error comes off.
    """
    is_actor_critic = hasattr(model.policy, "predict_values")
    if not (is_actor_critic or hasattr(model.policy, "q_net")):
        raise TypeError(f"critic=True needs an actor-critic or a DQN, not {type(model).__name__}")
    never_ends = not problem_of(source, None, horizon, check_gradable, check=False).can_end
    discount = None if model.gamma == 1 and never_ends else float(model.gamma)
    problem = problem_of(source, discount, horizon, check_gradable)
    policy = SB3Model(model, deterministic=not is_actor_critic)
    grade = Grade(_problem=problem, _table=read_policy(policy, problem, source))
    occupancy = grade._evaluation.occupancy

    visited = np.flatnonzero(occupancy)
    with observation_map_for(policy, problem, source) as obs_map:
        shown = in_blocks(visited % obs_map.problem.space.n_states, BATCH)  # it may see no slot
        predicted = [_predicted(model.policy, obs_map.batch(rows)) for rows in shown]
    errors = np.concatenate(predicted) * _reward_unit(model) + grade._costs_to_go.by_state[visited]
    if problem.criterion.name == "average":
        errors -= np.average(errors, weights=occupancy[visited])
    return float(np.average(errors**2, weights=occupancy[visited]) ** 0.5)


def _predicted(policy: Any, observations: Any) -> Floats:
    seen = policy.obs_to_tensor(observations)[0]
    with torch.no_grad(), evaluating(policy):
        values = policy.q_net(seen) if hasattr(policy, "q_net") else policy.predict_values(seen)
    return np.asarray(as_array(values).max(axis=1))


def _reward_unit(model: Any) -> float:
    """What a reward of 1 in the training is in the env's own rewards."""
    normaliser = model.get_vec_normalize_env()
    for layer in unwrap(model.get_env()).layers:
        is_another = normaliser is None or layer.wrapper is not normaliser
        if is_another and (changes_rewards(layer) or layer.may_change_rewards):
            raise ValueError(
                f"the critic learns the rewards of the wrapper {layer.name}, with no true values "
                "here: leave out that wrapper, or critic=True"
            )
    is_scaled = normaliser is not None and normaliser.norm_reward
    return float(np.sqrt(normaliser.ret_rms.var + normaliser.epsilon)) if is_scaled else 1.0
