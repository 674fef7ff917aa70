"""The exercises' right answers, all of them computed.

Each module here is one lesson's, and has a function `exercises()` that returns them by id. A new
module is found without being listed anywhere. Students keep their copies of the notebooks, so an
id never changes its question.
"""

import importlib
import pkgutil
from functools import cache

from platoon_env.lessons.answers import Exercise


@cache
def all_exercises() -> dict[str, Exercise]:
    """Every lesson's exercises, by id."""
    found: dict[str, Exercise] = {}
    for module in pkgutil.iter_modules(__path__):
        found |= importlib.import_module(f"{__name__}.{module.name}").exercises()
    return found
