"""The background events from Gaussian noise in every detector, by `importance` sampling.

A batch draws one template j of the bank, with probability q_j, and adds copies of it to each
detector's noise. A trial coincidence takes one draw from each detector, at a delay that is uniform
over W_d samples. The trial's loudest event stands for the rate

    (sample rate) · Π_d W_d / L,     L = Σ_j q_j Π_d Σ_t g(|z_jd(t)|),

where z_jd is the complex SNR of template j in detector d, and g is the likelihood ratio of
`importance`. The first product leaves out one detector, and the sum over j runs over the templates
near the one that was drawn. The rate above a statistic is the mean over all trials, in which those
below the statistic count as zero.
"""

from collections.abc import Mapping

import numpy as np
from pycbc.conversions import mchirp_from_mass1_mass2

from ..bank.engine import CandidateTemplates
from ..base.errors import InputError
from ..pipeline.filtering import Filtering
from ..pipeline.filters import REACH_SECONDS
from ..pipeline.job import Job
from ..pipeline.noise_level import NoiseLevels
from ..pipeline.ranking import Rankings
from ..pipeline.statistic import uses
from ..search.detector import Strain
from ..waveforms.conditioning import Polarizations
from ..waveforms.signal import Signal
from .events import SECONDS_A_YEAR, Part, Placed, loudest_coincidences, noise_events
from .importance import amplitudes_above, drawn_triggers, outside_glitches

#: The number of noise draws in each detector, for one template.
_DRAWS = 32
#: The number of trial coincidences of a job. A ``phasetd`` statistic favours only about a tenth of
#: them for each detector beyond the first, so it gets this many times more trials per detector.
_TRIALS, _MORE_WITH_PHASES = 256, 4
#: A template with a lower match to the drawn one adds under 0.1% to L, and is seldom the loudest.
_LEAST_MATCH = 0.6
_MOST_TEMPLATES = 192
#: A trigger at the SNR threshold, ρ = 4, has a timing error of 1/(2π ρ σ_f). Three standard
#: deviations of the difference of two such times are this number divided by σ_f.
_TIMING_MARGIN = 0.17
#: Four standard deviations of the time of a copy of amplitude 3 are this number divided by σ_f.
_TIMING_REACH = 0.21
#: This share of the batches draws templates uniformly, whatever the statistic favours.
_UNIFORM_SHARE = 0.3
#: Two SNRs at which the statistic is evaluated, to find how much it favours each template.
_TRIAL_SNRS = 5.5, 6.0
#: Noise with this SNR in each of two detectors is near the threshold of a real search.
_USUAL_NOISE_SNR = 5.0
#: No template is favoured by more than a factor of e to this power.
_MOST_FAVOUR = 8.0


def timing_margin(bandwidth: float) -> float:
    """Return the seconds beyond the coincidence window from which a copy can still coincide."""
    return _TIMING_MARGIN / bandwidth


def refuse_a_flat_statistic(rankings: Rankings) -> None:
    """Raise InputError if the statistic sets typical noise to its floor, and so cannot rank it."""
    for ranking in rankings:
        for job in ranking.jobs:
            floor = getattr(job.statistic, "min_stat", None)
            rows = np.flatnonzero(ranking.usable[job.name])
            if floor is None or uses(job.options, "normalize_fit_rate") or not len(rows):
                continue
            loud = {"snr": np.full(len(rows), _USUAL_NOISE_SNR)}
            triggers = {ifo: ranking.typical_triggers(job, ifo, rows) | loud for ifo in job.ifos}
            if np.median(job.ranked(triggers)) == floor:
                raise InputError(
                    f"{job.options.ranking_statistic} gives the noise its floor of {floor:g}, "
                    "since it takes the fits' counts of triggers for rates; add normalize_fit_rate "
                    "to statistic_features (--statistic-features)"
                )


def template_chances(rankings: Rankings) -> np.ndarray:
    """Return q_j, the probability of drawing each template, favouring those that rank high.

    Adding b to a template's statistic multiplies its rate above any threshold by exp(b/k), where k
    is the slope of the statistic against the sum of ρ²/2 over the detectors.
    """
    # Any q_j gives an unbiased rate, so the first job's is used for all jobs and rankings.
    ranking, rows = rankings[0], np.flatnonzero(rankings.usable)
    job = ranking.jobs[0]
    stats = []
    for snr in _TRIAL_SNRS:
        loud = {"snr": np.full(len(rows), snr)}
        stats.append(
            job.ranked({i: ranking.typical_triggers(job, i, rows) | loud for i in job.ifos})
        )
    with np.errstate(all="ignore"):
        growth = np.median(stats[1] - stats[0]) / (
            len(job.ifos) * np.diff(np.square(_TRIAL_SNRS)) / 2
        )
        favour = np.nan_to_num((stats[1] - np.median(stats[1])) / growth)
    favoured = np.exp(np.clip(favour, -_MOST_FAVOUR, _MOST_FAVOUR))
    chances = np.zeros(len(rankings.usable))
    chances[rows] = _UNIFORM_SHARE / len(rows) + (1 - _UNIFORM_SHARE) * favoured / favoured.sum()
    return chances


class GaussianNoise:
    """The Gaussian part of a search's background, in `num_batches` independent batches.

    `glitch_rates` gives each detector's glitches per year. Loud triggers near those glitches are
    left out here, because the glitches' own part of the background counts them.
    """

    def __init__(
        self,
        filtering: Filtering,
        rankings: Rankings,
        levels: NoiseLevels,
        glitch_rates: Mapping[str, float],
        num_batches: int,
        seed: int,
    ) -> None:
        self._filtering = filtering
        self._rankings = rankings
        self._levels = levels
        self._glitch_rates = glitch_rates
        self._num_batches = num_batches
        self._seed = seed
        self._chances = template_chances(rankings)
        # The batches are stratified in chirp mass, on which a template's rate most depends.
        mchirp = mchirp_from_mass1_mass2(*map(filtering.bank.column, ("mass1", "mass2")))
        self._by_mass = np.argsort(mchirp, kind="stable")
        self._cumulative = np.cumsum(self._chances[self._by_mass])

    def events(self, batch: int) -> np.ndarray:
        """Return one batch's events, for every ranking and job."""
        filtering, rankings = self._filtering, self._rankings
        random = np.random.default_rng([self._seed, Part.GAUSSIAN, batch])
        quantile = (batch + random.random()) / self._num_batches * self._cumulative[-1]
        row = int(self._by_mass[np.searchsorted(self._cumulative, quantile)])
        rows, delays = self._neighbours(row)

        triggers, ratios, margins = {}, {}, {}
        for number, ifo in enumerate(filtering.ifos):
            filters = filtering.filters(ifo)
            # A random stream for each detector keeps the draws of two searches alike.
            own = np.random.default_rng([self._seed, Part.GAUSSIAN, batch, number])
            templates = filters.templates(rows)
            amplitudes = amplitudes_above(rankings.snr_threshold(ifo)).draw(own, _DRAWS)
            # Every copy is of the drawn template, which is the first, and at its own time.
            which_template, offsets = np.zeros(_DRAWS, int), np.zeros(_DRAWS)
            copies = which_template, offsets, amplitudes
            reach = max(REACH_SECONDS, _TIMING_REACH / templates.bandwidths[0])
            draws = drawn_triggers(
                filters,
                self._levels[ifo],
                rankings,
                templates,
                delays[:, number],
                reach,
                copies,
                own,
            )
            draws = outside_glitches(draws, filters, self._glitch_rates[ifo], own)
            triggers[ifo], ratios[ifo] = draws.triggers, draws.copy_ratios * draws.level_ratios
            margins[ifo] = timing_margin(templates.bandwidths[0])

        sample_rate, found = 2 * filtering.grid.nyquist, []
        for index, ranking in enumerate(rankings):
            for number, job in enumerate(ranking.jobs):
                own = np.random.default_rng([self._seed, Part.GAUSSIAN, batch, *job.name.encode()])
                placed, samples = _trials(job, margins, sample_rate, own)
                each = {ifo: triggers[ifo][index] for ifo in job.ifos}
                stats = loudest_coincidences(ranking, job, each, placed)
                with np.errstate(over="ignore"):
                    products = np.prod([ratios[i][:, placed[i].draws] for i in job.ifos], axis=0)
                    likelihoods = np.nan_to_num(self._chances[rows] @ products, nan=np.inf)
                rates = SECONDS_A_YEAR * sample_rate * samples / likelihoods
                rates /= len(stats) * self._num_batches
                labels = {
                    "ranking_index": index,
                    "job": number,
                    "part": Part.GAUSSIAN,
                    "source": batch,
                }
                found.append(noise_events(stats, rates, **labels))
        return np.concatenate(found)

    def _neighbours(self, row: int) -> tuple[np.ndarray, np.ndarray]:
        """Return a bank row and its neighbours, with each one's peak delay in each detector."""
        filtering, strains = self._filtering, []
        for ifo in filtering.ifos:
            detector = filtering.filters(ifo).detector
            template = filtering.bank.template(row, detector)
            values = template.values.astype(complex)
            signal = Signal(
                template.model, template.binary, detector.grid, Polarizations(values, None)
            )
            strains.append(Strain(signal, detector, values))
        binned = filtering.engine.levels.binned_signals(strains)
        near: CandidateTemplates = filtering.engine.near(
            binned, _LEAST_MATCH, each=False, most=_MOST_TEMPLATES
        )
        is_itself = near.rows == row
        others = np.flatnonzero(~is_itself & self._rankings.usable[near.rows])[
            : _MOST_TEMPLATES - 1
        ]
        own_delays = near.delays[is_itself] if is_itself.any() else np.zeros((1, len(strains)))
        return np.append(row, near.rows[others]), np.vstack([own_delays, near.delays[others]])


def _trials(
    job: Job, margins: dict[str, float], sample_rate: float, random: np.random.Generator
) -> tuple[dict[str, Placed], float]:
    """Return trial coincidences of a job's detectors, and the product of their windows W_d."""
    first, *others = job.ifos
    count = _TRIALS if others else _DRAWS
    if uses(job.options, "phasetd"):
        count *= _MORE_WITH_PHASES ** min(len(others), 2)
    placed = {first: Placed(np.arange(count) % _DRAWS, np.zeros(count), np.zeros(count))}
    samples = 1
    for ifo in others:
        seconds = job.windows[frozenset((first, ifo))] + max(margins[first], margins[ifo])
        reach = int(seconds * sample_rate) + 1
        placed[ifo] = Placed(
            random.permutation(count) % _DRAWS,
            random.integers(-reach, reach + 1, count) / sample_rate,
            random.uniform(0, 2 * np.pi, count),
        )
        samples *= 2 * reach + 1
    return placed, samples
