"""Monte Carlo runs of any policy, for comparing with the exact grade."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.special import stdtrit

from platoon_env.core.problem import Problem
from platoon_env.envs.vector.pcg64 import words_of
from platoon_env.evaluation import unbounded
from platoon_env.evaluation.reports import report_for
from platoon_env.evaluation.reports.plain import Statistics
from platoon_env.evaluation.result import statistic
from platoon_env.evaluation.walk import Memory, Walk, follow
from platoon_env.models.kinds import is_unbounded
from platoon_env.policies.forms.answers import probability_of
from platoon_env.policies.reading import read_policy
from platoon_env.policies.wrappers.unwrap import check_gradable, problem_of
from platoon_env.storage.problems import model_to_dict
from platoon_env.utils import checks
from platoon_env.utils.progress import when_slow
from platoon_env.utils.text import Summary, count
from platoon_env.utils.threads import in_threads, worker_count
from platoon_env.utils.types import Array, Floats, Ints

CONFIDENCE = 0.99
LONGEST_RECORD = 50_000_000
_CHUNK = 5_000_000  # slots between chances to stop


def students_interval(samples: Floats) -> tuple[float, float]:
    """Student's 99% interval for the mean."""
    mean, half = float(samples.mean()), math.inf
    if len(samples) > 1:
        quantile = stdtrit(len(samples) - 1, (1 + CONFIDENCE) / 2)
        half = float(quantile * samples.std(ddof=1) / len(samples) ** 0.5)
    return mean - half, mean + half


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Simulation(Summary):
    """Independent runs of a policy, as `simulate` returns them.

    Attributes:
        station: The model, of any kind.
        steps: The slots in each run.
        seed: The seed of the arrivals.
        costs: An array of each run's mean cost per slot.
        mean: The mean of `costs`.
        interval: Student's 99% confidence interval for that mean, as `(low, high)`.
        trajectories: If asked for, a dict of arrays `[run, slot]`: "states", "actions", "costs",
            "chosen", "propensities" and "next_states". "chosen" is the action that the policy
            asked for, with the probability in "propensities", and "actions" is the one that was
            carried out. Importance sampling needs the chosen one. With a horizon, an episode that
            ends early waits in its terminal state at no cost.
        mean_queue: The mean number of trucks left waiting after a decision, as in `Grade`.
        mean_wait: The mean number of slots that a truck waits.
        platoon_share: The share of the departing trucks that join a platoon.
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
    _statistics: Statistics
    _notes: list[str]

    mean_queue = statistic("mean_queue")
    mean_wait = statistic("mean_wait")
    platoon_share = statistic("platoon_share")
    stations = statistic("stations")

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
            **report_for(self._problem).rows(self._statistics),
        }
        return f"Simulation of {self.station}", values, self._notes

    def _to_dict(self) -> dict[str, Any]:
        head = {"station": model_to_dict(self._problem), "runs": len(self.costs)}
        costs = self._fields("steps", "seed", "mean", "interval", "costs")
        return head | costs | self._statistics.to_dict()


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
    masked: bool | None = None,
    trajectories: bool = False,
    threads: int | None = None,
) -> Simulation:
    """Follow a policy from the start of a model or env. If episodes end, they follow one another.

    Args:
        policy: A policy in any form that `evaluate` takes.
        station: A station or any other model, or an env.
        steps: The slots in each run.
        runs: The number of independent runs.
        seed: Fixes the arrivals, so two policies meet the same, on any number of `threads`.
        horizon: The length of an episode, if it has one.
        deterministic: Take a network's greedy actions, or if false draw from its probabilities.
        masked: As in `evaluate`.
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
    problem = problem_of(station, None, horizon, check_gradable, check=False)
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

    def simulate_on(problem: Problem, source: Any) -> tuple[Simulation, Floats]:
        table = read_policy(policy, problem, source, deterministic, masked)
        return _run_all(problem, table.choices, effort)

    if is_unbounded(problem.model):
        simulation: Simulation = unbounded.simulate(policy, problem, simulate_on)
        return simulation
    return simulate_on(problem, station)[0]


def _run_all(problem: Problem, choices: Array, effort: _Effort) -> tuple[Simulation, Floats]:
    """The simulation, and how often it met each of the model's costs."""
    walk, spent = Walk.of(problem, choices), np.zeros(effort.runs)
    recorded = effort.runs, effort.steps if effort.trajectories else 0
    trails, paid = np.zeros((*recorded, 3), np.int32), np.zeros(recorded)

    def work(runs: Ints, check: Callable[[], None]) -> Floats:
        counts = np.zeros(walk.steps.cost.shape)
        memory = Memory.for_states(0 if effort.trajectories else len(walk.actions))
        for run in runs.tolist():
            seeds = np.random.SeedSequence([effort.seed, run]).spawn(2)
            arrivals, coin = words_of(np.random.PCG64(seeds[0])), np.random.default_rng(seeds[1])
            state = -1
            for first in range(0, effort.steps, _CHUNK):
                check()
                slots = slice(first, min(first + _CHUNK, effort.steps))
                log = counts, trails[run, slots], paid[run, slots]
                state, cost = follow(walk, memory, state, slots.stop - first, arrivals, coin, *log)
                spent[run] += cost
                report(f"run {run + 1:,} of {effort.runs:,}, slot {slots.stop:,}")
        return counts

    with when_slow("Simulating") as report:
        shares = np.array_split(np.arange(effort.runs), min(effort.threads, effort.runs))
        occupancy = np.sum(in_threads(work, shares, effort.threads), axis=0)
    occupancy, record = occupancy.reshape(problem.stationary.cost.shape), None
    if effort.trajectories:
        states, chosen, following = np.moveaxis(trails, -1, 0)
        record = {
            "states": problem.space.states(states),
            "actions": problem.dynamics.pairs(states, chosen).carried_out,
            "costs": paid,
            "chosen": chosen.copy(),
            "propensities": probability_of(choices, states, chosen),
            "next_states": problem.space.states(following),
        }
    simulation = Simulation(
        _problem=problem,
        steps=effort.steps,
        seed=effort.seed,
        costs=spent / effort.steps,
        trajectories=record,
        _statistics=report_for(problem).statistics(occupancy),
        _notes=report_for(problem).notes_on_policy(occupancy),
    )
    return simulation, occupancy
