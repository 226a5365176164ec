"""Figures of a search: where its χ² comes from, and whether its triggers are as predicted."""

import numpy as np
from astropy.table import Table
from matplotlib.axes import Axes

from ..base.errors import unknown
from ..core import noise
from ..studies.bank.study import BUDGET
from . import canvas
from .canvas import BLUE, GREY, RED

_CAUSES = "Waveform error", "Bank spacing", "Unequal bins", "Sampling in time", "Total"
_AUDITED = {"chisq_r": (r"$\chi^2_r$", 1e-4), "snr": ("SNR", 0.1)}
_UNLIKELY = 0.01


def chisq_budget(table: Table, *, ax: Axes | None = None) -> Axes:
    """Draw each cause's contribution to the search's noise-free χ²_r.

    The causes are waveform error, bank spacing, unequal bins and sampling in time. A bar shows the
    mean over the signals, and a line shows their middle 90%.

    Returns
    -------
    matplotlib.axes.Axes
        `ax`, or the axes of a new figure.

    Raises
    ------
    InputError
        If the table is not from `verify_bank` with ``budget=True``.

    Examples
    --------
    >>> from pycbc_chi2acc import Search, verify_bank
    >>> search = Search("aLIGOZeroDetHighPower", segment_length=4, approximant="IMRPhenomD")
    >>> bank, binary = {"mass1": [38, 50], "mass2": 20}, {"mass1": 40, "mass2": 20}
    >>> ax = chisq_budget(verify_bank("IMRPhenomXAS", bank, binary, search, budget=True))
    """
    names = *BUDGET, "chisq_total"
    good = canvas.rows_of(table, *names, source="verify_bank with budget=True")
    ax, places = canvas.axes(ax), np.arange(len(names))
    labels = list(_CAUSES)
    if len(good):
        terms = np.array([good[name] for name in names])
        means, (low, high) = terms.mean(axis=1), np.percentile(terms, [5, 95], axis=1)
        ax.barh(places, means, 0.6, color=[BLUE] * len(BUDGET) + [GREY], alpha=0.7, label="Mean")
        ax.hlines(places, low, high, color="black", label="Middle 90% of the signals")
        labels = [f"{cause}\n{mean:.3g}" for cause, mean in zip(labels, means, strict=True)]
        canvas.legend(ax)
    ax.axvline(0, color="black", linewidth=0.6)
    ax.set_yticks(places, labels)
    ax.set(ylim=(len(names) - 0.5, -0.5), xlabel=r"Added to $\chi^2_r$")
    return ax


def measured_vs_predicted(
    table: Table, quantity: str = "chisq_r", *, ax: Axes | None = None
) -> Axes:
    """Draw the measured values of an audit's triggers against their noise-free predictions.

    `quantity` is "chisq_r" or "snr".

    Returns
    -------
    matplotlib.axes.Axes
        `ax`, or the axes of a new figure.

    Raises
    ------
    InputError
        If the table is not from `audit`, or for another `quantity`.

    Examples
    --------
    >>> from pycbc_chi2acc import Search, audit
    >>> search = Search.from_ini("search.ini", ifo="H1")
    >>> table = audit("H1-merged.hdf", "injections.hdf", "bank.hdf", search)
    >>> ax = measured_vs_predicted(table, "snr")
    """
    if quantity not in _AUDITED:
        raise unknown("quantity", quantity, _AUDITED)
    good = canvas.rows_of(table, f"measured_{quantity}", source="audit")
    ax, (name, floor) = canvas.axes(ax), _AUDITED[quantity]
    x, xlabel = canvas.floored(good[f"predicted_{quantity}"], floor, f"Predicted noise-free {name}")
    y, ylabel = canvas.floored(good[f"measured_{quantity}"], floor, f"Measured {name}")
    ax.set(xscale="log", yscale="log", xlabel=xlabel, ylabel=ylabel)

    unlikely = np.asarray(good["chisq_probability"] < _UNLIKELY)
    for rows, color, marker, label in (
        (~unlikely, BLUE, "o", "χ² plausible"),
        (unlikely, RED, "^", f"χ² too high (P < {_UNLIKELY:g})"),
    ):
        style = {"color": color, "marker": marker, "label": f"{label}: {rows.sum():,}"}
        canvas.dots(ax, x[rows], y[rows], len(good), zorder=3, **style)
    line = np.geomspace(*((x.min() / 1.6, x.max() * 1.6) if len(good) else (1, 10)))
    ax.plot(line, line, color=GREY, linestyle="--", label="Without noise")
    if quantity == "chisq_r":
        ax.plot(line, list(map(noise.mean, line)), color=GREY, label="Mean in Gaussian noise")
    ax.set_xlim(line[0], line[-1])
    canvas.number_plainly(ax.xaxis)
    canvas.number_plainly(ax.yaxis)
    canvas.legend(ax)
    return ax
