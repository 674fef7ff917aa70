"""What the benchmark needs to know of a problem, a policy or a grade, beyond the public names."""

from typing import Any

from platoon_env.evaluation.estimate import CUT_SHORT, Estimate, slots_that_count
from platoon_env.evaluation.grade import Grade, Losses
from platoon_env.mdp.policy import Rule
from platoon_env.mdp.problem import Problem
from platoon_env.mdp.registry import name_of
from platoon_env.policies.reading import is_table, simplified
from platoon_env.solvers.optimum import optimum_of
from platoon_env.stations.corridors.traits import CorridorTraits
from platoon_env.stations.traits import QueueTraits


def has_queue(problem: Problem) -> bool:
    return isinstance(problem.traits, QueueTraits)


def is_corridor(problem: Problem) -> bool:
    return isinstance(problem.traits, CorridorTraits)


def is_users_model(problem: Problem) -> bool:
    return name_of(problem.model) is None


def model_as_read(problem: Problem) -> Any:
    """The model for `evaluate`, which would otherwise read a user's rules again at every call."""
    return problem.traits


def action_losses(problem: Problem) -> Any:
    """What each `[state, action]` loses against the best action."""
    return optimum_of(problem).loss


def slots_in_an_episode(problem: Problem) -> int:
    """The fewest slots that `estimate` takes."""
    if problem.criterion.name == "discounted" and not problem.traits.ends:
        return slots_that_count(problem.discount)
    return 1


def goes_by_state(policy: Any) -> bool:
    """Whether this is a table or a threshold, which is read and never shown an observation."""
    plain = simplified(policy)
    return isinstance(plain, Rule) or is_table(plain)


def details_of(grade: Grade, problem: Problem) -> dict[str, Any]:
    """What a report shows of a grade. A corridor's tables are too large to keep with each run."""
    details: dict[str, Any] = {"advice": grade._advice()}
    if isinstance(grade._losses, Losses) and grade._policy is not None:
        excess = grade._losses.excess
        details["policy"] = grade._policy.carried_out(problem.tables)
        details["excess_by_queue"] = excess.reshape(len(excess), -1).sum(axis=1)
    return details


def was_cut_short(estimate: Estimate) -> bool:
    """Whether a wrapper ended its episodes."""
    return CUT_SHORT in estimate._notes


def warnings_of(estimate: Estimate) -> list[str]:
    return estimate._notes[1:]
