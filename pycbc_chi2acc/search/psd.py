"""Noise curves from files, series and strain, as physical PSDs."""

from __future__ import annotations

import logging
import os
import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from pycbc import DYN_RANGE_FAC
from pycbc.types import FrequencySeries, TimeSeries

from ..adapters.curve import NoiseCurve, refuse_single_periodogram
from ..adapters.psd_models import is_model, model_curve, model_extent, model_names
from ..adapters.series import Samples, Series, uniform_grid
from ..base import limits
from ..base.errors import InputError, positive, unknown
from ..io.files import FilePath, is_path, reading
from ..io.series_files import (
    LONGEST_STEP,
    Channel,
    channels_of,
    choose,
    detectors_of,
    several_detectors,
    undecided,
)
from ..strain.recorded import RecordedStrain, is_several
from ..strain.stretches import evenly_spaced, ranges_with_data
from ..strain.welch import Estimate, estimate_psd

__all__ = ["curve_of_strain", "is_model", "load_psd", "model_extent", "read_curve"]

logger = logging.getLogger(__name__)

_KINDS = {"psd": "a PSD", "asd": "an ASD", "strain": "strain"}
#: Detectors' PSDs lie near 1e-46, their ASDs near 1e-23, and PyCBC's scaled PSDs near 1e-5.
_LARGEST_PSD, _LARGEST_ASD = 1e-31, 1e-15
_SMALLEST_SCALED, _LARGEST_SCALED = 1e-11, 1e5
#: Files fill their unknown frequencies with a constant, such as 1, far above the true values...
_FILLER_JUMP = 1e8
#: ...or with one that is far below any detector's PSD.
_ABSURDLY_LOW = 1e-60
#: An axis that starts above the first limit holds GPS times. One that ends below the second holds
#: strain.
_LEAST_GPS_TIME, _LEAST_FREQUENCY = 1e8, 1e-10
#: The names of a noise budget's total, a frame file's strain and a posterior's PSD.
_MAIN_SERIES = re.compile(
    r"^(total|sum\b|(strain|[ap]sd)\s*([(\[]|$))|^\w\d:.*strain|\bpsds/", re.I
)


#: A path or a model's name, a series, or (frequencies, values).
PsdLike: TypeAlias = (
    FilePath | Series | Sequence[FilePath] | tuple[ArrayLike, ArrayLike] | NoiseCurve
)


def read_curve(
    source: Any,
    *,
    kind: str | None = None,
    ifo: str | None = None,
    column: str | int | None = None,
    ifo_if_several: str | None = None,
) -> NoiseCurve:
    """Return the PSD of `source` in 1/Hz, at its own frequencies. See `load_psd`.

    `ifo_if_several` is the search's own detector, and is used only if the source has several.
    Unlike `ifo`, it lets a search use a file that has only another detector's PSD.
    """
    if isinstance(source, NoiseCurve):
        return source
    if kind is not None:
        kind = str(kind).lower()
        if kind not in _KINDS:
            raise unknown("kind", kind, _KINDS)
    if is_model(source):
        with reading(f"the model {source}"):
            return model_curve(source)
    if isinstance(source, str) and source.isidentifier() and not os.path.exists(source):
        raise unknown("PSD model or file", source, model_names())
    if is_several(source):
        _check_kind(kind, "strain", "this is a list of files or series")
        stretches = RecordedStrain(source, ifo and ifo.upper(), "the PSD").between()
        return curve_of_strain(stretches, f"{len(source)} pieces of strain")
    name = Path(source).name if is_path(source) else "the given series"
    with reading(source, name), np.errstate(all="ignore"):
        channels = channels_of(source)
        if ifo is None and len(detectors_of(channels)) > 1:
            ifo = ifo_if_several
        channel = _only(choose(channels, ifo, column), kind)
        if len(channels) > 1:
            label = f"column {channel.name}" if channel.name.isdigit() else channel.name
            name = f"{name} ({label})"
        curve = _spectrum(channel, kind, name)
    is_mean = is_path(source) and channel not in channels
    return replace(
        curve,
        mean_of=str(source) if is_mean else None,
        # A series from `load_psd` keeps its description and its number of averages.
        description=getattr(source, "description", curve.description),
        averages=getattr(source, "averages", curve.averages),
    )


def curve_of_strain(stretches: Sequence[TimeSeries], name: str) -> NoiseCurve:
    """Return the PSD estimated from `stretches` of strain. Its description begins with `name`."""
    step = stretches[0].delta_t if stretches else LONGEST_STEP
    return _curve_of(estimate_psd([each.numpy() for each in stretches], step), name)


def _curve_of(estimate: Estimate, name: str) -> NoiseCurve:
    values, _ = _physical(estimate.values, "psd")
    frequencies = estimate.delta_f * np.arange(len(values))
    return NoiseCurve(
        frequencies, values, f"{name}, {estimate.description}", averages=estimate.averages
    )


def load_psd(
    source: PsdLike,
    *,
    kind: str | None = None,
    ifo: str | None = None,
    column: str | int | None = None,
) -> FrequencySeries:
    """Load a noise curve as a PyCBC frequency series.

    Parameters
    ----------
    source : path, str, series or pair of arrays
        The path of a PSD, an ASD or strain; a frequency or time series of PyCBC, gwpy or LAL;
        a list of files or series of strain; a pair (frequencies, values); the name of a PyCBC
        model; or a generation of detectors, "O4", "O5", "ET" or "CE".
    kind : {"psd", "asd", "strain"}, optional
        What the source holds. This is inferred from the values, and `kind` only checks it.
    ifo : str, optional
        The detector, where the source has several.
    column : str or int, optional
        A column's name or its index from 0, an HDF5 dataset or a GWF channel.

    Returns
    -------
    pycbc.types.FrequencySeries
        The one-sided PSD in 1/Hz, from 0 Hz, and 0 where it is unknown. Its ``description``
        says where it came from and how it was read.

    Raises
    ------
    InputError
        If the source is ambiguous, is not of the given `kind`, or is a single periodogram.

    Examples
    --------
    >>> psd = load_psd(([20, 100, 1000], [2e-22, 4e-24, 1e-23]))
    >>> psd.description, f"{psd[int(100 / psd.delta_f)]:.2g}"
    ('the given series, read as an ASD', '1.6e-47')
    """
    curve = read_curve(source, kind=kind, ifo=ifo, column=column)
    frequencies = curve.frequencies
    start, step = uniform_grid(frequencies) or (np.nan, 1.0)
    # Whether the curve's own frequencies, continued down, would reach 0 Hz exactly.
    aligned = abs(start / step - np.round(start / step)) < 1e-6
    if not aligned:
        # Half the finest spacing preserves a spectral line's height. The clip keeps a few very
        # close points from setting the step.
        steps = np.diff(frequencies)
        finest = np.clip(steps.min(), min(1 / 64, float(np.median(steps))), 1 / 4)
        step = 2.0 ** np.floor(np.log2(finest / 2))
    length = np.floor(frequencies[-1] / step + 1e-6) + 1
    what = f"{curve.description}: the length at a step of {step:g} Hz"
    limits.check(what, length, limits.SAMPLES, "give it at a coarser step, or over a narrower band")
    if aligned:
        values = np.r_[np.zeros(int(length) - len(frequencies)), curve.values]
    else:
        values = curve.at(step * np.arange(length))
    series = FrequencySeries(np.where(values > 0, values, 0.0), delta_f=step)
    series.description = curve.description
    series.averages = curve.averages
    logger.info("PSD: %s", curve.description)
    return series


def _only(channels: list[Channel], kind: str | None) -> Channel:
    """Return the only channel that the user can mean, or the mean of a search's PSDs over time."""
    unwanted = "frequency" if kind == "strain" else "time"
    channels = [channel for channel in channels if channel.domain != unwanted] or channels
    if len(detectors_of(channels)) > 1:
        raise several_detectors(channels)
    # A noise budget's total, a frame file's strain and a posterior's PSD lie among other series.
    channels = [channel for channel in channels if _MAIN_SERIES.search(channel.name)] or channels
    if len(channels) == 1:
        return channels[0]
    groups = {re.sub(r"(?<=psds)/\d+$", "", channel.name) for channel in channels}
    group = min(groups)
    if len(groups) > 1 or not group.endswith("psds"):  # as pycbc_merge_psds names its group
        raise undecided(channels)
    name = f"the harmonic mean of {len(channels)} in {group}"
    return Channel(name, lambda: _harmonic_mean(channels), "frequency")


def _harmonic_mean(channels: list[Channel]) -> Samples:
    """Average a search's PSDs over time, as pycbc_average_psd does."""
    first = channels[0].load()
    weight = np.zeros(len(first.values))
    for channel in channels:
        values, _, _, step = channel.load()
        if (len(values), step) != (len(weight), first.step):
            raise undecided(channels)
        weight += 1 / values.astype(float)
    return first._replace(values=len(channels) / weight)


def _is_strain(channel: Channel, samples: Samples) -> bool:
    """Return whether a series is strain, judging by its label, GPS times or negative values."""
    axis = samples.axis
    if axis is None or channel.domain == "frequency":
        return channel.domain == "time"
    # The name alone is not enough, since a title such as "Time averaged" can pass for a header.
    is_named_time = channel.domain == "time" and np.median(np.diff(axis)) <= LONGEST_STEP
    is_about_half_negative = 0.25 < np.mean(samples.values < 0) < 0.75
    return bool(is_named_time or axis[0] > _LEAST_GPS_TIME or is_about_half_negative)


def _spectrum(channel: Channel, kind: str | None, name: str) -> NoiseCurve:
    """Return the physical PSD of a channel, which may be strain."""
    samples = channel.load()
    if np.iscomplexobj(samples.values):
        if samples.values.imag.any():
            raise InputError("the values are complex, so this is neither a PSD nor an ASD")
        samples = samples._replace(values=samples.values.real)
    if samples.values.ndim != 1 or len(samples.values) < 2:
        raise InputError("a PSD needs a column of two values or more")
    if _is_strain(channel, samples):
        _check_kind(kind, "strain", "this is a time series")
        samples = evenly_spaced(samples)
        limits.check("the strain's length", len(samples.values), limits.STRAIN_SAMPLES, "crop it")
        ranges = ranges_with_data(samples, name, "the PSD")
        stretches = [samples.values[first:stop] for first, stop in ranges]
        return _curve_of(estimate_psd(stretches, samples.step), name)
    frequencies, values = _rising(samples)
    values, how = _physical(values, kind)
    refuse_single_periodogram(values)
    if frequencies[0] == 0:
        values[: _padding(values)] = 0
    return NoiseCurve(frequencies, values, f"{name}, {how}")


def _check_kind(kind: str | None, found: str, evidence: str) -> None:
    if kind not in (None, found):
        raise InputError(
            f"{evidence}, which looks like {_KINDS[found]}, not {_KINDS[str(kind)]}; "
            f"give it with kind={found!r} (--{found}-file)"
        )


def _rising(samples: Samples) -> tuple[np.ndarray, np.ndarray]:
    """Return increasing frequencies and their values, undoing any rounding of a uniform grid."""
    values, axis, start, step = samples
    limits.check("the PSD's length", len(values), limits.SAMPLES, "give it at a coarser step")
    if axis is None:
        return start + positive("the frequency step", step) * np.arange(len(values)), values
    if axis.shape != values.shape:
        raise InputError(f"there are {axis.size} frequencies and {values.size} values")
    is_bad = ~np.isfinite(axis) | (axis < 0)
    if is_bad.any():
        row = is_bad.argmax()
        raise InputError(f"the frequency in row {row + 1} is {axis[row]:g}; give 0 or more")
    direction = -1 if axis[0] > axis[-1] else 1
    turns_back = direction * np.diff(axis) < 0
    if turns_back.any():
        raise InputError(
            f"the frequencies turn back at row {turns_back.argmax() + 2}; give one curve, sorted, "
            "with its frequencies in the first column"
        )
    axis, values = axis[::direction], values[::direction]
    if axis[-1] < _LEAST_FREQUENCY:
        raise InputError(f"the frequencies end at {axis[-1]:g} Hz; put them in the first column")
    if grid := uniform_grid(axis):
        start, step = grid
        return start + step * np.arange(len(axis)), values
    return _without_repeats(axis, values)


def _without_repeats(axis: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Drop the repeated frequencies that rounding leaves, unless over 1% of the rows conflict."""
    is_repeat = np.diff(axis) == 0
    disagrees = is_repeat & (values[1:] != values[:-1])
    if disagrees.mean() > 0.01 or is_repeat.all():
        raise InputError(
            f"{axis[is_repeat.argmax()]:g} Hz comes more than once; give one curve, with "
            "enough digits"
        )
    is_first = np.r_[True, ~is_repeat]
    return axis[is_first], values[is_first]


def _physical(stored: np.ndarray, kind: str | None) -> tuple[np.ndarray, str]:
    """Return a PSD in 1/Hz, and how it was read: as a PSD, an ASD or a scaled PSD, by its size."""
    values = _without_filler(stored.astype(float))
    distinct = np.unique(values[(values > 0) & np.isfinite(values)])
    typical = distinct[(len(distinct) - 1) // 2] if distinct.size else 0.0
    if stored.dtype == np.float32 and typical < np.finfo(np.float32).tiny:
        raise InputError(
            "a PSD underflows in single precision; use double precision, or multiply it by "
            "pycbc.DYN_RANGE_FAC**2 first"
        )
    if not typical:
        raise InputError("no value is above zero; give a PSD or an ASD, not its logarithm")
    evidence = f"the values are near {typical:.0e}"
    if typical < _LARGEST_PSD:
        _check_kind(kind, "psd", evidence)
        return values, "read as a PSD"
    if typical < _LARGEST_ASD:
        _check_kind(kind, "asd", evidence)
        return values * abs(values), "read as an ASD"
    if not _SMALLEST_SCALED < typical < _LARGEST_SCALED:
        raise InputError(f"{evidence}, the size of neither a PSD nor an ASD; check the column")
    _check_kind(kind, "psd", f"{evidence}, as after scaling by DYN_RANGE_FAC²")
    return values / DYN_RANGE_FAC**2, "read as a PSD scaled by DYN_RANGE_FAC²"


def _padding(values: np.ndarray) -> int:
    """Count the copies of the first true value with which PyCBC's XML fills the lowest bins."""
    run = int(np.argmax(values != values[0]))
    rest = values[run:]
    if run <= 2 or len(rest) < 2:
        return 0
    # A real curve falls away smoothly from there. A curve made of steps would not.
    falls_smoothly = rest[0] < values[0] and rest[1] != rest[0] and values[0] not in rest
    return run - 1 if falls_smoothly else 0


def _without_filler(values: np.ndarray) -> np.ndarray:
    """Zero, in place, a constant run at either end that is far from the value next to it."""
    known = np.flatnonzero((values > 0) & np.isfinite(values))
    if not known.size:
        return values
    runs = []
    for inward in (known, known[::-1]):
        outer = values[inward[0]]
        length = np.argmax(values[inward] != outer)
        inner = values[inward[length]]
        # A flat curve next to filler is itself a constant run, so filler must also be very high or
        # absurdly low.
        is_high = outer > _FILLER_JUMP * inner and inner > _ABSURDLY_LOW
        if is_high or outer < _ABSURDLY_LOW:
            runs.append(inward[:length])
    for run in runs:
        values[run] = 0
    return values
