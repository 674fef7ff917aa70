"""The exact trade-off between two measures, and its picture."""

from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from platoon_env.evaluation import limits
from platoon_env.evaluation.grade import Grade
from platoon_env.evaluation.limits import Corner
from platoon_env.plots.common import BLUE, SERIES, axes, literal
from platoon_env.policies.reading import PolicyTable
from platoon_env.policies.wrappers.unwrap import problem_of
from platoon_env.utils import checks
from platoon_env.utils.progress import when_slow

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_APART = 0.035  # of the picture's size: a corner nearer than this to the last label gets none


def frontier(model: Any, first: str, second: str, *, discount: float | None = None) -> "Frontier":
    """The corners of the exact trade-off between two of a model's measures.

    Every point between two neighbouring corners can be had by mixing them, and nothing below.

    It solves twice for each corner, and a corridor has thousands of corners.

    Args:
        model: A station, a corridor, or any model or env with measures.
        first: The name of a measure. The corners begin with the least of this one.
        second: The name of another.
        discount: For discounted sums; without it, the averages.

    Returns:
        A sequence of grades, each with its `policy` and `measures`. It has a method `plot()`.

    Example:
        >>> corners = pe.frontier(pe.Station(), "waiting", "alone")
        >>> [corner.threshold for corner in corners[:3]], corners[0].measures["waiting"]
        ([0, 1, 2], 0.0)
    """
    problem = problem_of(model, discount)
    names = (
        limits.check_measure(problem, "first", first),
        limits.check_measure(problem, "second", second),
    )
    if first == second:
        raise ValueError(f"a trade-off needs two different measures, and both are {first!r}")
    limits.check_criterion(problem)

    # Between two corners, look for another at the weights at which they tie.
    found = [Corner.at(problem, names, (1.0, 0.0))]
    waiting = [Corner.at(problem, names, (0.0, 1.0))]
    with when_slow("Tracing the trade-off") as report:
        while waiting:
            report(f"{len(found) + len(waiting):,} corners so far")
            left, right = found[-1], waiting[-1]
            weights = left.amounts[1] - right.amounts[1], right.amounts[0] - left.amounts[0]
            if min(weights) > 0:
                weights = weights[0] / sum(weights), weights[1] / sum(weights)
                corner = Corner.at(problem, names, weights)
                if corner.is_below((left, right), weights):
                    waiting.append(corner)
                    continue
            found.append(waiting.pop())

    grades = []
    for corner in _true_corners(found):
        table = PolicyTable(corner.optimum.actions, "a corner of the trade-off, deterministic")
        grades.append(Grade(_problem=problem, _table=table))
    return Frontier(names, grades)


def _true_corners(found: list[Corner]) -> list[Corner]:
    """Leave out those that only tie: on a straight stretch, or level with a better one."""
    rounding = 1e-13 * np.abs([corner.amounts for corner in found]).max(axis=0)
    kept: list[Corner] = []
    for corner in found:
        if kept and corner.amounts[1] >= kept[-1].amounts[1] - 1e-13 * abs(kept[-1].amounts[1]):
            continue
        while kept and corner.amounts[0] <= kept[-1].amounts[0] + rounding[0]:
            kept.pop()
        if len(kept) > 1:
            across, down = kept[-1].amounts - kept[-2].amounts
            further, lower = corner.amounts - kept[-2].amounts
            if down * further >= lower * across * (1 + 1e-10):
                kept.pop()
        kept.append(corner)
    return kept


class Frontier(Sequence[Grade]):
    """The corners, as `frontier` returns them. Each is graded on the model's own cost."""

    def __init__(self, names: tuple[str, str], grades: list[Grade]) -> None:
        self._names, self._grades = names, grades

    def __len__(self) -> int:
        return len(self._grades)

    def __getitem__(self, place: Any) -> Any:
        return self._grades[place]

    def __repr__(self) -> str:
        first, second = self._names
        rows = [
            f"Trade-off on {self[0].station}, on {self[0].criterion}",
            f"{'':16}{first:>16}{second:>16}",
        ]
        for i, grade in enumerate(self[:40]):
            rows.append("{:<16}{:>16.8g}{:>16.8g}".format(self._label(i), *self._point(grade)))
        return "\n".join(rows + [f"and {len(self) - 40:,} more corners"] * (len(self) > 40))

    def _point(self, grade: Grade) -> list[float]:
        return [grade.measures[name] for name in self._names]

    def _label(self, i: int) -> str:
        return f"corner {i}" if self[i].threshold is None else f"threshold {self[i].threshold}"

    def plot(self, policies: Any = (), *, ax: "Axes | None" = None) -> "Axes":
        """Draw the front. Its corners are labelled, as far as there is room.

        Args:
            policies: Grades to mark beside it: one, a list, or a dict from their names.
            ax: Matplotlib axes to draw on; by default new ones.

        Returns:
            The axes.
        """
        marked = self._checked(policies)
        ax, points = axes(ax, (6.5, 4.2)), np.array([self._point(grade) for grade in self])
        ax.plot(*points.T, "o-", color=BLUE, ms=4, label="the exact front")
        for i, (name, grade) in enumerate(marked.items()):
            colour = SERIES[1 + i % (len(SERIES) - 1)]
            ax.plot(*self._point(grade), "X", color=colour, ms=9, label=literal(str(name)))

        last, size = np.full(2, np.inf), np.maximum(ax.dataLim.size, 1e-300)
        for i, point in enumerate(points):
            if np.hypot(*(point - last) / size) > _APART:
                place: dict[str, Any] = {"xytext": (2, 5), "textcoords": "offset points"}
                ax.annotate(self._label(i), tuple(point), fontsize="small", rotation=40, **place)
                last = point
        per = "a slot" if self[0].criterion.name == "average" else "in all, discounted"
        ax.set_xlabel(literal(f"{self._names[0]}, {per}"))
        ax.set_ylabel(literal(f"{self._names[1]}, {per}"))
        ax.margins(0.06)
        ax.set(xlim=ax.get_xlim() + size[0] * np.array([0, 0.1]))
        ax.set(ylim=ax.get_ylim() + size[1] * np.array([0, 0.14]))
        ax.spines[["top", "right"]].set_visible(False)
        ax.legend(frameon=False)
        return ax

    def _checked(self, policies: Any) -> Mapping[Any, Grade]:
        marked: Mapping[Any, Grade] = policies
        if not isinstance(policies, Mapping):
            listed = policies if isinstance(policies, Iterable) else [policies]
            marked = {f"policy {i}": one for i, one in enumerate(listed, 1)}
        for name, grade in marked.items():
            if not isinstance(grade, Grade):
                allowed = "grades from evaluate, in a list or in a dict by name"
                raise TypeError(checks.complaint("policies", allowed, grade))
            if grade.criterion != self[0].criterion or not set(self._names) <= set(grade.measures):
                raise ValueError(
                    f"{name} must be graded on the {self[0].criterion} of a model that measures "
                    f"{' and '.join(self._names)}, as the front is"
                )
        return marked
