"""A user's rules as an env uses them: checked, fixed as they now are, and one state at a time."""

import copy
from collections.abc import Iterable
from contextlib import suppress
from functools import lru_cache
from typing import Any

import numpy as np

from platoon_env.core.mdp import TabularModel
from platoon_env.core.problem import Problem
from platoon_env.core.reading.check_deterministic import check_deterministic
from platoon_env.core.reading.reader import Decided, ModelReader
from platoon_env.core.reading.tabulate import reader_for
from platoon_env.models.kinds import keeps_rules_of
from platoon_env.models.model import Model
from platoon_env.models.space import State, TooLargeError

MOST_PAIRS_TO_READ = 1_000_000  # an env of a larger model asks its rules at each step instead


def checked_rules(problem: Problem) -> Model:
    cache, grid = problem.cache, problem.base_grid
    is_small = grid.grid_size * grid.n_actions <= MOST_PAIRS_TO_READ
    if cache.snapshot is None:
        if is_small or cache.dynamics is not None or not cache.can_change:
            with suppress(TooLargeError):  # its arrivals may have too many outcomes
                return TabularModel(problem.stationary.tables())
        cache.snapshot = copy.deepcopy(problem.model)
    return AskedModel(reader_for(cache.snapshot, grid))


class AskedModel(Model):
    """It asks a `ModelReader` each time, and so works however many states there are."""

    def __init__(self, reader: ModelReader) -> None:
        self.reader, self._decided = reader, lru_cache(maxsize=1)(self._decide_every_action)
        self._may_end = not keeps_rules_of(reader.model, Model, "is_terminal")
        first = reader.arrivals(reader.start(), lambda _: "the start")
        states = reader.grid.states_at(first.places)
        check_deterministic(reader, states, reader.start(), lambda _: "the start")

    @property
    def start(self) -> Any:
        start = self.reader.model.start
        return tuple(start) if isinstance(start, list) else start  # an env's memo hashes it

    def _decide_every_action(self, state: State) -> Decided:
        return self.reader.decide(np.array([state]))

    def decide(self, state: State, action: int) -> tuple[float, Any] | None:
        _, allowed, cost, afterstates = self._decided(state)
        return (cost[0, action], afterstates[0, action]) if allowed[0, action] else None

    def arrivals(self, afterstate: Any) -> Iterable[tuple[Any, ...]]:
        found = self.reader.arrivals(self.reader.batch_of([afterstate]), lambda _: "in a step")
        states = map(tuple, self.reader.grid.states_at(found.places).tolist())
        costs = np.zeros(len(found.places)) if found.costs is None else found.costs
        return list(zip(found.probabilities.tolist(), states, costs.tolist(), strict=True))

    def is_terminal(self, state: State) -> bool:
        return self._may_end and bool(self.reader.ends(np.array([state]))[0])
