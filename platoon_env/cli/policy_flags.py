"""How `evaluate` and `simulate` are told which policy to take."""

import argparse
import math
import zipfile
from pathlib import Path
from typing import Any

from platoon_env import flags
from platoon_env.agents.run import load_run
from platoon_env.cli.output import add_json_flag
from platoon_env.core.problem import Problem
from platoon_env.policies.forms.thresholds import threshold_policy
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
    flags.add_flags(parser)
    add_json_flag(parser)


def policy_and_problem(arguments: argparse.Namespace) -> tuple[Any, Problem]:
    """A saved run brings its station and criterion, which the flags may then change."""
    path = arguments.file
    if (path is None) == (arguments.threshold is None):
        raise ValueError("give one policy: a saved run, an SB3 file, or --threshold M")
    if path is None:
        return threshold_policy(arguments.threshold), flags.problem_from(arguments)
    if path.is_dir():
        found = ", ".join(sorted(str(run) for run in path.glob("*.json"))[:5]) or "it has none"
        raise ValueError(f"{path} is a folder: name one saved run in it ({found})")
    if path.suffix != ".zip":
        if zipfile.is_zipfile(path):
            raise ValueError(
                f"{path} is a zip archive, not a saved run. Loading an SB3 file runs its code, so "
                "if this is one that you trust, give it a name that ends in .zip"
            )
        if arguments.stochastic:
            raise ValueError("a saved run holds the greedy policy: --stochastic needs an SB3 file")
        run = load_run(path)
        return run, flags.problem_from(arguments, run._problem)
    beside, base = path.with_name(path.name.removesuffix(".sb3.zip") + ".json"), None
    if path.name.endswith(".sb3.zip") and beside.is_file():
        base = load_run(beside)._problem
    problem = flags.problem_from(arguments, base)
    return _load_sb3(path), problem


def _load_sb3(path: Path) -> Any:
    try:
        with zipfile.ZipFile(path) as archive:
            data = archive.read("data").decode()
    except (zipfile.BadZipFile, KeyError, UnicodeDecodeError) as error:
        raise ValueError(f"{path} is damaged, or is not an SB3 file: {error}") from None
    checks.require_extra("ppo", "Reading an SB3 file")
    import stable_baselines3 as sb3

    try:
        algorithm: Any = sb3.PPO if '"clip_range"' in data else sb3.A2C
        if "stable_baselines3.dqn" in data:
            algorithm = sb3.DQN
        elif "sb3_contrib." in data:
            import sb3_contrib

            for module, name in _CONTRIB.items():
                if f".{module}." in data:
                    algorithm = getattr(sb3_contrib, name)
        return algorithm.load(path, device="cpu")
    except Exception as error:  # unpickling can raise anything
        raise ValueError(
            f"{path} cannot be loaded ({error!r}): if it is whole, load it in Python and pass the "
            "model to platoon_env.evaluate"
        ) from error


def _thresholds(text: str) -> float | list[float]:
    each = [_threshold(entry.strip()) for entry in text.split(",")]
    return each if len(each) > 1 else each[0]


def _threshold(text: str) -> float:
    try:
        return math.inf if text.lower() in ("never", "inf") else int(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not an integer, or never") from None
