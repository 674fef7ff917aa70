"""A finished training run, and its file. docs/api.md describes the format."""

import io
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from platoon_env.core.problem import Problem
from platoon_env.core.space import check_entries
from platoon_env.evaluation.grade import OPTIMAL_GAP
from platoon_env.evaluation.solution import Result
from platoon_env.policies.tables import ByState, Table
from platoon_env.utils.files import (
    PathLike,
    as_path,
    read_document,
    writable_folder,
    write_atomically,
    write_document,
)
from platoon_env.utils.packing import packed, unpacked
from platoon_env.utils.text import gap_text, percent
from platoon_env.utils.types import Floats, Ints

KIND, VERSION = "run", 2
_MOST_LISTED = 100_000  # entries of an array, on a corridor or a grid that is mostly unreachable


class Curve(NamedTuple):
    """The greedy policy's exact gap after each number of training steps."""

    steps: Ints
    gaps: Floats


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Run(Result):
    """A trained agent, as `train` and `load_run` return it.

    Attributes:
        policy: Its last greedy policy, an int array shaped like the states.
        curve: The exact `gaps` of its greedy policy after each number of `steps`.
        action_costs: Q-learning's estimate of the solver's field of that name, and NaN for a pair
            that it never tried. A corridor's is saved only if it has at most 100,000 entries.
        model: PPO's SB3 model, until the run is saved and loaded again.
        station: What it was trained on. Once loaded, a user's model has its name and axes, but no
            rules: pass the model itself to `evaluate`.

    Example:
        >>> run = pe.train("q-learning", pe.Station(), steps=1000)
        >>> run.policy.shape, run.steps
        ((34, 2), 1000)
    """

    agent: str
    seed: int
    steps: int
    seconds: float
    policy: Ints
    curve: Curve
    settings: dict[str, Any]
    versions: dict[str, str]
    action_costs: Floats | None = None
    model: Any = None
    _last_gap_is_exact: bool = True

    def act(self, observation: Any) -> int:
        """The policy's action for an observation of any `obs_type`.

        Example:
            >>> pe.train("q-learning", pe.Station(), steps=1000).act((0, 1))
            0
        """
        return int(self.policy[self._observer.state_behind(observation)])

    def _as_policy(self) -> ByState:
        return Table(self.policy)

    def save(self, path: PathLike, *, overwrite: bool = False) -> Path:
        """Write the run as JSON, whole or not at all. PPO's SB3 file goes beside it.

        Args:
            path: The file, such as "run.json".
            overwrite: Replace a run that is saved there, and its SB3 file.

        Returns:
            The path.

        Example:
            >>> pe.train("q-learning", pe.Station(), steps=1000).save("mine.json").name
            'mine.json'
        """
        path = as_path("path", path)
        if path.is_dir():
            raise IsADirectoryError(f"{path} is a folder: give a file name, such as run.json")
        beside = sb3_file_of(path)
        for target in (path, beside):
            if target.exists() and not overwrite:
                raise FileExistsError(f"{target} exists: choose another name, or overwrite=True")
        writable_folder(path.parent)
        if self.model is not None:
            archive = io.BytesIO()
            self.model.save(archive)
            write_atomically(beside, archive.getvalue())
        body = self._problem.to_dict() | self._fields(
            "agent", "seed", "steps", "seconds", "settings", "versions", "policy", "action_costs"
        )
        if self._problem.hooks._n_stations() or self._problem.hooks.reachable_only:
            body["policy"] = packed(self.policy)
            if self.action_costs is not None and self.action_costs.size > _MOST_LISTED:
                body["action_costs"] = None
        if not self._last_gap_is_exact:
            body["exact"] = False
        write_document(path, KIND, VERSION, body | {"curve": self.curve._asdict()})
        if self.agent != "ppo":  # a loaded PPO run has no `model`, but the file may be its own
            beside.unlink(missing_ok=True)  # it belonged to the run that this one replaces
        return path

    def _summary(self) -> tuple[str, dict[str, str], list[str]]:
        gap = float(self.curve.gaps[-1])
        values = {
            "criterion": str(self.criterion),
            **self._about_the_env(),
            "seed": str(self.seed),
            "steps": f"{self.steps:,} in {self.seconds:.1f} s",
        }
        if self._last_gap_is_exact:
            values["exact gap"] = gap_text(gap, gap <= OPTIMAL_GAP)
        else:
            values["gap"] = f"about {percent(gap)} (not exact: evaluate gives its bounds)"
        notes = self._problem.hooks._bound_notes(self._problem, None, of_optimum=True)
        return f"Run of {self.agent} on {self.station}", values, notes


def sb3_file_of(path: Path) -> Path:
    return path.with_name(path.name.removesuffix(".json") + ".sb3.zip")


def load_run(path: PathLike) -> Run:
    """Read a saved run. This needs no torch, imports nothing that the file names, and runs no code.

    Args:
        path: A file that `Run.save` or `platoon train` wrote.

    Returns:
        The `Run`.

    Example:
        >>> path = pe.train("q-learning", pe.Station(), steps=1000).save("run.json")
        >>> pe.load_run(path).station
        Station(p=0.45, q=0.65, kappa=20.0, max_queue=32)
    """
    with read_document(as_path("path", path), KIND, VERSION) as body:
        problem, stored = Problem.from_dict(body), body["policy"]
        if isinstance(stored, dict):
            check_entries("its policy", problem.grid.grid_size, "no run is that large")
            stored = unpacked(stored, problem.grid.shape)
        policy = np.array(stored, np.int64)
        if policy.shape != problem.grid.shape:
            raise ValueError(f"its policy has shape {policy.shape}, which does not fit its station")
        curve, estimates = body["curve"], body["action_costs"]
        return Run(
            _problem=problem,
            agent=body["agent"],
            seed=body["seed"],
            steps=body["steps"],
            seconds=body["seconds"],
            policy=policy,
            curve=Curve(np.array(curve["steps"], np.int64), np.array(curve["gaps"], float)),
            settings=body["settings"],
            versions=body["versions"],
            action_costs=None if estimates is None else np.array(estimates, float),
            _last_gap_is_exact=body.get("exact", True),
        )
