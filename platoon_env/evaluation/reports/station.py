"""The report of a station: thresholds, the mean queue and wait, and the share in platoons."""

import math
from dataclasses import replace
from functools import partial
from itertools import groupby

import numpy as np

from platoon_env.core.cache import cache_of
from platoon_env.core.tables import TabularDynamics
from platoon_env.evaluation.reports.plain import Statistics
from platoon_env.evaluation.reports.queues import QueueReport, statistics_of
from platoon_env.exact.policy_evaluation import PolicyEvaluation
from platoon_env.exact.solve import marginal
from platoon_env.exact.solve.optimum import optimum_of
from platoon_env.models.batch import BatchStation
from platoon_env.models.kinds import has_clock, has_our_rules
from platoon_env.models.station import Station
from platoon_env.models.wording import threshold_text
from platoon_env.policies.forms.thresholds import threshold_choices, thresholds_of
from platoon_env.utils.text import count
from platoon_env.utils.types import Floats, Ints

MOST_STRETCHES = 40  # of slots with one threshold, that a printed solution lists


class StationReport(QueueReport):
    @property
    def _counts_trucks(self) -> bool:
        """Whether an afterstate is the trucks left waiting. A subclass may have others too."""
        return bool(self.problem.stationary.width == self.problem.model.max_queue + 1)

    def statistics(self, occupancy: Floats, floors: Ints | None = None) -> Statistics:
        if not self._counts_trucks:
            return Statistics()
        tables = self.problem.stationary.tables()
        sent = (occupancy * tables.carried_out).reshape(-1, tables.space.shape[1], tables.n_actions)
        waited = (occupancy * trucks_waiting(tables)).sum()
        found = statistics_of(occupancy.sum(), waited, sent.sum(), sent[:, 1:].sum())
        if has_our_rules(self.problem.model) or _keeps_its_trucks(tables):
            return found
        return replace(found, mean_wait=None, platoon_share=None)

    def rows(self, statistics: Statistics) -> dict[str, str]:
        if statistics.mean_queue is None or math.isnan(statistics.mean_queue):
            return {}
        rows = {"mean queue": f"{statistics.mean_queue:.4g} trucks left waiting after a decision"}
        if statistics.mean_wait is not None:
            rows["mean wait"] = f"{statistics.mean_wait:.4g} slots"
            rows["join a platoon"] = f"{statistics.platoon_share:.2%} of the trucks"
        return rows

    def thresholds(self, actions: Ints) -> list[float] | None:
        """None if a subclass's rules make the optimum something else than a threshold."""
        space, model = self.problem.space, self.problem.model
        found = thresholds_of(space, actions)
        if not has_our_rules(model):
            sends = actions.reshape(space.stages, *space.shape[:2])[: space.slots] > 0
            is_above = np.arange(space.shape[0]) > found[:, None]
            joins = isinstance(model, BatchStation) or sends[:, 1:, 1].all()  # a batch has fees
            if not (joins and np.array_equal(sends[:, :, 0], is_above)):
                return None
        return list(found.tolist())

    def solution_rows(self, thresholds: list[float] | None) -> dict[str, str]:
        if thresholds is None:
            return {}
        text = partial(threshold_text, max_queue=self.problem.model.max_queue)
        if self.problem.criterion.horizon is None and not has_clock(self.problem.model):
            m = thresholds[0]
            rule = "" if text(m) == "never" else f" (send a truck alone when queue > {m})"
            return {"threshold": text(m) + rule}
        stretches = [(m, len(list(slots))) for m, slots in groupby(thresholds)]
        if len(stretches) > MOST_STRETCHES:
            span = f"from {text(min(thresholds))} to {text(max(thresholds))}"
            slots = count(len(thresholds), "slot")
            return {"thresholds": f"{span}, in {len(stretches):,} stretches of {slots}"}
        shown = [text(m) + (f" x{n}" if n > 1 else "") for m, n in stretches]
        return {"thresholds": ", ".join(shown)}

    def threshold_followed(self, evaluation: PolicyEvaluation) -> int | None:
        stationary = self.problem.stationary
        taken = list(evaluation.taken(evaluation.reached))
        states = stationary.space.without_slot(np.concatenate([part[0] for part in taken]))
        actions = np.concatenate([part[1] for part in taken])
        queue, offer = stationary.space.states(states).T[:2]
        overfull = self.problem.model.max_queue + 1
        threshold = int(queue[(offer == 0) & (actions > 0)].min(initial=overfull)) - 1
        asked = threshold_choices(stationary.space, threshold)[states]
        expected = stationary.pairs(states, asked).carried_out
        return threshold if np.array_equal(actions, expected) else None

    def threshold_rows(self, threshold: float | None) -> dict[str, str]:
        return {"threshold": threshold_text(threshold, self.problem.model.max_queue)}

    def trap_floors(self, evaluation: PolicyEvaluation) -> Ints | None:
        return super().trap_floors(evaluation) if self._counts_trucks else None

    def queues_in(self, afterstates: Ints) -> Ints:
        return (afterstates % self.problem.stationary.width)[:, None]

    def notes_on_trap(self, floors: Ints) -> list[str]:
        return [
            f"Trap: sooner or later the queue reaches {floors[0]} and never returns below it. "
            "A simulation may be too short to show this; horizon=1000 grades one episode."
        ]

    def overflow(self, occupancy: Floats) -> float:
        by_state = occupancy.reshape(-1, *self.problem.grid.shape[:2], occupancy.shape[1])
        return float(by_state[:, -1, 0].sum() / occupancy.sum())

    def is_limited_by_max_queue(self) -> bool | None:
        thresholds = self.thresholds(optimum_of(self.problem).actions)
        return None if thresholds is None else self.problem.model.max_queue in thresholds

    def notes_on_optimum(self) -> list[str]:
        """At the paper's station, a formula says what the threshold would be with no bound."""
        station, criterion = self.problem.model, self.problem.criterion
        has_its_own_costs = type(station) is Station and self.problem.cache is cache_of(station)
        if has_its_own_costs and criterion.horizon is None and self.is_limited_by_max_queue():
            _, (unbounded,) = marginal.optimum(station.p, station.q, station.kappa, criterion)
            if unbounded == station.max_queue:
                return []
            if station.max_queue < unbounded < math.inf:
                return [
                    f"max_queue={station.max_queue} sets the optimum: only a full queue makes a "
                    f"truck leave alone. With no bound the threshold is {unbounded}."
                ]
        return super().notes_on_optimum()


def _queues(tables: TabularDynamics) -> Ints:
    """By state."""
    n_queues, n_offers = tables.space.shape[:2]
    return np.tile(np.arange(n_queues, dtype=np.int32).repeat(n_offers), tables.space.stages)


def trucks_waiting(tables: TabularDynamics) -> Ints:
    """`[state, action]`: the afterstate, without any slot."""
    return tables.after % tables.width


def _keeps_its_trucks(tables: TabularDynamics) -> bool:
    """Whether trucks leave only when they are sent, as the wait and the share assume."""
    arrivals = tables.arrivals
    shortest_next = np.minimum.reduceat(_queues(tables)[arrivals.indices], arrivals.indptr[:-1])
    waiting, unsent = trucks_waiting(tables), _queues(tables)[:, None] - tables.carried_out
    return bool(((waiting == unsent) & (shortest_next[tables.after] >= waiting)).all())
