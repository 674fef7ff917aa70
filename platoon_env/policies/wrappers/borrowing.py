"""Putting a user's env and wrappers in any state for a while, and giving them back as they were."""

import copy
import dataclasses
import inspect
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

import numpy as np

from platoon_env.core.problem import Problem
from platoon_env.envs.config import HasConfig
from platoon_env.envs.env import PlatoonEnv
from platoon_env.policies.wrappers.moving import is_hidden, without_moving_state
from platoon_env.policies.wrappers.roles import Role, is_vec_normalize
from platoon_env.policies.wrappers.unwrap import Unwrapped


@contextmanager
def borrowed(env: Unwrapped, problem: Problem, policy: Any = None) -> Iterator[None]:
    """Meanwhile the env is of `problem` and in no state, and its statistics stand still."""
    cores = [member.core for member in env.members] + [env.vector]
    by_id = {id(one): one for one in (*cores, *(layer.wrapper for layer in env.layers))}
    by_id.pop(id(None), None)
    shared = by_id | {id(one): one for one in _known_to(policy)}
    with ExitStack() as undo:
        for one in by_id.values():
            undo.enter_context(without_moving_state(one))
        for layer in env.layers:
            if layer.role is Role.OBSERVATION and layer.wrapper is not None:
                _freeze(layer.wrapper, shared)
        for core in cores:
            if isinstance(core, HasConfig) and core._config.model is not problem.model:
                changes = {"model": problem.model, "cache": problem.cache, "initial_arguments": {}}
                core._use(dataclasses.replace(core._config, **changes))
        yield


def _freeze(wrapper: Any, shared: dict[int, Any]) -> None:
    """Let an observation wrapper work on copies of what it holds."""
    if is_vec_normalize(wrapper):  # its `normalize_obs` changes nothing
        return
    for name, value in vars(wrapper).items():
        with suppress(TypeError, RuntimeError, copy.Error):  # such as an open file
            vars(wrapper)[name] = copy.deepcopy(value, dict(shared))
    if hasattr(type(wrapper), "update_running_mean"):
        wrapper.update_running_mean = False


def _known_to(policy: Any) -> list[Any]:
    """What a policy refers to. If a wrapper writes to one of these, the policy must see that."""
    owner = getattr(policy, "__self__", policy)
    found = [owner, *getattr(owner, "__dict__", {}).values()]
    if inspect.isfunction(policy) or inspect.ismethod(policy):
        with suppress(TypeError, ValueError):  # it uses a variable that is not yet set
            variables = inspect.getclosurevars(policy)
            found += [*variables.nonlocals.values(), *variables.globals.values()]
    return found


@contextmanager
def free_to_move(cores: list[Any]) -> Iterator[None]:
    """Meanwhile these borrowed envs may be put in states. Afterwards they are in none again."""
    with ExitStack() as undo:
        for core in cores:
            undo.callback(vars(core).update, dict(vars(core)))
            undo.callback(vars(core).clear)
            core._np_random = np.random.default_rng(0)
        yield


def put_in_state(core: Any, state: list[int]) -> None:
    if isinstance(core, PlatoonEnv):
        core._state = tuple(state)
    elif is_hidden(core, "s"):  # where Gymnasium's toy-text envs keep it
        core.s = state[0]
