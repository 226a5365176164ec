"""The delays at which an overlap z(t) is scanned for its peak.

|z| falls off over 1/(2πσ_f), where σ_f is the bandwidth: the standard deviation of frequency,
weighted by the signal's power. The steps of a scan are therefore a fixed share of 1/σ_f.
"""

import numpy as np

#: The number of steps of a scan per 1/σ_f.
STEPS_PER_WIDTH = 8
#: Half a step from its peak, |z| is at least 1 − (π / STEPS_PER_WIDTH)² / 2 of the peak's height.
SCANNED_SHARE = 0.92


def bandwidth(frequencies: np.ndarray, power: np.ndarray) -> float:
    """Return σ_f in Hz."""
    return float(np.sqrt(np.cov(frequencies, aweights=power, ddof=0)))


def around_zero(count: int, width: float) -> np.ndarray:
    """Return `count` delays in seconds, which resolve the peak of a signal `width` Hz wide."""
    return (np.arange(count) - count // 2) / (STEPS_PER_WIDTH * width)
