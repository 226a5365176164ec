"""A user's template, signal and PSD, put on one grid with the band that PyCBC would use."""

from typing import Any

import numpy as np
from pycbc.types import FrequencySeries, TimeSeries
from scipy import fft
from scipy.signal import windows

from ..adapters.curve import NoiseCurve, is_single_periodogram, refuse_single_periodogram
from ..adapters.series import (
    Grid,
    Series,
    as_pycbc,
    is_detector_data,
    is_noise,
    is_raw,
    real_values,
    resized,
    transform,
    whole,
    wraps,
)
from ..base import limits
from ..base.errors import InputError, finite, positive
from ..base.notices import Note
from ..core.overlap import noise_weights, power
from ..io.files import is_path
from ..parameters.binary import ALIGNED, PHYSICAL, is_set
from . import bins
from .detector import psd_on_grid, usable_stop
from .psd import load_psd

#: The minimum of a detector's ASD lies in this range, and a signal in physical units is below this
#: limit.
_ASD_RANGE, _PHYSICAL_SIGNAL = (1e-27, 1e-20), 1e-17
#: The square of a template within this range neither underflows nor overflows in single precision.
_SINGLE_RANGE = 1e-15, 1e12
_TAPER_SECONDS = 1.0
#: Missing this share of the power causes a mismatch of a tenth of the usual limit.
_NOTICEABLE_POWER = 1e-3
#: A peak within this many seconds of an end of the window is at that end.
_AT_AN_END = 1e-5


class FilterInput:
    """A user's series as arrays for `Overlap`, with PyCBC's bins. The series are not changed."""

    def __init__(
        self,
        template: Any,
        signal: Any,
        psd: Any,
        low: float | None,
        high: float | None,
        time_window: tuple[float, float] | None,
    ) -> None:
        self._template_series = as_pycbc(template, "the template")
        self._psd_series = as_pycbc(load_psd(psd) if is_path(psd) else psd, "the PSD")
        series = _in_time_if_data(as_pycbc(signal, "the signal"))
        if not isinstance(self._psd_series, FrequencySeries) or self._psd_series.kind != "real":
            raise InputError("the PSD is not a real frequency series; load_psd makes one")
        refuse_single_periodogram(self._psd_series.numpy())
        self._from_bank = hasattr(template, "end_idx") and hasattr(template, "min_f_lower")
        if low is None or low == 0:
            low = template.f_lower if self._from_bank else None
        else:
            low = positive("low_frequency_cutoff", low)
        if high is not None:
            high = positive("high_frequency_cutoff", high)

        self.grid = _common_grid(self._template_series, series, self._psd_series, low or 0.0)
        #: The lengths allowed for an array that has a value for each of the template's frequencies.
        self.sizes = {self.grid.size, len(self._template_series)}
        self.window = None
        if time_window is not None:
            self.window = _delays(time_window, self._template_series, series)
        self.template = _spectrum(self._template_series, self.grid, "the template")
        self._signal = series
        self._origin = _origin(self._template_series)
        self.signal = _spectrum(series, self.grid, "the signal", time_window)
        self._psd = self._psd_on_grid()
        self.signal_band, self._notes = self._band(low, high)
        self.weights = noise_weights(self._psd, self.signal_band, self.grid.delta_f)
        start = int(template.f_lower / self.grid.delta_f) if self._from_bank else 0
        self.band = slice(max(start, self.signal_band.start), self.signal_band.stop)
        self._notes += self._start_notes()
        self.binary = _row_of(template) if self._from_bank else {}

    def _psd_on_grid(self) -> np.ndarray:
        psd = self._psd_series
        if stride := whole(self.grid.delta_f / psd.delta_f):
            return resized(psd.numpy()[::stride], self.grid.size)
        curve = NoiseCurve(np.arange(len(psd)) * psd.delta_f, psd.numpy().astype(float))
        return psd_on_grid(curve, self.grid)

    def _band(self, low: float | None, high: float | None) -> tuple[slice, tuple[Note, ...]]:
        band = bins.band_of(low, high, self.grid.delta_f, self.grid.size)
        known = self._psd[band] > 0
        if not known.any():  # a PSD that is zero throughout has a message of its own
            NoiseCurve(np.arange(self.grid.size) * self.grid.delta_f, self._psd).extent()
        if low is None:  # start with the PSD, unless the template plainly starts earlier
            skipped = int(np.argmax(known))
            template_start = int(np.argmax(self.template[band] != 0))
            if 0 < template_start < skipped:
                skipped = template_start
            band = slice(band.start + skipped, band.stop)
        stop, notes = usable_stop(self._psd, band, self.grid, "the PSD")
        band = slice(band.start, stop)
        floor = self._psd[band].min()
        if (
            _ASD_RANGE[0] < floor < _ASD_RANGE[1]
            and abs(self.signal[band]).max() < _PHYSICAL_SIGNAL
        ):
            raise InputError(f"the PSD falls to {floor:.1g}, which looks like an ASD; square it")
        return band, notes

    def _start_notes(self) -> tuple[Note, ...]:
        """Return a note if one series starts in the band, above much of the other's power."""
        series = {"template": self.template, "signal": self.signal}
        for (late, values), other in zip(series.items(), reversed(series.values()), strict=True):
            if values[self.signal_band.start + 1] or self._from_bank:
                continue
            start = int(np.argmax(values != 0))
            terms = power(other, self.weights)
            if terms[:start].sum() > _NOTICEABLE_POWER * terms.sum():
                text = (
                    f"the {late} starts at {start * self.grid.delta_f:g} Hz, and the missing "
                    "power below that counts as error; to leave it out, set low_frequency_cutoff "
                    "there"
                )
                return (Note("starts-late", text),)
        return ()

    def edges(self, rule: bins.BinRule) -> tuple[np.ndarray, tuple[Note, ...]]:
        """Return the bin edges that PyCBC would use, and the notes on the bins and the band."""
        count = rule.count(self.binary)
        delta_f = self.grid.delta_f
        # Single precision moves the edges, so keep it wherever PyCBC could run in it.
        is_single = self._runs_in_single_precision()
        values = self.template.astype(np.complex64 if is_single else complex, copy=False)
        template = FrequencySeries(values, delta_f=delta_f, copy=False)
        values = self._psd.astype(np.float32 if is_single else float, copy=False)
        psd = FrequencySeries(values, delta_f=delta_f, copy=False)

        norm = self._running_norm(psd) if self._from_bank else None
        if norm is not None:
            stop = min(self.band.stop, self._template_series.end_idx or self.band.stop)
            edges = bins.edges_from_norm(norm, count, slice(self.band.start, stop))
            return edges, self._notes + bins.empty_bins_note(edges)
        # PyCBC rounds a cutoff down, so half a step keeps each on its own index.
        low = (self.band.start + 0.5) * delta_f
        high = (self.band.stop + 0.5) * delta_f
        [edges] = bins.plain_edges(template, [count], psd, low, high)
        return edges, self._notes

    def _runs_in_single_precision(self) -> bool:
        if self.template.dtype != np.complex64 or self._psd.dtype != np.float32:
            return False
        return bool(_SINGLE_RANGE[0] < abs(self.template[self.band]).max() < _SINGLE_RANGE[1])

    @property
    def holds_noise(self) -> bool:
        """Whether the signal is a detector's data rather than a waveform."""
        if isinstance(self._signal, TimeSeries):
            if is_detector_data(self._signal):
                return True
            if self.window is None:  # filtered strain counts as data only with a window
                return False
        return is_single_periodogram(power(self.signal, self.weights))

    def peak_notes(self, delay: float) -> tuple[Note, ...]:
        """Return a note that gives the time of the peak, if it was sought in a window."""
        if not self.window:
            return ()
        text = f"the peak is at {self.own_time(delay):.4f} s"
        ends = [self.own_time(end) for end in self.window]
        if np.isclose(ends, self.own_time(delay), rtol=0, atol=_AT_AN_END).any():
            text += ", at an end of time_window, so a higher one may lie beyond it"
            return (Note("peak-at-an-end", text),)
        return (Note("peak-time", text),)

    def own_time(self, delay: float) -> float:
        """Convert a delay of the template to a time on the signal's own axis, in seconds."""
        return float(self._signal.start_time) + (delay - self._origin) % self.grid.duration

    def _running_norm(self, psd: FrequencySeries) -> np.ndarray | None:
        name = self._template_series.approximant
        if name in getattr(self._psd_series, "sigmasq_vec", {}):
            return self._psd_series.sigmasq_vec[name]
        lowest = max(
            self._template_series.min_f_lower, np.argmax(self._psd > 0) * self.grid.delta_f
        )
        return bins.running_norm(psd, name, lowest)


def _in_time_if_data(series: Series) -> Series:
    """Transform a frequency series back to time, if it is the FFT of untapered detector data.

    Leakage from the untapered ends swamps such a spectrum.
    """
    if not isinstance(series, FrequencySeries) or series.kind != "complex":
        return series
    values = series.numpy()
    starts_as_a_model_does = not values[1:4].all()
    if starts_as_a_model_does or is_single_periodogram(abs(values.astype(complex)) ** 2):
        return series
    step = 0.5 / (series.delta_f * (len(values) - 1))
    strain = TimeSeries(fft.irfft(values.astype(complex)) / step, step, series.epoch)
    return strain if is_detector_data(strain) else series


def _row_of(template: FrequencySeries) -> dict[str, Any]:
    row = template.params
    row_values = {name: row[name] for name in row.dtype.names if name in PHYSICAL}
    kept = {
        name: value for name, value in row_values.items() if is_set(name, value) or name in ALIGNED
    }
    return kept | {"f_lower": template.f_lower}


def _common_grid(template: Series, signal: Series, psd: FrequencySeries, low: float) -> Grid:
    """Return the grid of the frequency series, or else the PSD's or one long enough for all."""
    in_frequency = [each for each in (template, signal) if isinstance(each, FrequencySeries)]
    in_time = [each for each in (template, signal) if isinstance(each, TimeSeries)]
    delta_f = _common_step(in_frequency, in_time, psd)
    if in_time:  # Beyond its end a frequency series is zero, but a time series is unknown.
        end = min(each.sample_rate / 2 for each in in_time)
    else:
        end = max((len(each) - 1) * each.delta_f for each in in_frequency)
        # A model's length is rounded up; its trailing zeros are no reason to widen the band.
        psd_end = (len(psd) - 1) * psd.delta_f
        beyond_psd = int(psd_end / delta_f) + 1
        if not any(each.numpy()[beyond_psd:].any() for each in in_frequency):
            end = min(end, psd_end)
    size = int(end / delta_f + 1e-6) + 1
    limits.check("the number of frequencies", size, limits.SAMPLES, "shorten the series")
    return Grid(delta_f, size, low)


def _common_step(
    in_frequency: list[FrequencySeries], in_time: list[TimeSeries], psd: FrequencySeries
) -> float:
    longest = max((each.duration for each in in_time), default=0)
    if not in_frequency:
        cannot_be_padded = any(map(wraps, in_time))
        return 1 / longest if cannot_be_padded else min(psd.delta_f, 1 / longest)
    delta_f = in_frequency[0].delta_f
    if whole(delta_f / in_frequency[-1].delta_f) != 1:
        raise InputError(
            f"the template has delta_f {delta_f:g} Hz and the signal "
            f"{in_frequency[-1].delta_f:g} Hz; make both with the same"
        )
    if longest * delta_f > 1 + 1e-9:
        raise InputError(
            f"a time series of {longest:g} s does not fit a frequency series of delta_f "
            f"{delta_f:g} Hz; make that with delta_f = 1/{longest:.15g}, or crop the time series"
        )
    return delta_f


def _spectrum(series: Series, grid: Grid, what: str, window: Any = None) -> np.ndarray:
    """Return a series' spectrum on `grid`. With a time `window`, the series may be real data."""
    if isinstance(series, FrequencySeries):
        return resized(series.numpy(), grid.size)
    values = real_values(series, what)
    is_padded = whole(series.duration / grid.duration) != 1
    if window is None and is_detector_data(series) and is_raw(values, series.sample_rate):
        raise InputError(
            f"{what} is a detector's raw data, not a waveform; to measure an event in it, call "
            "measure_event, or give it as the signal with a time_window around the event"
        )
    if window is not None and is_noise(values):
        if is_padded or is_raw(values, series.sample_rate):
            seconds = _taper_seconds(window, series)
            values *= windows.tukey(len(values), 2 * seconds / series.duration)
    elif is_padded and wraps(series):
        raise InputError(
            f"{what} wraps around its {series.duration:g} s, and cannot be padded to "
            f"{grid.duration:g} s; give template and signal the same duration"
        )
    spectrum = transform(values, series.delta_t, grid)
    return spectrum.astype(np.complex64) if series.precision == "single" else spectrum


def _delays(window: Any, template: Series, signal: Series) -> tuple[float, float]:
    """Convert a window on the signal's own time axis to delays of the template, in seconds."""
    try:
        start, end = (finite("time_window", time) for time in window)
    except (TypeError, ValueError):
        raise InputError(f"time_window is {window!r}; give a (start, end) pair of times") from None
    first, last = float(signal.start_time), float(signal.start_time) + signal.duration
    if start > end or end < first or start > last:
        raise InputError(
            f"time_window is {start:.3f} to {end:.3f} s; give a rising pair within the signal, "
            f"{first:.3f} to {last:.3f} s"
        )
    offset = _origin(template) - first
    return max(start, first) + offset, min(end, last) + offset


def _origin(template: Series) -> float:
    """Return the epoch of a template that has its merger at its own t = 0, and otherwise 0."""
    epoch = float(template.start_time)
    return epoch if -template.duration < epoch < 0 else 0.0


def _taper_seconds(window: tuple[float, float], signal: Series) -> float:
    """Return the seconds over which to taper each end of the strain, clear of the window."""
    first = float(signal.start_time)
    room = float(min(window[0] - first, first + signal.duration - window[1]))
    if room < _TAPER_SECONDS:
        raise InputError(
            f"time_window is {max(room, 0):.2g} s from an end of the strain, which filtering "
            f"corrupts; give at least {_TAPER_SECONDS:g} s of data on either side"
        )
    return min(_TAPER_SECONDS, room / 2)
