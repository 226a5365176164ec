"""The Allen χ², the paper's two standards, and the re-weighted SNR."""

import numpy as np

DEFAULT_EPSILON_MAX = 0.005
DEFAULT_SNR = 20.0
DEFAULT_THRESHOLD = 8.0


def bin_sums(terms: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """Return the sum of `terms` in each bin; `edges` are indices, and bins may be empty.

    >>> bin_sums(np.array([1.0, 2.0, 3.0, 4.0]), np.array([0, 2, 2, 3]))
    array([3., 0., 3.])
    """
    filled = np.diff(edges) > 0
    sums = np.zeros(len(filled), terms.dtype)
    sums[filled] = np.add.reduceat(terms[: edges[-1]], edges[:-1][filled])
    return sums


def shares(terms: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """Return each bin's share of the sum of `terms`: the u_k or w_k of Eq. 29."""
    sums = bin_sums(terms, edges)
    return sums / sums.sum()


def degrees_of_freedom(num_bins: int) -> int:
    """Return 2p − 2: two for each bin, less the two of the complex SNR."""
    return 2 * num_bins - 2


def reduced_chisq(snr: float, residuals: np.ndarray) -> float:
    """Return p ρ² / (2p − 2) · Σ|residual|².

    With residuals u_k − 1/p this is the search's χ²_r (Eq. 6), and with u_k − w_k it is δχ²_r
    (Eqs. 13, 15 and 30).

    >>> round(reduced_chisq(10, np.array([0.1, -0.1])), 12)
    2.0
    """
    p = len(residuals)
    return float(p * snr**2 / degrees_of_freedom(p) * np.sum(abs(residuals) ** 2))


def chisq_tolerance(num_bins: int) -> float:
    """Return 1/√(p − 1): the spread of χ²_r in noise (Eq. 7), and the most δχ²_r may be (Eq. 16).

    >>> chisq_tolerance(17)
    0.25
    """
    return (num_bins - 1) ** -0.5


def detection_error(mismatch: float) -> float:
    """Return <δh|δh> / <h_m|h_m> = ρ_o²/ρ_m² − 1, which Eq. 11 holds below 2 ε_max.

    >>> detection_error(0.5)
    3.0
    """
    return mismatch * (2 - mismatch) / (1 - mismatch) ** 2


def reweighted_snr(snr: float | np.ndarray, chisq_r: float | np.ndarray) -> np.ndarray:
    """Return the re-weighted SNR of Eq. 8, which is the SNR itself where χ²_r ≤ 1.

    >>> print(reweighted_snr(10, 60 / 30).round(3))
    7.783
    """
    return snr / ((1 + np.maximum(chisq_r, 1) ** 3) / 2) ** (1 / 6)
