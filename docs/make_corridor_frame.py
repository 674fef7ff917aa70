"""Draw the frame in corridor.md: the optimal policy on the default corridor.

python docs/make_corridor_frame.py      # needs the render extra
"""

from pathlib import Path
from typing import Any

import gymnasium as gym
from PIL import Image

import platoon_env as pe

env: Any = gym.make("PlatoonCorridor-v0", render_mode="rgb_array")
best = pe.solve(env)
observation, _ = env.reset(seed=0, options={"state": [2, 1, 3, 4, 1, 0, 0, 0]})
observation, *_ = env.step(best.act(observation))
Image.fromarray(env.render()).save(Path(__file__).parent / "images" / "corridor-frame.png")
