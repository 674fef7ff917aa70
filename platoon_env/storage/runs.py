"""The file of a training run, with PPO's SB3 file beside it as `NAME.sb3.zip`.

A user's model is stored as its name, its axes and a hash of its rules. A corridor's policy is
little-endian 16-bit actions in C order, through zlib and base64.
"""

import io
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from platoon_env.core.problem import Problem
from platoon_env.models.kinds import has_corridor_rules
from platoon_env.models.space import check_entries
from platoon_env.storage.files import (
    PARTIAL,
    read_document,
    writable_folder,
    write_atomically,
    write_document,
)
from platoon_env.storage.packing import packed, unpacked
from platoon_env.storage.problems import problem_from_dict, problem_to_dict
from platoon_env.utils.types import Array, Floats, Ints

KIND, VERSION = "run", 3
TRAINED_ON = "platoon_env_problem"  # in an SB3 file's data
_AS_THEY_ARE = ("agent", "seed", "steps", "seconds", "settings", "versions")
_MOST_LISTED = 100_000  # entries of an array, on a corridor or a grid that is mostly unreachable


class Curve(NamedTuple):
    """The greedy policy's exact gap after each number of training steps."""

    steps: Ints
    gaps: Floats


def write_run(path: Path, run: Any, overwrite: bool) -> None:
    if path.is_dir():
        raise IsADirectoryError(f"{path} is a folder: give a file name, such as run.json")
    beside, network = _beside(path), run._network
    for target in (path, beside):
        if target.exists() and not overwrite:
            raise FileExistsError(f"{target} exists: choose another name, or overwrite=True")
    writable_folder(path.parent)
    # A user's own network is not saved, since it may mean nothing without its env's wrappers.
    if hasattr(run.model, TRAINED_ON):
        archive = io.BytesIO()
        run.model.save(archive)
        network = archive.getvalue()
    body = problem_to_dict(run._problem) | run._fields(*_AS_THEY_ARE)
    body |= run._fields("track", "error", "policy", "action_costs")
    if has_corridor_rules(run.station) or getattr(run.station, "reachable_only", False):
        if run.policy is not None and run.policy.dtype.kind != "f":
            body["policy"] = packed(run.policy)
        if run.action_costs is not None and run.action_costs.size > _MOST_LISTED:
            body["action_costs"] = None
    if not run._last_gap_is_exact:
        body["exact"] = False
    waiting = beside.with_name(beside.name + PARTIAL)  # so a full disk leaves the old pair whole
    try:
        if network is not None:
            write_atomically(waiting, network)
        write_document(path, KIND, VERSION, body | {"curve": run.curve._asdict()})
        beside.unlink(missing_ok=True)  # it belonged to the run that this one replaces
        if network is not None:
            waiting.replace(beside)
    finally:
        waiting.unlink(missing_ok=True)


def _beside(path: Path) -> Path:
    return path.with_name(path.name.removesuffix(".json") + ".sb3.zip")


def read_run(path: Path) -> dict[str, Any]:
    """The fields of a `Run`."""
    with read_document(path, KIND, VERSION) as body:
        problem = problem_from_dict(body)
        has_network = body["agent"] == "ppo" and _beside(path).is_file()
        curve, estimates = body["curve"], body["action_costs"]
        return {name: body[name] for name in _AS_THEY_ARE} | {
            "_problem": problem,
            "track": body.get("track", "resets"),  # this and the error are new in format 3
            "error": body.get("error"),
            "policy": None if body["policy"] is None else _policy(body["policy"], problem),
            "curve": Curve(np.array(curve["steps"], np.int64), np.array(curve["gaps"], float)),
            "action_costs": None if estimates is None else np.array(estimates, float),
            "_last_gap_is_exact": body.get("exact", True),
            "_network": _beside(path).read_bytes() if has_network else None,
        }


def _policy(stored: Any, problem: Problem) -> Array:
    """Actions, or with one more axis their probabilities."""
    shape = problem.grid.shape
    if isinstance(stored, dict):
        check_entries("its policy", problem.grid.grid_size, "no run is that large")
        stored = unpacked(stored, shape)
    policy = np.array(stored)
    if policy.shape == shape:
        return policy.astype(np.int64)
    if policy.shape[:-1] == shape and policy.dtype.kind == "f":
        return policy
    raise ValueError(f"its policy has shape {policy.shape}, which does not fit its station")
