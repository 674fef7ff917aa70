"""A finished training run."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from platoon_env.evaluation.grade import OPTIMAL_GAP
from platoon_env.evaluation.result import Result
from platoon_env.policies.forms.tables import ByState, Table
from platoon_env.storage.files import PathLike, as_path
from platoon_env.storage.runs import Curve, read_run, write_run
from platoon_env.utils.text import gap_text, percent
from platoon_env.utils.types import Floats, Ints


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
    _network: bytes | None = None  # a loaded run's SB3 file, which is saved with it again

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
        write_run(path, self, overwrite)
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
        notes = self._report.notes_on_optimum()
        return f"Run of {self.agent} on {self.station}", values, notes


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
    return Run(**read_run(as_path("path", path)))
