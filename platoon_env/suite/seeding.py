"""Seeding the global generators, so that an agent that draws from them repeats its runs too."""

import random
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.machinery import ModuleSpec, PathFinder
from typing import Any

import numpy as np


def seed_globals(seed: int) -> None:
    random.seed(seed)
    np.random.seed(seed)  # noqa: NPY002
    if "torch" in sys.modules:
        sys.modules["torch"].manual_seed(seed)


@contextmanager
def seeded(seed: int) -> Iterator[None]:
    seed_globals(seed)
    finder = _SeedsTorch(seed)
    sys.meta_path.insert(0, finder)
    try:
        yield
    finally:
        sys.meta_path.remove(finder)


class _SeedsTorch:
    """Seeds torch if an agent imports it midway. Importing it for all would take seconds."""

    def __init__(self, seed: int) -> None:
        self._seed = seed

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        spec = PathFinder.find_spec(name) if name == "torch" else None
        loader: Any = spec and spec.loader
        if loader:
            load = loader.exec_module
            loader.exec_module = lambda torch: (load(torch), torch.manual_seed(self._seed))
        return spec
