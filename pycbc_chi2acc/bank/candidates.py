"""The templates that could match a signal best, found from their estimated matches on nodes.

The search goes outward from the signal, shell by shell. Its threshold rises as it finds better
templates, and it keeps each template whose ceiling (the upper bound on its match) reaches that
threshold. It stops once the new templates fall far below the threshold.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ..binning.nodes import Nodes
from ..parameters.binary import ALIGNED
from ..search.bank import Bank
from ..search.detector import Detector
from ..waveforms import chirp
from .binned_signal import BinnedSignal, NodeLevels, Scan
from .shells import shells
from .table import Route, TemplateTable

# These were chosen by trial. benchmarks/brute_force.py checks that they miss no template.
#: A template that reaches this share of the threshold is promising: its neighbours could reach the
#: threshold itself.
PROMISING_SHARE = 0.75
#: On the nodes of level 0, aliasing alone can give a distant template this match.
ALIASED_MATCH = 0.3
#: Above this match, too little of the signal is left for a second peak far off in the bank.
_UNRIVALLED_MATCH = 0.95
#: Given such a match, the search stops within a shell once neither the last half of the templates
#: tried, nor the last this many, included a promising one.
_LEAST_FRUITLESS = 256

#: The number of template values in a batch, small enough to stay in the processor's cache.
_BATCH_VALUES = 2**16


class CandidateTemplates(NamedTuple):
    """Rows of a bank, best first. The other arrays have a column for each strain."""

    rows: np.ndarray
    matches: np.ndarray
    #: The most that each match can be on the full grid.
    ceilings: np.ndarray
    delays: np.ndarray

    def __call__(self, chosen: np.ndarray | slice) -> "CandidateTemplates":
        """Return some of the rows."""
        return CandidateTemplates(*(values[chosen] for values in self))

    @property
    def floors(self) -> np.ndarray:
        """The least that each match can be on the full grid."""
        return 2 * self.matches - self.ceilings


class Scoring:
    """The scores that rank templates: the network's match and, if `each`, every detector's too."""

    def __init__(self, signals: Sequence[BinnedSignal], each: bool = False) -> None:
        squared_snrs = np.array([signal.strain.optimal_snr for signal in signals]) ** 2
        self._weights = squared_snrs / squared_snrs.sum()
        self._each = each
        self.num_scores = 1 + len(signals) if each else 1

    def network_match(self, matches: np.ndarray) -> np.ndarray:
        """Return the share of the network's optimal SNR, from a column for each detector."""
        return np.sqrt(np.maximum(matches, 0) ** 2 @ self._weights)

    def scores(self, matches: np.ndarray) -> np.ndarray:
        """Return a row for each template, and a column for each score."""
        network = self.network_match(matches)[:, None]
        return np.hstack([network, matches]) if self._each else network

    def reaches(self, matches: np.ndarray, threshold: np.ndarray) -> np.ndarray:
        """Return whether each template reaches the `threshold` of any score."""
        return np.any(self.scores(matches) >= threshold, axis=1)

    def best_first(self, found: CandidateTemplates) -> CandidateTemplates:
        """Return templates in order of the network's match."""
        return found(np.argsort(-self.network_match(found.matches), kind="stable"))


class Leaderboard:
    """The best scores so far, and the `threshold` that a template must reach to be kept.

    The threshold is `share` times the `count`-th best score. If `most` is above 0, the threshold is
    also at least the `most`-th best score.
    """

    def __init__(self, scoring: Scoring, share: float, count: int = 1, most: int = 0) -> None:
        self.scoring = scoring
        self._share = share
        self._count = count
        self._is_limited = most > 0
        self._rising = np.zeros((max(count, most), scoring.num_scores))
        self.threshold = np.zeros(scoring.num_scores)

    def add(self, matches: np.ndarray) -> None:
        """Take note of more templates' matches."""
        scores = np.vstack([self._rising, self.scoring.scores(matches)])
        self._rising = np.sort(scores, axis=0)[-len(self._rising) :]
        self.threshold = self._share * self._rising[-self._count]
        if self._is_limited:
            self.threshold = np.maximum(self.threshold, self._rising[0])

    def is_any_promising(self, matches: np.ndarray) -> bool:
        """Return whether any of these templates comes near the threshold."""
        near = np.maximum(PROMISING_SHARE * self.threshold, ALIASED_MATCH)
        return bool(self.scoring.reaches(matches, near).any())

    @property
    def is_unrivalled(self) -> bool:
        """Whether the best template is so good that no distant one can compete."""
        return bool(self._rising[-1].min() > _UNRIVALLED_MATCH)


class BinnedBank:
    """A bank on the nodes of a detector's band, which estimates its templates' matches."""

    def __init__(self, bank: Bank, detector: Detector) -> None:
        self.bank = bank
        self.levels = NodeLevels(detector)
        self.table = TemplateTable(bank, detector, self.levels.nodes[0])
        coefficients = chirp.phase_coefficients(*map(bank.column, ALIGNED))
        self._coefficients = coefficients.T.astype(np.float32, order="C")

    def shells(self, signal: BinnedSignal, allowed: np.ndarray | None) -> Iterator[np.ndarray]:
        """Yield the rows `allowed`, nearest to `signal` first, in ever larger shells."""
        return shells(self._coefficients, signal, allowed)

    def candidates(
        self,
        signals: Sequence[BinnedSignal],
        leaders: Leaderboard,
        allowed: np.ndarray | None = None,
        sample_rate: float | None = None,
    ) -> CandidateTemplates:
        """Return at least the templates that reach the threshold of `leaders`, using level 0."""
        kept: list[CandidateTemplates] = []
        num_tried = 0
        last_promising = 0  # how many had been tried by the end of the last promising batch
        for shell in self.shells(loudest(signals), allowed):
            num_before_shell = num_tried
            for rows in _batches(shell, self.levels.nodes[0]):
                scans = self._scans(signals, rows)
                found = _refined_if_wanted(scans, rows, leaders, sample_rate)
                if found is not None:
                    kept.append(found)
                    leaders.add(found.matches)

                num_tried += len(rows)
                if leaders.is_any_promising(np.transpose([scan.rough for scan in scans])):
                    last_promising = num_tried
                num_fruitless = num_tried - last_promising
                is_exhausted = num_fruitless >= max(last_promising, _LEAST_FRUITLESS)
                if is_exhausted and leaders.is_unrivalled:
                    return leaders.scoring.best_first(_joined(kept))
            if last_promising <= num_before_shell:  # the whole shell was fruitless
                break
        return leaders.scoring.best_first(_joined(kept))

    def _scans(self, signals: Sequence[BinnedSignal], rows: np.ndarray) -> list[Scan]:
        templates = self.table[rows]
        coefficients = self._coefficients[:, rows]
        return [Scan(each, 0, templates, each.likely_delays(coefficients)) for each in signals]

    def at_every_delay(
        self, signal: BinnedSignal, rows: np.ndarray, level: int
    ) -> CandidateTemplates:
        """Return estimates over all delays from a level's even nodes, without the best delays.

        The ceiling is infinite for a template for which those nodes are no quicker than the full
        grid.
        """
        matches = np.zeros(len(rows))
        ceilings = np.full(len(rows), np.inf)
        if level < len(self.levels.nodes):
            nodes = self.levels.nodes[level]
            is_quick = [self.table.route(row) != Route.FULL_GRID for row in rows.tolist()]
            for batch in _batches(np.flatnonzero(is_quick), nodes):
                matches[batch], ceilings[batch] = self._on_even_nodes(signal, rows[batch], level)
        delays = np.full(len(rows), np.nan)
        found = CandidateTemplates(rows, matches[:, None], ceilings[:, None], delays[:, None])
        return found(np.argsort(-matches, kind="stable"))

    def _on_even_nodes(
        self, signal: BinnedSignal, rows: np.ndarray, level: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return matches and their ceilings, tightened by stationary phase for simple chirps."""
        scan = Scan(signal, level, self.table.on(self.levels.nodes[level], rows))
        estimates = scan.refined(np.arange(len(rows)))
        differences = self._coefficients[:, rows].T - signal.coefficients
        is_one_chirp = [self.bank.model(row).traits.is_simple for row in rows.tolist()]
        limits = np.where(is_one_chirp, scan.distant_ceilings(differences), np.inf)
        return np.minimum(estimates.matches, limits), np.minimum(estimates.ceilings, limits)


def loudest(signals: Sequence[BinnedSignal]) -> BinnedSignal:
    """Return the signal in the detector where its SNR is highest."""
    return max(signals, key=lambda signal: signal.strain.optimal_snr)


def _refined_if_wanted(
    scans: list[Scan], rows: np.ndarray, leaders: Leaderboard, sample_rate: float | None
) -> CandidateTemplates | None:
    """Return refined estimates for the `rows` that could reach the threshold, or else None."""
    rough_ceilings = np.transpose([scan.rough_ceilings for scan in scans])
    chosen = np.flatnonzero(leaders.scoring.reaches(rough_ceilings, leaders.threshold))
    if len(chosen) == 0:
        return None
    by_detector = [scan.refined(chosen, sample_rate) for scan in scans]
    matches, ceilings, delays = np.stack(by_detector, axis=-1)
    return CandidateTemplates(rows[chosen], matches, ceilings, delays)


def _joined(parts: list[CandidateTemplates]) -> CandidateTemplates:
    return CandidateTemplates(*map(np.concatenate, zip(*parts, strict=True)))


def _batches(rows: np.ndarray, nodes: Nodes) -> Iterator[np.ndarray]:
    size = max(1, _BATCH_VALUES // len(nodes.indices))
    return (rows[first : first + size] for first in range(0, len(rows), size))
