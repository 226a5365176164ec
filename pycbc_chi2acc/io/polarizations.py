"""The polarizations of a waveform, from a file of strain against time."""

import re
from typing import Any

import numpy as np
from pycbc.types import TimeSeries
from scipy.interpolate import make_interp_spline

from ..adapters.series import Samples, uniform_grid
from ..base import limits
from ..base.errors import InputError, positive
from .files import FilePath, reading
from .series_files import (
    GEOMETRIC,
    LARGEST_STRAIN,
    LONGEST_STEP,
    Channel,
    check_times,
    choose,
    time_channels,
    undecided,
)

#: An adaptive integrator lengthens its step by at most about this factor. More is a gap.
_LARGEST_STEP_RATIO = 4.5
_CROSS = re.compile(r"cross|×|(?<![a-z])h_?[cx](?![a-z])", re.I)
_PLUS = re.compile(r"plus|\+|(?<![a-z])h_?p(?![a-z])", re.I)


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
    """Put a simulation on a uniform grid: its own, or else one as fine as its finest steps."""
    times, values = samples.axis, samples.values
    if not np.isfinite(values).all():
        raise InputError(f"row {np.isfinite(values).argmin() + 1} of the strain is not finite")
    if times is None:
        return samples
    check_times(times, values)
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
        channels = time_channels(path)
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
