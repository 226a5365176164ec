"""The default low-frequency cutoff, and how much of a binary's SNR lies outside the band.

Signals are not generated outside the band. So that share is estimated from IMRPhenomD's amplitude
for the binary's masses and aligned spins, over the whole noise curve that the user gave. The
estimate only decides whether a result gets a note, and affects no number.
"""

import math
from functools import lru_cache

import lal
import lalsimulation
import numpy as np

from ..adapters.curve import NoiseCurve
from ..adapters.psd_models import model_curve
from ..base.notices import Note
from ..parameters.binary import ALIGNED
from .detector import Strain
from .options import USUAL_CUTOFF

#: Near 20 Hz, only a third-generation detector has a lower ASD than this. Its band starts at 5 Hz,
#: as the published curves of the Einstein Telescope and Cosmic Explorer do.
_THIRD_GENERATION_ASD, _THIRD_GENERATION_CUTOFF = 2.5e-24, 5
#: Losing this share of the SNR at one end costs over a quarter of the volume. Advanced LIGO's
#: design loses 2% below 20 Hz, and 7% below 30 Hz, for total masses up to about 300 M☉.
_NOTICEABLE = 0.1
#: The noise curve is used up to this factor in frequency beyond each cutoff.
_REACH = 10
#: The number of points of the integral in each of three ranges: below, within and above the band.
_POINTS = 48
#: The step in Hz at which a named curve is tabulated for that integral.
_DELTA_F = 1.0
#: A detector's noise rises away from its band. Where a PSD instead falls to this share of its
#: highest value so far, it shows a filter's response and not the detector's noise.
_FILTERED = 0.1


def cutoff_for(source: str | NoiseCurve) -> float:
    """Return the default low-frequency cutoff in Hz, for a PSD model's name or a curve."""
    curve = model_curve(source, _DELTA_F) if isinstance(source, str) else source
    [at_usual] = curve.at(np.array([USUAL_CUTOFF + _DELTA_F]))
    if curve.averages or not 0 < at_usual < _THIRD_GENERATION_ASD**2:
        return USUAL_CUTOFF
    first_known, _ = curve.extent()
    return min(max(_THIRD_GENERATION_CUTOFF, math.ceil(round(first_known, 6))), USUAL_CUTOFF)


def band_notes(strain: Strain) -> tuple[Note, ...]:
    """Return a note for each end of the band that cuts off much of a signal's SNR."""
    signal = strain.signal
    detector = strain.detector
    binary = signal.binary | signal.model.options
    if detector.source is None or "mass1" not in binary or "mass2" not in binary:
        return ()
    low = signal.grid.f_lower  # the search's, even if a model has narrowed the band
    high = detector.f_upper
    frequencies, weights = _quadrature(detector.source, low, high)
    aligned = (float(binary.get(name, 0)) for name in ALIGNED)
    power = weights * squared_amplitude(frequencies, *aligned)
    # Ignore the frequencies that the signal's own model lacks, since a wider band would not help.
    first, last = signal.waves.valid
    if signal.model.traits.has_merger is False:
        last = min(last, binary.get("f_final") or signal.model.own_end(binary) or np.inf)
    if first >= low:
        power[frequencies < first] = 0
    power[frequencies > last] = 0
    below, within, above = power.reshape(3, _POINTS).sum(axis=1)

    def is_noticeable(outside: float) -> bool:
        return within < (1 - _NOTICEABLE) ** 2 * (within + outside)

    start = f"the band leaves out over {_NOTICEABLE:.0%} of the SNR that this noise curve allows"
    notes = []
    if is_noticeable(below):
        notes.append(
            Note(
                "snr-below-band",
                f"{start}, below {low:.4g} Hz; to include it, lower low_frequency_cutoff",
            )
        )
    if is_noticeable(above):
        remedy = "sample_rate" if high >= detector.grid.nyquist else "high_frequency_cutoff"
        notes.append(
            Note("snr-above-band", f"{start}, above {high:.4g} Hz; to include it, raise {remedy}")
        )
    return tuple(notes)


@lru_cache(maxsize=16)
def _quadrature(source: str | NoiseCurve, low: float, high: float) -> tuple[np.ndarray, np.ndarray]:
    """Return frequencies below, within and above a band, and df / S(f) at each."""
    curve = model_curve(source, _DELTA_F) if isinstance(source, str) else source
    ends = [(low / _REACH, low), (low, high), (high, high * _REACH)]
    edges = np.array([np.geomspace(start, stop, _POINTS + 1) for start, stop in ends])
    frequencies = np.sqrt(edges[:, 1:] * edges[:, :-1])
    psd = curve.at(frequencies.ravel()).reshape(frequencies.shape)
    is_known = psd > 0
    is_known[0] &= _is_detector_noise(psd[0, ::-1])[::-1]
    is_known[2] &= _is_detector_noise(psd[2])
    weights = np.diff(edges) / np.where(is_known, psd, np.inf)
    return frequencies.ravel(), weights.ravel()


def _is_detector_noise(outward: np.ndarray) -> np.ndarray:
    """Return which PSD values are true noise, and not the result of a filter or of padding.

    The values are ordered `outward`, away from the band.
    """
    is_filtered = outward < _FILTERED * np.maximum.accumulate(outward)
    # PyCBC fills a PSD with one value beyond its cutoff.
    is_filler = np.append(np.isclose(outward[:-1], outward[1:], rtol=1e-6, atol=0), False)
    return ~np.logical_or.accumulate(is_filtered | is_filler)


def squared_amplitude(
    frequencies: np.ndarray, mass1: float, mass2: float, spin1z: float, spin2z: float
) -> np.ndarray:
    """Return IMRPhenomD's |h|², face-on at 1 pc."""
    sequence = lal.CreateREAL8Sequence(len(frequencies))
    sequence.data = frequencies
    masses = mass1 * lal.MSUN_SI, mass2 * lal.MSUN_SI
    spins = np.clip([spin1z, spin2z], -1, 1)
    strain = lalsimulation.SimIMRPhenomDFrequencySequence(
        sequence, 0, frequencies[0], *masses, *spins, lal.PC_SI, None, lalsimulation.NoNRT_V
    )
    return abs(strain.data.data) ** 2
