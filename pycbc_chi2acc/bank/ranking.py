"""The best templates of a bank, decided on the full grid by branch and bound.

Candidates come best first, each with an upper bound, or ceiling, on its match. A candidate is
computed on the full grid only if its ceiling reaches the match to beat, even after finer nodes have
tightened it.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..base.errors import InputError
from ..base.isolation import captured_stderr
from ..base.notices import Note
from ..search.detector import Strain
from ..search.match import Match
from ..search.template import raise_unless_refusal
from .binned_signal import BinnedSignal
from .candidates import (
    ALIASED_MATCH,
    PROMISING_SHARE,
    BinnedBank,
    CandidateTemplates,
    Leaderboard,
    Scoring,
)
from .table import Route

# These were chosen by trial. benchmarks/brute_force.py checks that they miss no template.
#: Below this match, a peak can be at any delay, so the nearest templates are scanned over all
#: delays.
POOR = 0.6
#: The most templates that are tried in that way.
MOST_IF_POOR = 4096
#: An estimate this close to its ceiling has found the right peak, so its delay is trusted.
_TRUSTED_ERROR = 0.01
#: Aliasing can inflate the estimates of a whole shell, so this many of its best templates are
#: always computed on the full grid.
_CHECKED_PER_SHELL = 2


def exact_matches(
    binned: BinnedBank, strains: Sequence[Strain], row: int, delays: Any = None
) -> list[Match]:
    """Return one template's matches on the full grid, given any `delays` found on nodes."""
    if delays is None or binned.table.route(row) != Route.TIMED_SEQUENCE:
        delays = [None] * len(strains)
    matches: list[Match] = []
    for strain, delay in zip(strains, delays, strict=True):
        detector = strain.detector
        if matches and matches[0].strain.detector.band == detector.band:
            template = replace(matches[0].template, detector=detector)
        else:
            template = binned.bank.template(row, detector)
        matches.append(Match.of(strain, template, delay, row=row))
    return matches


class FullGridRanking:
    """Finds one signal's `count` best templates on the full grid.

    With a `share`, it keeps only those whose match is at least that share of the best. With a
    `sample_rate`, templates are ranked by their match at a whole sample.
    """

    def __init__(
        self,
        binned: BinnedBank,
        signal: BinnedSignal,
        count: int,
        share: float = 0,
        sample_rate: float | None = None,
    ) -> None:
        self._binned = binned
        self._signal = signal
        self._count = count
        self._share = share
        self._sample_rate = sample_rate
        self._leaders: list[Match] = []
        #: The match of each row that has been computed, and why any could not be.
        self._scores: dict[int, float] = {}
        self._failures: dict[int, str] = {}
        self._to_beat = 0.0

    def run(self, allowed: np.ndarray | None = None, nearest: int = MOST_IF_POOR) -> list[Match]:
        """Return the best of the rows `allowed`; for a poor match, of only the `nearest` rows."""
        notes = []
        with captured_stderr():  # LAL complains of every template that it refuses
            found = self._candidates(allowed)
            self._decide(found(found.matches[:, 0] > ALIASED_MATCH), level=0)
            failed_on_nodes = np.isinf(found.ceilings[:, 0])
            self._decide(found(failed_on_nodes), level=0)
            if self._to_beat < POOR:
                is_complete = self._try_every_delay(allowed, nearest)
                if not is_complete:
                    notes.append(
                        Note(
                            "poor-match",
                            f"a poor match: only the {nearest:,} nearest templates were tried at "
                            "all delays",
                        )
                    )
        if self._failures:
            first = min(self._failures)
            reason = self._failures[first]
            if not self._leaders:
                raise InputError(f"no template could be generated; the first: {reason}")
            count = len(self._failures)
            notes.append(
                Note(
                    "templates-refused",
                    f"{count} templates could not be generated, such as {first}: {reason}",
                )
            )
        return [replace(match, notes=tuple(notes)) for match in self._leaders]

    def _candidates(self, allowed: np.ndarray | None) -> CandidateTemplates:
        if self._share:
            share, rank = self._share, 1
        else:
            share, rank = 1.0, self._count
        if self._sample_rate:  # half a sample costs (πσ_f / rate)² / 2; this allows for twice that
            share *= max(0, 1 - (np.pi * self._signal.on(0).bandwidth / self._sample_rate) ** 2)
        leaders = Leaderboard(Scoring([self._signal]), share, rank)
        return self._binned.candidates([self._signal], leaders, allowed, self._sample_rate)

    def _try_every_delay(self, allowed: np.ndarray | None, most: int) -> bool:
        """Go through the shells again on even nodes, and return whether `most` rows sufficed."""
        num_left = most
        for shell in self._binned.shells(self._signal, allowed):
            if num_left <= 0:
                return False
            found = self._binned.at_every_delay(self._signal, shell[:num_left], level=1)
            num_left -= len(shell)
            for row in found.rows[:_CHECKED_PER_SHELL].tolist():
                self._compute(row)
            self._decide(found, level=1)
            best_computed = max(self._scores.get(row, 0) for row in found.rows.tolist())
            if max(best_computed, found.floors.max()) < PROMISING_SHARE * self._to_beat:
                return True
        return num_left >= 0

    def _decide(self, found: CandidateTemplates, level: int) -> None:
        """Compute on the full grid each template `found` on `level` that could be a winner."""
        columns = found.matches[:, 0], found.ceilings[:, 0], found.delays[:, 0]
        for row, match, ceiling, delay in zip(found.rows.tolist(), *columns, strict=True):
            if ceiling < self._to_beat or row in self._scores:
                continue
            is_trusted = level == 0 and match >= POOR and ceiling < match + _TRUSTED_ERROR
            # The finest levels would cost more than the full grid does with a known delay.
            last_level = 1 if is_trusted else len(self._binned.levels.nodes) - 1
            for finer in range(level + 1, last_level + 1):
                is_undecided = match < self._to_beat <= ceiling
                if is_undecided:
                    closer = self._binned.at_every_delay(self._signal, np.array([row]), finer)
                    match, ceiling = closer.matches.item(), closer.ceilings.item()
            if ceiling >= self._to_beat:
                self._compute(row, delay if is_trusted else None)

    def _compute(self, row: int, delay: float | None = None) -> None:
        """Compute one template on the full grid, and update the leaders and the match to beat."""
        if row in self._scores:
            return
        try:
            [match] = exact_matches(self._binned, [self._signal.strain], row, [delay])
        except InputError as error:
            raise_unless_refusal(error)
            self._scores[row] = 0.0
            self._failures[row] = str(error)
            return
        time = match.overlap.loudest_sample(self._sample_rate) if self._sample_rate else None
        self._scores[row] = match.overlap.match(time)

        ranked = sorted([*self._leaders, match], key=lambda m: (-self._scores[m.row], m.row))
        scores = [self._scores[each.row] for each in ranked]
        last_place = scores[self._count - 1] if len(scores) >= self._count else 0.0
        self._to_beat = max(last_place, self._share * scores[0])
        self._leaders = [m for m in ranked[: self._count] if self._scores[m.row] >= self._to_beat]
