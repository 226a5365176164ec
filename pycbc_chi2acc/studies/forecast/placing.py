"""Where a forecast's signals are: their angles and times, and the volume that each stands for."""

import re
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np
from pycbc.conversions import chirp_distance, mchirp_from_mass1_mass2
from scipy import stats

from ...base.errors import InputError, unknown
from ...io.files import form_of, is_path
from ...io.ligolw import read_table
from ...io.tables import Columns

_OF_AN_INJECTION = {"approximant", "tc", "ra", "dec", "polarization", "distance", "f_lower"}
#: Drawn times are this far apart, so that the signals' triggers stay apart.
_FIRST_TIME, _SECONDS_APART = 1e9, 100.0
#: The laws of lalapps_inspinj, each uniform in this power of the distance; 0 is its logarithm.
_POWERS = {"uniform": 1, "log10": 0, "distancesquared": 2, "volume": 3}
_LAWS = [prefix + law for prefix in ("", "chirp-") for law in _POWERS]
#: Fewer signals than this do not show their law, nor do those that fit none with this probability.
_FEWEST, _PLAUSIBLE = 30, 1e-3
#: A law whose log-likelihood is this close to the best one's is named too.
_CLOSE = 3


def is_injection_file(points: Any, columns: Columns) -> bool:
    """Return whether `points`, which has these `columns`, is a file for ``pycbc_inspiral``."""
    is_file = is_path(points) and form_of(points) in ("hdf", "xml")
    return is_file and columns.keys() >= _OF_AN_INJECTION


def placed(points: Columns, seed: int) -> Columns:
    """Return the points with the angles and times that they lack, drawn from the seed and row."""
    count = len(points["mass1"])
    unit = np.random.default_rng([seed, 1]).random((count, 6)).T
    drawn = {
        "ra": 2 * np.pi * unit[0],
        "dec": np.arcsin(2 * unit[1] - 1),
        "polarization": np.pi * unit[2],
        "inclination": np.arccos(2 * unit[3] - 1),
        "coa_phase": 2 * np.pi * unit[4],
        "tc": _FIRST_TIME + _SECONDS_APART * np.arange(count) + unit[5],
    }
    return points | (drawn | points)


def volume_weights(
    points: Columns, source: Any, law: str | None, scale: float
) -> tuple[np.ndarray, str]:
    """Return the Mpc³ that each row stands for, or only its share, and say how that was found."""
    declared = _declared(source)
    _check_law(law, declared)
    count, distances = len(points["mass1"]), points.get("distance", np.zeros(1)) * scale
    own = next((name for name in points if re.fullmatch("weights?", name.lower())), None)
    if own and law is None:
        weights = points[own] if points[own].dtype.kind in "fiu" else np.full(count, np.nan)
        if not ((weights >= 0).all() and 0 < weights.sum() < np.inf):
            raise InputError(f"the column {own} must hold numbers of 0 or more; mend or remove it")
        return weights / weights.sum(), f"shares, by the column {own}"
    masses, equal = (points["mass1"], points["mass2"]), np.full(count, 1 / count)
    good = (distances > 0) & (masses[0] > 0) & (masses[1] > 0) & np.isnan(points.get("snr", np.nan))
    if np.count_nonzero(good) < 2 or np.ptp(distances[good]) == 0:
        return equal, "shares of the signals, which have no range of distances"
    drawn = {"": distances[good]}
    drawn["chirp-"] = chirp_distance(drawn[""], mchirp_from_mass1_mass2(*masses)[good])

    def uniform(law: str) -> tuple[np.ndarray, int]:
        prefix, _, name = law.rpartition("-")
        values, power = drawn[prefix and "chirp-"], _POWERS[name]
        return values**power if power else np.log(values), power

    def per_log_distance(law: str) -> np.ndarray:
        values, power = uniform(law)
        span = (
            np.ptp(values) * (len(values) + 1) / (len(values) - 1)
        )  # a sample is short of its ends
        return (power * values if power else np.ones(len(values))) / (span or np.inf)

    how = "as they were drawn" if declared else "as given"
    law = law or declared
    if law is None:
        with np.errstate(divide="ignore"):
            fits = {law: np.log(per_log_distance(law)).sum() for law in _LAWS}
        law, rival, *_ = sorted(_LAWS, key=lambda law: -fits[law])
        how = "assumed, as the law that fits them best"
        how += f"; {rival} fits nearly as well" * bool(fits[law] - fits[rival] < _CLOSE)
        values, _ = uniform(law)
        test = stats.kstest(values, "uniform", (values.min(), np.ptp(values)))
        if len(values) < _FEWEST or test.pvalue < _PLAUSIBLE:
            return equal, "shares of the signals, whose law of distance is not plain"
    weights = np.zeros(count)
    weights[good] = 4 * np.pi * drawn[""] ** 3 / (len(drawn[""]) * per_log_distance(law))
    return weights, f"Mpc³ within the signals' distances, whose distribution is {law} ({how})"


def _check_law(law: str | None, declared: str | None) -> None:
    if law is not None and law not in _LAWS:
        raise unknown("distance_distribution", law, _LAWS)
    if law and declared and law != declared:
        raise InputError(
            f"the distances were drawn as {declared}, not {law}; leave out distance_distribution, "
            "which describes them and draws nothing"
        )


def _declared(source: Any) -> str | None:
    """Return the law of a range, or the one that an XML file's record of lalapps_inspinj names."""
    if hasattr(source, "facts"):
        return source.facts.get("distance_distribution")
    if isinstance(source, Mapping) and isinstance(source.get("distance"), tuple):
        return "uniform"
    with suppress(InputError):
        if is_path(source) and form_of(source) == "xml":
            _, table = read_table(source, {"process_params": ("param", "value")}, single=False)
            flags = dict(zip(table["param"], table["value"], strict=True))
            laws = f"chirp-{flags.get('--dchirp-distr')}", flags.get("--d-distr")
            return next((law for law in laws if law in _LAWS), None)
    return None
