"""Figures of one binary: where in frequency the error lies, and what it costs at each SNR."""

from __future__ import annotations

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter
from numpy.typing import ArrayLike

from ..base.errors import InputError
from ..core import goodness, noise, verdict
from ..core.accuracy import Accuracy, has_error
from ..core.variants import Measurement, NetworkAccuracy
from . import canvas
from .canvas import BLUE, GREY, ORANGE, RED

#: With more bins than this, their edges are drawn as ticks, since full lines would fill the axes.
_MOST_LINES = 64


def bin_errors(result: Accuracy, *, ax: Axes | None = None) -> Axes:
    """Draw the mean amplitude error and phase error of each χ² bin against frequency.

    These are the errors of Eq. 29 of Lindblom & Cutler (2016). For a result measured on a
    detector's data, each bin's residual is drawn instead, with the ±1σ and ±2σ bands of the noise.

    Returns
    -------
    matplotlib.axes.Axes
        `ax`, or the axes of a new figure.

    Raises
    ------
    InputError
        If `result` is not one `Accuracy`.

    Examples
    --------
    >>> from pycbc_chi2acc import Search, compare
    >>> search = Search("aLIGOZeroDetHighPower", segment_length=4, chisq_bins=8)
    >>> result = compare("IMRPhenomXAS", "IMRPhenomD", {"mass1": 40, "mass2": 20}, search, snr=20)
    >>> ax = bin_errors(result)
    """
    if isinstance(result, Measurement):
        residuals = goodness.residuals_in_sigmas(result.as_measured)
        return draw_residuals(result.bin_frequencies, residuals, ax)
    ax, edges = _over_bins(_checked(result).bin_frequencies, ax)
    weights = np.where(result.bin_weights > 0, result.bin_weights, np.nan)
    for error, label, color, dashes in (
        (result.phase_error, "Phase δφ (rad)", BLUE, "-"),
        (result.amplitude_error, "Amplitude δψ (fraction)", ORANGE, (0, (3, 1))),
    ):
        ax.stairs(error / weights, edges, baseline=None, label=label, color=color, ls=dashes, lw=2)
    ax.axhline(0, color=GREY, linewidth=0.6)
    ax.set_ylabel("Mean error in the bin")
    canvas.legend(ax)
    return ax


def bin_shares(result: Accuracy, *, ax: Axes | None = None) -> Axes:
    """Draw each bin's share of δχ² against frequency.

    Returns
    -------
    matplotlib.axes.Axes
        `ax`, or the axes of a new figure.

    Raises
    ------
    InputError
        If `result` is not one `Accuracy`.

    Examples
    --------
    >>> from pycbc_chi2acc import Search, compare
    >>> search = Search("aLIGOZeroDetHighPower", segment_length=4, chisq_bins=8)
    >>> result = compare("IMRPhenomXAS", "IMRPhenomD", {"mass1": 40, "mass2": 20}, search, snr=20)
    >>> ax = bin_shares(result)
    """
    ax, edges = _over_bins(_checked(result).bin_frequencies, ax)
    if has_error(result):
        label = f"Each of the {result.num_bins} bins"
        shares = verdict.error_shares(result.amplitude_error, result.phase_error)
        ax.stairs(shares, edges, fill=True, color=BLUE, label=label, zorder=0)
        ax.axhline(1 / result.num_bins, color="black", ls=":", label="An even spread")
        canvas.legend(ax)
    else:
        canvas.remark(ax, "No error beyond rounding")
    ax.set_ylim(bottom=0)
    is_measured = isinstance(result, Measurement)
    ax.set_ylabel(
        r"Share of the measured $\chi^2_r$" if is_measured else r"Share of $\delta\chi^2_r$"
    )
    ax.locator_params(axis="y", steps=[1, 2, 5])
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    return ax


def chisq_vs_snr(
    result: Accuracy, *, snrs: ArrayLike | None = None, ax: Axes | None = None
) -> Axes:
    """Draw the mean and the spread of the search's χ²_r in Gaussian noise, against SNR.

    `snrs` are the matched-filter SNRs to draw. By default they span the critical SNR.

    Returns
    -------
    matplotlib.axes.Axes
        `ax`, or the axes of a new figure.

    Raises
    ------
    InputError
        If `result` is not one `Accuracy`, or `snrs` are not two or more numbers above 0.

    Examples
    --------
    >>> from pycbc_chi2acc import Search, compare
    >>> search = Search("aLIGOZeroDetHighPower", segment_length=4, chisq_bins=8)
    >>> result = compare("IMRPhenomXAS", "IMRPhenomD", {"mass1": 40, "mass2": 20}, search, snr=20)
    >>> ax = chisq_vs_snr(result, snrs=range(5, 50))
    """
    if isinstance(result, Measurement):
        return _without_a_forecast(ax)
    ax, grid, louder = _over_snr(result, snrs, ax)
    mean, spread = np.array([(each.expected_chisq_r, each.chisq_r_std) for each in louder]).T
    ax.plot(grid, mean, color=BLUE, label="This template, ±1σ")
    ax.fill_between(grid, mean - spread, mean + spread, color=BLUE, alpha=0.2, linewidth=0)
    ax.axhline(noise.mean(0), color=GREY, linestyle="--", label="Perfect template, ±1σ")
    ax.axhspan(1 - result.tolerance, 1 + result.tolerance, color=GREY, alpha=0.15, linewidth=0)
    if grid[0] <= result.critical_snr <= grid[-1]:
        label = f"Critical SNR, {result.critical_snr:.3g}"
        ax.axvline(result.critical_snr, color=RED, linestyle=":", label=label)
    ax.set_ylabel(r"$\chi^2_r$ in Gaussian noise")
    canvas.legend(ax)
    return ax


def newsnr_vs_snr(
    result: Accuracy, *, snrs: ArrayLike | None = None, ax: Axes | None = None
) -> Axes:
    """Draw the mean re-weighted SNR in Gaussian noise against the matched-filter SNR.

    The re-weighted SNR is Eq. 8 of Lindblom & Cutler (2016). `snrs` are the matched-filter SNRs to
    draw. By default they span the critical SNR.

    Returns
    -------
    matplotlib.axes.Axes
        `ax`, or the axes of a new figure.

    Raises
    ------
    InputError
        If `result` is not one `Accuracy`, or `snrs` are not two or more numbers above 0.

    Examples
    --------
    >>> from pycbc_chi2acc import Search, compare
    >>> search = Search("aLIGOZeroDetHighPower", segment_length=4, chisq_bins=8)
    >>> result = compare("IMRPhenomXAS", "IMRPhenomD", {"mass1": 40, "mass2": 20}, search, snr=20)
    >>> ax = newsnr_vs_snr(result, snrs=range(5, 50))
    """
    if isinstance(result, Measurement):
        return _without_a_forecast(ax)
    ax, grid, louder = _over_snr(result, snrs, ax)
    perfect = grid * noise.mean_reweighting(result.dof, 0.0)
    ax.plot(grid, [each.expected_newsnr for each in louder], color=BLUE, label="This template")
    ax.plot(grid, perfect, color=GREY, linestyle="--", label="Perfect template")
    if result.newsnr_ceiling <= grid[-1]:
        label = f"Ceiling, {result.newsnr_ceiling:.3g}"
        ax.axhline(result.newsnr_ceiling, color=RED, linestyle=":", label=label)
    ax.set(yscale="log", ylabel=r"Mean re-weighted SNR $\hat\rho_m$")
    canvas.number_plainly(ax.yaxis)
    canvas.legend(ax)
    return ax


def draw_residuals(frequencies: np.ndarray, residuals: np.ndarray, ax: Axes | None) -> Axes:
    """Draw the complex `residuals` of the bins between `frequencies`, against the noise's bands."""
    ax, edges = _over_bins(frequencies, ax)
    ax.axhspan(-2, 2, color=GREY, alpha=0.12, linewidth=0, label="Noise, ±1σ and ±2σ")
    ax.axhspan(-1, 1, color=GREY, alpha=0.15, linewidth=0)
    centres = np.sqrt(edges[1:] * edges[:-1])
    size = 5 if len(centres) <= _MOST_LINES else 2.5
    ax.plot(centres, residuals.imag, "o", color=BLUE, markersize=size, label="Phase")
    ax.plot(centres, residuals.real, "D", color=ORANGE, markersize=0.8 * size, label="Amplitude")
    reach = 1.1 * max(3, abs(residuals.real).max(), abs(residuals.imag).max())
    ax.set(ylim=(-reach, reach), ylabel="Residual (σ of the noise)")
    canvas.legend(ax)
    return ax


def _without_a_forecast(ax: Axes | None) -> Axes:
    """Return empty axes with a remark that noisy data cannot be scaled to other SNRs."""
    ax = canvas.axes(ax)
    ax.set(xticks=[], yticks=[])
    canvas.remark(
        ax, "The signal holds noise, which would not\ngrow with the SNR: see measure_event"
    )
    return ax


def _checked(result: Accuracy) -> Accuracy:
    """Return the result of one detector. For a network, that is the worst detector."""
    if not isinstance(result, Accuracy):
        raise InputError(f"result is a {type(result).__name__}; give one Accuracy, as from compare")
    return result.detectors[result.ifo] if isinstance(result, NetworkAccuracy) else result


def _over_bins(frequencies: np.ndarray, ax: Axes | None) -> tuple[Axes, np.ndarray]:
    """Return axes of frequency with the bins' edges marked, and those edges as they are drawn."""
    ax = canvas.axes(ax)
    ax.set(xscale="log", xlabel="Frequency (Hz)")
    edges = np.where(frequencies > 0, frequencies, frequencies[1] / 2)  # 0 Hz has no logarithm
    height = 1 if len(edges) - 1 <= _MOST_LINES else 0.04
    ax.vlines(edges, 0, height, transform=ax.get_xaxis_transform(), color="0.8", lw=0.5, zorder=0.9)
    ax.set_xlim(edges[0], edges[-1])
    canvas.number_plainly(ax.xaxis)
    ax.grid(False, which="both")
    return ax, edges


def _over_snr(
    result: Accuracy, snrs: ArrayLike | None, ax: Axes | None
) -> tuple[Axes, np.ndarray, list[Accuracy]]:
    """Return axes of SNR, a grid of SNRs, and the result scaled to each of them."""
    result = _checked(result)
    ax = canvas.axes(ax)
    ax.set(xscale="log", xlabel=canvas.SNR_LABEL)
    low = max(1, min(4, result.critical_snr / 2))
    grid = canvas.snr_grid(snrs, low, np.clip(4 * result.critical_snr, 30, 1000))
    ax.set_xlim(grid[0], grid[-1])
    canvas.number_plainly(ax.xaxis)
    return ax, grid, [result.at_snr(snr) for snr in grid]
