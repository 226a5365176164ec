"""One binary's parameters: PyCBC's names, checks of their values, and the detector's response."""

import math
import re
from collections.abc import Collection, Mapping
from functools import cache
from typing import Any

import lal
import lalsimulation
import numpy as np
import pycbc.detector
from pycbc.detector import get_available_detectors
from pycbc.waveform.waveform import default_args

from ..adapters.internals import detector_model
from ..base.errors import InputError, finite, positive, unknown
from .conversions import IN_PLANE, NEGLIGIBLE_SPIN, SOURCE_FRAME
from .names import INTEGERS, MAY_BE_BLANK, TEXT, standard_columns

Binary = dict[str, Any]

ALIGNED = ("mass1", "mass2", "spin1z", "spin2z")
SPINS = ("spin1z", "spin2z", *IN_PLANE)
ORIENTATION = ("inclination", "coa_phase", "long_asc_nodes", "polarization")
SKY = ("detector", "ra", "dec", "tc")
ORDERS = tuple(name for name in default_args if name.endswith("_order"))
#: PyCBC's waveform arguments that choose a model or its sampling, and do not describe a binary.
SAMPLING = frozenset({"approximant", "delta_f", "delta_t", "f_lower", "f_final", "f_final_func"})
#: The parameters of a binary that are passed to a waveform model.
PHYSICAL = (frozenset(default_args) - SAMPLING) | {"polarization"}
#: The other parameters that a binary may have.
CONTEXT = frozenset({"approximant", *SKY, "snr", "taper", "f_lower", "f_final"})
NAMES = PHYSICAL | CONTEXT
_HIGHEST_L = 8  # the highest l that LAL's array of modes can hold


def standardized(params: Any, own_names: Collection[str] = ()) -> Binary:
    """Return a mapping or a table's row as a dict with PyCBC's names and conventions.

    `own_names` are parameters of a user's model, and are never taken for misspellings.
    """
    try:
        named = {name: params[name] for name in _names(params)}
    except (AttributeError, TypeError):
        raise InputError(
            f"params is {params!r}; give a mapping such as {{'mass1': 30, …}}"
        ) from None
    named = {name: value for name, value in named.items() if value is not None}
    if "ifo" in named:
        named.setdefault("detector", named.pop("ifo"))
    if named.keys() <= NAMES:
        return named
    columns = {name: _column(value) for name, value in named.items()}
    return {name: column[0] for name, column in standard_columns(columns, own_names).items()}


def _names(params: Any) -> list[str]:
    return list(params.keys() if hasattr(params, "keys") else params.dtype.names)


def _column(value: Any) -> np.ndarray:
    if np.isscalar(value):
        return np.array([value])
    column = np.empty(1, object)
    column[0] = value
    return column


def checked(params: Mapping[str, Any]) -> Binary:
    """Return the parameters as plain Python values, refusing any that no binary can have."""
    if params.get("input_error"):
        raise InputError(str(params["input_error"]))
    binary = {
        name: checked_value(name, value)
        for name, value in without(params, "input_error", *SOURCE_FRAME).items()
        if not _is_blank(name, value)
    }
    for body in "12":
        names = [f"spin{body}{axis}" for axis in "xyz"]
        components = {name: binary[name] for name in names if binary.get(name)}
        magnitude = math.hypot(*components.values())
        if magnitude > 1 + 1e-7:  # single precision can round a spin of 1 upward
            parts = " ".join(f"{name}={value:g}" for name, value in components.items())
            raise InputError(f"spin {body} has magnitude {magnitude:.4g} ({parts}); the most is 1")
    return binary


def _is_blank(name: str, value: Any) -> bool:
    if isinstance(value, str):
        return not value.strip()
    if name in MAY_BE_BLANK and isinstance(value, float | np.floating):
        return math.isnan(value)
    return value is None


def checked_value(name: str, value: Any) -> Any:
    """Return one parameter as the type that LAL needs."""
    if name in TEXT:
        return value.decode() if isinstance(value, bytes) else str(value)
    if name == "mode_array":
        return _modes(value)
    if name not in NAMES:
        return value
    if hasattr(value, "unit"):
        raise InputError(f"{name} is {value}; give a plain number, in M☉, Mpc, radians or Hz")
    if name in ("mass1", "mass2", "distance", "snr"):
        return positive(name, value)
    number = finite(name, value)
    if name in SPINS and abs(number) < NEGLIGIBLE_SPIN:
        return 0.0
    if number < 0 and name.startswith(("lambda", "f_")):
        raise InputError(f"{name} is {number:g}; give 0 or more")
    if name == "eccentricity" and not 0 <= number < 1:
        raise InputError(f"eccentricity is {number:g}; give a number from 0 up to 1")
    return int(number) if name in INTEGERS else number


def _modes(value: Any) -> list[tuple[int, int]]:
    """Read (l, m) pairs, or PyCBC's shorthand "22 33 2-2"."""
    try:
        if isinstance(value, str):
            modes = [_mode(word) for word in re.split(r"[\s,]+", value.strip())]
        else:
            modes = [_mode(item) for item in np.atleast_1d(value)]
    except (TypeError, ValueError, IndexError):
        modes = []
    if not modes or not all(abs(m) <= ell and 2 <= ell <= _HIGHEST_L for ell, m in modes):
        raise InputError(f"mode_array is {value!r}; give (l, m) pairs, such as [(2, 2), (2, -2)]")
    return modes


def _mode(item: Any) -> tuple[int, int]:
    if np.ndim(item):
        ell, m = item
        return int(ell), int(m)
    text = item.decode() if isinstance(item, bytes) else str(item)
    text = text.removesuffix(".0")  # PyCBC reads a prior's "mode_array = 22" as a float
    return int(text[0]), int(text[1:])


def without(binary: Mapping[str, Any], *names: str) -> Binary:
    """Return a copy of `binary` that lacks `names`."""
    return {name: value for name, value in binary.items() if name not in names}


def is_set(name: str, value: Any) -> bool:
    """Return whether a parameter is switched on: a PN order other than −1, or any other nonzero."""
    return value != -1 if name in ORDERS else bool(value)


def described(binary: Mapping[str, Any]) -> str:
    """Return the masses and spins, for a message."""
    names = ("mass1", "mass2", *SPINS)
    return " ".join(f"{name}={binary[name]:g}" for name in names if binary.get(name))


def duration(binary: Mapping[str, Any], f_lower: float) -> float:
    """Return the seconds that the dominant mode takes from `f_lower` to merger."""
    mass1, mass2 = float(binary["mass1"]), float(binary["mass2"])
    spins = float(binary.get("spin1z", 0)), float(binary.get("spin2z", 0))
    chirp = float(f_lower), mass1 * lal.MSUN_SI, mass2 * lal.MSUN_SI
    chi = lalsimulation.SimInspiralTaylorF2ReducedSpinComputeChi(mass1, mass2, *spins)
    # The 3.5PN series is accurate for long signals. For short ones, LAL's upper bound limits it.
    series = lalsimulation.SimInspiralTaylorF2ReducedSpinChirpTime(*chirp, chi, 7)
    return float(np.clip(series, 0, lalsimulation.SimInspiralChirpTimeBound(*chirp, *spins)))


def response(binary: Mapping[str, Any]) -> tuple[float, float]:
    """Return F₊ and F× for the binary's detector, or cos 2ψ and sin 2ψ if it has none."""
    angle = binary.get("polarization", 0.0)
    if "detector" not in binary:
        return math.cos(2 * angle), math.sin(2 * angle)
    if missing := [name for name in ("ra", "dec", "tc") if name not in binary]:
        raise InputError(f"the response of {binary['detector']} needs {' and '.join(missing)}")
    plus, cross = antenna(binary["detector"]).antenna_pattern(
        binary["ra"], binary["dec"], angle, binary["tc"]
    )
    return float(plus), float(cross)


def effective_polarization(binary: Mapping[str, Any]) -> float:
    """Return the ψ at which cos 2ψ and sin 2ψ mix h₊ and h× as the binary's `response` does."""
    f_plus, f_cross = response(binary)
    return math.atan2(f_cross, f_plus) / 2


def arrival(binary: Mapping[str, Any]) -> float:
    """Return the GPS time at which the merger reaches the binary's detector."""
    place = binary["ra"], binary["dec"], binary["tc"]
    return binary["tc"] + float(antenna(binary["detector"]).time_delay_from_earth_center(*place))


@cache
def antenna(name: str) -> pycbc.detector.Detector:
    """Return PyCBC's model of a detector, which is slow to make."""
    if name not in get_available_detectors():
        raise unknown("detector", name, get_available_detectors())
    return detector_model(name)
