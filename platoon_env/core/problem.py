"""One reading of a model, with the criterion by which its policies are judged."""

import pickle
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from platoon_env.core import registry
from platoon_env.core.dynamics import Dynamics, Operators, OverHorizon
from platoon_env.core.model import Model
from platoon_env.core.observations import Observer, label_features, plain_features
from platoon_env.core.space import State, StateSpace
from platoon_env.core.starts import FirstStates, Start, first_states
from platoon_env.core.tables import Tables
from platoon_env.core.tabulate import grid_of
from platoon_env.core.wording import Wording
from platoon_env.utils import checks
from platoon_env.utils.files import jsonable
from platoon_env.utils.importing import pickled_with_its_class
from platoon_env.utils.text import shortened
from platoon_env.utils.types import Array, Floats, Ints

NEVER_CHANGES = "never changes"  # a key in what a model keeps, if its rules cannot change


@dataclass(frozen=True)
class Criterion:
    """Average cost (no arguments), discounted cost, total cost, or cost over a finite horizon."""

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
        object.__setattr__(self, "discount", discount)

    @property
    def name(self) -> str:
        """One of "average", "discounted", "total" and "finite-horizon"."""
        if self.horizon is not None:
            return "finite-horizon"
        if self.discount is None:
            return "average"
        return "total" if self.discount == 1 else "discounted"

    def __str__(self) -> str:
        if self.name == "discounted":
            return f"discounted cost (discount {self.discount})"
        if self.horizon is None:
            return f"{self.name} cost"
        discounted = "" if self.discount == 1 else f", discount {self.discount}"
        return f"finite-horizon cost (horizon {self.horizon}{discounted})"

    def _to_dict(self) -> dict[str, Any]:
        return {"criterion": self.name, "discount": self.discount, "horizon": self.horizon}


class Problem:
    """Two are equal if their rules and criteria are.

    Given another problem in place of a model, it shares that one's reading of the rules.

    Attributes:
        model: As the user gave it.
        hooks: The model to ask, which is nearly always the same one: see `Model._read`.
        start: Where costs are counted from.
        notes: What a result must say about the env that the problem came from.
    """

    def __init__(
        self, model: "Model | Problem", criterion: Criterion, start: Start | None = None
    ) -> None:
        self.model: Any = model.model if isinstance(model, Problem) else model
        self.hooks: Model
        self._kept: dict[str, Any]
        self.hooks, self._kept = model._read()
        self.criterion, self.start = criterion, start or Start()
        self.notes: tuple[str, ...] = ()

    def _read(self) -> tuple[Model, dict[str, Any]]:
        return self.hooks, self._kept

    def with_horizon(self, horizon: int | None) -> "Problem":
        """The same rules, for what depends on no more of the criterion than its horizon."""
        return (
            self if horizon == self.criterion.horizon else Problem(self, Criterion(None, horizon))
        )

    @property
    def discount(self) -> float:
        """The factor on the next slot, which is 1 for the average cost."""
        return self.criterion.discount or 1.0

    # What needs no tables

    @property
    def own_grid(self) -> StateSpace:
        if "grid" not in self._kept:
            self._kept["grid"] = grid_of(self.hooks)
        grid: StateSpace = self._kept["grid"]
        return grid

    @cached_property
    def grid(self) -> StateSpace:
        """The axes, with those of a horizon."""
        return self.own_grid.with_horizon(self.criterion.horizon)

    @property
    def start_in_words(self) -> str:
        return self.hooks._start_in_words if self.start.is_the_models else self.start.words

    @cached_property
    def wording(self) -> Wording:
        return self.hooks._wording(self.grid)

    @cached_property
    def unbounded(self) -> Any:
        return self.hooks._unbounded()

    def observer(self, obs_type: str = "state") -> Observer:
        is_thinned = self.is_read and self.hooks.reachable_only
        return Observer(self.hooks, self.space if is_thinned else self.grid, obs_type)

    # The rules, which are read when first needed and then stay as they are

    @property
    def is_read(self) -> bool:
        return "dynamics" in self._kept

    @property
    def own(self) -> Operators:
        """The dynamics without the horizon."""
        if not self.is_read:
            self._kept["dynamics"] = self.hooks._dynamics(self.own_grid)
            if NEVER_CHANGES not in self._kept:  # they must be of the model as it is now
                self.measures  # noqa: B018
        dynamics: Operators = self._kept["dynamics"]
        return dynamics

    @cached_property
    def dynamics(self) -> Dynamics:
        horizon = self.criterion.horizon
        self.hooks._check_size(self.own.space, horizon)
        return self.own if horizon is None else OverHorizon(self.own, horizon)

    @property
    def space(self) -> StateSpace:
        """`grid`, with the numbers that the dynamics give to its states."""
        return self.dynamics.space

    @property
    def measures(self) -> dict[str, Floats]:
        """Each is laid out as `own.cost` is."""
        own = self.own
        if "measures" not in self._kept:
            self._kept["measures"] = self.hooks._measures(self.own_grid, own)
        measures: dict[str, Floats] = self._kept["measures"]
        return measures

    @cached_property
    def first(self) -> FirstStates:
        return first_states(self.start, self.own, self.space)

    @property
    def ends(self) -> bool:
        """Whether the model has terminal states of its own, apart from any horizon."""
        return bool(self.own.terminal.any())

    @property
    def memo(self) -> dict[Any, Any]:
        """Work derived from the rules. A new reading of the same rules gets the same memo."""
        if NEVER_CHANGES in self._kept or not isinstance(self.own, Tables):
            return self._kept
        return _memo_of(self.own.digest)

    def with_cost(self, cost: Floats) -> "Problem":
        """The same moves, criterion and start, at other costs."""
        other = Problem(self, self.criterion, self.start)
        other.notes = self.notes
        other._kept = {NEVER_CHANGES: True, "grid": self.own_grid, "measures": self.measures}
        other._kept["dynamics"] = self.own.with_cost(cost)
        return other

    def check(self, time_limit: int | None = None) -> "Problem":
        """Refuse at once a problem that could not be solved. An env may bring a `time_limit`."""
        self.dynamics  # noqa: B018 - which refuses one that is too large
        if self.criterion.name == "average" and self.ends:
            limit = f"={time_limit} for the env's time limit" if time_limit else "=N for N slots"
            raise ValueError(
                f"{self.model} has terminal states, after which nothing costs anything, so its "
                "average cost says nothing: give discount=1 for the total cost of an episode, a "
                f"discount below 1, or horizon{limit}"
            )
        if self.criterion.name == "total" and not (self.ends or _comes_to_rest(self.own)):
            raise ValueError(
                f"discount=1 is for the total cost of a model that ends, and {self.model} has no "
                "terminal state: leave discount out for the average cost, give a horizon, or use "
                "a discount below 1"
            )
        return self

    # Files and copies

    def record(self) -> dict[str, Any]:
        """The model in JSON: a built-in one's name and arguments, or else a description of it."""
        model, name = self.model, registry.name_of(self.model)
        if name is not None:
            return {"model": name, **asdict(model)}
        if isinstance(model, RecordedModel):
            return dict(model.record)
        grid = self.own_grid
        return {
            "model": "custom",
            "class": f"{type(model).__module__}:{type(model).__qualname__}",
            "description": shortened(str(model)),
            "axes": [list(axis) for axis in zip(grid.axes, grid.shape, strict=True)],
            "actions": grid.n_actions,
            "has_slots": grid.has_slots,
            "features": model.features.__qualname__,
            "sha256": self.own.tables().digest,
        }

    def to_dict(self) -> dict[str, Any]:
        return {"station": self.record(), **self.criterion._to_dict()}

    @classmethod
    def from_dict(cls, values: dict[str, Any]) -> "Problem":
        """This never imports what the record names."""
        arguments = dict(values["station"])
        name = arguments.pop("model")
        criterion = Criterion(values["discount"], values["horizon"])
        if name != "custom":
            return cls(registry.build(name, arguments), criterion)
        return cls(RecordedModel(dict(values["station"])), criterion)

    def _identity(self) -> tuple[Any, Criterion]:
        record = jsonable(self.record())
        return str(record.get("sha256", record)), self.criterion

    def __eq__(self, other: object) -> bool:
        return self is other or (
            isinstance(other, Problem) and self._identity() == other._identity()
        )

    def __hash__(self) -> int:
        return hash(self._identity())

    def __reduce__(self) -> tuple[Any, ...]:
        """A built-in model is read again. A user's takes its code and its tables along."""
        if registry.name_of(self.model) is not None:
            return Problem, (self.model, self.criterion, self.start)
        reading = pickled_with_its_class((self.model, self.hooks, self._kept), self.model)
        return _unpickled, (reading, self.criterion, self.start)

    def __deepcopy__(self, memo: Any) -> "Problem":
        return self


def _unpickled(reading: bytes, criterion: Criterion, start: Start) -> Problem:
    problem = Problem(Model(), criterion, start)
    problem.model, problem.hooks, problem._kept = pickle.loads(reading)
    return problem


@lru_cache(maxsize=2)
def _memo_of(digest: str) -> dict[Any, Any]:
    return {}


def _comes_to_rest(own: Operators) -> bool:
    """Whether a state is free and never left, as arrays have in place of a terminal one."""
    if not isinstance(own, Tables):
        return False
    free = np.flatnonzero(~own.cost.any(axis=1))
    moves = own.matrix(own.after[free].ravel()).tocoo()
    leaves = moves.col != free[moves.row // own.n_actions]
    return len(np.unique(moves.row[leaves] // own.n_actions)) < len(free)


class RecordedModel(Model):
    """What a file knows of a user's model: its name, axes and number of actions, but no rules."""

    def __init__(self, record: dict[str, Any]) -> None:
        self.record = record
        vars(self)["_has_clock"] = bool(record["has_slots"])
        grid_of(self)  # a damaged record fails here, while its file is open

    @property
    def axes(self) -> Mapping[str, int]:
        return dict(self.record["axes"])

    @property
    def actions(self) -> Sequence[Any]:
        return range(self.record["actions"])

    def decide(self, state: State, action: int) -> None:
        raise self._no_rules()

    def arrivals(self, afterstate: Any) -> Iterable[tuple[float, State]]:
        raise self._no_rules()

    def _dynamics(self, grid: StateSpace) -> Operators:
        raise self._no_rules()

    def features(self, states: Ints) -> Array:
        if self.record["features"] == "Model.features":
            return plain_features(self.shape, states)
        if self.record["features"] == "MDP.features":
            return label_features(self.shape[0], states)
        raise ValueError(f"the features of {self} are not in the file: pass a state or its index")

    def _no_rules(self) -> ValueError:
        return ValueError(
            f"the file names the model {self} ({self.record['class']}), but does not hold its "
            "rules: pass the model itself, or on the command line --model module:Class"
        )

    def __repr__(self) -> str:
        return str(self.record["description"])
