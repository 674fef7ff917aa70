"""The exact grade of one policy on each of many stations."""

from collections.abc import Iterable
from contextlib import ExitStack
from typing import Any

import numpy as np

from platoon_env.evaluation.evaluate import grade_of
from platoon_env.evaluation.grade import Grade
from platoon_env.families.setup import FamilySetup
from platoon_env.mdp import env_reading
from platoon_env.mdp.problem import problem_of
from platoon_env.policies.reading import is_network, network_reader, read_policy, view_for
from platoon_env.stations.plain import Station
from platoon_env.utils import checks
from platoon_env.utils.progress import when_slow

FULL_CHECKS = 4  # the stations at which a network gets every check; at the others, a quick one


def evaluate_family(
    policy: Any,
    env: Any,
    stations: Iterable[Station],
    *,
    discount: float | None = None,
    horizon: int | None = None,
    deterministic: bool = True,
) -> list[Grade]:
    """Grade one policy exactly on each of some stations, as `evaluate` does on one.

    The policy sees what `env` would show at that station, through its wrappers. The env is left
    as it was. A network is read in batches, which is far quicker than a function of one
    observation.

    Args:
        policy: In any form that `evaluate` takes.
        env: A `PlatoonFamily-v0` env, single or vector, with the policy's wrappers.
        stations: Plain stations with the env's `max_queue`, inside its ranges or not.
        discount: For the discounted cost. With neither this nor `horizon`, it is the average cost.
        horizon: For the cost of this many slots.
        deterministic: Grade a network's greedy actions, or if false its action probabilities.

    Returns:
        A `Grade` for each station, in their order.

    Raises:
        NotExactError: If the policy or a wrapper has memory or noise. `estimate` serves those.

    Example:
        >>> env = gym.make("PlatoonFamily-v0")
        >>> stations = [pe.Station(kappa=20), pe.Station(kappa=5)]
        >>> grades = pe.evaluate_family(pe.threshold_policy(4), env, stations)
        >>> [grade.is_optimal for grade in grades]
        [True, False]
    """
    checks.flag("deterministic", deterministic)
    checked = _checked_stations(stations, _setup_of(env))
    cores = _local_cores(env)

    reader = None
    if is_network(policy):
        reader = network_reader(policy, deterministic)
    fully_checked = np.linspace(0, len(checked) - 1, FULL_CHECKS).astype(int).tolist()

    grades = []
    with when_slow("Grading") as report:
        for i, station in enumerate(checked):
            problem = problem_of(station, discount, horizon)
            with ExitStack() as stack:
                for core in cores:  # a wrapper or a function may ask the env for its station
                    stack.enter_context(core._standing_at(station))
                if reader is not None and i in fully_checked:
                    reader.check(view_for(policy, problem, env))
                table = read_policy(policy, problem, env, deterministic, reader)
            grades.append(grade_of(table, problem))
            report(f"{i + 1:,} of {len(checked):,} stations")
    return grades


def _setup_of(env: Any) -> FamilySetup:
    setups = env_reading.setups_of(env)
    if not setups or not all(isinstance(setup, FamilySetup) for setup in setups):
        allowed = 'an env from gym.make("PlatoonFamily-v0"), which says what the policy observes'
        raise TypeError(checks.complaint("env", allowed, env))
    first: FamilySetup = setups[0]
    return first


def _checked_stations(stations: Any, setup: FamilySetup) -> list[Station]:
    """All are checked before any is graded."""
    allowed = "a list of one or more stations, such as family.sample(200, seed=0)"
    if isinstance(stations, str) or not isinstance(stations, Iterable):
        raise TypeError(checks.complaint("stations", allowed, stations))
    given = checks.entries("stations", list(stations), allowed)
    return [setup.checked_station(f"stations[{i}]", one) for i, one in enumerate(given)]


def _local_cores(env: Any) -> list[Any]:
    """The family's envs, single or native vector, that are under `env` and in this process."""
    core = env_reading.layers_of(env).core
    if hasattr(core, "_vector"):  # our SB3 VecEnv
        return _local_cores(core._vector)
    if hasattr(core, "envs"):
        return [found for member in core.envs for found in _local_cores(member)]
    return [] if env_reading.has_workers(core) else [core]
