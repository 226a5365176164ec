"""The coordinates that follow from PyCBC's masses, spins and tides, such as ``mtotal``."""

from collections.abc import Callable

import numpy as np
from pycbc import conversions
from pycbc.coordinates import cartesian_to_spherical_azimuthal as azimuthal
from pycbc.coordinates import cartesian_to_spherical_polar as polar
from pycbc.coordinates import cartesian_to_spherical_rho as magnitude

from .conversions import IN_PLANE

_MASSES = "mass1", "mass2"
_SPIN1, _SPIN2 = ("spin1x", "spin1y", "spin1z"), ("spin2x", "spin2y", "spin2z")

#: Each coordinate's function, and the parameters that it takes. The mass ratios follow the same
#: convention as in `conversions`, so that a binary gets back the value from which it was made.
DERIVED: dict[str, tuple[Callable[..., np.ndarray], tuple[str, ...]]] = {
    "mchirp": (conversions.mchirp_from_mass1_mass2, _MASSES),
    "mtotal": (np.add, _MASSES),
    "q": (np.divide, _MASSES),
    "mass_ratio": (np.divide, ("mass2", "mass1")),
    "eta": (conversions.eta_from_mass1_mass2, _MASSES),
    "chi_eff": (conversions.chi_eff, (*_MASSES, "spin1z", "spin2z")),
    "chi_p": (conversions.chi_p, (*_MASSES, *IN_PLANE)),
    "lambda_tilde": (conversions.lambda_tilde, (*_MASSES, "lambda1", "lambda2")),
    "spin1_a": (magnitude, _SPIN1),
    "spin1_polar": (polar, _SPIN1),
    "spin1_azimuthal": (azimuthal, _SPIN1[:2]),
    "spin2_a": (magnitude, _SPIN2),
    "spin2_polar": (polar, _SPIN2),
    "spin2_azimuthal": (azimuthal, _SPIN2[:2]),
}


def derived(name: str, column: Callable[[str], np.ndarray]) -> np.ndarray:
    """Return one of the `DERIVED`, given a function that returns each parameter's values."""
    function, parameters = DERIVED[name]
    with np.errstate(all="ignore"):  # an unphysical row gives NaN
        return function(*map(column, parameters))
