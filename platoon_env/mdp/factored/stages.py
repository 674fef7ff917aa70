"""The rules of a model that is a row of stages, as one small table for each stage.

A stage has a *level* and an incoming *signal*, which together are its *cell*, and it makes a
*choice* of 0 or 1. Cell and choice alone fix what the stage pays, the level that it is left with,
and the signal that it passes on, which the next stage sees one slot later. Then come the arrivals:
each level rises by one with its own chance, and the first stage gets a signal from outside.

The state is `(level_0, ..., level_n-1, signal_0, ..., signal_n-1)`, and bit `i` of an action is
the choice of stage `i`. The costs add up. Everything starts with no levels and no signals.
"""

from typing import NamedTuple

import numpy as np

from platoon_env.utils.types import Array, Floats, Ints


class Stages(NamedTuple):
    """The first four are indexed `[stage, cell, choice]`, where `cell = signal * levels + level`.

    A choice that is not allowed has the entries of the other one.
    """

    cost: Floats  # never negative
    done: Ints  # the choice that is carried out
    left: Ints  # the level after it, which is never the highest
    passed: Ints  # the signal for the next stage
    levels: int
    signals: int
    rise_chance: Floats  # [stage], strictly between 0 and 1
    entry_signal: int  # what the first stage gets with `entry_chance`; else it gets 0
    entry_chance: float  # strictly between 0 and 1

    @property
    def n(self) -> int:
        return len(self.cost)

    @property
    def shape(self) -> tuple[int, ...]:
        return (self.levels,) * self.n + (self.signals,) * self.n

    def cells(self, states: Ints) -> Ints:
        """`[..., stage]`, for states given as `[..., axis]`."""
        n = self.n
        return states[..., n : 2 * n] * self.levels + states[..., :n]

    def outcome_chances(self) -> Floats:
        """The law of the arrivals.

        An outcome is a number whose binary digits, from the highest, say whether each level rises
        and then whether the first stage gets its signal.
        """
        chances = np.ones(1)
        for chance in (*self.rise_chance, self.entry_chance):
            chances = np.outer(chances, [1 - chance, chance]).ravel()
        return chances

    def cumulative_chances(self) -> Floats:
        """A uniform draw from [0, 1) picks the first outcome whose entry here exceeds it."""
        cumulative = np.minimum(np.cumsum(self.outcome_chances()), 1.0)
        cumulative[-1] = 1.0
        return cumulative

    def outcome_offsets(self, strides: list[int]) -> list[int]:
        """What each outcome adds to a state's number, if its axes have these strides."""
        offsets = [0]
        for step in (*strides[: self.n], self.entry_signal * strides[self.n]):
            offsets = [offset + more for offset in offsets for more in (0, step)]
        return offsets

    def limit_bits(self) -> Ints:
        """`[stage, cell]`: bit `i` if stage `i` cannot choose 1, and bit `n + i` if it must.

        Summed over the stages they are a state's *limits*, which fix its mask.
        """
        stage = np.arange(self.n, dtype=np.int64)[:, None]
        cannot = (1 - self.done[:, :, 1]) << stage
        must = self.done[:, :, 0] << (stage + self.n)
        return np.asarray(cannot + must, np.int64)


def action_masks(limits: Array, n: int) -> Array:
    """int8 `[..., action]`: 1 for each action that keeps these limits."""
    must = (limits >> n).astype(np.uint16)[..., None]
    is_fixed = (limits % 2**n).astype(np.uint16)[..., None] | must
    allowed: Array = np.arange(2**n, dtype=np.uint16) & is_fixed == must
    return allowed.view(np.int8)


def choice_masks(limits: Array, n: int) -> Array:
    """int8 `[..., stage]`, as `MultiBinary.sample` takes it: a forced choice, or 2 if free."""
    cannot, must = choices_of(limits, n), choices_of(limits >> n, n)
    return np.asarray(2 - 2 * cannot - must, np.int8)


def allowed_choices(masks: Array) -> Array:
    """`choice_masks` as sb3-contrib takes them: for each stage, whether 0 and 1 are allowed."""
    return np.stack([masks != 1, masks != 0], axis=-1).reshape(*masks.shape[:-1], -1)


def choices_of(actions: Array | int, n: int) -> Ints:
    """`[..., stage]`: the bits of each action."""
    return np.asarray(np.asarray(actions)[..., None] >> np.arange(n) & 1)


def actions_of(choices: Array) -> Ints:
    """The action whose bits are the choices `[..., stage]`."""
    return np.asarray(choices.astype(np.int64) @ (1 << np.arange(choices.shape[-1])))


def joint_chances(by_stage: Floats) -> Floats:
    """`[i, action]`, from the chances `[i, stage, choice]` of choices that are independent."""
    chances = np.ones((len(by_stage), 1))
    for stage in range(by_stage.shape[1]):
        chances = np.hstack([chances * by_stage[:, stage, choice, None] for choice in range(2)])
    return chances
