"""PyCBC's names and units for a binary's parameters, other programs' names, and misspellings."""

import re
from collections.abc import Collection, Mapping
from difflib import get_close_matches
from functools import lru_cache
from typing import Any

import numpy as np
from astropy.units import Unit

from ..base.cells import as_floats
from ..base.errors import InputError, Objections
from .conversions import CONVERTED, OPERANDS, convert, settle

TEXT = frozenset({"approximant", "detector", "taper", "f_final_func", "numrel_data"})
INTEGERS = frozenset({
    "phase_order", "spin_order", "tidal_order", "amplitude_order", "eccentricity_order",
    "frame_axis", "modes_choice", "side_bands",
})  # fmt: skip
_COMMON = frozenset({
    "mass1", "mass2", "spin1x", "spin1y", "spin1z", "spin2x", "spin2y", "spin2z",
    "lambda1", "lambda2", "eccentricity", "mean_per_ano", "long_asc_nodes",
    "distance", "snr", "inclination", "coa_phase", "polarization", "ra", "dec", "tc",
    "f_lower", "f_final", "f_ref", "mode_array",
})  # fmt: skip
_RARE = frozenset({
    "dquad_mon1", "dquad_mon2", "lambda_octu1", "lambda_octu2",
    "quadfmode1", "quadfmode2", "octufmode1", "octufmode2",
    *(f"dchi{order}" for order in (*range(8), "5l", "6l")),
    *(f"dalpha{order}" for order in range(1, 6)),
    *(f"dbeta{order}" for order in range(1, 4)),
})  # fmt: skip
TAPERS = ("", *"start end startend TAPER_NONE TAPER_START TAPER_END TAPER_STARTEND".split())
#: An empty cell of these means "not given".
MAY_BE_BLANK = ("snr", "distance")
KNOWN: frozenset[str] = _COMMON | _RARE | TEXT | INTEGERS

#: The names of bilby, PESummary, LALInference, the GWTC releases and the LVK's injection sets.
_OTHER_NAMES = {
    "mchirp": "chirp_mass mc chirpmass chirp_mass_detector",
    "mtotal": "total_mass total_mass_detector",
    "eta": "symmetric_mass_ratio",
    "srcmchirp": "chirp_mass_source mchirp_source mc_source",
    "srcmtotal": "total_mass_source mtotal_source",
    "distance": "luminosity_distance luminosity_distance_mpc dist distmpc d_l d_lum",
    "log_distance": "logdistance",
    "inclination": "iota incl inc",
    "cos_iota": "cosiota",
    "cos_theta_jn": "costheta_jn",
    "phi_12": "phi12",
    "coa_phase": "phase phi_ref phi_orb coalescence_phase",
    "polarization": "psi polarisation",
    "ra": "longitude right_ascension rightascension",
    "dec": "latitude declination",
    "tc": "geocent_time gps_time time_geocenter",
    "geocent_end_time": "t_co_gps",
    "tc_offset": "t_co_gps_add",
    "eccentricity": "ecc",
    "long_asc_nodes": "longascnodes",
    "mean_per_ano": "meanperano",
    "mode_array": "modearray",
    "lambda_tilde": "lambdat lam_tilde",
    "delta_lambda_tilde": "dlambdat dlam_tilde delta_lambda",
    "f_ref": "reference_frequency fref f22_ref_spin f22_ref",
    "f_lower": "f_low f_min flow f22_start",
    "f_final": "f_max",
    "amplitude_order": "amp_order",
    "approximant": "waveform_approximant cbc_model",
}
for _n in "12":
    _OTHER_NAMES |= {
        f"mass{_n}": f"mass_{_n} m{_n} m{_n}_detector_frame_msun mass{_n}_det mass{_n}_detector",
        f"srcmass{_n}": f"mass_{_n}_source mass{_n}_source m{_n}_source",
        f"lambda{_n}": f"lambda_{_n}",
        f"spin{_n}x": f"spin_{_n}x s{_n}x",
        f"spin{_n}y": f"spin_{_n}y s{_n}y",
        f"spin{_n}z": f"spin_{_n}z s{_n}z chi_{_n} chi{_n}z a{_n}z a_spin{_n}",
        f"a_{_n}": f"a{_n} spin{_n}",
        f"tilt_{_n}": f"tilt{_n}",
        f"cos_tilt_{_n}": f"costilt{_n}",
        f"spin{_n}_a": f"spin{_n}_magnitude",
        f"spin{_n}_polar": f"spin{_n}_polar_angle",
        f"spin{_n}_azimuthal": f"spin{_n}_azimuthal_angle",
    }
#: Ambiguous names, such as ``q`` and ``z``. Each gets the meaning given here only if the table also
#: has the outer key as a column, which shows what program wrote it.
_DIALECTS = {
    "mc": {"q": "mass_ratio", "time": "tc"},  # LALInference's q is m₂/m₁
    "mc_source": {"q": "mass_ratio"},
    "chirpmass": {"q": "mass_ratio", "time": "tc"},
    "logl": {"time": "tc"},
    "mass1_source": {"z": "redshift"},
    "mass_1_source": {"z": "redshift"},
    "m1_source": {"z": "redshift"},
    "mass1_det": {"z": "redshift"},
    "mass1_detector": {"z": "redshift"},
}
_MEANINGS = {other: name for name, others in _OTHER_NAMES.items() for other in others.split()}
_MEANINGS |= {name: name for name in KNOWN | CONVERTED}
_UNIT_SUFFIX = re.compile(r"[ _/]*[ _/(\[](deg\w*|rad\w*|[kmg]?pc|kg|m_?sun|hz)[)\]]?$")
#: PyCBC's units, each with a pattern of the parameters that have it. The rest have none.
_UNITS = {
    "solMass": r"(src)?(mass\d|mchirp|mtotal)",
    "Mpc": r"(chirp_)?distance",
    "Mpc3": r"comoving_volume",
    "Hz": r"f_.*",
    "s": r"tc|tc_offset|geocent_end_time",
    "rad": r"inclination|coa_phase|polarization|ra|dec|theta_jn|tilt_\d|phi_.*|.*_polar"
    r"|.*_azimuthal|mean_per_ano|long_asc_nodes",
}
#: Astropy's names of units, each with a pattern of the ways in which people write it.
_UNIT_SPELLINGS = {
    "solMass": r"m_?(sun|sol|☉|⊙)|solar mass(es)?",
    "deg": r"deg(rees?)?|°",
    "rad": r"rad(ians?)?",
    "Mpc": r"mpc",
    "Gpc": r"gpc",
    "Hz": r"hz",
}


def meaning(name: str) -> str | None:
    """Return the parameter that a column's name stands for, if it stands for one."""
    return _MEANINGS.get(name.strip().lower())


def meanings(titles: Collection[str]) -> dict[str, str | None]:
    """Return the `meaning` of each of a table's columns, using the others to resolve ambiguity."""
    plain = {title: str(title).strip().lower() for title in titles}
    found = {title: meaning(name) for title, name in plain.items()}
    for telltale in _DIALECTS.keys() & plain.values():
        for title, name in plain.items():
            meant = _DIALECTS[telltale].get(name)
            if meant and meant not in found.values():
                found[title] = meant
    return found


def is_numeric(name: str | None) -> bool:
    """Tell whether a parameter, as `meaning` names it, is a number."""
    return name is not None and name not in TEXT and name != "mode_array"


def split_unit(title: str) -> tuple[str, str | None]:
    """Return the name and the unit of a title such as "distance (Gpc)"."""
    found = re.fullmatch(r"(\w+)\s*[(\[](.*)[)\]]", title.strip()[:200])
    if found and meaning(found[1]):
        return found[1], found[2]
    return title, None


def scale_of(name: str, unit: Any) -> float:
    """Return the factor from a column's unit to PyCBC's."""
    written = str(unit).strip()
    if written.lower() in ("none", "", "-", "1", "dimensionless"):
        return 1.0
    wanted = _key_matching(_UNITS, meaning(name) or "")
    try:
        return Unit(_key_matching(_UNIT_SPELLINGS, written) or unit).to(wanted)
    except (ValueError, TypeError):
        raise InputError(f"{name} is in {str(unit)!r}; give it in {wanted or 'no unit'}") from None


def _key_matching(patterns: Mapping[str, str], text: str) -> str:
    return next((key for key, pattern in patterns.items() if re.fullmatch(pattern, text, re.I)), "")


def as_text(value: Any) -> str:
    """Format a value for the command line: a number with every digit, and modes as 22,2-2."""
    if isinstance(value, list) and np.shape(np.array(value, object))[1:] == (2,):
        return ",".join(f"{degree:g}{order:g}" for degree, order in value)
    return str(value).removesuffix(".0") if isinstance(value, float) else str(value)


def _squashed(name: str) -> str:
    """Return a name without its case, unit and punctuation: "Mass_one (Msun)" becomes "mass1"."""
    name = _UNIT_SUFFIX.sub("", name.strip().lower()[:_LONGEST_NAME])
    name = name.replace("one", "1").replace("two", "2")
    return re.sub(r"[\W_]", "", name)


_LONGEST_NAME = 60
#: One letter changed in a shorter name makes another name, not a misspelling.
_SHORTEST_MISSPELT = 5
#: A name such as lambda_g is a symbol with its own subscript, and not a typo for lambda_1.
_SUBSCRIPT = re.compile(r".*[a-z]_[a-z]", re.I)
_RESPELT = {_squashed(other): name for other, name in _MEANINGS.items()}
# These are one letter away from ordinary words such as alpha1, paper and spins.
_LIKE_WORDS = {*_RARE, "taper", "a_1", "a_2"}
_EASILY_MISSPELT = [
    word
    for word, name in _RESPELT.items()
    if len(word) >= _SHORTEST_MISSPELT and name not in _LIKE_WORDS
]


@lru_cache(maxsize=1024)
def near_misses(name: str) -> tuple[str, ...]:
    """Return the parameters that an unknown name is a respelling of, or one letter away from."""
    word = _squashed(name)
    if word in _RESPELT:
        return (_RESPELT[word],)
    if len(word) < _SHORTEST_MISSPELT or _SUBSCRIPT.fullmatch(name.strip()[:_LONGEST_NAME]):
        return ()
    as_long = [other for other in _EASILY_MISSPELT if abs(len(other) - len(word)) <= 1]
    all_but_one_letter = 1 - 1.01 / len(word)
    close = get_close_matches(word, as_long, n=6, cutoff=all_but_one_letter)
    return tuple(sorted({_RESPELT[other] for other in close}))


def _refuse_near_miss(name: str, present: Collection[str | None]) -> None:
    """Refuse a likely misspelling of a parameter.

    A name that is one letter away from a parameter is allowed if that parameter is also `present`,
    since nothing is then lost.
    """
    meant = near_misses(name)
    is_respelling = _squashed(name) in _RESPELT
    if meant and (is_respelling or not any(other in present for other in meant)):
        raise InputError(f"unknown parameter {name!r}; did you mean {' or '.join(meant)}?")


def standard_columns(
    columns: Mapping[str, np.ndarray], own_names: Collection[str] = ()
) -> dict[str, np.ndarray]:
    """Return columns under PyCBC's names and conventions, keeping those that are not parameters.

    `own_names` are parameters of a user's model, and so are never taken for misspellings.
    """
    if KNOWN.issuperset(columns):
        return dict(columns)
    standard: dict[str, np.ndarray] = {}
    names = meanings(columns)
    objections = Objections()
    converting = not CONVERTED.isdisjoint(names.values())
    for title, name in names.items():
        values = np.asarray(columns[title])
        with objections:
            if name is None and title not in own_names:
                _refuse_near_miss(str(title), names.values())
            if converting and name in OPERANDS and values.dtype.kind != "f":
                values, texts = as_floats(values)
                if texts:
                    raise InputError(f"{title} is {next(iter(texts.values()))!r}; give a number")
            settle(standard, name or title, values, title)
    if converting:
        convert(standard, objections)
    objections.refuse()
    return standard
