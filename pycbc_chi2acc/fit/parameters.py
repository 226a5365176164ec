"""The parameters that a fit can vary: their names, and their values for a binary."""

import math
from collections.abc import Callable, Iterable

import numpy as np
from pycbc import conversions

from ..base.errors import InputError, unknown
from ..parameters.binary import IN_PLANE, NAMES, SPINS, Binary
from ..parameters.names import meaning
from ..search.template import Template
from ..waveforms.model import Model

Fit = tuple[str, ...]

SCALES = ("mchirp", "mtotal")
RATIOS = ("q", "eta", "mass_ratio")
BODIES = ("mass1", "mass2")
MASSES = (*SCALES, *RATIOS, *BODIES)
ALIGNED_FIT = ("mchirp", "q", "spin1z", "spin2z")
#: What every fit of the parameters varies too.
ANGLES = ("coa_phase", "polarization")
#: The combinations, with the parameters that each moves together.
PARTS = {
    "chi_eff": ("spin1z", "spin2z"),
    "chi_p": IN_PLANE,
    "lambda_tilde": ("lambda1", "lambda2"),
}
#: The parameters that are fitted as they stand.
PLAIN = sorted(
    name
    for name in NAMES
    if name.startswith(("lambda", "dchi", "dalpha", "dbeta", "dquad"))
    or name in (*SPINS, "inclination", "eccentricity", "mean_per_ano")
)
#: Any value will do to try whether a model reads a parameter.
_TRIAL_VALUE = 0.1
_OF_MASSES: dict[str, Callable[..., np.ndarray]] = {
    "mchirp": conversions.mchirp_from_mass1_mass2,
    "mtotal": conversions.mtotal_from_mass1_mass2,
    "q": conversions.q_from_mass1_mass2,
    "eta": conversions.eta_from_mass1_mass2,
    "mass_ratio": conversions.invq_from_mass1_mass2,
    "chi_eff": conversions.chi_eff,
    "chi_p": conversions.chi_p,
    "lambda_tilde": conversions.lambda_tilde,
}


def checked_fit(fit: str | Iterable[str] | None) -> Fit | None:
    """Return the user's choice by PyCBC's names, refusing one that is not independent."""
    if fit is None:
        return None
    if not isinstance(fit, Iterable):
        raise InputError(f"fit is {fit!r}; give a list of names, such as ['mchirp', 'q']")
    text = fit if isinstance(fit, str) else " ".join(map(str, fit))
    words = text.replace(",", " ").split()
    names = tuple(dict.fromkeys(meaning(word) or word for word in words))
    if not names:
        raise InputError("fit is empty; name a parameter, or use maximize='orientation'")
    known = (*MASSES, *PARTS, *PLAIN, *ANGLES)
    for name in names:
        if name not in known:
            raise unknown("parameter to fit", name, known)
    degrees_of_freedom = {MASSES: 2, RATIOS: 1}
    degrees_of_freedom |= {(name, *parts): len(parts) for name, parts in PARTS.items()}
    for group, most in degrees_of_freedom.items():
        given = [name for name in names if name in group]
        if len(given) > most:
            raise InputError(f"fit has {', '.join(given)}, which are not independent; drop one")
    return names


def default_fit(binary: Binary) -> Fit:
    """Return the masses and aligned spins, and the in-plane spins if a binary has any."""
    if any(binary.get(name) for name in IN_PLANE):
        return ALIGNED_FIT + IN_PLANE
    return ALIGNED_FIT


def held_by(model: Model) -> set[str]:
    """Return the parameters that no fit of `model` can move."""
    held = {*model.options, *model.pinned, *model.traits.lacks}
    if "q" in held:
        held |= {*RATIOS}
    if held & {*BODIES}:
        held |= {*SCALES, *RATIOS}
    return held | {name for name, parts in PARTS.items() if held.issuperset(parts)}


def check_fit(fit: Fit, model: Model, template: Template | None = None) -> None:
    """Refuse to fit what a model holds fixed, or has not. With a `template`, that is tried."""
    held = held_by(model)
    for name in fit:
        if model.is_fixed or (name in held and name not in ANGLES):
            raise InputError(
                f"{model.label} holds {name} fixed, or does not model it; take that out of fit"
            )
        parts = [part for part in PARTS.get(name, [name]) if part not in held]
        tried = {part: _TRIAL_VALUE for part in parts if part in PLAIN}
        if template is None or not tried:
            continue
        if tried.keys() <= {*model.lacking(template.binary | tried, template.detector.grid)}:
            raise InputError(f"{model.name} does not model {name}; take that out of fit")


def value_of(name: str, binary: Binary) -> float:
    """Return a parameter or a combination. `q` is 1 or more, as in PyCBC."""

    def get(name: str) -> float:
        return float(binary.get(name) or 0)

    if name == "inclination":
        return math.acos(math.cos(get(name)))
    if name not in _OF_MASSES:
        return get(name)
    # PyCBC's lambda_tilde takes only arrays.
    columns = (np.array([get(part)]) for part in (*BODIES, *PARTS.get(name, ())))
    return float(np.ravel(_OF_MASSES[name](*columns))[0])


def is_reversed(binary: Binary) -> bool:
    """Return whether body 2 is the heavier. Between equal masses, the spins and tides decide."""
    names = "mass1", "spin1z", "spin1x", "spin1y", "lambda1"
    first = [binary.get(name) or 0 for name in names]
    second = [binary.get(other_body(name)) or 0 for name in names]
    return second > first


def are_exchanged(found: Binary, given: Binary) -> bool:
    """Return whether body 1 of the binary `found` stands for body 2 of the one `given`."""

    def spin_difference(binary: Binary) -> float:
        return binary.get("spin1z", 0) - binary.get("spin2z", 0)

    if given["mass1"] == given["mass2"] and spin_difference(given):
        return spin_difference(found) * spin_difference(given) < 0
    return is_reversed(found) != is_reversed(given)


def relabelled(binary: Binary) -> Binary:
    """Return the same values with the two bodies' names exchanged."""
    return {other_body(name): value for name, value in binary.items()}


def other_body(name: str) -> str:
    """Return the name of the same quantity for the other body, if it is one body's."""
    is_of_a_body = name.startswith(("mass", "spin", "lambda", "dquad")) or "fmode" in name
    return name.translate(str.maketrans("12", "21")) if is_of_a_body else name
