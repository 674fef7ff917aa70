import argparse

from platoon_env import flags
from platoon_env.cli.output import add_json_flag, print_json, print_table, say
from platoon_env.solvers.solve import METHODS, solve
from platoon_env.stations.batch import BatchStation


def add_flags(parser: argparse.ArgumentParser) -> None:
    flags.add_flags(parser)
    parser.add_argument("--method", choices=METHODS, default=METHODS[0])
    add_json_flag(parser)


def run(arguments: argparse.Namespace) -> None:
    problem = flags.problem_from(arguments)
    station, criterion = problem.station, problem.criterion
    best = solve(
        station, discount=criterion.discount, horizon=criterion.horizon, method=arguments.method
    )
    if arguments.json:
        print_json(best._to_dict())
        return
    print(best)
    if isinstance(station, BatchStation) and best.policy is not None and best.thresholds is None:
        offers = ["no platoon", *(f"{seats} at {fee:g} each" for seats, fee, _ in station.offers)]
        sent = best.policy[:13].T.astype(str).tolist()
        rows = [[offer, *row] for offer, row in zip(offers, sent, strict=True)]
        print_table(["trucks sent, by queue", *map(str, range(len(sent[0])))], rows)
    if best.limited_by_max_queue:
        where = " in some slots" * bool(best.thresholds)
        say(
            f"max_queue={station.max_queue} limits the threshold{where}: only overflow makes a "
            "truck leave alone. With a larger --max-queue it may be higher."
        )
