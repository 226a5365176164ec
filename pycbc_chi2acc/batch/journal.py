"""The journal: a file that stores each task's output as it finishes, so that a run can resume."""

import fcntl
import io
import json
import os
import struct
import tempfile
import time
import zlib
from collections.abc import Mapping
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import IO, Any

import numpy as np

from ..base.errors import InputError, differences, writing
from ..io.results import journal_path
from .study import Output

_SYNC_SECONDS = 5
#: An entry starts with its body's length and checksum, its task, and whether that failed.
_HEAD = struct.Struct("<QIq?")


def _encoded(output: Output) -> bytes:
    """Serialise an output: a JSON line of its cells and array names, then each array as npy."""
    arrays = {name: value for name, value in output.items() if np.ndim(value)}
    cells = {name: value for name, value in output.items() if name not in arrays}
    body = io.BytesIO()
    body.write(json.dumps([cells, list(arrays)], default=lambda cell: cell.item()).encode() + b"\n")
    for array in arrays.values():
        np.save(body, array, allow_pickle=False)
    return body.getvalue()


def _decoded(encoded: bytes, with_arrays: bool) -> Output:
    body = io.BytesIO(encoded)
    cells, names = json.loads(body.readline())
    if not with_arrays:
        return cells
    return cells | {name: np.load(body, allow_pickle=False) for name in names}


def _checksum(task: int, failed: bool, body: bytes) -> int:
    return zlib.crc32(body, zlib.crc32(f"{task} {failed}".encode()))


class Journal:
    """A file beside the output: a line with the run's identity, and then an entry for each task.

    Entries are only appended, so a kill or a full disk can damage only the last one. If a task has
    several entries, the last is used. Tasks that failed in an earlier run are tried again, since
    the cause may have gone.
    """

    def __init__(
        self, output: Path | None, identity: Mapping[str, Any], tasks: np.ndarray, overwrite: bool
    ) -> None:
        self._path = output and journal_path(output)
        self._tasks = tasks
        #: Where the body of each task's entry lies in the file; −1 if it has none.
        self._offsets, self._lengths = np.full((2, len(tasks)), -1)
        self._failed = np.zeros(len(tasks), bool)
        self._synced = time.monotonic()
        opened = partial(open, self._path, "a+b") if self._path else tempfile.TemporaryFile
        with writing(output or "a temporary file"):
            self._file: IO[Any] = opened()
        try:
            self._lock()
            self._resume(identity, overwrite)
        except BaseException:
            self._file.close()
            raise

    def close(self) -> None:
        """Close the file, which releases its lock for another run."""
        self._file.close()

    def _lock(self) -> None:
        try:
            fcntl.lockf(self._file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except (BlockingIOError, PermissionError):
            raise InputError(
                f"another run is writing {self._path}; wait, or choose another file"
            ) from None
        except OSError:  # some cluster file systems have no locks
            pass

    def _resume(self, identity: Mapping[str, Any], overwrite: bool) -> None:
        self._file.seek(0)
        header, self._end = self._file.readline(), 0
        if header.endswith(b"\n"):
            changed = "it is not a partial result"
            with suppress(ValueError, TypeError):
                changed = differences(json.loads(header), identity)
            if changed and not overwrite:
                raise self.refusal(changed)
            if not changed:
                self._end = len(header)
                self._index()
        self._file.truncate(self._end)
        if not self._end:
            self._append(json.dumps(identity).encode() + b"\n")

    def refusal(self, change: str) -> InputError:
        """Return the error for rows that cannot be mixed with this run's."""
        return InputError(
            f"{self._path} holds rows of another run ({change}); undo that, choose another "
            "output file, or pass --overwrite"
        )

    def clear(self) -> None:
        """Forget every task."""
        self._file.seek(0)
        self._end = len(self._file.readline())
        self._file.truncate(self._end)
        self._offsets[:], self._failed[:] = -1, False

    def _index(self) -> None:
        """Index the complete entries. A damaged entry is skipped, so its task is run again."""
        size = os.fstat(self._file.fileno()).st_size
        while len(head := self._file.read(_HEAD.size)) == _HEAD.size:
            length, checksum, task, failed = _HEAD.unpack(head)
            if self._end + _HEAD.size + length > size:
                return
            self._end += _HEAD.size + length
            if _checksum(task, failed, self._file.read(length)) == checksum:
                self._mark(task, failed, length)

    def _mark(self, task: int, failed: bool, length: int) -> None:
        """Record the position of a task's entry, which is the last in the file."""
        at = np.searchsorted(self._tasks, task)
        self._offsets[at], self._lengths[at] = self._end - length, length
        self._failed[at] = failed

    def _append(self, entry: bytes) -> None:
        with writing(self._path or "a temporary file", "make room, and run the same command"):
            written = 0
            while written < len(entry):
                written += os.pwrite(self._file.fileno(), entry[written:], self._end + written)
            if self._path and time.monotonic() > self._synced + _SYNC_SECONDS:
                os.fsync(self._file.fileno())
                self._synced = time.monotonic()
        self._end += len(entry)

    def succeeded(self) -> np.ndarray:
        """Return the tasks that have a result."""
        return self._tasks[(self._offsets >= 0) & ~self._failed]

    def to_do(self) -> list[int]:
        """Return the tasks that were never tried, and then those that failed."""
        return np.r_[self._tasks[self._offsets < 0], self._tasks[self._failed]].tolist()

    def add(self, task: int, output: Output) -> None:
        """Append a task's output."""
        body, failed = _encoded(output), bool(output.get("error"))
        self._append(_HEAD.pack(len(body), _checksum(task, failed, body), task, failed) + body)
        self._mark(task, failed, len(body))

    def output(self, task: int, with_arrays: bool = True) -> Output:
        """Return a task's stored output."""
        at = np.searchsorted(self._tasks, task)
        body = os.pread(self._file.fileno(), self._lengths[at], self._offsets[at])
        return _decoded(body, with_arrays)

    def remove(self) -> None:
        """Delete the journal, once the result is safe."""
        if self._path:
            self._path.unlink()
