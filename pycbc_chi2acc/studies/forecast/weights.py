"""The volume that each signal of a forecast stands for, given how the signals were drawn.

A signal that was drawn with density p in some measure x of its distance stands for the volume
(dV/dx) / (N p). With redshifts, dV is the comoving volume over 1 + z, since a source's clock runs
slow by that factor. This is the sum of the LVK's population studies (Tiwari 2018).
"""

import re
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
from pycbc.conversions import chirp_distance, mchirp_from_mass1_mass2
from pycbc.cosmology import get_cosmology
from scipy import stats
from scipy.integrate import cumulative_trapezoid

from ...base.errors import InputError, unknown
from ...io.tables import Columns
from ...parameters.layouts import DISTANCE_LAWS
from ..estimates import effective_samples

#: The laws of lalapps_inspinj, each uniform in this power of the distance; 0 is its logarithm.
_POWERS = {"uniform": 1, "log10": 0, "distancesquared": 2, "volume": 3}
#: Uniform in z, in the comoving volume, and in that over 1 + z.
_REDSHIFT_LAWS = "redshift", "comoving", "comoving-time"
#: Fewer signals than this do not show their law, nor do those that fit none with this probability.
_FEWEST, _PLAUSIBLE = 30, 1e-3
#: A law whose log-likelihood is this close to the best one's is named too.
_CLOSE = 3
_REDSHIFT_POINTS = 2000
#: Usual cosmologies agree on a distance within this factor, which is checked on so many rows.
_COSMOLOGIES, _ROWS_COMPARED = 1.2, 100
#: With fewer effective samples, a volume's error is over 20%, and is itself uncertain.
_FEW_SAMPLES = 25
#: A volume is cut short if this share of the signals, the farthest, holds over this share of it.
_EDGE, _FOUND_AT_THE_EDGE = 0.05, 0.01
#: The factors of the LVK's ``sampling_pdf`` up to O3, other than that of the redshift.
_MASS_FACTOR = "mass1_source_mass2_source_sampling_pdf"
_SPIN_FACTORS = "spin1x_spin1y_spin1z_sampling_pdf", "spin2x_spin2y_spin2z_sampling_pdf"
#: Since O4, the logarithm of the whole density is in a column whose name lists all its variables.
_JOINT_LOGARITHM = re.compile(r"lnpdraw_mass1_source_mass2_source_(z|redshift)(_spin\w+)?")


class _Law(NamedTuple):
    """A law of distances, at each signal."""

    #: The quantity in which it is uniform, and the derivative of that by ln(distance).
    uniform: np.ndarray
    slope: np.ndarray

    def density(self) -> np.ndarray:
        """Return the probability per unit of ln(distance)."""
        count = len(self.uniform)
        span = np.ptp(self.uniform) * (count + 1) / (count - 1)  # a sample is short of its ends
        return self.slope / (span or np.inf)


def volume_weights(
    points: Columns, facts: Mapping[str, Any], law: str | None, scale: float = 1.0
) -> tuple[np.ndarray, str]:
    """Return the Mpc³ that each row stands for, or only its share, and say how that was found.

    `facts` are what the points' source says of itself, and `scale` multiplies every distance.
    """
    declared = facts.get("distance_distribution")
    _check_law(law, declared, "redshift" in points)
    count = len(points["mass1"])
    generated = facts.get("total_generated", count)
    if generated < count:
        raise InputError(
            f"total_generated is {generated:g}, for {count:,} rows; mend that attribute"
        )
    _check_redshifts(points)
    equal = np.full(count, 1 / count)
    if "redshift" in points and scale != 1:
        return equal, "shares of the signals, since injection_scale_factor moves their redshifts"

    if law is None and has_densities(points):
        of_redshift = redshift_density(points)
        if of_redshift is None:
            return equal, (
                "shares of the signals, which have no redshift_sampling_pdf; for a volume, give "
                "sensitive_volume a population"
            )
        weights = comoving_weights(points, generated) / of_redshift
        return weights, f"comoving, by the draw densities of {generated:,.0f} signals"

    own = next((name for name in points if re.fullmatch("weights?", name.lower())), None)
    if own and law is None:
        weights = _checked(points, own, may_be_zero=True)
        return weights / weights.sum(), f"shares, by the column {own}"
    return _by_law(points, law or declared, declared is not None, scale, generated)


def _by_law(
    points: Columns, law: str | None, is_declared: bool, scale: float, generated: float
) -> tuple[np.ndarray, str]:
    """Return the weights of distances that follow a simple law. If none is named, find it."""
    count = len(points["mass1"])
    equal = np.full(count, 1 / count)
    distances = points.get("distance", np.zeros(count)) * scale
    is_good = (distances > 0) & (points["mass1"] > 0) & (points["mass2"] > 0)
    is_good &= np.isnan(points.get("snr", np.nan)) & (points.get("redshift", 1) > 0)
    if np.count_nonzero(is_good) < 2 or np.ptp(distances[is_good]) == 0:
        return equal, "shares of the signals, which have no range of distances"
    if generated > count:
        return equal, (
            "shares of the signals, since the faint ones were left out and the others have no "
            "redshift_sampling_pdf"
        )

    distances = distances[is_good]
    mchirp = mchirp_from_mass1_mass2(points["mass1"][is_good], points["mass2"][is_good])
    laws = _distance_laws(distances, mchirp)
    kind, volumes = "Mpc³", 4 * np.pi * distances**3  # per unit of ln(distance)
    if "redshift" in points:
        laws |= _redshift_laws(points["redshift"][is_good])
        kind, volumes = "comoving,", laws["comoving-time"].slope

    how = "as they were drawn" if is_declared else "as given"
    if law is None:
        law, how = _likeliest(laws)
    if law is None:
        return (
            equal,
            "shares of the signals, whose law of distance is not plain; name it as "
            "distance_distribution",
        )
    weights = np.zeros(count)
    weights[is_good] = volumes / (len(distances) * laws[law].density())
    return weights, f"{kind} within the signals' distances, whose distribution is {law} ({how})"


def _distance_laws(distances: np.ndarray, mchirp: np.ndarray) -> dict[str, _Law]:
    laws = {}
    for prefix, drawn in {"": distances, "chirp-": chirp_distance(distances, mchirp)}.items():
        for name, power in _POWERS.items():
            if power:
                laws[prefix + name] = _Law(drawn**power, power * drawn**power)
            else:
                laws[prefix + name] = _Law(np.log(drawn), np.ones(len(drawn)))
    return laws


def _redshift_laws(redshifts: np.ndarray) -> dict[str, _Law]:
    cosmology = get_cosmology()
    grid = np.linspace(0, redshifts.max(), _REDSHIFT_POINTS)
    # The luminosity distance is (1 + z) times the comoving one, which grows as D_H / E(z).
    comoving = cosmology.comoving_distance(redshifts).value
    growth = cosmology.hubble_distance.value * cosmology.inv_efunc(redshifts)
    per_log_distance = 1 / (1 / (1 + redshifts) + growth / comoving)

    densities: dict[str, Callable[[np.ndarray], np.ndarray]] = {
        "redshift": np.ones_like,
        "comoving": lambda z: volume_element(z) * (1 + z),
        "comoving-time": volume_element,
    }
    return {
        name: _Law(
            np.interp(redshifts, grid, cumulative_trapezoid(density(grid), grid, initial=0)),
            density(redshifts) * per_log_distance,
        )
        for name, density in densities.items()
    }


def _likeliest(laws: Mapping[str, _Law]) -> tuple[str | None, str]:
    """Return the law that fits the distances best, if it fits them at all, and say how surely."""
    with np.errstate(divide="ignore"):
        fits = {name: np.log(law.density()).sum() for name, law in laws.items()}
    best, rival, *_ = sorted(laws, key=lambda name: -fits[name])
    values = laws[best].uniform
    test = stats.kstest(values, "uniform", (values.min(), np.ptp(values)))
    if len(values) < _FEWEST or test.pvalue < _PLAUSIBLE:
        return None, ""
    how = "assumed, as the law that fits them best"
    if fits[best] - fits[rival] < _CLOSE:
        how += f"; {rival} fits nearly as well"
    return best, how


def _check_law(law: str | None, declared: str | None, has_redshifts: bool) -> None:
    if law is not None and law not in (*DISTANCE_LAWS, *_REDSHIFT_LAWS):
        raise unknown("distance_distribution", law, [*DISTANCE_LAWS, *_REDSHIFT_LAWS])
    if law in _REDSHIFT_LAWS and not has_redshifts:
        raise InputError(f"the distance_distribution {law} is of redshifts; give the signals those")
    if law and declared and law != declared:
        raise InputError(
            f"the distances were drawn as {declared}, not {law}; leave out distance_distribution, "
            "which describes them and draws nothing"
        )


def _check_redshifts(points: Columns) -> None:
    """Refuse distances that are not those of the redshifts, in any usual cosmology."""
    if not points.keys() >= {"redshift", "distance"}:
        return
    rows = np.flatnonzero((points["redshift"] > 0) & (points["distance"] > 0))[:_ROWS_COMPARED]
    if not len(rows):
        return
    expected = get_cosmology().luminosity_distance(points["redshift"][rows]).value
    factor = np.median(points["distance"][rows] / expected)
    if not 1 / _COSMOLOGIES < factor < _COSMOLOGIES:
        raise InputError(
            f"the distances are {factor:.3g} times those of the redshifts; give luminosity "
            "distances in Mpc, or leave out one of the two columns"
        )


def volume_element(redshifts: np.ndarray) -> np.ndarray:
    """Return dV_c/dz / (1 + z) in Mpc³, in PyCBC's default cosmology."""
    per_steradian = get_cosmology().differential_comoving_volume(redshifts).value
    return 4 * np.pi * per_steradian / (1 + redshifts)


def comoving_weights(points: Columns, generated: float) -> np.ndarray:
    """Return each row's weight in Mpc³, before it is divided by a draw density."""
    mixture = [name for name in ("mixture_weight", "weights") if name in points]
    weights = _checked(points, mixture[0], may_be_zero=True) if mixture else 1.0
    return weights * volume_element(_checked(points, "redshift")) / generated


def has_densities(points: Columns) -> bool:
    """Return whether the rows have redshifts, and say with what density they were drawn."""
    said = (name.endswith("sampling_pdf") or name.startswith("lnpdraw") for name in points)
    return "redshift" in points and any(said)


def joint_density(points: Columns) -> np.ndarray | None:
    """Return the density with which the source masses, the spins and the redshift were drawn."""
    if "sampling_pdf" in points:
        return _checked(points, "sampling_pdf")
    for name in filter(_JOINT_LOGARITHM.fullmatch, points):
        return _checked({name: np.exp(points[name])}, name)
    factors = [
        name for name in ("redshift_sampling_pdf", _MASS_FACTOR, *_SPIN_FACTORS) if name in points
    ]
    if factors[:2] == ["redshift_sampling_pdf", _MASS_FACTOR]:
        return np.prod([_checked(points, name) for name in factors], axis=0)
    return None


def redshift_density(points: Columns) -> np.ndarray | None:
    """Return the density with which the redshift was drawn, given the masses and spins."""
    if "redshift_sampling_pdf" in points:
        return _checked(points, "redshift_sampling_pdf")
    for name in "lnpdraw_z", "lnpdraw_redshift":
        if name in points:
            return _checked({name: np.exp(points[name])}, name)
    factors = [_MASS_FACTOR, *(name for name in _SPIN_FACTORS if name in points)]
    is_spinning = any(points[name].any() for name in points if re.fullmatch("spin[12][xyz]", name))
    if points.keys() >= {"sampling_pdf", _MASS_FACTOR} and (len(factors) == 3 or not is_spinning):
        of_binary = np.prod([_checked(points, name) for name in factors], axis=0)
        return _checked(points, "sampling_pdf") / of_binary
    return None


def reach_of(points: Columns, weighting: str) -> np.ndarray:
    """Return the measure of each signal's distance in which the drawn ones end; NaN for shares."""
    if weighting.startswith("shares"):
        return np.full(len(points["mass1"]), np.nan)
    if "distribution is chirp-" in weighting:
        return chirp_distance(
            points["distance"], mchirp_from_mass1_mass2(points["mass1"], points["mass2"])
        )
    return points["distance"].astype(float)


def doubts_of_volume(reach: np.ndarray, found: np.ndarray) -> list[str]:
    """Return the reasons to doubt a volume, given each signal's `reach_of` and its part in it."""
    if np.isnan(reach).all() or not found.any():
        return []
    doubts = []
    if (count := effective_samples(found)) < _FEW_SAMPLES:
        doubts.append(f"few signals carry the volume: {count:.0f} in effect; draw more")
    outermost = np.argsort(np.nan_to_num(-reach))[: max(1, round(_EDGE * len(reach)))]
    if (share := found[outermost].sum() / found.sum()) > _FOUND_AT_THE_EDGE:
        doubts.append(
            f"signals are still found at the edge of those drawn: the farthest {_EDGE:.0%} hold "
            f"{share:.0%} of the volume, which is thus too low; draw them further out"
        )
    return doubts


def _checked(points: Columns, name: str, may_be_zero: bool = False) -> np.ndarray:
    """Return a column of weights or densities, or refuse it."""
    values = points[name]
    is_valid = values.dtype.kind in "fiu" and np.isfinite(values).all() and values.sum() > 0
    if not is_valid or (values < 0 if may_be_zero else values <= 0).any():
        least = "of 0 or more" if may_be_zero else "above 0"
        raise InputError(f"the column {name} must hold numbers {least}; mend or remove it")
    return values.astype(float)
