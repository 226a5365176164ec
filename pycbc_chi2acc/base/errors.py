"""The package's exception and warning classes, and common checks of input."""

import math
import os
import shlex
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager
from difflib import get_close_matches
from numbers import Integral
from typing import Any


class InputError(ValueError):
    """Raised for input that cannot give a trustworthy number.

    The message names the offending value and says how to correct it.

    Examples
    --------
    >>> from pycbc_chi2acc import Search
    >>> Search("aLIGOZeroDetHighPower", segment_length=-4)
    Traceback (most recent call last):
    pycbc_chi2acc.base.errors.InputError: segment_length is -4; give a number above 0
    """


class Notice(UserWarning):
    """A warning that a result is valid, but is not exactly what was asked for.

    For example, the band is narrowed if the PSD ends below the Nyquist frequency.

    Examples
    --------
    >>> import warnings
    >>> from pycbc_chi2acc import Search
    >>> with warnings.catch_warnings(action="error", category=Notice):
    ...     Search(([10, 500], [1e-22, 1e-23]), segment_length=4)  # doctest: +ELLIPSIS
    Traceback (most recent call last):
    pycbc_chi2acc.base.errors.Notice: ...500 Hz...
    """


def finite(name: str, value: Any) -> float:
    """Return `value` as a finite float, or raise an `InputError` that calls it `name`."""
    try:
        number = math.nan if isinstance(value, bool) else float(value)
    except (TypeError, ValueError, OverflowError):
        number = math.nan
    if not math.isfinite(number):
        shown = repr(str(value)) if isinstance(value, str) else value
        raise InputError(f"{name} is {shown}; give a finite number")
    return number


def positive(name: str, value: Any) -> float:
    """Return `value` as a finite float above zero, or raise an `InputError` about `name`."""
    number = finite(name, value)
    if number <= 0:
        raise InputError(f"{name} is {number:g}; give a number above 0")
    return number


def whole_number(name: str, value: Any, least: int = 0, most: float = math.inf) -> int:
    """Return `value` as an int from `least` to `most`, or raise an `InputError` about `name`."""
    if (
        isinstance(value, bool)
        or not isinstance(value, Integral)
        or not least <= int(value) <= most
    ):
        allowed = f"{least} or more" if most == math.inf else f"from {least} to {most:,}"
        raise InputError(f"{name} is {value!r}; give a whole number, {allowed}")
    return int(value)


def checked_seed(seed: Any) -> int:
    """Return `seed` if it fits in 32 bits, as NumPy's old generator in PyCBC's priors needs."""
    return whole_number("seed", seed, 0, 2**32 - 1)


def unknown(what: str, value: Any, known: Iterable[str]) -> InputError:
    """Return the error for a name that is not among `known`, suggesting the closest ones."""
    names = {name.lower(): name for name in known}
    close = [names[name] for name in get_close_matches(str(value).lower(), names, n=3)]
    if close and len(names) > 8:
        return InputError(f"unknown {what} {value!r}; did you mean {' or '.join(close)}?")
    return InputError(f"unknown {what} {value!r}; choose from {listed(names.values())}")


def by_detector(name: str, values: Any, ifos: Collection[str] | None = None) -> dict[str, Any]:
    """Return a user's mapping from detector names to values as a dict; None gives an empty one.

    If `ifos` is given, every key must be among them.
    """
    if values is None:
        return {}
    if not isinstance(values, Mapping):
        raise InputError(f"give {name} by detector, as {{'H1': …, 'L1': …}}")
    if ifos is not None and (strangers := set(values) - set(ifos)):
        raise unknown(f"detector of {name}", min(strangers), ifos)
    return dict(values)


def differences(old: Mapping[str, Any], new: Mapping[str, Any]) -> str:
    """Describe up to three settings that differ between two runs; empty if none do."""
    changed = [name for name in {**old, **new} if old.get(name) != new.get(name)]
    return ", ".join(
        f"{name} was {old.get(name)}, and is now {new.get(name)}" for name in changed[:3]
    )


def listed(names: Iterable[Any], most: int = 12) -> str:
    """Return the first few of `names`, for a message."""
    texts = list(map(str, names))
    if len(texts) > most:
        texts = [*texts[:most], "…"]
    return ", ".join(texts)


def shell_words(text: str) -> list[str]:
    """Return the words of a text, as a shell would split it."""
    try:
        return shlex.split(text)
    except ValueError:
        raise InputError(f"{text!r} has an unclosed quote; close it") from None


class Objections:
    """Collects the `InputError` of each ``with`` block, so that all are reported at once."""

    def __init__(self, on_own_lines: bool = False) -> None:
        self._messages: list[str] = []
        self._separator = ".\nAlso, " if on_own_lines else ". Also, "

    def __enter__(self) -> None:
        pass

    def __exit__(self, kind: Any, error: BaseException | None, traceback: Any) -> bool:
        if isinstance(error, InputError):
            self.add(str(error))
        return isinstance(error, InputError)

    def __bool__(self) -> bool:
        return bool(self._messages)

    def add(self, message: str) -> None:
        """Add an error message."""
        self._messages.append(message)

    def refuse(self) -> None:
        """Raise one `InputError` with all the collected messages, if there are any."""
        if self._messages:
            text = self._separator.join(dict.fromkeys(self._messages))
            raise InputError(text.replace("?.", "?"))


@contextmanager
def writing(path: Any, remedy: str = "make room, or choose another place") -> Iterator[None]:
    """Turn an `OSError` while writing `path` into an `InputError`."""
    try:
        yield
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno else error
        raise InputError(f"cannot write {path} ({cause}); {remedy}") from None
