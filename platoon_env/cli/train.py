import argparse
from pathlib import Path
from typing import Any

from platoon_env import flags
from platoon_env.agents.run import Run
from platoon_env.agents.train import checked, train
from platoon_env.cli import output
from platoon_env.evaluation.evaluate import evaluate
from platoon_env.evaluation.grade import Grade
from platoon_env.evaluation.rules import simple_rules
from platoon_env.mdp.problem import Problem
from platoon_env.plots.common import literal, new_figure, save
from platoon_env.plots.curves import plot_curve
from platoon_env.plots.policies import plot_policy, title
from platoon_env.solvers.solve import solve
from platoon_env.stations.corridors.traits import CorridorTraits
from platoon_env.stations.traits import QueueTraits
from platoon_env.stations.wording import threshold_text
from platoon_env.utils import checks
from platoon_env.utils.text import percent

FIGURE = "train.png"


def add_flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "agents",
        nargs="*",
        metavar="AGENT",
        help="q-learning, ppo or psrl (by default the first two)",
    )
    add("--seed", type=int, default=0)
    add("--steps", type=float, help="training steps for each agent (by default its recipe's)")
    add("--out", type=Path, metavar="DIR", help="where to save (by default a new folder in runs)")
    flags.add_flags(parser)
    output.add_json_flag(parser)


def run(arguments: argparse.Namespace) -> None:
    problem, seed = flags.problem_from(arguments), checks.seed(arguments.seed)
    asked = arguments.agents or ["q-learning", "ppo"][: 1 + checks.has_extra("ppo")]
    agents = list({checked(agent, problem, arguments.steps)[0]: None for agent in asked})
    files = [FIGURE, *(agent + ending for agent in agents for ending in (".json", ".sb3.zip"))]
    folder, station = output.output_folder(arguments.out, "runs", files), problem.traits
    criterion: dict[str, Any] = vars(problem.criterion)

    best, runs = solve(station, **criterion), {}
    for agent in agents:
        with output.progress_bar(agent) as progress:
            options = {"seed": seed, "steps": arguments.steps, "progress": progress}
            runs[agent] = train(agent, station, **options, **criterion)
        runs[agent].save(folder / f"{agent}.json")
    policies = {"optimum": best, **runs, **simple_rules(station, **criterion)}
    grades = {name: evaluate(policy, station, **criterion) for name, policy in policies.items()}
    if isinstance(station, CorridorTraits):
        shown = {name: policies[name] for name in ("optimum", "best thresholds found", *runs)}
        save(_corridor_figure(shown, grades, problem), folder / FIGURE)
    else:
        save(_figure({"optimum": best, **runs}, grades), folder / FIGURE)

    if arguments.json:
        results = {name: _fields(grade, runs.get(name)) for name, grade in grades.items()}
        output.print_json(
            problem.to_dict() | {"seed": seed, "out": str(folder), "results": results}
        )
    else:
        exactly = "exactly " * all(grade.exact for grade in grades.values())
        print(f"\n{problem.model}, graded {exactly}on {problem.criterion}")
        _print_results(grades, runs)
        print(
            f"\nSaved in {folder}: {', '.join(name for name in files if (folder / name).exists())}"
        )
    if not arguments.agents and "ppo" not in agents:
        output.note(f"PPO was left out. To get it, {checks.how_to_install('ppo')}")


def _fields(grade: Grade, run: Run | None) -> dict[str, Any]:
    fields = grade._fields(
        "cost", "bounds", "exact", "excess_cost", "gap", "is_optimal", "threshold", "trap"
    )
    if run is not None:
        fields |= run._fields("steps", "seconds")
        fields["mistakes"] = grade._listed_mistakes()
    return fields


def _print_results(grades: dict[str, Grade], runs: dict[str, Run]) -> None:
    rows, has_thresholds = [], isinstance(grades["optimum"]._problem.traits, QueueTraits)
    for name, grade in grades.items():
        gap = percent(0 if grade.is_optimal else grade.gap) if grade.exact else grade._gap_text()
        row = [name, f"{grade.cost:.6f}" + " (not exact)" * (not grade.exact), gap]
        if has_thresholds:
            row.append(
                threshold_text(grade.threshold, grade.station.max_queue).replace("none", "-")
            )
        if name in runs:
            row += [f"{runs[name].steps:,}", f"{runs[name].seconds:.1f}"]
        rows.append(row)
    header = ["policy", "exact cost", "gap", *["threshold"] * has_thresholds, "steps", "seconds"]
    output.print_table(header, rows)
    for name in runs:
        advice = grades[name]._advice()
        print(f"{name}: " + ("its costliest mistakes" if advice else "optimal, with no mistakes."))
        for line in advice:
            output.say(line, "  ")


def _figure(results: dict[str, Any], grades: dict[str, Grade]) -> Any:
    runs = [run for run in results.values() if isinstance(run, Run)]
    heading = literal(str(grades["optimum"].station)[:130])
    if not isinstance(results["optimum"]._problem.traits, QueueTraits):  # it has no policy picture
        figure = new_figure(7, 4.2)
        plot_curve(runs, ax=figure.add_subplot()).set_title(heading, fontsize="medium")
        return figure
    shape = results["optimum"].policy.shape
    each = 2.6 if len(shape) == 3 else 0.9 + 0.3 * min(shape[1], 16)
    figure = new_figure(12, max(4, 0.6 + each * len(results)))
    halves = figure.add_gridspec(1, 2)
    left, right = (figure.add_subfigure(halves[i]) for i in range(2))
    plot_curve(runs, ax=left.add_subplot())
    for i, (name, result) in enumerate(results.items(), 1):
        ax, last = right.add_subplot(len(results), 1, i), i == len(results)
        plot_policy(result, ax=ax, legend=last)
        gap = 0 if grades[name].is_optimal else grades[name].gap
        title(ax, name if i == 1 else f"{name}: gap {percent(gap)}")
        ax.set_xlabel(ax.get_xlabel() * last)
    figure.suptitle(heading, fontsize="medium")
    return figure


def _corridor_figure(policies: dict[str, Any], grades: dict[str, Grade], problem: Problem) -> Any:
    """The learning curves, and under them a row for each policy."""
    figure = new_figure(max(8, 2 + 1.8 * len(problem.model.p)), 3.6 + 2.7 * len(policies))
    curves, *rows = figure.subplots(1 + len(policies))
    plot_curve([run for run in policies.values() if isinstance(run, Run)], ax=curves)
    for ax, (name, policy) in zip(rows, policies.items(), strict=True):
        is_last = ax is rows[-1]
        plot_policy(policy, problem.traits, ax=ax, legend=is_last, **vars(problem.criterion))
        label = name if name == "optimum" else f"{name}: gap {grades[name]._gap_text()}"
        ax.set_title(label, loc="left", fontweight="bold", fontsize="medium")
        ax.set_xlabel(ax.get_xlabel() * is_last)
    figure.suptitle(literal(str(problem.model)[:130]), fontsize="small")
    return figure
