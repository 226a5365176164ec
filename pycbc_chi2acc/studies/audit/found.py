"""The events of a real injection run, beside their forecast."""

import os
from typing import Any

import numpy as np
from astropy.table import Table

from ...base import limits
from ...base.errors import InputError
from ...io import hdf
from ...io.files import is_path, reading
from ...io.results import read_results
from ...io.tables import Columns
from ..forecast.ladder import expected

COLUMNS = {"event_status": str} | dict.fromkeys(
    ("measured_stat", "measured_ifar", "found_probability", "stat_mean", "stat_std"), float
)
#: A forecast is sure of a signal that it finds in this share of its draws, of which it needs 20.
SURE, _FEWEST_DRAWS = 0.99, 20
UNLIKE = "the forecast does not describe this run; check its ranking, its PSDs and its noise"
_SAME_TIME = 1e-3


def against_forecast(times: np.ndarray, found_file: str, forecast: Any) -> Columns:
    """Return `COLUMNS` for the injections at `times`, by the forecast's own threshold."""
    table = read_results(forecast) if is_path(forecast) else forecast
    if not isinstance(table, Table) or table.meta.get("kind") != "forecast":
        raise InputError("forecast is not the result of a forecast; give its HDF5 file or table")
    settings = table.meta["settings"]
    if 0 < (draws := settings["noise_draws"]) < _FEWEST_DRAWS:
        raise InputError(
            f"the forecast has {draws:g} noise draws; give {_FEWEST_DRAWS} or more, or 0 for a run "
            "in zero noise"
        )
    rows = _at(times, np.array(table["tc"]), "the forecast", "the whole, merged forecast")
    columns = {name: np.array(table[name])[rows] for name in COLUMNS if name in table.colnames}

    stats, ifars, is_analysed = _events(times, found_file)
    is_found = stats >= (-np.inf if settings["threshold"] is None else settings["threshold"])
    if settings.get("ifar_threshold"):
        is_found = ifars >= settings["ifar_threshold"]
    status = np.select([is_found, is_analysed], ["found", "missed"], "not analysed")
    return columns | {"event_status": status, "measured_stat": stats, "measured_ifar": ifars}


def _events(times: np.ndarray, path: str | os.PathLike[str]) -> tuple[np.ndarray, ...]:
    """Return each injection's statistic and inverse rate, and whether it counts after vetoes."""
    names = [f"found_after_vetoes/{name}" for name in ("injection_index", "stat", "ifar_exc")]
    with reading(path), hdf.open_hdf(path) as file:
        datasets = [hdf.member(file, n) for n in (*names, "missed/after_vetoes", "injections/tc")]
        if None in datasets:
            raise InputError("it has no found injections; give pycbc_coinc_hdfinjfind's output")
        found, stats, ifars, missed, injected = (hdf.load(d, limits.ROWS) for d in datasets)
        rows = _at(times, injected, "it", "the one")
    values = np.full((2, len(injected)), np.nan)
    values[:, found.astype(int)] = stats, ifars
    return *values[:, rows], np.isin(rows, np.append(found, missed))


def _at(times: np.ndarray, among: np.ndarray, source: str, remedy: str) -> np.ndarray:
    """Return where each time is `among` others, which may be those of many injection sets."""
    order = np.argsort(among, kind="stable")
    ordered = np.append(among[order], np.inf)
    places = np.searchsorted(ordered, times - _SAME_TIME)
    if lacking := np.count_nonzero(~(ordered[places] <= times + _SAME_TIME)):
        raise InputError(
            f"{source} lacks {lacking:,} of the {len(times):,} injections; give {remedy} of this "
            "--injection-file"
        )
    return order[places]


def events_of(table: Table) -> Table:
    """Return one row of an audit for each injection that was both analysed and forecast."""
    _, rows = np.unique(table["injection"], return_index=True)
    events = table[rows]
    is_known = np.isin(events["event_status"], ["found", "missed"])
    return events[is_known & np.isfinite(events["found_probability"])]


def surprises(events: Table) -> Table:
    """Return the injections that were missed though the forecast was sure, loudest first."""
    missed = events[(events["event_status"] == "missed") & (events["found_probability"] >= SURE)]
    return missed[np.argsort(-missed["stat_mean"], kind="stable")]


def described(event: Any, table: Table) -> str:
    """Say what the search made of one injection, and of it in each detector."""
    got = "no event" if np.isnan(event["measured_stat"]) else f"{event['measured_stat']:.3g}"
    parts = [f"{got} for a forecast of {event['stat_mean']:.3g} ± {event['stat_std']:.2g}"]
    for row in table[table["injection"] == event["injection"]]:
        seen = (
            f"SNR {row['measured_snr']:.3g} for {row['predicted_snr']:.3g}, χ²_r "
            f"{row['measured_chisq_r']:.3g} for {row['predicted_chisq_r'] + 1:.3g}"
        )
        parts.append(f"{row['ifo']} {seen if row['status'] == 'found' else row['status']}")
    return "; ".join(parts)


def lines(table: Table) -> list[tuple[str, str]]:
    """Return the verdict on an audit's events, as labels and texts."""
    events = events_of(table)
    chances, count = np.array(events["found_probability"]), sum(events["event_status"] == "found")
    found = [
        ("Events", f"{count:,} of {len(events):,} found, for a forecast of {expected(chances)}")
    ]
    if len(pulls := _pulls(events)) > 1:
        text = f"{pulls.mean():+.2f}σ from the forecast on average, scattered by {pulls.std():.2f}σ"
        found.append(("Measured statistic", text))
    return found + [("Doubt", UNLIKE)] * is_unlike(events)


def _pulls(events: Table) -> np.ndarray:
    with np.errstate(all="ignore"):
        pulls = np.array((events["measured_stat"] - events["stat_mean"]) / events["stat_std"])
    return pulls[np.isfinite(pulls) & np.array(events["found_probability"] >= SURE)]


def is_unlike(events: Table) -> bool:
    """Return whether the statistics are further from their forecast than chance allows."""
    pulls = _pulls(events)
    return len(pulls) > 1 and bool(np.median(abs(pulls)) > 1 + 2 / np.sqrt(len(pulls)))
