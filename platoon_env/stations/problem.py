"""A station together with the criterion by which its policies are judged."""

from dataclasses import dataclass
from typing import Any

from platoon_env.stations.base import BaseStation
from platoon_env.stations.catalog import station_from
from platoon_env.stations.tables import Tables
from platoon_env.utils import checks


@dataclass(frozen=True)
class Criterion:
    """Average cost (no arguments), discounted cost, or cost over a finite horizon."""

    discount: float | None = None
    horizon: int | None = None

    def __post_init__(self) -> None:
        discount = self.discount
        if discount is not None:
            discount = checks.real("discount", discount, 0, 1, ends="(]")
        if self.horizon is not None:
            try:
                object.__setattr__(self, "horizon", checks.integer("horizon", self.horizon, 1))
            except (TypeError, ValueError) as error:
                raise type(error)(f"{error}; leave it out for a task with no end") from None
            discount = discount or 1.0
        elif discount == 1:
            raise ValueError(
                "discount=1 with no horizon makes every cost infinite: leave discount out for the "
                "average cost, give a horizon, or use a discount below 1"
            )
        object.__setattr__(self, "discount", discount)

    @property
    def name(self) -> str:
        """One of "average", "discounted" and "finite-horizon"."""
        if self.horizon is not None:
            return "finite-horizon"
        return "average" if self.discount is None else "discounted"

    def __str__(self) -> str:
        if self.discount is None:
            return "average cost"
        if self.horizon is None:
            return f"discounted cost (discount {self.discount})"
        discounted = "" if self.discount == 1 else f", discount {self.discount}"
        return f"finite-horizon cost (horizon {self.horizon}{discounted})"

    def _to_dict(self) -> dict[str, Any]:
        return {"criterion": self.name, "discount": self.discount, "horizon": self.horizon}


@dataclass(frozen=True)
class Problem:
    station: BaseStation
    criterion: Criterion

    @property
    def tables(self) -> Tables:
        return self.station._tables(self.criterion.horizon)

    @property
    def discount(self) -> float:
        """The factor on the next slot, which is 1 for the average cost."""
        return self.criterion.discount or 1.0

    def to_dict(self) -> dict[str, Any]:
        return {"station": self.station._to_dict(), **self.criterion._to_dict()}

    @classmethod
    def from_dict(cls, values: dict[str, Any]) -> "Problem":
        return cls(
            station_from(values["station"]), Criterion(values["discount"], values["horizon"])
        )


def problem_of(source: Any, discount: float | None = None, horizon: int | None = None) -> Problem:
    """Read the `station` argument of a public function: a station, or an env that holds one."""
    if isinstance(source, BaseStation):
        return Problem(source, Criterion(discount, horizon))
    station = env_attribute(source, "station")
    if not isinstance(station, BaseStation):
        allowed = "a Station, BatchStation or RushHourStation, or one of platoon-env's envs"
        raise TypeError(checks.complaint("station", allowed, source))
    implied = env_attribute(source, "horizon")
    if implied is not None and horizon is not None and horizon != implied:
        raise ValueError(
            f"horizon={horizon!r} contradicts the env's own horizon of {implied}: leave it out"
        )
    return Problem(station, Criterion(discount, implied if horizon is None else horizon))


def env_attribute(env: Any, name: str) -> Any:
    """An attribute of the env under any wrappers, in a vector env too; None if it has none."""
    core = getattr(env, "unwrapped", None)
    if hasattr(core, "_setup"):
        return getattr(core, name, None)
    if (
        core is None
        or not hasattr(core, "get_attr")
        or (hasattr(core, "processes") and core.closed)
    ):
        return None
    # Asking a worker process for an attribute that it lacks would end that process.
    if not (core.has_attr(name) if hasattr(core, "has_attr") else core.metadata.get("platoon_env")):
        return None
    values = core.get_attr(name)
    if any(value != values[0] for value in values):
        raise ValueError(f"the vector env's members differ in their {name}: pass one of them")
    return values[0]
