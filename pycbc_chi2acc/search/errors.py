"""Errors of amplitude and phase against frequency, in each form that a user may give them."""

from typing import Any

import numpy as np
from pycbc.types import FrequencySeries
from scipy.interpolate import CubicSpline

from ..adapters.series import as_pycbc, is_series, resized
from ..base.errors import InputError
from ..io.envelope import Band

#: The number of nodes of a randomly drawn spline, as in the LVK's parameter estimation.
_NUM_NODES = 10


def error_at(name: str, error: Any, band: slice, delta_f: float, sizes: set[int]) -> np.ndarray:
    """Return an error at the frequencies of `band`. An array must have one of the `sizes`."""
    frequencies = np.arange(band.start, band.stop) * delta_f
    if is_series(error):
        values = _interpolated(name, *_samples(name, error), frequencies)
    elif callable(error):
        try:
            values = np.asarray(error(frequencies))
        except (TypeError, ValueError):  # it takes one frequency at a time
            values = np.array([error(frequency) for frequency in frequencies])
    elif _is_pair(error):
        known, given = map(np.asarray, error)
        values = _interpolated(name, known, given, frequencies)
    else:
        values = np.asarray(error)
        if values.ndim == 1 and len(values) in sizes:
            values = resized(values, band.stop)[band]
    if values.shape not in ((), frequencies.shape) or values.dtype.kind not in "fiu":
        raise InputError(
            f"{name} is {values.dtype} of shape {values.shape}; give real numbers, one for each "
            f"of the template's {max(sizes)} frequencies, or a pair (frequencies, values)"
        )
    bad = ~np.isfinite(np.broadcast_to(values, frequencies.shape))
    if bad.any():
        raise InputError(f"{name} is not finite at {frequencies[bad][0]:g} Hz; narrow the band")
    return values


def scatter(envelope: Band, frequencies: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """Return one random draw of an error's deviation from the median of its envelope.

    The draw is a cubic spline in log f, through independent Gaussian values at evenly spaced nodes
    (LIGO-T1400682). PyCBC's ``CubicSpline`` is unsuitable: it smooths values as small as these into
    one cubic in f, which passes through none of them.
    """
    nodes = np.geomspace(frequencies[0], frequencies[-1], _NUM_NODES)
    sigmas = _interpolated("the envelope", envelope.frequencies, envelope.sigma, nodes)
    if not np.isfinite(sigmas).all():
        raise InputError("an edge of the envelope is not above 0 in the band; narrow the band")
    return CubicSpline(np.log(nodes), random.normal(0, sigmas))(np.log(frequencies))


def _is_pair(error: Any) -> bool:
    is_sequence = isinstance(error, tuple | list | np.ndarray) and np.iterable(error)
    return is_sequence and len(error) == 2 and all(np.ndim(part) == 1 for part in error)


def _samples(name: str, error: Any) -> tuple[np.ndarray, np.ndarray]:
    if hasattr(error, "frequencies"):  # gwpy's series, which may be unevenly spaced
        return error.frequencies.to_value("Hz"), error.value
    series = as_pycbc(error, name)
    if not isinstance(series, FrequencySeries):
        raise InputError(f"{name} is a time series; give it as a function of frequency")
    return series.sample_frequencies.numpy(), series.numpy()


def _interpolated(
    name: str, known: np.ndarray, values: np.ndarray, frequencies: np.ndarray
) -> np.ndarray:
    if len(known) != len(values) or len(known) < 2:
        raise InputError(
            f"{name} has {len(known)} frequencies and {len(values)} values; give two or more "
            "frequencies, and a value for each"
        )
    if not (np.diff(known) >= 0).all():
        raise InputError(f"the frequencies of {name} do not rise; give (frequencies, values)")
    if known[0] > frequencies[0] or known[-1] < frequencies[-1]:
        raise InputError(
            f"{name} covers {known[0]:g}–{known[-1]:g} Hz, and the band is {frequencies[0]:g}–"
            f"{frequencies[-1]:g} Hz; extend it, or narrow the band"
        )
    return np.interp(frequencies, known, values)
