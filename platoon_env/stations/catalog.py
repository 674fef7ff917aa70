"""Stations by name, for files and flags."""

from collections.abc import Mapping
from dataclasses import fields
from typing import Any

from platoon_env.stations.base import BaseStation
from platoon_env.stations.batch import BatchStation
from platoon_env.stations.plain import Station
from platoon_env.stations.rush_hour import RushHourStation
from platoon_env.utils import checks

MODELS: dict[str, type[BaseStation]] = {
    model._kind: model for model in (Station, BatchStation, RushHourStation)
}


def station_from(values: Mapping[str, Any]) -> BaseStation:
    """Build a station from its arguments. Without a "model" among them, they imply it."""
    arguments = dict(values)
    implied = "station"
    if "offers" in arguments:
        implied = "batch"
    elif "repeat" in arguments or any(isinstance(arguments.get(key), list) for key in "pq"):
        implied = "rush-hour"
    kind = checks.choice("model", arguments.pop("model", implied), MODELS)
    for key in arguments:
        checks.choice(f"an argument of the {kind} model", key, arguments_of(MODELS[kind]))
    return MODELS[kind](**arguments)


def arguments_of(model: type[BaseStation]) -> list[str]:
    return [field.name for field in fields(model)]
