"""The events of a real injection run, matched with their forecast."""

import os
from typing import Any

import numpy as np

from ...base import limits
from ...base.errors import InputError
from ...io import hdf
from ...io.files import reading
from ...io.tables import Columns, split_approximant
from ...parameters.conversions import CARTESIAN_SPINS
from ..forecast.ladder import as_forecast

COLUMNS = {"event_status": str} | dict.fromkeys(
    ("measured_stat", "measured_ifar", "found_probability", "stat_mean", "stat_std"), float
)
#: With fewer noise draws, a forecast cannot say that any signal is almost certain to be found.
_FEWEST_DRAWS = 20
#: Two files hold the same injection only if its times agree to this many seconds...
_SAME_TIME = 1e-3
#: ...and these parameters agree to `_SAME_VALUE`, which allows for XML's single precision.
_IDENTIFYING = (
    *("approximant", "mass1", "mass2", *CARTESIAN_SPINS, "lambda1", "lambda2", "eccentricity"),
    *("distance", "inclination", "coa_phase", "polarization", "ra", "dec"),
)
_SAME_VALUE = 1e-5
#: A few times the resolution of a GPS time in double precision.
_TIME_RESOLUTION = 1e-6


def against_forecast(injections: Columns, found_file: str, forecast: Any) -> Columns:
    """Return `COLUMNS` for the `injections`, judged found or missed at the forecast's threshold."""
    table = as_forecast(forecast)
    settings = table.meta["settings"]
    draws = settings["noise_draws"]
    if 0 < draws < _FEWEST_DRAWS:
        raise InputError(
            f"the forecast has {draws:g} noise draws; give {_FEWEST_DRAWS} or more, or 0 for a run "
            "in zero noise"
        )
    signals = {
        name: np.array(table[name]) for name in ("tc", *_IDENTIFYING) if name in table.colnames
    }
    rows = matching_rows(injections, signals, "the forecast", "the whole, merged forecast")
    columns = {name: np.array(table[name])[rows] for name in COLUMNS if name in table.colnames}

    stats, ifars, is_analysed = _events(injections, found_file)
    if settings.get("ifar_threshold"):
        is_found = ifars >= settings["ifar_threshold"]
    elif settings["threshold"] is not None:
        is_found = stats >= settings["threshold"]
    else:
        is_found = ~np.isnan(stats)
    status = np.select([is_found, is_analysed], ["found", "missed"], "not analysed")
    return columns | {"event_status": status, "measured_stat": stats, "measured_ifar": ifars}


def _events(injections: Columns, path: str | os.PathLike[str]) -> tuple[np.ndarray, ...]:
    """Return each injection's statistic, its IFAR, and whether it was analysed after vetoes."""
    with reading(path), hdf.open_hdf(path) as file:

        def load(name: str) -> np.ndarray:
            dataset = hdf.member(file, name)
            if dataset is None:
                raise InputError("it has no found injections; give pycbc_coinc_hdfinjfind's output")
            return hdf.load(dataset, limits.ROWS)

        found = load("found_after_vetoes/injection_index").astype(int)
        missed = load("missed/after_vetoes")
        injected = {"tc": load("injections/tc")}
        count = len(injected["tc"])
        for name in _IDENTIFYING:
            # If only some of the file's injection sets have a column, that column cannot be used.
            if getattr(hdf.member(file, f"injections/{name}"), "shape", None) == (count,):
                injected[name] = load(f"injections/{name}")
        stats = np.full(count, np.nan)
        stats[found] = load("found_after_vetoes/stat")
        ifars = np.full(count, np.nan)
        ifars[found] = load("found_after_vetoes/ifar_exc")
        rows = matching_rows(injections, injected, "it", "the found-and-missed file")
    return stats[rows], ifars[rows], np.isin(rows, np.append(found, missed))


def matching_rows(injections: Columns, others: Columns, source: str, remedy: str) -> np.ndarray:
    """Return the row of each injection among `others`, which may be those of many injection sets.

    A row matches if it has the injection's time, and every parameter that both tables hold.
    """
    times = injections["tc"]
    order = np.argsort(others["tc"], kind="stable")
    firsts = np.searchsorted(others["tc"][order], times - _SAME_TIME, side="left")
    stops = np.searchsorted(others["tc"][order], times + _SAME_TIME, side="right")
    # Every pair of an injection and a row at about its time.
    ours = np.repeat(np.arange(len(times)), stops - firsts)
    theirs = np.concatenate([order[first:stop] for first, stop in zip(firsts, stops, strict=True)])
    for name in _IDENTIFYING:
        if name in injections and name in others:
            agrees = _agree(name, injections[name][ours], others[name][theirs])
            ours, theirs = ours[agrees], theirs[agrees]

    offsets = abs(times[ours] - others["tc"][theirs])
    least_offsets = np.full(len(times), np.inf)
    np.fmin.at(least_offsets, ours, offsets)
    is_nearest = offsets <= least_offsets[ours] + _TIME_RESOLUTION
    matches = np.bincount(ours[is_nearest], minlength=len(times))
    if lacking := np.count_nonzero(matches == 0):
        raise InputError(
            f"{source} lacks {lacking:,} of the {len(times):,} injections, by their times and "
            f"parameters; give {remedy} of this --injection-file"
        )
    if matches.max() > 1:
        raise InputError(
            f"{source} has {matches.max()} rows with the time and the parameters of injection "
            f"{matches.argmax()}, so the match is ambiguous; give {remedy} of this one "
            "--injection-file, with no injection repeated"
        )
    return theirs[is_nearest]


def _agree(name: str, ours: np.ndarray, theirs: np.ndarray) -> np.ndarray:
    if name == "approximant":
        return ours == np.array([split_approximant(hdf.decoded(each))[0] for each in theirs], str)
    is_unknown = np.isnan(ours)  # a bad cell fails its own row, and not the whole audit
    return is_unknown | np.isclose(ours, theirs, rtol=_SAME_VALUE, atol=_SAME_VALUE)
