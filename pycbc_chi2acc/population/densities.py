"""The densities with which signals were drawn, in the columns of the LVK's injection sets."""

import re

import numpy as np
from pycbc.cosmology import get_cosmology

from ..base.errors import InputError
from ..io.tables import Columns

#: Up to O3, ``sampling_pdf`` is the product of these and of ``redshift_sampling_pdf``.
_MASS_FACTOR = "mass1_source_mass2_source_sampling_pdf"
_SPIN_FACTORS = "spin1x_spin1y_spin1z_sampling_pdf", "spin2x_spin2y_spin2z_sampling_pdf"
#: Since O4, the logarithm of the whole density is in a column whose name lists all its variables.
_JOINT_LOGARITHM = re.compile(r"lnpdraw_mass1_source_mass2_source_(z|redshift)(_spin\w+)?")


def volume_element(redshifts: np.ndarray) -> np.ndarray:
    """Return dV_c/dz / (1 + z) in Mpc³, in PyCBC's default cosmology."""
    per_steradian = get_cosmology().differential_comoving_volume(redshifts).value
    return 4 * np.pi * per_steradian / (1 + redshifts)


def comoving_weights(points: Columns, generated: float) -> np.ndarray:
    """Return each row's weight in Mpc³, before it is divided by a draw density."""
    mixture = [name for name in ("mixture_weight", "weights") if name in points]
    weights = weights_in(points, mixture[0], may_be_zero=True) if mixture else 1.0
    return weights * volume_element(weights_in(points, "redshift")) / generated


def has_densities(points: Columns) -> bool:
    """Return whether the rows have redshifts, and say with what density they were drawn."""
    densities = (name.endswith("sampling_pdf") or name.startswith("lnpdraw") for name in points)
    return "redshift" in points and any(densities)


def joint_density(points: Columns) -> np.ndarray | None:
    """Return the density with which the source masses, the spins and the redshift were drawn."""
    if "sampling_pdf" in points:
        return weights_in(points, "sampling_pdf")
    for name in filter(_JOINT_LOGARITHM.fullmatch, points):
        return _from_logarithm(points, name)
    if points.keys() >= {"redshift_sampling_pdf", _MASS_FACTOR}:
        return weights_in(points, "redshift_sampling_pdf") * _masses_and_spins_density(points)
    return None


def redshift_density(points: Columns) -> np.ndarray | None:
    """Return the density with which the redshift was drawn, given the masses and spins."""
    if "redshift_sampling_pdf" in points:
        return weights_in(points, "redshift_sampling_pdf")
    for name in "lnpdraw_z", "lnpdraw_redshift":
        if name in points:
            return _from_logarithm(points, name)
    is_spinning = any(points[name].any() for name in points if re.fullmatch("spin[12][xyz]", name))
    needed = {"sampling_pdf", _MASS_FACTOR, *(_SPIN_FACTORS if is_spinning else ())}
    if points.keys() >= needed:
        return weights_in(points, "sampling_pdf") / _masses_and_spins_density(points)
    return None


def _masses_and_spins_density(points: Columns) -> np.ndarray:
    factors = [name for name in (_MASS_FACTOR, *_SPIN_FACTORS) if name in points]
    return np.prod([weights_in(points, name) for name in factors], axis=0)


def _from_logarithm(points: Columns, name: str) -> np.ndarray:
    return weights_in({name: np.exp(points[name])}, name)


def weights_in(points: Columns, name: str, may_be_zero: bool = False) -> np.ndarray:
    """Return a column of weights or densities, or refuse it."""
    values = points[name]
    is_valid = values.dtype.kind in "fiu" and np.isfinite(values).all() and values.sum() > 0
    if not is_valid or (values < 0 if may_be_zero else values <= 0).any():
        least = "of 0 or more" if may_be_zero else "above 0"
        raise InputError(f"the column {name} must hold numbers {least}; mend or remove it")
    return values.astype(float)
