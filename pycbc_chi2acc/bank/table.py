"""A bank's templates on nodes, each generated when first needed and shared between processes."""

import mmap
from enum import IntEnum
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
from ..search.template import raise_unless_refusal
from ..waveforms.model import Model

#: The most memory for the table: half a million rows. Later rows are made anew each time.
_MOST_BYTES = 2_000_000_000
#: How many of a model's templates are tried, in case it refuses the first ones.
_MOST_PROBES = 8
#: Two origins of time count as equal if they differ by less than this share of the period at the
#: Nyquist frequency.
_SAME_ORIGIN = 1e-3
_ABOUT = np.dtype([("start", "i8"), ("stop", "i8"), ("origin", "f8"), ("route", "i8")])


class Route(IntEnum):
    """How a template got its values at the nodes."""

    #: It has no values yet. This is 0, so that fresh memory marks every row as unmade.
    UNMADE = 0
    #: Its model could not generate it.
    FAILED = 1
    #: It was made on the full grid, and read off at the nodes.
    FULL_GRID = 2
    #: Its model's sequence form gave the values, with another origin of time than the full grid's.
    SEQUENCE = 3
    #: Its model's sequence form gave the values, with the full grid's origin of time. A delay found
    #: on the nodes is therefore valid on the full grid.
    TIMED_SEQUENCE = 4


class BinnedTemplates(NamedTuple):
    """Templates on nodes, at 1 Mpc and times ``DYN_RANGE_FAC``, with their mergers near t = 0."""

    values: np.ndarray
    #: For each template: the indices of its ``start`` and ``stop`` on the full grid, the ``origin``
    #: in seconds that was subtracted from its time, and its ``route``.
    about: np.ndarray


class TemplateTable:
    """A cache of a bank's templates on nodes, in memory that is shared with forked processes.

    Memory is used only as rows are generated. Two processes may generate the same row at once. That
    is safe, because they write the same values, and mark the row as made only afterward.
    """

    def __init__(self, bank: Bank, detector: Detector, nodes: Nodes) -> None:
        self.bank = bank
        self._detector = detector
        self._nodes = nodes
        width = len(nodes.indices)
        value_type = np.dtype(np.complex64)
        capacity = min(len(bank), _MOST_BYTES // (value_type.itemsize * width))
        self._values = _shared_zeros(capacity * width, value_type).reshape(capacity, width)
        self._about = _shared_zeros(capacity, _ABOUT)
        self._routes: dict[Model, Route] = {}

    def __getitem__(self, rows: np.ndarray) -> BinnedTemplates:
        """Return some rows, making and storing those that are new."""
        has_slot = rows < len(self._about)
        slots = np.where(has_slot, rows, 0)
        about = self._about[slots]  # read first: it says whether the values are complete
        values = self._values[slots]
        is_new = (about["route"] == Route.UNMADE) | ~has_slot
        if is_new.any():
            values[is_new], about[is_new] = self.on(self._nodes, rows[is_new])
            to_store = is_new & has_slot
            self._values[rows[to_store]] = values[to_store]
            for name in "start", "stop", "origin", "route":  # the route marks a row as made
                self._about[name][rows[to_store]] = about[name][to_store]
        return BinnedTemplates(values, about)

    def on(self, nodes: Nodes, rows: np.ndarray) -> BinnedTemplates:
        """Make templates on any nodes."""
        values = np.zeros((len(rows), len(nodes.indices)), np.complex64)
        about = np.zeros(len(rows), _ABOUT)
        about["route"] = Route.FAILED
        for index, row in enumerate(rows.tolist()):
            route = self.route(row)
            make = self._from_full_grid if route == Route.FULL_GRID else self._from_sequence
            try:
                strain, start, stop, origin = make(nodes, row)
            except (RuntimeError, ValueError):  # the ranking on the full grid will say why
                continue
            if np.isfinite(strain.sum()):
                values[index] = strain
                about[index] = start, stop, origin, route
        return BinnedTemplates(values, about)

    def route(self, row: int) -> Route:
        """Return the route of a row's model, which is the same whichever row asks first."""
        model = self.bank.model(row)
        if model not in self._routes:
            rows_of_model = np.flatnonzero(self.bank.chosen == self.bank.chosen[row])
            self._routes[model] = self._quickest_route(rows_of_model[:_MOST_PROBES])
        return self._routes[model]

    def _quickest_route(self, rows: np.ndarray) -> Route:
        """Choose a model's route by testing its sequence form on the first usable row."""
        if self.bank.compressed:
            return Route.FULL_GRID
        for row in rows.tolist():
            try:
                delay = sequence_delay(self.bank.template(row, self._detector))
            except InputError as error:
                raise_unless_refusal(error)
                continue
            if delay is None:
                break
            if abs(delay) * self._detector.grid.nyquist < _SAME_ORIGIN:
                return Route.TIMED_SEQUENCE
            return Route.SEQUENCE
        return Route.FULL_GRID

    def _from_sequence(self, nodes: Nodes, row: int) -> tuple[np.ndarray, int, int, float]:
        model = self.bank.model(row)
        grid = self._detector.grid
        binary = {"f_ref": grid.f_lower} | self.bank.binary(row)
        strain = model.at(binary, nodes.frequencies).combined(*response(binary), model.name)
        stop = min(grid.size, (abrupt_end(model, binary) or np.inf) / grid.delta_f)
        start = min(stop, binary.get("f_lower", 0) / grid.delta_f)
        return strain * DYN_RANGE_FAC, int(start), int(stop), 0.0

    def _from_full_grid(self, nodes: Nodes, row: int) -> tuple[np.ndarray, int, int, float]:
        template = self.bank.template(row, self._detector)
        band = template.band
        merger_time = Correlation(template.values[band], band.start, nodes.delta_f).peak()
        strain = template.values[np.clip(nodes.indices, 0, band.stop - 1)]
        return strain * unit_phasors(nodes.frequencies * merger_time), 0, band.stop, merger_time


def _shared_zeros(count: int, dtype: np.dtype) -> np.ndarray:
    return np.frombuffer(mmap.mmap(-1, count * dtype.itemsize), dtype)
