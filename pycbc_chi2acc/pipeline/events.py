"""`Events`: one signal's triggers as ranked events, and the steps at which it can be lost."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .job import Job
from .ranking import Ranking
from .triggers import Triggers, degrees_of_freedom, select

#: The ladder: each step adds one part of the search to those before it.
STEPS = ("distance", "mismatch", "neighbours", "chisq", "sg_chisq", "cuts")
#: The steps that can lose a signal. The best template's neighbours cannot, since they only add
#: chances for noise to raise the statistic.
LOSSES = tuple(step for step in STEPS if step != "neighbours")


@dataclass(frozen=True)
class Events:
    """One signal's triggers and events, with a row for each template and a column for each draw.

    The first row is the template that matches the signal best.
    """

    ranking: Ranking
    #: The jobs whose detectors all see the signal.
    jobs: list[Job]
    #: The triggers as the search writes them, by detector.
    triggers: dict[str, Triggers]
    #: The triggers that a perfect template would give, in the same draws.
    perfect: dict[str, Triggers]

    @cached_property
    def stats(self) -> np.ndarray:
        """The statistic by job, template and draw; −∞ where there is no event."""
        stats = [self.ranking.event_stats(job, self.triggers) for job in self.jobs]
        return np.reshape(stats, (-1, *next(iter(self.triggers.values()))["snr"].shape))

    @property
    def loudest(self) -> np.ndarray:
        """The statistic of the event that the search reports in each draw."""
        return self.stats.max(axis=(0, 1), initial=-np.inf)

    @cached_property
    def uncut(self) -> np.ndarray:
        """The `stats` that there would be without thresholds, cuts and the coincidence test."""
        return np.array([job.ranked(self.triggers) for job in self.jobs])

    def without(self, names: Collection[str]) -> "Events":
        """Return these events without those of the jobs in `names`."""
        if not names:
            return self
        return replace(self, jobs=[job for job in self.jobs if job.name not in names])

    def ladder(self, least_snr: float, steps: Sequence[str] = STEPS) -> np.ndarray:
        """Return the best statistic at each of `steps`, for each draw.

        No thresholds apply before the last step. To keep noise alone from being taken for the
        signal there, a job's n triggers must have a network SNR above √n times `least_snr`.
        """
        without_tiles, without_chisq = {}, {}
        for ifo, each in self.triggers.items():
            without_tiles[ifo] = each | {"sg_chisq": np.ones_like(each["snr"])}
            without_chisq[ifo] = without_tiles[ifo] | {"chisq": 1.0 * degrees_of_freedom(each)}
        uncut = {
            "distance": self.perfect,
            "mismatch": {ifo: select(each, slice(1)) for ifo, each in without_chisq.items()},
            "neighbours": without_chisq,
            "chisq": without_tiles,
            "sg_chisq": self.triggers,
        }
        return np.array(
            [
                self._best(uncut[step], least_snr) if step in uncut else self.loudest
                for step in steps
            ]
        )

    def _best(self, triggers: Mapping[str, Triggers], least_snr: float) -> np.ndarray:
        best = np.full(len(self.loudest), -np.inf)
        for job in self.jobs:
            mean_square = np.mean([triggers[ifo]["snr"] ** 2 for ifo in job.ifos], axis=0)
            best = np.maximum(best, job.ranked(triggers, mean_square > least_snr**2).max(axis=0))
        return best
