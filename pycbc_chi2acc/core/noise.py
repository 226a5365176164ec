"""The distribution of χ²_r in stationary Gaussian noise, given its value without noise.

Throughout, `excess` is the search's χ²_r without noise. With bins of equal power, dof · χ²_r
follows a noncentral χ² distribution with λ = dof · `excess`.
"""

from functools import lru_cache

import numpy as np
from scipy import optimize, special, stats

from .chisq import degrees_of_freedom, reweighted_snr

#: Gauss–Legendre quadrature, on −1 to 1.
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(48)
#: An integral over χ²_r covers `_NUM_SIGMAS` standard deviations on each side of the mean. It goes
#: `_TAIL` further in χ² on the high side, where few degrees of freedom give an exponential tail.
_NUM_SIGMAS, _TAIL = 8, 20
#: A spread below this share of the mean changes Eq. 8 by under 2e-6, and makes SciPy slow.
_NEGLIGIBLE_SPREAD = 2e-3
#: If the fractional loss of range is below this, the first estimate is kept: its error is only the
#: square of that loss.
_SMALL_LOSS = 1e-4


def mean(excess: float) -> float:
    """Return the mean of χ²_r, which holds for any bins."""
    return 1 + excess


def std(dof: int, excess: float) -> float:
    """Return the standard deviation of χ²_r: Eq. 7 for a perfect model.

    >>> std(32, 0.0)
    0.25
    """
    return float(np.sqrt(2 * (1 + 2 * excess) / dof))


def exact_std(snr: float, recovered: np.ndarray, weights: np.ndarray) -> float:
    """Return the standard deviation of χ²_r for bins that hold any shares `weights` of the power.

    >>> round(exact_std(20, np.full(17, 1 / 17), np.full(17, 1 / 17)), 12)
    0.25
    """
    p = len(weights)
    from_noise = (1 - 2 / p) * np.sum(weights**2) + 1 / p**2
    from_signal = snr**2 * np.sum(weights * abs(recovered - 1 / p) ** 2)
    return float(2 * p * np.sqrt(from_noise + from_signal) / degrees_of_freedom(p))


def upper_tail(chisq_r: float, dof: int, excess: float) -> float:
    """Return the probability that χ²_r exceeds `chisq_r`."""
    return float(stats.ncx2.sf(dof * chisq_r, dof, dof * excess))


@lru_cache(maxsize=1024)
def mean_reweighting(dof: int, excess: float) -> float:
    """Return the mean re-weighted SNR (Eq. 8) per unit SNR.

    Applying Eq. 8 to the mean χ²_r would overestimate it.
    """
    centre = mean(excess)
    spread = std(dof, excess)
    if spread < _NEGLIGIBLE_SPREAD * excess:
        return float(reweighted_snr(1, centre))
    # Integrate by parts, since SciPy's distribution function is several times as quick as its
    # density. Starting from χ²_r = 1 keeps the kink of Eq. 8 outside the interval.
    low = max(1, centre - _NUM_SIGMAS * spread)
    high = centre + _NUM_SIGMAS * spread + _TAIL / dof
    chisq_r = low + (high - low) * (_NODES + 1) / 2
    step = 1e-5 * (high - low)
    slope = (reweighted_snr(1, chisq_r + step) - reweighted_snr(1, chisq_r - step)) / (2 * step)
    above = 1 - special.chndtr(dof * chisq_r, dof, dof * excess)
    return float(reweighted_snr(1, low) + (high - low) / 2 * _WEIGHTS @ (slope * above))


def newsnr_ceiling(snr: float, excess: float) -> float:
    """Return the re-weighted SNR (Eq. 8) of an arbitrarily loud signal: 2^(1/6) ρ / √excess."""
    return float(2 ** (1 / 6) * snr / np.sqrt(excess)) if excess else np.inf


def range_fraction(dof: int, excess_at_unit_snr: float, threshold: float) -> float:
    """Return ρ₀/ρ₁, the fraction of the search's range that remains despite the excess χ²_r.

    ρ₀ and ρ₁ are the SNRs at which the mean re-weighted SNR reaches `threshold`, without the excess
    and with it.

    >>> range_fraction(30, 0.0, 8), range_fraction(30, 1.0, 8)
    (1.0, 0.0)
    """
    if newsnr_ceiling(1, excess_at_unit_snr) <= threshold:
        return 0.0
    clean = threshold / mean_reweighting(dof, 0.0)

    def margin(fraction: float) -> float:
        if fraction == 0:
            return newsnr_ceiling(1, excess_at_unit_snr) - threshold
        snr = clean / fraction
        return snr * mean_reweighting(dof, excess_at_unit_snr * snr**2) - threshold

    # The answer would be this if the excess did not grow on the way from ρ₀ to ρ₁.
    upper = min(1.0, 1 + margin(1.0) / threshold)
    if upper > 1 - _SMALL_LOSS:
        return upper
    lower = max(0.0, 2 * upper - 1)  # twice the loss, which nearly always brackets the answer
    if margin(lower) <= 0:
        lower = 0.0
    return float(optimize.brentq(margin, lower, upper, xtol=1e-7))
