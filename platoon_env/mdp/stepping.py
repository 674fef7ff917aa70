"""A model's step for compiled loops, which envs, simulator and learner share. This loads numba."""

from typing import NamedTuple

from platoon_env.mdp.sampling import Sampler, Starts, first_state, sample
from platoon_env.mdp.tables import Tables
from platoon_env.utils.kernels import helper, unsigned
from platoon_env.utils.pcg import uniform
from platoon_env.utils.types import Array, Bools, Floats, Ints


class Rules(NamedTuple):
    """The fields of `Tables` that a step reads."""

    cost: Floats
    after: Ints
    effective: Ints
    terminal: Bools
    sampler: Sampler

    @classmethod
    def of(cls, tables: Tables) -> "Rules":
        return cls(tables.cost, tables.after, tables.effective, tables.terminal, tables.sampler)


@helper
def begin(starts: Starts, rng: Array, stream: int) -> int:
    """The first state of an episode, from two draws of a stream."""
    start_draw = uniform(rng, stream)
    arrival_draw = uniform(rng, stream)
    return first_state(starts, start_draw, arrival_draw)


@helper
def next_state(rules: Rules, state: int, action: int, rng: Array, stream: int) -> int:
    """The state after a decision and the arrivals, from one draw of a stream."""
    afterstate = rules.after[unsigned(state), unsigned(action)]
    return sample(rules.sampler, afterstate, uniform(rng, stream))
