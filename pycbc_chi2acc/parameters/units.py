"""The units in which tables give a binary's parameters."""

import re
from typing import Any

from astropy.units import Unit

from ..base.errors import InputError
from .names import meaning

_UNITS = {
    "solMass": r"(src)?(mass\d|mchirp|mtotal)",
    "Mpc": r"(chirp_)?distance",
    "Mpc3": r"comoving_volume",
    "Hz": r"f_.*",
    "s": r"tc|tc_offset|geocent_end_time",
    "rad": r"inclination|coa_phase|polarization|ra|dec|theta_jn|tilt_\d|phi_.*|.*_polar"
    r"|.*_azimuthal|mean_per_ano|long_asc_nodes",
}
_SPELLINGS = {
    "solMass": r"m_?(sun|sol|☉|⊙)|solar mass(es)?",
    "deg": r"deg(rees?)?|°",
    "rad": r"rad(ians?)?",
    "Mpc": r"mpc",
    "Gpc": r"gpc",
    "Hz": r"hz",
}


def split_unit(title: str) -> tuple[str, str | None]:
    """Return the name and the unit of a title such as "distance (Gpc)"."""
    found = re.fullmatch(r"(\w+)\s*[(\[](.*)[)\]]", title.strip()[:200])
    return (found[1], found[2]) if found and meaning(found[1]) else (title, None)


def scale_of(name: str, unit: Any) -> float:
    """Return the factor from a column's unit to PyCBC's."""
    if str(unit).strip().lower() in ("none", "", "-", "1", "dimensionless"):
        return 1.0
    ours = next((u for u, names in _UNITS.items() if re.fullmatch(names, meaning(name) or "")), "")
    spelt = (u for u, ways in _SPELLINGS.items() if re.fullmatch(ways, str(unit).strip(), re.I))
    try:
        return Unit(next(spelt, unit)).to(ours)
    except (ValueError, TypeError):
        raise InputError(f"{name} is in {str(unit)!r}; give it in {ours or 'no unit'}") from None
