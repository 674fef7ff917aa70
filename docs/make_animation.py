"""Draw the README's animation: the optimal policy on the paper's first scenario.

python docs/make_animation.py      # needs the render extra
"""

from pathlib import Path
from typing import Any

import gymnasium as gym
from PIL import Image

import platoon_env as pe

env: Any = gym.make("PlatoonStation-v0", p=0.5, q=0.5, kappa=10, render_mode="rgb_array")
best = pe.solve(env)
observation, _ = env.reset(seed=0)
frames = []
for _ in range(36):
    frames.append(Image.fromarray(env.render()).quantize(64, Image.Quantize.FASTOCTREE))
    observation, *_ = env.step(best.act(observation))
target = Path(__file__).parent / "images" / "station.gif"
frames[0].save(target, save_all=True, append_images=frames[1:], duration=900, loop=0)
