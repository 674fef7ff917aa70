"""A step of a row of stages, for the compiled loops of envs, simulator and learner.

It reads only the stages' own small tables, so it works however many states there are. A step makes
one uniform draw, for all its arrivals. A reset makes one for each stage, and then that one.
"""

from typing import NamedTuple

import numpy as np

from platoon_env.mdp.factored.dynamics import Factored, strides_of
from platoon_env.mdp.factored.stages import Stages
from platoon_env.utils.kernels import helper, unsigned
from platoon_env.utils.types import Floats, Ints

_GUIDE_SIZE = 4096
NO_HORIZON = -1


class StageRules(NamedTuple):
    """All that a step reads. States are rows `[i, axis]`, which a step changes in place."""

    stages: Stages
    cumulative: Floats  # [outcome]; a draw picks the first that exceeds it
    guide: Ints  # [k]: the outcome of the draw `k / len(guide)`, from which to search
    limit_bits: Ints
    strides: Ints  # [axis]; all 0 if the indices are too large for 64 bits
    horizon: int

    @classmethod
    def of(cls, dynamics: Factored) -> "StageRules":
        stages = dynamics.stages
        cumulative = stages.cumulative_chances()
        guide = np.searchsorted(cumulative, np.arange(_GUIDE_SIZE) / _GUIDE_SIZE, side="right")
        fits = dynamics.n_states < 2**63
        strides = np.array([stride * fits for stride in strides_of(dynamics.shape)], np.int64)
        horizon = dynamics.space.horizon or NO_HORIZON
        return cls(
            stages, cumulative, guide.astype(np.int32), stages.limit_bits(), strides, horizon
        )


class StageStarts(NamedTuple):
    """Where an episode may start: each axis is uniform on a range, and then the arrivals come."""

    low: Ints  # [axis]
    count: Ints  # type: ignore[assignment]
    with_arrivals: bool = True  # false where a whole state was given

    @property
    def is_the_models(self) -> bool:
        return self.with_arrivals and not self.low.any() and bool((self.count == 1).all())


@helper
def place_stage(starts: StageStarts, stage: int, draw: float, states: Ints, i: int) -> None:
    """Draw one stage's level and signal. The first stage's draw also picks a horizon's slot."""
    n = len(starts.low) // 2
    has_slot = stage == 0 and len(starts.low) > 2 * n
    levels, signals = starts.count[stage], starts.count[n + stage]
    slots = starts.count[2 * n] if has_slot else 1
    pick = int(draw * (levels * signals * slots))
    states[i, stage] = starts.low[stage] + pick % levels
    states[i, n + stage] = starts.low[n + stage] + pick // levels % signals
    if has_slot:
        states[i, 2 * n] = starts.low[2 * n] + pick // (levels * signals)


@helper
def decide(rules: StageRules, action: int, states: Ints, i: int) -> tuple[float, int]:
    """Turn row `i` into the afterstate. Returns the cost, and the action that was carried out."""
    stages, n = rules.stages, len(rules.limit_bits)
    cost, carried_out, passed = 0.0, 0, 0
    if has_ended(rules, states, i):
        return cost, carried_out
    row = unsigned(i)
    for k in range(n):
        stage, signal_axis = unsigned(k), unsigned(n + k)
        cell = unsigned(states[row, signal_axis] * stages.levels + states[row, stage])
        choice = unsigned(action >> k & 1)
        cost += stages.cost[stage, cell, choice]
        carried_out += stages.done[stage, cell, choice] << k
        states[row, stage] = stages.left[stage, cell, choice]
        states[row, signal_axis] = passed
        passed = stages.passed[stage, cell, choice]
    if rules.horizon != NO_HORIZON:
        states[row, 2 * n] += 1
    return cost, carried_out


@helper
def arrive(rules: StageRules, draw: float, states: Ints, i: int) -> None:
    """Turn the afterstate in row `i` into the next state."""
    n, row = len(rules.limit_bits), unsigned(i)
    outcome = rules.guide[unsigned(draw * len(rules.guide))]
    while draw >= rules.cumulative[unsigned(outcome)]:
        outcome += 1
    for k in range(n):
        states[row, unsigned(k)] += outcome >> (n - k) & 1
    states[row, unsigned(n)] = (outcome & 1) * rules.stages.entry_signal


@helper
def has_ended(rules: StageRules, states: Ints, i: int) -> bool:
    if rules.horizon == NO_HORIZON:
        return False
    return bool(states[i, states.shape[1] - 1] == rules.horizon)


@helper
def limits_of(rules: StageRules, states: Ints, i: int) -> int:
    """What row `i` allows: see `Stages.limit_bits`."""
    n, row = len(rules.limit_bits), unsigned(i)
    if has_ended(rules, states, i):
        return (1 << n) - 1
    limits = 0
    for k in range(n):
        cell = states[row, unsigned(n + k)] * rules.stages.levels + states[row, unsigned(k)]
        limits += rules.limit_bits[unsigned(k), unsigned(cell)]
    return limits


@helper
def index_of_row(rules: StageRules, states: Ints, i: int) -> int:
    index = 0
    for axis in range(len(rules.strides)):
        index += states[unsigned(i), unsigned(axis)] * rules.strides[unsigned(axis)]
    return index
