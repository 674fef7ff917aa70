"""Taking a user's env apart: its wrappers, its members, and the problem that it poses.

A figure is true for the env that was passed, or the call is refused.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import gymnasium as gym

from platoon_env.core.criterion import Criterion
from platoon_env.core.mdp import MDP
from platoon_env.core.problem import Problem
from platoon_env.core.reading import toy_text
from platoon_env.core.tables import Arrays
from platoon_env.core.trust import NotExactError, not_exact, own_stepping, package_of
from platoon_env.envs.config import EnvConfig, HasConfig
from platoon_env.envs.env import PlatoonEnv
from platoon_env.envs.initial import why_fixed
from platoon_env.envs.vector.env import NO_LIMIT
from platoon_env.models.kinds import is_unbounded
from platoon_env.models.model import Model
from platoon_env.models.record import ModelRecord
from platoon_env.policies.wrappers import workers
from platoon_env.policies.wrappers.moving import names_in
from platoon_env.policies.wrappers.roles import LIBRARIES, Layer, Role, is_vec_normalize, layer_of
from platoon_env.utils import checks


class Member(NamedTuple):
    """A single env, and its wrappers from the innermost out."""

    core: Any
    layers: list[Layer]

    @property
    def outermost(self) -> Any:
        return self.layers[-1].wrapper if self.layers else self.core

    @property
    def has_own_masks(self) -> bool:
        """Whether it has an `action_masks` of the user's, which the model does not enforce."""
        if not self.outermost.has_wrapper_attr("action_masks"):
            return False
        method = self.outermost.get_wrapper_attr("action_masks")
        return getattr(method, "__func__", None) is not PlatoonEnv.action_masks


@dataclass(frozen=True)
class Unwrapped:
    """An env of any library, single or vector.

    Attributes:
        vector: The vector env under the `outer` wrappers, if there is one.
        members: The single envs in this process. Our native vector envs have none.
        layers: All the wrappers, wherever they are, and any env class that may step in its own way.
        configs: If the envs are ours, what they are made from.
    """

    outer: list[Layer]
    vector: Any
    members: list[Member]
    layers: list[Layer]
    configs: list[EnvConfig]

    @property
    def has_own_masks(self) -> bool:
        return any(member.has_own_masks for member in self.members)

    @property
    def time_limit(self) -> int | None:
        wrappers, names = [one.wrapper for one in self.layers], [one.name for one in self.layers]
        limits = [time_limit_of(one) for one in wrappers if isinstance(one, gym.wrappers.TimeLimit)]
        if isinstance(self.vector, HasConfig):
            limits.append(self.vector._time_limit)  # type: ignore[attr-defined]
        elif workers.has_workers(self.vector) and "TimeLimit" in names:
            limits += workers.attribute_of_workers(self.vector, TIME_LIMIT)
        return min((limit for limit in limits if limit < NO_LIMIT), default=None)


TIME_LIMIT = "_max_episode_steps"  # Gymnasium has no public name for it; a test guards this one


def time_limit_of(wrapper: Any) -> int:
    return int(getattr(wrapper, TIME_LIMIT))


def unwrap(env: Any) -> Unwrapped:
    toy_text.refuse_old_gym(env)
    outer, core = _peeled(env)
    if isinstance(core, gym.Env):
        single = [layer for layer in outer if isinstance(layer.wrapper, gym.Wrapper)]
        outer, vector, members = outer[len(single) :], None, [Member(core, single)]
    else:
        peeled = map(_peeled, getattr(core, "envs", []))
        vector, members = core, [Member(core, layers) for layers, core in peeled]

    cores = [member.core for member in members] + ([] if vector is None else [vector])
    layers = [*(layer for member in members for layer in member.layers), *outer]
    layers += filter(None, map(_as_layer, cores))
    configs = [core._config for core in cores if isinstance(core, HasConfig)]
    if workers.has_workers(vector):
        layers += workers.layers_in_workers(vector)
        configs = workers.attribute_of_workers(vector, "_config")
    are_all_ours = len(configs) >= len(members)
    return Unwrapped(outer, vector, members, layers, configs if are_all_ours else [])


def _peeled(env: Any) -> tuple[list[Layer], Any]:
    """The wrappers from the innermost out, and the single or vector env that they are around."""
    layers: list[Layer] = []
    while (inner := _inner_env(env)) is not None:
        transforms = [env.transform] if hasattr(type(env), "transform") and _is_torchrl(env) else []
        for transform in transforms:
            transforms += getattr(transform, "transforms", [])
        layers[:0] = map(layer_of, [env, *transforms])
        env = inner
    return layers, env


def _inner_env(env: Any) -> Any:
    """What a wrapper wraps, or None for anything else."""
    if isinstance(env, gym.Wrapper | gym.vector.VectorWrapper):
        return env.env
    if isinstance(env, gym.Env | gym.vector.VectorEnv) or not hasattr(env, "step"):
        return None
    if _is_torchrl(env):
        return getattr(env, "base_env" if hasattr(type(env), "transform") else "_env", None)
    attributes = getattr(env, "__dict__", {})
    return next(
        (attributes[name] for name in ("venv", "_vector", "env") if name in attributes), None
    )


def _is_torchrl(env: Any) -> bool:
    return package_of(type(env)) == "torchrl"


def _as_layer(core: Any) -> Layer | None:
    """A user's own env is like a wrapper, if it steps in its own way."""
    parent = next((kind for kind in type(core).__mro__ if package_of(kind) in LIBRARIES), gym.Env)
    stepping = own_stepping(core, parent)
    if stepping == "same":
        return None
    is_trusted = stepping == "trusted"
    role = Role.PASSIVE if is_trusted else Role.UNKNOWN
    return Layer(type(core).__name__, role, is_trusted, core, is_env=True)


# What each kind of call asks of an env


def check_solvable(env: Unwrapped) -> None:
    """The wrappers must leave the model as it is, with its rewards."""
    _require_envs_follow_p(env)
    for layer in env.layers:
        if layer.role in (Role.ACTIONS, Role.UNKNOWN) or layer.may_change_rewards:
            reason = layer.role.value
            if layer.is_trusted:
                reason = "may change rewards, which pe.trust does not rule out"
            raise NotExactError(
                f"the wrapper {layer.name} {reason}, so the model under it may not be this env's. "
                "If it changes nothing, or to leave it out, pass env.unwrapped. Otherwise put the "
                "change into a pe.Model. pe.estimate(policy, env) runs a policy in the env as it is"
            )


def check_gradable(env: Unwrapped) -> None:
    """An action must depend on the state alone, and reach the model as it is."""
    _require_envs_follow_p(env)
    for layer in env.layers:
        if layer.role in (Role.ACTIONS, Role.UNKNOWN, Role.MEMORY):
            remedy = ""
            if layer.role is not Role.MEMORY:  # of which that promise is never true
                remedy = "If it leaves actions, observations and endings as they are, call "
                remedy += f"pe.trust({layer.name})"
            subject = f"a policy behind the wrapper {layer.name}"
            raise not_exact(subject, f"it {layer.role.value}", remedy)


def _require_envs_follow_p(env: Unwrapped) -> None:
    for layer in env.layers:
        if layer.is_env and not layer.is_trusted:
            raise toy_text.may_not_follow_p(layer.name)


def check_nothing(env: Unwrapped) -> None:
    """Any wrapper will do, since what reaches the model is recorded."""


def is_model(source: Any) -> bool:
    """Whether the `station` argument of a public function is a bare model, and not an env."""
    return isinstance(source, Model | Arrays | Problem | ModelRecord)


def problem_of(
    source: Any,
    discount: float | None = None,
    horizon: int | None = None,
    purpose: Callable[[Unwrapped], None] = check_solvable,
    check: bool = True,
) -> Problem:
    """Read the `station` argument of a public function, and `check` that it can be solved.

    Our own code may pass a `Problem`, so that a user's model is read only once.
    """
    time_limit = None
    if isinstance(source, Problem):
        problem = source.with_criterion(Criterion(discount, horizon))
    elif is_model(source):
        model = MDP(*source) if isinstance(source, Arrays) else source
        problem = Problem(model, Criterion(discount, horizon))
    elif isinstance(source, type) and issubclass(source, Model):
        raise TypeError(f"station must be a model, not its class: pass {source.__name__}()")
    else:
        env = unwrap(source)
        problem = _problem_in(env, source, discount, horizon)
        purpose(env)
        time_limit = env.time_limit
        problem = replace(problem, notes=notes_on(env, problem.criterion))
    return problem.check(time_limit) if check and not is_unbounded(problem.model) else problem


def _problem_in(
    env: Unwrapped, source: Any, discount: float | None, horizon: int | None
) -> Problem:
    for config in env.configs:
        config.require_one_model()
    _refuse_idle_settings(env)
    if env.configs and not env.configs[0].hidden:
        first, start = env.configs[0].problem, env.configs[0].initial()
        _require_alike(config.problem == first for config in env.configs)
        _require_alike(config.initial().words == start.words for config in env.configs)
        implied = first.criterion.horizon
        if implied is None and horizon is not None:
            start, implied = start.in_first_slot(first.base_grid), horizon
        if horizon not in (None, implied):
            raise ValueError(
                f"horizon={horizon!r} contradicts the env's own horizon of {implied}: leave it out"
            )
        return replace(first, criterion=Criterion(discount, implied), initial=start)

    cores = [member.core for member in env.members]
    if workers.has_workers(env.vector):
        cores = workers.toy_text_in_workers(env.vector)
    if env.configs or not cores or not all(hasattr(core, "P") for core in cores):
        allowed = "a Station or other Model, one of platoon-env's envs, or a toy-text env"
        raise TypeError(checks.complaint("station", allowed, source))
    problems = [Problem(MDP.from_env(core), Criterion(discount, horizon)) for core in cores]
    _require_alike(problem == problems[0] for problem in problems)
    return problems[0]


def _refuse_idle_settings(env: Unwrapped) -> None:
    """`env.kappa = 5` and SB3's `set_attr` reach only a wrapper, so the env cannot refuse them."""
    for layer in env.layers if env.configs else []:
        kind: type = type(layer.wrapper)
        if package_of(kind) in LIBRARIES:  # a user's wrapper may have a use for any name
            given = env.configs[0].argument_names.intersection(vars(layer.wrapper))
            for name in given - names_in(kind, "__init__").assigned:
                raise ValueError(
                    f"{name} was set on the wrapper {layer.name}, where it does nothing, since "
                    f"{why_fixed(name)}"
                )


def _require_alike(is_like_the_first: Iterable[bool]) -> None:
    if not all(is_like_the_first):
        raise ValueError(
            "the vector env's members differ in their station or their start: pass one of them"
        )


def notes_on(env: Unwrapped, criterion: Criterion) -> tuple[str, ...]:
    """What a result must say about the env."""
    trusted = [layer.name for layer in env.layers if layer.is_trusted]
    ignored = [layer.name for layer in env.layers if changes_rewards(layer)]
    notes, time_limit = [], env.time_limit
    if trusted:
        notes.append(f"trusted: {', '.join(dict.fromkeys(trusted))}")
    if ignored:
        notes.append(f"reward changes ignored: {', '.join(dict.fromkeys(ignored))}")
    if time_limit is not None and time_limit < (criterion.horizon or NO_LIMIT):
        notes.append(f"the env's time limit of {time_limit:,} steps is left out")
    return tuple(notes)


def changes_rewards(layer: Layer) -> bool:
    is_scaling = is_vec_normalize(layer.wrapper) and layer.wrapper.norm_reward
    return is_scaling or layer.role in (Role.REWARD, Role.NORMALISING)
