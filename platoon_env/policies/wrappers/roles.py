"""What a wrapper does, as far as its class tells. No wrapper is ever stepped to find out."""

from enum import Enum
from typing import Any, NamedTuple

from platoon_env.core import trust
from platoon_env.core.trust import STEPPING, package_of


class Role(Enum):
    """Each value finishes the sentence "The wrapper ..."."""

    PASSIVE = "changes nothing"
    NORMALISING = "normalises rewards"
    REWARD = "changes rewards"
    OBSERVATION = "changes each observation by itself"
    MEMORY = "shows more than the current state, as frame stacking does"
    ACTIONS = "changes actions"
    UNKNOWN = "has its own step or reset, which may change what the model does"


_KNOWN = {
    "gymnasium": {
        Role.PASSIVE: "Wrapper VectorWrapper Autoreset DictInfoToList HumanRendering "
        "OrderEnforcing PassiveEnvChecker RecordEpisodeStatistics RecordVideo RenderCollection "
        "TimeLimit",
        Role.NORMALISING: "NormalizeReward",
        Role.REWARD: "RewardWrapper VectorRewardWrapper ClipReward TransformReward",
        Role.OBSERVATION: "ObservationWrapper VectorObservationWrapper NormalizeObservation "
        "VectorizeTransformObservation FlattenObservation TransformObservation",
        Role.MEMORY: "AddRenderObservation DelayObservation FrameStackObservation "
        "TimeAwareObservation",
        Role.ACTIONS: "ActionWrapper VectorActionWrapper StickyAction",
    },
    "stable_baselines3": {
        Role.PASSIVE: "Monitor VecCheckNan VecEnvWrapper VecMonitor VecVideoRecorder",
        Role.OBSERVATION: "VecNormalize",
        Role.MEMORY: "VecFrameStack",
    },
    "sb3_contrib": {Role.PASSIVE: "ActionMasker"},
    "minari": {Role.PASSIVE: "DataCollector"},
    "platoon_env": {
        Role.PASSIVE: "PlatoonVecEnv RecordRegret",
    },
    "torchrl": {
        Role.PASSIVE: "Compose DoubleToFloat GymEnv GymWrapper InitTracker RewardSum StepCounter "
        "TransformedEnv",
        Role.REWARD: "RewardClipping RewardScaling",
    },
}
LIBRARIES = {*_KNOWN, "torch"}
ROLES = {
    (package, name): role
    for package, by_role in _KNOWN.items()
    for role, names in by_role.items()
    for name in names.split()
}


class Layer(NamedTuple):
    """A wrapper, or an env of someone else's class. One in another process has no `wrapper`."""

    name: str
    role: Role
    is_trusted: bool = False
    wrapper: Any = None
    is_env: bool = False

    @property
    def may_change_rewards(self) -> bool:
        """Trust in a wrapper is no promise about them."""
        return self.role is Role.REWARD or (self.is_trusted and not self.is_env)


def layer_of(wrapper: Any) -> Layer:
    kind = type(wrapper)
    role, is_trusted = role_of_class(kind)
    if package_of(kind) == "torchrl":
        role = _torchrl_role(wrapper, role)
    elif STEPPING & vars(wrapper).keys():  # a method that was replaced on the object itself
        role, is_trusted = (role, True) if trust.is_trusted(kind) else (Role.UNKNOWN, False)
    return Layer(kind.__name__, role, is_trusted, wrapper)


def role_of_class(kind: type) -> tuple[Role, bool]:
    """That of its nearest known ancestor, unless it steps in its own way and is not trusted."""
    is_trusted = False
    for parent in kind.__mro__:
        is_trusted |= trust.is_trusted(parent)
        role = ROLES.get((package_of(parent), parent.__name__))
        if role is not None:
            is_overruled = is_trusted and role in (Role.MEMORY, Role.ACTIONS)
            return Role.PASSIVE if is_overruled else role, is_trusted
        if STEPPING & vars(parent).keys() and not is_trusted:
            break
    return Role.PASSIVE if is_trusted else Role.UNKNOWN, is_trusted


def _torchrl_role(cover: Any, role: Role) -> Role:
    if getattr(cover, "frame_skip", 1) != 1 and not hasattr(type(cover), "transform"):
        return Role.ACTIONS
    if role is Role.REWARD and list(cover.in_keys) not in (["reward"], [("reward",)]):
        return Role.UNKNOWN
    return role


def is_vec_normalize(wrapper: Any) -> bool:
    return hasattr(type(wrapper), "normalize_obs")
