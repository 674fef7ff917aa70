"""The start of an episode in a compiled loop. Importing this loads numba."""

from platoon_env.mdp.factored.stepping import StageRules, StageStarts, arrive, place_stage
from platoon_env.utils.kernels import helper
from platoon_env.utils.pcg import uniform
from platoon_env.utils.types import Array, Ints


@helper
def begin(rules: StageRules, starts: StageStarts, rng: Array, states: Ints, i: int) -> None:
    """Put a first state in row `i`, from stream `i`. Every way of starting makes the same draws."""
    for stage in range(len(rules.limit_bits)):
        place_stage(starts, stage, uniform(rng, i), states, i)
    draw = uniform(rng, i)
    if starts.with_arrivals:
        arrive(rules, draw, states, i)
