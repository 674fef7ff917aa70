"""What a corridor brings beyond its rules: features, starts, figures, words and a picture."""

import math
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from platoon_env.mdp.factored.dynamics import MAX_STATES, Factored
from platoon_env.mdp.factored.stages import Stages
from platoon_env.mdp.factored.stepping import StageStarts
from platoon_env.mdp.features import ordered_features
from platoon_env.mdp.policy import PolicyTable
from platoon_env.mdp.space import StateSpace
from platoon_env.mdp.tables import Tables
from platoon_env.mdp.traits import Scene, Traits, index_of
from platoon_env.mdp.wording import Wording
from platoon_env.stations.corridors import features, figures, thresholds, wording
from platoon_env.stations.corridors.picture import Picture
from platoon_env.stations.thresholds import threshold_policy
from platoon_env.stations.traits import span_of
from platoon_env.utils import checks
from platoon_env.utils.types import Array, Floats, Ints


class CorridorTraits(Traits):
    action_key = "dispatched"
    start_in_words = "empty stations and no free seats"
    action_types = ("discrete", "per-station")
    start_arguments = ("initial_queue", "initial_slot", "initial_state")
    start_options = ("queue", "slot", "state")
    render_modes = ("ansi", "rgb_array", "human")

    def __init__(self, model: Any, kept: dict[str, Any], has_own_features: bool) -> None:
        super().__init__(model, kept)
        self._has_own_features = has_own_features

    # The rules

    @property
    def stages(self) -> Stages:
        stages: Stages = self.model._stages
        return stages

    @cached_property
    def space(self) -> StateSpace:
        return StateSpace(tuple(self.model.axes), self.stages.shape, 2**self.stages.n)

    def dynamics(self, horizon: int | None = None) -> Factored:
        key = "factored" if horizon is None else "factored, with the last horizon"
        dynamics: Factored | None = self._kept.get(key)
        if dynamics is None or dynamics.space.horizon != horizon:
            dynamics = self._kept[key] = Factored(self.space.with_horizon(horizon), self.stages)
        return dynamics

    def build_tables(self) -> Tables:
        return self.dynamics().tables()

    def check_size(self, space: StateSpace) -> None:
        if space.n_states > MAX_STATES:
            remedy = "use fewer stations, or lower max_queue or seats"
            if self.space.n_states * 2 <= MAX_STATES:
                remedy = f"its longest horizon is {MAX_STATES // self.space.n_states - 1:,}"
            over = " over this horizon" * (space.horizon is not None)
            raise ValueError(
                f"this corridor has {space.n_states:,} states{over}, and at most {MAX_STATES:,} "
                f"(20 million) can be solved or graded: {remedy}. Its envs work at any size"
            )

    @property
    def ends(self) -> bool:
        return False

    # Observations

    def features(self, space: StateSpace, states: Ints) -> Array:
        if self._has_own_features:
            return super().features(space, states)
        own = features.corridor_features(self.stages, states)
        if space.horizon is None:
            return own
        slots_left = ordered_features(space.horizon - states[:, -1:], space.horizon)
        return np.concatenate([own, *slots_left], axis=1, dtype=np.float32)

    def feature_bounds(self, space: StateSpace) -> tuple[Array, Array]:
        if self._has_own_features:
            self.check_size(space)
            return super().feature_bounds(space)
        corners = self.features(space, np.array([[0] * len(space.shape), space.shape]) - [[0], [1]])
        return corners.min(axis=0), np.maximum(corners.max(axis=0), 1)

    def states_to_search(self, space: StateSpace, seen: Array) -> range:
        if self._has_own_features:
            return super().states_to_search(space, seen)
        state = features.state_behind(self.stages, seen)
        if state is None:
            return range(0)
        first = index_of("the observation", state, self.space) * space.layers
        return range(first, first + space.layers)

    # Starts

    def starts(
        self, tables: Any, arguments: Mapping[str, Any], options: Mapping[str, Any]
    ) -> StageStarts:
        space, n = tables.space, self.stages.n
        name, state = _given("state", arguments, options, None)
        if options.keys() & {"queue", "slot"}:
            state = None
        is_any = isinstance(state, str) and state == "any"
        if state is not None and not is_any:
            entries = space.state(index_of(name, state, space))
            if space.horizon is not None and entries[-1] == space.horizon:
                raise ValueError(checks.complaint(name, "a state that is not terminal", state))
            return StageStarts(np.array(entries), np.ones(len(entries), np.int64), False)

        if is_any:
            spans = [range(self.stages.levels - 1)] * n + [range(1)]
            spans += [range(self.stages.signals)] * (n - 1) + [range(space.slots)]
        else:
            spans = self._queue_spans(*_given("queue", arguments, options, 0)) + [range(1)] * n
            slot = _given("slot", arguments, options if space.has_slots else {}, 0)
            spans.append(span_of(*slot, space.slots))
        spans = spans[: len(space.shape)]
        return StageStarts(np.array([span[0] for span in spans]), np.array(list(map(len, spans))))

    def _queue_spans(self, name: str, value: Any) -> list[range]:
        """A number or `[low, high]` for all the stations, or a list with one of those for each."""
        n, size = self.stages.n, self.stages.levels - 1
        value = value.tolist() if isinstance(value, np.ndarray) else value
        if not isinstance(value, list | tuple):
            return [span_of(name, value, size)] * n
        is_pair = len(value) == 2 and not any(isinstance(one, list | tuple) for one in value)
        if is_pair and n == 2 and value[0] != value[1]:
            first, second = value
            raise ValueError(
                f"with two stations, {name}={value!r} could be a range or a queue for each: write "
                f"{[[first, second]] * 2} for a range, or else {[[first] * 2, [second] * 2]}"
            )
        if is_pair:
            return [span_of(name, value, size)] * n
        if len(value) != n:
            allowed = (
                f"an integer, [low, high], or a list with one of those for each of {n} stations"
            )
            raise ValueError(checks.complaint(name, allowed, value))
        return [span_of(f"{name}[{i}]", one, size) for i, one in enumerate(value)]

    def spread_starts(self, space: StateSpace, longest: int) -> dict[str, Any]:
        queues = [[0, min(longest, self.stages.levels - 2)]] * self.stages.n
        slots = {"initial_slot": [0, space.slots - 1]} if space.has_slots else {}
        return {"initial_queue": queues, **slots}

    # Figures, words and pictures

    def wording(self, space: StateSpace) -> Wording:
        return wording.CorridorWording(space.axes, self.model.actions)

    def policy_figures(self, conduct: Any) -> dict[str, Any]:
        floors = None
        if conduct.closed_class is not None:
            shape = conduct.dynamics.afterstate_shape
            floors = figures.trap_floors(shape, conduct.closed_class, conduct.afterstate_weights)
        trap = None if floors is None else int(floors.max())
        return figures.usage_figures(self.stages, conduct.usage, floors) | {"trap": trap}

    def usage_figures(self, tables: Any, usage: Floats) -> dict[str, Any]:
        return figures.usage_figures(self.stages, usage)

    def summary_rows(self, result: Any) -> dict[str, str]:
        if hasattr(result, "stations"):
            return wording.station_rows(result)
        return {"states": f"{result.policy.size:,}"}

    def remarks(self, grade: Any) -> list[str]:
        return wording.remarks(grade)

    def threshold_table(self, problem: Any, m: Any) -> PolicyTable:
        """The table of `threshold_policy(m)`."""
        n = self.stages.n
        if isinstance(m, tuple) and len(m) != n:
            allowed = f"one threshold, or a list with one for each of the {n} stations"
            raise ValueError(checks.complaint("m", allowed, list(m)))
        table = thresholds.threshold_table(self.stages, m if isinstance(m, tuple) else [m] * n)
        return PolicyTable(table.choices.repeat(problem.space.layers))

    def simple_rules(self, problem: Any) -> dict[str, Any]:
        return {
            "always dispatch": threshold_policy(0),
            "never dispatch alone": threshold_policy(math.inf),
            "the paper's thresholds": threshold_policy(thresholds.papers_thresholds(problem)),
            "best thresholds found": threshold_policy(thresholds.best_thresholds(problem)),
        }

    def text(self, tables: Any, scene: Scene) -> str:
        return Picture.of(tables, scene).text()

    def frame(self, tables: Any, scene: Scene) -> Array:
        from platoon_env.stations.corridors import drawing

        return drawing.frame(Picture.of(tables, scene))


def _given(
    what: str, arguments: Mapping[str, Any], options: Mapping[str, Any], default: Any
) -> tuple[str, Any]:
    """The name and value of a reset's option, or else of the env's argument."""
    if what in options:
        return f'options["{what}"]', options[what]
    return f"initial_{what}", arguments.get(f"initial_{what}", default)
