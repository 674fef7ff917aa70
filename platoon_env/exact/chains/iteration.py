"""Values and occupancy by iteration, with proven bounds, for a chain too wide to eliminate.

For any values `v`, let `d = c + b P v - v` be the change that one more step makes. With a discount,
the true values lie between `v + min(d) / (1 - b)` and `v + max(d) / (1 - b)` (MacQueen, 1966). On
average cost, a closed class's gain lies between the least and greatest `d` in it (Odoni, 1969).

So the way to `v`, which is in `equation.py`, needs no proof. The closed classes come from the
chain's graph, so a trap counts however rarely it is entered.
"""

import math

import numpy as np

from platoon_env.exact.chains.chain import (
    EXACT,
    ROUNDING,
    Chain,
    Classes,
    Occupancy,
    Values,
    one_class,
)
from platoon_env.exact.chains.elimination import FAR_CHEAPER
from platoon_env.exact.chains.equation import Equation, Shift
from platoon_env.utils.progress import when_slow
from platoon_env.utils.types import Bools, Floats

SETTLED = 1e-12  # relative; far inside what counts as exact
NOISE = 2e-15  # the rounding error of a step, relative to the numbers in it
SWEEPS = 100  # in one go, where nothing quicker has helped
LONG_WORK = 6_000_000_000  # multiplications, which is about ten seconds
_WORK_FOR_A_NODE = 10  # what a step does with whole vectors, in multiplications


def most_steps(work: int, n_nodes: int) -> int:
    """The products with `P` that one solve may take. A grid needs some root of its size."""
    affordable = min(1_000_000, LONG_WORK // (work + _WORK_FOR_A_NODE * n_nodes))
    return max(affordable, 20 * math.isqrt(n_nodes))


class Iteration:
    """Unless it is `patient`, it gives up as soon as it makes no headway."""

    def __init__(self, chain: Chain, discount: float, patient: bool = False) -> None:
        self._chain, self._discount, self._patient = chain, discount, patient
        self._settled = True

    def values(self) -> Values:
        chain, discount = self._chain, self._discount
        if discount == 1:
            return self._average_values()
        bias, (gain,), (residual,) = self._poisson(chain, one_class(chain.n_nodes, chain.origin))
        per_step = np.abs(gain + (1 - discount) * bias)
        if per_step.min() < FAR_CHEAPER * per_step.max():
            whole = Iteration(chain, discount, self._patient).totals(np.zeros(chain.n_nodes, bool))
            if whole.settled:
                return whole
        rounding = NOISE * np.abs(bias)
        error = residual / (1 - discount) + rounding
        settled = bool(((1 - discount) * error <= EXACT / 10 * per_step).all())
        return Values(bias, gain, abs(gain), residual + rounding, error, settled)

    def totals(self, stops: Bools) -> Values:
        """The cost from each node until a stop, each to its own precision."""
        chain = self._chain
        values, errors = self._until(stops, chain.cost)
        is_all_positive = np.array_equal(chain.cost, chain.cost_size)
        sizes = values if is_all_positive else self._until(stops, chain.cost_size)[0]
        is_precise = bool((errors <= EXACT / 2 * sizes + 1e-250).all())
        return Values(values, 0.0, 0.0, errors, errors, self._settled and is_precise)

    def _average_values(self) -> Values:
        chain, classes = self._chain, self._chain.classes
        recurrent, several = classes.recurrent, len(classes.first_members) > 1
        closed, their_classes = _closed_part(chain)
        bias = np.zeros(chain.n_nodes)
        bias[recurrent], gains, errors = self._poisson(closed, their_classes)
        gain: Floats | float = float(gains[0])
        error: Floats | float = float(errors[0])
        if several:  # to compare classes, each gets a long-run mean of 0
            shares = self._stationary(closed, their_classes)
            means = their_classes.total(shares * bias[recurrent])
            bias -= classes.by_node(means)
            gain, error = classes.by_node(gains), classes.by_node(errors)
            on_the_way, its_error = self._until(recurrent, chain.expect_next(gain))
            # A transient node's gain is a mean of the classes', and so inherits their errors.
            inherited, doubt = self._until(recurrent, chain.expect_next(error))
            gain, error = gain + on_the_way, error + (inherited + doubt) + its_error
        if not recurrent.all():
            per_visit = chain.cost - gain + chain.expect_next(bias)
            equation = Equation(chain.among(~recurrent), 1.0)
            tolerance = SETTLED * np.abs(gains).min()
            bias[~recurrent], _ = self._solve(equation, per_visit[~recurrent], tolerance)
        smallest = np.abs(gains[gains != 0]).min(initial=np.abs(gains).max())
        worst = float(np.max(error))
        rounding_error = worst + NOISE * np.abs(bias)
        settled = self._settled and bool(worst <= EXACT / 10 * smallest)
        gain_size = np.abs(gain) + 2 * worst / ROUNDING
        return Values(bias, gain, gain_size, rounding_error, error, settled)

    def occupancy(self, initial: Floats, with_transients: bool = False) -> Occupancy:
        chain, discount = self._chain, self._discount
        if discount < 1:
            # Their total is known. Saying so removes the slowest part of the iteration.
            mean = float(initial.mean()) / (1 - discount)
            equation = Equation(chain, discount, Shift(lambda x: float(x.mean())), forwards=True)
            weights, _ = self._solve(equation, initial + mean, 0.0)
            return Occupancy(np.maximum(weights, 0.0), None, self._settled)
        classes = chain.classes
        weights, transient_visits = np.zeros((2, chain.n_nodes))
        weights[classes.recurrent] = self._stationary(*_closed_part(chain))
        if not classes.recurrent.all():
            transient, tolerance = ~classes.recurrent, SETTLED / chain.n_nodes
            equation = Equation(chain.among(transient), 1.0, forwards=True)
            visits, _ = self._solve(equation, initial[transient], tolerance)
            transient_visits[transient] = np.maximum(visits, 0.0)
        weights *= classes.by_node(classes.total(initial + chain.onward(transient_visits)))
        return Occupancy(weights, transient_visits, self._settled)

    def _poisson(self, chain: Chain, groups: Classes) -> tuple[Floats, Floats, Floats]:
        """Values, the gain of each group, and how far any change in it is from that gain.

        Of all the values that differ by a constant, it finds those that equal the gain at the
        group's first node. That makes the equation an ordinary linear one.
        """
        shift = Shift(lambda values: groups.by_node(values[groups.first_members]))
        equation = Equation(chain, self._discount, shift)
        values, _ = self._solve(equation, chain.cost, 0.0)
        change, rounding = self._changes(chain, chain.cost, values)
        more, noise = self._solve(equation, change, rounding)
        change, noise = change + equation.step(more) - more, noise + rounding
        low, high = -groups.largest(noise - change), groups.largest(change + noise)
        return values + more, (low + high) / 2, (high - low) / 2

    def _stationary(self, chain: Chain, classes: Classes) -> Floats:
        """Each class's long-run distribution, for a chain with no transient nodes."""
        even = 1 / classes.by_node(classes.total(np.ones(chain.n_nodes)))
        shift = Shift(lambda x: classes.by_node(classes.total(x)), even)
        distribution, _ = self._solve(Equation(chain, 1.0, shift, forwards=True), even, 0.0)
        return np.maximum(distribution, 0.0)

    def _until(self, stops: Bools, per_visit: Floats) -> tuple[Floats, Floats]:
        """The expected sum of `per_visit` before a stop, and a bound on its error."""
        totals, errors = np.zeros((2, len(stops)))
        if stops.all():
            return totals, errors
        equation = Equation(self._chain.among(~stops), self._discount)
        totals[~stops], _ = self._solve(equation, per_visit[~stops], 1e-300)
        change, rounding = (part[~stops] for part in self._changes(self._chain, per_visit, totals))
        more, noise = self._solve(equation, change, rounding + 1e-300)
        totals[~stops] += more
        # The error is the total of what each node's equation misses by. A total that is solved for
        # at least half of each of those amounts is at least half of that.
        missed = np.abs(change + equation.step(more) - more) + noise + rounding
        errors[~stops] = 2 * self._solve(equation, missed, missed / 2)[0]
        errors += NOISE * np.abs(totals)
        return totals, errors if self._settled else np.where(stops, 0.0, np.inf)

    def _changes(self, chain: Chain, per_visit: Floats, values: Floats) -> tuple[Floats, Floats]:
        """The change that one more step makes to some values, and the rounding in that.

        The rounding of large values may be too much for a proof. What they still lack, though, is
        the values of the chain with these changes as its costs, and those are tiny.
        """
        drift, sizes = chain.drift(values)
        lost = (1 - self._discount) * values
        change = per_visit + self._discount * drift - lost
        return change, NOISE * (np.abs(per_visit) + sizes + np.abs(lost))

    def _solve(
        self, equation: Equation, given: Floats, tolerance: Floats | float
    ) -> tuple[Floats, Floats]:
        """The solution for `given`, and the rounding in each node's equation.

        Each pass corrects for the nodes whose equation is still off by more than their own
        rounding, so cheap nodes get as precise as dear ones.
        """
        limit = equation.steps + most_steps(self._chain.work, len(given))
        x, stalls = given.copy(), 0  # from 0, BiCGSTAB would break down on an even distribution
        with when_slow("Iterating") as report:
            while True:
                report(f"step {equation.steps:,}")
                noise = NOISE * (np.abs(given) + np.maximum(np.abs(x), equation.step(np.abs(x))))
                allowed = noise + tolerance + SETTLED * np.abs(equation.shift.of(x))
                residual = given - equation.given_for(x)
                if (np.abs(residual) <= allowed).all():
                    return x, noise
                if equation.steps > limit or (stalls > 2 and not self._patient):
                    self._settled = False
                    return x, noise
                # Aim well inside the limit, or each pass would push other nodes past it.
                is_off = np.abs(residual) > allowed / 4
                needed = float((allowed[is_off] / np.abs(residual[is_off])).min())
                more, is_halved = _correction(equation, residual * is_off, max(needed / 16, 1e-8))
                x, stalls = x + more, 0 if is_halved else stalls + 1


def _correction(equation: Equation, residual: Floats, share: float) -> tuple[Floats, bool]:
    """An `x` that solves some of `residual`, and whether that is half of it or more."""
    scale = float(np.abs(residual).max())
    given = residual / scale

    def is_halved(left: Floats) -> bool:
        return bool(np.abs(left).max() < 1 / 2)

    found, left = equation.roughly(given, share)
    if not is_halved(left):
        found, left = np.zeros(len(given)), given.copy()
        equation.sweep(found, left, SWEEPS)
    return scale * found, is_halved(left)


def _closed_part(chain: Chain) -> tuple[Chain, Classes]:
    """The chain on its closed classes alone, and those classes."""
    classes = chain.classes
    place = np.cumsum(classes.recurrent) - 1
    their_classes = Classes(classes.label[classes.recurrent], place[classes.first_members])
    return chain.among(classes.recurrent), their_classes
