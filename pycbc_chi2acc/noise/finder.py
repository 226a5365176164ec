"""Find glitches in strain, independently of any bank.

The whitened strain is filtered with bumps that are Gaussian in log f, as in the Q transform. They
are the shapes that fit most glitches (Bondarescu, Lundgren & Macas 2023).
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from pycbc.events import cluster_over_time
from scipy import fft

from ..binning.summary_data import squared
from ..search.detector import Detector

#: Gaussian noise passes this SNR about once an hour. Fainter glitches hide in it.
GLITCH_SNR = 6.0
#: Peaks within this many seconds of a louder one belong to the same glitch.
GLITCH_SECONDS = 2.0
#: The values of b in the bumps exp(−b ln²(f/f₀) / 2), from a blip's to a slow arch's.
_NARROWNESSES = 0.5, 2.0, 8.0, 32.0, 128.0
#: In units of a bump's width: their spacing, which loses at most 5% of the SNR, and their extent.
_SPACING, _EXTENT = 0.9, 3.0
#: Templates have almost no power above this fraction of the band's upper frequency.
_HIGHEST_SHARE = 0.7
_OVERSAMPLING = 1.5


class Found(NamedTuple):
    """The peaks found in some strain, and the level of its noise."""

    times: np.ndarray
    snrs: np.ndarray
    #: The ratio of the strain's power to the PSD, as a median over time and over the bumps.
    level: float


def _bumps(detector: Detector) -> Iterator[tuple[slice, np.ndarray]]:
    grid, band = detector.grid, detector.band
    for narrowness in _NARROWNESSES:
        width = narrowness**-0.5
        highest = np.log(_HIGHEST_SHARE * detector.f_upper)
        for centre in np.arange(np.log(grid.f_lower) + width / 2, highest, _SPACING * width):
            low, high = np.exp(centre + _EXTENT * width * np.array([-1, 1])) / grid.delta_f
            own = slice(max(band.start, int(low)), min(band.stop, int(high) + 1))
            log_f = np.log(np.arange(own.start, own.stop) * grid.delta_f)
            shape = np.exp(-narrowness * (log_f - centre) ** 2 / 2)
            yield own, (shape / np.linalg.norm(shape)).astype(np.float32)


class GlitchFinder:
    """A bank of bump-shaped filters on the frequency grid of `detector`."""

    def __init__(self, detector: Detector) -> None:
        self.detector = detector
        self._bumps = list(_bumps(detector))
        self._whitening = 1 / np.sqrt(np.where(detector.weights > 0, detector.weights, np.inf))

    def peaks(self, weighted: np.ndarray, first: float, last: float) -> Found:
        """Return the loud peaks between two times, which count from the start of the segment."""
        whitened = (weighted * self._whitening).astype(np.complex64)
        times, powers, levels = [], [], []
        for band, shape in self._bumps:
            count = fft.next_fast_len(int(_OVERSAMPLING * len(shape)))
            step = self.detector.grid.duration / count
            skipped = int(np.ceil(first / step))
            series = fft.ifft(whitened[band] * shape, count, norm="forward")
            power = squared(series[skipped : int(last / step) + 1])
            # In noise, |z|² has two degrees of freedom, and so a median of 2 ln 2.
            levels.append(float(np.median(power[::4])) / np.log(4))
            loud = np.flatnonzero(power > GLITCH_SNR**2 * max(1, levels[-1]))
            times.append((skipped + loud) * step)
            powers.append(power[loud])
        found = clustered(np.concatenate(times), np.sqrt(np.concatenate(powers)))
        return Found(*found, float(np.median(levels)))


def clustered(times: np.ndarray, snrs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the peaks that have no louder one within `GLITCH_SECONDS`, in order of time."""
    if not len(times):
        return times, snrs
    kept = cluster_over_time(snrs.astype(float), times.astype(float), GLITCH_SECONDS)
    kept = kept[np.argsort(times[kept])]
    return times[kept], snrs[kept]
