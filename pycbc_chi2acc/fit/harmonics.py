"""A waveform at every reference phase and spin angle, from a few dozen of them.

Turning the observer multiplies each mode by exp(imφ). So does turning the orbit under fixed
spins, with the m of the precessing frame. The waveform is therefore a short Fourier series in both.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import Self

import numpy as np
from scipy import ndimage

from ..binning.blocks import LEAST_POWER, Blocks, recovered

#: The points of the scan along each angle.
_SCAN = 48, 24
#: Angles that no grid holds.
_CHECK = np.array([0.9, 2.3])


@dataclass(frozen=True, eq=False)
class Harmonics:
    """h(angles) = Σ `values` exp(i `orders` · angles)."""

    #: A row for each term, and a column for each angle.
    orders: np.ndarray
    #: By term, polarization and frequency.
    values: np.ndarray
    #: The share of the power by which it missed a waveform that it was not made from.
    error: float

    @classmethod
    def of(
        cls,
        waves: Callable[[np.ndarray], np.ndarray],
        axes: np.ndarray,
        choices: Sequence[Sequence[range]],
        weights: np.ndarray,
    ) -> Self:
        """Sample `waves` along the rows of `axes`.

        Each of `choices` gives the orders along each axis, and all have as many. The samples
        cannot tell them apart, so one more waveform does.
        """
        counts = [len(orders) for orders in choices[0]]
        points = 2 * np.pi * np.array(list(product(*map(range, counts)))) / counts
        samples = np.array([waves(point @ axes) for point in points])
        check = waves(_CHECK[: len(axes)])
        size, found = abs(samples).max() or 1.0, []
        samples, check = samples / size, check / size
        for choice in choices:
            along = np.array(list(product(*choice)))
            values = np.tensordot(np.exp(-1j * along @ points.T) / len(points), samples, 1)
            powers = (abs(values) ** 2 @ weights).sum(axis=1)
            kept = powers >= 1e-12 * powers.sum()
            series = cls(np.rint(along @ np.linalg.inv(axes).T)[kept], values[kept], 0.0)
            missed = np.sum(abs(series.at(_CHECK[: len(axes)]) - check) ** 2 @ weights)
            found.append(cls(series.orders, series.values, missed / (powers.sum() or 1)))
        return min(found, key=lambda series: series.error)

    def at(self, angles: np.ndarray) -> np.ndarray:
        """Return the polarizations as rows."""
        flat = self.values.reshape(len(self.values), -1)
        return (np.exp(1j * (self.orders @ angles)) @ flat).reshape(self.values.shape[1:])

    @cached_property
    def _grid(self) -> tuple[np.ndarray, np.ndarray]:
        """The angles of the scan, and the factor of each term there."""
        counts = _SCAN[: self.orders.shape[1]]
        angles = 2 * np.pi * np.moveaxis(np.indices(counts), 0, -1) / counts
        return angles, np.exp(1j * angles.reshape(-1, len(counts)) @ self.orders.T)

    def mixings(self, weights: np.ndarray) -> np.ndarray:
        """Return, for each point of the scan, what makes the polarizations orthonormal."""
        factors, rows = self._grid[1], self.values.swapaxes(0, 1)
        gram = [
            [np.sum(factors @ (a * weights @ b.conj().T) * factors.conj(), 1).real for a in rows]
            for b in rows
        ]
        powers, axes = np.linalg.eigh(np.transpose(gram))
        # The scan is in single precision.
        powers = np.where(powers > LEAST_POWER**0.5 * powers[:, -1:], powers, np.inf)
        return axes.swapaxes(1, 2) * powers[..., None] ** -0.5

    def peaks(self, blocks: Blocks, mixings: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the angles at which the match has a peak, and 1 − match² there; the best first."""
        angles, factors = self._grid
        terms = self.values.conj() * (blocks.weights * blocks.values)
        scale = abs(terms).max() or 1.0
        z = (terms / scale).astype(np.complex64).reshape(-1, terms.shape[-1]) @ blocks.shifts
        envelope = np.sum(abs(z) ** 2, axis=0)
        loud = np.flatnonzero(envelope >= 0.4 * envelope.max())
        z = z[:, max(loud[0] - 1, 0) : loud[-1] + 2].reshape(len(terms), -1)
        z = (factors.conj().astype(np.complex64) @ z).reshape(len(factors), terms.shape[1], -1)
        z = ((scale * mixings).astype(np.float32) @ z.view(np.float32)).view(np.complex64)
        heights = recovered(z.swapaxes(0, 1), blocks.free_phase)
        best = np.clip(heights.argmax(axis=1), 1, heights.shape[1] - 2)
        left, middle, right = (heights[np.arange(len(best)), best + i] for i in (-1, 0, 1))
        heights = (middle + _rise(left, middle, right)).reshape(angles.shape[:-1])
        # Between the points of the scan, the match rises by more than its peaks differ.
        is_ridge = heights >= np.maximum(np.roll(heights, 1, 0), np.roll(heights, -1, 0))
        for axis in range(heights.ndim):
            rise = _rise(np.roll(heights, 1, axis), heights, np.roll(heights, -1, axis))
            heights = heights + rise * is_ridge
        is_peak = is_ridge & (heights == ndimage.maximum_filter(heights, 3, mode="wrap"))
        order = np.argsort(-heights[is_peak], kind="stable")
        return angles[is_peak][order], 1 - heights[is_peak][order]


def _rise(left: np.ndarray, middle: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Return how far a parabola's top is above its middle point, where that is the highest."""
    is_top = (middle >= left) & (middle >= right)
    return is_top * (right - left) ** 2 / (8 * np.maximum(2 * middle - left - right, 1e-12))
