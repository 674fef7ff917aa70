"""The names that users give to agents and scenarios, and lists of them."""

import re
import unicodedata
from collections.abc import Collection, Iterable
from typing import Any

from platoon_env.utils import checks


def check_name(what: str, name: Any) -> str:
    if not (isinstance(name, str) and name.strip() and name.isprintable() and len(name) <= 200):
        raise ValueError(checks.complaint(what, "one line of 1 to 200 characters", name))
    return name


def check_distinct(new: Iterable[str], old: Collection[str] = ()) -> None:
    """Refuse a new name that a page would show exactly as it shows another."""
    shown = {_as_shown(name): name for name in old}
    for name in new:
        if name not in old and (other := shown.setdefault(_as_shown(name), name)) != name:
            raise ValueError(
                f"the names {other!r} and {name!r} would look alike in a report: make them differ "
                "in more than their spaces"
            )


def _as_shown(name: str) -> str:
    return " ".join(unicodedata.normalize("NFC", name).split())


def listed(name: str, value: Any, everything: list[str]) -> list[Any]:
    """A list, or names with commas between them, where "all" stands for `everything`."""
    if isinstance(value, str):
        value = [word.strip() for word in value.split(",")]
    entries = checks.entries(name, value, "a list of one or more names")
    return [one for entry in entries for one in (everything if entry == "all" else [entry])]


def selected(what: str, names: Any, known: dict[str, Any]) -> dict[str, Any]:
    """The named part of `known`. In text, a comma separates names unless it is inside one."""
    if names is None:
        return known
    if isinstance(names, str):
        whole_names = "|".join(map(re.escape, sorted(known, key=len, reverse=True)))
        names = re.findall(rf"\s*?({whole_names}|[^,\s][^,]*?)\s*(?:,|$)", names)
    elif not isinstance(names, Collection):
        names = [names]
    return {name: known[name] for name in (checks.choice(what, one, known) for one in names)}
