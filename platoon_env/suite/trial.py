"""One run of the benchmark: an agent on a scenario with a seed, and the record that it leaves."""

import pickle
import sys
import time
import traceback
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from platoon_env.agents.train import versions
from platoon_env.envs.single import PlatoonEnv
from platoon_env.evaluation.evaluate import exact_gap, grade_of
from platoon_env.evaluation.grade import OPTIMAL_GAP, Losses
from platoon_env.mdp.policy import PolicyTable
from platoon_env.mdp.problem import Problem
from platoon_env.policies.reading import read_policy
from platoon_env.solvers.optimum import optimum_of
from platoon_env.suite.seeding import seeded
from platoon_env.suite.sources import release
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
        from platoon_env.suite.metered import MeteredTask

        problem, gaps = self.problem, dict[int, float]()
        regrets: dict[int, float] = {}

        def plan_for(policy: Any) -> PolicyTable:
            """An SB3 model says what it observes. Others see what the agent's last env showed."""
            as_it_says = hasattr(policy, "get_env") or task._last_setup is None
            source = problem.traits if as_it_says else PlatoonEnv(task._last_setup)  # type: ignore[arg-type]
            return read_policy(policy, problem, source)

        def record(policy: Any) -> None:
            last = max(gaps, default=-self.steps)
            spacing = min(last / 10, self.steps / 200)  # more reports would only take time
            if meter.used - last >= (
                min(last, self.steps / 5) if task._is_slow_to_grade else spacing
            ):
                gaps[meter.used] = exact_gap(plan_for(policy), problem)
                regrets[meter.used] = meter.regret

        task = MeteredTask(problem, self.steps, self.key.seed, self.key.track, record)
        meter, train = task._meter, pickle.loads(self.agent)
        started = time.perf_counter()
        with seeded(self.key.seed):
            policy = train(task)
        seconds = time.perf_counter() - started
        if meter.broken:
            meter.refuse(meter.broken)
        plan = plan_for(policy)
        grade = grade_of(plan, problem)
        gaps[meter.used] = grade.gap
        regrets[meter.used] = meter.regret
        last_wrong = max((step for step, gap in gaps.items() if gap > OPTIMAL_GAP), default=-1)
        tables = {}  # a corridor's are too large to keep with every run
        if isinstance(grade._losses, Losses):
            tables["policy"] = plan.carried_out(problem.tables)
            tables["excess_by_queue"] = grade._losses.excess.reshape(task.shape[0], -1).sum(axis=1)
        return {
            **self.key._asdict(),
            "status": "ok",
            "estimated": not grade.exact,
            **grade._fields("cost", "optimal_cost", "gap", "is_optimal", "threshold", "trap"),
            "steps": meter.used,
            "steps_to_optimal": min((step for step in gaps if step > last_wrong), default=None),
            "regret": meter.regret if meter.used else None,
            "seconds": seconds,
            "curve": {
                "steps": list(gaps),
                "gaps": list(gaps.values()),
                "regrets": list(regrets.values()),
            },
            **tables,
            "advice": grade._advice(),
            "versions": versions(with_torch="stable_baselines3" in sys.modules),
        }
