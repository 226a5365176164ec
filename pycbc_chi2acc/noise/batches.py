"""A background as batches that are independent of each other, and their events once all are done.

Only the pairs of glitches need every batch, so they are formed last.
"""

import math
import warnings
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..base.errors import Notice
from ..pipeline.job import Job
from ..pipeline.simulation import SimulatedSearch
from ..pipeline.statistic import uses
from ..pipeline.triggers import Triggers, chosen, joined, reduced_chisq, usual_ranking
from .events import EVENT, Part
from .gaussian import GaussianNoise
from .glitch_filter import GlitchFilter
from .glitches import Glitches
from .one_glitch import glitch_events
from .two_glitches import GLITCH_TRIGGER, pair_events

#: At an effort of 1, so many batches give a Gaussian rate to under 10%.
_GAUSSIAN_BATCHES = 100
#: A statistic of phases and times rests on fewer of the draws, and takes this many times more.
_MORE_WITH_PHASES = 2
#: The glitches of a batch share the making of each template. With a large bank there are fewer,
#: so that a batch takes about a minute or two.
_MOST_GLITCHES, _FEWEST_GLITCHES, _FILTERS_A_BATCH = 32, 2, 1_300_000
#: So many of the templates that a glitch rings are kept, the highest ranked.
_MOST_RUNG = 512

#: The highest-ranked trigger of each glitch, for people. ``label`` is its GPS time, or its row.
LOUDEST = np.dtype(
    [
        *((name, "i4") for name in ("pipeline", "detector", "template_id", "num_bins")),
        *((name, "f8") for name in ("label", "delay", "snr", "chisq_r", "sg_chisq", "ranking")),
    ]
)
Arrays = dict[str, np.ndarray]


class Batch(NamedTuple):
    """Gaussian noise, if `ifo` is empty, or else some glitches of that detector."""

    ifo: str
    number: int
    glitches: range = range(0)


def glitch_batches(search: SimulatedSearch, glitches: Mapping[str, Glitches]) -> list[Batch]:
    """Return the batches in which each detector's glitches are filtered."""
    size = int(np.clip(_FILTERS_A_BATCH // len(search.bank), _FEWEST_GLITCHES, _MOST_GLITCHES))
    return [
        Batch(ifo, number, range(first, min(first + size, len(own))))
        for ifo, own in glitches.items()
        for number, first in enumerate(range(0, len(own), size))
    ]


class Batches:
    """The work of one search's background."""

    def __init__(
        self, search: SimulatedSearch, glitches: Mapping[str, Glitches], effort: float, seed: int
    ) -> None:
        self._search = search
        self._glitches = glitches
        self._seed = seed
        jobs = (job for each in search.pipelines for job in each.jobs)
        more = _MORE_WITH_PHASES if any(uses(job.options, "phasetd") for job in jobs) else 1
        self._num_gaussian = max(4, math.ceil(_GAUSSIAN_BATCHES * more * effort))
        self._gaussian = GaussianNoise(search, self._num_gaussian, seed)
        rows = np.flatnonzero(search.usable)
        self._filters = {ifo: GlitchFilter(search.detector(ifo), rows) for ifo in glitches}
        # The slow ones come first, so that processes finish together.
        self.batches = glitch_batches(search, glitches)
        self.batches += [Batch("", number) for number in range(self._num_gaussian)]

        has_pairs = all(any(len(job.ifos) == 2 for job in each.jobs) for each in search.pipelines)
        if len(glitches) > 1 and len(search.ifos) > 2 and not has_pairs:
            note = "the background leaves out events of three detectors in which two have a glitch"
            warnings.warn(f"{note}, so its rates are too low", Notice, stacklevel=2)

    def recipe(self) -> dict[str, Any]:
        """Return what `all_events` needs beside the batches, as plain values."""
        return {
            "ifos": list(self._search.ifos),
            "seed": self._seed,
            "gaussian_batches": self._num_gaussian,
            "glitches": {ifo: each.description for ifo, each in self._glitches.items()},
            "cluster_windows": [
                each.network.event_cluster_window for each in self._search.pipelines
            ],
            "jobs": [
                [{"ifos": list(job.ifos), "options": dict(job.options)} for job in each.jobs]
                for each in self._search.pipelines
            ],
        }

    def compute(self, batch: Batch) -> Arrays:
        """Return a batch's ``events``, and for glitches their ``triggers`` and ``loudest``."""
        if not batch.ifo:
            return {"events": self._gaussian.events(batch.number)}
        search, glitches = self._search, self._glitches[batch.ifo]
        detector = search.ifos.index(batch.ifo)
        found: dict[str, list[np.ndarray]] = {
            "events": [np.zeros(0, EVENT)],
            "triggers": [np.zeros(0, GLITCH_TRIGGER)],
            "loudest": [np.zeros(0, LOUDEST)],
        }
        for place, triggers in self._rung(batch).items():
            index = batch.glitches[place]
            # Its number among all detectors' glitches is odd or even as its index is.
            number = 2 * (len(search.ifos) * (index // 2) + detector) + index % 2
            stream = [self._seed, Part.ONE_GLITCH, number]
            found["events"].append(
                glitch_events(search, batch.ifo, triggers, glitches.rate_each, stream, number)
            )
            for pipeline, own in enumerate(triggers):
                labels = {"pipeline": pipeline, "detector": detector}
                stored = own | labels | {"glitch": number, "rate": glitches.rate_each}
                stored["kept"] = self._kept(pipeline, batch.ifo, own)
                found["triggers"].append(_record(GLITCH_TRIGGER, stored)[stored["kept"] > 0])
                loudest = self._loudest(pipeline, batch.ifo, own)
                found["loudest"].append(
                    _record(LOUDEST, loudest | labels | {"label": glitches.labels[index]})
                )
        return {name: np.concatenate(parts) for name, parts in found.items()}

    def _rung(self, batch: Batch) -> dict[int, list[Triggers]]:
        """Return each pipeline's triggers for each glitch that rings any template."""
        parts = list(self._filters[batch.ifo].triggers(self._glitches[batch.ifo], batch.glitches))
        if not parts:
            return {}
        triggers = [joined(list(own)) for own in zip(*parts, strict=True)]
        rankings = [usual_ranking(own) for own in triggers]
        found = {}
        for place in np.unique(triggers[0]["glitch"]).tolist():
            own = np.flatnonzero(triggers[0]["glitch"] == place)
            best = np.unique([own[np.argsort(-each[own])[:_MOST_RUNG]] for each in rankings])
            found[place] = [chosen(each, best) for each in triggers]
        return found

    def _kept(self, index: int, ifo: str, triggers: Triggers) -> np.ndarray:
        """Return, as bits, the jobs of two detectors whose cuts each trigger passes."""
        pipeline, bits = self._search.pipelines[index], np.zeros(len(triggers["snr"]), np.int64)
        for number, job in enumerate(pipeline.jobs):
            if ifo in job.ifos and len(job.ifos) == 2:
                bits |= pipeline.kept(job, ifo, triggers).astype(np.int64) << number
        return bits

    def _loudest(self, index: int, ifo: str, triggers: Triggers) -> Triggers:
        """Return the trigger that a pipeline's single-detector ranking puts first."""
        job = next(job for job in self._search.pipelines[index].jobs if ifo in job.ifos)
        rankings = job.statistic.get_sngl_ranking(triggers)
        more = {
            "ranking": rankings,
            "chisq_r": reduced_chisq(triggers),
            "delay": triggers["end_time"],
            "num_bins": triggers["chisq_dof"],
        }
        return chosen(triggers | more, [np.argmax(rankings)])


def _record(dtype: np.dtype, columns: Mapping[str, Any]) -> np.ndarray:
    record = np.zeros(len(columns["snr"]), dtype)
    for name in dtype.names or ():
        record[name] = columns[name]
    return record


def gathered(results: Iterable[Arrays], name: str, dtype: np.dtype) -> np.ndarray:
    """Return one of the arrays of all batches as one."""
    return np.concatenate([np.zeros(0, dtype), *(each[name] for each in results if name in each)])


def all_events(results: Sequence[Arrays], recipe: Mapping[str, Any]) -> np.ndarray:
    """Return the events of all the batches, with those of pairs of glitches."""
    events = [gathered(results, "events", EVENT)]
    triggers = gathered(results, "triggers", GLITCH_TRIGGER)
    for pipeline, jobs in enumerate(recipe["jobs"]):
        for number, job in enumerate(jobs):
            own = triggers[
                (triggers["pipeline"] == pipeline) & (triggers["kept"] >> number & 1 > 0)
            ]
            sides = [own[own["detector"] == recipe["ifos"].index(ifo)] for ifo in job["ifos"]]
            if len(sides) != 2 or not all(map(len, sides)):
                continue
            random = np.random.default_rng([int(recipe["seed"]), Part.TWO_GLITCHES, number])
            pairs = pair_events(Job(job["ifos"], job["options"]), sides[0], sides[1], random)
            pairs["pipeline"], pairs["job"] = pipeline, number
            events.append(pairs)
    return np.concatenate(events)
