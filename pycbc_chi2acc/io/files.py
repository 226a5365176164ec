"""Opening files: compression, encodings, what kind of file it is, and errors that name it."""

import bz2
import gzip
import io
import lzma
import math
import os
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

import numpy as np
from bs4 import UnicodeDammit

from ..base import limits
from ..base.errors import InputError

FilePath = str | os.PathLike[str]

_OPENERS: dict[bytes, Callable[..., Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
}
_SIGNATURES = {b"\x89HDF": "hdf", b"\x93NUMPY": "npy", b"IGWD": "gwf"}
_REFUSED = {
    (b"PK\x03\x04", b"\xd0\xcf\x11\xe0"): "a workbook or an archive; save the table as CSV",
    (b"\x80\x02", b"\x80\x03", b"\x80\x04", b"\x80\x05"): "a pickle, which could run code; "
    "save it as HDF5 or CSV",
    (b"version https://git-lfs",): "a Git LFS pointer; fetch the file with `git lfs pull`",
}
#: Comment lines, and Markdown code fences that were copied along with the JSON.
AROUND_JSON = re.compile(r"^[ \t]*(//|```).*", re.M)
#: The encodings that a file without a byte-order mark may have, the stricter first.
_ENCODINGS = ["utf-8", "windows-1252"]
_CONTROL_CHARACTER = re.compile(r"[\x01-\x08\x0e-\x19]")
#: Control characters make up 16% of random ASCII bytes, and almost none of text. A file with more
#: than this share of them is binary.
_BINARY_SHARE = 0.1
_HEAD_BYTES, _BLOCK_BYTES = 1024, 2**20


def is_path(source: Any) -> bool:
    """Return whether `source` is a file's path, rather than the values themselves."""
    return isinstance(source, str | os.PathLike)


@contextmanager
def reading(source: Any, unnamed: str = "the input") -> Iterator[None]:
    """Turn any error in the block into one `InputError` that begins with the source's name.

    The libraries raise a dozen types on damaged files, and document none of them.
    """
    name = source if is_path(source) else unnamed
    try:
        yield
    except Warning:
        raise
    except InputError as error:
        if str(error).startswith(str(name)):
            raise
        raise InputError(f"{name}: {error}") from error.__cause__
    except Exception as error:
        cause = getattr(error, "strerror", None) or f"{type(error).__name__}: {error}"
        raise InputError(f"{name}: cannot be read ({' '.join(cause.split())[:200]})") from error


def _open(path: FilePath) -> IO[bytes]:
    """Open a file, and decompress it if its first bytes show it to be compressed."""
    path = Path(path).expanduser()
    if not path.is_file():
        raise InputError("not a regular file" if path.exists() else "no such file")
    with path.open("rb") as file:
        head = file.read(8)
    for magic, opener in _OPENERS.items():
        if head.startswith(magic):
            return opener(path, "rb")
    return path.open("rb")


def open_bytes(path: FilePath) -> IO[bytes]:
    """Open a file, compressed or not, once its full size is known to be within the limit."""
    with _open(path) as file:
        while file.read(_BLOCK_BYTES):
            limits.check("the bytes read so far", file.tell(), limits.FILE_BYTES, "split the file")
    return _open(path)


def seekable(path: FilePath) -> Path | IO[bytes]:
    """Return the path itself, or the contents of a compressed file, for readers that seek."""
    with _open(path) as file:
        if isinstance(file, io.BufferedReader):
            return Path(path).expanduser()
    with open_bytes(path) as file:
        return io.BytesIO(file.read())


def form_of(path: FilePath) -> str:
    """Tell by its first bytes whether a file is "hdf", "npy", "gwf", "xml", "json" or "text"."""
    with _open(path) as file:
        head = file.read(_HEAD_BYTES)
    if not head:
        raise InputError("the file is empty")
    for magic, form in _SIGNATURES.items():
        if head.startswith(magic):
            return form
    for magics, what in _REFUSED.items():
        if head.startswith(magics):
            raise InputError(f"this is {what}")
    # XML and JSON begin with ASCII characters, which every encoding leaves in these bytes.
    text = head.decode("ascii", "ignore").replace("\0", "")
    if len(_CONTROL_CHARACTER.findall(text)) > 2 + _BINARY_SHARE * len(text):
        raise InputError("this is a binary file of an unknown format")
    start = "".join(AROUND_JSON.sub("", text).split())
    if start.startswith(("<?xml", "<!", "<LIGO_LW", "<html")):
        return "xml"
    return "json" if start.startswith(('{"', "[{")) else "text"


def read_text(path: FilePath) -> str:
    """Return a file's text, whatever its compression, encoding and line ends."""
    with reading(path):
        form = form_of(path)
        if form in _SIGNATURES.values():
            raise InputError(f"this is a binary file ({form}), where text is needed")
        with open_bytes(path) as file:
            text = UnicodeDammit(file.read(), user_encodings=_ENCODINGS).unicode_markup
        if text is None or "\0" in text:
            raise InputError(
                "it has null characters, as UTF-16 without a byte-order mark does; save it as UTF-8"
            )
        return text.replace("\r\n", "\n").replace("\r", "\n")


def read_npy(path: FilePath) -> np.ndarray:
    """Return the array of a ``.npy`` file, if its header shows it to be safe to load."""
    with _open(path) as file:
        if np.lib.format.read_magic(file) == (1, 0):
            shape, _, dtype = np.lib.format.read_array_header_1_0(file)
        else:
            shape, _, dtype = np.lib.format.read_array_header_2_0(file)
        if dtype.hasobject:
            raise InputError("the array holds pickled objects, which could run code; save numbers")
        size = math.prod(shape) * max(dtype.itemsize, 8)
        limits.check("the array's size in bytes", size, limits.FILE_BYTES, "save part of it")
        file.seek(0)
        return np.lib.format.read_array(file, allow_pickle=False)
