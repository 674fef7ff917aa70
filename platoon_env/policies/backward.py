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
    horizon = problem.criterion.horizon
    view = view_for(network, problem, source)

    # The network's own state behind each of the problem's, which may have a horizon's slot too.
    own = np.arange(view.problem.space.n_states)
    if horizon is not None and view.problem.criterion.horizon is None:
        own = view.problem.space.repeat_by_slot(own, horizon)
    weights, probabilities = (np.zeros((own.max() + 1, by_logit.shape[1])) for _ in range(2))
    np.add.at(weights, own, by_logit)
    matters = by_logit.any(axis=1)
    probabilities[own[matters]] = table.choices[matters]

    parameters = {name: one for name, one in module.named_parameters() if one.requires_grad}
    gradient = {name: torch.zeros_like(one) for name, one in parameters.items()}
    states = np.flatnonzero(weights.any(axis=1)) if parameters else np.zeros(0, int)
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


def _sb3_outputs(policy: Any, view: View, states: Ints) -> torch.Tensor:
    masks = {}
    if "action_masks" in inspect.signature(policy.get_distribution).parameters:
        masks["action_masks"] = view.masks(states)
    seen = policy.obs_to_tensor(view.batch(states))[0]
    logits: torch.Tensor = policy.get_distribution(seen, **masks).distribution.logits
    return logits


def _outputs(module: Any, view: View, states: Ints) -> torch.Tensor:
    device = next(module.parameters()).device
    outputs: torch.Tensor = module(as_input(module, view.batch(states), device))
    return outputs


def _log_probabilities(outputs: torch.Tensor, graded: Floats) -> torch.Tensor:
    """The outputs are logits or probabilities: whichever gives the policy that was graded."""
    tiny = torch.finfo(outputs.dtype).tiny
    readings = [logits.log_softmax(dim=1) for logits in (outputs, outputs.clamp(min=tiny).log())]
    distances = [np.abs(logs.detach().exp().numpy() - graded).max() for logs in readings]
    if not min(distances) <= 1e-3:
        raise ValueError(
            "the network's outputs for a batch are not the policy that it was graded as: pass a "
            "module from a batch of observations to their logits"
        )
    return readings[int(np.argmin(distances))].clamp(min=-1e300)
