"""The Markov chain that a policy makes of a row of stages, with no matrix."""

from functools import cached_property

import numpy as np

from platoon_env.chains import search
from platoon_env.chains.chain import Chain, Classes
from platoon_env.chains.coins import Coins
from platoon_env.chains.decisions import Decisions, Options, list_options, mean_total
from platoon_env.mdp.factored.dynamics import Factored
from platoon_env.mdp.factored.sweeps import Sweeper
from platoon_env.mdp.policy import PolicyTable
from platoon_env.utils.kernels import LeanKernel
from platoon_env.utils.sparse import Rows
from platoon_env.utils.types import Bools, Floats, Ints

_LARGEST_MATRIX = 4_000_000  # products of chances that may go into writing the matrix out


class FactoredChain:
    """A `Steppable` chain whose nodes are the afterstates. With a horizon it is one slot's step."""

    def __init__(
        self, dynamics: Factored, policy: PolicyTable, slot: int = 0, sweeper: Sweeper | None = None
    ) -> None:
        self.dynamics, self.policy = dynamics, policy
        self.sweeper = sweeper or Sweeper(dynamics)
        self.decisions = Decisions.of(dynamics, policy, slot)
        self.origin = dynamics.start
        self.n_nodes = dynamics.width
        self._by_state = np.empty(self.sweeper.n_states)
        self._last_search: tuple[Bools, Bools] | None = None  # its sources, and what they reach

    @cached_property
    def state_costs(self) -> Floats:
        """The policy's mean cost in each state, in sweep order."""
        return mean_total(self.decisions, self.policy, self.dynamics.stages.cost)

    @cached_property
    def cost(self) -> Floats:
        return self.sweeper.expect(self.state_costs)

    @cached_property
    def _step(self) -> Decisions | Coins:
        return Coins.of(self.decisions) if len(self.decisions.by_stage) else self.decisions

    def decided(self, by_state: Floats) -> Floats:
        """Weights on the states, in sweep order, as weights on their afterstates."""
        return self._step.spread(by_state, self.n_nodes)

    def after_deciding(self, values: Floats) -> Floats:
        """For each state, in sweep order, the expected value of its afterstate."""
        by_state = np.empty(self.sweeper.n_states)
        self._step.expect(values, by_state)
        return by_state

    @property
    def cost_size(self) -> Floats:
        return self.cost  # no stage's cost is negative

    @property
    def work(self) -> int:
        """The multiplications in one step."""
        return self.sweeper.work + self.decisions.work

    def ahead(self, values: Floats) -> Floats:
        """`P values`: the expected value one step on."""
        self._step.expect(values, self._by_state)
        return self.sweeper.expect(self._by_state)

    def onward(self, law: Floats) -> Floats:
        """`law P`: where the chain is one step on."""
        return self.decided(self.sweeper.spread(law))

    @cached_property
    def _graph(self) -> search.Graph:
        quiet, offsets = self.dynamics.arrival_rows(self.dynamics.sweep_strides)
        return search.Graph(quiet, offsets, self.decisions)

    def reached_from(self, initial: Floats) -> Bools:
        """The nodes that can be reached from a law of the first node, however unlikely."""
        sources = initial > 0
        if self._last_search is None or not np.array_equal(sources, self._last_search[0]):
            self._last_search = sources, search.reached_from(self._graph, sources)[: self.n_nodes]
        return self._last_search[1]

    @cached_property
    def classes(self) -> Classes:
        return search.closed_classes(self._graph)

    def written_out(self, nodes: Ints) -> Chain | None:
        """The chain on some nodes that it never leaves, with a matrix, if that is affordable."""
        graph, decisions = self._graph, self.decisions
        if len(nodes) * len(graph.offsets) * decisions.most_options > _LARGEST_MATRIX:
            return None
        states = (graph.quiet[nodes, None] + graph.offsets).ravel()
        shape = len(states), decisions.most_options
        after, chance = np.zeros(shape, np.int32), np.zeros(shape)
        options = Options.room_for(decisions)
        _write_out.sized(after.size)(decisions, options, states, after, chance)
        chance *= np.tile(self.dynamics.stages.outcome_chances(), len(nodes))[:, None]

        place = np.zeros(self.n_nodes, np.int32)
        place[nodes] = np.arange(len(nodes))
        rows = Rows.from_grid(place[after].reshape(len(nodes), -1), chance.reshape(len(nodes), -1))
        cost = self.cost[nodes]
        return Chain(
            Rows.from_scipy(rows.to_scipy(len(nodes))), cost, cost, int(place[self.origin])
        )


@LeanKernel
def _write_out(
    decisions: Decisions, options: Options, states: Ints, after: Ints, chance: Floats
) -> None:
    for i in range(len(states)):
        for k in range(list_options(decisions, states[i], options)):
            after[i, k] = options.after[k]
            chance[i, k] = options.chance[k]
