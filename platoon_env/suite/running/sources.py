"""The source files of an agent: finding them, and importing them from a copy.

A run imports a user's modules from a copy, and not from the disk. So an edit during a benchmark
cannot reach its runs, and a cluster's workers need no shared files. Pickling the modules by value
would miss those that a function imports when it is called, and all that a module does on import.
"""

import ast
import importlib.util
import linecache
import sys
import sysconfig
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from importlib.abc import Loader
from importlib.machinery import ModuleSpec, PathFinder
from pathlib import Path
from types import ModuleType
from typing import Any

import cloudpickle

# Runs may share these, once imported. They are never a part of a user's agent.
SHARED_LIBRARIES = {"platoon_env", "gymnasium", "numba", "numpy", "scipy"}
SHARED_LIBRARIES |= {"torch", "stable_baselines3", "sb3_contrib"}


@dataclass(frozen=True)
class Source:
    """One module. A package has `folders`, and one with no `__init__.py` has no `file`."""

    text: str
    file: str | None
    folders: list[str] | None


def locate(name: str) -> ModuleSpec | None:
    """Where a module is, without importing it or its parents."""
    if loaded := getattr(sys.modules.get(name), "__spec__", None):
        return loaded  # type: ignore[no-any-return]
    if not all(name.split(".")):
        return None
    parent_name, _, last = name.rpartition(".")
    if not parent_name:
        return importlib.util.find_spec(name) if name not in sys.modules else None
    parent = locate(parent_name)
    if parent is None or parent.submodule_search_locations is None:
        return None
    return PathFinder.find_spec(last, list(parent.submodule_search_locations))


def follow_imports(names: Iterable[str], home: str) -> tuple[dict[str, Source], set[str]]:
    """The user's modules among `names` and all that they import, and the libraries that they use.

    A module is the user's unless it is installed. The package of the agent's `home` always is.
    """
    sources: dict[str, Source] = {}
    waiting, seen = list(names), {"", "__main__"}
    while waiting:
        name = waiting.pop()
        package = name.split(".")[0]
        if name not in seen and package not in SHARED_LIBRARIES:
            source = _read(name, even_if_installed=package == home.split(".")[0])
            if source is not None:
                sources[name] = source
                waiting += [name.rpartition(".")[0], *_imports(name, source)]
        seen.add(name)
    return sources, {name.split(".")[0] for name in seen} - {"", *sources}


def _read(name: str, even_if_installed: bool) -> Source | None:
    spec = locate(name)
    if spec is None:
        return None
    locations = spec.submodule_search_locations
    folders = None if locations is None else list(locations)
    place = spec.origin or next(iter(folders or []), None)
    if place is None or (spec.origin and not spec.origin.endswith(".py")):
        return None  # built in, or compiled
    if _is_installed(Path(place)) and not even_if_installed:
        return None
    data = Path(spec.origin).read_bytes() if spec.origin else b""
    try:
        return Source(importlib.util.decode_source(data), spec.origin, folders)
    except (SyntaxError, UnicodeError):
        return None  # Python cannot import it either


def _is_installed(path: Path) -> bool:
    in_a_library = {"site-packages", "dist-packages"} & set(path.parts)
    return bool(in_a_library) or path.is_relative_to(sysconfig.get_path("stdlib"))


def _imports(name: str, source: Source) -> Iterator[str]:
    """Every name that may be a module which this one imports."""
    try:
        tree = ast.parse(source.text)
    except (SyntaxError, ValueError):
        return
    package = name.split(".") if source.folders is not None else name.split(".")[:-1]
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            above = package[: len(package) + 1 - node.level] if node.level else []
            base = ".".join([*above, node.module] if node.module else above)
            yield base
            yield from (f"{base}.{alias.name}" for alias in node.names)
        elif isinstance(node, ast.Call) and "import_module" in ast.unparse(node.func):
            yield from (str(arg.value) for arg in node.args if isinstance(arg, ast.Constant))


class SourceImporter(Loader):
    """Imports modules from their copies. It is a finder for `sys.meta_path`, and its loader."""

    def __init__(self, sources: dict[str, Source]) -> None:
        self._sources = sources

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        if name not in self._sources:
            return None
        source = self._sources[name]
        spec = ModuleSpec(name, self, origin=source.file)
        spec.has_location = source.file is not None
        spec.submodule_search_locations = source.folders
        return spec

    def exec_module(self, module: ModuleType) -> None:
        cloudpickle.register_pickle_by_value(module)  # so that a policy's copy has its own globals
        source = self._sources[module.__name__]
        if source.file is not None:
            lines = source.text.splitlines(keepends=True)
            linecache.cache[source.file] = (len(source.text), None, lines, source.file)
            exec(compile(source.text, source.file, "exec", dont_inherit=True), vars(module))
