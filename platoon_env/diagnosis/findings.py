"""What `diagnose` found."""

import html
import textwrap
from dataclasses import asdict, dataclass
from typing import Any

from platoon_env.utils.text import Summary, percent

_SEEDS_DIFFER = (
    "Some seeds got it right. So the cause may instead be noise, too little exploring, a model too "
    "small to tell the states apart, or a bug that no check is made for."
)


@dataclass(frozen=True)
class Check:
    """One check of a learner.

    Attributes:
        name: Such as "truncation".
        asks: What it tests, as a question.
        passed: None if it was not run, because it rests on a check that did not pass.
        gaps: For each seed that finished, the gap of the policy after `steps` steps.
        steps: The budget of its last runs.
        advice: What to look at, if it failed.
        error: The traceback or the timeout, if a run did not finish.
    """

    name: str
    asks: str
    passed: bool | None
    gaps: list[float]
    steps: int
    advice: str = ""
    error: str | None = None


@dataclass(frozen=True, repr=False)
class Diagnosis(Summary):
    """What `diagnose` found. Print it to read the checks and the advice.

    Attributes:
        agent: The learner's name.
        checks: A record of each check, from the most basic. It has the check's `name`, the question
            that it `asks`, and whether it `passed`, which is None if it was not run. It also has
            each seed's `gaps` after `steps` steps, any `advice`, and any `error`.

    Example:
        >>> diagnosis = pe.diagnose(lambda task: np.zeros(task.shape, int))
        >>> diagnosis.passed, diagnosis.failed, diagnosis.checks[1].passed
        (False, ['reward'], None)
    """

    agent: str
    checks: list[Check]

    @property
    def passed(self) -> bool:
        """Whether every check held."""
        return all(check.passed for check in self.checks)

    @property
    def failed(self) -> list[str]:
        """The names of the checks that were run and did not hold."""
        return [check.name for check in self.checks if check.passed is False]

    def _to_dict(self) -> dict[str, Any]:
        checks = [asdict(check) for check in self.checks]
        return self._fields("agent", "passed", "failed") | {"checks": checks}

    def _summary(self) -> tuple[str, dict[str, str], list[str]]:
        rows = {check.name: f"{_verdict(check) + ':':<9} {check.asks}" for check in self.checks}
        return f"Diagnosis of {self.agent}", rows, self._notes()

    def _notes(self) -> list[str]:
        if self.passed:
            most = max(check.steps for check in self.checks)
            return [f"It passed every check, within {most:,} steps."]
        notes: list[str] = []
        for check in self.checks:
            if check.passed is False:
                lead = "Then look at" if notes else "Look first at"
                notes.append(f"{lead} {check.name}. {check.advice}")
                if check.error is None:
                    gaps = ", ".join(map(percent, check.gaps))
                    notes.append(f"Its gaps there were {gaps}, after {check.steps:,} steps.")
                    if min(check.gaps) == 0:
                        notes.append(_SEEDS_DIFFER)
        if any(check.passed is None for check in self.checks):
            notes.append("A check is not run until those that it rests on pass.")
        return [textwrap.fill(note, 100, break_on_hyphens=False) for note in notes]

    def _first_error(self) -> str:
        return next((check.error for check in self.checks if check.error), "").rstrip()

    def __repr__(self) -> str:
        return f"{super().__repr__()}\n{self._first_error()}".rstrip()

    def _repr_html_(self) -> str:
        return f"{super()._repr_html_()}<pre>{html.escape(self._first_error())}</pre>"


def _verdict(check: Check) -> str:
    if check.error is not None:
        return "ERROR"
    return {True: "passed", False: "FAILED", None: "not run"}[check.passed]
