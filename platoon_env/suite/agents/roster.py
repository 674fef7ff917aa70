"""Finding the agents that a user names, and describing them."""

import dataclasses
import importlib
import importlib.util
import inspect
import re
import reprlib
import sys
import traceback
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from platoon_env.storage.files import jsonable
from platoon_env.suite.agents.reference import AGENTS
from platoon_env.suite.names import check_name, listed
from platoon_env.suite.running.agent_code import AgentCode, pack
from platoon_env.suite.running.pool import Pool
from platoon_env.suite.running.sources import locate
from platoon_env.suite.scenarios.suites import BEST_CONSTANT
from platoon_env.suite.store.settings import Entry, settings_text
from platoon_env.utils import checks


@dataclass(frozen=True)
class Entrant:
    """An agent that is ready to run, or else the `error` that loading it gave."""

    entry: Entry
    code: AgentCode | None
    error: str = ""
    traceback: str = ""


def roster(
    agents: Any, pool: Pool, timeout: float | None, best_constant: Callable[[], int]
) -> dict[str, Entrant]:
    """The agents by name. One that cannot be loaded is an error only if none can."""
    found = {name: _find(name, agent, best_constant) for name, agent in _named(agents).items()}
    loading = {
        name: pool.submit(agent, timeout)
        for name, agent in found.items()
        if isinstance(agent, _Import)
    }
    entrants = {
        name: agent if isinstance(agent, Entrant) else loading[name].result()
        for name, agent in found.items()
    }
    if not any(entrant.code for entrant in entrants.values()):
        reasons = [f"cannot load the agent {name!r}: {one.error}" for name, one in entrants.items()]
        raise ValueError("; ".join(reasons))
    return entrants


def _named(agents: Any) -> dict[str, Any]:
    if isinstance(agents, Mapping):
        pairs = list(agents.items())
    else:
        given = [agents] if callable(agents) else listed("agents", agents, list(AGENTS))
        pairs = [_with_name(agent) for agent in given]
    named: dict[str, Any] = {}
    for name, agent in pairs:
        if check_name("an agent's name", name) in named:
            raise ValueError(f"the agent {name!r} is given twice: give each a label of its own")
        named[name] = agent
    if not named:
        raise ValueError(checks.complaint("agents", "at least one agent", agents))
    return named


def _with_name(agent: Any) -> tuple[str, Any]:
    if not isinstance(agent, str):
        return name_of_function(agent), agent
    label, equals, rest = agent.partition("=")
    if not equals or Path(agent.rpartition(":")[0]).is_file():  # a path may hold an equals sign
        return agent, agent
    return label.strip(), rest.strip()


def name_of_function(train: Any) -> str:
    function, settings = _unwrapped(train)
    name = getattr(function, "__name__", type(function).__name__)
    return f"{name}({settings_text(settings)})"[:200] if settings else name


def home_of(train: Any) -> str:
    """The module in which it was defined."""
    return getattr(_unwrapped(train)[0], "__module__", None) or ""


def _find(name: str, agent: Any, best_constant: Callable[[], int]) -> "Entrant | _Import":
    if not isinstance(agent, str):
        return _of_function(name, agent)
    if ":" not in agent:
        return _of_reference(agent, best_constant)
    place, _, function = agent.rpartition(":")
    if place == "__main__" or (place in sys.modules and locate(place) is None):
        return _of_function(name, getattr(sys.modules[place], function, agent))  # a script's own
    here = str(Path.cwd())
    if here not in sys.path:
        sys.path.insert(0, here)
    importlib.invalidate_caches()
    file = Path(place.removesuffix(".py") + ".py").expanduser()
    if (place.endswith(".py") or len(file.parts) > 1) and file.is_file():
        return _Import(_module_name(file), function, file.absolute(), here)
    module = place.removesuffix(".py").replace("/", ".")
    if locate(module) is None:
        raise ValueError(f"cannot load the agent {agent!r}: there is no {place!r} in {here}")
    return _Import(module, function, None, here)


def _module_name(file: Path) -> str:
    """The name by which the working folder imports a file, or else one that hides no module."""
    parts = file.with_suffix("").parts
    if all(part.isidentifier() for part in parts) and parts[0] not in parts[1:]:
        spec = locate(".".join(parts))
        if spec and spec.origin and Path(spec.origin).resolve() == file.resolve():
            return ".".join(parts)
    name = file.stem.replace(".", "_")
    return name if locate(name) is None else f"{name}_agent"


def _of_reference(name: str, best_constant: Callable[[], int]) -> Entrant:
    agent = AGENTS[checks.choice("an agent (or your own, as module:function)", name, AGENTS)]
    if agent.network:
        checks.require_extra("ppo", f"the agent {name}")
    settings = {"threshold": best_constant()} if name == BEST_CONSTANT else {}
    entry = Entry(agent.about, agent.knows, name, agent.recipe, settings)
    return Entrant(entry, pack(partial(agent.train, **settings), "", []))


def _of_function(name: str, train: Any) -> Entrant:
    entry = described(train)
    try:
        code = pack(train, home_of(train), [])
    except Exception as error:
        raise TypeError(
            f"the agent {name!r} cannot be sent to another process ({error}): create files, locks "
            "and the like inside its function"
        ) from error
    return Entrant(entry, code)


@dataclass(frozen=True)
class _Import:
    """A job that imports an agent. In its own process, a file can harm no other agent."""

    module: str
    function: str
    file: Path | None
    working_folder: str

    def prepare(self) -> None:
        pass

    def failed(self, error: str, details: str = "") -> Entrant:
        return Entrant(Entry(about="It could not be loaded."), None, error, details)

    def run(self) -> Entrant:
        try:
            return self._load()
        except BaseException as error:
            return self.failed(f"{type(error).__name__}: {error}", traceback.format_exc())

    def _load(self) -> Entrant:
        folders = [self.working_folder]
        if self.file is not None:  # like a script, it finds its neighbours first, unless packaged
            in_a_package = self.file.with_name("__init__.py").exists()
            folders.insert(1 if in_a_package else 0, str(self.file.parent))
        sys.path[:0] = folders
        sys.dont_write_bytecode = True  # a cached file can hide an edit made in the same second
        if self.file is None or "." in self.module:
            module = importlib.import_module(self.module)
        else:
            spec: Any = importlib.util.spec_from_file_location(self.module, self.file)
            module = sys.modules[self.module] = importlib.util.module_from_spec(spec)
            spec.loader.exec_module(module)
        entry = described(getattr(module, self.function))
        return Entrant(entry, pack(f"{self.module}:{self.function}", self.module, folders))


def described(train: Any) -> Entry:
    try:
        inspect.signature(train).bind("task")
    except (TypeError, ValueError):
        raise TypeError(checks.complaint("an agent", "a function train(task)", train)) from None
    function, settings = _unwrapped(train)
    own_words = vars(train).get("__doc__") if isinstance(train, partial) else None
    about = inspect.cleandoc(own_words or function.__doc__ or "").partition("\n")[0]
    return Entry(about=about[:200], settings=settings)


def _unwrapped(train: Any) -> tuple[Any, dict[str, Any]]:
    """The function inside a `partial` and the settings given to it, or a dataclass's fields."""
    if isinstance(train, partial):
        function, settings = _unwrapped(train.func)
        try:
            given = inspect.signature(train.func).bind_partial(*train.args).arguments
        except (TypeError, ValueError):
            given = {}
        bound = given | train.keywords
        return function, settings | {name: _plain(value) for name, value in bound.items()}
    if dataclasses.is_dataclass(train) and not isinstance(train, type):
        fields = [field.name for field in dataclasses.fields(train) if field.repr]
        return train, {name: _plain(getattr(train, name, None)) for name in fields}
    return train, {}


def _plain(value: Any) -> Any:
    """A setting as JSON can hold it: itself if it is small and plain, or else in short words."""
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, str | int | float | None):
        return jsonable(value)
    if isinstance(value, list | tuple) and len(value) <= 20:
        return [_plain(item) for item in value]
    if isinstance(value, Mapping) and len(value) <= 20:
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(name := getattr(value, "__name__", None), str):
        return name
    short = reprlib.Repr()
    short.maxother = 200
    return " ".join(re.sub(r" at 0x\w+", "", short.repr(value)).split())
