"""Draw each env's animation, in which the optimal policy acts.

python docs/make_animations.py      # needs the render extra
"""

from pathlib import Path
from typing import Any

import gymnasium as gym
from PIL import Image

import platoon_env as pe

FRAMES = 36
ENVS: dict[str, tuple[str, dict[str, Any]]] = {
    "station": ("PlatoonStation-v0", {"p": 0.5, "q": 0.5, "kappa": 10}),  # the paper's first
    "finite-horizon": ("PlatoonFiniteHorizon-v0", {"p": 0.6, "q": 0.4, "kappa": 10, "horizon": 36}),
    "batch": ("PlatoonBatch-v0", {"initial_queue": 4}),
    "rush-hour": ("PlatoonRushHour-v0", {"repeat": 9}),
    "corridor": ("PlatoonCorridor-v0", {"initial_queue": 2}),
    "family": ("PlatoonFamily-v0", {"kappa": 10, "initial_queue": 2}),
}

for name, (env_id, arguments) in ENVS.items():
    env: Any = gym.make(env_id, render_mode="rgb_array", **arguments)
    observation, _ = env.reset(seed=0)
    best = pe.solve(env.unwrapped.station if name == "family" else env)
    frames = []
    for _ in range(FRAMES):
        frames.append(Image.fromarray(env.render()).quantize(64, Image.Quantize.FASTOCTREE))
        # A family's observation ends with its station's three numbers.
        observation, *_ = env.step(best.act(observation[:-3] if name == "family" else observation))
    target = Path(__file__).parent / "images" / f"{name}.gif"
    frames[0].save(target, save_all=True, append_images=frames[1:], duration=900, loop=0)
