"""The figure of a model's error against frequency."""

from __future__ import annotations

import textwrap
from collections.abc import Sequence

import numpy as np
from matplotlib import style
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..base.errors import InputError
from ..studies.diagnosis.result import Diagnosis
from . import canvas
from .canvas import BLUE, GREY, ORANGE, RED
from .saving import save_figure

#: An axis spans at least this, so that rounding does not look like an error.
_LEAST_ERROR = 0.01


def errors_vs_frequency(
    diagnosis: Diagnosis, *, ax: Sequence[Axes] | None = None
) -> tuple[Axes, Axes]:
    """Draw a template's phase and amplitude errors against frequency, before and after its fit.

    Vertical lines mark the merger and ringdown frequencies. The legend names the part of the model
    that most needs correcting (`Diagnosis.to_mend`). If that is a frequency band, it is shaded.

    Parameters
    ----------
    diagnosis : Diagnosis
        From `diagnose`.
    ax : two matplotlib.axes.Axes, optional
        For the phase and for the amplitude, one above the other.

    Returns
    -------
    two matplotlib.axes.Axes
        `ax`, or the axes of a new figure.

    Raises
    ------
    InputError
        If it is not given a `Diagnosis`, or `ax` is not two axes.

    Examples
    --------
    >>> from pycbc_chi2acc import Search, diagnose
    >>> search = Search("O5", segment_length=4, chisq_bins=8)
    >>> binary = {"mass1": 40, "mass2": 20}
    >>> found = diagnose("IMRPhenomXAS", "IMRPhenomD", binary, search, maximize="time-phase")
    >>> of_phase, of_amplitude = errors_vs_frequency(found)
    """
    if not isinstance(diagnosis, Diagnosis):
        raise InputError(f"diagnosis is a {type(diagnosis).__name__}; give the result of diagnose")
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(2, sharex=True, layout="constrained")[1]
    if np.shape(np.array(ax, object)) != (2,):
        raise InputError("this figure has two panels; give ax as two axes, as from subplots(2)")
    upper, lower = ax
    _panel(upper, diagnosis, diagnosis.phase_error, diagnosis.fitted_phase_error)
    _panel(lower, diagnosis, diagnosis.amplitude_error, diagnosis.fitted_amplitude_error)
    upper.set(ylabel="Phase error (rad)")
    lower.set(ylabel=r"Amplitude error, $\ln|h/s|$", xlabel="Frequency (Hz)")
    canvas.legend(upper)
    return upper, lower


def _panel(ax: Axes, diagnosis: Diagnosis, before: np.ndarray, after: np.ndarray) -> None:
    frequencies = diagnosis.frequencies
    ax.axhline(0, color="0.8", linewidth=1)
    ax.plot(frequencies, before, color=BLUE, label="Before the fit")
    ax.plot(frequencies, after, color=RED, linestyle="--", label="After the fit")
    if part := diagnosis.to_mend:
        label = f"To mend: {part}, {diagnosis.shares[part]:.0%} of δχ²"
        if part in diagnosis.bands:
            ax.axvspan(*diagnosis.bands[part], color=ORANGE, alpha=0.15, linewidth=0, label=label)
        else:
            ax.plot([], [], " ", label=label)
    marks = (
        ("Merger", diagnosis.merger_frequency, ":"),
        ("Ringdown", diagnosis.ringdown_frequency, "-."),
    )
    for name, frequency, dashes in marks:
        label = f"{name}, {frequency:.0f} Hz"
        ax.axvline(frequency, color=GREY, linestyle=dashes, linewidth=1, label=label)
    low, high = ax.get_ylim()
    ax.set(xscale="log", xlim=(frequencies[0], frequencies[-1]))
    ax.set_ylim(min(low, -_LEAST_ERROR), max(high, _LEAST_ERROR))
    ax.locator_params(axis="y", nbins=5)
    canvas.number_plainly(ax.xaxis)


def save_diagnosis(diagnosis: Diagnosis, path: str, title: str, overwrite: bool) -> None:
    """Save the figure under a title, as ``pair --diagnose`` does."""
    with style.context("default"):  # whether or not gwpy has restyled matplotlib
        figure = Figure(figsize=(7, 6), layout="constrained")
        errors_vs_frequency(diagnosis, ax=figure.subplots(2, sharex=True))
        figure.suptitle(textwrap.fill(title, 70), size=11, **canvas.PLAIN)
        caption = "The template's errors against frequency, before and after its fit."
        save_figure(figure, path, title=title, caption=caption, overwrite=overwrite)
