"""Lets Ctrl-C end the `platoon` command quietly while it is still importing.

Python imports this package, and so NumPy and Gymnasium, before any line of the command runs. The
package imports this module first. In any other program it does nothing.
"""

import os
import sys
from types import TracebackType

STOPPED = 130


def _is_the_command() -> bool:
    program = sys.argv[0] if getattr(sys, "argv", None) else ""
    if program == "-m":  # what it is while `python -m` looks for the module
        module = sys.orig_argv[-len(sys.argv)]
        return module in ("platoon_env", "-mplatoon_env")
    return os.path.basename(program) in ("platoon", "platoon.exe")  # noqa: PTH119


def _stop_quietly(
    kind: type[BaseException], error: BaseException, at: TracebackType | None
) -> None:
    # An extension module that is interrupted while it loads raises another error instead.
    cause: BaseException | None = error
    while cause is not None:
        if isinstance(cause, KeyboardInterrupt):
            print("\nStopped.", file=sys.stderr)
            sys.exit(STOPPED)
        cause = cause.__context__
    sys.__excepthook__(kind, error, at)


if _is_the_command():
    sys.excepthook = _stop_quietly
