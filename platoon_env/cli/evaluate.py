import argparse

from platoon_env.cli.output import print_json
from platoon_env.cli.policy_flags import add_policy_flags, policy_and_problem
from platoon_env.evaluation.evaluate import evaluate

add_flags = add_policy_flags


def run(arguments: argparse.Namespace) -> None:
    policy, problem = policy_and_problem(arguments)
    deterministic = not arguments.stochastic
    grade = evaluate(policy, problem, deterministic=deterministic, **vars(problem.criterion))
    if arguments.json:
        print_json(grade._to_dict())
    else:
        print(grade)
