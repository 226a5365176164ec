"""A detector's data around an event, cut into the search's segments."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from pycbc import DYN_RANGE_FAC
from pycbc.types import TimeSeries
from scipy import fft
from scipy.signal import windows

from ...adapters.series import transform
from ...base.errors import InputError
from ...core.overlap import Overlap
from ...core.peak import phasors
from ...fit.network import CONFIDENT_SNR, Recording
from ...search.detector import Detector
from ...search.template import Template
from ...strain import level
from ...strain.gating import Gate, gated
from ...strain.welch import TooLittleStrain

#: The duration of the taper at each end of a segment, in seconds.
TAPER = 1.0
#: The time that filters take to ring down after a taper or an event, in seconds.
CLEARANCE = 2.0
#: The noise level is measured within this many seconds of the template, and needs at least this
#: many seconds of noise.
_LEVEL_REACH, _LEAST_SECONDS_OF_NOISE = 16, 6
#: A PSD that the user gave is trusted while the noise is within this factor of it.
_TRUSTED_FACTOR = 1.1
#: Strain whose noise level is below this is taken to be a simulation without noise.
_NOISE_FREE = 0.05


def tapered(values: np.ndarray, step: float) -> np.ndarray:
    """Return strain that has a sample every `step` seconds, with both its ends tapered."""
    return values * windows.tukey(len(values), 2 * TAPER / (len(values) * step))


class DetectorData:
    """A stretch of one detector's strain, split into the gated `noise` and the `event`.

    Its times are in seconds from the event's GPS `time`.
    """

    def __init__(
        self,
        detector: Detector,
        noise: TimeSeries,
        event: np.ndarray,
        gates: Sequence[Gate],
        time: float,
        has_excess: bool,
    ) -> None:
        self.detector = detector
        #: Whether the event's window holds a glitch that would have been gated anywhere else.
        self.has_excess = has_excess
        self.gates = [gate._replace(time=gate.time - time) for gate in gates]
        self.start = float(noise.start_time - time)
        self.end = self.start + noise.duration
        self._step = noise.delta_t
        self._noise = noise.numpy()
        self._event = event
        self._strain = self._noise + event
        self._noise_segments: dict[float, np.ndarray] = {}
        self._strain_segments: dict[float, np.ndarray] = {}

    def nearest_start(self, start: Any) -> Any:
        """Return the nearest start time at which the strain fills a segment as far as it can."""
        latest = max(self.start, self.end - self.detector.grid.duration)
        return np.clip(start, self.start, latest)

    def _samples_from(self, start: float) -> slice:
        first = round((start - self.start) / self._step)
        return slice(first, first + round(self.detector.grid.duration / self._step))

    def _spectrum(self, values: np.ndarray, start: float) -> np.ndarray:
        """Return the spectrum of the tapered segment from `start`, with the event at t = 0."""
        samples = self._samples_from(start)
        cut = tapered(values[samples] * DYN_RANGE_FAC, self._step)
        first_time = self.start + samples.start * self._step
        return transform(cut, self._step, self.detector.grid, first_time)

    def noise_segment(self, start: float) -> np.ndarray:
        """Return the spectrum of a segment without the event."""
        if start not in self._noise_segments:
            self._noise_segments[start] = self._spectrum(self._noise, start)
        return self._noise_segments[start]

    def _start_around(self, seconds: float) -> float:
        """Return the start of the segment that is centred on a template lasting `seconds`."""
        return float(self.nearest_start(round(-(self.detector.grid.duration + seconds) / 2)))

    def check_room(self, seconds: float, window: float) -> None:
        """Refuse a template lasting `seconds` if the strain or the segment cannot hold it."""
        start = self._start_around(seconds)
        before = -start - window - TAPER
        after = start + self.detector.grid.duration - window - TAPER
        if before >= seconds and after >= 0:
            return
        text = (
            f"the template lasts {seconds:.3g} s, and the tapered segment of {self.detector.name} "
            f"has {max(before, 0):.3g} s before the event's window"
        )
        if -self.start - window - TAPER < seconds:
            raise TooLittleStrain(f"{text}; give more strain, or raise low_frequency_cutoff")
        raise InputError(f"{text}; lengthen the segment, or raise low_frequency_cutoff")

    def on_source(self, seconds: float, window: float) -> Recording:
        """Return the segment that holds the event, for a template lasting `seconds`."""
        self.check_room(seconds, window)
        start = self._start_around(seconds)
        if start not in self._strain_segments:
            self._strain_segments[start] = self._spectrum(self._strain, start)
        return Recording(self.detector, self._strain_segments[start], (-window, window))

    def in_time(self, matched: np.ndarray, seconds: float) -> np.ndarray:
        """Return a template's time series over the whole stretch, from its spectrum `matched`.

        `seconds` is the template duration for which its segment was cut.
        """
        grid = self.detector.grid
        samples = self._samples_from(self._start_around(seconds))
        shift = phasors(self.start + samples.start * self._step, 0, grid.size, grid.delta_f)
        series = fft.irfft(matched * shift, samples.stop - samples.start)
        event = np.zeros(len(self._noise))
        event[samples] = series[: len(event[samples])] / (self._step * DYN_RANGE_FAC)
        return event

    def is_clear_of_gates(self, times: np.ndarray, margin: float) -> np.ndarray:
        """Return which times are more than `margin` seconds from all that a gate changes."""
        is_clear = np.ones(len(times), bool)
        for gate in self.gates:
            is_clear &= abs(times - gate.time) > gate.reach + margin
        return is_clear

    @cached_property
    def share_outside_gates(self) -> float:
        """The fraction of the event's power that lies outside the gates, where there is noise."""
        if not self.gates or not self._event.any():
            return 1.0
        grid = self.detector.grid
        frequencies = fft.rfftfreq(len(self._event), self._step)
        weights = np.interp(frequencies / grid.delta_f, np.arange(grid.size), self.detector.weights)
        whitened = fft.irfft(fft.rfft(self._event * DYN_RANGE_FAC) * np.sqrt(weights))
        left = gated(TimeSeries(whitened, self._step, self.start), self.gates).numpy()
        return float(left @ left / (whitened @ whitened))

    def noise_level(self, template: Template, seconds: float) -> float:
        """Return the variance of a template's SNR in the noise, relative to the PSD's prediction.

        With an estimated PSD, the measured level is used. Any other PSD is taken to be right,
        unless the measured level clearly differs from 1. Strain without noise has a level of 1.
        """
        measured = self.level_for(abs(template.values), template.band, seconds)
        is_as_given = 1 / _TRUSTED_FACTOR < measured < _TRUSTED_FACTOR
        if measured < _NOISE_FREE or (is_as_given and not self.detector.psd_averages):
            return 1.0
        return measured

    def level_for(self, amplitude: np.ndarray, band: slice, seconds: float) -> float:
        """Return the noise level for a filter's `amplitude`, or 1 if there is too little noise."""
        grid = self.detector.grid
        start = self._start_around(seconds)
        weighted = amplitude[band] * self.detector.weights[band]
        norm = np.sqrt(weighted @ amplitude[band])
        from_start = phasors(start, band.start, len(weighted), grid.delta_f)
        terms = self.noise_segment(start)[band] * from_start * (weighted / norm)
        parts = level.variances(terms, grid.duration)

        times = start + (np.arange(len(parts)) + 0.5) * grid.duration / len(parts)
        first = max(start + CLEARANCE, -seconds - _LEVEL_REACH)
        last = min(start + grid.duration - CLEARANCE, self.end - CLEARANCE, _LEVEL_REACH)
        is_noise = (first < times) & (times < last)
        is_noise &= self.is_clear_of_gates(times, level.PART_SECONDS)
        if is_noise.sum() * level.PART_SECONDS < _LEAST_SECONDS_OF_NOISE:
            return 1.0
        return level.level_of(parts[is_noise])

    def louder_peak(self, overlap: Overlap) -> float | None:
        """Return the time of a clearly higher SNR near the chosen peak, or None."""
        snrs = overlap.correlation.snr_series()
        rate = len(snrs) / self.detector.grid.duration
        reach = min(CLEARANCE, -self.start - TAPER, self.end - TAPER)
        samples = np.arange(-int(reach * rate), int(reach * rate))
        nearby = snrs.take(samples, mode="wrap")
        is_louder = nearby.max() > max(overlap.snr + 1, CONFIDENT_SNR)
        return float(samples[nearby.argmax()] / rate) if is_louder else None
