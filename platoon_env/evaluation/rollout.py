"""The compiled loop that follows a policy through random arrivals. Importing this loads numba."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from platoon_env.mdp.policy import PolicyTable
from platoon_env.mdp.sampling import Sampler, Starts, first_state, sample
from platoon_env.mdp.stepping import Rules, begin
from platoon_env.mdp.tables import Tables
from platoon_env.utils import pcg
from platoon_env.utils.kernels import LeanKernel, unsigned
from platoon_env.utils.pcg import uniform
from platoon_env.utils.sparse import Rows
from platoon_env.utils.types import Array, Floats, Ints

CHUNK = 10_000_000  # slots between chances to stop
SIDE_BY_SIDE = 16  # runs that take turns, so that a processor can overlap their steps


class Runs(NamedTuple):
    """Some runs on their way. Each array has an entry for each."""

    arrival_rng: Array
    choice_rng: Array
    state: Ints
    spent: Floats

    @classmethod
    def seeded(cls, seed: int, numbers: Sequence[int]) -> "Runs":
        arrivals = [np.random.PCG64(seed).jumped(run) for run in numbers]
        choices = [
            np.random.PCG64(np.random.SeedSequence(seed, spawn_key=(run,))) for run in numbers
        ]
        states = np.zeros(len(numbers), np.int64)
        return cls(pcg.streams(arrivals), pcg.streams(choices), states, np.zeros(len(numbers)))


class Trails(NamedTuple):
    """What happened in each `[run, slot]`. The arrays are empty if nothing is to be recorded."""

    states: Ints
    chosen: Ints
    next_states: Ints

    @classmethod
    def zeros(cls, runs: int, steps: int) -> "Trails":
        return cls(*(np.zeros((runs, steps), np.int32) for _ in cls._fields))


class Rollout:
    """A policy on a model, ready to run. When an episode ends, the next one follows."""

    def __init__(self, tables: Tables, policy: PolicyTable) -> None:
        self._rules = Rules.of(tables)
        self.usage_shape = tables.cost.shape
        self._starts = Starts(tables.sampler, tables.start, width=tables.width)
        self._first_end = tables.space.slots * tables.width  # the afterstates past a horizon
        if tables.space.horizon is not None:  # an episode that ends earlier waits until then
            self._rules = self._rules._replace(terminal=np.zeros_like(tables.terminal))
        elif not tables.initial()[~tables.terminal].any():
            raise ValueError("every episode of this model ends before its first decision")
        self._actions = policy.choices.astype(np.int32) if policy.is_deterministic else None
        self._chances = None
        if not policy.is_deterministic:
            every_action = np.broadcast_to(np.arange(tables.n_actions), policy.choices.shape)
            self._chances = Sampler.of(Rows.from_grid(every_action, policy.choices))

    def follow(
        self,
        seed: int,
        numbers: Sequence[int],
        steps: int,
        counts: Ints,
        trails: Trails,
        check: Callable[[], None],
    ) -> Floats:
        """Each run's total cost. Run 0 meets the arrivals of an env with the same seed.

        It adds to `counts[state, chosen action]`, and fills `trails`.
        """
        runs = Runs.seeded(seed, numbers)
        _begin_runs.compiled(self._starts, runs)
        chunk = max(1, CHUNK // len(numbers))
        for first in range(0, steps, chunk):
            check()
            slots = first, min(steps, first + chunk)
            _follow.compiled(
                self._rules,
                self._starts,
                self._first_end,
                self._actions,
                self._chances,
                runs,
                slots,
                counts,
                trails,
            )
        return runs.spent


@LeanKernel
def _begin_runs(starts: Starts, runs: Runs) -> None:
    for run in range(len(runs.state)):
        runs.state[run] = begin(starts, runs.arrival_rng, run)


@LeanKernel
def _follow(
    rules: Rules,
    starts: Starts,
    first_end: int,
    actions: Ints | None,
    chances: Sampler | None,
    runs: Runs,
    slots: tuple[int, int],
    counts: Ints,
    trails: Trails,
) -> None:
    """The policy is either `actions` or `chances`. Numba leaves out the one that is None."""
    for slot in range(slots[0], slots[1]):
        for run in range(len(runs.state)):
            state = unsigned(runs.state[run])
            while rules.terminal[state]:
                state = unsigned(begin(starts, runs.arrival_rng, run))
            action = unsigned(0)
            if actions is not None:
                action = unsigned(actions[state])
            if chances is not None:
                action = unsigned(sample(chances, state, uniform(runs.choice_rng, run)))
            counts[state, action] += 1
            runs.spent[run] += rules.cost[state, action]

            afterstate = rules.after[state, action]
            draw = uniform(runs.arrival_rng, run)
            runs.state[run] = sample(rules.sampler, afterstate, draw)
            if len(trails.states):
                trails.states[run, slot] = state
                trails.chosen[run, slot] = action
                trails.next_states[run, slot] = runs.state[run]
            if afterstate >= first_end:  # the same draw begins the next episode
                runs.state[run] = first_state(starts, 0.0, draw)
