"""What a user has promised about a class, and the refusal for one that may change the model."""

import weakref
from typing import Any, TypeVar

from platoon_env.models.names import class_name
from platoon_env.utils import checks

Class = TypeVar("Class", bound=type)

STEPPING = frozenset({"step", "reset", "step_async", "step_wait"})

TRUSTED: weakref.WeakSet[type] = weakref.WeakSet()
# In the process of a benchmark's run: the classes that were trusted where it was started.
TRUSTED_ELSEWHERE: set[str] = set()


class NotExactError(ValueError):
    """A policy or a wrapper has memory or noise, or a wrapper may change what the actions do.

    There is then no exact grade, and `pe.estimate` is the way to get a figure. A wrapper that
    changes observations in a worker process raises it too. So does a policy that reads what only a
    `step` or `reset` would change: a time limit's count, a wrapper's counter, or an own env's
    position, unless that is its state and is named `s`. A list or an object that your `step` uses
    counts as changing, so keep constants in tuples, frozen dataclasses or globals.

    To find memory and noise, the grader asks the policy a few thousand extra questions. Very rare
    noise or a very long memory can pass unseen. So can changing state that the policy reads from a
    global, and not through the env.

    Example:
        >>> sticky = gym.wrappers.StickyAction(gym.make("PlatoonStation-v0"), 0.25)
        >>> try:
        ...     pe.evaluate(pe.threshold_policy(4), sticky)
        ... except pe.NotExactError as error:
        ...     print(str(error).partition(",")[0])
        a policy behind the wrapper StickyAction cannot be graded exactly
    """


def not_exact(subject: str, reason: str, remedy: str = "") -> NotExactError:
    """`remedy` is a way to an exact grade, if there is one."""
    advice = f"{remedy}, or use" if remedy else "Use"
    return NotExactError(
        f"{subject} cannot be graded exactly, since {reason}. {advice} pe.estimate(policy, env), "
        "which runs the env as it is"
    )


def trust(cls: Class) -> Class:
    """Say that a class with its own `step` or `reset` leaves the model as it is.

    For a wrapper, that is a promise that it passes actions, observations and endings through
    unchanged, and chooses no start. It says nothing of rewards, so it serves for grading, and not
    for solving or training. For an env, it is a promise that the env does what its `P` says,
    rewards included, and that its attribute `s`, if its steps set one, is its state. It holds for
    every later call in this process, and a grade names what it trusted.

    Args:
        cls: The class.

    Returns:
        The same class, so this works as a decorator.

    Example:
        >>> @pe.trust
        ... class CountSteps(gym.Wrapper):
        ...     steps = 0
        ...
        ...     def step(self, action):
        ...         self.steps += 1
        ...         return self.env.step(action)
        >>> env = CountSteps(gym.make("PlatoonStation-v0"))
        >>> pe.evaluate(pe.threshold_policy(4), env).is_optimal
        True
    """
    if not isinstance(cls, type):
        raise TypeError(checks.complaint("cls", "a class, such as type(wrapper)", cls))
    TRUSTED.add(cls)
    return cls


def is_trusted(kind: type) -> bool:
    return kind in TRUSTED or class_name(kind) in TRUSTED_ELSEWHERE


def package_of(kind: type) -> str:
    return kind.__module__.partition(".")[0]


def own_stepping(thing: Any, base: type) -> str:
    """How far an object steps as its ancestor `base` does: "same", "trusted" or "changed"."""
    if STEPPING & getattr(thing, "__dict__", {}).keys():
        return "trusted" if is_trusted(type(thing)) else "changed"
    for kind in type(thing).__mro__:
        if kind is base:
            break
        if is_trusted(kind):
            return "trusted"
        if STEPPING & vars(kind).keys():
            return "changed"
    return "same"
