"""Stable-Baselines3 on these envs: a batched `VecEnv`, and a callback for the exact gap."""

import time
from collections.abc import Sequence
from functools import partial
from typing import Any

import gymnasium as gym
import numpy as np

from platoon_env.evaluation.evaluate import point_of_curve
from platoon_env.models.model import Model
from platoon_env.policies.reading import read_policy
from platoon_env.policies.wrappers.unwrap import check_gradable, problem_of
from platoon_env.utils import checks
from platoon_env.utils.types import Array

checks.require_extra("ppo", "platoon_env.sb3")

from stable_baselines3.common.callbacks import BaseCallback  # noqa: E402
from stable_baselines3.common.monitor import Monitor  # noqa: E402
from stable_baselines3.common.vec_env import VecEnv  # noqa: E402

from platoon_env.evaluation.through_torch import critic_error  # noqa: E402

__all__ = ["GapCallback", "PlatoonVecEnv", "make_vec_env"]


def make_vec_env(
    env_id: str | Model = "PlatoonStation-v0",
    n_envs: int = 1,
    seed: int | None = None,
    **arguments: Any,
) -> "PlatoonVecEnv":
    """Envs for SB3 that step in one compiled loop, and report their episodes as `Monitor` does.

    Args:
        env_id: One of platoon-env's ids, or a model.
        n_envs: The number of envs.
        seed: For the next reset. Env `i` gets `seed + i`.
        **arguments: Those of `gym.make`.

    Returns:
        A `PlatoonVecEnv`.

    Example:
        >>> from platoon_env import sb3
        >>> env = sb3.make_vec_env(n_envs=4, seed=0, max_episode_steps=1)
        >>> env.reset().shape
        (4, 2)
        >>> _, _, _, infos = env.step(np.zeros(4, int))
        >>> infos[0]["episode"]["l"]
        1
    """
    make = env_id.make_vec if isinstance(env_id, Model) else partial(gym.make_vec, env_id)
    vector_env = make(n_envs, autoreset_mode="SameStep", **arguments)
    env = PlatoonVecEnv(vector_env, monitor=True)
    if seed is not None:
        env.seed(checks.seed(seed))
    return env


class PlatoonVecEnv(VecEnv):
    """SB3's interface to one of our native vector envs. It gives what `DummyVecEnv` gives.

    Args:
        vector_env: From `gym.make_vec`, `Model.make_vec` or `Task.make_vec`, with
            `autoreset_mode="SameStep"`.
        monitor: Put each episode's reward and length in `info["episode"]`, for SB3's log.

    Example:
        >>> from platoon_env import sb3
        >>> vector_env = pe.BatchStation().make_vec(8, autoreset_mode="SameStep")
        >>> sb3.PlatoonVecEnv(vector_env, monitor=True).num_envs
        8
    """

    def __init__(
        self, vector_env: gym.vector.VectorEnv[Any, Any, Any], *, monitor: bool = False
    ) -> None:
        mode = getattr(vector_env, "metadata", {}).get("autoreset_mode")
        if mode is not gym.vector.AutoresetMode.SAME_STEP:
            allowed = 'a vector env made with autoreset_mode="SameStep"'
            raise ValueError(checks.complaint("vector_env", allowed, vector_env))
        self._vector: Any = vector_env
        self._actions: Any = None
        spaces = vector_env.single_observation_space, vector_env.single_action_space
        super().__init__(vector_env.num_envs, *spaces)
        self.metadata = vector_env.metadata | self.metadata
        self._episodes = _Episodes(self.num_envs) if checks.flag("monitor", monitor) else None

    def reset(self) -> Array:
        seeds = self._seeds if any(seed is not None for seed in self._seeds) else None
        if any(options != self._options[0] for options in self._options):
            raise ValueError("set_options must give every env the same options")
        observations, infos = self._vector.reset(seed=seeds, options=self._options[0] or None)
        self.reset_infos = _by_env(infos)
        if self._episodes:
            self._episodes.restart()
        self._reset_seeds()
        self._reset_options()
        return observations  # type: ignore[no-any-return]

    def step_async(self, actions: Array) -> None:
        self._actions = actions

    def step_wait(self) -> tuple[Array, Array, Array, list[dict[str, Any]]]:
        observations, rewards, terminated, truncated, batched = self._vector.step(self._actions)
        infos, dones = _by_env(batched), terminated | truncated
        if "final_info" in batched:
            final = _by_env(batched["final_info"])
            for i in np.flatnonzero(dones):
                self.reset_infos[i], infos[i] = infos[i], final[i]
                infos[i]["terminal_observation"] = batched["final_obs"][i]
                infos[i]["TimeLimit.truncated"] = not terminated[i]
        if self._episodes:
            self._episodes.record(rewards, dones, infos)
        return observations, rewards.astype(np.float32), dones, infos

    def close(self) -> None:
        self._vector.close()

    def get_attr(self, attr_name: str, indices: Any = None) -> list[Any]:
        if attr_name == "render_mode":
            return [self._vector.render_mode for _ in self._get_indices(indices)]
        if attr_name in ("action_masks", "np_random_seed"):  # these differ between the envs
            return self.env_method(attr_name, indices=indices)
        return self.env_method("get_wrapper_attr", attr_name, indices=indices)

    def env_method(self, method_name: str, *args: Any, indices: Any = None, **kw: Any) -> list[Any]:
        results = self._vector.call(method_name, *args, **kw)
        return [results[i] for i in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: Any = None) -> None:
        values = self.get_attr(attr_name) if self.has_attr(attr_name) else [None] * self.num_envs
        for i in self._get_indices(indices):
            values[i] = value
        self._vector.set_attr(attr_name, values)

    def env_is_wrapped(self, wrapper_class: Any, indices: Any = None) -> list[bool]:
        is_wrapped = wrapper_class is Monitor and self._episodes is not None
        return [is_wrapped for _ in self._get_indices(indices)]

    def get_images(self) -> Sequence[Any]:
        return self.env_method("render")


class _Episodes:
    """The reward and length of each env's episode so far."""

    def __init__(self, n_envs: int) -> None:
        self._rewards = np.zeros(n_envs)
        self._lengths = np.zeros(n_envs, np.int64)
        self._started = time.time()

    def restart(self, envs: Any = slice(None)) -> None:
        self._rewards[envs] = 0
        self._lengths[envs] = 0

    def record(self, rewards: Array, dones: Array, infos: list[dict[str, Any]]) -> None:
        self._rewards += rewards
        self._lengths += 1
        for i in np.flatnonzero(dones):
            infos[i]["episode"] = {
                "r": round(float(self._rewards[i]), 6),
                "l": int(self._lengths[i]),
                "t": round(time.time() - self._started, 6),
            }
            self.restart(i)


def _by_env(infos: dict[str, Any]) -> list[dict[str, Any]]:
    each = [{"action_mask": mask, "TimeLimit.truncated": False} for mask in infos["action_mask"]]
    for key, column in infos.items():
        if not key.startswith(("_", "final_")) and key != "action_mask":
            for info, value in zip(each, column.tolist(), strict=True):
                info[key] = value
    return each


class GapCallback(BaseCallback):
    """Records the greedy policy's exact gap, at the start, about `every` steps, and at the end.

    It reads the model, and never affects the training. As the callback of an event, such as
    `EvalCallback`'s new best model, it grades at each event.

    With `critic`, it refuses trusted wrappers, and reward wrappers other than `VecNormalize`.

    Args:
        station: The model or env to grade on; by default the training env.
        every: The steps between grades.
        discount: For the discounted cost. With neither this nor `horizon`, it is the average cost.
        horizon: For the cost of this many slots.
        critic: Also record how far the critic is from the true values of the current policy, at
            the model's own `gamma`.
        masked: As in `evaluate`.

    Attributes:
        steps: When each grade was made.
        gaps: The gaps, which are in SB3's log too, as `eval/exact_gap`.
        critic_errors: With `critic`, the root mean square error of its values, in the env's
            rewards and weighted by the policy's occupancy. The log has `eval/critic_error`.

    Example:
        >>> from stable_baselines3 import A2C
        >>> from platoon_env import sb3
        >>> curve = sb3.GapCallback(every=20)
        >>> _ = A2C("MlpPolicy", sb3.make_vec_env(), seed=0).learn(40, callback=curve)
        >>> curve.steps
        [0, 20, 40]
    """

    def __init__(
        self,
        station: Any = None,
        *,
        every: int = 10_000,
        discount: float | None = None,
        horizon: int | None = None,
        critic: bool = False,
        masked: bool | None = None,
    ) -> None:
        super().__init__()
        self.critic_errors: list[float] = []
        self._with_critic = checks.flag("critic", critic)
        self.steps: list[int] = []
        self.gaps: list[float] = []
        self._every = checks.step_count(every, "every")
        self._station, self._criterion, self._masked = station, (discount, horizon), masked

    def _on_training_start(self) -> None:
        self._grade()

    def _on_step(self) -> bool:
        is_event = getattr(self, "parent", None) is not None
        if is_event or not self.steps or self.num_timesteps >= self.steps[-1] + self._every:
            self._grade()
        return True

    def _on_training_end(self) -> None:
        self._grade()

    def _grade(self) -> None:
        source = self.training_env if self._station is None else self._station
        problem = problem_of(source, *self._criterion, check_gradable)
        if self.steps and self.steps[-1] == self.num_timesteps:
            del self.steps[-1], self.gaps[-1], self.critic_errors[-1:]
        self.steps.append(self.num_timesteps)
        table = read_policy(self.model, problem, source, masked=self._masked)
        self.gaps.append(point_of_curve(table, problem).gap)
        self.logger.record("eval/exact_gap", self.gaps[-1])
        if self._with_critic:
            self.critic_errors.append(critic_error(self.model, source, problem.criterion.horizon))
            self.logger.record("eval/critic_error", self.critic_errors[-1])
