"""The env ids. Importing this registers them, and loads none of the envs."""

from dataclasses import replace

import gymnasium as gym
from gymnasium.envs.registration import EnvSpec

TIME_LIMIT = 1000


def env_spec(
    env_id: str, entry: str, time_limit: int | None = TIME_LIMIT, kind: type[EnvSpec] = EnvSpec
) -> EnvSpec:
    """Gymnasium's record of the classes `{entry}Env` and `{entry}VectorEnv`, without importing."""
    return kind(
        env_id,
        entry_point=f"platoon_env.envs.registered:{entry}Env",
        vector_entry_point=f"platoon_env.envs.registered:{entry}VectorEnv",
        max_episode_steps=time_limit,
        # These two wrappers would slow each step. The envs check the order of calls themselves,
        # and the tests run Gymnasium's full checker on them.
        order_enforce=False,
        disable_env_checker=True,
    )


class SpecWithOptionalHorizon(EnvSpec):
    """The record of an id whose time limit does not apply to an env with a `horizon`.

    Gymnasium has no way to say that. But `gym.make` gives the new env its spec just before it reads
    the time limit here, so the env can then waive it for that one reading.
    """

    is_waived = False

    @property
    def max_episode_steps(self) -> int | None:
        is_waived, SpecWithOptionalHorizon.is_waived = SpecWithOptionalHorizon.is_waived, False
        return None if is_waived else self._time_limit

    @max_episode_steps.setter
    def max_episode_steps(self, time_limit: int | None) -> None:
        self._time_limit = time_limit


for spec in (
    env_spec("PlatoonStation-v0", "Station"),
    env_spec("PlatoonFiniteHorizon-v0", "FiniteHorizon", time_limit=None),
    env_spec("PlatoonBatch-v0", "Batch"),
    env_spec("PlatoonRushHour-v0", "RushHour"),
    env_spec("PlatoonCorridor-v0", "Corridor", kind=SpecWithOptionalHorizon),
    replace(
        env_spec("PlatoonFamily-v0", "Family"),
        entry_point="platoon_env.families.single:FamilyEnv",
        vector_entry_point="platoon_env.families.single:make_vector_env",
    ),
):
    gym.registry.setdefault(spec.id, spec)
