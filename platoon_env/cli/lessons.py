import argparse
import os
import subprocess
import sys
from pathlib import Path

from platoon_env import lessons
from platoon_env.utils import checks
from platoon_env.utils.files import writable_folder, write_atomically

# Listen on this machine only, and ask no server for news, updates or extensions.
JUPYTER_OPTIONS = (
    "--ip=127.0.0.1",
    "--LabApp.check_for_updates_class=jupyterlab.NeverCheckForUpdate",
    "--LabApp.news_url=",
    "--LabApp.extension_manager=readonly",
)


def add_flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("folder", nargs="?", type=Path, default=Path("platoon-lessons"), metavar="DIR",
        help="where the notebooks go (platoon-lessons)")  # fmt: skip
    add("--solutions", action="store_true", help="also copy the solutions, into DIR/solutions")
    add("--no-open", action="store_true", help="only copy: do not start JupyterLab")
    add("--no-browser", action="store_true", help="start JupyterLab, and only print its address")
    add("--port", type=int, default=8888, help="JupyterLab's first choice of port (8888)")


def run(arguments: argparse.Namespace) -> int:
    port, source = (
        checks.integer("--port", arguments.port, 0, 65_535),
        Path(lessons.__file__).parent,
    )
    files = sorted(source.glob("*.ipynb"))
    if arguments.solutions:
        files += sorted(source.glob("solutions/*.md"))
    for file in files:
        target = arguments.folder / file.relative_to(source)
        if os.path.lexists(target):
            print(f"kept your {target}")
        else:
            writable_folder(target.parent)
            write_atomically(target, file.read_bytes())
            print(f"copied {target}")
    if arguments.no_open:
        return 0
    checks.require_extra("lessons", "The notebooks are copied, but opening them")
    command = [sys.executable, "-m", "jupyterlab", *JUPYTER_OPTIONS, f"--port={port}"]
    command += ["--no-browser"] * arguments.no_browser
    command += ["--allow-root"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    sys.stdout.flush()
    os.chdir(arguments.folder)
    if os.name == "posix":  # become JupyterLab, so that Ctrl-C and kill reach it
        os.execv(sys.executable, command)
    return subprocess.call(command)
