"""Loops give the same digits in Python and compiled, and numba's cache is never stale or fatal."""

import os
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest
from support import run

import platoon_env as pe

FIGURES = """
import platoon_env as pe, platoon_env.utils.compiling as compiling
compiling.LARGEST_IN_PYTHON, compiling.SECONDS_IN_PYTHON = {limit}, {limit}
for model in pe.Station(), pe.RushHourStation(repeat=2, max_queue=9), pe.Corridor([.2, .3], .5, 9):
    best, trapped = pe.solve(model), pe.evaluate(lambda state: int(state[0] in (1, 2)), model)
    print(best.bounds, best.cost_to_go.tolist(), trapped.bounds, trapped.occupancy.tolist())
"""
SIMULATE = "import platoon_env as pe; print(pe.simulate([0] * 68, pe.Station(), steps=99).mean)"


def python(code, **options):
    return run(sys.executable, "-c", code, **options)


def test_python_and_numba_give_the_same_digits():
    assert python(FIGURES.format(limit=0)) == python(FIGURES.format(limit=10**9))


def test_a_small_model_is_solved_and_graded_without_numba():
    code = """if True:
        import sys, platoon_env as pe, platoon_env.utils.compiling as compiling
        compiling.SECONDS_IN_PYTHON = float("inf")  # on a slow machine
        repr(pe.solve(pe.Station())), repr(pe.evaluate(pe.threshold_policy(2), pe.Station()))
        print("numba" in sys.modules)
        pe.solve(pe.Station(max_queue=10_000))
        print("numba" in sys.modules)"""
    assert python(code).split() == ["False", "True"]


@pytest.mark.slow
def test_an_upgrade_of_only_a_helper_is_not_served_from_the_cache(tmp_path):
    package = tmp_path / "platoon_env"
    shutil.copytree(Path(pe.__file__).parent, package, ignore=shutil.ignore_patterns("*.zip"))
    before, steps = float(python(SIMULATE, cwd=tmp_path)), package / "core" / "steps.py"
    assert list(package.glob("evaluation/__pycache__/*.nbi"))
    source = steps.read_text().replace("return following, cost,", "return following, 2 * cost,")
    steps.write_text(source)
    assert float(python(SIMULATE, cwd=tmp_path)) == 2 * before > 0


@pytest.mark.slow
def test_a_cache_that_cannot_be_written_is_done_without(tmp_path):
    code = """if True:
        import os, platoon_env as pe, platoon_env.utils.compiling as compiling
        def full_disk(*_):
            raise OSError(28, "No space left on device")
        os.replace, compiling.LARGEST_IN_PYTHON = full_disk, 0
        print(pe.literature.CrissCross(buffers=(2, 2, 2)).to_arrays().costs.shape)"""
    assert python(code, env=os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}).strip() == "(27, 2)"
    assert not list(tmp_path.rglob("*.nbi"))


def test_numba_tells_two_kinds_of_steps_apart():
    """It picks a loop's compiled version by this text, whose first 40 bytes 0.60 left unset."""
    from numba._dispatcher import compute_fingerprint

    from platoon_env.core.steps import Steps

    rest = [0] * (len(Steps._fields) - 1)
    narrow, wide = (compute_fingerprint(Steps(np.zeros(1, kind), *rest)) for kind in ("u1", "i4"))
    assert narrow != wide and narrow.startswith(b"Steps(row")
