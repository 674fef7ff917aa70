"""The distributions from which the suites `drawn` and `literature` take a model for each seed.

Results are comparable only while a distribution stays as it is, so a change needs a new name beside
the old. The draws come from a hash, and are rounded, so they are the same on every machine and
release.
"""

import hashlib
import itertools
from collections.abc import Callable
from functools import lru_cache, partial

from platoon_env.literature import CrissCross, LostSales
from platoon_env.models.batch import BatchStation
from platoon_env.models.model import Model
from platoon_env.models.rush_hour import RushHourStation
from platoon_env.models.station import Station


class Draws:
    """Random numbers that depend on nothing but a distribution's name and a seed."""

    def __init__(self, distribution: str, seed: int) -> None:
        self._texts = (f"{distribution} {seed} {number}" for number in itertools.count())

    def uniform(self, low: float, high: float) -> float:
        return round(low + (high - low) * self._fraction(), 3)

    def log_uniform(self, low: float, high: float) -> float:
        return round(float(low * (high / low) ** self._fraction()), 2)

    def _fraction(self) -> float:
        digest = hashlib.sha256(next(self._texts).encode()).digest()
        return int.from_bytes(digest[:6], "big") / 2**48


def _plain(draw: Draws) -> Model:
    return Station(
        p=draw.uniform(0.3, 0.8),
        q=draw.uniform(0.2, 0.6),
        kappa=draw.log_uniform(0.5, 30),
        max_queue=32,
    )


def _patient(draw: Draws) -> Model:
    """With platoons a little more frequent than trucks, the threshold is near `kappa * (q - p)`."""
    p = draw.uniform(0.3, 0.6)
    margin = draw.uniform(0.03, 0.1)
    kappa = draw.uniform(12, 26) / margin
    return Station(p=p, q=round(p + margin, 3), kappa=round(kappa, 2), max_queue=32)


def _batch(draw: Draws) -> Model:
    kappa = draw.log_uniform(2, 200)
    two_seats, four_seats = sorted(round(kappa * draw.uniform(0, 0.5), 2) for _ in range(2))
    return BatchStation(
        p=draw.uniform(0.4, 0.8),
        q=draw.uniform(0.25, 0.55),
        kappa=kappa,
        offers=[(1, 0, 0.5), (2, two_seats, 0.3), (4, four_seats, 0.2)],
    )


def _rush_hour(draw: Draws) -> Model:
    return RushHourStation(
        p=[draw.uniform(0.2, 0.7) for _ in range(4)],
        q=[draw.uniform(0.25, 0.75) for _ in range(4)],
        kappa=draw.log_uniform(4, 200),
        repeat=6,
    )


def _lost_sales(draw: Draws, lead_time: int) -> Model:
    """The penalty lies between two of those in Zipkin's tables."""
    return LostSales(lead_time, penalty=draw.log_uniform(4, 19))


def _criss_cross(draw: Draws, load: float, second_rate: float) -> Model:
    """The holding costs stay near the paper's, since far from them a priority rule is optimal."""
    return CrissCross(load, second_rate, holding=tuple(draw.uniform(0.9, 1.1) for _ in range(3)))


DISTRIBUTIONS: dict[str, Callable[[Draws], Model]] = {
    "plain-v1": _plain,
    "patient-v1": _patient,
    "batch-v1": _batch,
    "rush-hour-v1": _rush_hour,
    "lost-sales-2-v1": partial(_lost_sales, lead_time=2),
    "lost-sales-3-v1": partial(_lost_sales, lead_time=3),
    "lost-sales-4-v1": partial(_lost_sales, lead_time=4),
    "criss-cross-il-v1": partial(_criss_cross, load=0.3, second_rate=1.5),
    "criss-cross-bl-v1": partial(_criss_cross, load=0.3, second_rate=1),
    "criss-cross-im-v1": partial(_criss_cross, load=0.6, second_rate=1.5),
    "criss-cross-bm-v1": partial(_criss_cross, load=0.6, second_rate=1),
}


@lru_cache(maxsize=64)
def station_of(distribution: str, seed: int) -> Model:
    if distribution not in DISTRIBUTIONS:
        raise ValueError(
            f"this release has no distribution named {distribution!r}: upgrade platoon-env"
        )
    return DISTRIBUTIONS[distribution](Draws(distribution, seed))
