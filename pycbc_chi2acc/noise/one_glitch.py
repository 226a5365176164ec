"""The events of a glitch in one detector, with Gaussian noise in the others.

The glitch's triggers are known, so the other detectors matter only in the templates that it rings,
and within the coincidence window of each. Their noise is drawn there by `importance` sampling.
Some draws have no copy of a template in them, which covers a glitch that rings so many templates
that plain noise often coincides with one.
"""

import numpy as np

from ..pipeline.filtering import Filtering
from ..pipeline.ranking import Rankings
from ..pipeline.statistic import uses
from ..pipeline.triggers import Triggers, select, usual_ranking
from .events import Part, Placed, loudest_coincidences, noise_events
from .gaussian import timing_margin
from .importance import amplitudes_above, drawn_triggers

#: The draws of noise for one glitch, and how many of them are plain noise.
_DRAWS, _PLAIN_DRAWS = 32, 4
#: A statistic of phases and times tries each draw at so many phases, for each other detector.
_PHASES = 8
#: The chance of drawing a template falls by e for each unit by which its ranking is below the best.
#: The rate falls faster at high thresholds, and not at all at low ones.
_RANKING_SCALE = 1.0


def glitch_events(
    filtering: Filtering,
    rankings: Rankings,
    ifo: str,
    triggers: list[Triggers],
    rate: float,
    stream: list[int],
    glitch: int,
) -> np.ndarray:
    """Return the events of one glitch of `ifo`, which occurs `rate` times a year.

    `triggers` are each ranking's, of the same templates. `stream` seeds the noise.
    """
    random = np.random.default_rng(stream)
    reweighted = np.max([usual_ranking(each) for each in triggers], axis=0)
    chances = np.exp((reweighted - reweighted.max()) / _RANKING_SCALE)
    chances /= chances.sum()
    levels = (np.arange(_DRAWS) + random.random(_DRAWS)) / _DRAWS
    which = random.permutation(np.searchsorted(np.cumsum(chances)[:-1], levels))

    in_noise, mean_ratios = {}, {}
    for other in filtering.ifos:
        if other != ifo:
            own = np.random.default_rng([*stream, *other.encode()])
            in_noise[other], mean_ratios[other] = _in_noise(
                filtering, rankings, ifo, other, triggers[0], which, own
            )

    found = []
    plain_share = _PLAIN_DRAWS / _DRAWS
    for index, ranking in enumerate(rankings):
        all_triggers = {other: each[index] for other, each in in_noise.items()}
        all_triggers[ifo] = select(triggers[index], (slice(None), None))
        for number, job in enumerate(ranking.jobs):
            if ifo not in job.ifos:
                continue
            others = [other for other in job.ifos if other != ifo]
            count = _DRAWS if others else 1
            if uses(job.options, "phasetd"):
                count *= _PHASES ** min(len(others), 2)
            draws, zeros = np.arange(count) % _DRAWS, np.zeros(count)
            turns = np.random.default_rng([*stream, *job.name.encode()]).random(
                (len(others), count)
            )
            placed = {
                o: Placed(draws, zeros, 2 * np.pi * t) for o, t in zip(others, turns, strict=True)
            }
            placed[ifo] = Placed(np.zeros(count, int), zeros, zeros)
            stats = loudest_coincidences(ranking, job, all_triggers, placed)

            # How much likelier each draw is than it would be in plain noise.
            likelihoods = np.ones(count)
            if others:
                with np.errstate(over="ignore"):
                    with_copy = chances @ np.prod([mean_ratios[other] for other in others], axis=0)
                likelihoods = (plain_share + (1 - plain_share) * with_copy)[draws]
            labels = {
                "ranking_index": index,
                "job": number,
                "part": Part.ONE_GLITCH,
                "source": glitch,
            }
            found.append(noise_events(stats, rate / (count * likelihoods), **labels))
    return np.concatenate(found)


def _in_noise(
    filtering: Filtering,
    rankings: Rankings,
    ifo: str,
    other: str,
    rung: Triggers,
    which: np.ndarray,
    random: np.random.Generator,
) -> tuple[list[Triggers], np.ndarray]:
    """Return the triggers of the `other` detector, and the mean of g over each one's window."""
    filters = filtering.filters(other)
    templates = filters.templates(rung["template_id"])
    pair = frozenset((ifo, other))
    window = max(job.windows.get(pair, 0) for job in rankings.jobs)
    reach = window + timing_margin(np.median(templates.bandwidths))
    samples = filters.in_samples(reach)

    amplitudes = np.zeros(_DRAWS, complex)
    drawn = amplitudes_above(rankings.snr_threshold(other)).draw(random, _DRAWS - _PLAIN_DRAWS)
    amplitudes[_PLAIN_DRAWS:] = drawn
    copies = which, random.integers(-samples, samples + 1, _DRAWS), amplitudes
    triggers, ratios = drawn_triggers(
        filters, rankings, templates, rung["end_time"], reach, copies, random
    )
    return triggers, ratios / (2 * samples + 1)
