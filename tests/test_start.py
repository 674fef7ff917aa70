"""The front door is small, and loads little."""

import ast
import json
import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from support import PLATOON, posix_only, run

import platoon_env as pe

HEAVY = {"scipy", "numba", "matplotlib", "torch", "pygame", "rich"}


def test_a_step_runs_few_files_and_loads_only_numpy():
    code = """if True:
        import json, sys, gymnasium, platoon_env.envs.registered
        files = set()
        sys.setprofile(lambda frame, *_: files.add(frame.f_code.co_filename))
        env = gymnasium.make("PlatoonStation-v0")
        env.reset(seed=0), env.step(1), env.step(env.action_space.sample())
        sys.setprofile(None)
        print(json.dumps([list(files), list(sys.modules)]))"""
    files, modules = json.loads(run(sys.executable, "-c", code))
    ours = {Path(file).name for file in files if Path(pe.__file__).parent in Path(file).parents}
    assert {"station.py", "env.py"} <= ours and len(ours) <= 8, ours
    assert not HEAVY & set(modules)


@pytest.mark.parametrize(
    ("words", "needed"),
    [("--help", set()), ("solve", {"scipy"}), ("evaluate --threshold 2", {"scipy"})],
)
def test_a_command_loads_only_what_it_needs(words, needed):
    code = f"""if True:
        import atexit, sys, platoon_env.utils.compiling as compiling
        from platoon_env.cli import main
        compiling.SECONDS_IN_PYTHON = float("inf")  # on a slow machine
        atexit.register(lambda: print(*sys.modules))
        main({words.split()})"""
    assert HEAVY & set(run(sys.executable, "-c", code).splitlines()[-1].split()) == needed


def test_the_lazy_names_are_those_that_a_type_checker_is_told_of():
    tree = ast.parse(Path(pe.__file__).read_text("utf-8"))
    imports = [node for node in ast.walk(tree) if isinstance(node, ast.ImportFrom)]
    told = {alias.asname for node in imports for alias in node.names} - {None}
    assert told == set(pe.__all__) <= set(dir(pe))
    assert all(getattr(pe, name) for name in pe.__all__) and not hasattr(pe, "Statoin")


def test_a_model_has_no_private_hooks():
    for kind in (pe.Model, pe.Station, pe.BatchStation, pe.RushHourStation, pe.Corridor):
        assert not [name for name in dir(kind) if name[0] == "_" and name[1] != "_"]


def interrupted_while_importing(command, folder):
    """A stand-in for Gymnasium presses Ctrl-C, as it is imported."""
    (folder / "gymnasium.py").write_text("import signal; signal.raise_signal(signal.SIGINT)")
    return subprocess.run(
        command,
        env=os.environ | {"PYTHONPATH": os.pathsep.join([str(folder), *sys.path])},
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        capture_output=True,
        text=True,
    )


@posix_only
@pytest.mark.parametrize("words", [[], ["solve", "--p", "0.3"]])
def test_ctrl_c_while_a_command_starts(words, tmp_path):
    for command in (PLATOON, [shutil.which("platoon", path=Path(sys.executable).parent)]):
        done = interrupted_while_importing([*command, *words], tmp_path)
        assert (done.returncode, done.stderr) == (130, "\nStopped.\n")


@posix_only
def test_a_program_that_imports_us_keeps_its_own_ctrl_c(tmp_path):
    code = "try: import platoon_env\nexcept KeyboardInterrupt: print('mine')"
    done = interrupted_while_importing([sys.executable, "-c", code, "platoon"], tmp_path)
    assert done.stdout == "mine\n"
