"""`SimulatedInjection`: the events that a search reports for a signal, in noise and without."""

from collections.abc import Mapping
from functools import cached_property

import numpy as np

from ..core.overlap import power
from ..search.detector import Strain
from ..search.match import Match
from .candidates import (
    MAX_NOISE_SHIFT,
    MOST_IN_NOISE,
    SignalInNetwork,
    find_candidates,
    network_ranking,
)
from .events import Events
from .filtering import Filtering
from .filters import Filters, NodeData, NodeTemplates, nearest_sample
from .noise_level import NoiseLevels, nearest_level
from .psd_variation import SharedNoise
from .ranking import Rankings
from .triggers import Triggers, amplified, degrees_of_freedom, select

#: The SNR threshold of production searches.
USUAL_SNR_THRESHOLD = 4.0
#: This many of the loudest templates are tried in noise whatever their χ². The ladder's first steps
#: need them.
_LOUDEST = 8
#: Noise in χ² is taken to lower one template's re-weighted SNR to no less than this fraction of
#: another's.
_REWEIGHTING_SCATTER = 0.9
#: A statistic computed on the nodes has a relative error of up to 0.002 where χ² lowers it, and
#: 5e-5 elsewhere. A template is recomputed on the full frequency grid if it trails the leader by
#: less than this many times the largest error seen so far. That margin is clipped to the two
#: limits.
_ERRORS_APART, _LEAST_CLOSE, _MOST_CLOSE = 10, 2e-4, 0.004
#: At most this many templates are recomputed, unless the leader is still not among them.
_MOST_CHECKED = 3
#: If the SNR peaks within this fraction of a sample from a sample, that sample is the loudest.
_NEAR_A_SAMPLE = 0.3


class SimulatedInjection:
    """One signal in a network, with the templates that could give its loudest event.

    `strains` has the signal in each detector that sees it, and `filters` has each detector's
    filters for the PSD at the signal's time. `filtered` has a mask of the templates that are
    filtered, for any detector in which the search skips some.
    """

    def __init__(
        self,
        filtering: Filtering,
        rankings: Rankings,
        filters: Mapping[str, Filters],
        strains: Mapping[str, Strain],
        filtered: Mapping[str, np.ndarray],
        levels: NoiseLevels,
    ) -> None:
        self._ifos = filtering.ifos
        self._rankings = rankings
        self._filtered = filtered
        binned = filtering.engine.levels.binned_signals(list(strains.values()))
        by_ifo = dict(zip(strains, binned, strict=True))
        self._signal = SignalInNetwork(filtering.engine, filters, by_ifo)
        self._usable = rankings.usable
        if len(filtered) == len(strains):
            self._usable = rankings.usable & np.any(list(filtered.values()), axis=0)
        self.candidates = find_candidates(self._signal, rankings, self._usable)
        loudest = self.candidates.templates.rows[:1]
        self._levels = {
            ifo: nearest_level(levels[ifo], each.templates(loudest).bandwidths[0])
            for ifo, each in filters.items()
        }

    @cached_property
    def _short_means(self) -> dict[str, np.ndarray]:
        """The signal's part of each detector's PSD variation, if any ranking uses that."""
        if not self._rankings.uses_psd_variation:
            return {}
        found = {}
        for ifo, binned in self._signal.binned.items():
            strain, filters = binned.strain, self._signal.filters[ifo]
            weighted = strain.values * strain.detector.weights
            delta_f = strain.detector.grid.delta_f
            found[ifo] = filters.variation.short_means(
                weighted, delta_f, strain.epoch, self._time(ifo)
            )
        return found

    def _correlation(self, ifo: str) -> float:
        strain = self._signal.binned[ifo].strain
        weights = strain.detector.weights
        return self._signal.filters[ifo].variation.correlation(
            power(strain.values, weights), weights
        )

    def _time(self, ifo: str) -> float:
        """Return the GPS time of the loudest template's trigger."""
        return self.candidates.triggers[0][ifo]["end_time"][0, 0]

    def _events(
        self, index: int, triggers: Mapping[str, Triggers], perfect_snrs: Mapping[str, np.ndarray]
    ) -> Events:
        """Return the events of ranking `index`, given its triggers as the search writes them."""
        ranking, own, perfect = self._rankings[index], dict(triggers), {}
        for ifo, each in triggers.items():
            if ifo in self._filtered:
                own[ifo] = each | {"is_filtered": self._filtered[ifo][each["template_id"]]}
            # The statistic may need noise fits, a phase and a time. The perfect template borrows
            # those of the loudest template.
            loudest = select(each, slice(1))
            perfect[ifo] = loudest | {
                "snr": perfect_snrs[ifo],
                "chisq": 1.0 * degrees_of_freedom(loudest),
                "sg_chisq": np.ones_like(loudest["snr"]),
            }
        return Events(ranking, ranking.jobs_of(triggers), own, perfect)

    def _without_noise(self, index: int, triggers: Mapping[str, Triggers]) -> Events:
        written, optimal = {}, {}
        for ifo, filters in self._signal.filters.items():
            written[ifo] = self._rankings[index].inspirals[ifo].as_written(triggers[ifo])
            if self._short_means:
                # Every short segment is given the noise's mean power.
                means, response = 1 + self._short_means[ifo], self._levels[ifo].variation
                variation = filters.variation.measured(means, self._time(ifo), response)
                written[ifo]["psd_var_val"] = np.full_like(written[ifo]["snr"], variation)
            optimal[ifo] = np.full((1, 1), self._signal.binned[ifo].strain.optimal_snr)
        return self._events(index, written, optimal)

    def zero_noise_on_nodes(self) -> list[Events]:
        """Return each ranking's events in zero noise, computed on the nodes alone."""
        return [self._without_noise(*each) for each in enumerate(self.candidates.triggers)]

    def in_zero_noise(self) -> Events:
        """Return the first ranking's events in zero noise.

        The leading template and its close rivals are recomputed on the full frequency grid.
        """
        templates = self.candidates.templates
        triggers = {
            ifo: {name: values.copy() for name, values in each.items()}
            for ifo, each in self.candidates.triggers[0].items()
        }
        is_checked = np.zeros(len(templates.rows), bool)
        events = self._without_noise(0, triggers)
        on_nodes = stats = events.stats.max(axis=(0, 2))
        while True:
            error = np.max(abs(stats[is_checked] / on_nodes[is_checked] - 1), initial=0)
            close = np.clip(_ERRORS_APART * error, _LEAST_CLOSE, _MOST_CLOSE)
            is_close = np.isfinite(stats) & (stats >= stats.max() - close * abs(stats.max()))
            to_check = np.flatnonzero(is_close & ~is_checked)
            has_enough = is_checked.sum() >= _MOST_CHECKED and is_checked[stats.argmax()]
            if has_enough or not len(to_check):
                return events

            at = to_check[stats[to_check].argmax()]
            is_checked[at] = True
            delays = None if self.candidates.is_poor else templates.delays[at]
            for ifo, match in self._signal.matches(int(templates.rows[at]), delays).items():
                for name, value in exact_trigger(match, triggers[ifo]["off_peak"][at, 0]).items():
                    triggers[ifo][name][at] = value
            events = self._without_noise(0, triggers)
            stats = events.stats.max(axis=(0, 2))

    def _likeliest(self) -> np.ndarray:
        """Return the indices of the candidates that could win in noise, under any ranking."""
        rows = self.candidates.templates.rows
        likeliest = np.arange(len(rows))[:_LOUDEST]
        for index, quiet in enumerate(self.candidates.triggers):
            expected = {
                ifo: each
                | {
                    "chisq": each["chisq"] + degrees_of_freedom(each),
                    "sg_chisq": each["sg_chisq"] + 1,
                }
                for ifo, each in quiet.items()
            }
            reweighted = network_ranking(expected)[:, 0]
            is_usable = self._usable[rows]
            to_beat = (
                _REWEIGHTING_SCATTER * reweighted.max(where=is_usable, initial=0) - MAX_NOISE_SHIFT
            )
            could_win = np.flatnonzero(is_usable & (reweighted >= to_beat))
            if len(could_win) > MOST_IN_NOISE:
                stats = self._without_noise(index, expected).uncut.max(axis=(0, 2))[could_win]
                could_win = could_win[np.argsort(-stats, kind="stable")[:MOST_IN_NOISE]]
            likeliest = np.union1d(likeliest, could_win)
        return likeliest

    def in_noise(self, seed: tuple[int, ...], draws: int) -> list[Events]:
        """Return each ranking's events in draws of Gaussian noise, each at a drawn level."""
        signal, templates = self._signal, self.candidates.templates(self._likeliest())
        # Each detector has its own random streams, which do not depend on which others are live.
        streams = {ifo: [*seed, sorted(self._ifos).index(ifo)] for ifo in signal.filters}
        series, snrs, perfect_snrs, levels = {}, {}, {}, {}
        for ifo, filters in signal.filters.items():
            gain = self._levels[ifo].gain
            levels[ifo] = self._levels[ifo].draw(np.random.default_rng([*streams[ifo], 3]), draws)
            # The data are filtered at the signal's own amplitude, and amplified afterwards.
            scale = np.sqrt(levels[ifo] / gain**2, dtype=np.float32)
            noise, within = filters.noise(np.random.default_rng([*streams[ifo], 0]), draws)
            data = signal.data(ifo)._replace(noise=scale * noise, within=scale * within)
            series[ifo] = signal.filtered(ifo, data, templates, self.candidates.is_poor)
            snrs[ifo] = gain * np.sqrt(series[ifo].power.max(axis=1))
            perfect_snrs[ifo] = gain * self._perfect_snr(ifo, data)

        could_count = self._could_count(snrs)
        written = {}
        for ifo, filters in signal.filters.items():
            level = self._levels[ifo]
            wanted = could_count & self._rankings.has_chisq(ifo, snrs[ifo])
            triggers = self._rankings.triggers(series[ifo], wanted)
            triggers = [amplified(each, level.gain) for each in triggers]
            variation: np.ndarray | float = 1.0
            if self._short_means:
                random = np.random.default_rng([*streams[ifo], 2])
                of_signal = level.gain**2 * self._short_means[ifo]
                added = perfect_snrs[ifo][0] - level.gain * signal.binned[ifo].strain.optimal_snr
                shared = SharedNoise(added / np.sqrt(levels[ifo]), self._correlation(ifo))
                variation = filters.variation.in_noise(
                    of_signal, self._time(ifo), levels[ifo], level.variation, random, shared
                )
            triggers = self._rankings.as_written(ifo, triggers, variation, level.sigma_gain)
            uniforms = np.random.default_rng([*streams[ifo], 1]).random(draws)
            written[ifo] = self._rankings.clustered(ifo, triggers, uniforms, levels[ifo])
        return [
            self._events(index, {ifo: each[index] for ifo, each in written.items()}, perfect_snrs)
            for index in range(len(self._rankings))
        ]

    def _could_count(self, snrs: Mapping[str, np.ndarray]) -> np.ndarray:
        """Return where triggers are loud enough for χ² to matter at any step of the ladder."""
        thresholds = {ifo: self._rankings.snr_threshold(ifo) for ifo in snrs}
        least = min(USUAL_SNR_THRESHOLD, *thresholds.values())
        fewest = min(len(job.ifos) for job in self._rankings.jobs)
        could_count = np.sum([snr**2 for snr in snrs.values()], axis=0) > fewest * least**2
        # A single-detector trigger above threshold also counts, since the trigger files keep it.
        return could_count | np.any([snrs[ifo] > thresholds[ifo] for ifo in snrs], axis=0)

    def _perfect_snr(self, ifo: str, data: NodeData) -> np.ndarray:
        """Return, for each draw, the peak SNR of a template that is identical to the signal."""
        binned, filters = self._signal.binned[ifo], self._signal.filters[ifo]
        shares = binned.on(0).power / binned.on(0).power.sum()
        amplitudes = np.sqrt(shares / np.where(filters.cells > 0, filters.cells, np.inf))
        kernel = (amplitudes * np.exp(-1j * np.angle(data.signal))).astype(np.complex64)
        zero = np.zeros(1)
        itself = NodeTemplates(zero, kernel[None], shares[None], zero, zero, zero, zero)
        terms = (binned.strain.optimal_snr * shares).astype(np.complex64)
        aligned = data._replace(origin=0.0, epoch=0.0)
        series = filters.filtered(aligned, itself, zero, signal_terms=terms[None])
        return np.sqrt(series.power.max(axis=1), dtype=float)


def exact_trigger(match: Match, off_peak: int) -> dict[str, float]:
    """Return the search's zero-noise trigger, from the full frequency grid and PyCBC's own bins.

    The trigger is `off_peak` time samples after the loudest sample.
    """
    epoch, rate = match.strain.epoch, 2 * match.strain.detector.grid.nyquist
    peak = match.overlap.time
    time = float(nearest_sample(peak, epoch, rate))
    if abs(peak - time) * rate > _NEAR_A_SAMPLE:  # a skewed peak may favour the further sample
        time = max(time, time + np.sign(peak - time) / rate, key=match.overlap.match)
    time += off_peak / rate
    result, sigmasq = match.as_trigger(time)
    return {
        "snr": result.snr,
        "coa_phase": result.phase_shift,
        "end_time": epoch + time,
        "chisq": result.search_chisq_r * result.dof,
        "sg_chisq": match.sg_chisq(result.bin_edges, time),
        "sigmasq": sigmasq,
    }
