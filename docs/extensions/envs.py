"""An env's page, in Gymnasium's form: its spaces, and then its class's docstring."""

import inspect

import gymnasium as gym

import platoon_env  # noqa: F401


def page(env_id: str) -> str:
    env = gym.make(env_id).unwrapped
    summary, _, sections = inspect.cleandoc(type(env).__doc__ or "").partition("\n\n")
    return f"""{summary}

| | With the default arguments |
|---|---|
| Make it | `gymnasium.make("platoon_env:{env_id}")` |
| Action space | `{env.action_space}` |
| Observation space | `{_short(env.observation_space)}` |

{sections}"""


def _short(space: gym.Space[object]) -> str:
    if isinstance(space, gym.spaces.Box):  # whose own text lists every bound
        return f"Box(shape={space.shape}, dtype={space.dtype})"
    assert isinstance(space, gym.spaces.MultiDiscrete)
    return f"MultiDiscrete({space.nvec.tolist()})"
