"""The curves that the figures draw for one row: whitened strain and template, and bin residuals."""

from typing import Any

import numpy as np
from scipy import fft

from ...core import goodness
from ...core.accuracy import Accuracy
from ...core.overlap import power
from ...core.peak import phasors
from ...fit.network import Recording
from ...search.template import Template

#: The strain is low-passed at the frequency below which the template has this fraction of its
#: power, since higher frequencies add only noise.
_KEPT_POWER = 0.99
#: The low-pass filter's order, and the number of samples drawn per cycle at its corner frequency.
_ORDER, _SAMPLES_PER_CYCLE = 8, 8
#: The limits on the seconds drawn before the merger, and the time drawn after it as a fraction of
#: that.
_BEFORE, _AFTER = (0.15, 0.5), 0.25


def traces_of(
    recording: Recording, template: Template, result: Accuracy, level: float, seconds: float
) -> dict[str, Any]:
    """Return one detector's curves, for a template that lasts `seconds`.

    The strain is in units of the noise's standard deviation. The noise variance is `level` times
    what the PSD predicts. Times are in seconds from the event.
    """
    grid = recording.detector.grid
    weights = recording.detector.weights
    frequencies = np.arange(grid.size) * grid.delta_f
    below = np.cumsum(power(template.values, weights))
    corner = frequencies[np.searchsorted(below, _KEPT_POWER * below[-1])]
    gain = (weights > 0) / np.sqrt(1 + (frequencies / corner) ** (2 * _ORDER))  # Butterworth's

    amplitude = result.snr * np.exp(1j * result.phase_shift) / np.sqrt(below[-1])
    fitted = amplitude * template.values * phasors(-result.time_shift, 0, grid.size, grid.delta_f)
    count = fft.next_fast_len(round(_SAMPLES_PER_CYCLE * corner * grid.duration), real=True)
    step = grid.duration / count
    before = np.clip(seconds / 3, *_BEFORE)
    first = round((result.time_shift - before) / step)
    samples = np.arange(first, first + round((1 + _AFTER) * before / step))

    def in_time(spectrum: np.ndarray) -> np.ndarray:
        # Whitened, noise has unit variance in the real and the imaginary part at each frequency.
        series = fft.irfft(spectrum * np.sqrt(weights) * gain, count, norm="forward")
        spread = 2 * np.linalg.norm(gain) * np.sqrt(level)
        return series.take(samples, mode="wrap") / spread

    residuals = goodness.residuals_in_sigmas(result) / np.sqrt(level)
    return {
        "start": first * step,
        "step": step,
        "corner": float(corner),
        "strain": in_time(recording.values),
        "template": in_time(fitted),
        "bin_frequencies": result.bin_frequencies,
        "amplitude_residuals": residuals.real,
        "phase_residuals": residuals.imag,
    }
