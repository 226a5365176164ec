"""Welch's estimate of a detector's PSD, and the SNR that is lost to its statistical error."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from pycbc.psd.estimate import median_bias
from scipy.signal import periodogram

from ..base.errors import InputError

#: The segment lengths to try, in seconds, each with the fewest segments that it needs. Longer
#: segments resolve spectral lines, but the inverse of a noisy estimate is biased high.
_SEGMENTS = {16: 63, 8: 63, 4: 7}
#: With a PSD from N segments, a filter keeps 1 / (1 + `_LOSS` / N) of the SNR². This was measured
#: in Gaussian noise (benchmarks/event.py efficiency).
_LOSS = 2.0


class TooLittleStrain(InputError):
    """A detector has too little data for the analysis that was requested."""


class Estimate(NamedTuple):
    """A one-sided PSD from 0 Hz: the median of `averages` periodograms of `seconds` each."""

    values: np.ndarray
    delta_f: float
    averages: int
    seconds: int

    @property
    def description(self) -> str:
        """How the PSD was estimated, for display."""
        return f"read as strain: the median of {self.averages} Welch segments of {self.seconds} s"


def estimate_psd(stretches: Sequence[np.ndarray], step: float) -> Estimate:
    """Return the median of half-overlapping Hann periodograms, for a sample every `step` seconds.

    This is Welch's method with the median, corrected for its bias as in FINDCHIRP (Allen et al.
    2012). The libraries' own estimates cannot pool the stretches on both sides of a gap.
    """
    for seconds, needed in _SEGMENTS.items():
        length = 2 * round(seconds / step / 2)
        segments = []
        for stretch in stretches:
            starts = range(0, len(stretch) - length + 1, length // 2)
            segments += [stretch[at : at + length] for at in starts]
        if len(segments) >= needed:
            break
    else:
        raise TooLittleStrain(
            "there is too little strain between gaps for a PSD; give 16 s or more"
        )
    powers = np.empty((length // 2 + 1, len(segments)))
    for index, segment in enumerate(segments):
        powers[:, index] = periodogram(segment.astype(float), 1 / step, "hann")[1]
    psd = np.median(powers, axis=1, overwrite_input=True) / median_bias(len(segments))
    # SciPy does not double the Nyquist bin, which would give it twice its neighbours' weight.
    psd[-1] = psd[-2]
    psd[0] = 0
    return Estimate(psd, 1 / (length * step), len(segments), seconds)


def efficiency(averages: int) -> float:
    """Return the share of SNR² kept with a PSD from `averages` segments; 1 if not estimated."""
    return 1 / (1 + _LOSS / averages) if averages else 1.0
