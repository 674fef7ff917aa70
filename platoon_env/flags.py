"""The command line's station flags, for scripts too."""

import argparse
import json
import re
from collections.abc import Callable, Sequence
from dataclasses import asdict, replace
from typing import Any

from platoon_env.closed_form import USUAL_BOUND
from platoon_env.core.problem import Problem
from platoon_env.envs.initial import exploring_starts
from platoon_env.envs.specs import spec_for
from platoon_env.evaluation.reports.station import StationReport
from platoon_env.models.kinds import STATIONS
from platoon_env.models.names import MODELS, name_of, station_from
from platoon_env.models.rush_hour import RushHourStation
from platoon_env.models.station import Station
from platoon_env.policies.wrappers.unwrap import problem_of
from platoon_env.storage.problems import model_to_dict
from platoon_env.utils import checks
from platoon_env.utils.importing import made_from

__all__ = ["parse"]

_LARGEST_BOUND = 4096  # that a command chooses by solving again and again
_STATION_FLAGS = ("p", "q", "kappa", "max_queue", "offers", "repeat", "seats", "lead")
_ENV_IDS = {
    "station": "PlatoonStation-v0",
    "batch": "PlatoonBatch-v0",
    "rush-hour": "PlatoonRushHour-v0",
    "corridor": "PlatoonCorridor-v0",
}


def parse(
    parser: argparse.ArgumentParser, argv: Sequence[str] | None = None, *, needs_env: bool = False
) -> argparse.Namespace:
    """Add the station's flags to a script's parser, and parse the command line.

    Bad input exits with status 2. A script's own `--steps` and `--seed` are checked too.

    Args:
        parser: The script's parser, with any flags of its own.
        argv: The words to parse; by default the command line's.
        needs_env: Refuse a station that has no env, as an unbounded one.

    Returns:
        The script's own flags, and `station`, `discount` and `horizon`. For `gym.make` there are
        `env_id` and `env_kwargs`, and `starts(longest)` gives the arguments that start episodes
        anywhere, with a queue of at most `longest`.

    Example:
        >>> import argparse
        >>> from platoon_env import flags
        >>> flags.parse(argparse.ArgumentParser(), ["--scenario", "paper-1"]).station
        Station(p=0.5, q=0.5, kappa=10.0, max_queue=32)
    """
    add_flags(parser)
    arguments = parser.parse_args(argv)
    try:
        problem = problem_from(arguments)
        if needs_env:
            problem.check()
        for name, check in (("steps", checks.step_count), ("seed", checks.seed)):
            if vars(arguments).get(name) is not None:
                setattr(arguments, name, check(vars(arguments)[name]))
    except (TypeError, ValueError, OSError) as error:
        parser.exit(2, f"{parser.prog}: error: {error}\n")
    arguments.station = problem.model
    arguments.discount = problem.criterion.discount
    arguments.horizon = problem.criterion.horizon
    arguments.env_id, arguments.env_kwargs = _env_of(problem)
    arguments.starts = lambda longest: exploring_starts(problem.model, problem.grid, longest)
    return arguments


def _env_of(problem: Problem) -> tuple[Any, dict[str, Any]]:
    """What to give `gym.make`: an id, or for a problem that has none a spec, and its arguments."""
    name, horizon = name_of(problem.model), problem.criterion.horizon
    if name in _ENV_IDS and horizon is None:
        return _ENV_IDS[name], asdict(problem.model)
    if name == "station":
        return "PlatoonFiniteHorizon-v0", asdict(problem.model) | {"horizon": horizon}
    return spec_for(problem.model, horizon), {"model": problem.model, "horizon": horizon}


def add_flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("station (by default p 0.45, q 0.65, kappa 20)").add_argument
    add("--scenario", metavar="NAME", help="a named station; other flags change its values")
    add("--scenario-file", metavar="FILE", help="a TOML file of your own scenarios")
    kinds = ", ".join(MODELS)
    add("--model", metavar="NAME", help=f"{kinds} (if no flag implies it), or your module:Class")
    add_set_flag(add, "an argument of the model")
    add(
        "--p",
        type=_rates,
        help="chance of a truck in a slot; 0.2,0.7 is a rush hour or a corridor",
    )
    add("--q", type=_rates, help="chance of a platoon in a slot; a list, as for --p")
    add("--kappa", type=_prices, help="price of leaving alone; on a corridor also a list, 24,20")
    add(
        "--max-queue",
        type=_bound,
        metavar="N",
        help="most trucks that can wait (32, or more if that is too few), or none",
    )
    add("--offers", type=_offers, metavar="SEATS:FEE:PROB,...", help="batch: as 1:0:0.6,3:4:0.4")
    add("--repeat", type=int, metavar="N", help="rush hour: slots that each rate lasts (24)")
    add("--seats", type=int, metavar="N", help="corridor: free seats of a platoon at station 0 (1)")
    add("--lead", type=int, metavar="N", help="corridor: free seats behind a lone truck (1)")
    add = parser.add_argument_group("criterion (by default the average cost)").add_argument
    add("--discount", type=float, metavar="B", help="discount factor, or 1 for the total cost")
    add("--horizon", type=int, metavar="N", help="number of slots")


def add_set_flag(add: Callable[..., Any], what: str) -> None:
    about = f"{what}, in JSON or as text; may be repeated"
    add("--set", type=_setting, action="append", default=[], metavar="NAME=VALUE", help=about)


def problem_from(arguments: argparse.Namespace, base: Problem | None = None) -> Problem:
    """The flags that were given, on top of the scenario, or else of `base`."""
    model = None
    if arguments.scenario is not None:
        from platoon_env.suite.scenarios import named as scenarios

        allowed = {arguments.model: _values_in(arguments)}
        in_file = scenarios.from_file(arguments.scenario_file, allowed, [arguments.scenario])
        known = scenarios.fixed_scenarios() | in_file
        if arguments.scenario not in known and arguments.scenario in scenarios.drawn_scenarios():
            raise ValueError(
                f"{arguments.scenario} has a model for each seed, so only a benchmark runs it. "
                "Its results.csv has each model's arguments, under drawn_station"
            )
        base = known[checks.choice("--scenario", arguments.scenario, known)].problem
        if arguments.scenario in in_file and name_of(base.model) is None:
            model = base.model  # the user's, which has been made with the other flags' values
    elif arguments.scenario_file is not None:
        raise ValueError("--scenario-file needs --scenario NAME, to say which of its scenarios")
    discount, horizon = arguments.discount, arguments.horizon
    if base is not None:
        horizon = base.criterion.horizon if horizon is None else horizon
        discount = base.criterion.discount if discount is None else discount
    problem = problem_of(
        _model_from(arguments, base) if model is None else model, discount, horizon
    )
    is_open = base is None and leaves_bound_open(arguments, problem)
    return _with_room(problem) if is_open else problem


def names_a_model(arguments: argparse.Namespace) -> bool:
    given = [vars(arguments)[key] for key in ("scenario", "model", *_STATION_FLAGS)]
    return bool(arguments.set) or any(value is not None for value in given)


def leaves_bound_open(arguments: argparse.Namespace, problem: Problem) -> bool:
    """Whether the flags describe one of our stations, and nothing says what its max_queue is."""
    is_given = arguments.max_queue is not None or "max_queue" in dict(arguments.set)
    return type(problem.model) in STATIONS and not is_given and arguments.scenario is None


def _with_room(problem: Problem) -> Problem:
    """Double the bound on the queue until the optimal cost does not feel it."""
    if type(problem.model) is Station and problem.criterion.name == "average":
        return problem  # a `Station` has done so itself
    problem = Problem(replace(problem.model, max_queue=USUAL_BOUND), problem.criterion)
    while StationReport(problem).optimum_overflows():
        bound = problem.model.max_queue
        if bound >= _LARGEST_BOUND:
            raise ValueError(
                f"the best policy lets more than {bound:,} trucks wait: say how many may, with "
                "--max-queue N"
            )
        problem = Problem(replace(problem.model, max_queue=2 * bound), problem.criterion)
    return problem


def _values_in(arguments: argparse.Namespace) -> dict[str, Any]:
    given = {key: vars(arguments)[key] for key in _STATION_FLAGS}
    values = {key: value for key, value in given.items() if value is not None} | dict(arguments.set)
    if values.get("max_queue") == "none":
        values["max_queue"] = None
    return values


def _model_from(arguments: argparse.Namespace, base: Problem | None) -> Any:
    values = _values_in(arguments)
    if arguments.model is not None and ":" in arguments.model:
        return made_from("the model", arguments.model, values)
    if arguments.model is not None:
        values["model"] = checks.choice("--model (or your module:Class)", arguments.model, MODELS)
    if base is not None and name_of(base.model) is not None:
        values = model_to_dict(base) | values
    elif base is not None and arguments.model is None:
        return base.model  # a user's, of which only a record is left: using it says what to pass
    if "model" not in values and values.keys() & {"seats", "lead"}:
        values["model"] = "corridor"
    if values.get("model") == "corridor":
        if isinstance(values.get("p"), float):
            values["p"] = [values["p"]]
    elif isinstance(values.get("kappa"), list):
        raise ValueError(
            "--kappa has a comma: write a decimal point, as in 12.5, or for a price at each "
            "station add --model corridor"
        )
    _spread_single_rates(values)
    return station_from(values)


def _spread_single_rates(values: dict[str, Any]) -> None:
    """In a rush hour, one number is a rate that stays the same all day."""
    lengths = [len(values[key]) for key in "pq" if isinstance(values.get(key), list | tuple)]
    if values.get("model") == "rush-hour" or (
        "model" not in values and (lengths or "repeat" in values)
    ):
        both = "p" in values and "q" in values
        length = lengths[0] if lengths else 1 if both else len(RushHourStation.p)
        values |= {
            key: [values[key]] * length for key in "pq" if isinstance(values.get(key), float)
        }


def _numbers(text: str) -> list[float]:
    try:
        return [float(entry) for entry in text.strip("[] ").split(",")]
    except ValueError:
        message = f"{text!r} is not a number, or numbers with commas"
        raise argparse.ArgumentTypeError(message) from None


def _rates(text: str) -> float | list[float]:
    rates = _numbers(text)
    if re.fullmatch(r"\s*\d*,\d+\s*", text):  # as a number is written in much of the world
        as_number = text.strip().replace(",", ".")
        as_list = f', and for a list of two rates "[{text.strip()}]"' * (rates[1] <= 1)
        raise argparse.ArgumentTypeError(
            f"{text!r} may have a decimal comma: for one number write {as_number}{as_list}"
        )
    return rates if len(rates) > 1 or "[" in text else rates[0]


def _prices(text: str) -> float | list[float]:
    prices = _numbers(text)
    return prices if len(prices) > 1 else prices[0]


def _setting(text: str) -> tuple[str, Any]:
    name, equals, value = text.partition("=")
    if not equals:
        raise argparse.ArgumentTypeError(f"{text!r} is not NAME=VALUE, as in rate=0.3")
    if re.match(r"-?[\d.]+\s*,\s*\w+=", value):
        raise argparse.ArgumentTypeError(f"{text!r} sets several values: give each its own --set")
    if re.fullmatch(r"-?(\.\d+|\d+\.)", value):  # numbers that JSON lacks
        return name.strip(), float(value)
    try:
        return name.strip(), json.loads(value.lower() if value in ("True", "False") else value)
    except (ValueError, RecursionError):
        return name.strip(), value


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
