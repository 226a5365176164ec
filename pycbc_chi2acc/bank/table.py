"""A bank's templates on nodes: each made when first needed, and once for all processes."""

import mmap
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from pycbc import DYN_RANGE_FAC

from ..base.errors import InputError
from ..binning.nodes import Nodes
from ..binning.sparse import abrupt_end, sequence_delay
from ..core.peak import Correlation, unit_phasors
from ..parameters.binary import response
from ..search.bank import Bank
from ..search.detector import Detector
from ..waveforms.calling import MissingData
from ..waveforms.model import Model

_BYTES = 2_000_000_000
#: How a row was made: not yet, not at all, on the full grid, or by its model's sequence form,
#: whose origin of time may or may not be that of the full grid.
UNMADE, FAILED, SAMPLED, SEQUENCE, IN_STEP = range(5)
_ABOUT = np.dtype([("start", "i8"), ("stop", "i8"), ("origin", "f8"), ("how", "i8")])


class Sparse(NamedTuple):
    """Templates on nodes, at 1 Mpc and times ``DYN_RANGE_FAC``, with their mergers near t = 0."""

    values: np.ndarray
    #: The samples at which each ``start``s and ``stop``s, the ``origin`` in seconds that was taken
    #: off its time, and ``how`` it was made.
    about: np.ndarray


class TemplateTable:
    """Its memory is shared with forked processes, and is taken only as rows are made.

    Two processes may make one row at once, but they write the same values, and mark it last.
    """

    def __init__(self, bank: Bank, detector: Detector, nodes: Nodes) -> None:
        self.bank, self._detector, self._nodes = bank, detector, nodes
        width = len(nodes.indices)
        kept = min(len(bank), _BYTES // (8 * width))
        self._values = _shared(kept * width, np.dtype(np.complex64)).reshape(kept, width)
        self._about = _shared(kept, _ABOUT)
        self._routes: dict[Model, int] = {}

    def __getitem__(self, rows: np.ndarray) -> Sparse:
        slots = np.minimum(rows, len(self._about) - 1)
        about = self._about[slots]  # before the values, which are whole once this says so
        found = Sparse(self._values[slots], about)
        if (new := np.flatnonzero((about["how"] == UNMADE) | (rows > slots))).size:
            found.values[new], about[new] = self.on(self._nodes, rows[new])
            new = new[rows[new] == slots[new]]
            self._values[slots[new]] = found.values[new]
            for name in _ABOUT.names or ():
                self._about[name][slots[new]] = about[name][new]
        return found

    def on(self, nodes: Nodes, rows: np.ndarray) -> Sparse:
        """Make templates on any nodes."""
        values = np.zeros((len(rows), len(nodes.indices)), np.complex64)
        about = np.array([(0, 0, 0.0, FAILED)] * len(rows), _ABOUT)
        for at, row in enumerate(rows.tolist()):
            route = self.route(row)
            with suppress(RuntimeError, ValueError):  # the full grid will say why
                make = self._sampled if route == SAMPLED else self._sequence
                strain, *limits = make(nodes, row)
                if np.isfinite(strain.sum()):
                    values[at], about[at] = strain, (*limits, route)
        return Sparse(values, about)

    def route(self, row: int) -> int:
        """Return how a row's model is made. That is tried on its first template, for any row."""
        model = self.bank.model(row)
        if model not in self._routes:
            self._routes[model] = self._tried(
                np.flatnonzero(self.bank.chosen == self.bank.chosen[row])[:8]
            )
        return self._routes[model]

    def _tried(self, rows: np.ndarray) -> int:
        for row in () if self.bank.compressed else rows.tolist():
            try:
                delay = sequence_delay(self.bank.template(row, self._detector))
            except MissingData:
                raise
            except InputError:
                continue
            in_step = delay is not None and abs(delay) * self._detector.grid.nyquist < 1e-3
            return SAMPLED if delay is None else IN_STEP if in_step else SEQUENCE
        return SAMPLED

    def _sequence(self, nodes: Nodes, row: int) -> tuple[np.ndarray, int, int, float]:
        model, grid = self.bank.model(row), self._detector.grid
        binary = {"f_ref": grid.f_lower} | self.bank.binary(row)
        strain = model.at(binary, nodes.frequencies).combined(*response(binary), model.name)
        stop = min(grid.size, (abrupt_end(model, binary) or np.inf) / grid.delta_f)
        start = min(stop, binary.get("f_lower", 0) / grid.delta_f)
        return strain * DYN_RANGE_FAC, int(start), int(stop), 0.0

    def _sampled(self, nodes: Nodes, row: int) -> tuple[np.ndarray, int, int, float]:
        template = self.bank.template(row, self._detector)
        values, band = template.values, template.band
        origin = Correlation(values[band], band.start, nodes.delta_f).peak()
        strain = values[np.clip(nodes.indices, 0, band.stop - 1)]
        return strain * unit_phasors(nodes.frequencies * origin), 0, band.stop, origin


def _shared(count: int, dtype: np.dtype) -> np.ndarray:
    return np.frombuffer(mmap.mmap(-1, count * dtype.itemsize), dtype)
