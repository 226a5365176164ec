"""A run's identity: digests of every input that can change its results.

A study does not list its inputs. Instead, its attributes are traversed recursively, down to arrays
and plain values. Any other object must be a dataclass or have an ``identity`` method that returns
its content, or else the traversal raises an error. A new input therefore cannot be forgotten. A
file is identified by what was read from it, or by its `file_digest`.
"""

import dataclasses
import hashlib
import os
from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np


class Code(NamedTuple):
    """Marks a user's Python function, which may read inputs that `description` does not cover."""

    description: str


class Identity(NamedTuple):
    """The digest of each named input, and whether any input contains a user's `Code`."""

    digests: dict[str, str]
    has_code: bool

    @property
    def digest(self) -> str:
        """A single digest of all the inputs."""
        return digest(np.array(repr(sorted(self.digests.items()))))


def digest(*arrays: np.ndarray) -> str:
    """Return a short text that changes whenever any value in `arrays` does."""
    hashed = hashlib.sha256()
    for array in arrays:
        hashed.update(repr(array.tolist()).encode() if array.dtype == object else array.tobytes())
    return hashed.hexdigest()[:16]


def file_digest(path: str | os.PathLike[str]) -> str:
    """Return the SHA-1 of a file's bytes, which PyCBC also uses to identify statistic files."""
    with open(os.path.expanduser(path), "rb") as file:
        return hashlib.file_digest(file, "sha1").hexdigest()


def members_of(owner: object) -> dict[str, Any]:
    """Return an object's attributes, without its cached properties."""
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
    """Yield the plain values that make up `value`, in a reproducible order."""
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
    """Return the content of an object: what its ``identity`` method gives, or its fields."""
    for name in "identity", "_identity":  # public classes hide the method from users
        if hasattr(value, name):
            return getattr(value, name)()
    if dataclasses.is_dataclass(value):
        return members_of(value)
    raise TypeError(f"a {type(value).__name__} does not say what identifies it")
