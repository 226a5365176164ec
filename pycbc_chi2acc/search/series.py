"""δχ² from a template and a signal that the user supplies as time or frequency series."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from pycbc.types import FrequencySeries

from ..adapters.series import Series
from ..base.errors import InputError, checked_seed, whole_number
from ..base.isolation import one_thread
from ..core.accuracy import Accuracy, check_amplitude
from ..core.chisq import DEFAULT_EPSILON_MAX
from ..core.overlap import Overlap, noise_profile
from ..core.variants import EnvelopeAccuracy, Measurement
from ..io.envelope import is_envelope, read_envelope
from ..io.files import FilePath
from .bins import BinRule
from .errors import error_at, scatter
from .filtering import FilterInput

ManyBins = list[int] | list[str] | list[int | str] | tuple[int | str, ...] | range | np.ndarray
Bins = int | str | ManyBins
#: A number, an array on the template's frequencies, a series, (frequencies, values), a function of
#: frequency, or an envelope's file.
Error: TypeAlias = (
    float
    | np.ndarray
    | FrequencySeries
    | tuple[ArrayLike, ArrayLike]
    | Callable[[np.ndarray], ArrayLike]
    | FilePath
)

#: The most draws from an envelope. This many give its 95th percentile to a few tenths of a percent.
_MOST_DRAWS = 100_000
#: No real source has had so high an SNR, but a waveform at PyCBC's default 1 Mpc does.
_LOUDEST_SOURCE = 300


def delta_chisq(
    template: Series,
    signal: Series,
    num_bins: Bins,
    psd: FrequencySeries | FilePath,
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
        The number of χ² bins, p. With a template from ``FilterBank``, it may also be a past
        search's name, such as "O3", or a ``--chisq-bins`` expression.
    psd
        A frequency series, a curve's name such as "O5", or a file.
    low_frequency_cutoff, high_frequency_cutoff : float, optional
        The band in Hz; by default, wherever the PSD is known.
    snr : float, optional
        Scale the signal to this matched-filter SNR. By default it keeps its amplitude.
    time_window : (float, float), optional
        The times in seconds, on the signal's own axis, between which to seek the SNR peak. With a
        window, `signal` can be a detector's data, and the result then shows only the measured
        values. `measure_event` gives a fuller analysis of such data.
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
    rules, many = rules_of(num_bins)
    [results] = _results(inputs, [inputs.signal], rules, snr, epsilon_max)
    return results if many else results[0]


def delta_chisq_from_errors(
    template: Series,
    amplitude_error: Error,
    phase_error: Error | None,
    num_bins: Bins,
    psd: FrequencySeries | FilePath,
    low_frequency_cutoff: float | None = None,
    high_frequency_cutoff: float | None = None,
    *,
    snr: float | None = None,
    epsilon_max: float = DEFAULT_EPSILON_MAX,
    num_draws: int = 200,
    seed: int = 0,
    correction_type: str | None = None,
) -> Accuracy | list[Accuracy]:
    """Return `delta_chisq` for a template with known errors in its amplitude and phase.

    The signal is `template` × exp(−δψ − iδφ) (Eq. 17), where δψ is `amplitude_error`, and δφ is
    `phase_error` in radians. Each may be a function of frequency in Hz, a frequency series, a pair
    (frequencies, values), an array on the template's frequencies, or a number.

    Either may also be the path of one of the LVK's calibration envelopes. If `amplitude_error` is
    an envelope and `phase_error` is None, the envelope gives both errors. The result is then that
    of the envelope's median. Its ``draws`` holds the results for `num_draws` random curves drawn
    with `seed`, and ``delta_chisq_r_draws`` holds their δχ²_r.

    `correction_type` says whether the envelope multiplies the "data", as LIGO's do, or the
    "template", as Virgo's do. By default it is inferred from the file's name.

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
    rules, many = rules_of(num_bins)
    signals = _with_errors(inputs, amplitude_error, phase_error, num_draws, seed, correction_type)
    results, *draws = _results(inputs, signals, rules, snr, epsilon_max)
    if draws:
        results = list(map(EnvelopeAccuracy.of, results, zip(*draws, strict=True)))
    return results if many else results[0]


def rules_of(bins: Bins) -> tuple[list[BinRule], bool]:
    """Return the rules in a value or a list of them, and whether it was a list."""
    if not isinstance(bins, list | tuple | range | np.ndarray) or np.shape(bins) == ():
        return [BinRule(bins)], False
    if not len(bins):
        raise InputError("the list of numbers of bins is empty; give at least one")
    return [BinRule(item) for item in bins], True


@one_thread()
def _results(
    inputs: FilterInput,
    signals: Iterable[np.ndarray],
    rules: list[BinRule],
    snr: float | None,
    epsilon_max: float,
) -> list[list[Accuracy]]:
    """Return the result for each of `signals`, on the bins of each of the `rules`."""
    bins = [inputs.edges(rule) for rule in rules]
    profile = noise_profile(inputs.weights, inputs.grid.delta_f)
    results = []
    for signal in signals:
        overlap = Overlap(
            inputs.template,
            signal,
            inputs.weights,
            inputs.band,
            inputs.grid.delta_f,
            window=inputs.window,
        )
        if snr is None:
            check_amplitude(overlap.optimal_snr)
        peak = inputs.peak_notes(overlap.time)
        common: dict[str, Any] = {
            "snr": snr,
            "epsilon_max": epsilon_max,
            "template_params": inputs.binary,
            "snr_is_arbitrary": snr is None and overlap.optimal_snr > _LOUDEST_SOURCE,
        }
        found = []
        for rule, (edges, notes) in zip(rules, bins, strict=True):
            conditions = {"settings": {"chisq_bins": rule.expression}, "psd_profiles": [profile]}
            found.append(
                overlap.accuracy(edges, notes=notes + peak, conditions=conditions, **common)
            )
        if signal is inputs.signal and inputs.holds_noise:
            measured_snr = overlap.match() * overlap.optimal_snr
            found = [Measurement.of(result, measured_snr) for result in found]
        results.append(found)
    return results


def _with_errors(
    inputs: FilterInput,
    amplitude_error: Any,
    phase_error: Any,
    num_draws: int,
    seed: int,
    correction_type: str | None,
) -> Iterator[np.ndarray]:
    """Yield the template with the errors applied, and then once for each draw from an envelope."""
    if phase_error is None and is_envelope(amplitude_error):
        phase_error = amplitude_error
    band = inputs.signal_band
    delta_f = inputs.grid.delta_f
    exponent = np.zeros(band.stop - band.start, complex)
    envelopes = []
    errors = ("amplitude_error", amplitude_error, -1), ("phase_error", phase_error, -1j)
    for part, (name, error, factor) in enumerate(errors):
        if is_envelope(error):
            envelope = read_envelope(error, correction_type)[part]
            envelopes.append((envelope, factor))
            error = envelope.frequencies, envelope.median
        exponent += factor * error_at(name, error, band, delta_f, inputs.sizes)

    def signal(exponent: np.ndarray) -> np.ndarray:
        values = np.zeros(inputs.grid.size, complex)
        values[band] = inputs.template[band] * np.exp(exponent)
        return values

    whole_number("num_draws", num_draws, 1, _MOST_DRAWS)
    checked_seed(seed)
    yield signal(exponent)
    if not envelopes:
        return
    frequencies = np.arange(band.start, band.stop) * delta_f
    random = np.random.default_rng(seed)
    for _ in range(num_draws):
        drawn = (factor * scatter(each, frequencies, random) for each, factor in envelopes)
        yield signal(exponent + sum(drawn))
