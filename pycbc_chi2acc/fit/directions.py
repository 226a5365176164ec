"""Which coordinates a fit has, and what each of them does to a template's parameters.

Each coordinate is a direction among the parameters: a unit of ``chi_eff`` adds 1 to both aligned
spins, say. The entries "mchirp" and "q" are logarithms, and "mass1" and "mass2" are the logarithms
of factors on one body.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np

from ..base.errors import InputError
from ..core.overlap import sigma
from ..parameters.binary import IN_PLANE, Binary
from ..search.template import Template, raise_unless_refusal
from .parameters import (
    ANGLES,
    BODIES,
    MASSES,
    PARTS,
    RATIOS,
    Fit,
    coefficients_of,
    held_by,
    is_reversed,
    other_body,
    relabelled,
    resolved_fit,
)

#: A unit of a tidal coordinate, which changes a waveform about as much as a unit of the others.
TIDAL_UNIT = 1000.0

# The search for the unit of a model's own coefficient. These values were chosen by trial.
#: The first step, as a share of the coefficient's value, or in its own units if that is 0.
_FIRST_STEP = 1e-3
#: A step must change the waveform by a fraction in this range: above rounding error, but linear.
_LINEAR_RANGE = 1e-5, 0.1
#: Until it does, the step is multiplied or divided by this factor, at most this many times.
_FACTOR, _MOST_STEPS = 1e3, 8

#: What a unit of one coordinate adds to each parameter.
Direction = dict[str, float]


@dataclass(frozen=True)
class FitRequest:
    """A template's binary and the parameters to fit, relabelled so that body 1 is the heavier.

    The fit is then independent of the order in which the user lists the bodies.
    """

    binary: Binary
    #: The names that the user asks to fit, and those that the model's options hold fixed.
    fit: Fit
    held: set[str]
    #: The unit of each of the model's own coefficients that is fitted.
    units: Mapping[str, float]
    #: Whether the model has a single harmonic, so that angles change only its amplitude and phase.
    is_one_chirp: bool
    #: The largest spin of each body, "1" and "2", for which the model holds.
    most_spins: Mapping[str, float]
    #: Whether the user's body 1 is the lighter.
    is_reversed: bool

    @classmethod
    def of(cls, template: Template, fit: Fit | None, only_angles: bool) -> Self:
        """Return the request to fit the parameters `fit`, or the masses and spins if None."""
        fit = resolved_fit(fit, template.binary)
        held = set(held_by(template.model))
        coefficients = () if only_angles else coefficients_of(fit)
        units = {name: _unit_of(template, name) for name in coefficients}
        with_defaults = template.model.defaults | template.binary
        binary = template.binary | {name: with_defaults[name] for name in coefficients}
        is_one_chirp = template.model.traits.is_simple
        most_spins = dict(zip("12", template.model.traits.most_spins, strict=True))
        if not is_reversed(template.binary):
            return cls(binary, fit, held, units, is_one_chirp, most_spins, is_reversed=False)

        # If a parameter is fitted for both bodies, keep both names, so that their order is kept.
        fit = tuple(name if other_body(name) in fit else other_body(name) for name in fit)
        held = set(map(other_body, held))
        binary, units = relabelled(binary), relabelled(units)
        return cls(binary, fit, held, units, is_one_chirp, most_spins, is_reversed=True)

    def value(self, name: str) -> float:
        """Return a parameter of the template; 0 if it has none."""
        return float(self.binary.get(name) or 0)


def intrinsic_directions(request: FitRequest) -> dict[str, Direction]:
    """Return the coordinates that the request names, apart from the angles."""
    excluded = {*request.held, *ANGLES}
    if request.is_one_chirp:  # the inclination then only scales the amplitude
        excluded.add("inclination")
    free = [name for name in request.fit if name not in excluded]

    directions = {name: {name: 1.0} for name in _mass_coordinates(free, request.held)}
    for name in free:
        if name in MASSES:
            continue
        parts = [name]
        if name in PARTS:  # a combination moves the components that are neither fixed nor fitted
            parts = [part for part in PARTS[name] if part not in {*request.held, *free}]
        if parts:
            directions[name] = dict(zip(parts, _steps(request, name, parts), strict=True))
    return directions


def _mass_coordinates(free: list[str], held: set[str]) -> list[str]:
    """Return the mass coordinates. Any two mass parameters are fitted as chirp mass and q."""
    named = [name for name in free if name in MASSES]
    if not named:
        return []
    if len(named) == 2 and held.isdisjoint(RATIOS):
        return ["mchirp", "q"]  # the whole plane
    if named[0] in RATIOS:
        return ["q"]  # at a fixed chirp mass
    if named[0] in BODIES and "q" not in held:
        return named  # one body, while the other stays
    return ["mchirp"]  # both masses in proportion


def _steps(request: FitRequest, name: str, parts: list[str]) -> list[float]:
    """Return what a unit of a coordinate adds to each of its `parts`."""
    if name in request.units:
        return [request.units[name]]
    values = np.array([request.value(part) for part in parts])
    steps = np.ones(len(parts))  # equal steps keep the difference of the aligned spins
    if name != "chi_eff" and len(parts) > 1 and values.any():  # the others keep their ratios
        steps = values / abs(values).max()
    elif name == "chi_p":  # with no in-plane spin yet, the heavier body's grows
        steps[1:] = 0
    if name.startswith("lambda"):
        steps *= TIDAL_UNIT
    return steps.tolist()


def angle_directions(
    request: FitRequest, intrinsic: Mapping[str, Direction], only_angles: bool
) -> dict[str, Direction]:
    """Return the free angles: the reference phase and the joint rotation of the in-plane spins."""
    names = []
    if not request.is_one_chirp and "coa_phase" not in request.held:
        names.append("coa_phase")

    turning: set[str] = set()
    for components in ("spin1x", "spin1y"), ("spin2x", "spin2y"):
        if any(map(request.value, components)):
            turning.update(components)
    fitted = intrinsic.keys() & IN_PLANE
    if not turning or turning & request.held:
        may_turn = False
    elif only_angles:  # a fit that names some of the components holds the others
        may_turn = not fitted or turning <= fitted
    else:  # fitted components make a separate rotation angle redundant
        may_turn = not fitted
    if may_turn:
        names.append("spin_angle")
    return {name: {name: 1.0} for name in names}


def treats_bodies_alike(binary: Binary, directions: Mapping[str, Direction]) -> bool:
    """Return whether each parameter is either free for both bodies, or stays equal for both."""
    moved = {part for each in directions.values() for part, step in each.items() if step}
    for name in {*binary, *moved} - {*BODIES}:
        twin = other_body(name)
        if name == twin or (name in directions and twin in directions):
            continue
        if name in directions or (name in moved) != (twin in moved):
            return False
        if (binary.get(name) or 0) != (binary.get(twin) or 0):
            return False
    return True


def _unit_of(template: Template, name: str) -> float:
    """Return the change in a coefficient that changes the template by about its own size."""
    model = template.model
    detector = template.detector
    grid = detector.grid.starting_at(template.f_lower)
    start = float((model.defaults | template.binary)[name])

    def strain(step: float) -> np.ndarray:
        binary = template.binary | {name: start + step}
        return detector.scaled(model.strain(binary, grid), model, binary)

    reference = strain(0)
    step = _FIRST_STEP * (abs(start) or 1)
    least, most = _LINEAR_RANGE
    for _ in range(_MOST_STEPS):
        try:
            change = sigma(strain(step) - reference, detector.weights)
        except InputError as error:  # the step has left the model's range
            raise_unless_refusal(error)
            change = np.inf
        change /= sigma(reference, detector.weights)
        if least < change < most:
            return step / change
        step *= _FACTOR if change <= least else 1 / _FACTOR
    raise InputError(
        f"{model.name} does not vary smoothly with {name}, or at all; take it out of fit"
    )
