"""One run of the benchmark: an agent on a scenario with a seed, and the record that it leaves."""

import platform
import sys
import time
import traceback
from collections.abc import Callable
from dataclasses import dataclass, field
from importlib import metadata
from typing import TYPE_CHECKING, Any, NamedTuple

from platoon_env._version import __version__
from platoon_env.core import trust
from platoon_env.core.problem import Problem
from platoon_env.evaluation.grade import OPTIMAL_GAP, Grade
from platoon_env.exact.solve.optimum import optimum_of
from platoon_env.models.names import class_name
from platoon_env.storage.files import jsonable
from platoon_env.suite.scenarios.suites import MILESTONES
from platoon_env.suite.store.records import Key, Record, failure

if TYPE_CHECKING:
    from platoon_env.suite.running.metered import MeteredTask

FINAL_SAMPLE = {"runs": 20, "steps": 5_000}
# A run records the versions of those that it has imported.
_LIBRARIES = ("gymnasium", "numpy", "numba", "torch", "stable_baselines3", "sb3_contrib", "jax")


class Outcome(NamedTuple):
    record: Record
    answer: Any  # what the agent returned
    grade: Grade | None  # of that, unless it had to be estimated


@dataclass(frozen=True)
class Trial:
    key: Key
    problem: Problem
    steps: int
    train: Callable[[Any], Any]
    sample: dict[str, int] = field(default_factory=lambda: FINAL_SAMPLE)  # for an estimate
    version: str = __version__  # fixed here, and checked where the trial runs
    trusted: list[str] = field(default_factory=lambda: [*map(class_name, trust.TRUSTED)])

    def prepare(self) -> None:
        optimum_of(self.problem)

    def failed(self, error: str, details: str = "") -> Record:
        return failure(self.key, error, details)

    def run(self) -> Record:
        try:
            if self.version != __version__:
                raise RuntimeError(f"this worker has platoon-env {__version__}, not {self.version}")
            record: Record = jsonable(self.measure().record)
        except BaseException as error:  # Ctrl-C does not reach a run's process
            return self.failed(f"{type(error).__name__}: {error}", traceback.format_exc())
        return record

    def task(self, report: Callable[[Any], None]) -> "MeteredTask":
        from platoon_env.suite.running.metered import MeteredTask

        return MeteredTask(self.problem, self.steps, self.key.seed, self.key.track, report)

    def measure(self, progress: Callable[[int], None] | None = None) -> Outcome:
        """Train and grade in this process. `progress` gets the steps made by each report."""
        from platoon_env.suite.running.grading import Grader, Point

        trust.TRUSTED_ELSEWHERE.update(self.trusted)
        points: dict[int, Point] = {}
        regrets: dict[int, float | None] = {}

        def report(answer: Any) -> None:
            if progress:
                progress(meter.used)
            last = max(points, default=-self.steps)
            spacing = min(last / 10, self.steps / 200)  # more reports would only take time
            if task._is_slow_to_grade or (points and points[last].estimated):
                spacing = min(last, self.steps / 5)
            is_due = meter.used - last >= spacing or meter.used in MILESTONES.difference(points)
            if is_due and (point := grader.report(answer)):
                points[meter.used], regrets[meter.used] = point, meter.regret

        task = self.task(report)
        meter, grader = task._meter, Grader(task, self.problem)
        started = time.perf_counter()
        try:
            answer = self.train(task)
        finally:
            meter.check_rules_were_kept()  # a broken rule is the cause of any error after it
        seconds = time.perf_counter() - started
        final, grade = grader.final(answer, self.sample)
        points[meter.used] = Point(final["gap"], final["estimated"])
        regrets[meter.used] = meter.regret if meter.used else None
        unproven = [step for step, one in points.items() if one.estimated or one.gap > OPTIMAL_GAP]
        settled = [step for step in points if step > max(unproven, default=-1)]
        record = {
            **self.key._asdict(),
            "status": "ok",
            **final,
            "steps": meter.used,
            "steps_to_optimal": min(settled, default=None),
            "regret": regrets[meter.used],
            "seconds": seconds,
            "curve": {
                "steps": list(points),
                "gaps": [point.gap for point in points.values()],
                "regrets": list(regrets.values()),
                "estimated": [point.estimated for point in points.values()],
            },
            "versions": _versions(),
        }
        return Outcome(record, answer, grade)


def _versions() -> dict[str, str]:
    loaded = [name.replace("_", "-") for name in _LIBRARIES if name in sys.modules]
    versions = {name: metadata.version(name) for name in loaded}
    return {"platoon-env": __version__, "python": platform.python_version(), **versions}
