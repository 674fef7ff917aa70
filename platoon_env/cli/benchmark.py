import argparse
import sys
from contextlib import redirect_stdout
from pathlib import Path

from platoon_env import flags
from platoon_env.cli import output
from platoon_env.cli.report import show
from platoon_env.suite.agents.reference import AGENTS
from platoon_env.suite.benchmark import benchmark
from platoon_env.suite.scenarios.named import drawn_scenarios, fixed_scenarios, tables_in
from platoon_env.suite.scenarios.suites import SUITES
from platoon_env.utils import checks
from platoon_env.utils.progress import progress_bar


def add_flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    budgets = "; ".join(f"{name} {suite.steps:,}" for name, suite in SUITES.items())
    add("--suite", metavar="NAME", help=f"{', '.join(SUITES)} (that of --out, or else drawn)")
    add(
        "--agents",
        metavar="A,B",
        help="names, all, or your own as module:function or path/to/file.py:function; label= may "
        "go before each (the quick ones)",
    )
    add("--scenarios", "--scenario", metavar="A,B", help="names, or module:Class (the suite)")
    flags.add_set_flag(add, "an argument of a module:Class")
    add("--discount", type=float, metavar="B", help="the criterion of a module:Class")
    add("--horizon", type=int, metavar="N", help="the same")
    add("--scenario-file", type=Path, metavar="FILE", help="a TOML file of your own scenarios")
    add("--seeds", default=10, metavar="N", help="a count from 0, or 100-109, or 3,5,8 (10)")
    add("--network-seeds", metavar="N", help="the same, for the reference networks")
    add("--tracks", "--track", default="resets", metavar="A,B", help="resets, online, all (resets)")
    add("--steps", type=float, help=f"every agent's budget ({budgets})")
    add("--timeout", type=float, metavar="SECONDS", help="after which one run has failed (none)")
    add("--out", type=Path, default=Path("benchmark"), metavar="DIR", help="to start or add to")
    add("--resume", action="store_true", help="keep the runs of your own, unchanged code")
    add("--rerun", action="store_true", help="set those runs aside, and make them again")
    add("--workers", type=int, metavar="N", help="local processes (one a core)")
    add("--scheduler", metavar="ADDRESS", help="send the runs to this Dask scheduler")
    add(
        "--list", action="store_true", help="list the agents, scenarios and suites, and run nothing"
    )
    output.add_json_flag(parser)


def run(arguments: argparse.Namespace) -> int:
    options = vars(arguments).copy()
    as_json, _ = options.pop("json"), options.pop("command")
    options["arguments"] = dict(options.pop("set"))
    if options.pop("list"):
        return _list(arguments)
    if arguments.agents is None and not checks.has_extra("ppo"):
        output.note(f"PPO is left out. To get it, {checks.how_to_install('ppo')}")
    try:
        # A user's module may print as it is imported.
        with redirect_stdout(sys.stderr), progress_bar("runs") as progress:
            results = benchmark(**options, progress=progress)
    except KeyboardInterrupt:
        how = "with --resume in place of --rerun" if arguments.rerun else "with --resume"
        output.note(f"The finished runs are in {arguments.out}. To go on, repeat this {how}.")
        raise
    show(results, arguments.out, as_json)
    return 1 if results.failures else 0


def _list(arguments: argparse.Namespace) -> int:
    agents = {
        name: agent.about + (f" (knows {agent.knows})" if agent.knows else "")
        for name, agent in AGENTS.items()
    }
    known = {name: vars(one) for name, one in (fixed_scenarios() | drawn_scenarios()).items()}
    scenarios = {
        name: str(one.get("about", "")) + " (tuned on)" * bool(one.get("tuned"))
        for name, one in (known | tables_in(arguments.scenario_file)).items()
    }
    suites = {
        name: f"{suite.about}, at {suite.steps:,} steps: {', '.join(suite.scenarios)}"
        for name, suite in SUITES.items()
    }
    if arguments.json:
        output.print_json({"agents": agents, "scenarios": scenarios, "suites": suites})
    else:
        output.print_table(["agent", "what it is"], list(agents.items()), names=2)
        output.print_table(["scenario", "what it tests"], list(scenarios.items()), names=2)
        output.print_table(["suite", "what it holds"], list(suites.items()), names=2)
    return 0
