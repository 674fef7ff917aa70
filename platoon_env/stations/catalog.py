"""Stations from their arguments alone, for scenario files and flags."""

from collections.abc import Mapping
from typing import Any

from platoon_env.mdp import registry
from platoon_env.mdp.model import Model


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
    return registry.build(arguments.pop("model", implied), arguments)
