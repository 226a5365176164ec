"""The events of a glitch in one detector, with Gaussian noise in the others.

The glitch's triggers are known, so the other detectors matter only in the templates that the glitch
triggers, and only within the coincidence window of each trigger. Their noise is drawn there by
`importance` sampling. Some draws contain no copy of a template. These cover a glitch that triggers
so many templates that ordinary noise often coincides with one.
"""

from collections.abc import Mapping, Sequence

import numpy as np
from scipy.special import softmax

from ..pipeline.filtering import Filtering
from ..pipeline.filters import Filters
from ..pipeline.job import Job
from ..pipeline.noise_level import NoiseLevel, NoiseLevels, at_quantiles
from ..pipeline.ranking import Rankings
from ..pipeline.statistic import uses
from ..pipeline.triggers import Triggers, select, usual_ranking
from .events import Part, Placed, loudest_coincidences, noise_events
from .gaussian import timing_margin
from .importance import Draws, amplitudes_above, drawn_triggers, outside_glitches

#: The number of noise draws for one glitch, and how many of them contain no copy of a template.
_DRAWS, _PLAIN_DRAWS = 32, 4
#: With a ``phasetd`` statistic, each draw is tried at this many phases for each other detector.
_PHASES = 8
#: The probability of drawing a template falls by a factor of e for each step of this size below the
#: best ranking. The event rate itself falls faster at high thresholds, and not at all at low ones.
_RANKING_SCALE = 1.0
#: This many of a draw's highest-ranked templates are kept for pairing with a second glitch.
_MOST_PARTIAL = 64


class GlitchInNoise:
    """One glitch of `ifo`, with draws of the other detectors' noise around its triggers.

    The glitch occurs `rate` times a year, and `glitch_rates` is each detector's total per year.
    `triggers` holds the glitch's triggers for each ranking, all of the same templates. `stream`
    seeds the noise.
    """

    def __init__(
        self,
        filtering: Filtering,
        rankings: Rankings,
        levels: NoiseLevels,
        glitch_rates: Mapping[str, float],
        ifo: str,
        triggers: list[Triggers],
        rate: float,
        stream: list[int],
    ) -> None:
        self._rankings = rankings
        self._ifo = ifo
        self._triggers = triggers
        self._rate = rate
        self._stream = stream
        random = np.random.default_rng(stream)
        # Each ranking has its own best templates, and an equal share of the draws for them.
        reweighted = np.array([usual_ranking(each) for each in triggers], float)
        self._chances = softmax(reweighted / _RANKING_SCALE, axis=1).mean(axis=0)
        quantiles = (np.arange(_DRAWS) + random.random(_DRAWS)) / _DRAWS
        which = random.permutation(at_quantiles(self._chances, quantiles))

        self._noise: dict[str, Draws] = {}
        for other in filtering.ifos:
            if other != ifo:
                own = np.random.default_rng([*stream, *other.encode()])
                filters = filtering.filters(other)
                draws = _in_noise(filters, levels[other], rankings, ifo, triggers[0], which, own)
                self._noise[other] = outside_glitches(draws, filters, glitch_rates[other], own)

    def _likelihoods(self, others: list[str]) -> np.ndarray:
        """Return each draw's likelihood ratio against noise alone, in the detectors `others`."""
        if not others:
            return np.ones(_DRAWS)
        noise = [self._noise[other] for other in others]
        with np.errstate(over="ignore"):
            with_copy = self._chances @ np.prod([each.copy_ratios for each in noise], axis=0)
        plain_share = _PLAIN_DRAWS / _DRAWS
        of_levels = np.prod([each.level_ratios for each in noise], axis=0)
        return (plain_share + (1 - plain_share) * with_copy) * of_levels

    def _of_ranking(self, index: int) -> dict[str, Triggers]:
        """Return each detector's triggers by template and draw. The glitch has a single draw."""
        triggers = {other: each.triggers[index] for other, each in self._noise.items()}
        return triggers | {self._ifo: select(self._triggers[index], (slice(None), None))}

    def events(self, glitch: int) -> np.ndarray:
        """Return the glitch's events with Gaussian noise, labelled with the number `glitch`."""
        found = []
        for index, ranking in enumerate(self._rankings):
            for number, job in enumerate(ranking.jobs):
                if self._ifo not in job.ifos:
                    continue
                others = [other for other in job.ifos if other != self._ifo]
                count = _DRAWS if others else 1
                if uses(job.options, "phasetd"):
                    count *= _PHASES ** min(len(others), 2)
                draws, zeros = np.arange(count) % _DRAWS, np.zeros(count)
                random = np.random.default_rng([*self._stream, *job.name.encode()])
                placed = {
                    other: Placed(draws, zeros, 2 * np.pi * random.random(count))
                    for other in others
                }
                placed[self._ifo] = Placed(np.zeros(count, int), zeros, zeros)
                stats = loudest_coincidences(ranking, job, self._of_ranking(index), placed)
                rates = self._rate / (count * self._likelihoods(others)[draws])
                labels = {"ranking_index": index, "job": number, "source": glitch}
                found.append(noise_events(stats, rates, part=Part.ONE_GLITCH, **labels))
        return np.concatenate(found)

    def partial_coincidences(self, index: int, job: Job, partner: str) -> dict[str, Triggers]:
        """Return the coincidences that lack only a trigger in `partner` to be events of `job`.

        Each of the job's other detectors gets one trigger for each coincidence, with the columns
        ``draw`` and ``rate``.
        """
        ranking, all_triggers = self._rankings[index], self._of_ranking(index)
        others = [ifo for ifo in job.ifos if ifo not in (self._ifo, partner)]
        draws = np.arange(0, _DRAWS, _PLAIN_DRAWS)  # this keeps the share of draws with no copy
        triggers = {ifo: select(all_triggers[ifo], (slice(None), draws)) for ifo in others}
        triggers[self._ifo] = select(all_triggers[self._ifo], (slice(None), np.zeros_like(draws)))

        passes = np.all([ranking.passes_cuts(job, *each) for each in triggers.items()], axis=0)
        squares = passes * np.sum([usual_ranking(each) ** 2 for each in triggers.values()], axis=0)
        places = np.argsort(np.argsort(-squares, axis=0), axis=0)
        kept = np.nonzero(passes & (places < _MOST_PARTIAL))
        _, kept_draws = kept
        rates = self._rate / (len(draws) * self._likelihoods(others)[draws])
        of_draws = {"draw": kept_draws, "rate": rates[kept_draws]}
        return {ifo: select(each, kept) | of_draws for ifo, each in triggers.items()}


def _in_noise(
    filters: Filters,
    levels: Sequence[NoiseLevel],
    rankings: Rankings,
    ifo: str,
    rung: Triggers,
    which: np.ndarray,
    random: np.random.Generator,
) -> Draws:
    """Return draws in the detector of `filters`, with the mean of g over each template's window."""
    other = filters.ifo
    templates = filters.templates(rung["template_id"])
    pair = frozenset((ifo, other))
    window = max(job.windows.get(pair, 0) for job in rankings.jobs)
    reach = window + timing_margin(np.median(templates.bandwidths))
    samples = filters.in_samples(reach)

    amplitudes = np.zeros(_DRAWS, complex)
    drawn = amplitudes_above(rankings.snr_threshold(other)).draw(random, _DRAWS - _PLAIN_DRAWS)
    amplitudes[_PLAIN_DRAWS:] = drawn
    copies = which, random.integers(-samples, samples + 1, _DRAWS), amplitudes
    draws = drawn_triggers(
        filters, levels, rankings, templates, rung["end_time"], reach, copies, random
    )
    return draws._replace(copy_ratios=draws.copy_ratios / (2 * samples + 1))
