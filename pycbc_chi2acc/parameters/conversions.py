"""Conversion of other parameterizations of a binary to PyCBC's masses, spins and distance.

Each step removes the columns that it uses, and checks that redundant columns agree.
"""

import re
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import lal
import numpy as np
from astropy.utils.exceptions import AstropyUserWarning
from lalsimulation import SimInspiralTransformPrecessingNewInitialConditions as transform
from pycbc import conversions as pycbc
from pycbc import cosmology
from pycbc.coordinates import spherical_to_cartesian

from ..base.errors import InputError, Objections
from ..base.notices import notify

Columns = dict[str, np.ndarray]

_MASSES = ("mass1", "mass2", "mchirp", "mtotal")
_RATIOS = ("q", "mass_ratio", "eta")
IN_PLANE = ("spin1x", "spin1y", "spin2x", "spin2y")
CARTESIAN_SPINS = ("spin1x", "spin1y", "spin1z", "spin2x", "spin2y", "spin2z")
_SPHERICAL = ("a", "azimuthal", "polar")
_BILBY_SPINS = ("a_1", "a_2", "tilt_1", "tilt_2", "phi_12", "phi_jl")
_COSINES = {
    "cos_tilt_1": "tilt_1",
    "cos_tilt_2": "tilt_2",
    "cos_theta_jn": "theta_jn",
    "cos_iota": "inclination",
}
# These cannot be inverted, so they need one of the columns that they summarize.
_SUMMARIES = {
    "chi_eff": ("spin1z", "spin2z"),
    "chi_a": ("spin1z", "spin2z"),
    "chi_p": IN_PLANE,
    "chi_1_in_plane": ("spin1x", "spin1y"),
    "chi_2_in_plane": ("spin2x", "spin2y"),
    "lambda_tilde": ("lambda1", "lambda2"),
    "delta_lambda_tilde": ("lambda1", "lambda2"),
}
CONVERTED = frozenset({
    "mchirp", "mtotal", *_RATIOS, *(f"src{name}" for name in _MASSES),
    "redshift", "comoving_volume", "chirp_distance", "log_distance",
    *(f"spin{body}_{part}" for body in "12" for part in _SPHERICAL),
    *_BILBY_SPINS, "theta_jn", *_COSINES, *_SUMMARIES,
    "geocent_end_time", "geocent_end_time_ns", "tc_offset",
})  # fmt: skip
OPERANDS = CONVERTED | {
    *_MASSES, *CARTESIAN_SPINS, "distance", "inclination", "coa_phase", "f_ref",
}  # fmt: skip
#: The columns, by the LVK's names, that are kept if a table has a redshift or source-frame masses.
#: A comoving volume needs them. They are not passed to waveform models.
SOURCE_FRAME = ("redshift", "mass1_source", "mass2_source")
#: Making PyCBC's interpolation table of comoving volumes takes as long as solving this many rows.
_ROWS_WORTH_A_TABLE = 2000
#: The tolerances within which two forms of one value agree: absolute, relative, and in seconds for
#: a time. People type two decimals, or three significant digits.
_TYPED_ABSOLUTE, _TYPED_RELATIVE, _TYPED_SECONDS = 0.006, 0.005, 0.01
#: A spin this small is rounding error, as from sin(π), and counts as zero.
NEGLIGIBLE_SPIN = 1e-12
_OF_ONE_BODY = re.compile(r"(mass|spin|lambda|a_|tilt_|dquad_mon)[12].*")
_UNFINISHED = {*_BILBY_SPINS, "spin1_a", "spin2_a"}
_HOW = "as a column, or for every row with --params NAME:VALUE (in Python, with read_points)"
#: The values assumed if a table has tilts but no angles in the orbital plane, as in GWTC-1.
_ASSUMED = {"phi_12": 0.0, "phi_jl": 0.0, "f_ref": 20.0}


def convert(columns: Columns, objections: Objections) -> None:
    """Replace, in place, the columns named in `CONVERTED`. All `OPERANDS` must hold floats."""
    steps = (
        _cosines_and_logarithms,
        _times,
        _distance_from_cosmology,
        _detector_frame_masses,
        _masses,
        _chirp_distance,
        _spherical_spins,
        _bilby_spins,
        _tides,
        _source_frame,
    )
    with np.errstate(all="ignore"):
        for step in steps:
            with objections:
                step(columns)
        # If the conversion of the spins failed, do not also report their components as missing.
        spins_are_known = not columns.keys() & _UNFINISHED
        for name in _SUMMARIES:
            with objections:
                if spins_are_known or not name.startswith("chi"):
                    _summary(columns, name)


def settle(columns: Columns, name: str, values: np.ndarray, origin: str) -> None:
    """Set a column. If it exists already, check that it agrees to the precision people type."""
    present = columns.setdefault(name, values)
    if present is values:
        return
    if present.dtype.kind not in "fiu" or values.dtype.kind not in "fiu":
        differs = present != values
    elif name == "tc":
        differs = abs(present - values) > _TYPED_SECONDS
    else:
        differs = abs(present - values) > _TYPED_ABSOLUTE + _TYPED_RELATIVE * abs(values)
    if differs.any():
        row = differs.argmax()
        where = f" in row {row}" if len(present) > 1 else ""
        raise InputError(
            f"{name} is {present[row]}{where}, but {values[row]} according to {origin}; give only "
            "one form"
        )


def _cosines_and_logarithms(columns: Columns) -> None:
    for cosine in _COSINES.keys() & columns.keys():
        settle(columns, _COSINES[cosine], np.arccos(columns.pop(cosine)), cosine)
    if "log_distance" in columns:
        settle(columns, "distance", np.exp(columns.pop("log_distance")), "its logarithm")


def _times(columns: Columns) -> None:
    """Join the two parts in which XML and the LVK's files store a time of coalescence."""
    if "geocent_end_time" in columns:
        time = columns.pop("geocent_end_time") + 1e-9 * columns.pop("geocent_end_time_ns", 0)
        columns.setdefault("tc", time + columns.pop("tc_offset", 0))
    if "tc_offset" in columns:
        raise InputError("t_co_gps_add is added to t_co_gps, which is missing; add that column")


def _where_positive(function: Callable[..., Any], values: np.ndarray) -> np.ndarray:
    """Apply one of PyCBC's cosmological functions. A bad cell gives NaN, and spoils no other."""
    result = np.where(values == 0, 0.0, np.nan)
    usable = np.isfinite(values) & (values > 0)
    if usable.any():
        distinct, places = np.unique(values[usable].astype(float), return_inverse=True)
        # Astropy warns of the end points of PyCBC's own tables.
        with warnings.catch_warnings(action="ignore", category=AstropyUserWarning):
            result[usable] = function(distinct)[places]
    return result


def _distance_from_cosmology(columns: Columns) -> None:
    """Find a missing distance in PyCBC's default cosmology, which is bilby's too: Planck15."""
    volume = columns.pop("comoving_volume", None)
    if columns.keys() & {"distance", "chirp_distance"}:
        return
    if "redshift" in columns:
        to_distance = partial(
            cosmology.cosmological_quantity_from_redshift, quantity="luminosity_distance"
        )
        columns["distance"] = _where_positive(to_distance, columns["redshift"])
    elif volume is not None:
        to_distance = partial(
            cosmology.distance_from_comoving_volume, interp=len(volume) > _ROWS_WORTH_A_TABLE
        )
        columns["distance"] = _where_positive(to_distance, volume)


def _detector_frame_masses(columns: Columns) -> None:
    """Multiply the source-frame masses by 1 + z."""
    in_source_frame = [name for name in _MASSES if f"src{name}" in columns]
    if in_source_frame and "redshift" not in columns:
        masses = columns.keys() & set(_MASSES)
        ratios = columns.keys() & set(_RATIOS)
        if masses and len(masses | ratios) > 1:
            return  # Detector-frame masses are given too, perhaps in another cosmology.
        if "distance" not in columns:
            raise InputError("source-frame masses need a redshift or a distance; add one, " + _HOW)
        columns["redshift"] = _where_positive(cosmology.redshift, columns["distance"])
    for name in in_source_frame:
        redshifted = columns.pop(f"src{name}") * (1 + columns["redshift"])
        settle(columns, name, redshifted, "its source-frame value and the redshift")


def _source_frame(columns: Columns) -> None:
    """Add the `SOURCE_FRAME` columns, if the table has a redshift or implies one."""
    if not columns.keys() >= {"mass1", "mass2"}:
        return
    for name in _MASSES:
        if f"src{name}" in columns:  # the table has its masses in both frames
            redshifted = _mass_forms(columns["mass1"], columns["mass2"])[name]
            columns.setdefault("redshift", redshifted / columns.pop(f"src{name}") - 1)
    if "redshift" in columns:
        for name in ("mass1", "mass2"):
            columns[f"{name}_source"] = columns[name] / (1 + columns["redshift"])


def _mass_forms(mass1: Any, mass2: Any) -> Columns:
    return {
        "mass1": mass1,
        "mass2": mass2,
        "mchirp": pycbc.mchirp_from_mass1_mass2(mass1, mass2),
        "mtotal": mass1 + mass2,
        "eta": pycbc.eta_from_mass1_mass2(mass1, mass2),
    }


def _mass_ratio(columns: Columns) -> np.ndarray | None:
    """Return mass1 / mass2. That is PyCBC's q, and the inverse of bilby's mass_ratio."""
    given = columns.keys()
    if "q" in given:
        return columns["q"]
    if "mass_ratio" in given:
        return 1 / columns["mass_ratio"]
    if given >= {"mtotal", "mass1"}:
        return columns["mass1"] / (columns["mtotal"] - columns["mass1"])
    if given >= {"mtotal", "mass2"}:
        return columns["mtotal"] / columns["mass2"] - 1
    if "eta" in given:
        return _ratio_from_eta(columns["eta"])
    if given >= {"mchirp", "mtotal"}:
        return _ratio_from_eta((columns["mchirp"] / columns["mtotal"]) ** (5 / 3))
    if given >= {"mchirp", "mass1"}:
        return _companion_mass(columns["mchirp"] / columns["mass1"]) ** -1
    if given >= {"mchirp", "mass2"}:
        return _companion_mass(columns["mchirp"] / columns["mass2"])
    return None


def _ratio_from_eta(eta: np.ndarray) -> np.ndarray:
    eta = np.where(abs(eta - 0.25) < 1e-7, 0.25, eta)  # rounding can exceed the maximum
    return pycbc.mass1_from_mtotal_eta(1, eta) / pycbc.mass2_from_mtotal_eta(1, eta)


def _companion_mass(mchirp: np.ndarray) -> np.ndarray:
    """Return the mass of one body, given the chirp mass, both in units of the other's mass."""
    usable = np.isfinite(mchirp) & (mchirp > 0)
    solve = np.vectorize(pycbc.mass2_from_mchirp_mass1, otypes=[float])
    return np.where(usable, solve(np.where(usable, mchirp, 1), 1.0), np.nan)


def _masses(columns: Columns) -> None:
    """Find both masses from any two of their forms, and check the remaining forms."""
    named = [name for name in (*_MASSES, *_RATIOS) if name in columns]
    if set(named) <= {"mass1", "mass2"}:
        return
    if not columns.keys() >= {"mass1", "mass2"}:
        ratio = _mass_ratio(columns)
        known_mass = named[0]
        if ratio is None or known_mass in _RATIOS:
            raise InputError(f"{' and '.join(named)} cannot fix both masses; give mass1 and mass2")
        _name_an_inverted_ratio(columns, ratio)
        in_units_of_mass2 = _mass_forms(ratio, np.ones_like(ratio))[known_mass]
        mass2 = columns[known_mass] / in_units_of_mass2
        columns.setdefault("mass1", mass2 * ratio)
        columns.setdefault("mass2", mass2)
    mass1, mass2 = columns["mass1"], columns["mass2"]
    forms = _mass_forms(mass1, mass2)
    for name in set(named) - {"mass1", "mass2"}:
        if name in forms:
            expected = forms[name]
        else:  # When both masses are known, accept either the ratio or its inverse.
            is_upright = (columns[name] > 1) == (mass1 > mass2)
            expected = np.where(is_upright, mass1 / mass2, mass2 / mass1)
        settle(columns, name, expected, "the other masses")
        del columns[name]


def _name_an_inverted_ratio(columns: Columns, ratio: np.ndarray) -> None:
    """Warn if the mass ratio makes mass1 the lighter body, and some column refers to one body.

    Programs differ in whether the ratio is mass1/mass2 or its inverse.
    """
    given = "q" if "q" in columns else "mass_ratio"
    if given in columns and (ratio < 1).any() and any(map(_OF_ONE_BODY.fullmatch, columns)):
        message = (
            f"by its {given}, mass1 is the lighter body: q is read as mass1/mass2, and mass_ratio "
            "as mass2/mass1. If yours is the inverse, rename the column"
        )
        notify(message)


def _chirp_distance(columns: Columns) -> None:
    if columns.keys() >= {"chirp_distance", "mass1", "mass2"}:
        mchirp = pycbc.mchirp_from_mass1_mass2(columns["mass1"], columns["mass2"])
        distance = pycbc.distance_from_chirp_distance_mchirp(columns.pop("chirp_distance"), mchirp)
        settle(columns, "distance", distance, "chirp_distance")


def _require(columns: Columns, names: list[str], user: str) -> None:
    if missing := [name for name in names if name not in columns]:
        raise InputError(f"{user} needs {' and '.join(missing)} too; add that, {_HOW}")


def _spherical_spins(columns: Columns) -> None:
    forms = {body: [f"spin{body}_{part}" for part in _SPHERICAL] for body in "12"}
    forms = {body: names for body, names in forms.items() if columns.keys() & set(names)}
    _require(columns, [name for names in forms.values() for name in names], "a spin in angles")
    for body, names in forms.items():
        spin = spherical_to_cartesian(*(columns.pop(name) for name in names))
        for axis, values in zip("xyz", spin, strict=True):
            settle(columns, f"spin{body}{axis}", values, ", ".join(names))


def _is_spinning(component: np.ndarray) -> bool:
    return bool((abs(component) > NEGLIGIBLE_SPIN).any())


def _precessing(columns: Columns) -> bool:
    return any(_is_spinning(columns[name]) for name in IN_PLANE if name in columns)


def _bilby_spins(columns: Columns) -> None:
    """Turn magnitudes, tilts and the angle to the total angular momentum into PyCBC's frame."""
    bodies = _bodies_with_tilts(columns)
    needed = [f"{name}_{body}" for body in bodies for name in ("a", "tilt")]
    _require(columns, needed, " with ".join(name for name in needed if name in columns))
    lacks_in_plane_spin = False
    for body in bodies:
        magnitude, tilt = columns[f"a_{body}"], columns[f"tilt_{body}"]
        settle(columns, f"spin{body}z", magnitude * np.cos(tilt), f"a_{body} and tilt_{body}")
        has_components = columns.keys() >= {f"spin{body}x", f"spin{body}y"}
        if _is_spinning(magnitude * np.sin(tilt)) and not has_components:
            lacks_in_plane_spin = True

    lacks_inclination = _precessing(columns) and "inclination" not in columns
    if lacks_in_plane_spin or (lacks_inclination and "phi_jl" in columns):
        _rotate(columns)
    elif "theta_jn" in columns and lacks_inclination:
        raise InputError(
            "theta_jn is not the inclination of a precessing binary; give inclination, " + _HOW
        )
    elif "theta_jn" in columns and not _precessing(columns):
        settle(columns, "inclination", columns["theta_jn"], "theta_jn")
    for name in (*_BILBY_SPINS, "theta_jn"):
        columns.pop(name, None)


def _bodies_with_tilts(columns: Columns) -> list[str]:
    """Return the bodies whose spins are given by a magnitude and a tilt."""
    bodies = []
    for body in "12":
        magnitude = f"a_{body}"
        if f"tilt_{body}" in columns:
            bodies.append(body)
        elif magnitude in columns and f"spin{body}z" in columns:
            # LALInference's aligned runs have a1 beside a1z, with or without its sign.
            names = [f"spin{body}{axis}" for axis in "xyz"]
            components = [columns[name] for name in names if name in columns]
            columns[magnitude] = abs(columns[magnitude])
            settle(columns, magnitude, np.linalg.norm(components, axis=0), "its components")
        elif magnitude in columns and columns[magnitude].any():
            bodies.append(body)  # so that the missing tilt is reported
    return bodies


def _rotate(columns: Columns) -> None:
    """Find the inclination and the spins' components with LAL, as bilby does."""
    angles = ["theta_jn", "phi_jl", "tilt_1", "tilt_2", "phi_12"]
    needed = [*angles, "a_1", "a_2", "mass1", "mass2", "f_ref"]
    if not columns.keys() & {"phi_12", "phi_jl"}:
        _require(columns, [name for name in needed if name not in _ASSUMED], "a tilted spin")
        _assume_in_plane_angles(columns)
    _require(columns, needed, "a tilted spin")
    if (columns["f_ref"] <= 0).all():
        raise InputError("tilted spins are defined at a frequency; give f_ref above 0")

    count = len(columns["a_1"])
    arguments = {name: columns[name].astype(float) for name in needed}  # in LAL's order
    arguments["coa_phase"] = columns.get("coa_phase", np.zeros(count))
    for name in ("mass1", "mass2"):
        arguments[name] *= lal.MSUN_SI
    rows = np.column_stack(list(arguments.values()))
    usable = np.isfinite(rows).all(axis=1)
    for name in ("mass1", "mass2", "f_ref"):
        usable &= arguments[name] > 0
    for name in ("a_1", "a_2"):
        usable &= (arguments[name] >= 0) & (arguments[name] <= 1)

    outputs = ("inclination", *CARTESIAN_SPINS)
    result = np.full((count, len(outputs)), np.nan)
    for row in np.flatnonzero(usable):
        result[row] = transform(*rows[row])
    for name, values in zip(outputs, result.T, strict=True):
        settle(columns, name, values, "bilby's spin angles")


def _assume_in_plane_angles(columns: Columns) -> None:
    assumed = {name: value for name, value in _ASSUMED.items() if name not in columns}
    for name, value in assumed.items():
        columns[name] = np.full(len(columns["a_1"]), value)
    said = ", ".join(f"{name} = {value:g}" for name, value in assumed.items())
    message = f"the spins have tilts, and no angles in the orbital plane; assuming {said}"
    notify(message)


def _tides(columns: Columns) -> None:
    """Find each body's Λ from the two combinations, which take the heavier body as the first."""
    names = "delta_lambda_tilde", "lambda_tilde", "mass1", "mass2"
    if columns.keys() >= set(names) and not columns.keys() & {"lambda1", "lambda2"}:
        operands = [columns[name] for name in names]
        heavier = pycbc.lambda1_from_delta_lambda_tilde_lambda_tilde(*operands)
        lighter = pycbc.lambda2_from_delta_lambda_tilde_lambda_tilde(*operands)
        in_order = columns["mass1"] >= columns["mass2"]
        columns["lambda1"] = np.where(in_order, heavier, lighter)
        columns["lambda2"] = np.where(in_order, lighter, heavier)


def _summary(columns: Columns, name: str) -> None:
    """Remove a summary such as ``chi_eff``; refuse it if its components are missing or differ."""
    if name not in columns:
        return
    values, parts = columns.pop(name), _SUMMARIES[name]
    if not columns.keys() & set(parts) and (abs(values) > 1e-12).any():
        raise InputError(f"{name} alone does not fix a waveform; give {', '.join(parts)}")
    if name == "chi_eff" and columns.keys() >= {"mass1", "mass2"}:
        spins = (columns.get(part, 0.0) for part in parts)
        expected = pycbc.chi_eff(columns["mass1"], columns["mass2"], *spins)
        settle({name: values}, name, expected, "the spins")
