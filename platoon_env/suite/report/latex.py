"""The leaderboard as LaTeX, which needs no package and fits a paper of one column or two."""

import re
import unicodedata

from platoon_env.suite.analysis.leaderboard import tier
from platoon_env.suite.report.tables import Table, caveats, tables_of
from platoon_env.suite.seed_lists import seeds_text
from platoon_env.suite.store.runs import Runs

_MEASURES = ("IQM gap", "95% interval", "optimal", "worst gap")  # a name shows failures too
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
# Unicode's combining accents, and LaTeX's command for each.
_ACCENTS = dict(zip("\u0300\u0301\u0302\u0303\u0308\u030a\u030c\u0327", "`'^~\"rvc", strict=True))
# A name may break after punctuation, and before a capital that begins a word.
_JOINTS = re.compile(r"(?<=.[_/:=(,])|(?<=[^ (-])(?=[A-Z][a-z])|(?<=[a-z])(?=[A-Z])")


def tables(runs: Runs) -> str:
    return "\n".join(_table(runs, table) for table in tables_of(runs, _MEASURES))


def _table(runs: Runs, table: Table) -> str:
    settings = runs.settings
    seeds = dict.fromkeys(seeds_text(settings.agents[row["agent"]].seeds) for row in table.rows)
    caption = [
        f"The {table.title}: the gap to the optimal cost on {', '.join(settings.scenarios)}, "
        f"with seeds {' or '.join(seeds)}.",
        "IQM is the interquartile mean, with a stratified bootstrap interval.",
        *caveats(runs, table.rows),
    ]
    split = [re.split("[ -]", name.removeprefix("on "), maxsplit=1) for name in table.header]
    headings = [["", *words][-2:] for words in split]  # each on two lines
    columns = [[*words, *cells] for words, *cells in zip(headings, *table.lines, strict=True)][1:]
    # The names get the width that the numbers leave, in a size of type that leaves them enough.
    taken = sum(max(map(_width, column)) + 0.7 for column in columns) + 1
    source = [
        r"\begin{table*}",
        r"\centering",
        rf"\caption{{\protect\raggedright {_breakable(' '.join(caption), room=15)}}}",
        rf"\smallskip\small\ifdim\linewidth<{taken + 11:.1f}em \scriptsize\fi",
        rf"\ifdim\linewidth<{taken + 6:.1f}em \tiny\fi\setlength{{\tabcolsep}}{{0.35em}}",
        rf"\begin{{tabular}}{{p{{\dimexpr\linewidth-{taken:.1f}em}}{'r' * len(columns)}}}",
        r"\hline",
        *(" & ".join(map(_escaped, words)) + r" \\" for words in zip(*headings, strict=True)),
    ]
    last_tier = None
    for row, (name, *numbers) in zip(table.rows, table.lines, strict=True):
        if tier(row) != last_tier:
            source.append(r"\hline")
            last_tier = tier(row)
        first = rf"\raggedright\hangindent=1em {_breakable(name, room=6)}"
        source.append(" & ".join([first, *map(_escaped, numbers)]) + r" \\")
    return "\n".join([*source, r"\hline", r"\end{tabular}", r"\end{table*}", ""])


def _width(text: str) -> float:
    return sum(_WIDTHS.get(letter, 0.5 if letter.isascii() else 4.5) for letter in text)


def _breakable(text: str, room: float) -> str:
    """With places to break inside each word that is wider than `room` ems."""

    def pieces(word: str) -> list[str]:
        if max(map(_width, word.split("-"))) < room:
            return [word]
        parts = [part for part in _JOINTS.split(word) if part]
        return [one for part in parts for one in pieces(part)] if len(parts) > 1 else list(word)

    return " ".join(r"\allowbreak{}".join(map(_escaped, pieces(word))) for word in text.split())


def _escaped(text: str) -> str:
    return re.sub("-(?=-)", "-{}", "".join(map(_letter, text)))  # two hyphens would make a dash


def _letter(letter: str) -> str:
    if letter in _SIGNS or letter.isascii():
        return _SIGNS.get(letter, letter)
    base, *accents = list(unicodedata.normalize("NFD", letter))
    if base.isascii() and len(accents) == 1 and accents[0] in _ACCENTS:
        return rf"\{_ACCENTS[accents[0]]}{{{base}}}"
    # XeLaTeX and LuaLaTeX take any letter. pdfLaTeX would stop, so it is given the code point.
    return rf"\ifdefined\Umathchar {letter}\else(U+{ord(letter):04X})\fi{{}}"
