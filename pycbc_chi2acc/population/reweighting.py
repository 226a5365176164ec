"""Reweight signals from the population that was drawn to a different one."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from ..base.errors import InputError
from ..base.notices import notify
from ..io.tables import Columns
from . import gwtc3
from .densities import comoving_weights, joint_density, redshift_density
from .estimates import ratio
from .weights import FOR_GWTC3, Weighting

#: A function of the columns, which gives the density of the source masses and Cartesian spins.
Density: TypeAlias = Callable[[Columns], ArrayLike]
#: A density function, or a population's name.
Population: TypeAlias = Density | str

#: A population is probed beyond the drawn values by this share of their range, plus this many times
#: the gap between the outermost two, since a sample does not reach the ends of its distribution.
_MARGIN, _GAPS = 0.05, 3
#: The population has support there if its density exceeds this share of its median at the signals.
_NOTICEABLE = 0.01
#: The population's integral over the drawn signals may differ from 1 by this much, or by 3σ.
_TOLERANCE = 0.05
#: Where faint signals were left out, that integral is biased, and is trusted to this factor.
_BIAS = 1.5
_SPIN_VECTORS = {f"spin{body}_a": [f"spin{body}{axis}" for axis in "xyz"] for body in "12"}


def _density(population: Population) -> Density:
    if gwtc3.is_named(population):
        return gwtc3.density
    if not callable(population):
        raise InputError(
            f"population is {population!r}; give {gwtc3.NAME!r}, or a function of the columns that "
            "returns a density"
        )
    return population


def reweighted(
    points: Columns, population: Population, generated: float, drawn_as: Weighting
) -> tuple[np.ndarray, Weighting]:
    """Return the volume in Mpc³ that each row stands for in `population`, and the weighting.

    Raise InputError if the population extends beyond the masses and spins that were drawn.
    """
    function = _density(population)
    drawn = joint_density(points) if "redshift" in points else None
    if drawn is None:
        raise InputError(
            "another population needs the density with which the signals were drawn; give them "
            "a redshift and a sampling_pdf, of their source masses, spins and redshift"
        )
    density = density_of(population, points)
    if not density.any():
        raise InputError("the population is 0 at every signal; draw signals where it has support")
    _check_coverage(points, function, density, generated)
    weights = comoving_weights(points, generated) * density / drawn
    description = "comoving, for the population given"
    if gwtc3.is_named(population):
        weights *= gwtc3.rate_evolution(points["redshift"])
        description = FOR_GWTC3
    return weights, Weighting("comoving", description, has_edge=drawn_as.has_edge)


def density_of(population: Population, points: Columns) -> np.ndarray:
    """Return a population's density at each row."""
    try:
        density = np.asarray(
            _density(population)({name: each.copy() for name, each in points.items()}), float
        )
    except KeyError as error:
        raise InputError(
            f"the population reads {error}, which is not a column of the signals"
        ) from None
    count = len(points["mass1"])
    if density.shape not in ((), (count,)) or not (np.isfinite(density) & (density >= 0)).all():
        raise InputError(f"the population must give {count:,} finite densities of 0 or more")
    return np.broadcast_to(density, count)


def _check_coverage(
    points: Columns, population: Density, density: np.ndarray, generated: float
) -> None:
    """Check that the signals cover the population, and that its density integrates to 1."""
    beyond = _support_beyond(points, population, density)
    joint, of_redshift = joint_density(points), redshift_density(points)
    if of_redshift is None:
        is_whole = not beyond
    else:
        integral = ratio(density * of_redshift / joint, np.ones(len(density)))
        is_whole = abs(integral.value - 1) <= max(_TOLERANCE, 3 * np.nan_to_num(integral.error))
    if beyond and not is_whole:
        raise InputError(
            f"the population has support at {beyond}, where no signal was drawn; make it 0 there "
            "and normalise it, or draw signals there"
        )
    if beyond and integral.error > _TOLERANCE:
        note = (
            f"the population has support at {beyond}, where no signal was drawn; it is taken as 0"
        )
        notify(f"{note} there")
    elif not is_whole and (generated == len(density) or not 1 / _BIAS < integral.value < _BIAS):
        note = (
            f"the population's density integrates to {integral.value:.3g} over the signals, not 1"
        )
        notify(f"{note}, so the volume is scaled by that factor")


def _support_beyond(points: Columns, population: Density, density: np.ndarray) -> str:
    """Return a place outside the drawn masses and spins where a population is not 0, if any."""
    points = points | _spin_magnitudes(points)
    inside = {name: values[density > 0] for name, values in points.items()}
    is_ordered = (points["mass2_source"] <= points["mass1_source"]).all()
    for name, moved in _probes(points):
        probe = inside | {name: np.full(len(inside[name]), moved)}
        for component in _SPIN_VECTORS.get(name, ()):
            probe[component] = inside[component] * moved / inside[name]
        is_valid = (probe["mass2_source"] <= probe["mass1_source"]) | (not is_ordered)
        for body in "12":
            probe[f"mass{body}"] = probe[f"mass{body}_source"] * (1 + probe["redshift"])
        with np.errstate(all="ignore"):
            outside = np.nan_to_num(np.asarray(population(probe), float)) * is_valid
        if outside.max() > _NOTICEABLE * np.median(density[density > 0]):
            return f"{name} = {moved:.3g}"
    return ""


def _spin_magnitudes(points: Columns) -> Columns:
    """Return the magnitudes of precessing spins, whose z components are seldom extreme."""
    magnitudes = {}
    for name, components in _SPIN_VECTORS.items():
        if points.keys() >= set(components) and points[components[0]].any():
            magnitudes[name] = np.linalg.norm([points[each] for each in components], axis=0)
    return magnitudes


def _probes(points: Columns) -> list[tuple[str, float]]:
    """Return values of the source masses and spins that are just outside those drawn."""
    probes = []
    precessing = _spin_magnitudes(points)
    spins = [name if name in precessing else z for name, (*_, z) in _SPIN_VECTORS.items()]
    for name in "mass1_source", "mass2_source", *spins:
        values = np.unique(points.get(name, []))
        if len(values) < 2 or np.isclose(values[0], values[-1]):  # it was not drawn, but fixed
            continue
        scaled = np.log(values) if name.startswith("mass") else values
        margin = _MARGIN * np.ptp(scaled)
        low = scaled[0] - margin - _GAPS * (scaled[1] - scaled[0])
        high = scaled[-1] + margin + _GAPS * (scaled[-1] - scaled[-2])
        if name.startswith("mass"):
            probes += [(name, np.exp(low)), (name, np.exp(high))]
        else:
            lowest = 0 if name in _SPIN_VECTORS else -1
            probes += [(name, value) for value in (low, high) if lowest < value < 1]
    return probes
