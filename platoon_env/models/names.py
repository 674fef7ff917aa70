"""The built-in models by name, for saved files, scenarios and `--model`."""

import pkgutil
from collections.abc import Mapping
from dataclasses import fields
from typing import Any

from platoon_env.utils import checks

# Each is a dataclass whose fields are its arguments, all of them JSON values.
MODELS = {
    "station": "platoon_env.models.station:Station",
    "batch": "platoon_env.models.batch:BatchStation",
    "rush-hour": "platoon_env.models.rush_hour:RushHourStation",
    "corridor": "platoon_env.models.corridor:Corridor",
    "lost-sales": "platoon_env.literature.lost_sales:LostSales",
    "criss-cross": "platoon_env.literature.criss_cross:CrissCross",
    "car-rental": "platoon_env.literature.car_rental:CarRental",
    "gambler": "platoon_env.literature.gambler:Gambler",
    "access-control": "platoon_env.literature.access_control:AccessControl",
}


def class_name(kind: type) -> str:
    return f"{kind.__module__}:{kind.__qualname__}"


def name_of(model: Any) -> str | None:
    """The name of a built-in model. A subclass of one has none, since its rules may differ."""
    return next((name for name in MODELS if MODELS[name] == class_name(type(model))), None)


def arguments_of(name: str) -> list[str]:
    return [field.name for field in fields(pkgutil.resolve_name(MODELS[name]))]


def build(name: Any, arguments: Mapping[str, Any]) -> Any:
    """The built-in model of this name."""
    name = checks.choice("model", name, MODELS)
    for key in arguments:
        checks.choice(f"an argument of the {name} model", key, arguments_of(name))
    return pkgutil.resolve_name(MODELS[name])(**arguments)


def station_from(values: Mapping[str, Any]) -> Any:
    """Build a station from its arguments. Without a "model" among them, they imply it."""
    arguments = dict(values)
    implied = "station"
    if arguments.keys() & {"seats", "lead"}:
        implied = "corridor"
    elif "offers" in arguments:
        implied = "batch"
    elif "repeat" in arguments or any(isinstance(arguments.get(key), list) for key in "pq"):
        implied = "rush-hour"
    return build(arguments.pop("model", implied), arguments)
