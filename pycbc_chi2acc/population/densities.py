"""The densities with which signals were drawn, in the columns of the LVK's injection sets."""

import re

import numpy as np
from pycbc.cosmology import get_cosmology

from ..base.errors import InputError
from ..io.tables import Columns

#: Up to O3, ``sampling_pdf`` is the product of these and of ``redshift_sampling_pdf``.
_MASS_FACTOR = "mass1_source_mass2_source_sampling_pdf"
_SPIN_FACTORS = "spin1x_spin1y_spin1z_sampling_pdf", "spin2x_spin2y_spin2z_sampling_pdf"
#: Since O4, a column has the logarithm of the density of the variables that its name lists.
_VARIABLE = r"mass[12]_source|redshift|z|spin[12](?:[xyz]|_magnitude|_polar_angle|_azimuthal_angle)"
_LOGARITHM = re.compile(rf"(?i)lnpdraw((?:_(?:{_VARIABLE}))+)(?:_given_.*)?")
_MASSES_AND_REDSHIFT = {"mass1_source", "mass2_source", "redshift"}


def volume_element(redshifts: np.ndarray) -> np.ndarray:
    """Return (dV_c/dz) / (1 + z) in Mpc³, in PyCBC's default cosmology."""
    per_steradian = get_cosmology().differential_comoving_volume(redshifts).value
    return 4 * np.pi * per_steradian / (1 + redshifts)


def comoving_weights(points: Columns, generated: float) -> np.ndarray:
    """Return each row's weight in Mpc³, before it is divided by a draw density."""
    return mixture_weights(points) * volume_element(weights_in(points, "redshift")) / generated


def mixture_weights(points: Columns) -> np.ndarray:
    """Return the weights by which the LVK joins several injection sets, or else ones."""
    for name in "mixture_weight", "weights":
        if name in points:
            return weights_in(points, name, may_be_zero=True)
    return np.ones(len(points["mass1"]))


def has_densities(points: Columns) -> bool:
    """Return whether the rows have redshifts and a column of draw densities."""
    densities = (name.endswith("sampling_pdf") or name.startswith("lnpdraw") for name in points)
    return "redshift" in points and any(densities)


def joint_density(points: Columns) -> np.ndarray | None:
    """Return the density with which the source masses, Cartesian spins and redshift were drawn."""
    if "sampling_pdf" in points:
        return weights_in(points, "sampling_pdf")
    factors = _logarithms(points)
    variables = set[str]().union(*factors.values())
    if variables >= _MASSES_AND_REDSHIFT:
        density = np.prod([_from_logarithm(points, name) for name in factors], axis=0)
        return density / np.prod([_spin_jacobian(points, n, variables) for n in "12"], axis=0)
    if points.keys() >= {"redshift_sampling_pdf", _MASS_FACTOR}:
        return weights_in(points, "redshift_sampling_pdf") * _masses_and_spins_density(points)
    return None


def redshift_density(points: Columns) -> np.ndarray | None:
    """Return the density with which the redshift was drawn, given the masses and spins."""
    if "redshift_sampling_pdf" in points:
        return weights_in(points, "redshift_sampling_pdf")
    for name in points:
        if _variables_of(name) == {"redshift"}:
            return _from_logarithm(points, name)
    is_spinning = any(points[name].any() for name in points if re.fullmatch("spin[12][xyz]", name))
    needed = {"sampling_pdf", _MASS_FACTOR, *(_SPIN_FACTORS if is_spinning else ())}
    if points.keys() >= needed:
        return weights_in(points, "sampling_pdf") / _masses_and_spins_density(points)
    return None


def _variables_of(column: str) -> set[str]:
    """Return the masses, spins and redshift whose log density a column holds, if any."""
    named = _LOGARITHM.fullmatch(column)
    variables = re.findall(_VARIABLE, named[1].lower()) if named else []
    return {"redshift" if each == "z" else each for each in variables}


def _logarithms(points: Columns) -> dict[str, set[str]]:
    """Return the columns whose sum is the logarithm of the whole density, with their variables."""
    factors: dict[str, set[str]] = {}
    for name in sorted(points, key=lambda each: -len(_variables_of(each))):
        own = _variables_of(name)
        # Count each variable once. A set may give the spins' density in both Cartesian and polar
        # coordinates, or give a joint density as well as its factors.
        is_repeated = any(own & other or _spins_twice(own, other) for other in factors.values())
        if own and not is_repeated:
            factors[name] = own
    return factors


def _spins_twice(one: set[str], other: set[str]) -> bool:
    return any({f"spin{body}z", f"spin{body}_magnitude"} <= one | other for body in "12")


def _spin_jacobian(points: Columns, body: str, variables: set[str]) -> np.ndarray:
    """Return the Jacobian from a spin's polar `variables` to its Cartesian components.

    If no density is given for the azimuth, it is taken to be uniform.
    """
    ones = np.ones(len(points["redshift"]))
    has_magnitude, has_tilt, has_azimuth = (
        f"spin{body}_{name}" in variables
        for name in ("magnitude", "polar_angle", "azimuthal_angle")
    )
    if has_magnitude != has_tilt:
        raise InputError(
            f"the density of spin {body} is incomplete; give both lnpdraw_spin{body}_magnitude and "
            f"lnpdraw_spin{body}_polar_angle, or a sampling_pdf in Cartesian spins"
        )
    if not has_magnitude:
        return ones
    x, y, z = (points.get(f"spin{body}{axis}", 0 * ones) for axis in "xyz")
    a_squared_sine = np.hypot(x, y) * np.linalg.norm([x, y, z], axis=0)
    return a_squared_sine * (1 if has_azimuth else 2 * np.pi)


def _masses_and_spins_density(points: Columns) -> np.ndarray:
    factors = [name for name in (_MASS_FACTOR, *_SPIN_FACTORS) if name in points]
    return np.prod([weights_in(points, name) for name in factors], axis=0)


def _from_logarithm(points: Columns, name: str) -> np.ndarray:
    return weights_in({name: np.exp(points[name])}, name)


def weights_in(points: Columns, name: str, may_be_zero: bool = False) -> np.ndarray:
    """Return a column of weights or densities. Raise InputError if any value is invalid."""
    values = points[name]
    is_valid = values.dtype.kind in "fiu" and np.isfinite(values).all() and values.sum() > 0
    if not is_valid or (values < 0 if may_be_zero else values <= 0).any():
        least = "of 0 or more" if may_be_zero else "above 0"
        raise InputError(f"the column {name} must hold numbers {least}; correct or remove it")
    return values.astype(float)
