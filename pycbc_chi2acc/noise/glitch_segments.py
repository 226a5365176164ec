"""The strain around a glitch, divided by the search's PSD and cut into segments for the filters.

A glitch is not a waveform, so the interpolation and tapering of waveforms are not used here.
"""

from functools import cached_property, lru_cache

import numpy as np

from ..core.peak import unit_phasors
from ..pipeline.filters import Filters
from ..pipeline.noise_level import NoiseLevel
from .conditioning import PAD_SECONDS, on_segment, weighted_spectrum
from .glitches import Glitches
from .ratio_filter import SHORT_CUT, Cuts, Series

#: A trigger is sought from `AROUND_SECONDS` before a glitch to as long after it, plus the
#: template's duration up to `MOST_LAG`. Earlier in its inspiral, a template is below the band of
#: glitches.
AROUND_SECONDS, MOST_LAG = 1.0, 16.0
#: Quieter triggers are just as common in Gaussian noise, and are counted in the Gaussian part.
QUIETEST_SNR = 5.0
#: The seconds at each end of a segment: for the taper, and spare time for the ringdown.
_TAPER_SECONDS, _SPARE_SECONDS = 0.5, 1.0
_SHORTEST_SEGMENT = 8
#: The strain is divided by the PSD over at least this many seconds, ample for the inverse PSD.
_LEAST_WHITENED_SECONDS = 64
#: On a shorter segment than this, the edges of the bins would give χ² only to a few percent.
LEAST_FILTERED_SECONDS = 32
#: A segment is at least one second long for every this many χ² bins, so that each bin contains
#: several frequencies.
_BINS_A_SECOND = 5
#: The seconds between the short cuts that serve the sine-Gaussian χ².
_TILES_HOP = 0.5


def _longest_template(seconds: float) -> float:
    """Return the duration of the longest template that a segment holds at every lag."""
    room = seconds - 2 * (AROUND_SECONDS + _SPARE_SECONDS)
    return max(room / 2, room - MOST_LAG)


def _lead(seconds: float) -> float:
    """Return how many seconds before the glitch a segment starts."""
    return _longest_template(seconds) + AROUND_SECONDS + _SPARE_SECONDS


def last_times(filters: Filters, rows: np.ndarray) -> np.ndarray:
    """Return the latest time after a glitch, in s, at which each template's trigger is sought."""
    return AROUND_SECONDS + np.minimum(filters.durations(rows), MOST_LAG)


def segment_for(duration: float, num_bins: int) -> int:
    """Return the seconds of the shortest segment that holds a template: a power of two."""
    seconds = _SHORTEST_SEGMENT
    # Even a short segment comes with enough strain for `LEAST_FILTERED_SECONDS`. So the usual
    # numbers of bins do not change the length of a glitch's noise, nor therefore its realisation.
    while duration > _longest_template(seconds) or (
        num_bins > _BINS_A_SECOND * max(seconds, LEAST_FILTERED_SECONDS)
    ):
        seconds *= 2
    return seconds


_on_segment = lru_cache(maxsize=8)(on_segment)


class GlitchSegments:
    """One glitch, with enough strain for segments of up to `longest` seconds."""

    def __init__(
        self, glitches: Glitches, index: int, filters: Filters, level: NoiseLevel, longest: int
    ) -> None:
        self._filters = filters
        self._level = level
        seconds = max(_LEAST_WHITENED_SECONDS, 2 * longest)
        whole = _on_segment(filters.detector, seconds)
        before = np.ceil(_lead(longest)) + 2 * PAD_SECONDS
        after = min(seconds - before - 2, longest - _lead(longest) + 2 * PAD_SECONDS)
        strain, self._time = glitches.strain_around(index, before, after)
        self._start = np.floor(self._time - before)
        strain = glitches.conditioning.apply(strain, glitches.most_snr(index))
        weighted = weighted_spectrum(strain, self._start, whole)
        weighted *= glitches.gain_at(index) or level.gain
        # Times count from the search's sample that is nearest to the glitch.
        start = round((self._start - self._time) * filters.rate) / filters.rate
        self._whole = Cuts(weighted[None, :-1].astype(np.complex64), np.array([start]), seconds)
        self._series = Series.of(self._whole)
        self._segments: dict[int, Cuts] = {}
        self._short_cuts: dict[int, Cuts] = {}

    def segment(self, seconds: int) -> Cuts:
        """Return a segment's spectrum times the weights of the inner product."""
        if seconds not in self._segments:
            self._segments[seconds] = self._series.cuts(-_lead(seconds), seconds, _TAPER_SECONDS)
        return self._segments[seconds]

    def data_at(self, time: float, span: slice) -> np.ndarray:
        """Return the frequencies `span` of a short cut, with t = 0 at `time` after the glitch."""
        step = round(time / _TILES_HOP)
        if step not in self._short_cuts:
            start = step * _TILES_HOP - SHORT_CUT / 2
            self._short_cuts[step] = self._series.cuts(start, SHORT_CUT)
        cut = self._short_cuts[step]
        frequencies = np.arange(span.start, span.stop) / SHORT_CUT
        return (cut.spectra[:, span] * unit_phasors(frequencies * (time - cut.starts))).T

    @cached_property
    def _variations(self) -> tuple[np.ndarray, list[float]]:
        own, response = self._filters.variation, self._level.variation
        times = np.floor(self._time) + np.arange(-AROUND_SECONDS, MOST_LAG + AROUND_SECONDS + 2)
        energy = own.running_energy(self._whole.spectra[0], 1 / self._whole.seconds)
        values = [own.measured(own.means_of(energy, self._start, t), t, response) for t in times]
        return times - self._time, values

    def psd_variation(self, times: np.ndarray) -> np.ndarray:
        """Return the PSD variation that the search measures at `times` after the glitch, in s."""
        return np.interp(times, *self._variations)
