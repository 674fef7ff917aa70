"""One Gymnasium env for any model."""

import copy
from collections.abc import Iterator, Mapping
from typing import Any

import gymnasium as gym
import numpy as np

from platoon_env.core.space import State, check_size
from platoon_env.core.wording import Scene
from platoon_env.envs.screen import Screen
from platoon_env.envs.setup import METADATA, Setup, ShowsSetup
from platoon_env.utils.types import Bools

Transition = tuple[float, int, float, bool]

_MOST_LISTED = 5_000_000  # outcomes in one entry of P


class PlatoonEnv(ShowsSetup, gym.Env[Any, Any]):
    """Each step is a decision, and then the arrivals, which take one uniform draw."""

    metadata = METADATA

    def __init__(self, setup: Setup) -> None:
        self._setup = setup
        self.metadata = setup.metadata()
        self.render_mode = setup.render_mode
        self.observation_space = setup.observer.gym_space()
        self.action_space = setup.actions.gym_space()
        self._n_actions, self._action_key = setup.actions.n_actions, setup.problem.hooks._action_key
        self._state: State | None = None
        self._scene = Scene(())  # kept only with a render mode
        self._screen = Screen()
        self._recorders: list[Any] = []  # see `policies/recording.py`

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        start, stepper = self._setup.start(options), self._setup.stepper
        super().reset(seed=int(seed) if isinstance(seed, np.integer) else seed)
        batch = stepper.begin(start, self.np_random.random((1, stepper.start_draws)))
        self._state = tuple(stepper.states_in(batch)[0].tolist())
        self._scene = Scene(self._state)
        for recorder in self._recorders:
            recorder.on_reset(start is not self._setup.start())
        if self.render_mode == "human":
            self.render()
        seen, mask = self._setup.shown[self._state]
        info = {"cost": 0.0, self._action_key: 0, "action_mask": mask.copy()}
        return copy.copy(seen), info | dict.fromkeys(self._setup.measure_names, 0.0)

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        setup, state = self._setup, self._state
        if state is None:
            raise gym.error.ResetNeeded("call reset() before step()")
        if type(action) is not int or not 0 <= action < self._n_actions:
            action = setup.actions.number(action)
        draw = self.np_random.random()
        self._state, cost, carried_out, terminated = setup.stepper.step_one(state, action, draw)
        seen, mask = setup.shown[self._state]
        info = {"cost": cost, self._action_key: carried_out, "action_mask": mask.copy()}

        if setup.measures:
            batch = setup.stepper.batch_of(np.array([state]))
            for name, amounts in setup.measured(batch, np.array([carried_out])).items():
                info[name] = float(amounts[0])
        for recorder in self._recorders:
            recorder.on_step(state, carried_out, terminated)
        if self.render_mode is not None:
            self._scene = self._scene.then(carried_out, cost, self._state)
            if self.render_mode == "human":
                self.render()
        return seen if type(seen) is int else seen.copy(), 0.0 - cost, terminated, False, info

    def action_masks(self) -> Bools:
        """Which actions would be carried out as asked."""
        if self._state is None:
            raise gym.error.ResetNeeded("call reset() before action_masks()")
        return self._setup.actions.allowed(self._setup.shown[self._state][1])

    @property
    def P(self) -> Mapping[int, dict[int, list[Transition]]]:
        """`P[s][a]` lists `(probability, next_s, reward, terminated)`, by state index."""
        self._require_shown()
        return Transitions(self._setup)

    def render(self) -> Any:
        if self._state is None:
            raise gym.error.ResetNeeded("call reset() before render()")
        return self._screen.show(self.render_mode, self._setup.problem, self._scene)

    def close(self) -> None:
        self._screen.close()


class Transitions(Mapping[int, dict[int, list[Transition]]]):
    """`P`, as Gymnasium's toy-text envs have it. It builds a state's entry when asked for it."""

    def __init__(self, setup: Setup) -> None:
        self._stepper, self._grid = setup.stepper, setup.problem.grid

    def __len__(self) -> int:
        return self._grid.grid_size

    def __iter__(self) -> Iterator[int]:
        return iter(range(self._grid.grid_size))

    def __getitem__(self, index: int) -> dict[int, list[Transition]]:
        grid = self._grid
        if not isinstance(index, int | np.integer) or not 0 <= index < grid.grid_size:
            raise KeyError(index)
        entry = {}
        for action in range(grid.n_actions):
            chances, outcomes = self._stepper.outcomes(grid.state_of_index(int(index)), action)
            size, remedy = len(chances) * grid.n_actions, "ask the model's decide and arrivals"
            check_size("one state's entry in P would list {} outcomes", size, _MOST_LISTED, remedy)
            following = grid.indices(np.array([outcome.state for outcome in outcomes])).tolist()
            entry[action] = [
                (chance, next_index, 0.0 - outcome.cost, outcome.terminated)
                for chance, next_index, outcome in zip(chances, following, outcomes, strict=True)
            ]
        return entry

    def __repr__(self) -> str:
        return f"<P[state][action] for {self._grid.grid_size:,} states; dict(P) builds them all>"
