"""The package as people install it: built, in clean venvs, and used outside the checkout."""

import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from support import ROOT, posix_only, run

pytestmark = [pytest.mark.installs, posix_only]
TESTED = "-c", ROOT / "constraints.txt"
RENDER = """import gymnasium
env = gymnasium.make("platoon_env:PlatoonStation-v0", render_mode="rgb_array")
env.reset(); print(env.render().shape)"""
CLUSTER = """import distributed, platoon_env as pe
with distributed.LocalCluster(1, processes=False, host="127.0.0.1", protocol="tcp",
        dashboard_address=None, scheduler_kwargs={"dashboard_address": "127.0.0.1:0"}) as cluster:
    print(pe.benchmark("random", seeds=1, scheduler=cluster.scheduler_address).rows[0]["status"])"""


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    """`build` makes the sdist, and then the wheel from that."""
    folder = tmp_path_factory.mktemp("dist")
    run(sys.executable, "-m", "build", "--outdir", folder, ROOT)
    return next(folder.glob("*.whl"))


@pytest.fixture
def install(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", f"{tmp_path / 'venv' / 'bin'}{os.pathsep}{os.environ['PATH']}")
    run(sys.executable, "-m", "venv", "venv")
    yield lambda *what: run("python", "-m", "pip", "install", "--quiet", "--no-compile", *what)
    shutil.rmtree(tmp_path / "venv")


def trained(*words):
    return json.loads(run("platoon", "train", "--json", "--scenario", "paper-1", *words))["results"]


def test_the_bare_wheel(install, wheel):
    install(*TESTED, wheel)
    (package,) = Path("venv").glob("lib/*/site-packages/platoon_env")
    assert (package / "py.typed").exists() and not (package.parent / "agents").exists()
    results = trained()
    assert results["q-learning"]["is_optimal"] and "ppo" not in results
    run("platoon", "benchmark", "--scenarios", "paper-1", "--seeds", 1, "--steps", 500)
    Path("class.txt").write_text("Ada\n")
    run("platoon", "homework", "make", "week", "--students", "class.txt", "--seed", 1)
    for extra, command in [
        ("ppo", ["platoon", "train", "ppo"]),
        ("render", ["python", "-c", RENDER]),
        ("lessons", ["platoon", "lessons"]),
        ("lessons", ["platoon", "homework", "grade", "week", "week/sheets"]),
        ("cluster", ["platoon", "benchmark", "--scheduler", "127.0.0.1:0"]),
    ]:
        refused = subprocess.run(command, capture_output=True, text=True)
        assert refused.returncode and f'pip install ".[{extra}]"' in refused.stderr

    # A read-only install. Files stand where the caches would go, since root ignores permissions.
    for folder in {file.parent for file in package.rglob("*.py")}:
        shutil.rmtree(folder / "__pycache__", ignore_errors=True)
        (folder / "__pycache__").touch()
    nowhere = dict.fromkeys(["HOME", "XDG_CACHE_HOME"], str(package / "py.typed"))
    assert "exact" in run("platoon", "simulate", "--threshold", 4, env=os.environ | nowhere)


def test_the_ppo_extra_from_a_git_url(install):
    files = run("git", "ls-files", "--cached", "--others", "--exclude-standard", cwd=ROOT)
    for name in files.splitlines():
        Path("repo", name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(ROOT / name, Path("repo", name))
    for words in ("init", "add .", "-c user.name=test -c user.email=test@invalid commit -m test"):
        run("git", *words.split(), cwd="repo")
    url = f"git+file://localhost{Path('repo').resolve()}"  # older pips insist on a host
    install(*TESTED, f"platoon-env[ppo] @ {url}")
    assert {"q-learning", "ppo"} <= trained("--steps", 50_000).keys()

    # A user's own model, trained by both agents and graded.
    shutil.copy(ROOT / "tests" / "models.py", "mine.py")
    results = json.loads(run("platoon", "train", "--json", "--model", "mine:Hub", "--steps", 3e5))
    assert all(results["results"][agent]["gap"] < 0.2 for agent in ("q-learning", "ppo"))


def test_the_render_extra(install, wheel):
    install(*TESTED, f"{wheel}[render]")
    assert "(320, 720, 3)" in run("python", "-c", RENDER)


def test_the_lessons_extra(install, wheel):
    install(*TESTED, f"{wheel}[lessons]")
    run("platoon", "lessons", "here", "--no-open", "--solutions")
    assert Path("here/dp.py").read_bytes() == (ROOT / "baselines/dp.py").read_bytes()
    assert run("jupyter", "lab", "--version")
    assert "5b: not answered yet" in run("ipython", "-c", "%run here/5-learning.ipynb")


def test_the_cluster_extra(install, wheel):
    install(*TESTED, f"{wheel}[cluster]")
    assert run("python", "-c", CLUSTER).strip() == "ok"


def test_the_oldest_versions_allowed(install, wheel):
    import tomllib

    needs = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    oldest = [re.sub(r">=([\d.]+),.*", r"==\1", need) for need in needs]
    if sys.version_info >= (3, 12):  # not all of the others have wheels there
        oldest = [need for need in oldest if need.startswith("gymnasium")]
    install(f"{wheel}[render]", *oldest, "pytest", "hypothesis")
    names = "envs", "evaluation", "test_plots.py", "test_compatibility.py"
    chosen = [ROOT / "tests" / name for name in names]
    chosen.append(ROOT / "tests/test_compiling.py::test_numba_tells_two_kinds_of_steps_apart")
    needing_more = "not (sb3 or checkers or torch or video or signatures)"
    assert "passed" in run("pytest", "-p", "no:cacheprovider", "-k", needing_more, *chosen)
    assert trained()["q-learning"]["is_optimal"]
