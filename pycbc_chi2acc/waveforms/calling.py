"""Calling a waveform generator, so that every kind of failure is one clear `InputError`."""

import os
import re
from collections.abc import Callable
from typing import Any

import numpy as np
from pycbc.types import FrequencySeries

from ..adapters.series import Series, as_pycbc
from ..base.errors import InputError
from ..base.isolation import captured_stderr
from ..parameters.binary import Binary, described


class MissingData(InputError):
    """A model's data files are not installed, so it fails for every binary."""


def called(
    function: Callable[..., Any], name: str, keywords: Binary
) -> tuple[Series, Series | None]:
    """Return h₊ and h×, or h₊ and None, from a function of PyCBC's keywords."""
    failure = None
    with captured_stderr() as log:
        try:
            returned = function(**keywords)
        except Exception as error:
            failure = error
        log.seek(0)
        stderr = log.read()
    if failure is not None:
        raise _explained(failure, stderr.decode(errors="replace"), name, keywords) from failure
    if stderr:
        os.write(2, stderr)

    def series(values: Any) -> Series:
        if type(values) is np.ndarray and np.iscomplexobj(values) and values.ndim == 1:
            return FrequencySeries(values, delta_f=keywords["delta_f"])
        return as_pycbc(values, f"what {name} returned")

    is_pair = isinstance(returned, tuple | list) and len(returned) == 2
    plus, cross = returned if is_pair else (returned, None)
    return series(plus), None if cross is None else series(cross)


def _explained(error: Exception, stderr: str, name: str, binary: Binary) -> InputError:
    """Return the first reason that LAL gave: its exception says only "Generic failure"."""
    reasons = (re.sub(r"^XLAL Error[^:]*(:\d+\))?:", "", line) for line in stderr.splitlines())
    reason = next((r.strip() for r in reasons if r.strip()), f"{type(error).__name__}: {error}")
    if re.search(r"LAL_DATA_PATH|loading surrogate data|Unable to (resolve|find) .*file", stderr):
        return MissingData(
            f"{name} lacks its data: {reason.rstrip('.')}; put the file in a folder on "
            "LAL_DATA_PATH"
        )
    return InputError(f"{name} failed for {described(binary)}: {reason}")
