"""From a gradient by each state's logits to one by a network's parameters. This loads torch."""

import inspect
from typing import Any

import numpy as np
import torch

from platoon_env.mdp.policy import PolicyTable
from platoon_env.mdp.problem import Problem
from platoon_env.policies.batches import in_batches
from platoon_env.policies.networks import as_input, evaluating
from platoon_env.policies.reading import view_for
from platoon_env.policies.sb3_models import logits_of
from platoon_env.policies.view import View
from platoon_env.utils.types import Floats, Ints


def parameter_gradient(
    network: Any, problem: Problem, source: Any, table: PolicyTable, by_logit: Floats
) -> dict[str, torch.Tensor]:
    """`table` has the network's probabilities, as the grader read them."""
    is_sb3 = hasattr(network, "predict")
    module = getattr(network, "policy", network) if is_sb3 else network
    if is_sb3 and not hasattr(module, "get_distribution"):
        raise TypeError(
            f"{type(network).__name__} is no actor-critic, so it has no policy gradient"
        )
    view = view_for(network, problem, source)
    weights, probabilities = by_logit, table.choices
    if len(by_logit) != view.problem.space.n_states:  # the network is not shown a horizon's slot
        weights, probabilities = _over_the_slots(problem, table, by_logit)

    parameters = {name: one for name, one in module.named_parameters() if one.requires_grad}
    gradient = {name: torch.zeros_like(one) for name, one in parameters.items()}
    matters = weights.reshape(len(weights), -1).any(axis=1)
    states = np.flatnonzero(matters) if parameters else np.zeros(0, int)
    outputs_of = _sb3_outputs if is_sb3 else _outputs
    with evaluating(module), torch.enable_grad():
        for batch in in_batches(states):
            outputs = outputs_of(module, view, batch).double().cpu()
            logs = _log_probabilities(outputs, probabilities[batch])
            total = (logs * torch.as_tensor(weights[batch])).sum()
            if not total.requires_grad:
                raise ValueError("the network's output does not keep its gradient: is it detached?")
            parts = torch.autograd.grad(total, list(parameters.values()), allow_unused=True)
            for name, part in zip(parameters, parts, strict=True):
                if part is not None:
                    gradient[name] += part
    return gradient


def _over_the_slots(
    problem: Problem, table: PolicyTable, by_logit: Floats
) -> tuple[Floats, Floats]:
    """The gradient and the probabilities by the model's own states, which have no horizon."""
    space = problem.traits.space
    own = space.repeat_by_slot(np.arange(space.n_states), problem.space.slots)
    weights, probabilities = (np.zeros((space.n_states, by_logit.shape[1])) for _ in range(2))
    np.add.at(weights, own, by_logit)
    matters = by_logit.any(axis=1)
    probabilities[own[matters]] = table.choices[matters]
    return weights, probabilities


def _sb3_outputs(policy: Any, view: View, states: Ints) -> torch.Tensor:
    masks = {}
    if "action_masks" in inspect.signature(policy.get_distribution).parameters:
        masks["action_masks"] = view.masks(states, policy.action_space)
    seen = policy.obs_to_tensor(view.batch(states))[0]
    return logits_of(policy.get_distribution(seen, **masks))


def _outputs(module: Any, view: View, states: Ints) -> torch.Tensor:
    device = next(module.parameters()).device
    outputs: torch.Tensor = module(as_input(module, view.batch(states), device))
    return outputs


def _log_probabilities(outputs: torch.Tensor, graded: Floats) -> torch.Tensor:
    """The outputs are logits or probabilities: whichever gives the policy that was graded."""
    tiny = torch.finfo(outputs.dtype).tiny
    as_logits = as_chances = outputs
    if graded.ndim == 3:  # there is one output for each station, and it is that of dispatching
        as_logits = torch.stack([torch.zeros_like(outputs), outputs], dim=-1)
        as_chances = torch.stack([1 - outputs, outputs], dim=-1)
    elif outputs.shape != graded.shape:
        raise ValueError("a gradient by one logit for each bit of an action needs a corridor")
    readings = [one.log_softmax(dim=-1) for one in (as_logits, as_chances.clamp(min=tiny).log())]
    distances = [np.abs(logs.detach().exp().numpy() - graded).max() for logs in readings]
    if not min(distances) <= 1e-3:
        raise ValueError(
            "the network's outputs for a batch are not the policy that it was graded as: pass a "
            "module from a batch of observations to their logits"
        )
    return readings[int(np.argmin(distances))].clamp(min=-1e300)
