"""One policy for many stations: `Family`, its envs, and the grade on each of its stations."""

from dataclasses import replace

import gymnasium as gym

from platoon_env.core.registry import env_spec

ENV_ID = "PlatoonFamily-v0"
gym.registry.setdefault(
    ENV_ID,
    replace(
        env_spec(ENV_ID, "Family"),
        entry_point="platoon_env.families.single:FamilyEnv",
        vector_entry_point="platoon_env.families.single:make_vector_env",
    ),
)
