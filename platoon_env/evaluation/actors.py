"""Any policy as something that acts in a running env, with memory and randomness allowed."""

import inspect
from typing import Any

import gymnasium as gym
import numpy as np

from platoon_env.envs.actions import Numbered
from platoon_env.evaluation.tapes import Tape
from platoon_env.mdp.factored.stages import actions_of
from platoon_env.mdp.policy import Rule
from platoon_env.mdp.problem import Problem
from platoon_env.policies.actions import count_actions, in_space
from platoon_env.policies.batches import join, split
from platoon_env.policies.per_station import n_stations
from platoon_env.policies.reading import FORMS, is_network, is_table, read_policy, simplified
from platoon_env.policies.tables import SUM_TOLERANCE, are_probabilities
from platoon_env.utils import checks
from platoon_env.utils.types import Array, Bools, Ints


class Driver:
    """A single env, a Gymnasium vector env or an SB3 one, behind one batched interface."""

    def __init__(self, env: Any) -> None:
        self.env = env
        self.is_single = isinstance(env, gym.Env)
        self._is_sb3 = not isinstance(env, gym.Env | gym.vector.VectorEnv)
        self.n_members: int = 1 if self.is_single else env.num_envs
        prefix = "single_" if isinstance(env, gym.vector.VectorEnv) else ""
        self.observation_space = getattr(env, f"{prefix}observation_space")
        self.action_space = getattr(env, f"{prefix}action_space")
        self.observations: Any = None  # as the env gave them: a batch, unless it is single

    def reset(self, seed: int | None) -> None:
        if not self._is_sb3:
            self.observations = self.env.reset(seed=seed)[0]
            return
        if seed is not None:
            self.env.seed(seed)
        self.observations = self.env.reset()

    def step(self, actions: Array) -> Bools:
        """Returns whose episodes ended. Those members start again by themselves."""
        if self._is_sb3:
            self.observations, _, ended, _ = self.env.step(actions)
            return np.asarray(ended)
        if self.is_single:
            action = actions[0].item() if np.ndim(actions[0]) == 0 else actions[0]
            self.observations, _, terminated, truncated, _ = self.env.step(action)
            return np.array([terminated or truncated])
        self.observations, _, terminated, truncated, _ = self.env.step(actions)
        return np.asarray(terminated | truncated)

    def observation(self, member: int) -> Any:
        return self.observations if self.is_single else split(self.observations)[member]


class Actor:
    """Gives the actions of all members. `shown` says in words what it acts on."""

    most_members = 2**31  # that it can act for at once
    shown = "the env's observations"

    def __init__(self, policy: Any, driver: Driver, deterministic: bool, rng: Any) -> None:
        self._policy, self._driver = policy, driver
        self._deterministic, self._rng = deterministic, rng
        self._has_memory = callable(getattr(policy, "reset", None))
        if self._has_memory:
            self.most_members = 1

    def begin_episode(self) -> None:
        """Tell a policy with a method `reset()` to forget."""
        if self._has_memory:
            self._policy.reset()

    def act(self, tape: Tape, starting: Bools) -> Array:
        """`starting[member]` is true in the first slot of its episode."""
        raise NotImplementedError

    def _draw(self, probabilities: Array) -> Ints:
        """An action for each row."""
        cumulative = np.cumsum(probabilities, axis=1)
        if not are_probabilities(probabilities, SUM_TOLERANCE).all():
            allowed = "an action, or probabilities that sum to 1"
            raise ValueError(checks.complaint("the policy's answer", allowed, probabilities[0]))
        draws = self._rng.random(len(cumulative)) * cumulative[:, -1]
        return np.asarray((cumulative <= draws[:, None]).sum(axis=1))

    def _numbered(self, numbers: Ints) -> Array:
        """The actions with these numbers, in the env's own form."""
        return self._padded(in_space(numbers, self._driver.action_space))

    def _by_station(self, chances: Array) -> Array:
        """The actions for these chances `[member, station]` of dispatching."""
        if not ((chances >= 0) & (chances <= 1)).all():
            allowed = "a 0, a 1 or a chance for each station"
            raise ValueError(checks.complaint("the policy's answer", allowed, chances[0]))
        return self._numbered(actions_of(self._rng.random(chances.shape) < chances))

    def _n_stations(self, tape: Tape) -> int:
        """The entries of an answer for each station of a corridor; 0 in any other env."""
        setup = getattr(tape.cores[0], "_setup", None)
        n = n_stations(setup.problem) if setup else 0
        return n if count_actions(self._driver.action_space) == 2**n else 0

    def _padded(self, actions: Array) -> Array:
        """The members that do not count take the first member's action."""
        others = np.repeat(actions[:1], self._driver.n_members - len(actions), axis=0)
        return np.concatenate([actions, others])


def actor_for(
    policy: Any, driver: Driver, problem: Problem | None, deterministic: bool, rng: Any
) -> Actor:
    policy = simplified(policy)
    if isinstance(policy, Rule) or is_table(policy):
        if problem is None:
            raise ValueError("this env has no one model for a table: pass a function")
        return _TableActor(policy, driver, problem, rng)
    if hasattr(policy, "predict"):
        return _Predictor(policy, driver, deterministic, rng)
    if is_network(policy):
        return _ModuleActor(policy, driver, deterministic, rng)
    if callable(policy):
        return _FunctionActor(policy, driver, deterministic, rng)
    raise TypeError(checks.complaint("policy", FORMS, policy))


class _TableActor(Actor):
    """It looks up the observation where that is a state, however noisy, and else the true state."""

    def __init__(self, policy: Any, driver: Driver, problem: Problem, rng: Any) -> None:
        super().__init__(policy, driver, True, rng)
        self._problem = problem
        self._table = read_policy(policy, problem, problem.traits)
        self._has_states = isinstance(
            driver.observation_space, gym.spaces.Discrete | gym.spaces.MultiDiscrete
        )

    def act(self, tape: Tape, starting: Bools) -> Array:
        states = tape.states()
        if self._has_states and self._driver.observation_space == _own_space(tape.cores[0]):
            seen = np.reshape(self._driver.observations, (self._driver.n_members, -1))
            seen = seen[: len(states)]
            shape = tuple(np.atleast_1d(_sizes(self._driver.observation_space)))
            states = np.ravel_multi_index(tuple(seen.T), shape)
        else:
            self.shown = "the true state"
        indices = index_in(self._problem, tape.cores[0], states, tape.lengths())
        dynamics = self._problem.dynamics
        if self._table.is_deterministic:
            return self._numbered(self._table.at(dynamics, indices))
        return self._numbered(self._draw(self._table.asked(dynamics, indices)))


def _own_space(core: Any) -> Any:
    return getattr(core, "single_observation_space", core.observation_space)


def _sizes(space: Any) -> Any:
    return space.n if isinstance(space, gym.spaces.Discrete) else space.nvec


def index_in(problem: Problem, core: Any, states: Ints, slots: Ints) -> Ints:
    """An env's states by the problem's index, with `slots` if only the problem has a horizon."""
    horizon = problem.criterion.horizon
    if horizon is None or getattr(core, "horizon", None) is not None:
        return states
    without_clock = states // problem.traits.space.layers
    return np.asarray(without_clock * (horizon + 1) + np.minimum(slots, horizon))


class _Predictor(Actor):
    """SB3's `predict`, with a recurrent model's state and a masked one's masks."""

    def __init__(self, policy: Any, driver: Driver, deterministic: bool, rng: Any) -> None:
        super().__init__(policy, driver, deterministic, rng)
        self._takes = inspect.signature(policy.predict).parameters
        self._memory: Any = None
        self._is_batched = is_network(policy)  # a user's own `predict` may take only one
        if not self._is_batched:
            self.most_members = 1

    def act(self, tape: Tape, starting: Bools) -> Array:
        driver, counted = self._driver, slice(None if self._is_batched else 1)
        if starting[counted].all():
            self._memory = None
        offered = {"state": self._memory, "episode_start": starting[counted]}
        arguments = {name: value for name, value in offered.items() if name in self._takes}
        is_one = driver.is_single or not self._is_batched
        if "action_masks" in self._takes:
            arguments["action_masks"] = tape.masks()[0] if is_one else tape.masks()
        seen = driver.observation(0) if is_one else driver.observations
        answer = self._policy.predict(seen, deterministic=self._deterministic, **arguments)
        actions, self._memory = answer if isinstance(answer, tuple) else (answer, None)
        return self._padded(np.reshape(actions, (-1, *driver.action_space.shape)))


class _ModuleActor(Actor):
    """A torch module, from a batch of observations to a score for each action."""

    _gives_chances: bool | None = None  # known once it has given an output for each bit

    def act(self, tape: Tape, starting: Bools) -> Array:
        import torch

        from platoon_env.policies.last_step import gives_chances
        from platoon_env.policies.networks import as_input, evaluating, softmax

        module, driver = self._policy, self._driver
        seen = join([driver.observations]) if driver.is_single else driver.observations
        inputs = as_input(module, seen, next(module.parameters(), torch.zeros(0)).device)
        with torch.no_grad(), evaluating(module):
            scores = module(inputs)
        n, shape = self._n_stations(tape), getattr(scores, "shape", None)
        if n and shape == (driver.n_members, n):
            if self._gives_chances is None:
                with torch.no_grad(), evaluating(module):
                    self._gives_chances = gives_chances(module, inputs)
            scores = scores.double().cpu()
            chances = np.asarray(scores if self._gives_chances else scores.sigmoid())
            return self._by_station(chances > 0.5 if self._deterministic else chances)
        if shape != (driver.n_members, count_actions(driver.action_space)):
            raise ValueError(
                "the network must return a score for each action: otherwise, as for a recurrent "
                "one, pass an object that is called with an observation and has a method reset()"
            )
        if self._deterministic:
            return self._numbered(np.asarray(scores.argmax(dim=1).cpu()))
        outputs = scores.double().cpu().numpy()
        if are_probabilities(outputs, max(SUM_TOLERANCE, torch.finfo(scores.dtype).eps)).all():
            return self._numbered(self._draw(outputs / outputs.sum(axis=1, keepdims=True)))
        return self._numbered(self._draw(softmax(scores)))


class _FunctionActor(Actor):
    """A function may have a memory, so it acts for one member."""

    most_members = 1

    def act(self, tape: Tape, starting: Bools) -> Array:
        answer = self._policy(self._driver.observation(0))
        space = self._driver.action_space
        is_pair = isinstance(answer, tuple) and len(answer) == 2
        is_two_stations = is_pair and self._n_stations(tape) == 2 and np.isscalar(answer[1])
        if is_pair and not (is_two_stations or isinstance(answer[1], float)):
            answer = answer[0]  # with a state or a log-probability
        given = np.asarray(answer.detach().cpu() if hasattr(answer, "detach") else answer)
        if n := self._n_stations(tape):
            if given.size == n and (n > 1 or given.dtype.kind == "f"):
                return self._by_station(given.reshape(1, n))
            if given.size == 2**n:
                return self._numbered(self._draw(given.reshape(1, -1)))
            return self._numbered(np.array([Numbered(2**n).number(given.squeeze())]))
        if isinstance(space, gym.spaces.Discrete):
            if given.size == space.n and (given.size > 1 or given.dtype.kind == "f"):
                return self._padded(self._draw(given.reshape(1, -1)))
            if given.size != 1 or given.dtype.kind not in "iub":
                allowed = f"an integer action, or {space.n} probabilities"
                raise ValueError(checks.complaint("the policy's answer", allowed, answer))
        return self._padded(given.reshape(1, *space.shape).astype(space.dtype))
