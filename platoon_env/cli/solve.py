import argparse
from itertools import islice

import numpy as np

from platoon_env import flags
from platoon_env.cli.output import add_json_flag, print_json, print_table, say
from platoon_env.evaluation.evaluate import evaluate
from platoon_env.solvers.optimum import METHODS
from platoon_env.solvers.solution import Solution
from platoon_env.solvers.solve import solve
from platoon_env.stations.batch import BatchStation
from platoon_env.stations.corridors.traits import CorridorTraits

MOST_STATES = 30


def add_flags(parser: argparse.ArgumentParser) -> None:
    flags.add_flags(parser)
    parser.add_argument("--method", choices=METHODS, default=METHODS[0])
    add_json_flag(parser)


def run(arguments: argparse.Namespace) -> None:
    problem = flags.problem_from(arguments)
    station, criterion = problem.model, problem.criterion
    best = solve(
        problem.traits,
        discount=criterion.discount,
        horizon=criterion.horizon,
        method=arguments.method,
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
    if isinstance(problem.traits, CorridorTraits):
        _print_stations(best)
    elif best.limited_by_max_queue is None:  # no threshold sums the policy up
        _print_policy(best)
    if best.limited_by_max_queue:
        where = " in some slots" * bool(best.thresholds)
        say(
            f"max_queue={station.max_queue} limits the threshold{where}: only overflow makes a "
            "truck leave alone. With a larger --max-queue it may be higher."
        )


def _print_stations(best: Solution) -> None:
    """What the optimum comes to at each station. A corridor has too many states to list."""
    grade = evaluate(best, best._problem.traits, **vars(best.criterion))
    rows = [
        [str(i), f"{one.mean_queue:.4g}", f"{one.mean_wait:.4g}", f"{1 - one.platoon_share:.1%}"]
        for i, one in enumerate(grade.stations or ())
    ]
    print_table(["station", "mean queue", "mean wait (slots)", "share that leaves alone"], rows)


def _print_policy(best: Solution) -> None:
    assert best.policy is not None and best.cost_to_go is not None
    wording = best._problem.traits.wording(best._problem.space)
    rows = [
        [wording.state(state), wording.action(int(action)), f"{best.cost_to_go[state]:.6g}"]
        for state, action in islice(np.ndenumerate(best.policy), MOST_STATES)
    ]
    print_table(["state", "best action", "cost to go"], rows, names=2)
    if best.policy.size > MOST_STATES:
        print(f"These are the first {MOST_STATES} of {best.policy.size:,} states: --json has all.")
