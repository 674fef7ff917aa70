"""The expectation and the minimum over all states at once, one stage at a time.

The arrivals are independent, so their expectation is one weighted mean along each axis. A stage's
choice changes only its own two entries of the afterstate, so the minimum over `2**n` actions is
`n` minima over two choices. Each pass reads and writes the arrays in order.

Arrays by state are in sweep order here (see `dynamics.py`), and have one layer.
"""

from typing import NamedTuple

import numpy as np

from platoon_env.mdp.factored.dynamics import Factored
from platoon_env.utils.kernels import LeanKernel, unsigned
from platoon_env.utils.types import Floats, Ints


class _Arrival(NamedTuple):
    """One thing that may arrive. Its axis splits an array into `rows`, which the mean shortens."""

    chance: float
    rows: int
    short: int  # a row's length without this arrival's outcome
    long: int
    shift: int  # how far along a row the arrival moves an entry


class _Choice(NamedTuple):
    """A stage's choice, which turns `[outer, part, inner]` into `[outer, cell, inner]`."""

    cost: Floats  # [cell, choice]
    part: Ints  # [cell, choice]: the stage's own entries of the afterstate, as one number
    outer: int
    parts: int
    inner: int


class Sweeper:
    """It has working space of its own, so one thread may use it at a time."""

    def __init__(self, dynamics: Factored) -> None:
        stages = self._stages = dynamics.stages
        self.n_states = dynamics.n_states // dynamics.layers
        self._scratch = np.empty(self.n_states), np.empty(self.n_states)
        levels, signals = stages.levels, stages.signals
        cells, parts = levels * signals, (levels - 1) * signals

        rest = self.n_states // signals
        shift = stages.entry_signal * rest
        self._arrivals = [_Arrival(stages.entry_chance, 1, rest, self.n_states, shift)]
        self._choices = []
        for stage, chance in enumerate(stages.rise_chance.tolist()):
            outer, inner = parts**stage, cells ** (stages.n - 1 - stage)
            lengths = (levels - 1) * inner, levels * inner
            self._arrivals.append(_Arrival(chance, outer, *lengths, shift=inner))
            part, n_parts = stages.left[stage], levels - 1
            if stage < stages.n - 1:
                part, n_parts = part * signals + stages.passed[stage], parts
            self._choices.append(_Choice(stages.cost[stage], part, outer, n_parts, inner))

    @property
    def work(self) -> int:
        """The multiplications in `expect` or `spread`."""
        return sum(2 * arrival.rows * arrival.short for arrival in self._arrivals)

    def expect(self, by_state: Floats) -> Floats:
        """For each afterstate, the mean over its arrivals."""
        for arrival in self._arrivals:
            mean = self._space_apart_from(by_state, arrival.rows * arrival.short)
            _mean.sized(len(mean))(arrival, by_state, mean)
            by_state = mean
        return by_state.copy()

    def spread(self, by_afterstate: Floats) -> Floats:
        """Weights on the afterstates, as weights on the states. The next call overwrites them."""
        for arrival in reversed(self._arrivals):
            spread = self._space_apart_from(by_afterstate, arrival.rows * arrival.long)
            _spread.sized(len(spread))(arrival, by_afterstate, spread)
            by_afterstate = spread
        return by_afterstate

    def least(self, ahead: Floats) -> Floats:
        """For each state, the least `cost + ahead[afterstate]`. The next call overwrites them."""
        for choice in reversed(self._choices):
            least = self._space_apart_from(ahead, choice.outer * len(choice.cost) * choice.inner)
            _least.sized(len(least))(choice, ahead, least)
            ahead = least
        return ahead

    def cheapest(self, ahead: Floats, tie: float) -> tuple[Ints, Floats]:
        """`least`, and its actions. A stage chooses 1 only if it must, or saves more than `tie`."""
        actions = np.zeros(len(ahead), np.int32)
        for stage, choice in reversed(list(enumerate(self._choices))):
            least = self._space_apart_from(ahead, choice.outer * len(choice.cost) * choice.inner)
            bits = self._stages.done[stage] << stage
            wider = np.empty(len(least), np.int32)
            _least.sized(len(least))(choice, ahead, least)
            _choose.sized(len(least))(choice, ahead, tie, bits, actions, wider)
            ahead, actions = least, wider
        return actions, ahead

    def _space_apart_from(self, source: Floats, length: int) -> Floats:
        first, second = self._scratch
        return (second if source.base is first else first)[:length]


@LeanKernel
def _mean(arrival: _Arrival, source: Floats, target: Floats) -> None:
    stay, shift = 1 - arrival.chance, unsigned(arrival.shift)
    for row in range(arrival.rows):
        read, write = unsigned(row * arrival.long), unsigned(row * arrival.short)
        for k in range(arrival.short):
            at = read + unsigned(k)
            target[write + unsigned(k)] = stay * source[at] + arrival.chance * source[at + shift]


@LeanKernel
def _spread(arrival: _Arrival, source: Floats, target: Floats) -> None:
    stay, shift = 1 - arrival.chance, unsigned(arrival.shift)
    for row in range(arrival.rows):
        read, write = unsigned(row * arrival.short), unsigned(row * arrival.long)
        for k in range(arrival.short):
            target[write + unsigned(k)] = stay * source[read + unsigned(k)]
        for k in range(arrival.short, arrival.long):
            target[write + unsigned(k)] = 0.0
        for k in range(arrival.short):
            target[write + shift + unsigned(k)] += arrival.chance * source[read + unsigned(k)]


@LeanKernel
def _least(choice: _Choice, source: Floats, target: Floats) -> None:
    cells, inner = len(choice.cost), choice.inner
    for outer in range(choice.outer):
        for cell in range(cells):
            cost_0, cost_1 = choice.cost[cell, 0], choice.cost[cell, 1]
            read_0 = unsigned((outer * choice.parts + choice.part[cell, 0]) * inner)
            read_1 = unsigned((outer * choice.parts + choice.part[cell, 1]) * inner)
            write = unsigned((outer * cells + cell) * inner)
            if inner == 1:  # the loop below takes longer to set up than to run once
                target[write] = min(cost_0 + source[read_0], cost_1 + source[read_1])
                continue
            for k in range(inner):
                total_0 = cost_0 + source[read_0 + unsigned(k)]
                total_1 = cost_1 + source[read_1 + unsigned(k)]
                target[write + unsigned(k)] = total_1 if total_1 < total_0 else total_0


@LeanKernel
def _choose(
    choice: _Choice, source: Floats, tie: float, bits: Ints, actions: Ints, wider: Ints
) -> None:
    """Add this stage's bit to the actions that the later stages have chosen."""
    cells, inner = len(choice.cost), choice.inner
    for outer in range(choice.outer):
        for cell in range(cells):
            dearer_now = choice.cost[cell, 1] - choice.cost[cell, 0]
            read_0 = unsigned((outer * choice.parts + choice.part[cell, 0]) * inner)
            read_1 = unsigned((outer * choice.parts + choice.part[cell, 1]) * inner)
            write = unsigned((outer * cells + cell) * inner)
            for k in range(inner):
                at_0, at_1 = read_0 + unsigned(k), read_1 + unsigned(k)
                action_0 = actions[at_0] + bits[cell, 0]
                action_1 = actions[at_1] + bits[cell, 1]
                saves = source[at_0] - source[at_1] > dearer_now + tie
                wider[write + unsigned(k)] = action_1 if saves else action_0
