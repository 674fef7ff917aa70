"""Models by name, for env ids, files and flags."""

import json
import sys
from collections.abc import Mapping
from dataclasses import asdict, fields, is_dataclass
from typing import Any, NamedTuple

import gymnasium as gym
from gymnasium.envs.registration import EnvSpec

from platoon_env.core.space import StateSpace
from platoon_env.utils import checks

TIME_LIMIT = 1000


class Registration(NamedTuple):
    model_class: type[Any]  # a dataclass whose fields are its arguments, all of them JSON values
    env_id: str | None


MODELS: dict[str, Registration] = {}


def register(name: str, model_class: type[Any], spec: EnvSpec | None = None) -> None:
    """Give a built-in model its name in files, scenarios and `--model`, and perhaps an env id."""
    MODELS[name] = Registration(model_class, spec.id if spec else None)
    if spec is not None:
        gym.registry.setdefault(spec.id, spec)


def name_of(model: Any) -> str | None:
    """The name of a built-in model. A subclass of one has none, since its rules may differ."""
    names = (name for name, entry in MODELS.items() if type(model) is entry.model_class)
    return next(names, None)


def arguments_of(name: str) -> list[str]:
    return [field.name for field in fields(MODELS[name].model_class)]


def build(name: Any, arguments: Mapping[str, Any]) -> Any:
    """The built-in model of this name."""
    name = checks.choice("model", name, MODELS)
    for key in arguments:
        checks.choice(f"an argument of the {name} model", key, arguments_of(name))
    return MODELS[name].model_class(**arguments)


def env_spec(
    env_id: str, entry: str, time_limit: int | None = TIME_LIMIT, kind: type[EnvSpec] = EnvSpec
) -> EnvSpec:
    """Gymnasium's record of the classes `{entry}Env` and `{entry}VectorEnv`, without importing."""
    return kind(
        env_id,
        entry_point=f"platoon_env.envs.registered:{entry}Env",
        vector_entry_point=f"platoon_env.envs.registered:{entry}VectorEnv",
        max_episode_steps=time_limit,
        # These two wrappers would slow each step. The envs check the order of calls themselves,
        # and the tests run Gymnasium's full checker on them.
        order_enforce=False,
        disable_env_checker=True,
    )


def time_limit_of(grid: StateSpace, horizon: int | None) -> int | None:
    """The default: none beside a horizon, and otherwise long enough to show a whole cycle."""
    return max(TIME_LIMIT, grid.layers) if horizon is None else None


def spec_for(grid: StateSpace, horizon: int | None) -> EnvSpec:
    """The record for an env of any model."""
    return env_spec("PlatoonModel-v0", "Model", time_limit_of(grid, horizon))


class SpecWithOptionalHorizon(EnvSpec):
    """The record of an id whose time limit does not apply to an env with a `horizon`.

    Gymnasium has no way to say that. But `gym.make` gives the new env its spec just before it reads
    the time limit here, so the env can then waive it for that one reading.
    """

    is_waived = False

    @property
    def max_episode_steps(self) -> int | None:
        is_waived, SpecWithOptionalHorizon.is_waived = SpecWithOptionalHorizon.is_waived, False
        return None if is_waived else self._time_limit

    @max_episode_steps.setter
    def max_episode_steps(self, time_limit: int | None) -> None:
        self._time_limit = time_limit


def as_env_arguments(model: Any) -> dict[str, Any]:
    """Arguments in JSON from which `ModelEnv` makes the same model again, if there are any."""
    kind, name = type(model), name_of(model)
    if name is not None:
        return {"model": name, "model_arguments": json.loads(json.dumps(asdict(model)))}
    if getattr(sys.modules.get(kind.__module__), kind.__qualname__, None) is not kind:
        return {}
    own = dict(vars(model))
    if is_dataclass(model):
        own = {field.name: own[field.name] for field in fields(model) if field.init}
    try:
        arguments = json.loads(json.dumps(own))
        is_the_same = bool(vars(kind(**arguments)) == vars(model))
    except Exception:  # this runs the user's code, on arguments that it may not take
        return {}
    spelling = f"{kind.__module__}:{kind.__qualname__}"
    return {"model": spelling, "model_arguments": arguments} if is_the_same else {}
