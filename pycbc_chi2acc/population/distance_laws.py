"""Simple distributions of distance, and the identification of the one that a sample follows."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np
from pycbc.conversions import chirp_distance
from pycbc.cosmology import get_cosmology
from scipy import stats
from scipy.integrate import cumulative_trapezoid

from ..base.errors import InputError, unknown
from ..parameters.layouts import DISTANCE_LAWS
from .densities import volume_element

#: The distributions of lalapps_inspinj, each uniform in this power of the distance. Its "log10" is
#: handled separately.
_POWERS = {"uniform": 1, "distancesquared": 2, "volume": 3}
#: The distributions of redshift, each with its density up to a constant.
_REDSHIFT_DENSITIES: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "redshift": np.ones_like,
    "comoving": lambda z: volume_element(z) * (1 + z),
    "comoving-time": volume_element,
}
#: Those densities are integrated on this many points.
_REDSHIFT_POINTS = 2000
#: A distribution cannot be identified from fewer signals than this.
_FEWEST_SIGNALS = 30
#: A distribution is rejected if its Kolmogorov–Smirnov p-value is below this.
_LEAST_P_VALUE = 1e-3
#: The second-best distribution is also named if its log-likelihood is this close to the best.
_CLOSE_LOG_LIKELIHOOD = 3


class Law(NamedTuple):
    """A distribution of distances, evaluated at each signal."""

    #: The quantity that is uniformly distributed, and its derivative with respect to ln(distance).
    uniform: np.ndarray
    slope: np.ndarray
    in_chirp_distance: bool = False

    def density(self) -> np.ndarray:
        """Return the probability per unit of ln(distance)."""
        count = len(self.uniform)
        span = np.ptp(self.uniform) * (count + 1) / (count - 1)  # corrects a sample's shorter range
        return self.slope / (span or np.inf)


def euclidean_laws(distances: np.ndarray, mchirp: np.ndarray) -> dict[str, Law]:
    """Return ``lalapps_inspinj``'s distributions by name, in distance and in chirp distance."""
    laws = {}
    for prefix, drawn in ("", distances), ("chirp-", chirp_distance(distances, mchirp)):
        for name, power in _POWERS.items():
            laws[prefix + name] = Law(drawn**power, power * drawn**power, bool(prefix))
        laws[f"{prefix}log10"] = Law(np.log(drawn), np.ones(len(drawn)), bool(prefix))
    return laws


def redshift_laws(redshifts: np.ndarray) -> dict[str, Law]:
    """Return the distributions of redshift by name."""
    cosmology = get_cosmology()
    # The luminosity distance is (1 + z) times the comoving one, which grows as D_H / E(z).
    comoving = cosmology.comoving_distance(redshifts).value
    growth = cosmology.hubble_distance.value * cosmology.inv_efunc(redshifts)
    dz_by_log_distance = 1 / (1 / (1 + redshifts) + growth / comoving)

    grid, laws = np.linspace(0, redshifts.max(), _REDSHIFT_POINTS), {}
    for name, density in _REDSHIFT_DENSITIES.items():
        cumulative = cumulative_trapezoid(density(grid), grid, initial=0)
        slope = density(redshifts) * dz_by_log_distance
        laws[name] = Law(np.interp(redshifts, grid, cumulative), slope)
    return laws


def likeliest(laws: Mapping[str, Law]) -> list[str]:
    """Return the name of the best-fitting distribution, and of a close second if there is one.

    The list is empty if there are too few signals, or if even the best fit is rejected.
    """
    with np.errstate(divide="ignore"):
        log_likelihoods = {name: np.log(law.density()).sum() for name, law in laws.items()}
    best, rival, *_ = sorted(laws, key=lambda name: -log_likelihoods[name])
    values = laws[best].uniform
    test = stats.kstest(values, "uniform", (values.min(), np.ptp(values)))
    if len(values) < _FEWEST_SIGNALS or test.pvalue < _LEAST_P_VALUE:
        return []
    is_close = log_likelihoods[best] - log_likelihoods[rival] < _CLOSE_LOG_LIKELIHOOD
    return [best, rival] if is_close else [best]


def check_law(law: str | None, declared: str | None, has_redshifts: bool) -> None:
    """Raise InputError if the user's distribution `law` is unknown or cannot apply.

    `declared` is the distribution that the signals' source records, and `law` must agree with it.
    """
    known = [*DISTANCE_LAWS, *_REDSHIFT_DENSITIES]
    if law is not None and law not in known:
        raise unknown("distance_distribution", law, known)
    if law in _REDSHIFT_DENSITIES and not has_redshifts:
        raise InputError(
            f"the distance_distribution {law} is a distribution of redshifts; give the signals a "
            "redshift column"
        )
    if law and declared and law != declared:
        raise InputError(
            f"the distances were drawn as {declared}, not {law}; leave out distance_distribution, "
            "which describes them and draws nothing"
        )
