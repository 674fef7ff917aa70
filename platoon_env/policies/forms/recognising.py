"""Telling which form of policy a user has passed."""

import copy
import sys
from collections.abc import Mapping
from typing import Any

from platoon_env.policies.forms.policy import (
    FORMS,
    Batched,
    BatchedFunction,
    Function,
    Policy,
    Predictor,
)
from platoon_env.policies.forms.tables import ByState, Table, Unmasked
from platoon_env.utils import checks


def policy_of(
    given: Any, deterministic: bool = True, masked: bool | None = None
) -> Policy | ByState:
    """The last two arguments are those of `evaluate`. A policy that has been read keeps its own."""
    masked = None if masked is None else checks.flag("masked", masked)
    policy = _form_of(given, checks.flag("deterministic", deterministic))
    if masked is None and isinstance(given, Unmasked):
        masked = False
    is_open = isinstance(policy, Table) or (isinstance(policy, Policy) and masked is not None)
    if is_open and policy is not given:
        policy.masked = masked
    return policy


def _form_of(given: Any, deterministic: bool) -> Policy | ByState:
    owner = getattr(given, "__self__", None)
    if hasattr(owner, "_as_policy") and given == getattr(owner, "act", None):
        given = owner
    if hasattr(given, "_as_policy"):  # a result of `solve` or `train`
        found: ByState = copy.copy(given._as_policy())
        vars(found).update(form=f"the policy of a {type(given).__name__}", made_for=given.criterion)
        return found
    if isinstance(given, ByState | Policy):
        return given
    if isinstance(given, BatchedFunction):
        return Batched(given.function)
    if isinstance(given, list | tuple | Mapping) or hasattr(given, "__array__"):
        return Table(given)

    module = sys.modules["torch"].nn.Module if "torch" in sys.modules else ()
    if hasattr(given, "predict"):
        has_a_network = isinstance(getattr(given, "policy", given), module)
        if has_a_network and hasattr(given, "observation_space"):
            from platoon_env.policies.forms.sb3_models import SB3Model

            return SB3Model(given, deterministic)
        return Predictor(given, deterministic)
    if isinstance(given, module):
        from platoon_env.policies.forms.networks import Module

        return Module(given, deterministic)
    if callable(given):
        return Function(given)
    raise TypeError(checks.complaint("policy", FORMS, given))
