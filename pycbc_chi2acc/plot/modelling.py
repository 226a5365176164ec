"""Figures of a model's accuracy against the total mass, as model papers draw them."""

from typing import Any

import numpy as np
from astropy.table import Table
from matplotlib.axes import Axes

from ..parameters.binary import PHYSICAL
from ..studies.bias.study import limits_of
from ..studies.selection import Selection
from . import canvas
from .canvas import BLUE, GREEN, GREY, ORANGE, PURPLE, RED

_MASS_LABEL = r"Total mass ($M_\odot$)"
_MAIN = {"faithful_snr": (BLUE, "o"), "bias_snr": (ORANGE, "s"), "critical_snr": ("black", "^")}
_OTHERS = (GREEN, "v"), (PURPLE, "D"), (RED, "<"), (GREY, ">"), ("#56b4e9", "P")
_HIGHEST_SNR = 1e4


def snr_limits(table: Table, *, each: bool = True, ax: Axes | None = None) -> Axes:
    """Draw the SNRs above which a model's error matters, against the total mass.

    Above ``faithful_snr`` the template can be told from the signal, above ``bias_snr`` the fitted
    parameters are biased, and above ``critical_snr`` the χ² standard fails.

    Parameters
    ----------
    table : astropy.table.Table
        From `bias`. Rows that differ in total mass alone are joined by lines.
    each : bool
        Whether to also draw the SNR above which each single parameter is biased.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes

    Raises
    ------
    InputError
        If the table is of another study.

    Examples
    --------
    >>> from pycbc_chi2acc import Search, bias
    >>> search = Search("aLIGOZeroDetHighPower", segment_length=4, chisq_bins=8)
    >>> binaries = {"mtotal": [60, 90], "q": 2}
    >>> ax = snr_limits(bias("IMRPhenomXAS", "IMRPhenomD", binaries, search, fit=["mchirp"]))
    """
    good, ax = canvas.rows_of(table, *_MAIN, source="bias"), canvas.axes(ax)
    labels = limits_of(table)
    mass, is_sweep, is_cut = *_masses(good), False
    names = [*_MAIN, *(name for name in labels if each and name not in _MAIN)]
    for index, name in enumerate(names):
        color, marker = _MAIN.get(name) or _OTHERS[(index - len(_MAIN)) % len(_OTHERS)]
        values = np.minimum(np.asarray(good[name]), _HIGHEST_SNR)
        is_cut |= bool((values == _HIGHEST_SNR).any())
        style: dict[str, Any] = {
            "color": color,
            "marker": marker,
            "alpha": 1 if name in _MAIN else 0.55,
        }
        style["label"] = labels[name]
        if is_sweep:
            line: dict[str, Any] = (
                {"linewidth": 2} if name in _MAIN else {"linewidth": 1, "linestyle": "--"}
            )
            ax.plot(np.sort(mass), values[np.argsort(mass)], markersize=4, **line, **style)
        else:
            canvas.dots(ax, mass, values, len(good), **style)
    ylabel = canvas.SNR_LABEL + f" (higher values are drawn at {_HIGHEST_SNR:g})" * is_cut
    ax.set(xlabel=_MASS_LABEL, ylabel=ylabel, yscale="log")
    canvas.number_plainly(ax.yaxis)
    canvas.legend(ax)
    return ax


def unfaithfulness_vs_mass(
    table: Table, *, label: str | None = None, ax: Axes | None = None
) -> Axes:
    """Draw the SNR-weighted unfaithfulness against total mass, with its range over orientations.

    Parameters
    ----------
    table : astropy.table.Table
        From `faithfulness`. Rows that differ in total mass alone are joined by a line.
    label : str, optional
        The legend's label, for comparing several tables on the same axes.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes

    Raises
    ------
    InputError
        If the table is of another study.

    Examples
    --------
    >>> from pycbc_chi2acc import Search, faithfulness
    >>> search = Search("aLIGOZeroDetHighPower", segment_length=4, chisq_bins=8)
    >>> binaries = {"mtotal": [60, 90], "q": 2}
    >>> ax = unfaithfulness_vs_mass(faithfulness("IMRPhenomXAS", "IMRPhenomD", binaries, search))
    """
    names = [f"unfaithfulness_{of}" for of in ("snr_weighted", "min", "max")]
    good, ax = canvas.rows_of(table, *names, source="faithfulness"), canvas.axes(ax)
    mass, is_sweep = _masses(good)
    values, ylabel = canvas.floored([good[name] for name in names], 1e-8, "Unfaithfulness")
    mass, (middle, least, most) = np.sort(mass), values[:, np.argsort(mass)]
    color, marker = [*_MAIN.values(), *_OTHERS][len(ax.collections) % (len(_MAIN) + len(_OTHERS))]
    style: dict[str, Any] = {
        "color": color,
        "marker": marker,
        "label": label or "SNR-weighted, and its range",
    }
    if is_sweep:
        ax.fill_between(mass, least, most, color=color, alpha=0.2, linewidth=0)
        ax.plot(mass, middle, markersize=4, **style)
    else:
        ax.vlines(mass, least, most, color=color, alpha=0.3, rasterized=len(good) > canvas.CROWD)
        canvas.dots(ax, mass, middle, len(good), **style)
    ax.set(xlabel=_MASS_LABEL, ylabel=ylabel, yscale="log")
    canvas.legend(ax)
    return ax


def _masses(good: Selection) -> tuple[np.ndarray, bool]:
    """Return the total masses, and whether the rows differ only in total mass."""
    mass1, mass2 = (np.asarray(good[name], float) for name in ("mass1", "mass2"))
    names = PHYSICAL.intersection(good.colnames) - {"mass1", "mass2", "distance", "f_ref"}
    columns = [mass1 / mass2, *(good[name] for name in names if good[name].dtype.kind == "f")]
    is_sweep = len(good) > 1 and all(np.allclose(column, column[0]) for column in columns)
    return mass1 + mass2, is_sweep
