"""An agent packed for its runs: its pickle, and a copy of the user's modules that it needs."""

import dis
import importlib
import io
import pickle
import random
import re
import sys
from contextlib import suppress
from dataclasses import dataclass
from importlib import metadata
from types import CodeType, ModuleType
from typing import Any

import cloudpickle
import numpy as np

from platoon_env.suite.running.sources import Source, SourceImporter, follow_imports


@dataclass(frozen=True)
class AgentCode:
    """Calling it with a task loads the agent and trains it. Do that once in a process."""

    pickled: bytes  # a function, or the place of one as "module:name"
    sources: dict[str, Source]
    folders: list[str]  # to put first on the run's `sys.path`
    uses_torch: bool

    def __call__(self, task: Any) -> Any:
        sys.path[:0] = self.folders
        sys.meta_path.insert(0, SourceImporter(self.sources))
        for name in self.sources:
            sys.modules.pop(name, None)
        if self.uses_torch:  # or an import inside the agent's function would come after the seed
            importlib.import_module("torch")
        _seed_globals(task.seed)
        train = pickle.loads(self.pickled)
        if isinstance(train, str):
            module, _, name = train.rpartition(":")
            train = getattr(importlib.import_module(module), name)
        _seed_globals(task.seed)  # again, since a module may set a seed as it is imported
        return train(task)


def _seed_globals(seed: int) -> None:
    random.seed(seed)
    np.random.seed(seed)  # noqa: NPY002
    if torch := sys.modules.get("torch"):
        torch.manual_seed(seed)


def pack(train: Any, home: str, folders: list[str]) -> AgentCode:
    """Pack an agent that was defined in the module `home`."""
    sources, uses_torch = needs_of(train, home)
    return AgentCode(cloudpickle.dumps(train), sources, folders, uses_torch)


def needs_of(train: Any, home: str) -> tuple[dict[str, Source], bool]:
    """The user's modules that an agent needs, and whether it needs torch."""
    pickler = _ModuleNotingPickler(io.BytesIO())
    with suppress(Exception):  # one that stays in this process may hold what does not pickle
        pickler.dump(train)
    sources, libraries = follow_imports([home, *pickler.modules], home)
    return sources, any(map(_needs_torch, libraries))


def _needs_torch(library: str) -> bool:
    with suppress(metadata.PackageNotFoundError):
        needs = [need for need in metadata.requires(library) or [] if "extra" not in need]
        return any(re.match(r"torch(?![\w-])", name) for name in [library, *needs])
    return False


class _ModuleNotingPickler(cloudpickle.Pickler):  # type: ignore[misc]
    """It lists the `modules` that the pickle refers to, or that its code imports."""

    def __init__(self, file: io.BytesIO) -> None:
        super().__init__(file)
        self.modules: set[str] = set()

    def reducer_override(self, thing: Any) -> Any:
        if isinstance(thing, CodeType):
            module = ""
            for instruction in dis.get_instructions(thing):
                if instruction.opname == "IMPORT_NAME":
                    self.modules.add(module := instruction.argval)
                elif instruction.opname == "IMPORT_FROM":
                    self.modules.add(f"{module}.{instruction.argval}")
        elif isinstance(thing, ModuleType):
            inside = [name for name in sys.modules if name.startswith(f"{thing.__name__}.")]
            self.modules.update([thing.__name__, *inside])
        elif isinstance(home := getattr(thing, "__module__", None), str):
            self.modules.add(home)
        return super().reducer_override(thing)
