"""A distribution over plain stations."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from platoon_env.models.station import Station
from platoon_env.utils import checks
from platoon_env.utils.types import Floats

Bounds = float | Sequence[float]

SMALLEST_KAPPA = 1e-9  # not 0, since its logarithm is drawn and observed
DRAWS_A_STATION = 3
_LARGEST_SAMPLE = 1_000_000
# Sets the stream of `sample` apart from an env's, which would start with the same station.
_SAMPLE_STREAM = (0x46414D,)


class Parameters(NamedTuple):
    """Those of some stations. Each array has an entry for each."""

    p: Floats
    q: Floats
    kappa: Floats

    @classmethod
    def of(cls, station: Station, copies: int = 1) -> "Parameters":
        return cls(*(np.full(copies, value) for value in (station.p, station.q, station.kappa)))

    def station(self, i: int, max_queue: int) -> Station:
        return Station(self.p[i], self.q[i], self.kappa[i], max_queue)


@dataclass(frozen=True)
class Family:
    """Stations whose `p` and `q` are drawn uniformly, and whose `kappa` is drawn log-uniformly.

    `PlatoonFamily-v0` takes the same arguments, and draws a station at each reset.

    Args:
        p: `(low, high)` for the probability of a truck, strictly between 0 and 1. A number fixes
            it.
        q: The same for the probability of a platoon.
        kappa: The same for the price of leaving alone, from 1e-9 to 1e9.
        max_queue: The most trucks that can wait, which is the same at every station.

    Example:
        >>> pe.Family(q=0.5, kappa=[10, 100])
        Family(p=(0.2, 0.8), q=0.5, kappa=(10.0, 100.0), max_queue=32)
    """

    p: Bounds = (0.2, 0.8)
    q: Bounds = (0.2, 0.8)
    kappa: Bounds = (1.0, 500.0)
    max_queue: int = 32

    def __post_init__(self) -> None:
        checks.store(
            self,
            p=_checked_bounds("p", self.p, checks.rate),
            q=_checked_bounds("q", self.q, checks.rate),
            kappa=_checked_bounds("kappa", self.kappa, check_positive_kappa),
            max_queue=checks.max_queue(self.max_queue),
        )

    def sample(self, n: int, seed: int = 0) -> list[Station]:
        """Draw stations, each on its own.

        Args:
            n: How many. A larger sample with the same seed begins with the smaller one.
            seed: Fixes them. They are not the stations that an env with this seed draws.

        Returns:
            A list of `n` stations.

        Example:
            >>> stations = pe.Family(q=0.5).sample(200, seed=0)
            >>> len(stations), stations[0].q, round(stations[0].kappa, 1)
            (200, 0.5, 2.5)
        """
        n = checks.integer("n", n, 1, _LARGEST_SAMPLE)
        stream = np.random.SeedSequence(checks.seed(seed), spawn_key=_SAMPLE_STREAM)
        drawn = self._parameters(np.random.default_rng(stream).random((n, DRAWS_A_STATION)))
        return [drawn.station(i, self.max_queue) for i in range(n)]

    def _parameters(self, draws: Floats) -> Parameters:
        """A station for each row of three uniform draws. A fixed argument uses up its draw too."""
        return Parameters(
            p=_uniform(self.p, draws[:, 0]),
            q=_uniform(self.q, draws[:, 1]),
            kappa=_log_uniform(self.kappa, draws[:, 2]),
        )


def check_positive_kappa(name: str, kappa: Any) -> float:
    try:
        return checks.real(name, kappa, SMALLEST_KAPPA, checks.LARGEST_KAPPA)
    except ValueError as error:
        reason = ": a family uses its logarithm" if kappa == 0 else ""
        raise ValueError(f"{error}{reason}") from None


def _checked_bounds(name: str, value: Any, check: Callable[[str, Any], float]) -> Bounds:
    if isinstance(value, np.ndarray):
        value = value.tolist()
    if isinstance(value, int | float | np.number):
        return check(name, value)
    allowed = "a number, or (low, high)"
    if len(checks.entries(name, value, allowed)) != 2:
        raise ValueError(checks.complaint(name, allowed, value))
    low = check(f"the low bound of {name}", value[0])
    high = check(f"the high bound of {name}", value[1])
    if low > high:
        raise ValueError(f"the bounds of {name} are reversed, got {value!r}: give (low, high)")
    return low, high


def _ends(bounds: Bounds) -> Sequence[float]:
    return bounds if isinstance(bounds, Sequence) else (bounds, bounds)


def _uniform(bounds: Bounds, draws: Floats) -> Floats:
    low, high = _ends(bounds)
    return np.minimum(low + (high - low) * draws, high)  # rounding must not pass the bound


def _log_uniform(bounds: Bounds, draws: Floats) -> Floats:
    low, high = _ends(bounds)
    return np.asarray(np.minimum(low * np.exp(np.log(high / low) * draws), high))
