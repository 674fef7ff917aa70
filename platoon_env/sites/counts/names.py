"""What a column's name says about it, in English and the languages of some large road agencies."""

import re
import unicodedata


def _vocabulary(text: str) -> frozenset[str]:
    return frozenset(text.split())


_TIME = _vocabulary(
    "hour hours hr h hh hhmm time timestamp datetime clock period interval "
    "stunde uhrzeit zeit zeitstempel heure horodate hora ora uur tijd"
)
_START = _vocabulary("start starting starts begin beginning beginn debut")
_END = _vocabulary("end ending ends ended ende fin")
_UNTIL = _vocabulary("to until bis")  # also in names such as "hour, 0 to 23"
_MINUTE = _vocabulary("minute minutes min minuto")
_DAY = _vocabulary(
    "date day weekday dow week month year datum tag wotag wochentag monat jahr "
    "jour mois annee fecha dia mes ano data giorno dag"
)
_PLACE = _vocabulary(
    "site station location direction dir lane detector sensor counter point link road route class "
    "zst zahlstelle richtung fahrtrichtung spur fahrstreifen sens voie sentido estacion"
)
_FILLER = _vocabulary("id name no nr number code of the count record travel local report vehicle")
_TRUCK = _vocabulary(
    "truck trucks lorry lorries hgv hgvs hv hdv heavy lkw sv schwerverkehr "
    "camion camions camiones lourds pesados vrachtwagens"
)
_NOT_A_TRUCK_COUNT = _vocabulary(
    "% percent percentage pct share ratio anteil speed mph kmh weight length occupancy aadt aadtt "
    "non car cars auto autos pkw"
)
_ALL_TRAFFIC = _vocabulary("vehicle vehicles veh kfz traffic")
_TOTAL = _vocabulary("total totals subtotal sum average mean summe gesamt mittel moyenne totale")


def words(name: str) -> list[str]:
    """The words of a name, whatever its case, accents and punctuation.

    >>> words("Zählstelle_R1"), words("StationID")
    (['zahlstelle', 'r', '1'], ['station', 'id'])
    """
    letters = unicodedata.normalize("NFKD", name)
    plain = "".join(letter for letter in letters if not unicodedata.combining(letter))
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", plain)
    return re.findall(r"[^\W\d_]+|\d+|%", spaced.casefold())


def key(name: str) -> str:
    """Equal for two spellings of one name."""
    return "".join(words(name)) or name.strip()


def says_time(name: str) -> bool:
    return _mentions(name, _TIME) and not says_trucks(name) and not says_per_hour(name)


def says_only_time(name: str) -> bool:
    return _is_only(name, _TIME)


def says_start(name: str) -> bool:
    return _mentions(name, _START)


def says_end(name: str) -> bool:
    return _mentions(name, _END) or _is_only(name, _UNTIL, also=_TIME)


def says_minute(name: str) -> bool:
    return _is_only(name, _MINUTE)


def says_day(name: str) -> bool:
    return _is_only(name, _DAY)


def says_place(name: str) -> bool:
    """Whether its values are sites, directions, lanes or classes of vehicle."""
    return _is_only(name, _PLACE)


def says_trucks(name: str) -> bool:
    return _mentions(name, _TRUCK) and not _mentions(name, _NOT_A_TRUCK_COUNT)


def says_something_else(name: str) -> bool:
    """Whether its numbers are clearly not counts of trucks alone."""
    return _mentions(name, _NOT_A_TRUCK_COUNT | _ALL_TRAFFIC) or says_place(name)


def says_per_hour(name: str) -> bool:
    return bool(re.search(r"(/ ?|(per|pro|par|an)[ _]?)(h|hr|hour|stunde|heure)\b|vph", name, re.I))


def says_total(text: str) -> bool:
    return _is_only(text, _TOTAL, also=_vocabulary("grand daily day"))


def says_all_together(text: str) -> bool:
    """Whether a direction, lane or day of this name holds all of the others."""
    return says_total(text) or _mentions(text, _vocabulary("both all combined total beide alle"))


def _mentions(name: str, vocabulary: frozenset[str]) -> bool:
    return not vocabulary.isdisjoint(words(name))


def _is_only(name: str, vocabulary: frozenset[str], also: frozenset[str] = _FILLER) -> bool:
    return _mentions(name, vocabulary) and set(words(name)) <= vocabulary | also
