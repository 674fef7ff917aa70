"""Reading the members of a vector env that are in other processes.

A request that fails there would end the process, so each one here is sure to be answered. No
library lists a worker's wrappers, but Gymnasium prints their names, and a test guards that form.
"""

import re
from typing import Any

import gymnasium as gym
from gymnasium.envs import toy_text

from platoon_env.core.trust import is_trusted, package_of
from platoon_env.policies.wrappers.roles import Layer, Role, role_of_class

_MAY_HOLD_FUNCTIONS = {"TransformReward", "RecordVideo", "DataCollector", "ActionMasker"}


def has_workers(vector: Any) -> bool:
    return hasattr(vector, "processes")


def attribute_of_workers(vector: Any, name: str) -> list[Any]:
    """That attribute of each member, or nothing unless all have it."""
    is_there = all(_call(vector, "has_wrapper_attr", name))
    return list(vector.get_attr(name)) if is_there else []


def _call(vector: Any, method: str, *arguments: Any) -> list[Any]:
    call = vector.env_method if hasattr(vector, "env_method") else vector.call
    return list(call(method, *arguments))


def _class_names(vector: Any) -> list[list[str]]:
    """For each member the names of its wrappers, from the outermost in, and last of its env."""
    names = []
    for text in _call(vector, "__str__"):
        found = re.findall(r"<(\w+)", text)  # as in <TimeLimit<TaxiEnv<Taxi-v4>>>
        names.append(found if " instance>" in text else found[:-1])
    return names


def layers_in_workers(vector: Any) -> list[Layer]:
    """One for each class of wrapper or env that any member has."""
    if vector.closed:
        raise ValueError("this vector env is closed: pass an open one, or its model")
    members, layers = _class_names(vector), []
    for name in dict.fromkeys(name for names in members for name in names[:-1]):
        # A name alone proves nothing, so every class of that name in this process counts.
        roles = {role_of_class(kind) for kind in _subclasses(gym.Wrapper) if kind.__name__ == name}
        if len(roles) > 1:
            roles = _roles_in_use(vector, members, name) or roles
        layers += [Layer(name, *role) for role in roles or {(Role.UNKNOWN, False)}]
    for name in dict.fromkeys(names[-1] for names in members):
        kinds = [kind for kind in _subclasses(gym.Env) if kind.__name__ == name]
        if any(map(is_trusted, kinds)):
            layers.append(Layer(name, Role.PASSIVE, is_trusted=True, is_env=True))
        elif {package_of(kind) for kind in kinds} - {"gymnasium", "platoon_env"}:
            layers.append(Layer(name, Role.UNKNOWN, is_env=True))
    return layers


def _roles_in_use(vector: Any, members: list[list[str]], name: str) -> set[tuple[Role, bool]]:
    """The roles of those classes with this name that the members have, if they can say."""
    kinds = [kind for kind in _subclasses(gym.Wrapper) if kind.__name__ == name]
    libraries = [kind for kind in kinds if role_of_class(kind)[0] is not Role.UNKNOWN]
    if hasattr(vector, "env_is_wrapped"):  # SB3
        sendable = [kind for kind in kinds if "<locals>" not in kind.__qualname__]
        found = {kind: vector.env_is_wrapped(kind) for kind in sendable}
        is_explained = all(
            names.count(name) <= sum(has_it[i] for has_it in found.values())
            for i, names in enumerate(members)
        )
        return {role_of_class(kind) for kind in found if any(found[kind]) and is_explained}
    if any(_MAY_HOLD_FUNCTIONS.intersection(names) for names in members):
        return set()  # a spec with a lambda in it could not be sent
    specs = vector.get_attr("spec")
    used = {one.entry_point for spec in specs if spec for one in spec.additional_wrappers}
    used = {entry for entry in used if entry.endswith(f":{name}")}
    by_entry = {f"{kind.__module__}:{name}": role_of_class(kind) for kind in libraries}
    return {by_entry.get(entry, (Role.UNKNOWN, False)) for entry in used if None not in specs}


def _subclasses(kind: type) -> list[type]:
    children: list[type] = kind.__subclasses__()
    return [found for child in children for found in (child, *_subclasses(child))]


def toy_text_in_workers(vector: Any) -> list[Any]:
    """Local envs with the members' tables. A member itself may not pickle."""
    starts = attribute_of_workers(vector, "initial_state_distrib")
    tables = attribute_of_workers(vector, "P") if starts else []
    is_fickle = any(attribute_of_workers(vector, "fickle_passenger"))
    copies = []
    for start, table in zip(starts, tables, strict=False):
        local: Any = toy_text.FrozenLakeEnv()
        local.P, local.initial_state_distrib, local.fickle_passenger = table, start, is_fickle
        local.observation_space = gym.spaces.Discrete(len(table))
        local.action_space = gym.spaces.Discrete(len(table[0]))
        local.spec = gym.envs.registration.EnvSpec(_class_names(vector)[0][-1])
        copies.append(local)
    return copies
