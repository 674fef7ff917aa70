"""Putting a user's env and wrappers in any state for a while, and giving them back as they were."""

import copy
import dataclasses
from collections import deque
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
from platoon_env.utils.borrowing import parts_of


@contextmanager
def borrowed(env: Unwrapped, problem: Problem) -> Iterator[None]:
    """Meanwhile the env is of `problem` and in no state, and its statistics stand still."""
    cores = [member.core for member in env.members] + [env.vector]
    layers = (*cores, *(layer.wrapper for layer in env.layers))
    stack = {id(one): one for one in layers if one is not None}
    with ExitStack() as undo:
        for one in stack.values():
            undo.enter_context(without_moving_state(one, stack))
        for layer in env.layers:
            if layer.role is Role.OBSERVATION and not is_vec_normalize(layer.wrapper):
                for value in getattr(layer.wrapper, "__dict__", {}).values():
                    _put_back_later(value, stack, undo)
                if hasattr(type(layer.wrapper), "update_running_mean"):
                    layer.wrapper.update_running_mean = False
        for core in cores:
            if isinstance(core, HasConfig) and core._config.model is not problem.model:
                changes = {"model": problem.model, "cache": problem.cache, "initial_arguments": {}}
                core._use(dataclasses.replace(core._config, **changes))
        yield


def _put_back_later(value: Any, stack: dict[int, Any], undo: ExitStack) -> None:
    """An observation wrapper may change what it holds, and the policy may have to see that.

    So it works on the real objects, whose contents are afterwards restored in place.
    """
    with suppress(TypeError, RuntimeError, copy.Error):  # such as an open file
        for part in parts_of(value, stack):
            if isinstance(part, np.ndarray) and part.flags.writeable:
                undo.callback(np.copyto, part, part.copy())
            elif hasattr(type(part), "detach"):  # a tensor
                undo.callback(part.data.copy_, part.detach().clone())
            elif isinstance(part, dict | set | list | deque):
                undo.callback(_refill, part, copy.copy(part))
            elif type(getattr(part, "__dict__", None)) is dict:
                undo.callback(_refill, vars(part), dict(vars(part)))


def _refill(container: Any, contents: Any) -> None:
    container.clear()
    (container.update if hasattr(container, "update") else container.extend)(contents)


@contextmanager
def free_to_move(cores: list[Any]) -> Iterator[None]:
    """Meanwhile these borrowed envs may be put in states. Afterwards they are in none again."""
    with ExitStack() as undo:
        for core in cores:
            undo.callback(_refill, vars(core), dict(vars(core)))
            core._np_random = np.random.default_rng(0)
        yield


def put_in_state(core: Any, state: list[int]) -> None:
    if isinstance(core, PlatoonEnv):
        core._state = tuple(state)
    elif is_hidden(core, "s"):  # where Gymnasium's toy-text envs keep it
        core.s = state[0]
