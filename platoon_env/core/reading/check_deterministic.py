"""Asking a model's rules about some states twice: all together, and then in parts.

The answers differ if the rules draw random numbers, or if they are on arrays and mix the states.
"""

import pickle
import random
from collections.abc import Callable

import numpy as np

from platoon_env.core.reading.reader import ModelReader, Origin
from platoon_env.utils.types import Array, Floats, Ints

_DECISIONS, _ARRIVALS = 500, 30  # how many are asked for again


def check_deterministic(
    reader: ModelReader, states: Ints, afterstates: Array, origin: Origin, rounds: int = 1
) -> None:
    some = states[np.linspace(0, len(states) - 1, _DECISIONS).astype(int)]
    picked = np.linspace(0, len(afterstates) - 1, _ARRIVALS).astype(int)

    def decisions(batch: Ints) -> tuple[Floats, Array]:
        decided = reader.decide(batch)
        afterstates = decided.afterstates.reshape(*decided.cost.shape, -1)
        return np.where(decided.allowed, decided.cost, np.inf), afterstates

    def mean_outcomes(batch: Ints) -> Floats:
        counts, places, probabilities, costs = reader.arrivals(
            afterstates[batch], lambda i: origin(batch[i])
        )
        costs = 0 * probabilities if costs is None else costs
        amounts = np.transpose([places.astype(float), costs])
        return np.add.reduceat(amounts * probabilities[:, None], counts.cumsum() - counts)

    for _ in range(rounds):
        cost, after = decisions(some)
        in_parts = [decisions(part) for part in _parts(some)]
        cost_again, after_again = map(np.concatenate, zip(*in_parts, strict=True))
        has_moved = (after != after_again).any(axis=2) & (cost < np.inf)
        for i, action in np.argwhere(_differ(cost, cost_again) | has_moved).tolist():
            raise _unsteady(reader, "decide", f"about {reader.pair(some[i], action)}")
        for i in _unsteady_rows(mean_outcomes, picked):
            raise _unsteady(reader, "arrivals", f"({origin(picked[i])})")


def check_measures_deterministic(reader: ModelReader, states: Ints, action: int) -> None:
    def amounts(batch: Ints) -> Floats:
        return np.zeros(len(batch)) + sum(reader.measure(batch, action).values())

    for i in _unsteady_rows(amounts, states) if len(states) else []:
        raise _unsteady(reader, "measures", f"about {reader.pair(states[i], action)}")


def _parts(batch: Array) -> list[Array]:
    return [part for part in np.split(batch, [1, max(len(batch) - 1, 1)]) if len(part)]


def _differ(first: Floats, second: Floats) -> Array:
    """By more than rounding, which may depend on the size of a batch."""
    size = np.abs(first[np.isfinite(first)]).max(initial=0)
    return ~np.isclose(first, second, rtol=1e-6, atol=1e-12 * size)


def _unsteady_rows(ask: Callable[[Array], Floats], batch: Array) -> list[int]:
    differs = _differ(ask(batch), np.concatenate([ask(part) for part in _parts(batch)]))
    return np.flatnonzero(differs.reshape(len(batch), -1).any(axis=1)).tolist()


def _unsteady(reader: ModelReader, rule: str, where: str) -> ValueError:
    mixing = ", or mix the states of a batch as np.sum and np.max do"
    return ValueError(
        f"the rules of {type(reader.model).__name__} must not draw random numbers or keep a memory"
        f"{mixing if reader.model.vectorized else ''}, but {rule} answers differently when asked "
        f"again {where}. List all that can happen in arrivals, as (probability, state) or "
        "(probability, state, cost)"
    )


def global_generators() -> bytes:
    """Their state, which changes if the rules draw from them."""
    return pickle.dumps((random.getstate(), np.random.get_state()))  # noqa: NPY002
