"""The four suites, and the rule that is the line to beat on each."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np

from platoon_env.core.problem import Problem
from platoon_env.evaluation.evaluate import evaluate
from platoon_env.evaluation.heuristics import best_heuristic
from platoon_env.models.kinds import has_corridor_rules, is_station
from platoon_env.policies.forms.thresholds import threshold_policy
from platoon_env.suite.scenarios.named import Scenario, packaged
from platoon_env.suite.statistics import gaps_of, iqm

BEST_CONSTANT, BEST_RULE = "best-constant", "best-rule"  # the agents that are lines to beat
DEFAULT_SUITE = "drawn"
TRACKS = ("resets", "online")
_HIGHEST_CONSTANT = 100  # that the search tries


@dataclass(frozen=True)
class Suite:
    name: str
    about: str
    file: str
    steps: int  # the budget of a run, on either track
    # What `search_constant` finds on seeds 0 to 9. It is kept here since the search takes a
    # while, and a test repeats it. It is None if the models have no threshold.
    best_constant: int | None
    milestones: tuple[int, ...] = ()  # earlier steps at which the tables show the gap too
    by_scenario: bool = False  # whether the tables show each scenario's gap too

    @cached_property
    def scenarios(self) -> dict[str, Scenario]:
        return packaged(self.file)

    def holds(self, scenario: Scenario) -> bool:
        return any(scenario.is_same_as(one) for one in self.scenarios.values())

    def lists(self, scenario: Scenario) -> bool:
        """Whether it is one of these under any name, and not a user's model that happens to be."""
        return any(replace(scenario, name=one.name) == one for one in self.scenarios.values())

    @property
    def line_to_beat(self) -> str:
        """The agent that takes no samples, and that a learner has to beat here."""
        return BEST_RULE if self.best_constant is None else BEST_CONSTANT


# The stations' budgets are whole rollouts of SB3's stock PPO.
_SUITES = (
    Suite("classic", "Ten fixed stations", "scenarios.toml", steps=20_480, best_constant=2),
    Suite(
        "drawn",
        "A new station for each scenario and seed",
        "drawn.toml",
        steps=102_400,
        best_constant=9,
        milestones=(1_024, 10_240),
    ),
    Suite(
        "corridor",
        "Three sizes of corridor",
        "corridors.toml",
        steps=1_000_000,
        best_constant=1,
        by_scenario=True,
    ),
    Suite(
        "literature",
        "Lost-sales inventory and the criss-cross network, with new costs for each seed",
        "literature.toml",
        steps=2**21,  # the default budget of our PPO
        best_constant=None,
        by_scenario=True,
    ),
)
SUITES = {suite.name: suite for suite in _SUITES}
MILESTONES = {step for suite in SUITES.values() for step in suite.milestones}


def suite_of(scenarios: Mapping[str, Scenario]) -> Suite | None:
    """The suite that holds all of these, if there is one."""
    holding = (one for one in SUITES.values() if all(map(one.holds, scenarios.values())))
    return next(holding, None)


def subject_of(scenarios: Mapping[str, Scenario]) -> str:
    """As in "the drawn suite"."""
    if (suite := suite_of(scenarios)) is None:
        return "scenarios of your choice"
    return "part of " * (len(scenarios) < len(suite.scenarios)) + f"the {suite.name} suite"


def best_constant(scenarios: Mapping[str, Scenario], seeds: list[int]) -> int:
    """A suite's own, whatever part of it is run. Any other scenarios are searched as they are."""
    suite = suite_of(scenarios)
    if suite and suite.best_constant is not None:
        return suite.best_constant
    return search_constant(scenarios.values(), seeds)


def search_constant(scenarios: Iterable[Scenario], seeds: Iterable[int]) -> int:
    """The threshold with the least IQM gap over these runs, and of those the least mean gap.

    It tries every one that the stations have room for, up to 100. This reads the models.
    """
    problems = [one.problem_for(seed) for one in scenarios for seed in seeds]
    problems = [one for one in problems if is_station(one.model) or has_corridor_rules(one.model)]
    if not problems:
        return 0
    highest = min(max(one.model.max_queue for one in problems), _HIGHEST_CONSTANT)
    known = {one: [rule_gap(one, m) for m in range(highest + 1)] for one in set(problems)}
    gaps = gaps_of([known[one] for one in problems]).T  # [threshold, run]
    return int(np.lexsort((gaps.mean(axis=1), iqm(gaps)))[0])


@lru_cache(maxsize=1024)
def rule_gap(problem: Problem, threshold: int | None) -> float:
    """The gap of a threshold, or with none that of the model's best simple rule."""
    rule = best_heuristic(problem) if threshold is None else threshold_policy(threshold)
    return evaluate(rule, problem.model, **vars(problem.criterion)).gap
