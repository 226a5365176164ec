"""The level of the noise through real strain, as a few of the bank's templates see it.

The strain is filtered in long chunks, each against the PSD that the search would use at its time.
The same SNRs give a count of real triggers, against which the model of the noise is held.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from igwn_segments import segment, segmentlist
from pycbc.conversions import mchirp_from_mass1_mass2
from pycbc.events import cluster_over_time
from pycbc.types import TimeSeries
from scipy import fft

from ..base.notices import notify
from ..binning.summary_data import squared
from ..core.overlap import power
from ..parameters.binary import duration
from ..pipeline.filtering import Filtering
from ..pipeline.noise_level import NoiseLevel
from ..pipeline.psd_variation import MEAN_IN_NOISE, Response
from ..pipeline.ranking import Rankings
from ..pipeline.triggers import peak_rate
from ..pipeline.uptime import covered
from ..search.detector import Detector
from ..strain.level import PART_SECONDS, is_glitch, variances, without_sampling_noise
from .conditioning import PAD_SECONDS, on_segment, weighted_spectrum
from .events import SECONDS_A_YEAR, after_clustering
from .glitch_filter import MOST_LAG
from .levels import (
    NEGLIGIBLE_SHARE,
    effect_of_estimate,
    estimate_seconds,
    estimated_psd,
    response_of,
    variation_of,
)

#: The templates are those at these quantiles of the bank's chirp masses.
_PROBE_QUANTILES = 0.1, 0.5, 0.9
#: A level is the mean over so many seconds, as PyCBC's PSD variation is.
_WINDOW_SECONDS = 8
_PARTS_A_WINDOW = round(_WINDOW_SECONDS / PART_SECONDS)
#: A chunk has the seconds of a production search's PSD, unless there is less strain.
_USUAL_CHUNK, _SHORTEST_CHUNK = 512, 64
#: With a smaller share of the strain that the search takes for an estimate, none is made.
_LEAST_FOR_ESTIMATE = 0.9
#: PyCBC's PSD variation drops 24 s of any strain, and needs a few segments for its own PSD.
_LEAST_FOR_VARIATION = 48
#: Triggers are counted above each of these SNRs.
COUNTED_SNRS = np.arange(4.5, 7.01, 0.25)
#: A peak is a trigger if there is no louder one within so many seconds.
_PEAK_SECONDS = 0.1
#: The SNR is sampled at this multiple of the search's rate, which misses about 1% of the peaks.
_OVERSAMPLING = 2


@dataclass(frozen=True, eq=False)
class TriggerCounts:
    """The triggers of a few templates above each of some SNRs, away from the glitches."""

    snrs: np.ndarray
    counted: np.ndarray
    #: The numbers that are expected at the measured levels, and at the level of the PSD.
    modelled: np.ndarray
    stationary: np.ndarray
    num_templates: int


class _Probe(NamedTuple):
    """A template on the grid of the chunks."""

    row: int
    values: np.ndarray
    band: slice
    seconds: float
    bandwidth: float


class _Seen(NamedTuple):
    """What one probe sees in one chunk."""

    #: The SNR's variance in each part of the chunk that is measured and quiet, and else NaN.
    parts: np.ndarray
    #: The shape of the gamma distribution that a window's mean has in stationary noise.
    shape: float
    sigma_gain: float
    #: Its triggers away from the glitches, and the seconds in which they were sought.
    snrs: np.ndarray
    seconds: float


class _Chunk(NamedTuple):
    """What all the probes see in one chunk."""

    time: float
    seen: list[_Seen]
    #: PyCBC's PSD variation in quiet windows, each probe's level in them, and `Variation.share`.
    variations: np.ndarray
    levels: np.ndarray
    share: float


class LevelSurvey:
    """The noise of one detector's strain in the times `searched`, away from the `excluded` ones.

    Given a time, a start and an end, `conditioned` returns as much strain between the two as the
    stretch of that time has. At most so many chunks are read, evenly spread.
    """

    def __init__(
        self,
        filtering: Filtering,
        rankings: Rankings,
        ifo: str,
        conditioned: Callable[[float, float, float], TimeSeries],
        searched: segmentlist,
        excluded: segmentlist,
        most_chunks: int | None,
    ) -> None:
        self._filtering = filtering
        self._ifo = ifo
        self._options = filtering.options[ifo]
        self._conditioned = conditioned
        self._excluded = np.reshape(excluded, (-1, 2))
        self._uses_variation = rankings.uses_psd_variation
        given = filtering.filters(ifo).detector
        self._estimate = effect_of_estimate(given, self._options)

        wanted = estimate_seconds(self._options) if self._options.psd_estimation else _USUAL_CHUNK
        enough = 2 ** np.ceil(np.log2(max(map(abs, searched)) + 2 * PAD_SECONDS))
        self._seconds = int(max(min(wanted, enough), _SHORTEST_CHUNK, np.ceil(given.grid.duration)))
        self._given = on_segment(given, self._seconds)
        self._probes = self._probes_among(np.flatnonzero(rankings.usable))

        tiles = list(self._tiles(searched))
        stride = -(-len(tiles) // (most_chunks or len(tiles)))
        self._chunks = [self._measured(*each) for each in tiles[::stride]]
        #: A level for each probe, the lightest first.
        self.levels = [self._level_of(index) for index in range(len(self._probes))]
        self.counts = self._counts()
        lacking = []
        if not self.levels[0].seconds:
            lacking.append("the level of its noise")
        if self._uses_variation and not any(len(each.variations) for each in self._chunks):
            lacking.append("its PSD variation")
        if lacking:
            notify(
                f"the strain of {ifo} has too little time away from its ends, glitches and signals "
                f"to measure {' or '.join(lacking)}, so stationary noise is assumed; give more"
            )

    def gain_at(self, time: float) -> float:
        """Return the middle probe's `NoiseLevel.gain` at a time."""
        nearest = min(self._chunks, key=lambda chunk: abs(chunk.time - time))
        return self._estimate.kept * nearest.seen[len(self._probes) // 2].sigma_gain

    def _probes_among(self, rows: np.ndarray) -> list[_Probe]:
        bank, detector = self._filtering.bank, self._given
        mchirps = mchirp_from_mass1_mass2(bank.column("mass1")[rows], bank.column("mass2")[rows])
        places = np.unique((len(rows) * np.array(_PROBE_QUANTILES)).astype(int))
        chosen = rows[np.argsort(mchirps, kind="stable")[places]]
        bandwidths = self._filtering.filters(self._ifo).templates(chosen).bandwidths
        probes = []
        for row, bandwidth in zip(chosen.tolist(), bandwidths.tolist(), strict=True):
            template = bank.template(row, detector)
            seconds = duration(template.binary, template.f_lower)
            values = template.values[template.band]
            probes.append(_Probe(row, values, template.band, seconds, bandwidth))
        return probes

    def _tiles(self, searched: segmentlist) -> Iterator[tuple[segment, segment]]:
        """Yield the times that each chunk measures, with the span that holds them."""
        step = self._seconds - 2 * PAD_SECONDS
        for span in searched:
            for first in np.arange(span[0], span[1], step).tolist():
                yield segment(first, min(first + step, span[1])), span

    def _measured(self, tile: segment, span: segment) -> _Chunk:
        # A last chunk reaches back, so that its PSD rests on as much strain as the others'.
        latest = span[1] + PAD_SECONDS - self._seconds
        start = float(np.floor(max(span[0] - PAD_SECONDS, min(tile[0] - PAD_SECONDS, latest))))
        end = start + self._seconds
        strain = self._conditioned(tile[0], start - PAD_SECONDS, end + PAD_SECONDS)
        first, last = span & segment(start, end)
        sound = strain.time_slice(np.ceil(first), np.floor(last))

        detector, is_long = self._given, False
        if self._options.psd_estimation:
            is_long = sound.duration >= _LEAST_FOR_ESTIMATE * estimate_seconds(self._options)
        if is_long:
            detector = replace(detector, psd=estimated_psd(sound, self._options, detector))
        elif len(self._filtering.drifts[self._ifo].spans):
            of_its_time = self._filtering.filters(self._ifo, sum(tile) / 2).detector
            detector = on_segment(of_its_time, self._seconds)

        weighted = weighted_spectrum(strain, start, detector)
        is_short = bool(self._options.psd_estimation) and not is_long
        seen = [
            self._seen(each, weighted, detector, start, tile, is_short) for each in self._probes
        ]
        return _Chunk(sum(tile) / 2, seen, *self._variations(sound, start, seen))

    def _seen(
        self,
        probe: _Probe,
        weighted: np.ndarray,
        detector: Detector,
        start: float,
        tile: segment,
        is_short: bool,
    ) -> _Seen:
        """Filter a chunk with a probe. One that `is_short` is too short for an estimate."""
        powers = power(probe.values, detector.weights[probe.band])
        sigmasq = powers.sum()
        gain = np.sqrt(sigmasq / power(probe.values, self._given.weights[probe.band]).sum())
        shape = sigmasq**2 / np.sum(powers**2) * _WINDOW_SECONDS / self._seconds
        data = (weighted[probe.band] / sigmasq**0.5).astype(np.complex64)

        parts = variances(data * abs(probe.values), self._seconds)
        times = start + PART_SECONDS * (np.arange(len(parts)) + 0.5)
        is_inside = (times > tile[0]) & (times < tile[1])
        is_quiet = is_inside & ~covered(self._excluded, times)
        is_steady = is_quiet.copy()
        if is_quiet.any():
            is_steady[is_quiet] = ~is_glitch(parts[is_quiet]) & (parts[is_quiet] > 0)
        if is_short and is_steady.any():  # so it is scaled as a full estimate of like noise would
            own = parts[is_steady].mean()
            gain *= self._estimate.sigma_gain / own**0.5
            parts *= self._estimate.level / own
            data *= np.float32(np.sqrt(self._estimate.level / own))

        # A trigger counts if the chunk holds its whole template, and no glitch can have caused it.
        rung = self._excluded + np.array([0, min(probe.seconds, MOST_LAG)])
        is_counted = is_inside & ~covered(rung, times)
        is_counted &= times > start + PAD_SECONDS + probe.seconds
        rate = _OVERSAMPLING * 2 * detector.grid.nyquist
        series = fft.ifft(data * probe.values.conj(), round(rate * self._seconds), norm="forward")
        peak_times, snrs = _peaks(squared(series), rate)
        snrs = snrs[is_counted[(peak_times / PART_SECONDS).astype(int)]]
        seconds = PART_SECONDS * np.count_nonzero(is_counted)
        return _Seen(np.where(is_steady, parts, np.nan), shape, float(gain), snrs, seconds)

    def _variations(
        self, sound: TimeSeries, start: float, seen: list[_Seen]
    ) -> tuple[np.ndarray, np.ndarray, float]:
        """Return the last three fields of a `_Chunk`."""
        options = self._options
        if not self._uses_variation or sound.duration < _LEAST_FOR_VARIATION:
            return np.zeros(0), np.zeros((len(seen), 0)), 1.0
        series, share = variation_of(sound, self._filtering.filters(self._ifo), options)
        is_short = sound.duration < _LEAST_FOR_ESTIMATE * options.psdvar_long_segment
        if is_short and share > 1 - NEGLIGIBLE_SHARE:  # so that only its own PSD's error shows
            series.numpy()[:] *= MEAN_IN_NOISE / np.median(series.numpy())
        ends = np.rint((series.sample_times.numpy() - start) / PART_SECONDS).astype(int)
        windows = ends[:, None] - 1 - np.arange(round(options.psdvar_segment / PART_SECONDS))
        levels = np.array([each.parts[windows].mean(axis=1) for each in seen])
        is_quiet = np.isfinite(levels).all(axis=0)
        return series.numpy()[is_quiet], levels[:, is_quiet], share

    def _level_of(self, index: int) -> NoiseLevel:
        seen = [chunk.seen[index] for chunk in self._chunks]
        parts = np.concatenate([each.parts[np.isfinite(each.parts)] for each in seen])
        level, gain, kept = self._estimate
        values, shares = np.array([level]), np.ones(1)
        if count := len(parts) // _PARTS_A_WINDOW:
            windows = parts[: count * _PARTS_A_WINDOW].reshape(count, -1).mean(axis=1)
            shape = float(np.median([each.shape for each in seen]))
            values, shares = without_sampling_noise(windows, shape)
            # A merged file gives each signal the PSD of its own time, and so its own gain.
            has_one_psd = not len(self._filtering.drifts[self._ifo].spans)
            weights = [np.count_nonzero(np.isfinite(each.parts)) for each in seen]
            gains = [each.sigma_gain if has_one_psd else 1.0 for each in seen]
            gain = float(np.average(gains, weights=weights))
        response = self._response(index, shares @ values)
        probe, seconds = self._probes[index], count * _WINDOW_SECONDS
        return NoiseLevel(
            values, shares, kept * gain, gain, response, probe.row, probe.bandwidth, seconds
        )

    def _response(self, index: int, mean_level: float) -> Response:
        variations = np.concatenate([chunk.variations for chunk in self._chunks])
        # The variation is measured against the strain's own PSD, which a search that has one always
        # estimates. With a given PSD in place of that, it is taken to follow the whole level.
        is_estimated = bool(self._options.psd_estimation)
        if not len(variations):
            return Response().at_level(mean_level if is_estimated else 1)
        levels = np.concatenate([chunk.levels[index] for chunk in self._chunks])
        share = float(np.median([each.share for each in self._chunks if len(each.variations)]))
        # What the level explains of their scatter is drawn with the level.
        relative = levels / levels.mean()
        slope = np.mean(variations * (relative - 1)) / max(relative.var(), np.finfo(float).tiny)
        return response_of(
            variations - slope * (relative - 1), share, levels.mean() if is_estimated else 1
        )

    def _counts(self) -> TriggerCounts:
        counted, modelled, stationary = np.zeros((3, len(COUNTED_SNRS)))
        for index, level in enumerate(self.levels):
            seen = [chunk.seen[index] for chunk in self._chunks]
            snrs = np.concatenate([each.snrs for each in seen])
            seconds = sum(each.seconds for each in seen)
            counted += np.sum(snrs[:, None] > COUNTED_SNRS, axis=0)
            rates = peak_rate(COUNTED_SNRS[:, None] / np.sqrt(level.values), level.bandwidth)
            modelled += seconds * _clustered(rates) @ level.shares
            stationary += seconds * _clustered(peak_rate(COUNTED_SNRS, level.bandwidth))
        return TriggerCounts(
            COUNTED_SNRS, counted.astype(int), modelled, stationary, len(self.levels)
        )


def _clustered(rates: np.ndarray) -> np.ndarray:
    """Return how many of some peaks a second are triggers."""
    return after_clustering(rates * SECONDS_A_YEAR, _PEAK_SECONDS) / SECONDS_A_YEAR


def _peaks(powers: np.ndarray, rate: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the times and the SNRs of the triggers in a series of squared SNRs."""
    loud = np.flatnonzero(powers > COUNTED_SNRS[0] ** 2)
    if len(loud):
        loud = loud[cluster_over_time(powers[loud].astype(float), loud / rate, _PEAK_SECONDS)]
    return loud / rate, np.sqrt(powers[loud])
