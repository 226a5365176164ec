"""Allen's χ² as a goodness-of-fit test on real data: residuals, p-value and upper limits.

In Gaussian noise the χ² has `dof` degrees of freedom, which need not be a whole number after a fit.
An error in the model makes its distribution noncentral, with noncentrality λ = (2p − 2) δχ²_r.
"""

import numpy as np
from scipy import optimize, special

from .accuracy import Accuracy

#: A χ² is raised to at least this quantile of its distribution in noise. A lower value would only
#: lose numerical precision.
_LEAST_LOWER_TAIL = 1e-6
#: The relative precision to which a λ is found, far below its statistical error.
_PRECISION = 1e-6


def residuals(result: Accuracy) -> np.ndarray:
    """Return ρ (u_k − w_k) / √w_k for each bin, and 0 for an empty one.

    Their squares sum to Allen's χ² for bins of any power (Allen 2005, gr-qc/0405045). That is the
    search's χ² where the bins are equal, and it stays central where they are not.
    """
    excess = -(result.amplitude_error + 1j * result.phase_error)
    weights = result.bin_weights
    return result.snr * excess / np.sqrt(np.where(weights > 0, weights, np.inf))


def residuals_in_sigmas(result: Accuracy) -> np.ndarray:
    """Return the `residuals`, scaled so that each real and imaginary part has unit variance.

    The real part is the excess of amplitude over the template, and the imaginary part is the excess
    of phase.
    """
    return residuals(result) / np.sqrt(1 - result.bin_weights)


def chisq_and_dof(result: Accuracy) -> tuple[float, int]:
    """Return the sum of the squared `residuals`, and its degrees of freedom at a fixed time."""
    filled = int(np.count_nonzero(result.bin_weights))
    return float(np.sum(abs(residuals(result)) ** 2)), 2 * filled - 2


def p_value(chisq: float, dof: float) -> float:
    """Return the probability that Gaussian noise alone gives a higher χ².

    >>> round(p_value(2 * np.log(10), 2), 12)
    0.1
    """
    return float(special.chdtrc(dof, chisq))


def excluded_noncentrality(chisq: float, dof: float, confidence: float) -> float:
    """Return the upper limit on λ from a measured χ², by the CLs method (Read 2002).

    CLs divides the probability of a χ² this low by the same probability for a perfect model. A
    downward fluctuation of the noise therefore cannot exclude an error to which the test is not
    sensitive.
    """
    chisq = max(chisq, special.chdtri(dof, 1 - _LEAST_LOWER_TAIL))
    allowed = (1 - confidence) * special.chdtr(dof, chisq)
    return _noncentrality_at(chisq, dof, allowed)


def power(noncentrality: float, dof: float, confidence: float) -> float:
    """Return the probability that an error gives a p-value below 1 − `confidence`.

    >>> round(power(0, 30, 0.9), 9)
    0.1
    """
    return float(1 - special.chndtr(special.chdtri(dof, 1 - confidence), dof, noncentrality))


def visible_noncentrality(dof: float, confidence: float) -> float:
    """Return the λ that the test detects with a probability (`power`) of 50%."""
    return _noncentrality_at(special.chdtri(dof, 1 - confidence), dof, 0.5)


def _noncentrality_at(chisq: float, dof: float, lower_tail: float) -> float:
    """Return the λ at which the probability of a χ² below `chisq` is `lower_tail`."""
    far_above = (np.sqrt(chisq) + 10) ** 2  # √χ² scatters by about 1 around √λ, or above it

    def excess(noncentrality: float) -> float:
        return special.chndtr(chisq, dof, noncentrality) - lower_tail

    return float(optimize.brentq(excess, 0, far_above, rtol=_PRECISION))
