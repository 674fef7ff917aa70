import argparse

from platoon_env.cli.output import print_json
from platoon_env.cli.policy_flags import add_policy_flags, chosen_by
from platoon_env.evaluation.evaluate import evaluate

add_flags = add_policy_flags


def run(arguments: argparse.Namespace) -> None:
    policy, problem, env = chosen_by(arguments)
    reading = {"deterministic": not arguments.stochastic, "masked": arguments.masked}
    grade = evaluate(policy, env or problem, **reading, **vars(problem.criterion))
    if arguments.json:
        print_json(grade._to_dict())
    else:
        print(grade)
