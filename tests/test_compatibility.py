"""What every later release must keep. Add to these fixtures; never regenerate them."""

import ast
import hashlib
import importlib
import inspect
import json
import re
import shutil

import gymnasium as gym
import numpy as np
import pytest
from models import Hub, Tandem
from support import ENV_IDS, FIXTURES, OBS_TYPES, close

import platoon_env as pe
from platoon_env.cli import COMMANDS, parser_for
from platoon_env.suite.scenarios.named import classic
from platoon_env.suite.scenarios.suites import SUITES, TRACKS

RETURNED = {"Solution", "Grade", "Mistake", "Simulation", "Run", "Results", "Task"}
RETURNED |= {"Estimate", "Counts", "SitePlan"}
MODULES = ["", ".closed_form", ".sb3", ".flags", ".lessons"]


def pinned(name, file="pinned.json"):
    return json.loads((FIXTURES / file).read_text())[name]


def trajectories():
    found = {}
    for env_id in ENV_IDS:
        for obs_type in OBS_TYPES:
            env = gym.make(env_id, obs_type=obs_type, initial_queue=[25, 32])
            trail = [env.reset(seed=2022)[0]]
            for step in range(1200):
                seen, *rest, info = env.step(step % 7 % env.action_space.n * (step % 200 > 90))
                trail += [seen, *rest, *info.values()]
                if any(rest[1:]):
                    trail.append(env.reset()[0])
            numbers = np.rint(np.hstack(trail).astype(float) * 1000).astype("<i8")
            found[f"{env_id} {obs_type}"] = hashlib.sha256(numbers.tobytes()).hexdigest()[:16]
    return found


def later_trajectories():
    """Those of the envs that are not one station."""
    envs = {
        "corridor": gym.make("PlatoonCorridor-v0", obs_type="features"),
        "family": gym.make("PlatoonFamily-v0"),
        "model": Tandem().make_env(obs_type="features", initial_state="any"),
    }
    found = {}
    for name, env in envs.items():
        trail = [env.reset(seed=2022)[0]]
        for step in range(600):
            trail += env.step(step % 23 % env.action_space.n)[:2]
            trail += env.reset()[:1] if step % 100 == 99 else []
        numbers = np.rint(np.hstack(trail).astype(float) * 100).astype("<i8")
        found[name] = hashlib.sha256(numbers.tobytes()).hexdigest()[:16]
    return found


def public_names():
    modules = [importlib.import_module(f"platoon_env{name}") for name in MODULES]
    return {f"{m.__name__}.{name}": getattr(m, name) for m in modules for name in m.__all__}


def signatures():
    things = {
        name: thing for name, thing in public_names().items() if name.split(".")[-1] not in RETURNED
    }
    methods = (
        pe.Run.save,
        pe.Run.act,
        pe.Solution.act,
        pe.Task.make_env,
        pe.Task.make_vec,
        pe.Task.report,
        pe.Model.make_env,
        pe.Model.make_vec,
        pe.MDP.from_env,
        pe.Family.sample,
    )
    things |= {method.__qualname__: method for method in methods}
    things |= {env_id: type(gym.make(env_id).unwrapped).__init__ for env_id in ENV_IDS}
    found = {}
    for name, thing in things.items():
        if callable(thing):
            signature = inspect.signature(thing.__init__ if inspect.isclass(thing) else thing)
            bare = [p.replace(annotation=p.empty) for p in signature.parameters.values()]
            found[name] = str(inspect.Signature(bare))
    return found


def flags():
    commands = {
        name: parser_for([name])._subparsers._group_actions[0].choices[name] for name in COMMANDS
    }
    return {name: " ".join(sorted(one._option_string_actions)) for name, one in commands.items()}


def scenarios():
    problems = {name: f"{s.problem.model}, {s.problem.criterion}" for name, s in classic().items()}
    return problems | dict.fromkeys(TRACKS, SUITES["classic"].steps)


def parameters(signature):
    """The positional parameters in order, the keyword ones by name, and the names of * and **."""
    with_plain_enums = re.sub(r"<(.*?):.*?>", r"\1", signature)
    found = ast.parse(f"def f{with_plain_enums}: pass").body[0].args
    positional = [*found.posonlyargs, *found.args]
    defaults = [None] * (len(positional) - len(found.defaults)) + found.defaults
    ordered = zip(positional, defaults, strict=True)
    named = zip(found.kwonlyargs, found.kw_defaults, strict=True)
    return (
        [(one.arg, default and ast.unparse(default)) for one, default in ordered],
        {one.arg: default and ast.unparse(default) for one, default in named},
        [one and one.arg for one in (found.vararg, found.kwarg)],
    )


def only_adds_arguments(old, new):
    (old_order, old_names, old_stars), (order, names, stars) = parameters(old), parameters(new)
    added = [default for _, default in order[len(old_order) :]]
    added += [default for name, default in names.items() if name not in old_names]
    kept = order[: len(old_order)] == old_order and old_names.items() <= names.items()
    return kept and None not in added and stars == old_stars


@pytest.mark.parametrize(
    ("new", "allowed"),
    [
        ("(a, b=1, *, c=2)", True),
        ("(a, b=1, d=0, *, e=3, c=2)", True),
        ("(a, d=0, b=1, *, c=2)", False),
        ("(a, b=0, *, c=2)", False),
        ("(x, b=1, *, c=2)", False),
        ("(a, b=1, *, c=2, d)", False),
        ("(a, *, b=1, c=2)", False),
        ("(a, b=1)", False),
    ],
)
def test_the_rule_for_signatures(new, allowed):
    assert only_adds_arguments("(a, b=1, *, c=2)", new) == allowed


@pytest.mark.parametrize("current", [trajectories, scenarios])
def test_it_is_as_released(current):
    assert current() == pinned(current.__name__)


def suites():
    return {
        name: {
            "steps": suite.steps,
            "best constant": suite.best_constant,
            **{
                one.name: [
                    str(one.problem_for(seed).model)
                    for seed in (0, 9)[: 1 + bool(one.distribution)]
                ]
                for one in suite.scenarios.values()
            },
        }
        for name, suite in SUITES.items()
        if name != "classic"
    }


def test_the_later_suites_are_as_released():
    assert suites() == pinned("suites", "pinned-3.json") | pinned("suites", "pinned-4.json")


def test_the_later_envs_are_as_released():
    assert later_trajectories() == pinned("trajectories", "pinned-2.json")


@pytest.mark.parametrize("file", ["pinned.json", "pinned-2.json", "pinned-3.json"])
def test_signatures_and_flags_have_only_grown(file):
    now = signatures()
    for name, released in pinned("signatures", file).items():
        if name == "platoon_env.estimate":  # its effort is now left open: see CHANGELOG.md
            released = released.replace("steps=5000, runs=20", "steps=None, runs=None")
        if name == "platoon_env.Station":  # its bound now grows where it must: see CHANGELOG.md
            released = released.replace("max_queue=32", "max_queue='auto'")
        if name == "platoon_env.benchmark":  # a folder's own suite, or drawn: see CHANGELOG.md
            released = released.replace("suite='classic'", "suite=None")
        if name == "platoon_env.lessons.grade_homework":  # the sheets' limit, which was always 60
            released = released.replace("timeout=60.0", "timeout=None")
        assert only_adds_arguments(released, now[name]), name
    now = flags()
    for name, released in pinned("flags", file).items():
        assert set(released.split()) <= set(now[name].split()), name


@pytest.mark.parametrize("name", ["q-learning", "ppo"])
def test_a_released_run_opens(name):
    path = FIXTURES / "run-v1" / f"{name}.json"
    run, stored = pe.load_run(path), json.loads(path.read_text())
    assert (run.agent, run.seed, run.station) == (name, 3, pe.BatchStation(max_queue=6))
    assert (run.settings, run.versions) == (stored["settings"], stored["versions"])
    assert run.policy.tolist() == stored["policy"] and run.curve.steps[-1] == run.steps
    assert pe.evaluate(run, run.station, discount=run.criterion.discount).gap == close(
        run.curve.gaps[-1]
    )


@pytest.mark.parametrize(("version", "runs"), [(1, 8), (2, 4), (3, 4)])
def test_a_released_benchmark_opens_and_reports(platoon, version, runs):
    shutil.copytree(FIXTURES / f"benchmark-v{version}", "old")
    rows = pe.load_benchmark("old").rows
    assert len(rows) == runs and platoon("report", "old")[0] == 0
    assert pe.load_benchmark("old").rows == rows


@pytest.mark.parametrize("model", [Hub(), pe.Corridor([0.2, 0.3], 0.5, 7, max_queue=2)])
def test_a_run_of_version_2_opens(model):
    run = pe.load_run(FIXTURES / "run-v2" / f"{type(model).__name__.lower()}.json")
    assert str(run.station) == str(model) and run.steps == 2000
    assert pe.evaluate(run, model).gap == close(run.curve.gaps[-1])
