"""Whether a module's output for each bit is a logit or a probability. Importing this loads torch.

The numbers cannot say, since logits may all lie between 0 and 1. Nor can the order of the module's
layers. So the module is run, and the operation that made its output is noted.
"""

from typing import Any

import torch
from torch.overrides import TorchFunctionMode

_MAKES = {"sigmoid": "chances", "linear": "logits", "embedding": "logits", "matmul": "logits"}
_PASSES_ON = {
    *("view", "reshape", "squeeze", "flatten", "contiguous", "clone", "detach", "__getitem__"),
    *("to", "float", "double", "cpu", "cat", "stack", "dropout"),
}


class _Tracing(TorchFunctionMode):
    def __init__(self) -> None:
        super().__init__()
        self._made: dict[int, tuple[Any, str | None]] = {}  # a tensor is kept, to keep its id

    def kind_of(self, tensor: Any) -> str | None:
        return self._made.get(id(tensor), (None, None))[1]

    def __torch_function__(self, func: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        result = func(*args, **(kwargs or {}))
        name = getattr(func, "__name__", "")
        kind = _MAKES.get(name.removesuffix("_"))
        if name in _PASSES_ON and args:
            sources = args[0] if isinstance(args[0], list | tuple) else [args[0]]
            kinds = set(map(self.kind_of, sources))
            kind = kinds.pop() if len(kinds) == 1 else None
        self._made[id(result)] = result, kind
        return result


def gives_probabilities(module: torch.nn.Module, inputs: Any) -> bool:
    """True if the outputs come from a sigmoid, and false if they are logits."""
    with _Tracing() as tracing:
        outputs = module(inputs)
    kind = tracing.kind_of(outputs)
    if kind is None and bool(((outputs >= 0) & (outputs <= 1)).all()):
        raise ValueError(
            "the network's outputs are all from 0 to 1, so they could be logits or chances: end it "
            "in a linear layer for logits, or in a sigmoid for chances"
        )
    return bool(kind == "chances")
