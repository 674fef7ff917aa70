"""The state that a step would move in a user's env and wrappers, and that the grader does not.

The grader asks a policy about each state without stepping there. A time limit's count, or an own
env's position, would keep its old value meanwhile, and whatever read it would be graded wrongly. So
each such attribute is taken away, and reading it raises. They are found in the code of `step` and
`reset`, which is never run.
"""

import dis
import inspect
from collections.abc import Container, Iterator
from contextlib import contextmanager
from functools import lru_cache
from types import CodeType, ModuleType
from typing import Any, NamedTuple

import gymnasium as gym

from platoon_env.core.trust import STEPPING, not_exact, package_of
from platoon_env.policies.wrappers.roles import LIBRARIES

_RUN_BY_THE_GRADER = {"observation", "observations", "_use"}  # so what they set is up to date
_THE_MODEL = {"P", "initial_state_distrib"}  # which a trusted env is promised to keep to


class Names(NamedTuple):
    """The attributes in some methods, and in the methods that those call."""

    assigned: set[str]
    used_by_users_code: set[str]


@lru_cache(maxsize=256)
def names_in(kind: type, *methods: str) -> Names:
    names, to_read = Names(set(), set()), list(methods)
    for method in to_read:  # which grows
        for parent in kind.__mro__:
            for code in _code_of(vars(parent).get(method)):
                steps = dis.get_instructions(code)
                names.assigned.update(one.argval for one in steps if one.opname == "STORE_ATTR")
                if package_of(parent) not in LIBRARIES:
                    names.used_by_users_code.update(code.co_names)
                to_read += set(code.co_names) - {*to_read, *_RUN_BY_THE_GRADER}
    return names


def _code_of(thing: Any) -> list[CodeType]:
    """Of a method or property, with that of the functions inside it."""
    if isinstance(thing, property):
        return _code_of(thing.fget) + _code_of(thing.fset)
    if inspect.isfunction(thing):
        return _code_of(thing.__code__) + _code_of(getattr(thing, "__wrapped__", None))
    if isinstance(thing, CodeType):
        return [thing, *(code for inner in thing.co_consts for code in _code_of(inner))]
    return []


def moving_attributes(layer: Any, stack: Container[int]) -> frozenset[str]:
    """Those that its steps assign, and in a user's code those that they could change in place.

    `stack` has the ids of the env and its wrappers, each of which answers for itself.
    """
    kind: type = type(layer)
    names, moving = names_in(kind, *sorted(STEPPING)), set()
    for name in names.assigned | (names.used_by_users_code - _THE_MODEL):
        value = inspect.getattr_static(layer, name, None)
        is_computed = inspect.isroutine(value) or inspect.isdatadescriptor(value)
        may_move = name in names.assigned or (id(value) not in stack and _can_change(value))
        if may_move and not is_computed:
            moving.add(name)
    return frozenset(moving)


def _can_change(value: Any) -> bool:
    """In Python, what is hashed by its contents does not, such as a tuple or a frozen dataclass."""
    if value is None or isinstance(value, gym.Space | type | ModuleType):
        return False
    try:
        return hash(value) in (id(value), object.__hash__(value))
    except TypeError:
        return True


class _Missing(NamedTuple):
    """Stands on a class for an attribute that its object has lost, until that is set again."""

    name: str

    def __get__(self, layer: Any, kind: type) -> Any:
        if layer is None:
            return self
        raise not_exact(
            "this policy",
            f"it, its masks or a wrapper read {kind.__name__}.{self.name}, which a step may change "
            "and the grader does not",
            "Work it out from the observation instead, and leave an env's masks to masked=True. "
            "If it never changes, make it a tuple or a global",
        )


@lru_cache(maxsize=256)
def _class_without(kind: type, names: frozenset[str]) -> type:
    class Borrowed(kind):  # type: ignore[misc]
        pass

    Borrowed.__name__, Borrowed.__module__ = kind.__name__, kind.__module__
    for name in names:
        setattr(Borrowed, name, _Missing(name))
    return Borrowed


def is_hidden(layer: Any, name: str) -> bool:
    return isinstance(getattr(type(layer), name, None), _Missing)


@contextmanager
def without_moving_state(layer: Any, stack: Container[int]) -> Iterator[None]:
    """Meanwhile an env or wrapper may be given any attributes. Afterwards it is as it was.

    It is of a subclass for that time, so that other objects of its class are not affected.
    """
    kind: type = type(layer)
    attributes, moving = dict(vars(layer)), moving_attributes(layer, stack)
    try:
        for name in moving:
            vars(layer).pop(name, None)
        object.__setattr__(layer, "__class__", _class_without(kind, moving))
        yield
    finally:
        object.__setattr__(layer, "__class__", kind)
        vars(layer).clear()
        vars(layer).update(attributes)
