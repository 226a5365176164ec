"""A template's error against frequency, in cells that are much finer than the χ² bins."""

import numpy as np

from ...core import chisq
from ...core.overlap import Overlap, power
from ...core.peak import phasors
from ...search.detector import Strain

#: The width of a cell, as a share of its frequency.
_CELL_WIDTH = 0.02
#: The cells end where only this fraction of the signal's power lies at higher frequencies.
_LAST_SHARE = 1e-4


def alignment(template: np.ndarray, strain: Strain, within: slice = slice(None)) -> np.ndarray:
    """Return the complex factor whose delay, phase and amplitude fit a template to a signal."""
    detector = strain.detector
    grid = detector.grid
    weights = np.zeros(grid.size)
    weights[within] = detector.weights[within]
    template = template.astype(complex)
    delay = Overlap(template, strain.values, weights, detector.band, grid.delta_f).time
    shift = phasors(-delay, 0, grid.size, grid.delta_f)
    amplitude = np.vdot(template * shift, strain.values * weights) / power(template, weights).sum()
    return amplitude * shift


def cell_edges(strain: Strain) -> np.ndarray:
    """Return indices that are evenly spaced in ln f, over the band in which a signal matters."""
    running = np.cumsum(power(strain.values, strain.detector.weights))
    start = int(np.argmax(running > 0))
    stop = int(np.searchsorted(running, (1 - _LAST_SHARE) * running[-1])) + 1
    count = max(1, round(np.log(stop / start) / _CELL_WIDTH))
    return np.unique(np.geomspace(start, stop, count + 1).round().astype(int))


def errors(
    template: np.ndarray, strain: Strain, edges: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return ln|h/s| and arg(h/s) in each cell, for an aligned h; NaN where h or s is 0."""
    weights = strain.detector.weights
    of_template = chisq.bin_sums(power(template, weights), edges)
    of_signal = chisq.bin_sums(power(strain.values, weights), edges)
    overlaps = chisq.bin_sums(template * strain.values.conj() * weights, edges)

    has_both = (of_template > 0) & (of_signal > 0)
    amplitude, phase = np.full((2, len(overlaps)), np.nan)
    amplitude[has_both] = np.log(of_template[has_both] / of_signal[has_both]) / 2
    unwrapped = np.unwrap(np.angle(overlaps[has_both]))
    mean_turns = np.average(unwrapped, weights=of_signal[has_both]) / (2 * np.pi)
    phase[has_both] = unwrapped - 2 * np.pi * round(mean_turns)
    return amplitude, phase
