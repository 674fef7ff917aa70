"""Running any policy in a user's env, and adding up what its actions lose."""

from collections.abc import Generator
from functools import partial
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np

from platoon_env.core.problem import Problem
from platoon_env.envs.spaces import Numbered, actions_in, masks_in_form
from platoon_env.exact.solve.optimum import advantages_of, optimum_of
from platoon_env.models.kinds import n_stations_of
from platoon_env.policies.forms.answers import Decoder, as_probabilities, drawn
from platoon_env.policies.forms.masking import may_be_masked, only_allowed
from platoon_env.policies.forms.policy import ObservationBatch, Policy
from platoon_env.policies.forms.tables import ByState
from platoon_env.policies.wrappers.batches import join, split, take
from platoon_env.policies.wrappers.observation_map import spaces_of
from platoon_env.policies.wrappers.recording import Recording
from platoon_env.policies.wrappers.unwrap import Unwrapped
from platoon_env.utils.types import Array, Bools, Ints

WARM_UP = 0.25  # the share of a run that an average leaves out, while the start is forgotten


class Episode(NamedTuple):
    """One independent sample: a whole run on average cost, and else one episode."""

    problem: Problem  # in a family's env, that of its own station
    excess_cost: float
    drift: float  # on average cost, the mean loss of its second half less that of its first
    length: int
    first_state: int
    pairs: Ints  # those that it met, each as `state * n_actions + action`
    has_terminated: bool
    was_cut: bool  # by a wrapper


class Driver:
    """A single env, a Gymnasium vector env or an SB3 one, behind one batched interface."""

    def __init__(self, env: Any) -> None:
        self.env, self.is_single = env, isinstance(env, gym.Env)
        self._is_sb3 = hasattr(env, "step_wait") and hasattr(env, "env_method")
        if not (self._is_sb3 or isinstance(env, gym.Env | gym.vector.VectorEnv)):
            raise TypeError(f"estimate steps Gymnasium's and SB3's envs: pass the one in {env!r}")
        self.n_members: int = 1 if self.is_single else env.num_envs
        self.observation_space, self.action_space = spaces_of(env)
        self.actions = actions_in(self.action_space)
        self._seen: Any = None  # as the env gave it: a batch, unless it is single

    def reset(self, seed: int | None) -> None:
        if self._is_sb3 and seed is not None:
            self.env.seed(seed)
        self._seen = self.env.reset() if self._is_sb3 else self.env.reset(seed=seed)[0]

    def step(self, actions: Array) -> Bools:
        """Returns whose episodes ended. Members beyond the `actions` do as the first does."""
        if self.is_single:
            action = actions[0].item() if actions[0].ndim == 0 else actions[0]
            self._seen, _, terminated, truncated, _ = self.env.step(action)
            return np.array([terminated or truncated])
        if len(actions) < self.n_members:
            others = actions[:1].repeat(self.n_members - len(actions), 0)
            actions = np.concatenate([actions, others])
        if self._is_sb3:
            self._seen, _, ended, _ = self.env.step(actions)
            return np.asarray(ended)
        self._seen, _, terminated, truncated, _ = self.env.step(actions)
        return np.asarray(terminated | truncated)

    def observations(self, n: int) -> Any:
        """Those of the first members, as a batch."""
        if self.is_single:
            return join([self._seen])
        return self._seen if n == self.n_members else take(self._seen, np.arange(n))

    def first_observation(self) -> Generator[Any, None, None]:
        yield self._seen if self.is_single else split(self.observations(1))[0]

    def masks(self, n: int, actions: Numbered) -> Bools:
        """As sb3-contrib reads them. An env with no `action_masks` allows everything."""
        env = self.env
        try:
            if self.is_single:
                masks = [env.get_wrapper_attr("action_masks")()]
            else:
                masks = (env.env_method if self._is_sb3 else env.unwrapped.call)("action_masks")
        except AttributeError as error:
            if "action_masks" not in str(error):
                raise
            everything = np.ones((n, actions.n_actions), bool)
            return masks_in_form(actions, everything, Numbered(actions.n_actions))
        return masks_in_form(actions, np.array(masks[:n], bool), self.actions)


class Runner:
    """Steps the members that are recorded, one episode each at a time."""

    def __init__(
        self,
        policy: Policy | ByState,
        problem: Problem,
        driver: Driver,
        env: Unwrapped,
        record: Recording,
        rng: np.random.Generator,
    ) -> None:
        self._policy, self._problem, self._driver = policy, problem, driver
        self._record, self._rng = record, rng
        self._has_own_masks = env.has_own_masks
        self.met_masked_choice = False  # by a policy that may be a masked actor
        self._is_family = bool(env.configs) and hasattr(env.configs[0], "family")
        self._shows_slot = bool(env.configs) and env.configs[0].horizon is not None
        self._decoder, self.shown = None, "the env's observations"
        if driver.actions is not None:
            n_actions = driver.actions.n_actions
            n_stations = n_stations_of(problem.model) if n_actions == problem.grid.n_actions else 0
            n_stations = getattr(driver.actions, "n_stations", n_stations)
            self._decoder = Decoder(n_actions, n_stations, lambda _: "for an observation")
        if isinstance(policy, ByState):
            if driver.actions is None:
                raise ValueError(f"a table has numbered actions, unlike {driver.action_space}")
            self._table = policy.table(problem)
            own_space = spaces_of(env.members[0].core if env.members else env.vector)[0]
            is_discrete = isinstance(own_space, gym.spaces.Discrete | gym.spaces.MultiDiscrete)
            self._looks_at_observations = is_discrete and driver.observation_space == own_space
            self.shown = self.shown if self._looks_at_observations else "the true state"

    def _rows(self, states: Ints, slots: Ints) -> Ints:
        """An env's states as the problem's rows, with `slots` if only that has a horizon."""
        problem, horizon = self._problem, self._problem.criterion.horizon
        if horizon is not None and not self._shows_slot:
            n_axes = len(problem.grid.shape) - 1
            states = np.column_stack([states[:, :n_axes], np.minimum(slots, horizon)])
        return problem.space.rows(states)

    def _actions(self, starting: Bools) -> Array:
        driver, n = self._driver, self._record.n_members
        masks = partial(driver.masks, n)
        if isinstance(self._policy, ByState):
            # It looks up the observation where that is a state, however noisy.
            looks = self._looks_at_observations
            states = driver.observations(n) if looks else self._record.states_now()
            if states.ndim == 1:
                grid = self._problem.grid if self._shows_slot else self._problem.base_grid
                states = np.column_stack(np.unravel_index(states, grid.shape))
            choices = self._table[self._rows(states, self._record.lengths()) % len(self._table)]
        else:
            seen = driver.observations(n) if self._policy.takes_batches else None
            batch = ObservationBatch(
                seen, driver.first_observation, masks, self._decoder, starting[:n]
            )
            choices = self._policy.choices(batch)
        if driver.actions is None:
            space = driver.action_space
            return choices.reshape(n, *space.shape or ()).astype(space.dtype)
        policy, n_actions = self._policy, driver.actions.n_actions
        if policy.masked and not policy.has_scores:
            choices = only_allowed(choices, masks, n_actions)
        is_watched = n_actions == self._problem.grid.n_actions and not self.met_masked_choice
        if is_watched and may_be_masked(policy, choices, n_actions, self._has_own_masks):
            is_masked = ~masks(Numbered(n_actions))
            self.met_masked_choice = bool(as_probabilities(choices, n_actions)[is_masked].any())
        return driver.actions.in_space(drawn(choices, self._rng))

    def episodes(self, length: int, seed: int | None) -> list[Episode]:
        """Step until each member has made one. On average cost a member goes on past an end."""
        driver, record, n = self._driver, self._record, self._record.n_members
        continuing = self._problem.criterion.name == "average"
        record.clear()
        driver.reset(seed)
        models = record.models_now() if self._is_family else [None] * n
        last = np.full(n, length)  # each member's number of decisions that count
        has_ended, has_terminated = np.zeros((2, n), bool)
        starting, steps_left = np.ones(driver.n_members, bool), 10 * length + 10

        # A wrapper may pass on more or fewer steps than it gets.
        while (missing := last - record.lengths()).max() > 0:
            for _ in range(min(int(missing.max()), 50)):
                if starting[0] and isinstance(self._policy, Policy):
                    self._policy.forget()
                starting, steps_left = driver.step(self._actions(starting)), steps_left - 1
                if starting.any():
                    ends = starting[:n] & ~has_ended & (record.lengths() <= last)
                    has_terminated |= ends & record.has_terminated()
                    has_ended |= ends
                    if not continuing:
                        last = np.where(ends, record.lengths(), last)
                    elif driver.is_single:
                        driver.reset(None)
                    break
            if steps_left < 0:
                raise ValueError("the env's wrappers pass almost none of the steps on to the env")

        if self._is_family:
            has_moved = np.array([a != b for a, b in zip(models, record.models_now(), strict=True)])
            if (has_moved if continuing else has_moved & ~has_ended).any():
                raise ValueError(
                    "a wrapper reset the family's env during a run, which drew another station: "
                    "pass estimate the env without that wrapper"
                )
        was_cut = has_ended & ~has_terminated & (continuing | (last < length))
        return [
            self._episode(i, models[i], last[i], bool(has_terminated[i]), bool(was_cut[i]))
            for i in range(n)
        ]

    def _episode(
        self, member: int, model: Any, length: int, has_terminated: bool, was_cut: bool
    ) -> Episode:
        problem = self._problem
        if model is not None:
            problem = Problem(model, problem.criterion, problem.initial)
        states, actions = (part[:length] for part in self._record.decisions(member))
        rows = self._rows(states, np.arange(len(states)))
        advantage, rise = advantages_of(problem, optimum_of(problem), rows, actions)
        if problem.criterion.name == "average":
            counted = np.where(rise > 0, 0.0, advantage)[int(WARM_UP * len(advantage)) :]
            early, late = counted[: (len(counted) + 1) // 2], counted[len(counted) // 2 :]
            excess, drift = rise.sum() + counted.mean(), late.mean() - early.mean()
        else:
            excess, drift = advantage @ problem.discount ** np.arange(len(advantage)), 0.0
        if problem.criterion.name == "total" and not has_terminated:
            after = problem.dynamics.pairs(rows[-1:], actions[-1:]).after
            excess += max(-optimum_of(problem).values.bias[after[0]], 0.0)  # never collected
        pairs = np.unique(rows * problem.space.n_actions + actions)
        statistics = float(excess), float(drift), len(rows), int(rows[0])
        return Episode(problem, *statistics, pairs, has_terminated, was_cut)
