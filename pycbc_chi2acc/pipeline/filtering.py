"""`Filtering`: a bank with each detector's PSD, which gives SNRs without filtering any strain.

It does not depend on the χ² bins, the thresholds or the ranking statistic. So rankings that differ
only in those can share one `Filtering`.
"""

from dataclasses import replace
from functools import lru_cache
from typing import Any

from ..bank.engine import BankEngine
from ..base.identity import file_digest
from ..io.files import reading
from ..search.bank import Bank, open_bank
from ..search.search import detector_of, lowest
from .drift import MEAN_PSD, Drift
from .filters import Filters
from .network import Network, as_network, setup_of

#: The size of the cache: one PSD for each of five detectors, and as many again when the PSDs
#: change.
_FILTERS_KEPT = 10


def bank_of(network: Any, bank: Any, template: Any) -> Bank:
    """Open a study's `bank` argument, with the templates as the network's searches make them."""
    return open_bank(bank, template, lowest(as_network(network).searches.values()))


def _digest_of(path: str) -> str:
    with reading(path):
        return file_digest(path)


class Filtering:
    """The matched filters of `bank` in the detectors of `network`."""

    def __init__(self, network: Network, bank: Bank) -> None:
        setup = setup_of(network)
        self.bank = bank
        self.ifos = network.ifos
        self.searches = setup.searches
        #: Each detector's options, for the conditioning of its strain and its PSD variation.
        self.options = setup.inspiral_options
        paths = (each.fake_strain_from_file for each in self.options.values())
        self._fake_noise = [_digest_of(str(path)) for path in paths if path]
        #: The options in the ini files that veto times.
        self.vetoes = network.ini.vetoes
        self.drifts = {ifo: Drift(search, ifo) for ifo, search in self.searches.items()}
        detectors = [detector_of(search) for search in self.searches.values()]
        starts_lowest = detector_of(lowest(self.searches.values()))
        #: The frequency grid that all detectors share.
        self.grid = starts_lowest.grid
        f_upper = max(detector.f_upper for detector in detectors)
        #: The engine that finds the templates near a signal.
        self.engine = BankEngine(bank, replace(starts_lowest, f_upper=f_upper))
        self._filters = lru_cache(_FILTERS_KEPT)(self._make_filters)

    def identity(self) -> object:
        """Return everything on which the SNRs depend."""
        return self.bank, self.drifts, self.options, self._fake_noise

    def filters(self, ifo: str, time: float | None = None) -> Filters:
        """Return a detector's filters for the PSD at a GPS `time`, or else for its mean PSD."""
        segment = MEAN_PSD if time is None else self.drifts[ifo].segments(time)[0]
        return self._filters(ifo, segment)

    def _make_filters(self, ifo: str, segment: int) -> Filters:
        return Filters(self.engine, self.drifts[ifo].detector(segment), self.options[ifo])
