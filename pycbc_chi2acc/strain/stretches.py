"""Splitting of a detector's strain, from one file or series, into stretches without gaps."""

import os
from typing import Any

import numpy as np
from pycbc.types import TimeSeries
from scipy.ndimage import binary_dilation

from ..adapters.series import Samples, uniform_grid
from ..base import limits
from ..base.errors import InputError, listed
from ..base.notices import notify
from ..io.files import is_path, reading
from ..io.series_files import (
    LONGEST_STEP,
    check_times,
    choose,
    detectors_of,
    several_detectors,
    time_channels,
)

#: A step this many times the usual one has a row missing; less may be rounding.
_MISSING_ROW = 1.6
#: A stretch between two gaps is too short to use if it lasts fewer seconds than this.
_SHORTEST_SECONDS = 3.9
#: Padding that has been filtered or transformed is not exactly zero. It is recognised in blocks of
#: `_BLOCK_SECONDS`, whose peak-to-peak range is below `_PADDING_SHARE` of the upper quartile of all
#: the blocks' ranges.
_BLOCK_SECONDS, _PADDING_SHARE = 0.25, 1e-4


def read_stretches(source: Any, ifo: str | None, user: str) -> list[TimeSeries]:
    """Return the stretches of a detector's strain that have no gap, from a path or a series.

    A `Notice` names the gaps, and says that the `user`, such as "the background", leaves them out.
    """
    name = os.fspath(source) if is_path(source) else f"the strain of {ifo}"
    with reading(source, name):
        channels = time_channels(source)
        owners = detectors_of(channels)
        if ifo is None and len(owners) > 1:
            raise several_detectors(channels)
        if ifo and owners and ifo not in owners:
            raise InputError(f"it is the strain of {' and '.join(owners)}; give that of {ifo}")
        channels = choose(channels, ifo, None)
        # Frames and GWOSC's files also hold flags of data quality.
        channels = [each for each in channels if "strain" in each.name.lower()] or channels
        if len(channels) > 1:
            names = listed(each.name for each in channels)
            raise InputError(f"it has several channels ({names}); read one, and give that series")
        samples = evenly_spaced(channels[0].load())
        step = 1 / round(1 / samples.step)
        values, is_callers = np.asarray(samples.values, float), not is_path(source)
        return [
            TimeSeries(values[first:stop], step, samples.start + first * step, copy=is_callers)
            for first, stop in ranges_with_data(samples, name, user)
        ]


def evenly_spaced(samples: Samples) -> Samples:
    """Put a detector's data on a uniform grid, with NaN for the rows that are missing."""
    if samples.axis is not None:
        samples = _on_a_grid(samples.axis, samples.values)
    if not 0 < samples.step <= LONGEST_STEP:
        raise InputError(f"the strain has a sample every {samples.step:g} s; give times in seconds")
    return samples


def _on_a_grid(times: np.ndarray, values: np.ndarray) -> Samples:
    check_times(times, values)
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


def ranges_with_data(samples: Samples, name: str, user: str) -> list[tuple[int, int]]:
    """Return the index ranges that hold data, and report the gaps. Runs of zeros are padding."""
    values = samples.values
    missing = ~np.isfinite(values)
    two_zeros = (values[1:] == 0) & (values[:-1] == 0)
    missing[1:] |= two_zeros
    missing[:-1] |= two_zeros
    missing |= _is_filtered_padding(samples, missing)
    stretches = _runs(~missing)
    gaps = _runs(missing)
    if gaps.size and stretches.size:
        spans = [f"{a:.3f} to {b:.3f}" for a, b in samples.start + samples.step * gaps[:3]]
        more = f" and in {len(gaps) - 3} more gaps" if len(gaps) > 3 else ""
        message = f"{name} has no data from {', '.join(spans)} s{more}; {user} leaves that out"
        notify(message)
    firsts, stops = stretches.T
    is_long = (stops - firsts) * samples.step >= _SHORTEST_SECONDS
    may_go_on = (firsts == 0) | (stops == len(values))  # into a neighbouring file
    return stretches[is_long | may_go_on].tolist()


def _is_filtered_padding(samples: Samples, missing: np.ndarray) -> np.ndarray:
    """Return which samples lie in or next to a block that is nearly constant."""
    starts = np.arange(0, len(missing), round(_BLOCK_SECONDS / samples.step))[:-1]
    if not len(starts):
        return missing
    has_data = ~np.logical_or.reduceat(missing, starts)
    if not has_data.any():
        return missing
    swings = np.fmax.reduceat(samples.values, starts) - np.fmin.reduceat(samples.values, starts)
    is_padding = has_data & (swings < _PADDING_SHARE * np.quantile(swings[has_data], 0.75))
    return np.repeat(binary_dilation(is_padding), np.diff(starts, append=len(missing)))


def _runs(is_true: np.ndarray) -> np.ndarray:
    """Return a row of (start, stop) for each run of true values."""
    return np.flatnonzero(np.diff(is_true, prepend=False, append=False)).reshape(-1, 2)
