"""Copies of an agent's policy and env, which can be graded with no effect on its training.

`copy.deepcopy` shares functions and classes, and with them any memory in a closure, a global or a
class attribute. cloudpickle copies all of those, for the user's own code.
"""

import io
import pickle
from types import FunctionType
from typing import Any, NamedTuple

import cloudpickle
import gymnasium as gym

from platoon_env.agents.task import Task
from platoon_env.suite.running.metered import MeteredEnv, MeteredVectorEnv


class Copy(NamedTuple):
    value: Any
    task_envs: int  # how many envs of the task it held. Each is now one that has no meter.
    is_whole: bool


def copy_of(value: Any, shared: Any = None, is_training: bool = True) -> Copy:
    """Copy everything that `value` refers to, except for `shared`.

    What cannot be copied, such as a lock or an open file, is left out while the agent is training,
    and shared once it has finished.
    """
    file = io.BytesIO()
    copier = _Copier(file, shared, is_training)
    copier.dump(value)
    file.seek(0)
    return Copy(_Loader(file, copier.kept).load(), copier.task_envs, copier.is_whole)


def _is_env_class(kind: type) -> bool:
    return issubclass(kind, gym.Env | gym.vector.VectorEnv) or hasattr(kind, "step_wait")


def _kept(place: int) -> Any:
    """In a pickle, this stands for an object that `_Loader` has ready."""


def _set_attributes(env: Any, attributes: dict[str, Any]) -> None:
    vars(env).update(attributes)


class _Copier(cloudpickle.Pickler):  # type: ignore[misc]
    def __init__(self, file: io.BytesIO, shared: Any, is_training: bool) -> None:
        super().__init__(file)
        self._shared, self._is_training = shared, is_training
        self.kept: list[Any] = []
        self.task_envs, self.is_whole = 0, True

    def reducer_override(self, thing: Any) -> Any:
        if isinstance(thing, MeteredEnv | MeteredVectorEnv):
            self.task_envs += 1
            return self._keep(thing.for_grading())
        if thing is self._shared or isinstance(thing, Task):
            return self._keep(thing)
        if isinstance(thing, type):
            return self._keep(thing) if _is_env_class(thing) else self._new_class(thing)
        if isinstance(thing, FunctionType):
            return super().reducer_override(thing)
        if _is_env_class(type(thing)):  # a wrapper's own way of pickling may drop its env
            return object.__new__, (type(thing),), vars(thing), None, None, _set_attributes
        reduce = self.dispatch_table.get(type(thing))
        try:
            return reduce(thing) if reduce else thing.__reduce_ex__(self.proto)
        except Exception:  # each library refuses in its own way
            self.is_whole = not self._is_training
            return self._keep(object() if self._is_training else thing)

    def _keep(self, thing: Any) -> Any:
        self.kept.append(thing)
        return _kept, (len(self.kept) - 1,)

    def _new_class(self, kind: type) -> Any:
        """cloudpickle gives a class an id, by which this process would load the original again."""
        reduced = super().reducer_override(kind)
        if reduced is NotImplemented or len(reduced) < 3:  # a library's class
            return reduced
        make, (*arguments, _id, extra), *state = reduced
        return make, (*arguments, None, extra), *state


class _Loader(pickle.Unpickler):
    def __init__(self, file: io.BytesIO, kept: list[Any]) -> None:
        super().__init__(file)
        self._kept = kept

    def find_class(self, module: str, name: str) -> Any:
        if (module, name) == (__name__, _kept.__name__):
            return self._kept.__getitem__
        return super().find_class(module, name)
