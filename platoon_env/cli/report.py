import argparse
from pathlib import Path

from platoon_env.cli import output
from platoon_env.storage.files import writable_folder
from platoon_env.suite.benchmark import load_benchmark
from platoon_env.suite.report.page import FIGURE_FORMATS, FIGURES, check_replaceable, write_outputs
from platoon_env.suite.results import Results
from platoon_env.suite.store import folder as folders


def add_flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "folders",
        nargs="+",
        metavar="DIR",
        help="a benchmark's --out folder, or our results: published-drawn, published-corridor, "
        "published-literature or published-classic. Several are merged",
    )
    add("--out", type=Path, metavar="DIR", help="where to write a merged or partial report")
    add("--agents", metavar="A,B", help="report only these; a name may hold commas (all)")
    add("--scenarios", metavar="A,B", help="report only these (all)")
    add("--tracks", metavar="A,B", help="report only these (all)")
    add("--seeds", metavar="N", help="report only these: a count from 0, or 3-5 (all)")
    add("--figures", choices=FIGURE_FORMATS, default="svg", help="the figures' format (svg)")
    output.add_json_flag(parser)


def run(arguments: argparse.Namespace) -> None:
    results = load_benchmark(arguments.folders).select(
        agents=arguments.agents,
        scenarios=arguments.scenarios,
        tracks=arguments.tracks,
        seeds=arguments.seeds,
    )
    out = writable_folder(_destination(arguments))
    write_outputs(out, results._runs, arguments.figures)
    show(results, out, arguments.json)
    if not arguments.json and (out / FIGURES).is_dir():
        print(f"The figures are in {out / FIGURES}")


def _destination(arguments: argparse.Namespace) -> Path:
    """A benchmark's folder holds the report of all its runs, and of no others."""
    first = Path(arguments.folders[0]).expanduser()
    is_part = any([arguments.agents, arguments.scenarios, arguments.tracks, arguments.seeds])
    is_one_folder = len(arguments.folders) == 1 and first.is_dir() and not is_part
    out: Path | None = arguments.out
    if is_one_folder and (out is None or out.resolve() == first.resolve()):
        return first
    if out is None:
        raise ValueError("this report is not one whole folder's: say where it goes, with --out DIR")
    if (out / folders.SETTINGS).exists() or (out / folders.LOCK).exists():
        raise FileExistsError(f"{out} is a benchmark's own folder: choose another --out")
    check_replaceable(out)
    return out


def show(results: Results, folder: Path, as_json: bool) -> None:
    if as_json:
        parts = {name: getattr(results, name) for name in ("leaderboard", "rows", "failures")}
        output.print_json({"out": str(folder), **parts})
    else:
        print(f"\n{results}\nWrote {folder / folders.TABLE} and {folder / folders.REPORT}")
