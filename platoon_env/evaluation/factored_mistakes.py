"""The mistakes of a grade on a row of stages, which are found only when they are asked for."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from platoon_env.evaluation.factored_losses import FactoredLosses, WrongPairs
from platoon_env.evaluation.grade import Mistake
from platoon_env.mdp.wording import Wording


@dataclass(frozen=True, eq=False)
class LazyLosses:
    """What `Losses` is for tables."""

    wording: Wording
    losses: FactoredLosses
    most_in_json = 1000

    def worst(self, limit: int | None = None) -> Sequence[Mistake]:
        return Mistakes(self, self.losses.worst(limit))


@dataclass(frozen=True, eq=False)
class Mistakes(Sequence[Mistake]):
    """It reads as a tuple does. There can be millions, so each is made when it is read."""

    _source: LazyLosses
    _pairs: WrongPairs

    def __len__(self) -> int:
        return len(self._pairs.excess)

    def __getitem__(self, place: Any) -> Any:
        if isinstance(place, slice):
            return tuple(self[i] for i in range(len(self))[place])
        state, action, excess = (column[place].item() for column in self._pairs)
        losses = self._source.losses
        best = int(losses.optimum.actions[state])
        return Mistake(
            losses.dynamics.space.state(state), action, best, excess, self._source.wording
        )

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, tuple | Mistakes):
            return NotImplemented
        return len(self) == len(other) and all(a == b for a, b in zip(self, other, strict=True))

    def __repr__(self) -> str:
        more = f", ... {len(self) - 3:,} more" * (len(self) > 3)
        return f"({', '.join(map(repr, self[:3]))}{more})"
