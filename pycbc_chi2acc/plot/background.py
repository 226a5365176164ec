"""Figures of a background: its rate, and its glitches."""

import numpy as np
from astropy.table import Table
from matplotlib.axes import Axes

from ..base.errors import InputError
from ..core.chisq import reweighted_snr
from ..pipeline.significance import of_rates
from ..studies.background.summary import PART_NAMES, glitches_of, summed
from . import canvas
from .canvas import BLUE, GREEN, GREY, ORANGE, PURPLE, RED

#: The range of false-alarm rates that is shown, per year.
_LOWEST_RATE, _HIGHEST_RATE = 1e-5, 1e6
_FEWEST_SHOWN = 0.1
_CONTOURS = 6, 8, 10, 15, 25


def false_alarm_curve(table: Table, *, ax: Axes | None = None) -> Axes:
    """Draw a background's false-alarm rate per year against the ranking statistic.

    If the background has glitches, the rates from Gaussian noise, from one glitch and from two
    glitches are drawn beside the total. A dashed line marks where the rate is only a lower bound.

    Returns
    -------
    matplotlib.axes.Axes
        `ax`, or the axes of a new figure.

    Raises
    ------
    InputError
        If the table is not from `background`.

    Examples
    --------
    >>> from pycbc_chi2acc import Network, Search, background
    >>> search = Search("aLIGOZeroDetHighPower", segment_length=4, approximant="IMRPhenomD")
    >>> network = Network({"H1": search, "L1": search})
    >>> ax = false_alarm_curve(background({"mass1": 40, "mass2": 25}, network, effort=0.1))
    """
    canvas.rows_of(table, "gaussian_rate", source="background")
    ax, is_shown = canvas.axes(ax), table["rate"] >= min(_LOWEST_RATE, table["rate"].max())
    stats = np.linspace(table["stat"].min(), table["stat"][is_shown].max(), 400)
    total, error = summed(table, "rate", stats), summed(table, "rate_error", stats)
    is_bound = of_rates(table).is_bound(stats)
    ax.fill_between(stats, total - error, total + error, ~is_bound, color="0.85", linewidth=0)
    ax.plot(stats[~is_bound], total[~is_bound], "k", linewidth=2.5, label="All noise, ± 1σ")
    if is_bound.any():
        ax.plot(stats[is_bound], total[is_bound], "k--", linewidth=2.5, label="A lower bound")
    elif table["effective_glitches"].any() and total[-1] > _LOWEST_RATE:  # it ends at a glitch
        ax.plot(
            stats[[-1, -1]], [total[-1], _LOWEST_RATE], "k--", linewidth=2.5, label="A lower bound"
        )
    if table["effective_glitches"].any():
        for (name, label), color in zip(PART_NAMES.items(), (BLUE, ORANGE, RED), strict=True):
            ax.plot(stats, summed(table, name, stats), color=color, linewidth=1.2, label=label)
    ax.set(xlabel="Ranking statistic", ylabel="False alarms a year", yscale="log")
    ax.set_ylim(max(_LOWEST_RATE, total.min() / 20), max(_HIGHEST_RATE, total.max()))
    canvas.legend(ax)
    return ax


def single_triggers(table: Table, *, ax: Axes | None = None) -> Axes:
    """Draw the number of triggers in a background's strain above each SNR, with the model's.

    The triggers are those of a few templates, away from the glitches. A solid line shows the number
    expected at the measured noise level. A dotted line shows the number expected in stationary
    noise of the given PSD.

    Returns
    -------
    matplotlib.axes.Axes
        `ax`, or the axes of a new figure.

    Raises
    ------
    InputError
        If the table is not from `background`, or that background was given no strain.

    Examples
    --------
    >>> from pycbc.noise import noise_from_string
    >>> from pycbc_chi2acc import Network, Search, background
    >>> search = Search("aLIGOZeroDetHighPower", segment_length=4, approximant="IMRPhenomD")
    >>> strain = noise_from_string("aLIGOZeroDetHighPower", 64 * 2048, 1 / 2048)
    >>> strain[2**16] += 1e-20  # a glitch
    >>> bank, network = {"mass1": 40, "mass2": 25}, Network({"H1": search})
    >>> ax = single_triggers(background(bank, network, glitches={"H1": strain}, effort=0.04))
    """
    canvas.rows_of(table, "gaussian_rate", source="background")
    if not (singles := table.meta["recipes"].get("singles")):
        raise InputError("that background has counted no triggers; give it strain as its glitches")
    ax = canvas.axes(ax)
    for (ifo, own), color in zip(singles.items(), (BLUE, ORANGE, GREEN, RED, PURPLE), strict=False):
        snrs, counted = own["snrs"][own["counted"] > 0], own["counted"][own["counted"] > 0]
        ax.errorbar(snrs, counted, np.sqrt(counted), fmt="o", color=color, label=f"{ifo}, counted")
        ax.plot(own["snrs"], own["modelled"], color=color, label=f"{ifo}, model")
        ax.plot(own["snrs"], own["stationary"], color=color, linestyle=":", linewidth=1)
    ax.plot([], [], color=GREY, linestyle=":", linewidth=1, label="Stationary noise")
    most = max(max(own["counted"][0], own["modelled"][0], 1) for own in singles.values())
    ax.set(xlabel="SNR", ylabel="Triggers above it", ylim=(_FEWEST_SHOWN, 3 * most), yscale="log")
    canvas.legend(ax)
    return ax


def glitch_chisq(table: Table, signals: Table | None = None, *, ax: Axes | None = None) -> Axes:
    """Draw χ²_r against SNR for a background's glitches, with contours of the re-weighted SNR.

    Each glitch is drawn at its highest-ranked trigger. `signals` is an optional result of
    `forecast`, whose triggers are drawn at their mean χ²_r in noise. Without it, a line shows the
    most that a mismatch of 2% can raise the mean χ²_r of a signal.

    Returns
    -------
    matplotlib.axes.Axes
        `ax`, or the axes of a new figure.

    Raises
    ------
    InputError
        If the tables are not from `background` and `forecast`.

    Examples
    --------
    >>> from pycbc_chi2acc import Network, Search, background
    >>> search = Search("aLIGOZeroDetHighPower", segment_length=4, approximant="IMRPhenomD")
    >>> network = Network({"H1": search, "L1": search})
    >>> blips = {"f0": [60, 90], "gbw": 3, "snr": [15, 30], "phase": 0}
    >>> noise = {"glitches": {"H1": blips}, "glitch_rate": 2, "effort": 0.1}
    >>> ax = glitch_chisq(background({"mass1": 40, "mass2": 25}, network, **noise))
    """
    canvas.rows_of(table, "gaussian_rate", source="background")
    ax, glitches = canvas.axes(ax), glitches_of(table)
    if not len(glitches):
        canvas.remark(ax, "This background has no glitches.")
        return ax
    for ifo, color in zip(
        dict.fromkeys(glitches["ifo"]), (RED, ORANGE, PURPLE, GREEN, GREY), strict=False
    ):
        own = glitches[glitches["ifo"] == ifo]
        style = {"color": color, "marker": "x", "markeredgewidth": 1, "label": f"Glitches of {ifo}"}
        canvas.dots(ax, own["snr"], own["chisq_r"], len(glitches), **style)

    snrs = np.geomspace(4, max(30, 1.3 * glitches["snr"].max()), 200)
    chisqs = np.geomspace(0.3, max(10, 2 * glitches["chisq_r"].max()), 200)
    if signals is None:
        # A mismatch μ adds at most 2μρ² to χ² (Allen 2005).
        dof = 2 * np.median(glitches["num_bins"]) - 2
        ax.plot(snrs, 1 + 0.04 * snrs**2 / dof, color=BLUE, label="Signals, at a mismatch of 2%")
    else:
        rows = signals[canvas.rows_of(signals, "lost_to", source="forecast").rows]
        ifos = signals.meta["settings"]["ifos"]
        snr, chisq_r = (
            np.concatenate([rows[f"{i}_{name}"] for i in ifos]) for name in ("snr", "chisq_r")
        )
        canvas.dots(ax, snr, 1 + chisq_r, len(snr), color=BLUE, marker="o", label="Signals")
    rankings = reweighted_snr(*np.meshgrid(snrs, chisqs))
    ax.set(xscale="log", yscale="log", xlabel="SNR", ylabel=r"$\chi^2_r$")
    contours = ax.contour(snrs, chisqs, rankings, _CONTOURS, colors=GREY, linewidths=0.7)
    ax.clabel(contours, fmt="%g", fontsize="small")
    ax.set(xlim=snrs[[0, -1]], ylim=chisqs[[0, -1]])
    canvas.number_plainly(ax.xaxis)
    canvas.number_plainly(ax.yaxis)
    canvas.legend(ax)
    return ax
