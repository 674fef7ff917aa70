"""What all stations share: checked arguments, a size limit, and tables built on demand."""

from abc import ABC, abstractmethod
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar

from platoon_env.stations.queue import QueueRules
from platoon_env.stations.tables import Arrays, Tables, check_size
from platoon_env.utils import checks

LARGEST_QUEUE = 1_000_000
LARGEST_KAPPA = 1e9


@dataclass(frozen=True)
class BaseStation(ABC):
    """A station's parameters. Subclasses check them and turn them into rules."""

    _kind: ClassVar[str]  # the name in files and on the command line
    _size_arguments: ClassVar[str] = "max_queue"

    if TYPE_CHECKING:  # each subclass has these as fields, in the order of its own signature

        @property
        def kappa(self) -> float: ...

        @property
        def max_queue(self) -> int | None: ...

    @abstractmethod
    def _check(self) -> None:
        """Check the arguments other than `kappa` and `max_queue`, and store them with `_set`."""

    @abstractmethod
    def _rules(self) -> QueueRules: ...

    def __post_init__(self) -> None:
        self._set(kappa=checks.real("kappa", self.kappa, 0, LARGEST_KAPPA))
        if self.max_queue is not None or self._kind != "station":
            self._set(max_queue=checks.integer("max_queue", self.max_queue, 1, LARGEST_QUEUE))
        self._check()
        if self.max_queue is not None:
            check_size(self.shape, self.n_actions, f"lower {self._size_arguments}")

    def _set(self, **values: Any) -> None:
        for name, value in values.items():
            object.__setattr__(self, name, value)

    def _bound(self) -> int:
        if self.max_queue is None:
            raise ValueError(
                "an unbounded station (max_queue=None) has no finite set of states: "
                "give it a max_queue, such as max_queue=32"
            )
        return self.max_queue

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of the state space, and so of a policy array."""
        return self._rules().shape(self._bound())

    @property
    def n_actions(self) -> int:
        return self._rules().n_actions

    def to_arrays(self) -> Arrays:
        """The whole MDP, as `transitions`, `costs`, `masks` and `initial`, for other solvers."""
        return self._tables().to_arrays()

    @cached_property
    def _memo(self) -> dict[Any, Any]:
        """Work derived from this station, which lives as long as the station does."""
        return {}

    def _check_horizon(self, horizon: int | None) -> None:
        check_size((*self.shape[:2], (horizon or 0) + 1), self.n_actions, "lower horizon")

    def _tables(self, horizon: int | None = None) -> Tables:
        if horizon not in self._memo:
            if horizon is None:
                self._memo[None] = self._rules().tables(self._bound())
            else:
                self._check_horizon(horizon)
                base = self._tables()
                self._memo.clear()  # keep one horizon, so that a sweep does not hoard memory
                self._memo.update({None: base, horizon: base.unrolled(horizon)})
        tables: Tables = self._memo[horizon]
        return tables

    def _to_dict(self) -> dict[str, Any]:
        return {"model": self._kind, **asdict(self)}

    def __getstate__(self) -> dict[str, Any]:
        return asdict(self)
