"""Fills in a page's generated part.

In the source it is a line such as `[Generated from ...](file.py "settings")`, so that a reader of
the repository gets a link. The link's title names the function that writes the part, and any
argument.
"""

import re
from collections.abc import Callable
from typing import Any

from extensions import envs, reference, settings

MARKER = re.compile(r'^\[Generated from .*\]\(\S+ "(.*)"\)$', re.M)
WRITERS: dict[str, Callable[..., str]] = {
    "env": envs.page,
    "settings": settings.tables,
    "reference": reference.index,
}


def filled_in(page: str) -> str:
    def part(marker: re.Match[str]) -> str:
        name, *arguments = marker[1].split()
        return WRITERS[name](*arguments)

    return MARKER.sub(part, page)


def fill_in(_app: Any, _name: str, source: list[str]) -> None:
    source[0] = filled_in(source[0])


def setup(app: Any) -> None:
    app.connect("source-read", fill_in)
    app.connect("config-inited", reference.write_pages)
    app.connect("autodoc-process-signature", reference.hide_constructor)
