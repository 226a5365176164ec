"""Figures of a forecast: the signals found and lost, and a comparison with a real search."""

import numpy as np
from astropy.table import Table
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter
from pycbc.conversions import mchirp_from_mass1_mass2

from ..studies.audit.summary import events_of, surprises
from ..studies.forecast import ladder
from . import canvas
from .canvas import BLUE, GREEN, GREY, ORANGE, PURPLE, RED

_FATES = {
    "": ("Found", BLUE, "o"),
    "distance": ("Too faint", "0.7", "."),
    "mismatch": ("Lost to mismatch", ORANGE, "s"),
    "chisq": ("Lost to χ²", RED, "^"),
    "sg_chisq": ("Lost to sine-Gaussian χ²", PURPLE, "v"),
    "cuts": ("Lost to cuts", GREEN, "D"),
    "downtime": ("Detectors off", "black", "X"),
}
_STEP_NAMES = {
    "distance": "Perfect",
    "mismatch": "Best\ntemplate",
    "neighbours": "Whole\nbank",
    "chisq": "χ²",
    "sg_chisq": "Sine-\nGauss.",
    "cuts": "Cuts",
}
_DERIVED = {
    "mchirp": lambda rows: mchirp_from_mass1_mass2(rows["mass1"], rows["mass2"]),
    "mtotal": lambda rows: rows["mass1"] + rows["mass2"],
    "optimal_snr": ladder.network_snr,
}


def found_and_missed(
    table: Table, x: str = "mchirp", y: str = "distance", *, ax: Axes | None = None
) -> Axes:
    """Draw a forecast's signals over the columns `x` and `y`, marked as found or lost.

    The marker of a lost signal shows which step of the search loses it. `x` and `y` may be any
    numerical column of the table, or "mchirp", "mtotal" or the network's "optimal_snr".

    Returns
    -------
    matplotlib.axes.Axes
        `ax`, or the axes of a new figure.

    Raises
    ------
    InputError
        If the table is not from `forecast`, or lacks a column.

    Examples
    --------
    >>> from pycbc_chi2acc import Network, Search, forecast
    >>> search = Search("aLIGOZeroDetHighPower", segment_length=4, approximant="IMRPhenomD")
    >>> network, bank = Network({"H1": search, "L1": search}), {"mass1": 40, "mass2": 25}
    >>> table = forecast("IMRPhenomD", bank, bank | {"snr": [20, 3]}, network, threshold=8)
    >>> ax = found_and_missed(table, y="optimal_snr")
    """
    rows, ax = table[canvas.rows_of(table, "lost_to", source="forecast").rows], canvas.axes(ax)
    across, up = (
        np.asarray(_DERIVED[name](rows)) if name in _DERIVED else canvas.numbers(rows, name)
        for name in (x, y)
    )
    for step, (name, color, marker) in _FATES.items():
        if (own := np.asarray(rows["lost_to"] == step)).any():
            # As in the summary, the number found is the sum of all the signals' probabilities.
            count = f"{own.sum():,}" if step else f"{rows['found_probability'].sum():,.0f} expected"
            style = {"color": color, "marker": marker, "label": f"{name}: {count}"}
            canvas.dots(ax, across[own], up[own], len(rows), **style)
    for name, values, axis, scale in (
        (x, across, ax.xaxis, ax.set_xscale),
        (y, up, ax.yaxis, ax.set_yscale),
    ):
        canvas.name_axis(axis, name)
        if len(values) and 0 < 10 * values.min() < values.max():
            scale("log")
            canvas.number_plainly(axis)
    canvas.legend(ax)
    return ax


def volume_ladder(table: Table, *, ax: Axes | None = None) -> Axes:
    """Draw the share of the sensitive volume that is left after each step of the search.

    The steps start from a perfect search, and add the bank, the χ² tests and the cuts in turn. One
    curve is for all the signals, and the others are for ranges of chirp mass.

    Returns
    -------
    matplotlib.axes.Axes
        `ax`, or the axes of a new figure.

    Raises
    ------
    InputError
        If the table is not from `forecast`.

    Examples
    --------
    >>> from pycbc_chi2acc import Network, Search, forecast
    >>> search = Search("aLIGOZeroDetHighPower", segment_length=4, approximant="IMRPhenomD")
    >>> network, bank = Network({"H1": search, "L1": search}), {"mass1": 40, "mass2": 25}
    >>> table = forecast("IMRPhenomD", bank, bank | {"snr": [20, 3]}, network, threshold=8)
    >>> ax = volume_ladder(table)
    """
    rows, ax = table[canvas.rows_of(table, "lost_to", source="forecast").rows], canvas.axes(ax)
    groups = ladder.by_chirp_mass(rows) if len(rows) else {}
    curves = {"All": rows} if groups else {}
    if len(groups) > 1:
        curves |= groups
    steps = list(ladder.ladder(rows) if groups else _STEP_NAMES)
    places = np.arange(len(steps))
    for at, (label, each) in enumerate(curves.items()):
        shares, errors = np.transpose([rung.share for rung in ladder.ladder(each).values()])
        color, width = ("black", BLUE, GREEN, ORANGE, RED)[at], 1 if at else 2.5
        ax.errorbar(
            places + 0.05 * at, shares, errors, fmt="o-", color=color, lw=width, ms=4, label=label
        )
    ax.set_xticks(places, [_STEP_NAMES[step] for step in steps])
    ax.set_ylabel("Sensitive volume left")
    if table.meta["settings"].get("is_bound"):
        ax.set_xlabel("At a threshold that is only a lower bound")
    ax.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    canvas.legend(ax)
    return ax


def forecast_vs_measured(table: Table, *, ax: Axes | None = None) -> Axes:
    """Draw each injection's ranking statistic in a real search against its forecast value.

    `table` is a result of `audit` that was given a `found_file` and a `forecast`. Injections with
    no event are drawn along the bottom.

    Returns
    -------
    matplotlib.axes.Axes
        `ax`, or the axes of a new figure.

    Raises
    ------
    InputError
        If the audit had no found file.

    Examples
    --------
    >>> from pycbc_chi2acc import Network, audit, forecast
    >>> network, injections = Network.from_ini("search.ini"), "injections.hdf"
    >>> expected = forecast(None, "bank.hdf", injections, network, threshold=9, noise_draws=20)
    >>> events = {"found_file": "found.hdf", "forecast": expected}
    >>> table = audit("H1-merged.hdf", injections, "bank.hdf", network, **events)
    >>> ax = forecast_vs_measured(table)
    """
    canvas.rows_of(table, "event_status", source="audit with a found_file and a forecast")
    events, ax = events_of(table), canvas.axes(ax)
    events = events[np.isfinite(events["stat_mean"])]
    x, y = np.array(events["stat_mean"]), np.array(events["measured_stat"])
    low, high = (np.nanmin([x, y]), np.nanmax([x, y])) if len(x) else (1, 10)
    is_wide, has_none = 0 < 5 * low < high, np.isnan(y)
    y[has_none] = 0.8 * low if is_wide else low - 0.08 * (high - low)
    odd = np.isin(events["injection"], surprises(events)["injection"])
    for rows, name, color, marker in (
        (~has_none & ~odd, "An event", BLUE, "o"),
        (has_none & ~odd, "No event (at the bottom)", GREY, "v"),
        (odd, "Unexpectedly missed", RED, "X"),
    ):
        style = {"color": color, "marker": marker, "label": f"{name}: {rows.sum():,}"}
        canvas.dots(ax, x[rows], y[rows], len(x), zorder=3, **style)
    if len(x) <= canvas.CROWD:
        spread = np.array(events["stat_std"])[~has_none]
        ax.errorbar(x[~has_none], y[~has_none], xerr=spread, fmt="none", color=BLUE, alpha=0.25)
    ax.plot([low, high], [low, high], color=GREY, linestyle="--", linewidth=1)
    ax.set(xlabel="Forecast statistic, ± 1σ", ylabel="Measured statistic")
    if is_wide:
        ax.set(xscale="log", yscale="log")
        canvas.number_plainly(ax.xaxis)
        canvas.number_plainly(ax.yaxis)
    canvas.legend(ax)
    return ax
