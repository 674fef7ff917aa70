"""Wrappers in other processes. They cannot be tried, so they must be ones that we know."""

import sys
from dataclasses import replace
from typing import Any

import gymnasium as gym

from platoon_env.mdp import env_reading
from platoon_env.mdp.env_reading import package_of
from platoon_env.policies.errors import NotExactError, not_exact
from platoon_env.policies.known import Role, role_by_name
from platoon_env.policies.view import Caveats, View
from platoon_env.utils.types import Bools, Ints

_MAY_HOLD_FUNCTIONS = {"TransformReward", "RecordVideo", "DataCollector", "ActionMasker"}


def through_workers(view: View, core: Any) -> View:
    """`core` is a vector env with worker processes."""
    members = [names[:-1] for names in env_reading.class_names_in_workers(core)]
    for name in dict.fromkeys(name for names in members for name in names):
        known = role_by_name(name)
        if name == "ActionMasker":
            known = "sb3_contrib", Role.PASSIVE
            view = replace(view, own_masks=_refuse_masks_in_workers)
        is_genuine = known and _is_genuine(core, members, name, known[0])
        if known is None or known[1] is Role.OBSERVATION or is_genuine is False:
            raise _out_of_reach(name)
        if is_genuine is None:
            view = view.noting(Caveats(known_by_name=(name,)))
        if known[1] is Role.REWARD:
            view = view.noting(Caveats(reward_wrappers=(name,)))
    return view


def _is_genuine(core: Any, members: list[list[str]], name: str, package: str) -> bool | None:
    """Whether the workers' wrappers of this name are the package's own. None if they cannot say."""
    if hasattr(core, "env_is_wrapped"):  # SB3
        kinds = [kind for kind in _subclasses(gym.Wrapper) if package_of(kind) == package]
        genuine = [kind for kind in kinds if kind.__name__ == name]
        if not genuine:
            return False if package in sys.modules and package != "gymnasium" else None
        has_it = core.env_is_wrapped(genuine[0])
        if any(name in names and not found for names, found in zip(members, has_it, strict=True)):
            return False
        return None if any(names.count(name) > 1 for names in members) else True
    if any(_MAY_HOLD_FUNCTIONS.intersection(names) for names in members):
        return None  # a spec with a lambda in it could not be sent
    specs = core.get_attr("spec")
    if None in specs:
        return None
    listed = [wrapper for spec in specs for wrapper in spec.additional_wrappers]
    return all(w.entry_point.startswith(f"{package}.") for w in listed if w.name == name)


def _subclasses(kind: type) -> list[type]:
    children: list[type] = kind.__subclasses__()
    return [found for child in children for found in (child, *_subclasses(child))]


def _out_of_reach(name: str) -> NotExactError:
    return not_exact(
        f"a policy behind the wrapper {name}",
        "the wrapper is in another process, where it cannot be read",
        "Pass one local env with the same wrappers",
    )


def _refuse_masks_in_workers(states: Ints) -> Bools:
    raise _out_of_reach("ActionMasker")
