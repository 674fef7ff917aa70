"""The one form that every policy is turned into, and what follows from it exactly."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from platoon_env.evaluation.occupancy import occupancy
from platoon_env.solvers.chain import Chain
from platoon_env.stations.problem import Problem
from platoon_env.stations.queue import threshold_actions
from platoon_env.stations.tables import Tables
from platoon_env.utils.types import Bools, Floats, Ints


@dataclass(frozen=True, eq=False)
class Plan:
    """In each state, `actions[state, i]` is carried out with probability `weights[state, i]`."""

    actions: Ints
    weights: Floats | None = None  # None if there is one action for each state

    @classmethod
    def of_actions(cls, tables: Tables, actions: Ints) -> "Plan":
        return cls(np.take_along_axis(tables.effective, actions.reshape(-1, 1), axis=1))

    @classmethod
    def of_odds(cls, tables: Tables, odds: Floats) -> "Plan":
        return cls(tables.effective, odds / odds.sum(axis=1, keepdims=True))

    def odds(self, tables: Tables) -> Floats:
        """`[state, action]`, with nothing on an action that would be overridden."""
        odds, states = np.zeros(tables.cost.shape), np.arange(tables.n_states)
        for i, actions in enumerate(self.actions.T):
            odds[states, actions] += 1.0 if self.weights is None else self.weights[:, i]
        return odds


@dataclass(frozen=True, eq=False)
class Behaviour:
    """Where a plan spends its time."""

    tables: Tables
    chain: Chain
    odds: Floats  # [state, action]
    visits: Floats  # [afterstate]
    usage: Floats  # [state, action]: the criterion's weight on each
    cost: float

    @classmethod
    def of(cls, plan: Plan, problem: Problem) -> "Behaviour":
        tables = problem.tables
        chain = Chain.of(tables, plan.actions, plan.weights)
        visits = occupancy(chain, problem.discount, tables.horizon)
        arrived = (visits[:, :, None] * tables.odds[:, None, :]).ravel()
        odds = plan.odds(tables)
        usage = np.bincount(tables.successor.ravel(), arrived, tables.n_states)[:, None] * odds
        return cls(tables, chain, odds, visits.ravel(), usage, float((usage * tables.cost).sum()))

    def structure(self) -> tuple[Bools, int | None]:
        """The states that can be reached, and the floor of the likeliest trap, if there is one.

        A trap is a set of afterstates that is reached, never left, and has no empty queue in it.
        """
        from scipy.sparse import csgraph

        tables, graph = self.tables, self._graph()
        reached = csgraph.breadth_first_order(graph, 0, return_predecessors=False)
        states = np.zeros(tables.n_states, bool)
        states[tables.successor[reached][tables.odds[reached // tables.width] > 0]] = True
        states &= ~tables.terminal

        n_classes, classes = csgraph.connected_components(graph, connection="strong")
        source, target = (classes[end] for end in graph.nonzero())
        traps = np.zeros(n_classes, bool)
        traps[classes[reached]] = True
        traps[source[source != target]] = traps[classes[:: tables.width]] = False
        if not traps.any():
            return states, None
        likeliest = np.where(traps, np.bincount(classes, self.visits), -1).argmax()
        return states, int((np.flatnonzero(classes == likeliest) % tables.width).min())

    def _graph(self) -> Any:
        from scipy import sparse

        layers, width, _ = self.chain.step.shape
        layer, x, j = np.nonzero(self.chain.step)
        onward = (layer + 1) % layers * width + x + j - self.chain.down
        if self.tables.horizon is not None:
            onward[layer == layers - 1] = 0  # back to the start, so an episode's end is no trap
        edges = np.ones(len(x), bool), (layer * width + x, onward)
        return sparse.csr_matrix(edges, shape=(layers * width,) * 2)

    def threshold(self, reached: Bools) -> int | None:
        """The threshold whose policy this one follows in all the states reached, if any."""
        tables = self.tables
        alone = (reached & (self.odds[:, 0] == 0)).reshape(*tables.shape[:2], -1)[:, 0].any(axis=1)
        threshold = int(alone.argmax()) - 1 if alone.any() else tables.width - 1
        others = self.odds[reached]
        others[np.arange(len(others)), threshold_actions(tables, threshold)[reached]] = 0
        return None if others.any() else threshold
