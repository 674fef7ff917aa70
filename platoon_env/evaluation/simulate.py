"""Monte Carlo runs of any policy, for comparing with the exact grade."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from platoon_env.mdp import registry
from platoon_env.mdp.factored.dynamics import Factored
from platoon_env.mdp.policy import PolicyTable
from platoon_env.mdp.problem import Problem, read_problem
from platoon_env.policies.reading import read_policy
from platoon_env.utils import checks
from platoon_env.utils.text import Summary, count
from platoon_env.utils.threads import in_threads, worker_count
from platoon_env.utils.types import Array, Floats, Ints

CONFIDENCE = 0.99
LONGEST_RECORD = 50_000_000


def students_interval(samples: Floats) -> tuple[float, float]:
    """Student's 99% interval for the mean."""
    from scipy.special import stdtrit

    mean, half = float(samples.mean()), math.inf
    if len(samples) > 1:
        quantile = stdtrit(len(samples) - 1, (1 + CONFIDENCE) / 2)
        half = float(quantile * samples.std(ddof=1) / len(samples) ** 0.5)
    return mean - half, mean + half


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Simulation(Summary):
    """Independent runs of a policy, as `simulate` returns them.

    Attributes:
        costs: Each run's mean cost a slot. `mean` is their mean, and `interval` Student's 99%
            interval for it.
        trajectories: If asked for, a dict of arrays `[run, slot]`: "states", "actions", "costs",
            "chosen", "propensities" and "next_states". "chosen" is the action that the policy
            asked for, with the probability in "propensities", and "actions" is the one that was
            carried out. Importance sampling needs the chosen one.
        mean_queue: At a station, as are `mean_wait` and `platoon_share`; else None.
        stations: On a corridor, those three figures for each station.

    Example:
        >>> simulation = pe.simulate(pe.threshold_policy(4), pe.Station(), steps=1000, runs=3)
        >>> simulation.costs.shape
        (3,)
    """

    _problem: Problem
    steps: int
    seed: int
    costs: Floats
    trajectories: dict[str, Array] | None
    mean_queue: float | None = None
    mean_wait: float | None = None
    platoon_share: float | None = None
    stations: tuple[Any, ...] | None = None

    @property
    def station(self) -> Any:
        return self._problem.model

    @property
    def mean(self) -> float:
        return float(self.costs.mean())

    @property
    def interval(self) -> tuple[float, float]:
        return students_interval(self.costs)

    def _summary(self) -> tuple[str, dict[str, str], list[str]]:
        values = {
            "runs": f"{len(self.costs):,} of {count(self.steps, 'slot')}",
            "mean cost a slot": f"{self.mean:.6g}",
            "99% interval": "{:.6g} to {:.6g}".format(*self.interval),
            **self._problem.traits.summary_rows(self),
        }
        return f"Simulation of {self.station}", values, []

    def _to_dict(self) -> dict[str, Any]:
        head = {"station": registry.to_record(self._problem.traits), "runs": len(self.costs)}
        costs = self._fields("steps", "seed", "mean", "interval", "costs")
        if self.stations is not None:
            costs["stations"] = [vars(one) for one in self.stations]
        return head | costs | self._fields("mean_queue", "mean_wait", "platoon_share")


class _Effort(NamedTuple):
    steps: int
    runs: int
    seed: int
    threads: int
    trajectories: bool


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
    """Follow a policy from the model's start. If episodes end, they follow one another.

    Args:
        policy: A policy in any form that `evaluate` takes.
        station: A station or any other model, or an env.
        steps: The slots in each run.
        runs: The number of independent runs.
        seed: Fixes the arrivals, so two policies meet the same, on any number of `threads`.
        horizon: The length of an episode, if it has one.
        deterministic: Take a network's greedy actions, or if false draw from its probabilities.
        trajectories: Record each slot too.
        threads: By default one for each core.

    Returns:
        A `Simulation`.

    Example:
        >>> simulation = pe.simulate(pe.threshold_policy(4), pe.Station(), steps=100_000)
        >>> low, high = simulation.interval
        >>> low < pe.solve(pe.Station()).cost < high
        True
    """
    problem = read_problem(station, None, horizon)
    effort = _Effort(
        checks.step_count(steps),
        checks.integer("runs", runs, 1, 1_000_000),
        checks.seed(seed),
        worker_count("threads", threads),
        checks.flag("trajectories", trajectories),
    )
    if effort.trajectories:
        slots = effort.steps * effort.runs
        checks.integer("steps times runs, with trajectories,", slots, 1, LONGEST_RECORD)

    def simulate_on(problem: Problem, source: Any = None) -> tuple[Simulation, Floats]:
        source = problem.model if source is None else source
        return _run_all(problem, read_policy(policy, problem, source, deterministic), effort)

    if unbounded := problem.traits.unbounded:
        simulation: Simulation = unbounded.simulate(policy, problem.criterion, simulate_on)
        return simulation
    problem.traits.check_size(problem.space)
    return simulate_on(problem, station)[0]


def _run_all(problem: Problem, policy: PolicyTable, effort: _Effort) -> tuple[Simulation, Floats]:
    """The simulation, and how often it chose each `[state, action]`."""
    from platoon_env.evaluation.factored_rollout import FactoredRollout
    from platoon_env.evaluation.rollout import SIDE_BY_SIDE, Rollout, Trails

    tables: Any = problem.dynamics
    rollout = (FactoredRollout if isinstance(tables, Factored) else Rollout)(tables, policy)
    spent = np.empty(effort.runs)
    trails = Trails.zeros(effort.runs if effort.trajectories else 0, effort.steps)

    def work(numbers: Ints, check: Callable[[], None]) -> Ints:
        counts = np.zeros(rollout.usage_shape, np.int64)
        for first in range(numbers[0], numbers[-1] + 1, SIDE_BY_SIDE):
            batch = range(first, min(first + SIDE_BY_SIDE, numbers[-1] + 1))
            rows = slice(batch.start, batch.stop)
            own_trails = Trails(*(part[rows] for part in trails))
            spent[rows] = rollout.follow(
                effort.seed, batch, effort.steps, counts, own_trails, check
            )
        return counts

    shares = np.array_split(np.arange(effort.runs), min(effort.threads, effort.runs))
    usage = np.sum(in_threads(work, shares, effort.threads), axis=0, dtype=float)
    record = None
    if effort.trajectories:
        record = {
            "states": tables.space.states(trails.states),
            "actions": tables.effective[trails.states, trails.chosen],
            "costs": tables.cost[trails.states, trails.chosen],
            "chosen": trails.chosen,
            "propensities": policy.chance_of(tables, trails.states, trails.chosen),
            "next_states": tables.space.states(trails.next_states),
        }
    simulation = Simulation(
        _problem=problem,
        steps=effort.steps,
        seed=effort.seed,
        costs=spent / effort.steps,
        trajectories=record,
        **problem.traits.usage_figures(tables, usage),
    )
    return simulation, usage
