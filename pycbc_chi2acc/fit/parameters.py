"""The parameters that a fit can vary: their names, and their values for a binary."""

import math
from collections.abc import Iterable
from numbers import Real

import numpy as np

from ..base.errors import InputError, unknown
from ..parameters.binary import IN_PLANE, NAMES, SAMPLING, SPINS, Binary
from ..parameters.derived import DERIVED, derived
from ..parameters.names import meaning
from ..search.match import Match
from ..search.template import Template
from ..waveforms.model import Model

Fit = tuple[str, ...]

SCALES = ("mchirp", "mtotal")
RATIOS = ("q", "eta", "mass_ratio")
BODIES = ("mass1", "mass2")
MASSES = (*SCALES, *RATIOS, *BODIES)
ALIGNED_FIT = ("mchirp", "q", "spin1z", "spin2z")
#: The angles that every fit of the parameters also varies.
ANGLES = ("coa_phase", "polarization")
#: The combined parameters, each with the components that it moves together.
PARTS = {
    "chi_eff": ("spin1z", "spin2z"),
    "chi_p": IN_PLANE,
    "lambda_tilde": ("lambda1", "lambda2"),
}
#: The parameters that are fitted directly, with no change of variables.
PLAIN = sorted(
    name
    for name in NAMES
    if name.startswith(("lambda", "dchi", "dalpha", "dbeta", "dquad"))
    or name in (*SPINS, "inclination", "eccentricity", "mean_per_ano")
)
#: An arbitrary nonzero value, for testing whether a model depends on a parameter.
_TRIAL_VALUE = 0.1
#: In M☉. `all_modelled` adds a tidal parameter that was not given only to a lighter body.
_HEAVIEST_NEUTRON_STAR = 3.0
_KNOWN = (*MASSES, *PARTS, *PLAIN, *ANGLES)
#: In a fit, this word stands for the parameters that are fitted by default. So does a "+".
DEFAULT = "default"


def checked_fit(fit: str | Iterable[str] | None) -> Fit | None:
    """Return the parameters to fit under PyCBC's names, and check that they are independent.

    An unknown name may be a coefficient of the template's model; `check_fit` decides that later.
    """
    if fit is None:
        return None
    if not isinstance(fit, Iterable):
        raise InputError(f"fit is {fit!r}; give a list of names, such as ['mchirp', 'q']")
    text = fit if isinstance(fit, str) else " ".join(map(str, fit))
    words = text.replace(",", " ").replace("+", f" {DEFAULT} ").split()
    names = tuple(dict.fromkeys(map(_standard_name, words)))
    if not names:
        raise InputError("fit is empty; name a parameter, or use maximize='orientation'")
    degrees_of_freedom = {MASSES: 2, RATIOS: 1}
    degrees_of_freedom |= {(name, *parts): len(parts) for name, parts in PARTS.items()}
    for group, most in degrees_of_freedom.items():
        given = [name for name in expanded(names, ALIGNED_FIT) if name in group]
        if len(given) > most:
            remedy = "name each parameter, without +" if DEFAULT in names else "drop one"
            raise InputError(f"fit has {', '.join(given)}, which are not independent; {remedy}")
    return names


def _standard_name(word: str) -> str:
    name = meaning(word) or word
    return name if name in _KNOWN else word


def coefficients_of(fit: Iterable[str] | None) -> Fit:
    """Return the names in a fit that can only be coefficients of a user's own model."""
    return tuple(name for name in fit or () if name not in (*_KNOWN, DEFAULT))


def expanded(fit: Fit | None, default: Fit) -> Fit:
    """Return `fit` with the word "default" replaced by `default`. None gives `default` alone."""
    if fit is None:
        return default
    named = tuple(name for name in fit if name != DEFAULT)
    return tuple(dict.fromkeys(default + named)) if DEFAULT in fit else named


def resolved_fit(fit: Fit | None, binary: Binary) -> Fit:
    """Return the parameters that `fit` varies in a template that starts at `binary`."""
    return expanded(fit, default_fit(binary))


def default_fit(binary: Binary) -> Fit:
    """Return the masses and aligned spins, and the in-plane spins if a binary has any."""
    if any(binary.get(name) for name in IN_PLANE):
        return ALIGNED_FIT + IN_PLANE
    return ALIGNED_FIT


def in_use(match: Match) -> Fit:
    """Return the masses, aligned spins and other parameters that shape both waveforms."""
    signal, template = match.strain.signal, match.template
    model = template.model
    of_signal = signal.binary | signal.model.options
    used = set()
    for name in PLAIN:
        is_modelled = name in template.binary or name in model.traits.models
        if is_modelled and of_signal.get(name):
            used.add(name)
    used.discard("inclination")
    for parts in IN_PLANE, PARTS["lambda_tilde"]:
        if used.intersection(parts):
            used.update(parts)
    if not model.traits.is_simple:
        used.add("inclination")
    others = sorted(used - {*ALIGNED_FIT, *IN_PLANE} - held_by(model))
    return (*ALIGNED_FIT, *(name for name in IN_PLANE if name in used), *others)


def all_modelled(template: Template) -> Fit:
    """Return every physical parameter that a template's model includes and does not hold fixed."""
    model, binary = template.model, template.binary
    names = [] if model.traits.is_simple else ["inclination", *IN_PLANE]
    for body in "12":
        if binary.get(f"lambda{body}") or binary[f"mass{body}"] < _HEAVIEST_NEUTRON_STAR:
            names.append(f"lambda{body}")
    if "eccentricity" in model.traits.models | model.own_names or binary.get("eccentricity"):
        names.append("eccentricity")
    tried = {name: _TRIAL_VALUE for name in names if name not in held_by(model)}
    lacking = model.lacking(binary | tried, template.detector.grid)
    return ALIGNED_FIT + tuple(name for name in tried if name not in lacking)


def held_by(model: Model) -> set[str]:
    """Return the parameters that no fit of `model` can move."""
    held = {*model.options, *model.pinned, *model.traits.lacks}
    if "q" in held:
        held |= {*RATIOS}
    if held & {*BODIES}:
        held |= {*SCALES, *RATIOS}
    return held | {name for name, parts in PARTS.items() if held.issuperset(parts)}


def check_fit(fit: Fit, model: Model, template: Template | None = None) -> None:
    """Raise InputError if `fit` names a parameter that the model holds fixed or lacks.

    If a `template` is given, the model is also run to see whether it depends on each parameter.
    """
    held = held_by(model)
    for name in coefficients_of(fit):
        _check_coefficient(name, model, template)
    for name in expanded(fit, ()):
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


def _check_coefficient(name: str, model: Model, template: Template | None) -> None:
    """Raise InputError unless `name` is a coefficient of the model with a numerical start."""
    own = model.own_names - NAMES - SAMPLING
    if name in NAMES | SAMPLING or not model.takes_any_name:
        raise unknown("parameter to fit", name, _KNOWN)
    if model.accepted is not None and name not in own:
        raise unknown("parameter to fit", name, [*_KNOWN, *own])
    if template is None:
        return
    start = (model.defaults | template.binary).get(name)
    if start is None and name not in own:
        raise InputError(
            f"{unknown('parameter to fit', name, [*_KNOWN, *own])} (If {model.name} has such a "
            "coefficient, give its first value among the binary's parameters.)"
        )
    if isinstance(start, bool) or not isinstance(start, Real):
        raise InputError(
            f"{name} is {start!r}, and a fit of it needs a number to start from; give one among "
            f"the binary's parameters, or as its default in {model.name}"
        )


def value_of(name: str, binary: Binary) -> float:
    """Return a binary's value of a plain or derived parameter. `q` is 1 or more, as in PyCBC."""

    def get(name: str) -> float:
        return float(binary.get(name) or 0)

    if name == "inclination":
        return math.acos(math.cos(get(name)))
    if name not in DERIVED:
        return get(name)
    value = float(np.ravel(derived(name, lambda part: np.array([get(part)])))[0])
    if name == "q":
        return max(value, 1 / value)
    return min(value, 1 / value) if name == "mass_ratio" else value


def is_reversed(binary: Binary) -> bool:
    """Return whether body 2 is the heavier. Between equal masses, the spins and tides decide."""
    names = "mass1", "spin1z", "spin1x", "spin1y", "lambda1"
    first = [binary.get(name) or 0 for name in names]
    second = [binary.get(other_body(name)) or 0 for name in names]
    return second > first


def are_exchanged(found: Binary, given: Binary) -> bool:
    """Return whether body 1 of the binary `found` corresponds to body 2 of the binary `given`."""

    def spin_difference(binary: Binary) -> float:
        return binary.get("spin1z", 0) - binary.get("spin2z", 0)

    if given["mass1"] == given["mass2"] and spin_difference(given):
        return spin_difference(found) * spin_difference(given) < 0
    return is_reversed(found) != is_reversed(given)


def relabelled(binary: Binary) -> Binary:
    """Return the same values with the two bodies' names exchanged."""
    return {other_body(name): value for name, value in binary.items()}


def other_body(name: str) -> str:
    """Return the name of the same quantity for the other body. Other names are unchanged."""
    is_of_a_body = name.startswith(("mass", "spin", "lambda", "dquad")) or "fmode" in name
    return name.translate(str.maketrans("12", "21")) if is_of_a_body else name
