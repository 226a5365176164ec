"""The complex SNR z(t) = Σ c(f) exp(2πift), and its global peak in continuous time.

An FFT locates the peaks roughly. Each is then refined by Newton's method, which moves to the top of
the parabola that has the same slope and curvature. That step is `step_to_top`, and every peak in
the package is refined with it.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import fft

#: A long run of exponentials is the outer product of a row of this length and a short column.
_ROW = 512
#: With sampling at twice the bandwidth, some sample has at least cos(π/4) of the height of any peak
#: (Bernstein's inequality).
_LEAST_SAMPLED_SHARE = 0.7
#: The most peaks that are refined. Only noise has more peaks of nearly equal height.
_MOST_CANDIDATES = 16
#: In seconds. After a Newton step this short, the error left is of the order of its square.
_LAST_STEP = 1e-8
#: In seconds. A bracket this narrow is at the level of rounding, and `_MOST_STEPS` bisections
#: always reach it.
_NARROWEST_BRACKET = 1e-13
_MOST_STEPS = 60


class Correlation:
    """The terms c(f) of z(t), on the frequencies ``(kmin + arange(len(terms))) * delta_f``.

    >>> f = 20 + 0.25 * np.arange(4000)
    >>> round(Correlation(np.exp(-2j * np.pi * f * 0.01234) / f**2, 80, 0.25).peak(), 9)
    0.01234
    """

    def __init__(self, terms: np.ndarray, kmin: int, delta_f: float) -> None:
        self.terms = terms
        self.kmin = kmin
        self.delta_f = delta_f
        self._heights = np.zeros(0)

    def at(self, time: float) -> np.ndarray:
        """Return the terms of z(`time`), frequency by frequency."""
        return self.terms * phasors(time, self.kmin, len(self.terms), self.delta_f)

    def magnitude_series(self, count: int) -> np.ndarray:
        """Return |z| at `count` times across the segment, in single precision and any unit."""
        if len(self._heights) != count:
            padded = np.zeros(count, np.complex64)
            padded[: len(self.terms)] = self.terms * (1 / (abs(self.terms).max() or 1))
            self._heights = abs(fft.ifft(padded, overwrite_x=True))
        return self._heights

    def snr_series(self) -> np.ndarray:
        """Return |z| across the segment, at the times and from the FFT that `peak` uses."""
        heights = self.magnitude_series(self._count_for_peak())
        return heights * np.float32(len(heights) * abs(self.terms).max())

    def _count_for_peak(self) -> int:
        return max(fft.next_fast_len(2 * len(self.terms)), len(self._heights))  # reuse a finer FFT

    def peak(self, window: tuple[float, float] | None = None) -> float:
        """Return the time in seconds, within `window` if given, at which |z| is greatest."""
        count = self._count_for_peak()
        step = 1 / (self.delta_f * count)
        heights = self.magnitude_series(count)
        if window is None:
            start, end = -np.inf, np.inf
            first = 0
        else:
            start, end = window
            first = math.floor(start / step)
            heights = heights.take(np.arange(first, math.ceil(end / step) + 1), mode="wrap")

        derivatives = self._derivatives()
        tops = _highest_maxima(heights, is_cyclic=window is None)
        peaks = [
            climb(derivatives, time, max(time - step, start), min(time + step, end))
            for time in np.clip((first + tops) * step, start, end)
        ]
        time, _ = max(peaks, key=lambda peak: abs(peak[1]))
        return self.wrapped(time)

    def peak_near(self, time: float) -> float | None:
        """Return the time of the peak that is within a sample of `time`, if there is one."""
        step = 0.5 / (self.delta_f * len(self.terms))
        found, _ = climb(self._derivatives(), time, time - step, time + step)
        is_at_edge = abs(found - time) >= 0.99 * step
        return None if is_at_edge else self.wrapped(found)

    def real_peak(self, time: float) -> float:
        """Return the height of the peak of Re z that is nearest to `time`."""
        i_omega = 2j * np.pi * self.delta_f * np.arange(self.kmin, self.kmin + len(self.terms))

        def derivatives(time: float) -> np.ndarray:
            terms = self.at(time)
            return np.array([terms.sum(), terms @ i_omega, (terms * i_omega) @ i_omega]).real

        reach = 1 / abs(np.average(i_omega, weights=abs(self.terms)))  # a radian of its cycle
        _, height = climb(derivatives, time, time - reach, time + reach)
        return height.real

    def wrapped(self, time: float) -> float:
        """Return the same instant of the cyclic segment, within ± half its length."""
        return float(time - round(time * self.delta_f) / self.delta_f)

    def _derivatives(self) -> Callable[[float], np.ndarray]:
        """Return a function that gives z and its first two derivatives at any time."""
        # exp(iωt) factors into a row's part and a column's, which makes z a matrix product.
        table = np.zeros((math.ceil(len(self.terms) / _ROW), _ROW), complex)
        table.reshape(-1)[: len(self.terms)] = self.terms
        across = 2j * np.pi * self.delta_f * np.arange(_ROW)
        down = 2j * np.pi * self.delta_f * _ROW * np.arange(len(table))
        powers = np.array([np.ones(_ROW), across, across**2])

        def derivatives(time: float) -> np.ndarray:
            z, dz, ddz = (powers * np.exp(across * time)) @ table.T
            by_product_rule = np.array([z, dz + down * z, ddz + down * (2 * dz + down * z)])
            return by_product_rule @ np.exp(down * time)

        return derivatives


def phasors(time: float, kmin: int, count: int, delta_f: float) -> np.ndarray:
    """Return exp(2πift) on a uniform grid, as an outer product of two short exponentials."""
    turn = 2j * np.pi * delta_f * time
    rows = np.exp(turn * np.arange(kmin, kmin + count, _ROW))
    return np.outer(rows, np.exp(turn * np.arange(_ROW))).ravel()[:count]


def unit_phasors(cycles: np.ndarray) -> np.ndarray:
    """Return exp(2πi `cycles`) in single precision, which is ten times as quick as in double."""
    angles = (cycles - np.rint(cycles)).astype(np.float32) * np.float32(2 * np.pi)
    phasors = np.empty(angles.shape, np.complex64)
    phasors.real = np.cos(angles)
    phasors.imag = np.sin(angles)
    return phasors


def slope_and_curvature(z: Any, dz: Any, ddz: Any) -> tuple[Any, Any]:
    """Return the first two derivatives of |z|²/2 from those of z, as numbers or as arrays."""
    slope = (z.conjugate() * dz).real
    curvature = (z.conjugate() * ddz).real + abs(dz) ** 2
    return slope, curvature


def step_to_top(slope: Any, curvature: Any, longest: float) -> Any:
    """Return Newton's step toward a maximum, −slope / curvature, as a number or an array.

    No step is longer than `longest`. Where the curve has no top, the step is that long, uphill.

    >>> step_to_top(np.array([1.0, 1.0, 1.0]), np.array([-4.0, -1.0, 2.0]), 0.5)
    array([0.25, 0.5 , 0.5 ])
    """
    bend = np.maximum(-curvature, abs(slope) / longest)
    return slope / np.where(bend > 0, bend, 1)


def climb(
    derivatives: Callable[[float], np.ndarray], time: float, start: float, end: float
) -> tuple[float, complex]:
    """Return the time and value of the maximum of |z| between `start` and `end`.

    `derivatives` gives z and its first two derivatives. The slope at each time shrinks the
    bracket, which is bisected whenever Newton's step would leave it.
    """
    for _ in range(_MOST_STEPS):
        z, dz, ddz = map(complex, derivatives(time))
        slope, curvature = slope_and_curvature(z, dz, ddz)
        if slope > 0:
            start = time
        else:
            end = time
        step = -slope / curvature if curvature < 0 else np.inf
        if not start <= time + step <= end:
            step = (start + end) / 2 - time
        elif abs(step) < _LAST_STEP:
            return time + step, z + step * dz
        if end - start < _NARROWEST_BRACKET:
            break
        time += step
    return time, z


def _highest_maxima(heights: np.ndarray, is_cyclic: bool) -> np.ndarray:
    """Return the indices of the local maxima that could be the global peak, highest first."""
    high = np.flatnonzero(heights >= _LEAST_SAMPLED_SHARE * heights.max())
    left, right = (heights.take(high + i, mode="wrap" if is_cyclic else "clip") for i in (-1, 1))
    tops = high[(heights[high] >= left) & (heights[high] >= right)]
    return tops[np.argsort(-heights[tops])[:_MOST_CANDIDATES]]
