"""A site in its own units (hours, trucks and money), and the station that models it."""

from dataclasses import dataclass

from platoon_env.models.rush_hour import RushHourStation

HOURS = 24
SECONDS_AN_HOUR = 3600
MOST_TRUCKS_AN_HOUR = 50_000  # several times what any road carries


@dataclass(frozen=True)
class Site:
    """Hourly counts, and the four assumptions that counts cannot give.

    Attributes:
        trucks_per_hour: The trucks that pass in each of the 24 hours, from midnight.
        stop_share: The fraction of them that stop, and could wait for a platoon.
        platoons_per_100: The platoons with a free seat that pass for each 100 trucks.
        saving: The money that one truck saves by joining a platoon.
        wait_per_hour: The money that an hour of one truck's waiting costs.
    """

    trucks_per_hour: tuple[float, ...]
    stop_share: float
    platoons_per_100: float
    saving: float
    wait_per_hour: float

    @property
    def stops_per_hour(self) -> list[float]:
        return [trucks * self.stop_share for trucks in self.trucks_per_hour]

    @property
    def platoons_per_hour(self) -> list[float]:
        return [trucks * self.platoons_per_100 / 100 for trucks in self.trucks_per_hour]

    @property
    def busiest_rate(self) -> float:
        """The most stops, or the most platoons, in any hour."""
        return max(*self.stops_per_hour, *self.platoons_per_hour)

    @property
    def waiting_pays(self) -> bool:
        """Whether platoons ever come fast enough to repay the wait of the first truck in line."""
        return max(self.platoons_per_hour) * self.saving > self.wait_per_hour

    @property
    def break_even_platoons_per_100(self) -> float:
        """The platoon rate above which waiting pays. It needs a `saving` above 0."""
        return 100 * self.wait_per_hour / (self.saving * max(self.trucks_per_hour))

    def station(self, slots_per_hour: int, max_queue: int) -> RushHourStation:
        """The model, whose unit of cost is one truck's wait of one slot."""
        return RushHourStation(
            p=[rate / slots_per_hour for rate in self.stops_per_hour],
            q=[rate / slots_per_hour for rate in self.platoons_per_hour],
            kappa=self.saving * slots_per_hour / self.wait_per_hour,
            repeat=slots_per_hour,
            max_queue=max_queue,
        )

    def saving_per_truck(self, cost_per_slot: float) -> float:
        """A station's average cost, as money saved against every truck driving on alone."""
        cost_per_hour = cost_per_slot * self.wait_per_hour
        mean_stops = sum(self.stops_per_hour) / HOURS
        return self.saving - cost_per_hour / mean_stops

    def assumptions(self) -> str:
        return (
            f"{100 * self.stop_share:g}% of trucks stop, {self.platoons_per_100:g} platoons with a "
            f"free seat pass for each 100 trucks, joining saves {self.saving:g}, and an hour's "
            f"wait costs {self.wait_per_hour:g}"
        )
