"""Where a policy on a row of stages spends its time, and what that costs, with no tables."""

from collections.abc import Iterator

import numpy as np

from platoon_env.chains.chain import TRANSIENT, Cost
from platoon_env.chains.decisions import stage_usage
from platoon_env.chains.factored import FactoredChain
from platoon_env.chains.factored_analysis import cost_of, occupancy_of
from platoon_env.mdp.factored.dynamics import Factored
from platoon_env.mdp.factored.sweeps import Sweeper
from platoon_env.mdp.policy import PolicyTable
from platoon_env.mdp.problem import Problem
from platoon_env.utils.progress import when_slow
from platoon_env.utils.types import Floats, Ints


class FactoredBehaviour:
    """What `Behaviour` is for tables. It is the conduct that such a model's traits see.

    It counts from the model's start, or from the state with the index `start`.

    Attributes:
        occupancy: `[state]`: the long-run share of slots, or else the discounted number of visits.
        cost: The policy's cost, with its bounds.
        passing: As in `Behaviour`.
        usage: `[stage, cell, choice]`: the weight of the states in which each is asked for.
        afterstate_weights: With no horizon, the occupancy of the afterstates.
        closed_class: `[afterstate]`, on average cost: the closed class of each that is reached.
    """

    def __init__(
        self,
        problem: Problem,
        policy: PolicyTable,
        with_passing: bool = False,
        start: int | None = None,
    ) -> None:
        self.dynamics, self.policy = factored_dynamics(problem), policy
        self.closed_class: Ints | None = None
        self.passing: Floats | None = None
        self._first_states, self._first_slot = None, 0
        if start is not None:
            state, self._first_slot = divmod(start, self.dynamics.layers)
            certain = np.eye(1, self.dynamics.n_states // self.dynamics.layers, state)
            self._first_states = self.dynamics.in_sweep_order(certain)
        if problem.criterion.horizon is None:
            self._follow_chain(problem.discount, with_passing)
        else:
            self._follow_horizon(problem.discount)

    def _follow_chain(self, discount: float, with_passing: bool) -> None:
        dynamics, first_states = self.dynamics, self._first_states
        chain, initial = FactoredChain(dynamics, self.policy), _at_start(dynamics)
        if first_states is not None:
            initial = chain.decided(first_states)
        found = occupancy_of(chain, discount, initial, with_passing)
        self.afterstate_weights, self.cost = found.weights, found.cost
        if found.passing is not None:
            self.passing = dynamics.in_index_order(chain.sweeper.spread(found.passing)).flatten()
        by_state = chain.sweeper.spread(found.weights)
        if first_states is not None and discount < 1:  # the chain begins after the first decision
            by_state = first_states + discount * by_state
            self.cost = self.cost.after(float(first_states @ chain.state_costs), discount)
        self.occupancy = dynamics.in_index_order(by_state).flatten()
        self.usage = stage_usage(chain.decisions, self.policy, by_state)
        if discount == 1:
            reached = chain.reached_from(initial)
            self.closed_class = np.where(reached, chain.classes.label, TRANSIENT)

    def _follow_horizon(self, discount: float) -> None:
        dynamics = self.dynamics
        occupancy, self.usage = np.zeros(dynamics.shape), np.zeros(dynamics.stages.cost.shape)
        law, slots = _at_start(dynamics), range(self._first_slot, dynamics.space.slots)
        for slot, chain in slot_chains(dynamics, self.policy, slots):
            by_state = chain.sweeper.spread(law)
            if self._first_states is not None and slot == self._first_slot:
                by_state = self._first_states
            occupancy[..., slot] = dynamics.in_index_order(by_state)
            self.usage += stage_usage(chain.decisions, self.policy, by_state)
            law = discount * chain.decided(by_state)
        cost = float((self.usage * dynamics.stages.cost).sum())
        self.occupancy = occupancy.ravel()
        self.cost = Cost.up_to_rounding(cost, cost, dynamics.n_states)


def factored_dynamics(problem: Problem) -> Factored:
    assert isinstance(problem.dynamics, Factored)
    return problem.dynamics


def slot_chains(
    dynamics: Factored, policy: PolicyTable, slots: range
) -> Iterator[tuple[int, FactoredChain]]:
    """The policy's step in each of these slots of a horizon."""
    sweeper, chain = Sweeper(dynamics), None
    with when_slow("Following the horizon") as report:
        for slot in slots:
            report(f"slot {slot:,}")
            if chain is None or len(policy.choices) == dynamics.n_states:
                chain = FactoredChain(dynamics, policy, slot, sweeper)
            yield slot, chain


def cost_of_policy(problem: Problem, policy: PolicyTable) -> Cost:
    """The cost alone, which takes half the work."""
    dynamics = factored_dynamics(problem)
    if problem.criterion.horizon is not None:
        return FactoredBehaviour(problem, policy).cost
    return cost_of(FactoredChain(dynamics, policy), problem.discount, _at_start(dynamics))


def _at_start(dynamics: Factored) -> Floats:
    law = np.zeros(dynamics.width)
    law[dynamics.start] = 1.0
    return law
