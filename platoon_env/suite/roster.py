"""Finding the agents that a user names, and telling whether one has changed."""

import hashlib
import importlib
import inspect
import sys
from collections.abc import Iterator, Mapping
from functools import partial
from pathlib import Path
from types import CodeType, FunctionType
from typing import Any

from platoon_env.suite.reference import AGENTS, QUICK, Agent
from platoon_env.suite.scenarios import check_name
from platoon_env.utils import checks


def roster(agents: Any) -> dict[str, Agent]:
    if agents is None:
        agents = [name for name in QUICK if not AGENTS[name].network or checks.has_extra("ppo")]
    if isinstance(agents, Mapping):
        named = list(agents.items())
    else:
        given = [agents] if callable(agents) else listed("agents", agents, list(AGENTS))
        named = [(getattr(agent, "__name__", agent), agent) for agent in given]
    found: dict[str, Agent] = {}
    for name, agent in named:
        if check_name("an agent's name", name) in found:
            raise ValueError(f"the agent {name!r} is given twice")
        found[name] = _agent(agent)
        if found[name].network:
            checks.require_extra("ppo", f"the agent {name}")
    if not found:
        raise ValueError(checks.complaint("agents", "at least one agent", agents))
    return found


def listed(name: str, value: Any, everything: list[str]) -> list[Any]:
    """A list, or names with commas between them, where "all" stands for `everything`."""
    if isinstance(value, str):
        value = [word.strip() for word in value.split(",")]
    entries = checks.entries(name, value, "a list of one or more names")
    return [one for entry in entries for one in (everything if entry == "all" else [entry])]


def _agent(agent: Any) -> Agent:
    if isinstance(agent, str) and ":" not in agent:
        return AGENTS[checks.choice("an agent (or your own, as module:function)", agent, AGENTS)]
    function = _imported(agent) if isinstance(agent, str) else agent
    try:
        inspect.signature(function).bind("task")
    except (TypeError, ValueError):
        raise TypeError(checks.complaint("an agent", "a function train(task)", agent)) from None
    return Agent(function, (inspect.getdoc(function) or "").partition("\n")[0][:200])


def _imported(path: str) -> Any:
    module, _, name = path.rpartition(":")
    if str(Path.cwd()) not in sys.path:
        sys.path.insert(0, str(Path.cwd()))
    importlib.invalidate_caches()
    try:
        return getattr(importlib.import_module(module.removesuffix(".py").replace("/", ".")), name)
    except (Exception, SystemExit) as error:  # importing runs the user's code
        raise ValueError(
            f"cannot load the agent {path!r} from {Path.cwd()}: {type(error).__name__}: {error}"
        ) from error


def fingerprint(agent: Agent) -> str:
    """A reference agent's name; for any other, a hash of its code and the plain values it uses."""
    for name, reference in AGENTS.items():
        if agent is reference:
            return name
    home = getattr(getattr(agent.train, "func", agent.train), "__module__", None)
    return hashlib.sha256("\n".join(_parts(agent.train, home, {})).encode()).hexdigest()[:16]


def _parts(thing: Any, home: str | None, seen: dict[int, Any]) -> Iterator[str]:
    """Follow what a function refers to, as far as the edge of its own module."""
    if isinstance(thing, str | bytes | int | float | None):
        yield repr(thing)
        return
    if id(thing) in seen:
        return
    seen[id(thing)] = thing
    inside: list[Any] = []
    if isinstance(thing, list | tuple):
        inside = list(thing)
    elif isinstance(thing, Mapping):
        inside = list(thing.items())
    elif isinstance(thing, partial):
        inside = [thing.func, thing.args, thing.keywords]
    elif inspect.ismethod(thing):
        inside = [thing.__func__, thing.__self__]
    elif isinstance(thing, CodeType):
        inside = [thing.co_code, thing.co_names, thing.co_consts]
    elif getattr(thing, "__module__", None) != home:
        inside = [getattr(thing, "__qualname__", None)]
    elif isinstance(thing, FunctionType):
        used = [thing.__globals__.get(name) for name in _names(thing.__code__)]
        held = inspect.getclosurevars(thing).nonlocals
        inside = [thing.__code__, thing.__defaults__, thing.__kwdefaults__, held, used]
    else:  # a class of the agent's own, or an instance of one
        own = getattr(thing, "__dict__", {})
        inside = [
            type(thing),
            {key: own[key] for key in own if key[:2] != "__" or callable(own[key])},
        ]
    for part in inside:
        yield from _parts(part, home, seen)


def _names(code: CodeType) -> list[str]:
    nested = [part for part in code.co_consts if isinstance(part, CodeType)]
    return [*code.co_names, *(name for part in nested for name in _names(part))]
