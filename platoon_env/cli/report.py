import argparse
from pathlib import Path

from platoon_env.cli import output
from platoon_env.suite.folder import REPORT, TABLE, load_benchmark, write_outputs
from platoon_env.suite.results import Results
from platoon_env.utils.files import writable_folder


def add_flags(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", type=Path, metavar="DIR", help="a benchmark's --out folder")
    output.add_json_flag(parser)


def run(arguments: argparse.Namespace) -> None:
    results = load_benchmark(arguments.folder)
    write_outputs(writable_folder(arguments.folder), results)
    show(results, arguments.folder, arguments.json)


def show(results: Results, folder: Path, as_json: bool) -> None:
    if as_json:
        parts = {name: getattr(results, name) for name in ("leaderboard", "rows", "failures")}
        output.print_json({"out": str(folder), **parts})
    else:
        print(f"\n{results}\nWrote {folder / TABLE} and {folder / REPORT}")
