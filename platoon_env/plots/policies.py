"""`plot_policy`: what a policy does in each state, and where that is wrong."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from platoon_env.core.problem import Problem
from platoon_env.evaluation.grade import Grade
from platoon_env.evaluation.limits import LimitedSolution
from platoon_env.evaluation.result import Result
from platoon_env.models.kinds import has_corridor_rules, is_station
from platoon_env.plots.corridors import draw_corridor
from platoon_env.plots.grids import draw_grid
from platoon_env.plots.queues import draw_queue
from platoon_env.policies.reading import read_policy
from platoon_env.policies.wrappers.unwrap import check_gradable, problem_of
from platoon_env.utils import checks

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plot_policy(
    policy: Any,
    station: Any = None,
    *,
    ax: "Axes | None" = None,
    discount: float | None = None,
    horizon: int | None = None,
    deterministic: bool = True,
    masked: bool | None = None,
    up_to: int | None = None,
    legend: bool = True,
    at: Mapping[str, int] | None = None,
) -> "Axes":
    """Draw a policy, and mark its mistakes.

    Args:
        policy: A policy in any form that `evaluate` takes, or its grade.
        station: A station, a corridor, any other model, or an env. A result of `solve`, `train` or
            `evaluate` brings its own, and its criterion.
        ax: Matplotlib axes to draw on; by default new ones.
        discount: The criterion, as in `evaluate`.
        horizon: The criterion, as in `evaluate`.
        deterministic: As in `evaluate`.
        masked: As in `evaluate`.
        up_to: The longest queue, or the last value of the first axis, to show. At a station it
            covers by default the thresholds, any trap, and the mistakes that matter.
        legend: Whether to add one.
        at: A value for each axis to hold fixed, by its name, so that one or two are left to draw.

    Returns:
        The axes.

    Example:
        >>> pe.plot_policy(pe.threshold_policy(2), pe.Station()).figure.savefig("policy.png")
    """
    up_to = None if up_to is None else checks.integer("up_to", up_to, 1)
    grade = _grade_of(policy, station, discount, horizon, (deterministic, masked))
    problem = grade._problem
    legend, fixed = checks.flag("legend", legend), _fixed_axes(problem, at)
    if has_corridor_rules(problem.model) and not fixed:
        return draw_corridor(grade, ax, up_to, legend)
    if is_station(problem.model) and not fixed:
        return draw_queue(grade, ax, up_to, legend)
    return draw_grid(grade, ax, up_to, legend, fixed)


def _fixed_axes(problem: Problem, at: Any) -> dict[str, int]:
    if not isinstance(at, Mapping | None):
        raise TypeError(checks.complaint("at", "a dict from an axis's name to its value", at))
    sizes, fixed = dict(zip(problem.grid.axes, problem.grid.shape, strict=True)), {}
    for name, value in (at or {}).items():
        checks.choice("an axis in at", name, sizes)
        fixed[name] = checks.integer(f"at[{name!r}]", value, 0, sizes[name] - 1)
    left = [name for name in sizes if name not in fixed]
    if not left:
        raise ValueError("at fixes every axis: leave one or two to draw")
    if len(left) > 2 and (fixed or not can_draw(problem)):
        raise ValueError(
            f"plot_policy draws one or two axes, and {problem.model} has {', '.join(sizes)}: fix "
            f"the others, as in at={fixed | dict.fromkeys(left[2:], 0)}"
        )
    return fixed


def can_draw(problem: Problem) -> bool:
    return (
        is_station(problem.model)
        or has_corridor_rules(problem.model)
        or len(problem.grid.shape) <= 2
    )


def _grade_of(
    policy: Any,
    station: Any,
    discount: float | None,
    horizon: int | None,
    reading: tuple[bool, bool | None],
) -> Grade:
    if station is not None:
        problem = problem_of(station, discount, horizon, check_gradable)
    elif not isinstance(policy, Result):
        raise TypeError("plot_policy needs a station, unless it is given a result")
    elif discount is not None or horizon is not None:
        problem = station = problem_of(policy._problem, discount, horizon)
    elif isinstance(policy, Grade | LimitedSolution):
        return policy if isinstance(policy, Grade) else policy._grade
    else:
        problem = station = policy._problem
    if isinstance(policy, Grade):  # whose table is already as the policy acts
        policy, reading = policy.policy, (True, False)
    return Grade(_problem=problem, _table=read_policy(policy, problem, station, *reading))


def title(ax: "Axes", text: str) -> None:
    """Name a policy picture, above its strip of rates if it has one."""
    top: Any = ax.child_axes[0] if ax.child_axes else ax
    top.set_title(text, loc="left", fontsize="medium")
