"""Where a policy spends its time, and what that costs."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from platoon_env.core.dynamics import PAIRS_IN_A_BLOCK
from platoon_env.core.problem import Problem
from platoon_env.exact.chains.analysis import FromStart
from platoon_env.exact.chains.chain import MARK, Cost, mean
from platoon_env.exact.policy_chain import PolicyChain, slot_by_slot
from platoon_env.exact.solve.certificate import cost_after
from platoon_env.models.space import in_blocks
from platoon_env.utils.types import Array, Bools, Floats, Ints

Taken = tuple[Ints, Ints, Floats]  # states, an action carried out in each, and its probability


def evaluate_policy(
    problem: Problem, policy: Array, with_transients: bool = False
) -> "PolicyEvaluation":
    """`with_transients` asks, on average cost, for the visits on the way to a closed class."""
    if problem.criterion.horizon is not None:
        return EvaluationOverHorizon(problem, policy)
    return PolicyEvaluation(problem, policy, with_transients or problem.criterion.name == "total")


class PolicyEvaluation:
    """A policy on a problem, from that problem's start. Each figure is found when it is asked for.

    Arrays go by row, and are 0 or false in terminal states.
    """

    def __init__(self, problem: Problem, policy: Array, with_transients: bool = False) -> None:
        self.problem, self.policy, self._with_transients = problem, policy, with_transients

    @cached_property
    def _first_states(self) -> Floats:
        return self.problem.first_states.dense(self.problem.space.n_states)

    @cached_property
    def policy_chain(self) -> PolicyChain:
        return PolicyChain(self.problem.stationary, self.policy)

    @cached_property
    def _from_start(self) -> FromStart:
        initial = self.policy_chain.first_nodes(self._first_states)
        chain, discount = self.policy_chain.chain, self.problem.discount
        return FromStart(chain, discount, initial, self._with_transients)

    @cached_property
    def cost(self) -> Cost:
        """With its bounds."""
        policy_chain, criterion = self.policy_chain, self.problem.criterion
        states, probabilities = self.problem.first_states
        decisions = policy_chain.decisions
        now = mean(probabilities, decisions.cost[states])
        size = mean(probabilities, decisions.size[states])
        if criterion.name == "total":
            distribution = decisions.spread(self._first_states)
            after, n_nodes = np.flatnonzero(distribution), policy_chain.chain.n_nodes
            values = policy_chain.total_values()
            return cost_after(criterion, values, after, distribution[after], n_nodes, now, size)
        if criterion.name == "discounted" and policy_chain.on_afterstates:
            return self._from_start.cost.after(now, size, self.problem.discount)
        return self._from_start.cost

    @cached_property
    def weights(self) -> Floats:
        """The long-run share of slots, or with a discount below 1 the discounted visits."""
        weights = self.policy_chain.state_weights(self._from_start.occupancy.weights)
        if self.problem.discount < 1 and self.policy_chain.on_afterstates:
            weights = self._first_states + self.problem.discount * weights
        return np.where(self.problem.dynamics.terminal, 0.0, weights)

    @cached_property
    def transient_visits(self) -> Floats:
        """With `with_transients`, the expected number of visits on the way to a closed class."""
        transient_visits = self._from_start.occupancy.transient_visits
        if not self._with_transients or transient_visits is None:
            return np.zeros(self.problem.space.n_states)
        if self.policy_chain.on_afterstates:
            transient_visits = self._first_states + self.policy_chain.state_weights(
                transient_visits
            )
        return np.where(self.problem.dynamics.terminal, 0.0, transient_visits)

    @property
    def occupancy(self) -> Floats:
        """The weight that the criterion gives each state."""
        if self.problem.criterion.name == "total":
            return np.where(self.weights > 0, np.inf, self.transient_visits)
        return self.weights

    @cached_property
    def state_action_occupancy(self) -> Floats:
        """The same for each state and action, laid out as `stationary.cost` is."""
        decisions = self.policy_chain.decisions
        return self.problem.stationary.state_action_occupancy(decisions, self.occupancy)

    @cached_property
    def reached(self) -> Bools:
        """The states that the policy can ever be in, however unlikely that is."""
        reached = (
            self.policy_chain.state_weights(self._from_start.reached * MARK) + self._first_states
            > 0
        )
        return np.asarray(reached & ~self.problem.dynamics.terminal)

    def shed_chain(self) -> None:
        """Free the memory of the chain. What has been found stays, and the rest can be again."""
        for name in ("policy_chain", "_from_start", "_first_states"):
            vars(self).pop(name, None)

    def closed_classes(self) -> tuple[Ints, Ints, Floats] | None:
        """On average cost, the afterstates that recur, the class of each, and its share."""
        if self.problem.criterion.name != "average" or not self.policy_chain.on_afterstates:
            return None
        label = self._from_start.closed_class
        members = np.flatnonzero(label >= 0)
        return members, label[members], self._from_start.occupancy.weights[members]

    def taken(self, where: Bools) -> Iterator[Taken]:
        """What the policy does in some states, a block of them at a time."""
        decisions = self.policy_chain.decisions
        length = PAIRS_IN_A_BLOCK * len(decisions.cost) // len(decisions.after)
        for states in in_blocks(np.flatnonzero(where), length):
            yield decisions.taken_in(states)


class EvaluationOverHorizon(PolicyEvaluation):
    """The same, by one pass from the first slot to the last."""

    def __init__(self, problem: Problem, policy: Array) -> None:
        super().__init__(problem, policy)
        stationary, space = problem.stationary, problem.space
        weights = self._first_states.reshape(space.stages, -1).copy()
        pair_occupancy = np.zeros((stationary.space.stages, *stationary.in_slot(0).cost.shape))
        distribution: Floats = np.zeros(stationary.width)
        for slot, dynamics, decisions in slot_by_slot(stationary, policy, range(space.slots)):
            weights[slot] += dynamics.spread(distribution)
            pair_occupancy[slot % len(pair_occupancy)] += dynamics.state_action_occupancy(
                decisions, weights[slot] * ~dynamics.terminal
            )
            distribution = problem.discount * decisions.spread(weights[slot])
            distribution[distribution < 1e-300] = 0.0  # arithmetic on smaller numbers is slow

        self.weights = np.where(problem.dynamics.terminal, 0.0, weights.ravel())
        self.state_action_occupancy = pair_occupancy.reshape(stationary.cost.shape)
        costs = self.state_action_occupancy * stationary.cost
        cost, size = float(costs.sum()), float(np.abs(costs).sum())
        self.cost = Cost.up_to_rounding(cost, size, space.n_states)
        self.transient_visits = np.zeros(space.n_states)

    @cached_property
    def reached(self) -> Bools:
        stationary, space = self.problem.stationary, self.problem.space
        reached = self._first_states.reshape(space.stages, -1) > 0
        afterstates = np.zeros(stationary.width, bool)
        for slot, dynamics, decisions in slot_by_slot(stationary, self.policy, range(space.slots)):
            reached[slot] |= dynamics.spread(afterstates * MARK) > 0
            afterstates = decisions.spread(reached[slot] * MARK) > 0
        return np.asarray(reached.ravel() & ~self.problem.dynamics.terminal)

    def taken(self, where: Bools) -> Iterator[Taken]:
        stationary, space = self.problem.stationary, self.problem.space
        by_slot = where.reshape(space.stages, -1)
        for slot, _, decisions in slot_by_slot(stationary, self.policy, range(space.slots)):
            states, actions, probabilities = decisions.taken_in(np.flatnonzero(by_slot[slot]))
            yield states + slot * space.stage_size, actions, probabilities
