"""Importing what a user names on the command line, as `module:name` or `path/to/file.py:name`."""

import importlib
import inspect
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


def made_from(what: str, spelling: str, arguments: dict[str, Any]) -> Any:
    """What the named class or function returns for these arguments; any other object as it is."""
    found = imported(what, spelling)
    if not callable(found):
        if arguments:
            raise ValueError(f"{spelling} is not a class, so it takes no {next(iter(arguments))}")
        return found
    try:
        return found(**arguments)
    except Exception as error:  # this runs the user's code
        advice = (
            "Give its arguments as --set NAME=VALUE, or name a function that makes it with none"
        )
        if arguments:
            advice = f"It was given {arguments}, and takes {inspect.signature(found)}"
        raise ValueError(
            f"cannot make {what} {spelling} ({type(error).__name__}: {error}). {advice}"
        ) from error


def pickled_with_its_class(holder: Any, of_user: Any) -> bytes:
    """Pickle `holder` with the code of an object's class, which another process may not have."""
    import cloudpickle

    module = sys.modules.get(type(of_user).__module__)
    if module is None or module.__name__.partition(".")[0] == "platoon_env":
        return bytes(cloudpickle.dumps(holder))
    cloudpickle.register_pickle_by_value(module)
    try:
        return bytes(cloudpickle.dumps(holder))
    finally:
        cloudpickle.unregister_pickle_by_value(module)
