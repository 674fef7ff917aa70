"""Taking an env apart: its wrappers, its members, and the model inside.

This reads single envs, the vector envs of Gymnasium and SB3, and other libraries' covers for them.
"""

import importlib
import re
from typing import Any, NamedTuple

import gymnasium as gym

from platoon_env.mdp import toy_text
from platoon_env.mdp.arrays import MDP
from platoon_env.utils import checks

_GYMNASIUM_TOY_TEXT = ("FrozenLakeEnv", "CliffWalkingEnv", "TaxiEnv")


class Layers(NamedTuple):
    """An env's wrappers, from the innermost out, and the `core` that they are around."""

    wrappers: tuple[Any, ...]
    core: Any


def layers_of(env: Any) -> Layers:
    """Unwrap an env as far as a single env, or a vector env that has members."""
    wrappers: list[Any] = []
    while (inner := inner_env(env)) is not None:
        wrappers.insert(0, env)
        env = inner
    return Layers(tuple(wrappers), env)


def inner_env(env: Any) -> Any:
    """What a wrapper wraps, or None for anything else."""
    if isinstance(env, gym.Wrapper | gym.vector.VectorWrapper):
        return env.env
    if isinstance(env, gym.Env | gym.vector.VectorEnv):
        return None
    if package_of(type(env)) == "torchrl":
        return getattr(env, "base_env" if hasattr(type(env), "transform") else "_env", None)
    own = getattr(env, "__dict__", {})
    return own.get("venv", own.get("env")) if hasattr(env, "step") else None


def package_of(kind: type) -> str:
    return kind.__module__.partition(".")[0]


def has_workers(core: Any) -> bool:
    """Whether this is a vector env whose members are in other processes."""
    return hasattr(core, "processes")


def ask_workers(core: Any, method: str, *arguments: Any) -> list[Any]:
    """Call a method of each member. An error there would end its process, so be sure of it."""
    call = core.env_method if hasattr(core, "env_method") else core.call
    return list(call(method, *arguments))


def class_names_in_workers(core: Any) -> list[list[str]]:
    """For each member the names of its wrappers, from the outermost in, and last of its env."""
    names = []
    for text in ask_workers(core, "__str__"):
        found = re.findall(r"<(\w+)", text)  # as in <TimeLimit<TaxiEnv<Taxi-v4>>>
        ends_with_an_id = " instance>" not in text
        names.append(found[:-1] if ends_with_an_id else found)
    return names


def setups_of(env: Any) -> list[Any]:
    """The `Setup` of each of our envs under any wrappers, in a vector env too; else nothing."""
    core = _core_of(env)
    if hasattr(core, "_setup"):
        return [core._setup]
    if has_workers(core):
        return list(core.get_attr("_setup")) if _workers_have(core, "_setup") else []
    members = [_core_of(member) for member in getattr(core, "envs", [])]
    is_ours = all(hasattr(member, "_setup") for member in members)
    return [member._setup for member in members] if is_ours else []


def toy_text_envs_of(env: Any) -> list[Any]:
    """Each toy-text env under any wrappers, in a vector env too; else nothing."""
    core = _core_of(env)
    if has_workers(core):
        return _toy_text_in_workers(core)
    members = [getattr(member, "unwrapped", None) for member in getattr(core, "envs", [core])]
    return members if all(map(toy_text.is_toy_text, members)) else []


def model_of_env(env: Any) -> tuple[Any, int | None]:
    """An env's model, or a reading of it, and the horizon that the env implies."""
    if setups := setups_of(env):
        for setup in setups:
            setup.require_one_model()
        if not setups[0].hidden:
            first = setups[0].problem
            _require_alike([setup.problem is first or setup.problem == first for setup in setups])
            return first.traits, first.criterion.horizon
    elif members := toy_text_envs_of(env):
        models = [MDP.from_env(member) for member in members]
        digests = [model._traits().tables().digest for model in models]
        _require_alike([digest == digests[0] for digest in digests])
        return models[0], None
    allowed = "a Station or other Model, one of platoon-env's envs, or a toy-text env"
    raise TypeError(checks.complaint("station", allowed, env))


def _require_alike(is_like_the_first: list[bool]) -> None:
    if not all(is_like_the_first):
        raise ValueError("the vector env's members differ in their station: pass one of them")


def _core_of(env: Any) -> Any:
    core = layers_of(env).core
    if hasattr(core, "_vector"):  # our SB3 VecEnv, around a Gymnasium vector env
        return _core_of(core._vector)
    return getattr(core, "unwrapped", core)


def _workers_have(core: Any, name: str) -> bool:
    return not core.closed and all(ask_workers(core, "has_wrapper_attr", name))


def _toy_text_in_workers(core: Any) -> list[Any]:
    """Local copies. A member itself may not pickle, so only its tables are asked for."""
    if not _workers_have(core, "initial_state_distrib"):
        return []
    names = [found[-1] for found in class_names_in_workers(core)]
    for name in names:
        if name not in _GYMNASIUM_TOY_TEXT:
            raise ValueError(
                f"{name} is in another process, where its step cannot be checked against its P: "
                "pass one local env"
            )
    classes = importlib.import_module("gymnasium.envs.toy_text")
    copies = [getattr(classes, name)() for name in names]
    for attribute in ("P", "initial_state_distrib", "fickle_passenger"):
        if _workers_have(core, attribute):
            for local, value in zip(copies, core.get_attr(attribute), strict=True):
                setattr(local, attribute, value)
    for local in copies:
        local.observation_space = gym.spaces.Discrete(len(local.P))
    return copies
