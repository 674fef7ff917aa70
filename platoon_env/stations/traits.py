"""What a station brings beyond its rules: features, starts, figures, words and a picture."""

import math
from collections.abc import Mapping
from dataclasses import fields
from functools import cached_property
from typing import Any

import numpy as np

from platoon_env.mdp.sampling import Starts
from platoon_env.mdp.space import StateSpace
from platoon_env.mdp.tables import Tables
from platoon_env.mdp.traits import Conduct, Scene, Traits, random_policy
from platoon_env.mdp.wording import Wording
from platoon_env.stations import features, figures, thresholds, wording
from platoon_env.stations.arguments import warn_of_ignored_options
from platoon_env.stations.picture import Picture
from platoon_env.stations.queue import QueueRules
from platoon_env.utils import checks
from platoon_env.utils.types import Array, Floats, Ints


class QueueTraits(Traits):
    action_key = "dispatched"
    start_in_words = "an empty station"
    start_arguments = ("initial_queue", "initial_slot", "initial_state")
    render_modes = ("ansi", "rgb_array", "human")

    def __init__(self, model: Any, kept: dict[str, Any] | None = None) -> None:
        super().__init__(model, kept)
        # Options that choose no start, but that `starts` must see in order to warn of them.
        self._ignored_options = ("station", *(field.name for field in fields(model)))
        self.start_options = ("queue", "slot", "state", *self._ignored_options)

    @property
    def rules(self) -> QueueRules:
        rules: QueueRules = self.model._rules
        return rules

    @cached_property
    def space(self) -> StateSpace:
        return self.rules.space

    def build_tables(self) -> Tables:
        return self.rules.tables()

    @property
    def ends(self) -> bool:
        return False

    @property
    def _has_own_features(self) -> bool:
        return type(self.model).features is not self.model._built_in_class().features

    def features(self, space: StateSpace, states: Ints) -> Array:
        if self._has_own_features:
            return super().features(space, states)
        return features.queue_features(space, states)

    def feature_bounds(self, space: StateSpace) -> tuple[Array, Array]:
        if self._has_own_features:
            return super().feature_bounds(space)
        return features.queue_feature_bounds(space)

    def states_to_search(self, space: StateSpace, seen: Array) -> range:
        if self._has_own_features:
            return super().states_to_search(space, seen)
        return features.states_with_queue(space, seen)

    def starts(
        self, tables: Tables, arguments: Mapping[str, Any], options: Mapping[str, Any]
    ) -> Starts:
        if ignored := [name for name in options if name in self._ignored_options]:
            warn_of_ignored_options(ignored)
        by_state = "state" in options or arguments.get("initial_state") is not None
        if by_state and not options.keys() & {"queue", "slot"}:
            starts: Starts = super().starts(tables, arguments, options)
            return starts
        queue = "initial_queue", arguments.get("initial_queue", 0)
        slot = "initial_slot", arguments.get("initial_slot", 0)
        if "queue" in options:
            queue = 'options["queue"]', options["queue"]
        if "slot" in options and tables.space.has_slots:
            slot = 'options["slot"]', options["slot"]
        queues, slots = span_of(*queue, tables.width), span_of(*slot, tables.space.slots)
        return Starts(tables.sampler, queues[0], len(queues), slots[0], len(slots), tables.width)

    def spread_starts(self, space: StateSpace, longest: int) -> dict[str, Any]:
        starts = {"initial_queue": [0, min(longest, space.shape[0] - 2)]}
        return starts | {"initial_slot": [0, space.slots - 1]} if space.has_slots else starts

    def wording(self, space: StateSpace) -> Wording:
        return wording.QueueWording(space.axes, range(space.n_actions))

    def solution_figures(self, tables: Tables, actions: Ints) -> dict[str, Any]:
        by_slot = thresholds.thresholds_of(tables, actions).tolist()
        return threshold_fields(by_slot, tables.space.has_slots, self.rules.max_queue)

    def policy_figures(self, conduct: Conduct) -> dict[str, Any]:
        return {
            "threshold": thresholds.threshold_followed(conduct),
            "trap": figures.trap_floor(conduct),
            **figures.operator_figures(conduct.tables, conduct.usage),
        }

    def usage_figures(self, tables: Tables, usage: Floats) -> dict[str, Any]:
        return figures.operator_figures(tables, usage)

    def summary_rows(self, result: Any) -> dict[str, str]:
        if hasattr(result, "thresholds"):
            return wording.solution_rows(result)
        if hasattr(result, "threshold"):
            rows = {"threshold": wording.threshold_text(result.threshold, self.model.max_queue)}
            is_known = result.mean_queue is not None and not math.isnan(result.mean_queue)
            return rows | wording.operator_rows(result) if is_known else rows
        return wording.operator_rows(result)

    def remarks(self, grade: Any) -> list[str]:
        return wording.remarks(grade)

    def simple_rules(self, problem: Any) -> dict[str, Any]:
        space: StateSpace = problem.space
        never = "never dispatch alone" if space.axes[1] == "platoon" else "fill every platoon"
        rules: dict[str, Any] = {
            "always dispatch": thresholds.threshold_policy(0),
            never: thresholds.threshold_policy(math.inf),
            "random": random_policy(space),
        }
        if space.has_slots or space.axes[1] == "offer":
            best = thresholds.best_threshold(problem)
            rules["best fixed threshold"] = thresholds.threshold_policy(best)
        return rules

    def text(self, tables: Tables, scene: Scene) -> str:
        return Picture.of(self.rules, tables, scene).text()

    def frame(self, tables: Tables, scene: Scene) -> Array:
        from platoon_env.stations import drawing

        return drawing.frame(Picture.of(self.rules, tables, scene))


def threshold_fields(by_slot: list[float], has_slots: bool, bound: int | None) -> dict[str, Any]:
    """A `Solution`'s fields, from its threshold in each slot."""
    return {
        "threshold": by_slot[0] if len(set(by_slot)) == 1 else None,
        "thresholds": by_slot if has_slots else None,
        "limited_by_max_queue": bound in by_slot,
    }


def span_of(name: str, value: Any, size: int) -> range:
    """A number, or `[low, high]` with both ends."""
    if not isinstance(value, list | tuple) and np.ndim(value) == 0:
        only = checks.integer(name, value[()] if hasattr(value, "shape") else value, 0, size - 1)
        return range(only, only + 1)
    allowed = "an integer, or [low, high]"
    if len(checks.entries(name, value, allowed)) != 2:
        raise ValueError(checks.complaint(name, allowed, value))
    low = checks.integer(f"{name}[0]", value[0], 0, size - 1)
    return range(low, checks.integer(f"{name}[1]", value[1], low, size - 1) + 1)
