import argparse
import sys
from contextlib import redirect_stdout

from platoon_env.cli import output
from platoon_env.diagnosis.diagnose import STEPS, diagnose
from platoon_env.utils.progress import progress_bar


def add_flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("train", metavar="AGENT", help="a train(task), as module:function or file.py:function")
    add("--steps", type=float, default=STEPS, help=f"the first budget of each run ({STEPS:,})")
    add("--seeds", default=2, metavar="N", help="a count from 0, or 100-109, or 3,5,8 (2)")
    add("--workers", type=int, metavar="N", help="processes (one a core)")
    about = f"after which a run has failed (60 for each {STEPS:,} steps)"
    add("--timeout", type=float, metavar="SECONDS", help=about)
    output.add_json_flag(parser)


def run(arguments: argparse.Namespace) -> int:
    options = vars(arguments).copy()
    as_json, _ = options.pop("json"), options.pop("command")
    with redirect_stdout(sys.stderr), progress_bar("runs") as progress:
        diagnosis = diagnose(**options, progress=progress)
    if as_json:
        output.print_json(diagnosis._to_dict())
    else:
        print(diagnosis)
    return 0 if diagnosis.passed else 1
