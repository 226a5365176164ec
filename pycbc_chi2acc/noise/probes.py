"""Probes: a few of a bank's templates, with which real strain is filtered to measure its noise.

Their triggers are also counted, as a check on the model of the noise.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from pycbc.conversions import mchirp_from_mass1_mass2
from pycbc.events import cluster_over_time
from scipy import fft

from ..binning.summary_data import squared
from ..parameters.binary import duration
from ..pipeline.filters import Filters
from ..pipeline.noise_level import NoiseLevel
from ..pipeline.triggers import peak_rate
from ..search.detector import Detector
from .events import SECONDS_A_YEAR, after_clustering

#: The probes are the templates at these quantiles of the bank's chirp masses.
_QUANTILES = 0.1, 0.5, 0.9
#: Triggers are counted above each of these SNRs.
COUNTED_SNRS = np.arange(4.5, 7.01, 0.25)
#: A peak is a trigger if there is no louder one within this many seconds.
_PEAK_SECONDS = 0.1
#: The SNR is sampled at this multiple of the search's rate, which misses about 1% of the peaks.
_OVERSAMPLING = 2


class Probe(NamedTuple):
    """A template's values over its `band`, its bank row, its duration in s and its σ_f in Hz."""

    row: int
    values: np.ndarray
    band: slice
    seconds: float
    bandwidth: float

    def triggers(self, data: np.ndarray, detector: Detector) -> tuple[np.ndarray, np.ndarray]:
        """Return the times and the SNRs of the probe's triggers in a segment.

        `data` is the segment's spectrum over the band, times the inner-product weights, divided by
        σ.
        """
        rate = _OVERSAMPLING * 2 * detector.grid.nyquist
        count = round(rate * detector.grid.duration)
        powers = squared(fft.ifft(data * self.values.conj(), count, norm="forward"))
        loud = np.flatnonzero(powers > COUNTED_SNRS[0] ** 2)
        if len(loud):
            loud = loud[cluster_over_time(powers[loud].astype(float), loud / rate, _PEAK_SECONDS)]
        return loud / rate, np.sqrt(powers[loud])


def choose_probes(filters: Filters, rows: np.ndarray, detector: Detector) -> list[Probe]:
    """Return the probes among some rows of a bank, lightest first, on the grid of `detector`."""
    bank = filters.engine.bank
    mchirps = mchirp_from_mass1_mass2(bank.column("mass1")[rows], bank.column("mass2")[rows])
    places = np.unique((len(rows) * np.array(_QUANTILES)).astype(int))
    chosen = rows[np.argsort(mchirps, kind="stable")[places]]
    bandwidths = filters.templates(chosen).bandwidths
    probes = []
    for row, bandwidth in zip(chosen.tolist(), bandwidths.tolist(), strict=True):
        template = bank.template(row, detector)
        seconds = duration(template.binary, template.f_lower)
        probes.append(Probe(row, template.values[template.band], template.band, seconds, bandwidth))
    return probes


class Measurement(NamedTuple):
    """What one probe measures in one chunk of strain."""

    #: The variance of the SNR in each part of the chunk; NaN where not measured or not quiet.
    parts: np.ndarray
    #: The shape parameter of the gamma distribution of a window's mean in stationary noise.
    shape: float
    sigma_gain: float
    #: The SNRs of the probe's triggers away from glitches, and the seconds that were searched.
    snrs: np.ndarray
    seconds: float


@dataclass(frozen=True, eq=False)
class TriggerCounts:
    """The number of the probes' triggers above each threshold in `snrs`, away from glitches."""

    snrs: np.ndarray
    counted: np.ndarray
    #: The numbers expected at the measured noise levels, and in stationary noise of the given PSD.
    modelled: np.ndarray
    stationary: np.ndarray
    num_templates: int


def count_triggers(
    by_probe: Sequence[Sequence[Measurement]], levels: Sequence[NoiseLevel]
) -> TriggerCounts:
    """Return the counted and expected triggers, from each probe's measurements and noise level."""
    counted, modelled, stationary = np.zeros((3, len(COUNTED_SNRS)))
    for measurements, level in zip(by_probe, levels, strict=True):
        snrs = np.concatenate([each.snrs for each in measurements])
        seconds = sum(each.seconds for each in measurements)
        counted += np.sum(snrs[:, None] > COUNTED_SNRS, axis=0)
        rates = peak_rate(COUNTED_SNRS[:, None] / np.sqrt(level.values), level.bandwidth)
        modelled += seconds * _clustered(rates) @ level.shares
        stationary += seconds * _clustered(peak_rate(COUNTED_SNRS, level.bandwidth))
    return TriggerCounts(COUNTED_SNRS, counted.astype(int), modelled, stationary, len(levels))


def _clustered(rates: np.ndarray) -> np.ndarray:
    """Return the rate of triggers after clustering, given the rate of peaks. Both are in Hz."""
    return after_clustering(rates * SECONDS_A_YEAR, _PEAK_SECONDS) / SECONDS_A_YEAR
