"""A model together with the criterion by which its policies are judged."""

import pickle
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from platoon_env.mdp import registry
from platoon_env.mdp.arrays import MDP
from platoon_env.mdp.dynamics import Dynamics
from platoon_env.mdp.env_reading import model_of_env
from platoon_env.mdp.model import Model
from platoon_env.mdp.observations import Observer
from platoon_env.mdp.space import StateSpace
from platoon_env.mdp.tables import Arrays, Tables
from platoon_env.mdp.traits import Traits
from platoon_env.utils import checks
from platoon_env.utils.files import jsonable
from platoon_env.utils.importing import pickled_with_its_class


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
                "discount=1 with no horizon can make a cost infinite: leave discount out for the "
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


class Problem:
    """One reading of a model, and a criterion. Two are equal if their rules and criteria are."""

    def __init__(self, model: Model | Traits, criterion: Criterion) -> None:
        self.traits = model._traits() if isinstance(model, Model) else model
        self.criterion = criterion

    @property
    def model(self) -> Any:
        return self.traits.model

    @cached_property
    def space(self) -> StateSpace:
        return self.traits.space.with_horizon(self.criterion.horizon)

    @property
    def tables(self) -> Tables:
        return self.traits.tables(self.criterion.horizon)

    @property
    def dynamics(self) -> Dynamics:
        """The tables, or for a factored model what stands in for them at any size."""
        return self.traits.dynamics(self.criterion.horizon)

    @property
    def discount(self) -> float:
        """The factor on the next slot, which is 1 for the average cost."""
        return self.criterion.discount or 1.0

    def observer(self, obs_type: str = "state") -> Observer:
        return Observer(self.traits, self.space, obs_type)

    def without_horizon(self) -> "Problem":
        return Problem(self.traits, Criterion())

    def check(self) -> "Problem":
        """Refuse at once a problem that could not be solved."""
        self.traits.check_size(self.space)
        if self.criterion.name == "average" and self.traits.ends:
            raise ValueError(
                f"{self.model} has terminal states, after which nothing costs anything, so its "
                "average cost says nothing: give a discount or a horizon"
            )
        return self

    def to_dict(self) -> dict[str, Any]:
        return {"station": registry.to_record(self.traits), **self.criterion._to_dict()}

    @classmethod
    def from_dict(cls, values: dict[str, Any]) -> "Problem":
        criterion = Criterion(values["discount"], values["horizon"])
        return cls(registry.from_record(values["station"]), criterion)

    def _identity(self) -> tuple[Any, Criterion]:
        record = jsonable(registry.to_record(self.traits))
        return str(record.get("sha256", record)), self.criterion

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Problem) and self._identity() == other._identity()

    def __hash__(self) -> int:
        return hash(self._identity())

    def __reduce__(self) -> tuple[Any, ...]:
        """A built-in model builds its tables again. A user's takes them along."""
        if registry.name_of(self.model) is not None:
            return Problem, (self.model, self.criterion)
        return _unpickled, (pickled_with_its_class(self.traits, self.model), self.criterion)

    def __deepcopy__(self, memo: Any) -> "Problem":
        return self


def _unpickled(traits: bytes, criterion: Criterion) -> Problem:
    return Problem(pickle.loads(traits), criterion)


def problem_of(source: Any, discount: float | None = None, horizon: int | None = None) -> Problem:
    """Read the `station` argument of a public function, and check that it can be solved."""
    problem = read_problem(source, discount, horizon)
    return problem if problem.traits.unbounded else problem.check()


def read_problem(source: Any, discount: float | None, horizon: int | None) -> Problem:
    """The problem of a model, of the arrays of one, or of an env."""
    if isinstance(source, Arrays):
        source = MDP(*source)
    if isinstance(source, Model | Traits):  # the commands pass a reading, to make only one
        return Problem(source, Criterion(discount, horizon))
    if isinstance(source, type) and issubclass(source, Model):
        raise TypeError(f"station must be a model, not its class: pass {source.__name__}()")
    model, implied = model_of_env(source)
    if implied is not None and horizon is not None and horizon != implied:
        raise ValueError(
            f"horizon={horizon!r} contradicts the env's own horizon of {implied}: leave it out"
        )
    return Problem(model, Criterion(discount, implied if horizon is None else horizon))


def is_model(source: Any) -> bool:
    """Whether the `station` argument is a bare model, and not an env."""
    return isinstance(source, Model | Arrays | Traits)
