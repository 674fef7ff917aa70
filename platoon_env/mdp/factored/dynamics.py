"""A row of stages as a whole MDP, with the interface of `Tables` and none of its storage.

An afterstate is `(left_0, passed_0, left_1, passed_1, ..., left_n-1)`, numbered in C order: what
the last stage passes on is gone. With a horizon they are numbered layer by layer, as in `Tables`.

Work on all states at once lays them out in *sweep order*, `(signal_0, level_0, signal_1, ...)`.
A stage's two entries are then side by side, both before its choice and after it.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from platoon_env.mdp.dynamics import Computed, blocks
from platoon_env.mdp.factored.stages import Stages, action_masks
from platoon_env.mdp.space import StateSpace, check_size
from platoon_env.mdp.tables import Tables, check_outcomes
from platoon_env.utils.sparse import Rows
from platoon_env.utils.types import Array, Bools, Floats, Ints

MAX_STATES = 20_000_000


def strides_of(shape: tuple[int, ...]) -> list[int]:
    """What one step along each axis adds to an index. They may be too large for 64 bits."""
    return [math.prod(shape[axis + 1 :]) for axis in range(len(shape))]


@dataclass(frozen=True, eq=False)
class Factored:
    """Making one costs nothing, whatever its size. All but `stages` needs at most `MAX_STATES`."""

    space: StateSpace
    stages: Stages
    start: int = 0

    @property
    def shape(self) -> tuple[int, ...]:
        return self.space.shape

    @property
    def n_states(self) -> int:
        return self.space.n_states

    @property
    def n_actions(self) -> int:
        return self.space.n_actions

    @property
    def layers(self) -> int:
        return self.space.layers

    @cached_property
    def afterstate_shape(self) -> tuple[int, ...]:
        stages = self.stages
        return ((stages.levels - 1, stages.signals) * stages.n)[:-1]

    @property
    def width(self) -> int:
        """The number of afterstates in a layer."""
        return math.prod(self.afterstate_shape)

    @property
    def n_afterstates(self) -> int:
        return self.width * self.layers

    @cached_property
    def terminal(self) -> Bools:
        terminal = np.zeros(self.n_states, bool)
        if self.space.horizon is not None:
            terminal[self.space.horizon :: self.layers] = True
        return terminal

    def initial(self) -> Floats:
        """The law of the first state."""
        law = np.zeros(self.n_states)
        law[self.stages.outcome_offsets(strides_of(self.shape))] = self.stages.outcome_chances()
        return law

    def arrive(self, afterstate: int, draw: float) -> int:
        """The next state that a uniform draw from [0, 1) picks."""
        quiet, offsets, cumulative = self._arrivals
        layer, place = divmod(int(afterstate), self.width)
        return int(quiet[place] + offsets[cumulative.searchsorted(draw, side="right")]) + layer

    @cached_property
    def _arrivals(self) -> tuple[Ints, Ints, Floats]:
        return *self.arrival_rows(strides_of(self.shape)), self.stages.cumulative_chances()

    # Entries by state and action, each of which is a sum over the stages

    @property
    def cost(self) -> Computed:
        return Computed(self._cost, self.n_actions)

    @property
    def after(self) -> Computed:
        return Computed(self._after, self.n_actions)

    @property
    def effective(self) -> Computed:
        return Computed(self._effective, self.n_actions)

    @property
    def mask(self) -> "_Masks":
        return _Masks(self)

    def chosen(self, table: Any, actions: Ints) -> Array:
        """`table[state, actions[state]]`, for each state."""
        every_state = np.arange(self.n_states)
        return np.concatenate([table[states, actions[states]] for states in blocks(every_state, 8)])

    @cached_property
    def after_parts(self) -> Ints:
        """`[stage, cell, choice]`: what each adds to the number of the afterstate."""
        stages, strides = self.stages, np.array([*strides_of(self.afterstate_shape), 0])
        by_left, by_passed = strides[0::2, None, None], strides[1::2, None, None]
        return np.asarray(stages.left * by_left + stages.passed * by_passed, np.int32)

    @cached_property
    def action_parts(self) -> Ints:
        """`[stage, cell, choice]`: what each adds to the action that is carried out."""
        bits = np.arange(self.stages.n, dtype=np.int32)[:, None, None]
        return np.asarray(self.stages.done << bits, np.int32)

    def cells(self, states: Ints) -> list[Ints]:
        """For each stage, its cell in the states with these indices."""
        n, entries = self.stages.n, np.unravel_index(states.ravel(), self.shape)
        cells = [entries[n + i] * self.stages.levels + entries[i] for i in range(n)]
        return [cell.reshape(states.shape) for cell in cells]

    def limits(self, states: Ints) -> Ints:
        """The limits of the states with these indices: see `Stages.limit_bits`."""
        parts = zip(self.stages.limit_bits(), self.cells(states), strict=True)
        limits = sum(bits[cells] for bits, cells in parts)
        return np.where(self.terminal[states], self.n_actions - 1, limits)

    def _total(self, parts: Array, states: Ints, actions: Ints) -> Array:
        """The sum over the stages of `parts[stage, cell, choice]`, and 0 in a terminal state."""
        total = np.zeros(np.broadcast_shapes(states.shape, actions.shape), parts.dtype)
        for stage, cells in enumerate(self.cells(states)):
            total += parts[stage].take(2 * cells + (actions >> stage & 1))
        if self.space.horizon is not None:
            total *= ~self.terminal[states]
        return total

    def _cost(self, states: Ints, actions: Ints) -> Floats:
        return self._total(self.stages.cost, states, actions)

    def _effective(self, states: Ints, actions: Ints) -> Ints:
        return self._total(self.action_parts, states, actions)

    def _after(self, states: Ints, actions: Ints) -> Ints:
        next_layer = np.minimum(states % self.layers + 1, self.layers - 1)
        return np.asarray(self._total(self.after_parts, states, actions) + self.width * next_layer)

    # Sweep order

    @cached_property
    def _sweep_axes(self) -> list[int]:
        n = self.stages.n
        return [axis for stage in range(n) for axis in (n + stage, stage)]

    def in_sweep_order(self, by_state: Array) -> Array:
        """An entry for each state of one layer, from the order of their indices."""
        return by_state.reshape(self.stages.shape).transpose(self._sweep_axes).ravel()

    def in_index_order(self, swept: Array) -> Array:
        """The way back from `in_sweep_order`, as an array shaped like the states of one layer."""
        shape = (self.stages.signals, self.stages.levels) * self.stages.n
        return swept.reshape(shape).transpose(np.argsort(self._sweep_axes))

    def arrival_rows(self, strides: list[int]) -> tuple[Ints, Ints]:
        """Where the arrivals lead, among states whose axes have these strides.

        Returns each afterstate's state if nothing arrives, and what each outcome adds to that.
        """
        n, quiet = self.stages.n, np.zeros(1, np.int32)
        axes = [axis for stage in range(n) for axis in (stage, n + stage + 1)][:-1]
        for axis, size in zip(axes, self.afterstate_shape, strict=True):
            quiet = np.add.outer(quiet, np.arange(size, dtype=np.int32) * strides[axis]).ravel()
        return quiet, np.array(self.stages.outcome_offsets(strides), np.int32)

    @cached_property
    def sweep_strides(self) -> list[int]:
        """The strides of the state's axes in sweep order."""
        strides = strides_of((self.stages.signals, self.stages.levels) * self.stages.n)
        return strides[1::2] + strides[0::2]

    def tables(self) -> Tables:
        """The same model, which has no horizon, written out for whoever asks for its arrays."""
        remedy = "only solving, grading and learning work without a table of them"
        check_size(self.shape, self.n_actions, remedy)
        chances = self.stages.outcome_chances()
        check_outcomes(self.width * len(chances), remedy)
        quiet, offsets = self.arrival_rows(strides_of(self.shape))
        targets = quiet[:, None] + offsets
        arrivals = Rows.from_grid(targets, np.tile(chances, (self.width, 1)))
        states = np.arange(self.n_states)
        after = self.after[states].astype(np.int32)
        return Tables(
            self.space, self.cost[states], after, self.effective[states], arrivals, self.terminal
        )


@dataclass(frozen=True, eq=False)
class _Masks:
    """int8 `[state, action]`: 1 where the action is carried out as asked."""

    dynamics: Factored

    def __getitem__(self, key: Any) -> Any:
        if isinstance(key, tuple):
            return np.asarray(self.dynamics.effective[key] == key[1], np.int8)[()]
        return action_masks(self.dynamics.limits(np.asarray(key)), self.dynamics.stages.n)
