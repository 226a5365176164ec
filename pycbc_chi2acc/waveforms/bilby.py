"""Models with bilby's signature: functions of ``frequency_array``, ``mass_1`` and so on."""

import inspect
import math
from collections.abc import Callable
from functools import wraps
from typing import Any

import lalsimulation
import numpy as np
from pycbc import conversions

from ..base.errors import InputError, listed
from ..parameters.binary import IN_PLANE, NAMES, ORIENTATION, PHYSICAL, SAMPLING, SPINS, Binary
from .model import Model
from .traits import Traits

#: bilby's names for parameters that PyCBC also has, each mapped to PyCBC's name.
_RENAMED = {
    "mass_1": "mass1",
    "mass_2": "mass2",
    "luminosity_distance": "distance",
    "iota": "inclination",
    "phase": "coa_phase",
    "chi_1": "spin1z",
    "chi_2": "spin2z",
    "lambda_1": "lambda1",
    "lambda_2": "lambda2",
    "eccentricity": "eccentricity",
    **{f"spin_{body}{axis}": f"spin{body}{axis}" for body in "12" for axis in "xyz"},
}
#: bilby's spin angles and magnitudes, in the order in which LAL returns them.
_ANGLES = "theta_jn", "phi_jl", "tilt_1", "tilt_2", "phi_12", "a_1", "a_2"
_MASSES = "chirp_mass", "total_mass", "mass_ratio"
#: bilby's waveform arguments. A function with ``**kwargs`` receives these too.
_SETTINGS = {"reference_frequency": "f_ref", "minimum_frequency": "f_lower"}
#: PyCBC's keywords. Any other keyword is the user's own, and is passed on.
_PYCBCS = (NAMES | SAMPLING) - {"mode_array"}


def has_bilbys_signature(function: Callable[..., Any]) -> bool:
    """Return whether a function's first argument is bilby's array of frequencies or times."""
    first = next(iter(inspect.signature(function).parameters), None)
    return first in ("frequency_array", "time_array")


def model_of_bilby(function: Callable[..., Any], name: str) -> Model:
    """Return a model that calls `function` as bilby's ``WaveformGenerator`` would."""
    (first, _), *others = inspect.signature(function).parameters.items()
    if first == "time_array":
        raise InputError(
            f"{name} is a time-domain model for bilby; wrap it in a function of PyCBC's keywords "
            "that returns two TimeSeries, with the merger at t = 0"
        )
    takes_any = any(item.kind is item.VAR_KEYWORD for _, item in others)
    arguments = {key: item for key, item in others if item.kind is not item.VAR_KEYWORD}
    own = arguments.keys() - {*_RENAMED, *_ANGLES, *_MASSES, *_SETTINGS, "maximum_frequency"}

    @wraps(function)
    def call(**keywords: Any) -> Any:
        nyquist = 0.5 / keywords["delta_t"]
        frequencies = np.arange(round(nyquist / keywords["delta_f"]) + 1) * keywords["delta_f"]
        keywords = {"f_ref": keywords["f_lower"]} | keywords
        settings = {theirs: keywords[ours] for theirs, ours in _SETTINGS.items()}
        settings["maximum_frequency"] = keywords.get("f_final") or nyquist
        settings |= {key: keywords[key] for key in keywords.keys() - (_PYCBCS - own)}
        known = _in_bilbys_terms(keywords) | settings
        if missing := [
            k for k, item in arguments.items() if k not in known and item.default is item.empty
        ]:
            raise TypeError(f"it needs {listed(missing)}; give that as an option or a parameter")
        given = {key: known[key] for key in arguments if key in known}
        waves = function(frequencies, **(settings if takes_any else {}) | given)
        if waves is None:
            raise ValueError("it returned None")
        return waves

    modelled = {_RENAMED[key] for key in arguments if key in _RENAMED}
    if "a_1" in arguments:
        modelled |= set(SPINS if "tilt_1" in arguments else ("spin1z", "spin2z"))
    kept = {"mass1", "mass2", "f_ref", *ORIENTATION, *modelled, *own}
    lacks = PHYSICAL - kept - ({"mode_array"} if takes_any else set())
    defaults = {
        key: arguments[key].default
        for key in own
        if arguments[key].default is not inspect.Parameter.empty
    }
    traits = Traits(models=Traits.models - lacks, lacks=lacks)
    accepted = None if takes_any else frozenset(kept)
    return Model(
        name,
        call,
        "frequency",
        traits,
        accepted=accepted,
        own_names=frozenset(own),
        defaults=defaults,
    )


def _in_bilbys_terms(binary: Binary) -> Binary:
    """Return a binary's parameters under all of bilby's names."""
    mass1, mass2 = binary["mass1"], binary["mass2"]
    chirp_mass = float(conversions.mchirp_from_mass1_mass2(mass1, mass2))
    found = {theirs: binary.get(ours, 0.0) for theirs, ours in _RENAMED.items()}
    found |= dict(zip(_MASSES, (chirp_mass, mass1 + mass2, mass2 / mass1), strict=True))
    if any(binary.get(name) for name in IN_PLANE):
        spins = [binary.get(f"spin{body}{axis}", 0.0) for body in "12" for axis in "xyz"]
        angles = lalsimulation.SimInspiralTransformPrecessingWvf2PE(
            binary["inclination"], *spins, mass1, mass2, binary["f_ref"], binary["coa_phase"]
        )
    else:  # LAL's azimuths are undefined for aligned spins
        aligned = binary["spin1z"], binary["spin2z"]
        tilts = [math.pi * (spin < 0) for spin in aligned]
        angles = binary["inclination"], 0.0, *tilts, 0.0, *map(abs, aligned)
    return found | dict(zip(_ANGLES, angles, strict=True))
