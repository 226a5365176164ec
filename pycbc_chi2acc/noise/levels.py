"""How the search's PSD estimate and its PSD variation affect the level of stationary noise.

Both are measured with PyCBC's own functions, on simulated noise.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pycbc.psd
from pycbc.noise.reproduceable import colored_noise
from pycbc.types import FrequencySeries, TimeSeries
from scipy import fft

from ..adapters.psd_models import is_model, model_names
from ..base.errors import InputError, unknown
from ..io.files import reading
from ..pipeline.filtering import Filtering
from ..pipeline.filters import Filters
from ..pipeline.noise_level import NoiseLevel, NoiseLevels
from ..pipeline.options import InspiralOptions
from ..pipeline.psd_variation import MEAN_IN_NOISE, Response
from ..pipeline.ranking import Rankings
from ..search.detector import Detector
from .conditioning import PAD_SECONDS, Conditioning

#: Without ``psd-num-segments``, a search averages all of a job's data: usually this many seconds.
_JOB_SECONDS = 2048
#: This many samples of white noise give the effect of a PSD estimate to 0.1%.
_WHITE_SAMPLES = 2**20
#: The default of ``--fake-strain-filter-duration``, and the name of the PSD model with no noise.
_FAKE_FILTER_SECONDS, _ZERO_NOISE = 128, "zeroNoise"
#: The PSD variation of simulated noise is measured over this many ``psdvar_long_segment``.
_FAKE_SEGMENTS = 2
#: If less than this share of the PSD variation's weight is below the band, its effect is under 1%.
NEGLIGIBLE_SHARE = 0.005
#: The number of quantiles that represent the part of the PSD variation from below the band.
_NUM_QUANTILES = 100


def noise_levels(filtering: Filtering, rankings: Rankings, known: NoiseLevels) -> NoiseLevels:
    """Return each detector's noise levels: those `known`, or else that of stationary noise."""
    return {
        ifo: known.get(ifo) or [_stationary_level(filtering, rankings, ifo)]
        for ifo in filtering.ifos
    }


def _stationary_level(filtering: Filtering, rankings: Rankings, ifo: str) -> NoiseLevel:
    options = filtering.options[ifo]
    has_noise = options.fake_strain_from_file or options.fake_strain not in (None, _ZERO_NOISE)
    if not (options.psd_estimation or has_noise or rankings.uses_psd_variation):
        return NoiseLevel()
    filters = filtering.filters(ifo)
    level, sigma_gain, kept = effect_of_estimate(filters.detector, options)
    response = Response()
    if has_noise and rankings.uses_psd_variation:
        response = _response_to_fake_strain(filters, options)
    return NoiseLevel(
        np.array([level]), np.ones(1), kept * sigma_gain, sigma_gain, response.at_level(level)
    )


def estimate_seconds(options: InspiralOptions[float]) -> int:
    """Return the seconds of strain that the search uses for one estimate of its PSD."""
    if not options.psd_num_segments:
        return _JOB_SECONDS
    strides = (options.psd_num_segments - 1) * options.psd_segment_stride
    return int(np.ceil(strides + options.psd_segment_length))


def estimated_psd(
    strain: TimeSeries, options: InspiralOptions[float], detector: Detector
) -> FrequencySeries:
    """Return the PSD that ``pycbc_inspiral`` makes of `strain`, on the grid of `detector`."""
    if not 0 < options.psd_segment_stride <= options.psd_segment_length:
        raise InputError(
            f"psd_segment_stride is {options.psd_segment_stride:g}; give more than 0, and at most "
            f"the psd_segment_length of {options.psd_segment_length:g}"
        )
    length, stride = (
        round(seconds * strain.sample_rate)
        for seconds in (options.psd_segment_length, options.psd_segment_stride)
    )
    whole_segments = strain[: length + (len(strain) - length) // stride * stride]
    psd = pycbc.psd.welch(whole_segments, length, stride, avg_method=options.psd_estimation)
    psd = pycbc.psd.interpolate(psd, detector.grid.delta_f)
    if detector.truncation:
        psd = pycbc.psd.inverse_spectrum_truncation(psd, **detector.truncation)
    return psd


class Effect(NamedTuple):
    """The effect of using an estimate S′ of the PSD S, in stationary noise with periodogram P."""

    #: The variance of the SNR: Σ(P/S′²) / Σ(1/S′).
    level: float = 1.0
    #: The factor on a template's σ. S′ scatters, so the mean of S/S′ is above 1.
    sigma_gain: float = 1.0
    #: A signal's SNR as a fraction of its σ. The signal is in the data from which the PSD is
    #: estimated, where it beats with the noise, so S′ is highest where the two add up. By Stein's
    #: lemma the fraction is Σ(P/S′) / Σ(S/S′), however faint the signal is.
    kept: float = 1.0


def effect_of_estimate(detector: Detector, options: InspiralOptions[float]) -> Effect:
    """Return the effect of the search's PSD estimate. White noise serves for any PSD shape."""
    if not options.psd_estimation:
        return Effect()
    seconds = estimate_seconds(options)
    rate = 2 ** round(np.log2(_WHITE_SAMPLES / seconds))
    samples = np.random.default_rng(0).normal(size=seconds * rate)
    samples *= np.sqrt(rate / 2) / samples.std()  # for a PSD of 1
    truncation = dict(detector.truncation)
    if truncation:
        length = truncation["max_filter_len"] * rate / (2 * detector.grid.nyquist)
        truncation |= {"max_filter_len": round(length), "low_frequency_cutoff": None}
    white = replace(
        detector, grid=replace(detector.grid, delta_f=1 / seconds), truncation=truncation
    )
    # The lowest and the highest 2% of the frequencies are left out, for the estimate's edges.
    inner = slice(len(samples) // 100, -len(samples) // 100)
    inverse = 1 / estimated_psd(TimeSeries(samples, 1 / rate), options, white).numpy()[inner]
    power = 2 / (rate**2 * seconds) * abs(fft.rfft(samples)[inner]) ** 2
    level = np.sum(power * inverse**2) / inverse.sum()
    # A PSD that is itself an estimate already includes the gain in σ.
    sigma_gain = 1.0 if detector.psd_is_estimate else np.sqrt(inverse.mean() * power.mean())
    kept = np.average(power, weights=inverse) / power.mean()
    return Effect(float(level), float(sigma_gain), float(kept))


class Variation(NamedTuple):
    """PyCBC's PSD variation of some strain."""

    #: One value for each second, measured over the ``psdvar_segment`` that ends at that second.
    series: TimeSeries
    #: The share of the filter's weight that is within its band.
    share: float


def variation_of(
    strain: TimeSeries, filters: Filters, options: InspiralOptions[float]
) -> Variation:
    """Return the variation of conditioned strain, which is a whole number of seconds long."""
    duration, stride = options.psdvar_psd_duration, options.psdvar_psd_stride
    method = options.psd_estimation or "median"
    long_segment = min(options.psdvar_long_segment, round(strain.duration))
    with np.errstate(divide="ignore"):  # at 0 Hz, which PyCBC then leaves out
        series = pycbc.psd.calc_filt_psd_variation(
            strain,
            options.psdvar_segment,
            options.psdvar_short_segment,
            long_segment,
            duration,
            stride,
            method,
            options.psdvar_low_freq,
            filters.variation.f_upper,
        )
    rate = round(strain.sample_rate)
    psd = pycbc.psd.welch(
        strain[: round(long_segment * rate)],
        round(duration * rate),
        round(stride * rate),
        avg_method=method,
    )
    return Variation(series, filters.variation.share_in_band(psd))


def response_of(variations: np.ndarray, share: float, level: float) -> Response:
    """Split PSD `variations`, measured at a mean noise `level`, into in-band and lower parts."""
    if share > 1 - NEGLIGIBLE_SHARE:
        return Response(float(variations.mean()) / MEAN_IN_NOISE).at_level(level)
    quantiles = np.quantile(variations, (np.arange(_NUM_QUANTILES) + 0.5) / _NUM_QUANTILES)
    return Response(share, (quantiles - share * MEAN_IN_NOISE).clip(0).tolist()).at_level(level)


def _response_to_fake_strain(filters: Filters, options: InspiralOptions[float]) -> Response:
    """Return the variation of the noise that ``pycbc_inspiral`` makes from its ``fake-strain``."""
    rate = round(filters.rate)
    grid = rate * _FAKE_FILTER_SECONDS // 2 + 1, 1 / _FAKE_FILTER_SECONDS, options.fake_strain_flow
    if path := options.fake_strain_from_file:
        with reading(str(path)):
            psd = pycbc.psd.from_txt(path, *grid, is_asd_file=True)
    elif is_model(options.fake_strain):
        psd = pycbc.psd.from_string(options.fake_strain, *grid)
    else:
        raise unknown("fake_strain", options.fake_strain, model_names())

    seconds = round(_FAKE_SEGMENTS * options.psdvar_long_segment) + 2 * PAD_SECONDS
    strain = colored_noise(
        psd, 0, seconds, sample_rate=rate, low_frequency_cutoff=options.fake_strain_flow
    )
    ungated = replace(options, gating_file=None, autogating_threshold=0.0)
    strain = Conditioning(filters.detector, ungated).apply(strain).crop(PAD_SECONDS, PAD_SECONDS)
    series, share = variation_of(strain, filters, options)
    return response_of(series.numpy(), share, 1.0)
