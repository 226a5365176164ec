"""A waveform at every reference phase and spin angle, from a few dozen evaluations of the model.

Turning the observer multiplies each mode by exp(imφ). So does turning the orbit under fixed
spins, with the m of the precessing frame. The waveform is therefore a short Fourier series in both,

    h(angles) = Σ_k h_k exp(i m_k · angles),

whose terms are a discrete Fourier transform of waveforms on a grid of angles. Its overlap with a
signal is the same series of the terms' overlaps, so a fine scan of the angles costs no waveform.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import Self

import numpy as np
from scipy import ndimage

from ..binning.blocks import Blocks
from ..binning.polarizations import LEAST_POWER, orthonormalizer, squared_match
from ..core.peak import step_to_top

#: The number of scan points in reference phase and in spin angle. Chosen by trial.
_SCAN_POINTS = 48, 24
#: Arbitrary angles, which lie on no grid, at which a series is checked.
_CHECK_ANGLES = np.array([0.9, 2.3])
#: A term with less than this share of the power is rounding error.
_LEAST_TERM = 1e-12
#: Delays are scanned where the terms' summed power exceeds this share of its peak. Chosen by trial.
_LOUD_SHARE = 0.4


@dataclass(frozen=True, eq=False)
class Harmonics:
    """A waveform's Fourier series in its angles, with m_k as `orders` and h_k as `values`."""

    #: A row for each term, and a column for each angle.
    orders: np.ndarray
    #: By term, polarization and frequency.
    values: np.ndarray
    #: The series' error on a test waveform that was not used to build it, as a share of the power.
    error: float = 0.0

    @classmethod
    def of(
        cls,
        waves: Callable[[np.ndarray], np.ndarray],
        axes: np.ndarray,
        choices: Sequence[Sequence[range]],
        weights: np.ndarray,
    ) -> Self:
        """Return the series of `waves`, from a grid along the rows of `axes`.

        Each of `choices` is a candidate set of orders along each axis, and all have the same number
        of orders. The grid cannot tell the candidates apart, so one more waveform decides.
        """
        counts = [len(orders) for orders in choices[0]]
        grid = 2 * np.pi * np.array(list(product(*map(range, counts)))) / counts
        on_grid = np.array([waves(point @ axes) for point in grid])
        size = abs(on_grid).max() or 1.0
        on_grid /= size
        check_angles = _CHECK_ANGLES[: len(axes)]
        check = waves(check_angles) / size

        candidates = []
        for choice in choices:
            along_axes = np.array(list(product(*choice)))
            values = np.tensordot(np.exp(-1j * along_axes @ grid.T) / len(grid), on_grid, 1)
            orders = np.rint(along_axes @ np.linalg.inv(axes).T)
            powers = (abs(values) ** 2 @ weights).sum(axis=1)
            kept = powers >= _LEAST_TERM * powers.sum()
            series = cls(orders[kept], values[kept])
            missed = np.sum(abs(series.at(check_angles) - check) ** 2 @ weights)
            candidates.append(replace(series, error=missed / (powers.sum() or 1)))
        return min(candidates, key=lambda series: series.error)

    def at(self, angles: np.ndarray) -> np.ndarray:
        """Return the polarizations at `angles`, as rows."""
        flat = self.values.reshape(len(self.values), -1)
        return (np.exp(1j * (self.orders @ angles)) @ flat).reshape(self.values.shape[1:])

    @cached_property
    def _scan_angles(self) -> np.ndarray:
        """The points of the scan, with their angles along the last axis."""
        counts = _SCAN_POINTS[: self.orders.shape[1]]
        return 2 * np.pi * np.moveaxis(np.indices(counts), 0, -1) / counts

    @cached_property
    def _scan_factors(self) -> np.ndarray:
        """exp(i m_k · angles), with a row for each point of the scan."""
        return np.exp(1j * self._scan_angles.reshape(-1, self.orders.shape[1]) @ self.orders.T)

    def mixings(self, weights: np.ndarray) -> np.ndarray:
        """Return the matrix that orthonormalises the polarizations at each point of the scan."""
        factors = self._scan_factors

        def inner_products(a: np.ndarray, b: np.ndarray) -> np.ndarray:
            between_terms = a * weights @ b.conj().T
            return np.sum(factors @ between_terms * factors.conj(), axis=1).real

        by_polarization = self.values.swapaxes(0, 1)
        gram = [[inner_products(a, b) for a in by_polarization] for b in by_polarization]
        # The scan is in single precision, which has half the digits.
        return orthonormalizer(np.transpose(gram), LEAST_POWER**0.5)

    def peaks(self, signal: Blocks, mixings: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the angles at which the match has a peak, and 1 − match² there; the best first."""
        heights = _best_over_delays(self._scanned(signal, mixings))
        heights = heights.reshape(self._scan_angles.shape[:-1])
        # Between the points of the scan, the match rises by more than its peaks differ.
        is_ridge = heights >= np.maximum(np.roll(heights, 1, 0), np.roll(heights, -1, 0))
        for axis in range(heights.ndim):
            tops = _top(np.roll(heights, 1, axis), heights, np.roll(heights, -1, axis))
            heights = np.where(is_ridge, tops, heights)
        is_peak = is_ridge & (heights == ndimage.maximum_filter(heights, 3, mode="wrap"))
        order = np.argsort(-heights[is_peak], kind="stable")
        return self._scan_angles[is_peak][order], 1 - heights[is_peak][order]

    def _scanned(self, signal: Blocks, mixings: np.ndarray) -> np.ndarray:
        """Return the squared match, with a row per point of the scan and a column per delay."""
        num_terms, num_polarizations, num_nodes = self.values.shape
        products = self.values.conj() * (signal.weights * signal.values)
        scale = abs(products).max() or 1.0  # which keeps them within single precision
        of_terms = (products / scale).astype(np.complex64).reshape(-1, num_nodes) @ signal.shifts

        envelope = np.sum(abs(of_terms) ** 2, axis=0)
        loud = np.flatnonzero(envelope >= _LOUD_SHARE * envelope.max())
        of_terms = of_terms[:, max(loud[0] - 1, 0) : loud[-1] + 2].reshape(num_terms, -1)

        z = self._scan_factors.conj().astype(np.complex64) @ of_terms
        z = z.reshape(len(z), num_polarizations, -1)
        # A real matrix acts on the real and imaginary parts alike, in half the time.
        z = ((scale * mixings).astype(np.float32) @ z.view(np.float32)).view(np.complex64)
        return squared_match(z.swapaxes(0, 1), signal.free_phase)


def _best_over_delays(heights: np.ndarray) -> np.ndarray:
    rows = np.arange(len(heights))
    best = np.clip(heights.argmax(axis=1), 1, heights.shape[1] - 2)
    return _top(heights[rows, best - 1], heights[rows, best], heights[rows, best + 1])


def _top(left: np.ndarray, middle: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Return the top of the parabola through three values; the middle one if that is no maximum."""
    slope = (right - left) / 2
    curvature = left - 2 * middle + right
    rise = slope * step_to_top(slope, curvature, longest=0.5) / 2
    return np.where((middle >= left) & (middle >= right), middle + rise, middle)
