"""Noting what is really done at the core of a user's env, under all its wrappers."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from typing import Any

import gymnasium as gym
import numpy as np

from platoon_env.core.reading import toy_text
from platoon_env.envs.config import HasConfig
from platoon_env.envs.env import PlatoonEnv
from platoon_env.envs.vector.env import NO_LIMIT, PlatoonVectorEnv
from platoon_env.envs.vector.stepper import Step
from platoon_env.models.space import State
from platoon_env.policies.wrappers.roles import is_vec_normalize
from platoon_env.policies.wrappers.unwrap import TIME_LIMIT, Unwrapped
from platoon_env.utils.borrowing import replaced
from platoon_env.utils.types import Bools, Floats, Ints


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

    @property
    def state(self) -> Any:
        """The one that the env is in now."""
        if isinstance(self.core, PlatoonEnv):
            return self.core._state
        return (int(self.core.s if self._keeps_s else self._last_shown),)

    def listening(self) -> AbstractContextManager[None]:
        """Meanwhile the env's `step` and `reset` go through this recorder."""
        self._envs_step, self._envs_reset = self.core.step, self.core.reset
        return replaced(self.core, step=self._step, reset=self._reset)

    def _step(self, action: Any) -> Any:
        state, is_ours = self.state, isinstance(self.core, PlatoonEnv)
        if not is_ours and self._last_shown is not None:  # a wrapper may have set its state
            self.start_was_chosen |= state != (self._last_shown,)
        result = self._last_shown, _, terminated, _, info = self._envs_step(action)
        self.states.append(state)
        self.actions.append(info[self.core._config.action_key] if is_ours else int(action))
        self.has_terminated |= bool(terminated)
        return result

    def _reset(self, **kwargs: Any) -> Any:
        result = self._last_shown, _ = self._envs_reset(**kwargs)
        self.start_was_chosen |= _chooses_a_start(self.core, kwargs.get("options"))
        return result


def _chooses_a_start(core: Any, options: Any) -> bool:
    if isinstance(core, HasConfig):
        return core._config.initial(options) is not core._config.initial()
    return bool(options)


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
        return [recorder.core._config.model for recorder in self._recorders]

    def decisions(self, member: int) -> tuple[Ints, Ints]:
        """The states `[i, axis]`, and the actions that reached the model there."""
        recorder = self._recorders[member]
        return np.array(recorder.states), np.array(recorder.actions, np.int64)


class VectorRecording:
    """The same for the first members of one of our native vector envs."""

    def __init__(self, core: PlatoonVectorEnv, n_members: int, undo: ExitStack) -> None:
        self._core, self.n_members, self.start_was_chosen = core, n_members, False
        self._envs_move, self._envs_reset = core._move, core.reset
        undo.enter_context(
            replaced(core, _move=self._move, reset=self._reset, _time_limit=NO_LIMIT)
        )
        self.clear()

    def clear(self) -> None:
        self._steps: list[tuple[Ints, Ints, Bools]] = []
        self._stacked: list[Any] = []
        self._lengths = np.zeros(self.n_members, np.int64)
        self._has_terminated = np.zeros(self.n_members, bool)

    def _reset(self, **kwargs: Any) -> Any:
        self.start_was_chosen |= _chooses_a_start(self._core, kwargs.get("options"))
        return self._envs_reset(**kwargs)

    def _move(self, actions: Ints, draws: Floats) -> Step:
        n, states = self.n_members, self.states_now().copy()
        moved = ~self._core._ended[:n]  # the step that only restarts a member does not count
        step = self._envs_move(actions, draws)
        self._steps.append((states, step.carried_out[:n].copy(), moved))
        self._lengths += moved
        self._has_terminated |= step.terminated[:n] & moved
        return step

    def lengths(self) -> Ints:
        return self._lengths.copy()

    def has_terminated(self) -> Bools:
        return self._has_terminated.copy()

    def states_now(self) -> Ints:
        return self._core._config.stepper.states_in(self._core._batch[: self.n_members])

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
