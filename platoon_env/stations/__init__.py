"""Our own models, one file each, and all that knows about trucks.

To add one, write its file and register it here. That gives it a name for saved runs, scenario
files and `--model`.
"""

from collections.abc import Mapping
from typing import Any

import gymnasium as gym

from platoon_env.core.model import Model
from platoon_env.core.registry import SpecWithOptionalHorizon, build, env_spec, register
from platoon_env.stations.batch import BatchStation
from platoon_env.stations.corridor.model import Corridor
from platoon_env.stations.plain import Station
from platoon_env.stations.rush_hour import RushHourStation

register("station", Station, env_spec("PlatoonStation-v0", "Station"))
register("batch", BatchStation, env_spec("PlatoonBatch-v0", "Batch"))
register("rush-hour", RushHourStation, env_spec("PlatoonRushHour-v0", "RushHour"))
register(
    "corridor", Corridor, env_spec("PlatoonCorridor-v0", "Corridor", kind=SpecWithOptionalHorizon)
)

# The plain station has a second env, with a horizon in place of the time limit.
HORIZON_ENV_ID = "PlatoonFiniteHorizon-v0"
gym.registry.setdefault(HORIZON_ENV_ID, env_spec(HORIZON_ENV_ID, "FiniteHorizon", time_limit=None))


def station_from(values: Mapping[str, Any]) -> Model:
    """Build a station from its arguments. Without a "model" among them, they imply it."""
    arguments = dict(values)
    implied = "station"
    if arguments.keys() & {"seats", "lead"}:
        implied = "corridor"
    elif "offers" in arguments:
        implied = "batch"
    elif "repeat" in arguments or any(isinstance(arguments.get(key), list) for key in "pq"):
        implied = "rush-hour"
    model: Model = build(arguments.pop("model", implied), arguments)
    return model
