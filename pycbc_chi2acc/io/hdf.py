"""Safe reading of HDF5 files: links to other files are refused, and sizes are checked first."""

import math
import os
import signal
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache, lru_cache, partial
from itertools import chain, islice
from typing import Any

import h5py
import numpy as np

from ..base import limits
from ..base.errors import InputError
from ..base.isolation import isolated
from .files import FilePath, seekable

BLOCK = 2**16  # rows of text that are converted at a time
_OBJECTS_TRIED = 1000
_STUCK_SECONDS = 3  # of CPU time in one call; a healthy call takes milliseconds


def open_hdf(path: FilePath) -> h5py.File:
    """Open an HDF5 file, which may be compressed as a whole."""
    source = seekable(path)
    name = os.path.abspath(os.path.expanduser(path))
    status = os.stat(name)
    _require_sound(name, status.st_ino, status.st_size, status.st_mtime_ns)
    return h5py.File(source, "r")


@lru_cache(maxsize=2**14)
def _require_sound(path: str, *state: int) -> None:
    """Read a file in a child process first, since damage can hang or crash the HDF5 library.

    The file's `state` is only a key for the cache, so that a file is checked again if it changes.
    """
    try:
        isolated(partial(_try_out, path), "HDF5", timeout=0)
    except InputError:
        raise InputError("the HDF5 file is damaged; fetch or write it again") from None


def _try_out(path: str) -> None:
    """Read a file's structure, attributes and text. Errors are left for the real reader."""
    source = seekable(path)
    with _in_time(), h5py.File(source, "r") as file:
        items = [file]
        for item in items:  # which grows as groups are opened
            for key in item.attrs:
                with _in_time():
                    item.attrs[key]
            if isinstance(item, h5py.Group):
                room = max(_OBJECTS_TRIED - len(items), 0)
                for name in islice(item, room):
                    with _in_time():
                        items.append(member(item, name))
            elif isinstance(item, h5py.Dataset) and not (item.external or item.is_virtual):
                _try_dataset(item)


def _try_dataset(dataset: h5py.Dataset) -> None:
    """Read a scalar or a column of text, since a damaged heap of text can make HDF5 loop."""
    if dataset.shape == ():
        with _in_time():
            dataset[()]
    elif dataset.ndim == 1 and dataset.dtype.hasobject:
        for at in range(0, min(len(dataset), limits.ROWS), BLOCK):
            with _in_time():
                dataset[at : at + BLOCK]


@contextmanager
def _in_time() -> Iterator[None]:
    """Restart the timer that kills a stuck process, and ignore any exception in the block."""
    signal.setitimer(signal.ITIMER_VIRTUAL, _STUCK_SECONDS)
    with suppress(Exception):
        yield


def member(group: h5py.Group, path: str) -> Any:
    """Return the group or dataset at `path`, or None. Refuse links, which can leave the file."""
    for name in path.split("/"):
        link = group.get(name, getlink=True) if isinstance(group, h5py.Group) else None
        if link is None:
            return None
        if not isinstance(link, h5py.HardLink):
            raise InputError(f"{path} is a link, which is not followed; copy its data in")
        group = group[name]
    return group


def walk(group: h5py.Group) -> Iterator[h5py.Group | h5py.Dataset]:
    """Yield everything below `group`. HDF5's own walk follows no links."""
    names: list[str] = []
    group.visit(names.append)
    return (group[name] for name in names)


def datasets(group: h5py.Group) -> Iterator[h5py.Dataset]:
    """Yield every dataset below `group`."""
    return (item for item in walk(group) if isinstance(item, h5py.Dataset))


def load(dataset: h5py.Dataset, rows: int) -> np.ndarray:
    """Return a dataset's values, if it is no longer than `rows` and all in this file."""
    if dataset.external or dataset.is_virtual:
        raise InputError(f"{dataset.name} is stored in other files; copy its data in")
    limits.check(f"the length of {dataset.name}", max(dataset.shape or [1]), rows, "split the file")
    # A chunk is decompressed whole, however little of it is used.
    size = max(dataset.size or 0, math.prod(dataset.chunks or ())) * dataset.dtype.itemsize
    limits.check(f"{dataset.name}'s size in bytes", size, limits.FILE_BYTES, "split the file")
    if dataset.ndim != 1 or not h5py.check_string_dtype(dataset.dtype):
        return np.asarray(dataset[()])
    # Most cells repeat another's text, which is then held only once.
    blocks = (dataset[at : at + BLOCK].tolist() for at in range(0, len(dataset), BLOCK))
    return np.fromiter(map(cache(decoded), chain.from_iterable(blocks)), object, len(dataset))


def decoded(value: Any) -> Any:
    """Return a value with any bytes decoded to a string, since old files store text as bytes."""
    if isinstance(value, np.ndarray) and not value.ndim:
        value = value.item()
    return value.decode(errors="replace") if isinstance(value, bytes) else value
