"""Running a benchmark: processes, failures, interruptions and clusters."""

import json
import os
import re
import signal
import sys
import time
from contextlib import ExitStack, suppress
from pathlib import Path

import psutil
import pytest
from support import PLATOON, ROOT, close, code_blocks, posix_only, run, running, wait_for

import platoon_env as pe
from platoon_env.suite.seed_lists import network_seed_list, seed_list

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("no_page")]

# Seeds from 2 on wait at a gate, so that a test can catch a benchmark half done.
AGENTS = """
import os, pathlib, random, subprocess, sys, time
import platoon_env as pe

SEEN = []  # a table that would carry from run to run, if a process were used twice

def train(task):
    print("an agent may print")
    gate = pathlib.Path(os.environ.get("GATE", "none"))
    if task.seed >= 2 and gate.exists():
        nap = [sys.executable, "-S", "-c", "import time; time.sleep(100)"]
        helper = subprocess.Popen(nap, start_new_session=True)
        gate.with_name(f"waiting-{os.getpid()}-{helper.pid}").touch()
        while gate.exists():
            time.sleep(0.05)
    SEEN.append(task.seed)
    return pe.threshold_policy(random.randrange(9) + len(SEEN))

def raises(task):
    raise RuntimeError("\\x1b[31moops\\x1b[0m")

def crashes(task):
    if hasattr(os, "fork") and (orphan := os.fork()) == 0:  # it keeps the run's pipes open
        time.sleep(100)
    pathlib.Path(f"orphan-{orphan}" if hasattr(os, "fork") else "none").touch()
    os._exit(7)
"""
MODULE = "my_agents"
# The command as `no_page` has it, for a process of its own.
NO_PAGE = """
import runpy
from platoon_env.suite.report import page as report
report._page = lambda runs, keep: ""
runpy.run_module("platoon_env", run_name="__main__")
"""
WORDS = "benchmark", "--agents", f"{MODULE}:train,random", "--scenarios", "paper-1", "--seeds", "5"


@pytest.fixture
def agents(platoon):
    Path(f"{MODULE}.py").write_text(AGENTS)


@pytest.fixture(scope="module")
def table(tmp_path_factory):
    """results.csv of an undisturbed run, with one worker, in a Python that prints as it starts."""
    folder = tmp_path_factory.mktemp("undisturbed")
    (folder / f"{MODULE}.py").write_text(AGENTS)
    (folder / "sitecustomize.py").write_text("print('hello')")
    path = os.pathsep.join([str(folder), os.environ.get("PYTHONPATH", "")])
    command = sys.executable, "-c", NO_PAGE, *WORDS, "--workers", 1
    run(*command, cwd=folder, env=os.environ | {"PYTHONPATH": path})
    return (folder / "benchmark" / "results.csv").read_text()


@pytest.fixture
def gated():
    Path("gate").touch()
    return os.environ | {"GATE": str(Path("gate").resolve())}


def has_ended(pid):
    try:
        return psutil.Process(int(pid)).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def waiting_processes():
    """Those of a run that waits at the gate, and of its subprocess."""
    return wait_for(lambda: list(Path().glob("waiting-*")))[0].name.split("-")[1:]


@pytest.mark.parametrize(
    ("given", "seeds"),
    [(3, [0, 1, 2]), ("2", [0, 1]), ("7-9", [7, 8, 9]), ("5,", [5]), ("8, 1-2", [1, 2, 8])],
)
def test_seeds(given, seeds):
    assert seed_list("seeds", given) == seed_list("seeds", seeds) == seeds


@pytest.mark.parametrize(
    "given", [0, True, 1.5, [], [1, 1], [-1], [2**32], "9-1", "a", "", "0-99999999999", range(0)]
)
def test_bad_seeds(given):
    with pytest.raises((TypeError, ValueError), match="seeds"):
        seed_list("seeds", given)


def test_a_count_of_network_seeds_stays_among_the_chosen_seeds():
    assert network_seed_list("2", [100, 101, 102]) == [100, 101]
    assert network_seed_list(3, [0, 1]) == [0, 1, 2]
    with pytest.raises(ValueError, match="network_seeds"):
        network_seed_list(3, [100, 101])


@pytest.mark.parametrize("fork", [True, False] if sys.platform == "linux" else [False])
def test_every_run_starts_clean(monkeypatch, fork):
    monkeypatch.setattr("platoon_env.suite.running.pool.CAN_FORK", fork)

    def train(task):
        pe.runs_seen = getattr(pe, "runs_seen", 0) + 1
        return pe.threshold_policy(pe.runs_seen)

    rows = pe.benchmark(train, scenarios="paper-1", seeds=range(100, 102), workers=1).rows
    assert [(row["seed"], row["threshold"]) for row in rows] == [(100, 1), (101, 1)]


def test_a_closure_as_in_a_notebook(tmp_path, made):
    def agent(thresholds):
        return lambda task: pe.threshold_policy(thresholds[task.seed])

    options = {"scenarios": ["paper-1"], "seeds": 4, "tracks": "all", "out": tmp_path}
    results = pe.benchmark({"rule": "always-dispatch", "mine": agent([1, 1, 1, 3])}, **options)
    assert [entry["agent"] for entry in results.leaderboard] == ["mine", "rule"] * 2
    best = results.leaderboard[0]
    assert (best["iqm_gap"], best["optimal_share"]) == (0, 0.75)
    assert best["worst_gap"] == close(2.125 / 1.75 - 1)
    assert pe.load_benchmark(tmp_path).rows == results.rows
    with pytest.raises(FileExistsError, match="your own mine"):
        pe.benchmark({"rule": "always-dispatch", "mine": agent([1, 1, 1, 2])}, **options)


def test_failures_are_reported_and_the_rest_finish(platoon, agents):
    names = ",".join(f"{MODULE}:{name}" for name in ("raises", "crashes", "train"))
    status, out, _ = platoon("benchmark", "--agents", names, "--scenarios", "paper-1", "--seeds", 2)
    assert status == 1 and "RuntimeError: oops\n" in out and "exit status 7" in out
    rows = pe.load_benchmark("benchmark").rows
    assert [row["status"] for row in rows] == ["failed"] * 4 + ["ok"] * 2
    orphans = [file.name.split("-")[1] for file in Path().glob("orphan-*")]
    assert len(orphans) == 2 * hasattr(os, "fork")
    wait_for(lambda: all(map(has_ended, orphans)), 20)


@pytest.mark.skipif(sys.platform != "linux", reason="forks")
def test_steps_in_forked_processes_fail_the_run():
    def train(task):
        import gymnasium as gym

        with suppress(Exception):  # which does not undo it
            envs = gym.vector.AsyncVectorEnv([lambda: task.make_env()] * 2, context="fork")
            envs.reset()
            envs.step([0, 0])
        return pe.threshold_policy(1)

    (row,) = pe.benchmark(train, scenarios="paper-1", seeds=1).rows
    assert "another process" in row["error"] and "task.make_vec" in row["error"]


@posix_only
def test_a_run_ends_if_its_supervisor_is_killed(tmp_path):
    outlived = tmp_path / "outlived"

    def train(task):
        os.kill(os.getppid(), signal.SIGKILL)
        time.sleep(60)
        outlived.touch()

    (row,) = pe.benchmark(train, scenarios="paper-1", seeds=1).rows
    assert "was lost" in row["error"] and not outlived.exists()


def test_a_class_whose_files_share_their_names(platoon):
    uses_helper = "import helper\ndef train(task): return helper.POLICY"
    hands_in = {
        "ann": uses_helper,
        "ben": uses_helper,
        "cy": "def train(task) pass",
        "di": "import os; os._exit(3)",
        "ed": "import time\ndef train(task): time.sleep(1000)",
    }
    for m, (name, code) in enumerate(hands_in.items(), 1):
        Path("hand in", name).mkdir(parents=True)
        Path("hand in", name, "agent.py").write_text(code)
        helper = f"import platoon_env as pe; POLICY = pe.threshold_policy({m})"
        Path("hand in", name, "helper.py").write_text(helper)
    agents = ",".join(f"{name}=hand in/{name}/agent.py:train" for name in hands_in)
    words = "--scenarios", "paper-1", "--seeds", "7-7", "--timeout", 3, "--json"
    status, out, _ = platoon("benchmark", "--agents", agents, *words)
    ann, ben, cy, di, ed = json.loads(out)["rows"]
    assert status == 1 and (ann["agent"], ann["seed"]) == ("ann", 7)
    assert (ann["threshold"], ben["threshold"]) == (1, 2)
    assert "SyntaxError" in cy["error"] and "exit status 3" in di["error"]
    assert "timed out" in ed["error"]


@posix_only
@pytest.mark.parametrize("blow", ["SIGINT", "SIGKILL"])
def test_an_interrupted_benchmark_resumes_to_the_same_table(platoon, agents, gated, table, blow):
    def hear_ctrl_c():
        signal.signal(signal.SIGINT, signal.SIG_DFL)

    with running(*PLATOON, *WORDS, "--workers", 2, env=gated, preexec_fn=hear_ctrl_c) as process:
        waiting = waiting_processes()
        status, _, err = platoon("benchmark", "--agents", "random")
        assert status == 2 and "in use" in err
        done = wait_for(
            lambda: {f: f.stat().st_mtime_ns for f in Path("benchmark/runs").glob("*.json")}
        )
        process.send_signal(getattr(signal, blow))
        assert process.wait(120) == (130 if blow == "SIGINT" else -9)
    wait_for(lambda: all(map(has_ended, waiting)), 20)
    assert "not finished" in platoon("report", "benchmark")[1]
    assert (
        platoon(*WORDS, "--resume")[0] == 0 and Path("benchmark/results.csv").read_text() == table
    )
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
    assert (
        platoon(*WORDS, "--resume")[0] == 0 and Path("benchmark/results.csv").read_text() == table
    )

    Path("benchmark/results.csv").unlink()
    assert platoon("report", "benchmark")[0] == 0
    assert Path("benchmark/results.csv").read_text() == table


def test_someone_elses_files_are_not_overwritten(platoon):
    Path("results.csv").write_text("mine")
    assert platoon("benchmark", "--out", ".")[0] == 2 and Path("results.csv").read_text() == "mine"


def documented(program):
    """The docs' command for a Dask scheduler or worker, with any free port for its HTTP routes."""
    blocks = "".join(code_blocks(ROOT / "docs" / "benchmark.md", "sh"))
    (line,) = re.findall(rf"^dask {program} .*(?= &$)", blocks, re.M)
    # Checked before it starts, so that a wrong recipe never opens a port to the network.
    assert " --host 127.0.0.1 " in line and " --dashboard-address 127.0.0.1:" in line
    return [sys.executable, "-m", *line.replace(":8787", ":0").split()]


def listening_hosts(process):
    parent = psutil.Process(process.pid)
    sockets = []
    for one in [parent, *parent.children(recursive=True)]:
        with suppress(psutil.NoSuchProcess):  # a run may end meanwhile
            sockets += one.net_connections()
    return [one.laddr.ip for one in sockets if one.status == psutil.CONN_LISTEN]


@posix_only
def test_a_dask_cluster_that_loses_a_worker(platoon, agents, gated, table, tmp_path_factory):
    elsewhere = tmp_path_factory.mktemp("cluster")  # the agent's module is not here
    with ExitStack() as stack:

        def start(*command, **options):
            return stack.enter_context(running(*command, env=gated, **options))

        any_port = "--port", 0, "--scheduler-file", "address.json"
        scheduler = start(*documented("scheduler"), *any_port, cwd=elsewhere)
        text = wait_for(
            lambda: [f.read_text() for f in elsewhere.glob("*.json") if f.stat().st_size]
        )
        address = json.loads(text[0])["address"]
        command = [word.replace("tcp://127.0.0.1:8786", address) for word in documented("worker")]
        workers = [start(*command, cwd=elsewhere) for _ in range(2)]
        # A worker listens for tasks, for HTTP, and in the nanny that watches it.
        wait_for(lambda: all(len(listening_hosts(worker)) >= 3 for worker in workers))
        client = start(sys.executable, "-c", NO_PAGE, *WORDS, "--scheduler", address)
        waiting = waiting_processes()
        for server in [scheduler, *workers]:
            assert set(listening_hosts(server)) == {"127.0.0.1"}
        assert listening_hosts(client) == []
        above = [process.pid for process in psutil.Process(int(waiting[0])).parents()]
        next(worker for worker in workers if worker.pid in above).kill()
        wait_for(lambda: all(map(has_ended, waiting)), 20)
        Path("gate").unlink()
        assert client.wait(240) == 0
        options = {"scenarios": "paper-1", "seeds": 1, "scheduler": address, "timeout": 0.2}
        (row,) = pe.benchmark(lambda task: time.sleep(1000), **options).rows
        assert "timed out" in row["error"]
    assert Path("benchmark/results.csv").read_text() == table
