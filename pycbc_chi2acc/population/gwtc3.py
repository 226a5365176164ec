"""The binary black holes of GWTC-3: Power Law + Peak, the Default spins, and a growing rate.

The models are those of Abbott et al. 2023 (Phys. Rev. X 13, 011048, arXiv:2111.03634, Appendix B),
at the medians of their parameters. The masses are in the source frame, in M☉.
"""

import re
from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import stats
from scipy.integrate import cumulative_trapezoid, trapezoid
from scipy.special import expit

from ..base.errors import InputError
from ..io.tables import Columns
from .densities import volume_element

NAME = "GWTC-3"
#: The primary mass follows a power law of index −α between these masses, with a fraction λ in a
#: Gaussian peak.
_ALPHA, _LIGHTEST, _HEAVIEST = 3.4, 5.08, 86.85
_PEAK_SHARE, _PEAK = 0.039, stats.norm(33.73, 3.56)
#: The range δ_m over which both masses' densities rise smoothly, and the mass ratio's index β.
_RISE, _BETA = 4.83, 1.08
#: Each spin's magnitude has a beta distribution. In a fraction ζ of the binaries, the cosines of
#: both tilts follow a Gaussian about 1. In the others, the spins are isotropic.
_MAGNITUDE, _ALIGNED_SHARE, _TILT_WIDTH = stats.beta(1.6, 4.12), 0.66, 1.5
_ALIGNED_COSINE = stats.truncnorm(-2 / _TILT_WIDTH, 0, 1, _TILT_WIDTH)
#: The merger rate grows as (1 + z)^κ. The LVK's injections for that fit end at this redshift.
_KAPPA, _FARTHEST = 2.9, 1.9
#: The number of points at which a density is tabulated.
_POINTS = 4000


class _Tabulated(NamedTuple):
    """An unnormalised density of one variable, and its cumulative integral at some points."""

    shape: Callable[[np.ndarray], np.ndarray]
    points: np.ndarray
    integrals: np.ndarray

    @classmethod
    def of(cls, shape: Callable[[np.ndarray], np.ndarray], low: float, high: float) -> "_Tabulated":
        points = np.linspace(low, high, _POINTS)
        return cls(shape, points, cumulative_trapezoid(shape(points), points, initial=0))

    def density(self, values: np.ndarray, highest: np.ndarray | float = np.inf) -> np.ndarray:
        """Return the normalised density at `values`, truncated above `highest`."""
        total = np.interp(highest, self.points, self.integrals)
        is_inside = (values > self.points[0]) & (values <= np.minimum(highest, self.points[-1]))
        with np.errstate(all="ignore"):
            return np.where(is_inside & (total > 0), self.shape(values) / total, 0)

    def at(self, quantiles: np.ndarray, highest: np.ndarray | float = np.inf) -> np.ndarray:
        """Return the values at some quantiles of the distribution, truncated above `highest`."""
        total = np.interp(highest, self.points, self.integrals)
        return np.interp(quantiles * total, self.integrals, self.points)


def _rise(masses: np.ndarray) -> np.ndarray:
    """Return the paper's smoothing function S(m), which rises from 0 to 1."""
    above = np.clip(masses - _LIGHTEST, 1e-9, _RISE - 1e-9)
    return expit(-_RISE / above - _RISE / (above - _RISE))


def _heavier_shape(masses: np.ndarray) -> np.ndarray:
    norm = (_LIGHTEST ** (1 - _ALPHA) - _HEAVIEST ** (1 - _ALPHA)) / (_ALPHA - 1)
    mixture = (1 - _PEAK_SHARE) * masses**-_ALPHA / norm + _PEAK_SHARE * _PEAK.pdf(masses)
    return mixture * _rise(masses)


def is_named(name: object) -> bool:
    """Return whether something is this population's name, however that is spelt."""
    return isinstance(name, str) and re.fullmatch("(?i)gwtc[-_ ]?3", name.strip()) is not None


def rate_evolution(redshifts: np.ndarray) -> np.ndarray:
    """Return the merger rate relative to the present rate."""
    return (1 + redshifts) ** _KAPPA


_HEAVIER = _Tabulated.of(_heavier_shape, _LIGHTEST, _HEAVIEST)
_LIGHTER = _Tabulated.of(lambda masses: masses**_BETA * _rise(masses), _LIGHTEST, _HEAVIEST)


@cache
def _redshifts() -> _Tabulated:
    return _Tabulated.of(lambda z: volume_element(z) * rate_evolution(z), 0, _FARTHEST)


def draw_masses_and_redshifts(random: np.random.Generator, count: int) -> Columns:
    """Return the ``mass1_source``, ``mass2_source`` and ``redshift`` of some mergers."""
    uniforms = random.random((3, count))
    heavier = _HEAVIER.at(uniforms[0])
    return {
        "mass1_source": heavier,
        "mass2_source": _LIGHTER.at(uniforms[1], heavier),
        "redshift": _redshifts().at(uniforms[2]),
    }


def draw_spins(random: np.random.Generator, count: int) -> Columns:
    """Return the Cartesian spins of `count` binaries. A larger count keeps the first ones."""
    uniforms = random.random((count, 7)).T
    is_aligned, spins = uniforms[0] < _ALIGNED_SHARE, {}
    for body, (size, tilt, turn) in ("1", uniforms[1:4]), ("2", uniforms[4:]):
        magnitude = _MAGNITUDE.ppf(size)
        cosine = np.where(is_aligned, _ALIGNED_COSINE.ppf(tilt), 2 * tilt - 1)
        in_plane = magnitude * np.sqrt(1 - cosine**2) * np.exp(2j * np.pi * turn)
        spins[f"spin{body}x"], spins[f"spin{body}y"] = in_plane.real, in_plane.imag
        spins[f"spin{body}z"] = magnitude * cosine
    return spins


def heavier_mass_density(masses: np.ndarray) -> np.ndarray:
    """Return the density of ``mass1_source`` alone."""
    return _HEAVIER.density(masses)


def redshift_density(redshifts: np.ndarray) -> np.ndarray:
    """Return the density of the mergers' redshifts."""
    return _redshifts().density(redshifts)


def density(points: Columns) -> np.ndarray:
    """Return the density of the source masses and the Cartesian spins.

    If no binary has in-plane spins, the density is that of the masses and the aligned spins.
    """
    heavier, lighter = points["mass1_source"], points["mass2_source"]
    of_masses = _HEAVIER.density(heavier) * _LIGHTER.density(lighter, heavier)
    zeros = np.zeros(len(heavier))
    spins = np.array([[points.get(f"spin{n}{axis}", zeros) for axis in "xyz"] for n in "12"])
    if not spins.any(axis=(1, 2)).all():
        raise InputError(f"{NAME}'s black holes all spin, and these do not; give signals that do")
    of_a_spin = _of_vector if spins[:, :2].any() else _of_aligned_part
    isotropic, aligned = np.prod([of_a_spin(*each) for each in spins], axis=0)
    return of_masses * ((1 - _ALIGNED_SHARE) * isotropic + _ALIGNED_SHARE * aligned)


def _of_tilts(cosines: np.ndarray) -> np.ndarray:
    """Return the density of a tilt's cosine in the isotropic and the aligned component."""
    return np.array([np.full(cosines.shape, 0.5), _ALIGNED_COSINE.pdf(cosines)])


def _of_vector(x: np.ndarray, y: np.ndarray, z: np.ndarray) -> np.ndarray:
    magnitudes = np.linalg.norm([x, y, z], axis=0)
    return _MAGNITUDE.pdf(magnitudes) * _of_tilts(z / magnitudes) / (2 * np.pi * magnitudes**2)


def _of_aligned_part(x: np.ndarray, y: np.ndarray, z: np.ndarray) -> np.ndarray:
    """Return the integral of p(a) p(cos θ = z/a) da/a, over the magnitudes a above |z|."""
    grid = np.sin(np.linspace(-np.pi / 2, np.pi / 2, 400)) ** 3  # dense near the cusp at 0
    magnitudes = np.geomspace(abs(grid), 1, 200)
    integrands = _MAGNITUDE.pdf(magnitudes) * _of_tilts(grid / magnitudes)
    on_grid = trapezoid(integrands, np.log(magnitudes)[None], axis=1)
    return np.array([np.interp(z, grid, each) for each in on_grid])
