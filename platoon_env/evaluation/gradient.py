"""The exact gradient of a policy's cost, by the policy gradient theorem (Sutton and others, 2000).

With `d` the policy's occupancy and `A(s, a) = Q(s, a) - V(s)` its own advantages, as costs,

    gradient = sum over s and a of  d(s) * pi(a|s) * A(s, a) * gradient of log pi(a|s).

The factor in front of the last gradient is also the gradient by the softmax logit of `(s, a)`. On
average cost, a decision on the way to one of several closed classes adds its effect on the gain.
"""

from typing import Any

import numpy as np

from platoon_env.chains.chain import Values
from platoon_env.evaluation import factored_values
from platoon_env.evaluation.behaviour import Behaviour
from platoon_env.evaluation.values import policy_values
from platoon_env.mdp.factored.dynamics import Factored
from platoon_env.mdp.policy import PolicyTable
from platoon_env.mdp.problem import Problem, problem_of
from platoon_env.policies.reading import is_network, is_table, read_policy
from platoon_env.utils import checks
from platoon_env.utils.types import Floats

PRECISION = 1e-8  # of the gradient by the logits, relative to its size plus that of the cost
_MOST_REFERENCES = 8
_TOO_SLOW = (
    "this policy's chain mixes too slowly for its gradient to be found exactly: give a discount or "
    "a horizon"
)


def policy_gradient(
    policy: Any, model: Any, *, discount: float | None = None, horizon: int | None = None
) -> Any:
    """The exact gradient of the cost of a stochastic policy. To improve it, step against this.

    Args:
        policy: A float array of action probabilities, a torch module that scores the actions, or
            an SB3 actor-critic.
        model: A station or any other model, or an env, whose observations a network then sees.
        discount: For the discounted cost. With neither this nor `horizon`, it is the average cost.
        horizon: For the cost of this many slots.

    Returns:
        For an array, the gradient by its softmax logits, in the same shape. For a network, a dict
        from the name of each trainable parameter to a tensor. Their `.grad` is left alone. For a
        corridor's chances of dispatching at each station, it is by the logit of each.

    Example:
        >>> coin = np.full((34, 2, 2), 0.5)
        >>> gradient = pe.policy_gradient(coin, pe.Station())
        >>> gradient[1, 1].round(2).tolist()  # with a truck and a platoon, holding adds cost
        [0.71, -0.71]
    """
    problem = problem_of(model, discount, horizon).check()
    if not (is_network(policy) or is_table(policy)):
        allowed = "a float array of action probabilities, a torch module or an SB3 actor-critic"
        raise TypeError(checks.complaint("policy", allowed, policy))
    table = read_policy(policy, problem, model, deterministic=False)
    if table.is_deterministic:
        raise ValueError("a table of actions has no gradient: pass a float array of probabilities")
    by_logit = logit_gradient(problem, table)
    if is_table(policy):
        shape = tuple(policy.shape if hasattr(policy, "shape") else np.shape(policy))
        if by_logit.ndim == 3:  # each station's chance of dispatching has one logit
            return by_logit[:, :, 1].reshape(shape)
        rows = np.prod(shape[:-1])
        return _summed_over_slots(problem, by_logit, rows)[:rows].reshape(shape)

    from platoon_env.policies.backward import parameter_gradient

    return parameter_gradient(policy, problem, model, table, by_logit)


def logit_gradient(problem: Problem, policy: PolicyTable) -> Floats:
    """`[state, action]`: the gradient of the cost by that action's logit in that state."""
    if isinstance(problem.dynamics, Factored):
        found = factored_values.logit_gradient(problem, policy, PRECISION)
        if found is None:
            raise RuntimeError(_TOO_SLOW)
        return found
    tables = problem.tables
    values = policy_values(problem, policy)
    gains = values.gain if isinstance(values.gain, np.ndarray) else None
    behaviour = Behaviour(problem, policy, with_passing=gains is not None)
    weights = behaviour.occupancy[:, None] * policy.choices
    advantages, errors = _advantages(problem, policy, values)

    # A policy may keep to two regions that are very far apart. Values are precise in only one at a
    # time, so find them again near the state whose error matters most, until none does.
    for _ in range(_MOST_REFERENCES):
        gradient = weights * advantages
        weighted_errors = (weights * errors).sum(axis=1)
        scale = np.abs(gradient).sum() + behaviour.cost.size
        if weighted_errors.sum() <= PRECISION * scale and behaviour.cost.is_exact:
            break
        near = policy_values(problem, policy, near=int(weighted_errors.argmax()))
        new_advantages, new_errors = _advantages(problem, policy, near)
        advantages = np.where(new_errors < errors, new_advantages, advantages)
        errors = np.minimum(new_errors, errors)
    else:
        raise RuntimeError(_TOO_SLOW)

    if gains is not None and behaviour.passing is not None:
        gain_advantages = _centred(policy, gains[tables.after])
        gradient += behaviour.passing[:, None] * policy.choices * gain_advantages
    return gradient


def _advantages(problem: Problem, policy: PolicyTable, values: Values) -> tuple[Floats, Floats]:
    """`[state, action]`: Q less V, and a bound on its error."""
    tables = problem.tables
    likeliest = policy.choices.argmax(axis=1)
    after = tables.chosen(tables.after, likeliest)[:, None]
    later = problem.discount * (values.relative[tables.after] - values.relative[after])
    differences = tables.cost - tables.chosen(tables.cost, likeliest)[:, None] + later
    errors = (values.slack[tables.after] + values.slack[after]) * (tables.after != after)
    return _centred(policy, differences), errors + policy.expect(tables, errors)[:, None]


def _centred(policy: PolicyTable, by_pair: Floats) -> Floats:
    return np.asarray(by_pair - (policy.choices * by_pair).sum(axis=1, keepdims=True))


def _summed_over_slots(problem: Problem, by_logit: Floats, n_rows: int) -> Floats:
    """A table that knows nothing of the horizon has the same logit in each of its slots."""
    own, horizon = problem.traits.space, problem.criterion.horizon
    if horizon is None or n_rows == len(by_logit):
        return by_logit
    summed = np.zeros((own.n_states, own.n_actions))
    np.add.at(summed, own.repeat_by_slot(np.arange(own.n_states), horizon), by_logit)
    return summed
