"""Where a policy spends its time, and what that costs."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from platoon_env.core.dynamics import PAIRS_IN_A_BLOCK
from platoon_env.core.problem import Problem
from platoon_env.exact.chains.analysis import FromStart
from platoon_env.exact.chains.chain import MARK, Cost
from platoon_env.exact.policy_chain import PolicyChain, slot_by_slot
from platoon_env.exact.solve.certificate import cost_after
from platoon_env.models.space import in_blocks
from platoon_env.utils.types import Array, Bools, Floats, Ints

Taken = tuple[Ints, Ints, Floats]  # states, an action that is carried out in each, and its chance


def behaviour_of(problem: Problem, policy: Array, with_passing: bool = False) -> "Behaviour":
    """`with_passing` asks, on average cost, for the visits on the way to a closed class."""
    if problem.criterion.horizon is not None:
        return BehaviourOverHorizon(problem, policy)
    return Behaviour(problem, policy, with_passing or problem.criterion.name == "total")


class Behaviour:
    """A policy on a problem, from that problem's start. Each figure is found when it is asked for.

    Arrays go by state number, and are 0 or false in terminal states.
    """

    def __init__(self, problem: Problem, policy: Array, with_passing: bool = False) -> None:
        self.problem, self.policy, self._with_passing = problem, policy, with_passing

    @cached_property
    def _first_states(self) -> Floats:
        return self.problem.first.dense(self.problem.space.n_states)

    @cached_property
    def following(self) -> PolicyChain:
        return PolicyChain(self.problem.own, self.policy)

    @cached_property
    def _run(self) -> FromStart:
        initial = self.following.first_nodes(self._first_states)
        return FromStart(self.following.chain, self.problem.discount, initial, self._with_passing)

    @cached_property
    def cost(self) -> Cost:
        """With its bounds."""
        following, criterion = self.following, self.problem.criterion
        states, chances = self.problem.first
        decisions = following.decisions
        now, size = (float(chances @ part[states]) for part in (decisions.cost, decisions.size))
        if criterion.name == "total":
            law = decisions.spread(self._first_states)
            after, n_nodes = np.flatnonzero(law), following.chain.n_nodes
            values = following.total_values()
            return cost_after(criterion, values, after, law[after], n_nodes, now, size)
        if criterion.name == "discounted" and following.on_afterstates:
            return self._run.cost.after(now, size, self.problem.discount)
        return self._run.cost

    @cached_property
    def weights(self) -> Floats:
        """The long-run share of slots, or with a discount below 1 the discounted visits."""
        weights = self.following.state_weights(self._run.occupancy.weights)
        if self.problem.discount < 1 and self.following.on_afterstates:
            weights = self._first_states + self.problem.discount * weights
        return np.where(self.problem.dynamics.terminal, 0.0, weights)

    @cached_property
    def passing(self) -> Floats:
        """With `with_passing`, the expected number of visits on the way to a closed class."""
        passing = self._run.occupancy.passing
        if not self._with_passing or passing is None:
            return np.zeros(self.problem.space.n_states)
        if self.following.on_afterstates:
            passing = self._first_states + self.following.state_weights(passing)
        return np.where(self.problem.dynamics.terminal, 0.0, passing)

    @property
    def occupancy(self) -> Floats:
        """The weight that the criterion gives each state."""
        if self.problem.criterion.name == "total":
            return np.where(self.weights > 0, np.inf, self.passing)
        return self.weights

    @cached_property
    def usage(self) -> Floats:
        """The weight that it gives each of the model's costs, laid out as they are."""
        return self.problem.own.usage(self.following.decisions, self.occupancy)

    @cached_property
    def reached(self) -> Bools:
        """The states that the policy can ever be in, however unlikely that is."""
        reached = self.following.state_weights(self._run.reached * MARK) + self._first_states > 0
        return np.asarray(reached & ~self.problem.dynamics.terminal)

    def shed_chain(self) -> None:
        """Free the memory of the chain. What has been found stays, and the rest can be again."""
        for name in ("following", "_run", "_first_states"):
            vars(self).pop(name, None)

    def closed_classes(self) -> tuple[Ints, Ints, Floats] | None:
        """On average cost, the afterstates that recur, the class of each, and its share."""
        if self.problem.criterion.name != "average" or not self.following.on_afterstates:
            return None
        label = self._run.closed_class
        members = np.flatnonzero(label >= 0)
        return members, label[members], self._run.occupancy.weights[members]

    def taken(self, where: Bools) -> Iterator[Taken]:
        """What the policy does in some states, a block of them at a time."""
        decisions = self.following.decisions
        length = PAIRS_IN_A_BLOCK * len(decisions.cost) // len(decisions.after)
        for states in in_blocks(np.flatnonzero(where), length):
            yield decisions.taken_in(states)


class BehaviourOverHorizon(Behaviour):
    """The same, by one pass from the first slot to the last."""

    def __init__(self, problem: Problem, policy: Array) -> None:
        super().__init__(problem, policy)
        own, space = problem.own, problem.space
        weights = self._first_states.reshape(space.layers, -1).copy()
        usage = np.zeros((own.space.layers, *own.in_slot(0).cost.shape))
        law: Floats = np.zeros(own.width)
        for slot, dynamics, decisions in slot_by_slot(own, policy, range(space.slots)):
            weights[slot] += dynamics.spread(law)
            usage[slot % len(usage)] += dynamics.usage(
                decisions, weights[slot] * ~dynamics.terminal
            )
            law = problem.discount * decisions.spread(weights[slot])
            law[law < 1e-300] = 0.0  # arithmetic on smaller numbers is slow

        self.weights = np.where(problem.dynamics.terminal, 0.0, weights.ravel())
        self.usage = usage.reshape(own.cost.shape)
        cost, size = (float((self.usage * part).sum()) for part in (own.cost, np.abs(own.cost)))
        self.cost = Cost.up_to_rounding(cost, size, space.n_states)
        self.passing = np.zeros(space.n_states)

    @cached_property
    def reached(self) -> Bools:
        own, space = self.problem.own, self.problem.space
        reached = self._first_states.reshape(space.layers, -1) > 0
        afterstates = np.zeros(own.width, bool)
        for slot, dynamics, decisions in slot_by_slot(own, self.policy, range(space.slots)):
            reached[slot] |= dynamics.spread(afterstates * MARK) > 0
            afterstates = decisions.spread(reached[slot] * MARK) > 0
        return np.asarray(reached.ravel() & ~self.problem.dynamics.terminal)

    def taken(self, where: Bools) -> Iterator[Taken]:
        space = self.problem.space
        by_slot = where.reshape(space.layers, -1)
        for slot, _, decisions in slot_by_slot(self.problem.own, self.policy, range(space.slots)):
            states, actions, chances = decisions.taken_in(np.flatnonzero(by_slot[slot]))
            yield states + slot * space.layer_size, actions, chances
