"""A station's mistakes and results in words."""

import math
from itertools import groupby
from typing import Any

from platoon_env.core.wording import Wording
from platoon_env.utils.text import count

MOST_STRETCHES = 40


class QueueWording(Wording):
    def state(self, state: tuple[int, ...]) -> str:
        queue, offer, *slot = state
        passing = "a platoon passing" if self.axes[1] == "platoon" else f"offer {offer}"
        where = f"{count(queue, 'truck')} and {passing if offer else 'no platoon'}"
        return f"{where} in slot {slot[0]}" if slot else where

    def action(self, action: int) -> str:
        return f"send {action}" if action else "hold"

    def mistake(self, state: tuple[int, ...], action: int, best: int, who: str = "it") -> str:
        does = self._deed(state, action, ending="s" * (who == "it"))
        return f"With {self.state(state)}, {who} {does} but should {self._deed(state, best)}"

    def _deed(self, state: tuple[int, ...], action: int, ending: str = "") -> str:
        if not action:
            return f"hold{ending}"
        if not state[1]:
            return f"send{ending} one alone"
        return f"join{ending} it" if self.axes[1] == "platoon" else f"send{ending} {action}"


def threshold_text(threshold: float | None, max_queue: int | None) -> str:
    if threshold is None:
        return "none"
    return "never" if threshold in (math.inf, max_queue) else str(threshold)


def summary_rows(result: Any, max_queue: int | None) -> dict[str, str]:
    """The printed figures of a solution, a grade or a simulation."""
    if hasattr(result, "thresholds"):
        return _solution_rows(result)
    if not hasattr(result, "threshold"):
        return _operator_rows(result)
    rows = {"threshold": threshold_text(result.threshold, max_queue)}
    return rows if math.isnan(result.mean_queue) else rows | _operator_rows(result)


def _solution_rows(solution: Any) -> dict[str, str]:
    bound = solution.station.max_queue
    if solution.thresholds is None:
        text = threshold_text(solution.threshold, bound)
        rule = f" (send a truck alone when queue > {solution.threshold})"
        return {"threshold": text if text == "never" else text + rule}
    stretches = [(m, len(list(slots))) for m, slots in groupby(solution.thresholds)]
    if len(stretches) > MOST_STRETCHES:
        low, high = (threshold_text(end(solution.thresholds), bound) for end in (min, max))
        slots = count(len(solution.thresholds), "slot")
        return {"thresholds": f"from {low} to {high}, in {len(stretches):,} stretches of {slots}"}
    shown = [threshold_text(m, bound) + (f" x{n}" if n > 1 else "") for m, n in stretches]
    return {"thresholds": ", ".join(shown)}


def _operator_rows(result: Any) -> dict[str, str]:
    return {
        "mean queue": f"{result.mean_queue:.4g}",
        "mean wait": f"{result.mean_wait:.4g} slots",
        "platoon share": f"{result.platoon_share:.2%}",
    }


def remarks(grade: Any) -> list[str]:
    lines = []
    if grade.trap is not None:
        lines.append(
            f"Trap: sooner or later the queue reaches {grade.trap} and never returns below it. "
            "A simulation may be too short to show this; horizon=1000 grades one episode."
        )
    if grade.cost == math.inf:
        lines.append("The queue grows without end, and never returns.")
    return lines
