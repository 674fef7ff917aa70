"""Stable-Baselines3 on these envs: a batched `VecEnv`, and a callback for the exact gap."""

from collections.abc import Sequence
from typing import Any

import gymnasium as gym
import numpy as np

from platoon_env.evaluation.evaluate import exact_gap
from platoon_env.mdp.problem import problem_of
from platoon_env.policies.reading import read_policy
from platoon_env.utils import checks
from platoon_env.utils.types import Array

checks.require_extra("ppo", "platoon_env.sb3")

from stable_baselines3.common.callbacks import BaseCallback  # noqa: E402
from stable_baselines3.common.vec_env import VecEnv  # noqa: E402

__all__ = ["GapCallback", "PlatoonVecEnv", "make_vec_env"]


def make_vec_env(
    env_id: str = "PlatoonStation-v0", n_envs: int = 1, seed: int | None = None, **arguments: Any
) -> "PlatoonVecEnv":
    """`n_envs` envs that step in one compiled loop. `arguments` are those of `gym.make`."""
    env = PlatoonVecEnv(gym.make_vec(env_id, n_envs, autoreset_mode="SameStep", **arguments))
    if seed is not None:
        env.seed(checks.seed(seed))
    return env


class PlatoonVecEnv(VecEnv):
    """SB3's interface to one of our native vector envs, made with `autoreset_mode="SameStep"`.

    It gives what `DummyVecEnv` gives. Add `VecMonitor` for SB3's episode statistics.
    """

    def __init__(self, vector_env: gym.vector.VectorEnv[Any, Any, Any]) -> None:
        mode = getattr(vector_env, "metadata", {}).get("autoreset_mode")
        if mode is not gym.vector.AutoresetMode.SAME_STEP:
            allowed = 'a vector env made with autoreset_mode="SameStep"'
            raise ValueError(checks.complaint("vector_env", allowed, vector_env))
        self._vector: Any = vector_env
        self._actions: Any = None
        spaces = vector_env.single_observation_space, vector_env.single_action_space
        super().__init__(vector_env.num_envs, *spaces)

    def reset(self) -> Array:
        seeds = self._seeds if any(seed is not None for seed in self._seeds) else None
        if any(options != self._options[0] for options in self._options):
            raise ValueError("set_options must give every env the same options")
        observations, infos = self._vector.reset(seed=seeds, options=self._options[0] or None)
        self.reset_infos = _by_env(infos)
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
        return observations, rewards.astype(np.float32), dones, infos

    def close(self) -> None:
        self._vector.close()

    def get_attr(self, attr_name: str, indices: Any = None) -> list[Any]:
        if attr_name == "render_mode":
            return [self._vector.render_mode for _ in self._get_indices(indices)]
        return self.env_method(attr_name, indices=indices)

    def env_method(self, method_name: str, *args: Any, indices: Any = None, **kw: Any) -> list[Any]:
        results = self._vector.call(method_name, *args, **kw)
        return [results[i] for i in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: Any = None) -> None:
        raise AttributeError(f"cannot set {attr_name}: a batched env is fixed once it is made")

    def env_is_wrapped(self, wrapper_class: Any, indices: Any = None) -> list[bool]:
        return [False for _ in self._get_indices(indices)]

    def get_images(self) -> Sequence[Any]:
        return self.env_method("render")


def _by_env(infos: dict[str, Any]) -> list[dict[str, Any]]:
    key = "dispatched" if "dispatched" in infos else "action"
    columns = infos["cost"].tolist(), infos[key].tolist(), infos["action_mask"]
    return [
        {"cost": cost, key: action, "action_mask": mask, "TimeLimit.truncated": False}
        for cost, action, mask in zip(*columns, strict=True)
    ]


class GapCallback(BaseCallback):
    """Records the greedy policy's exact gap, at the start, about `every` steps, and at the end.

    The results are in `steps` and `gaps`, and in SB3's log as `eval/exact_gap`. It grades on the
    training env, or on `station` if given. It reads the model, and never affects the training.
    """

    def __init__(
        self,
        station: Any = None,
        *,
        every: int = 10_000,
        discount: float | None = None,
        horizon: int | None = None,
    ) -> None:
        super().__init__()
        self.steps: list[int] = []
        self.gaps: list[float] = []
        self._every = checks.step_count(every, "every")
        self._station, self._criterion = station, (discount, horizon)

    def _on_training_start(self) -> None:
        self._grade()

    def _on_step(self) -> bool:
        if self.num_timesteps >= self.steps[-1] + self._every:
            self._grade()
        return True

    def _on_training_end(self) -> None:
        self._grade()

    def _grade(self) -> None:
        source = self.training_env if self._station is None else self._station
        problem = problem_of(source, *self._criterion)
        if self.steps and self.steps[-1] == self.num_timesteps:
            del self.steps[-1], self.gaps[-1]
        self.steps.append(self.num_timesteps)
        self.gaps.append(exact_gap(read_policy(self.model, problem, source), problem))
        self.logger.record("eval/exact_gap", self.gaps[-1])
