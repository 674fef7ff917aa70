"""From values by afterstate to the V and Q that users get."""

import warnings

import numpy as np

from platoon_env.chains.chain import ROUNDING, Values
from platoon_env.chains.wide import CEILING
from platoon_env.mdp.policy import PolicyTable
from platoon_env.mdp.problem import Problem
from platoon_env.utils.sparse import gather
from platoon_env.utils.types import Floats

DOUBTFUL = 1e-6  # a rounding error that is worth a warning, relative to a value and the costs


def costs_to_go(problem: Problem, values: Values, policy: PolicyTable) -> tuple[Floats, Floats]:
    """The cost from each state under `policy`, and from each `[state, action]` with it afterwards.

    On average cost they are relative to state 0. They are plus or minus infinity where the gain
    differs from that state's, or where they are too large for a float.
    """
    tables, discount = problem.tables, problem.discount
    if problem.criterion.name != "average":
        constant = values.gain / (1 - discount) if problem.criterion.horizon is None else 0.0
        by_pair: Floats = gather(discount * (values.relative + constant), tables.after)
        by_pair += tables.cost
        by_pair[tables.terminal] = 0.0
        return policy.expect(tables, by_pair), by_pair

    by_pair = gather(values.relative, tables.after)
    by_pair += tables.cost
    if isinstance(values.gain, np.ndarray):
        by_pair -= values.gain.take(tables.after)
    by_state = policy.expect(tables, by_pair)
    by_pair -= by_state[0]
    by_state -= by_state[0]
    _warn_of_rounding(problem, values, policy, by_state)
    if max(values.relative.max(), -values.relative.min()) >= CEILING:
        for costs in (by_state, by_pair):
            too_large = np.abs(costs) >= CEILING / 100
            costs[too_large] = np.copysign(np.inf, costs[too_large])
    if isinstance(values.gain, np.ndarray):
        gains = values.gain.take(tables.after)
        sizes = np.broadcast_to(values.gain_size, values.gain.shape).take(tables.after)
        state_gains, state_sizes = policy.expect(tables, gains), policy.expect(tables, sizes)
        for costs, gain, size in ((by_state, state_gains, state_sizes), (by_pair, gains, sizes)):
            more = gain - state_gains[0]
            differs = np.abs(more) > ROUNDING * (size + state_sizes[0])
            costs[differs] = np.copysign(np.inf, more[differs])
    return by_state, by_pair


def _warn_of_rounding(problem: Problem, values: Values, policy: PolicyTable, found: Floats) -> None:
    """A relative value adds up cost less gain over a wait, and a very long one shows noise."""
    tables = problem.tables
    allowed = DOUBTFUL * max(float(tables.cost.max()), -float(tables.cost.min()))
    if values.residual or 2 * values.slack.max() <= allowed:
        return
    errors = policy.expect(tables, values.slack.take(tables.after))
    errors += errors[0]
    is_doubtful = errors[1:] > allowed + DOUBTFUL * np.abs(found[1:])
    if is_doubtful.any():
        state = 1 + int(is_doubtful.argmax())
        warnings.warn(
            "the relative values are not exact: parts of the chain are so far apart that the value "
            f"of state {problem.space.state(state)} may be off by {errors[state]:.1g}",
            RuntimeWarning,
            stacklevel=2,
        )
