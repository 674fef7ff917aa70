"""The compiled loop that follows a plan through random traffic. Importing this loads numba."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from platoon_env import _random
from platoon_env._compile import Kernel
from platoon_env._random import outcome_of, uniform
from platoon_env._types import Array, Floats, Ints
from platoon_env.evaluation.plan import Plan
from platoon_env.stations.tables import Tables

CHUNK = 10_000_000  # slots between chances to stop
_TRAFFIC, _CHOICES = 2, 3  # rows in the middle, so that no other thread shares their cache line


@dataclass(frozen=True, eq=False)
class Roller:
    """A plan laid out for the loop. A *move* is `state * choices + i`, as in `Plan.actions`."""

    tables: Tables
    plan: Plan
    following: Array  # [move, outcome] -> state
    choice_edges: Floats | None

    @classmethod
    def of(cls, tables: Tables, plan: Plan) -> "Roller":
        after = np.take_along_axis(tables.after, plan.actions, axis=1).ravel()
        after[after >= tables.slots * tables.width] = 0  # after a horizon, the next episode
        edges = None
        if plan.weights is not None:
            edges = np.cumsum(plan.weights, axis=1)
            edges[edges == edges[:, -1:]] = 1.0
        return cls(tables, plan, tables.successor[after].astype(np.uint32), edges)

    def run(
        self, seed: int, run: int, steps: int, trail: Ints | None, check: Callable[[], None]
    ) -> Ints:
        """Count each move of one run. Run 0 meets the traffic of an env with the same seed."""
        traffic = np.random.PCG64(seed).jumped(run)
        choices = np.random.PCG64(np.random.SeedSequence(seed, spawn_key=(run,)))
        first_draw = np.random.Generator(traffic).random(2)[1]
        state = self.tables.successor[0, np.searchsorted(self.tables.edges[0], first_draw, "right")]
        rng = np.zeros((6, 4), np.uint64)
        rng[[_TRAFFIC, _CHOICES]] = _random.streams([traffic, choices])
        counts = np.zeros(len(self.following), np.int64)
        for done in range(0, steps, CHUNK):
            check()
            state = _roll.compiled(
                self.following, self.choice_edges, self.tables.edges, self.tables.guide,
                self.tables.slots, rng, int(state), done, min(steps, done + CHUNK), counts, trail,
            )  # fmt: skip
        return counts


@Kernel
def _roll(
    following: Array, choice_edges: Floats | None, edges: Floats, guide: Array, slots: int,
    rng: Array, start: int, first: int, last: int, counts: Ints, trail: Ints | None,
) -> int:  # fmt: skip
    state, layer = np.uint64(start), first % slots
    for step in range(first, last):
        move = state
        if choice_edges is not None:
            draw, i = uniform(rng, _CHOICES), np.uint64(0)
            for edge in range(choice_edges.shape[1] - 1):
                i += np.uint64(draw >= choice_edges[state, edge])
            move = state * np.uint64(choice_edges.shape[1]) + i
        counts[move] += 1
        if trail is not None:
            trail[step] = move
        layer = 0 if layer + 1 == slots else layer + 1
        state = np.uint64(following[move, outcome_of(edges, guide, layer, uniform(rng, _TRAFFIC))])
    return int(state)
