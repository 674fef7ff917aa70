"""`diagnose`: which checks to run, for how long, and when one has failed."""

from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import Future
from contextlib import closing
from dataclasses import dataclass, field
from typing import Any, NoReturn

from platoon_env.core.criterion import Criterion
from platoon_env.core.problem import Problem
from platoon_env.diagnosis.catalogue import DESIGNS, Design
from platoon_env.diagnosis.findings import Check, Diagnosis
from platoon_env.diagnosis.probe import Probe
from platoon_env.diagnosis.trial import ProbeTrial
from platoon_env.evaluation.evaluate import evaluate
from platoon_env.suite.agents.roster import roster
from platoon_env.suite.running.pool import Pool
from platoon_env.suite.running.runners import as_they_end
from platoon_env.suite.seed_lists import seed_list
from platoon_env.suite.store.records import Key, Record
from platoon_env.utils import checks
from platoon_env.utils.progress import bar_by_default
from platoon_env.utils.threads import worker_count

STEPS = 10_240  # a whole number of rollouts for SB3's PPO and A2C
GROWTH, TRIES = 4, 3  # a check that fails gets four times the steps, and then again
SECONDS = 60  # for each `STEPS` steps, after which a run is taken to hang
DISCOUNT = 0.95
SAMPLE = {"runs": 4, "steps": 500}  # that grades a policy with noise or memory
# A policy passes if it loses less than this share of what the mildest mistake does. So one that
# keeps some noise passes, and a coin does not.
TOLERANCE = 0.4


def diagnose(
    train: Any,
    *,
    steps: float = STEPS,
    seeds: int | Iterable[int] | str = 2,
    workers: int | None = None,
    timeout: float | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> Diagnosis:
    """Train a learner on tiny models with known answers, and say what kind of bug it has.

    In each model one kind of bug flips the best action, such as treating a time limit as an end. A
    check passes if every seed finds that action. One that fails is run again with 4 and then 16
    times the steps, so that a slow learner is not blamed. Each run has a new process.

    A check is not run until those that it depends on pass. Each model has eight states on two axes,
    and two actions. Its episodes end, so a learner of the average reward must count nothing after
    an end. The task's discount is 0.95, but the best action is the same for any from 0.9 to 1. A
    policy that samples passes if it mostly takes that action.

    The learner may use any `obs_type`, wrappers, and single or vector envs, and may exceed its
    budget. The check's own start states and time limit replace those that the learner asks for, so
    it may see `truncated` even if it asked for no limit.

    Args:
        train: An agent as `benchmark` takes it: a function `train(task)`, or the place of one, as
            "module:function" or "path/to/file.py:function", or a reference agent's name.
        steps: The first budget of each run.
        seeds: A count, or the seeds themselves. The best action changes from each to the next.
        workers: The number of runs at a time. By default, one for each core.
        timeout: Seconds for one run. By default it has a minute for each 10,240 steps.
        progress: Called with the number of runs done, and the total so far. By default a terminal
            shows a bar.

    Returns:
        A `Diagnosis`.

    Example:
        >>> pe.diagnose(lambda task: np.ones(task.shape, int)).failed
        ['reward']
    """
    if isinstance(train, Mapping | list | tuple) or train == "all":
        raise TypeError(checks.complaint("train", "one agent", train))
    steps, chosen_seeds = checks.step_count(steps), seed_list("seeds", seeds)
    if timeout is not None:
        timeout = checks.real("timeout", timeout, 0, 1e9, ends="(]")
    workers = worker_count("workers", workers)
    with closing(Pool(workers)) as pool, bar_by_default(progress, "runs") as tell:
        ((name, entrant),) = roster([train], pool, timeout or SECONDS, _no_constant).items()
        runner = _Runner(entrant.code, chosen_seeds, pool, timeout, tell)
        return Diagnosis(name, _examine(runner, steps, at_once=workers // len(chosen_seeds)))


def _no_constant() -> NoReturn:
    raise ValueError("best-constant is a rule for stations, and learns nothing")


def _examine(runner: "_Runner", steps: int, at_once: int) -> list[Check]:
    found: dict[str, Check] = {}
    for place, design in enumerate(DESIGNS):
        found[design.name] = Check(design.name, design.asks, passed=None, gaps=[], steps=0)
        if not all(found[name].passed for name in design.rests_on):
            continue
        for soon in DESIGNS[place : place + at_once]:  # on cores that would be idle
            runner.start(soon, steps)
        for again in range(TRIES):
            budget = steps * GROWTH**again
            check = found[design.name] = _judged(design, budget, runner.records(design, budget))
            if check.passed or check.error:
                break
    runner.tell(runner.done, runner.done)
    return list(found.values())


@dataclass
class _Runner:
    """Trains the agent on a check's model, once with each seed."""

    train: Any
    seeds: list[int]
    pool: Pool
    timeout: float | None
    tell: Callable[[int, int], None]
    done: int = 0
    started: dict[tuple[str, int], list[Future[Record]]] = field(default_factory=dict)

    def start(self, design: Design, steps: int) -> list[Future[Record]]:
        if (design.name, steps) not in self.started:
            timeout = self.timeout or SECONDS * max(1, steps / STEPS)
            self.started[design.name, steps] = [
                self.pool.submit(self._trial(design, steps, turn), timeout)
                for turn in range(len(self.seeds))
            ]
        return self.started[design.name, steps]

    def _trial(self, design: Design, steps: int, turn: int) -> ProbeTrial:
        key = Key("resets", "", design.name, self.seeds[turn])
        problem = Problem(_probe(design, turn), Criterion(DISCOUNT))
        return ProbeTrial(key, problem, steps, self.train, SAMPLE, time_limit=design.time_limit)

    def records(self, design: Design, steps: int) -> list[Record]:
        """In the order of the seeds. Once a run has failed, the others are not waited for."""
        total = self.done + len(self.seeds) * (len(DESIGNS) - DESIGNS.index(design))
        self.tell(self.done, total)
        records = []
        for record in as_they_end(self.start(design, steps)):
            records.append(record)
            self.done += 1
            self.tell(self.done, total)
            if record["status"] != "ok":
                break
        return sorted(records, key=lambda record: record["seed"])


def _probe(design: Design, turn: int) -> Probe:
    """The right action changes from each seed to the next, and from each check to the next."""
    return Probe(design.places, design.starts, right_action=(turn + DESIGNS.index(design)) % 2)


def _judged(design: Design, steps: int, records: list[Record]) -> Check:
    gaps = [float(record["gap"]) for record in records if record["status"] == "ok"]
    for record in records:
        if record["status"] != "ok":
            advice = f"Its run did not finish: {record['error'].rstrip('.')}."
            if record["error"].startswith("timed out"):
                advice += " If it is only slow, pass a longer timeout."
            error = record["traceback"] or record["error"]
            return Check(design.name, design.asks, False, gaps, steps, advice, error)
    probe = _probe(design, 0)
    mistaken = probe.policies_with_one_mistake()
    mildest = min(evaluate(policy, probe, discount=DISCOUNT).gap for policy in mistaken)
    passed = max(gaps) < TOLERANCE * mildest
    return Check(design.name, design.asks, passed, gaps, steps, "" if passed else design.advice)
