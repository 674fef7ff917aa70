"""The wrappers that need no probe. Each is known by its package as well as by its name."""

from enum import Enum, auto
from typing import Any

import gymnasium as gym

from platoon_env.mdp.env_reading import package_of


class Role(Enum):
    PASSIVE = auto()  # leaves observations, actions and rewards alone
    REWARD = auto()  # changes only rewards
    OBSERVATION = auto()  # changes each observation by itself, once its statistics are frozen


def _roles(package: str, role: Role, names: str) -> dict[tuple[str, str], Role]:
    return {(package, name): role for name in names.split()}


ROLES = {
    **_roles("gymnasium", Role.PASSIVE, "Autoreset DictInfoToList OrderEnforcing TimeLimit"),
    **_roles("gymnasium", Role.PASSIVE, "HumanRendering RecordVideo RenderCollection"),
    **_roles("gymnasium", Role.PASSIVE, "PassiveEnvChecker RecordEpisodeStatistics"),
    **_roles("gymnasium", Role.REWARD, "ClipReward NormalizeReward TransformReward"),
    **_roles("gymnasium", Role.REWARD, "VectorRewardWrapper"),
    **_roles("gymnasium", Role.OBSERVATION, "DtypeObservation FlattenObservation"),
    **_roles("gymnasium", Role.OBSERVATION, "NormalizeObservation RescaleObservation"),
    **_roles("gymnasium", Role.OBSERVATION, "ReshapeObservation"),
    **_roles("stable_baselines3", Role.PASSIVE, "Monitor VecCheckNan VecMonitor VecVideoRecorder"),
    **_roles("stable_baselines3", Role.OBSERVATION, "VecNormalize"),
    **_roles("minari", Role.PASSIVE, "DataCollector"),
    **_roles("platoon_env", Role.PASSIVE, "RecordRegret"),
    **_roles("torchrl", Role.PASSIVE, "Compose DoubleToFloat InitTracker RewardSum StepCounter"),
    **_roles("torchrl", Role.REWARD, "RewardClipping RewardScaling"),
}
_STEPPING = ("step", "reset", "step_async", "step_wait")


def role_of(wrapper: Any) -> Role | None:
    """None for a wrapper that has to be probed."""
    if any(name in vars(wrapper) for name in _STEPPING):
        return None
    kind = type(wrapper)
    if role := ROLES.get((package_of(kind), kind.__name__)):
        return role
    for parent in kind.__mro__[1:]:
        role = ROLES.get((package_of(parent), parent.__name__))
        if role in (Role.PASSIVE, Role.REWARD) and _steps_as(kind, parent):
            return role
    return None


def _steps_as(kind: type, parent: type) -> bool:
    return all(getattr(kind, name, None) is getattr(parent, name, None) for name in _STEPPING)


def role_by_name(name: str) -> tuple[str, Role] | None:
    """The package and role of the known Gymnasium-style wrapper that has this name."""
    for (package, known), role in ROLES.items():
        if known == name and package != "torchrl":
            return package, role
    return None


def is_reward_wrapper(wrapper: Any) -> bool:
    return role_of(wrapper) is Role.REWARD or isinstance(wrapper, gym.RewardWrapper)
