"""Putting a single env in a given state, and copying wrappers, with no trace left afterwards.

The env is borrowed and not copied, since a wrapper or a policy may hold it in a closure, where a
copy could not take its place. For that while it has a second set of attributes.
"""

import copy
import random
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from threading import RLock
from typing import Any, NoReturn

import numpy as np

from platoon_env.envs.single import PlatoonEnv
from platoon_env.mdp.problem import Problem

_borrowing = RLock()


@contextmanager
def borrowed(core: Any, problem: Problem) -> Iterator[None]:
    """Let `core` be moved about as an env of `problem`, and then give it back as it was."""
    with _borrowing:
        own = core.__dict__
        core.__dict__ = dict(own)
        try:
            if isinstance(core, PlatoonEnv) and core._setup.problem.traits is not problem.traits:
                PlatoonEnv.__init__(core, replace(core._setup, problem=problem, start_arguments={}))
            if core.render_mode == "human":
                core.render_mode = None
            core.np_random = np.random.default_rng(0)
            yield
        finally:
            core.__dict__ = own


def put_in_state(core: Any, state: int) -> None:
    if isinstance(core, PlatoonEnv):
        core._now = core._lookup[state]
    elif hasattr(core, "_setup"):
        core._put_in_state(state)  # an env class of ours that has no tables
    else:
        core.s = state  # as Gymnasium's toy-text envs keep it


def state_of(core: Any) -> int:
    return int(core._state if hasattr(core, "_setup") else core.s)


def plain_class(core: Any) -> Any:
    """The class whose `step` and `reset` to call. A benchmark's subclass would count the steps."""
    return PlatoonEnv if isinstance(core, PlatoonEnv) else type(core)


def frozen_copy(wrapper: Any, replacements: dict[int, Any]) -> Any:
    """A copy of one wrapper, whose running statistics stand still.

    `replacements` gives, by `id`, what the copy holds in place of each env below the wrapper.
    """
    own = dict(vars(wrapper))
    clone = object.__new__(type(wrapper))
    vars(clone)["class_attributes"] = own.pop("class_attributes", {})  # SB3's, and not copyable
    memo = replacements | {id(wrapper): clone}
    for name, value in own.items():
        try:
            vars(clone)[name] = copy.deepcopy(value, memo)
        except (TypeError, RuntimeError, copy.Error):
            vars(clone)[name] = _Sink(name)
            memo = replacements | {id(wrapper): clone}  # the failed copy left half-made parts
    if hasattr(type(clone), "update_running_mean"):
        clone.update_running_mean = False
    if hasattr(type(clone), "normalize_obs"):  # SB3's VecNormalize
        clone.training = False
    return clone


class _Sink:
    """Takes the place of what cannot be copied, such as an open file or a lock.

    It can be called and written to, to no effect. A wrapper that acts on an answer from it fails.
    """

    def __init__(self, name: str, is_an_answer: bool = False) -> None:
        self._name = name
        self._is_an_answer = is_an_answer

    def __getattr__(self, attribute: str) -> "_Sink":
        if attribute.startswith("__"):
            raise AttributeError(attribute)
        return _Sink(self._name, is_an_answer=True)

    def __call__(self, *arguments: Any, **options: Any) -> "_Sink":
        return _Sink(self._name, is_an_answer=True)

    def __enter__(self) -> "_Sink":
        return self

    def __exit__(self, *error: Any) -> None:
        pass

    def __bool__(self) -> bool:
        if self._is_an_answer:
            self._fail()
        return True

    def _fail(self, *arguments: Any) -> NoReturn:
        raise TypeError(f"it depends on its {self._name}, which cannot be copied")

    __eq__ = __ne__ = __next__ = __getitem__ = _fail


@contextmanager
def seeded_globally() -> Iterator[None]:
    """Make Python's and NumPy's global generators repeatable, and then put them back."""
    with _borrowing:
        python_state, numpy_state = random.getstate(), np.random.get_state()  # noqa: NPY002
        random.seed(0)
        np.random.seed(0)  # noqa: NPY002
        try:
            yield
        finally:
            random.setstate(python_state)
            np.random.set_state(numpy_state)  # noqa: NPY002
