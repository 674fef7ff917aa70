"""`platoon lessons`: copy out the notebooks, and open them."""

import argparse
import os
import subprocess
import sys
from pathlib import Path

from platoon_env import lessons
from platoon_env.storage.files import writable_folder, write_atomically
from platoon_env.utils import checks

SOURCE = Path(lessons.__file__).parent
# Lesson 3 links to the textbook solver, which is at the first place in a wheel, or else in a clone.
SOLVER_PLACES = SOURCE / "dp.py", SOURCE.parent.parent / "baselines" / "dp.py"
USUAL_FOLDER = "platoon-lessons"
# Listen on this machine only, and ask no server for news, updates or extensions.
JUPYTER_OPTIONS = (
    "--ip=127.0.0.1",
    "--LabApp.check_for_updates_class=jupyterlab.NeverCheckForUpdate",
    "--LabApp.news_url=None",
    # With no address for news, JupyterLab still asks whether to fetch it, unless a setting says no.
    f"--LabApp.app_settings_dir={SOURCE / 'jupyter-settings'}",
    "--LabApp.extension_manager=readonly",
)


def add_flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "folder",
        nargs="?",
        type=Path,
        metavar="DIR",
        help=f"where the notebooks go ({USUAL_FOLDER}, or the lessons folder that you are in)",
    )
    add("--solutions", action="store_true", help="also copy the solutions, into DIR/solutions")
    add("--no-open", action="store_true", help="only copy: do not start JupyterLab")
    add("--no-browser", action="store_true", help="start JupyterLab, and only print its address")
    add("--port", type=int, default=8888, help="JupyterLab's first choice of port (8888)")


def run(arguments: argparse.Namespace) -> int:
    port = checks.integer("--port", arguments.port, 0, 65_535)
    folder = _destination(arguments.folder)
    _copy(folder, arguments.solutions)
    if arguments.no_open:
        return 0
    checks.require_extra("lessons", "The notebooks are copied, but opening them")
    command = [sys.executable, "-m", "jupyterlab", *JUPYTER_OPTIONS, f"--port={port}"]
    if arguments.no_browser:
        command.append("--no-browser")
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        command.append("--allow-root")
    sys.stdout.flush()
    os.chdir(folder)
    if os.name == "posix":  # become JupyterLab, so that Ctrl-C and kill reach it
        os.execv(sys.executable, command)
    return subprocess.call(command)


def _destination(asked: Path | None) -> Path:
    """The folder to use. A blank copy inside a student's own would make their work look lost."""
    current = _enclosing_lessons_folder()
    # Repeating `platoon lessons mine` from inside `mine` means that same folder.
    if current is not None and asked in (None, Path(current.name)):
        print(f"You are in your lessons folder, {current}")
        return current
    return asked or Path(USUAL_FOLDER)


def _enclosing_lessons_folder() -> Path | None:
    here = Path.cwd()
    names = [notebook.name for notebook in SOURCE.glob("*.ipynb")]
    for folder in (here, *here.parents):
        notebooks = sum(os.path.lexists(folder / name) for name in names)
        # One notebook alone may be a stray download, so the folder's name must agree.
        if notebooks >= (1 if folder.name == USUAL_FOLDER else 2):
            return folder
    return None


def _copy(folder: Path, with_solutions: bool) -> None:
    files = {folder / file.name: file for file in sorted(SOURCE.glob("*.ipynb"))}
    files[folder / "dp.py"] = next(filter(Path.exists, SOLVER_PLACES))
    if with_solutions:
        solutions = sorted(SOURCE.glob("solutions/*.md"))
        files |= {folder / "solutions" / file.name: file for file in solutions}
    kept = False
    for target, file in files.items():
        if os.path.lexists(target):
            print(f"kept your {target}")
            kept = True
        else:
            writable_folder(target.parent)
            write_atomically(target, file.read_bytes())
            print(f"copied {target}")
    if kept:
        print("For this release's copy of a lesson, rename yours and run this again.")
