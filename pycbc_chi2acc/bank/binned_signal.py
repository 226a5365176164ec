"""A signal on the nodes of relative binning, and estimates of its match with many templates."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..binning.delays import SCANNED_SHARE
from ..binning.nodes import BinnedNoise, Nodes
from ..binning.summary_data import SummaryData
from ..core.peak import Correlation, unit_phasors
from ..search.detector import Detector, Strain
from ..waveforms import chirp
from ..waveforms.interpolation import grid_terms
from .table import BinnedTemplates, Route

#: The nodes of level 0, which are about 0.8% apart from 20 to 1024 Hz.
_NUM_NODES = 512
#: The higher levels are evenly spaced. The first has the closest spacing of level 0, and each
#: further one is `_REFINEMENT` times finer.
_NUM_EVEN_LEVELS = 3
_REFINEMENT = 4
#: With fewer samples between nodes, the full grid is as quick.
_LEAST_STRIDE = 4
#: The most `BinnedNoise` objects that are cached. Without a limit, the cache would keep growing if
#: each signal narrowed the band differently.
_MOST_CACHED = 12

#: The margin added to the error bound of a match on level 0, for each `Route`. Each is at least
#: twice the largest excess seen against brute force (benchmarks/brute_force.py).
_MARGINS = np.zeros(len(Route))
_MARGINS[Route.FAILED] = np.inf
_MARGINS[Route.FULL_GRID] = 4e-3
_MARGINS[Route.SEQUENCE] = _MARGINS[Route.TIMED_SEQUENCE] = 4e-4
#: Even nodes need this share of those margins.
_EVEN_MARGIN_SHARE = 0.25
#: If the nodes lose more than this share of a signal's power, its merger may not be at t = 0.
#: Chosen by trial.
_MOST_LOST_POWER = 0.2
#: A peak expected within this many times 1/σ_f is well inside the scan, which reaches 8/σ_f.
_WITHIN_SCAN = 3


class NodeLevels:
    """The nodes of a band, at several resolutions.

    Level 0 is evenly spaced in log f, and is the level that the bank's table stores. Higher levels
    are evenly spaced in f, and successively finer. They cover every delay, and decide the cases
    that level 0 cannot.
    """

    def __init__(self, detector: Detector) -> None:
        band = detector.band
        delta_f = detector.grid.delta_f
        logarithmic = np.geomspace(band.start, band.stop, _NUM_NODES).round().astype(int)
        self.nodes = [Nodes(np.unique(logarithmic), delta_f)]
        closest = logarithmic[1] - logarithmic[0]
        for stride in closest // _REFINEMENT ** np.arange(_NUM_EVEN_LEVELS):
            if stride >= _LEAST_STRIDE:
                self.nodes.append(Nodes(np.arange(band.start, band.stop + stride, stride), delta_f))
        #: The samples that any level spans.
        self.band = slice(band.start, max(nodes.band.stop for nodes in self.nodes) + 1)
        self._noises: dict[tuple[Detector, int], BinnedNoise] = {}

    def measure(self, detector: Detector, level: int = 0) -> BinnedNoise:
        """Return the measure of a detector's inner product on the nodes of a level."""
        if (detector, level) not in self._noises:
            if len(self._noises) > _MOST_CACHED:
                self._noises.clear()
            self._noises[detector, level] = BinnedNoise(self.nodes[level], detector.weights)
        return self._noises[detector, level]

    def binned_signals(self, strains: Sequence[Strain]) -> list["BinnedSignal"]:
        """Return a `BinnedSignal` for the strain of one signal in each detector.

        Their carrier is the post-Newtonian chirp with the signal's masses and aligned spins.
        """
        coefficients = chirp.coefficients_of(strains[0].signal.binary)
        terms = grid_terms(self.nodes[0].delta_f, self.band.start, self.band.stop)
        inverse_carrier = unit_phasors((coefficients / (2 * np.pi)) @ terms)
        return [BinnedSignal(self, strain, coefficients, inverse_carrier) for strain in strains]


class BinnedSignal:
    """A strain prepared for relative binning. Delays count from its merger, at `origin` seconds.

    `coefficients` give the phase of its carrier (see `binning.summary_data`), and multiplying by
    `inverse_carrier` removes that phase.
    """

    def __init__(
        self,
        levels: NodeLevels,
        strain: Strain,
        coefficients: np.ndarray,
        inverse_carrier: np.ndarray,
    ) -> None:
        self.strain = strain
        self.coefficients = coefficients
        self.origin = 0.0
        self._levels = levels
        self._inverse_carrier = inverse_carrier
        self._summaries: dict[int, SummaryData] = {}
        self._terms = self._heterodyned()
        if self.on(0).lost_power > _MOST_LOST_POWER:
            self._move_origin_to_merger()

    def _heterodyned(self) -> np.ndarray:
        """Return w s e^(−iφ₀) over the levels' band, for the signal at unit norm."""
        strain = self.strain
        band = strain.detector.band
        first = self._levels.band.start
        terms = np.zeros(len(self._inverse_carrier), np.complex64)
        in_band = terms[band.start - first : band.stop - first]
        in_band[:] = strain.values[band]
        in_band *= (strain.detector.weights[band] / strain.optimal_snr).astype(np.float32)
        terms *= self._inverse_carrier
        return terms

    def _move_origin_to_merger(self) -> None:
        band = self._levels.band
        delta_f = self.strain.detector.grid.delta_f
        self.origin = Correlation(self._terms, band.start, delta_f).peak()
        self._terms *= unit_phasors(np.arange(band.start, band.stop) * (delta_f * self.origin))
        self._summaries.clear()

    def on(self, level: int) -> SummaryData:
        """Return its summary data on the nodes of a level."""
        if level not in self._summaries:
            noise = self._levels.measure(self.strain.detector, level)
            offsets = noise.nodes.indices - self._levels.band.start
            carrier = self._inverse_carrier[offsets].conj()
            self._summaries[level] = SummaryData(noise, self._terms[: offsets[-1]], carrier)
        return self._summaries[level]

    @cached_property
    def _delay_gradient(self) -> np.ndarray:
        return chirp.delay_gradient(self.on(0).frequencies, self.on(0).power)

    def likely_delays(self, coefficients: np.ndarray) -> np.ndarray:
        """Return the delays at which templates' phases predict their peaks, in seconds.

        A delay is set to 0 if a scan around 0 covers it anyway.
        """
        delays = self._delay_gradient @ (coefficients - self.coefficients[:, None])
        return np.where(abs(delays) * self.on(0).bandwidth > _WITHIN_SCAN, delays, 0)


class Estimates(NamedTuple):
    """Matches estimated on nodes, their upper bounds on the full grid, and their delays."""

    matches: np.ndarray
    ceilings: np.ndarray
    delays: np.ndarray


class Scan:
    """The matches of a batch of templates with one signal: rough for all, and refined on demand.

    Each template is scanned around its own delay in `centres`, or else around a delay of 0.
    """

    def __init__(
        self,
        signal: BinnedSignal,
        level: int,
        templates: BinnedTemplates,
        centres: np.ndarray | None = None,
    ) -> None:
        self._summary = summary = signal.on(level)
        about = templates.about
        self._routes = about["route"]
        self._margins = _MARGINS[self._routes]
        if level > 0:
            self._margins *= _EVEN_MARGIN_SHARE

        band = signal.strain.detector.band
        is_any_cut = (about["start"] > band.start).any() or (about["stop"] < band.stop).any()
        inside = summary.noise.inside(about["start"], about["stop"]) if is_any_cut else 1.0
        self._templates = summary.normalised(templates.values, inside)

        # The offset in seconds from a delay on the nodes to the same delay on the full grid.
        self._offsets = signal.origin - about["origin"]
        if centres is not None and centres.any():
            moved = np.flatnonzero(centres)
            self._templates[moved] *= summary.shifts(-centres[moved])
            self._offsets += centres

        self._delays, self._heights = summary.scan(self._templates)
        #: Each template's best match at the scanned delays, and an upper bound on its true peak.
        self.rough = self._heights.max(axis=1)
        self.rough_ceilings = self.rough / SCANNED_SHARE + summary.lost_power**0.5 + self._margins

    def refined(self, chosen: np.ndarray, sample_rate: float | None = None) -> Estimates:
        """Return the estimates at the peaks of the `chosen` templates.

        With a `sample_rate`, a match is that at a whole sample, if the template's time is known.
        """
        summary = self._summary
        templates = self._templates[chosen]
        offsets = self._offsets[chosen]
        peaks = summary.peaks(templates, self._delays, self._heights[chosen])
        errors = summary.error_bounds(templates, peaks.delays) + self._margins[chosen]
        delays = peaks.delays + offsets
        if not sample_rate or summary.noise.nodes.is_even:
            return Estimates(peaks.matches, peaks.matches + errors, delays)

        # A peak is skewed, so the nearer sample need not be the louder.
        earlier = np.floor(delays * sample_rate) / sample_rate - offsets
        at_sample = np.maximum(
            summary.matches_at(templates, earlier),
            summary.matches_at(templates, earlier + 1 / sample_rate),
        )
        is_timed = self._routes[chosen] == Route.TIMED_SEQUENCE
        matches = np.where(is_timed, at_sample, peaks.matches)
        # A lower peak may fall exactly on a sample, and so be the loudest.
        return Estimates(matches, np.maximum(matches, peaks.runners_up) + errors, delays)

    def distant_ceilings(self, differences: np.ndarray) -> np.ndarray:
        """Return upper bounds on the matches of templates that have only the dominant mode.

        `differences` are their phase coefficients minus those of the carrier.
        """
        lags = chirp.arrival_times(differences, self._summary.frequencies)
        return self._summary.distant_ceilings(self._templates, lags) + self._margins
