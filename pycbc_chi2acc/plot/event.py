"""Figures of an event: its whitened strain with the template, and each bin's residual."""

from typing import Any

import numpy as np
from astropy.table import Table
from matplotlib.axes import Axes

from ..base.errors import InputError, unknown
from . import canvas
from .binary import draw_residuals
from .canvas import BLUE, GREY


def event_strain(table: Table, *, ifo: str | None = None, ax: Axes | None = None) -> Axes:
    """Draw an event's whitened strain and template in the detector `ifo`, by default the first.

    The template is that of the first row of a result of `measure_event`.

    Returns
    -------
    matplotlib.axes.Axes
        `ax`, or the axes of a new figure.

    Raises
    ------
    InputError
        If `table` is not from `measure_event`, or has no such detector.

    Examples
    --------
    >>> from pycbc.noise import noise_from_string
    >>> from pycbc_chi2acc import measure_event
    >>> strain = {"H1": noise_from_string("aLIGOZeroDetHighPower", 32 * 2048, 1 / 2048, seed=1)}
    >>> binary = {"mass1": 36, "mass2": 29}
    >>> table = measure_event("IMRPhenomD", binary, strain, time=16, maximize="time-phase")
    >>> ax = event_strain(table)
    """
    ifo, traces = _traces_in(table, ifo)
    ax = canvas.axes(ax)
    strain = traces["strain"]
    times = traces["start"] + traces["step"] * np.arange(len(strain))
    label = f"{ifo}, below {traces['corner']:.0f} Hz"
    ax.plot(times, strain, color=GREY, linewidth=0.8, label=label)
    ax.plot(times, traces["template"], color=BLUE, linewidth=1.6, label="Template")
    ax.set_xlim(times[0], times[-1])
    ax.locator_params(axis="x", nbins=6)
    ax.set_xlabel(f"Time (s) from GPS {table.meta['settings']['time']:.15g}")
    ax.set_ylabel("Whitened strain (σ of the noise)")
    canvas.legend(ax)
    return ax


def event_residuals(table: Table, *, ifo: str | None = None, ax: Axes | None = None) -> Axes:
    """Draw the residual of each χ² bin of an event, with the ±1σ and ±2σ bands of the noise.

    `ifo` chooses the detector, by default the first. The template is that of the first row of a
    result of `measure_event`.

    Returns
    -------
    matplotlib.axes.Axes
        `ax`, or the axes of a new figure.

    Raises
    ------
    InputError
        If `table` is not from `measure_event`, or has no such detector.

    Examples
    --------
    >>> from pycbc.noise import noise_from_string
    >>> from pycbc_chi2acc import measure_event
    >>> strain = {"H1": noise_from_string("aLIGOZeroDetHighPower", 32 * 2048, 1 / 2048, seed=1)}
    >>> binary = {"mass1": 36, "mass2": 29}
    >>> table = measure_event("IMRPhenomD", binary, strain, time=16, maximize="time-phase")
    >>> ax = event_residuals(table, ifo="H1")
    """
    ifo, traces = _traces_in(table, ifo)
    residuals = traces["amplitude_residuals"] + 1j * traces["phase_residuals"]
    ax = draw_residuals(traces["bin_frequencies"], residuals, ax)
    ax.set_ylabel(f"Residual in {ifo} (σ of the noise)")
    return ax


def _traces_in(table: Table, ifo: str | None) -> tuple[str, dict[str, Any]]:
    """Return a detector's name, and the curves that a result keeps for it."""
    figures = getattr(table, "meta", {}).get("recipes", {}).get("figures")
    if not figures:
        raise InputError("there is no event to draw; give a table from measure_event with a result")
    detectors = figures["detectors"]
    name = next(iter(detectors)) if ifo is None else str(ifo).upper()
    if name not in detectors:
        raise unknown("detector", ifo, detectors)
    traces = detectors[name]
    if len(traces["bin_frequencies"]) != len(traces["phase_residuals"]) + 1:
        raise InputError(
            "this table was stacked from several results; draw one of the original tables"
        )
    return name, traces
