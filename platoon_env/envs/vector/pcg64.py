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
        # The high and the low 64 bits of each generator's state, and then those of its increment.
        self._words = np.zeros((4, n_members), np.uint64)

    def seed(self, member: int, seed: int | None) -> None:
        sequence = np.random.SeedSequence(seed)
        self.seeds[member], held = sequence.entropy, np.random.PCG64(sequence).state["state"]
        self._words[:, member] = *divmod(held["state"], 2**64), *divmod(held["inc"], 2**64)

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


@compiled
def _draw(words: Array) -> Floats:
    """Take each state to `state * multiplier + increment`, and scramble it into [0, 1)."""
    highs, lows, high_increments, low_increments = words[0], words[1], words[2], words[3]
    draws = np.empty(len(highs))
    for i in range(len(highs)):
        low = lows[i] * _MULTIPLIER_LOW + low_increments[i]
        high = highs[i] * _MULTIPLIER_LOW + lows[i] * _MULTIPLIER_HIGH + high_increments[i]
        high += _high_word(lows[i], _MULTIPLIER_LOW) + np.uint64(low < low_increments[i])
        highs[i], lows[i] = high, low
        mixed, turn = high ^ low, high >> np.uint64(58)
        rotated = mixed >> turn | mixed << (np.uint64(64) - turn & np.uint64(63))
        draws[i] = np.int64(rotated >> np.uint64(11)) * 2.0**-53
    return draws


@helper
def _high_word(a: Any, b: Any) -> Any:
    """The upper 64 bits of a product, by long multiplication."""
    a_high, a_low, b_high, b_low = a >> _HALF, a & _LOW_HALF, b >> _HALF, b & _LOW_HALF
    first = a_high * b_low + (a_low * b_low >> _HALF)
    second = a_low * b_high + (first & _LOW_HALF)
    return a_high * b_high + (first >> _HALF) + (second >> _HALF)
