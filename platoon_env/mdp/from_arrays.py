"""From arrays to a model's tables, naming the state and action of any mistake in them."""

from collections.abc import Callable
from typing import Any

import numpy as np

from platoon_env.mdp.space import StateSpace, check_size
from platoon_env.mdp.tables import Tables, check_outcomes
from platoon_env.mdp.tabulate import BELOW_ZERO, LARGEST_COST, SUM_TOLERANCE, override_masked
from platoon_env.utils import checks
from platoon_env.utils.kernels import Kernel, unsigned
from platoon_env.utils.sparse import Rows
from platoon_env.utils.types import Array, Bools, Floats

_SINGLE_PRECISION_TOLERANCE = 1e-5


def tables_from_arrays(
    transitions: Any, costs: Any, masks: Any, initial: Any, terminal: Any
) -> Tables:
    """Each state-action pair gets an afterstate of its own, and one more is the start."""
    cost = _numbers("costs", costs)
    if cost.ndim != 2 or not cost.size:
        raise ValueError(f"costs must have the shape (states, actions), got {cost.shape}")
    n_states, n_actions = cost.shape
    check_size((n_states,), n_actions, "use fewer states or actions")
    cost = cost.astype(float, order="C")
    matrix = _matrix(transitions, n_states, n_actions)
    allowed = _flags("masks", masks, cost.shape, default=True)
    ends = _flags("terminal", terminal, (n_states,), default=False)

    # Only what can be chosen is checked: a masked action or a terminal state may hold anything.
    if not allowed.all() and (stuck := ~allowed.any(axis=1) & ~ends).any():
        raise ValueError(f"masks allow no action in state {stuck.argmax()}")
    live = allowed & ~ends[:, None]
    if (wrong := live & ~(np.abs(cost) <= LARGEST_COST)).any():
        state, action = np.argwhere(wrong)[0]
        name = f"the cost of state {state} and action {action}"
        limit = f"finite and at most {LARGEST_COST:g} in size (to forbid an action, use masks)"
        raise ValueError(checks.complaint(name, limit, cost[state, action]))
    rows = _with_start(matrix, _initial(initial, n_states))

    after = np.arange(cost.size, dtype=np.int32).reshape(cost.shape)
    effective = override_masked(cost, after, allowed)
    if ends.any():
        cost[ends] = 0
        after[ends] = np.flatnonzero(ends)[:, None] * n_actions
        effective[ends] = np.arange(n_actions)
    if not live.all():
        rows = _staying(rows, np.append(~live.ravel(), False), n_actions)

    def name_of(row: int) -> str:
        state, action = divmod(row, n_actions)
        return "initial" if state == n_states else f"state {state} and action {action}"

    is_single = any(getattr(part, "dtype", None) == np.float32 for part in (matrix, initial))
    _normalise(rows, n_states, _SINGLE_PRECISION_TOLERANCE if is_single else SUM_TOLERANCE, name_of)
    space = StateSpace(("state",), (n_states,), n_actions)
    return Tables(space, cost, after, effective, rows, ends, start=cost.size)


def _numbers(name: str, value: Any) -> Array:
    try:
        array = np.asarray(value)
        if array.dtype == object:  # such as fractions
            array = array.astype(float)
    except (TypeError, ValueError):
        raise ValueError(checks.complaint(name, "a rectangular array of numbers", value)) from None
    if array.dtype.kind not in "iufb":
        raise TypeError(checks.complaint(name, "an array of real numbers", value))
    return array


def _flags(name: str, value: Any, shape: tuple[int, ...], default: bool) -> Bools:
    if value is None:
        return np.full(shape, default)
    array = _numbers(name, value)
    if array.shape != shape or not (array.dtype == bool or np.isin(array, (0, 1)).all()):
        raise ValueError(checks.complaint(name, f"true or false, in the shape {shape}", value))
    return array.astype(bool, order="C")


def _matrix(transitions: Any, n_states: int, n_actions: int) -> Any:
    from scipy import sparse

    if not sparse.issparse(transitions):
        transitions = _numbers("transitions", transitions)
    cube, flat = (n_states, n_actions, n_states), (n_states * n_actions, n_states)
    if transitions.shape not in (cube, flat):
        swapped = transitions.shape == (n_actions, n_states, n_states)
        raise ValueError(
            f"transitions has the shape {transitions.shape}, but with these costs it must be "
            f"{cube} as [state, action, next], or {flat} with the row state * n_actions + action"
            + (". For [action, state, next], pass np.swapaxes(transitions, 0, 1)" * swapped)
        )
    if transitions.dtype.kind not in "iufb":
        raise TypeError(checks.complaint("transitions", "an array of real numbers", transitions))
    matrix = sparse.csr_matrix(transitions.reshape(flat))
    check_outcomes(matrix.nnz, "use a sparser or smaller model")
    return matrix


def _initial(initial: Any, n_states: int) -> Floats:
    if initial is None:
        return np.eye(1, n_states).ravel()
    law = _numbers("initial", initial)
    if law.shape != (n_states,):
        allowed = f"a probability for each of the {n_states:,} states"
        raise ValueError(checks.complaint("initial", allowed, initial))
    return law.astype(float)


def _with_start(matrix: Any, initial: Floats) -> Rows:
    """A copy of the matrix's rows, and then the law of the first state."""
    possible = np.flatnonzero(initial)
    return Rows(
        np.concatenate([matrix.indptr, [matrix.nnz + len(possible)]], dtype=np.int32),
        np.concatenate([matrix.indices[: matrix.nnz], possible], dtype=np.int32),
        np.concatenate([matrix.data[: matrix.nnz], initial[possible]], dtype=float),
    )


def _staying(rows: Rows, replaced: Bools, n_actions: int) -> Rows:
    """The same rows, but those `replaced` lead back to their own state."""
    states = np.flatnonzero(replaced) // n_actions
    added_firsts = rows.n_entries + np.arange(1, len(states) + 1)
    extended = Rows(
        np.concatenate([rows.first, added_firsts], dtype=np.int32),
        np.concatenate([rows.target, states], dtype=np.int32),
        np.concatenate([rows.probability, np.ones(len(states))]),
    )
    chosen = np.arange(rows.n_rows)
    chosen[replaced] = rows.n_rows + np.arange(len(states))
    return extended.take(chosen)


def _normalise(rows: Rows, n_states: int, tolerance: float, name_of: Callable[[int], str]) -> None:
    """Scale each row to a sum of 1, or refuse the first one that is not a law."""
    with np.errstate(invalid="ignore"):
        row = _scale_rows.sized(rows.n_entries)(rows, n_states, tolerance)
    if row < 0:
        return
    probabilities = rows.probability[rows.span(row)]
    reason = f"sum to 1, got {probabilities.sum():.12g}"
    if not (probabilities >= 0).all():
        reason = f"be from 0 to 1, got {probabilities[~(probabilities >= 0)][0]}"
    elif abs(probabilities.sum() - 1) <= tolerance:
        reason = f"be for states from 0 to {n_states - 1}"
    raise ValueError(f"the probabilities of {name_of(row)} must {reason}")


@Kernel
def _scale_rows(rows: Rows, n_states: int, tolerance: float) -> int:
    """Returns the first row that is wrong, or -1."""
    for row in range(len(rows.first) - 1):
        entries = range(unsigned(rows.first[row]), unsigned(rows.first[row + 1]))
        total = 0.0
        valid = True
        for k in entries:
            if -BELOW_ZERO <= rows.probability[k] < 0:
                rows.probability[k] = 0.0
            total += rows.probability[k]
            valid &= (
                (rows.probability[k] >= 0) & (rows.target[k] >= 0) & (rows.target[k] < n_states)
            )
        if not (valid and abs(total - 1) <= tolerance):
            return row
        if abs(total - 1) > 1e-15:
            for k in entries:
                rows.probability[k] /= total
    return -1
