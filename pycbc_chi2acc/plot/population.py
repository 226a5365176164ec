"""Figures of many binaries: which of them meet the standards, where, and up to what SNR."""

from __future__ import annotations

from typing import Any

import numpy as np
from astropy.table import Table
from matplotlib.axes import Axes
from matplotlib.collections import Collection
from matplotlib.colors import LogNorm, Normalize
from matplotlib.ticker import PercentFormatter
from numpy.typing import ArrayLike
from scipy.optimize import brentq

from ..core import chisq
from . import canvas
from .canvas import BLUE, GREEN, GREY, ORANGE, PURPLE, RED

#: The label, colour and marker, by whether the χ² standard and the detection standard are met.
_QUADRANTS = {
    (True, True): ("Meets both", BLUE, "o"),
    (True, False): ("Fails detection only", ORANGE, "s"),
    (False, True): ("Fails χ² only", PURPLE, "D"),
    (False, False): ("Fails both", "black", "^"),
}
_CURVES = (BLUE, "-"), (ORANGE, "--"), (GREEN, "-."), (RED, ":"), (PURPLE, (0, (6, 1, 1, 1, 1, 1)))
#: The columns that span decades, with the range outside which they are only rounding.
_DECADES = {"mismatch": (1e-8, 1), "delta_chisq_r": (1e-8, 1e8), "critical_snr": (1e-2, 1e4)}
_MOST_CROSSES = 150
#: In inches. On narrower axes, a legend of two columns would squeeze the map.
_NARROW = 3.4
_LOW_IS_BAD = ("critical_snr", "volume_fraction", "expected_newsnr", "newsnr_ceiling")


def mismatch_vs_chisq(table: Table, *, ax: Axes | None = None) -> Axes:
    """Draw each row's mismatch and δχ²_r, in the quadrants that the two standards make.

    δχ²_r is in units of each row's own tolerance, which depends on its number of bins.

    Returns
    -------
    matplotlib.axes.Axes
        `ax`, or the axes of a new figure.

    Raises
    ------
    InputError
        If the table has no δχ².

    Examples
    --------
    >>> from pycbc_chi2acc import Search, survey
    >>> search = Search("aLIGOZeroDetHighPower", segment_length=4, chisq_bins=8)
    >>> table = survey("IMRPhenomXAS", "IMRPhenomD", {"mass1": [40, 60], "mass2": 20}, search)
    >>> ax = mismatch_vs_chisq(table)
    """
    good, ax = canvas.rows_of(table, "mismatch", "delta_chisq_r"), canvas.axes(ax)
    x, xlabel = canvas.floored(good["mismatch"], 1e-8, "Mismatch")
    ratio = good["delta_chisq_r"] / good["tolerance"]
    y, ylabel = canvas.floored(ratio, 1e-6, r"$\delta\chi^2_r$ / tolerance")
    ax.set(xscale="log", yscale="log", xlabel=xlabel, ylabel=ylabel)
    for (chisq_met, detection_met), (name, color, marker) in _QUADRANTS.items():
        inside = np.asarray(good["meets_chisq_standard"] == chisq_met)
        inside = inside & (good["meets_detection_standard"] == detection_met)
        label = f"{name}: {inside.sum():,}"
        canvas.dots(ax, x[inside], y[inside], len(good), color=color, marker=marker, label=label)

    limits = [_mismatch_limit(epsilon) for epsilon in np.unique(good["epsilon_max"])]
    for limit in limits:
        ax.axvline(limit, color=GREY, linestyle="--", linewidth=1)
    ax.axhline(1, color=GREY, linestyle="--", linewidth=1)
    ax.set(xlim=_around(x, limits or [chisq.DEFAULT_EPSILON_MAX]), ylim=_around(y, [1]))
    canvas.number_plainly(ax.xaxis)
    canvas.number_plainly(ax.yaxis)
    canvas.legend(ax)
    return ax


def _mismatch_limit(epsilon_max: float) -> float:
    """Return the mismatch at which the detection standard fails, a little below `epsilon_max`."""
    return brentq(lambda value: chisq.detection_error(value) - 2 * epsilon_max, 0, epsilon_max)


def _around(values: np.ndarray, limits: list[float]) -> tuple[float, float]:
    """Return a range that shows every value, and both sides of every limit."""
    return values.min(initial=min(limits) / 3) / 2, values.max(initial=max(limits) * 3) * 2


def parameter_map(
    table: Table,
    x: str = "mass1",
    y: str = "mass2",
    color: str = "critical_snr",
    *,
    ax: Axes | None = None,
) -> Axes:
    """Draw the column `color` over the columns `x` and `y`.

    Each may also be a parameter derived from the columns, such as ``mtotal``, ``q``, ``mchirp``,
    ``eta``, ``chi_eff``, ``chi_p``, ``lambda_tilde`` or ``spin1_a``.

    Triangles mark rows that fail the χ² standard, and crosses mark rows that could not be computed.
    With more than 2,000 rows, the map has hexagonal cells, each coloured by its worst row.

    Returns
    -------
    matplotlib.axes.Axes
        `ax`, or the axes of a new figure.

    Raises
    ------
    InputError
        For a column that the table lacks, or that does not hold numbers.

    Examples
    --------
    >>> from pycbc_chi2acc import Search, survey
    >>> search = Search("aLIGOZeroDetHighPower", segment_length=4, chisq_bins=8)
    >>> table = survey("IMRPhenomXAS", "IMRPhenomD", {"mass1": [40, 60], "mass2": 20}, search)
    >>> ax = parameter_map(table, "mtotal", "q", color="mismatch")
    """
    good = canvas.rows_of(table, "meets_chisq_standard")
    across, up, values = (canvas.numbers(good, name) for name in (x, y, color))
    ax = canvas.axes(ax)
    style: dict[str, Any] = {"cmap": "viridis" if color in _LOW_IS_BAD else "viridis_r"}
    values, style["norm"], extend = _scale(values, color)
    crowded = len(good) > canvas.CROWD
    drawn: Collection
    if crowded:
        worst = np.min if color in _LOW_IS_BAD else np.max
        drawn = ax.hexbin(across, up, values, gridsize=40, reduce_C_function=worst, **style)
    else:
        met = np.asarray(good["meets_chisq_standard"])
        style |= {"s": np.clip(6000 / (len(good) or 1), 10, 45), "edgecolors": "0.2", "lw": 0.3}
        worst_last = np.argsort(-values if color in _LOW_IS_BAD else values, kind="stable")
        for chosen, marker, verb in (met, "o", "Meets"), (~met, "^", "Fails"):
            rows = worst_last[chosen[worst_last]]  # so that no better row hides a worse one
            drawn = ax.scatter(across[rows], up[rows], c=values[rows], marker=marker, **style)
            ax.plot([], [], marker, color=GREY, label=f"{verb} the χ² standard")
    if len(failed := np.flatnonzero(np.ma.filled(table["error"], "") != "")):
        some = table[failed[:: 1 + len(failed) // _MOST_CROSSES]]  # more would hide the map
        label = f"No result: {len(failed):,}"
        if len(some) < len(failed):
            label += f" ({len(some)} drawn)"
        ax.plot(
            canvas.numbers(some, x),
            canvas.numbers(some, y),
            "x",
            color=RED,
            markersize=5,
            label=label,
        )
    is_narrow = ax.bbox.width / ax.figure.dpi < _NARROW
    canvas.legend(ax, columns=1 if is_narrow else 2)

    ax.locator_params(axis="y", nbins=5)
    if ax.get_xscale() == "linear":
        ax.xaxis.set_major_locator(canvas.RoomyLocator(steps=[1, 2, 5, 10]))
    bar = ax.figure.colorbar(drawn, ax=ax, extend=extend)
    if color in _DECADES:
        canvas.number_plainly(bar.long_axis)
    canvas.name_axis(ax.xaxis, x)
    canvas.name_axis(ax.yaxis, y)
    canvas.name_axis(bar.long_axis, color, ", worst in the cell" if crowded else "")
    return ax


def _scale(values: np.ndarray, name: str) -> tuple[np.ndarray, Normalize, str]:
    """Return finite values, their colour scale, and the end of it at which some were cut off."""
    finite = values[np.isfinite(values)]
    low, high = _DECADES.get(name) or (finite.min(initial=0), finite.max(initial=0))
    shown = np.clip(values, low, high)
    extend = "max" if (values > high).any() else "min" if (values < low).any() else "neither"
    if name not in _DECADES:
        return shown, Normalize(*(finite.min(), finite.max()) if len(finite) else (0, 1)), extend
    low, high = (shown.min(), shown.max()) if len(shown) else (low, high)
    pad = max(1, np.sqrt(5 * low / high))  # a narrower scale would have no ticks
    return shown, LogNorm(low / pad, high * pad), extend


def passing_vs_snr(
    table: Table,
    *,
    snrs: ArrayLike | None = None,
    label: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw the share of rows that would meet the χ² standard at each of the SNRs `snrs`.

    A second curve shows the share that would meet both standards. Give a `label` to compare several
    tables on the same axes; the second curve is then left out.

    Returns
    -------
    matplotlib.axes.Axes
        `ax`, or the axes of a new figure.

    Raises
    ------
    InputError
        If the table has no δχ², or `snrs` are not two or more numbers above 0.

    Examples
    --------
    >>> from pycbc_chi2acc import Search, survey
    >>> search = Search("aLIGOZeroDetHighPower", segment_length=4, chisq_bins=8)
    >>> table = survey("IMRPhenomXAS", "IMRPhenomD", {"mass1": [40, 60], "mass2": 20}, search)
    >>> ax = passing_vs_snr(table, label="IMRPhenomD")
    """
    good = canvas.rows_of(table, "critical_snr")
    critical = np.asarray(good["critical_snr"])
    grid, ax = canvas.snr_grid(snrs, 4, 1000), canvas.axes(ax)
    curves = {label or "χ² standard": critical}
    if label is None:
        curves["Both standards"] = critical[good["meets_detection_standard"]]
    for name, limits in curves.items():
        color, dashes = _CURVES[len(ax.lines) % len(_CURVES)]
        passing = len(limits) - np.searchsorted(np.sort(limits), grid, side="right")
        ax.plot(grid, passing / (len(good) or np.nan), color=color, linestyle=dashes, label=name)
    ax.set(xscale="log", xlim=(grid[0], grid[-1]), ylim=(-0.03, 1.03))
    ax.set(xlabel=canvas.SNR_LABEL, ylabel="Share of the binaries that pass")
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    canvas.number_plainly(ax.xaxis)
    canvas.legend(ax)
    return ax
