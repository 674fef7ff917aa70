"""The program that `submission.run` starts: it runs a student's cells, and writes their answers."""

import faulthandler
import json
import os
import re
import sys
from contextlib import suppress
from pathlib import Path
from types import CodeType
from typing import Any
from unittest.mock import MagicMock

from platoon_env.lessons.homework.submission import JOB, PLACE, RESULT, Reply
from platoon_env.lessons.reading import UnreadableError, read_number

MEMORY_LIMIT = 4 * 2**30  # bytes of address space; only Linux enforces it
LONGEST_MESSAGE = 200


def main(folder: Path) -> None:
    """Do the job in `folder`, and leave the result there."""
    job = json.loads((folder / JOB).read_text("utf-8"))
    _limit_memory()
    # If the grader is killed, nothing else would stop an endless loop.
    faulthandler.dump_traceback_later(job["timeout"] + 10, exit=True)
    # Notebooks have `display`, and one that was exported as a script calls `get_ipython`.
    variables: dict[str, Any] = {"__name__": "__main__", "display": print, "get_ipython": MagicMock}
    errors = []
    for number, source in enumerate(job["cells"], 1):
        place = f"in code cell {number}"
        (folder / PLACE).write_text(place, "utf-8")
        try:
            exec(_compiled(source), variables)
        except BaseException as error:  # sys.exit() too; the later cells may still be right
            errors.append(f"{place}, {_short(error)}")
    replies = {}
    for name, calls in job["asked"].items():
        (folder / PLACE).write_text(f"in {name}", "utf-8")
        if name not in variables:
            replies[name] = [Reply(problem="It is not defined.")] * len(calls or [None])
        else:
            replies[name] = [_reply(variables[name], call) for call in calls or [None]]
    (folder / RESULT).write_text(json.dumps({"replies": replies, "errors": errors}), "utf-8")
    os._exit(0)  # without waiting for any thread that the student left running


def _limit_memory() -> None:
    if sys.platform == "linux":
        import resource

        with suppress(ValueError):  # there is a lower limit already
            resource.setrlimit(resource.RLIMIT_AS, (MEMORY_LIMIT, MEMORY_LIMIT))


def _compiled(source: str) -> CodeType:
    """A cell as plain Python. IPython's own lines, such as `%pip` and `!ls`, are skipped."""
    try:
        return compile(source, "<cell>", "exec")
    except SyntaxError:
        source = re.sub(r"^([ \t]*)%time[ \t]+", r"\1", source, flags=re.M)
        source = re.sub(r"^([ \t]*)(%%?[a-z]|![^=]).*|^[\w.]+\?\??$", r"\1pass", source, flags=re.M)
        return compile(source, "<cell>", "exec")


def _reply(answer: Any, arguments: list[Any] | None) -> Reply:
    try:
        value = answer if arguments is None or answer is ... else answer(*arguments)
        return Reply() if value is ... else Reply(number=read_number(value))
    except UnreadableError as error:
        return Reply(problem=str(error)[:LONGEST_MESSAGE])
    except BaseException as error:
        return Reply(problem=f"It raised {_short(error)}.")


def _short(error: BaseException) -> str:
    return f"{type(error).__name__}: {error}".removesuffix(": ")[:LONGEST_MESSAGE]


if __name__ == "__main__":
    main(Path(sys.argv[1]))
