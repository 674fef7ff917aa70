"""A large table of actions as short text, for JSON files."""

import base64
import math
import zlib
from typing import Any

import numpy as np

from platoon_env.utils.types import Ints

_ENCODING = "uint16, little-endian, C order, zlib, base64"
_ENTRY = np.dtype("<u2")


def packed(actions: Ints) -> dict[str, str]:
    data = zlib.compress(actions.astype(_ENTRY).tobytes())
    return {"encoding": _ENCODING, "data": base64.b64encode(data).decode()}


def unpacked(record: dict[str, Any], shape: tuple[int, ...]) -> Ints:
    """The table of this shape. However much the data would expand to, no more is read."""
    if record["encoding"] != _ENCODING:
        raise ValueError(f"its policy has the unknown encoding {record['encoding']!r}")
    size = math.prod(shape) * _ENTRY.itemsize
    try:
        data = zlib.decompressobj().decompress(base64.b64decode(record["data"]), size + 1)
    except zlib.error as error:
        raise ValueError(f"its policy cannot be unpacked ({error})") from None
    if len(data) != size:
        raise ValueError(f"its policy does not have the shape of its states, {shape}")
    return np.frombuffer(data, _ENTRY).reshape(shape)
