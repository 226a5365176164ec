"""A detector's strain around an event, conditioned and cut into the search's segments."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from pycbc import DYN_RANGE_FAC
from pycbc.detector import get_available_detectors
from pycbc.filter import highpass
from pycbc.types import TimeSeries
from scipy.signal import windows

from ...adapters.series import transform
from ...base.errors import InputError, unknown
from ...core.overlap import Overlap
from ...fit.network import Recording
from ...io.strain import LARGEST_STRAIN, read_stretches
from ...search.detector import Detector

#: The seconds over which each end of a segment is tapered.
TAPER = 1.0
#: The seconds in which filters ring down, after a taper or an event.
CLEARANCE = 2.0
#: In a shorter time the noise's level is known to no better than 5%, which is what it corrects.
_LEAST_SECONDS_OF_NOISE = 8
#: In Hz. An SNR series is a few hundred Hz wide at most, so closer samples would add nothing.
_NOISE_SAMPLE_RATE = 512
#: The fewest seconds between an event's window and an end of its strain: a taper, and a ringdown.
_LEAST_MARGIN = TAPER + 0.5
#: Gaussian noise does not reach this SNR in a few seconds.
_LOUD_SNR = 6.0
#: The strain is high-passed at this share of the cutoff, as O3's search does at 15 Hz for 20 Hz.
_HIGH_PASS = 0.75


def by_detector(strain: Any) -> dict[str, Any]:
    """Return each detector's source. A key may be a channel's name, as in a ``TimeSeriesDict``."""
    if not isinstance(strain, Mapping) or not strain:
        raise InputError("give the strain by detector, as {'H1': series, 'L1': 'L1.hdf5'}")
    sources = {}
    for key, source in strain.items():
        ifo = str(key).partition(":")[0].upper()
        if ifo not in get_available_detectors():
            raise unknown("detector", key, get_available_detectors())
        if ifo in sources:
            raise InputError(f"the strain of {ifo} is given twice; give it once")
        sources[ifo] = source
    return sources


def not_raw_error(ifo: str, evidence: str) -> InputError:
    """Return the error for strain that is not as the detector recorded it."""
    return InputError(
        f"the strain of {ifo} {evidence}; give the raw strain, since the template must pass "
        "through the same filters"
    )


def stretch_at(source: Any, ifo: str, time: float, window: float) -> TimeSeries:
    """Return the stretch of a detector's strain that holds an event, and has no gap."""
    stretches = read_stretches(source, ifo, "the event's measurement")
    if not stretches:
        raise InputError(f"the strain of {ifo} has no 4 s without a gap; give more of it")
    spans = [(float(each.start_time), float(each.end_time)) for each in stretches]
    for stretch, (start, end) in zip(stretches, spans, strict=True):
        room = min(time - start, end - time) - window
        if not start <= time <= end:
            continue
        if room < _LEAST_MARGIN:
            raise InputError(
                f"the strain of {ifo} runs without a gap only from {start:.3f} to {end:.3f} s, too "
                f"close to the event at {time:.3f} s; give {_LEAST_MARGIN:g} s more than the "
                f"window on each side, or leave {ifo} out"
            )
        typical = np.median(abs(stretch.numpy()))
        if typical > LARGEST_STRAIN:
            raise not_raw_error(ifo, f"is about {typical:.1g}, so it was whitened or scaled")
        return stretch
    first, last = spans[0][0], spans[-1][1]
    if first < time < last:
        start = max(end for _, end in spans if end < time)
        end = min(start for start, _ in spans if start > time)
        raise InputError(
            f"the strain of {ifo} has a gap from {start:.3f} to {end:.3f} s, which holds the event "
            f"at {time:.3f} s; give strain without that gap, or leave {ifo} out"
        )
    raise InputError(
        f"the time {time:.3f} s is outside the strain of {ifo}, which has data from {first:.3f} to "
        f"{last:.3f} s; give the event's GPS time, and strain with no gap around it"
    )


class DetectorData:
    """A stretch of strain in a detector. Its own times count from the event's GPS `time`."""

    def __init__(self, detector: Detector, stretch: TimeSeries, time: float) -> None:
        self.detector = detector
        self.stretch = stretch
        self.start = float(stretch.start_time - time)
        self.end = self.start + stretch.duration
        self._segments: dict[float, np.ndarray] = {}

    def identity(self) -> object:
        """Return the strain, and where the event is in it."""
        return self.stretch.numpy(), self.start, self.end

    def nearest_start(self, start: Any) -> Any:
        """Return the start of the nearest segment that is as full of strain as it can be."""
        latest = max(self.start, self.end - self.detector.grid.duration)
        return np.clip(start, self.start, latest)

    def segment(self, start: float) -> np.ndarray:
        """Return the spectrum of the segment from `start`, with the event's time as its t = 0.

        It is high-passed and tapered, and padded with zeros if the strain ends first.
        """
        if start not in self._segments:
            grid = self.detector.grid
            step = self.stretch.delta_t
            first = round((start - self.start) / step)
            cut = self.stretch.numpy()[first : first + round(grid.duration / step)]
            values = highpass(TimeSeries(cut * DYN_RANGE_FAC, step), _HIGH_PASS * grid.f_lower)
            tapered = values.numpy() * windows.tukey(len(cut), 2 * TAPER / values.duration)
            self._segments[start] = transform(tapered, step, grid, self.start + first * step)
        return self._segments[start]

    def noise_level(self, overlap: Overlap, seconds: float) -> float:
        """Return the variance of a template's SNR in the noise, over what the PSD predicts.

        Only a PSD that was estimated from strain is doubted. The inverse of such an estimate is too
        high on average, so that noise looks louder than it is. The level is measured from the
        median of |z|², which is 2 ln 2 in Gaussian noise, on the segment of `on_source`.
        """
        length = self.detector.grid.duration
        start = self._start_around(seconds)
        first = start + TAPER + CLEARANCE + seconds
        last = min(start + length, self.end) - TAPER - CLEARANCE
        if not self.detector.has_estimated_psd or last - first < _LEAST_SECONDS_OF_NOISE:
            return 1.0
        snrs = overlap.correlation.snr_series()
        rate = len(snrs) / length
        stride = max(1, int(rate / _NOISE_SAMPLE_RATE))
        valid = snrs.take(np.arange(round(first * rate), round(last * rate), stride), mode="wrap")
        return float(np.median(valid)) ** 2 / (2 * math.log(2))

    def louder_peak(self, overlap: Overlap) -> float | None:
        """Return the time of any clearly higher SNR just outside the window."""
        snrs = overlap.correlation.snr_series()
        rate = len(snrs) / self.detector.grid.duration
        reach = min(CLEARANCE, -self.start - TAPER, self.end - TAPER)
        samples = np.arange(-int(reach * rate), int(reach * rate))
        nearby = snrs.take(samples, mode="wrap")
        is_louder = nearby.max() > max(overlap.match() * overlap.optimal_snr + 1, _LOUD_SNR)
        return float(samples[nearby.argmax()] / rate) if is_louder else None

    def _start_around(self, seconds: float) -> float:
        """Return the start of the segment with a template of so many `seconds` at its centre."""
        return float(self.nearest_start(round(-(self.detector.grid.duration + seconds) / 2)))

    def on_source(self, seconds: float, window: float) -> Recording:
        """Return the segment that holds the event, for a template of so many `seconds`."""
        length = self.detector.grid.duration
        start = self._start_around(seconds)
        before = -start - window - TAPER
        after = start + length - window - TAPER
        if before < seconds or after < 0:
            is_strain_short = -self.start - window - TAPER < seconds
            remedy = "give more strain" if is_strain_short else "lengthen the segment"
            raise InputError(
                f"the template lasts {seconds:.3g} s, and the tapered segment of "
                f"{self.detector.name} has {max(before, 0):.3g} s before the event's window; "
                f"{remedy}, or raise low_frequency_cutoff"
            )
        return Recording(self.detector, self.segment(start), (-window, window))
