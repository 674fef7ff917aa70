"""Coming closer to the solution of a chain's linear equation. No bound rests on how.

Plain sweeps come first: they are the quickest on a chain that mixes fast, and safe on any. Where
they are slow, BiCGSTAB (van der Vorst, 1992) takes over. It begins with no guide, and whenever it
falls short it gets a finer one from `incomplete.py`. The notation is that of `chain.py`.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from platoon_env.exact.chains.chain import Chain, MatrixChain
from platoon_env.exact.chains.incomplete import IncompleteFactors
from platoon_env.utils.compiling import compiled
from platoon_env.utils.types import Floats

Operator = Callable[[Floats], Floats]

_DAMPING = 0.85  # a sweep moves only this share of the way, so that a periodic chain settles too
_WORTH_SWEEPING = 60  # sweeps, beyond which BiCGSTAB is the quicker
_KRYLOV_TURNS = 400  # of BiCGSTAB, before it starts afresh
_UNGUIDED_TURNS = 100  # which is about what it costs to make a guide and use it
_GUIDES = (None, 0.03, 0.002)  # the share below which each drops a move


class Shift(NamedTuple):
    """`direction * level(x)`. The level is linear in `x`, and the same throughout a closed class.

    Without a discount a chain's equation has many solutions. Adding this picks one of them.
    """

    level: Callable[[Floats], Floats | float]
    direction: Floats | float = 1.0

    def of(self, x: Floats) -> Floats | float:
        return self.direction * self.level(x)


NO_SHIFT = Shift(lambda x: 0.0)


class Equation:
    """`x + shift(x) = given + step(x)`, where a step is `b P x`, or `forwards` is `b x P`.

    Attributes:
        steps: How many have been taken so far.
        guide: Which of `_GUIDES` it has come to.
    """

    def __init__(
        self, chain: Chain, discount: float, shift: Shift = NO_SHIFT, forwards: bool = False
    ) -> None:
        self.chain, self.shift, self.steps, self.guide = chain, shift, 0, 0
        self._discount, self._forwards = discount, forwards
        self._guesses: dict[int, Operator] = {}

    def step(self, x: Floats) -> Floats:
        return self._discount * self._onward(x) if self._discount < 1 else self._onward(x)

    def _onward(self, x: Floats) -> Floats:
        self.steps += 1
        return self.chain.onward(x) if self._forwards else self.chain.expect_next(x)

    def given_for(self, x: Floats) -> Floats:
        """The `given` that `x` is the solution for."""
        given = x - self.step(x)
        given += self.shift.of(x)
        return given

    def roughly(self, given: Floats, share: float) -> tuple[Floats, Floats]:
        """An `x`, and what it leaves unsolved of `given`. That is this share, if all goes well."""
        found, left = np.zeros(len(given)), given.copy()
        size = _size(left)
        wanted, sweeps = share * size, 0
        while size > wanted:
            before, size, sweeps = size, self.sweep(found, left, 2), sweeps + 2
            if size * min(size / before, 1.0) ** ((_WORTH_SWEEPING - sweeps) / 2) > wanted:
                break  # at this rate they would not get there in time
        if size > wanted and not self.guide and isinstance(self.chain, MatrixChain):
            size = self._improve(found, left, wanted, _UNGUIDED_TURNS, patience=20)
            self.guide = int(size > wanted)
        if size > wanted:
            patience = max(40, math.isqrt(len(given)) // 4)
            has_failed = self._improve(found, left, wanted, _KRYLOV_TURNS, patience) > size / 2
            if has_failed and self.guide:
                self.guide = len(_GUIDES) - 1
        return found, left

    def _improve(
        self, found: Floats, left: Floats, wanted: float, turns: int, patience: int
    ) -> float:
        """As `sweep`, but by BiCGSTAB."""
        size = _size(left)
        with np.errstate(all="ignore"):
            more = size * self._by_bicgstab(left / size, wanted / size, turns, patience)
        found += more
        left -= self.given_for(more)
        return _size(left)

    def sweep(self, found: Floats, left: Floats, times: int) -> float:
        """Move some of what is `left` of `given` into `found`. Returns the size of the rest."""
        damping = _DAMPING if self._discount > 0.999 else 1.0
        for _ in range(times):
            onward, shift = self._onward(left), self.shift.of(left)
            if isinstance(shift, np.ndarray):
                onward, shift = onward - shift / self._discount, 0.0
            _move(found, left, onward, shift, self._discount, damping)
        return _size(left)

    def _guess(self, given: Floats) -> Floats:
        """A quick `x` for any `given`."""
        if self.guide not in self._guesses:
            self._guesses = {self.guide: self._guided(_GUIDES[self.guide])}
        return self._guesses[self.guide](given)

    def _guided(self, unlikely: float | None) -> Operator:
        """The shift comes in by Sherman and Morrison's formula."""
        if unlikely is None or not isinstance(self.chain, MatrixChain):
            return lambda given: given
        factors, shift = IncompleteFactors(self.chain, self._discount, unlikely), self.shift
        unshifted = factors.visits if self._forwards else factors.totals
        if shift is NO_SHIFT:
            return unshifted
        response = unshifted(np.full(self.chain.n_nodes, shift.direction))
        response /= 1 + shift.level(response)

        def guess(given: Floats) -> Floats:
            x = unshifted(given)
            x -= response * shift.level(x)
            return x

        return guess

    def _by_bicgstab(self, given: Floats, share: float, turns: int, patience: int) -> Floats:
        """The `x` with the least residual on the way, which is 0 if none is any better.

        It gives up after `patience` turns in which that has not halved. SciPy's version cannot,
        and its inner products wait for the threads of BLAS, which is slow on a busy machine.
        """
        best = x = np.zeros(len(given))
        residual = direction = given
        least = halved_from = _size(given)
        rho, wanted, halved_at = _dot(given, given), share * least, 0
        for turn in range(turns):
            guess = self._guess(direction)
            along = self.given_for(guess)
            alpha = rho / _dot(given, along)
            x, residual = x + alpha * guess, residual - alpha * along
            if _size(residual) <= wanted:
                return x
            guess = self._guess(residual)
            across = self.given_for(guess)
            omega = _dot(across, residual) / _dot(across, across)
            x, residual = x + omega * guess, residual - omega * across

            size = _size(residual)
            if size < least:
                best, least = x, size
            if size < halved_from / 2:
                halved_from, halved_at = size, turn
            if size <= wanted or not math.isfinite(size) or turn - halved_at > patience:
                break
            before, rho = rho, _dot(given, residual)
            direction = residual + rho / before * alpha / omega * (direction - omega * along)
        return best


def _dot(a: Floats, b: Floats) -> np.float64:
    return np.float64(np.einsum("i,i", a, b))


def _size(left: Floats) -> float:
    """The length of the shortest interval that holds its entries and 0."""
    return float(left.max(initial=0.0) - left.min(initial=0.0))


@compiled
def _move(
    found: Floats, left: Floats, onward: Floats, shift: float, discount: float, damping: float
) -> None:
    for i in range(len(left)):
        found[i] += damping * left[i]
        left[i] += damping * (discount * onward[i] - shift - left[i])
