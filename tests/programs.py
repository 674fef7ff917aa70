"""Runs a Python file in a process of its own, without importing the heavy libraries each time."""

import multiprocessing
import os
import runpy
import sys
import tempfile
from pathlib import Path

PRELOADED = [
    "platoon_env.cli.train",
    "numba",
    "matplotlib.figure",
    "stable_baselines3",
    "torch._dynamo",
]


def run_file(file, *arguments, cwd, env=None):
    """As `python file arguments`, which must succeed. Returns its output."""
    context = multiprocessing.get_context("spawn" if os.name == "nt" else "forkserver")
    context.set_forkserver_preload(PRELOADED)
    with tempfile.TemporaryDirectory() as folder:
        output, words = Path(folder) / "output", [str(word) for word in (file, *arguments)]
        process = context.Process(target=_main, args=(words, cwd, dict(env or os.environ), output))
        process.start()
        process.join()
        printed = output.read_text("utf-8")
    assert process.exitcode == 0, printed[-3000:]
    return printed


def _main(words, cwd, env, output):
    os.chdir(cwd)
    os.environ.update(env)
    sys.argv = [str(Path(words[0]).resolve()), *words[1:]]
    sys.path.insert(0, str(Path(sys.argv[0]).parent))
    sys.stdout = sys.stderr = output.open("w", buffering=1, encoding="utf-8")
    runpy.run_path(sys.argv[0], run_name="__main__")
