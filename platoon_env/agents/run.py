"""A finished training run, and its file. docs/api.md describes the format."""

import io
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from platoon_env.evaluation.grade import OPTIMAL_GAP
from platoon_env.solvers.solution import act_by_table
from platoon_env.stations.base import BaseStation
from platoon_env.stations.problem import Criterion, Problem
from platoon_env.utils.files import (
    PathLike,
    as_path,
    read_document,
    writable_folder,
    write_atomically,
    write_document,
)
from platoon_env.utils.text import Summary, percent
from platoon_env.utils.types import Floats, Ints

KIND, VERSION = "run", 1


class Curve(NamedTuple):
    """The greedy policy's exact gap after each number of training steps."""

    steps: Ints
    gaps: Floats


@dataclass(frozen=True, eq=False, repr=False)
class Run(Summary):
    """A trained agent. `policy` is its last greedy policy, an int array shaped like the states.

    `action_costs` is Q-learning's estimate of the solver's field of that name, and NaN for a pair
    that it never tried. `model` is PPO's SB3 model, until the run is saved and loaded again.
    """

    agent: str
    station: BaseStation
    criterion: Criterion
    seed: int
    steps: int
    seconds: float
    policy: Ints
    curve: Curve
    settings: dict[str, Any]
    versions: dict[str, str]
    action_costs: Floats | None = None
    model: Any = None

    def act(self, observation: Any) -> int:
        """The policy's action for an observation of any `obs_type`."""
        return act_by_table(self.policy, Problem(self.station, self.criterion), observation)

    def save(self, path: PathLike, *, overwrite: bool = False) -> Path:
        """Write the run as JSON, whole or not at all. PPO's SB3 file goes beside it."""
        path = as_path("path", path)
        if path.is_dir():
            raise IsADirectoryError(f"{path} is a folder: give a file name, such as run.json")
        beside = sb3_file_of(path)
        for target in [path] if self.model is None else [path, beside]:
            if target.exists() and not overwrite:
                raise FileExistsError(f"{target} exists: choose another name, or overwrite=True")
        writable_folder(path.parent)
        if self.model is not None:
            archive = io.BytesIO()
            self.model.save(archive)
            write_atomically(beside, archive.getvalue())
        body = Problem(self.station, self.criterion).to_dict() | self._fields(
            "agent", "seed", "steps", "seconds", "settings", "versions", "policy", "action_costs"
        )
        write_document(path, KIND, VERSION, body | {"curve": self.curve._asdict()})
        return path

    def _summary(self) -> tuple[str, dict[str, str], list[str]]:
        gap = float(self.curve.gaps[-1])
        values = {
            "criterion": str(self.criterion),
            "seed": str(self.seed),
            "steps": f"{self.steps:,} in {self.seconds:.1f} s",
            "exact gap": "0% (optimal)" if gap <= OPTIMAL_GAP else percent(gap),
        }
        return f"Run of {self.agent} on {self.station}", values, []


def sb3_file_of(path: Path) -> Path:
    return path.with_name(path.name.removesuffix(".json") + ".sb3.zip")


def load_run(path: PathLike) -> Run:
    """Read a saved run. This needs no torch, and runs no code from the file."""
    with read_document(as_path("path", path), KIND, VERSION) as body:
        problem, policy = Problem.from_dict(body), np.array(body["policy"], np.int64)
        if policy.shape != problem.tables.shape:
            raise ValueError(f"its policy has shape {policy.shape}, which does not fit its station")
        curve, estimates = body["curve"], body["action_costs"]
        return Run(
            agent=body["agent"],
            station=problem.station,
            criterion=problem.criterion,
            seed=body["seed"],
            steps=body["steps"],
            seconds=body["seconds"],
            policy=policy,
            curve=Curve(np.array(curve["steps"], np.int64), np.array(curve["gaps"], float)),
            settings=body["settings"],
            versions=body["versions"],
            action_costs=None if estimates is None else np.array(estimates, float),
        )
