"""The program that `submission.run` starts: it runs a student's cells, and logs their answers.

Each answer is logged as soon as it is reached, so that it counts even if the process is stopped.
"""

import ast
import faulthandler
import itertools
import json
import os
import sys
import threading
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import cloudpickle
from IPython.core.interactiveshell import InteractiveShell

from platoon_env.lessons.homework.submission import JOB, LOG, Reply
from platoon_env.lessons.reading import UnreadableError, read_number
from platoon_env.utils.text import shortened

MEMORY_LIMIT = 4 * 2**30  # bytes of address space; only Linux enforces it
MOST_STEPS, LONGEST_WAIT = 10**6, 1.0  # lines and seconds, for trying a function in mid-run
MAGICS_THAT_RUN_CODE = {"time", "capture", "prun", "writefile"}
CALLED_EXIT = "it called exit(), which skips the rest of that cell or script"
NO_VALUE = "It has no value: its line was not reached, or failed, or its name was changed."
NAME_REUSED = "It is a function, where a number is wanted. Was its name used again, for a helper?"


class StudentShell(InteractiveShell):
    """IPython, as in Jupyter. It skips shell commands, and magics such as `%pip` and `%timeit`."""

    log: Path
    asked: dict[str, list[Any] | None]
    copies: dict[str, bytes]  # of the answers, when they were last logged

    def write_log(self, **entry: Any) -> None:
        """Add a line to the log."""
        with self.log.open("a", encoding="utf-8") as file:
            print(json.dumps(entry), file=file)

    def log_new_answers(self) -> None:
        """Log the answers that have changed. Only copies are read, so the run is not disturbed."""
        for name in self.asked:
            if name not in self.user_ns and name not in self.copies:
                continue  # the run has not come to it
            with suppress(Exception):  # what has no copy, as a generator, is read only at the end
                # A function's copy includes the variables that it uses, and changes with them.
                copy = cloudpickle.dumps(self.user_ns.get(name, ...))
                if copy != self.copies.get(name):
                    self.copies[name] = copy
                    self.write_log(question=name, replies=[])  # the old answer no longer counts
                    reader = threading.Thread(target=self._log_copy, args=(name, copy))
                    reader.start()
                    reader.join(LONGEST_WAIT)

    def _log_copy(self, name: str, copy: bytes) -> None:
        steps = itertools.count()

        def count_step(frame: Any, event: str, argument: Any) -> Any:
            if frame.f_globals.get("__name__") != "__main__":
                return None  # only the student's own lines count
            if next(steps) > MOST_STEPS:
                raise TimeoutError
            return count_step

        sys.settrace(count_step)
        replies = _replies(cloudpickle.loads(copy), self.asked[name])
        if self.copies.get(name) is copy:  # the run has not moved on to a newer answer
            self.write_log(question=name, replies=replies)

    def run_line_magic(self, magic_name: str, line: str, _stack_depth: int = 1) -> Any:
        if magic_name in MAGICS_THAT_RUN_CODE:
            return super().run_line_magic(magic_name, line, _stack_depth + 1)
        return None

    def run_cell_magic(self, magic_name: str, line: str, cell: str) -> Any:
        if magic_name in MAGICS_THAT_RUN_CODE:
            return super().run_cell_magic(magic_name, line, cell)  # type: ignore[no-untyped-call]
        return None

    def ask_exit(self) -> None:
        """`exit()` and `quit()` end their cell, as `sys.exit()` does."""
        raise SystemExit

    def system(self, cmd: str) -> None:
        """Skip `!command`."""

    def getoutput(self, cmd: str, split: bool = True, depth: int = 0) -> list[str]:
        """Skip `lines = !command`."""
        return []

    def showtraceback(self, *arguments: Any, **options: Any) -> None:
        """Nobody reads the output, and a deep traceback is slow to write."""


class LogBeforeEachStatement(ast.NodeTransformer):
    """Adds the calls of `log_new_answers` to a cell. Loops and functions keep their speed."""

    def visit(self, node: ast.AST) -> ast.AST:
        if isinstance(node, ast.Module | ast.If | ast.With | ast.Try):
            (call,) = ast.parse("__import__('IPython').get_ipython().log_new_answers()").body
            node.body = [part for statement in node.body for part in (call, statement)]
            self.generic_visit(node)
        return node


def main(folder: Path) -> None:
    """Do the job in `folder`, and leave the log there."""
    job = json.loads((folder / JOB).read_text("utf-8"))
    _limit_memory()
    # If the grader is killed, nothing else would stop an endless loop.
    faulthandler.dump_traceback_later(job["timeout"] + 10, exit=True)
    shell = StudentShell.instance()
    shell.log, shell.asked, shell.copies = folder / LOG, job["asked"], {}
    shell.ast_transformers.append(LogBeforeEachStatement())
    for number, source in enumerate(job["cells"], 1):
        shell.write_log(place=f"in code cell {number}")
        result = shell.run_cell(source)  # type: ignore[no-untyped-call]
        if (error := result.error_before_exec or result.error_in_exec) is not None:
            cause = CALLED_EXIT if isinstance(error, SystemExit) else _short(error)
            shell.write_log(error=f"in code cell {number}, {cause}")
    shell.log_new_answers()
    shell.copies.clear()
    # The answers themselves have the last word. Numbers go first, as a function may never return.
    for name, calls in sorted(job["asked"].items(), key=lambda item: item[1] is not None):
        shell.write_log(place=f"in {name}")
        replies = _replies(shell.user_ns[name], calls) if name in shell.user_ns else [NO_VALUE]
        shell.write_log(question=name, replies=replies)
    shell.write_log(finished=True)
    os._exit(0)  # without waiting for any thread that the student left running


def _limit_memory() -> None:
    if sys.platform == "linux":
        import resource

        with suppress(ValueError):  # there is a lower limit already
            resource.setrlimit(resource.RLIMIT_AS, (MEMORY_LIMIT, MEMORY_LIMIT))


def _replies(answer: Any, calls: list[Any] | None) -> Sequence[Reply]:
    if calls is None and callable(answer):
        return [NAME_REUSED]
    try:
        values = [answer] if calls is None or answer is ... else [answer(*call) for call in calls]
        return [None if value is ... else read_number(value) for value in values]
    except UnreadableError as error:
        return [shortened(str(error))]
    except BaseException as error:
        return [f"It raised {_short(error)}."]


def _short(error: BaseException) -> str:
    return shortened(f"{type(error).__name__}: {error}".removesuffix(": "))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
