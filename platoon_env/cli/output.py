"""What the commands share: JSON, tables and output folders."""

import argparse
import json
import sys
import textwrap
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from platoon_env.storage.files import jsonable, lock, writable_folder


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
def output_folder(given: Path | None, parent: str, files: Sequence[str]) -> Iterator[Path]:
    """A folder in which none of `files` exists, and from which other commands are kept out.

    It is the one given, or the next number in `parent`.
    """
    folder = writable_folder(_numbered_folder(Path(parent)) if given is None else given)
    file = folder / ".writing"
    held = lock(file, f"another platoon command is writing to {folder}: choose another --out")
    try:
        with held:
            for name in files:
                if (folder / name).exists():
                    raise FileExistsError(f"{folder / name} exists already: choose another --out")
            yield folder
    finally:
        with suppress(OSError):
            file.unlink()


def _numbered_folder(parent: Path) -> Path:
    writable_folder(parent)
    number = 1
    while True:
        try:
            (parent / str(number)).mkdir()
        except FileExistsError:
            number += 1
        else:
            return parent / str(number)
