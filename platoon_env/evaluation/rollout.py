"""The compiled loop that follows a plan through random traffic. Importing this loads numba."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from platoon_env.evaluation.plan import Plan
from platoon_env.stations.tables import GUIDE_BINS, Tables, edges_of
from platoon_env.utils import pcg
from platoon_env.utils.kernels import Kernel
from platoon_env.utils.pcg import RESOLUTION, advance
from platoon_env.utils.types import Array, Ints

CHUNK = 10_000_000  # slots between chances to stop


@dataclass(frozen=True, eq=False)
class Roller:
    """A plan laid out flat and in whole numbers, so that a slot is a few additions and loads.

    A *move* is `state * choices + i`, as in `Plan.actions`, and its *place* is the move times the
    number of outcomes. `following[place + outcome]` is the place of the next state's first move.
    """

    tables: Tables
    stride: int  # from one state's first place to the next state's
    following: Array
    limits: Array  # [layer * outcomes + outcome]: `Tables.edges`, in units of a draw's last bit
    choice_limits: Array | None  # [place]: the same, for going on to the state's next move

    @classmethod
    def of(cls, tables: Tables, plan: Plan) -> "Roller":
        outcomes = tables.odds.shape[1]
        stride, choice_limits = outcomes * plan.actions.shape[1], None
        after = np.take_along_axis(tables.after, plan.actions, axis=1).ravel()
        after[after >= tables.slots * tables.width] = 0  # after a horizon, the next episode
        if plan.weights is not None:
            choice_limits = np.repeat(_in_bits(edges_of(plan.weights)), outcomes)
        following = (tables.successor[after].ravel() * np.int64(stride)).astype(np.uint64)
        return cls(tables, stride, following, _in_bits(tables.edges), choice_limits)

    def run(
        self, seed: int, run: int, steps: int, trail: Ints | None, check: Callable[[], None]
    ) -> Ints:
        """Count each move of one run. Run 0 meets the traffic of an env with the same seed."""
        tables, outcomes = self.tables, self.tables.odds.shape[1]
        traffic = np.random.PCG64(seed).jumped(run)
        choices = np.random.PCG64(np.random.SeedSequence(seed, spawn_key=(run,)))
        first = np.searchsorted(tables.edges[0], np.random.Generator(traffic).random(2)[1], "right")
        place, rng = (
            int(tables.successor[0, first]) * self.stride,
            pcg.streams([traffic, choices]),
        )
        counts = np.zeros(len(self.following), np.int64)
        for done in range(0, steps, CHUNK):
            check()
            place = _roll.compiled(
                self.following, self.limits, self.choice_limits, tables.guide.ravel(), outcomes,
                self.stride, None if tables.layers == 1 else tables.slots, rng, place, done,
                min(steps, done + CHUNK), counts, trail,
            )  # fmt: skip
        if trail is not None:
            trail //= outcomes
        totals: Ints = counts.reshape(-1, outcomes).sum(axis=1)
        return totals


def _in_bits(edges: Array) -> Array:
    return np.array(np.ceil(edges.ravel() * RESOLUTION), np.int64)


@Kernel
def _roll(
    following: Array, limits: Array, choice_limits: Array | None, guide: Array, outcomes: int,
    stride: int, slots: int | None, rng: Array, start: int, first: int, last: int, counts: Ints,
    trail: Ints | None,
) -> int:  # fmt: skip
    unsigned: Any = np.uint64  # such indices spare numba its check for negative ones
    place, layer = unsigned(start), 0 if slots is None else first % slots
    high, low, plus_high, plus_low = rng[0, 0], rng[0, 1], rng[0, 2], rng[0, 3]
    for step in range(first, last):
        if choice_limits is not None:
            rng[1, 0], rng[1, 1], bits = advance(rng[1, 0], rng[1, 1], rng[1, 2], rng[1, 3])
            for candidate in range(np.int64(place), np.int64(place) + stride - outcomes, outcomes):
                place += unsigned(outcomes * (bits >= choice_limits[candidate]))
        if trail is not None:
            trail[step] = place
        if slots is not None:
            layer = 0 if layer + 1 == slots else layer + 1
        high, low, bits = advance(high, low, plus_high, plus_low)
        in_bin = unsigned(bits) // unsigned(RESOLUTION // GUIDE_BINS)
        outcome = unsigned(guide[unsigned(layer * GUIDE_BINS) + in_bin])
        while bits >= limits[unsigned(layer * outcomes) + outcome]:
            outcome += unsigned(1)
        counts[place + outcome] += 1  # by outcome too: adding to one entry twice running is slow
        place = unsigned(following[place + outcome])
    rng[0, 0], rng[0, 1] = high, low
    return np.int64(place)  # type: ignore[return-value]
