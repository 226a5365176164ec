"""The bank's templates that could give a signal's loudest event, and their zero-noise triggers.

The template with the highest SNR often does not have the highest ranking statistic, since χ²
differs between templates. So templates are filtered in order of decreasing SNR, until the SNR is
too low for a template to win.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..bank.binned_signal import BinnedSignal
from ..bank.engine import POOR, BankEngine, CandidateTemplates
from ..base.notices import Note
from ..binning.nodes import BinnedNoise
from ..search.match import Match
from .filters import Filters, NodeData, SnrSeries, nearest_sample
from .ranking import Rankings
from .triggers import Triggers, joined, usual_ranking

#: Noise changes the difference between two templates' network SNRs by less than 1 rms, so this
#: margin is 2.5σ.
MAX_NOISE_SHIFT = 2.5
#: The most templates that are tried in each draw of noise.
MOST_IN_NOISE = 48
#: The most templates that are sought in the first pass, and in the second pass if one is needed.
_FIRST_MOST, _SECOND_MOST = 96, 512
#: The first pass goes down to a fraction of the best SNR that lies between these limits. The second
#: pass may go down to the lower limit.
_LEAST_SHARE, _MOST_SHARE = 0.45, 0.85
#: The first pass assumes that the bank recovers this fraction of the optimal SNR, and that the
#: winner in zero noise has this fraction of the best template's SNR. Both were chosen by trial.
_USUAL_MATCH, _USUAL_WINNER = 0.85, 0.95
_BATCH = 16


class SignalInNetwork:
    """One signal in the detectors that see it, ready for filtering."""

    def __init__(
        self,
        engine: BankEngine,
        filters: Mapping[str, Filters],
        binned: Mapping[str, BinnedSignal],
    ) -> None:
        self._engine = engine
        self.filters = filters
        self.binned = binned
        self.optimal_snrs = np.array([each.strain.optimal_snr for each in binned.values()])
        self._matches: dict[int, dict[str, Match]] = {}

    def near(self, share: float, most: int) -> CandidateTemplates:
        """Return the templates with at least `share` of the best network SNR, loudest first."""
        return self._engine.near(list(self.binned.values()), share, each=False, most=most)

    def network_snrs(self, found: CandidateTemplates) -> np.ndarray:
        """Return each template's network SNR."""
        return np.linalg.norm(found.matches * self.optimal_snrs, axis=1)

    def matches(self, row: int, delays: np.ndarray | None = None) -> dict[str, Match]:
        """Return a template's match in each detector, on the full frequency grid."""
        if row not in self._matches:
            strains = [each.strain for each in self.binned.values()]
            found = self._engine.exact(strains, row, delays)
            self._matches[row] = dict(zip(self.binned, found, strict=True))
        return self._matches[row]

    def data(self, ifo: str) -> NodeData:
        """Return a detector's data in zero noise, which is the signal alone."""
        binned = self.binned[ifo]
        values = np.float32(binned.strain.optimal_snr) * binned.on(0).values
        return NodeData(values, origin=binned.origin, epoch=binned.strain.epoch)

    def filtered(
        self, ifo: str, data: NodeData, found: CandidateTemplates, is_poor: bool
    ) -> SnrSeries:
        """Return some templates' SNR series. For a poor match, use the full frequency grid."""
        filters = self.filters[ifo]
        delays = found.delays[:, list(self.binned).index(ifo)]
        terms = None
        if is_poor:
            times = nearest_sample(delays, data.epoch, filters.rate)
            exact = (self.matches(row)[ifo] for row in found.rows.tolist())
            pairs = zip(exact, times.tolist(), strict=True)
            terms = np.array([_on_nodes(*pair, filters.noise_measure) for pair in pairs], "c8")
        return filters.filtered(data, filters.templates(found.rows), delays, signal_terms=terms)


def _on_nodes(match: Match, time: float, measure: BinnedNoise) -> np.ndarray:
    """Return the frequency terms of a match's complex SNR at `time`, summed onto the nodes."""
    correlation, band = match.overlap.correlation, measure.nodes.band
    stop = correlation.kmin + len(correlation.terms)
    terms = np.zeros(max(band.stop, stop), complex)
    terms[correlation.kmin : stop] = correlation.at(time)
    linear, _ = measure.nodes.weights_of(terms[band])
    return linear


@dataclass(frozen=True)
class Candidates:
    """The candidate templates, loudest first, and their triggers in zero noise."""

    templates: CandidateTemplates
    #: The triggers by ranking and by detector. Both χ² tests are computed whatever the SNR.
    triggers: list[dict[str, Triggers]]
    #: The fraction of the optimal network SNR that the loudest template recovers.
    fitting_factor: float
    #: Whether the match is too poor for relative binning to be accurate.
    is_poor: bool
    notes: tuple[Note, ...]


class _Pass(NamedTuple):
    templates: CandidateTemplates
    triggers: list[dict[str, Triggers]]
    #: A template with a lower network SNR than this cannot win.
    lowest_snr: float


def find_candidates(signal: SignalInNetwork, rankings: Rankings, usable: np.ndarray) -> Candidates:
    """Return the templates that could give the loudest event, among those that are `usable`.

    The first pass is enough for a good match. If χ² or the cuts rank its templates so low that
    templates of lower SNR could beat them, a second pass looks further.
    """
    optimal_snr = np.linalg.norm(signal.optimal_snrs)
    # Noise reorders the templates more for a faint signal, so more of them are needed.
    share = _USUAL_WINNER - MAX_NOISE_SHIFT / (_USUAL_MATCH * optimal_snr)
    share = float(np.clip(share, _LEAST_SHARE, _MOST_SHARE))
    nearest = signal.near(share, _FIRST_MOST)
    is_poor = bool(nearest.matches.max() < POOR)
    result = _filter_until_too_faint(signal, rankings, nearest, usable, is_poor)

    snrs = signal.network_snrs(nearest)
    searched_down_to = share * snrs[0]
    if len(snrs) >= _FIRST_MOST:  # the pass may have stopped before reaching `share`
        searched_down_to = max(searched_down_to, snrs[_FIRST_MOST - 1])
    needed_down_to = max(result.lowest_snr, _LEAST_SHARE * snrs[0])
    if needed_down_to < searched_down_to and not is_poor:
        further = signal.near(needed_down_to / snrs[0], _SECOND_MOST)
        result = _filter_until_too_faint(signal, rankings, further, usable, is_poor)

    notes: tuple[Note, ...] = ()
    if is_poor and len(usable) > _FIRST_MOST:
        notes = (
            Note(
                "poor-match", f"a poor match: only the {_FIRST_MOST} nearest templates were tried"
            ),
        )
    return Candidates(result.templates, result.triggers, snrs[0] / optimal_snr, is_poor, notes)


def _filter_until_too_faint(
    signal: SignalInNetwork,
    rankings: Rankings,
    found: CandidateTemplates,
    usable: np.ndarray,
    is_poor: bool,
) -> _Pass:
    """Filter templates in batches, until their SNR falls below the leading re-weighted SNRs."""
    snrs = signal.network_snrs(found)
    count = len(rankings)
    parts: dict[str, list[list[Triggers]]] = {ifo: [] for ifo in signal.binned}
    leaders = np.zeros((count, MOST_IN_NOISE))  # the best values of each ranking, ascending
    done, lowest_snr = 0, 0.0
    while done < min(len(snrs), _SECOND_MOST) and snrs[done] >= lowest_snr:
        batch = found(slice(done, done + _BATCH))
        for ifo in signal.filters:
            series = signal.filtered(ifo, signal.data(ifo), batch, is_poor)
            parts[ifo].append(rankings.triggers(series))
        reweighted = [
            network_ranking({ifo: own[-1][index] for ifo, own in parts.items()})[:, 0]
            for index in range(count)
        ]
        entered = np.hstack([leaders, np.array(reweighted)[:, usable[batch.rows]]])
        leaders = np.sort(entered, axis=1)[:, -MOST_IN_NOISE:]
        lowest_snr = np.maximum(leaders[:, 0], leaders[:, -1] - MAX_NOISE_SHIFT).min()
        done += _BATCH

    triggers = [
        {ifo: joined([part[index] for part in own]) for ifo, own in parts.items()}
        for index in range(count)
    ]
    return _Pass(found(slice(done)), triggers, lowest_snr)


def network_ranking(triggers: Mapping[str, Triggers]) -> np.ndarray:
    """Return the quadrature sum of the detectors' `usual_ranking`."""
    return np.linalg.norm([usual_ranking(each) for each in triggers.values()], axis=0)
