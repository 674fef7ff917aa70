"""What `plan_site` returns, and its plain words."""

import html
import math
import textwrap
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from platoon_env.models.rush_hour import RushHourStation
from platoon_env.plots.common import new_figure, png
from platoon_env.sites import outputs
from platoon_env.sites.counts.read import Counts, wrapped
from platoon_env.sites.optimum import BOUND_TOLERANCE, SLOT_TOLERANCE
from platoon_env.sites.site import Site
from platoon_env.sites.timetable import TimetableLine
from platoon_env.storage.files import PathLike, as_path
from platoon_env.utils.types import Ints

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_NOTABLE_LOSS = 0.01
_NEARLY_ALL = 0.9995


@dataclass(frozen=True)
class OtherRate:
    """The savings if platoons pass at another rate than was assumed.

    Attributes:
        platoons_per_100: That rate.
        saving_per_truck: What the plan's own timetable would save. It can be negative.
        optimal_saving_per_truck: What the best rule for that rate would, or None if it lets too
            many trucks wait to be solved.
        slot_seconds: The slot that both were worked out at.
        slot_is_short_enough: As in `SitePlan`.
    """

    platoons_per_100: float
    saving_per_truck: float
    optimal_saving_per_truck: float | None
    slot_seconds: float
    slot_is_short_enough: bool


@dataclass(frozen=True, repr=False)
class SitePlan:
    """A dispatcher's timetable, its figures, and what they rest on. Print it to read them all.

    Figures are long-run means over the trucks that stop, exact for `station`. Savings are against
    every truck driving on alone at once. Where waiting never pays they are all 0, although in
    `station` a truck may share its slot with a platoon by luck.

    Attributes:
        counts: The counts, and how they were read.
        timetable: Lines that cover the day in order.
        saving_per_truck: The money that the timetable saves, after the cost of waiting.
        optimal_saving_per_truck: The same for the best rule, which may change at any slot.
        mean_wait_minutes: The wait under the timetable.
        platoon_share: The fraction that join a platoon under the timetable.
        other_rates: The savings at half and at twice the platoon rate.
        slot_seconds: The length of the station's slot.
        saving_at_half_slot: The best rule's saving at half that, or None if too large to solve.
        slot_is_short_enough: Whether that is within 2%, or for a saving near 0, negligibly far.
        limited_by_max_queue: Whether the best rule would at times let more trucks wait than the
            station holds. That is allowed only if doubling the bound leaves the saving as it is.
        station: The model, for `solve`, `train` and `evaluate`.

    Example:
        >>> plan = pe.plan_site(
        ...     [40] * 24, stop_share=0.05, platoons_per_100=5, saving=6, wait_per_hour=3
        ... )
        >>> plan.timetable
        (TimetableLine(start='00:00', end='24:00', send_alone_at=3),)
    """

    counts: Counts
    timetable: tuple[TimetableLine, ...]
    saving_per_truck: float
    optimal_saving_per_truck: float
    mean_wait_minutes: float
    platoon_share: float
    other_rates: tuple[OtherRate, ...]
    slot_seconds: float
    saving_at_half_slot: float | None
    slot_is_short_enough: bool
    limited_by_max_queue: bool
    station: RushHourStation
    _site: Site

    @property
    def trucks_per_hour(self) -> tuple[float, ...]:
        """The 24 hourly means, from midnight."""
        return self.counts.trucks_per_hour

    @property
    def waiting_pays(self) -> bool:
        """False if platoons are too rare at every hour for any wait to be worth its cost."""
        return self._site.waiting_pays

    @property
    def policy(self) -> Ints:
        """The timetable as an action for each state of `station`, for `evaluate` and `simulate`."""
        slots = [round(3600 * line._hours / self.slot_seconds) for line in self.timetable]
        send_alone_at = np.repeat([line.send_alone_at for line in self.timetable], slots)
        queue = np.arange(self.station.max_queue + 2)[:, None]
        policy = np.empty(self.station.shape, np.int64)
        policy[:, 0] = queue >= send_alone_at
        policy[:, 1] = queue > 0
        return policy

    def plot(self, *, ax: Any = None) -> "Axes":
        """Draw the timetable over the day's counts.

        Args:
            ax: The Matplotlib axes to draw on. By default a new figure's.

        Returns:
            The axes.

        Example:
            >>> import platoon_env as pe
            >>> plan = pe.plan_site(
            ...     [40] * 24, stop_share=0.05, platoons_per_100=5, saving=6, wait_per_hour=3
            ... )
            >>> plan.plot().get_xlabel()
            'time of day'
        """
        outcome = "Waiting never pays."
        if self.waiting_pays:
            outcome = (
                f"A truck saves {self._money(self.saving_per_truck)} and waits "
                f"{self.mean_wait_minutes:.1f} minutes, and {self.platoon_share:.0%} join a "
                "platoon."
            )
        source = textwrap.shorten(outputs.printable(self.counts.source), 110, placeholder="...")
        assumed = textwrap.fill(f"Assuming that {self._site.assumptions()}", 135)
        title = f"{source}\n{assumed}\n{outcome}"
        return outputs.plot(ax, self.timetable, self.trucks_per_hour, title)

    def save(self, folder: PathLike) -> list[Path]:
        """Write `timetable.csv`, `timetable.png` and `scenario.toml`, replacing none.

        Args:
            folder: Where to write. It is made if need be.

        Returns:
            The files' paths.

        Example:
            >>> import tempfile
            >>> import platoon_env as pe
            >>> plan = pe.plan_site(
            ...     [40] * 24, stop_share=0.05, platoons_per_100=5, saving=6, wait_per_hour=3
            ... )
            >>> with tempfile.TemporaryDirectory() as folder:
            ...     [path.name for path in plan.save(folder)]
            ['timetable.csv', 'timetable.png', 'scenario.toml']
        """
        path, figure = as_path("folder", folder), new_figure(*outputs.FIGURE_SIZE)
        self.plot(ax=figure.add_subplot())
        about = (
            f"A day in slots of {self.slot_seconds:g} s, from "
            f"{outputs.printable(self.counts.source)}. It assumes that {self._site.assumptions()}."
        )
        scenario = outputs.scenario_toml(self.station, about)
        return outputs.save(path, [outputs.timetable_csv(self.timetable), png(figure), scenario])

    def __repr__(self) -> str:
        sections = [
            [repr(self.counts), wrapped(f"Assuming that {self._site.assumptions()}.")],
            self._answer(),
            self._by_rate(),
            [wrapped(sentence) for sentence in self._on_the_model()],
        ]
        return "\n\n".join("\n".join(lines) for lines in sections if lines)

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(repr(self))}</pre>"

    def _money(self, amount: float) -> str:
        """To the cent, or finer where a truck's saving is small."""
        size = abs(self.optimal_saving_per_truck) or 1
        decimals = min(max(2, 3 - math.floor(math.log10(size))), 6)
        return f"{amount:z,.{decimals}f}"

    def _answer(self) -> list[str]:
        if not self.waiting_pays:
            verdict = "Waiting never pays here: send every truck on at once, and the saving is 0."
            if self._site.saving:
                verdict += (
                    " At the busiest hour it would take more than "
                    f"{self._site.break_even_platoons_per_100:.3g} platoons for each 100 trucks."
                )
            return [wrapped(verdict)]
        lines = ["Timetable: a waiting truck joins any platoon with a free seat. Otherwise,"]
        for line in self.timetable:
            advice = f"send one alone when {line.send_alone_at} are waiting"
            if line.send_alone_at == 1:
                advice = "send each truck on at once"
            lines.append(f"  {line.start} to {line.end}  {advice}")
        if self.saving_per_truck < (1 - _NOTABLE_LOSS) * self.optimal_saving_per_truck:
            lines.append("More lines (--max-lines) may bring the saving closer to the best rule's.")
        if self.platoon_share > _NEARLY_ALL:
            lines.append("Platoons are so frequent that hardly any truck ever leaves alone.")
        return [
            *lines,
            "",
            "For a truck that stops, on average:",
            f"  saving          {self._money(self.saving_per_truck)}, against driving on alone at "
            f"once (the best rule: {self._money(self.optimal_saving_per_truck)})",
            f"  wait            {self.mean_wait_minutes:,.1f} minutes",
            f"  join a platoon  {self.platoon_share:.1%}",
        ]

    def _by_rate(self) -> list[str]:
        lower, higher = self.other_rates
        assumed = OtherRate(
            self._site.platoons_per_100,
            self.saving_per_truck,
            self.optimal_saving_per_truck,
            self.slot_seconds,
            self.slot_is_short_enough,
        )
        lines = [
            "Counts do not give the platoon rate, and the saving a truck rests on it:",
            "  platoons per 100 trucks  this timetable  best rule for that rate",
        ]
        for rate in (lower, assumed, higher):
            label = f"{rate.platoons_per_100:g}" + " (assumed)" * (rate is assumed)
            if rate.optimal_saving_per_truck is None:
                best = "too large to solve"
                remark = ""
            else:
                best = self._money(rate.optimal_saving_per_truck)
                remark = "" if rate.slot_is_short_enough else "  (depends on the slot)"
            lines.append(
                f"  {label:<23}  {self._money(rate.saving_per_truck):>14}  {best:>23}{remark}"
            )
        return lines

    def _on_the_model(self) -> list[str]:
        if not self.waiting_pays:
            return []
        slot = f"The figures are exact for slots of {self.slot_seconds:g} s."
        if self.saving_at_half_slot is None:
            slot += " Warning: shorter slots are too many to solve, and may give a lower saving."
        else:
            change = abs(self.saving_at_half_slot / self.optimal_saving_per_truck - 1)
            slot += (
                f" Halving them moves the best rule's saving by {change:.1%}, to "
                f"{self._money(self.saving_at_half_slot)}."
            )
            if not self.slot_is_short_enough:
                slot += " Warning: that is too much to rely on, so shorten the slot."
            elif change >= SLOT_TOLERANCE:
                slot += " Waiting barely pays, so read the saving as close to 0."
        return [slot, self._on_the_bound()]

    def _on_the_bound(self) -> str:
        bound = f"the model's bound of {self.station.max_queue} waiting trucks"
        if not self.limited_by_max_queue:
            return f"The best rule stays below {bound}, so the bound has no effect."
        return (
            f"At times the best rule would go beyond {bound}, but the queue hardly ever gets "
            f"there: a factor of two in the bound moves the saving by under {BOUND_TOLERANCE:.4%}."
        )

    def _to_dict(self) -> dict[str, Any]:
        figures = (
            "trucks_per_hour",
            "waiting_pays",
            "saving_per_truck",
            "optimal_saving_per_truck",
            "mean_wait_minutes",
            "platoon_share",
            "slot_seconds",
            "saving_at_half_slot",
            "slot_is_short_enough",
            "limited_by_max_queue",
        )
        return {
            "source": self.counts.source,
            "notes": self.counts.notes,
            **asdict(self._site),
            **{name: getattr(self, name) for name in figures},
            "max_queue": self.station.max_queue,
            "timetable": [asdict(line) for line in self.timetable],
            "other_rates": [asdict(rate) for rate in self.other_rates],
        }
