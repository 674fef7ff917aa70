"""A finished training run."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from platoon_env.evaluation.grade import OPTIMAL_GAP
from platoon_env.evaluation.result import Result
from platoon_env.policies.forms.tables import ByState, Table
from platoon_env.storage.files import PathLike, as_path
from platoon_env.storage.runs import Curve, write_run
from platoon_env.utils.text import gap_text, percent
from platoon_env.utils.types import Array, Floats


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Run(Result):
    """A trained agent, as `train` and `load_run` return it.

    Attributes:
        agent: The agent's name.
        station: The model that it was trained on. Once loaded, a user's model has its name and
            axes, but no rules: pass the model itself to `evaluate`.
        criterion: What it minimised. It has a `name`, a `discount` and a `horizon`.
        seed: The seed of the whole run.
        steps: The budget. For our PPO, the part of it that whole rollouts fill.
        seconds: The time that training took.
        track: "resets" or "online", as in `benchmark`.
        settings: A dict of the agent's settings.
        versions: A dict of the versions of this package and the libraries that it used.
        policy: Its last greedy policy, an int array shaped like the states. A stochastic policy
            has probabilities, on one more axis. It is None for a run that failed, for a policy with
            memory or noise, and in a benchmark's file of a corridor or a `reachable_only` model.
        curve: The exact `gaps` of its greedy policy after each number of `steps`.
        action_costs: Q-learning's estimate of `Solution.action_costs`, with NaN for a pair that it
            never tried. With a discount near 1, the policy is right long before these are. A
            corridor's are saved only if they number at most 100,000.
        model: PPO's SB3 model, or what your own agent returned, until the run is saved and loaded
            again. Its `learn` continues with SB3's own algorithm, not ours.
        error: Why a benchmark's run failed, or None.

    Example:
        >>> run = pe.train("q-learning", pe.Station(), steps=1000)
        >>> run.policy.shape, run.steps
        ((34, 2), 1000)
    """

    agent: str
    seed: int
    steps: int
    seconds: float
    policy: Array | None
    curve: Curve
    settings: dict[str, Any]
    versions: dict[str, str]
    action_costs: Floats | None = None
    model: Any = None
    track: str = "resets"
    error: str | None = None
    _last_gap_is_exact: bool = True
    _network: bytes | None = None  # a loaded run's SB3 file, which is saved with it again

    @property
    def arguments(self) -> dict[str, Any]:
        """Those with which `pe.train(agent, **run.arguments)` gives an agent this run's task.

        The agent's own `settings` are not among them.
        """
        if not self._problem.initial.is_the_models:
            raise ValueError(f"this run began from {self._problem.initial.words}: pass its env")
        return self._fields("station", "seed", "steps", "track") | vars(self.criterion)

    def act(self, observation: Any) -> int:
        """The policy's action for an observation of any `obs_type`.

        Example:
            >>> pe.train("q-learning", pe.Station(), steps=1000).act((0, 1))
            0
        """
        action = self._kept_policy()[self._observer.state_behind(observation)]
        if action.ndim:
            raise ValueError("this run's policy is stochastic: draw from run.policy[state]")
        return int(action)

    def _as_policy(self) -> ByState:
        return Table(self._kept_policy())

    def _kept_policy(self) -> Array:
        if self.policy is not None:
            return self.policy
        reason = "it was too large to store, or had memory or noise"
        if self.error is not None:
            reason = f"it failed, with {self.error}"
        raise ValueError(
            f"this run of {self.agent} has no table of its policy: {reason}. Make it again with "
            "pe.train(train, **run.arguments), whose `model` is what `train` returns"
        )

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
        values = {
            "criterion": str(self.criterion),
            **self._about_the_env(),
            "seed": str(self.seed),
            "steps": f"{self.steps:,} in {self.seconds:.1f} s",
        }
        if self.track != "resets":
            values["track"] = self.track
        if self.error is not None:
            values |= {"steps": f"{self.steps:,}", "failed": self.error}
        elif self._last_gap_is_exact:
            gap = float(self.curve.gaps[-1])
            values["exact gap"] = gap_text(gap, gap <= OPTIMAL_GAP)
        else:
            why = "an estimate" if self.policy is None else "not exact: evaluate gives its bounds"
            values["gap"] = f"about {percent(self.curve.gaps[-1])} ({why})"
        notes = self._report.notes_on_optimum()
        return f"Run of {self.agent} on {self.station}", values, notes
