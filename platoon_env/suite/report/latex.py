"""The leaderboard as LaTeX, which needs no package and fits a paper of one column or two."""

import re

from platoon_env.suite.analysis.leaderboard import tier
from platoon_env.suite.report.tables import EARLIER, Grid, Table, caveats, tables_of
from platoon_env.suite.store.runs import Runs
from platoon_env.utils.latex import breakable, escaped, width

_COLUMNS = ["IQM gap", "95% interval", "optimal", "worst gap", "on a rule"]


def tables(runs: Runs) -> str:
    return "\n".join(_table(runs, table) for table in tables_of(runs))


def _table(runs: Runs, table: Table) -> str:
    scenarios = ", ".join(table.group.runs.settings.scenarios)
    caption = [
        f"The {table.title}: the gap to the optimal cost on {scenarios}, with {table.group.seeds}.",
        "IQM is the interquartile mean, with a stratified bootstrap interval.",
        "A run that ends on a rule acts as one that needs no learning.",
        *caveats(runs, table),
    ]
    has_all = all(row["runs"] and not row["failed"] for row in table.rows)
    first = table.grid(_COLUMNS if has_all else [*_COLUMNS, "failed"])
    source = _float(" ".join(caption), first, [tier(row) for row in table.rows])
    if len(second := table.grid(table.earlier + table.by_scenario)) > 1:
        what = f"after fewer steps. {EARLIER}" if table.earlier else "by scenario."
        source += _float(f"The {table.title}: the IQM gap {what}", second, [0] * len(second))
    return "\n".join([*source, ""])


def _float(caption: str, grid: Grid, tiers: list[int]) -> list[str]:
    """With a line across it wherever the tier changes."""
    header, *lines = grid
    names = [name if name in _COLUMNS else name.removeprefix("on ") for name in header]
    split = [re.split("[ -]", name, maxsplit=1) for name in names]
    headings = [["", *words][-2:] for words in split]  # each on two lines
    columns = [[*words, *cells] for words, *cells in zip(headings, *lines, strict=True)][1:]
    # The names get the width that the numbers leave, each with 0.7 em around it. The type shrinks
    # if that leaves them under 11 em, and again under 6.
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
