"""The exact gradient of a policy's cost, by the policy gradient theorem (Sutton and others, 2000).

With `d` the policy's occupancy and `A(s, a) = Q(s, a) - V(s)` its own advantages, as costs,

    gradient = sum over s and a of  d(s) * pi(a|s) * A(s, a) * gradient of log pi(a|s).

The factor in front of the last gradient is also the gradient by the softmax logit of `(s, a)`. On
average cost, a decision on the way to one of several closed classes adds its effect on the gain.
"""

import math
from typing import Any

import numpy as np

from platoon_env.core.dynamics import PAIRS_IN_A_BLOCK, Pairs
from platoon_env.core.problem import Problem
from platoon_env.exact.chains.chain import Values
from platoon_env.exact.costs_to_go import values_of_policy
from platoon_env.exact.policy_evaluation import evaluate_policy
from platoon_env.models.corridor import choices_of
from platoon_env.models.space import in_blocks
from platoon_env.policies.forms.answers import as_probabilities
from platoon_env.policies.forms.recognising import policy_of
from platoon_env.policies.forms.tables import Table
from platoon_env.policies.reading import read_policy
from platoon_env.policies.wrappers.unwrap import check_gradable, problem_of
from platoon_env.utils import checks
from platoon_env.utils.types import Array, Floats

PRECISION = 1e-8  # of the gradient by the logits, relative to its size plus that of the cost
_MOST_REFERENCES = 8
_TOO_SLOW = (
    "this policy's chain mixes too slowly for its gradient to be found exactly: give a discount or "
    "a horizon"
)


def policy_gradient(
    policy: Any,
    model: Any,
    *,
    discount: float | None = None,
    horizon: int | None = None,
    masked: bool | None = None,
) -> Any:
    """The exact gradient of the cost of a stochastic policy. To improve it, step against this.

    Args:
        policy: A float array of action probabilities, a torch module that scores the actions, or
            an SB3 actor-critic.
        model: A station or any other model, or an env, whose observations a network then sees.
        discount: For the discounted cost, or 1 for the total. With neither this nor `horizon`, it
            is the average cost.
        horizon: For the cost of this many slots.
        masked: As in `evaluate`.

    Returns:
        For an array, the gradient by its softmax logits, in the same shape. For a network, a dict
        from the name of each trainable parameter to a tensor. Their `.grad` is left alone. For a
        corridor's probabilities of dispatching at each station, it is by the logit of each.

    Example:
        >>> coin = np.full((34, 2, 2), 0.5)
        >>> gradient = pe.policy_gradient(coin, pe.Station())
        >>> gradient[1, 1].round(2).tolist()  # with a truck and a platoon, holding adds cost
        [0.71, -0.71]
    """
    problem = problem_of(model, discount, horizon, check_gradable).check()
    read = policy_of(policy, deterministic=False, masked=masked)
    if not (isinstance(read, Table) or hasattr(getattr(policy, "policy", policy), "parameters")):
        allowed = "a float array of action probabilities, a torch module or an SB3 actor-critic"
        raise TypeError(checks.complaint("policy", allowed, policy))
    choices = read_policy(read, problem, model).choices
    if choices.ndim == 1:
        raise ValueError("a table of actions has no gradient: pass a float array of probabilities")
    by_logit = logit_gradient(problem, choices)
    if not isinstance(read, Table):
        from platoon_env.evaluation.through_torch import parameter_gradient

        return parameter_gradient(policy, read, problem, model, by_logit)

    space = problem.space_of(choices)
    by_logit = space.on_grid(by_logit[:, :, 1] if by_logit.ndim == 3 else by_logit)
    shape = np.shape(read.given.detach().cpu() if hasattr(read.given, "detach") else read.given)
    return by_logit.ravel()[: math.prod(shape)].reshape(shape)  # less any end that an MDP added


def logit_gradient(problem: Problem, choices: Array) -> Floats:
    """The gradient of the cost by the softmax logits of `choices`, and shaped like them."""
    values = values_of_policy(problem, choices)
    gains_differ = isinstance(values.gain, np.ndarray) and problem.criterion.name == "average"
    evaluation = evaluate_policy(problem, choices, with_transients=gains_differ)
    if math.isinf(evaluation.cost.value):
        raise ValueError("this policy's total cost is infinite, so it has no gradient")
    if not (values.settled and evaluation.cost.is_exact):
        raise RuntimeError(_TOO_SLOW)
    transient = evaluation.transient_visits
    weights = transient if problem.criterion.name == "total" else evaluation.weights
    visited = np.flatnonzero(weights + transient)

    # A policy may keep to two regions that are very far apart. Values are precise in only one at a
    # time, so find them again near the state whose error matters most, until none does.
    all_values = [values]
    for _ in range(_MOST_REFERENCES):
        gradient, errors = np.zeros(choices.shape), np.zeros(len(weights))
        for states in in_blocks(visited, PAIRS_IN_A_BLOCK // problem.space.n_actions):
            rows, pairs = states % len(choices), problem.dynamics.every_action(states)
            asked = as_probabilities(choices[rows], problem.space.n_actions)
            advantages, error = _advantages(problem, pairs, asked, all_values)
            by_action = weights[states, None] * asked * advantages
            errors[states] = weights[states] * (asked * error).sum(axis=1)
            if gains_differ:
                rises = _centred(asked, np.asarray(values.gain)[pairs.after])
                by_action += transient[states, None] * asked * rises
            if choices.ndim == 3:  # a station's logit is in that of each action that has its bit
                bits = choices_of(np.arange(asked.shape[1]), choices.shape[1])
                by_action = (by_action @ bits)[:, :, None] * [-1, 1]
            np.add.at(gradient, rows, by_action)  # a row may serve many slots
        if errors.sum() <= PRECISION * (np.abs(gradient).sum() + evaluation.cost.size):
            return gradient
        all_values.append(values_of_policy(problem, choices, near=int(errors.argmax())))
    raise RuntimeError(_TOO_SLOW)


@np.errstate(invalid="ignore")  # an action that is never taken may have an infinite total
def _advantages(
    problem: Problem, pairs: Pairs, asked: Floats, all_values: list[Values]
) -> tuple[Floats, Floats]:
    """`[i, action]`: Q less V, by whichever values are most precise, and a bound on its error."""
    likeliest = asked.argmax(axis=1)[:, None]
    after = np.take_along_axis(pairs.after, likeliest, axis=1)
    now = pairs.cost - np.take_along_axis(pairs.cost, likeliest, axis=1)
    advantages, errors = np.zeros(asked.shape), np.full(asked.shape, np.inf)
    for values in all_values:
        later = problem.discount * (values.bias[pairs.after] - values.bias[after])
        new = _centred(asked, np.where(asked > 0, now + later, 0.0))
        error = values.rounding_error[pairs.after] + values.rounding_error[after]
        error *= pairs.after != after
        error += (asked * error).sum(axis=1, keepdims=True)
        advantages, errors = np.where(error < errors, new, advantages), np.minimum(error, errors)
    return advantages, errors


def _centred(asked: Floats, by_pair: Floats) -> Floats:
    return np.asarray(by_pair - (asked * by_pair).sum(axis=1, keepdims=True))
