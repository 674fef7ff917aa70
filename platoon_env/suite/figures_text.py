"""Users' names in figures (whole, wrapped, and readable in any script), and figures as bytes."""

import io
import re
import unicodedata
import warnings
from functools import cache
from typing import TYPE_CHECKING, Any

from platoon_env.plots.common import literal

if TYPE_CHECKING:
    from matplotlib.figure import Figure

LINE_HEIGHT = 0.155  # inches
_LINE_WIDTH = 47  # in letters of average width, across one panel
_NO_DATES: dict[str, Any] = {"svg": {"Date": None, "Creator": None}, "pdf": {"CreationDate": None}}


def wrapped(text: str, margin: int = 0) -> str:
    """Break a name into lines that leave `margin` letters of a panel free. Nothing is cut."""
    room, lines = _LINE_WIDTH - margin, [""]
    for word in re.split(r"(?<=[ _/:-])", text):
        for piece in [word] if _width(word) <= room else word:
            if _width(lines[-1] + piece.rstrip()) > room:
                lines.append("")
            lines[-1] += piece
    return literal("\n".join(line.rstrip() for line in lines))


def _width(text: str) -> float:
    return sum(map(_letter_width, text))


def _letter_width(letter: str) -> float:
    if unicodedata.east_asian_width(letter) in "WF" or letter in "mwMW@%":
        return 1.8
    return 1.3 if letter.isupper() else 1.1 if letter.isdigit() else 1.0


def make_legible(figure: "Figure", spell_out: bool = True) -> None:
    """Give each text the installed fonts that its letters need.

    With `spell_out`, a letter that no font has becomes its code point, and not an empty box.
    """
    from matplotlib.text import Text

    for text in figure.findobj(Text):
        words = text.get_text()
        fonts = {letter: _font_for(letter) for letter in words if not letter.isascii()}
        needed = [font for font in fonts.values() if font]
        text.set_fontfamily(list(dict.fromkeys([*text.get_fontfamily(), *needed])))
        if spell_out and None in fonts.values():
            spelled = [one if fonts.get(one, True) else f"(U+{ord(one):04X})" for one in words]
            lines = "".join(spelled).replace(r"\$", "$").split("\n")
            text.set_text("\n".join(wrapped(line, 10) for line in lines))


@cache
def _font_for(letter: str) -> str | None:
    from matplotlib import font_manager

    fonts = font_manager.fontManager.ttflist
    for font in sorted(fonts, key=lambda font: (font.name != "DejaVu Sans", font.name)):
        if font.style != "normal" or "lastresort" in font.name.replace(" ", "").lower():
            continue  # the last resort's glyphs are the boxes
        try:
            if font_manager.get_font(font.fname).get_char_index(ord(letter)):
                return font.name
        except (OSError, RuntimeError):
            continue  # a font that was removed, or cannot be scaled
    return None


def saved(figure: "Figure", file_format: str) -> bytes:
    """A figure as "svg" or "pdf". An SVG keeps text as text, for its viewer's fonts to draw."""
    from matplotlib import rc_context

    make_legible(figure, spell_out=file_format != "svg")
    file = io.BytesIO()
    options: Any = {"svg.fonttype": "none", "svg.hashsalt": "platoon-env", "pdf.fonttype": 42}
    with rc_context(options), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not")
        figure.savefig(file, format=file_format, dpi=160, metadata=_NO_DATES[file_format])
    return file.getvalue()


def compact(svg: bytes) -> bytes:
    """The same picture in half the bytes, for a page that may hold hundreds."""
    classes: dict[str, str] = {}

    def as_class(found: re.Match[str]) -> str:
        rules = found["style"] + (f"; clip-path: {found['clip']}" if found["clip"] else "")
        name = classes.setdefault(rules, f"c{len(classes)}")
        return f' class="{name}"'

    def shorter(found: re.Match[str]) -> str:
        tag = re.sub(r'^<g id="[^"]*"', "<g", " ".join(found[0].split()))
        tag = re.sub(r'(?: clip-path="(?P<clip>[^"]*)")? style="(?P<style>[^"]*)"', as_class, tag)
        tag = re.sub(r"(?<![\d.])([1-9]\d*\.\d\d)\d+", r"\1", tag)  # to a hundredth of a point
        return re.sub(r' ?([MLQCz]) (?=[-\d"])', r"\1", tag) if tag.startswith("<path") else tag

    text = re.sub(r"<[a-z][^>]*>", shorter, svg.decode())  # a user's own "<" is escaped
    text = re.sub(r">\n\s*<", "><", text).replace("<g/>", "")
    sheet = "".join(f".{name}{{{rules}}}" for rules, name in classes.items())
    return text.replace("</style>", f"{sheet}</style>", 1).encode()
