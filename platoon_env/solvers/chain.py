"""The Markov chain that a policy makes on afterstates, and the cost of following it.

A slot moves an afterstate only a few places, so the chain is a band matrix and the work is linear
in its length. A cycle of slots is first folded into one step of a whole cycle. Elimination never
subtracts (Grassmann, Taksar and Heyman), which keeps small probabilities to full precision.
"""

from dataclasses import dataclass

import numpy as np

from platoon_env.stations.tables import Tables
from platoon_env.utils.kernels import Kernel
from platoon_env.utils.types import Floats, Ints

# Smaller numbers are dropped: they change nothing here, and subnormal arithmetic is slow.
NEGLIGIBLE = 1e-290


@dataclass(frozen=True, eq=False)
class Chain:
    """`step[layer, x, j]` is the probability of going on to `x + j - down` in the next layer."""

    step: Floats
    cost: Floats  # [layer, x], expected in the coming slot
    down: int

    @classmethod
    def of(cls, tables: Tables, actions: Ints, weights: Floats | None = None) -> "Chain":
        """In each state, take `actions[state, i]` with probability `weights[state, i]`, or 1."""
        down, up = tables.reach
        step = np.zeros((tables.layers, tables.width, down + up + 1))
        cost = np.zeros(step.shape[:2])
        _fill.sized(tables.successor.size * actions.shape[1])(
            tables.cost, tables.after, tables.successor, tables.odds, actions, weights, down,
            step, cost,
        )  # fmt: skip
        return cls(step, cost, down)

    @property
    def cycle_reach(self) -> tuple[int, int]:
        """How far down and up a whole cycle can move."""
        layers, width, moves = self.step.shape
        return min(layers * self.down, width - 1), min(layers * (moves - 1 - self.down), width - 1)

    @property
    def cycle_work(self) -> int:
        return self.step.size * (1 if len(self.step) == 1 else sum(self.cycle_reach))

    def until_return(self, discount: float, leak: float, home: int) -> tuple[Floats, int]:
        """The discounted cost and time, `[layer, x, 0 or 1]`, until the chain next comes home.

        Each cycle ends the count with probability `leak`. Home is an x of layer 0; it is moved,
        and returned, if the chain is much more often somewhere else, since long waits would cost
        precision.
        """
        layers, width, _ = self.step.shape
        down, up = self.cycle_reach
        totals = np.zeros((layers, width, 2))
        back = _accumulate.sized(self.step.size)
        if layers == 1:
            cycle, per_cycle = self.step[0], np.stack([self.cost[0], np.ones(width)], axis=1)
        else:
            cycle = np.zeros((width, down + up + 1))
            _fold.sized(self.cycle_work)(self.step, self.down, cycle, down)
            back(self.step, self.cost, self.down, discount, np.zeros((width, 2)), totals)
            per_cycle = totals[0]
        for attempts_left in range(8, -1, -1):
            first, visits = per_cycle.copy(), np.zeros(width)
            _eliminate.sized(cycle.size * (up + 1))(
                cycle * discount**layers, down, leak, home, first, visits
            )
            if visits.max() <= 16 or not attempts_left:
                break
            home = int(visits.argmax())
        if layers == 1:
            return first[None], home
        first[home] = 0
        back(self.step, self.cost, self.down, discount, first, totals)
        return totals, home


@Kernel
def _fill(
    cost: Floats, after: Ints, successor: Ints, odds: Floats, actions: Ints,
    weights: Floats | None, down: int, step: Floats, expected: Floats,
) -> None:  # fmt: skip
    layers, width, _ = step.shape
    for layer in range(layers):
        for x in range(width):
            total = 0.0
            for outcome in range(odds.shape[1]):
                state = successor[layer * width + x, outcome]
                for i in range(actions.shape[1]):
                    chance = odds[layer, outcome]
                    if weights is not None:
                        chance *= weights[state, i]
                    target = after[state, actions[state, i]]
                    if layers > 1:
                        target %= width
                    step[layer, x, target - x + down] += chance
                    total += chance * cost[state, actions[state, i]]
            expected[layer, x] = total


@Kernel
def _fold(step: Floats, down: int, cycle: Floats, cycle_down: int) -> None:
    """Multiply the layers' matrices into the band matrix `cycle`."""
    layers, width, moves = step.shape
    law, following = np.zeros(width), np.zeros(width)
    for start in range(width):
        low = high = start
        law[start] = 1.0
        for layer in range(layers):
            for x in range(low, high + 1):
                if law[x] > NEGLIGIBLE:
                    for j in range(max(0, down - x), min(moves, width + down - x)):
                        following[x + j - down] += law[x] * step[layer, x, j]
                law[x] = 0.0
            law, following = following, law
            low, high = max(0, low - down), min(width - 1, high + moves - 1 - down)
        for x in range(low, high + 1):
            cycle[start, x - start + cycle_down] = law[x]
            law[x] = 0.0


@Kernel
def _accumulate(
    step: Floats, cost: Floats, down: int, discount: float, end: Floats, totals: Floats
) -> None:
    """Add up cost and time backwards through the layers, from `end` at the cycle's end."""
    layers, width, moves = step.shape
    for layer in range(layers - 1, -1, -1):
        ahead = end if layer == layers - 1 else totals[layer + 1]
        for x in range(width):
            spent, time = 0.0, 0.0
            for j in range(max(0, down - x), min(moves, width + down - x)):
                spent += step[layer, x, j] * ahead[x + j - down, 0]
                time += step[layer, x, j] * ahead[x + j - down, 1]
            totals[layer, x, 0] = cost[layer, x] + discount * spent
            totals[layer, x, 1] = 1.0 + discount * time


@Kernel
def _eliminate(
    band: Floats, down: int, leak: float, home: int, totals: Floats, visits: Floats
) -> None:
    """Turn `totals` per step into totals until home, and count the `visits` of a trip from home."""
    width, up = band.shape[0], band.shape[1] - 1 - down
    exits, pivots = np.full(width, leak), np.empty(width)
    for x in range(max(0, home - up), min(width, home + down + 1)):
        exits[x] += band[x, home - x + down]
        band[x, home - x + down] = 0.0
    visits[home] = 1.0
    for x in range(width - 1, -1, -1):
        lowest = max(0, x - down)
        pivot = exits[x]  # 1 minus the chance of staying, as a sum of the ways to leave
        for y in range(lowest, x):
            pivot += band[x, y - x + down]
        pivots[x] = scale = 1.0 / pivot
        for source in range(max(0, x - up), x):
            share = band[source, x - source + down] * scale
            exits[source] += share * exits[x]
            totals[source, 0] += share * totals[x, 0]
            totals[source, 1] += share * totals[x, 1]
            for y in range(lowest, x):
                band[source, y - source + down] += share * band[x, y - x + down]
        if visits[x] > NEGLIGIBLE:
            for y in range(lowest, x):
                visits[y] += visits[x] * band[x, y - x + down] * scale
    for x in range(width):
        spent, time, inflow = totals[x, 0], totals[x, 1], visits[x]
        for y in range(max(0, x - down), x):
            spent += band[x, y - x + down] * totals[y, 0]
            time += band[x, y - x + down] * totals[y, 1]
        for source in range(max(0, x - up), x):
            inflow += visits[source] * band[source, x - source + down]
        totals[x, 0], totals[x, 1] = spent * pivots[x], time * pivots[x]
        visits[x] = inflow * pivots[x] if inflow > NEGLIGIBLE else 0.0
