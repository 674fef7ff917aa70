"""A corridor's states, actions, mistakes and figures in words."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

from platoon_env.core.wording import Wording
from platoon_env.utils.text import count


@dataclass(frozen=True)
class ActionNames(Sequence[str]):
    """The names of the `2**n` actions, made when they are read."""

    n: int

    def __len__(self) -> int:
        return 1 << self.n

    def __getitem__(self, place: Any) -> Any:
        if isinstance(place, slice):
            return [self[action] for action in range(len(self))[place]]
        action = range(len(self))[place]
        stations = [station for station in range(self.n) if action >> station & 1]
        return f"dispatch at {listed(stations)}" if stations else "hold everywhere"


def listed(entries: Iterable[object], form: str = "") -> str:
    return ", ".join(format(entry, form) for entry in entries)


def seats_text(seats: int) -> str:
    return {0: "no free seat", 1: "a free seat"}.get(seats, f"{seats} free seats")


class CorridorWording(Wording):
    @property
    def _n(self) -> int:
        return len(self.axes) // 2

    def state(self, state: tuple[int, ...]) -> str:
        n = self._n
        slot = f"; slot {state[-1]}" if len(state) > 2 * n else ""
        return f"queues {listed(state[:n])}; free seats {listed(state[n : 2 * n])}{slot}"

    def action(self, action: int) -> str:
        return str(self.actions[action])

    def mistake(self, state: tuple[int, ...], action: int, best: int, who: str = "it") -> str:
        """A clause for each station that is wrong, and then the whole state, which is why."""
        clauses = []
        for station in range(self._n):
            if (action ^ best) >> station & 1:
                queue, seats = state[station], state[self._n + station]
                does, should = (
                    ("dispatch", "hold") if action >> station & 1 else ("hold", "dispatch")
                )
                if who == "it":
                    does += "s" if does == "hold" else "es"
                where = f"t station {station}, with {count(queue, 'truck')} and {seats_text(seats)}"
                clauses.append(f"{where}, {who} {does} but should {should}")
        return f"A{'; a'.join(clauses)} ({self.state(state)})"


def station_rows(result: Any) -> dict[str, str]:
    """The figures of a grade or a simulation: for the whole corridor, and for each station."""
    each = result.stations
    queues = listed((one.mean_queue for one in each), ".3g")
    waits = listed((one.mean_wait for one in each), ".3g")
    shares = listed((one.platoon_share for one in each), ".1%")
    return {
        "mean queue": f"{result.mean_queue:.4g} in all (by station {queues})",
        "mean wait": f"{result.mean_wait:.4g} slots (by station {waits})",
        "platoon share": f"{result.platoon_share:.2%} (by station {shares})",
    }


def remarks(grade: Any) -> list[str]:
    lines = [
        f"Trap: sooner or later the queue at station {station} reaches {one.trap} and never "
        "returns below it."
        for station, one in enumerate(grade.stations)
        if one.trap is not None
    ]
    if lines:
        lines.append("A simulation may be too short to show this.")
    return lines
