"""A torch module as a policy. Importing this loads torch."""

import copy
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import gymnasium as gym
import numpy as np
import torch
from torch.overrides import TorchFunctionMode

from platoon_env.core.trust import NotExactError, not_exact
from platoon_env.models.corridor import actions_of
from platoon_env.policies.forms.answers import (
    SUM_TOLERANCE,
    are_probabilities,
    as_array,
    both_probabilities,
)
from platoon_env.policies.forms.last_step import gives_probabilities
from platoon_env.policies.forms.masking import only_allowed
from platoon_env.policies.forms.policy import (
    LOGITS,
    ObservationBatch,
    Policy,
    ReadAgainError,
    length_of,
)
from platoon_env.utils.borrowing import parts_of
from platoon_env.utils.types import Array, Floats

_ENVS = gym.Env | gym.vector.VectorEnv
# How to pass the modules of some libraries, by an attribute that they have.
_WAYS_IN = {
    "forward_inference": "For RLlib, pass pe.batched(lambda seen: module.forward_inference("
    '{"obs": torch.as_tensor(seen)})["action_dist_inputs"].argmax(-1))',
    "compute": "For skrl, pass pe.batched(lambda seen: module.compute("
    '{"states": torch.as_tensor(seen), "observations": torch.as_tensor(seen)}, "policy")[0]'
    ".argmax(-1))",
    "actor": "For a CleanRL Agent, pass agent.actor",
}
_WAY_IN = (
    "Pass a function from a NumPy batch of observations to actions or probabilities, such as "
    'pe.batched(lambda seen: module({"obs": torch.as_tensor(seen)}).argmax(-1))'
)


class Module(Policy):
    """It maps a batch of observations to a score for each action, or to a logit for each station.

    A score is a value, a logit or a probability.
    """

    form, manner, has_scores = "a torch module", "greedy", True

    def __init__(self, given: torch.nn.Module, deterministic: bool) -> None:
        try:
            with _DetachingCopies():  # its forward pass may change it, but it may look at its env
                envs = {id(one): one for one in parts_of(given, {}) if isinstance(one, _ENVS)}
                super().__init__(copy.deepcopy(given, envs).eval())
        except (TypeError, RuntimeError) as error:
            raise ValueError(f"the network cannot be copied ({error}). {_WAY_IN}") from error
        self._deterministic = deterministic
        self.gives_probabilities: bool | None = None  # in place of logits; known once it has run

    def scores(self, batch: ObservationBatch) -> Array:
        module, decoder = self.given, batch.decoder
        if batch.starting is None:
            refuse_recurrent(module)
        way_in = next((way for name, way in _WAYS_IN.items() if hasattr(module, name)), _WAY_IN)
        try:
            with torch.no_grad():
                scores = module(as_input(module, batch.observations))
        except NotExactError:
            raise
        except Exception as error:  # this runs the user's code
            raise ValueError(
                f"the network cannot read a batch of observations ({error!r}): check the env's "
                f"obs_type, and any max_queue. {way_in}"
            ) from error

        n = length_of(batch.observations)
        widths = [decoder.n_actions, decoder.n_stations or decoder.n_actions] if decoder else []
        if torch.is_tensor(scores) and scores.ndim == 1 and n == 1:  # it may end in `squeeze()`
            scores = scores[None]
        if getattr(scores, "shape", None) not in [(n, width) for width in widths]:
            raise ValueError(f"the network must return a score for each action. {way_in}")
        self.precision = max(
            torch.finfo(tensor.dtype).eps
            for tensor in (scores, next(module.parameters(), scores), torch.zeros(0))
            if tensor.is_floating_point()
        )
        found = as_array(scores)
        if np.isnan(found).any():
            raise ValueError("the network's scores for some observation are NaN")
        return found

    def choices(self, batch: ObservationBatch) -> Array:
        scores = self.scores(batch)
        assert batch.decoder is not None
        if scores.shape[1] != batch.decoder.n_actions:
            return self._by_station(scores, batch)
        if self._deterministic:
            return np.asarray(self.allowed(scores, batch).argmax(axis=1), np.int32)

        # Probabilities that were rounded to 16 bits sum to 1 only roughly.
        tolerance = max(SUM_TOLERANCE, self.precision)
        if np.array_equal(torch.as_tensor(scores).bfloat16().double().numpy(), scores):
            tolerance = torch.finfo(torch.bfloat16).eps
        were_so = self.gives_probabilities
        are_so = were_so is not False and bool(are_probabilities(scores, tolerance).all())
        self.gives_probabilities = are_so
        if were_so and not are_so:
            raise ReadAgainError
        if are_so:
            self.manner = "stochastic, by its outputs as probabilities"
            shares = np.asarray(scores / scores.sum(axis=1, keepdims=True))
            return only_allowed(shares, batch.masks, shares.shape[1]) if self.masked else shares
        self.manner = "stochastic, by the softmax of its outputs"
        return softmax(torch.as_tensor(self.allowed(scores, batch)))

    def _by_station(self, scores: Floats, batch: ObservationBatch) -> Array:
        if self.gives_probabilities is None:
            with torch.no_grad():
                inputs = as_input(self.given, batch.observations)
                self.gives_probabilities = gives_probabilities(self.given, inputs)
            kind = "chance" if self.gives_probabilities else "logit"
            self.form += f" that gives a {kind} for each station"
        scores = self.allowed(scores, batch, (0, 1) if self.gives_probabilities else LOGITS)
        if self._deterministic:
            return actions_of(scores > (0.5 if self.gives_probabilities else 0)).astype(np.int32)
        self.manner = "stochastic, with a chance for each station"
        if self.gives_probabilities:
            return both_probabilities(scores)
        return station_probabilities(torch.as_tensor(scores))


def refuse_recurrent(module: torch.nn.Module) -> None:
    if any(isinstance(part, torch.nn.RNNBase | torch.nn.RNNCellBase) for part in module.modules()):
        reason = "its action depends on its memory as well as on the state"
        raise not_exact("a recurrent policy", reason)


@contextmanager
def evaluating(module: torch.nn.Module) -> Iterator[None]:
    """Put a module in eval mode for a while. Afterwards each part has the mode that it had."""
    modes = {part: part.training for part in module.modules()}
    module.eval()
    try:
        yield
    finally:
        for part, training in modes.items():
            part.training = training


def as_input(module: torch.nn.Module, seen: Any) -> Any:
    """A batch of observations as the tensor, or the dict or tuple of them, that a module takes."""
    if isinstance(seen, dict):
        return {key: as_input(module, part) for key, part in seen.items()}
    if isinstance(seen, tuple):
        return tuple(as_input(module, part) for part in seen)
    tensor, like = torch.as_tensor(seen), next(module.parameters(), torch.zeros(0))
    embeds = any(isinstance(layer, torch.nn.Embedding) for layer in module.modules())
    if embeds and (not tensor.is_floating_point() or torch.equal(tensor, tensor.round())):
        return tensor.long().to(like.device)
    tensor = tensor.to(like.dtype).to(like.device)
    return tensor[:, None] if tensor.ndim == 1 else tensor


def softmax(logits: torch.Tensor) -> Floats:
    """In float64, since a small probability can decide the cost. An infinite logit is certain."""
    logits = logits.cpu().double()
    is_certain = logits == torch.inf
    if (is_certain.sum(dim=1) > 1).any() or (logits == -torch.inf).all(dim=1).any():
        raise ValueError(
            "for some observation the network's highest logit is infinite and not alone, so its "
            "action probabilities are undefined: make the logits finite"
        )
    has_certain = is_certain.any(dim=1, keepdim=True)
    return torch.where(has_certain, is_certain.double(), torch.softmax(logits, dim=1)).numpy()


def station_probabilities(logits: torch.Tensor) -> Floats:
    """`[i, station, choice]`, from a logit for each station."""
    logits = logits.cpu().double()
    return torch.stack([-logits, logits], dim=-1).sigmoid().numpy()


class _DetachingCopies(TorchFunctionMode):
    """Lets `deepcopy` take tensors that are part of a graph, as saved log-probabilities are."""

    def __torch_function__(self, func: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        if func is torch.Tensor.__deepcopy__ and not args[0].is_leaf:
            return args[0].detach().clone()
        return func(*args, **(kwargs or {}))
