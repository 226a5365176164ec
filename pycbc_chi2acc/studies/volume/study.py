"""The sensitive volume of a forecast, at any threshold and for any population."""

from __future__ import annotations

import sys
from pathlib import Path
from typing import Any

import numpy as np
from astropy.table import Table
from numpy.typing import ArrayLike
from pycbc.conversions import sec_to_year

from ...base.errors import InputError
from ...base.notices import Note, logging_notices, note_cells, notices_so_far, notify
from ...batch.table import as_columns, reduced
from ...io import results
from ...io.files import FilePath, is_path
from ...io.tables import Columns
from ...pipeline.consistency import SearchRecord, matched_to_record
from ...pipeline.significance import BackgroundLike, FalseAlarms, read_background
from ...population.estimates import MPC3_PER_GPC3, drawn_sum, effective_samples
from ...population.mass_bins import in_mass_bins
from ...population.reweighting import Population, reweighted
from ...population.weights import Weighting, doubts_of_volume
from ..forecast.criterion import Criterion, ifar_limits, share_found
from ..forecast.ladder import as_forecast, good_rows, num_drawn


@logging_notices()
def sensitive_volume(
    table: Table | FilePath,
    *,
    threshold: ArrayLike | None = None,
    ifar_threshold: ArrayLike | None = None,
    background_file: BackgroundLike | None = None,
    population: Population | None = None,
    mass_bins: ArrayLike | None = None,
    output_file: FilePath | None = None,
    overwrite: bool = False,
) -> Table:
    """Return the sensitive volume of a forecast, with a row for each threshold.

    If the signals have redshifts, the volume is comoving and allows for time dilation. Otherwise it
    is Euclidean, and ``meta["settings"]["weighting"]`` says so.

    Parameters
    ----------
    table : Table or path
        A result of `forecast`.
    threshold, ifar_threshold : float or list of float, optional
        Thresholds on the ranking statistic, or on the inverse false-alarm rate in years. By default
        the forecast's own threshold is used.
    background_file : path, list of paths or Table, optional
        The background, in any form that `false_alarm_rate` takes. By default it is the one that the
        forecast used.
    population : callable or "GWTC-3", optional
        A population to which the signals are reweighted. A callable takes the columns, and returns
        the normalised probability density of the source masses and Cartesian spins. By default the
        population is the one from which the signals were drawn.
    mass_bins : list of float, optional
        Bin edges in the source mass of the heavier body, in solar masses. Each bin's volume is for
        a population confined to that bin. Multiply it by the bin's ``population_share`` to get the
        bin's contribution to the total.
    output_file : path, optional
    overwrite : bool

    Returns
    -------
    astropy.table.Table
        ``threshold``, ``ifar`` in years, ``volume`` in Gpc³ and ``vt`` in Gpc³ yr with their
        errors, and the effective sample size, ``effective_samples``. Unknown values are NaN.

    Raises
    ------
    InputError
        If the signals give no absolute volume, or if the population has support where no signal was
        drawn.

    Warns
    -----
    Notice
        If the effective sample size is small, or if signals are still found at the largest
        distances that were drawn.

    Examples
    --------
    >>> from pycbc_chi2acc import Network, Search, forecast
    >>> search = Search("aLIGOZeroDetHighPower", segment_length=4, approximant="IMRPhenomD")
    >>> network, bank = Network({"H1": search, "L1": search}), {"mass1": 40, "mass2": 25}
    >>> points = bank | {"distance": (100, 9000)}
    >>> table = forecast("IMRPhenomD", bank, points, network, num_points=60, noise_draws=10)
    >>> near, far = sensitive_volume(table, threshold=[12, 8])["volume"]
    >>> bool(far > 2 * near)
    True
    """
    forecast = as_forecast(table)
    good = good_rows(forecast)
    if not len(good):
        raise InputError("every row of that forecast failed; give one that has results")
    if "is_part" in good.meta and (mass_bins is not None or population is not None):
        raise InputError(
            "mass_bins and population need the whole forecast; do not select rows from it"
        )
    points = {name: np.asarray(good[name]) for name in good.colnames}
    weights, weighting = _weights(good, points, population)

    bins = list(in_mass_bins(points, num_drawn(good), mass_bins, population))

    rows, first_doubts, reach = [], dict[str, Note](), weighting.reach(points)
    for criterion in _criteria(good, threshold, ifar_threshold, background_file):
        chances = _chances(good, criterion)
        for in_bin, labels in bins:
            found = in_bin * weights * chances / labels.get("population_share", 1)
            doubts = doubts_of_volume(reach[in_bin], found[in_bin])
            cells = _thresholds(good, criterion) | labels | _volume(good, found)
            if criterion.alarms:
                doubts += criterion.alarms.doubts(cells["threshold"], criterion.ifar)
            rows.append(cells | note_cells(doubts))
            for doubt in doubts:
                first_doubts.setdefault(doubt.code, doubt)
    for doubt in first_doubts.values():
        notify(doubt)

    result = reduced(as_columns(rows), forecast, weighting=weighting)
    result.meta |= {
        "kind": "volume",
        "shard": [0, 1],
        "command": results.command_line(),
        "words": results.study_words(sys.argv),
        "settings": forecast.meta["settings"] | {"weighting": weighting.description},
        "identity": forecast.meta["identity"] | {"kind": "volume"},
        "notices": list(dict.fromkeys(forecast.meta["notices"] + notices_so_far())),
    }
    if output_file is not None:
        psd = results.read_psd(table) if is_path(table) else None
        results.write(Path(output_file).expanduser(), result, None, psd, overwrite)
    return result


def _weights(
    good: Table, points: Columns, population: Population | None
) -> tuple[np.ndarray, Weighting]:
    """Return each row's volume in Mpc³, scaled up for failed rows and other shards' rows."""
    weighting = Weighting.of(good.meta)
    if population is not None:
        return reweighted(points, population, num_drawn(good), weighting)
    if not weighting.is_volume:
        raise InputError(f"the signals give no absolute volume, but only {weighting.description}")
    return points["volume_weight"] * good.meta["total_rows"] / len(good), weighting


def _criteria(good: Table, thresholds: Any, ifars: Any, background: Any) -> list[Criterion]:
    settings, recipes = good.meta["settings"], good.meta["recipes"]
    alarms = FalseAlarms.of_arrays(recipes["false_alarms"]) if "false_alarms" in recipes else None
    if background is not None:
        search = SearchRecord(**recipes["search"]) if "search" in recipes else None
        alarms = matched_to_record(settings, search, read_background(background))
    if thresholds is not None and ifars is not None:
        raise InputError("give a threshold or an ifar_threshold, and not both")
    if thresholds is not None:
        return [Criterion(each, None, alarms) for each in _several("threshold", thresholds)]
    if ifars is None:
        return [Criterion(settings["threshold"], None, alarms)]

    if not alarms:
        raise InputError("that forecast has no background; give one as background_file")
    criteria = [Criterion(None, each, alarms) for each in _several("ifar_threshold", ifars)]
    limits = ifar_limits(settings.get("limit_ifar", ()))
    own = Criterion(None, settings.get("ifar_threshold")).beyond_limit(limits)
    for criterion in criteria:
        if criterion.beyond_limit(limits) != own:
            raise InputError(
                f"at {criterion.ifar:g} years, limit_ifar excludes other combinations of "
                "detectors than it did in the forecast; make a forecast with that ifar_threshold"
            )
    return criteria


def _several(name: str, values: Any) -> list[Any]:
    if not np.size(values):
        raise InputError(f"{name} is empty; give one or more")
    return np.ravel(values).tolist()


def _chances(good: Table, criterion: Criterion) -> np.ndarray:
    """Return each signal's probability of being found."""
    settings = good.meta["settings"]
    own = -np.inf if settings["threshold"] is None else settings["threshold"]
    if "stat_draws" not in good.colnames:
        if not np.isclose(criterion.threshold(settings["ifos"]), own, rtol=0, atol=1e-3):
            raise InputError(
                "that forecast comes from an earlier release, which kept only its own threshold, "
                f"{own:g}; run it again to choose another"
            )
        return np.array(good["found_probability"])
    if criterion.ifar is None and criterion.threshold(()) == own:
        return np.array(good["found_probability"])
    thresholds = [criterion.threshold(live.split()) for live in good["live_ifos"]]
    return share_found(np.asarray(good["stat_draws"]), np.array(thresholds)[:, None])


def _thresholds(good: Table, criterion: Criterion) -> dict[str, float]:
    """Return the threshold and its inverse false-alarm rate, with all detectors live."""
    settings = good.meta["settings"]
    threshold, ifar = criterion.threshold(settings["ifos"]), criterion.ifar
    if ifar is None and threshold == settings["threshold"]:
        ifar = settings.get("ifar_threshold")
    if ifar is None and criterion.alarms:
        ifar = 1 / criterion.alarms.rate(np.array([threshold]))[0]
    is_bound = criterion.is_bound(settings["ifos"])
    return {"threshold": threshold, "ifar": np.nan if ifar is None else ifar, "is_bound": is_bound}


def _volume(good: Table, found: np.ndarray) -> dict[str, float]:
    volume, error = np.array(drawn_sum(found, num_drawn(good))) / MPC3_PER_GPC3
    years = sec_to_year(good.meta["settings"].get("analysis_time_s", np.nan))
    return {
        "volume": volume,
        "volume_error": error,
        "vt": volume * years,
        "vt_error": error * years,
        "effective_samples": effective_samples(found),
    }
