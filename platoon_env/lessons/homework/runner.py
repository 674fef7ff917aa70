"""The program that `submission.run` starts: it runs a student's cells, and logs their answers.

Each line of the log is written at once, so that it is there even if the process is then stopped.
"""

import faulthandler
import json
import os
import sys
from contextlib import suppress
from pathlib import Path
from typing import Any

from IPython.core.interactiveshell import InteractiveShell

from platoon_env.lessons.homework.submission import JOB, LOG, Reply
from platoon_env.lessons.reading import UnreadableError, read_number

MEMORY_LIMIT = 4 * 2**30  # bytes of address space; only Linux enforces it
LONGEST_MESSAGE = 200
MAGICS_THAT_RUN_CODE = {"time", "capture", "prun", "writefile"}


class StudentShell(InteractiveShell):
    """IPython, as in Jupyter. It skips shell commands, and magics such as `%pip` and `%timeit`."""

    log: Path
    statements_begun = 0
    stop_at: int | None = None  # the statement that never finished in an earlier run

    def write_log(self, **entry: Any) -> None:
        """Add a line to the log."""
        with self.log.open("a", encoding="utf-8") as file:
            print(json.dumps(entry), file=file)

    async def run_code(self, *arguments: Any, **options: Any) -> Any:
        """IPython calls this for each statement of a cell. True ends the cell."""
        self.statements_begun += 1
        if self.stop_at is not None and self.statements_begun >= self.stop_at:
            return True
        self.write_log(statement=self.statements_begun)
        return await super().run_code(*arguments, **options)  # type: ignore[no-untyped-call]

    def run_line_magic(self, magic_name: str, line: str, _stack_depth: int = 1) -> Any:
        if magic_name in MAGICS_THAT_RUN_CODE:
            return super().run_line_magic(magic_name, line, _stack_depth + 1)
        return None

    def run_cell_magic(self, magic_name: str, line: str, cell: str) -> Any:
        if magic_name in MAGICS_THAT_RUN_CODE:
            return super().run_cell_magic(magic_name, line, cell)  # type: ignore[no-untyped-call]
        return None

    def system(self, cmd: str) -> None:
        """Skip `!command`."""

    def getoutput(self, cmd: str, split: bool = True, depth: int = 0) -> list[str]:
        """Skip `lines = !command`."""
        return []

    def showtraceback(self, *arguments: Any, **options: Any) -> None:
        """Nobody reads the output, and a deep traceback is slow to write."""


def main(folder: Path) -> None:
    """Do the job in `folder`, and leave the log there."""
    job = json.loads((folder / JOB).read_text("utf-8"))
    _limit_memory()
    # If the grader is killed, nothing else would stop an endless loop.
    faulthandler.dump_traceback_later(job["timeout"] + 10, exit=True)
    shell = StudentShell.instance()
    shell.log, shell.stop_at = folder / LOG, job["stop_at"]
    for number, source in enumerate(job["cells"], 1):
        shell.write_log(place=f"in code cell {number}")
        result = shell.run_cell(source)  # type: ignore[no-untyped-call]
        if (error := result.error_before_exec or result.error_in_exec) is not None:
            shell.write_log(error=f"in code cell {number}, {_short(error)}")
    # The numbers come first, since a function may never return.
    for name, calls in sorted(job["asked"].items(), key=lambda item: item[1] is not None):
        shell.write_log(place=f"in {name}", statement=None)
        replies = [_reply(shell.user_ns, name, call) for call in calls or [None]]
        shell.write_log(question=name, replies=replies)
    os._exit(0)  # without waiting for any thread that the student left running


def _limit_memory() -> None:
    if sys.platform == "linux":
        import resource

        with suppress(ValueError):  # there is a lower limit already
            resource.setrlimit(resource.RLIMIT_AS, (MEMORY_LIMIT, MEMORY_LIMIT))


def _reply(variables: dict[str, Any], name: str, arguments: list[Any] | None) -> Reply:
    if name not in variables:
        return Reply(problem="It is not defined.")
    answer = variables[name]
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
