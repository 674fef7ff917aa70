"""Using what belongs to the caller for a while, and giving it back as it was."""

import copy
import random
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import numpy as np


@contextmanager
def seeded_globals(seed: int) -> Iterator[None]:
    """Seed the global generators of Python, NumPy and torch, on any accelerator in use too."""
    with ExitStack() as undo:
        undo.callback(random.setstate, random.getstate())
        undo.callback(np.random.set_state, np.random.get_state())  # noqa: NPY002
        random.seed(seed)
        np.random.seed(seed % 2**32)  # noqa: NPY002
        if torch := sys.modules.get("torch"):
            undo.callback(torch.set_rng_state, torch.get_rng_state())
            torch.default_generator.manual_seed(seed)
            if torch.cuda.is_initialized():
                undo.callback(torch.cuda.set_rng_state_all, torch.cuda.get_rng_state_all())
                torch.cuda.manual_seed_all(seed)
            if torch.backends.mps.is_available():
                undo.callback(torch.mps.set_rng_state, torch.mps.get_rng_state())
                torch.mps.manual_seed(seed)
        yield


@contextmanager
def replaced(owner: object, **values: object) -> Iterator[None]:
    """Give an object other attributes."""
    with ExitStack() as undo:
        for name, value in values.items():
            if name in vars(owner) or isinstance(getattr(type(owner), name, None), property):
                undo.callback(setattr, owner, name, getattr(owner, name))
            else:
                undo.callback(delattr, owner, name)
            setattr(owner, name, value)
        yield


def parts_of(thing: Any, except_for: dict[int, Any]) -> list[Any]:
    """All that a deep copy of it would copy, without going into the objects with these ids."""
    memo = dict(except_for)
    copy.deepcopy(thing, memo)
    return list(memo.get(id(memo), []))  # where `deepcopy` keeps the originals alive
