"""What a policy would observe in each state, through an env's `obs_type` and wrappers.

An observation wrapper is applied to each state, as a copy. It may look at its env, and so may a
policy or an `action_masks`. So the user's env is put in each state meanwhile, and afterwards back.
"""

import copy
import dataclasses
from collections.abc import Callable, Generator, Iterator
from contextlib import ExitStack, closing, contextmanager
from functools import cached_property
from typing import Any

import gymnasium as gym
import numpy as np

from platoon_env.core.problem import Problem
from platoon_env.core.reading import toy_text
from platoon_env.core.trust import not_exact
from platoon_env.envs.config import EnvConfig, HasConfig
from platoon_env.envs.env import PlatoonEnv
from platoon_env.envs.spaces import Numbered, PerStation, observer_of
from platoon_env.envs.vector.env import PlatoonVectorEnv
from platoon_env.models.space import in_blocks
from platoon_env.policies.wrappers.batches import are_alike, join, split, take
from platoon_env.policies.wrappers.roles import Layer, Role, is_vec_normalize
from platoon_env.policies.wrappers.unwrap import Member, Unwrapped
from platoon_env.utils.borrowing import replaced, seeded_globals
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

    def in_words(self) -> str:
        words = f'"{self.observer.obs_type}" observations'
        if self.observer.obs_type == "state":
            words += f" ({', '.join(self.problem.grid.axes)})"
        names = []
        for layer in self.through:
            seen = observations_seen(layer)
            statistics = f" (statistics of {seen:,.0f} observations)" if seen else ""
            names.append(layer.name + statistics)
        return f"shown {words} through {', '.join(names)}" if names else f"shown raw {words}"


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

    Raises:
        NotExactError: If a wrapper has memory or noise, or is out of reach.
    """

    def __init__(self, problem: Problem, env: Unwrapped, member: int = 0) -> None:
        super().__init__(problem)
        self.env, self._member = env, env.members[member] if env.members else None
        self._config = None
        if env.configs:
            self._config = config = env.configs[member]
            self.observer = config.observer_of(problem)
            if config.model is not problem.model:
                changes = {"model": problem.model, "cache": problem.cache, "initial_arguments": {}}
                self._config = dataclasses.replace(config, **changes)

        for layer in env.layers:
            if layer.wrapper is None and layer.role is Role.OBSERVATION:
                raise _out_of_reach(layer.name)
        inner = self._member.layers if self._member else []
        self.through = list(filter(_changes_observations, [*inner, *env.outer]))
        self._check_spaces([*inner, *env.outer])
        self._copies = [self._frozen(layer.wrapper) for layer in self.through]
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

    def _frozen(self, wrapper: Any) -> Any:
        """A copy around the same env, whose running statistics stand still."""
        if is_vec_normalize(wrapper):  # its `normalize_obs` changes nothing
            return wrapper
        # Before Gymnasium 1.3 a vector wrapper closes its env when it is collected.
        kind = type(type(wrapper).__name__, (type(wrapper),), {"__del__": lambda self: None})
        clone: Any = object.__new__(kind)
        shared = [self.env.vector, *(layer.wrapper for layer in self.env.layers)]
        shared += [member.core for member in self.env.members]
        for name, value in vars(wrapper).items():
            memo = {id(one): one for one in shared} | {id(wrapper): clone}
            try:
                vars(clone)[name] = copy.deepcopy(value, memo)
            except (TypeError, RuntimeError, copy.Error):  # such as an open file
                vars(clone)[name] = value
        if hasattr(kind, "update_running_mean"):
            clone.update_running_mean = False
        return clone

    def _require_no_memory(self, show: Callable[[Ints], Any], name: str) -> None:
        if not len(self.live):
            return
        rows = np.resize(self.sample(_STATES_TO_COMPARE // 2), _STATES_TO_COMPARE // 2)
        order = np.random.default_rng(0).permutation(len(rows))
        with seeded_globals(0):
            is_steady = are_alike(take(show(rows), order), show(rows[order]))
        if not is_steady:
            raise not_exact(f"a policy behind {name}", "it has memory or noise")

    def require_members_alike(self, with_masks: Numbered | None) -> None:
        members, first = self.env.members, None
        has_own = any(map(_changes_observations, self.env.layers)) or with_masks
        rows = self.sample(max(16, _STATES_TO_COMPARE // max(len(members), 1)))
        for i, member in enumerate(members if has_own and len(members) > 1 else []):
            obs_map = copy.copy(self)
            obs_map._member = member
            obs_map.through = list(filter(_changes_observations, member.layers))
            obs_map._copies = [self._frozen(layer.wrapper) for layer in obs_map.through]
            shown = obs_map.batch(rows), obs_map.masks(rows, with_masks) if with_masks else 0
            first = shown if i == 0 else first
            if not are_alike(first, shown):
                raise ValueError(
                    "the vector env's members show the same state differently, so the policy has a "
                    "grade on each: pass one of them, such as env.envs[0]"
                )
        if len({config.obs_type for config in self.env.configs}) > 1:
            raise ValueError("the vector env's members differ in their obs_type: pass one of them")

    def batch(self, rows: Ints) -> Any:
        seen = self.raw(rows)
        single = [one for one in self._copies if isinstance(one, gym.Wrapper)]
        if single:
            each = []
            with closing(self.each_in_its_state(rows, seen)) as observations:
                for observation in observations:
                    for wrapper in single:
                        observation = wrapper.observation(observation)  # type: ignore[attr-defined]
                    each.append(copy.deepcopy(observation))
            seen = join(each)
        for layer, wrapper in list(zip(self.through, self._copies, strict=False))[len(single) :]:
            if is_vec_normalize(wrapper):
                seen = wrapper.normalize_obs(seen)
            elif observations_seen(layer) is not None:
                seen = wrapper.observations(seen)
            else:
                seen = self._through_vector_wrapper(wrapper, rows, seen)
        return seen

    def _through_vector_wrapper(self, wrapper: Any, rows: Ints, seen: Any) -> Any:
        """It may count on getting as many observations as it has envs."""
        shown, vector = [], self.env.vector
        with self._borrowed([member.core for member in self.env.members] or [vector]):
            for block in in_blocks(np.arange(len(rows)), wrapper.num_envs):
                padded = np.resize(block, wrapper.num_envs)
                states = self.problem.space.states(rows[padded])
                if isinstance(vector, PlatoonVectorEnv):
                    vector._batch = vector._config.stepper.batch_of(states)
                for member, state in zip(self.env.members, states.tolist(), strict=False):
                    _put_in_state(member.core, state)
                wrapped = copy.deepcopy(wrapper.observations(take(seen, padded)))
                shown += split(wrapped)[: len(block)]
        return join(shown)

    @contextmanager
    def _borrowed(self, cores: list[Any]) -> Iterator[None]:
        """Meanwhile these envs may be put in any state of `problem`."""
        with ExitStack() as undo:
            for core in cores:
                undo.enter_context(replaced(core, _np_random=np.random.default_rng(0)))
                if isinstance(core, HasConfig):
                    undo.callback(vars(core).update, dict(vars(core)))
                    if self._config and self._config is not core._config:
                        core._use(self._config)
                elif isinstance(core, gym.Env):
                    undo.enter_context(replaced(core, s=0))
            yield

    def each_in_its_state(self, rows: Ints, batch: Any) -> Generator[Any, None, None]:
        if self._member is None:
            yield from split(batch)
            return
        states = self.problem.space.states(rows).tolist()
        with self._borrowed([self._member.core]):
            for state, observation in zip(states, split(batch), strict=True):
                _put_in_state(self._member.core, state)
                self._member.core.np_random.random()  # a policy that reads the future is noisy
                yield observation

    def masks(self, rows: Ints, actions: Numbered) -> Bools:
        """They are read as sb3-contrib reads them: from the outermost `action_masks`."""
        if any(one.name == "ActionMasker" and one.wrapper is None for one in self.env.layers):
            raise _out_of_reach("ActionMasker")
        if self._own_masks is None:
            return super().masks(rows, actions)
        return self._ask_masks(rows)

    def _ask_masks(self, rows: Ints) -> Bools:
        assert self._member is not None
        ask = self._member.outermost.get_wrapper_attr("action_masks")
        with closing(self.each_in_its_state(rows, rows)) as each:
            return np.array([np.ravel(ask()) for _ in each], bool)

    @property
    def _own_masks(self) -> Any:
        """The env's `action_masks`, unless it has none or it is ours."""
        member = self._member
        if member is None or not member.outermost.has_wrapper_attr("action_masks"):
            return None
        method = member.outermost.get_wrapper_attr("action_masks")
        return None if getattr(method, "__func__", None) is PlatoonEnv.action_masks else method

    def check_masks(self) -> None:
        """Refuse masks of the user's own that are not a function of the state that we can set."""
        if self._member is None or self._own_masks is None:
            return
        self._require_no_memory(self._ask_masks, "this action_masks")
        masks = self._ask_masks(self.sample(_STATES_TO_COMPARE))
        if (masks == masks[0]).all() and not _is_easy_to_place(self._member):
            raise not_exact(
                "a masked policy",
                "the env's action_masks() does not follow its state when that is set",
                "Keep the state in the attribute s, and work out the masks from it",
            )


def _put_in_state(core: Any, state: list[int]) -> None:
    if isinstance(core, PlatoonEnv):
        core._state = tuple(state)
    else:
        core.s = state[0]  # as Gymnasium's toy-text envs keep it


def _is_easy_to_place(member: Member) -> bool:
    """Whether we know where the state is kept, and no wrapper may keep a copy of it."""
    is_known = isinstance(member.core, PlatoonEnv) or toy_text.gymnasium_parent(member.core)
    return bool(is_known) and not any(layer.is_trusted for layer in member.layers)


def _out_of_reach(name: str) -> ValueError:
    return not_exact(
        f"a policy behind the wrapper {name}",
        "the wrapper is in another process, where it cannot be read",
        "Pass one local env with the same wrappers",
    )
