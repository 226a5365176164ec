"""Strain: the PSD of a detector's data, and the polarizations of a simulation."""

import os
import re
from typing import Any

import numpy as np
from pycbc.psd.estimate import median_bias
from pycbc.types import TimeSeries
from scipy.interpolate import make_interp_spline
from scipy.signal import periodogram

from ..adapters.series import Samples, uniform_grid
from ..base import limits
from ..base.errors import InputError, listed, positive
from ..base.notices import notify
from .files import FilePath, is_path, reading
from .series_files import GEOMETRIC, Channel, channels_of, choose, detectors_of, undecided

LONGEST_STEP = 1 / 16  # s; a longer one is in other units, or is not a time
# Welch segments in seconds, each with how many it needs: longer ones resolve lines, but the
# inverse of a noisy estimate is biased high.
_SEGMENTS = {16: 63, 8: 63, 4: 7}
#: What marks the description of a PSD that was estimated here.
#: A step this many times the usual one has a row missing; less may be rounding.
_MISSING_ROW = 1.6
#: An adaptive integrator lengthens its step by at most about this factor. More is a gap.
_LARGEST_STEP_RATIO = 4.5
#: Real strain is far below this. Times and geometric strain are far above it.
LARGEST_STRAIN = 1e-10
_CROSS = re.compile(r"cross|×|(?<![a-z])h_?[cx](?![a-z])", re.I)
_PLUS = re.compile(r"plus|\+|(?<![a-z])h_?p(?![a-z])", re.I)


def _check_times(times: np.ndarray, values: np.ndarray) -> None:
    if times.shape != values.shape or len(times) < 2:
        raise InputError(f"there are {len(times)} times and {len(values)} values")
    if not np.isfinite(times).all():
        raise InputError(
            f"the time in row {np.isfinite(times).argmin() + 1} is not a finite number"
        )
    wrong = np.flatnonzero(np.diff(times) < 0)
    if wrong.size:
        is_strain = abs(times).max() < LARGEST_STRAIN
        remedy = "add the times as the first column" if is_strain else "sort the rows"
        raise InputError(f"the times do not rise at row {wrong[0] + 2}; {remedy}")


def _with_gaps(samples: Samples) -> Samples:
    """Put a detector's data on a uniform grid, with NaN for the rows that are missing."""
    times, values = samples.axis, samples.values
    if times is None:
        return samples
    _check_times(times, values)
    if grid := uniform_grid(times):
        return Samples(values, None, *grid)
    # The longest stretch without a gap gives the step.
    steps = np.diff(times)
    breaks = np.r_[0, np.flatnonzero(steps > _MISSING_ROW * np.median(steps)) + 1, len(times)]
    longest = np.diff(breaks).argmax()
    if grid := uniform_grid(times[breaks[longest] : breaks[longest + 1]]):
        _, step = grid
        index = np.round((times - times[0]) / step).astype(int)
        limits.check("the span in samples", index[-1], limits.STRAIN_SAMPLES, "give one stretch")
        if np.diff(index).all():
            filled = np.full(index[-1] + 1, np.nan)
            filled[index] = values
            return Samples(filled, None, times[0], step)
    raise InputError("the times are not evenly spaced; write them with more digits")


def _runs(is_true: np.ndarray) -> np.ndarray:
    """Return a row of (start, stop) for each run of true values."""
    return np.flatnonzero(np.diff(is_true, prepend=False, append=False)).reshape(-1, 2)


def _stretches(samples: Samples, name: str, user: str) -> list[tuple[int, int]]:
    """Return the index ranges that hold data, and name the gaps. Runs of zeros are padding."""
    values = samples.values
    missing = ~np.isfinite(values)
    two_zeros = (values[1:] == 0) & (values[:-1] == 0)
    missing[1:] |= two_zeros
    missing[:-1] |= two_zeros
    stretches = _runs(~missing)
    gaps = _runs(missing)
    if gaps.size and stretches.size:
        spans = [f"{a:.3f} to {b:.3f}" for a, b in samples.start + samples.step * gaps[:3]]
        more = f" and in {len(gaps) - 3} more gaps" if len(gaps) > 3 else ""
        message = f"{name} has no data from {', '.join(spans)} s{more}; {user} leaves that out"
        notify(message)
    seconds = (stretches[:, 1] - stretches[:, 0]) * samples.step
    return stretches[seconds >= 0.99 * min(_SEGMENTS)].tolist()


def read_stretches(source: Any, ifo: str, user: str) -> list[TimeSeries]:
    """Return the stretches of a detector's strain that have no gap, from a path or a series.

    A `Notice` names the gaps, and says that the `user`, such as "the background", leaves them out.
    """
    name = os.fspath(source) if is_path(source) else f"the strain of {ifo}"
    with reading(source, name):
        channels = [channel for channel in channels_of(source) if channel.domain != "frequency"]
        if not channels:
            raise InputError("this is a frequency series, where strain against time is needed")
        owners = detectors_of(channels)
        if owners and ifo not in owners:
            raise InputError(f"it is the strain of {' and '.join(owners)}; give that of {ifo}")
        channels = choose(channels, ifo, None)
        # Frames and GWOSC's files also hold flags of data quality.
        channels = [each for each in channels if "strain" in each.name.lower()] or channels
        if len(channels) > 1:
            names = listed(each.name for each in channels)
            raise InputError(f"it has several channels ({names}); read one, and give that series")
        samples = _with_gaps(channels[0].load())
        if not 0 < samples.step <= LONGEST_STEP:
            raise InputError(f"it has a sample every {samples.step:g} s; give times in seconds")
        step = 1 / round(1 / samples.step)
        return [
            TimeSeries(samples.values[first:stop], step, samples.start + first * step, float)
            for first, stop in _stretches(samples, name, user)
        ]


def estimate_psd(samples: Samples, name: str) -> tuple[Samples, str]:
    """Return the median of half-overlapping Hann periodograms, and a description of it.

    This is Welch's method with the median, corrected for its bias as in FINDCHIRP (Allen et al.
    2012). The libraries' own estimates cannot pool the stretches on both sides of a gap.
    """
    samples = _with_gaps(samples)
    limits.check("the strain's length", len(samples.values), limits.STRAIN_SAMPLES, "crop it")
    if not 0 < samples.step <= LONGEST_STEP:
        raise InputError(f"the strain has a sample every {samples.step:g} s; give times in seconds")
    stretches = _stretches(samples, name, "the PSD")
    for seconds, needed in _SEGMENTS.items():
        length = 2 * round(seconds / samples.step / 2)
        starts = [at for a, b in stretches for at in range(a, b - length + 1, length // 2)]
        if len(starts) >= needed:
            break
    else:
        raise InputError("there is too little strain between gaps for a PSD; give 16 s or more")
    powers = np.empty((length // 2 + 1, len(starts)))
    for index, at in enumerate(starts):
        segment = samples.values[at : at + length].astype(float)
        powers[:, index] = periodogram(segment, 1 / samples.step, "hann")[1]
    psd = np.median(powers, axis=1, overwrite_input=True) / median_bias(len(starts))
    # SciPy does not double the Nyquist bin, which would give it twice its neighbours' weight.
    psd[-1] = psd[-2]
    psd[0] = 0
    how = f"the median of {len(starts)} Welch segments of {seconds} s"
    return Samples(psd, None, 0.0, 1 / (length * samples.step)), how


def _polarizations(channels: list[Channel]) -> list[Channel]:
    """Return h+ and perhaps h×: by their names, or else by their order in unnamed columns."""
    plus = [channel for channel in channels if _PLUS.search(channel.name)]
    cross = [channel for channel in channels if _CROSS.search(channel.name)]
    if len(plus) == 1 and len(cross) <= 1 and plus != cross:
        return plus + cross
    unnamed = all(channel.name.rpartition("/")[2].isdigit() for channel in channels)
    if len(channels) == 1 or (len(channels) == 2 and unnamed):
        return channels
    raise undecided(channels, "--signal-options column:")


def _resampled(samples: Samples) -> Samples:
    """Put a simulation on a uniform grid: its own, or one as fine as its finest steps."""
    times, values = samples.axis, samples.values
    if not np.isfinite(values).all():
        raise InputError(f"row {np.isfinite(values).argmin() + 1} of the strain is not finite")
    if times is None:
        return samples
    _check_times(times, values)
    if grid := uniform_grid(times):
        return Samples(values, None, *grid)
    steps = np.diff(times)
    ratios = steps[1:] / np.maximum(steps[:-1], 1e-300)
    if len(times) < 16 or steps.min() <= 0 or ratios.max() > _LARGEST_STEP_RATIO:
        raise InputError("the times have gaps or repeats; give the strain at even steps")
    step = 2.0 ** np.floor(np.log2(np.quantile(steps, 0.01)))
    length = (times[-1] - times[0]) // step + 1
    limits.check("the resampled length", length, limits.SAMPLES, "give the strain at even steps")
    spline = make_interp_spline(times - times[0], values, k=5)
    return Samples(spline(step * np.arange(length)), None, times[0], step)


def read_series(path: FilePath, *, column: str | int | None = None) -> tuple[Any, Any | None]:
    """Return h+ and, if the file has it, h×, as PyCBC time series. Complex strain is h+ − ih×."""
    with reading(path):
        channels = [channel for channel in channels_of(path) if channel.domain != "frequency"]
        if not channels:
            raise InputError("this is a frequency series, where strain against time is needed")
        parts = [
            _resampled(channel.load()) for channel in _polarizations(choose(channels, None, column))
        ]
        if len({(len(part.values), part.start, part.step) for part in parts}) > 1:
            raise InputError("h+ and h× have different times")
        values, _, start, step = parts[0]
        limits.check("the strain's length", len(values), limits.SAMPLES, "crop it")
        # A detector in space has long steps too, but its strain is tiny.
        if positive("the time step", step) > LONGEST_STEP and abs(values).max() > LARGEST_STRAIN:
            raise InputError(f"the time step is {step:g}, so {GEOMETRIC}")
        if np.iscomplexobj(values):
            arrays = [values.real, -values.imag]
        else:
            arrays = [part.values for part in parts]
        series = [TimeSeries(array.astype(float), delta_t=step, epoch=start) for array in arrays]
        return series[0], series[1] if len(series) > 1 else None
