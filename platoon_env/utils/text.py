"""Numbers and results in words, for terminals and notebooks. Plain ASCII, for any console."""

import html
import math
from typing import Any

_ENCODINGS = "utf_8 utf_16 utf_16_le utf_16_be utf_32 utf_32_le utf_32_be cp1252"


def encoding_of(data: bytes) -> str:
    from charset_normalizer import from_bytes

    best = from_bytes(data, cp_isolation=_ENCODINGS.split(), threshold=1.0).best()
    if best is None:
        raise ValueError("cannot read it as text: pass --encoding, or save it as .xlsx or CSV")
    return best.encoding.replace("_", "-")


def percent(gap: float) -> str:
    if gap == math.inf:
        return "inf"
    if 0 < gap < 1e-5:
        return "<0.001%"
    return f"{gap:,.0%}" if gap >= 1 else f"{100 * gap:.3g}%"


def count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def gap_text(gap: float, is_optimal: bool) -> str:
    return "0% (optimal)" if is_optimal else percent(gap)


def shortened(text: str) -> str:
    """One line of at most 200 characters."""
    line = " ".join(text.split())
    return line if len(line) <= 200 else line[:197] + "..."


class Summary:
    """Gives a result one short form for `print`, the prompt and a notebook cell."""

    def _summary(self) -> tuple[str, dict[str, str], list[str]]:
        """A title, labelled values, and sentences to go under them."""
        raise NotImplementedError

    def __repr__(self) -> str:
        title, values, notes = self._summary()
        width = max(map(len, values))
        rows = [f"  {label:<{width}}  {value}" for label, value in values.items()]
        return "\n".join([title, *rows, *notes])

    def _repr_html_(self) -> str:
        title, values, notes = self._summary()
        left = 'style="text-align:left"'
        rows = "".join(
            f"<tr><th {left}>{html.escape(label)}</th><td {left}>{html.escape(value)}</td></tr>"
            for label, value in values.items()
        )
        under = "".join(f"<div>{html.escape(note)}</div>" for note in notes)
        return f"<div><b>{html.escape(title)}</b><table>{rows}</table>{under}</div>"

    def _fields(self, *names: str) -> dict[str, Any]:
        return {name: getattr(self, name) for name in names}
