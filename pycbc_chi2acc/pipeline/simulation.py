"""`SimulatedSearch`: a bank in a network of detectors, which gives triggers without filtering data.

It serves several pipelines at once, if they share the PSDs and the templates. They may differ in
their bins, tiles, thresholds and ranking, on none of which the SNRs depend.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property, lru_cache

import numpy as np

from ..bank.engine import BankEngine
from .chisq import ChisqTests
from .drift import MEAN_PSD
from .filters import Filters, SnrSeries
from .pipeline import Pipeline
from .psd_variation import PsdVariation
from .triggers import Triggers, degrees_of_freedom, newsnr

#: Without clustering, every sample is a trigger. The best re-weighted SNR is sought this many
#: samples either side of the loudest.
_UNCLUSTERED_SAMPLES = 4
#: One PSD for each of five detectors, and as many again while they change.
_DETECTORS_KEPT = 10


class SimulatedSearch:
    """The bank of `pipelines`, in their detectors."""

    def __init__(self, pipelines: Sequence[Pipeline]) -> None:
        self.pipelines = pipelines
        self.bank, self.ifos = pipelines[0].bank, pipelines[0].ifos
        detectors = [each.detector for each in pipelines[0].inspirals.values()]
        lowest = min(detectors, key=lambda detector: detector.grid.f_lower)
        #: The frequencies that serve all detectors.
        self.grid = lowest.grid
        self.engine = BankEngine(
            self.bank, replace(lowest, f_upper=max(d.f_upper for d in detectors))
        )
        self.uses_psd_variation = any(each.uses_psd_variation for each in pipelines)
        #: Which templates any job of any pipeline uses.
        self.usable = np.any([each.usable_by_any for each in pipelines], axis=0)
        self._detectors = lru_cache(_DETECTORS_KEPT)(self._detector)

    def detector(self, ifo: str, time: float | None = None) -> "SimulatedDetector":
        """Return a detector with the PSD of a GPS time, or else with its mean PSD."""
        segment = MEAN_PSD if time is None else self.pipelines[0].drifts[ifo].segments(time)[0]
        return self._detectors(ifo, segment)

    def _detector(self, ifo: str, segment: int) -> "SimulatedDetector":
        return SimulatedDetector(self, ifo, segment)


class SimulatedDetector:
    """One detector with one PSD: its filters, and each pipeline's χ² tests."""

    def __init__(self, search: SimulatedSearch, ifo: str, segment: int) -> None:
        detectors = [each.drifts[ifo].detector(segment) for each in search.pipelines]
        self.detector = detectors[0]
        self.uses_psd_variation = search.uses_psd_variation
        self.has_mean_psd = segment == MEAN_PSD
        self.filters = Filters(search.engine, self.detector)
        self.tests = [ChisqTests(self.filters, detector) for detector in detectors]
        self.inspirals = [each.inspirals[ifo] for each in search.pipelines]
        #: The lowest SNR that is a trigger in any pipeline.
        self.snr_threshold = min(each.options["snr_threshold"] for each in self.inspirals)

    @cached_property
    def variation(self) -> PsdVariation:
        """The filter of its PSD variation."""
        return PsdVariation(self.detector, self.inspirals[0].options)

    def triggers(self, series: SnrSeries, wanted: np.ndarray | bool = True) -> list[Triggers]:
        """Return each pipeline's trigger for each template and draw.

        Those that are not `wanted` get the χ² of noise, which saves computing theirs. Nothing is
        cut or left out yet, and ``sg_chisq`` is NaN where a template has no tiles.
        """
        loudest = series.loudest()
        found = self._triggers_at(series, loudest, wanted)
        unclustered = [
            i for i, each in enumerate(self.inspirals) if not each.options["cluster_window"]
        ]
        if not unclustered or not any(
            self.inspirals[i].options["compute_chisq"] for i in unclustered
        ):
            return found
        for offset in range(-_UNCLUSTERED_SAMPLES, _UNCLUSTERED_SAMPLES + 1):
            at = np.clip(loudest + offset, series.samples.start, series.samples.stop - 1)
            others = self._triggers_at(series, at, wanted)
            for index in unclustered:
                written = map(self.inspirals[index].as_written, (others[index], found[index]))
                is_better = np.greater(*map(newsnr, written))
                others[index]["off_peak"] = at - loudest
                found[index] = {
                    name: np.where(is_better, others[index][name], values)
                    for name, values in found[index].items()
                }
        return found

    def _triggers_at(
        self, series: SnrSeries, at: np.ndarray, wanted: np.ndarray | bool
    ) -> list[Triggers]:
        plain = series.triggers(at)
        shape = plain["snr"].shape
        plain |= {"psd_var_val": np.ones(shape), "off_peak": np.zeros(shape, int)}
        found = []
        for tests in self.tests:
            own = plain | {
                "chisq_dof": np.repeat(tests.counts(series.templates.rows)[:, None], shape[1], 1)
            }
            own["chisq"] = degrees_of_freedom(own).astype(float)
            own["sg_chisq"] = np.full(shape, np.nan)
            found.append(own)
        for terms in series.terms(at, np.broadcast_to(wanted, shape)):
            place = terms.index_of_template, terms.draws
            for tests, own in zip(self.tests, found, strict=True):
                own["chisq"][place], own["sg_chisq"][place] = tests.measured(terms)
        return found

    def has_chisq(self, snr: np.ndarray) -> np.ndarray:
        """Return where any pipeline computes χ², or may compute the sine-Gaussian one."""
        lowest = np.inf
        for each in self.inspirals:
            if each.options["compute_chisq"]:
                lowest = min(lowest, each.options["chisq_snr_threshold"])
            if each.detector.sine_gaussians:
                lowest = min(lowest, each.detector.sine_gaussians.threshold)
        return snr > lowest

    def written(
        self, triggers: list[Triggers], uniforms: np.ndarray | None, variation: np.ndarray | float
    ) -> list[Triggers]:
        """Return `triggers` as each pipeline writes them, with the PSD `variation` of each draw.

        `uniforms`, one for each draw, decide whether louder noise takes a trigger's place.
        """
        found = []
        for inspiral, own in zip(self.inspirals, triggers, strict=True):
            own = inspiral.as_written(own) | {"psd_var_val": own["psd_var_val"] * variation}
            if uniforms is not None:
                own["stands_out"] = inspiral.stands_out(own, uniforms)
            found.append(own)
        return found
