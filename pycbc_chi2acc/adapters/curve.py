"""A tabulated noise curve, and its values at other frequencies."""

from dataclasses import dataclass

import numpy as np

from ..base.errors import InputError

#: Two values of a single periodogram differ by a median factor of 3. For the mean of two
#: periodograms that factor is 2.06, so this threshold separates the two cases.
_PERIODOGRAM_SCATTER = 2.4
#: A curve with fewer values is not tested, since its slope alone could give such ratios. The second
#: number limits how many pairs are compared, to save time.
_FEWEST_VALUES, _PAIRS_COMPARED = 1000, 4096


@dataclass(frozen=True, eq=False)
class NoiseCurve:
    """A one-sided PSD, tabulated at increasing frequencies in Hz.

    Values that are zero, negative or NaN mark frequencies where the PSD is unknown. Infinity
    is a value: it gives its frequency no weight.
    """

    frequencies: np.ndarray
    values: np.ndarray
    description: str = "the PSD"
    #: If the curve is the time average of a search's PSDs, the file that holds them.
    mean_of: str | None = None
    #: The number of Welch segments, if it was estimated from strain here.
    averages: int = 0

    def extent(self) -> tuple[float, float]:
        """Return the lowest and the highest frequency above 0 Hz at which the PSD is known."""
        known = np.flatnonzero((self.values > 0) & (self.frequencies > 0))
        if not known.size:
            raise InputError(
                f"{self.description} has no positive value; a PSD in single precision is all "
                "zeros unless it is first multiplied by pycbc.DYN_RANGE_FAC**2"
            )
        return float(self.frequencies[known[0]]), float(self.frequencies[known[-1]])

    def at(self, frequencies: np.ndarray) -> np.ndarray:
        """Interpolate in the logarithm, as PyCBC does with files; give 0 where it is unknown.

        An interval that ends on an unknown value is unknown, so nothing ramps toward a zero,
        and nothing is extrapolated.
        """
        above_zero = self.frequencies > 0
        knots = np.log(self.frequencies[above_zero])
        values = self.values[above_zero]
        known = values > 0
        infinite = np.isposinf(values)
        with np.errstate(divide="ignore"):
            wanted = np.log(frequencies)
        # Files that end on 4999.999999999999 Hz mean 5000.
        ends = np.clip(wanted, knots[0], knots[-1])
        wanted = np.where(abs(wanted - ends) < 1e-12, ends, wanted)
        logs = np.log(np.where(known & ~infinite, values, 1.0))
        psd = np.exp(np.interp(wanted, knots, logs))
        # An interpolated mask is above 0 wherever either end of an interval is marked.
        psd[np.interp(wanted, knots, infinite) > 0] = np.inf
        psd[np.interp(wanted, knots, ~known, left=1, right=1) > 0] = 0
        return psd


def is_single_periodogram(psd: np.ndarray) -> bool:
    """Return whether a PSD is an unaveraged periodogram, whose mean 1/S is many times too high."""
    known = psd[(psd > 0) & np.isfinite(psd)]
    if len(known) <= _FEWEST_VALUES:
        return False
    # Values two apart are independent under any usual window.
    stride = max(1, len(known) // _PAIRS_COMPARED)
    log_ratios = np.log(known[2::stride]) - np.log(known[:-2:stride])
    return bool(np.median(abs(log_ratios)) > np.log(_PERIODOGRAM_SCATTER))


def refuse_single_periodogram(psd: np.ndarray) -> None:
    """Refuse an unaveraged periodogram, which is what gwpy's ``psd()`` gives by default."""
    if is_single_periodogram(psd):
        raise InputError(
            "the PSD scatters like a single periodogram; average several, as with gwpy's "
            "psd(fftlength=4), or give the strain itself to load_psd"
        )
