"""What a run leaves behind: a record, which is a dict of JSON values."""

import re
from typing import Any, NamedTuple

Record = dict[str, Any]

_COLOURS = re.compile(r"\033\[[;?0-9]*[a-zA-Z]")


class Key(NamedTuple):
    track: str
    agent: str
    scenario: str
    seed: int


def key_of(record: Record) -> Key:
    return Key(*(record[name] for name in Key._fields))


def failure(key: Key, error: str, traceback: str = "") -> Record:
    """The record of a failed run, without the colour codes that were meant for a terminal."""
    texts = {"error": _COLOURS.sub("", error)[:1000], "traceback": _COLOURS.sub("", traceback)}
    return key._asdict() | {"status": "failed"} | texts


def migrated(record: Record) -> Record:
    """A stored record of any format, with the fields of today's."""
    if record["status"] != "ok":
        return failure(key_of(record), record["error"], record["traceback"])
    curve, estimated = record["curve"], record.get("estimated", False)
    points = len(curve["steps"])
    curve.setdefault("estimated", [estimated] * points)
    curve.setdefault("regrets", [None] * points)[-1] = record["regret"]  # format 1 has no more
    return record | {"estimated": estimated}
