"""A detector's strain around an event: which of it is used, its gates and its PSD."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from pycbc import DYN_RANGE_FAC
from pycbc.detector import get_available_detectors
from pycbc.filter import highpass
from pycbc.strain import detect_loud_glitches
from pycbc.types import TimeSeries
from scipy.signal import resample_poly

from ...base.errors import InputError, unknown
from ...base.notices import Note
from ...io.series_files import LARGEST_STRAIN
from ...search.detector import Processing
from ...search.psd import curve_of_strain
from ...search.search import Search, detector_of
from ...strain.gating import HIGH_PASS_SHARE, Gate, gated, touching
from ...strain.recorded import RecordedStrain, span_of
from ...strain.welch import TooLittleStrain
from .data import TAPER, DetectorData, tapered
from .searches import OWN_STRAIN, Gating, interpolated

#: The strain within this many seconds of an event is used for its PSD and its off-source trials.
_REACH = 256
#: The fewest seconds between an event's window and an end of its strain: a taper, and a ringdown.
_LEAST_MARGIN = TAPER + 0.5
#: The most passes of autogating. Each pass finds only the loudest glitch in every few seconds.
_MOST_GATING_PASSES = 8
#: The seconds of strain that PyCBC's autogating needs for its PSD, and the seconds that it ignores
#: at each end.
_LEAST_FOR_GATES, _GATES_PAD = 10, 4
#: An estimated PSD is rescaled by at most this factor. A larger discrepancy is not an error of the
#: estimate.
_MOST_SCALING = 1.3


def recorded_strains(strain: Any) -> dict[str, RecordedStrain]:
    """Return each detector's strain. A key may be a channel's name, as in a ``TimeSeriesDict``."""
    if not isinstance(strain, Mapping) or not strain:
        raise InputError("give the strain by detector, as {'H1': series, 'L1': 'L1.hdf5'}")
    strains = {}
    for key, source in strain.items():
        ifo = str(key).partition(":")[0].upper()
        if ifo not in get_available_detectors():
            raise unknown("detector", key, get_available_detectors())
        if ifo in strains:
            raise InputError(f"the strain of {ifo} is given twice; give it once, as a list")
        is_open = isinstance(source, RecordedStrain)
        strains[ifo] = source if is_open else RecordedStrain(source, ifo, "the event's measurement")
    return strains


@dataclass(frozen=True, eq=False)
class Surroundings:
    """One detector's high-passed strain near an event, with the search that measures it."""

    ifo: str
    search: Search
    gating: Gating
    #: The event's GPS time, and the seconds on each side of it in which its peak is sought.
    time: float
    window: float
    #: The stretch of strain that holds the event, and the stretches beyond any gaps, which are used
    #: only for the PSD.
    stretch: TimeSeries
    others: list[TimeSeries]

    @classmethod
    def of(
        cls,
        strain: RecordedStrain,
        search: Search,
        gating: Gating,
        time: float,
        window: float,
        seconds: float,
    ) -> Self:
        """Read and condition the strain, for templates that last up to `seconds`."""
        grid = detector_of(search).grid
        reach = max(_REACH, grid.duration / 2)
        stretches = strain.between(math.floor(time - seconds - reach), math.ceil(time + reach))
        at = _index_of_event(stretches, strain, time, window)
        typical = np.median(abs(stretches[at].numpy()))
        if typical > LARGEST_STRAIN:
            raise _not_raw(str(strain.ifo), f"is about {typical:.1g}, so it was whitened or scaled")

        def conditioned(raw: TimeSeries) -> TimeSeries:
            passed = highpass(raw, HIGH_PASS_SHARE * grid.f_lower)
            # Downsample to no less than twice the search's rate, so that the anti-aliasing filter
            # leaves the search's band unchanged.
            factor = math.gcd(
                round(raw.sample_rate), max(1, int(raw.sample_rate / grid.nyquist / 4))
            )
            values = resample_poly(passed.numpy(), 1, factor, window=("kaiser", 14))
            return TimeSeries(values, raw.delta_t * factor, raw.start_time, copy=False)

        own = conditioned(stretches.pop(at))
        others = [conditioned(each) for each in stretches if each.duration > 2 * TAPER]
        return cls(str(strain.ifo), search, gating, time, window, own, others)

    def identity(self) -> object:
        """Return the search, its gating and the strain."""
        stretches = [(span_of(each), each.numpy()) for each in (self.stretch, *self.others)]
        return self.search, self.gating, [(tuple(span), values) for span, values in stretches]

    def data(self, event: np.ndarray | None = None) -> DetectorData:
        """Return the data, given the best-fit template's time series as the `event`.

        The strain minus the event is the noise. Only the noise is gated, and used for the PSD.
        """
        event = np.zeros(len(self.stretch)) if event is None else event
        noise, gates, spared = self._gated(self.stretch - event)

        def with_psd(psd: Any) -> DetectorData:
            search = self.search if psd is self.search.psd else replace(self.search, psd=psd)
            detector = detector_of(search).named(self.ifo)
            if detector.psd_averages and detector.processing is Processing.WHITENED:
                raise _not_raw(self.ifo, "has a flat spectrum, so it was whitened")
            if detector.psd_averages and detector.processing:
                raise _not_raw(self.ifo, "has lost a part of the band, so it was filtered")
            return DetectorData(detector, noise, event, gates, self.time, has_excess=spared)

        if self.search.psd is not OWN_STRAIN:
            return with_psd(self.search.psd)
        curve = curve_of_strain([noise, *self.others], f"the strain of {self.ifo}")
        curve = interpolated(curve, self.search.segment_length)
        # The inverse of an estimated PSD is too high on average, which would raise every SNR and
        # χ². So the estimate is rescaled to the measured noise level.
        unscaled = with_psd(curve)
        inspiral = np.arange(1.0, unscaled.detector.grid.size + 1) ** (-7 / 6)
        level = unscaled.level_for(inspiral, unscaled.detector.band, 0)
        factor = np.clip(level, 1 / _MOST_SCALING, _MOST_SCALING)
        return with_psd(replace(curve, values=factor * curve.values))

    def _gated(self, noise: TimeSeries) -> tuple[TimeSeries, list[Gate], bool]:
        """Return the gated strain, the gates, and whether the event's window holds a glitch."""
        gating = self.gating
        gates = touching(gating.gates, noise)
        noise = gated(noise, gates, gating.method)
        if not gating.threshold or noise.duration < _LEAST_FOR_GATES:
            return noise, gates, False
        for _ in range(_MOST_GATING_PASSES):
            times = self._glitch_times(noise)
            found = list(filter(None, map(self._gate_at, times)))
            if not found:
                break
            noise = gated(noise, found, gating.method)
            gates += found
        return noise, sorted(gates), len(times) > len(found)

    def _gate_at(self, time: float) -> Gate | None:
        """Return a glitch's gate, narrowed to spare the merger; None within the window."""
        distance = abs(time - self.time)
        if distance <= self.window:
            return None
        usual = Gate(time, self.gating.width, self.gating.taper)
        share = min(1, (distance - self.window / 2) / usual.reach)
        return Gate(time, share * usual.width, share * usual.taper)

    def _glitch_times(self, noise: TimeSeries) -> list[float]:
        """Return the times of glitches that PyCBC finds, including at the strain's very ends."""
        pad = round(_GATES_PAD * noise.sample_rate)
        values = np.pad(tapered(noise.numpy() * DYN_RANGE_FAC, noise.delta_t), pad)
        times = detect_loud_glitches(
            TimeSeries(values, noise.delta_t, noise.start_time - _GATES_PAD, copy=False),
            threshold=self.gating.threshold,
            low_freq_cutoff=detector_of(self.search).grid.f_lower,
            corrupt_time=_GATES_PAD,
        )
        return list(map(float, times))

    def suited(self, longest: float) -> tuple[Self, list[Note]]:
        """Return a copy whose search fits the available strain, and notes on what changed.

        The segment is shortened to at most `longest` seconds, the most that any detector can fill.
        """
        search = self.search
        detector = detector_of(search)
        changes: dict[str, Any] = {}
        notes = []
        if detector.psd_averages:
            changes["psd"] = interpolated(detector.source, min(detector.grid.duration, longest))
        if detector.grid.duration > longest:
            changes["segment_length"] = longest
            if search.psd_inverse_length:
                changes["psd_inverse_length"] = min(search.psd_inverse_length, longest / 2)
            text = (
                f"the segment is {longest} s, since the strain cannot fill the search's "
                f"{detector.grid.duration:g} s"
            )
            notes.append(Note("short-segment", text))
        nyquist = self.stretch.sample_rate / 2
        if detector.f_upper > nyquist:
            changes["high_frequency_cutoff"] = nyquist
            text = f"the band of {self.ifo} ends at {nyquist:g} Hz, where its strain does"
            notes.append(Note("strain-band", text))
        return replace(self, search=replace(search, **changes)) if changes else self, notes


def _not_raw(ifo: str, evidence: str) -> InputError:
    return InputError(
        f"the strain of {ifo} {evidence}; give the raw strain, since the template must pass "
        "through the same filters"
    )


def _index_of_event(
    stretches: list[TimeSeries], strain: RecordedStrain, time: float, window: float
) -> int:
    """Return which of a detector's stretches holds an event, with room on both sides."""
    name = f"the strain of {strain.ifo}"
    spans = list(map(span_of, stretches))
    for index, (start, end) in enumerate(spans):
        if not start <= time <= end:
            continue
        if min(time - start, end - time) - window < _LEAST_MARGIN:
            raise TooLittleStrain(
                f"{name} runs without a gap only from {start:.3f} to {end:.3f} s, too close to the "
                f"event at {time:.3f} s; give {_LEAST_MARGIN:g} s more than the window on each side"
            )
        return index

    if not (spans and spans[0][0] < time < spans[-1][1]):
        spans = strain.spans()
    if not spans:
        raise TooLittleStrain(f"{name} has no stretch of 4 s without a gap; give more strain")
    ends_before = [end for _, end in spans if end < time]
    starts_after = [start for start, _ in spans if start > time]
    if ends_before and starts_after:
        raise TooLittleStrain(
            f"{name} has a gap from {max(ends_before):.3f} to {min(starts_after):.3f} s, which "
            f"holds the event at {time:.3f} s; give strain without that gap"
        )
    raise TooLittleStrain(
        f"the time {time:.3f} s is outside {name}, which has data from {spans[0][0]:.3f} to "
        f"{spans[-1][1]:.3f} s; give strain that holds the event's GPS time"
    )
