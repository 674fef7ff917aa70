"""The Gymnasium environments. Registering them imports none of their code."""

import gymnasium as gym

TIME_LIMIT = 1000


def register() -> None:
    for name in ("Station", "FiniteHorizon", "Batch", "RushHour"):
        if f"Platoon{name}-v0" not in gym.registry:
            gym.register(
                f"Platoon{name}-v0",
                entry_point=f"platoon_env.envs.registered:{name}Env",
                vector_entry_point=f"platoon_env.envs.registered:{name}VectorEnv",
                max_episode_steps=None if name == "FiniteHorizon" else TIME_LIMIT,
            )
