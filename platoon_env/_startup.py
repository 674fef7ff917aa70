"""Ctrl-C while the `platoon` command is still importing, before its `main` can catch anything."""

import os
import signal
import sys
from pathlib import PurePath


def _stop(*_: object) -> None:
    os.write(2, b"\nStopped.\n")
    os._exit(130)  # nothing has been written yet, and an import may swallow an exception


def started() -> None:
    """From here on, Ctrl-C raises `KeyboardInterrupt` as usual."""
    if signal.getsignal(signal.SIGINT) is _stop:
        signal.signal(signal.SIGINT, signal.default_int_handler)


# Python's own arguments end with the script, or with the module after `-m`.
_program = sys.orig_argv[-len(sys.argv)] if len(sys.orig_argv) > len(sys.argv) else ""
_is_the_command = PurePath(_program).name in ("platoon", "platoon.exe", "platoon_env")
if _is_the_command and signal.getsignal(signal.SIGINT) is signal.default_int_handler:
    signal.signal(signal.SIGINT, _stop)
