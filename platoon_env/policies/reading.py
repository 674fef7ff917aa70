"""`read_policy`: the one way from a user's policy to a `PolicyTable`."""

import sys
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from platoon_env.mdp import env_reading
from platoon_env.mdp.observations import OBS_TYPES
from platoon_env.mdp.policy import PolicyTable, Rule
from platoon_env.mdp.problem import Problem, is_model
from platoon_env.policies import functions
from platoon_env.policies.description import DescribedTable, Description, manner_of, observations_in
from platoon_env.policies.per_station import for_grading
from platoon_env.policies.tables import FORMS, is_table, read_table
from platoon_env.policies.view import View
from platoon_env.policies.wrappers import sample_of_states, view_of
from platoon_env.solvers.solution import Result
from platoon_env.utils import checks

if TYPE_CHECKING:
    from platoon_env.policies.networks import NetworkReader

__all__ = [
    "FORMS",
    "is_network",
    "is_table",
    "network_reader",
    "read_policy",
    "simplified",
    "view_for",
]


def read_policy(
    policy: Any,
    problem: Problem,
    source: Any,
    deterministic: bool = True,
    reader: "NetworkReader | None" = None,
) -> DescribedTable:
    """What a policy does in each state of `problem`, and a description of how that was found.

    Args:
        policy: In any form that `evaluate` takes.
        problem: The model and criterion to read it for.
        source: The model or env that the user gave, which says what the policy observes.
        deterministic: Take a network's greedy actions, or if false its probabilities.
        reader: For a network, one that has passed its `check` on a view of the same kind.

    Raises:
        NotExactError: If the policy or a wrapper has memory or noise, or actions are changed.
    """
    checks.flag("deterministic", deterministic)
    given, policy = policy, simplified(policy)
    if not (_goes_by_state(policy) or callable(policy) or hasattr(policy, "predict")):
        raise TypeError(checks.complaint("policy", FORMS, policy))

    view = (
        None if is_model(source) and not is_network(policy) else view_for(policy, problem, source)
    )
    if _goes_by_state(policy):
        table, description = _read_by_state(policy, given, problem, view)
    elif is_network(policy):
        assert view is not None
        table, description = _read_network(policy, view, deterministic, reader)
    else:
        table, description = _read_function(policy, problem, view, deterministic)

    if view is not None:
        for check in view.later_checks:
            check(table)
        description = replace(description, caveats=view.caveats)
    return DescribedTable(for_grading(table.choices, problem), description)


def view_for(policy: Any, problem: Problem, source: Any) -> View:
    """What the policy is shown, with the env's wrappers checked.

    The view's problem has no horizon if the policy is not shown the slot. Given a bare model, an
    SB3 model is shown what its own env would show of it, or else the `obs_type` that it fits.
    """
    if not is_model(source):
        setups = env_reading.setups_of(source)
        shows_slot = bool(setups) and setups[0].problem.criterion.horizon is not None
        return view_of(source, problem if shows_slot else problem.without_horizon())

    candidates = _candidates(problem)
    own_env = policy.get_env() if hasattr(policy, "get_env") else None
    for candidate in candidates:
        if own_env is not None and _can_show(own_env, candidate):
            view = view_of(own_env, candidate)
            # That env's starts and rewards have no bearing on the model that was given.
            return replace(view, caveats=view.caveats._replace(own_starts=(), reward_wrappers=()))
    if (space := getattr(policy, "observation_space", None)) is not None:
        from platoon_env.policies.sb3_models import fits

        for candidate in candidates:
            for obs_type in OBS_TYPES:
                if fits(space, view := View.plain(candidate, obs_type)):
                    return view
    return View.plain(candidates[0])


def network_reader(network: Any, deterministic: bool) -> "NetworkReader":
    """Its `check(view)` refuses a network that has no grade, and `read(view)` gives the table."""
    from platoon_env.policies.networks import ModuleReader
    from platoon_env.policies.sb3_models import SB3Reader

    return (SB3Reader if _is_sb3(network) else ModuleReader)(network, deterministic)


def simplified(policy: Any) -> Any:
    """The table or rule inside a result of `solve` or `train`; any other policy as it is."""
    policy = _owner_of_act(policy)
    if not _acts(policy):
        return policy
    if unbounded := policy._problem.traits.unbounded:
        return unbounded.as_policy(policy)
    return policy.policy


def is_network(policy: Any) -> bool:
    if "torch" not in sys.modules:
        return False
    if hasattr(policy, "predict"):
        return _is_sb3(policy)
    return isinstance(policy, sys.modules["torch"].nn.Module)


def _is_sb3(policy: Any) -> bool:
    has_module = isinstance(getattr(policy, "policy", policy), sys.modules["torch"].nn.Module)
    return has_module and hasattr(policy, "predict") and hasattr(policy, "observation_space")


def _owner_of_act(policy: Any) -> Any:
    owner: Any = getattr(policy, "__self__", None)
    return owner if _acts(owner) and policy == owner.act else policy


def _acts(thing: Any) -> bool:
    return isinstance(thing, Result) and hasattr(thing, "act")


def _goes_by_state(policy: Any) -> bool:
    return isinstance(policy, Rule) or is_table(policy)


def _candidates(problem: Problem) -> list[Problem]:
    """The problems whose states a policy may be written for."""
    return [problem] if problem.criterion.horizon is None else [problem.without_horizon(), problem]


def _can_show(env: Any, problem: Problem) -> bool:
    """Whether an env has the states and actions of a problem, whatever its rates and costs."""
    if setups := env_reading.setups_of(env):
        own, space = setups[0].problem.space, problem.space
        return (own.shape, own.n_actions, own.horizon) == (
            space.shape,
            space.n_actions,
            space.horizon,
        )
    if problem.traits.states_are_labels and problem.criterion.horizon is None:
        sizes = [len(member.P) for member in env_reading.toy_text_envs_of(env)]
        return bool(sizes) and problem.space.n_states - sizes[0] in (0, 1)
    return False


def _read_by_state(
    policy: Any, given: Any, problem: Problem, view: View | None
) -> tuple[PolicyTable, Description]:
    if view is not None and _shows_other_states(view):
        names = ", ".join(name for transform in view.transforms for name in transform.names)
        raise ValueError(
            f"the wrapper {names} shows some states as others, so a policy that "
            "goes by state could mean either. To act on the observations, pass a function of "
            "them; to act on the true state, pass the env without the wrapper"
        )
    if isinstance(policy, Rule):
        table = policy.table(problem)
    else:
        table = read_table(policy, _candidates(problem))
    if _acts(owner := _owner_of_act(given)):
        form = f"the policy of a {type(owner).__name__}"
    else:
        form = repr(policy) if isinstance(policy, Rule) and callable(policy) else "a table"
    return table, Description(form, manner_of(table))


def _shows_other_states(view: View) -> bool:
    """Whether wrappers turn a state into something that still looks like one."""
    if not view.transforms or view.observer.obs_type == "features":
        return False
    states = sample_of_states(view)
    true, shown = view.observer.observe(states), view.batch(states)
    if not isinstance(shown, np.ndarray) or shown.dtype.kind not in "iu":
        return False
    return shown.shape == true.shape and not np.array_equal(shown, true)


def _read_network(
    network: Any, view: View, deterministic: bool, reader: "NetworkReader | None"
) -> tuple[PolicyTable, Description]:
    from platoon_env.policies.sb3_models import doubt_about_observations

    _require_one_view(view)
    if reader is None:
        reader = network_reader(network, deterministic)
        reader.check(view)
    else:
        reader.check_again(view)
    table = reader.read(view)
    observations = observations_in(view)
    if _is_sb3(network):
        observations += doubt_about_observations(network, view)
    return table, Description(reader.form, reader.manner, observations)


def _read_function(
    policy: Any, problem: Problem, view: View | None, deterministic: bool
) -> tuple[PolicyTable, Description]:
    function, form = policy, "a function"
    if hasattr(policy, "predict"):
        function, form = _predictor(policy, deterministic), f"{type(policy).__name__}.predict"
    views = (
        [View.plain(candidate) for candidate in _candidates(problem)] if view is None else [view]
    )
    if len(views) == 2:
        table, view = functions.read_with_or_without_slot(function, *views)
    else:
        view = views[0]
        _require_one_view(view)
        table = functions.read_function(function, view)
    manner = manner_of(table)
    if functions.is_constant(table, view.problem):
        manner += " and the same in every state"
    return table, Description(form, manner, observations_in(view))


def _predictor(model: Any, deterministic: bool) -> functions.Function:
    if not deterministic:
        raise ValueError(
            f"{type(model).__name__} does not show its action probabilities: pass a function from "
            "an observation to them"
        )
    return lambda observation: model.predict(observation, deterministic=True)


def _require_one_view(view: View) -> None:
    if view.members_differ:
        raise ValueError(
            "the vector env's members show the same state differently, so the policy has a grade "
            "on each: pass one of them, such as env.envs[0]"
        )
