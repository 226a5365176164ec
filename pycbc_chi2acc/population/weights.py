"""The volume that each signal of a forecast stands for, given how the signals were drawn.

A signal that was drawn with density p in some measure x of its distance stands for the volume
(dV/dx) / (N p). With redshifts, dV is the comoving volume over 1 + z, since a source's clock runs
slow by that factor. This is the sum of the LVK's population studies (Tiwari 2018).
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal, Self

import numpy as np
from pycbc.conversions import chirp_distance, mchirp_from_mass1_mass2
from pycbc.cosmology import get_cosmology

from ..base.errors import InputError
from ..base.notices import Note
from ..io.tables import Columns
from . import gwtc3
from .densities import comoving_weights, has_densities, redshift_density, weights_in
from .distance_laws import check_law, euclidean_laws, likeliest, redshift_laws
from .estimates import effective_samples

#: Common cosmologies agree on a distance to within this factor. It is checked on this many rows.
_COSMOLOGY_FACTOR, _ROWS_COMPARED = 1.2, 100
#: With fewer effective samples, a volume's error is over 20%, and is itself uncertain.
_FEW_SAMPLES = 25
#: A volume is underestimated if the farthest `_EDGE` of the signals hold more than
#: `_FOUND_AT_THE_EDGE` of it.
_EDGE, _FOUND_AT_THE_EDGE = 0.05, 0.01

FOR_GWTC3 = f"comoving, for the black holes of {gwtc3.NAME}, at their present merger rate"


@dataclass(frozen=True)
class Weighting:
    """What the signals' weights are: volumes in Mpc³, or only shares that add up to 1."""

    measure: Literal["shares", "euclidean", "comoving"]
    #: A description of the weights and of how they were found, for summaries.
    description: str
    #: Whether the signals were drawn out to one chirp distance, and not to one distance.
    in_chirp_distance: bool = False
    #: Whether the draws stop at some distance, rather than only where no signal can be found.
    has_edge: bool = True

    @classmethod
    def of(cls, meta: Mapping[str, Any]) -> Self:
        """Return the weighting that a result records."""
        return cls(**meta["recipes"]["weighting"])

    @property
    def is_volume(self) -> bool:
        """Whether the weights are volumes."""
        return self.measure != "shares"

    def reach(self, points: Columns) -> np.ndarray:
        """Return each signal's distance, or chirp distance if the draws were limited in that."""
        if not self.is_volume:
            return np.full(len(points["mass1"]), np.nan)
        if not self.has_edge:
            return np.zeros(len(points["mass1"]))
        distances = np.array(points["distance"], float)
        if self.in_chirp_distance:
            mchirp = mchirp_from_mass1_mass2(np.array(points["mass1"]), np.array(points["mass2"]))
            return chirp_distance(distances, mchirp)
        return distances


def volume_weights(
    points: Columns, facts: Mapping[str, Any], law: str | None, scale: float = 1.0
) -> tuple[np.ndarray, Weighting]:
    """Return each row's weight, as a volume in Mpc³ or as a share, and the kind of weighting.

    `facts` are the metadata of the points' source, `law` is the distribution of distances that the
    user names, and `scale` multiplies every distance.
    """
    declared = facts.get("distance_distribution")
    check_law(law, declared, "redshift" in points)
    count = len(points["mass1"])
    generated = facts.get("total_generated", count)
    if generated < count:
        raise InputError(
            f"total_generated is {generated:g}, for {count:,} rows; correct that attribute"
        )
    _check_redshifts(points)

    if "redshift" in points and scale != 1:
        return _equal_shares(points, "since injection_scale_factor moves their redshifts")
    if "population" in facts:
        if law is not None:
            raise InputError(f"{gwtc3.NAME} has its own redshifts; leave out distance_distribution")
        weights, _ = _by_draw_densities(points, generated)
        weighting = Weighting("comoving", FOR_GWTC3, has_edge=False)
        return weights * gwtc3.rate_evolution(points["redshift"]), weighting
    if law is None and has_densities(points):
        return _by_draw_densities(points, generated)
    own = [name for name in points if name.lower() in ("weight", "weights")]
    if law is None and own:
        weights = weights_in(points, own[0], may_be_zero=True)
        return weights / weights.sum(), Weighting("shares", f"shares, by the column {own[0]}")
    how = "as they were drawn" if declared else "as given"
    return _by_law(points, law or declared, how, scale, generated)


def _equal_shares(points: Columns, why: str) -> tuple[np.ndarray, Weighting]:
    count = len(points["mass1"])
    return np.full(count, 1 / count), Weighting("shares", f"shares of the signals, {why}")


def _by_draw_densities(points: Columns, generated: float) -> tuple[np.ndarray, Weighting]:
    of_redshift = redshift_density(points)
    if of_redshift is None:
        remedy = "for a volume, give sensitive_volume a population"
        return _equal_shares(points, f"which have no redshift_sampling_pdf; {remedy}")
    description = f"comoving, by the draw densities of {generated:,.0f} signals"
    return comoving_weights(points, generated) / of_redshift, Weighting("comoving", description)


def _by_law(
    points: Columns, law: str | None, how: str, scale: float, generated: float
) -> tuple[np.ndarray, Weighting]:
    """Return the weights for a simple distribution of distances, identified if `law` is None."""
    count = len(points["mass1"])
    distances = points.get("distance", np.zeros(count)) * scale
    is_valid = (distances > 0) & (points["mass1"] > 0) & (points["mass2"] > 0)
    is_valid &= points.get("redshift", 1) > 0
    is_valid &= np.isnan(points.get("snr", np.nan))  # a given snr overrides the distance
    distances = distances[is_valid]
    if len(distances) < 2 or np.ptp(distances) == 0:
        return _equal_shares(points, "which have no range of distances")
    if generated > count:
        why = "since the faint ones were left out and the others have no redshift_sampling_pdf"
        return _equal_shares(points, why)

    mchirp = mchirp_from_mass1_mass2(points["mass1"][is_valid], points["mass2"][is_valid])
    laws = euclidean_laws(distances, mchirp)
    is_comoving = "redshift" in points
    if is_comoving:
        laws |= redshift_laws(points["redshift"][is_valid])
    if law is None:
        fitting = likeliest(laws)
        if not fitting:
            why = "whose distribution of distances is not known; give it as distance_distribution"
            return _equal_shares(points, why)
        law, *rivals = fitting
        how = "assumed, because it fits them best"
        how += "".join(f"; {rival} fits nearly as well" for rival in rivals)

    # Both the volume and the density are per unit of ln(distance).
    volumes = laws["comoving-time"].slope if is_comoving else 4 * np.pi * distances**3
    weights = np.zeros(count)
    weights[is_valid] = volumes / (len(distances) * laws[law].density())
    extent = f"within the signals' distances, whose distribution is {law} ({how})"
    if is_comoving:
        return weights, Weighting("comoving", f"comoving, {extent}", laws[law].in_chirp_distance)
    return weights, Weighting("euclidean", f"Euclidean, {extent}", laws[law].in_chirp_distance)


def _check_redshifts(points: Columns) -> None:
    """Raise InputError if the distances disagree with the redshifts in any common cosmology."""
    if not points.keys() >= {"redshift", "distance"}:
        return
    rows = np.flatnonzero((points["redshift"] > 0) & (points["distance"] > 0))[:_ROWS_COMPARED]
    if not len(rows):
        return
    expected = get_cosmology().luminosity_distance(points["redshift"][rows]).value
    factor = np.median(points["distance"][rows] / expected)
    if not 1 / _COSMOLOGY_FACTOR < factor < _COSMOLOGY_FACTOR:
        raise InputError(
            f"the distances are {factor:.3g} times those of the redshifts; give luminosity "
            "distances in Mpc, or leave out one of the two columns"
        )


def doubts_of_volume(reach: np.ndarray, found: np.ndarray) -> list[Note]:
    """Return notes on why a volume may be unreliable.

    `reach` is each signal's `Weighting.reach`, and `found` is its contribution to the volume.
    """
    if np.isnan(reach).all() or not found.any():
        return []
    doubts = []
    if (count := effective_samples(found)) < _FEW_SAMPLES:
        size = f"the effective sample size is only {count:.0f}"
        text = f"few signals carry the volume: {size}; draw more signals"
        doubts.append(Note("few-signals", text))
    outermost = np.argsort(np.nan_to_num(-reach))[: max(1, round(_EDGE * len(reach)))]
    share = found[outermost].sum() / found.sum()
    if share > _FOUND_AT_THE_EDGE and reach.any():
        text = (
            f"signals are still found at the edge of those drawn: the farthest {_EDGE:.0%} hold "
            f"{share:.0%} of the volume, so the true volume is larger; draw signals further out"
        )
        doubts.append(Note("found-at-the-edge", text))
    return doubts
