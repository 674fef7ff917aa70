"""The one place that keeps what has been worked out from a model's rules.

A station, a corridor or an `MDP` never changes, so each has one cache for as long as it lives. A
user's model gets a new one with each call: an attribute or a global may have changed since the
last, and old tables would give a wrong answer in silence.
"""

import pickle
from dataclasses import dataclass, field, fields
from functools import lru_cache
from typing import Any

from platoon_env.core.dynamics import StationaryDynamics
from platoon_env.core.mdp import MDP
from platoon_env.models.kinds import RULES, has_our_rules, keeps_rules_of
from platoon_env.models.names import name_of
from platoon_env.models.space import StateSpace
from platoon_env.utils.importing import pickled_with_its_class
from platoon_env.utils.remembering import remembered_with
from platoon_env.utils.types import Floats


@dataclass(eq=False)
class Cache:
    """It starts empty, and `Problem` fills it."""

    can_change: bool = False  # whether the rules may have changed by the next call
    snapshot: Any = None  # a copy to read in place of the model, which a large model's env makes
    grid: StateSpace | None = None
    dynamics: StationaryDynamics | None = None
    measures: dict[str, Floats] | None = None
    _results: dict[Any, Any] = field(default_factory=dict)

    @property
    def results(self) -> dict[Any, Any]:
        """Such as the optimum. A new reading that finds the same tables need not solve again."""
        if self.can_change and self.dynamics is not None:
            return _results_for(self.dynamics.tables().digest)
        return self._results


def cache_of(model: Any) -> Cache:
    if has_our_rules(model) or keeps_rules_of(model, MDP, *RULES, "measures"):
        return remembered_with(model, _empty_cache)
    return Cache(can_change=True)


def _empty_cache(model: Any) -> Cache:
    return Cache()


@lru_cache(maxsize=2)
def _results_for(digest: str) -> dict[Any, Any]:
    return {}


def reduce_with_cache(holder: Any) -> tuple[Any, ...]:
    """How a dataclass with a `model` and its `cache` pickles.

    A built-in model is read again. A user's takes its code and its tables along.
    """
    values = {one.name: getattr(holder, one.name) for one in fields(holder)}
    if name_of(holder.model) is not None:
        values["cache"] = None
    return _unpickled, (type(holder), pickled_with_its_class(values, holder.model))


def _unpickled(kind: type, values: bytes) -> Any:
    return kind(**pickle.loads(values))
