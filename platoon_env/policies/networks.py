"""Reading a policy off an SB3 model or a torch module, in batches. Importing this loads torch."""

import copy
import inspect
from collections.abc import Callable
from typing import Any

import numpy as np
import torch

from platoon_env.mdp.policy import PolicyTable
from platoon_env.policies.view import View
from platoon_env.utils.types import Array, Ints

BATCH = 8192


def read_network(network: Any, view: View, deterministic: bool) -> PolicyTable:
    is_sb3 = hasattr(network, "predict")
    module = getattr(network, "policy", network) if is_sb3 else network
    if any(isinstance(part, torch.nn.RNNBase | torch.nn.RNNCellBase) for part in module.modules()):
        raise ValueError(
            "a recurrent policy cannot be graded exactly, since its action depends on its memory "
            "as well as on the state: estimate its cost by running episodes instead"
        )
    training, tables = module.training, view.problem.tables
    asked = np.flatnonzero(~tables.terminal)
    answers: Array = (
        np.zeros(tables.n_states, np.int32) if deterministic else np.ones(tables.cost.shape)
    )
    read = (_sb3_reader if is_sb3 else _module_reader)(network, view, deterministic)
    try:
        with torch.no_grad():
            for first in range(0, len(asked), BATCH):
                states = asked[first : first + BATCH]
                answers[states] = read(states)
    finally:
        if module.training != training:
            module.train(training)
    return PolicyTable(answers) if deterministic else PolicyTable.of_probabilities(answers)


def _sb3_reader(model: Any, view: View, deterministic: bool) -> Callable[[Ints], Array]:
    _check_fit(model, view)
    policy = getattr(model, "policy", model)
    takes_masks = "action_masks" in inspect.signature(model.predict).parameters

    def read(states: Ints) -> Array:
        seen = view.batch(states)
        masks = {"action_masks": view.problem.tables.mask[states] == 1} if takes_masks else {}
        if not deterministic and hasattr(policy, "get_distribution"):
            law = policy.get_distribution(policy.obs_to_tensor(seen)[0], **masks)
            return _softmax(law.distribution.logits)
        greedy: Array = model.predict(seen, deterministic=True, **masks)[0]
        if deterministic:
            return greedy
        epsilon, n = getattr(model, "exploration_rate", 0.0), view.problem.tables.n_actions  # DQN
        probabilities: Array = epsilon / n + (1 - epsilon) * np.eye(n)[greedy]
        return probabilities

    return read


def _check_fit(model: Any, view: View) -> None:
    if not fits(model.observation_space, view):
        raise ValueError(
            f"the model observes {model.observation_space}, but here it would be shown "
            f"{view.space}: pass evaluate an env with the station, obs_type and wrappers that it "
            "was trained on. A frame-stacked policy cannot be graded exactly"
        )
    if getattr(model.action_space, "n", None) != view.problem.tables.n_actions:
        raise ValueError(
            f"the model acts in {model.action_space}, but this station has "
            f"{view.problem.tables.n_actions} actions"
        )
    last = getattr(model, "_last_obs", None)  # SB3 saves this with the model
    if isinstance(last, np.ndarray) and not view.transforms and not view.observer.can_show(last[0]):
        raise ValueError(
            "the model was trained on transformed observations, as VecNormalize makes: pass "
            "evaluate the env with that wrapper, such as VecNormalize.load(file, venv)"
        )


def fits(space: Any, view: View) -> bool:
    """Whether a model built for `space` can read the view. The bounds of a Box do not matter."""
    if type(space) is type(view.space) and hasattr(space, "low"):
        return bool(space.shape == view.space.shape)
    return bool(space == view.space)


def _module_reader(module: Any, view: View, deterministic: bool) -> Callable[[Ints], Array]:
    """A module maps a batch of observations to a score for each action: a value or a logit."""
    module = copy.deepcopy(module).cpu().eval()
    embeds = any(isinstance(part, torch.nn.Embedding) for part in module.modules())
    dtype = torch.long if embeds else next(module.parameters(), torch.zeros(0)).dtype

    def read(states: Ints) -> Array:
        seen = torch.as_tensor(view.batch(states)).to(dtype)
        try:
            scores = module(seen[:, None] if seen.ndim == 1 and not embeds else seen)
        except RuntimeError as error:  # NotImplementedError too
            raise ValueError(
                f"the network cannot read observations from {view.space} ({error}): pass evaluate "
                "an env with the right obs_type, and the network inside a function if need be"
            ) from error
        shape = (len(states), view.problem.tables.n_actions)
        if getattr(scores, "shape", None) != shape or scores.isnan().any():
            raise ValueError(
                f"the network must return {shape[1]} scores for each observation, none of them "
                "NaN: otherwise wrap it in a function from an observation to an action"
            )
        values: Array = scores.double().numpy()
        if deterministic:
            return values.argmax(axis=1)  # type: ignore[no-any-return]
        are_probabilities = (values >= 0).all() and np.allclose(values.sum(axis=1), 1, atol=1e-5)
        return values if are_probabilities else _softmax(scores)

    return read


def _softmax(logits: torch.Tensor) -> Array:
    """In float64, since a small probability can decide the cost."""
    return torch.softmax(logits.double(), dim=1).cpu().numpy()
