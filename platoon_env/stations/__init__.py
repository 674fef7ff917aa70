"""Our own models, one file each, and all that knows about trucks.

To add one, write its file and register it here. That gives it an env id, and a name for saved
runs, scenario files and `--model`.
"""

import gymnasium as gym

from platoon_env.mdp.model import env_spec
from platoon_env.mdp.registry import register
from platoon_env.stations.batch import BatchStation
from platoon_env.stations.corridor import Corridor
from platoon_env.stations.plain import Station
from platoon_env.stations.rush_hour import RushHourStation

register("station", Station, "PlatoonStation-v0", entry="Station")
register("batch", BatchStation, "PlatoonBatch-v0", entry="Batch")
register("rush-hour", RushHourStation, "PlatoonRushHour-v0", entry="RushHour")
register("corridor", Corridor, "PlatoonCorridor-v0", entry="Corridor")

# The plain station has a second env, with a horizon in place of the time limit.
HORIZON_ENV_ID = "PlatoonFiniteHorizon-v0"
gym.registry.setdefault(HORIZON_ENV_ID, env_spec(HORIZON_ENV_ID, "FiniteHorizon", time_limit=None))
