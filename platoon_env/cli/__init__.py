"""The `platoon` command. Each subcommand is a module with `add_flags` and `run`."""

import argparse
import importlib
import io
import os
import sys
from collections.abc import Sequence
from types import ModuleType
from typing import NoReturn

from platoon_env import _startup
from platoon_env._version import __version__
from platoon_env.utils.checks import ConvergenceError, MissingExtraError

JOBS = {
    "train and grade": {
        "train": "Train agents, and compare them with the optimum and simple rules.",
        "solve": "Find the optimal policy and its cost.",
        "evaluate": "Grade a saved run, an SB3 file or a threshold, exactly.",
        "diagnose": "Check your own learner, and say what kind of bug it has.",
        "simulate": "Simulate such a policy, beside its exact figures.",
    },
    "benchmark": {
        "benchmark": "Run agents on scenarios with several seeds, and write a report.",
        "report": "Rebuild a benchmark folder's results.csv and report.html.",
    },
    "teach": {
        "lessons": "Copy out the notebooks, and open them in JupyterLab.",
        "homework": "Make a homework sheet for each student, and grade their answers.",
        "play": "Run the station yourself, in the terminal.",
    },
    "apply the paper": {
        "reproduce": "Reproduce the paper's results and figures.",
        "site": "Turn a real site's truck counts into a dispatcher's timetable.",
    },
}
COMMANDS = {name: summary for job in JOBS.values() for name, summary in job.items()}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: error: {message} (see {self.prog} --help)\n")


def parser_for(words: Sequence[str]) -> argparse.ArgumentParser:
    """Only the chosen command is imported, which keeps the start quick."""
    parser = _Parser(
        prog="platoon",
        usage="platoon COMMAND [options]",
        description=_overview(),
        epilog="platoon COMMAND --help lists a command's options.",
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--version", action="version", version=f"platoon-env {__version__}")
    commands = parser.add_subparsers(
        prog="platoon", dest="command", metavar="COMMAND", help=argparse.SUPPRESS
    )
    for name, summary in COMMANDS.items():
        command = commands.add_parser(name, description=summary, allow_abbrev=False)
        if name in words[:1]:
            _module(name).add_flags(command)
    return parser


def _overview() -> str:
    """The commands, grouped by job, which argparse cannot do itself."""
    lines = ["Train agents on the platoon station, and see exactly how far from optimal they are."]
    for job, commands in JOBS.items():
        lines += ["", f"{job}:", *(f"  {name:<11}{summary}" for name, summary in commands.items())]
    return "\n".join(lines)


def _module(command: str) -> ModuleType:
    return importlib.import_module(f"platoon_env.cli.{command}")


def main(argv: Sequence[str] | None = None) -> int:
    """Returns 0, or 1 if work failed, 2 for bad input, and 130 after Ctrl-C."""
    words = list(sys.argv[1:] if argv is None else argv)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # a console may lack a character of a user's name
            stream.reconfigure(errors="backslashreplace")
    parser = parser_for(words)
    arguments = parser.parse_args(words)
    if arguments.command is None:
        parser.print_help()
        return 0
    try:
        _startup.started()
        status: int = _module(arguments.command).run(arguments) or 0
        sys.stdout.flush()
        return status
    except BrokenPipeError:  # as when piped to `head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except (ValueError, TypeError, OSError, MissingExtraError, ConvergenceError) as error:
        named = isinstance(error, OSError) and error.filename
        reason = f"{error.filename}: {error.strerror}" if named else error  # type: ignore[union-attr]
        print(f"platoon {arguments.command}: error: {reason}", file=sys.stderr)
        return 1 if isinstance(error, ConvergenceError) else 2
    except KeyboardInterrupt:
        print("\nStopped.", file=sys.stderr)
        return 130
