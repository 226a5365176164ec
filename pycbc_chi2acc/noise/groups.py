"""A bank divided into groups of templates that pass every frequency at nearly the same time.

Within a group, each template is a reference chirp times a ratio that changes slowly with frequency.
The ratio is therefore a short filter, which a coarse frequency grid can represent.
"""

from collections.abc import Iterator
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline

from ..core.overlap import sigma
from ..core.peak import unit_phasors
from ..parameters.binary import ALIGNED
from ..pipeline.filters import Filters, NodeTemplates
from ..waveforms import chirp
from .conditioning import on_segment

#: A template passes each frequency within this many seconds of its group's reference.
MOST_DELAY = 0.2
#: This limits the memory of one group's ratios to 16 MB.
_MOST_MEMBERS = 1024
#: Delays are compared at every `_NODE_STRIDE`-th node, and only where the node's cell holds more
#: than `_LEAST_SHARE` of the template's power.
_NODE_STRIDE, _LEAST_SHARE = 8, 1e-5
#: Every template has a representative whose match with it is at least this.
_LEAST_MATCH = 0.95


class Chirps(NamedTuple):
    """Templates on the bank engine's nodes, with the phases of their kernels h*/σ unwrapped."""

    templates: NodeTemplates
    phases: np.ndarray
    #: The time, in seconds from its merger, at which each template passes from one node to the
    #: next.
    delays: np.ndarray

    @classmethod
    def of(cls, filters: Filters, rows: np.ndarray) -> "Chirps":
        """Return the templates in some rows of a bank.

        The phase changes too quickly between nodes to be unwrapped directly. So the post-Newtonian
        phase is subtracted, the remainder is unwrapped, and the two are added again.
        """
        templates, bank = filters.templates(rows), filters.engine.bank
        for row in rows[~templates.shares.any(axis=1)].tolist():
            bank.template(row, filters.detector)  # this raises the model's own error
        parameters = (bank.column(name, rows) for name in ALIGNED)
        carriers = chirp.phase_coefficients(*parameters) @ chirp.terms(filters.frequencies)
        residuals = templates.kernels * unit_phasors(carriers / (-2 * np.pi))

        unwrapped = np.zeros(residuals.shape)
        unwrapped[:, 1:] = np.angle(residuals[:, 1:] * residuals[:, :-1].conj()).cumsum(axis=1)
        strongest = np.arange(len(rows)), templates.shares.argmax(axis=1)
        offsets = np.angle(residuals[strongest]) - unwrapped[strongest]
        phases = carriers + unwrapped + offsets[:, None]
        return cls(templates, phases, np.diff(phases) / (2 * np.pi * np.diff(filters.frequencies)))

    @property
    def delays_with_power(self) -> np.ndarray:
        """The `delays`, with NaN where a template has no power."""
        has_power = self.templates.shares > _LEAST_SHARE
        return np.where(has_power[:, 1:] & has_power[:, :-1], self.delays, np.nan)


class Representatives(NamedTuple):
    """A few of a group's templates, whose SNR peaks show when to filter the others."""

    #: The representatives' indices within the group.
    members: np.ndarray
    #: For each template of the group, the index of the representative that is most like it.
    nearest: np.ndarray


class TemplateGroup:
    """The templates `rows` of a bank, and their reference chirp."""

    def __init__(self, filters: Filters, rows: np.ndarray) -> None:
        self._filters = filters
        self.rows = rows
        bank = filters.engine.bank
        #: Whether each template is a single harmonic. The nodes are too sparse for higher modes or
        #: precession.
        self.is_simple = all(bank.models[i].traits.is_simple for i in np.unique(bank.chosen[rows]))

    def chirps(self, members: np.ndarray | slice = slice(None)) -> Chirps:
        """Return the templates with the indices `members` within the group."""
        return Chirps.of(self._filters, self.rows[members])

    @cached_property
    def _reference(self) -> np.ndarray:
        """The reference's phase at the nodes. Its delay is the middle of the group's range."""
        chirps = self.chirps()
        delays = chirps.delays_with_power
        middle = (np.fmin.reduce(delays) + np.fmax.reduce(delays)) / 2
        middle = np.where(np.isnan(middle), chirps.delays.mean(axis=0), middle)
        return np.append(0, np.cumsum(2 * np.pi * middle * np.diff(self._filters.frequencies)))

    def reference_kernel(self, seconds: int, f_upper: float) -> np.ndarray:
        """Return the conjugate of the reference, of unit amplitude, on a segment's frequencies."""
        cycles = CubicSpline(self._filters.frequencies, self._reference / (2 * np.pi))
        return unit_phasors(cycles(_grid_of(self._filters, seconds, f_upper).frequencies))

    def ratios(self, chirps: Chirps, seconds: int, f_upper: float) -> np.ndarray:
        """Return the kernels of `chirps` divided by the reference's, on a segment's grid."""
        grid = _grid_of(self._filters, seconds, f_upper)
        phases = chirps.phases - self._reference
        phases -= 2 * np.pi * np.rint(phases.mean(axis=1, keepdims=True) / (2 * np.pi))
        angles = grid.interpolated(phases.astype(np.float32))
        amplitudes = grid.interpolated(abs(chirps.templates.kernels))
        amplitudes[:, : len(grid.rise)] *= grid.rise
        ratios = np.empty(angles.shape, np.complex64)
        np.multiply(amplitudes, np.cos(angles), out=ratios.real)
        np.multiply(amplitudes, np.sin(angles), out=ratios.imag)
        return ratios

    def exact_ratios(self, chirps: Chirps, seconds: int) -> np.ndarray:
        """Return the `ratios` on a whole segment, from templates that are made on its grid."""
        detector = on_segment(self._filters.detector, seconds)
        frequencies = np.arange(detector.grid.size) / seconds
        kernels = []
        for row, origin in zip(chirps.templates.rows, chirps.templates.origins, strict=True):
            values = self._filters.engine.bank.template(int(row), detector).values
            unit = values / np.float32(sigma(values, detector.weights))
            kernels.append((unit * unit_phasors(frequencies * origin))[:-1].conj())
        return np.array(kernels) * self.reference_kernel(seconds, detector.grid.nyquist).conj()

    @cached_property
    def representatives(self) -> Representatives:
        """Templates chosen greedily, so that each of the group matches one of them well."""
        chirps = self.chirps()
        shares, frequencies = chirps.templates.shares, self._filters.frequencies
        # Remove the linear part of each phase, so that all peak at nearly the same time.
        phases = chirps.phases - self._reference
        slopes, _ = np.polyfit(frequencies, phases.T, 1, w=np.sqrt(shares.mean(axis=0)))
        cycles = (phases - np.outer(slopes, frequencies)) / (2 * np.pi)
        units = np.sqrt(shares, dtype=np.float32) * unit_phasors(cycles)

        members: list[int] = []
        nearest, matches = np.zeros(len(units), int), np.zeros(len(units))
        for member, unit in enumerate(units):
            if matches[member] < _LEAST_MATCH:
                own = abs(units @ unit.conj())
                nearest[own > matches] = len(members)
                matches = np.maximum(matches, own)
                members.append(member)
        return Representatives(np.array(members), nearest)


class _Grid(NamedTuple):
    """A segment's frequencies from 0 Hz, and their positions among the nodes."""

    #: Frequencies outside the band are clipped to its ends. The data are zero there anyway.
    frequencies: np.ndarray
    #: The number of frequencies between each node and the next, and each frequency's position in
    #: that interval, from 0 to 1.
    counts: np.ndarray
    fractions: np.ndarray
    #: A smooth rise from 0 to 1 below the band. A step there would make a ratio a long filter.
    rise: np.ndarray

    def interpolated(self, on_nodes: np.ndarray) -> np.ndarray:
        values = np.diff(on_nodes).repeat(self.counts, axis=1)
        values *= self.fractions
        values += on_nodes[:, :-1].repeat(self.counts, axis=1)
        return values


@lru_cache(maxsize=16)
def _grid_of(filters: Filters, seconds: int, f_upper: float) -> _Grid:
    nodes = filters.frequencies
    frequencies = np.clip(np.arange(round(seconds * f_upper)) / seconds, *nodes[[0, -1]])
    places = np.interp(frequencies, nodes, np.arange(len(nodes)))
    below = np.minimum(places.astype(int), len(nodes) - 2)
    counts = np.bincount(below, minlength=len(nodes) - 1)
    rise = np.sin(np.linspace(0, np.pi / 2, int(nodes[0] * seconds), dtype=np.float32)) ** 2
    return _Grid(frequencies, counts, (places - below).astype(np.float32), rise)


def groups_of(filters: Filters, rows: np.ndarray) -> list[TemplateGroup]:
    """Return some rows of a bank as groups."""
    delays = [
        Chirps.of(filters, some).delays_with_power[:, ::_NODE_STRIDE].astype(np.float32)
        for some in np.array_split(rows, len(rows) // _MOST_MEMBERS + 1)
    ]
    return [TemplateGroup(filters, own) for own in _divided(rows, np.concatenate(delays))]


def _divided(rows: np.ndarray, delays: np.ndarray) -> Iterator[np.ndarray]:
    """Split `rows` recursively at the node where their delays differ most, and yield the groups."""
    earliest = np.fmin.reduce(delays)
    spreads = np.nan_to_num(np.fmax.reduce(delays) - earliest)
    node = spreads.argmax()
    if spreads[node] <= 2 * MOST_DELAY:
        in_order = rows[np.argsort(delays[:, node], kind="stable")]
        yield from np.array_split(in_order, -(-len(rows) // _MOST_MEMBERS))
        return
    # Templates with no power at that node form a strip of their own.
    strips = np.nan_to_num((delays[:, node] - earliest[node]) // (2 * MOST_DELAY), nan=-1)
    order = np.argsort(strips, kind="stable")
    for strip in np.split(order, np.flatnonzero(np.diff(strips[order])) + 1):
        yield from _divided(rows[strip], delays[strip])
