"""Series of PyCBC, gwpy and LAL: conversion to PyCBC's, tests of their content, and spectra."""

from contextlib import suppress
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from lal import LIGOTimeGPS
from pycbc.types import FrequencySeries, TimeSeries
from scipy import fft, signal

from ..base import limits
from ..base.errors import InputError
from ..core.peak import phasors
from .internals import has_explicit_index

Series: TypeAlias = FrequencySeries | TimeSeries
#: The number of an axis' values to which a line is fitted. It is prime, so that the chosen values
#: cannot line up with a periodic pattern of rounding errors.
_VALUES_FITTED = 5003


@dataclass(frozen=True)
class Grid:
    """`size` frequencies from 0 Hz in steps of `delta_f` Hz. The band starts at `f_lower` Hz."""

    delta_f: float
    size: int
    f_lower: float

    @property
    def nyquist(self) -> float:
        """The last frequency, in Hz."""
        return (self.size - 1) * self.delta_f

    @property
    def duration(self) -> float:
        """The length of the segment, in seconds."""
        return 1 / self.delta_f

    def starting_at(self, f_lower: float) -> "Grid":
        """Return the same grid, with the band starting at `f_lower` Hz."""
        return Grid(self.delta_f, self.size, f_lower)


class Samples(NamedTuple):
    """The values of a series, located either by an `axis` or by a uniform `start` and `step`."""

    values: np.ndarray
    axis: np.ndarray | None = None
    start: float = 0.0
    step: float = 0.0


def samples_of(value: Any) -> tuple[str, Samples] | None:
    """Return "time" or "frequency" and the samples, if `value` is PyCBC's, gwpy's or LAL's."""
    if isinstance(value, FrequencySeries):
        return "frequency", Samples(value.numpy(), None, 0.0, value.delta_f)
    if isinstance(value, TimeSeries):
        return "time", Samples(value.numpy(), None, float(value.start_time or 0), value.delta_t)
    if hasattr(type(value), "deltaF"):
        return "frequency", Samples(value.data.data, None, value.f0, value.deltaF)
    if hasattr(type(value), "deltaT"):
        return "time", Samples(value.data.data, None, float(value.epoch), value.deltaT)
    if not hasattr(type(value), "xindex"):
        return None
    domain, unit = ("time", "s") if value.xunit.is_equivalent("s") else ("frequency", "Hz")
    # gwpy's own test for a regular index is loose, so take the index itself. Times are too many for
    # that, unless the series already stores them.
    is_listed = domain == "frequency" or has_explicit_index(value)
    samples = Samples(value.value, value.xindex.to_value(unit) if is_listed else None)
    with suppress(AttributeError, ValueError):  # an uneven series has no step
        samples = samples._replace(start=value.x0.to_value(unit), step=value.dx.to_value(unit))
    return domain, samples


def is_series(value: Any) -> bool:
    """Return whether `value` is a time or frequency series of PyCBC, gwpy or LAL."""
    return samples_of(value) is not None


def as_pycbc(value: Any, what: str) -> Series:
    """Return `value` as a PyCBC series, which may share its memory. Frequencies start at 0 Hz."""
    if isinstance(value, Series):
        return value
    if not (found := samples_of(value)):
        raise InputError(
            f"{what} is a {type(value).__name__}, which has no sampling; "
            "give a time or frequency series of PyCBC, gwpy or LAL"
        )
    domain, (values, _, start, step) = found
    if not step:
        raise InputError(f"{what} is not evenly sampled in time or frequency; resample it")
    if values.dtype not in (np.float32, np.complex64):
        values = values.astype(complex if np.iscomplexobj(values) else float)
    epoch = getattr(value, "epoch", None)
    if domain == "time":  # LAL's epoch has more digits than a float
        return TimeSeries(values, step, epoch if isinstance(epoch, LIGOTimeGPS) else start)
    missing = round(start / step)  # the samples between 0 Hz and its first
    if missing < 0 or abs(start / step - missing) > 1e-6:
        raise InputError(
            f"{what} starts at {start:g} Hz; give one that starts a whole number of its "
            f"{step:g} Hz steps above 0 Hz"
        )
    limits.check(f"the length of {what}", missing + len(values), limits.SAMPLES, "shorten it")
    epoch = 0 if epoch is None else getattr(epoch, "gps", epoch)
    return FrequencySeries(np.pad(values, (missing, 0)), step, epoch)


def resized(values: np.ndarray, size: int) -> np.ndarray:
    """Return `values` cut or padded with zeros to `size`, which may be a view of them."""
    return values[:size] if len(values) >= size else np.pad(values, (0, size - len(values)))


def whole(ratio: float) -> int:
    """Return `ratio` as an integer if it is one to within rounding error, and otherwise 0."""
    return round(ratio) if abs(ratio - round(ratio)) < 1e-6 else 0


def real_values(series: TimeSeries, what: str) -> np.ndarray:
    """Return the samples of a strain in double precision."""
    values = series.numpy()
    if np.iscomplexobj(values) and values.imag.any():
        raise InputError(f"{what} is a complex time series; give the real strain")
    if not np.isfinite(values).all():
        time = float(series.start_time) + np.argmin(np.isfinite(values)) * series.delta_t
        raise InputError(f"{what} is not finite at {time:.3f} s; crop it to a stretch without gaps")
    return values.real.astype(float)


def wraps(series: TimeSeries) -> bool:
    """Return whether a strain is cyclic, so that padding it would make a discontinuity."""
    values = series.numpy().real
    if len(values) < 64:
        return False
    before, after = values[-16:], values[:16]
    has_died_away = abs(before).max() < 1e-3 * abs(values).max()
    if has_died_away:
        return False
    # With the end joined to the start, the second difference at the joint must be comparable to
    # that on either side of it.
    bends = abs(np.diff(np.r_[before, after], 2))
    at_joint = bends[14:16].max()
    return bool(at_joint < 3 * min(bends[:14].max(), bends[16:].max()))


# The three tests that follow tell a detector's data from a waveform. Their thresholds were chosen
# by trial, on GWOSC's strain and LAL's waveforms.


def is_noise(values: np.ndarray) -> bool:
    """Return whether every stretch is about as rough as the whole series, unlike any waveform."""
    bends = np.diff(values, 2)
    least = np.std(bends) / 10
    return all(np.std(stretch) > least for stretch in np.array_split(bends, 64))


def is_raw(values: np.ndarray, rate: float) -> bool:
    """Return whether strain still has seismic noise, so that any jump at its ends would ring."""
    frequencies, power = signal.periodogram(values, rate, "hann")
    return bool(power[frequencies < 10].sum() > 0.1 * power.sum())


def is_detector_data(series: TimeSeries) -> bool:
    """Return whether a series looks like detector noise: evenly rough in time, and broadband."""
    values = series.numpy().real.astype(float)
    if len(values) < 1024 or not is_noise(values):
        return False
    # A slow inspiral is evenly rough too, but has all its power in a few frequencies.
    _, power = signal.periodogram(np.diff(values, 2), window="hann")
    return bool(np.quantile(power, 0.75) > 1e-4 * power.mean())


def transform(values: np.ndarray, delta_t: float, grid: Grid, start: float = 0.0) -> np.ndarray:
    """Return the Fourier transform on `grid` of `values`, whose first sample is at t = `start`.

    A series longer than the segment is folded into it, which samples its transform exactly.
    """
    size = min(grid.size, int(0.5 / (delta_t * grid.delta_f) + 1e-6) + 1)
    if count := whole(grid.duration / delta_t):
        limits.check("the number of samples", count, 4 * limits.SAMPLES, "shorten the segment")
        if len(values) > count:
            values = np.pad(values, (0, -len(values) % count)).reshape(-1, count).sum(axis=0)
        spectrum = fft.rfft(values, count)[:size]
    else:  # the segment is not a whole number of samples, so use the chirp z-transform
        spectrum = signal.zoom_fft(values, size * grid.delta_f, size, fs=1 / delta_t)
    spectrum = resized(spectrum * delta_t, grid.size)
    return spectrum * phasors(-start, 0, grid.size, grid.delta_f) if start else spectrum


def on_grid(series: FrequencySeries, grid: Grid, what: str) -> np.ndarray:
    """Return the values at the frequencies of `grid`, which the series must hold."""
    stride = whole(grid.delta_f / series.delta_f)
    if not stride:
        raise InputError(
            f"{what} has a step of {series.delta_f:g} Hz, and cannot be put on one of "
            f"{grid.delta_f:.15g} Hz without loss; make it with that delta_f, or use a segment of "
            f"{1 / series.delta_f:.15g} s"
        )
    return resized(series.numpy()[::stride], grid.size)


def uniform_grid(axis: np.ndarray) -> tuple[float, float] | None:
    """Return the start and step of the uniform grid that `axis` is a rounded copy of, or None.

    A line is fitted to the increasing axis, and must reproduce every value to within its rounding.
    A round step, such as a whole sample rate gives, is preferred, and so is a start that is a
    multiple of the step.
    """
    index = np.arange(len(axis))
    mean_step = (axis[-1] - axis[0]) / index[-1]
    if not mean_step > 0:
        return None
    some = np.unique(np.linspace(0, index[-1], _VALUES_FITTED).astype(int))
    last_place = _last_place(axis, axis[some])
    tolerance = np.full(len(axis), 1e-6 * mean_step + 2 * np.spacing(abs(axis).max()))
    # If the last printed digit is as coarse as the step, a missing row would look like rounding.
    if len(axis) >= 16 and last_place.min() < 0.9 * mean_step:
        tolerance += 0.75 * last_place  # half for the rounding, and some for the fit
    fitted_step, offset = np.polyfit(some, axis[some] - axis[0], 1, w=1 / tolerance[some])
    step_of_whole_rate = 1 / max(round(1 / fitted_step), 1)
    for step in (step_of_whole_rate, float(f"{fitted_step:.5g}"), fitted_step):
        for start in (round(axis[0] / step) * step, axis[0], axis[0] + offset):
            if (abs(axis - start - step * index) <= tolerance).all():
                return float(start), float(step)
    return None


def _last_place(axis: np.ndarray, sample: np.ndarray) -> np.ndarray:
    """Return the unit to which each value of `axis` was rounded, judging by a `sample` of it."""

    def decade(values: np.ndarray) -> np.ndarray:
        return 10 ** np.floor(np.log10(np.maximum(abs(values), 1e-30)))

    def last_decimal(values: np.ndarray) -> float:
        for unit in 10.0 ** -np.arange(13):
            if np.allclose(values / unit, np.round(values / unit), rtol=1e-15, atol=0):
                return unit
        return 0.0

    by_decimals = last_decimal(sample)  # as "%.3f" prints
    by_digits = decade(axis) * last_decimal(sample / decade(sample))  # as "%.6g" prints
    is_single = (sample.astype(np.float32) == sample).all()
    by_precision = abs(axis) * (2.0**-23 if is_single else 2.0**-50)
    return np.maximum(np.maximum(by_decimals, by_digits), by_precision)


def nonzero_span(values: np.ndarray) -> tuple[int, int]:
    """Return the index of the first value that is not zero, and the index after the last."""
    is_set = values != 0
    return int(is_set.argmax()), len(values) - int(is_set[::-1].argmax())
