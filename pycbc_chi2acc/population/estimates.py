"""Monte Carlo estimates of sensitive volumes, with their sampling errors."""

from typing import NamedTuple

import numpy as np

MPC3_PER_GPC3 = 1e9


class Estimate(NamedTuple):
    """A value and its standard error."""

    value: float
    error: float


class Volume(NamedTuple):
    """The share of a perfect search's volume that is kept: `total` = `mismatch` × `chisq`."""

    total: Estimate
    mismatch: Estimate
    chisq: Estimate


def volume_kept(fractions: np.ndarray, mismatch: np.ndarray, sigma: np.ndarray) -> Volume:
    """Return the mean of the signals' volume `fractions`, weighted by `sigma` cubed.

    The errors are those of drawing a finite sample.

    >>> round(volume_kept(np.array([1.0, 0.1]), np.zeros(2), np.array([2.0, 1.0])).total.value, 9)
    0.9
    """
    perfect = (sigma / sigma.max()) ** 3
    matched, kept = perfect * (1 - mismatch) ** 3, perfect * fractions
    return Volume(ratio(kept, perfect), ratio(matched, perfect), ratio(kept, matched))


def drawn_sum(values: np.ndarray, drawn: float) -> Estimate:
    """Return Σ `values` and its error, for `drawn` draws in total, of which the rest gave 0."""
    scatter = max(values @ values - values.sum() ** 2 / drawn, 0)
    return Estimate(
        float(values.sum()), np.sqrt(scatter * drawn / (drawn - 1)) if drawn > 1 else np.nan
    )


def effective_samples(values: np.ndarray) -> float:
    """Return the effective sample size of the sum of `values` (Kish 1965)."""
    return float(values.sum() ** 2 / (values @ values)) if values.any() else 0.0


def ratio(top: np.ndarray, bottom: np.ndarray) -> Estimate:
    """Return Σ `top` / Σ `bottom`, with the error of drawing a finite sample."""
    value, count = top.sum() / bottom.sum(), len(top)
    scatter = np.sum((top - value * bottom) ** 2) * count / (count - 1) if count > 1 else np.nan
    return Estimate(float(value), float(np.sqrt(scatter) / bottom.sum()))
