"""The compiled passes behind `dynamics.py`."""

from typing import Any, NamedTuple

import numpy as np

from platoon_env.utils.compiling import compiled, unsigned
from platoon_env.utils.types import Array, Floats, Ints

_TINY = 1e-300  # products of probabilities stay above this, so that no way out of a trap is lost


class Arrival(NamedTuple):
    """One thing that may arrive. Its axis splits an array into `rows`, which the mean shortens."""

    probability: float
    rows: int
    short: int  # a row's length without this arrival's outcome
    long: int
    shift: int  # how far along a row the arrival moves an entry


class Choice(NamedTuple):
    """A station's choice, which turns `[outer, part, inner]` into `[outer, row, inner]`."""

    cost: Floats  # [row, choice]
    part: Ints  # [row, choice]: the station's own entries of the afterstate, as one number
    outer: int
    parts: int
    inner: int


class Passes(NamedTuple):
    arrivals: list[Arrival]  # the platoon, and then a truck at each station
    choices: list[Choice]


def passes_of(rules: Any) -> Passes:
    n_rows, n_parts = rules.n_queues * rules.n_seats, (rules.n_queues - 1) * rules.n_seats
    rest = n_rows**rules.n // rules.n_seats
    arrivals = [Arrival(rules.rates[-1], 1, rest, n_rows**rules.n, (rules.n_seats - 1) * rest)]
    choices = []
    for station, probability in enumerate(rules.rates[:-1]):
        outer, inner = n_parts**station, n_rows ** (rules.n - 1 - station)
        short, long = (rules.n_queues - 1) * inner, rules.n_queues * inner
        arrivals.append(Arrival(probability, outer, short, long, shift=inner))
        part, parts = rules.left[station], rules.n_queues - 1
        if station < rules.n - 1:
            part, parts = part * rules.n_seats + rules.seats_onward[station], n_parts
        choices.append(Choice(rules.cost[station], part, outer, parts, inner))
    return Passes(arrivals, choices)


@compiled
def mean(arrival: Arrival, source: Floats, target: Floats) -> None:
    probability, rows, short, long, shift = arrival
    for row in range(rows):
        read, write = unsigned(row * long), unsigned(row * short)
        for k in range(short):
            quiet, arrived = source[read + unsigned(k)], source[read + unsigned(k + shift)]
            target[write + unsigned(k)] = (1 - probability) * quiet + probability * arrived


@compiled
def spread(arrival: Arrival, source: Floats, target: Floats) -> None:
    probability, rows, short, long, shift = arrival
    for row in range(rows):
        read, write = unsigned(row * short), unsigned(row * long)
        for k in range(short):
            target[write + unsigned(k)] = (1 - probability) * source[read + unsigned(k)]
        for k in range(short, long):
            target[write + unsigned(k)] = 0.0
        for k in range(short):
            target[write + unsigned(k + shift)] += probability * source[read + unsigned(k)]


@compiled
def choose(
    choice: Choice,
    tie: float,
    relative_tie: float,
    bits: Ints,
    next_values: Floats,
    actions: Ints,
    least: Floats,
    wider: Ints,
) -> None:
    """Add this station's choice to those of the later ones. On a tie it holds."""
    cost, part, n_outer, parts, inner = choice
    for outer in range(n_outer):
        for row in range(len(cost)):
            if_held = unsigned((outer * parts + part[row, 0]) * inner)
            if_sent = unsigned((outer * parts + part[row, 1]) * inner)
            write = unsigned((outer * len(cost) + row) * inner)
            cost_held, cost_sent = cost[row, 0], cost[row, 1]
            bit_held, bit_sent = bits[row, 0], bits[row, 1]
            for k in range(inner):
                held = cost_held + next_values[if_held + unsigned(k)]
                sent = cost_sent + next_values[if_sent + unsigned(k)]
                holding = actions[if_held + unsigned(k)] + bit_held
                sending = actions[if_sent + unsigned(k)] + bit_sent
                least[write + unsigned(k)] = sent if sent < held else held
                saves = held - sent > tie + relative_tie * abs(held)
                wider[write + unsigned(k)] = sending if saves else holding


@compiled
def certain_decisions(
    rows: Array, cost: Floats, after: Ints, carried_out: Ints, policy: Ints
) -> tuple[Floats, Ints, Ints]:
    """For each state, the sums over the stations."""
    n = len(rows)
    costs, afterstates, actions = np.empty(n), np.empty(n, np.int32), np.empty(n, np.int32)
    for state in range(n):
        total, afterstate, action = 0.0, 0, 0
        for station in range(rows.shape[1]):
            row, choice = rows[state, station], unsigned(policy[state] >> station & 1)
            total += cost[station, row, choice]
            afterstate += after[station, row, choice]
            action += carried_out[station, row, choice]
        costs[state], afterstates[state], actions[state] = total, afterstate, action
    return costs, afterstates, actions


@compiled
def random_decisions(
    rows: Array, cost: Floats, after: Ints, carried_out: Ints, policy: Floats
) -> tuple[Floats, Ints, Array, Floats, Ints]:
    """The fields of `Decisions`, from `[state, station, choice]` or `[state, 1, action]`."""
    n_states, n = rows.shape
    room = n_states << n  # pages that are never used cost nothing
    afterstates, actions = np.empty(room, np.int32), np.empty(room, np.uint16)
    probabilities = np.empty(room)
    costs, first = np.zeros(n_states), np.zeros(n_states + 1, np.int32)
    # For each action that may be asked for:
    its_cost, its_probability, merged = np.zeros(1 << n), np.ones(1 << n), np.zeros(1 << n)
    its_after, its_action = np.zeros(1 << n, np.int32), np.zeros(1 << n, np.int32)
    count = 0
    for state in range(n_states):
        its_cost[0], its_after[0], its_action[0], its_probability[0] = 0.0, 0, 0, 1.0
        for station in range(n):  # each doubles the list
            row = rows[state, station]
            for choice in (1, 0):
                probability = policy[state, station, choice] if policy.shape[1] == n else 1.0
                for old in range(1 << station):
                    new = unsigned(old + (choice << station))
                    its_cost[new] = its_cost[old] + cost[station, row, choice]
                    its_after[new] = its_after[old] + after[station, row, choice]
                    its_action[new] = its_action[old] + carried_out[station, row, choice]
                    is_possible = probability > 0 and its_probability[old] > 0
                    product = max(its_probability[old] * probability, _TINY)
                    its_probability[new] = product if is_possible else 0.0
        for asked in range(1 << n):
            if policy.shape[1] != n:
                its_probability[asked] = policy[state, 0, asked]
            merged[its_action[asked]] += its_probability[asked]
        for action in range(1 << n):
            if merged[action] > 0:
                afterstates[count], actions[count] = its_after[action], action
                probabilities[count] = merged[action]
                costs[state] += merged[action] * its_cost[action]
                merged[action] = 0.0
                count += 1
        first[state + 1] = count
    return costs, afterstates[:count], actions[:count], probabilities[:count], first


@compiled
def tally(
    rows: Array,
    first: Ints,
    actions: Array,
    probabilities: Floats,
    weights: Floats,
    occupancy: Floats,
) -> None:
    """Add each state's weight to `occupancy[station, row, choice]`."""
    for state in range(len(weights)):
        if weights[state] != 0:
            for station in range(len(occupancy)):
                held = sent = 0.0
                for k in range(first[state], first[state + 1]):
                    is_sent = actions[k] >> station & 1
                    held += probabilities[k] * (1 - is_sent)
                    sent += probabilities[k] * is_sent
                occupancy[station, rows[state, station], 0] += weights[state] * held
                occupancy[station, rows[state, station], 1] += weights[state] * sent
