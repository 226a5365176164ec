"""δχ² for series in hand."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from pycbc.types import FrequencySeries

from ..adapters.series import Series, as_pycbc, is_series, resized
from ..base.errors import InputError
from ..base.isolation import one_thread
from ..core.accuracy import Accuracy, check_amplitude
from ..core.chisq import DEFAULT_EPSILON_MAX
from ..core.overlap import Overlap
from .bins import BinRule
from .filtering import FilterInput

ManyBins = list[int] | list[str] | list[int | str] | tuple[int | str, ...] | range | np.ndarray
Bins = int | str | ManyBins
#: A number, an array on the template's frequencies, a series, or a function of frequency.
Error: TypeAlias = float | np.ndarray | FrequencySeries | Callable[[np.ndarray], ArrayLike]


def delta_chisq(
    template: Series,
    signal: Series,
    num_bins: Bins,
    psd: FrequencySeries,
    low_frequency_cutoff: float | None = None,
    high_frequency_cutoff: float | None = None,
    *,
    snr: float | None = None,
    time_window: tuple[float, float] | None = None,
    epsilon_max: float = DEFAULT_EPSILON_MAX,
) -> Accuracy | list[Accuracy]:
    """Return how much `template`'s error adds to the χ² of `signal`.

    The first six arguments are those of ``pycbc.vetoes.power_chisq``, and the bins are those
    that PyCBC would use on the same objects.

    Parameters
    ----------
    template, signal
        Time or frequency series of PyCBC, gwpy or LAL.
    num_bins : int, str, or a list of them
        p. A template from ``FilterBank`` may also have a rule or an expression.
    psd
        A frequency series.
    low_frequency_cutoff, high_frequency_cutoff : float, optional
        The band in Hz; by default, wherever the PSD is known.
    snr : float, optional
        Scale the signal to this matched-filter SNR. By default it keeps its amplitude.
    time_window : (float, float), optional
        Where to seek the peak, in the signal's own time. With it, `signal` can be real strain.
    epsilon_max : float
        The mismatch that the detection standard allows.

    Returns
    -------
    Accuracy, or a list with one for each of a list of `num_bins`

    Raises
    ------
    InputError
        If the series do not share a grid, or the PSD has a gap in the band.

    Examples
    --------
    >>> from pycbc.psd import aLIGOZeroDetHighPower
    >>> from pycbc.waveform import get_fd_waveform
    >>> h, _ = get_fd_waveform(approximant="IMRPhenomD", mass1=40, mass2=30, delta_f=1, f_lower=20)
    >>> psd = aLIGOZeroDetHighPower(len(h), 1, 20)
    >>> delta_chisq(h, 2j * h, 4, psd, 20, snr=20).delta_chisq_r < 1e-10
    True
    """
    inputs = FilterInput(
        template, signal, psd, low_frequency_cutoff, high_frequency_cutoff, time_window
    )
    return _measured(inputs, num_bins, snr, epsilon_max)


def delta_chisq_from_errors(
    template: Series,
    amplitude_error: Error,
    phase_error: Error,
    num_bins: Bins,
    psd: FrequencySeries,
    low_frequency_cutoff: float | None = None,
    high_frequency_cutoff: float | None = None,
    *,
    snr: float | None = None,
    epsilon_max: float = DEFAULT_EPSILON_MAX,
) -> Accuracy | list[Accuracy]:
    """Return `delta_chisq` for the signal `template` × exp(−δψ − iδφ) (Eq. 17).

    `amplitude_error` δψ and `phase_error` δφ, in radians, are each a function of frequency in
    Hz, a frequency series, an array on the template's frequencies, or a number.

    Returns
    -------
    Accuracy, or a list with one for each of a list of `num_bins`

    Raises
    ------
    InputError
        As `delta_chisq` does, and for an error that is not finite throughout the band.

    Examples
    --------
    >>> from pycbc.psd import aLIGOZeroDetHighPower
    >>> from pycbc.waveform import get_fd_waveform
    >>> h, _ = get_fd_waveform(approximant="IMRPhenomD", mass1=40, mass2=30, delta_f=1, f_lower=20)
    >>> psd = aLIGOZeroDetHighPower(len(h), 1, 20)
    >>> result = delta_chisq_from_errors(h, lambda f: 0.5 * (f > 100), 0, 4, psd, 20, snr=20)
    >>> result.meets_chisq_standard
    False
    """
    inputs = FilterInput(template, template, psd, low_frequency_cutoff, high_frequency_cutoff, None)
    band = inputs.signal_band
    frequencies = np.arange(band.start, band.stop) * inputs.grid.delta_f
    amplitude = _error_at("amplitude_error", amplitude_error, frequencies, band, inputs.sizes)
    phase = _error_at("phase_error", phase_error, frequencies, band, inputs.sizes)
    inputs.signal = np.zeros(inputs.grid.size, complex)
    inputs.signal[band] = inputs.template[band] * np.exp(-amplitude - 1j * phase)
    return _measured(inputs, num_bins, snr, epsilon_max)


def rules_of(bins: Bins) -> tuple[list[BinRule], bool]:
    """Return the rules in a value or a list of them, and whether it was a list."""
    if not isinstance(bins, list | tuple | range | np.ndarray) or np.shape(bins) == ():
        return [BinRule(bins)], False
    if not len(bins):
        raise InputError("the list of numbers of bins is empty; give at least one")
    return [BinRule(item) for item in bins], True


@one_thread()
def _measured(inputs: FilterInput, num_bins: Bins, snr: float | None, epsilon_max: float) -> Any:
    rules, many = rules_of(num_bins)
    overlap = Overlap(
        inputs.template,
        inputs.signal,
        inputs.weights,
        inputs.band,
        inputs.grid.delta_f,
        window=inputs.window,
    )
    if snr is None:
        check_amplitude(overlap.optimal_snr)
    results: list[Accuracy] = []
    for rule in rules:
        edges, notes = inputs.edges(rule)
        if inputs.window:
            notes += (
                f"the peak is at {inputs.own_time(overlap.time):.4f} s; if the signal holds noise, "
                "only snr and search_chisq_r, the measured χ²_r, mean anything",
            )
        results.append(
            overlap.accuracy(
                edges, snr=snr, epsilon_max=epsilon_max, notes=notes, template_params=inputs.binary
            )
        )
    return results if many else results[0]


def _error_at(
    name: str, error: Any, frequencies: np.ndarray, band: slice, sizes: set[int]
) -> np.ndarray:
    if is_series(error):
        values = _interpolated(name, error, frequencies)
    elif callable(error):
        try:
            values = np.asarray(error(frequencies))
        except (TypeError, ValueError):  # it takes one frequency at a time
            values = np.array([error(frequency) for frequency in frequencies])
    else:
        values = np.asarray(error)
        if values.ndim == 1 and len(values) in sizes:
            values = resized(values, band.stop)[band]
    if values.shape not in ((), frequencies.shape) or values.dtype.kind not in "fiu":
        raise InputError(
            f"{name} is {values.dtype} of shape {values.shape}; give real numbers, one for each "
            f"of the template's {max(sizes)} frequencies"
        )
    bad = ~np.isfinite(np.broadcast_to(values, frequencies.shape))
    if bad.any():
        raise InputError(f"{name} is not finite at {frequencies[bad][0]:g} Hz; narrow the band")
    return values


def _interpolated(name: str, error: Any, frequencies: np.ndarray) -> np.ndarray:
    if hasattr(error, "frequencies"):  # gwpy's series, which may be unevenly spaced
        known, values = error.frequencies.to_value("Hz"), error.value
    else:
        series = as_pycbc(error, name)
        if not isinstance(series, FrequencySeries):
            raise InputError(f"{name} is a time series; give it as a function of frequency")
        known, values = series.sample_frequencies.numpy(), series.numpy()
    if known[0] > frequencies[0] or known[-1] < frequencies[-1]:
        raise InputError(
            f"{name} covers {known[0]:g}–{known[-1]:g} Hz, and the band is {frequencies[0]:g}–"
            f"{frequencies[-1]:g} Hz; extend it, or narrow the band"
        )
    return np.interp(frequencies, known, values)
