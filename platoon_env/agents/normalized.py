"""SB3's PPO and DQN as a practised user would run them, with nothing but SB3's own parts.

The rewards go through `VecNormalize`, several envs step together, and episodes start at many
queue lengths where the track allows it. The search in `baselines/tuning.py` chose the settings.
"""

from dataclasses import dataclass
from functools import partial
from typing import Any

from platoon_env.agents.task import Task
from platoon_env.literature import CrissCross, LostSales


@dataclass(frozen=True, kw_only=True)
class _Normalized:
    """An agent: call it with a task. Names are as in SB3, where it has the setting."""

    # The envs that step together. The online track has one.
    n_envs: int = 16
    # The discount, for a criterion that has none. A horizon's is 1.
    gamma: float = 0.99
    # Adam's first step size, which falls evenly to 0.
    learning_rate: float
    # The units in each of two hidden layers.
    hidden: int = 64
    # The time limit of an episode, and the longest queue that one starts with.
    episode_steps: int = 128
    longest_start: int = 32

    def __call__(self, task: Task) -> Any:
        from platoon_env.agents.sb3_training import learn_quietly, on_its_own

        with on_its_own():
            model, rollout = self._model(task)
            return learn_quietly(model, task, rollout)

    def _model(self, task: Task) -> tuple[Any, int]:
        """SB3's model, and the steps that it takes between two updates."""
        raise NotImplementedError

    def _envs(self, task: Task, **arguments: Any) -> Any:
        from stable_baselines3.common.vec_env import DummyVecEnv, VecEnv, VecNormalize

        from platoon_env.sb3 import PlatoonVecEnv

        arguments["obs_type"] = "features"
        envs: VecEnv
        if task.track == "resets":
            n_envs = max(1, min(self.n_envs, task.steps // 2))
            arguments |= task._exploring_starts(self.longest_start)
            arguments["max_episode_steps"] = self.episode_steps
            envs = PlatoonVecEnv(task.make_vec(n_envs, autoreset_mode="SameStep", **arguments))
        else:
            envs = DummyVecEnv([lambda: task.make_env(**arguments)])
        return VecNormalize(envs, norm_obs=False, gamma=self._discount(task))

    def _discount(self, task: Task) -> float:
        return task.criterion.discount or self.gamma

    def _common(self, task: Task) -> dict[str, Any]:
        return {
            "learning_rate": lambda remaining: self.learning_rate * remaining,
            "gamma": self._discount(task),
            "policy_kwargs": {"net_arch": [self.hidden] * 2},
            "seed": task.seed % 2**32,
            "device": "cpu",
        }


@dataclass(frozen=True, kw_only=True)
class NormalizedPPO(_Normalized):
    """SB3's PPO, with normalised rewards."""

    gamma: float = 0.999
    learning_rate: float = 1e-3
    episode_steps: int = 32
    # The steps in one rollout, over all envs.
    rollout: int = 1024
    batch_size: int = 256
    n_epochs: int = 5
    gae_lambda: float = 0.8
    ent_coef: float = 0.1

    def _model(self, task: Task) -> tuple[Any, int]:
        from stable_baselines3 import PPO

        envs = self._envs(task, **{"action_type": "per-station"} if task._is_corridor else {})
        n_steps = min(self.rollout, task.steps) // envs.num_envs
        rollout = n_steps * envs.num_envs
        model = PPO(
            "MlpPolicy",
            envs,
            n_steps=n_steps,
            batch_size=self.batch_size if rollout == self.rollout else rollout,
            n_epochs=self.n_epochs,
            gae_lambda=self.gae_lambda,
            ent_coef=self.ent_coef,
            **self._common(task),
        )
        return model, rollout


@dataclass(frozen=True, kw_only=True)
class NormalizedDQN(_Normalized):
    """SB3's DQN, with normalised rewards."""

    learning_rate: float = 1e-3
    # The steps, over all envs, from one gradient step to the next.
    steps_per_update: int = 32
    batch_size: int = 128
    # The rewards that a target adds up before it trusts the target network.
    n_steps: int = 1
    target_update_interval: int = 64
    exploration_fraction: float = 0.2
    exploration_final_eps: float = 0.05

    def _model(self, task: Task) -> tuple[Any, int]:
        from stable_baselines3 import DQN

        envs = self._envs(task)
        train_freq = max(1, min(self.steps_per_update, task.steps) // envs.num_envs)
        model = DQN(
            "MlpPolicy",
            envs,
            buffer_size=min(task.steps, 1_000_000),
            learning_starts=min(512, task.steps // 2),
            batch_size=self.batch_size,
            train_freq=train_freq,
            n_steps=self.n_steps,
            target_update_interval=self.target_update_interval,
            exploration_fraction=self.exploration_fraction,
            exploration_final_eps=self.exploration_final_eps,
            **self._common(task),
        )
        return model, train_freq * envs.num_envs


@dataclass(frozen=True)
class Tuned:
    """An agent that takes the settings which were found for its kind of model."""

    usual: _Normalized
    on_corridors: _Normalized
    on_literature: _Normalized  # the two models of that suite

    def __call__(self, task: Task) -> Any:
        if isinstance(task._problem.model, LostSales | CrissCross):
            return self.on_literature(task)
        return (self.on_corridors if task._is_corridor else self.usual)(task)


# Budgets of a million steps or more get larger batches.
_large_ppo = partial(NormalizedPPO, n_envs=64, rollout=4096, batch_size=1024)
_large_dqn = partial(NormalizedDQN, n_envs=64, steps_per_update=128, batch_size=256)

TUNED_PPO = Tuned(
    usual=NormalizedPPO(),
    on_corridors=_large_ppo(
        learning_rate=0.01, gae_lambda=0.9, ent_coef=0.03, episode_steps=512, longest_start=12
    ),
    on_literature=_large_ppo(gamma=0.99, learning_rate=3e-3, ent_coef=0.01),
)
TUNED_DQN = Tuned(
    usual=NormalizedDQN(),
    on_corridors=_large_dqn(
        gamma=0.98, target_update_interval=4096, exploration_final_eps=0.02, episode_steps=512
    ),
    on_literature=_large_dqn(target_update_interval=1024),
)
