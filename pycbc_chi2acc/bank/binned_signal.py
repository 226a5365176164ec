"""One strain on nodes, and estimates of many templates' matches with it."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from ..binning.nodes import BinnedNoise, Nodes, SummaryData
from ..core.peak import Correlation, unit_phasors
from ..parameters.binary import ALIGNED
from ..search.detector import Detector, Strain
from ..waveforms import chirp
from ..waveforms.interpolation import grid_terms
from .table import FAILED, IN_STEP, SAMPLED, SEQUENCE, Sparse

_NODES = 512
#: What a match on the table's nodes may be off by beyond its doubts, by how its template was made:
#: at least twice the most seen against brute force. Even nodes are four times as good.
_SLACK = np.zeros(5)
_SLACK[[FAILED, SAMPLED, SEQUENCE, IN_STEP]] = np.inf, 4e-3, 4e-4, 4e-4
#: If the nodes lose more of a signal than this, its merger may not be at t = 0.
_ASTRAY = 0.2


class NodeLevels:
    """The nodes of a band: the table's, and then ever finer even ones, which settle doubts."""

    def __init__(self, detector: Detector) -> None:
        band, delta_f = detector.band, detector.grid.delta_f
        spaced = np.geomspace(band.start, band.stop, _NODES).round().astype(int)
        self.nodes = [Nodes(np.unique(spaced), delta_f)] + [
            Nodes(np.arange(band.start, band.stop + stride, stride), delta_f)
            for stride in (spaced[1] - spaced[0]) // 4 ** np.arange(3)
            if stride >= 4
        ]
        self.band = slice(band.start, max(nodes.band.stop for nodes in self.nodes) + 1)
        self._measures: dict[tuple[Detector, int], BinnedNoise] = {}

    def measure(self, detector: Detector, level: int = 0) -> BinnedNoise:
        """Return a detector's weights on the nodes of a level."""
        if (detector, level) not in self._measures:
            if len(self._measures) > 12:  # as when each signal narrows the band
                self._measures.clear()
            self._measures[detector, level] = BinnedNoise(self.nodes[level], detector.weights)
        return self._measures[detector, level]

    def binned_signals(self, strains: Sequence[Strain]) -> list["BinnedSignal"]:
        """Return the strains of one signal, divided by a chirp of its masses and aligned spins."""
        binary = strains[0].signal.binary
        own = chirp.phase_coefficients(*(np.array(binary.get(name, 0.0)) for name in ALIGNED))
        terms = grid_terms(self.nodes[0].delta_f, self.band.start, self.band.stop)
        unwinding = unit_phasors((own / (2 * np.pi)) @ terms)
        return [BinnedSignal(self, strain, own, unwinding) for strain in strains]


class BinnedSignal:
    """A strain, ready for trying templates. Delays count from `origin`, the time of its merger."""

    def __init__(
        self, levels: NodeLevels, strain: Strain, coefficients: np.ndarray, unwinding: np.ndarray
    ) -> None:
        self.strain, self.coefficients, self.origin = strain, coefficients, 0.0
        self._levels, self._unwinding, self._reduced = levels, unwinding, dict[int, SummaryData]()
        band, start = strain.detector.band, levels.band.start
        self._terms = np.zeros(len(unwinding), np.complex64)
        within = self._terms[band.start - start : band.stop - start]
        within[:] = strain.values[band]
        within *= (strain.detector.weights[band] / strain.optimal_snr).astype(np.float32)
        self._terms *= unwinding
        if self.on(0).lost > _ASTRAY:
            delta_f = strain.detector.grid.delta_f
            self.origin = Correlation(self._terms, start, delta_f).peak()
            self._terms *= unit_phasors(
                np.arange(start, levels.band.stop) * (delta_f * self.origin)
            )
            self._reduced.clear()

    def on(self, level: int) -> SummaryData:
        """Return it on the nodes of a level."""
        if level not in self._reduced:
            measure = self._levels.measure(self.strain.detector, level)
            offsets = measure.nodes.indices - self._levels.band.start
            terms, carrier = self._terms[: offsets[-1]], self._unwinding[offsets].conj()
            self._reduced[level] = SummaryData(measure, terms, carrier)
        return self._reduced[level]

    @cached_property
    def _slopes(self) -> np.ndarray:
        return chirp.delay_gradient(self.on(0).frequencies, self.on(0).power)

    def likely_delays(self, coefficients: np.ndarray) -> np.ndarray:
        """Return where templates' phases put their peaks; 0 if the scan reaches that anyway."""
        delays = self._slopes @ (coefficients - self.coefficients[:, None])
        return np.where(abs(delays) * self.on(0).bandwidth > 3, delays, 0)


class Scan:
    """A batch of templates against one sight: a rough match for all, and a close one on demand."""

    def __init__(
        self, sight: BinnedSignal, level: int, sparse: Sparse, around: np.ndarray | None = None
    ) -> None:
        self._signal = signal = sight.on(level)
        about, band = sparse.about, sight.strain.detector.band
        self._how, self._offsets = about["how"], sight.origin - about["origin"]
        is_cut = (about["start"] > band.start).any() or (about["stop"] < band.stop).any()
        inside = signal.measure.inside(about["start"], about["stop"]) if is_cut else 1.0
        self._templates = signal.normalised(sparse.values, inside)
        if around is not None and (moved := np.flatnonzero(around)).size:
            self._templates[moved] *= signal.shifts(-around[moved])
            self._offsets += around
        self._slack = _SLACK[self._how] / (4 if level else 1)
        self._delays, self._heights = signal.scan(self._templates)
        self.rough = self._heights.max(axis=1)
        self.rough_ceilings = self.rough / 0.92 + signal.lost**0.5 + self._slack

    def refined(self, chosen: np.ndarray, sample_rate: float | None = None) -> np.ndarray:
        """Return the matches, their ceilings and their delays on the full grid, as three rows.

        With a `sample_rate`, a match is at the nearest sample, where the template's time is known.
        """
        signal, templates, offsets = self._signal, self._templates[chosen], self._offsets[chosen]
        matches, delays = signal.peaks(templates, self._delays, self._heights[chosen])
        doubts = signal.doubts(templates, delays) + self._slack[chosen]
        if sample_rate and not signal.measure.nodes.is_even:
            whole = np.round((delays + offsets) * sample_rate) / sample_rate - offsets
            there = abs((templates.conj() * signal.shifts(whole)) @ signal.values)
            matches = np.where(self._how[chosen] == IN_STEP, there, matches)
        return np.array([matches, matches + doubts, delays + offsets])

    def distant_ceilings(self, offsets: np.ndarray) -> np.ndarray:
        """Return ceilings for single chirps, whose coefficients are these `offsets` away."""
        lags = chirp.arrival_times(offsets, self._signal.frequencies)
        return self._signal.distant_ceilings(self._templates, lags) + self._slack
