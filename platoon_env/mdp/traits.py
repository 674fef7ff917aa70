"""A model as the rest of the package reads it, with plain defaults for all that is optional.

A user's model gets `Traits` as it is. Our stations have a subclass, which builds the tables from
arrays and adds what only a queue has: its features, thresholds, traps, words and picture.
"""

from collections.abc import Callable, Mapping
from functools import cached_property, lru_cache
from typing import Any, NamedTuple, Protocol

import numpy as np

from platoon_env.mdp.dynamics import Dynamics
from platoon_env.mdp.features import ordered_features
from platoon_env.mdp.sampling import Starts
from platoon_env.mdp.space import StateSpace, check_size
from platoon_env.mdp.tables import Tables
from platoon_env.mdp.tabulate import space_of, tabulate
from platoon_env.mdp.wording import Wording
from platoon_env.utils import checks
from platoon_env.utils.text import shortened
from platoon_env.utils.types import Array, Bools, Floats, Ints

FEATURE_BATCH = 8192  # states whose features are held at once


class Scene(NamedTuple):
    """What a frame shows: the state that waits for a decision, and what led to it."""

    state: int
    before: int = -1  # the state of the last decision, or -1 at the start
    action: int = 0  # the action that was carried out there
    slots: int = 0
    spent: float = 0.0


class Conduct(Protocol):
    """What a policy does on a model, as far as a model's own figures depend on it."""

    @property
    def tables(self) -> Tables: ...

    @property
    def probabilities(self) -> Floats:
        """`[state, action]`: the chance that each action is carried out."""

    @property
    def usage(self) -> Floats:
        """`[state, action]`: the weight that the criterion gives to each."""

    @property
    def reached(self) -> Bools:
        """`[state]`: whether the policy can ever be there with a decision to make."""

    @property
    def closed_class(self) -> Ints:
        """`[state]`: on average cost, the closed class that a reached state is in; else -1."""


class Unbounded(Protocol):
    """How a model with no finite set of states answers the calls that would need its tables."""

    def solve(self, criterion: Any) -> Any: ...

    def act(self, solution: Any, observation: Any) -> int: ...

    def as_policy(self, solution: Any) -> Any: ...

    def evaluate(self, policy: Any, criterion: Any, deterministic: bool) -> Any: ...

    def simulate(self, policy: Any, criterion: Any, simulate_on: Callable[[Any], Any]) -> Any: ...


class Traits:
    """One reading of a model. Its tables are built when first needed, and then stay as they are."""

    action_key = "action"  # the key in an env's info for the action that was carried out
    action_types: tuple[str, ...] = ("discrete",)
    start_arguments: tuple[str, ...] = ("initial_state",)
    start_options: tuple[str, ...] = ("state",)  # of a reset
    render_modes: tuple[str, ...] = ("ansi",)
    start_in_words = "the model's start"  # where every cost is counted from
    states_are_labels = False  # whether a state is shown as a plain int
    unbounded: Unbounded | None = None

    def __init__(self, model: Any, kept: dict[str, Any] | None = None) -> None:
        """A model that can never change passes the same dict `kept` to all its readings."""
        self.model = model
        self._is_fixed = kept is not None
        self._kept = {} if kept is None else kept

    # The rules

    @cached_property
    def space(self) -> StateSpace:
        return space_of(self.model)

    def build_tables(self) -> Tables:
        return tabulate(self.model, self.space)

    def tables(self, horizon: int | None = None) -> Tables:
        if "tables" not in self._kept:
            self._kept["tables"] = self.build_tables()
        own: Tables = self._kept["tables"]
        if horizon is None:
            return own
        # Only one horizon is kept, so that a sweep over them does not hoard memory.
        tables: Tables = self._kept.get("with a horizon", own)
        if tables.space.horizon != horizon:
            tables = self._kept["with a horizon"] = own.with_horizon(horizon)
        return tables

    def dynamics(self, horizon: int | None = None) -> Dynamics:
        """The rules as solver, grader and envs read them: the tables, unless they are factored."""
        return self.tables(horizon)

    def check_size(self, space: StateSpace) -> None:
        """Refuse a space, with or without a horizon, that is too large to solve."""
        check_size(space.shape, space.n_actions, "lower horizon")

    @property
    def ends(self) -> bool:
        """Whether the model has terminal states of its own, apart from any horizon."""
        return bool(self.tables().terminal.any())

    @property
    def memo(self) -> dict[str, Any]:
        """Work derived from the rules. A new reading of the same rules gets the same memo."""
        return self._kept if self._is_fixed else _memo_of(self.tables().digest)

    def record(self) -> dict[str, Any]:
        """What a file says of a model that is not built in. Nothing in it can run code."""
        kind = type(self.model)
        return {
            "model": "custom",
            "class": f"{kind.__module__}:{kind.__qualname__}",
            "description": shortened(str(self.model)),
            "axes": [list(axis) for axis in zip(self.space.axes, self.space.shape, strict=True)],
            "actions": self.space.n_actions,
            "has_slots": self.space.has_slots,
            "features": self.model.features.__qualname__,
            "sha256": self.tables().digest,
        }

    # Observations

    def features(self, space: StateSpace, states: Ints) -> Array:
        """The model's own features, and with a horizon those of the number of slots left."""
        own = states if space.horizon is None else states[:, :-1]
        columns = [np.asarray(self.model.features(own))]
        found = columns[0]
        if found.ndim != 2 or len(found) != len(states) or not np.isfinite(found).all():
            name = f"the result of {type(self.model).__name__}.features"
            raise ValueError(checks.complaint(name, "finite, with a row for each state", found))
        if space.horizon is not None:
            columns += ordered_features(space.horizon - states[:, -1:], space.horizon)
        return np.concatenate(columns, axis=1, dtype=np.float32, casting="unsafe")

    def feature_bounds(self, space: StateSpace) -> tuple[Array, Array]:
        """The least and greatest value of each feature, and at least 0 to 1."""
        low, high = np.zeros(1, np.float32), np.ones(1, np.float32)
        for first in range(0, space.n_states, FEATURE_BATCH):
            indices = np.arange(first, min(first + FEATURE_BATCH, space.n_states))
            features = self.features(space, space.states(indices))
            low = np.minimum(low, features.min(axis=0))
            high = np.maximum(high, features.max(axis=0))
        return low, high

    def states_to_search(self, space: StateSpace, seen: Array) -> range:
        """The indices among which to look for the state that has these features."""
        return range(space.n_states)

    # Starts

    def starts(
        self, tables: Tables, arguments: Mapping[str, Any], options: Mapping[str, Any]
    ) -> Any:
        """Where an episode starts, by an env's `start_arguments` and the `options` of a reset.

        That is a `Starts`, or for a factored model, which is given its `Factored`, a `StageStarts`.
        """
        name, state = "initial_state", arguments.get("initial_state")
        if "state" in options:
            name, state = 'options["state"]', options["state"]
        if state is None:
            return Starts(tables.sampler, tables.start, width=tables.width)
        if isinstance(state, str) and state == "any":
            states = np.flatnonzero(tables.reachable() & ~tables.terminal)
        else:
            states = np.array([index_of(name, state, tables.space)])
        if not len(states) or tables.terminal[states[0]]:
            raise ValueError(checks.complaint(name, "a state that is not terminal", state))
        return Starts.among(states)

    def spread_starts(self, space: StateSpace, longest: int) -> dict[str, Any]:
        """Env arguments that start episodes all over the state space, for a learner.

        A model with a queue starts it no longer than `longest`.
        """
        return {"initial_state": "any"}

    # Figures, words and pictures

    def wording(self, space: StateSpace) -> Wording:
        return Wording(space.axes, self.model.actions)

    def solution_figures(self, tables: Tables, actions: Ints) -> dict[str, Any]:
        """The fields of a `Solution` that only some models have."""
        return {}

    def policy_figures(self, conduct: Any) -> dict[str, Any]:
        """The fields of a `Grade` that only some models have. With tables it gets a `Conduct`."""
        return {}

    def usage_figures(self, tables: Tables, usage: Floats) -> dict[str, Any]:
        """The like fields of a `Simulation`, from how often each `[state, action]` was taken."""
        return {}

    def summary_rows(self, result: Any) -> dict[str, str]:
        """Those fields of a solution, grade or simulation as they are printed, by label."""
        return {}

    def remarks(self, grade: Any) -> list[str]:
        """Sentences that explain a grade, beyond its mistakes."""
        return []

    def simple_rules(self, problem: Any) -> dict[str, Any]:
        """Policies to compare an agent with, by name."""
        tables: Tables = problem.tables
        cheapest = tables.chosen(tables.effective, tables.cost.argmin(axis=1))
        return {
            "cheapest now": cheapest.reshape(tables.shape),
            "random": random_policy(tables.space),
        }

    def text(self, tables: Tables, scene: Scene) -> str:
        """The frame of the render mode "ansi"."""
        wording = self.wording(tables.space)
        last = "start"
        if scene.before >= 0:
            cost = tables.cost[scene.before, scene.action]
            last = f"last slot: {wording.action(scene.action)}, cost {cost:,.10g}"
        state = wording.state(tables.space.state(scene.state))
        return f"slot {scene.slots:,} | {last} | total cost {scene.spent:,.10g}\n{state}\n"

    def frame(self, tables: Tables, scene: Scene) -> Array:
        """The frame of the other render modes, for a model that lists them."""
        raise NotImplementedError


def random_policy(space: StateSpace) -> Floats:
    return np.full((*space.shape, space.n_actions), 1 / space.n_actions)


def index_of(name: str, state: Any, space: StateSpace) -> int:
    """The index of a state that a user gave: as a tuple, or already as its index."""
    entries = state.tolist() if isinstance(state, np.ndarray | np.generic) else state
    if isinstance(entries, int):
        return checks.integer(name, entries, 0, space.n_states - 1)
    if not isinstance(entries, tuple | list) or len(entries) != len(space.shape):
        allowed = f"({', '.join(space.axes)}) as integers, or its index"
        raise ValueError(checks.complaint(name, allowed, state))
    index = 0
    for axis, entry, size in zip(space.axes, entries, space.shape, strict=True):
        whole = int(entry) if isinstance(entry, bool) else entry
        index = index * size + checks.integer(f"{axis}, in {name},", whole, 0, size - 1)
    return index


@lru_cache(maxsize=2)
def _memo_of(digest: str) -> dict[str, Any]:
    return {}
