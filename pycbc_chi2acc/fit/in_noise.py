"""The best template for an event in noise, from rough masses.

Blocks average away a signal whose phase is far from their template's. So the chirp mass is first
scanned with whole templates, as in a small bank, and the shared fit starts from the loudest. Both
work on the shortest segment that holds the event.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from pycbc.types import FrequencySeries
from scipy import fft, ndimage

from ..adapters.series import Grid
from ..base.errors import InputError
from ..base.isolation import captured_stderr
from ..core.overlap import power
from ..parameters.binary import duration
from ..search.template import Template, raise_unless_refusal
from ..waveforms.chirp import coefficients_of, phase_metric
from .coordinates import Coordinates
from .network import Recording, SharedTemplate, fit_shared
from .parameters import Fit

#: How far ln(chirp mass) is scanned either way. It takes in source masses up to a redshift of 0.3.
_REACH = 0.27
#: A fit that ends on a bound may have started too far off, so the scan is repeated this far.
_WIDE_REACH = 0.8
#: A step of the scan changes the phase by so many radians rms, which loses at most 5% of the SNR.
_STEP_RADIANS = 0.6
#: These were chosen by trial: the longest step in ln(chirp mass), and the most frequencies that a
#: scan evaluates in all, for a model in frequency and for one in time.
_LONGEST_STEP = 0.03
_BUDGET, _BUDGET_IN_TIME = 2.5e6, 2e5
#: However long the templates are, the scan takes so many steps either way.
_FEWEST_STEPS = 4
#: The seconds that are kept after the latest arrival, for the ringdown.
_AFTER = 0.5


def fit_in_noise(
    start: SharedTemplate,
    recordings: Sequence[Recording],
    maximize: str,
    fit: Fit | None,
    effort: float,
) -> SharedTemplate:
    """Return the template of the highest network SNR, which is never lower than at `start`."""
    template = start.widest
    if maximize == "time-phase" or template.model.is_fixed:
        return start
    scans = maximize == "parameters" and "mchirp" in Coordinates(template, fit).names

    def scanned(reach: float) -> tuple[SharedTemplate, list[Recording]]:
        # A chirp lasts as its mass to the power −5/3.
        seconds = duration(template.binary, template.f_lower) * math.exp(5 / 3 * reach)
        short = [_shortened(recording, seconds) for recording in recordings]
        first = SharedTemplate.of(template.model, start.binaries, short)
        return _loudest_chirp_mass(first, short, effort, reach) if scans else first, short

    found = fit_shared(*scanned(_REACH), maximize, fit, effort)
    if scans and found.on_bound:
        rival, short = scanned(_WIDE_REACH)
        if rival.snr > found.snr:
            found = fit_shared(rival, short, maximize, fit, effort)

    whole = SharedTemplate.of(template.model, found.binaries, recordings)
    if whole.snr < start.snr:
        return start
    return replace(found, templates=whole.templates, overlaps=whole.overlaps)


def _shortened(recording: Recording, seconds: float) -> Recording:
    """Return a recording on a coarser grid, for templates that last no more than `seconds`.

    The strain is cut after it is divided by the PSD, so their overlaps with it stay as they were.
    """
    detector = recording.detector
    grid = detector.grid
    earliest, latest = recording.window or (0.0, 0.0)
    needed = seconds + latest - earliest + 2 * _AFTER
    stride = math.gcd(grid.size - 1, 2 ** max(0, int(math.log2(grid.duration / needed))))
    if stride == 1:
        return recording
    coarse = Grid(grid.delta_f * stride, (grid.size - 1) // stride + 1, grid.f_lower)
    inverse = ndimage.convolve1d(1 / detector.psd.numpy().astype(float), np.ones(stride) / stride)
    with np.errstate(divide="ignore"):
        psd = FrequencySeries(1 / inverse[::stride], delta_f=coarse.delta_f)
    short = replace(detector, grid=coarse, psd=psd)

    overwhitened = fft.irfft(recording.values * detector.weights)
    count = len(overwhitened) // stride
    after = round((latest + _AFTER) * 2 * grid.nyquist)
    kept = fft.rfft(np.roll(overwhitened.take(range(after - count, after), mode="wrap"), after))
    values = np.zeros(coarse.size, complex)
    np.divide(stride * kept, short.weights, out=values, where=short.weights > 0)
    return Recording(short, values, recording.window)


def _loudest_chirp_mass(
    start: SharedTemplate, recordings: Sequence[Recording], effort: float, reach: float
) -> SharedTemplate:
    """Return the loudest of the templates that differ from `start` in their total mass alone."""
    template = start.widest
    step = min(_STEP_RADIANS / _radians_per_log_mass(template), _LONGEST_STEP)
    budget = effort * (_BUDGET_IN_TIME if template.model.domain == "time" else _BUDGET)
    affordable = max(int(budget / template.detector.grid.size / 2), _FEWEST_STEPS)
    count = min(math.ceil(reach / step), affordable)
    best = start
    for factor in np.exp(step * np.arange(-count, count + 1)).tolist():
        masses = {name: factor * template.binary[name] for name in ("mass1", "mass2")}
        binaries = [binary | masses for binary in start.binaries]
        try:
            with captured_stderr():
                trial = SharedTemplate.of(template.model, binaries, recordings)
        except InputError as error:
            raise_unless_refusal(error)
            continue
        if trial.snr > best.snr:
            best = trial
    return best


def _radians_per_log_mass(template: Template) -> float:
    """Return how fast the rms phase changes with the mass, at the best time and constant phase."""
    band = template.band
    detector = template.detector
    frequencies = np.arange(band.start, band.stop) * detector.grid.delta_f
    metric = phase_metric(frequencies, power(template.values[band], detector.weights[band]))
    change = 1e-6
    heavier = {name: (1 + change) * template.binary[name] for name in ("mass1", "mass2")}
    difference = coefficients_of(template.binary | heavier) - coefficients_of(template.binary)
    return float(np.linalg.norm(difference @ metric) / change)
