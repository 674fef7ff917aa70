"""One run of the benchmark: an agent on a scenario with a seed, and the record that it leaves."""

import pickle
import sys
import time
import traceback
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from platoon_env.agents.train import versions
from platoon_env.evaluation.grade import OPTIMAL_GAP
from platoon_env.mdp.problem import Problem
from platoon_env.solvers.optimum import optimum_of
from platoon_env.suite.seeding import seeded
from platoon_env.suite.sources import release
from platoon_env.suite.suites import MILESTONES
from platoon_env.utils.files import jsonable

Record = dict[str, Any]


class Key(NamedTuple):
    track: str
    agent: str
    scenario: str
    seed: int


@dataclass(frozen=True)
class Trial:
    key: Key
    problem: Problem
    steps: int
    agent: bytes  # its function, pickled
    version: str = field(default_factory=release)  # fixed here, and checked where the trial runs

    def prepare(self) -> None:
        optimum_of(self.problem)

    def failed(self, error: str, details: str = "") -> Record:
        return self.key._asdict() | {"status": "failed", "error": error, "traceback": details}

    def run(self) -> Record:
        try:
            if self.version != release():
                raise RuntimeError(f"this worker has platoon-env {release()}, not {self.version}")
            record: Record = jsonable(self._measure())
        except BaseException as error:  # Ctrl-C does not reach a run's process
            return self.failed(f"{type(error).__name__}: {error}"[:1000], traceback.format_exc())
        return record

    def _measure(self) -> Record:
        from platoon_env.suite.grading import GradedTask, Point, grade_final, grade_report

        points: dict[int, Point] = {}
        regrets: dict[int, float] = {}

        def record(policy: Any) -> None:
            last = max(points, default=-self.steps)
            spacing = min(last / 10, self.steps / 200)  # more reports would only take time
            if task._is_slow_to_grade or (points and points[last].estimated):
                spacing = min(last, self.steps / 5)
            is_due = meter.used - last >= spacing or meter.used in MILESTONES.difference(points)
            if is_due and (point := grade_report(policy, task)):
                points[meter.used] = point
                regrets[meter.used] = meter.regret

        task = GradedTask(self.problem, self.steps, self.key.seed, self.key.track, record)
        meter, train = task._meter, pickle.loads(self.agent)
        started = time.perf_counter()
        with seeded(self.key.seed):
            policy = train(task)
        seconds = time.perf_counter() - started
        if meter.broken:
            meter.refuse(meter.broken)
        final = grade_final(policy, task)
        points[meter.used] = Point(final["gap"], final["estimated"])
        regrets[meter.used] = meter.regret
        unproven = [step for step, one in points.items() if one.estimated or one.gap > OPTIMAL_GAP]
        settled = [step for step in points if step > max(unproven, default=-1)]
        return {
            **self.key._asdict(),
            "status": "ok",
            **final,
            "steps": meter.used,
            "steps_to_optimal": min(settled, default=None),
            "regret": meter.regret if meter.used else None,
            "seconds": seconds,
            "curve": {
                "steps": list(points),
                "gaps": [point.gap for point in points.values()],
                "regrets": list(regrets.values()),
                "estimated": [point.estimated for point in points.values()],
            },
            "versions": versions(with_torch="stable_baselines3" in sys.modules),
        }
