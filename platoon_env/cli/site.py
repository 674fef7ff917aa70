"""`platoon site`: from a file of truck counts to a dispatcher's timetable."""

import argparse
import inspect
import re
from pathlib import Path
from typing import Any

from platoon_env.cli import output
from platoon_env.sites import highway_401, outputs
from platoon_env.sites.counts.read import CHOICES, Counts, read_counts
from platoon_env.sites.counts.table import MOST_ROWS
from platoon_env.sites.planning import MAX_LINES, plan_site

_ASSUMPTIONS = ("stop_share", "platoons_per_100", "saving", "wait_per_hour")
_READING = inspect.getfullargspec(read_counts).kwonlyargs  # each has a flag of its name


def add_flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("file", nargs="?", type=Path, help=f"counts as CSV or .xlsx, up to {MOST_ROWS:,} rows")
    add("--example", action="store_true", help="use Highway 401's counts and assumptions instead")
    add("--out", type=Path, metavar="DIR", help=f"write {', '.join(outputs.FILES)}")
    add(
        "--max-lines",
        type=int,
        default=MAX_LINES,
        metavar="N",
        help="in the timetable (%(default)s)",
    )
    add("--slot-seconds", type=_number, metavar="S", help="the time step (by default short enough)")
    output.add_json_flag(parser)

    add = parser.add_argument_group("assumptions (a file needs all four)").add_argument
    add("--stop-share", type=_share, metavar="SHARE", help="trucks that stop, as 5%% or 0.05")
    add("--platoons-per-100", type=_number, metavar="N", help="with a free seat, per 100 trucks")
    add("--saving", type=_number, metavar="MONEY", help="what one truck saves by joining")
    add("--wait-per-hour", type=_number, metavar="MONEY", help="what an hour's wait costs a truck")

    title = "reading the file (only where it leaves doubt; a COLUMN is a name or a letter)"
    add = parser.add_argument_group(title).add_argument
    add("--count", action="append", metavar="COLUMN", help="the trucks; repeat to add columns up")
    add("--time", metavar="COLUMN", help="the hours, clock times or timestamps")
    add("--where", action="append", metavar="COLUMN=VALUE", help="keep these rows; may be repeated")
    add("--add", action="append", metavar="COLUMN", help="add up over its values, such as lanes")
    add("--average", action="append", metavar="COLUMN", help="average over its values, as days")
    add("--average-repeats", action="store_true", help="average rows that nothing tells apart")
    add("--time-marks", choices=CHOICES["time_marks"], help="which end of its interval a time is")
    add("--counts-per", choices=CHOICES["counts_per"], help="hour: short rows hold hourly rates")
    add("--decimal", choices=CHOICES["decimal"], help="the counts' decimal mark")
    add("--missing", action="append", metavar="CODE", help="a code for no count, such as -1")
    add("--sheet", metavar="NAME", help="a workbook's sheet")
    add("--encoding", metavar="NAME", help="if not UTF-8, UTF-16 or Windows-1252")
    add("--hidden-rows", choices=CHOICES["hidden_rows"], help="for rows that a workbook hides")
    add("--absent-rows", choices=CHOICES["absent_rows"], help="zero: no row means no truck")
    add("--skip-zero-runs", action="store_true", help="improbable runs of zeros are no count")
    add("--as-written", action="store_true", help="accept odd zeros, codes, totals and time zones")


def run(arguments: argparse.Namespace) -> None:
    if arguments.example == (arguments.file is not None):
        raise ValueError("give either a file of counts, or --example to try Highway 401's")
    assumptions = _assumptions(arguments)
    if arguments.out is not None:
        outputs.check_free(arguments.out)
    plan = plan_site(
        _counts(arguments),
        **assumptions,
        slot_seconds=arguments.slot_seconds,
        max_lines=arguments.max_lines,
    )
    if not arguments.json:
        print(plan)
    if arguments.out is not None:
        plan.save(arguments.out)
    if arguments.json:
        output.print_json(plan._to_dict() | {"out": arguments.out and str(arguments.out)})
    elif arguments.out is not None:
        scenario_file = arguments.out / outputs.FILES[-1]
        print(f"\nSaved in {arguments.out}: {', '.join(outputs.FILES)}. To train on this site:")
        print(f'  platoon train --scenario-file "{scenario_file}" --scenario {outputs.SCENARIO}')


def _assumptions(arguments: argparse.Namespace) -> dict[str, Any]:
    given = {name: vars(arguments)[name] for name in _ASSUMPTIONS}
    absent = [name for name, value in given.items() if value is None]
    examples = {name: getattr(highway_401.SITE, name) for name in absent}
    if absent and not arguments.example:
        flags = " ".join(f"{_flag(name)} {value:g}" for name, value in examples.items())
        raise ValueError(f"counts alone do not give an answer: add your own values for {flags}")
    return given | examples


def _counts(arguments: argparse.Namespace) -> Counts:
    options = {name: vars(arguments)[name] for name in _READING if vars(arguments)[name]}
    if arguments.example:
        if options:
            raise ValueError(
                f"{_flag(next(iter(options)))} is for a file, and --example reads none"
            )
        return Counts(highway_401.SITE.trucks_per_hour, highway_401.SOURCE)
    where: dict[str, list[str]] = {}
    for condition in options.pop("where", []):
        column, equals, value = condition.partition("=")
        if not equals:
            raise ValueError(f'--where must be COLUMN=VALUE, as in "Lane=1", got {condition!r}')
        where.setdefault(column.strip(), []).append(value.strip())
    return read_counts(arguments.file, where=where, **options)


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def _number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        hint = "write a decimal point and no comma" if re.search(r"\d,\d", text) else "give no unit"
        raise argparse.ArgumentTypeError(f"{text!r} is not a number: {hint}, as in 6.48") from None


def _share(text: str) -> float:
    is_percent = text.strip().endswith("%")
    value = _number(text.strip().removesuffix("%"))
    share = value / 100 if is_percent else value
    if not 0 < share <= 1:
        raise argparse.ArgumentTypeError(
            f"{text!r} is not a share above 0 and at most 100%: write it as 5% or as 0.05"
        )
    return share
