"""The bank engine: a signal's best templates, sought on nodes and decided on the full grid."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..base.errors import InputError
from ..base.isolation import captured_stderr
from ..binning.nodes import Nodes
from ..parameters.binary import ALIGNED
from ..search.bank import Bank
from ..search.detector import Detector, Strain
from ..search.match import Match
from ..waveforms import chirp
from ..waveforms.calling import MissingData
from .binned_signal import BinnedSignal, NodeLevels, Scan
from .table import IN_STEP, SAMPLED, TemplateTable

_BATCH_VALUES = 2**16  # at a time, which keeps the arrays in the processor's cache
#: The first shell of templates has at least this many, and all within this many radians.
_FIRST_COUNT, _FIRST_RADIUS = 48, 1.5
#: The search ends at a shell whose best match is below this share of what it must reach, or is
#: no more than aliasing gives on the table's nodes.
_HOPELESS, _ALIASED = 0.75, 0.3
#: Above this match, too little of the signal is left for a second peak far off in the bank. The
#: search then ends within a shell, once its last half, and this many templates, were hopeless.
_ALONE, _IDLE = 0.95, 256
#: Below this match a peak can be at any delay, so the nearest templates are tried at all of them.
POOR, _MOST_IF_POOR = 0.6, 4096
#: How many poor matches are ranked on the full grid, in a hurry and otherwise.
_FEW, _MANY = 8, 256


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


class BankEngine:
    """Finds a bank's best templates for strains within the band of `detector`, in any noise."""

    def __init__(self, bank: Bank, detector: Detector) -> None:
        self.bank, self.levels = bank, NodeLevels(detector)
        self.table = TemplateTable(bank, detector, self.levels.nodes[0])
        coefficients = chirp.phase_coefficients(*map(bank.column, ALIGNED))
        self._coefficients = coefficients.T.astype(np.float32, order="C")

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
        [sight] = self.levels.binned_signals([strain])
        return _Contest(self, sight, count, 0, sample_rate).run(allowed)

    def near(
        self, sights: Sequence[BinnedSignal], share: float, each: bool = True, most: int = 0
    ) -> CandidateTemplates:
        """Return every template within `share` of the best network SNR, or of `each` detector's.

        With `most`, it may stop at that many; and if the match is poor, at a few of those nearest.
        """
        with captured_stderr():
            found = self.scanned(sights, share, each=each, most=most)
        if found.matches.max() >= POOR:
            floor = share * _judged(sights, 2 * found.matches - found.ceilings, each).max(axis=0)
            may_reach = (_judged(sights, found.ceilings, each) >= floor).any(axis=1)
            return found(may_reach & np.isfinite(found.ceilings[:, 0]))
        count, judges = _FEW if most else _MANY, sights
        if (
            most and found.matches.max() < _ALIASED
        ):  # its runners-up are all alike, and slow to rank
            count, judges = 1, [_loudest(sights)]
        contests = [_Contest(self, sight, count, share, None) for sight in judges]
        nearest = most or _MOST_IF_POOR
        rows = np.unique([match.row for each in contests for match in each.run(None, nearest)])
        exact = (self.exact([sight.strain for sight in sights], row) for row in rows.tolist())
        values = np.array([[(match.value, match.overlap.time) for match in row] for row in exact])
        found = CandidateTemplates(rows, values[..., 0], values[..., 0], values[..., 1])
        return found(np.argsort(-_judged(sights, found.matches, False)[:, 0]))

    def exact(self, strains: Sequence[Strain], row: int, delays: Any = None) -> list[Match]:
        """Return one template's matches on the full grid, given any `delays` found on nodes."""
        if delays is None or self.table.route(row) != IN_STEP:
            delays = [None] * len(strains)
        matches: list[Match] = []
        for strain, delay in zip(strains, delays, strict=True):
            detector = strain.detector
            if matches and matches[0].strain.detector.band == detector.band:
                template = replace(matches[0].template, detector=detector)
            else:
                template = self.bank.template(row, detector)
            matches.append(Match.of(strain, template, delay, row=row))
        return matches

    def shells(self, sight: BinnedSignal, allowed: np.ndarray | None) -> Iterator[np.ndarray]:
        """Yield rows in order of their distance in phase, in ever larger shells."""
        held = sight.on(0)
        metric = chirp.phase_metric(held.frequencies, held.power).T.astype(np.float32)
        apart = metric @ (self._coefficients if allowed is None else self._coefficients[:, allowed])
        apart -= (metric @ sight.coefficients).astype(np.float32)[:, None]
        squares = np.einsum("ij,ij->j", apart, apart)
        done, taken, count, reach = -1.0, 0, _FIRST_COUNT, _FIRST_RADIUS**2
        while taken < len(squares):
            if np.count_nonzero(squares <= reach) < (wanted := min(taken + count, len(squares))):
                reach = np.partition(squares, wanted - 1)[wanted - 1]
            inside = np.flatnonzero((squares > done) & (squares <= reach))
            inside = inside[np.argsort(squares[inside], kind="stable")]
            yield inside if allowed is None else allowed[inside]
            done, taken, count, reach = reach, taken + len(inside), 2 * count, 3 * reach

    def scanned(
        self,
        sights: Sequence[BinnedSignal],
        share: float,
        count: int = 1,
        allowed: np.ndarray | None = None,
        each: bool = False,
        sample_rate: float | None = None,
        most: int = 0,
    ) -> CandidateTemplates:
        """Return, from the table, at least the templates within `share` of the `count`-th best.

        If there are more of those than `most`, it may return only that many.
        """
        kept, leaders = [], _judged(sights, np.zeros((max(count, most), len(sights))), each)
        floor, tried, hoped = leaders[0], 0, 0
        for shell in self.shells(_loudest(sights), allowed):
            before, is_over = tried, False
            for rows in _batches(shell, self.levels.nodes[0]):
                sparse, phases = self.table[rows], self._coefficients[:, rows]
                scans = [Scan(sight, 0, sparse, sight.likely_delays(phases)) for sight in sights]
                rough, ceilings = np.transpose(
                    [(s.rough, s.rough_ceilings) for s in scans], (1, 2, 0)
                )
                may_reach = _judged(sights, ceilings, each) >= floor
                if (close := np.flatnonzero(may_reach.any(axis=1))).size:
                    refined = np.transpose(
                        [s.refined(close, sample_rate) for s in scans], (1, 2, 0)
                    )
                    kept.append((rows[close], *refined))
                    entered = np.vstack([leaders, _judged(sights, refined[0], each)])
                    leaders = np.sort(entered, axis=0)[-len(leaders) :]
                    floor = np.maximum(share * leaders[-count], leaders[0] * bool(most))
                tried += len(rows)
                if (_judged(sights, rough, each) >= np.maximum(_HOPELESS * floor, _ALIASED)).any():
                    hoped = tried
                if is_over := leaders[-1].min() > _ALONE and tried >= max(2 * hoped, hoped + _IDLE):
                    break
            if is_over or hoped <= before:
                break
        found = CandidateTemplates(*map(np.concatenate, zip(*kept, strict=True)))
        return found(np.argsort(-_judged(sights, found.matches, False)[:, 0], kind="stable"))

    def finer(self, sight: BinnedSignal, rows: np.ndarray, level: int) -> CandidateTemplates:
        """Return estimates at every delay, where a level's nodes are quicker than the full grid."""
        found = np.array([[0], [np.inf], [np.nan]]).repeat(len(rows), axis=1)
        if level < len(self.levels.nodes):
            nodes = self.levels.nodes[level]
            quick = np.flatnonzero([self.table.route(row) != SAMPLED for row in rows.tolist()])
            for some in _batches(quick, nodes):
                scan = Scan(sight, level, self.table.on(nodes, rows[some]))
                offsets = self._coefficients[:, rows[some]].T - sight.coefficients
                is_chirp = [self.bank.model(row).traits.is_simple for row in rows[some].tolist()]
                ceilings = np.where(is_chirp, scan.distant_ceilings(offsets), np.inf)
                found[:2, some] = np.minimum(scan.refined(np.arange(len(some)))[:2], ceilings)
        return CandidateTemplates(rows, *found[..., None])(np.argsort(-found[0], kind="stable"))


class _Contest:
    """The decision, on the full grid, of the `count` best templates within `share` of the best."""

    def __init__(
        self,
        engine: BankEngine,
        sight: BinnedSignal,
        count: int,
        share: float,
        sample_rate: float | None,
    ) -> None:
        self._engine, self._sight, self._sample_rate = engine, sight, sample_rate
        self._count, self._share = count, share
        self._leaders: list[Match] = []
        self._scores: dict[int, float] = {}
        self._failures: dict[int, str] = {}
        self._to_beat = 0.0

    def run(self, allowed: np.ndarray | None, nearest: int = _MOST_IF_POOR) -> list[Match]:
        """Return the leaders among the rows `allowed`; for a poor match, among the `nearest`."""
        share, notes = self._share or 1.0, []
        if self._sample_rate:  # half a sample costs (πσ_f / rate)² / 2; this allows for twice that
            share *= max(0, 1 - (np.pi * self._sight.on(0).bandwidth / self._sample_rate) ** 2)
        with captured_stderr():
            count = 1 if self._share else self._count
            found = self._engine.scanned(
                [self._sight], share, count, allowed, False, self._sample_rate
            )
            self._settle(found(found.matches[:, 0] > _ALIASED), 0)
            self._settle(found(np.isinf(found.ceilings[:, 0])), 0)
            if self._to_beat < POOR and not self._try_every_delay(allowed, nearest):
                notes.append(f"a poor match: only the {nearest:,} nearest rows were tried in full")
        if failed := sorted(self._failures):
            notes.append(f"{len(failed)} templates could not be generated, such as {failed[0]}")
        if not self._leaders:
            first = self._failures[failed[0]]
            raise InputError(f"no template could be generated; the first: {first}")
        return [replace(match, notes=tuple(notes)) for match in self._leaders]

    def _try_every_delay(self, allowed: np.ndarray | None, left: int) -> bool:
        """Go through the shells again on even nodes, and return whether that came to its end."""
        for shell in self._engine.shells(self._sight, allowed):
            if left <= 0:
                return False
            found, left = self._engine.finer(self._sight, shell[:left], 1), left - len(shell)
            for row in found.rows[:2].tolist():  # aliasing can flatter a whole shell
                self._enter(row)
            self._settle(found, 1)
            scores = (self._scores.get(row, 0) for row in found.rows.tolist())
            if max(np.max(2 * found.matches - found.ceilings), *scores) < _HOPELESS * self._to_beat:
                return True
        return left >= 0

    def _settle(self, found: CandidateTemplates, level: int) -> None:
        """Enter every template that could lead, unless finer nodes rule it out."""
        for at, row in enumerate(found.rows.tolist()):
            match, ceiling, delay = (values[at, 0] for values in found[1:])
            if ceiling < self._to_beat or row in self._scores:
                continue
            is_sure = match >= POOR and ceiling < match + 0.01 and level == 0
            for finer in range(level + 1, 2 if is_sure else len(self._engine.levels.nodes)):
                if match < self._to_beat <= ceiling:
                    closer = self._engine.finer(self._sight, np.array([row]), finer)
                    match, ceiling = closer.matches.item(), closer.ceilings.item()
            if ceiling >= self._to_beat:
                self._enter(row, delay if is_sure else None)

    def _enter(self, row: int, delay: float | None = None) -> None:
        if row in self._scores:
            return
        try:
            [match] = self._engine.exact([self._sight.strain], row, [delay])
        except MissingData:
            raise
        except InputError as error:
            self._scores[row], self._failures[row] = 0.0, str(error)
            return
        time = self._sample_rate and match.overlap.loudest_sample(self._sample_rate)
        self._scores[row] = match.overlap.match(time)
        ranked = sorted([*self._leaders, match], key=lambda m: (-self._scores[m.row], m.row))
        scores = [self._scores[each.row] for each in ranked]
        last = scores[self._count - 1] if len(scores) >= self._count else 0.0
        self._to_beat = max(last, self._share * scores[0])
        self._leaders = [m for m in ranked[: self._count] if self._scores[m.row] >= self._to_beat]


def _loudest(sights: Sequence[BinnedSignal]) -> BinnedSignal:
    return max(sights, key=lambda sight: sight.strain.optimal_snr)


def _judged(sights: Sequence[BinnedSignal], matches: np.ndarray, each: bool) -> np.ndarray:
    """Return a column of the network's matches, followed by those of `each` detector."""
    loudness = np.array([sight.strain.optimal_snr for sight in sights]) ** 2
    network = np.sqrt(np.maximum(matches, 0) ** 2 @ (loudness / loudness.sum()))[:, None]
    return np.hstack([network, matches]) if each else network


def _batches(rows: np.ndarray, nodes: Nodes) -> Iterator[np.ndarray]:
    size = max(1, _BATCH_VALUES // len(nodes.indices))
    return (rows[first : first + size] for first in range(0, len(rows), size))
