"""Reading a policy off a network, in batches. Importing this loads torch."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import torch
from torch.overrides import TorchFunctionMode

from platoon_env.mdp.env_reading import package_of
from platoon_env.mdp.factored.stages import actions_of
from platoon_env.mdp.policy import PolicyTable
from platoon_env.policies import rules
from platoon_env.policies.batches import in_batches
from platoon_env.policies.errors import not_exact
from platoon_env.policies.last_step import gives_chances
from platoon_env.policies.per_station import both_chances
from platoon_env.policies.tables import SUM_TOLERANCE, are_probabilities, checked
from platoon_env.policies.view import View
from platoon_env.utils.types import Array, Floats, Ints

CHECKED_STATES = 512
SMALL_BATCHES = 64
SMALL_BATCHES_IF_IT_DRAWS = 1000  # for a network that is seen to use torch's generator
_LARGEST_SMALL_BATCH = 16
_SAME_ANSWER = 1e-6
_IN_A_FUNCTION = "wrap it in a function from one observation to an action, or to probabilities"

# Layers that in eval mode treat each row by itself, and always alike.
_PLAIN_LAYERS = (
    *(torch.nn.Sequential, torch.nn.ModuleDict, torch.nn.ModuleList, torch.nn.Identity),
    *(torch.nn.Linear, torch.nn.Embedding, torch.nn.Dropout),
    *(torch.nn.ReLU, torch.nn.LeakyReLU, torch.nn.ELU, torch.nn.GELU, torch.nn.SiLU),
    *(torch.nn.Tanh, torch.nn.Sigmoid, torch.nn.Flatten),
)


class NetworkReader(ABC):
    """Reads one network. `check` need be called only once for many views of the same kind."""

    form: str
    manner = "greedy"
    precision = torch.float32

    def __init__(self, module: torch.nn.Module, deterministic: bool) -> None:
        if any(isinstance(m, torch.nn.RNNBase | torch.nn.RNNCellBase) for m in module.modules()):
            raise not_exact(
                "a recurrent policy", "its action depends on its memory as well as on the state"
            )
        self.module = module
        self.deterministic = deterministic

    @abstractmethod
    def outputs(self, view: View, states: Ints) -> Array:
        """What the policy's answers are made from, with a row for each state."""

    def scores(self, view: View, states: Ints) -> Array:
        """Outputs that rounding changes only a little. It can tip a greedy action over."""
        return self.outputs(view, states)

    def greedy_actions(self, outputs: Array, view: View) -> Ints:
        return outputs

    def probabilities(self, outputs: Floats, view: View) -> Floats:
        """From the outputs in all the states together."""
        return outputs

    def read(self, view: View) -> PolicyTable:
        space, live = view.problem.space, rules.live_states(view.problem)
        parts = []
        with self.evaluating():
            for states in in_batches(live):
                outputs = self.outputs(view, states)
                parts.append(self.greedy_actions(outputs, view) if self.deterministic else outputs)
        if self.deterministic or not parts:
            answers: Array = np.zeros(space.n_states, np.int32)
            answers[live] = np.concatenate(parts) if parts else 0
        else:
            found = self.probabilities(np.concatenate(parts), view)
            answers = np.full((space.n_states, *found.shape[1:]), 1 / found.shape[-1])
            answers[live] = found
        return checked(answers, space)

    def check(self, view: View) -> None:
        """Refuse a network that samples, remembers, or lets the rows of a batch affect each other.

        The cost does not grow with the model, and is nothing for a network of plain layers.
        """
        live, rng = rules.live_states(view.problem), np.random.default_rng(0)
        if self.is_plain() or not len(live):
            return
        states = rng.permutation(
            np.resize(rules.wide_sample(live, CHECKED_STATES, rng), CHECKED_STATES)
        )
        with self.evaluating():
            before = torch.get_rng_state()
            outputs = self.outputs(view, states)
            draws = not torch.equal(before, torch.get_rng_state())
            _require_same(outputs, self.outputs(view, states))
            together = self.scores(view, states)
            for i in range(SMALL_BATCHES_IF_IT_DRAWS if draws else SMALL_BATCHES):
                places = rng.integers(len(states), size=1 + (i + 1) % _LARGEST_SMALL_BATCH)
                few = states[places]
                if len(few) == 1 and not self._takes_one_row(view, few):
                    continue
                _require_same(self.outputs(view, few), self.outputs(view, few))
                if not _are_close(self.scores(view, few), together[places], self.precision):
                    _require_same(together, self.scores(view, states))
                    raise ValueError(
                        "the network's answer for one observation depends on the others in its "
                        f"batch, as with Softmax(dim=0): use dim=-1, or {_IN_A_FUNCTION}"
                    )

    def check_again(self, view: View) -> None:
        """A quick `check` of one more view: a network may sample on only some observations."""
        if self.is_plain():
            return
        states = next(iter(in_batches(rules.live_states(view.problem))))
        with self.evaluating():
            before = torch.get_rng_state()
            _require_same(self.outputs(view, states), self.outputs(view, states))
            draws = not torch.equal(before, torch.get_rng_state())
        if draws:
            self.check(view)

    def _takes_one_row(self, view: View, state: Ints) -> bool:
        """A network that ends in `squeeze()` gives a batch of one another shape, and no harm."""
        try:
            self.outputs(view, state)
        except ValueError:
            return False
        return True

    def is_plain(self) -> bool:
        return all(_is_plain_layer(layer) for layer in self.module.modules())

    @contextmanager
    def evaluating(self) -> Iterator[None]:
        """Eval mode, no gradients, and torch's generator and each layer's mode put back after."""
        with evaluating(self.module), torch.no_grad(), torch.random.fork_rng(devices=[]):
            yield


class ModuleReader(NetworkReader):
    """A torch module maps a batch of observations to a score for each action.

    A score is a value, a logit or a probability. On a corridor it may give one logit a station.
    """

    form = "a torch module"
    _gives_chances: bool | None = None  # known once it has given an output for each bit

    def __init__(self, module: torch.nn.Module, deterministic: bool) -> None:
        super().__init__(module, deterministic)
        try:
            with _DetachingCopies():
                self.module = copy.deepcopy(module).cpu()  # since its forward pass may change it
        except (TypeError, RuntimeError) as error:
            raise ValueError(f"the network cannot be copied ({error}): {_IN_A_FUNCTION}") from error

    def outputs(self, view: View, states: Ints) -> Array:
        inputs = as_input(self.module, view.batch(states))
        try:
            scores = self.module(inputs)
        except RuntimeError as error:  # NotImplementedError too
            raise ValueError(
                f"the network cannot read observations from {view.space} ({error}): pass evaluate "
                "an env with the right obs_type, and the network inside a function if need be"
            ) from error
        n_actions = view.problem.space.n_actions
        widths = (n_actions, view.n_bits or n_actions)
        shapes = [(len(states), width) for width in widths]
        if getattr(scores, "shape", None) not in shapes or scores.isnan().any():
            raise ValueError(
                f"the network must return {n_actions} scores for each observation, none of them "
                f"NaN: otherwise {_IN_A_FUNCTION}"
            )
        if scores.shape[1] != n_actions and self._gives_chances is None:
            self._gives_chances = gives_chances(self.module, inputs)
            self.form += (
                f" that gives a {'chance' if self._gives_chances else 'logit'} for each bit"
            )
        for tensor in (scores, next(self.module.parameters(), scores)):
            if tensor.dtype in (torch.bfloat16, torch.float16):
                self.precision = tensor.dtype
        return np.asarray(scores.double().numpy())

    def greedy_actions(self, outputs: Array, view: View) -> Ints:
        if outputs.shape[1] != view.problem.space.n_actions:
            return actions_of(outputs > (0.5 if self._gives_chances else 0))
        return np.asarray(outputs.argmax(axis=1))

    def probabilities(self, outputs: Floats, view: View) -> Floats:
        if outputs.shape[1] != view.problem.space.n_actions:
            self.manner = "stochastic, with a chance for each bit"
            if self._gives_chances:
                return both_chances(outputs)
            return bit_probabilities(torch.as_tensor(outputs))
        # Probabilities that were rounded to 16 bits sum to 1 only roughly.
        tolerance = max(SUM_TOLERANCE, torch.finfo(self.precision).eps)
        if np.array_equal(torch.as_tensor(outputs).bfloat16().double().numpy(), outputs):
            tolerance = torch.finfo(torch.bfloat16).eps
        if are_probabilities(outputs, tolerance).all():
            self.manner = "stochastic, by its outputs as probabilities"
            return np.asarray(outputs / outputs.sum(axis=1, keepdims=True))
        self.manner = "stochastic, by the softmax of its outputs"
        return softmax(torch.as_tensor(outputs))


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


def as_input(module: torch.nn.Module, seen: Any, device: Any = "cpu") -> Any:
    """A batch of observations as the tensor, or the dict or tuple of them, that a module takes."""
    if isinstance(seen, dict):
        return {key: as_input(module, part, device) for key, part in seen.items()}
    if isinstance(seen, tuple):
        return tuple(as_input(module, part, device) for part in seen)
    tensor = torch.as_tensor(seen, device=device)
    embeds = any(isinstance(layer, torch.nn.Embedding) for layer in module.modules())
    if embeds and (not tensor.is_floating_point() or torch.equal(tensor, tensor.round())):
        return tensor.long()
    tensor = tensor.to(next(module.parameters(), torch.zeros(0)).dtype)
    return tensor[:, None] if tensor.ndim == 1 else tensor


def softmax(logits: torch.Tensor) -> Floats:
    """In float64, since a small probability can decide the cost. An infinite logit is certain."""
    logits = logits.double().cpu()
    is_certain = logits == torch.inf
    if (is_certain.sum(dim=1) > 1).any() or (logits == -torch.inf).all(dim=1).any():
        raise ValueError(
            "for some observation the network's highest logit is infinite and not alone, so its "
            "action probabilities are undefined: make the logits finite"
        )
    has_certain = is_certain.any(dim=1, keepdim=True)
    return torch.where(has_certain, is_certain.double(), torch.softmax(logits, dim=1)).numpy()


def bit_probabilities(logits: torch.Tensor) -> Floats:
    """`[i, bit, choice]`, from a logit for each bit of a `MultiBinary` action."""
    logits = logits.double().cpu()
    return torch.stack([-logits, logits], dim=-1).sigmoid().numpy()


def _is_plain_layer(layer: torch.nn.Module) -> bool:
    is_sb3 = package_of(type(layer)) in ("stable_baselines3", "sb3_contrib")
    # torch has no public way to list hooks. Without these names, no layer counts as plain.
    has_hooks = any(getattr(layer, name, True) for name in ("_forward_hooks", "_forward_pre_hooks"))
    is_patched = has_hooks or not vars(layer).keys().isdisjoint({"forward", "predict", "_predict"})
    return (is_sb3 or type(layer) in _PLAIN_LAYERS) and not is_patched


def _require_same(first: Array, second: Array) -> None:
    if not np.allclose(first, second, rtol=_SAME_ANSWER, atol=0):
        raise not_exact(
            "this network",
            "it answers differently when asked again, as one that samples or has memory does",
            "Pass a network that returns the logits or the probabilities",
        )


def _are_close(first: Array, second: Array, precision: torch.dtype) -> bool:
    """Whether the difference could be rounding, which depends on the size of a batch."""
    tolerance = torch.finfo(precision).eps ** 0.5
    sizes = np.abs(second[np.isfinite(second)])
    typical = max(float(np.median(sizes)), 1.0) if len(sizes) else 1.0
    return bool(np.allclose(first, second, rtol=tolerance, atol=tolerance * typical))


class _DetachingCopies(TorchFunctionMode):
    """Lets `deepcopy` take tensors that are part of a graph, as saved log-probabilities are."""

    def __torch_function__(self, func: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        if func is torch.Tensor.__deepcopy__ and not args[0].is_leaf:
            return args[0].detach().clone()
        return func(*args, **(kwargs or {}))
