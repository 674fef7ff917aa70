import csv
import os
import signal
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pytest
from support import PLATOON, browser_page, close, posix_only, run, running, wait_for

import platoon_env as pe
from platoon_env.suite.results import interval, iqm

# Seeds from 2 on wait at a gate, so that a test can catch a benchmark half done.
AGENTS = """
import os, pathlib, random, time
import platoon_env as pe

def train(task):
    print("an agent may print")
    gate = pathlib.Path(os.environ.get("GATE", "none"))
    while task.seed >= 2 and gate.exists():
        gate.with_name(f"waiting-{os.getppid()}-{os.getpid()}").touch()
        time.sleep(0.05)
    return pe.threshold_policy(random.randrange(9))

def raises(task):
    raise KeyError("<b>oops</b>")

def crashes(task):
    os._exit(7)
"""
MODULE = "my_agents"
WORDS = "benchmark", "--agents", f"{MODULE}:train,random", "--scenarios", "paper-1", "--seeds", "5"


@pytest.fixture
def agents(platoon):
    Path(f"{MODULE}.py").write_text(AGENTS)
    yield
    sys.modules.pop(MODULE, None)


@pytest.fixture(scope="module")
def table(tmp_path_factory):
    """results.csv of an undisturbed run."""
    folder = tmp_path_factory.mktemp("undisturbed")
    (folder / f"{MODULE}.py").write_text(AGENTS)
    run(*PLATOON, *WORDS, "--workers", 1, cwd=folder)
    return (folder / "benchmark" / "results.csv").read_text()


@pytest.fixture
def gated():
    Path("gate").touch()
    return os.environ | {"GATE": str(Path("gate").resolve())}


def has_ended(pid):
    state = subprocess.run(["ps", "-o", "stat=", "-p", pid], capture_output=True, text=True).stdout
    return state.strip()[:1] in ("", "Z")


def test_iqm_and_its_interval():
    from scipy import stats

    values = np.random.default_rng(0).exponential(size=41)
    peer = stats.bootstrap([values], lambda x: stats.trim_mean(x, 0.25), method="percentile", rng=0)
    assert iqm(values) == close(stats.trim_mean(values, 0.25))
    assert interval([values]) == close(tuple(peer.confidence_interval), 0.05)
    assert interval([np.zeros(4), np.ones(4)]) == (0.5, 0.5)  # scenarios are not resampled


def test_a_closure_as_in_a_notebook(tmp_path):
    def agent(thresholds):
        return lambda task: pe.threshold_policy(thresholds[task.seed])

    options = {"scenarios": ["paper-1"], "seeds": 4, "tracks": "all", "out": tmp_path}
    results = pe.benchmark({"rule": "always-dispatch", "mine": agent([1, 1, 1, 3])}, **options)
    assert [entry["agent"] for entry in results.leaderboard] == ["mine", "rule"] * 2
    best = results.leaderboard[0]
    assert (best["iqm_gap"], best["optimal_share"]) == (0, 0.75)
    assert best["worst_gap"] == close(2.125 / 1.75 - 1)
    assert pe.load_benchmark(tmp_path).rows == results.rows
    with pytest.raises(FileExistsError, match="code of mine has changed"):
        pe.benchmark({"rule": "always-dispatch", "mine": agent([1, 1, 1, 2])}, **options)


def test_an_agent_that_imports_torch_late_and_never_seeds_it_repeats():
    def train(task):
        import torch

        return torch.rand(*task.shape, 2).softmax(-1)

    rows = pe.benchmark(
        {"first": train, "next": train}, scenarios="paper-1", seeds=1, workers=1
    ).rows
    assert rows[0]["cost"] == rows[1]["cost"] > 0


def test_failures_are_reported_and_the_rest_finish(platoon, agents):
    names = ",".join(f"{MODULE}:{name}" for name in ("raises", "crashes", "train"))
    status, out, _ = platoon("benchmark", "--agents", names, "--scenarios", "paper-1", "--seeds", 2)
    assert status == 1 and "KeyError" in out and "exit status 7" in out
    rows = pe.load_benchmark("benchmark").rows
    assert [row["status"] for row in rows] == ["failed"] * 4 + ["ok"] * 2


@posix_only
@pytest.mark.parametrize("blow", ["SIGINT", "SIGKILL"])
def test_an_interrupted_benchmark_resumes_to_the_same_table(platoon, agents, gated, table, blow):
    def hear_ctrl_c():
        signal.signal(signal.SIGINT, signal.SIG_DFL)

    with running(*PLATOON, *WORDS, env=gated, preexec_fn=hear_ctrl_c) as process:
        waiting = wait_for(lambda: list(Path().glob("waiting-*")))
        done = wait_for(
            lambda: {f: f.stat().st_mtime_ns for f in Path("benchmark/runs").glob("*.json")}
        )
        process.send_signal(getattr(signal, blow))
        assert process.wait(120) == (130 if blow == "SIGINT" else -9)
    wait_for(lambda: has_ended(waiting[0].name.split("-")[2]))
    assert "not finished" in platoon("report", "benchmark")[1]
    assert platoon(*WORDS)[0] == 0 and Path("benchmark/results.csv").read_text() == table
    assert all(file.stat().st_mtime_ns == then for file, then in done.items())


def test_a_full_disk_and_a_damaged_run(platoon, agents, table, monkeypatch):
    room = iter(range(4))

    def filling(_):
        if next(room, None) is None:
            raise OSError(28, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr("os.fsync", filling)
        status, _, err = platoon(*WORDS)
    files = list(Path("benchmark/runs").iterdir())
    assert status == 2 and "No space left" in err and len(files) == 3
    files[0].write_text(files[0].read_text()[:99])
    assert files[0].name in platoon("report", "benchmark")[2]
    assert platoon(*WORDS)[0] == 0 and Path("benchmark/results.csv").read_text() == table

    for other in (
        "--seeds 6",
        "--steps 9",
        "--agents random",
        "--scenarios paper-2",
        "--tracks all",
    ):
        status, _, err = platoon(*WORDS, *other.split())
        assert status == 2 and "other settings" in err
    Path("benchmark/results.csv").unlink()
    assert platoon("report", "benchmark")[0] == 0
    assert Path("benchmark/results.csv").read_text() == table


def test_someone_elses_files_are_not_overwritten(platoon):
    Path("results.csv").write_text("mine")
    assert platoon("benchmark", "--out", ".")[0] == 2 and Path("results.csv").read_text() == "mine"


@posix_only
def test_a_dask_cluster_that_loses_a_worker(platoon, agents, gated, table, tmp_path_factory):
    import json

    elsewhere = tmp_path_factory.mktemp("cluster")  # the agent's module is not here
    dask, local = [sys.executable, "-m", "dask"], ["--host", "127.0.0.1", "--no-dashboard"]
    local += ["--dashboard-address", "127.0.0.1:0", "--scheduler-file", elsewhere / "address.json"]
    with ExitStack() as stack:

        def start(*command, **options):
            return stack.enter_context(running(*command, env=gated, **options))

        start(*dask, "scheduler", "--port", 0, *local, cwd=elsewhere)
        one_thread = "--nthreads", 1, "--no-nanny"
        workers = [start(*dask, "worker", *one_thread, *local, cwd=elsewhere) for _ in range(2)]
        text = wait_for(
            lambda: [f.read_text() for f in elsewhere.glob("*.json") if f.stat().st_size]
        )
        client = start(*PLATOON, *WORDS, "--scheduler", json.loads(text[0])["address"])
        busy = int(wait_for(lambda: list(Path().glob("waiting-*")))[0].name.split("-")[1])
        next(worker for worker in workers if worker.pid == busy).kill()
        Path("gate").unlink()
        assert client.wait(240) == 0
    assert Path("benchmark/results.csv").read_text() == table


def test_the_report_in_a_browser_and_names_that_stay_text(tmp_path):
    script, formula = "<img src=x onerror=\"document.title='x'\">$\\", "=1+1"
    (tmp_path / "own.toml").write_text('["@<i>../x"]\nabout = "<script>1</script>"\nkappa = 5')
    agents = {script: "q-learning", formula: "random", "bad": lambda task: {}["<b>"]}
    out = tmp_path / "out"
    pe.benchmark(agents, scenario_file=tmp_path / "own.toml", seeds=2, steps=500, out=out)
    with (out / "results.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert {row["agent"] for row in rows} == {script, "'" + formula, "bad"}
    assert rows[0]["scenario"] == "'@<i>../x"

    with browser_page() as page:
        fetched = []
        page.on("request", lambda request: fetched.append(request.url))
        page.goto((out / "report.html").as_uri())
        names = page.locator(".leaderboard td:first-child").all_inner_texts()
        assert set(names) == set(agents) and page.title() == "platoon-env benchmark"
        assert page.locator("script, i").count() == 0
        assert (
            page.evaluate("[...document.images].map(image => image.naturalWidth > 500)")
            == [True] * 2
        )
        assert len([url for url in fetched if not url.startswith("data:")]) == 1
