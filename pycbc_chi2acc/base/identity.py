"""A run's identity: the content of all that can change its numbers.

Nobody lists a study's inputs. Its members are walked, down to arrays and plain values. An object
of any other class must say what it holds, with a method ``identity``, or else the walk fails. So a
new input cannot be forgotten. A file counts by what was read from it, or by its `file_digest`.
"""

import dataclasses
import hashlib
import os
from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np


class Code(NamedTuple):
    """A user's Python function. It may read anything, so its `description` does not pin it down."""

    description: str


class Identity(NamedTuple):
    """A digest of each input by its name, and whether any of them is `Code`."""

    digests: dict[str, str]
    has_code: bool

    @property
    def digest(self) -> str:
        """One digest of them all."""
        return digest(np.array(repr(sorted(self.digests.items()))))


def digest(*arrays: np.ndarray) -> str:
    """Return a short text that changes whenever any value in `arrays` does."""
    hashed = hashlib.sha256()
    for array in arrays:
        hashed.update(repr(array.tolist()).encode() if array.dtype == object else array.tobytes())
    return hashed.hexdigest()[:16]


def file_digest(path: str | os.PathLike[str]) -> str:
    """Return the SHA-1 of a file's bytes, by which PyCBC too tells its statistic files apart."""
    with open(os.path.expanduser(path), "rb") as file:
        return hashlib.file_digest(file, "sha1").hexdigest()


def members_of(owner: object) -> dict[str, Any]:
    """Return what an object was made with, and nothing that it has computed and cached since."""
    return {
        name.lstrip("_"): value
        for name, value in vars(owner).items()
        if not isinstance(getattr(type(owner), name, None), cached_property)
    }


def identify(inputs: Mapping[str, Any]) -> Identity:
    """Return the identity of some named inputs.

    >>> first, second = (identify({"gates": np.array([[t, 0.5]])}) for t in (100.0, 101.0))
    >>> first.digests["gates"] == second.digests["gates"], first.has_code
    (False, False)
    """
    digests, has_code = {}, False
    for name, value in inputs.items():
        parts = list(_parts(value))
        digests[name] = digest(np.array(repr(parts)))
        has_code |= any(isinstance(part, Code) for part in parts)
    return Identity(digests, has_code)


def _parts(value: Any) -> Iterator[object]:
    """Yield the plain values of which something is made, in an order that is always the same."""
    if isinstance(value, np.generic):
        value = value.item()
    if value is None or isinstance(value, str | bool | type | np.dtype | range | Code):
        yield value
    elif isinstance(value, int | float):
        yield int(value) if float(value).is_integer() else value  # 20 Hz is 20.0 Hz
    elif isinstance(value, np.ndarray):
        yield value.shape, digest(value)
    elif isinstance(value, Mapping):
        for name in sorted(value, key=str):
            yield name
            yield from _parts(value[name])
    elif isinstance(value, list | tuple):
        yield len(value)
        for item in value:
            yield from _parts(item)
    else:
        yield from _parts(_content_of(value))


def _content_of(value: Any) -> object:
    """Return what an object says that it holds."""
    for name in "identity", "_identity":  # the second is a public class's, hidden from users
        if hasattr(value, name):
            return getattr(value, name)()
    if dataclasses.is_dataclass(value):
        return members_of(value)
    raise TypeError(f"a {type(value).__name__} does not say what identifies it")
