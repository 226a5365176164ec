"""How loud a detector's noise is for one template, against what its PSD predicts."""

import numpy as np
from scipy import fft

#: The SNR's variance is first averaged over parts of this many seconds.
PART_SECONDS = 0.5
#: A part that is this many times louder than the median holds a glitch. In Gaussian noise, even the
#: narrow band of a heavy template is so loud in under one part in a thousand.
_OUTLIER = 2.5


def variances(terms: np.ndarray, duration: float) -> np.ndarray:
    """Return the SNR's variance in each part of a segment, which is 1 in the noise of the PSD.

    `terms` are those of the SNR over the template's band, but for the template's phase. Without
    that a glitch stays short, and the variance in stationary noise is the same. PyCBC measures its
    PSD variation in this way (Mozzon et al. 2020, arXiv:2002.09407).
    """
    num_parts = max(1, round(duration / PART_SECONDS))
    per_part = fft.next_fast_len(-(-len(terms) // num_parts))
    snrs = fft.ifft(terms.astype(np.complex64), num_parts * per_part, norm="forward")
    return np.mean(abs(snrs.reshape(num_parts, per_part)) ** 2, axis=1) / 2


def level_of(parts: np.ndarray) -> float:
    """Return the mean of some `variances`, without those that hold a glitch."""
    return float(parts[parts <= _OUTLIER * np.median(parts)].mean())
