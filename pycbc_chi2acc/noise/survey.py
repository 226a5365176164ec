"""Measure the noise level of real strain over time, with a few of the bank's templates.

The strain is filtered in long chunks, each against the PSD that the search would use at its time.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from igwn_segments import segment, segmentlist
from pycbc.types import TimeSeries

from ..base.notices import notify
from ..core.overlap import power
from ..pipeline.filtering import Filtering
from ..pipeline.noise_level import NoiseLevel, of_middle_probe
from ..pipeline.psd_variation import MEAN_IN_NOISE, Response
from ..pipeline.ranking import Rankings
from ..pipeline.uptime import covered
from ..search.detector import Detector
from ..strain.level import PART_SECONDS, is_glitch, variances, without_sampling_noise
from .conditioning import PAD_SECONDS, on_segment, weighted_spectrum
from .glitch_segments import MOST_LAG
from .levels import (
    NEGLIGIBLE_SHARE,
    effect_of_estimate,
    estimate_seconds,
    estimated_psd,
    response_of,
    variation_of,
)
from .probes import Measurement, Probe, choose_probes, count_triggers

#: A level is a mean over this many seconds, like PyCBC's PSD variation.
_WINDOW_SECONDS = 8
_PARTS_A_WINDOW = round(_WINDOW_SECONDS / PART_SECONDS)
#: In seconds. A chunk is as long as the data behind a production search's PSD, unless there is less
#: strain.
_USUAL_CHUNK, _SHORTEST_CHUNK = 512, 64
#: No PSD is estimated from a chunk with less than this share of the strain that the search uses.
_LEAST_FOR_ESTIMATE = 0.9
#: In seconds. PyCBC's PSD variation drops 24 s of strain, and needs a few segments for its own PSD.
_LEAST_FOR_VARIATION = 48


class _Chunk(NamedTuple):
    """What all the probes measure in one chunk."""

    time: float
    measurements: list[Measurement]
    #: PyCBC's PSD variation in quiet windows, each probe's level in them, and the
    #: `Variation.share`.
    variations: np.ndarray
    levels: np.ndarray
    share: float


class LevelSurvey:
    """The noise level of one detector's strain in the times `searched`, except those `excluded`.

    ``conditioned(time, start, end)`` must return the conditioned strain from `start` to `end`,
    limited to the continuous stretch that contains `time`. At most `most_chunks` chunks are read,
    evenly spaced.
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
        rows = np.flatnonzero(rankings.usable)
        self._probes = choose_probes(filtering.filters(ifo), rows, self._given)

        tiles = list(self._tiles(searched))
        stride = -(-len(tiles) // (most_chunks or len(tiles)))
        self._chunks = [self._measure_chunk(*each) for each in tiles[::stride]]
        #: A level for each probe, the lightest first.
        self.levels = [self._level_of(index) for index in range(len(self._probes))]
        by_probe = list(zip(*(chunk.measurements for chunk in self._chunks), strict=True))
        self.counts = count_triggers(by_probe, self.levels)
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
        return self._estimate.kept * of_middle_probe(nearest.measurements).sigma_gain

    def _tiles(self, searched: segmentlist) -> Iterator[tuple[segment, segment]]:
        """Yield the interval that each chunk measures, with the searched span that contains it."""
        step = self._seconds - 2 * PAD_SECONDS
        for span in searched:
            for first in np.arange(span[0], span[1], step).tolist():
                yield segment(first, min(first + step, span[1])), span

    def _measure_chunk(self, tile: segment, span: segment) -> _Chunk:
        # The last chunk starts earlier, so that its PSD is estimated from as much strain as others.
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
        measurements = [
            self._filter(each, weighted, detector, start, tile, is_short) for each in self._probes
        ]
        return _Chunk(sum(tile) / 2, measurements, *self._variations(sound, start, measurements))

    def _filter(
        self,
        probe: Probe,
        weighted: np.ndarray,
        detector: Detector,
        start: float,
        tile: segment,
        is_short: bool,
    ) -> Measurement:
        """Filter a chunk with a probe. `is_short` means that it is too short to estimate a PSD."""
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
        # Scale a short chunk as a full-length PSD estimate of the same noise would.
        if is_short and is_steady.any():
            own = parts[is_steady].mean()
            gain *= self._estimate.sigma_gain / own**0.5
            parts *= self._estimate.level / own
            data *= np.float32(np.sqrt(self._estimate.level / own))

        # A trigger counts if the chunk holds its whole template, and no glitch can have caused it.
        rung = self._excluded + np.array([0, min(probe.seconds, MOST_LAG)])
        is_counted = is_inside & ~covered(rung, times)
        is_counted &= times > start + PAD_SECONDS + probe.seconds
        peak_times, snrs = probe.triggers(data, detector)
        snrs = snrs[is_counted[(peak_times / PART_SECONDS).astype(int)]]
        seconds = PART_SECONDS * np.count_nonzero(is_counted)
        return Measurement(np.where(is_steady, parts, np.nan), shape, float(gain), snrs, seconds)

    def _variations(
        self, sound: TimeSeries, start: float, measurements: list[Measurement]
    ) -> tuple[np.ndarray, np.ndarray, float]:
        """Return the PSD variation in quiet windows, the probes' levels, and its in-band share."""
        options = self._options
        if not self._uses_variation or sound.duration < _LEAST_FOR_VARIATION:
            return np.zeros(0), np.zeros((len(measurements), 0)), 1.0
        series, share = variation_of(sound, self._filtering.filters(self._ifo), options)
        is_short = sound.duration < _LEAST_FOR_ESTIMATE * options.psdvar_long_segment
        # The median's offset is then only the error of a PSD from too little strain, so remove it.
        if is_short and share > 1 - NEGLIGIBLE_SHARE:
            series.numpy()[:] *= MEAN_IN_NOISE / np.median(series.numpy())
        ends = np.rint((series.sample_times.numpy() - start) / PART_SECONDS).astype(int)
        windows = ends[:, None] - 1 - np.arange(round(options.psdvar_segment / PART_SECONDS))
        levels = np.array([each.parts[windows].mean(axis=1) for each in measurements])
        is_quiet = np.isfinite(levels).all(axis=0)
        return series.numpy()[is_quiet], levels[:, is_quiet], share

    def _level_of(self, index: int) -> NoiseLevel:
        measurements = [chunk.measurements[index] for chunk in self._chunks]
        parts = np.concatenate([each.parts[np.isfinite(each.parts)] for each in measurements])
        level, gain, kept = self._estimate
        values, shares = np.array([level]), np.ones(1)
        if count := len(parts) // _PARTS_A_WINDOW:
            windows = parts[: count * _PARTS_A_WINDOW].reshape(count, -1).mean(axis=1)
            shape = float(np.median([each.shape for each in measurements]))
            values, shares = without_sampling_noise(windows, shape)
            # A merged PSD file gives each signal the PSD of its own time, which includes the gain.
            has_one_psd = not len(self._filtering.drifts[self._ifo].spans)
            weights = [np.count_nonzero(np.isfinite(each.parts)) for each in measurements]
            gains = [each.sigma_gain if has_one_psd else 1.0 for each in measurements]
            gain = float(np.average(gains, weights=weights))
        response = self._response(index, shares @ values)
        probe, seconds = self._probes[index], count * _WINDOW_SECONDS
        return NoiseLevel(
            values, shares, kept * gain, gain, response, probe.row, probe.bandwidth, seconds
        )

    def _response(self, index: int, mean_level: float) -> Response:
        variations = np.concatenate([chunk.variations for chunk in self._chunks])
        # The variation is measured against a PSD estimated from the strain, as a search that uses
        # it always does. If a given PSD takes that place, the variation is taken to follow the
        # whole level.
        is_estimated = bool(self._options.psd_estimation)
        if not len(variations):
            return Response().at_level(mean_level if is_estimated else 1)
        levels = np.concatenate([chunk.levels[index] for chunk in self._chunks])
        share = float(np.median([each.share for each in self._chunks if len(each.variations)]))
        # Remove the scatter that the level explains, since that is drawn with the level.
        relative = levels / levels.mean()
        slope = np.mean(variations * (relative - 1)) / max(relative.var(), np.finfo(float).tiny)
        return response_of(
            variations - slope * (relative - 1), share, levels.mean() if is_estimated else 1
        )
