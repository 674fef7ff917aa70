"""How `evaluate` and `simulate` are told which policy to take."""

import argparse
import json
import math
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

from platoon_env import flags
from platoon_env.cli.output import add_json_flag, note
from platoon_env.core.problem import Problem
from platoon_env.models.names import name_of
from platoon_env.policies.forms.recognising import policy_of
from platoon_env.policies.forms.thresholds import threshold_policy
from platoon_env.policies.reading import observation_map_for
from platoon_env.storage.problems import problem_from_dict
from platoon_env.storage.runs import TRAINED_ON
from platoon_env.training.load import load_run
from platoon_env.utils import checks

# The algorithms of sb3-contrib, by the module of their policy, which a file names.
_CONTRIB = {"ars": "ARS", "maskable": "MaskablePPO", "qrdqn": "QRDQN", "recurrent": "RecurrentPPO"}


def add_policy_flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    about = "a saved run, or an SB3 file that you trust, since loading one runs code"
    add("file", nargs="?", type=Path, metavar="FILE", help=about)
    about = "a threshold policy: a number or never, or on a corridor one for each station, as 2,1,1"
    add("--threshold", type=_thresholds, metavar="M", help=about)
    add("--stochastic", action="store_true", help="take an SB3 model's action probabilities")
    about = "limit an SB3 model to the allowed actions (by default, only MaskablePPO)"
    add("--masked", action=argparse.BooleanOptionalAction, help=about)
    about = "the statistics that VecNormalize.save wrote; loading them runs code too"
    add("--vec-normalize", type=Path, metavar="FILE", help=about)
    flags.add_flags(parser)
    add_json_flag(parser)


class Chosen(NamedTuple):
    policy: Any
    problem: Problem
    env: Any = None  # through which the policy observes, if it needs one


def chosen_by(arguments: argparse.Namespace) -> Chosen:
    """A file of ours brings its station and criterion, which the flags may then change."""
    path = arguments.file
    if (path is None) == (arguments.threshold is None):
        raise ValueError("give one policy: a saved run, an SB3 file, or --threshold M")
    if path is not None and path.is_dir():
        found = ", ".join(sorted(str(run) for run in path.glob("*.json"))[:5]) or "it has none"
        raise ValueError(f"{path} is a folder: name one saved run in it ({found})")
    if path is not None and path.suffix == ".zip":
        return _from_sb3_file(path, arguments)
    if arguments.stochastic or arguments.masked or arguments.vec_normalize:
        raise ValueError(
            "a threshold or a saved run is just its actions: --stochastic, --masked and "
            "--vec-normalize need an SB3 file"
        )
    if path is None:
        return Chosen(threshold_policy(arguments.threshold), flags.problem_from(arguments))
    if zipfile.is_zipfile(path):
        raise ValueError(
            f"{path} is a zip archive, not a saved run. Loading an SB3 file runs its code, so "
            "if this is one that you trust, give it a name that ends in .zip"
        )
    run = load_run(path)
    problem = flags.problem_from(arguments, run._problem)
    is_users = name_of(run.station) is None
    if is_users and problem.with_criterion(run.criterion) != run._problem:
        note(f"The run is of {run.station}, which has other rules. --set NAME=VALUE changes these.")
    return Chosen(run, problem)


def _from_sb3_file(path: Path, arguments: argparse.Namespace) -> Chosen:
    try:
        with zipfile.ZipFile(path) as archive:
            data = archive.read("data").decode()
        trained_on = json.loads(data).get(TRAINED_ON)
    except (zipfile.BadZipFile, KeyError, ValueError) as error:
        raise ValueError(f"{path} is damaged, or is not an SB3 file: {error}") from None
    beside, base = path.with_name(path.name.removesuffix(".sb3.zip") + ".json"), None
    if trained_on is not None:
        base = problem_from_dict(trained_on)
    elif path.name.endswith(".sb3.zip") and beside.is_file():
        base = load_run(beside)._problem
    elif not flags.names_a_model(arguments):
        raise ValueError(
            f"{path} does not say which station it was trained on: give its --p, --q and --kappa, "
            "a --scenario, or for the default station --model station"
        )
    problem, model = flags.problem_from(arguments, base), _load_sb3(path, data)
    if arguments.vec_normalize is None:
        return Chosen(model, problem)
    return Chosen(model, problem, _normalising_env(model, problem, arguments.vec_normalize))


def _load_sb3(path: Path, data: str) -> Any:
    checks.require_extra("ppo", "Reading an SB3 file")
    import stable_baselines3 as sb3

    with _unpickling(path):
        algorithm: Any = sb3.PPO if '"clip_range"' in data else sb3.A2C
        if "stable_baselines3.dqn" in data:
            algorithm = sb3.DQN
        elif "sb3_contrib." in data:
            import sb3_contrib

            for module, name in _CONTRIB.items():
                if f".{module}." in data:
                    algorithm = getattr(sb3_contrib, name)
        return algorithm.load(path, device="cpu")


def _normalising_env(model: Any, problem: Problem, statistics: Path) -> Any:
    """An env with the observations that fit the model, under its saved `VecNormalize`."""
    from stable_baselines3.common.vec_env import VecNormalize

    from platoon_env.sb3 import make_vec_env

    policy: Any = policy_of(model)
    with observation_map_for(policy, problem, problem) as fitting:
        policy.check_spaces(fitting)
    obs_type, horizon = fitting.observer.obs_type, fitting.problem.criterion.horizon
    env = make_vec_env(problem.model, obs_type=obs_type, horizon=horizon, max_episode_steps=-1)
    with _unpickling(statistics):
        return VecNormalize.load(str(statistics), env)


@contextmanager
def _unpickling(path: Path) -> Iterator[None]:
    try:
        yield
    except Exception as error:  # unpickling can raise anything
        raise ValueError(
            f"{path} cannot be loaded ({error!r}): if it is whole, load it in Python and use "
            "platoon_env.evaluate"
        ) from error


def _thresholds(text: str) -> float | list[float]:
    each = [_threshold(entry.strip()) for entry in text.split(",")]
    return each if len(each) > 1 else each[0]


def _threshold(text: str) -> float:
    try:
        return math.inf if text.lower() in ("never", "inf") else int(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not an integer, or never") from None
