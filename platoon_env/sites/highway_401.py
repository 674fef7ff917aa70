"""The built-in site: Highway 401 at Putnam, eastbound from Windsor to Toronto."""

from platoon_env.models.rush_hour import RushHourStation
from platoon_env.sites.site import Site

SOURCE = (
    "Highway 401 at Putnam East, from the 2006 Commercial Vehicle Survey of Ontario's Ministry of "
    "Transportation"
)

# The means over the seven days of the survey's average week, at its station ON0028.
_BEFORE_NOON = "222.29 193.71 180.00 194.43 217.00 234.43 278.71 316.14 384.43 437.86 461.29 487.71"
_AFTER_NOON = "470.86 453.00 447.00 434.57 397.43 400.29 401.71 364.57 345.14 321.14 291.43 266.71"

# Only the counts are measured. The saving, in dollars, is 10% of 32.6 L/100 km over 200 km, at
# $3.76 a gallon.
SITE = Site(
    trucks_per_hour=tuple(float(mean) for mean in f"{_BEFORE_NOON} {_AFTER_NOON}".split()),
    stop_share=0.05,
    platoons_per_100=5.0,
    saving=6.48,
    wait_per_hour=32.0,
)

ABOUT = (
    "A real day on Highway 401, as counted by Ontario's Ministry of Transportation, in slots of "
    f"30 s. It assumes that {SITE.assumptions()}."
)


def station() -> RushHourStation:
    """The scenario `highway-401`. Results are comparable only while it stays as it is.

    Its slots are long so that agents can learn it, yet short enough that the best threshold
    changes over the day.
    """
    return SITE.station(slots_per_hour=120, max_queue=6)
