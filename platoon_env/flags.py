"""The command line's station flags, for scripts too."""

import argparse
import json
from collections.abc import Sequence
from typing import Any

from platoon_env.stations.catalog import MODELS, station_from
from platoon_env.stations.plain import Station
from platoon_env.stations.problem import Criterion, Problem
from platoon_env.suite import scenarios
from platoon_env.utils import checks

__all__ = ["parse"]

_STATION_FLAGS = ("model", "p", "q", "kappa", "max_queue", "offers", "repeat")
_ENV_IDS = {"station": "Station", "batch": "Batch", "rush-hour": "RushHour"}


def parse(
    parser: argparse.ArgumentParser, argv: Sequence[str] | None = None, *, needs_env: bool = False
) -> argparse.Namespace:
    """Add the station's flags to a script's parser, and parse the command line.

    Beside the script's own flags, the result has `station`, `discount` and `horizon`, and the
    `env_id` and `env_kwargs` for `gym.make`. Bad input exits with status 2; with `needs_env`, so
    does a problem that no env id covers. A script's own `--steps` and `--seed` are checked too.
    """
    add_flags(parser)
    arguments = parser.parse_args(argv)
    try:
        problem = problem_from(arguments)
        station, horizon = problem.station, problem.criterion.horizon
        if needs_env or station.max_queue is not None:
            station._check_horizon(horizon)
        if needs_env and horizon is not None and not isinstance(station, Station):
            raise ValueError("only the plain station has an env with a horizon: use the command")
        for name, check in (("steps", checks.step_count), ("seed", checks.seed)):
            if vars(arguments).get(name) is not None:
                setattr(arguments, name, check(vars(arguments)[name]))
    except (TypeError, ValueError, OSError) as error:
        parser.exit(2, f"{parser.prog}: error: {error}\n")
    kwargs = station._to_dict()
    name = _ENV_IDS[kwargs.pop("model")]
    if horizon is not None and isinstance(problem.station, Station):
        name, kwargs["horizon"] = "FiniteHorizon", horizon
    vars(arguments).update(
        station=problem.station, discount=problem.criterion.discount, horizon=horizon,
        env_id=f"Platoon{name}-v0", env_kwargs=kwargs,
    )  # fmt: skip
    return arguments


def add_flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("station (by default p 0.45, q 0.65, kappa 20)").add_argument
    add("--scenario", metavar="NAME", help="a named station; other flags change its values")
    add("--scenario-file", metavar="FILE", help="a TOML file of your own scenarios")
    add("--model", choices=list(MODELS), help="the kind of station, if no other flag implies it")
    add("--p", type=_rates, help="chance of a truck in a slot; a list, 0.2,0.7, is a rush hour")
    add("--q", type=_rates, help="chance of a platoon in a slot; a list, as for --p")
    add("--kappa", type=float, help="price of leaving alone")
    add("--max-queue", type=_bound, metavar="N", help="most trucks that can wait (32), or none")
    add("--offers", type=_offers, metavar="SEATS:FEE:PROB,...", help="batch: as 1:0:0.6,3:4:0.4")
    add("--repeat", type=int, metavar="N", help="rush hour: slots that each rate lasts (24)")
    add = parser.add_argument_group("criterion (by default the average cost)").add_argument
    add("--discount", type=float, metavar="B", help="discount factor")
    add("--horizon", type=int, metavar="N", help="number of slots")


def problem_from(arguments: argparse.Namespace, base: Problem | None = None) -> Problem:
    """The flags that were given, on top of the scenario, or else of `base`."""
    if arguments.scenario is not None:
        known = scenarios.suite() | scenarios.from_file(arguments.scenario_file)
        base = known[checks.choice("--scenario", arguments.scenario, known)].problem
    elif arguments.scenario_file is not None:
        raise ValueError("--scenario-file needs --scenario NAME, to say which of its scenarios")
    values = {} if base is None else base.station._to_dict()
    values |= {
        key: vars(arguments)[key] for key in _STATION_FLAGS if vars(arguments)[key] is not None
    }
    if values.get("max_queue") == "none":
        values["max_queue"] = None
    _spread_single_rates(values)
    discount, horizon = arguments.discount, arguments.horizon
    if base is not None:
        horizon = base.criterion.horizon if horizon is None else horizon
        discount = base.criterion.discount if discount is None else discount
    return Problem(station_from(values), Criterion(discount, horizon))


def _spread_single_rates(values: dict[str, Any]) -> None:
    """In a rush hour, one number is a rate that stays the same all day."""
    lengths = [len(values[key]) for key in "pq" if isinstance(values.get(key), list | tuple)]
    if values.get("model") == "rush-hour" or (
        "model" not in values and (lengths or "repeat" in values)
    ):
        both = "p" in values and "q" in values
        length = (
            lengths[0] if lengths else 1 if both else len(MODELS["rush-hour"]()._to_dict()["p"])
        )
        values |= {
            key: [values[key]] * length for key in "pq" if isinstance(values.get(key), float)
        }


def _rates(text: str) -> float | list[float]:
    try:
        rates = [float(entry) for entry in text.strip("[] ").split(",")]
    except ValueError:
        raise argparse.ArgumentTypeError(
            f"{text!r} is not a number, or numbers with commas"
        ) from None
    if len(rates) == 2 and "." not in text and rates[0] == 0 and rates[1] > 1:
        raise argparse.ArgumentTypeError(f"{text!r} has a decimal comma; write a point, as in 0.45")
    return rates if len(rates) > 1 or "[" in text else rates[0]


def _bound(text: str) -> int | str:
    if text.lower() in ("none", "inf", "unbounded"):
        return "none"
    try:
        return int(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not an integer, or none") from None


def _offers(text: str) -> Any:
    try:
        if text.lstrip().startswith("["):
            return json.loads(text)
        return [[float(part) for part in offer.split(":")] for offer in text.split(",")]
    except (ValueError, RecursionError):
        raise argparse.ArgumentTypeError(
            f"{text!r} is not SEATS:FEE:PROBABILITY,... or a JSON list of such triples"
        ) from None
