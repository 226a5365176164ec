"""Calling a waveform generator, so that every kind of failure is one clear `InputError`."""

import os
import re
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from pycbc.types import FrequencySeries

from ..adapters.series import Series, as_pycbc
from ..base.errors import InputError, listed
from ..base.isolation import captured_stderr
from ..parameters.binary import Binary, described

#: A sample is significant if its magnitude exceeds this share of the largest.
_LOUD_SHARE = 0.01
#: An amplitude of f^(−7/6) falls by more than this factor from one of its first samples to the
#: next.
_LEAST_FALL = 1.5


class MissingData(InputError):
    """A model's data files are not installed, so it fails for every binary."""


def called(
    function: Callable[..., Any], name: str, keywords: Binary, is_external: bool = False
) -> tuple[Series, Series | None]:
    """Call a function with PyCBC's keywords, and return h₊ and h×, or h₊ and None.

    If the function `is_external` to LAL and PyCBC, its spectra are checked for common mistakes.
    """
    failure: BaseException | None = None
    with captured_stderr() as log:
        try:
            returned = function(**keywords)
        except (Exception, SystemExit) as error:
            failure = error
        log.seek(0)
        stderr = log.read()
    if failure is not None:
        raise _explained(failure, stderr.decode(errors="replace"), name, keywords) from failure
    if stderr:
        os.write(2, stderr)

    def series(values: Any) -> Series:
        is_bare = type(values) is np.ndarray
        if is_bare and not (np.iscomplexobj(values) and values.ndim == 1):
            raise _not_a_spectrum(name, f"a {values.dtype} array of shape {values.shape}")
        if is_bare:
            values = FrequencySeries(values, delta_f=keywords["delta_f"])
        found = as_pycbc(values, f"what {name} returned")
        if is_external and isinstance(found, FrequencySeries):
            _check_spectrum(found.numpy(), name, keywords, is_bare)
        return found

    plus, cross = _as_pair(returned, name)
    return series(plus), None if cross is None else series(cross)


def _as_pair(returned: Any, name: str) -> tuple[Any, Any]:
    """Return h₊ and h× or None, from a pair, from h₊ alone, or from a dict as bilby has it."""
    if not isinstance(returned, Mapping):
        is_pair = isinstance(returned, tuple | list) and len(returned) == 2
        return tuple(returned) if is_pair else (returned, None)
    if "plus" not in returned or returned.keys() - {"plus", "cross"}:
        raise InputError(
            f"{name} returned a dict of {listed(returned)}; return 'plus' and 'cross' alone"
        )
    return returned["plus"], returned.get("cross")


def _check_spectrum(values: np.ndarray, name: str, keywords: Binary, is_bare: bool) -> None:
    """Refuse values that cannot be a spectrum from 0 Hz, which would look like a poor model."""
    full_length = round(0.5 / (keywords["delta_t"] * keywords["delta_f"])) + 1
    if len(values) in (0, 1, full_length) or (not values[0] and not is_bare):
        return
    sizes = np.nan_to_num(abs(values), posinf=0)
    # From 0 Hz, an inspiral is zero, or is held constant, or else falls steeply.
    is_loud_at_once = sizes[0] > _LOUD_SHARE * sizes.max()
    if is_loud_at_once and sizes[0] != sizes[1] and sizes[0] < _LEAST_FALL * sizes[1]:
        raise _not_a_spectrum(name, "values that start within the band, and not at 0 Hz")
    loud = np.flatnonzero(sizes > _LOUD_SHARE * sizes.max())
    if is_bare and len(loud) and sizes.argmax() > (loud[0] + loud[-1]) / 2:
        raise _not_a_spectrum(name, "an array that grows to a late peak, as strain in time does")


def _not_a_spectrum(name: str, what: str) -> InputError:
    return InputError(
        f"{name} returned {what}; return h₊ and h× as two of PyCBC's TimeSeries, or as spectra at "
        "every delta_f from 0 Hz, with zeros below f_lower"
    )


def _explained(error: BaseException, stderr: str, name: str, binary: Binary) -> InputError:
    """Return an error with LAL's first message, since its exception says "Generic failure"."""
    reasons = (re.sub(r"^XLAL Error[^:]*(:\d+\))?:", "", line) for line in stderr.splitlines())
    reason = next((r.strip() for r in reasons if r.strip()), f"{type(error).__name__}: {error}")
    if re.search(r"LAL_DATA_PATH|loading surrogate data|Unable to (resolve|find) .*file", stderr):
        return MissingData(
            f"{name} lacks its data: {reason.rstrip('.')}; put the file in a folder on "
            "LAL_DATA_PATH"
        )
    return InputError(f"{name} failed for {described(binary)}: {reason}")
