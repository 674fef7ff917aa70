"""An agent packed for its runs, and the fingerprint that tells whether it has changed.

The rule is to hash all that is sent to a run: the source of the user's modules, the pickle of the
function, and this release. A pickle holds a sweep's settings and a closure's values. For a function
of a script or notebook, it also holds the code and everything that the code refers to. The plain
values of the agent's module are hashed too, since it may have read them from a file or a variable.
"""

import dis
import hashlib
import io
import json
import pickle
import re
import sys
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, is_dataclass
from types import CodeType, FunctionType, ModuleType, SimpleNamespace
from typing import Any

import cloudpickle

from platoon_env.suite.seeding import seed_globals
from platoon_env.suite.sources import Source, SourceImporter, own_sources, release


@dataclass(frozen=True)
class AgentCode:
    """Calling it with a task loads the agent and trains it. Do that once in a process."""

    pickled: bytes
    sources: dict[str, Source]
    folders: list[str]  # to put first on the run's `sys.path`
    fingerprint: str

    def __call__(self, task: Any) -> Any:
        sys.path[:0] = self.folders
        SourceImporter(self.sources).install()
        train = pickle.loads(self.pickled)
        seed_globals(task.seed)  # again, since a module may set a seed as it is imported
        return train(task)


@dataclass(frozen=True)
class Attribute:
    """Stands for a module's attribute, and unpickles as it. The attribute need not pickle."""

    module: str
    name: str

    def __reduce__(self) -> tuple[Any, ...]:
        return _attribute, (self.module, self.name)


def _attribute(module: str, name: str) -> Any:
    __import__(module)
    return getattr(sys.modules[module], name)


def pack(train: Callable[..., Any] | Attribute, home: str, folders: list[str]) -> AgentCode:
    """Pack an agent that was defined in the module `home`."""
    pickled = cloudpickle.dumps(train)
    steady = io.BytesIO()
    pickler = _SteadyPickler(steady)
    # The way to a file is no part of an agent, so a moved file keeps its fingerprint.
    pickler.dump(train.name if isinstance(train, Attribute) else train)
    sources = own_sources([home, *pickler.modules], home)
    texts = [(name.split(".")[-1], source.text) for name, source in sources.items() if source.text]
    whole = repr((release(), steady.getvalue(), sorted(texts), _plain_values(home, sources)))
    return AgentCode(pickled, sources, folders, hashlib.sha256(whole.encode()).hexdigest()[:16])


def _plain_values(home: str, sources: dict[str, Source]) -> list[str]:
    """The numbers and text in a module, in its settings objects and in the user's modules in it."""

    def contents(thing: Any) -> Any:
        is_own_module = isinstance(thing, ModuleType) and thing.__name__ in sources
        if is_own_module or isinstance(thing, SimpleNamespace) or is_dataclass(type(thing)):
            named = getattr(thing, "__dict__", {}).items()
            return {name: value for name, value in named if not name.startswith("__")}
        return None

    values = []
    if home in sources and home in sys.modules:
        for value in contents(sys.modules[home]).values():
            with suppress(ValueError, RecursionError):  # it refers to itself
                values.append(json.dumps(value, default=contents, skipkeys=True))
    return [value for value in values if value != "null"]


class _SteadyPickler(cloudpickle.Pickler):  # type: ignore[misc]
    """Leaves out what differs between two sessions that define the same agent.

    Its output is only hashed. Any difference that it misses makes an agent look changed, which is
    the safe mistake. It also lists the `modules` that the agent may import.
    """

    def __init__(self, file: io.BytesIO) -> None:
        super().__init__(file)
        self.modules: set[str] = set()

    def persistent_id(self, thing: Any) -> Any:
        if type(thing) is str:  # equal strings may or may not be one object
            return thing.encode(errors="surrogatepass")
        if type(thing) in (set, frozenset):  # their order changes with each process
            return [type(thing), *sorted(thing, key=repr)]
        return None

    def reducer_override(self, thing: Any) -> Any:
        if isinstance(thing, CodeType):  # without its file's name and its line numbers
            self.modules.update(_imported_by(thing))
            arguments = thing.co_argcount, thing.co_kwonlyargcount, thing.co_flags
            names = thing.co_names, thing.co_varnames, thing.co_freevars
            body = thing.co_code, thing.co_consts, thing.co_exceptiontable
            return list, ([*arguments, *names, *body],)
        if isinstance(thing, ModuleType):
            self.modules.add(thing.__name__)
        elif isinstance(module := getattr(thing, "__module__", None), str):
            self.modules.add(module)

        reduced = super().reducer_override(thing)
        if reduced is NotImplemented or len(reduced) < 3:
            return reduced
        _, arguments, state, *_ = reduced
        if isinstance(thing, FunctionType):  # without the path of its script
            submodules = state[1].pop("_cloudpickle_submodules", [])  # those imported so far
            self.modules.update(module.__name__ for module in submodules)
            return list, ([thing.__code__],), state
        return list, ([part for part in arguments if not _is_random_id(part)],), state


def _is_random_id(part: Any) -> bool:
    """cloudpickle gives one to each class that it sends whole."""
    return isinstance(part, str) and re.fullmatch("[0-9a-f]{32}", part) is not None


def _imported_by(code: CodeType) -> list[str]:
    """The names that the import statements inside a function may load."""
    names, module = [], ""
    for instruction in dis.get_instructions(code):
        if instruction.opname == "IMPORT_NAME":
            module = instruction.argval
            names.append(module)
        elif instruction.opname == "IMPORT_FROM":
            names.append(f"{module}.{instruction.argval}")
    return names
