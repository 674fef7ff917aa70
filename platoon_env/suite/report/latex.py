"""The leaderboard as LaTeX, which needs no package and fits a paper of one column or two."""

import re

from platoon_env.suite.analysis.leaderboard import tier
from platoon_env.suite.report.tables import Grid, Table, caveats, runs_text, tables_of
from platoon_env.suite.store.runs import Runs
from platoon_env.utils.latex import breakable, escaped, width

_COLUMNS = ["IQM gap", "95% interval", "optimal", "worst gap", "on a rule"]


def tables(runs: Runs) -> str:
    return "\n".join(_table(runs, table) for table in tables_of(runs))


def _table(runs: Runs, table: Table) -> str:
    caption = [
        f"The {table.title}: the gap to the optimal cost on {runs_text(table)}.",
        "IQM is the interquartile mean, with a stratified bootstrap interval.",
        "A run that ends on a rule acts as one that needs no learning.",
        *caveats(runs, table),
    ]
    has_all = all(row["runs"] and not row["failed"] for row in table.rows)
    first = table.grid(_COLUMNS if has_all else [*_COLUMNS, "failed"])
    source = _float(" ".join(caption), first, [tier(row) for row in table.rows])
    earlier = [name for name in table.learning if name.startswith("after")]
    if len(second := table.grid(earlier + table.by_scenario)) > 1:
        what = "after fewer steps" if earlier else "by scenario"
        source += _float(f"The {table.title}: the IQM gap {what}.", second, [0] * len(second))
    return "\n".join([*source, ""])


def _float(caption: str, grid: Grid, tiers: list[int]) -> list[str]:
    """With a line across it wherever the tier changes."""
    header, *lines = grid
    split = [re.split("[ -]", re.sub("^on (?!a rule)", "", name), maxsplit=1) for name in header]
    headings = [["", *words][-2:] for words in split]  # each on two lines
    columns = [[*words, *cells] for words, *cells in zip(headings, *lines, strict=True)][1:]
    # The names get the width that the numbers leave, in a size of type that leaves them enough.
    taken = sum(max(map(width, column)) + 0.7 for column in columns) + 1
    source = [
        r"\begin{table*}",
        r"\centering",
        rf"\caption{{\protect\raggedright {breakable(caption, room=15)}}}",
        rf"\smallskip\small\ifdim\linewidth<{taken + 11:.1f}em \scriptsize\fi",
        rf"\ifdim\linewidth<{taken + 6:.1f}em \tiny\fi\setlength{{\tabcolsep}}{{0.35em}}",
        rf"\begin{{tabular}}{{p{{\dimexpr\linewidth-{taken:.1f}em}}{'r' * len(columns)}}}",
        r"\hline",
        *(" & ".join(map(escaped, words)) + r" \\" for words in zip(*headings, strict=True)),
    ]
    for i, (name, *numbers) in enumerate(lines):
        if i == 0 or tiers[i] != tiers[i - 1]:
            source.append(r"\hline")
        first = rf"\raggedright\hangindent=1em {breakable(name, room=6)}"
        source.append(" & ".join([first, *map(escaped, numbers)]) + r" \\")
    return [*source, r"\hline", r"\end{tabular}", r"\end{table*}"]
