"""Noting what is really done at the core of a user's env, under all its wrappers."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import wraps
from typing import Any

import gymnasium as gym
import numpy as np

from platoon_env.core import toy_text
from platoon_env.core.space import State
from platoon_env.envs.setup import ShowsSetup
from platoon_env.envs.steppers import Step
from platoon_env.envs.vector import NO_LIMIT, PlatoonVectorEnv
from platoon_env.policies.unwrap import TIME_LIMIT, Unwrapped
from platoon_env.policies.wrappers import is_vec_normalize
from platoon_env.utils.borrowing import replaced
from platoon_env.utils.types import Bools, Ints


class Recorder:
    """The decisions of one single env.

    Attributes:
        start_was_chosen: Whether a wrapper has made an episode start elsewhere than the env would.
        has_terminated: Whether the model itself has ended an episode.
    """

    def __init__(self, core: Any) -> None:
        self.core = core
        self.states: list[State] = []
        self.actions: list[int] = []
        self.start_was_chosen = self.has_terminated = False
        self._last_shown: Any = None  # by a toy-text env, which shows its state
        self._keeps_s = toy_text.gymnasium_parent(core) is not None

    def clear(self) -> None:
        self.states, self.actions, self.has_terminated = [], [], False

    def on_reset(self, start_was_chosen: bool) -> None:
        self.start_was_chosen |= start_was_chosen

    def on_step(self, state: State, action: int, terminated: bool) -> None:
        self.states.append(state)
        self.actions.append(action)
        self.has_terminated |= terminated

    @property
    def state(self) -> State:
        """The one that the env is in now."""
        if isinstance(self.core, ShowsSetup):
            return self.core._state  # type: ignore[attr-defined, no-any-return]
        return (int(self.core.s if self._keeps_s else self._last_shown),)

    @contextmanager
    def listening(self) -> Iterator[None]:
        """Our envs tell their recorders. A toy-text env has its `step` and `reset` wrapped."""
        core = self.core
        if isinstance(core, ShowsSetup):
            with replaced(core, _recorders=[*core._recorders, self]):  # type: ignore[attr-defined]
                yield
            return
        own_step, own_reset = core.step, core.reset

        def step(action: Any) -> Any:
            state = self.state
            self.on_reset(self._last_shown is not None and state != (self._last_shown,))
            result = own_step(action)
            self._last_shown = result[0]
            self.on_step(state, int(action), bool(result[2]))
            return result

        @wraps(own_reset)  # Gymnasium checks its signature
        def reset(**arguments: Any) -> Any:
            result = own_reset(**arguments)
            self._last_shown = result[0]
            self.on_reset(bool(arguments.get("options")))
            return result

        with replaced(core, step=step, reset=reset):
            yield


class SingleRecording:
    """The decisions of some single envs, side by side."""

    def __init__(self, cores: list[Any], undo: ExitStack) -> None:
        self._recorders = [Recorder(core) for core in cores]
        self.n_members = len(cores)
        for recorder in self._recorders:
            undo.enter_context(recorder.listening())

    def clear(self) -> None:
        for recorder in self._recorders:
            recorder.clear()

    @property
    def start_was_chosen(self) -> bool:
        return any(recorder.start_was_chosen for recorder in self._recorders)

    def lengths(self) -> Ints:
        return np.array([len(recorder.actions) for recorder in self._recorders])

    def has_terminated(self) -> Bools:
        return np.array([recorder.has_terminated for recorder in self._recorders])

    def states_now(self) -> Ints:
        return np.array([recorder.state for recorder in self._recorders])

    def models_now(self) -> list[Any]:
        return [recorder.core._setup.problem.model for recorder in self._recorders]

    def decisions(self, member: int) -> tuple[Ints, Ints]:
        """The states `[i, axis]`, and the actions that reached the model there."""
        recorder = self._recorders[member]
        return np.array(recorder.states), np.array(recorder.actions, np.int64)


class VectorRecording:
    """The same for the first members of one of our native vector envs."""

    def __init__(self, core: PlatoonVectorEnv, n_members: int, undo: ExitStack) -> None:
        self._core, self.n_members, self.start_was_chosen = core, n_members, False
        undo.enter_context(
            replaced(core, _recorders=[*core._recorders, self], _time_limit=NO_LIMIT)
        )
        self.clear()

    def clear(self) -> None:
        self._steps: list[tuple[Ints, Ints, Bools]] = []
        self._stacked: list[Any] = []
        self._lengths = np.zeros(self.n_members, np.int64)
        self._has_terminated = np.zeros(self.n_members, bool)

    def on_reset(self, start_was_chosen: bool) -> None:
        self.start_was_chosen |= start_was_chosen

    def on_steps(self, states: Ints, step: Step, moved: Bools) -> None:
        n = self.n_members
        self._steps.append((states[:n].copy(), step.carried_out[:n].copy(), moved[:n]))
        self._lengths += moved[:n]
        self._has_terminated |= step.terminated[:n]

    def lengths(self) -> Ints:
        return self._lengths.copy()

    def has_terminated(self) -> Bools:
        return self._has_terminated.copy()

    def states_now(self) -> Ints:
        return self._core._setup.stepper.states_in(self._core._batch[: self.n_members])

    def models_now(self) -> list[Any]:
        return list(self._core.get_attr("station")[: self.n_members])

    def decisions(self, member: int) -> tuple[Ints, Ints]:
        self._stacked = self._stacked or [np.array(one) for one in zip(*self._steps, strict=True)]
        states, actions, moved = (column[:, member] for column in self._stacked)
        return states[moved], actions[moved]


Recording = SingleRecording | VectorRecording


@contextmanager
def recording(env: Unwrapped, most_members: int) -> Iterator[Recording]:
    """Meanwhile the env's running statistics stand still, and it has no time limit."""
    with ExitStack() as undo:
        for layer in env.layers:
            if isinstance(layer.wrapper, gym.wrappers.TimeLimit):
                undo.enter_context(replaced(layer.wrapper, **{TIME_LIMIT: NO_LIMIT}))
            elif hasattr(type(layer.wrapper), "update_running_mean"):  # Gymnasium's normalisers
                undo.enter_context(replaced(layer.wrapper, update_running_mean=False))
            elif is_vec_normalize(layer.wrapper):
                undo.enter_context(replaced(layer.wrapper, training=False))
        if isinstance(env.vector, PlatoonVectorEnv):
            yield VectorRecording(env.vector, min(most_members, env.vector.num_envs), undo)
        elif env.members:
            yield SingleRecording([member.core for member in env.members[:most_members]], undo)
        else:
            raise ValueError(
                "this env's members are in other processes, where their states cannot be seen: "
                "pass estimate a local env with the same wrappers"
            )
