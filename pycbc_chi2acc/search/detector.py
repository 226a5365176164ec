"""`Detector`, whose PSD is prepared as ``pycbc_inspiral`` does, and the `Strain` that it sees."""

import dataclasses
import math
from collections.abc import Mapping
from enum import Enum
from functools import cached_property
from typing import Any

import numpy as np
import pycbc.psd
from pycbc import DYN_RANGE_FAC
from pycbc.types import FrequencySeries

from ..adapters.curve import NoiseCurve
from ..adapters.internals import repeatable_ffts
from ..adapters.psd_models import model_on
from ..adapters.series import Grid
from ..base.errors import InputError
from ..base.notices import Note, notify
from ..core.overlap import noise_weights, sigma
from ..parameters.binary import Binary, described, duration
from ..waveforms.model import HIGHEST_START, Model
from ..waveforms.signal import Signal
from . import bins
from .psd import is_model, read_curve
from .sine_gaussian import SineGaussians
from .templating import Templating

#: A PSD's last samples are often left empty. If that lowers the end of the band by less than this
#: share, no notice is issued.
_NEGLIGIBLE_END = 1e-3


class Processing(Enum):
    """The processing of strain that a PSD's shape reveals. Each value states the evidence."""

    WHITENED = "it is flat, as if the strain was whitened"
    HIGH_PASSED = "it falls toward the cutoff, as if the strain was high-passed"
    LOW_PASSED = "it falls at high frequencies, as if the strain was low-passed"


@dataclasses.dataclass(frozen=True, eq=False)
class Detector:
    """One detector of a search: its grid, its PSD and band, and its rule for the bins."""

    grid: Grid
    #: As the search holds it: in single precision, and times ``DYN_RANGE_FAC**2``.
    psd: FrequencySeries
    f_upper: float
    rule: bins.BinRule
    description: str
    notes: tuple[Note, ...] = ()
    #: Such as "H1", which sets its antenna response. Without a name, the response follows from each
    #: binary's own parameters.
    name: str | None = None
    templating: Templating = dataclasses.field(default_factory=Templating)
    sine_gaussians: SineGaussians | None = None
    #: The name of a PSD model, or the curve that was read, which may reach beyond the band.
    source: str | NoiseCurve | None = None
    #: None if the PSD looks like that of raw strain.
    processing: Processing | None = None
    #: The keywords of PyCBC's ``inverse_spectrum_truncation``; none if the search has no such step.
    truncation: Mapping[str, Any] = dataclasses.field(default_factory=dict)

    @property
    def psd_averages(self) -> int:
        """The number of Welch segments in its PSD; 0 if that was not estimated from strain here."""
        return self.source.averages if isinstance(self.source, NoiseCurve) else 0

    @property
    def psd_is_estimate(self) -> bool:
        """Whether its PSD is known to be an estimate from strain, made here or by a search."""
        return isinstance(self.source, NoiseCurve) and bool(
            self.source.averages or self.source.mean_of
        )

    @cached_property
    def band(self) -> slice:
        """The indices between the cutoffs."""
        return bins.band_of(self.grid.f_lower, self.f_upper, self.grid.delta_f, self.grid.size)

    @cached_property
    def weights(self) -> np.ndarray:
        """The inner product's weights 4 Δf / S(f), for waveforms times ``DYN_RANGE_FAC``."""
        return noise_weights(self.psd.numpy(), self.band, self.grid.delta_f)

    def named(self, name: str) -> "Detector":
        """Return a copy with the same PSD, as the detector `name`."""
        return dataclasses.replace(self, name=name)

    def within(self, low: float, high: float) -> "Detector":
        """Return the same PSD with the band narrowed to `low`–`high` Hz, if it is wider."""
        low, high = max(low, self.grid.f_lower), min(high, self.f_upper)
        if (low, high) == (self.grid.f_lower, self.f_upper):
            return self
        return dataclasses.replace(self, grid=self.grid.starting_at(low), f_upper=high)

    def scaled(self, strain: np.ndarray, model: Model, binary: Binary) -> np.ndarray:
        """Return `strain` times ``DYN_RANGE_FAC``, set to zero outside the band.

        A strain that is zero throughout the band, or is not finite, is refused.
        """
        values = np.zeros(len(strain), complex)
        np.multiply(strain[self.band], DYN_RANGE_FAC, out=values[self.band])
        total = values.sum()
        if not np.isfinite(total) or (total == 0 and not values.any()):
            raise InputError(
                f"{model.name} is {'zero' if total == 0 else 'NaN'} in the band for "
                f"{described(binary)}; check the parameters and cutoffs, or choose another model"
            )
        return values

    def record(self, signal: Signal, strain: np.ndarray) -> "Strain":
        """Return a signal's projected `strain` as a `Strain`, over the band where it is valid."""
        model = signal.model
        low, high = signal.waves.valid
        if signal.grid.starting_at(max(signal.grid.f_lower, self.grid.f_lower)) != self.grid:
            raise InputError(
                "the detectors differ in segment_length or sample_rate; give all the same values"
            )
        if low >= self.f_upper:
            raise InputError(
                f"{model.name} starts at {low:g} Hz, above the band; lower its start frequency"
            )
        values = self.within(low, high).scaled(strain, model, signal.binary | model.options)
        notes = signal.waves.notes + model.unused(signal.binary)
        for name in "inclination", "ra", "dec":
            if abs(angle := signal.binary.get(name, 0)) > 2 * np.pi:
                article = "a" if name == "dec" else "an"
                notes += (
                    Note(
                        "degrees", f"{article} {name} of {angle:g} is taken in radians, not degrees"
                    ),
                )
        return Strain(signal, self, values, notes).within(low, high, model)


@dataclasses.dataclass(frozen=True, eq=False)
class Strain:
    """A signal as one detector sees it, times ``DYN_RANGE_FAC``."""

    signal: Signal
    detector: Detector
    values: np.ndarray
    notes: tuple[Note, ...] = ()

    @cached_property
    def optimal_snr(self) -> float:
        """ρ_o at the amplitude of `values`."""
        return sigma(self.values, self.detector.weights)

    @cached_property
    def epoch(self) -> float:
        """The GPS time of its t = 0, for a signal that has a sky position."""
        return self.signal.model.epoch(self.signal.binary)

    def within_segment(self, template: Model) -> "Strain":
        """Return the strain with its cutoff raised, if needed for `template` to fit the segment."""
        detector = self.detector
        grid, templating = detector.grid, detector.templating
        binary = self.signal.binary | template.options
        has_own_start = templating.max_template_length or "f_lower" in template.options
        if has_own_start or not templating.enable_bank_start_frequency:
            return self
        if template.is_fixed or not binary.keys() >= {"mass1", "mass2"}:
            return self
        if duration(binary, grid.f_lower) <= grid.duration:
            return self
        starts = range(math.floor(grid.f_lower) + 1, int(min(HIGHEST_START, detector.f_upper)) + 1)
        start = next((each for each in starts if duration(binary, each) <= grid.duration), None)
        if start is None:
            return self
        narrowed = dataclasses.replace(self, detector=detector.within(start, detector.f_upper))
        note = Note(
            "late-start",
            f"the comparison starts at {start} Hz to fit the segment, and holds "
            f"{narrowed.optimal_snr / self.optimal_snr:.1%} of the SNR; raise segment_length to "
            "keep more",
        )
        return dataclasses.replace(narrowed, notes=(*self.notes, note))

    def within(self, low: float, high: float, model: Model) -> "Strain":
        """Return the strain with its band narrowed to `low`–`high` Hz, where `model` is valid."""
        valid = self.detector.within(low, high)
        if valid is self.detector:
            return self
        band = f"{valid.grid.f_lower:.4g}–{valid.f_upper:.4g} Hz"
        note = Note("model-band", f"compared over {band} only, where {model.name} is valid")
        return Strain(self.signal, valid, self.values, (*self.notes, note))


def make_detector(
    source: Any,
    grid: Grid,
    f_upper: float,
    rule: bins.BinRule,
    psd_cutoff: float,
    truncation: dict[str, Any],
) -> Detector:
    """Return a detector with `source`'s PSD from `psd_cutoff` Hz, and PyCBC's `truncation`."""
    bins.band_of(grid.f_lower, f_upper, grid.delta_f, grid.size)  # which refuses an empty band
    band = bins.band_of(psd_cutoff, f_upper, grid.delta_f, grid.size)
    own = grid.starting_at(psd_cutoff)
    curve = model_on(source, own) if is_model(source) else read_curve(source)
    values = psd_on_grid(curve, own)
    stop, notes = usable_stop(values, band, own, curve.description)
    processing = None if is_model(source) else _processing_of(values[:stop], own)
    if processing:
        notes += (
            Note(
                "processed-psd",
                f"{curve.description}: {processing.value}; give the PSD of the raw strain",
            ),
        )
        notify(notes[-1])
    values[: band.start] = values[band.start]
    values[~(values > 0)] = np.inf  # only frequencies above the band can still be unknown

    psd = FrequencySeries(values * DYN_RANGE_FAC**2, delta_f=grid.delta_f)
    # The digest of this PSD matches shards with each other, and a background with its forecast, so
    # its last digits must be reproducible.
    with np.errstate(divide="ignore", over="ignore"), repeatable_ffts():
        if truncation:
            psd = pycbc.psd.inverse_spectrum_truncation(
                psd, low_frequency_cutoff=psd_cutoff, **truncation
            )
        psd = psd.astype(np.float32)
    f_upper = f_upper if stop == band.stop else stop * grid.delta_f
    return Detector(
        grid,
        psd,
        f_upper,
        rule,
        curve.description,
        notes,
        source=source if is_model(source) else curve,
        processing=processing,
        truncation=truncation and truncation | {"low_frequency_cutoff": psd_cutoff},
    )


def _processing_of(values: np.ndarray, grid: Grid) -> Processing | None:
    """Return the whitening or filtering of the strain that a PSD's shape reveals, if any.

    A ground-based detector is quietest near 100–200 Hz, and noisier on both sides. The factors were
    chosen by trial, so that no real or projected curve is flagged.
    """
    low = grid.f_lower
    top = len(values) * grid.delta_f
    is_band_of_ground = 5 <= low <= 50 and top >= 400 and grid.delta_f <= 1
    if not is_band_of_ground:
        return None

    def within(start: float, stop: float) -> np.ndarray:
        return values[int(start / grid.delta_f) + 1 : int(stop / grid.delta_f) + 1]

    at_cutoff = np.median(within(low, 1.2 * low))
    in_bucket = np.median(within(100, 200))
    at_top = np.median(within(0.7 * min(top, 1000), 1000))
    if at_cutoff < in_bucket / 3:
        return Processing.HIGH_PASSED
    if at_top < in_bucket / 30:
        return Processing.LOW_PASSED
    in_first_octave = np.median(within(low, 2 * low))  # which scatters less than `at_cutoff`
    levels = in_first_octave, in_bucket, at_top
    is_flat = max(levels) < 1.3 * min(levels)
    is_an_estimate = np.ptp(within(100, 200)) > 0.1 * in_bucket  # a model would be exactly flat
    return Processing.WHITENED if is_flat and is_an_estimate else None


def psd_on_grid(curve: NoiseCurve, grid: Grid) -> np.ndarray:
    """Return `curve` on `grid`, with 0 where it is unknown."""
    frequencies = np.arange(grid.size) * grid.delta_f
    low, high = curve.extent()
    # PyCBC rounds the cutoff down to the grid, which must not take it off the curve.
    if low <= grid.f_lower:
        rounded_down = grid.f_lower // grid.delta_f * grid.delta_f
        frequencies[int(grid.f_lower / grid.delta_f)] = max(low, rounded_down)
    # A PSD's last sample, at Nyquist, is often left empty. That is no real gap either.
    last_step = high - curve.frequencies[curve.frequencies < high].max(initial=0)
    if high < grid.nyquist <= high + min(1.01 * last_step, 1.0):
        frequencies = np.minimum(frequencies, high)
    return curve.at(frequencies)


def usable_stop(
    values: np.ndarray, band: slice, grid: Grid, description: str
) -> tuple[int, tuple[Note, ...]]:
    """Return the index at which the PSD's coverage of the band ends, and refuse gaps below it."""
    known = values[band] > 0
    stop = band.stop - int(np.argmax(known[::-1]))
    if not known[: stop - band.start].all():
        gap_start = int(np.argmin(known))
        gap_length = np.argmax(known[gap_start:]) or len(known)
        low = (band.start + gap_start) * grid.delta_f
        high = (band.start + gap_start + gap_length) * grid.delta_f
        raise InputError(
            f"{description}: missing, zero, negative or NaN at {low:g}–{high:g} Hz, inside the "
            f"band; give a PSD that has it, or set the cutoffs to avoid it, as with a "
            f"low-frequency cutoff of {math.ceil(high)} Hz"
        )
    if stop >= (1 - _NEGLIGIBLE_END) * band.stop - 1:
        return stop, ()
    note = Note(
        "psd-ends",
        f"{description}: it ends at {(stop - 1) * grid.delta_f:g} Hz, so the band is narrowed to "
        f"end there, not at {band.stop * grid.delta_f:g} Hz",
    )
    notify(note)
    return stop, (note,)
