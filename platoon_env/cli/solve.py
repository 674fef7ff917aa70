import argparse
import math
from dataclasses import replace

import numpy as np

from platoon_env import flags
from platoon_env.cli.output import add_json_flag, print_json, print_table, say
from platoon_env.core.problem import Problem
from platoon_env.evaluation.evaluate import evaluate
from platoon_env.evaluation.limits import LimitedSolution
from platoon_env.evaluation.solution import Solution
from platoon_env.evaluation.solve import solve
from platoon_env.exact.solve.optimum import METHODS
from platoon_env.models.batch import BatchStation
from platoon_env.models.corridor import Corridor
from platoon_env.models.kinds import STATIONS, has_corridor_rules, is_station, keeps_rules_of
from platoon_env.models.station import Station
from platoon_env.models.wording import wording_for
from platoon_env.utils import checks

MOST_STATES = 30
LONGEST_LISTED = 4096  # past this threshold the paper's formula answers, with no arrays


def add_flags(parser: argparse.ArgumentParser) -> None:
    flags.add_flags(parser)
    parser.add_argument("--method", choices=METHODS, default=METHODS[0])
    about = "in place of kappa: send the fewest trucks alone at this mean wait or less"
    parser.add_argument("--max-wait", type=float, metavar="SLOTS", help=about)
    add_json_flag(parser)


def run(arguments: argparse.Namespace) -> None:
    problem = flags.problem_from(arguments)
    if arguments.max_wait is not None:
        _solve_within_wait(problem, arguments)
        return
    if flags.leaves_bound_open(arguments, problem):
        problem = _with_the_papers_threshold(problem)
    station = problem.model
    best = solve(problem, method=arguments.method, **vars(problem.criterion))
    if arguments.json:
        print_json(best._to_dict())
        return
    print(best)
    if isinstance(station, BatchStation) and best.policy is not None and best.thresholds is None:
        offers = ["no platoon", *(f"{seats} at {fee:g} each" for seats, fee, _ in station.offers)]
        sent = best.policy[:13].T.astype(str).tolist()
        rows = [[offer, *row] for offer, row in zip(offers, sent, strict=True)]
        print_table(["trucks sent, by queue", *map(str, range(len(sent[0])))], rows)
    if has_corridor_rules(station):
        _print_stations(best)
    elif best.limited_by_max_queue is None:  # no threshold sums the policy up
        _print_policy(best)


def _with_the_papers_threshold(problem: Problem) -> Problem:
    """A queue may fill too seldom to change the cost, and yet be shorter than the threshold."""
    if type(problem.model) is not Station or problem.criterion.horizon is not None:
        return problem
    unbounded = Problem(replace(problem.model, max_queue=None), problem.criterion)
    m = solve(unbounded, discount=problem.criterion.discount).threshold or 0
    if m < (problem.model.max_queue or math.inf) or m == math.inf:
        return problem
    if m > LONGEST_LISTED:
        return unbounded
    return Problem(replace(problem.model, max_queue=2 ** int(m).bit_length()), problem.criterion)


def _solve_within_wait(problem: Problem, arguments: argparse.Namespace) -> None:
    """By Little's law, a limit on the mean wait is one on the trucks left waiting in a slot."""
    wait = checks.real("--max-wait", arguments.max_wait, 0, 1e100)
    station = problem.model
    if (
        not (is_station(station) or has_corridor_rules(station))
        or problem.criterion.name != "average"
    ):
        raise ValueError(
            "--max-wait is for the long-run mean wait at a station or on a corridor. For another "
            "model or a discount, but no horizon, use pe.solve with minimize and subject_to"
        )
    if arguments.kappa is not None:
        raise ValueError("--max-wait takes the place of --kappa: give one of them")
    if not any(keeps_rules_of(station, kind, "arrivals") for kind in (*STATIONS, Corridor)):
        raise ValueError("--max-wait needs the usual arrivals: use pe.solve with subject_to")
    trucks = sum(station.p) if has_corridor_rules(station) else float(np.mean(station.p))
    best = solve(problem, minimize="alone", subject_to={"waiting": wait * trucks})
    assert isinstance(best, LimitedSolution)
    mean_wait = best.measures["waiting"] / trucks if trucks else 0.0
    kappa = 1 / best._price if best._price else None
    if arguments.json:
        print_json(best._to_dict() | {"max_wait": wait, "mean_wait": mean_wait, "kappa": kappa})
        return
    print(best)
    share = best.cost / trucks if trucks else 0.0
    price = "The limit does not bind: more waiting would send no fewer alone."
    if kappa is not None:
        price = f"The limit amounts to kappa = {kappa:.6g}: at that price the plain optimum ties."
    say(f"The mean wait in slots is {mean_wait:.4g}, and {share:.2%} leave alone. {price}")


def _print_stations(best: Solution) -> None:
    """What the optimum comes to at each station. A corridor has too many states to list."""
    grade = evaluate(best, best._problem, **vars(best.criterion))
    rows = [
        [str(i), f"{one.mean_queue:.4g}", f"{one.mean_wait:.4g}", f"{1 - one.platoon_share:.1%}"]
        for i, one in enumerate(grade.stations or ())
    ]
    print_table(["station", "mean queue", "mean wait (slots)", "share that leaves alone"], rows)


def _print_policy(best: Solution) -> None:
    problem = best._problem
    space, wording = problem.space, wording_for(problem.model, problem.grid)
    state_at = space.state_of_index if space.kept is None else space.state  # in the users' order
    shown = [state_at(i) for i in range(min(space.n_states, MOST_STATES))]
    rows = space.rows(np.array(shown))
    actions, costs = best._optimum.actions[rows], best._costs_to_go.by_state[rows]
    lines = [
        [wording.state(state), wording.action(int(action)), f"{cost:.6g}"]
        for state, action, cost in zip(shown, actions, costs, strict=True)
    ]
    print_table(["state", "best action", "cost to go"], lines, names=2)
    if space.n_states > MOST_STATES:
        print(f"These are the first {MOST_STATES} of {space.n_states:,} states: --json has all.")
