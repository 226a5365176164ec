"""The noise level that a template sees: the variance of its SNR, relative to the PSD's."""

import numpy as np
from scipy import fft

#: The SNR's variance is first averaged over parts of this many seconds.
PART_SECONDS = 0.5
#: A part whose variance is this many times the median holds a glitch. In Gaussian noise, under one
#: part in a thousand is so loud, even in the narrow band of a heavy template.
_OUTLIER = 2.5
#: The bin width of a distribution of levels, in their natural logarithm.
_LOG_STEP = 0.005
#: The iterations of the deconvolution. Ten times as many change a rate at an SNR of 7 by under 1%.
_ITERATIONS = 2000
#: A level is dropped if its weight is less than this share of one measurement's.
_LEAST_SHARE = 1e-3


def variances(terms: np.ndarray, duration: float) -> np.ndarray:
    """Return the SNR's variance in each part of a segment; it is 1 if the noise has the PSD.

    `terms` are the frequency-domain terms of the SNR over the template's band, without the
    template's phase. Leaving out the phase keeps a glitch short, and does not change the variance
    in stationary noise. PyCBC measures its PSD variation in this way (Mozzon et al. 2020,
    arXiv:2002.09407).
    """
    num_parts = max(1, round(duration / PART_SECONDS))
    per_part = fft.next_fast_len(-(-len(terms) // num_parts))
    snrs = fft.ifft(terms.astype(np.complex64), num_parts * per_part, norm="forward")
    return np.mean(abs(snrs.reshape(num_parts, per_part)) ** 2, axis=1) / 2


def is_glitch(parts: np.ndarray) -> np.ndarray:
    """Return which of the `variances` of a segment's parts are too high for Gaussian noise."""
    return parts > _OUTLIER * np.median(parts)


def level_of(parts: np.ndarray) -> float:
    """Return the mean of the `variances` of a segment's parts, excluding glitches."""
    return float(parts[~is_glitch(parts)].mean())


def without_sampling_noise(levels: np.ndarray, shape: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the true noise levels behind the measured `levels`, and each one's share of time.

    Even in stationary noise a measured level scatters, following a gamma distribution with the
    given `shape`. That scatter would double a predicted rate of coincidences. It is removed by the
    deconvolution of Richardson (1972) and Lucy (1974), which converges to the maximum-likelihood
    distribution.
    """
    steps, counts = np.unique(np.rint(np.log(levels) / _LOG_STEP), return_counts=True)
    logs = _LOG_STEP * steps
    offsets = logs[:, None] - logs
    likelihoods = np.exp(shape * (offsets - np.expm1(offsets)))
    shares = counts / counts.sum()
    for _ in range(_ITERATIONS):
        shares = shares * (counts / (likelihoods @ shares) @ likelihoods) / counts.sum()
    is_kept = shares > _LEAST_SHARE / counts.sum()
    values, shares = np.exp(logs[is_kept]), shares[is_kept] / shares[is_kept].sum()
    return values * np.mean(levels) / (shares @ values), shares
