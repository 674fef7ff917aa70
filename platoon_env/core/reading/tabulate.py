"""From a model's rules to its tables."""

from dataclasses import replace
from typing import Any

import numpy as np

from platoon_env.core.reading.array_reader import ArrayReader
from platoon_env.core.reading.batches import Reading, Report
from platoon_env.core.reading.check_deterministic import (
    check_deterministic,
    check_measures_deterministic,
    global_generators,
)
from platoon_env.core.reading.reachable import reachable_places
from platoon_env.core.reading.reader import (
    ModelReader,
    Outcomes,
    ScalarReader,
)
from platoon_env.core.reading.sizes import FEW, REMEDY, expected_outcomes, refuse_early
from platoon_env.core.rows import Rows
from platoon_env.core.tables import TabularDynamics, with_drawn_costs
from platoon_env.models.afterstates import all_afterstates
from platoon_env.models.corridor import nearest_allowed
from platoon_env.models.kinds import (
    STATIONS,
    has_corridor_states,
    has_our_rules,
    has_trucks,
    is_station,
    keeps_rules_of,
    method_of,
)
from platoon_env.models.model import Model
from platoon_env.models.space import StateSpace, check_outcomes, check_pairs, in_blocks
from platoon_env.utils.numbering import Numbering
from platoon_env.utils.progress import when_slow
from platoon_env.utils.types import Array, Bools, Floats, Ints


def reader_for(model: Any, grid: StateSpace) -> ModelReader:
    takes_arrays = model.vectorized or has_our_rules(model)
    return ArrayReader(model, grid) if takes_arrays else ScalarReader(model, grid)


def tabulate(model: Any, grid: StateSpace) -> TabularDynamics:
    """Ask `decide` about every state and action, and `arrivals` about every afterstate."""
    name, reader, space = type(model).__name__, reader_for(model, grid), grid
    is_ours = has_our_rules(model)
    generators = None if is_ours else global_generators()
    with when_slow(f"Reading {name}") as report:
        if model.reachable_only:
            space = replace(grid, kept=reachable_places(reader, report))
        remedy = "or if most states cannot occur, set reachable_only = True"
        check_pairs(space.n_states * space.n_actions, f"shrink the axes of {name}, {remedy}")
        if space.n_states > FEW:
            refuse_early(reader, space, report)
        # A subclass's afterstates must have the numbers that ours have, for starts and clocks.
        first = all_afterstates(model) if has_trucks(model) and not is_ours else []
        reading = Reading.of(reader, space.states(np.arange(space.n_states)), report, first)
        outcomes = _all_outcomes(reading, space, report)
    _, states, decided, numbered = reading
    if not is_ours:
        rounds = 1 if generators == global_generators() else 50  # a rare draw needs more
        check_deterministic(reader, states, numbered.afterstates, reading.origin, rounds)

    cost = np.stack(list(np.where(decided.allowed, decided.cost, 0.0).T), axis=1)
    carried_out = override_masked(cost, numbered.after, decided.allowed, model)
    if space.kept is not None and outcomes.places.max() >= space.n_states:
        raise ValueError(f"the rules of {name} lead to other states when they are asked again")
    counts, targets, probabilities, costs = _with_ends(outcomes, numbered.is_real, decided.terminal)
    arrivals = Rows.from_counts(counts, targets, probabilities)
    tables = TabularDynamics(
        space, cost, numbered.after, carried_out, arrivals, decided.terminal, numbered.start
    )
    keeps_arrivals = any(keeps_rules_of(model, kind, "arrivals") for kind in STATIONS)
    tables.aperiodic = keeps_arrivals and is_station(model) and not grid.has_slots
    return tables if costs is None else with_drawn_costs(tables, costs)


def substitutes(allowed: Bools, model: Any) -> Ints:
    """`[i, action]`: `substitute_for` on arrays. Where none is allowed, each stands for itself."""
    actions = np.arange(allowed.shape[1], dtype=np.int32)
    stands = allowed | ~allowed.any(axis=1, keepdims=True)
    if has_corridor_states(model):
        masks, which = np.unique(stands, axis=0, return_inverse=True)
        options = [np.flatnonzero(mask).tolist() for mask in masks]
        found = [[nearest_allowed(one, some) for one in actions.tolist()] for some in options]
        return np.array(found, np.int32)[which.ravel()]
    carried_out = np.where(stands, actions, stands.argmax(axis=1, keepdims=True).astype(np.int32))
    return np.maximum.accumulate(carried_out, axis=1) if is_station(model) else carried_out


def override_masked(cost: Floats, after: Ints, allowed: Bools, model: Any = None) -> Ints:
    """Give each masked action the cost and afterstate of its substitute, which is returned."""
    carried_out = np.tile(np.arange(cost.shape[1], dtype=np.int32), (len(cost), 1))
    if not allowed.all():
        states = np.flatnonzero(~allowed.all(axis=1))
        carried_out[states] = substitutes(allowed[states], model)
        pairs = states[:, None], carried_out[states]
        cost[states], after[states] = cost[pairs], after[pairs]
    return carried_out


def tabulate_measures(model: Any, grid: StateSpace, tables: TabularDynamics) -> dict[str, Floats]:
    """Each of the model's `measures`, as `[state, action]`. One that a slot leaves out is 0."""
    if getattr(method_of(model, "measures"), "__func__", None) is Model.measures:
        return {}
    reader, found = reader_for(model, grid), dict[str, Floats]()
    for action in range(grid.n_actions):
        rows = np.flatnonzero((tables.carried_out[:, action] == action) & ~tables.terminal)
        some = tables.space.states(rows[:: len(rows) // 30 + 1])
        check_measures_deterministic(reader, some, action)
        for block in in_blocks(rows, reader.states_at_once):
            for name, amounts in reader.measure(tables.space.states(block), action).items():
                if name not in found:
                    found[name] = np.zeros(tables.cost.shape)
                found[name][block, action] = amounts
    return {name: np.take_along_axis(one, tables.carried_out, 1) for name, one in found.items()}


def _all_outcomes(reading: Reading, space: StateSpace, report: Report) -> Outcomes:
    """With the rows of the next states, in place of their places."""
    rows = Numbering()
    if space.kept is not None:
        rows.number(space.kept)
    room = expected_outcomes(reading, report) * 3 // 2  # pages that are never used cost nothing
    counts, targets, probabilities, costs = [], np.empty(room, np.int32), np.empty(room), None
    done = end = 0
    for part in reading.outcomes():
        first, end, done = end, end + len(part.places), done + len(part.counts)
        check_outcomes(end, REMEDY)
        report(f"{done:,} of {reading.n_afterstates:,} afterstates")
        places = part.places if space.kept is None else rows.number(part.places)
        counts.append(part.counts)
        targets = _written(targets, first, places)
        probabilities = _written(probabilities, first, part.probabilities)
        if part.costs is not None and costs is None:
            costs = _written(np.empty(room), 0, np.zeros(first))
        if costs is not None:
            paid = np.zeros(end - first) if part.costs is None else part.costs
            costs = _written(costs, first, paid)
    drawn = None if costs is None else costs[:end]
    return Outcomes(np.concatenate(counts), targets[:end], probabilities[:end], drawn)


def _written(array: Array, first: int, entries: Array) -> Array:
    """The array with these entries from `first` on, made longer if need be."""
    end = first + len(entries)
    if end > len(array):
        array, shorter = np.empty(max(end, 2 * len(array)), array.dtype), array
        array[:first] = shorter[:first]
    array[first:end] = entries
    return array


def _with_ends(outcomes: Outcomes, is_real: Bools, terminal: Bools) -> Outcomes:
    """Put in the afterstates of the terminal states, each of which leads back to its own."""
    if is_real.all():
        return outcomes
    counts = np.ones(len(is_real), np.int64)
    counts[is_real] = outcomes.counts
    is_listed = np.repeat(is_real, counts)

    def merged(listed: Array, of_ends: Any) -> Array:
        both = np.empty(len(is_listed), listed.dtype)
        both[is_listed], both[~is_listed] = listed, of_ends
        return both

    costs = None if outcomes.costs is None else merged(outcomes.costs, 0.0)
    places = merged(outcomes.places, np.flatnonzero(terminal))
    return Outcomes(counts, places, merged(outcomes.probabilities, 1.0), costs)
