"""Divide a background into independent batches, and combine the batches' events.

Only the coincidences of two glitches depend on more than one batch, so they are formed last.
"""

import functools
import math
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import Any, NamedTuple, Self

import numpy as np

from ..pipeline.filtering import Filtering
from ..pipeline.fits import Fits
from ..pipeline.job import Job
from ..pipeline.noise_level import NoiseLevels
from ..pipeline.options import RankingOptions
from ..pipeline.ranking import Ranking, Rankings
from ..pipeline.statistic import uses
from ..pipeline.triggers import Triggers, reduced_chisq, select
from .events import EVENT, Part
from .gaussian import GaussianNoise
from .glitch_filter import GlitchFilter
from .glitches import Glitches
from .one_glitch import GlitchInNoise
from .screening import Screen
from .two_glitches import GLITCH_TRIGGER, MOST_JOBS, PARTIAL_TRIGGER, pair_events

#: The number of Gaussian batches at an effort of 1. It gives the Gaussian rate to better than 10%.
_GAUSSIAN_BATCHES = 100
#: The error of a rate is estimated from the scatter between batches, which takes a few of them.
_FEWEST_GAUSSIAN_BATCHES = 4
#: A ``phasetd`` statistic depends on fewer of the draws, so it gets this many times more batches.
_MORE_WITH_PHASES = 2
#: The glitches of a batch share the cost of making each template. With a large bank a batch has
#: fewer glitches, so that it takes about a minute, or a quarter of an hour for 400,000 templates.
_MOST_GLITCHES, _FEWEST_GLITCHES, _FILTERS_A_BATCH = 32, 20, 2_400_000
#: Screening keeps about one glitch in this many, so screened batches are that much larger.
_MORE_IF_SCREENED = 4
#: A few glitches decide a threshold, and one set of noise draws gives a glitch's rate only to 50%.
#: So the `_NUM_HIGHEST` highest glitches of each ranking in a batch get `_SETS_OF_DRAWS` sets, at
#: an effort of 1.
_NUM_HIGHEST, _SETS_OF_DRAWS = 2, 8
#: If the rankings disagree, this many glitches get the extra sets: those that most rankings choose.
_MOST_HIGHEST = 3
#: Seed words that give screening and the extra sets their own random streams.
_SCREENING_STREAM, _FURTHER_STREAM = 1, 2

#: Each glitch's highest-ranked trigger, as shown to users. ``label`` is the glitch's GPS time, or
#: its row in a table.
LOUDEST = np.dtype(
    [
        *((name, "i4") for name in ("ranking_index", "detector", "template_id", "num_bins")),
        *((name, "f8") for name in ("label", "delay", "snr", "chisq_r", "sg_chisq", "ranking")),
    ]
)
Arrays = Mapping[str, np.ndarray]


class Batch(NamedTuple):
    """One unit of work: some glitches of the detector `ifo`, or Gaussian noise if that is empty."""

    ifo: str
    number: int
    glitches: range = range(0)


@dataclass(frozen=True)
class JobPlan:
    """The detectors and options from which a `Job` can be rebuilt."""

    ifos: Sequence[str]
    options: RankingOptions


@dataclass(frozen=True)
class NoisePlan:
    """The settings that turn a background's batches into rates. Results store them for merging."""

    ifos: Sequence[str]
    seed: int
    num_batches: int
    num_gaussian_batches: int
    #: For each ranking: the seconds over which its events are clustered, and its jobs.
    cluster_windows: Sequence[float]
    jobs: Sequence[Sequence[JobPlan]]

    @classmethod
    def restored(cls, stored: Mapping[str, Any]) -> Self:
        """Rebuild a plan from the plain values stored in a result."""
        jobs = [
            [JobPlan(job["ifos"], RankingOptions(**job["options"])) for job in of_a_ranking]
            for of_a_ranking in stored["jobs"]
        ]
        return cls(**{**stored, "jobs": jobs})


def glitch_batches(
    num_templates: int, glitches: Mapping[str, Glitches], screened: Collection[str] = ()
) -> list[Batch]:
    """Return the batches of each detector's glitches. Detectors in `screened` get larger ones."""
    usual = int(np.clip(_FILTERS_A_BATCH // num_templates, _FEWEST_GLITCHES, _MOST_GLITCHES))
    batches = []
    for ifo, own in glitches.items():
        size = usual * _MORE_IF_SCREENED if ifo in screened else usual
        for number, first in enumerate(range(0, len(own), size)):
            batches.append(Batch(ifo, number, range(first, min(first + size, len(own)))))
    return batches


class Batches:
    """The batches of a background, and the means to compute each one.

    `screened` names the detectors whose glitches go through `screening`.
    """

    def __init__(
        self,
        filtering: Filtering,
        rankings: Rankings,
        glitches: Mapping[str, Glitches],
        screened: Collection[str],
        levels: NoiseLevels,
        effort: float,
        seed: int,
    ) -> None:
        self._filtering = filtering
        self._rankings = rankings
        self._glitches = glitches
        self._levels = levels
        self._seed = seed
        self._num_sets = max(1, round(_SETS_OF_DRAWS * effort))
        has_phases = any(uses(job.options, "phasetd") for job in rankings.jobs)
        wanted = _GAUSSIAN_BATCHES * effort * (_MORE_WITH_PHASES if has_phases else 1)
        self._num_gaussian = max(_FEWEST_GAUSSIAN_BATCHES, math.ceil(wanted))
        self._glitch_rates = dict.fromkeys(filtering.ifos, 0.0)
        self._glitch_rates |= {ifo: each.rate_each * len(each) for ifo, each in glitches.items()}
        self._gaussian = GaussianNoise(
            filtering, rankings, levels, self._glitch_rates, self._num_gaussian, seed
        )
        rows = np.flatnonzero(rankings.usable)
        self._glitch_filters = {
            ifo: GlitchFilter(filtering.filters(ifo), levels[ifo], rankings, rows)
            for ifo in glitches
        }
        self._screens = {
            ifo: Screen(filtering.filters(ifo), levels[ifo], rankings, rows, len(glitches[ifo]))
            for ifo in screened
        }
        # The slow glitch batches come first, so that the processes finish together.
        self.batches = glitch_batches(len(filtering.bank), glitches, screened)
        self.batches += [Batch("", number) for number in range(self._num_gaussian)]

    @property
    def plan(self) -> NoisePlan:
        """The settings that `all_events` needs in addition to the batches."""
        return NoisePlan(
            self._filtering.ifos,
            self._seed,
            len(self.batches),
            self._num_gaussian,
            [each.significance.event_cluster_window for each in self._rankings],
            [[JobPlan(job.ifos, job.options) for job in each.jobs] for each in self._rankings],
        )

    def compute(self, batch: Batch) -> Arrays:
        """Return a batch's ``events``, and its glitches' triggers for pairing and for summaries."""
        if not batch.ifo:
            arrays = {"events": self._gaussian.events(batch.number)}
            return arrays if batch.number else arrays | self._simulated_fits()
        own, glitches = self._glitch_filters[batch.ifo], self._glitches[batch.ifo]
        segments = own.segments(glitches, batch.glitches)
        chances = np.ones(len(segments))
        if batch.ifo in self._screens:
            chances = self._screens[batch.ifo].chances(segments)
        uniforms = [self._uniform_of(batch.ifo, index) for index in batch.glitches]
        chosen = np.flatnonzero(uniforms < chances).tolist()

        rung = own.highest_triggers([segments[place] for place in chosen])
        rankings = np.array([own.ranked(each).max(axis=1) for each in rung.values()])
        highest = _highest_glitches(rankings)
        found = []
        for number, (at, triggers) in enumerate(rung.items()):
            index, rate = batch.glitches[chosen[at]], glitches.rate_each / chances[chosen[at]]
            num_sets = self._num_sets if number in highest else 1
            found.append(self._of_glitch(batch.ifo, index, rate, triggers, num_sets))
        dtypes = {"events": EVENT, "triggers": GLITCH_TRIGGER, "loudest": LOUDEST}
        if any("partial" in each for each in found):
            dtypes["partial"] = PARTIAL_TRIGGER
        return {name: gathered(found, name, dtype) for name, dtype in dtypes.items()}

    def _simulated_fits(self) -> dict[str, np.ndarray]:
        """Return the simulated noise fits, if they will be needed to rank pairs of glitches."""
        if len(self._glitches) < 2:
            return {}
        arrays = {}
        for index, ranking in enumerate(self._rankings):
            of_jobs = [job.simulated_fits for job in ranking.jobs if job.simulated_fits]
            if of_jobs:
                fits = of_jobs[0]  # all the jobs share the same fits
                arrays[f"fits_{index}"] = np.array([fits.by_detector[ifo] for ifo in ranking.ifos])
        return arrays

    def _number_of(self, ifo: str, index: int) -> int:
        """Return a number for a glitch that is unique across detectors.

        The number has the parity of `index`, so the even numbers are half of each detector's
        glitches.
        """
        ifos = self._filtering.ifos
        pair, parity = divmod(index, 2)
        return 2 * (len(ifos) * pair + ifos.index(ifo)) + parity

    def _uniform_of(self, ifo: str, index: int) -> float:
        """Return the random number that decides whether a glitch passes the screening."""
        stream = [self._seed, Part.ONE_GLITCH, self._number_of(ifo, index), _SCREENING_STREAM]
        return np.random.default_rng(stream).random()

    def _of_glitch(
        self, ifo: str, index: int, rate: float, triggers: list[Triggers], num_sets: int
    ) -> Arrays:
        """Return one glitch's events with Gaussian noise, and the triggers kept for later use."""
        glitches, ifos = self._glitches[ifo], self._filtering.ifos
        number = self._number_of(ifo, index)
        stream = [self._seed, Part.ONE_GLITCH, number]
        with_draws = functools.partial(
            GlitchInNoise, self._filtering, self._rankings, self._levels, self._glitch_rates
        )
        in_noise = with_draws(ifo, triggers, rate, stream)
        sets = [in_noise.events(number)]
        for further in range(1, num_sets if len(ifos) > 1 else 1):
            own_stream = [*stream, _FURTHER_STREAM, further]
            sets.append(with_draws(ifo, triggers, rate, own_stream).events(number))
        events = np.concatenate(sets)
        events["rate"] /= len(sets)

        of_glitch = {
            "detector": ifos.index(ifo),
            "glitch": number,
            "rate": rate,
            "label": glitches.labels[index],
        }
        for_pairs, loudest = [], []
        for at, (ranking, own) in enumerate(zip(self._rankings, triggers, strict=True)):
            labels = of_glitch | {"ranking_index": at}
            passes = _passes_cuts_of_pairs(ranking, ifo, own)
            records = _records(GLITCH_TRIGGER, own | labels | {"passes_cuts": passes})
            for_pairs.append(records[passes.any(axis=1)])
            loudest.append(_records(LOUDEST, _highest_ranked(ranking, ifo, own) | labels))
        arrays = {
            "events": events,
            "triggers": np.concatenate(for_pairs),
            "loudest": np.concatenate(loudest),
        }
        if incomplete := list(self._partial_triggers(in_noise, ifo, number)):
            arrays["partial"] = np.concatenate(incomplete)
        return arrays

    def _partial_triggers(
        self, in_noise: GlitchInNoise, ifo: str, glitch: int
    ) -> Iterator[np.ndarray]:
        """Yield a glitch's partial coincidences, for jobs of three or more detectors."""
        place = self._filtering.ifos.index
        for index, ranking in enumerate(self._rankings):
            for number, job in enumerate(ranking.jobs):
                for first, partner in combinations(job.ifos, 2):
                    if len(job.ifos) == 2 or first != ifo or partner not in self._glitches:
                        continue
                    labels = {"ranking_index": index, "job": number, "glitch": glitch}
                    labels |= {"glitch_detector": place(ifo), "partner": place(partner)}
                    for name, own in in_noise.partial_coincidences(index, job, partner).items():
                        yield _records(PARTIAL_TRIGGER, own | labels | {"detector": place(name)})


def _highest_glitches(rankings: np.ndarray) -> list[int]:
    """Return the glitches that get extra draws, given their values by glitch and ranking."""
    highest_of_each = np.argsort(-rankings, axis=0, kind="stable")[:_NUM_HIGHEST]
    votes = Counter(highest_of_each.ravel().tolist())
    return [glitch for glitch, _ in votes.most_common(_MOST_HIGHEST)]


def _passes_cuts_of_pairs(ranking: Ranking, ifo: str, triggers: Triggers) -> np.ndarray:
    """Return whether each trigger passes the cuts of each coincident job, by trigger and job."""
    passes = np.zeros((len(triggers["snr"]), MOST_JOBS), bool)
    for number, job in enumerate(ranking.jobs):
        if ifo in job.ifos and len(job.ifos) > 1:
            passes[:, number] = ranking.passes_cuts(job, ifo, triggers)
    return passes


def _highest_ranked(ranking: Ranking, ifo: str, triggers: Triggers) -> Triggers:
    """Return the trigger that the single-detector ranking puts first."""
    values = ranking.single(ifo, triggers)
    for_people = {
        "ranking": values,
        "chisq_r": reduced_chisq(triggers),
        "delay": triggers["end_time"],  # end_time counts from the glitch
        "num_bins": triggers["chisq_dof"],  # PyCBC stores p in chisq_dof
    }
    return select(triggers | for_people, [np.argmax(values)])


def _records(dtype: np.dtype, columns: Mapping[str, Any]) -> np.ndarray:
    records = np.zeros(len(columns["snr"]), dtype)
    for name in dtype.names or ():
        records[name] = columns[name]
    return records


def gathered(batches: Iterable[Arrays], name: str, dtype: np.dtype) -> np.ndarray:
    """Return the array `name` of all the batches, concatenated."""
    return np.concatenate([np.zeros(0, dtype), *(each[name] for each in batches if name in each)])


def all_events(batches: Sequence[Arrays], plan: NoisePlan) -> np.ndarray:
    """Return the events of all the batches, and the events from pairs of glitches."""
    events = [gathered(batches, "events", EVENT)]
    triggers = gathered(batches, "triggers", GLITCH_TRIGGER)
    partial = gathered(batches, "partial", PARTIAL_TRIGGER)
    for index, jobs in enumerate(plan.jobs):
        fits = _stored_fits(batches, index, plan.ifos)
        for number, job in enumerate(jobs):
            own = triggers[
                (triggers["ranking_index"] == index) & triggers["passes_cuts"][:, number]
            ]
            of_job = partial[(partial["ranking_index"] == index) & (partial["job"] == number)]
            random = np.random.default_rng([plan.seed, Part.TWO_GLITCHES, number])
            for pair in combinations(job.ifos, 2):
                glitches, noise = _of_pair(own, of_job, pair, job.ifos, plan.ifos)
                if all(map(len, glitches.values())):
                    found = pair_events(Job(job.ifos, job.options, fits), glitches, noise, random)
                    found["ranking_index"], found["job"] = index, number
                    events.append(found)
    return np.concatenate(events)


def _stored_fits(batches: Sequence[Arrays], index: int, ifos: Sequence[str]) -> Fits | None:
    """Return the simulated fits of ranking `index`, if a batch holds any."""
    for arrays in batches:
        if f"fits_{index}" in arrays:
            return Fits(dict(zip(ifos, arrays[f"fits_{index}"], strict=True)))
    return None


def _of_pair(
    triggers: np.ndarray,
    partial: np.ndarray,
    pair: tuple[str, str],
    of_job: Sequence[str],
    ifos: Sequence[str],
) -> tuple[dict[str, np.ndarray], dict[str, np.ndarray]]:
    """Return a job's glitch triggers in the detectors `pair`, and noise triggers in the rest."""

    def in_detector(stored: np.ndarray, ifo: str) -> np.ndarray:
        return stored[stored["detector"] == ifos.index(ifo)]

    first, second = pair
    of_first = triggers
    if len(of_job) > 2:
        is_own = partial["glitch_detector"] == ifos.index(first)
        of_first = partial[is_own & (partial["partner"] == ifos.index(second))]
    glitches = {first: in_detector(of_first, first), second: in_detector(triggers, second)}
    return glitches, {ifo: in_detector(of_first, ifo) for ifo in of_job if ifo not in pair}
