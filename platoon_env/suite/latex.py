"""The leaderboard as LaTeX, which needs no package and fits a paper of one column or two."""

import re
import unicodedata

from platoon_env.suite.leaderboard import tier
from platoon_env.suite.runs import Runs
from platoon_env.suite.seed_lists import seeds_text
from platoon_env.suite.tables import Table, caveats, tables_of

_MEASURES = ("IQM gap", "95% interval", "optimal", "worst gap")  # a name shows failures too
_LETTER_WIDTH = 0.53  # in ems: no less than the average in a row of numbers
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
# A word may break after punctuation, before a capital, or else after eight letters.
_WORD_PART = re.compile(r"[A-Z]?[a-z0-9.]{1,8}[-_/:=(,)]?|[A-Z]{1,4}(?![a-z])|.")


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
    header = [column.removeprefix("on ") for column in table.header]
    _, *columns = zip(header, *table.lines, strict=True)
    # The names get the width that the numbers and the spaces between columns leave.
    taken = _LETTER_WIDTH * sum(max(map(len, column)) for column in columns) + 0.6 * len(header)
    size = r"\small" if taken < 28 else r"\scriptsize" if taken < 38 else r"\tiny"
    source = [
        r"\begin{table*}",
        r"\centering",
        rf"\caption{{\protect\raggedright {_breakable(' '.join(caption))}}}",
        rf"\smallskip{size}\setlength{{\tabcolsep}}{{0.3em}}",
        rf"\begin{{tabular}}{{p{{\dimexpr\linewidth-{taken:.1f}em}}{'r' * len(columns)}}}",
        r"\hline",
        " & ".join(map(_escaped, header)) + r" \\",
    ]
    last_tier = None
    for row, (name, *numbers) in zip(table.rows, table.lines, strict=True):
        if tier(row) != last_tier:
            source.append(r"\hline")
            last_tier = tier(row)
        cells = [rf"\raggedright\hangindent=1em {_breakable(name)}", *map(_escaped, numbers)]
        source.append(" & ".join(cells) + r" \\")
    return "\n".join([*source, r"\hline", r"\end{tabular}", r"\end{table*}", ""])


def _breakable(text: str) -> str:
    """With places to break inside each word that could be wider than a column."""

    def word(letters: str) -> str:
        is_short = len(letters) <= 13 and letters.isascii()
        parts = [letters] if is_short else _WORD_PART.findall(letters)
        return r"\allowbreak{}".join(map(_escaped, parts))

    return " ".join(map(word, text.split()))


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
