"""From a model's rules to its tables."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from platoon_env.core.reading.array_reader import ArrayReader
from platoon_env.core.reading.check_deterministic import (
    check_deterministic,
    check_measures_deterministic,
    global_generators,
)
from platoon_env.core.reading.reader import (
    Afterstates,
    Decided,
    ModelReader,
    Origin,
    Outcomes,
    ScalarReader,
)
from platoon_env.core.tables import TabularDynamics, arrivals_matrix, with_drawn_costs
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
from platoon_env.utils.progress import when_slow
from platoon_env.utils.types import Array, Bools, Floats, Ints

Report = Callable[[str], None]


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
            space = replace(grid, kept=_reachable(reader, report))
        remedy = "or if most states cannot occur, set reachable_only = True"
        check_pairs(space.n_states * space.n_actions, f"shrink the axes of {name}, {remedy}")
        states = space.states(np.arange(space.n_states))
        decided = _decide_all(reader, states, report)
        # A subclass's afterstates must have the numbers that ours have, for starts and clocks.
        first = all_afterstates(model) if has_trucks(model) and not is_ours else []
        numbered = reader.number(decided, first)
        origin = _origins(reader, states, decided, numbered)
        outcomes = _arrive_all(reader, numbered.afterstates, origin, report)
    if not is_ours:
        rounds = 1 if generators == global_generators() else 50  # a rare draw needs more
        check_deterministic(reader, states, numbered.afterstates, origin, rounds)

    cost = np.stack(list(np.where(decided.allowed, decided.cost, 0.0).T), axis=1)
    carried_out = override_masked(cost, numbered.after, decided.allowed, model)
    if space.kept is not None:
        outcomes = outcomes._replace(places=space.rows(grid.states_at(outcomes.places)))
    counts, targets, probabilities, costs = _with_ends(outcomes, numbered.is_real, decided.terminal)
    arrivals = arrivals_matrix(counts, targets, probabilities, space.n_states)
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


def _decide_all(reader: ModelReader, states: Ints, report: Report) -> Decided:
    parts = []
    for i, block in enumerate(in_blocks(states, reader.states_at_once)):
        report(f"{i * reader.states_at_once:,} of {len(states):,} states")
        parts.append(reader.decide(block))
    return parts[0] if len(parts) == 1 else Decided(*map(np.concatenate, zip(*parts, strict=True)))


def _arrive_all(
    reader: ModelReader, afterstates: Array, origin: Origin, report: Report
) -> Outcomes:
    parts, total = [], 0
    for first in range(0, len(afterstates), reader.states_at_once):
        report(f"{first:,} of {len(afterstates):,} afterstates")
        block = afterstates[first : first + reader.states_at_once]
        part = reader.arrivals(block, lambda i, first=first: origin(first + i))  # type: ignore[misc]
        if reader.grid.grid_size < 2**31:
            part = part._replace(places=part.places.astype(np.int32))
        parts.append(part)
        total += len(part.places)
        check_outcomes(total, "let more actions share an afterstate")
    if len(parts) == 1:
        return parts[0]
    costs = None
    if any(part.costs is not None for part in parts):
        costs = np.concatenate(
            [np.zeros(len(part.places)) if part.costs is None else part.costs for part in parts]
        )
    counts, places, probabilities = (np.concatenate([part[k] for part in parts]) for k in range(3))
    return Outcomes(counts, places, probabilities, costs)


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


def _origins(reader: ModelReader, states: Ints, decided: Decided, numbered: Afterstates) -> Origin:
    def origin(i: int) -> str:
        number = np.flatnonzero(numbered.is_real)[i]
        pairs = np.argwhere((numbered.after == number) & decided.allowed)
        if not len(pairs):
            return "the start"
        state, action = pairs[0].tolist()
        return f"after {reader.pair(states[state], action)}"

    return origin


def _reachable(reader: ModelReader, report: Report) -> Ints:
    """The places in the grid of the states that the start can lead to."""
    grid, name = reader.grid, type(reader.model).__name__
    if grid.grid_size >= 2**63:
        raise ValueError(f"the axes of {name} have too many states to number in 64 bits")
    seen: set[int] = set()
    afterstates, origin = reader.start(), lambda _: "the start"
    while True:
        places = _arrive_all(reader, afterstates, origin, report).places
        new = [place for place in np.unique(places).tolist() if place not in seen]
        if not new:
            return np.array(sorted(seen))
        seen.update(new)
        check_pairs(len(seen) * grid.n_actions, f"the start of {name} leads to at least so many")
        states = grid.states_at(np.array(new))
        decided = _decide_all(reader, states, lambda _: report(f"{len(seen):,} states found"))
        numbered = reader.number(decided, [])
        afterstates, origin = numbered.afterstates, _origins(reader, states, decided, numbered)
