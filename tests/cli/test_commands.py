import io
import json
import os
from pathlib import Path

import pytest
from programs import run_file
from support import PLATOON, ROOT, close, posix_only, run, running

import platoon_env as pe


def as_json(platoon, *words):
    status, out, err = platoon(*words, "--json")
    assert status == 0, err
    return json.loads(out)


@pytest.mark.parametrize(
    ("flags", "station", "criterion"),
    [
        ("", pe.Station(), {}),
        ("--scenario paper-1 --kappa 30 --horizon 9", pe.Station(0.5, 0.5, 30), {"horizon": 9}),
        ("--model batch --discount 0.9", pe.BatchStation(), {"discount": 0.9}),
        ("--offers 1:0:0.6,3:4:0.4", pe.BatchStation(offers=[[1, 0, 0.6], [3, 4, 0.4]]), {}),
        ("--offers [[2,1,1]]", pe.BatchStation(offers=[[2, 1, 1]]), {}),
        ("--p 0.2,0.7 --q 0.5 --repeat 3", pe.RushHourStation([0.2, 0.7], [0.5] * 2, repeat=3), {}),
        ("--scenario rush-hour --q 0.5", pe.RushHourStation(q=[0.5] * 4), {}),
    ],
)
def test_solve(platoon, flags, station, criterion):
    best = pe.solve(station, **criterion)
    result = as_json(platoon, "solve", *flags.split())
    assert (result["cost"], result["criterion"]) == (best.cost, best.criterion.name)
    assert f"{best.cost:.10g}" in platoon("solve", *flags.split())[1]


def test_never_and_a_binding_bound(platoon):
    assert as_json(platoon, "solve", "--max-queue", "none", "--discount", 0.9)["threshold"] == "inf"
    assert "max_queue=2 sets the optimum" in platoon("solve", "--max-queue", 2)[1]
    assert "sets the" not in platoon("solve")[1]


@pytest.mark.slow
def test_train_then_grade_and_simulate_what_it_saved(platoon):
    status, out, _ = platoon("train", "--scenario", "paper-1", "--steps", 2000)
    assert status == 0
    for row in (
        "optimum",
        "q-learning",
        "ppo",
        "always dispatch",
        "never dispatch alone",
        "random",
    ):
        assert f"\n {row} " in out
    assert "average cost" in out
    assert Path("runs/1/train.png").read_bytes().startswith(b"\x89PNG")
    saved, by_sb3 = (
        as_json(platoon, "evaluate", f"runs/1/ppo.{end}") for end in ("json", "sb3.zip")
    )
    assert "Run" in saved.pop("graded") and "our PPO" in by_sb3.pop("graded")
    assert (
        saved == by_sb3 and saved["optimal_cost"] == close(1.75) and f"{saved['cost']:.6f}" in out
    )
    simulated = as_json(platoon, "simulate", "runs/1/ppo.json", "--steps", "1e5", "--runs", 4)
    assert simulated["mean"] == close(saved["cost"], 0.05) == simulated["exact"]["mean"]

    before = Path("runs/1/ppo.json").read_bytes()
    assert (
        platoon("train", "--out", "runs/1")[0] == 2
        and Path("runs/1/ppo.json").read_bytes() == before
    )
    assert as_json(platoon, "train", "q-learning", "--steps", 99)["out"] == str(Path("runs/2"))


def test_without_the_ppo_extra(platoon, monkeypatch):
    monkeypatch.setattr("platoon_env.utils.checks.has_extra", lambda extra: False)
    status, _, err = platoon("train", "q-learning", "ppo")
    assert status == 2 and 'pip install ".[ppo]"' in err and not Path("runs").exists()
    status, out, err = platoon("train", "--steps", 100)
    assert status == 0 and "but should" in out and 'pip install ".[ppo]"' in err


@pytest.mark.slow
def test_reproduce(platoon):
    results = as_json(platoon, "reproduce", "--steps", 20_000, "--out", "paper")["results"].values()
    for key in ("threshold", "dp_threshold"):
        assert [result[key] for result in results] == [1, 2, 4]
    assert all(result["interval"][0] < result["cost"] < result["interval"][1] for result in results)
    assert len(list(Path("paper").glob("*.png"))) == 5


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("solve --p nan", "p must be"), ("solve --p 0,45", "decimal comma"),
        ("solve --kappa inf", "kappa must be"), ("solve --max-queue 1e9", "not an integer"),
        ("solve --scenario paper1", "'paper-1'"), ("solve --discount 1", "give a horizon"),
        ("solve --offers 1:0", "offers[0]"), ("solve --offers x", "SEATS:FEE"),
        ("solve --model station --repeat 2", "'repeat'"), ("solve --kapa 3", "--kapa"),
        ("solve --scenario a --scenario-file none.toml", "none.toml"),
        ("train sarsa", "'sarsa'"), ("train --steps 0", "steps"), ("train --seed -1", "seed"),
        ("train --max-queue none", "max_queue"), ("train --out file/below", "cannot write"),
        ("train --horizon 99999999", "lower horizon"), ("evaluate", "--threshold"),
        ("evaluate --threshold -1", "threshold"), ("evaluate missing.json", "missing.json"),
        ("evaluate file", "damaged"), ("evaluate cut.zip", "damaged"), ("evaluate .", "folder"),
        ("simulate --threshold 1 --runs 0", "runs"), ("reproduce --out file", "it is a file"),
        ("benchmark --agents dqm", "'dqn'"), ("benchmark --agents none:train", "none"),
        ("benchmark --agents json:nothing", "nothing"), ("benchmark --seeds 0", "seeds"),
        ("benchmark --scenarios ,", "scenario"), ("benchmark --tracks both", "track"),
        ("benchmark --out file", "it is a file"), ("benchmark --workers 0", "workers"),
        ("report .", "not a benchmark folder"), ("play --slots 0", "slots"),
        ("lessons file", "it is a file"), ("lessons --port 99999", "port"), ("fly", "'fly'"),
    ],
)  # fmt: skip
def test_bad_input_exits_2_and_leaves_nothing(platoon, words, cause):
    Path("file").write_text("mine")
    Path("cut.zip").write_bytes(b"PK\x03\x04")
    status, out, err = platoon(*words.split())
    assert (status, out) == (2, "") and cause in err and err.count("\n") == 1
    assert len(list(Path().iterdir())) == 2 and Path("file").read_text() == "mine"


@pytest.mark.slow
def test_a_windows_console(tmp_path):
    words = "train", "q-learning", "--steps", 100, "--out", tmp_path / "結果"
    assert "optimum" in run(*PLATOON, *words, env=os.environ | {"PYTHONIOENCODING": "cp1252"})


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ("", "No slot was played"),
        ("h\nx?\nq", "After 1 slot"),
        ("d" * 40, "you send one alone but"),
    ],
)
def test_play(platoon, monkeypatch, keys, expected):
    monkeypatch.setattr("sys.stdin", io.StringIO(keys))
    status, out, _ = platoon("play", "--seed", 1, "--q", 0.2)
    assert status == 0 and expected in out and ("Hint" in out) == ("?" in keys)


def test_play_compares_on_the_same_traffic(platoon, monkeypatch):
    station = pe.BatchStation()
    env, best, keys, cost = station.make_env(), pe.solve(station), "", 0
    seen, _ = env.reset(seed=5)
    for _ in range(30):
        seen, reward, *_, info = env.step(best.act(seen))
        keys, cost = keys + str(info["dispatched"]), cost - reward
    monkeypatch.setattr("sys.stdin", io.StringIO(keys))
    out = platoon("play", "--model", "batch", "--seed", 5, "--hints")[1]
    assert out.count(f"  {cost:g}\n") == 2 and "Every decision of yours was optimal" in out


@posix_only
def test_play_takes_single_keys_in_a_terminal():
    import select

    ours, theirs = os.openpty()
    with running(*PLATOON, "play", "--slots", 1, stdin=theirs, stdout=theirs):
        screen = b""
        for _ in range(600):
            if select.select([ours], [], [], 0.2)[0]:
                screen += os.read(ours, 4096)
            elif b"\n> " in screen:
                os.write(ours, b"d")
            if b"After 1 slot" in screen:
                break
    os.close(ours), os.close(theirs)
    assert b"After 1 slot" in screen


@pytest.mark.parametrize(
    ("script", "expected"),
    [
        (
            "agents/q_learning.py --steps 3e5 --p 0.5 --q 0.5 --kappa 1 --max-queue 4",
            "0% (optimal)",
        ),
        ("agents/q_learning.py --steps 2000 --scenario deadline", "horizon 30"),
        ("agents/psrl.py --steps 5000 --p 0.5 --q 0.5 --kappa 1 --max-queue 4", "0% (optimal)"),
        ("agents/ppo.py --steps 4e4 --scenario rush-hour", "Exact grade on RushHour"),
        ("agents/dqn.py --steps 2000 --scenario paper-1", "Exact grade on Station"),
        ("baselines/optimal_threshold.py --scenario paper-2", "J(2) = 0.1953488372  <- optimal"),
        ("agents/constrained.py", "It keeps the limit"),
        ("baselines/heuristics.py --model batch", "fill every platoon"),
        ("baselines/reproduce_paper.py --help", "--runs"),
        ("baselines/batch_conjecture.py --quick", "| total | 160 |"),
        ("baselines/learning.py --agents q-learning --groups batch --steps 1e4", "of 5 |"),
        ("baselines/speed.py --rows vector --turns 1", "CartPole"),
    ],
)
@pytest.mark.slow
def test_scripts(script, expected):
    assert expected in run_file(*script.split(), cwd=ROOT)
