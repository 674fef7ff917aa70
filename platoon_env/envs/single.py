"""One Gymnasium env for any model."""

import copy
from bisect import bisect_right
from collections.abc import Mapping
from typing import Any

import gymnasium as gym
import numpy as np

from platoon_env.envs.lookup import Lookup, Move, Situation, Transition, Transitions
from platoon_env.envs.screen import Screen
from platoon_env.envs.setup import METADATA, Setup, ShowsSetup
from platoon_env.envs.stage_lookup import StageLookup
from platoon_env.mdp.traits import Scene
from platoon_env.utils.types import Bools

_BEFORE_RESET = Situation(-1, None, np.zeros(0), False, {})
_NO_MOVE = Move(-1, 0, 0.0, 0.0, [], [])
_PLAIN_INTEGERS = (int, np.int64)
_DRAWS_AT_ONCE = 256


class PlatoonEnv(ShowsSetup, gym.Env[Any, Any]):
    """Each step is a decision, and then the arrivals, which take one uniform draw."""

    metadata = METADATA

    def __init__(self, setup: Setup) -> None:
        self.metadata = setup.metadata()
        self.render_mode = setup.render_mode
        self.observation_space = setup.observer.gym_space()
        self.action_space = setup.actions.gym_space()
        self._setup = setup
        self._shows_index = setup.observer.shows_index
        self._action_key = setup.problem.traits.action_key
        self._lookup = StageLookup(setup) if setup.is_factored else Lookup(setup)
        self._screen = Screen(setup)
        self._now = _BEFORE_RESET
        self._last_move = _NO_MOVE
        self._slots = 0  # these two are kept only with a render mode
        self._spent = 0.0
        self._draws: list[float] = []  # drawn ahead, with the next one last
        self._generator_is_shared = False

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        starts = self._setup.starts(options)
        self._seed(seed)
        now = self._now = self._lookup[self._lookup.first_state(starts, self._draw)]
        self._last_move = _NO_MOVE
        self._slots = 0
        self._spent = 0.0
        if self.render_mode == "human":
            self.render()
        observation = now.observation if self._shows_index else now.observation.copy()
        return observation, {"cost": 0.0, self._action_key: 0, "action_mask": now.mask.copy()}

    def _seed(self, seed: int | None) -> None:
        super().reset(seed=int(seed) if isinstance(seed, np.integer) else seed)
        if seed is not None:  # a new generator, which nobody else has yet
            self._draws = []
            self._generator_is_shared = False

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        # The decision: what this action costs here, and where the arrivals can lead after it.
        move = self._now.moves.get(action) if type(action) in _PLAIN_INTEGERS else None
        if move is None:
            move = self._checked_move(action)
        self._last_move = move

        # The arrivals: one draw picks the next state.
        draw = (self._draws or self._draw_more()).pop()
        now = self._now = self._lookup[move.next_states[bisect_right(move.cumulative, draw)]]

        if self.render_mode is not None:
            self._slots += 1
            self._spent += move.cost
            if self.render_mode == "human":
                self.render()
        observation = now.observation if self._shows_index else now.observation.copy()
        info = {"cost": move.cost, self._action_key: move.action, "action_mask": now.mask.copy()}
        return observation, move.reward, now.is_terminal, False, info

    def _checked_move(self, action: Any) -> Move:
        self._require_reset("step")
        return self._lookup.move(self._now, self._setup.actions.number(action))

    def action_masks(self) -> Bools:
        """Which actions would be carried out as asked."""
        self._require_reset("action_masks")
        return self._setup.actions.allowed(self._now.mask)

    @property
    def P(self) -> Mapping[int, dict[int, list[Transition]]]:
        """`P[s][a]` lists `(probability, next_s, reward, terminated)`, by state index."""
        self._require_shown()
        return Transitions(self._lookup, self._setup.problem.space)

    def render(self) -> Any:
        self._require_reset("render")
        return self._screen.show(Scene(self._state, *self._decision, self._slots, self._spent))

    def close(self) -> None:
        self._screen.close()

    # Many draws at once cost far less than one at a time. That must never show, so the env draws
    # ahead only while it alone has the generator, and puts back what is unused before sharing it.

    @property
    def np_random(self) -> np.random.Generator:
        """The source of the arrivals. Assigning another changes them from the next draw on."""
        generator = super().np_random
        if self._draws:
            generator.bit_generator.advance(-len(self._draws))  # type: ignore[attr-defined]
            self._draws = []
        self._generator_is_shared = True
        return generator

    @np_random.setter
    def np_random(self, value: np.random.Generator) -> None:
        self._draws = []
        self._generator_is_shared = True
        self._np_random = value
        self._np_random_seed = -1

    def _draw(self) -> float:
        return (self._draws or self._draw_more()).pop()

    def _draw_more(self) -> list[float]:
        generator: np.random.Generator = super().np_random
        if self._generator_is_shared:
            return [generator.random()]
        self._draws[:] = generator.random(_DRAWS_AT_ONCE)[::-1].tolist()
        return self._draws

    def __deepcopy__(self, memo: dict[int, Any]) -> "PlatoonEnv":
        """A copy goes on exactly as this env would. It shares what never changes."""
        clone = memo[id(self)] = object.__new__(type(self))
        memo[id(self._now)] = self._now
        memo[id(self._last_move)] = self._last_move
        memo[id(self._draws)] = list(self._draws)
        vars(clone).update(copy.deepcopy(vars(self), memo))
        return clone

    @property
    def _state(self) -> int:
        """The index of the current state, or -1 before the first reset."""
        return self._now.state

    @property
    def _decision(self) -> tuple[int, int]:
        """The last step's state, or -1 after a reset, and the action that was carried out."""
        return self._last_move.state, self._last_move.action

    def _require_reset(self, method: str) -> None:
        if self._state < 0:
            raise gym.error.ResetNeeded(f"call reset() before {method}()")
