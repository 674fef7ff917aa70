import argparse
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from platoon_env import flags
from platoon_env.agents.run import Run
from platoon_env.agents.train import checked
from platoon_env.cli import output
from platoon_env.evaluation.evaluate import evaluate
from platoon_env.evaluation.grade import Grade
from platoon_env.evaluation.heuristics import simple_rules
from platoon_env.evaluation.solve import solve
from platoon_env.models.kinds import has_corridor_rules, is_station
from platoon_env.models.wording import threshold_text
from platoon_env.plots.common import literal, new_figure, save
from platoon_env.plots.curves import plot_curve
from platoon_env.plots.policies import can_draw, plot_policy, title
from platoon_env.storage.problems import problem_to_dict
from platoon_env.training.train import train
from platoon_env.utils import checks
from platoon_env.utils.progress import progress_bar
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
    criterion: dict[str, Any] = vars(problem.criterion)

    runs, failures = dict[str, Run](), list[OSError]()
    with output.output_folder(arguments.out, "runs", files) as folder:
        best = solve(problem, **criterion)
        for agent in agents:
            with progress_bar(agent) as progress:
                options = {"seed": seed, "steps": arguments.steps, "progress": progress}
                runs[agent] = train(agent, problem, **options, **criterion)
            with _put_off(failures):
                runs[agent].save(folder / f"{agent}.json")
        policies = {"optimum": best, **runs, **simple_rules(problem, **criterion)}
        grades = {name: evaluate(one, problem, **criterion) for name, one in policies.items()}
        with _put_off(failures):
            save(_figure(grades, runs), folder / FIGURE)
    saved = [name for name in files if (folder / name).exists()]

    if arguments.json:
        results = {name: _fields(grade, runs.get(name)) for name, grade in grades.items()}
        output.print_json(
            problem_to_dict(problem) | {"seed": seed, "out": str(folder), "results": results}
        )
    else:
        exactly = "exactly " * all(grade.exact for grade in grades.values())
        print(f"\n{problem.model}, graded {exactly}on {problem.criterion}")
        _print_results(grades, runs)
        if saved:
            print(f"\nSaved in {folder}: {', '.join(saved)}")
    if not arguments.agents and "ppo" not in agents:
        output.note(f"PPO was left out. To get it, {checks.how_to_install('ppo')}")
    if failures:
        raise failures[0]


@contextmanager
def _put_off(failures: list[OSError]) -> Iterator[None]:
    """Keep a failure to write, as on a full disk, until the grades have been printed."""
    try:
        yield
    except OSError as error:
        failures.append(error)


def _fields(grade: Grade, run: Run | None) -> dict[str, Any]:
    fields = grade._fields("cost", "bounds", "exact", "excess_cost", "gap", "is_optimal")
    fields |= grade._fields("threshold", "trap", "limited_by_max_queue")
    if run is not None:
        fields |= run._fields("steps", "seconds")
        fields["mistakes"] = grade._listed_mistakes()
    return fields


def _print_results(grades: dict[str, Grade], runs: dict[str, Run]) -> None:
    rows, has_thresholds = [], is_station(grades["optimum"].station)
    for name, grade in grades.items():
        gap = percent(0 if grade.is_optimal else grade.gap) if grade.exact else grade._gap_text()
        row = [name, f"{grade.cost:.6f}" + " (not exact)" * (not grade.exact), gap]
        if has_thresholds:
            threshold = threshold_text(grade.threshold, grade.station.max_queue)
            row.append(threshold.replace("none", "-"))
        if name in runs:
            row += [f"{runs[name].steps:,}", f"{runs[name].seconds:.1f}"]
        rows.append(row)
    header = ["policy", "exact cost", "gap", *["threshold"] * has_thresholds, "steps", "seconds"]
    output.print_table(header, rows)
    for name in runs:
        advice = grades[name]._advice()
        print(f"{name}: " + ("its costliest mistakes" if advice else "optimal, with no mistakes."))
        for line in [*advice, *grades[name]._explanations]:
            output.say(line, "  ")
    for note in grades["optimum"]._bound_notes():
        output.say(note)


def _figure(grades: dict[str, Grade], runs: dict[str, Run]) -> Any:
    """The learning curves, and beside them each policy, if the model has a picture."""
    problem = grades["optimum"]._problem
    if has_corridor_rules(problem.model):
        shown = ("optimum", "best thresholds found", *runs)
        return _corridor_figure({name: grades[name] for name in shown}, runs)
    grades = {name: grades[name] for name in ("optimum", *runs)}
    heading, shape = literal(str(problem.model)[:130]), problem.grid.shape
    if not can_draw(problem):
        figure = new_figure(7, 4.2)
        plot_curve(runs, ax=figure.add_subplot()).set_title(heading, fontsize="medium")
        return figure
    each = 2.6 if len(shape) == 3 else 0.9 + 0.3 * min((*shape, 1)[1], 16)
    figure = new_figure(12, max(4, 0.6 + each * len(grades)))
    halves = figure.add_gridspec(1, 2)
    left, right = (figure.add_subfigure(halves[i]) for i in range(2))
    plot_curve(runs, ax=left.add_subplot())
    for i, (name, grade) in enumerate(grades.items(), 1):
        ax, last = right.add_subplot(len(grades), 1, i), i == len(grades)
        plot_policy(grade, ax=ax, legend=last)
        gap = percent(0 if grade.is_optimal else grade.gap)
        title(ax, name if i == 1 else f"{name}: gap {gap}")
        ax.set_xlabel(ax.get_xlabel() * last)
    figure.suptitle(heading, fontsize="medium")
    return figure


def _corridor_figure(grades: dict[str, Grade], runs: dict[str, Run]) -> Any:
    """The learning curves, and under them a row for each policy."""
    corridor = grades["optimum"].station
    figure = new_figure(max(8, 2 + 1.8 * len(corridor.p)), 3.6 + 2.7 * len(grades))
    curves, *rows = figure.subplots(1 + len(grades))
    plot_curve(runs, ax=curves)
    for ax, (name, grade) in zip(rows, grades.items(), strict=True):
        is_last = ax is rows[-1]
        plot_policy(grade, ax=ax, legend=is_last)
        label = name if name == "optimum" else f"{name}: gap {grade._gap_text()}"
        ax.set_title(label, loc="left", fontweight="bold", fontsize="medium")
        ax.set_xlabel(ax.get_xlabel() * is_last)
    figure.suptitle(literal(str(corridor)[:130]), fontsize="small")
    return figure
