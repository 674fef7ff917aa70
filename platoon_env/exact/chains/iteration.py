"""Values and occupancy by iteration, with proven bounds, for a chain too wide to eliminate.

For any values `v`, let `d = c + b P v - v` be the change that one more step makes. With a discount,
the true values lie between `v + min(d) / (1 - b)` and `v + max(d) / (1 - b)` (MacQueen, 1966). On
average cost, a closed class's gain lies between the least and greatest `d` in it (Odoni, 1969).

So the way to `v` needs no proof. It is SciPy's BiCGSTAB, guided by Gauss-Seidel, with plain
sweeps where that stalls. The closed classes come from the chain's graph, so a trap counts however
rarely it is entered.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.sparse import linalg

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
from platoon_env.utils.progress import when_slow
from platoon_env.utils.types import Bools, Floats

Operator = Callable[[Floats], Floats]

DAMPING = 0.85  # a sweep moves only this share of the way, so that a periodic chain settles too
SETTLED = 1e-12  # relative; far inside what counts as exact
NOISE = 2e-15  # the rounding error of a step, relative to the numbers in it
KRYLOV_STEPS = 400  # before BiCGSTAB starts afresh
SWEEPS = 100  # in one go
LONG_WORK = 6_000_000_000  # multiplications, which is about ten seconds
_WORK_FOR_A_NODE = 10  # what a step does with whole vectors, in multiplications


def most_steps(work: int, n_nodes: int) -> int:
    """The products with `P` that one solve may take. A grid needs some root of its size."""
    affordable = min(1_000_000, LONG_WORK // (work + _WORK_FOR_A_NODE * n_nodes))
    return max(affordable, 20 * math.isqrt(n_nodes))


def krylov(apply: Operator, given: Floats, tolerance: float, guess: Operator) -> Floats:
    """An `x` for which `apply(x)` is near `given`, if all goes well. `guess` is a rough one."""
    scale, n = float(np.abs(given).max()), len(given)
    operator = linalg.LinearOperator((n, n), apply, dtype=float)
    preconditioner = linalg.LinearOperator((n, n), guess, dtype=float)
    with np.errstate(all="ignore"):
        found, _ = linalg.bicgstab(
            operator, given / scale, rtol=tolerance, maxiter=KRYLOV_STEPS, M=preconditioner
        )
        return np.asarray(scale * found)


class _Way(NamedTuple):
    """A discounted step of a chain, and a guess at the sum of all its steps."""

    step: Operator
    guess: Operator


def _backwards(chain: Chain, discount: float) -> _Way:
    guess = partial(chain.approximate_totals, discount=discount)
    return _Way(lambda x: discount * chain.expect_next(x), guess)


def _forwards(chain: Chain, discount: float) -> _Way:
    guess = partial(chain.approximate_visits, discount=discount)
    return _Way(lambda x: discount * chain.onward(x), guess)


class Iteration:
    """Unless it is `patient`, it gives up as soon as it makes no headway."""

    def __init__(self, chain: Chain, discount: float, patient: bool = False) -> None:
        self._chain, self._discount, self._patient = chain, discount, patient
        self._settled = True

    def values(self) -> Values:
        chain, discount = self._chain, self._discount
        if discount == 1:
            return self._average_values()
        bias, (gain,), residual = self._poisson(chain, one_class(chain.n_nodes, chain.origin))
        per_step = np.abs(gain + (1 - discount) * bias)
        if per_step.min() < FAR_CHEAPER * per_step.max():
            whole = Iteration(chain, discount, self._patient).totals(np.zeros(chain.n_nodes, bool))
            if whole.settled:
                return whole
        rounding_error = np.full(chain.n_nodes, residual)
        settled = bool(residual <= EXACT / 10 * per_step.min())
        return Values(bias, gain, abs(gain), rounding_error, residual / (1 - discount), settled)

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
        bias[recurrent], gains, error = self._poisson(closed, their_classes)
        gain: Floats | float = float(gains[0])
        if several:  # to compare classes, each gets a long-run mean of 0
            shares = self._stationary(closed, their_classes)
            means = their_classes.total(shares * bias[recurrent])
            bias -= classes.by_node(means)
            gain = classes.by_node(gains)
            on_the_way, errors = self._until(recurrent, chain.expect_next(gain))
            gain, error = gain + on_the_way, error + float(errors.max())
        if not recurrent.all():
            per_visit = chain.cost - gain + chain.expect_next(bias)
            part, tolerance = chain.among(~recurrent), SETTLED * np.abs(gains).min()
            way = _backwards(part, 1.0)
            bias[~recurrent], _ = self._solve(way, per_visit[~recurrent], tolerance)
        smallest = np.abs(gains[gains != 0]).min(initial=np.abs(gains).max())
        rounding_error = error + NOISE * np.abs(bias)
        settled = self._settled and bool(error <= EXACT / 10 * smallest)
        gain_size = np.abs(gain) + 2 * error / ROUNDING
        return Values(bias, gain, gain_size, rounding_error, error, settled)

    def occupancy(self, initial: Floats, with_transients: bool = False) -> Occupancy:
        chain, discount = self._chain, self._discount
        if discount < 1:
            # Their total is known. Saying so removes the slowest part of the iteration.
            mean = float(initial.mean()) / (1 - discount)
            onward = _forwards(chain, discount)
            less_the_mean = onward._replace(step=lambda x: onward.step(x) - x.mean())
            weights, _ = self._solve(less_the_mean, initial + mean, SETTLED * mean)
            return Occupancy(np.maximum(weights, 0.0), None, self._settled)
        classes = chain.classes
        weights, transient_visits = np.zeros((2, chain.n_nodes))
        weights[classes.recurrent] = self._stationary(*_closed_part(chain))
        if not classes.recurrent.all():
            transient, tolerance = ~classes.recurrent, SETTLED / chain.n_nodes
            visits, _ = self._solve(
                _forwards(chain.among(transient), 1.0), initial[transient], tolerance
            )
            transient_visits[transient] = np.maximum(visits, 0.0)
        weights *= classes.by_node(classes.total(initial + chain.onward(transient_visits)))
        return Occupancy(weights, transient_visits, self._settled)

    def _poisson(self, chain: Chain, groups: Classes) -> tuple[Floats, Floats, float]:
        """Values, the gain of each group, and how far any change is from its group's gain.

        Of all the values that differ by a constant, it finds those that equal the gain at the
        group's first node. That makes the equation an ordinary linear one.
        """

        def gain_in(values: Floats) -> Floats:
            return groups.by_node(values[groups.first_members])

        way = _backwards(chain, self._discount)
        values, noise = self._solve(way, chain.cost, 0.0, gain_in)
        change = chain.cost + way.step(values) - values
        low, high = -groups.largest(noise - change), groups.largest(change + noise)
        return values, (low + high) / 2, float((high - low).max()) / 2

    def _stationary(self, chain: Chain, classes: Classes) -> Floats:
        """Each class's long-run distribution, for a chain with no transient nodes."""
        even = 1 / classes.by_node(classes.total(np.ones(chain.n_nodes)))
        distribution, _ = self._solve(
            _forwards(chain, 1.0), even, 0.0, lambda x: even * classes.by_node(classes.total(x))
        )
        return np.maximum(distribution, 0.0)

    def _until(self, stops: Bools, per_visit: Floats) -> tuple[Floats, Floats]:
        """The expected sum of `per_visit` before a stop, and a bound on its error."""
        totals, errors = np.zeros((2, len(stops)))
        if stops.all():
            return totals, errors
        way, given = _backwards(self._chain.among(~stops), self._discount), per_visit[~stops]
        found, noise = self._solve(way, given, 1e-300)
        # The error is the total of what each node's equation misses by. That need only be rough.
        missed = np.abs(given + way.step(found) - found) + noise
        totals[~stops], errors[~stops] = found, 2 * self._solve(way, missed, missed / 2)[0]
        return totals, errors if self._settled else np.where(stops, 0.0, np.inf)

    def _solve(
        self,
        way: _Way,
        given: Floats,
        tolerance: Floats | float,
        shift: Operator | None = None,
    ) -> tuple[Floats, Floats]:
        """The `x` with `x + shift(x) = given + step(x)`, and the rounding in that equation.

        Each pass corrects for the nodes whose equation is still off by more than their own
        rounding, so cheap nodes get as precise as dear ones.
        """
        step, guess = way
        steps, limit = 0, most_steps(self._chain.work, len(given))
        with when_slow("Iterating") as report:

            def apply(x: Floats) -> Floats:
                nonlocal steps
                steps += 1
                report(f"step {steps:,}")
                return x - step(x) if shift is None else x + shift(x) - step(x)

            x, stalls = given.copy(), 0  # from 0, BiCGSTAB would break down on an even distribution
            while True:
                noise = NOISE * (np.abs(given) + np.maximum(np.abs(x), np.abs(step(np.abs(x)))))
                allowed = noise + tolerance + (0 if shift is None else SETTLED * np.abs(shift(x)))
                residual = given - apply(x)
                is_off = np.abs(residual) > allowed
                if not is_off.any():
                    return x, noise
                if steps > limit or (stalls > 2 and not self._patient):
                    self._settled = False
                    return x, noise
                needed = float((allowed[is_off] / np.abs(residual[is_off])).min())
                more, is_halved = _correction(
                    apply, guess, residual * is_off, max(needed / 4, 1e-8)
                )
                x, stalls = x + more, 0 if is_halved else stalls + 1


def _correction(
    apply: Operator, guess: Operator, residual: Floats, tolerance: float
) -> tuple[Floats, bool]:
    """An `x` for which `apply(x)` is nearer `residual` than 0 is, and whether it is by half."""
    scale = float(np.abs(residual).max())
    left = residual / scale
    size = np.linalg.norm(left)
    found = krylov(apply, left, tolerance, guess)
    with np.errstate(all="ignore"):
        if np.linalg.norm(left - apply(found)) < size / 2:
            return scale * found, True
    found = np.zeros(len(left))
    for _ in range(SWEEPS):
        found += DAMPING * left
        left = left - DAMPING * apply(left)
    return scale * found, bool(np.linalg.norm(left) < size / 2)


def _closed_part(chain: Chain) -> tuple[Chain, Classes]:
    """The chain on its closed classes alone, and those classes."""
    classes = chain.classes
    place = np.cumsum(classes.recurrent) - 1
    their_classes = Classes(classes.label[classes.recurrent], place[classes.first_members])
    return chain.among(classes.recurrent), their_classes
