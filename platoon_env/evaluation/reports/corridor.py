"""The report of a corridor: what an operator would ask of each station, and of all together."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from platoon_env.core.corridor.dynamics import StationTables
from platoon_env.evaluation.reports.plain import Statistics
from platoon_env.evaluation.reports.queues import QueueReport, statistics_of
from platoon_env.models.wording import with_commas
from platoon_env.utils.types import Floats, Ints


@dataclass(frozen=True)
class StationStatistics:
    """One station of a corridor, as `Grade.stations` and `Simulation.stations` list them.

    Attributes:
        mean_queue: The mean number of trucks left waiting after a decision.
        mean_wait: The slots that a truck waits.
        platoon_share: The share of the trucks that take a free seat. The rest leave alone.
        trap: A length that the queue reaches and then never gets below, if there is one.

    Example:
        >>> grade = pe.evaluate(pe.threshold_policy(0), pe.Corridor([0.2, 0.3], 0.5, 20))
        >>> [round(station.platoon_share, 2) for station in grade.stations]
        [0.5, 0.5]
    """

    mean_queue: float
    mean_wait: float
    platoon_share: float
    trap: int | None = None


class CorridorReport(QueueReport):
    """Its `occupancy` is indexed `[station, row, choice]`, as `StationTables` is."""

    def statistics(self, occupancy: Floats, floors: Ints | None = None) -> Statistics:
        rules = StationTables.of(self.problem.model)
        has_seat = np.arange(occupancy.shape[1])[:, None] >= rules.n_queues
        slots = float(occupancy[0].sum())
        waited = (occupancy * rules.left).sum(axis=(1, 2))
        sent = (occupancy * rules.sent).sum(axis=(1, 2))
        joined = (occupancy * rules.sent * has_seat).sum(axis=(1, 2))
        each = []
        for i, floor in enumerate([0] * rules.n if floors is None else floors.tolist()):
            one: Any = statistics_of(slots, waited[i], sent[i], joined[i])
            means = one.mean_queue, one.mean_wait, one.platoon_share
            each.append(StationStatistics(*means, trap=floor or None))
        in_all = statistics_of(slots, waited.sum(), sent.sum(), joined.sum())
        return replace(in_all, stations=tuple(each))

    def rows(self, statistics: Statistics) -> dict[str, str]:
        each = statistics.stations or ()
        queues = with_commas((one.mean_queue for one in each), ".3g")
        waits = with_commas((one.mean_wait for one in each), ".3g")
        shares = with_commas((one.platoon_share for one in each), ".1%")
        return {
            "mean queue": f"{statistics.mean_queue:.4g} trucks left waiting (by station {queues})",
            "mean wait": f"{statistics.mean_wait:.4g} slots (by station {waits})",
            "join a platoon": f"{statistics.platoon_share:.2%} of the trucks (by station {shares})",
        }

    def solution_rows(self, thresholds: list[float] | None) -> dict[str, str]:
        return {"states": f"{self.problem.grid.grid_size:,}"}

    def queues_in(self, afterstates: Ints) -> Ints:
        entries = np.unravel_index(afterstates, self.problem.stationary.afterstate_shape)
        return np.array(entries[::2]).T

    def notes_on_trap(self, floors: Ints) -> list[str]:
        lines = [
            f"Trap: sooner or later the queue at station {station} reaches {floor} and never "
            "returns below it."
            for station, floor in enumerate(floors.tolist())
            if floor
        ]
        return [*lines, "A simulation may be too short to show this."]

    def overflow(self, occupancy: Floats) -> float:
        return float(occupancy[:, self.problem.model.max_queue + 1].sum() / occupancy[0].sum())

    def is_limited_by_max_queue(self) -> bool:
        return self.optimum_overflows()
