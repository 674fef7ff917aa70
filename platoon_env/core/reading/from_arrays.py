"""From arrays to a model's tables, naming the state and action of any mistake in them."""

from typing import Any

import numpy as np
from scipy import sparse

from platoon_env.core.reading.reader import BELOW_ZERO, LARGEST_COST, SUM_TOLERANCE
from platoon_env.core.reading.tabulate import override_masked
from platoon_env.core.rows import Matrix, Rows, entries_of
from platoon_env.core.tables import TabularDynamics, with_drawn_costs
from platoon_env.models.space import StateSpace, check_outcomes, check_pairs
from platoon_env.utils import checks
from platoon_env.utils.compiling import compiled
from platoon_env.utils.types import Array, Bools, Floats, Ints

SINGLE_PRECISION_TOLERANCE = 1e-5


def tables_from_arrays(
    transitions: Any,
    costs: Any,
    masks: Any = None,
    initial: Any = None,
    terminal: Any = None,
    outcome_costs: Floats | None = None,
    tolerance: float = SUM_TOLERANCE,
) -> TabularDynamics:
    """Each state-action pair gets an afterstate of its own, and one more is the start.

    `outcome_costs` has an entry for each that is stored in sparse `transitions`.
    """
    cost = as_numbers("costs", costs)
    if cost.ndim != 2 or not cost.size:
        raise ValueError(f"costs must have the shape (states, actions), got {cost.shape}")
    n_states, n_actions = cost.shape
    check_pairs(cost.size, "use fewer states or actions")
    cost = cost.astype(float, order="C")
    matrix = _matrix(transitions, n_states, n_actions)
    allowed = _flags("masks", masks, cost.shape, default=True)
    ends = _flags("terminal", terminal, (n_states,), default=False)

    # Only what can be chosen is checked: a masked action or a terminal state may hold anything.
    if not allowed.all() and (stuck := ~allowed.any(axis=1) & ~ends).any():
        raise ValueError(f"masks allow no action in state {stuck.argmax()}")
    live = allowed & ~ends[:, None] if ends.any() else allowed
    _check_costs(np.flatnonzero(live & ~(np.abs(cost) <= LARGEST_COST)), cost.ravel(), n_actions)

    after = np.arange(cost.size, dtype=np.int32).reshape(cost.shape)
    carried_out = override_masked(cost, after, live)
    cost[ends] = 0
    after[ends] = np.flatnonzero(ends)[:, None] * n_actions
    arrivals, drawn = _arrivals(matrix, outcome_costs, live, _initial(initial, n_states))
    if any(getattr(part, "dtype", None) == np.float32 for part in (matrix, initial)):
        tolerance = SINGLE_PRECISION_TOLERANCE
    _normalise(arrivals, n_actions, tolerance)
    if not arrivals.data.all():
        drawn = None if drawn is None else drawn[arrivals.data > 0]
        arrivals.eliminate_zeros()

    space = StateSpace(("state",), (n_states,), n_actions)
    tables = TabularDynamics(space, cost, after, carried_out, Rows.of(arrivals), ends, cost.size)
    if drawn is None:
        return tables
    sizes = np.maximum.reduceat(np.abs(drawn), arrivals.indptr[:-1])
    _check_costs(np.flatnonzero(~(sizes <= LARGEST_COST)), sizes, n_actions)
    return with_drawn_costs(tables, drawn)


def as_numbers(name: str, value: Any) -> Array:
    try:
        array = np.asarray(value)
        if array.dtype == object:  # such as fractions
            array = array.astype(float)
    except (TypeError, ValueError):
        raise ValueError(checks.complaint(name, "a rectangular array of numbers", value)) from None
    if array.dtype.kind not in "iufb":
        raise TypeError(checks.complaint(name, "an array of real numbers", value))
    return array


def _check_costs(wrong_pairs: Ints, costs: Floats, n_actions: int) -> None:
    if len(wrong_pairs):
        state, action = divmod(int(wrong_pairs[0]), n_actions)
        name = f"the cost of state {state} and action {action}"
        limit = f"finite and at most {LARGEST_COST:g} in size (to forbid an action, use masks)"
        raise ValueError(checks.complaint(name, limit, costs[wrong_pairs[0]]))


def _flags(name: str, value: Any, shape: tuple[int, ...], default: bool) -> Bools:
    if value is None:
        return np.full(shape, default)
    array = as_numbers(name, value)
    if array.shape != shape or not (array.dtype == bool or np.isin(array, (0, 1)).all()):
        raise ValueError(checks.complaint(name, f"true or false, in the shape {shape}", value))
    return array.astype(bool, order="C")


def _matrix(transitions: Any, n_states: int, n_actions: int) -> Matrix:
    by_action = "For a matrix for each action, use MDP.from_toolbox(P, R), where R has rewards"
    if isinstance(transitions, list | tuple) and any(map(sparse.issparse, transitions)):
        raise ValueError(
            f"transitions must be one array or matrix, not a list of them. {by_action}"
        )
    if not sparse.issparse(transitions):
        transitions = as_numbers("transitions", transitions)
    cube, flat = (n_states, n_actions, n_states), (n_states * n_actions, n_states)
    if transitions.shape not in (cube, flat):
        raise ValueError(
            f"transitions has the shape {transitions.shape}, but with these costs it must be "
            f"{cube} as [state, action, next], or {flat} with the row state * n_actions + action. "
            + by_action
        )
    if transitions.dtype.kind not in "iufb":
        raise TypeError(checks.complaint("transitions", "an array of real numbers", transitions))
    matrix = sparse.csr_array(transitions.reshape(flat))
    check_outcomes(matrix.nnz, "use a sparser or smaller model")
    return matrix


def _initial(initial: Any, n_states: int) -> Floats:
    if initial is None:
        return np.eye(1, n_states).ravel()
    distribution = as_numbers("initial", initial)
    if distribution.shape != (n_states,):
        allowed = f"a probability for each of the {n_states:,} states"
        raise ValueError(checks.complaint("initial", allowed, initial))
    return distribution.astype(float)


def _arrivals(
    matrix: Matrix, costs: Floats | None, live: Bools, initial: Floats
) -> tuple[Matrix, Floats | None]:
    """The matrix, with the initial distribution under it. A pair that is not live stays put."""
    counts = np.diff(matrix.indptr)
    targets, probabilities = matrix.indices[: matrix.nnz], matrix.data[: matrix.nnz]
    if not live.all():
        is_kept = np.repeat(live.ravel(), counts)
        counts = np.where(live.ravel(), counts, 0)
        idle = np.flatnonzero(~live)
        places = np.cumsum(counts)[idle]
        targets = np.insert(targets[is_kept], places, idle // live.shape[1])
        probabilities = np.insert(probabilities[is_kept], places, 1)
        costs = None if costs is None else np.insert(costs[is_kept], places, 0)
        counts[idle] = 1
    first = np.flatnonzero(initial)
    targets = np.concatenate([targets, first], dtype=np.int32)
    probabilities = np.concatenate([probabilities, initial[first]], dtype=float)
    rows = Rows.from_counts(np.append(counts, len(first)), targets, probabilities)
    drawn = None if costs is None else np.append(costs, np.zeros(len(first)))
    return rows.to_scipy(len(initial)), drawn


def _normalise(arrivals: Matrix, n_actions: int, tolerance: float) -> None:
    """Scale each row to a sum of 1, or refuse the first one that is not a distribution."""
    n_states = arrivals.shape[1]
    row = _scale_rows(arrivals.indptr, arrivals.indices, arrivals.data, n_states, tolerance)
    if row < 0:
        return
    probabilities = arrivals.data[arrivals.indptr[row] : arrivals.indptr[row + 1]]
    reason = f"sum to 1, got {probabilities.sum():.12g}"
    if not (probabilities >= 0).all():
        reason = f"be from 0 to 1, got {probabilities[~(probabilities >= 0)][0]}"
    elif abs(probabilities.sum() - 1) <= tolerance:
        reason = f"be for states from 0 to {n_states - 1}"
    state, action = divmod(row, n_actions)
    name = "initial" if state == n_states else f"state {state} and action {action}"
    raise ValueError(f"the probabilities of {name} must {reason}")


@compiled
def _scale_rows(
    first: Ints, target: Ints, probability: Floats, n_states: int, tolerance: float
) -> int:
    """Returns the first row that is wrong, or -1."""
    for row in range(len(first) - 1):
        total, is_valid = 0.0, True
        for k in entries_of(first, row):
            if -BELOW_ZERO <= probability[k] < 0:
                probability[k] = 0.0
            total += probability[k]
            is_valid &= (probability[k] >= 0) & (target[k] >= 0) & (target[k] < n_states)
        if not (is_valid and abs(total - 1) <= tolerance):
            return row
        if abs(total - 1) > 1e-15:
            for k in entries_of(first, row):
                probability[k] /= total
    return -1
