"""What callers ask about a model before they use its rules: its states, and its kind.

A subclass of a station stays a station for its starts, info, pictures and reports, for as long as
it has a station's states. Only a shortcut that assumes our own rules asks for more than that.
"""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import fields
from typing import Any

import numpy as np

from platoon_env.models.batch import BatchStation
from platoon_env.models.corridor import Corridor, nearest_allowed
from platoon_env.models.model import Model
from platoon_env.models.record import ModelRecord
from platoon_env.models.rush_hour import RushHourStation
from platoon_env.models.space import StateSpace
from platoon_env.models.station import Station
from platoon_env.utils import checks
from platoon_env.utils.remembering import remembered_with
from platoon_env.utils.types import Array

RULES = ("axes", "actions", "start", "decide", "arrivals", "is_terminal")
STATIONS = (Station, BatchStation, RushHourStation)


def grid_of(model: Any) -> StateSpace:
    """Check a model's `axes` and `actions`."""
    name = type(model).__name__
    for attribute, example in (("axes", '{"queue": 10}'), ("actions", '("wait", "go")')):
        if not hasattr(type(model), attribute) and not hasattr(model, attribute):
            raise TypeError(f"{name} needs the attribute {attribute}, such as {example}")
    axes, actions = model.axes, model.actions
    if not (isinstance(axes, Mapping) and axes and all(isinstance(key, str) for key in axes)):
        allowed = "a dict with a name and a size for each entry of the state"
        raise TypeError(checks.complaint(f"{name}.axes", allowed, axes))
    shape = tuple(checks.integer(f"{name}.axes[{key!r}]", size, 1) for key, size in axes.items())
    if isinstance(actions, str) or not isinstance(actions, Sequence) or not actions:
        allowed = 'a tuple with a name for each action, such as ("wait", "go")'
        raise TypeError(checks.complaint(f"{name}.actions", allowed, actions))
    return StateSpace(tuple(axes), shape, len(actions), has_clock(model))


def has_clock(model: Any) -> bool:
    """Whether its last axis ticks once a slot, in a cycle."""
    if isinstance(model, ModelRecord):
        return bool(model.stored["has_slots"])
    return isinstance(model, RushHourStation) and is_station(model)


def keeps_rules_of(model: Any, parent: type, *names: str) -> bool:
    """Whether the model is a `parent`, and has replaced none of these attributes."""
    kind = type(model)
    return issubclass(kind, parent) and all(getattr(kind, n) is getattr(parent, n) for n in names)


def has_our_rules(model: Any) -> bool:
    """Whether it is one of our stations or a corridor, with no rule replaced."""
    parent = _parent_of(model)
    return parent is not None and keeps_rules_of(model, parent, *RULES, "measures")


def is_station(model: Any) -> bool:
    """Whether its state is a queue and a passing offer, and its action the trucks to send."""
    if not (isinstance(model, STATIONS) and _has_its_parents_states(model)):
        return False
    if isinstance(model, RushHourStation) and not has_our_rules(model):
        return remembered_with(model, _keeps_the_clock)
    return True


def is_unbounded(model: Any) -> bool:
    """Whether it is the paper's own station, with no bound on the queue and so no tables."""
    return isinstance(model, Station) and model.max_queue is None and has_our_rules(model)


def has_corridor_states(model: Any) -> bool:
    return isinstance(model, Corridor) and _has_its_parents_states(model)


def has_corridor_rules(model: Any) -> bool:
    """Whether it has the corridor's own rules, and so can be handled one station at a time."""
    return isinstance(model, Corridor) and has_our_rules(model)


def n_stations_of(model: Any) -> int:
    """If an action is a choice at each of several stations, their number. Otherwise 0."""
    return len(model.p) if has_corridor_rules(model) else 0


def has_trucks(model: Any) -> bool:
    """Whether it has the states of a station or of a corridor."""
    return is_station(model) or has_corridor_states(model)


def substitute_for(model: Any, action: int, mask: Array) -> int:
    """The allowed action that is carried out in place of a masked one."""
    allowed: list[int] = np.flatnonzero(mask).tolist()
    if has_corridor_states(model):
        return nearest_allowed(action, allowed)
    fewer_trucks = [other for other in allowed if other < action]
    return fewer_trucks[-1] if fewer_trucks and is_station(model) else allowed[0]


def method_of(model: Any, name: str) -> Any:
    """Its `features` or `measures`. Ours do not fit a subclass that has other axes."""
    parent: Any = _parent_of(model)
    if parent and keeps_rules_of(model, parent, name) and model.axes != parent.axes.fget(model):
        return getattr(Model, name).__get__(model)
    return getattr(model, name)


def _parent_of(model: Any) -> type | None:
    return next((kind for kind in (*STATIONS, Corridor) if isinstance(model, kind)), None)


def _has_its_parents_states(model: Any) -> bool:
    parent: Any = _parent_of(model)
    if has_our_rules(model):
        return True
    ours = parent(**{field.name: getattr(model, field.name) for field in fields(parent)})
    is_alike = (model.axes, model.n_actions, model.start) == (ours.axes, ours.n_actions, ours.start)
    return is_alike and not model.reachable_only


def _keeps_the_clock(model: RushHourStation) -> bool:
    """Whether each step of a subclass's own rules still moves the slot on by one, for ever."""
    try:
        for state, action in itertools.product(np.ndindex(*model.shape), range(2)):
            decision = model.decide(state, action)
            if model.is_terminal(state):
                return False
            if decision is not None and decision[0] < math.inf:
                afterstate = decision[1]
                slots = [afterstate[1], *(outcome[1][2] for outcome in model.arrivals(afterstate))]
                has_ticked = all(slot == (state[2] + 1) % model.shape[2] for slot in slots)
                if not (has_ticked and 0 <= afterstate[0] <= model.max_queue):
                    return False
    except Exception:  # this runs the user's code. Reading the model will name the mistake
        return False
    return True
