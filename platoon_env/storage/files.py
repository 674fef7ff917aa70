"""Files that are written whole or not at all, and versioned JSON documents."""

import hashlib
import json
import math
import os
import tempfile
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from platoon_env.utils.checks import complaint

PathLike = str | os.PathLike[str]
PARTIAL = ".partial"


def as_path(name: str, value: Any) -> Path:
    if not isinstance(value, str | os.PathLike):
        raise TypeError(complaint(name, "a path", value))
    return Path(value).expanduser()


def writable_folder(folder: Path) -> Path:
    """Create the folder and prove that it takes files, before any long work starts."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        reason = "it is a file" if folder.is_file() else error.strerror
        raise OSError(f"cannot write to the folder {folder}: {reason}") from error
    return folder


def lock(file: Path, if_taken: str) -> Any:
    """A context manager that keeps other commands out. It is the system's, so ends with us."""
    import filelock

    try:
        return filelock.FileLock(file).acquire(timeout=0)
    except filelock.Timeout:
        raise FileExistsError(if_taken) from None


def write_atomically(path: Path, data: bytes) -> None:
    partial = path.with_name(f".{uuid.uuid4().hex}{PARTIAL}")
    try:
        with partial.open("xb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    except OSError as error:
        raise OSError(f"cannot write {path}: {error.strerror or error}") from error
    finally:
        partial.unlink(missing_ok=True)


def jsonable(value: Any) -> Any:
    """Plain JSON values. Infinity becomes the string "inf", which `float` reads back."""
    if isinstance(value, np.ndarray) and (value.dtype.kind != "f" or np.isfinite(value).all()):
        return value.tolist()
    if isinstance(value, np.ndarray | np.generic):
        return jsonable(value.tolist())
    if isinstance(value, dict):
        return {key: jsonable(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [jsonable(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else str(value)
    return value


def _checksum(body: dict[str, Any]) -> str:
    return hashlib.sha256(json.dumps(body, sort_keys=True).encode()).hexdigest()


def write_document(path: Path, kind: str, version: int, body: dict[str, Any]) -> None:
    body = jsonable(body)
    head = {"format": f"platoon-env {kind}", "version": version, "sha256": _checksum(body)}
    lines = [f"{json.dumps(key)}: {json.dumps(item)}" for key, item in (head | body).items()]
    write_atomically(path, ("{\n" + ",\n".join(lines) + "\n}\n").encode())


def format_of(path: Path) -> Any:
    """What the file says that it is, or None. Only `read_document` finds any damage."""
    try:
        return json.loads(path.read_bytes())["format"]
    except (ValueError, TypeError, LookupError, RecursionError):
        return None


class NewerFormatError(ValueError):
    """A later release wrote the file."""


@contextmanager
def read_document(path: Path, kind: str, version: int) -> Iterator[dict[str, Any]]:
    """Yield a document's body. Whatever goes wrong in reading it is reported as damage."""
    data = path.read_bytes()
    try:
        body = json.loads(data)
        if not isinstance(body, dict) or body.pop("format", None) != f"platoon-env {kind}":
            raise ValueError("its format field is missing or names something else")
        found = body.pop("version")
        if found > version:
            raise NewerFormatError(
                f"{path} has format version {found}, newer than the {version} that this release "
                "reads: upgrade platoon-env"
            )
        if body.pop("sha256") != _checksum(body):
            raise ValueError("its checksum does not match its contents")
        yield body
    except NewerFormatError:
        raise
    except (ValueError, TypeError, LookupError, RecursionError) as error:
        reason = f"it lacks {error}" if isinstance(error, KeyError) else error
        raise ValueError(f"{path} is damaged, or is not a platoon-env {kind}: {reason}") from error
