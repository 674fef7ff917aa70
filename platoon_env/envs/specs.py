"""The env of any model, with a spec from which Gymnasium can make it again."""

import inspect
import json
import sys
from dataclasses import asdict
from functools import cached_property
from typing import Any

import gymnasium as gym
from gymnasium.envs.registration import EnvSpec

from platoon_env.envs.ids import TIME_LIMIT, env_spec
from platoon_env.models.kinds import grid_of
from platoon_env.models.names import class_name, name_of
from platoon_env.models.space import StateSpace


def make_env(model: Any, time_limit: int | None, arguments: dict[str, Any]) -> gym.Env[Any, Any]:
    env = gym.make(spec_for(model, arguments.get("horizon")), time_limit, model=model, **arguments)
    assert env.unwrapped.spec is not None
    env.unwrapped.spec.kwargs |= _as_json_arguments(model)
    return env


def make_vec(
    model: Any, num_envs: int, arguments: dict[str, Any]
) -> gym.vector.VectorEnv[Any, Any, Any]:
    spec = spec_for(model, arguments.get("horizon"))
    envs = gym.make_vec(spec, num_envs, model=model, **arguments)
    assert envs.unwrapped.spec is not None
    envs.unwrapped.spec.kwargs |= _as_json_arguments(model)
    return envs


def spec_for(model: Any, horizon: int | None) -> EnvSpec:
    return env_spec("PlatoonModel-v0", "Model", time_limit_of(grid_of(model), horizon))


def time_limit_of(grid: StateSpace, horizon: int | None) -> int | None:
    """The default: none beside a horizon, and otherwise long enough to show a whole cycle."""
    return max(TIME_LIMIT, grid.stages) if horizon is None else None


def _as_json_arguments(model: Any) -> dict[str, Any]:
    """Arguments in JSON from which `ModelEnv` makes the same model again, if there are any."""
    kind, name = type(model), name_of(model)
    if name is not None:
        return {"model": name, "model_arguments": json.loads(json.dumps(asdict(model)))}
    if getattr(sys.modules.get(kind.__module__), kind.__qualname__, None) is not kind:
        return {}
    given, taken = _attributes(model), inspect.signature(kind).parameters
    if not any(one.kind is one.VAR_KEYWORD for one in taken.values()):
        given = {name: value for name, value in given.items() if name in taken}
    try:
        arguments = json.loads(json.dumps(given))
        is_the_same = bool(_attributes(kind(**arguments)) == _attributes(model))
    except Exception:  # this runs the user's code, on arguments that it may not take
        return {}
    return {"model": class_name(kind), "model_arguments": arguments} if is_the_same else {}


def _attributes(model: Any) -> dict[str, Any]:
    """Without those that a `cached_property` has added since it was made."""
    return {
        name: value
        for name, value in vars(model).items()
        if not isinstance(getattr(type(model), name, None), cached_property)
    }
