"""Noise events, each with the rate that it stands for, and the coincidences that make them."""

from collections.abc import Mapping
from enum import IntEnum
from typing import NamedTuple

import numpy as np
from pycbc.conversions import sec_to_year

from ..pipeline.job import Job
from ..pipeline.ranking import Ranking
from ..pipeline.triggers import Triggers, select, usual_ranking

SECONDS_A_YEAR = 1 / sec_to_year(1)
#: A template whose `usual_ranking` is this far below the best of its event is not ranked. That is a
#: factor of e^15 in the rate of noise, far more than a statistic's other terms can make up.
RANKING_MARGIN = 2.5


class Part(IntEnum):
    """What a noise event is made of."""

    GAUSSIAN = 0
    ONE_GLITCH = 1
    TWO_GLITCHES = 2


#: ``source`` is the batch of a Gaussian event, and otherwise the glitch. ``partner`` is the second
#: glitch, or −1. The rate is per year, before events within the cluster window are merged.
EVENT = np.dtype(
    [
        ("ranking_index", "i2"),
        ("job", "i2"),
        ("part", "i1"),
        ("source", "i4"),
        ("partner", "i4"),
        ("stat", "f4"),
        ("rate", "f8"),
    ]
)


def noise_events(stats: np.ndarray, rates: np.ndarray | float, **labels: object) -> np.ndarray:
    """Return the trials that made an event, as records. `labels` fill `EVENT`'s other fields."""
    events = np.zeros(len(stats), EVENT)
    for name, value in {"stat": stats, "rate": rates, "partner": -1, **labels}.items():
        events[name] = value
    return events[np.isfinite(stats) & (events["rate"] > 0)]


def after_clustering(rates: np.ndarray, window: float) -> np.ndarray:
    """Return the rate per year of events that have no louder one within `window` seconds.

    If louder events occur at the rate R, an event survives with probability exp(−2 R window).
    """
    years = 2 * window / SECONDS_A_YEAR
    return -np.expm1(-years * rates) / years if window else rates


class Placed(NamedTuple):
    """One detector's part in each of many trial coincidences."""

    #: The index of the noise draw, which is a column of the detector's triggers.
    draws: np.ndarray
    #: The offsets, in seconds and radians, added to the times and phases of that draw's triggers.
    delays: np.ndarray
    phases: np.ndarray


def loudest_coincidences(
    ranking: Ranking, job: Job, triggers: Mapping[str, Triggers], placed: Mapping[str, Placed]
) -> np.ndarray:
    """Return the job's statistic for the best template of each trial; −∞ if there is no event.

    Noise is independent between detectors, and has no preferred time or phase. So any draw in one
    detector can meet any in another, at any delay and phase, as in a time slide.
    """
    times, is_event, squares = {}, np.array(True), np.array(0.0)
    for ifo in job.ifos:
        own, draws = triggers[ifo], placed[ifo].draws
        is_event = is_event & ranking.passes_cuts(job, ifo, own)[:, draws]
        squares = squares + (usual_ranking(own) ** 2)[:, draws]
        times[ifo] = own["end_time"][:, draws] + placed[ifo].delays
    reweighted = np.sqrt(np.where(is_event & job.coincident(times), squares, 0))
    if "newsnr" in job.options.sngl_ranking and not job.options.statistic_keywords:
        reweighted[reweighted < reweighted.max(axis=0) - RANKING_MARGIN] = 0
    templates, trials = np.nonzero(reweighted)

    coincident = {}
    for ifo in job.ifos:
        own = select(triggers[ifo], (templates, placed[ifo].draws[trials]))
        coincident[ifo] = own | {
            "end_time": times[ifo][templates, trials],
            "coa_phase": own["coa_phase"] + placed[ifo].phases[trials],
        }
    stats = np.full(reweighted.shape, -np.inf)
    stats[templates, trials] = job.ranked(coincident)
    loudest = stats.max(axis=0)
    return np.where(job.is_kept(loudest), loudest, -np.inf)
