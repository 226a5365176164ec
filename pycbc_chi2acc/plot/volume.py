"""Figures of sensitive volumes: against the false-alarm rate, and between searches."""

from itertools import cycle
from typing import Any

import numpy as np
from astropy.table import Table
from matplotlib.axes import Axes

from ..studies.tune.candidates import described
from ..studies.tune.comparison import candidates_in
from ..studies.tune.summary import names_of
from ..studies.volume.summary import is_bound
from . import canvas
from .canvas import BLUE, GREEN, GREY, ORANGE, PURPLE, RED

_COLORS = BLUE, ORANGE, GREEN, RED, PURPLE, GREY
_RATE = "False alarms a year"
_LIMIT = "Volume is an upper limit"


def volume_curve(table: Table, *, ax: Axes | None = None) -> Axes:
    """Draw the sensitive volume in Gpc³ against the false-alarm rate per year.

    `table` is a result of `sensitive_volume` or `tune`. Each mass bin or candidate has its own
    curve. Without a background, the horizontal axis is the threshold on the ranking statistic.

    Returns
    -------
    matplotlib.axes.Axes
        `ax`, or the axes of a new figure.

    Raises
    ------
    InputError
        If the table is not from `sensitive_volume` or `tune`.

    Examples
    --------
    >>> from pycbc_chi2acc import Network, forecast, sensitive_volume
    >>> network = Network.from_ini("search.ini")
    >>> points = {"mass1": 45, "mass2": 20, "distance": (100, 5000)}
    >>> table = forecast("IMRPhenomD", "bank.hdf", points, network, num_points=10)
    >>> ax = volume_curve(sensitive_volume(table, threshold=[8, 9, 10]))
    """
    canvas.rows_of(table, "volume", "threshold", source="sensitive_volume or tune")
    ax = canvas.axes(ax)
    if "volume_ratio" in table.colnames:
        curves, across = table.meta["recipes"]["curves"], _RATE
        for row, name, color in zip(table["row"], names_of(table), cycle(_COLORS), strict=False):
            volumes = np.array([each[row] for each in curves["volumes"]])
            ax.plot(1 / curves["ifars"], volumes, color=color, label=name)
            if "is_bound" in curves:
                bounds = np.array([each[row] for each in curves["is_bound"]], bool)
                _mark_limits(ax, 1 / curves["ifars"][bounds], volumes[bounds], color)
    else:
        across = _RATE if np.isfinite(table["ifar"]).all() else "Threshold on the statistic"
        has_bins = "mass_low" in table.colnames
        groups = table.group_by("mass_low").groups if has_bins else [table]
        for own, color in zip(groups, cycle(_COLORS), strict=False):
            own = own[np.argsort(own["threshold"])]
            label = rf"{own['mass_low'][0]:g}–{own['mass_high'][0]:g} M☉" if has_bins else None
            places = 1 / own["ifar"] if across == _RATE else own["threshold"]
            ax.errorbar(
                places, own["volume"], own["volume_error"], fmt="o-", ms=4, color=color, label=label
            )
            bounds = np.array([is_bound(row) for row in own])
            _mark_limits(ax, places[bounds], own["volume"][bounds], color)
    ax.set_xlabel(across)
    ax.set_ylabel(
        "Sensitive volume (Gpc³)" if np.isfinite(table["volume"]).any() else "Share found"
    )
    ax.set_ylim(bottom=0)
    if across == _RATE:
        ax.set_xscale("log")
        canvas.number_plainly(ax.xaxis)
    canvas.legend(ax)
    return ax


def volume_ratios(table: Table, *, ax: Axes | None = None) -> Axes:
    """Draw the ratio of each candidate's sensitive volume to the baseline's, from `tune`.

    The error bars are paired errors, since all candidates see the same signals. The horizontal axis
    is the first keyword that was varied, such as the number of bins.

    Returns
    -------
    matplotlib.axes.Axes
        `ax`, or the axes of a new figure.

    Raises
    ------
    InputError
        If the table is not from `tune`.

    Examples
    --------
    >>> from pycbc_chi2acc import Network, Search, tune
    >>> search = Search("aLIGOZeroDetHighPower", segment_length=4, approximant="IMRPhenomD")
    >>> network, bank = Network({"H1": search, "L1": search}), {"mass1": 40, "mass2": 25}
    >>> points, vary = bank | {"distance": (100, 9000)}, {"chisq_bins": [4, 16]}
    >>> table = tune("IMRPhenomD", bank, points, network, vary, num_points=40, effort=0.1)
    >>> ax = volume_ratios(table)
    """
    canvas.rows_of(table, "volume_ratio", source="tune")
    ax, (first, *others) = canvas.axes(ax), candidates_in(table.meta)[0].labels
    ticks = sorted(set(table[first].tolist()), key=_in_order)
    groups = table.group_by(others).groups if others else [table]
    for number, (own, color) in enumerate(zip(groups, cycle(_COLORS), strict=False)):
        places = np.array([ticks.index(value) for value in own[first].tolist()]) + 0.06 * number
        label = described({name: own[name][0] for name in others}) or None
        ax.errorbar(
            places,
            own["volume_ratio"],
            own["volume_ratio_error"],
            fmt="o",
            color=color,
            label=label,
        )
        bounds = [is_bound(row) for row in own]
        _mark_limits(ax, places[bounds], own["volume_ratio"][bounds], color)
    ax.axhline(1, color=GREY, linestyle="--", linewidth=1)
    texts = [str(tick)[-24:] for tick in ticks]
    slant: dict[str, Any] = {"rotation": 30, "ha": "right"} if sum(map(len, texts)) > 40 else {}
    ax.set_xticks(range(len(ticks)), texts, **canvas.PLAIN, **slant)
    ax.set_xlim(-0.5, len(ticks) - 0.5)
    ax.set_xlabel("Number of χ² bins" if first == "chisq_bins" else first, **canvas.PLAIN)
    ax.set_ylabel("Volume over the baseline's")
    canvas.legend(ax)
    return ax


def _mark_limits(ax: Axes, places: np.ndarray, volumes: np.ndarray, color: str) -> None:
    """Mark the volumes that are upper limits, as their thresholds exceed the loudest glitch."""
    if not len(places):
        return
    style: dict[str, Any] = {"marker": "v", "linestyle": "", "markerfacecolor": "white", "ms": 8}
    ax.plot(places, volumes, color=color, zorder=3, **style)
    if _LIMIT not in ax.get_legend_handles_labels()[1]:
        ax.plot([], [], color=GREY, label=_LIMIT, **style)


def _in_order(value: Any) -> tuple[float, str]:
    """Return a sort key that puts numbers in order, and names after them."""
    try:
        return float(value), ""
    except ValueError:
        return np.inf, str(value)
