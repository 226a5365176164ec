"""The complex SNR z(t) = Σ c(f) exp(2πift), and its global peak in continuous time."""

from collections.abc import Callable

import numpy as np
from scipy import fft

_ROW = 512
_MOST_CANDIDATES = 16


class Correlation:
    """The terms c(f) of z(t), on the frequencies ``(kmin + arange(len(terms))) * delta_f``.

    >>> f = 20 + 0.25 * np.arange(4000)
    >>> round(Correlation(np.exp(-2j * np.pi * f * 0.01234) / f**2, 80, 0.25).peak(), 9)
    0.01234
    """

    def __init__(self, terms: np.ndarray, kmin: int, delta_f: float) -> None:
        self.terms, self.kmin, self.delta_f = terms, kmin, delta_f
        self._heights = np.zeros(0)

    def at(self, time: float) -> np.ndarray:
        """Return the terms of z(`time`), frequency by frequency."""
        return self.terms * phasors(time, self.kmin, len(self.terms), self.delta_f)

    def sampled(self, count: int) -> np.ndarray:
        """Return |z| at `count` times across the segment, in single precision and any unit."""
        if len(self._heights) != count:
            padded = np.zeros(count, np.complex64)
            padded[: len(self.terms)] = self.terms * (1 / (abs(self.terms).max() or 1))
            self._heights = abs(fft.ifft(padded, overwrite_x=True))
        return self._heights

    def peak(self, window: tuple[float, float] | None = None) -> float:
        """Return the time in seconds, within `window` if given, at which |z| is greatest."""
        count = max(fft.next_fast_len(2 * len(self.terms)), len(self._heights))  # reuse finer ones
        step = 1 / (self.delta_f * count)
        heights = self.sampled(count)
        if window is None:
            start, end, first = -np.inf, np.inf, 0
        else:
            start, end = window
            first = int(np.floor(start / step))
            heights = heights.take(np.arange(first, int(np.ceil(end / step)) + 1), mode="wrap")

        derivatives = self._derivatives()
        guesses = np.clip((first + _contenders(heights, window is None)) * step, start, end)
        peaks = [
            climb(derivatives, time, max(time - step, start), min(time + step, end))
            for time in guesses
        ]
        return self.wrapped(max(peaks, key=lambda peak: abs(peak[1]))[0])

    def peak_near(self, time: float) -> float | None:
        """Return the time of the peak that is within a sample of `time`, if there is one."""
        step = 0.5 / (self.delta_f * len(self.terms))
        found, _ = climb(self._derivatives(), time, time - step, time + step)
        return self.wrapped(found) if abs(found - time) < 0.99 * step else None

    def real_peak(self, time: float) -> float:
        """Return the height of the peak of Re z that is nearest to `time`."""
        spin = 2j * np.pi * self.delta_f * np.arange(self.kmin, self.kmin + len(self.terms))

        def derivatives(time: float) -> np.ndarray:
            terms = self.at(time)
            return np.array([terms.sum(), terms @ spin, (terms * spin) @ spin]).real

        reach = 1 / abs(np.average(spin, weights=abs(self.terms)))  # a radian of its cycle
        return climb(derivatives, time, time - reach, time + reach)[1].real

    def wrapped(self, time: float) -> float:
        """Return the same instant of the cyclic segment, within ± half its length."""
        return float(time - round(time * self.delta_f) / self.delta_f)

    def _derivatives(self) -> Callable[[float], np.ndarray]:
        # exp(iωt) factors into a row's part and a column's, which makes z a matrix product.
        table = np.zeros((-(-len(self.terms) // _ROW), _ROW), complex)
        table.reshape(-1)[: len(self.terms)] = self.terms
        across = 2j * np.pi * self.delta_f * np.arange(_ROW)
        down = 2j * np.pi * self.delta_f * _ROW * np.arange(len(table))
        powers = np.array([np.ones(_ROW), across, across**2])

        def derivatives(time: float) -> np.ndarray:
            z, dz, ddz = (powers * np.exp(across * time)) @ table.T
            return np.array([z, dz + down * z, ddz + down * (2 * dz + down * z)]) @ np.exp(
                down * time
            )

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
    phasors.real, phasors.imag = np.cos(angles), np.sin(angles)
    return phasors


def climb(
    derivatives: Callable[[float], np.ndarray], time: float, start: float, end: float
) -> tuple[float, complex]:
    """Return the time and value of the maximum of |z| between `start` and `end`.

    This is Newton's method on |z|², given z and two derivatives. It bisects whenever a step
    would leave the bracket.
    """
    for _ in range(60):
        z, dz, ddz = map(complex, derivatives(time))
        slope = (z.conjugate() * dz).real
        curvature = (z.conjugate() * ddz).real + abs(dz) ** 2
        start, end = (time, end) if slope > 0 else (start, time)
        step = -slope / curvature if curvature < 0 else np.inf
        if not start <= time + step <= end:
            step = (start + end) / 2 - time
        elif abs(step) < 1e-8:  # seconds: the error left is of the order of its square
            return time + step, z + step * dz
        if end - start < 1e-13:
            break
        time += step
    return time, z


def _contenders(heights: np.ndarray, is_cyclic: bool) -> np.ndarray:
    """Return the local maxima that may hide the global peak, highest first."""
    # At twice the bandwidth, some sample lies within cos(π/4) of any peak (Bernstein).
    high = np.flatnonzero(heights >= 0.7 * heights.max())
    left, right = (heights.take(high + i, mode="wrap" if is_cyclic else "clip") for i in (-1, 1))
    tops = high[(heights[high] >= left) & (heights[high] >= right)]
    return tops[np.argsort(-heights[tops])[:_MOST_CANDIDATES]]
