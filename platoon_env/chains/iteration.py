"""Values and occupancy by iteration, with proven bounds, for a chain too wide to eliminate.

For any values `v`, let `d = c + b P v - v` be the change that one more step makes. With a discount,
the true values lie between `v + min(d) / (1 - b)` and `v + max(d) / (1 - b)` (MacQueen, 1966). On
average cost, a closed class's gain lies between the least and greatest `d` in it (Odoni, 1969).

The closed classes come from the chain's graph, so a trap counts however rarely it is entered.
"""

from collections.abc import Iterator
from typing import Protocol

import numpy as np

from platoon_env.chains.chain import ROUNDING, Classes, Cost, Occupancy, Values
from platoon_env.utils.progress import when_slow
from platoon_env.utils.types import Bools, Floats

# On average cost a sweep moves only this share of the way, so that a periodic chain settles too.
DAMPING = 0.85
SETTLED = 1e-13  # relative; far inside what counts as exact, so that ties can be told
NOISE = 2e-15  # the rounding error of a sweep, relative to the numbers in it
_CHECK_EVERY = 8  # sweeps


class Steppable(Protocol):
    """What iteration needs of a chain, which therefore need not have a matrix. See `Chain`."""

    @property
    def cost(self) -> Floats: ...

    @property
    def cost_size(self) -> Floats: ...

    @property
    def origin(self) -> int: ...

    @property
    def classes(self) -> Classes: ...

    def ahead(self, values: Floats) -> Floats: ...

    def onward(self, law: Floats) -> Floats: ...

    def reached_from(self, initial: Floats) -> Bools: ...


class Iteration:
    """Each loop stops after at most `sweeps` sweeps. `settled` says whether none had to."""

    def __init__(self, chain: Steppable, discount: float, sweeps: int) -> None:
        self._chain, self._discount, self._most_sweeps = chain, discount, sweeps
        self._damping = DAMPING if discount == 1 else 1.0
        self.settled = True

    def values(self) -> Values:
        chain = self._chain
        low, high, relative = self._gain_bounds(self._groups())
        gain: Floats | float = float(low[0] + high[0]) / 2
        if len(low) > 1 or (self._discount == 1 and not chain.classes.recurrent.all()):
            gain = gain if len(low) == 1 else self._gain_by_node((low + high) / 2)
            relative = self._bias(gain, float((high - low).max()))
        error = chain.cost - gain + self._discount * chain.ahead(relative) - relative
        noise = NOISE * float(np.abs(relative).max() + chain.cost_size.max())
        residual = float(np.abs(error).max()) + noise
        gain_size = np.abs(gain) + 2 * residual / ROUNDING
        return Values(relative, gain, gain_size, np.full(len(relative), 10 * residual), residual)

    def occupancy(self, initial: Floats, with_passing: bool = False) -> Occupancy:
        reached = self._chain.reached_from(initial)
        if self._discount < 1:
            return self._discounted_occupancy(initial, reached)
        groups = self._groups(reached)
        low, high, _ = self._gain_bounds(groups)

        # The chain ends in each class with some chance. `lost` is what has not yet got to any.
        entered, passing, lost = (reached & groups.recurrent).astype(float), None, 0.0
        if len(low) > 1 or with_passing:
            entered, passing, lost = self._enter_classes(initial, groups)
        chances = groups.total(entered) if passing is not None else np.ones(1)
        weights = self._stationary(groups) * groups.by_node(chances + lost / len(low))
        bounds = chances @ low + lost * low.min(), chances @ high + lost * high.max()
        return Occupancy(weights, self._cost(weights, *bounds), passing)

    def cost(self, initial: Floats) -> Cost:
        """The cost of `occupancy` alone, which mostly needs only the sweeps of the values."""
        groups = self._groups(self._chain.reached_from(initial))
        if len(groups.first_members) > 1:
            return self.occupancy(initial).cost
        (low,), (high,), values = self._gain_bounds(groups)
        if self._discount < 1:
            so_far, horizon = float(initial @ values), float(initial.sum()) / (1 - self._discount)
            low, high = so_far + low * horizon, so_far + high * horizon
        middle = float(low + high) / 2
        return Cost(middle, float(low), float(high), abs(middle))

    def _sweeps(self) -> Iterator[bool]:
        """Count the sweeps of one loop, and say in which of them to check for the end."""
        with when_slow("Iterating") as report:
            for sweep in range(self._most_sweeps):
                report(f"sweep {sweep:,} of at most {self._most_sweeps:,}")
                yield sweep % _CHECK_EVERY == 0 or sweep == self._most_sweeps - 1
        self.settled = False

    def _groups(self, reached: Bools | None = None) -> Classes:
        """The sets of nodes that share a gain: closed classes, or with a discount all nodes."""
        chain = self._chain
        if reached is None:
            reached = np.ones(len(chain.cost), bool)
        if self._discount < 1:
            return Classes(reached.astype(np.int32) - 1, np.array([reached.argmax()]))
        classes = chain.classes
        kept = reached[classes.first_members]
        new_label = np.append(np.where(kept, np.cumsum(kept) - 1, -1), -1)
        return Classes(new_label[classes.label], classes.first_members[kept])

    def _gain_bounds(self, groups: Classes) -> tuple[Floats, Floats, Floats]:
        """Each group's least and greatest change in a sweep, and the values that gave them."""
        chain, recurrent = self._chain, groups.recurrent
        values = np.zeros(len(chain.cost))
        for check in self._sweeps():
            change = chain.cost + self._discount * chain.ahead(values) - values
            if check:
                noise = NOISE * groups.largest(np.abs(values) + chain.cost_size)
                low, high = -groups.largest(-change) - noise, groups.largest(change) + noise
                found = low, high, values
                if (high - low <= SETTLED * np.abs(high) + 4 * noise).all():
                    break
            change -= groups.by_node(change[groups.first_members])  # so that values stay small
            values = values + self._damping * change * recurrent
        return found

    def _gain_by_node(self, gains: Floats) -> Floats:
        """The gain of the class in which the chain ends, closing in on it from both sides."""
        classes = self._chain.classes
        known, recurrent = classes.by_node(gains), classes.recurrent
        low = np.where(recurrent, known, gains.min())
        high = np.where(recurrent, known, gains.max())
        for check in self._sweeps():
            if check and (high - low).max() <= NOISE * np.abs(gains).max():
                break
            low = np.where(recurrent, known, self._chain.ahead(low))
            high = np.where(recurrent, known, self._chain.ahead(high))
        return np.asarray((low + high) / 2)

    def _bias(self, gain: Floats | float, gain_error: float) -> Floats:
        """The total of cost less gain from each node. Its long-run mean is 0 in each class."""
        chain = self._chain
        values = np.zeros(len(chain.cost))
        for check in self._sweeps():
            change = chain.cost - gain + chain.ahead(values) - values
            if check and np.abs(change).max() <= gain_error + 4 * NOISE * np.abs(values).max():
                break
            values += self._damping * change
        return values

    def _enter_classes(self, initial: Floats, classes: Classes) -> tuple[Floats, Floats, float]:
        """Where the chain first enters a class, its visits on the way, and what is still on it."""
        recurrent = classes.recurrent
        entered, passing, law = np.zeros(len(initial)), np.zeros(len(initial)), initial
        for _ in self._sweeps():
            entered += law * recurrent
            law = law * ~recurrent
            lost = float(law.sum())
            if lost <= NOISE / 10:
                break
            passing += law
            law = self._chain.onward(law)
        return entered, passing, lost

    def _stationary(self, classes: Classes) -> Floats:
        """Each class's long-run law."""
        law = np.zeros(len(classes.label))
        law[classes.first_members] = 1.0
        for check in self._sweeps():
            change = self._chain.onward(law) - law
            law += self._damping * change
            if check and np.abs(change).sum() <= 2 * NOISE * len(classes.first_members):
                break
        return law / (classes.by_node(classes.total(law)) + ~classes.recurrent)

    def _discounted_occupancy(self, initial: Floats, reached: Bools) -> Occupancy:
        discount = self._discount
        (low,), (high,), values = self._gain_bounds(self._groups(reached))
        horizon = float(initial.sum()) / (1 - discount)
        weights = initial / (1 - discount)  # the right total, so that only the shape has to settle
        for check in self._sweeps():
            previous, weights = weights, initial + discount * self._chain.onward(weights)
            if check and np.abs(weights - previous).sum() <= 2 * NOISE * horizon:
                break
        so_far = float((initial * values).sum())
        return Occupancy(
            weights, self._cost(weights, so_far + low * horizon, so_far + high * horizon)
        )

    def _cost(self, weights: Floats, low: float, high: float) -> Cost:
        """The cost of an occupancy, kept within the bounds that the values prove."""
        chain = self._chain
        size = float((weights * chain.cost_size).sum())
        value = float(np.clip((weights * chain.cost).sum(), low, high))
        return Cost(value, float(low), float(high), size)
