"""Putting a forecast's signals into a simulated search, one by one."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from pycbc.pnutils import f_FRD

from ...base import limits
from ...base.errors import InputError, whole_number
from ...base.notices import Note
from ...batch.study import BinaryStudy
from ...pipeline.filtering import Filtering
from ...pipeline.filters import Filters
from ...pipeline.injection_run import USUAL_SNR_THRESHOLD, SimulatedInjection
from ...pipeline.noise_level import NoiseLevels
from ...pipeline.ranking import Rankings
from ...population.signal_set import SignalSet
from ...search.detector import Strain
from ...waveforms.signal import Cancelled, Signal
from ..signals import SignalStudy

_MOST_DRAWS = 10_000
#: A signal is not filtered if its optimal SNR in every detector is below this fraction of the SNR
#: threshold. At the usual threshold it would give triggers in two detectors once in 500 draws, and
#: such an event is really a noise event.
_FAINTEST_SHARE = 0.5


def checked_draws(noise_draws: Any) -> int:
    """Return the number of draws of noise for each signal, or refuse it."""
    draws = whole_number("noise_draws", noise_draws)
    limits.check("noise_draws", draws, _MOST_DRAWS, "use fewer, and more signals")
    return draws


@dataclass(frozen=True, eq=False)
class Arrival:
    """One signal as it arrives at the network."""

    #: The detectors that are live at its time.
    live: list[str]
    #: The strain in each detector that the signal reaches, whether or not that detector is live.
    strains: dict[str, Strain]
    #: The simulated injection; None if the signal is too faint or too few detectors see it.
    injection: SimulatedInjection | None

    @property
    def notes(self) -> list[Note]:
        """The notes on this signal, from its strains, its detectors and its templates."""
        notes = [
            note for each in self.strains.values() for note in (*each.detector.notes, *each.notes)
        ]
        if self.injection:
            notes += self.injection.candidates.notes
        return notes


class InjectionRun(SignalStudy):
    """A study with a row for each signal of a set, in a simulated search."""

    def __init__(
        self,
        signal: Any,
        signals: SignalSet,
        filtering: Filtering,
        rankings: Rankings,
        levels: NoiseLevels,
        **options: Any,
    ) -> None:
        self.filtering = filtering
        self.rankings = rankings
        self.levels = levels
        self.weighting = signals.weighting
        self._injections = signals.injections
        first = filtering.searches[filtering.ifos[0]]
        super().__init__(
            signal, filtering.bank, signals.columns, first, **options | signals.settings
        )
        self._live = rankings[0].uptime.live(self.points["tc"], options["seed"])

    def check(self, row: int) -> None:
        """Refuse a signal that has no amplitude, or that its model or the segment cannot hold."""
        if self._injections:  # the search injects it, whatever its length and physics
            return BinaryStudy.check(self, row)
        binary = self.binary(row)
        if self.signal_model(row).distance(binary) is None and "snr" not in binary:
            raise InputError("a forecast needs each signal's distance, or its network's snr")
        return super().check(row)

    def arrival(self, row: int) -> Arrival:
        """Return one row's signal, with the templates that could find it."""
        self.check(row)
        filtering, rankings, live = self.filtering, self.rankings, self._live[row].split()
        filters = {ifo: filtering.filters(ifo, self.points["tc"][row]) for ifo in filtering.ifos}
        strains = self._strains(row, filters)
        seen = {ifo: strain for ifo, strain in strains.items() if ifo in live}
        faintest = {
            ifo: _FAINTEST_SHARE * min(USUAL_SNR_THRESHOLD, rankings.snr_threshold(ifo))
            for ifo in seen
        }
        has_jobs = any(ranking.jobs_of(seen) for ranking in rankings)
        if not has_jobs or all(seen[ifo].optimal_snr < faintest[ifo] for ifo in seen):
            return Arrival(live, strains, None)

        filtered = {ifo: rankings[0].filtered_for(ifo, self.points, row) for ifo in seen}
        injection = SimulatedInjection(
            filtering,
            rankings,
            {ifo: filters[ifo] for ifo in seen},
            seen,
            {ifo: rows for ifo, rows in filtered.items() if rows is not None},
            self.levels,
        )
        # A template that outlasts the segment wraps around it, and its match means nothing.
        loudest = filtering.bank.outline(int(injection.candidates.templates.rows[0]), self.detector)
        start = {"f_lower": loudest.f_lower}
        loudest.model.check_duration(loudest.binary | start, self.detector.grid)
        return Arrival(live, strains, injection)

    def _strains(self, row: int, filters: dict[str, Filters]) -> dict[str, Strain]:
        grid, model = self.filtering.grid, self.signal_model(row)
        if self._injections:
            model = self._injections.model(row, model, grid)
        binary = {name: value for name, value in self.binary(row).items() if name != "detector"}
        try:
            signal = Signal.make(model, binary, grid, quickly=True)
        except InputError:
            if f_FRD(binary["mass1"], binary["mass2"]) < grid.f_lower:
                return {}  # it rings down below the band, so models refuse to make it
            raise

        strains = {}
        for ifo, own in filters.items():
            try:
                strain = signal.seen_by(own.detector)
            except Cancelled:  # the detector is at a null of its antenna pattern
                continue
            if strain.optimal_snr != 0:
                strains[ifo] = strain
        if "snr" in signal.binary and strains:
            scale = signal.binary["snr"] / np.linalg.norm([s.optimal_snr for s in strains.values()])
            return {ifo: replace(each, values=scale * each.values) for ifo, each in strains.items()}
        return strains
