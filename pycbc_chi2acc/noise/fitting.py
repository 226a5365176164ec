"""Simulate the ``exp_fit`` fits of the noise triggers, for a search that has never been run.

An exponential fit needs only three rates for each template: the rate of all triggers, the rate of
triggers above the fit threshold, and the rate of their summed excess over that threshold. For
Gaussian noise these come from quadrature, and for glitches from filtering them.
"""

from collections.abc import Callable, Mapping
from functools import cache, cached_property, partial

import numpy as np
from scipy import stats

from ..base.errors import InputError
from ..base.identity import Identity, identify
from ..base.notices import notify
from ..pipeline.filtering import Filtering
from ..pipeline.fits import TEMPLATE_FIT, exponential_fits
from ..pipeline.job import TYPICAL_TRIGGER
from ..pipeline.network import setup_of
from ..pipeline.noise_level import NoiseLevel, NoiseLevels, nearest_level
from ..pipeline.ranking import Ranking, Rankings
from ..pipeline.triggers import Triggers, amplified, peak_rate
from .batches import Batch, glitch_batches
from .events import SECONDS_A_YEAR
from .glitch_filter import GlitchFilter
from .glitches import Glitches
from .smoothing import SparseBank, coordinates, smoothed, sparse_bank

#: The quadrature for Gaussian triggers: the range of SNRs above the threshold, the number of SNRs,
#: and the number of quantiles of χ².
_SNR_RANGE, _NUM_SNRS, _NUM_QUANTILES = 3.0, 300, 64
#: If the noise level varies, the quadrature also runs over this many levels.
_NUM_LEVELS = 12
_TEMPLATES_AT_ONCE = 1024
#: A rate per second below this underflows the single precision of the fits.
_LEAST_RATE = 1e-43

#: A map of a function over batches, which may run on several processes.
BatchMap = Callable[[Callable[[Batch], np.ndarray], list[Batch]], list[np.ndarray]]


class NoiseFitter:
    """The simulated noise fits of some `rankings`, given the noise `levels` and the `glitches`."""

    def __init__(
        self,
        filtering: Filtering,
        rankings: Rankings,
        glitches: Mapping[str, Glitches],
        levels: NoiseLevels,
    ) -> None:
        self.filtering = filtering
        self.rankings = rankings
        self._glitches = glitches
        self._levels = levels
        self._of_templates = cache(self._sigmas_and_bandwidths)
        self._glitch_filter = cache(self._make_glitch_filter)
        self._coordinates = cache(
            partial(coordinates, filtering.bank, f_lower=filtering.grid.f_lower)
        )
        if left_out := rankings[0].network.ini.left_out_of_fits:
            notify(f"the simulated fits of the noise leave out the ini's {', '.join(left_out)}")

    @cached_property
    def inputs(self) -> Identity:
        """The identity of the fits' inputs: everything up to the single-detector ranking."""
        rankings = []
        for ranking in self.rankings:
            setup = setup_of(ranking.network)
            singles = {ifo: ranking.single_options(ifo) for ifo in ranking.ifos}
            of_fits = ranking.network.fit_stat_threshold, setup.smoothing
            rankings.append((setup.searches, setup.inspiral_options, singles, of_fits))
        return identify(
            {"filtering": self.filtering, "rankings": rankings, "glitches": self._glitches}
        )

    @cached_property
    def _sparse(self) -> SparseBank:
        return sparse_bank(self.filtering.bank, self.filtering.grid.f_lower)

    def sigmas(self, ifo: str) -> np.ndarray:
        """Return each template's σ, as the search's own PSD gives it."""
        return self._of_templates(ifo)[0]

    def fits(self, ifo: str, over_batches: BatchMap) -> np.ndarray:
        """Return a detector's `TEMPLATE_FIT` by ranking and template."""
        axes = [setup_of(ranking.network).smoothing for ranking in self.rankings]
        points = {each: self._coordinates(each) for each in axes if each}

        rates = self._gaussian_rates(ifo)
        if ifo in self._glitches:
            batches = glitch_batches(len(self._sparse.rows), {ifo: self._glitches[ifo]})
            if of_batches := over_batches(self._glitch_rates, batches):
                rates += np.sum(of_batches, axis=0)[..., self._sparse.nearest]
        if not np.all(rates > _LEAST_RATE):
            highest = max(ranking.network.fit_stat_threshold for ranking in self.rankings)
            raise InputError(
                f"fit_stat_threshold is {highest:g}, which the noise of {ifo} never reaches in "
                "some templates; give about 6"
            )
        means = rates.copy()
        for own_axes, own_points in points.items():
            is_own = [each == own_axes for each in axes]
            means[is_own] = smoothed(rates[is_own], own_points, self._sparse)

        fits = np.zeros((len(self.rankings), len(self.filtering.bank)), TEMPLATE_FIT)
        fits["median_sigma"] = self.sigmas(ifo)
        for index, ranking in enumerate(self.rankings):
            fits["own"][index] = exponential_fits(rates[index])
            fits["smoothed"][index] = exponential_fits(means[index])
            fits["stat_threshold"][index] = ranking.network.fit_stat_threshold
        return fits

    def _sigmas_and_bandwidths(self, ifo: str) -> tuple[np.ndarray, np.ndarray]:
        filters, count = self.filtering.filters(ifo), len(self.filtering.bank)
        sigmas, bandwidths = np.zeros((2, count))
        for rows in np.array_split(np.arange(count), count // _TEMPLATES_AT_ONCE + 1):
            templates = filters.templates(rows)
            sigmas[rows], bandwidths[rows] = np.sqrt(templates.sigmasq), templates.bandwidths
        gains = [nearest_level(self._levels[ifo], each).sigma_gain for each in bandwidths.tolist()]
        return sigmas * gains, bandwidths

    def _gaussian_rates(self, ifo: str) -> np.ndarray:
        """Return the three rates per second in Gaussian noise, by ranking, rate and template."""
        (_, bandwidths), (rows, nearest) = self._of_templates(ifo), self._sparse
        tests = self.rankings.chisq_tests(self.filtering.filters(ifo))
        levels = [nearest_level(self._levels[ifo], each) for each in bandwidths[rows].tolist()]
        rates = []
        for ranking, test in zip(self.rankings, tests.of_ranking, strict=True):
            per_hertz = cache(partial(_gaussian_rates_per_hertz, ranking, ifo))
            rates.append(list(map(per_hertz, levels, tests.counts(rows)[test].tolist())))
        return np.swapaxes(rates, 1, 2)[..., nearest] * bandwidths

    def _make_glitch_filter(self, ifo: str) -> GlitchFilter:
        filters = self.filtering.filters(ifo)
        return GlitchFilter(filters, self._levels[ifo], self.rankings, self._sparse.rows)

    def _glitch_rates(self, batch: Batch) -> np.ndarray:
        """Return what a batch of glitches adds to the rates of the sparse bank's templates."""
        glitches, own = self._glitches[batch.ifo], self._glitch_filter(batch.ifo)
        sums = np.zeros((len(self.rankings), 3, len(self._sparse.rows)))
        for found in own.all_triggers(own.segments(glitches, batch.glitches)):
            places = np.searchsorted(self._sparse.rows, found[0]["template_id"])
            for own_sums, ranking, triggers in zip(sums, self.rankings, found, strict=True):
                excess = _excess(ranking, batch.ifo, triggers)
                for row, weights in enumerate([None, excess > 0, excess.clip(0)]):
                    own_sums[row] += np.bincount(places, weights, len(self._sparse.rows))
        return sums * glitches.rate_each / SECONDS_A_YEAR


def _excess(ranking: Ranking, ifo: str, triggers: Triggers) -> np.ndarray:
    """Return how far each trigger's ranking is above the threshold of the fits."""
    return ranking.single(ifo, triggers).astype(float) - ranking.network.fit_stat_threshold


def _gaussian_rates_per_hertz(
    ranking: Ranking, ifo: str, level: NoiseLevel, num_bins: int
) -> np.ndarray:
    """Return the three rates of a template with a bandwidth of 1 Hz.

    The SNRs of peaks follow Rice's formula, and χ² is independent of the SNR.
    """
    inspiral, variation = ranking.inspirals[ifo], level.variation.mean
    chisqs = np.tile(_chisq_quantiles(num_bins), _NUM_SNRS)
    triggers = {name: np.full(len(chisqs), value) for name, value in TYPICAL_TRIGGER.items()}
    triggers |= {"chisq": chisqs, "chisq_dof": np.full(len(chisqs), num_bins)}

    values, ratios = level.draw_loud(np.random.default_rng(0), _NUM_LEVELS)
    sums = np.zeros(3)
    for value in np.unique(values).tolist():
        # These SNRs are before the level v is applied. A ranking is at most the SNR times the
        # largest of 1, √v and 1/√variation, so lower SNRs cannot reach the fit threshold.
        least = inspiral.options.snr_threshold / value**0.5
        to_reach = ranking.network.fit_stat_threshold * min(variation, 1 / value, 1) ** 0.5
        edges = max(least, to_reach) + np.linspace(0, _SNR_RANGE, _NUM_SNRS + 1)
        triggers["snr"] = np.repeat((edges[1:] + edges[:-1]) / 2, _NUM_QUANTILES)
        triggers["psd_var_val"] = np.full(len(chisqs), value * variation)
        excess = _excess(ranking, ifo, inspiral.as_written(amplified(triggers, value**0.5)))
        rates = np.repeat(-np.diff(peak_rate(edges, 1.0)), _NUM_QUANTILES) / _NUM_QUANTILES
        own = peak_rate(least, 1.0), rates @ (excess > 0), rates @ np.maximum(excess, 0)
        sums += np.array(own) * np.sum(1 / ratios[values == value]) / _NUM_LEVELS
    return sums


def _chisq_quantiles(num_bins: int) -> np.ndarray:
    return stats.chi2.ppf((np.arange(_NUM_QUANTILES) + 0.5) / _NUM_QUANTILES, 2 * num_bins - 2)
