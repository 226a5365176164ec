"""Glitches in two detectors: their triggers of one template, paired as in time slides.

Two glitches that occur r and r' times a year coincide with a delay within du at the rate r r' du.
Each template has its own trigger times on the two glitches, and so its own range of coincident
delays. We step through the delays, and keep the loudest template at each.

In a job of more than two detectors, the others have Gaussian noise. The first glitch is then paired
once with each of its draws of that noise (see `one_glitch`), at that draw's rate.
"""

from collections.abc import Mapping

import numpy as np

from ..pipeline.job import Job
from ..pipeline.triggers import Triggers, usual_ranking
from .events import RANKING_MARGIN, SECONDS_A_YEAR, Part, noise_events

#: One for each combination of five detectors.
MOST_JOBS = 2**5 - 1
_LABELS = [
    *((name, "i2") for name in ("ranking_index", "detector", "chisq_dof")),
    *((name, "i4") for name in ("glitch", "template_id")),
]
_VALUES = [
    *((name, "f4") for name in ("snr", "chisq", "sg_chisq", "psd_var_val", "sigmasq")),
    *((name, "f4") for name in ("mass1", "mass2", "end_time", "rate")),
]
#: A glitch's trigger, stored until all batches are done. ``passes_cuts`` has a value for each job,
#: and ``rate`` is the glitch's rate per year.
GLITCH_TRIGGER = np.dtype([*_LABELS, ("passes_cuts", "?", MOST_JOBS), *_VALUES])
#: A trigger of a partial coincidence: a glitch, with one ``draw`` of noise in other detectors. It
#: lacks only a trigger in the detector number ``partner`` to be an event of the ``job``.
PARTIAL_TRIGGER = np.dtype(
    [
        *_LABELS,
        *_VALUES,
        *((name, "i2") for name in ("job", "glitch_detector", "partner", "draw")),
        ("coa_phase", "f4"),
    ]
)
#: The i-th loudest glitch of one detector and the k-th loudest of the other are paired with a
#: probability of this number over i k. So every loud pair is used, and a quiet pair stands for
#: many.
_CERTAIN_PAIRS = 2000
#: The number of delays that are tried within one coincidence window.
_DELAYS_A_WINDOW = 4


def _as_triggers(stored: np.ndarray) -> Triggers:
    return {name: stored[name] for name in stored.dtype.names or () if name != "passes_cuts"}


def _squared_rankings(stored: np.ndarray) -> np.ndarray:
    return usual_ranking(_as_triggers(stored)) ** 2


def _sources(stored: np.ndarray) -> np.ndarray:
    """Return a number for each trigger's glitch, and for its draw of noise if it has one."""
    if stored.dtype != PARTIAL_TRIGGER:
        return stored["glitch"]
    return np.unique(stored[["glitch", "draw"]], return_inverse=True)[1]


def _loudest_first(stored: np.ndarray) -> list[np.ndarray]:
    """Return the indices of each source's triggers, with the highest-ranked source first."""
    sources, squares = _sources(stored), _squared_rankings(stored)
    order = np.argsort(sources, kind="stable")
    groups = np.split(order, np.flatnonzero(np.diff(sources[order])) + 1)
    return sorted(groups, key=lambda group: -squares[group].max())


def pair_events(
    job: Job,
    glitches: Mapping[str, np.ndarray],
    noise: Mapping[str, np.ndarray],
    random: np.random.Generator,
) -> np.ndarray:
    """Return a job's events, given the triggers of two detectors' `glitches`.

    Each further detector has a trigger in `noise` for every trigger of the first detector.
    """
    (first_ifo, first), (second_ifo, second) = glitches.items()
    first_squares = sum(map(_squared_rankings, noise.values()), _squared_rankings(first))
    ones, others, weights = _paired(first, first_squares, second, random)
    if not len(ones):
        return noise_events(np.zeros(0), 0.0)
    window = job.windows[frozenset(glitches)]
    step = 2 * window / _DELAYS_A_WINDOW
    pairs = _sources(first)[ones].astype(np.int64) << 32 | second["glitch"][others]
    _, pair_numbers = np.unique(pairs, return_inverse=True)
    # Each pair of glitches has its own grid of delays, which starts at a random place.
    starts = random.random(len(pairs))[pair_numbers]
    apart = first["end_time"][ones].astype(float) - second["end_time"][others]
    lowest = np.ceil((apart - window) / step - starts).astype(int)

    slides = (lowest[:, None] + np.arange(_DELAYS_A_WINDOW)).ravel()
    entries = np.repeat(np.arange(len(ones)), _DELAYS_A_WINDOW)
    keys = pair_numbers[entries] * (np.ptp(slides) + 1) + slides
    _, examples, event_numbers = np.unique(keys, return_index=True, return_inverse=True)

    # Times count from the second glitch's trigger, and phases from its phase.
    first_times = apart[entries] - (slides + starts[entries]) * step
    zeros = np.zeros(len(entries))
    triggers = {second_ifo: _as_triggers(second[others[entries]])}
    triggers[second_ifo] |= {"end_time": zeros, "coa_phase": zeros}
    for ifo, stored in {first_ifo: first, **noise}.items():
        own = _as_triggers(stored[ones[entries]])
        own["end_time"] = first_times + (own["end_time"] - first["end_time"][ones[entries]])
        turns = random.uniform(0, 2 * np.pi, len(examples))[event_numbers]
        triggers[ifo] = own | {"coa_phase": own.get("coa_phase", 0) + turns}
    is_event = job.coincident({ifo: own["end_time"] for ifo, own in triggers.items()})
    stats = np.full(len(examples), -np.inf)
    np.maximum.at(stats, event_numbers, job.ranked(triggers, is_event))

    shown = entries[examples]
    one, other = first[ones[shown]], second[others[shown]]
    rates = weights[shown] * one["rate"] * other["rate"] * step / SECONDS_A_YEAR
    labels = {"part": Part.TWO_GLITCHES, "source": one["glitch"], "partner": other["glitch"]}
    return noise_events(stats, rates, **labels)


def _paired(
    first: np.ndarray, first_squares: np.ndarray, second: np.ndarray, random: np.random.Generator
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the indices of trigger pairs that share a template, and the weight of each pair."""
    partners = _loudest_first(second)
    templates, columns = np.unique(second["template_id"], return_inverse=True)
    # Each partner's trigger index by template, or −1. The last column is for all other templates.
    places = np.full((len(partners), len(templates) + 1), -1, np.int32)
    for rank, group in enumerate(partners):
        places[rank, columns[group]] = group
    own_columns = np.searchsorted(templates, first["template_id"])
    own_columns[~np.isin(first["template_id"], templates)] = len(templates)
    second_squares = _squared_rankings(second)

    found = []
    for rank, group in enumerate(_loudest_first(first), 1):
        chances = np.minimum(1, _CERTAIN_PAIRS / (rank * np.arange(1, len(partners) + 1)))
        drawn = np.flatnonzero(random.random(len(partners)) < chances)
        shared = places[drawn][:, own_columns[group]]
        rankings = np.sqrt(np.where(shared >= 0, first_squares[group] + second_squares[shared], 0))
        is_close = (shared >= 0) & (
            rankings >= rankings.max(axis=1, keepdims=True) - RANKING_MARGIN
        )
        partner, template = np.nonzero(is_close)
        found.append((group[template], shared[partner, template], 1 / chances[drawn][partner]))
    ones, others, weights = map(np.concatenate, zip(*found, strict=True))
    return ones, others, weights
