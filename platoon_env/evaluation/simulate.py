"""Monte Carlo runs of any policy, for comparing with the exact grade."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from platoon_env.evaluation.evaluate import ever_longer
from platoon_env.evaluation.plan import Plan
from platoon_env.evaluation.policies import plan_of, simplified
from platoon_env.stations.base import BaseStation
from platoon_env.stations.plain import Station
from platoon_env.stations.problem import Problem, problem_of
from platoon_env.stations.queue import operator_figures
from platoon_env.utils import checks
from platoon_env.utils.text import Summary, count
from platoon_env.utils.threads import in_threads, worker_count
from platoon_env.utils.types import Array, Floats, Ints

CONFIDENCE = 0.99
LONGEST_RECORD = 50_000_000


@dataclass(frozen=True, eq=False, repr=False)
class Simulation(Summary):
    """`costs` has each run's mean cost per slot, and `interval` is Student's 99% on their `mean`.

    `trajectories`, if asked for, maps "states", "actions" and "costs" to arrays `[run, slot]`.
    """

    station: BaseStation
    steps: int
    seed: int
    costs: Floats
    mean_queue: float
    mean_wait: float
    platoon_share: float
    trajectories: dict[str, Array] | None

    @property
    def mean(self) -> float:
        return float(self.costs.mean())

    @property
    def interval(self) -> tuple[float, float]:
        from scipy.special import stdtrit

        runs, half = len(self.costs), math.inf
        if runs > 1:
            half = stdtrit(runs - 1, (1 + CONFIDENCE) / 2) * self.costs.std(ddof=1) / runs**0.5
        return self.mean - float(half), self.mean + float(half)

    def _summary(self) -> tuple[str, dict[str, str], list[str]]:
        values = {
            "runs": f"{len(self.costs):,} of {count(self.steps, 'slot')}",
            "mean cost a slot": f"{self.mean:.6g}",
            "99% interval": "{:.6g} to {:.6g}".format(*self.interval),
            "mean queue": f"{self.mean_queue:.4g}",
            "mean wait": f"{self.mean_wait:.4g} slots",
            "platoon share": f"{self.platoon_share:.2%}",
        }
        return f"Simulation of {self.station}", values, []

    def _to_dict(self) -> dict[str, Any]:
        return {"station": self.station._to_dict(), "runs": len(self.costs)} | self._fields(
            "steps", "seed", "mean", "interval", "costs", "mean_queue", "mean_wait", "platoon_share"
        )


def simulate(
    policy: Any,
    station: Any,
    *,
    steps: float = 1_000_000,
    runs: int = 30,
    seed: int = 0,
    horizon: int | None = None,
    deterministic: bool = True,
    trajectories: bool = False,
    threads: int | None = None,
) -> Simulation:
    """Follow a policy, in any form that `evaluate` takes, for `runs` runs of `steps` slots.

    Each run starts from an empty station; with a horizon, its episodes follow one another. Traffic
    depends on `seed` alone, so two policies meet the same, whatever the number of `threads`.
    """
    problem = problem_of(station, horizon=horizon)
    slots, seed = checks.step_count(steps), checks.seed(seed)
    runs = checks.integer("runs", runs, 1, 1_000_000)
    threads = worker_count("threads", threads)
    if checks.flag("trajectories", trajectories):
        checks.integer("steps times runs, with trajectories,", slots * runs, 1, LONGEST_RECORD)

    def on(problem: Problem, source: Any) -> tuple[Simulation, bool]:
        plan = plan_of(policy, problem, source, deterministic)
        trails = np.zeros((runs, slots), np.int32) if trajectories else None
        return _run_all(problem, plan, slots, runs, seed, threads, trails)

    if not (isinstance(problem.station, Station) and problem.station.max_queue is None):
        return on(problem, station)[0]
    for bounded in ever_longer(simplified(policy), problem.station, problem.criterion.horizon):
        result, filled = on(Problem(bounded, problem.criterion), bounded)
        if not filled:
            return replace(result, station=problem.station)
    raise ValueError("the queue grows too long to simulate: use fewer steps, or give a max_queue")


def _run_all(
    problem: Problem,
    plan: Plan,
    steps: int,
    runs: int,
    seed: int,
    threads: int,
    trails: Ints | None,
) -> tuple[Simulation, bool]:
    """The result, and whether any run filled the station."""
    from platoon_env.evaluation.rollout import Roller

    tables, costs = problem.tables, np.empty(runs)
    roller = Roller.of(tables, plan)
    move_costs = np.take_along_axis(tables.cost, plan.actions, axis=1).ravel()

    def work(first: int, check: Callable[[], None]) -> Ints:
        total = np.zeros(len(move_costs), np.int64)
        for run in range(first, runs, threads):
            counts = roller.run(seed, run, steps, None if trails is None else trails[run], check)
            costs[run] = (counts * move_costs).sum() / steps
            total += counts
        return total

    counts = np.sum(in_threads(work, range(min(threads, runs)), threads), axis=0)
    usage = np.zeros(tables.cost.shape)
    np.add.at(
        usage, (np.arange(tables.n_states)[:, None], plan.actions), counts.reshape(len(usage), -1)
    )
    record = None
    if trails is not None:
        states = np.unravel_index(trails // plan.actions.shape[1], tables.shape)
        record = {
            "states": np.stack(states, axis=-1),
            "actions": plan.actions.ravel()[trails],
            "costs": move_costs[trails],
        }
    figures = operator_figures(tables, usage)
    result = Simulation(problem.station, steps, seed, costs, trajectories=record, **figures)
    return result, bool(usage.reshape(tables.shape[0], -1)[-1].any())
