"""From an env to its `View`, or to a refusal that names the wrapper at fault."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import gymnasium as gym
import numpy as np

from platoon_env.mdp import env_reading
from platoon_env.mdp.env_reading import Layers, layers_of, package_of
from platoon_env.mdp.policy import PolicyTable
from platoon_env.mdp.problem import Problem
from platoon_env.policies import rules
from platoon_env.policies.batches import are_alike, are_identical, join, split
from platoon_env.policies.errors import NotExactError, not_exact
from platoon_env.policies.known import Role, is_reward_wrapper, role_of
from platoon_env.policies.probe import FaultError, probe, probe_with_policy
from platoon_env.policies.rigs import Rig, SingleRig, Target, VectorRig, spaces_of
from platoon_env.policies.stand_in import frozen_copy
from platoon_env.policies.view import Caveats, Statistics, Transform, View
from platoon_env.policies.workers import through_workers
from platoon_env.utils.types import Bools, Ints

_STATES_TO_COMPARE = 2000  # in which members must show the same, and wrappers be seen to matter


def view_of(env: Any, problem: Problem) -> View:
    """What `env` would show of `problem`, which has the env's own horizon or none.

    Raises:
        NotExactError: If a wrapper has memory or noise, or changes actions or endings.
    """
    wrappers, core = layers_of(env)
    covers = [wrapper for wrapper in wrappers if package_of(type(wrapper)) == "torchrl"]
    wrappers = tuple(wrapper for wrapper in wrappers if package_of(type(wrapper)) != "torchrl")
    setups = env_reading.setups_of(core)
    view = View.plain(problem)
    if setups:
        observer = setups[0].observer_of(problem)
        view = replace(view, observer=observer, space=observer.gym_space())
    view = view.noting(Caveats(own_starts=_own_starts(setups)))
    if isinstance(core, gym.Env):
        view = _through_single(view, Layers(wrappers, core))
    else:
        view = _through_members(view, core)
        for wrapper in wrappers:
            view = _through_vector_wrapper(view, wrapper)
    for cover in covers:
        view = _through_torchrl(view, cover)
    return view


def sample_of_states(view: View) -> Ints:
    live = rules.live_states(view.problem)
    return rules.wide_sample(live, _STATES_TO_COMPARE, np.random.default_rng(0))


def _own_starts(setups: list[Any]) -> tuple[str, ...]:
    return tuple(
        f"{name}={value!r}"
        for setup in setups
        if not setup.starts_as_the_model(None)
        for name, value in setup.start_arguments.items()
        if value is not None and (name == "initial_state" or value != 0)
    )


# Single envs


def _through_single(view: View, layers: Layers, share: float = 1.0) -> View:
    if hasattr(layers.core, "_setup"):  # a toy-text env's step has been checked against its P
        _require_plain_stepping(layers.core)
    space, action_space = spaces_of(layers.core)
    view = replace(view, core=layers.core, space=space, action_space=action_space)
    view = view.noting(Caveats(reward_wrappers=_names(filter(is_reward_wrapper, layers.wrappers))))
    unknown = [wrapper for wrapper in layers.wrappers if role_of(wrapper) is None]
    if not unknown:
        for wrapper in layers.wrappers:
            if role_of(wrapper) is Role.OBSERVATION:
                view = view.through(_known_transform(wrapper), wrapper.observation_space)
        return view

    # The wrappers are tried together, since one may need another. A fault is then traced.
    rig = SingleRig(view, layers)
    active = [w for w in layers.wrappers if role_of(w) in (None, Role.OBSERVATION)]
    try:
        _require_same_actions(view, layers.wrappers[-1])
        changes_rewards = probe(rig, share)
    except FaultError as fault:
        raise _refusal(_first_at_fault(view, layers), fault) from fault.__cause__
    if changes_rewards and not any(map(is_reward_wrapper, unknown)):
        view = view.noting(Caveats(reward_wrappers=(" or ".join(_names(unknown)),)))
    if any(hasattr(type(wrapper), "action_masks") for wrapper in unknown):
        view = replace(view, own_masks=partial(_masks_through, rig))
    return _with_probed(view, rig, active, layers.wrappers[-1].observation_space)


def _first_at_fault(view: View, layers: Layers) -> str:
    unknown = [i for i, wrapper in enumerate(layers.wrappers) if role_of(wrapper) is None]
    for i in unknown[:-1]:
        try:
            _require_same_actions(view, layers.wrappers[i])
            probe(SingleRig(view, Layers(layers.wrappers[: i + 1], layers.core)))
        except FaultError:
            return type(layers.wrappers[i]).__name__
    return type(layers.wrappers[unknown[-1]]).__name__


def _masks_through(rig: SingleRig, states: Ints) -> Bools:
    """A wrapper's own masks, which must be the same after a step as after a reset."""
    seen = rig.below.each(states)
    targets = [Target(states[i : i + 1], seen[i : i + 1]) for i in range(len(states))]
    after_reset, after_step = [], []
    with rig.running():
        for target in targets:
            rig.reset(target)
            after_reset.append(rig.masks())
        for i, target in enumerate(targets):
            rig.step(np.array([i % rig.below.problem.space.n_actions]), target)
            after_step.append(rig.masks())
    if not np.array_equal(after_reset, after_step):
        raise not_exact("a masked policy", "the env's action_masks() has memory or noise")
    return np.array(after_reset)


# Vector envs


def _through_members(view: View, core: Any) -> View:
    space, action_space = spaces_of(core)
    view = replace(view, space=space, action_space=action_space)
    _require_plain_stepping(core)
    if env_reading.has_workers(core):
        return through_workers(view, core)
    if hasattr(core, "_vector"):  # our SB3 VecEnv, whose Gymnasium vector env may have wrappers
        wrappers, vector = layers_of(core._vector)
        view = _through_members(view, vector)
        for wrapper in wrappers:
            view = _through_vector_wrapper(view, wrapper)
    if not hasattr(core, "envs"):
        return view

    first, *others = (layers_of(member) for member in core.envs)
    result = _through_single(view, first)
    states = sample_of_states(view)[:: 1 + len(others) // 16]
    for layers in others:
        other = _through_single(view, layers, share=1 / len(others))
        result = result.noting(other.caveats)
        if other.transforms or result.transforms:
            differs = not are_alike(result.batch(states), other.batch(states))
            result = replace(result, members_differ=result.members_differ or differs)
        if other.own_masks or result.own_masks:
            differs = not are_alike(result.masks(states), other.masks(states))
            result = replace(result, members_differ=result.members_differ or differs)
    return result


def _require_plain_stepping(core: Any) -> None:
    """Another's class that steps our envs, or a subclass of ours, cannot be taken apart to try."""
    for kind in type(core).__mro__:
        if package_of(kind) in ("gymnasium", "stable_baselines3", "platoon_env"):
            return
        if vars(kind).keys() & {"step", "step_async", "step_wait"}:
            raise not_exact(
                f"a policy in {kind.__name__}",
                "that class has a step of its own",
                "If it changes nothing, pass a plain env or the model",
            )


def _through_vector_wrapper(view: View, wrapper: Any) -> View:
    role, name = role_of(wrapper), type(wrapper).__name__
    is_vec_normalize = hasattr(type(wrapper), "normalize_obs")
    if is_vec_normalize:
        view = replace(view, has_vec_normalize=True)
    if role is Role.REWARD or (is_vec_normalize and wrapper.norm_reward):
        view = view.noting(Caveats(reward_wrappers=(name,)))
    if role in (Role.PASSIVE, Role.REWARD) or (role and is_vec_normalize and not wrapper.norm_obs):
        return view
    if role is Role.OBSERVATION and _statistics([wrapper]):
        return view.through(_known_transform(wrapper), spaces_of(wrapper)[0])

    rig = VectorRig(view, wrapper)
    try:
        _require_same_actions(view, wrapper)
        if probe(rig):
            view = view.noting(Caveats(reward_wrappers=(name,)))
    except FaultError as fault:
        raise _refusal(name, fault) from fault.__cause__
    return _with_probed(view, rig, [wrapper], spaces_of(wrapper)[0])


def _through_torchrl(view: View, cover: Any) -> View:
    """TorchRL's `GymWrapper` shows what its env does. Its transforms work on its own containers."""
    if not hasattr(type(cover), "transform"):
        if getattr(cover, "frame_skip", 1) != 1:
            raise _refusal(type(cover).__name__, FaultError("its frame_skip repeats actions"))
        return view
    pending = [cover.transform]
    while pending:
        transform = pending.pop()
        pending += getattr(transform, "transforms", [])
        name = type(transform).__name__
        if role_of(transform) is Role.REWARD and list(transform.in_keys) in (
            ["reward"],
            [("reward",)],
        ):
            view = view.noting(Caveats(reward_wrappers=(name,)))
        elif role_of(transform) is not Role.PASSIVE:
            raise not_exact(
                f"a policy behind TorchRL's transform {name}",
                "the transform cannot be read",
                "Pass the Gymnasium env, with the transform as a wrapper or inside the policy",
            )
    return view


# Both


def _with_probed(view: View, rig: Rig, wrappers: list[Any], space: gym.Space[Any]) -> View:
    """The view through wrappers that have passed their probe."""
    names = _names(wrapper for wrapper in wrappers if role_of(wrapper) is None)
    chosen = (f"start in {' or '.join(names)}",) if rig.chooses_start else ()
    view = view.noting(Caveats(probed=names, own_starts=chosen))
    later = partial(_check_with_policy, rig, " or ".join(names))
    view = replace(view, later_checks=(*view.later_checks, later))

    # Most wrappers leave observations alone. That is sure only if every state was compared.
    states = sample_of_states(view)
    if not _statistics(wrappers) and 0 < len(states) == len(rules.live_states(view.problem)):
        below = view.batch(states)
        if space == view.space and are_identical(rig.show(below, states), below):
            return view
    return view.through(Transform(_names(wrappers), rig.show, _statistics(wrappers)), space)


def _check_with_policy(rig: Rig, name: str, policy: PolicyTable) -> None:
    try:
        probe_with_policy(rig, policy)
    except FaultError as fault:
        raise _refusal(name, fault) from fault.__cause__


def _known_transform(wrapper: Any) -> Transform:
    function: Callable[[Any], Any]
    if hasattr(type(wrapper), "normalize_obs"):
        function = wrapper.normalize_obs  # which updates nothing
    else:
        frozen = frozen_copy(wrapper, {id(wrapper.env): wrapper.env})
        is_vector = isinstance(wrapper, gym.vector.VectorWrapper)
        function = frozen.observations if is_vector else partial(_one_by_one, frozen.observation)
    return Transform(_names([wrapper]), lambda seen, _: function(seen), _statistics([wrapper]))


def _one_by_one(function: Callable[[Any], Any], batch: Any) -> Any:
    return join([function(seen) for seen in split(batch)])


def _statistics(wrappers: list[Any]) -> tuple[Statistics, ...]:
    found = []
    for wrapper in wrappers:
        running = vars(wrapper).get("obs_rms")
        if isinstance(running, dict):  # one for each key of a dict of observations
            running = next(iter(running.values()), None)
        if hasattr(running, "count") and vars(wrapper).get("norm_obs", True):
            count = float(running.count)
            found.append(Statistics(type(wrapper).__name__, count, isinstance(wrapper, gym.Env)))
    return tuple(found)


def _require_same_actions(view: View, wrapper: Any) -> None:
    if (theirs := spaces_of(wrapper)[1]) != view.action_space:
        raise FaultError(f"the wrapper changes actions, from {theirs} to {view.action_space}")


def _names(wrappers: Any) -> tuple[str, ...]:
    return tuple(type(wrapper).__name__ for wrapper in wrappers)


def _refusal(name: str, fault: FaultError) -> NotExactError:
    return not_exact(f"a policy behind the wrapper {name}", str(fault))
