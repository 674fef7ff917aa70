import argparse

from platoon_env.cli.output import print_json, print_table, say
from platoon_env.cli.policy_flags import add_policy_flags, chosen_by
from platoon_env.evaluation.evaluate import evaluate
from platoon_env.evaluation.simulate import simulate
from platoon_env.utils.text import count

FIGURES = {
    "mean_queue": "mean queue (trucks)",
    "mean_wait": "mean wait (slots)",
    "platoon_share": "share that leave in a platoon",
}


def add_flags(parser: argparse.ArgumentParser) -> None:
    add_policy_flags(parser)
    parser.add_argument("--steps", type=float, default=1e6, help="slots in a run (1,000,000)")
    parser.add_argument("--runs", type=int, default=30, help="independent runs (30)")
    parser.add_argument("--seed", type=int, default=0)


def run(arguments: argparse.Namespace) -> None:
    if arguments.discount is not None:
        raise ValueError(
            "a simulation gives the mean cost a slot: for --discount use evaluate. This command "
            "sets it beside the exact figure, so a model that ends needs --horizon"
        )
    policy, problem, env = chosen_by(arguments)
    horizon = problem.criterion.horizon
    options = {
        "horizon": horizon,
        "deterministic": not arguments.stochastic,
        "masked": arguments.masked,
    }
    effort = {"steps": arguments.steps, "runs": arguments.runs, "seed": arguments.seed}
    result = simulate(policy, env or problem, **effort, **options)
    grade = evaluate(policy, env or problem, **options)
    exact = {"mean": grade.cost / (horizon or 1)} | grade._fields(*FIGURES)
    if arguments.json:
        more = grade._fields("trap", "graded", "limited_by_max_queue")
        print_json(result._to_dict() | {"horizon": horizon, "exact": exact} | more)
        return
    print(f"{count(arguments.runs, 'run')} of {count(result.steps, 'slot')} on {problem.model}")
    say(f"Policy: {grade.graded}.")
    rows = [
        [label, f"{exact[name]:.6g}", f"{getattr(result, name):.6g}"]
        for name, label in ({"mean": "cost a slot"} | FIGURES).items()
        if exact[name] is not None
    ]
    for i, both in enumerate(zip(grade.stations or (), result.stations or (), strict=True)):
        for name, label in FIGURES.items():
            rows.append([f"station {i}: {label}", *(f"{getattr(one, name):.6g}" for one in both)])
    print_table(["", "exact" if grade.exact else "iterated", "simulated"], rows)
    print("99% interval of the simulated cost: {:.6g} to {:.6g}".format(*result.interval))
    if grade.trap is not None or not grade.exact:
        say(grade._advice()[0])
    for note in grade._bound_notes():
        say(note)
