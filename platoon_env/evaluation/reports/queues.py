"""What the reports of a station and of a corridor share: waits, traps and a full queue."""

import math
from abc import ABC, abstractmethod

import numpy as np

from platoon_env.evaluation.reports.plain import Report, Statistics
from platoon_env.exact.policy_evaluation import PolicyEvaluation, evaluate_policy
from platoon_env.exact.solve.optimum import optimum_of
from platoon_env.utils.types import Floats, Ints

FELT = 1e-9  # overflows that cost more than this a slot affect an exact cost


def statistics_of(slots: float, waited: float, sent: float, joined: float) -> Statistics:
    """From the slots, and the trucks that waited in them, were sent, and joined a platoon."""
    return Statistics(
        mean_queue=float(waited / slots) if slots else math.nan,
        mean_wait=float(waited / sent) if sent else math.nan,  # by Little's law
        platoon_share=float(joined / sent) if sent else math.nan,
    )


class QueueReport(Report, ABC):
    @abstractmethod
    def queues_in(self, afterstates: Ints) -> Ints:
        """`[i, station]`."""

    @abstractmethod
    def overflow(self, occupancy: Floats) -> float:
        """The share of the slots in which a full queue makes a truck leave alone."""

    def trap_floors(self, evaluation: PolicyEvaluation) -> Ints | None:
        """A trap is a closed class that the policy reaches, in which some queue never empties."""
        classes = evaluation.closed_classes()
        if classes is None:
            return None
        afterstates, labels, weights = classes
        _, labels = np.unique(labels, return_inverse=True)
        queues = self.queues_in(afterstates)
        floors = np.full((labels.max() + 1, queues.shape[1]), queues.max())
        for station in range(queues.shape[1]):
            np.minimum.at(floors[:, station], labels, queues[:, station])
        is_trap = floors.any(axis=1)
        if not is_trap.any():
            return None
        return np.asarray(floors[np.where(is_trap, np.bincount(labels, weights), -1).argmax()])

    def _is_felt(self, occupancy: Floats) -> bool:
        return bool(self.overflow(occupancy) * np.max(self.problem.model.kappa, initial=1) > FELT)

    def optimum_overflows(self) -> bool:
        problem = self.problem
        key = "overflows", problem.criterion, problem.initial.words
        if key not in problem.results:
            best = evaluate_policy(problem, optimum_of(problem).actions)
            problem.results[key] = self._is_felt(best.state_action_occupancy)
        return bool(problem.results[key])

    def notes_on_optimum(self) -> list[str]:
        if not (self.is_limited_by_max_queue() and self.optimum_overflows()):
            return []
        return [
            f"max_queue={self.problem.model.max_queue} sets the optimum: a full queue makes trucks "
            "leave alone. With a larger max_queue the best policy may let more of them wait."
        ]

    def notes_on_policy(self, occupancy: Floats) -> list[str]:
        if not self._is_felt(occupancy):
            return []
        bound = self.problem.model.max_queue
        return [f"max_queue={bound} sets this policy's cost, since it lets the queue fill."]
