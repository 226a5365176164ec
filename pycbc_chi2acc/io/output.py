"""Atomic writing of output files, which never replaces a file that the package did not write."""

import os
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any
from uuid import uuid4

from ..base.errors import InputError, writing

#: Pages and figures contain this text, so that a later run knows that it may replace them.
MARK = "pycbc_chi2acc"


def write_whole(path: Path, write: Callable[[Path], Any], is_shared: bool = False) -> None:
    """Have `write` fill a temporary file beside `path`, and rename it once it is complete.

    A file that `is_shared` may be written by several jobs at once, so each job uses its own
    temporary file.
    """
    if path.exists() and not path.is_file() and not path.is_dir():  # such as /dev/stdout
        with writing(path):
            write(path)
        return
    path = path.resolve()  # a link stays a link
    draft = path.with_name(f".draft.{path.name}" + (f".{uuid4().hex}" if is_shared else ""))
    try:
        with writing(path, "fix the cause, and run the same command again"):
            write(draft)
            with draft.open("rb") as file:
                os.fsync(file.fileno())
            draft.replace(path)
    finally:
        with suppress(OSError):
            draft.unlink()


def refuse_foreign(
    path: Path,
    is_ours: Callable[[Path], bool],
    remedy: str = "choose another name, or pass --overwrite",
) -> None:
    """Refuse to write to `path` if it holds something that is not an earlier output of its kind."""
    with writing(path, "choose another name"):
        if path.is_file() and path.stat().st_size and not is_ours(path):
            raise InputError(f"{path} exists, and is not an earlier output of this kind; {remedy}")


def is_marked(path: Path) -> bool:
    """Return whether a page or a figure was written by this package."""
    return MARK.encode() in path.read_bytes()
