"""Noting what is really done at the core of a user's env, under all its wrappers.

A *tape* has the decisions of each member of the env since it was last cleared: their number in
`lengths()`, and in `decisions(member)` the index of each state and the action that reached the
model there. `states()` and `masks()` are those of the members now.
"""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import gymnasium as gym
import numpy as np

from platoon_env.mdp.toy_text import is_toy_text
from platoon_env.utils.types import Array, Bools, Ints

_NEVER = 2**62  # a time limit that is never reached


class SingleTapes:
    """A tape of the first `n_members` of some single envs."""

    def __init__(self, cores: list[Any], n_members: int, undo: ExitStack) -> None:
        self.cores, self._all = cores[:n_members], cores
        self._pairs: list[list[tuple[int, int]]] = [[] for _ in self.cores]
        for core, pairs in zip(self.cores, self._pairs, strict=True):
            undo.enter_context(_replaced(core, "step", self._noting(core, pairs)))

    @staticmethod
    def _noting(core: Any, pairs: list[tuple[int, int]]) -> Any:
        step = core.step
        is_ours = hasattr(core, "_setup")

        def noted_step(action: Any) -> Any:
            state = None if is_ours else int(core.s)
            result = step(action)
            pairs.append(core._decision if state is None else (state, int(action)))
            return result

        return noted_step

    def clear(self) -> None:
        for pairs in self._pairs:
            pairs.clear()

    def lengths(self) -> Ints:
        return np.array([len(pairs) for pairs in self._pairs])

    def decisions(self, member: int) -> tuple[Ints, Ints]:
        states, actions = np.array(self._pairs[member], np.int64).reshape(-1, 2).T
        return states, actions

    def states(self) -> Ints:
        return np.array([core._state if hasattr(core, "_setup") else core.s for core in self.cores])

    def masks(self) -> Bools:
        every = np.ones(self.cores[0].action_space.n, bool)
        return np.array([getattr(core, "action_masks", lambda: every)() for core in self._all])


class VectorTape:
    """A tape of the first `n_members` of one of our native vector envs."""

    def __init__(self, core: Any, n_members: int, undo: ExitStack) -> None:
        self.cores = [core] * n_members
        self._kept = slice(n_members)
        self._steps: list[tuple[Ints, Array, Bools]] = []
        self._lengths = np.zeros(n_members, np.int64)
        step = core.step

        def noted_step(actions: Any) -> Any:
            states, moving = self.states(), ~core._members.ended[self._kept]
            result = step(actions)
            numbers = core._setup.actions.numbers(actions, core.num_envs)
            self._steps.append((states, numbers[self._kept].copy(), moving))
            self._lengths += moving  # a member that had ended was only restarted
            return result

        undo.enter_context(_replaced(core, "step", noted_step))
        undo.enter_context(_replaced(core, "_time_limit", _NEVER))

    def clear(self) -> None:
        self._steps.clear()
        self._lengths[:] = 0
        self._stacked: list[Array] = []

    def lengths(self) -> Ints:
        return self._lengths.copy()

    def decisions(self, member: int) -> tuple[Ints, Ints]:
        if not self._stacked:
            self._stacked = [np.array(column) for column in zip(*self._steps, strict=True)]
        states, actions, moving = (column[:, member] for column in self._stacked)
        return states[moving], actions[moving]

    def states(self) -> Ints:
        return np.array(self.cores[0]._members.state[self._kept])

    def masks(self) -> Bools:
        return np.asarray(self.cores[0].action_masks())


Tape = SingleTapes | VectorTape


@contextmanager
def taped(env: Any, most_members: int) -> Iterator[Tape]:
    """Tape an env. Meanwhile its running statistics stand still, and it has no time limit."""
    with ExitStack() as undo:
        cores = list(_cores(env, undo))
        if isinstance(cores[0], gym.vector.VectorEnv):
            yield VectorTape(cores[0], min(most_members, cores[0].num_envs), undo)
        else:
            yield SingleTapes(cores, most_members, undo)


def _cores(env: Any, undo: ExitStack) -> Iterator[Any]:
    """The envs under all the wrappers, which are put on hold on the way down."""
    own = vars(env)
    if isinstance(env, gym.wrappers.TimeLimit):
        undo.enter_context(_replaced(env, "_max_episode_steps", _NEVER))
    if hasattr(type(env), "update_running_mean"):  # Gymnasium's normalisers
        undo.enter_context(_replaced(env, "update_running_mean", False))
    if hasattr(type(env), "normalize_obs"):  # SB3's
        undo.enter_context(_replaced(env, "training", False))

    below = next((own[name] for name in ("env", "venv", "_vector") if name in own), None)
    if below is not None:
        yield from _cores(below, undo)
    elif "envs" in own:
        for member in own["envs"]:
            yield from _cores(member, undo)
    elif "processes" in own:
        raise ValueError(
            "this env's members are in other processes, where their states cannot be seen: pass "
            "estimate a local env with the same wrappers"
        )
    elif hasattr(env, "_setup") or is_toy_text(env):
        yield env
    else:
        raise TypeError(f"estimate needs one of our envs or a toy-text env, got {env!r}")


@contextmanager
def _replaced(owner: Any, name: str, value: Any) -> Iterator[None]:
    """Set an attribute for a while. It must exist, so that a library's renaming fails loudly."""
    was_own = name in vars(owner) or isinstance(getattr(type(owner), name, None), property)
    old = getattr(owner, name)
    setattr(owner, name, value)
    try:
        yield
    finally:
        if was_own:
            setattr(owner, name, old)
        else:
            delattr(owner, name)
