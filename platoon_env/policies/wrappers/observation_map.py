"""What a policy would observe in each state, through an env's `obs_type` and wrappers.

An observation wrapper is applied to each state. It may look at its env, and so may a policy or an
`action_masks`. So the user's env and wrappers are put in each state meanwhile, and afterwards back.
"""

import copy
from collections.abc import Callable, Generator
from contextlib import closing
from functools import cached_property
from typing import Any

import gymnasium as gym
import numpy as np

from platoon_env.core.problem import Problem
from platoon_env.core.trust import not_exact
from platoon_env.envs.config import EnvConfig
from platoon_env.envs.spaces import Numbered, PerStation, actions_in, masks_in_form, observer_of
from platoon_env.envs.vector.env import PlatoonVectorEnv
from platoon_env.models.space import in_blocks
from platoon_env.policies.wrappers.batches import are_alike, join, split, take
from platoon_env.policies.wrappers.placing import free_to_move, put_in_state
from platoon_env.policies.wrappers.roles import Layer, Role, is_vec_normalize
from platoon_env.policies.wrappers.unwrap import Unwrapped
from platoon_env.utils.borrowing import seeded_globals
from platoon_env.utils.types import Bools, Ints

_STATES_TO_COMPARE = 2000


def spaces_of(env: Any) -> tuple[gym.Space[Any], gym.Space[Any]]:
    """The observation and action space of one member, or of a single env."""
    if isinstance(env, gym.vector.VectorEnv):
        return env.single_observation_space, env.single_action_space
    return env.observation_space, env.action_space


class ObservationMap:
    """The states of a bare model. They are given by their rows in `problem.space`.

    Attributes:
        through: The wrappers that change the observations.
    """

    has_own_masks = False

    def __init__(self, problem: Problem, obs_type: str = "state") -> None:
        self.problem, self.observer = problem, observer_of(problem, obs_type)
        self.through: list[Layer] = []

    @cached_property
    def space(self) -> gym.Space[Any]:
        return self.observer.gym_space()

    @cached_property
    def live(self) -> Ints:
        """The states in which there is a decision to make."""
        return np.flatnonzero(~self.problem.dynamics.terminal)

    def sample(self, size: int) -> Ints:
        """All live states if they are few. Else the first, the last, and some from between."""
        live, end = self.live, size // 8
        if len(live) <= size:
            return live
        rng = np.random.default_rng(0)
        between = rng.choice(len(live) - 2 * end, size - 2 * end, replace=False)
        return np.concatenate([live[:end], live[end + np.sort(between)], live[len(live) - end :]])

    def raw(self, rows: Ints) -> Any:
        """A batch of observations, before any wrapper."""
        return self.observer.observe(self.problem.space.states(rows))

    def batch(self, rows: Ints) -> Any:
        return self.raw(rows)

    def each_in_its_state(self, rows: Ints, batch: Any) -> Generator[Any, None, None]:
        """The observations of a batch one by one, for a policy that may look at its env.

        Close the generator if it is not run to its end, so that the env is put back.
        """
        yield from split(batch)

    def masks(self, rows: Ints, actions: Numbered) -> Bools:
        """What `action_masks()` gives in these states, for an agent with these actions."""
        if not isinstance(actions, PerStation):
            return self.problem.dynamics.allowed(rows)
        horizon = self.problem.criterion.horizon
        config = EnvConfig(self.problem.model, horizon, action_type="per-station")
        return actions.allowed(config.masks(self.problem.space.states(rows)))

    def check(self, with_masks: bool) -> None:
        """Refuse an env that has no one way of showing a state."""

    def in_words(self) -> str:
        words = f'"{self.observer.obs_type}" observations'
        if self.observer.obs_type == "state":
            words += f" ({', '.join(self.problem.grid.axes)})"
        names = []
        for layer in self.through:
            seen = observations_seen(layer)
            statistics = f" (statistics of {seen:,.0f} observations)" if seen else ""
            names.append(layer.name + statistics)
        return f"shown {words} through {', '.join(names)}" if names else f"shown {words}"


def observations_seen(layer: Layer) -> float | None:
    """How many went into a normalising wrapper's running statistics."""
    held = getattr(layer.wrapper, "__dict__", {})
    running = held.get("obs_rms") if held.get("norm_obs", True) else None
    if isinstance(running, dict):  # one for each key of a dict of observations
        running = next(iter(running.values()), None)
    return float(running.count) if running is not None and hasattr(running, "count") else None


def _changes_observations(layer: Layer) -> bool:
    is_idle = is_vec_normalize(layer.wrapper) and not layer.wrapper.norm_obs
    return layer.role is Role.OBSERVATION and not is_idle


class EnvObservationMap(ObservationMap):
    """What an env would show of `problem`, which has the env's own horizon or none.

    It works only while the env is `borrowed`.

    Raises:
        NotExactError: If a wrapper has memory or noise, or is out of reach.
    """

    def __init__(self, problem: Problem, env: Unwrapped) -> None:
        super().__init__(problem)
        self.env, self._member = env, env.members[0] if env.members else None
        self.has_own_masks = env.has_own_masks
        if env.configs:
            self.observer = env.configs[0].observer_of(problem)
        for layer in env.layers:
            if layer.wrapper is None and layer.role is Role.OBSERVATION:
                raise _out_of_reach(layer.name)
        inner = self._member.layers if self._member else []
        self.through = list(filter(_changes_observations, [*inner, *env.outer]))
        self._check_spaces([*inner, *env.outer])
        if self.through:
            names = " or ".join(layer.name for layer in self.through)
            self._require_no_memory(self.batch, f"the wrapper {names}")

    def _check_spaces(self, layers: list[Layer]) -> None:
        """A wrapper that is said to pass things on must at least keep their shape."""
        below = spaces_of(self._member.core if self._member else self.env.vector)
        for layer in layers:
            if hasattr(layer.wrapper, "observation_space"):
                spaces = spaces_of(layer.wrapper)
                may_reshape = layer.role is Role.OBSERVATION
                is_reshaped = spaces[0].shape != below[0].shape and not may_reshape
                if layer.is_trusted and (is_reshaped or spaces[1] != below[1]):
                    subject = f"a policy behind the wrapper {layer.name}"
                    raise not_exact(subject, "it is trusted, but has other spaces than its env")
                below = spaces
        self.space = below[0] if self.through else self.observer.gym_space()

    def _require_no_memory(self, show: Callable[[Ints], Any], name: str) -> None:
        if not len(self.live):
            return
        rows = np.resize(self.sample(_STATES_TO_COMPARE // 2), _STATES_TO_COMPARE // 2)
        order = np.random.default_rng(0).permutation(len(rows))
        with seeded_globals(0):
            is_steady = are_alike(take(show(rows), order), show(rows[order]))
        if not is_steady:
            raise not_exact(f"a policy behind {name}", "it has memory or noise")

    def check(self, with_masks: bool) -> None:
        members, first, actions = self.env.members, None, Numbered(self.problem.grid.n_actions)
        has_own = any(map(_changes_observations, self.env.layers)) or with_masks
        rows = self.sample(max(16, _STATES_TO_COMPARE // max(len(members), 1)))
        for i, member in enumerate(members if has_own and len(members) > 1 else []):
            obs_map = copy.copy(self)
            obs_map._member = member
            obs_map.through = list(filter(_changes_observations, member.layers))
            shown = obs_map.batch(rows), obs_map.masks(rows, actions) if with_masks else 0
            first = shown if i == 0 else first
            if not are_alike(first, shown):
                raise ValueError(
                    "the vector env's members show the same state differently, so the policy has a "
                    "grade on each: pass one of them, such as env.envs[0]"
                )
        if with_masks and self.has_own_masks:
            self._require_no_memory(self._ask_masks, "this action_masks")
        if len({config.obs_type for config in self.env.configs}) > 1:
            raise ValueError("the vector env's members differ in their obs_type: pass one of them")

    def batch(self, rows: Ints) -> Any:
        single = self._single_wrappers
        if single:
            with closing(self._in_each_state(rows)) as observations:
                seen = join([copy.deepcopy(observation) for observation in observations])
        else:
            seen = self.raw(rows)
        for layer in self.through[len(single) :]:
            if is_vec_normalize(layer.wrapper):
                seen = layer.wrapper.normalize_obs(seen)
            elif observations_seen(layer) is not None:
                seen = layer.wrapper.observations(seen)
            else:
                seen = self._through_vector_wrapper(layer.wrapper, rows, seen)
        return seen

    @property
    def _single_wrappers(self) -> list[Any]:
        return [one.wrapper for one in self.through if isinstance(one.wrapper, gym.Wrapper)]

    def _through_vector_wrapper(self, wrapper: Any, rows: Ints, seen: Any) -> Any:
        """It may count on getting as many observations as it has envs."""
        shown, vector = [], self.env.vector
        with free_to_move([member.core for member in self.env.members] or [vector]):
            for block in in_blocks(np.arange(len(rows)), wrapper.num_envs):
                padded = np.resize(block, wrapper.num_envs)
                states = self.problem.space.states(rows[padded])
                if isinstance(vector, PlatoonVectorEnv):
                    vector._batch = vector._config.stepper.batch_of(states)
                for member, state in zip(self.env.members, states.tolist(), strict=False):
                    put_in_state(member.core, state)
                wrapped = copy.deepcopy(wrapper.observations(take(seen, padded)))
                shown += split(wrapped)[: len(block)]
        return join(shown)

    def _in_each_state(self, rows: Ints) -> Generator[Any, None, None]:
        """Put the single env in each state, and pass what it shows through its wrappers."""
        assert self._member is not None
        core, states = self._member.core, self.problem.space.states(rows).tolist()
        wrappers = self._single_wrappers
        with free_to_move([core]):
            for state, observation in zip(states, split(self.raw(rows)), strict=True):
                put_in_state(core, state)
                core.np_random.random()  # so a policy that reads the future is noisy
                for wrapper in wrappers:
                    observation = wrapper.observation(observation)
                yield observation

    def each_in_its_state(self, rows: Ints, batch: Any) -> Generator[Any, None, None]:
        if self._member is None:
            yield from split(batch)
            return
        with closing(self._in_each_state(rows)) as states:
            for _, observation in zip(states, split(batch), strict=True):
                yield observation

    def masks(self, rows: Ints, actions: Numbered) -> Bools:
        """They are read as sb3-contrib reads them: from the outermost `action_masks`."""
        if any(one.name == "ActionMasker" and one.wrapper is None for one in self.env.layers):
            raise _out_of_reach("ActionMasker")
        if self._member is None or not self._member.has_own_masks:
            return super().masks(rows, actions)
        given = actions_in(self._member.outermost.action_space)
        return masks_in_form(actions, self._ask_masks(rows), given)

    def _ask_masks(self, rows: Ints) -> Bools:
        assert self._member is not None
        ask = self._member.outermost.get_wrapper_attr("action_masks")
        with closing(self._in_each_state(rows)) as each:
            return np.array([np.ravel(ask()) for _ in each], bool)


def _out_of_reach(name: str) -> ValueError:
    return not_exact(
        f"a policy behind the wrapper {name}",
        "the wrapper is in another process, where it cannot be read",
        "Pass one local env with the same wrappers",
    )
