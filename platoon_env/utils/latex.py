"""Any text as LaTeX that needs no package."""

import re
import unicodedata

_WIDTHS = dict.fromkeys("%~<", 0.84) | dict.fromkeys(" .,", 0.34)  # in ems; others have about 0.5
_SIGNS = {sign: "\\" + sign for sign in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"$\sim$",
    "^": r"\textasciicircum{}",
    "<": "$<$",
    ">": "$>$",
    "|": "$|$",
    '"': r"\texttt{\char34}",
    "`": r"\`{}",
    "[": "{[}",  # which, like a star, would be read as an argument of the line break before it
    "*": "{*}",
}
_SIGNS |= {letter: letter for letter in "ßøØłŁæÆ"}  # which pdfLaTeX sets as they are
_SIGNS |= {letter: letter for letter in "\N{EN DASH}\N{EM DASH}\N{RIGHT SINGLE QUOTATION MARK}²³°"}
# The names of these are commands, such as \lambda. The other capitals look like Latin ones.
_GREEK = (
    "alpha beta gamma delta varepsilon zeta eta theta iota kappa lambda mu nu xi mathrm{o} pi rho "
    "varsigma sigma tau upsilon phi chi psi omega"
)
_COMMANDS = dict(zip("αβγδεζηθικλμνξοπρςστυφχψω", _GREEK.split(), strict=True))
_COMMANDS |= {capital: _COMMANDS[capital.lower()].title() for capital in "ΓΔΘΛΞΠΣΦΨΩ"}
_COMMANDS |= dict(zip("µϵϕ", ["mu", "epsilon", "phi"], strict=True))
_COMMANDS |= dict(
    zip(
        "\N{MULTIPLICATION SIGN}±≤≥≈→∞·",
        ["times", "pm", "leq", "geq", "approx", "to", "infty", "cdot"],
        strict=True,
    )
)
_SIGNS |= {sign: f"$\\{command}$" for sign, command in _COMMANDS.items()}
# Unicode's combining accents, and LaTeX's command for each.
_ACCENTS = dict(zip("\u0300\u0301\u0302\u0303\u0308\u030a\u030c\u0327", "`'^~\"rvc", strict=True))
# A name may break after punctuation, and before a capital that begins a word.
_JOINTS = re.compile(r"(?<=.[_/:=(,])|(?<=[^ (-])(?=[A-Z][a-z])|(?<=[a-z])(?=[A-Z])")


def width(text: str) -> float:
    """In ems, roughly. A letter that is given by its code point takes far more than others."""
    return sum(_WIDTHS.get(one, 4.5 if "U+" in _letter(one) else 0.5) for one in text)


def breakable(text: str, room: float) -> str:
    """With places to break inside each word that is wider than `room` ems."""

    def pieces(word: str) -> list[str]:
        if max(map(width, word.split("-"))) < room:
            return [word]
        parts = [part for part in _JOINTS.split(word) if part]
        return [one for part in parts for one in pieces(part)] if len(parts) > 1 else list(word)

    return " ".join(r"\allowbreak{}".join(map(escaped, pieces(word))) for word in text.split())


def escaped(text: str) -> str:
    return re.sub("-(?=-)", "-{}", "".join(map(_letter, text)))  # two hyphens would make a dash


def _letter(letter: str) -> str:
    if letter in _SIGNS or letter.isascii():
        return _SIGNS.get(letter, letter)
    base, *accents = list(unicodedata.normalize("NFD", letter))
    if base.isascii() and len(accents) == 1 and accents[0] in _ACCENTS:
        return rf"\{_ACCENTS[accents[0]]}{{{base}}}"
    # XeLaTeX and LuaLaTeX take any letter. pdfLaTeX would stop, so it is given the code point.
    return rf"\ifdefined\Umathchar {letter}\else(U+{ord(letter):04X})\fi{{}}"
