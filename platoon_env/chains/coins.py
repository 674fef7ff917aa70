"""Quick sweeps for a policy that tosses a coin of its own for each stage.

`Decisions` lists one state's afterstates at a time, in loops too short for a processor to run well.
Here the states that differ only in their last stages form a *block*. The earlier stages' choices
add the same to the afterstate all over a block, so each loop runs along a whole one.
"""

from typing import NamedTuple

import numpy as np

from platoon_env.chains.decisions import Decisions
from platoon_env.utils.kernels import LeanKernel, helper, unsigned
from platoon_env.utils.types import Floats, Ints

_LONGEST_BLOCK = 4096  # with two last stages; beyond it a block has one
_NOT_POSSIBLE = -1


class Coins(NamedTuple):
    """It has the `expect` and `spread` of `Decisions`, for one whose policy is `by_stage`."""

    chances: Floats  # [stage, choice, state], in sweep order
    early_parts: Ints  # [early stage, cell, choice]: what each adds to the afterstate
    late_parts: Ints  # [choices of the last stages, place in a block]
    early_chance: Floats  # [place]: working space
    late_chances: Floats  # [choices of the last stages, place]: working space

    @classmethod
    def of(cls, decisions: Decisions) -> "Coins":
        parts = decisions.after_parts
        n, cells, _ = parts.shape
        n_late = 2 if n > 1 and cells**2 <= _LONGEST_BLOCK else 1
        late_parts = np.zeros((1, 1), np.int32)
        for part in parts[n - n_late :]:  # each is a higher bit, and a faster axis of the block
            both = [np.add.outer(late_parts, part[:, choice]) for choice in range(2)]
            late_parts = np.concatenate(both).reshape(2 * len(late_parts), -1)
        chances = np.empty((n, 2, len(decisions.rows)))
        for stage, choice in np.ndindex(n, 2):
            chances[stage, choice] = decisions.by_stage[decisions.rows, stage, choice]
        early_chance, late_chances = np.empty(late_parts.shape[1]), np.empty(late_parts.shape)
        return cls(chances, parts[: n - n_late], late_parts, early_chance, late_chances)

    @property
    def work(self) -> int:
        return int(self.chances.shape[2]) << len(self.chances)

    def expect(self, by_afterstate: Floats, by_state: Floats) -> None:
        by_state[:] = 0.0
        _sweep.sized(self.work)(self, by_state, by_afterstate, False)

    def spread(self, by_state: Floats, n_afterstates: int) -> Floats:
        by_afterstate = np.zeros(n_afterstates)
        _sweep.sized(self.work)(self, by_state, by_afterstate, True)
        return by_afterstate


@LeanKernel
def _sweep(coins: Coins, by_state: Floats, by_afterstate: Floats, forwards: bool) -> None:
    """For each state and afterstate, add one's entry times their chance to the other's."""
    length = len(coins.early_chance)
    for block in range(len(by_state) // length):
        first = unsigned(block * length)
        _late_chances(coins, first)
        for early_choices in range(1 << len(coins.early_parts)):
            offset = _early_part(coins, block, early_choices, first)
            if offset == _NOT_POSSIBLE:
                continue
            for late in range(len(coins.late_parts)):
                for k in range(length):
                    place = unsigned(k)
                    after = unsigned(offset + coins.late_parts[late, place])
                    chance = coins.early_chance[place] * coins.late_chances[late, place]
                    if forwards:
                        by_afterstate[after] += chance * by_state[first + place]
                    else:
                        by_state[first + place] += chance * by_afterstate[after]


@helper
def _late_chances(coins: Coins, first: int) -> None:
    """Fill `late_chances` for the block that begins at the state `first`."""
    n_early = len(coins.early_parts)
    for late in range(len(coins.late_parts)):
        for k in range(len(coins.early_chance)):
            coins.late_chances[late, unsigned(k)] = 1.0
        for stage in range(n_early, len(coins.chances)):
            choice = late >> (stage - n_early) & 1
            for k in range(len(coins.early_chance)):
                place = unsigned(k)
                coins.late_chances[late, place] *= coins.chances[stage, choice, first + place]


@helper
def _early_part(coins: Coins, block: int, choices: int, first: int) -> int:
    """What these choices add to the afterstate, with their chance in `early_chance`.

    A stage whose choice changes nothing counts once, as if it were sure to choose 0.
    """
    for k in range(len(coins.early_chance)):
        coins.early_chance[unsigned(k)] = 1.0
    offset, cells = 0, coins.early_parts.shape[1]
    for stage in range(len(coins.early_parts) - 1, -1, -1):
        cell, choice = block % cells, choices >> stage & 1
        block //= cells
        offset += coins.early_parts[stage, cell, choice]
        if coins.early_parts[stage, cell, 0] != coins.early_parts[stage, cell, 1]:
            for k in range(len(coins.early_chance)):
                place = unsigned(k)
                coins.early_chance[place] *= coins.chances[stage, choice, first + place]
        elif choice == 1:
            return _NOT_POSSIBLE
    return offset
