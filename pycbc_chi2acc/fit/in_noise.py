"""The best template for an event in noise, starting from rough masses.

Averaging in blocks cancels a signal whose phase is far from the reference template's. So the chirp
mass is first scanned with full templates, as in a small bank, and the network fit starts from the
loudest. A time-domain model, or one with precession or higher modes, starts from the best fit of
its "aligned twin", a fast aligned-spin model that resembles it. All of this is done on the shortest
segment that holds the event.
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
from ..core import goodness
from ..core.overlap import power
from ..parameters.binary import ALIGNED, IN_PLANE, Binary, duration
from ..search.template import Template, raise_unless_refusal
from ..waveforms.chirp import coefficients_of, phase_metric
from ..waveforms.waveform import as_model
from .coordinates import Coordinates
from .network import Recording, SharedTemplate, fit_shared
from .parameters import ALIGNED_FIT, Fit

#: How far ln(chirp mass) is scanned either way. This is enough for a start at the source-frame
#: masses, up to a redshift of 0.3.
_REACH = 0.27
#: A fit that ends on a bound may have started too far off, so the scan is repeated with this reach.
_WIDE_REACH = 0.8
#: A step of the scan changes the phase by this many radians rms, which loses at most 5% of the SNR.
_STEP_RADIANS = 0.6
#: These were chosen by trial: the longest step in ln(chirp mass), and the most frequencies that a
#: scan evaluates in total, for a frequency-domain model and for a time-domain one.
_LONGEST_STEP = 0.03
_BUDGET, _BUDGET_IN_TIME = 2.5e6, 2e5
#: However long the templates are, the budget allows this many steps either way.
_FEWEST_STEPS = 4
#: If the budget would cut a scan short, it is made with `f_lower` raised by this factor (to at most
#: this many Hz), and is then refined with this many steps either way.
_HIGHER_START, _HIGHEST_START, _REFINING_STEPS = 1.5, 80, 8
#: The seconds that are kept after the latest arrival, for the ringdown.
_AFTER = 0.5
#: A change of masses and spins moves the SNR peak, so it may leave its window by this many seconds.
DRIFT = 0.1
#: In radians. Most detected binaries have an inclination near this, at which all modes contribute.
_FIRST_INCLINATION = 0.7
#: A template within this much of the best SNR² may overtake the best once it is fitted too.
_RIVAL_SNR_SQUARED = 10
#: The wide search is repeated until it gains less than this in SNR², up to this number of searches.
_SETTLED_SNR_SQUARED, _MOST_SEARCHES = 2, 4
#: It is also repeated, with `_HARDER` times the effort, while the p-value of χ² on `_NUM_BINS` bins
#: is below `_PLAINLY_REJECTED`.
_HARDER, _NUM_BINS, _PLAINLY_REJECTED = 3, 16, 0.01


def fit_in_noise(
    start: SharedTemplate,
    recordings: Sequence[Recording],
    maximize: str,
    fit: Fit | None,
    effort: float,
    near: Sequence[Binary] | None = None,
) -> SharedTemplate:
    """Return the template with the highest network SNR, which is never lower than at `start`.

    If `near` gives each detector a binary known to be close to the best, the wide search is
    skipped.
    """
    template = start.widest
    model = template.model
    if maximize == "time-phase" or model.is_fixed:
        return start
    recordings = [_widened(recording) for recording in recordings]
    is_near = near is not None
    if near is not None:
        start = SharedTemplate.of(model, near, recordings)
    free = Coordinates(template, fit, only_angles=maximize == "orientation").names
    if is_near or "mchirp" not in free:
        found = fit_shared(*_on_short_segment(start, recordings), maximize, fit, effort, is_near)
    elif (model.traits.is_simple and model.domain != "time") or not set(ALIGNED_FIT) <= set(free):
        found = _from_scan(start, recordings, fit, effort)
    else:
        found = _from_aligned_twin(start, recordings, fit, effort)

    whole = SharedTemplate.of(model, found.binaries, recordings)
    whole = max(whole, start, key=lambda each: each.snr)
    return replace(found, templates=whole.templates, overlaps=whole.overlaps)


def _from_scan(
    start: SharedTemplate, recordings: Sequence[Recording], fit: Fit | None, effort: float
) -> SharedTemplate:
    """Return the fit that starts from the loudest chirp mass."""

    found = fit_shared(*_scanned(start, recordings, effort, _REACH), "parameters", fit, effort)
    if found.on_bound or _leaves_signal(found):
        rival, short = _scanned(start, recordings, effort, _WIDE_REACH)
        if rival.snr > found.snr:
            found = fit_shared(rival, short, "parameters", fit, effort)
    return found


def _scanned(
    start: SharedTemplate, recordings: Sequence[Recording], effort: float, reach: float
) -> tuple[SharedTemplate, list[Recording]]:
    """Return the loudest template within `reach` in ln(mass), and the shortened recordings.

    A long chirp would need thousands of steps. Its mass is first found roughly with a higher
    low-frequency cutoff, which makes the chirp short.
    """
    first, short = _on_short_segment(start, recordings, reach)
    template = first.widest
    step = min(_STEP_RADIANS / _radians_per_log_mass(template), _LONGEST_STEP)
    budget = effort * (_BUDGET_IN_TIME if template.model.domain == "time" else _BUDGET)
    affordable = max(int(budget / template.detector.grid.size / 2), _FEWEST_STEPS)
    count = min(math.ceil(reach / step), affordable)
    higher = _HIGHER_START * template.f_lower
    if count * step >= reach or higher > _HIGHEST_START:
        return _loudest_of(first, short, step, count), short

    late = [each._replace(detector=each.detector.within(higher, math.inf)) for each in short]
    rough, _ = _scanned(
        SharedTemplate.of(template.model, start.binaries, late), late, effort, reach
    )
    # Noise may have misled the rough scan, so also refine around the masses that were given.
    starts = first, SharedTemplate.of(template.model, rough.binaries, short)
    count = min(count, _REFINING_STEPS)
    loudest = (_loudest_of(each, short, step, count) for each in starts)
    return max(loudest, key=lambda each: each.snr), short


def _from_aligned_twin(
    start: SharedTemplate, recordings: Sequence[Recording], fit: Fit | None, effort: float
) -> SharedTemplate:
    """Return the fit that starts from the masses and spins of a quick, aligned model."""
    template = start.widest
    model = template.model
    twin = as_model(model.traits.aligned_twin)
    aligned = {name: template.binary.get(name, 0.0) for name in ALIGNED}
    twins = SharedTemplate.of(twin, [aligned] * len(recordings), recordings)
    scout = _from_scan(twins, recordings, None, effort).widest.binary
    aligned = {name: scout[name] for name in ALIGNED}
    names = Coordinates(template, fit).names
    aligned |= {name: 0.0 for name in IN_PLANE if name in names}

    def seen_from(inclination: float) -> tuple[SharedTemplate, list[Recording]]:
        changes = aligned | ({"inclination": inclination} if "inclination" in names else {})
        binaries = [binary | changes for binary in start.binaries]
        return _on_short_segment(SharedTemplate.of(model, binaries, recordings), recordings)

    try:
        with captured_stderr():
            inclined, short = seen_from(_FIRST_INCLINATION)
            face_on, _ = seen_from(0.0)
    except InputError as error:  # the twin's best is out of this model's range
        raise_unless_refusal(error)
        return _from_scan(start, recordings, fit, effort)
    found = fit_shared(inclined, short, "parameters", fit, effort)
    if model.traits.is_simple:
        return found
    for rival in (face_on, short), _on_short_segment(start, recordings):
        if rival[0].snr ** 2 > found.snr**2 - _RIVAL_SNR_SQUARED:
            other = fit_shared(*rival, "parameters", fit, effort, is_near=True)
            found = max(found, other, key=lambda each: each.snr)

    # The blocks around this fit keep more of the signal, so a new search may find a better basin.
    for seed in range(1, _MOST_SEARCHES):
        before = found.snr
        again = _on_short_segment(found, recordings)
        harder = _HARDER if _leaves_signal(found) else 1
        other = fit_shared(*again, "parameters", fit, harder * effort, seed=seed)
        if other.snr > again[0].snr:
            found = other
        if found.snr**2 - before**2 < _SETTLED_SNR_SQUARED and not _leaves_signal(found):
            return found
    return replace(found, converged=False)


def _leaves_signal(found: SharedTemplate) -> bool:
    """Return whether the χ² test clearly rejects the template as a fit to the event."""
    chisq, dof = 0.0, 0
    for template, overlap in zip(found.templates, found.overlaps, strict=True):
        own, own_dof = goodness.chisq_and_dof(overlap.accuracy(template.edges(_NUM_BINS)))
        chisq += own
        dof += own_dof
    return goodness.p_value(chisq, dof) < _PLAINLY_REJECTED


def _widened(recording: Recording) -> Recording:
    """Return a recording with its time window widened by `DRIFT` on each side."""
    earliest, latest = recording.window or (0.0, 0.0)
    return recording._replace(window=(earliest - DRIFT, latest + DRIFT))


def _on_short_segment(
    start: SharedTemplate, recordings: Sequence[Recording], reach: float = _REACH
) -> tuple[SharedTemplate, list[Recording]]:
    """Return the template and the recordings on a shorter segment.

    The segment is long enough for a template that is lighter by `reach` in ln(mass).
    """
    template = start.widest
    # A chirp's duration scales as its mass to the power −5/3.
    seconds = duration(template.binary, template.f_lower) * math.exp(5 / 3 * reach)
    short = [_shortened(recording, seconds) for recording in recordings]
    return SharedTemplate.of(template.model, start.binaries, short), short


def _shortened(recording: Recording, seconds: float) -> Recording:
    """Return a recording on a coarser grid, for templates that last no more than `seconds`.

    The strain is cut after it is divided by the PSD, so its overlap with such templates is
    unchanged.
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
    with np.errstate(divide="ignore", over="ignore"):
        psd = FrequencySeries(1 / inverse[::stride], coarse.delta_f, dtype=np.float32)
    short = replace(detector, grid=coarse, psd=psd)

    overwhitened = fft.irfft(recording.values * detector.weights)
    count = len(overwhitened) // stride
    after = round((latest + _AFTER) * 2 * grid.nyquist)
    kept = fft.rfft(np.roll(overwhitened.take(range(after - count, after), mode="wrap"), after))
    values = np.zeros(coarse.size, complex)
    np.divide(stride * kept, short.weights, out=values, where=short.weights > 0)
    return Recording(short, values, recording.window)


def _loudest_of(
    start: SharedTemplate, recordings: Sequence[Recording], step: float, count: int
) -> SharedTemplate:
    """Return the loudest of the templates `count` steps of ln(mass) either way from `start`."""
    template = start.widest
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
