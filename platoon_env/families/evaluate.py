"""The exact grade of one policy on each of many stations."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from platoon_env.core.criterion import Criterion
from platoon_env.core.problem import Problem
from platoon_env.evaluation.grade import Grade
from platoon_env.families.config import FamilyConfig
from platoon_env.models.station import Station
from platoon_env.policies.forms.recognising import policy_of
from platoon_env.policies.reading import read_policy
from platoon_env.policies.wrappers.unwrap import notes_on, unwrap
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
    masked: bool | None = None,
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
        masked: As in `evaluate`.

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
    read, unwrapped = policy_of(policy, deterministic, masked), unwrap(env)
    config = unwrapped.configs[0] if unwrapped.configs else None
    if not isinstance(config, FamilyConfig):
        allowed = 'an env from gym.make("PlatoonFamily-v0"), which says what the policy observes'
        raise TypeError(checks.complaint("env", allowed, env))
    checked, criterion = _checked_stations(stations, config), Criterion(discount, horizon)
    fully_checked = np.linspace(0, len(checked) - 1, FULL_CHECKS).astype(int).tolist()
    grades, notes = [], notes_on(unwrapped, criterion)
    with when_slow("Grading") as report:
        for i, station in enumerate(checked):
            problem = Problem(station, criterion, config.initial(), notes).check()
            table = read_policy(read, problem, env, thorough=i in fully_checked)
            grades.append(Grade(_problem=problem, _table=table)._complete())
            report(f"{i + 1:,} of {len(checked):,} stations")
    return grades


def _checked_stations(stations: Any, config: FamilyConfig) -> list[Station]:
    """All are checked before any is graded."""
    allowed = "a list of one or more stations, such as family.sample(200, seed=0)"
    if isinstance(stations, str) or not isinstance(stations, Iterable):
        raise TypeError(checks.complaint("stations", allowed, stations))
    given = checks.entries("stations", list(stations), allowed)
    return [config.checked_station(f"stations[{i}]", one) for i, one in enumerate(given)]
