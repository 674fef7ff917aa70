"""The random numbers of a vector env. Each member has the stream that a single env would have.

That stream is NumPy's PCG64 (O'Neill, 2014). Asking thousands of NumPy's generators for a number
each would take longer than the rest of a step, so their states are advanced here in one loop. The
tests hold it to `SyncVectorEnv`, bit for bit.
"""

from typing import Any

import numpy as np

from platoon_env.utils.compiling import compiled, helper
from platoon_env.utils.types import Array, Bools, Floats, Ints

_MULTIPLIER_HIGH, _MULTIPLIER_LOW = np.uint64(0x2360ED051FC65DA4), np.uint64(0x4385DF649FCCF645)
_HALF, _LOW_HALF = np.uint64(32), np.uint64(2**32 - 1)


class BatchedPCG64:
    def __init__(self, n_members: int) -> None:
        self.seeds: list[Any] = [None] * n_members
        self._words = np.zeros((4, n_members), np.uint64)  # see `words_of`

    def seed(self, member: int, seed: int | None) -> None:
        sequence = np.random.SeedSequence(seed)
        self.seeds[member] = sequence.entropy
        self._words[:, member] = words_of(np.random.PCG64(sequence))

    def draw_each(self, except_for: Bools | None) -> Floats:
        """A draw for each member. Those that are excepted keep theirs for later."""
        if except_for is None:
            return _draw(self._words)
        kept, draws = self._words[:, except_for], _draw(self._words)
        self._words[:, except_for] = kept
        return draws

    def draw(self, members: Ints, count: int) -> Floats:
        """`[member, count]`."""
        words = self._words.take(members, axis=1)
        draws = np.column_stack([_draw(words) for _ in range(count)])
        self._words[:, members] = words
        return draws


def words_of(generator: np.random.PCG64) -> Array:
    """The high and the low 64 bits of its state, and then those of its increment."""
    held = generator.state["state"]
    return np.array([*divmod(held["state"], 2**64), *divmod(held["inc"], 2**64)], np.uint64)


@compiled
def _draw(words: Array) -> Floats:
    highs, lows, high_increments, low_increments = words[0], words[1], words[2], words[3]
    draws = np.empty(len(highs))
    for i in range(len(highs)):
        high, low = advanced(highs[i], lows[i], high_increments[i], low_increments[i])
        highs[i], lows[i], draws[i] = high, low, uniform(high, low)
    return draws


@helper
def advanced(high: Any, low: Any, high_increment: Any, low_increment: Any) -> tuple[Any, Any]:
    """The next state, which is `state * multiplier + increment`."""
    next_low = low * _MULTIPLIER_LOW + low_increment
    next_high = high * _MULTIPLIER_LOW + low * _MULTIPLIER_HIGH + high_increment
    carry = _high_word(low, _MULTIPLIER_LOW) + np.uint64(next_low < low_increment)
    return next_high + carry, next_low


@helper
def uniform(high: Any, low: Any) -> float:
    """A state, scrambled into [0, 1)."""
    mixed, turn = high ^ low, high >> np.uint64(58)
    rotated = mixed >> turn | mixed << (np.uint64(64) - turn & np.uint64(63))
    return float(np.int64(rotated >> np.uint64(11)) * 2.0**-53)


@helper
def _high_word(a: Any, b: Any) -> Any:
    """The upper 64 bits of a product, by long multiplication."""
    a_high, a_low, b_high, b_low = a >> _HALF, a & _LOW_HALF, b >> _HALF, b & _LOW_HALF
    first = a_high * b_low + (a_low * b_low >> _HALF)
    second = a_low * b_high + (first & _LOW_HALF)
    return a_high * b_high + (first >> _HALF) + (second >> _HALF)
