"""The compiled loops of a family's vector env. Importing this loads numba.

Trucks move alike at every station, so the members share one table of moves. Each has its own price
of leaving alone, and its own chances of a slot's four *outcomes*: a truck or none, with a platoon
or none. All of these are read from `QueueRules`.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from platoon_env.envs.members import (
    ALL_VALID,
    Members,
    Step,
    TableEngine,
    finish_step,
    first_invalid,
)
from platoon_env.families.context import CONTEXT_SIZE, context_of
from platoon_env.families.family import DRAWS_A_STATION, Parameters
from platoon_env.families.setup import FamilySetup
from platoon_env.mdp.sampling import Sampler, Starts
from platoon_env.stations.plain import Station, offer_chances
from platoon_env.stations.queue import QueueRules
from platoon_env.utils.kernels import LeanKernel, helper, unsigned
from platoon_env.utils.pcg import uniform
from platoon_env.utils.sparse import Rows
from platoon_env.utils.types import Array, Bools, Floats, Ints

OUTCOMES = 4


class Moves(NamedTuple):
    """What all stations with one `max_queue` share."""

    waiting_cost: Floats  # [state, action]
    sent_alone: Floats  # [state, action]: the trucks that pay kappa
    after: Ints  # [state, action] -> afterstate
    effective: Ints  # [state, action] -> the action that is carried out
    next_state: Ints  # [afterstate, outcome]

    @classmethod
    def of(cls, max_queue: int) -> "Moves":
        free = Station(kappa=0, max_queue=max_queue)._rules.tables()
        priced = Station(kappa=1, max_queue=max_queue)._rules.tables()
        next_state = free.arrivals.target.reshape(-1, OUTCOMES)
        return cls(free.cost, priced.cost - free.cost, free.after, free.effective, next_state)


class Stations(NamedTuple):
    """The station that each member is at."""

    parameters: Parameters
    cumulative: Floats  # [member, outcome]: the cumulative probabilities
    context: Array  # [member, 3]

    @classmethod
    def empty(cls, n: int) -> "Stations":
        parameters = Parameters(np.zeros(n), np.zeros(n), np.zeros(n))
        return cls(parameters, np.zeros((n, OUTCOMES)), np.zeros((n, CONTEXT_SIZE), np.float32))

    def assign(self, chosen: Ints, new: Parameters, rules: QueueRules) -> None:
        """Move the chosen members to new stations. `rules` are those of any plain station."""
        for kept, values in zip(self.parameters, new, strict=True):
            kept[chosen] = values
        # The rules take rates for each slot of a cycle. Here each station stands for a slot.
        rules = replace(rules, truck_chance=new.p, offer_chance=offer_chances(new.q))
        chances = rules.arrival_chances(slice(None)).reshape(-1, OUTCOMES)
        outcomes = Rows.from_grid(np.indices(chances.shape, np.int32)[1], chances)
        self.cumulative[chosen] = Sampler.of(outcomes).cumulative.reshape(-1, OUTCOMES)
        self.context[chosen] = context_of(new)


class FamilyEngine(TableEngine):
    """Moves each member by its own station, and draws it a new one at each restart."""

    _setup: FamilySetup

    def __init__(self, setup: FamilySetup, members: Members) -> None:
        super().__init__(setup, members)
        self._moves = Moves.of(setup.family.max_queue)
        self.stations = Stations.empty(len(members.state))
        self.chosen_station: Station | None = None  # while a reset or a grade chooses one

    def restart(self, chosen: Bools, starts: Starts) -> None:
        indices = np.flatnonzero(chosen)
        self._draw_stations(indices)
        if starts.sampler is self._setup.tables.sampler:
            start_members.compiled(self._moves, self.stations, starts, indices, self._members)
        else:  # in a given state, with no arrivals
            super().restart(chosen, starts)

    def _draw_stations(self, indices: Ints) -> None:
        draws = np.empty((len(indices), DRAWS_A_STATION))
        draw_uniforms.compiled(indices, self._members, draws)
        if self.chosen_station is None:
            new = self._setup.family._parameters(draws)
        else:
            new = Parameters.of(self.chosen_station, len(indices))
        self.stations.assign(indices, new, self._setup.problem.model._rules)

    def step(self, actions: Ints, time_limit: int, step: Step) -> int:
        had_ended = self._members.ended.copy()
        invalid = step_members.compiled(
            self._moves, self.stations, time_limit, actions, self._members, step
        )
        if invalid == ALL_VALID and had_ended.any():
            self.restart(had_ended, self._setup.starts())
        return invalid

    def observe(self) -> Array:
        observations = super().observe()
        if self._setup.context:
            write_context.compiled(self.stations.context, observations)
        return observations


@helper
def draw_outcome(cumulative: Floats, rng: Array, i: int) -> int:
    """The outcome of a slot at the station of member `i`, from one draw of its stream."""
    draw = uniform(rng, i)
    outcome: int = unsigned(0)
    for k in range(OUTCOMES - 1):
        outcome += unsigned(draw >= cumulative[i, k])
    return outcome


@LeanKernel
def draw_uniforms(chosen: Ints, members: Members, draws: Floats) -> None:
    """Fill a row of `draws` from the stream of each chosen member."""
    for row in range(len(chosen)):
        for column in range(draws.shape[1]):
            draws[row, column] = uniform(members.rng, chosen[row])


@LeanKernel
def start_members(
    moves: Moves, stations: Stations, starts: Starts, chosen: Ints, members: Members
) -> None:
    """Start each chosen member with one of the queues of `starts`, and then its arrivals."""
    for i in chosen:
        queue = starts.first_place + int(uniform(members.rng, i) * starts.n_places)
        outcome = draw_outcome(stations.cumulative, members.rng, i)
        members.state[i] = moves.next_state[queue, outcome]
        members.elapsed[i] = 0
        members.ended[i] = False


@LeanKernel
def step_members(
    moves: Moves, stations: Stations, time_limit: int, actions: Ints, members: Members, step: Step
) -> int:
    """Step each member that has not ended. The others get an empty step, and wait for a restart.

    Returns `ALL_VALID`, or the first member whose action is out of range. Nothing has changed then.
    """
    invalid = first_invalid(actions, moves.after.shape[1], members)
    if invalid != ALL_VALID:
        return invalid
    for i in range(len(actions)):
        step.terminated[i] = False
        if members.ended[i]:
            members.elapsed[i] = 0
            step.cost[i] = 0.0
            step.action[i] = 0
        else:
            state, action = unsigned(members.state[i]), unsigned(actions[i])
            price = stations.parameters.kappa[i] * moves.sent_alone[state, action]
            outcome = draw_outcome(stations.cumulative, members.rng, i)
            members.state[i] = moves.next_state[unsigned(moves.after[state, action]), outcome]
            members.elapsed[i] += 1
            step.cost[i] = moves.waiting_cost[state, action] + price
            step.action[i] = moves.effective[state, action]
    finish_step(time_limit, members, step)
    return ALL_VALID


@LeanKernel
def write_context(context: Array, observations: Array) -> None:
    """Put each member's context at the end of its observation. NumPy is slow at such short rows."""
    first = observations.shape[1] - CONTEXT_SIZE
    for i in range(len(context)):
        for k in range(CONTEXT_SIZE):
            observations[i, unsigned(first + k)] = context[i, k]
