"""What the commands share: JSON, tables, progress bars and output folders."""

import argparse
import json
import sys
import textwrap
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from itertools import count
from pathlib import Path
from typing import Any

from platoon_env.utils.files import jsonable, writable_folder


def add_json_flag(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print one JSON object, nothing else")


def print_json(values: dict[str, Any]) -> None:
    print(json.dumps(jsonable(values), allow_nan=False))


def note(text: str) -> None:
    print(text, file=sys.stderr)


def say(text: str, indent: str = "") -> None:
    print(textwrap.fill(text, 100, initial_indent=indent, subsequent_indent=indent * 2))


def print_table(header: Sequence[str], rows: Sequence[Sequence[str]], names: int = 1) -> None:
    """The first `names` columns go left. No cell is ever cut short, or read as markup."""
    from rich import box
    from rich.console import Console
    from rich.table import Table

    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, padding=(0, 1, 0, 0))
    for i, name in enumerate(header):
        table.add_column(name, justify="left" if i < names else "right")
    for row in rows:
        table.add_row(*row)
    Console(width=1000, markup=False, highlight=False, emoji=False).print(table)


@contextmanager
def progress_bar(label: str) -> Iterator[Callable[[int, int], None]]:
    """A bar on standard error. The function that it yields takes `(done, total)`."""
    from rich import progress
    from rich.console import Console

    columns = (
        progress.TextColumn(f"{label:<10}", markup=False),
        progress.BarColumn(30),
        progress.TextColumn("{task.completed:,} of {task.total:,}"),
        progress.TimeRemainingColumn(elapsed_when_finished=True),
    )
    bar = progress.Progress(*columns, console=Console(stderr=True), redirect_stdout=False)

    def update(done: int, total: int) -> None:
        if not bar.tasks:  # not before, so that an error in the input comes with no bar
            bar.add_task(label, completed=done, total=total)
            bar.start()
        bar.update(bar.task_ids[0], completed=done)

    try:
        yield update
    finally:
        if bar.tasks:
            bar.stop()


def output_folder(given: Path | None, parent: str, files: Sequence[str]) -> Path:
    """A folder in which none of `files` exists: the one given, or the next number in `parent`."""
    if given is None:
        writable_folder(Path(parent))
        for number in count(1):
            try:
                Path(parent, str(number)).mkdir()
            except FileExistsError:
                continue
            return Path(parent, str(number))
    assert given is not None
    for name in files:
        if (given / name).exists():
            raise FileExistsError(f"{given / name} exists already: choose another --out")
    return writable_folder(given)
