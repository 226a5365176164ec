"""The bank engine: a signal's best templates, sought on nodes and decided on the full grid.

The nodes are the frequencies of relative binning. They come in `levels`, of which level 0 is the
coarsest. On nodes, a match is known only to lie between a lower bound (its floor) and an upper
bound (its ceiling). For matches below `POOR`, level 0 cannot rank templates at all.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..base.isolation import captured_stderr
from ..search.detector import Strain
from ..search.match import Match
from .binned_signal import BinnedSignal
from .candidates import ALIASED_MATCH, BinnedBank, CandidateTemplates, Leaderboard, Scoring, loudest
from .ranking import MOST_IF_POOR, POOR, FullGridRanking, exact_matches

__all__ = ["POOR", "BankEngine", "CandidateTemplates"]

#: How many templates `near` ranks for each detector when the best match is poor: with its limit
#: `most`, and without it. Each must be computed on the full grid.
_POOR_COUNT_IF_LIMITED = 8
_POOR_COUNT = 256


class BankEngine(BinnedBank):
    """Finds a bank's best templates for strains within the band of `detector`, in any noise."""

    def identity(self) -> object:
        """Return its bank. The nodes cannot affect results, which come from the full grid."""
        return self.bank

    def best(
        self,
        strain: Strain,
        count: int = 1,
        allowed: np.ndarray | None = None,
        sample_rate: float | None = None,
    ) -> list[Match]:
        """Return the `count` best templates among the rows `allowed`, on the full grid.

        With a `sample_rate`, they are ranked by their match at a whole sample.
        """
        [signal] = self.levels.binned_signals([strain])
        return FullGridRanking(self, signal, count, sample_rate=sample_rate).run(allowed)

    def near(
        self, signals: Sequence[BinnedSignal], share: float, each: bool = True, most: int = 0
    ) -> CandidateTemplates:
        """Return the templates whose network SNR is at least `share` times the best one's.

        With `each`, a template also counts if it comes that close in any one detector. If `most` is
        above 0, the search may stop once it has that many templates, or only a few if the best
        match is poor.
        """
        scoring = Scoring(signals, each)
        with captured_stderr():
            found = self.candidates(signals, Leaderboard(scoring, share, most=most))
        if found.matches.max() < POOR:
            rows = self._best_of_poor(signals, share, most, found.matches.max())
            return scoring.best_first(self._on_full_grid(signals, rows))
        threshold = share * scoring.scores(found.floors).max(axis=0)
        was_made = np.isfinite(found.ceilings[:, 0])
        return found(was_made & scoring.reaches(found.ceilings, threshold))

    def exact(self, strains: Sequence[Strain], row: int, delays: Any = None) -> list[Match]:
        """Return one template's matches on the full grid, given any `delays` found on nodes."""
        return exact_matches(self, strains, row, delays)

    def _best_of_poor(
        self, signals: Sequence[BinnedSignal], share: float, most: int, best_match: float
    ) -> np.ndarray:
        """Return the best rows in each detector, when level 0 cannot rank the templates."""
        count = _POOR_COUNT_IF_LIMITED if most else _POOR_COUNT
        if most and best_match < ALIASED_MATCH:  # the runners-up are all alike, and slow to rank
            count = 1
            signals = [loudest(signals)]
        rows = []
        for signal in signals:
            leaders = FullGridRanking(self, signal, count, share).run(nearest=most or MOST_IF_POOR)
            rows += [match.row for match in leaders]
        return np.unique(rows)

    def _on_full_grid(
        self, signals: Sequence[BinnedSignal], rows: np.ndarray
    ) -> CandidateTemplates:
        strains = [signal.strain for signal in signals]
        matches, delays = np.zeros((2, len(rows), len(strains)))
        for index, row in enumerate(rows.tolist()):
            exact = self.exact(strains, row)
            matches[index] = [match.value for match in exact]
            delays[index] = [match.overlap.time for match in exact]
        return CandidateTemplates(rows, matches, ceilings=matches, delays=delays)
