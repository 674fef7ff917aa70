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
                # These two wrappers would take a third of a step's time. The envs check the order
                # of calls themselves, and the tests run Gymnasium's full checker on them.
                order_enforce=False,
                disable_env_checker=True,
            )
