"""One Gymnasium env for any model. A step is a decision, and then the random arrivals."""

from bisect import bisect_right
from collections.abc import Iterable, Sequence
from itertools import accumulate
from typing import Any

import gymnasium as gym
import numpy as np

from platoon_env.envs.config import METADATA, EnvConfig, HasConfig, Memo
from platoon_env.envs.rendering.scene import Scene
from platoon_env.envs.rendering.screen import Screen
from platoon_env.envs.shortcuts import CorridorTransitions, HorizonTransitions
from platoon_env.envs.transition_table import TransitionTable
from platoon_env.models.kinds import has_corridor_rules, substitute_for
from platoon_env.models.space import State
from platoon_env.utils.types import Array, Bools

# An outcome of a step is `(next state, cost, action carried out, terminated)`.
# A distribution is `(probabilities, their running sums without the last, outcomes)`.
Distribution = tuple[Sequence[float], Sequence[float], Sequence[Any]]


class Transitions:
    """What a model's `decide` and `arrivals` come to, for one state and action at a time."""

    def __init__(self, config: EnvConfig) -> None:
        self._model, self._n_actions = config.model, config.grid.n_actions
        self._rules = config.rules  # the model itself, or for a user's a copy that checks answers

    def outcomes(self, state_and_action: tuple[State, int]) -> Distribution:
        rules, (state, action) = self._rules, state_and_action
        if rules.is_terminal(state):
            return [1.0], [], [(state, 0.0, action, True)]
        if rules.decide(state, action) is None:
            action = substitute_for(self._model, action, self.mask(state))
        cost, afterstate = rules.decide(state, action)
        outcomes = []
        for probability, next_state, *arrival_cost in rules.arrivals(afterstate):
            total, terminated = float(cost + sum(arrival_cost)), rules.is_terminal(next_state)
            outcomes.append((probability, (next_state, total, action, terminated)))
        return _distribution(outcomes)

    def first_states(self, afterstate: Any) -> Distribution:
        return _distribution(outcome[:2] for outcome in self._rules.arrivals(afterstate))

    def mask(self, state: State) -> Array:
        """1 for each action that is allowed."""
        rules, actions = self._rules, range(self._n_actions)
        if rules.is_terminal(state):
            return np.ones(len(actions), np.int8)
        return np.array([rules.decide(state, action) is not None for action in actions], np.int8)


def _distribution(pairs: Iterable[tuple[Any, ...]]) -> Distribution:
    """From each `(probability, outcome)`."""
    possible = [pair for pair in pairs if pair[0] > 0]
    probabilities = [float(probability) for probability, _ in possible]
    return probabilities, list(accumulate(probabilities[:-1])), [outcome for _, outcome in possible]


class PlatoonEnv(HasConfig, gym.Env[Any, Any]):
    """Like FrozenLake, it draws each step from a table of outcomes. The reward is minus the cost.

    `config` has the model and the checked arguments of `gym.make`. Each table is a `Memo`: a dict
    that works out an entry when it is first needed. `HasConfig` adds attributes such as `station`.
    """

    metadata = METADATA

    def __init__(self, config: EnvConfig) -> None:
        self.observation_space = config.observer.gym_space()
        self.action_space = config.actions.gym_space()
        self.metadata, self.render_mode = config.metadata(), config.render_mode
        self._n_actions, self._action_key = config.grid.n_actions, config.action_key
        self._state: Any = None
        self._scene, self._screen = Scene(()), Screen()
        self._use(config)

    def _use(self, config: EnvConfig) -> None:
        """Make the tables. A family's env does so again for each new station."""
        transitions: Any = Transitions(config)
        if has_corridor_rules(config.model):  # which has too many actions and outcomes to list
            transitions = CorridorTransitions(config)
        if config.horizon is not None:
            transitions = HorizonTransitions(transitions, config)
        self._config = config
        self._outcomes = Memo(transitions.outcomes)  # [state, action]
        self._first_states = Memo(transitions.first_states)  # [afterstate]
        self._masks = Memo(transitions.mask)  # [state]
        self._observations = Memo(config.observe)  # [state]

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        initial = self._config.initial(options)
        super().reset(seed=int(seed) if isinstance(seed, np.integer) else seed)
        draws = self.np_random.random(self._config.n_reset_draws)
        if initial.states is None:  # the usual start: an afterstate, and then the first arrivals
            afterstate = self._config.first_afterstate(initial, draws)
            _, cumulative, states = self._first_states[afterstate]
            self._state = states[bisect_right(cumulative, draws[-1])]
        else:
            self._state = tuple(initial.states[int(draws[-1] * len(initial.states))].tolist())

        self._show(Scene(self._state))
        measures = dict.fromkeys(self._config.measure_names, 0.0)
        return self._observation(), self._info(0.0, 0) | measures

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        state = self._state
        if state is None:
            raise gym.error.ResetNeeded("call reset() before step()")
        if type(action) is not int or not 0 <= action < self._n_actions:
            action = self._config.actions.number(action)  # from NumPy's types, or else an error

        _, cumulative, outcomes = self._outcomes[state, action]
        i = bisect_right(cumulative, self.np_random.random())
        next_state, cost, carried_out, terminated = outcomes[i]
        object.__setattr__(self, "_state", next_state)  # quicker than `HasConfig`'s checked `=`

        info = self._info(cost, carried_out)
        if self._config.measures:
            info |= self._config.measure(state, carried_out)
        if self.render_mode is not None:
            self._show(self._scene.then(carried_out, cost, next_state))
        return self._observation(), 0.0 - cost, terminated, False, info

    def _observation(self) -> Any:
        observation = self._observations[self._state]
        return observation if type(observation) is int else observation.copy()

    def _info(self, cost: float, carried_out: int) -> dict[str, Any]:
        mask = self._masks[self._state].copy()
        return {"cost": cost, self._action_key: carried_out, "action_mask": mask}

    def action_masks(self) -> Bools:
        """Which actions would be carried out as asked."""
        if self._state is None:
            raise gym.error.ResetNeeded("call reset() before action_masks()")
        return self._config.actions.allowed(self._masks[self._state])

    @property
    def P(self) -> TransitionTable:
        """`P[s][a]` lists `(probability, next_s, reward, terminated)`, by state index."""
        self._require_shown()
        return TransitionTable(self._config.grid, self._outcomes)

    def _show(self, scene: Scene) -> None:
        self._scene = scene
        if self.render_mode == "human":
            self.render()

    def render(self) -> Any:
        if self._state is None:
            raise gym.error.ResetNeeded("call reset() before render()")
        return self._screen.show(self._config, self._scene)

    def close(self) -> None:
        self._screen.close()
