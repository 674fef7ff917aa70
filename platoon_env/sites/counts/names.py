"""The few things that only a column's name can tell. Any other name leaves them to a flag."""

import re

TRUCKS = {"truck", "trucks", "lorries", "hgv", "lkw"}
COUNTS = TRUCKS | {"count", "counts", "total", "volume", "heavy", "n", "veh"}
TIMES = {"hour", "time", "start"}
ENDS = {"end", "ending", "ends", "ended"}
DAYS = {"date", "datum", "day", "weekday", "dow", "week", "month", "year"}
ABOUT_DAYS = DAYS | {"doy", "dayofyear", "dayofweek", "holiday", "weekend", "season", "weather"}
ABOUT_DAYS |= {"temperature", "temp", "rain", "snow", "wochentag", "monat", "feiertag"}
_FILLER = {"of", "the", "number", "name", "id", "no", "nr", "code"}

# These words only ever make the reader stop and ask.
PLACES = {"site", "station", "location", "road", "route", "link", "point", "zst", "zählstelle"}
PLACES |= {"direction", "dir", "lane", "richtung", "fahrtrichtung", "spur", "fahrstreifen", "sens"}
PLACES |= {"voie", "sentido", "estación", "estacion", "class", "detector", "sensor", "counter"}
NOT_TRUCKS = {"vehicles", "traffic", "cars", "speed", "%", "percent", "share"}
TOTALS = {"total", "both", "all"}


def words(name: str) -> list[str]:
    """The words of a name, whatever its case and punctuation.

    >>> words("Lkw_R1"), words("StationID")
    (['lkw', 'r', '1'], ['station', 'id'])
    """
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)
    return re.findall(r"[^\W\d_]+|\d+|%", spaced.casefold())


def mentions(name: str, wanted: set[str]) -> bool:
    return not wanted.isdisjoint(words(name))


def is_only(name: str, wanted: set[str]) -> bool:
    return mentions(name, wanted) and set(words(name)) <= wanted | _FILLER
