"""Numbers for keys, in the order in which they first appear: a dict for whole arrays."""

import numpy as np

from platoon_env.utils.compiling import compiled, unsigned
from platoon_env.utils.types import Ints

_FREE = -1
_MIXER = np.uint64(0x9E3779B97F4A7C15)  # 2 ** 64 over the golden ratio


class Numbering:
    """A hash table that is at most a quarter full. A key is a 64-bit int."""

    def __init__(self) -> None:
        self._keys, self._count = np.empty(16, np.int64), 0
        self._table = np.full(64, _FREE, np.int32)

    def __len__(self) -> int:
        return self._count

    @property
    def keys(self) -> Ints:
        return self._keys[: self._count]

    def number(self, keys: Ints) -> Ints:
        numbers, done = np.empty(len(keys), np.int32), 0
        while True:
            rest = keys[done:], numbers[done:]
            more, self._count = _number(self._table, self._keys, self._count, *rest)
            done += more
            if done == len(keys):
                return numbers
            known, room = self.keys, 2 * len(self._keys)
            self._keys, self._count = np.empty(room, np.int64), 0
            self._table = np.full(4 * room, _FREE, np.int32)
            self.number(known)


@compiled
def _number(table: Ints, known: Ints, count: int, keys: Ints, numbers: Ints) -> tuple[int, int]:
    """Go on until there is no room. Returns how many keys are done, and how many are known."""
    last = len(table) - 1
    for i, key in enumerate(keys):
        slot = np.int64(np.uint64(key) * _MIXER >> np.uint64(32)) & last
        while table[unsigned(slot)] != _FREE and known[unsigned(table[unsigned(slot)])] != key:
            slot = (slot + 1) & last
        if table[unsigned(slot)] == _FREE:
            if count == len(known):
                return i, count
            table[slot], known[count] = count, key
            count += 1
        numbers[i] = table[unsigned(slot)]
    return len(keys), count
