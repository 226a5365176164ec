"""LAL's own flags, such as ``PhenomXPrecVersion``, which PyCBC does not pass on."""

import re
from numbers import Real
from typing import Any

import lal
import lalsimulation
import numpy as np
from pycbc.types import FrequencySeries, TimeSeries

from ..adapters.internals import lal_dictionary
from ..adapters.series import Series
from ..base.errors import InputError
from ..parameters.binary import Binary
from ..parameters.conversions import CARTESIAN_SPINS
from .conditioning import Polarizations

_PREFIX = "SimInspiralWaveformParamsInsert"
#: Parameters that LAL takes as arguments, and so does not read from its dictionary.
_ARGUMENTS = re.compile(
    r"Spin\d|Mass|^(Delta[FT]|Distance|F22\w+|FMax|Inclination|LongAscNodes|MeanPerAno|RefPhase"
    r"|Eccentricity|Redshift)$"
)
#: The flags that PyCBC also has, mapped to PyCBC's names, which the rest of the package uses.
PYCBC_NAMES = {
    **{f"TidalLambda{body}": f"lambda{body}" for body in "12"},
    **{f"dQuadMon{body}": f"dquad_mon{body}" for body in "12"},
    **{f"PN{of}Order": f"{of.lower()}_order" for of in ("Phase", "Amplitude", "Spin", "Tidal")},
    "ModeArray": "mode_array",
    "NumRelData": "numrel_data",
}
FLAGS = {
    name.removeprefix(_PREFIX): getattr(lalsimulation, name)
    for name in dir(lalsimulation)
    if name.startswith(_PREFIX) and not _ARGUMENTS.search(name.removeprefix(_PREFIX))
}
#: The flags that only one family of approximants reads.
_FAMILIES = {"Phenom": "IMRPhenom[XT]", "EOB": "EOB"}


def checked_flag(name: str, value: Any, approximant: str) -> Any:
    """Return a flag's value as the type that LAL takes."""
    for prefix, family in _FAMILIES.items():
        if name.startswith(prefix) and not re.search(family, approximant):
            raise InputError(f"{approximant} does not read {name}; leave that out")
    if isinstance(value, Real):
        value = int(float(value)) if float(value).is_integer() else float(value)
    try:
        FLAGS[name](lal.CreateDict(), value)
    except (TypeError, OverflowError, RuntimeError):
        raise InputError(f"LAL does not take {value!r} as {name}; see {_PREFIX}{name}") from None
    if isinstance(value, float) and not np.isfinite(value):
        raise InputError(f"{name} is {value}; give a finite number")
    return value


def _dictionary(binary: Binary) -> lal.Dict:
    dictionary = lal_dictionary(binary)
    for name in binary.keys() & FLAGS.keys():
        FLAGS[name](dictionary, binary[name])
    return dictionary


def _bodies(binary: Binary) -> list[float]:
    masses = (float(binary[name]) * lal.MSUN_SI for name in ("mass1", "mass2"))
    return [*masses, *(float(binary[name]) for name in CARTESIAN_SPINS)]


def _place(binary: Binary) -> list[float]:
    return [float(binary["distance"]) * 1e6 * lal.PC_SI, float(binary["inclination"])]


def with_flags(number: int, domain: str | None, /, **binary: Any) -> tuple[Series, Series]:
    """Call LAL's approximant `number` as PyCBC would, but with LAL's own flags set too."""

    def generated(choose: Any, *sampling: str) -> Any:
        names = ("coa_phase", "long_asc_nodes", "eccentricity", "mean_per_ano", *sampling, "f_ref")
        values = [float(binary.get(name, 0)) for name in names]
        return choose(*_bodies(binary), *_place(binary), *values, _dictionary(binary), number)

    if domain == "time":
        waves = generated(lalsimulation.SimInspiralChooseTDWaveform, "delta_t", "f_lower")
        plus, cross = (TimeSeries(h.data.data, binary["delta_t"], h.epoch) for h in waves)
    else:
        waves = generated(
            lalsimulation.SimInspiralChooseFDWaveform, "delta_f", "f_lower", "f_final"
        )
        plus, cross = (FrequencySeries(h.data.data, binary["delta_f"], h.epoch) for h in waves)
    return plus, cross


def sequence(number: int, binary: Binary, frequencies: np.ndarray) -> Polarizations:
    """Call LAL's sequence form directly, since PyCBC's checks would double the time taken."""
    points = lal.CreateREAL8Vector(len(frequencies))
    points.data = frequencies
    phase, f_ref = float(binary["coa_phase"]), float(binary.get("f_ref", 0))
    plus, cross = lalsimulation.SimInspiralChooseFDWaveformSequence(
        phase, *_bodies(binary), f_ref, *_place(binary), _dictionary(binary), number, points
    )
    return Polarizations(plus.data.data, cross.data.data)
