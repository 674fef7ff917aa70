"""Importing what a user names on the command line, as `module:name` or `path/to/file.py:name`."""

import importlib
import sys
from functools import reduce
from pathlib import Path
from typing import Any


def imported(what: str, spelling: str) -> Any:
    """The named object. A module is sought in the working folder, and a file in its own."""
    place, _, name = spelling.rpartition(":")
    folder, module = Path.cwd(), place
    if place.endswith(".py") or "/" in place or "\\" in place:
        file = Path(place).expanduser().resolve()
        folder, module = file.parent, file.name.removesuffix(".py")
    if str(folder) not in sys.path:
        sys.path.insert(0, str(folder))
    importlib.invalidate_caches()
    try:
        found = importlib.import_module(module)
        if module != place and Path(found.__file__ or "").resolve().parent != folder:
            raise ImportError(f"another module is called {module} already: rename the file")
        return reduce(getattr, name.split("."), found)
    except (Exception, SystemExit) as error:  # importing runs the user's code
        raise ValueError(
            f"cannot load {what} {spelling!r} from {folder}: {type(error).__name__}: {error}"
        ) from error
