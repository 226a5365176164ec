"""Trial templates on a few hundred frequencies, by the quickest route that a model has."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from ..adapters.series import Grid
from ..binning import blocks
from ..binning.sparse import SparseGrid, sequence_delay
from ..core.overlap import power
from ..core.peak import phasors
from ..parameters.binary import Binary, duration, response
from ..search.match import Match
from ..search.template import Template
from ..waveforms.conditioning import Polarizations
from .coordinates import Coordinates
from .descent import Problem

_NODE_SPACING = 0.012  # of the frequency
_MOST_NODES, _LEAST_NODES = 3000, 96
#: The share of a template's power that a draft may leave above its Nyquist frequency.
_TAIL = 1e-5
#: The most that a draft, which lacks the start of the higher modes, may be off by.
_DRAFT_ERROR = 0.15


class Trials:
    """Templates near `template`, at the indices `nodes`. Nothing reported is computed on them.

    A `density` below 1 has enough nodes to tell starts apart, and one above takes no short cut.
    """

    def __init__(self, template: Template, free_phase: bool = True, density: float = 1) -> None:
        self.template, self.free_phase = template, free_phase
        self.is_one_chirp = template.model.traits.is_simple
        self.is_fast = sequence_delay(template, free_phase) is not None
        #: Whether blocks are sums, which miss nothing between nodes but hold only near a template.
        self.is_averaged = self.is_one_chirp or density > 1
        #: How many templates have been tried.
        self.count = 0
        self._density = density
        if self.is_fast:
            self._generate = self._in_sequence()
            return
        model = template.model
        is_exact = self.is_one_chirp or density > 1 or model.traits.defined_at_start
        self._generate = self._on_short_grid(is_draft := model.domain == "time" and not is_exact)
        if is_draft and not self._agrees():
            self._generate = self._on_short_grid(False)

    def _agrees(self) -> bool:
        """Return whether a trial is like the template. A model's phase may count from its start."""
        template, detector = self.template, self.template.detector
        own = blocks.sampled(template.values, detector.weights, self.nodes, detector.grid.delta_f)
        try:
            found = replace(own, free_phase=False).project(self.strain(template.binary)[None])
        except (RuntimeError, ValueError):
            return False
        return bool(np.linalg.norm(found.residual) < _DRAFT_ERROR)

    def _in_sequence(self) -> Callable[[Binary], Polarizations]:
        self.nodes = self._spread(1, self.template.band.stop)
        frequencies = self.nodes * self.template.detector.grid.delta_f
        # A gradual end keeps the mismatch smooth as the end passes a node.
        sparse = SparseGrid(frequencies, 4 * _NODE_SPACING * frequencies)
        return partial(sparse.waves, self.template.model)

    def _on_short_grid(self, is_draft: bool) -> Callable[[Binary], Polarizations]:
        """Use the shortest segment that holds the waveform."""
        template = self.template
        model, grid, last = template.model, template.detector.grid, template.detector.grid.size - 1
        spare = grid.duration / (2 * (self._second + duration(template.binary, template.f_lower)))
        stride = math.gcd(last, 2 ** max(0, int(math.log2(spare))))
        if is_draft:
            model = replace(model, is_draft=True)
            summed = np.cumsum(power(template.values, template.detector.weights))
            while last % (2 * stride) == 0 and summed[last // 2] > (1 - _TAIL) * summed[-1]:
                last //= 2
        short = Grid(grid.delta_f * stride, last // stride + 1, template.f_lower)
        self.nodes = self._spread(stride, min(last, template.band.stop))
        kept = self.nodes // stride

        def generate(binary: Binary) -> Polarizations:
            plus, cross, *_ = model.polarizations(binary, short)
            return Polarizations(plus[kept], None if cross is None else cross[kept])

        return generate

    @property
    def _second(self) -> float:
        """A time that outlasts merger and ringdown: a second, or more in a lower band."""
        return max(1.0, 5 / self.template.f_lower)

    def _spread(self, stride: int, stop: int) -> np.ndarray:
        """Return multiples of `stride` as indices, denser where modes beat against each other."""
        template = self.template
        start, delta_f = template.band.start, template.detector.grid.delta_f
        indices = np.geomspace(start, stop - 1, 1000)
        density = 1 / (_NODE_SPACING * indices)
        if not self.is_one_chirp:
            # The m = 4 mode passes each frequency when the dominant one passes half of it.
            lag = duration(template.binary, template.f_lower) * (indices / start / 2) ** (-8 / 3)
            at = indices.astype(int)
            above = np.cumsum(
                (power(template.values[at], template.detector.weights[at]) * at)[::-1]
            )
            density *= np.clip(30 * above[::-1] / above[-1], 1e-3, 1) ** 0.3  # few after ringdown
            density += 1.5 * lag * delta_f * min(self._density, 1) ** 1.6
        count = np.concatenate([[0], np.cumsum(density[1:] * np.diff(indices))])
        total = min(int(count[-1]) + 16, _MOST_NODES)
        total = int(total * self._density)
        if self._density < 1:
            total = int(np.clip(total, _LEAST_NODES, _MOST_NODES // 8))
        wanted = np.interp(np.linspace(0, count[-1], total), count, indices)
        nodes = np.unique(np.ceil(wanted / stride).astype(int) * stride)
        return nodes[nodes < stop]

    def strain(self, binary: Binary) -> np.ndarray:
        """Return the template of `binary`. It raises whatever the model raises."""
        return self._generate(binary).combined(*response(binary), self.template.model.name)

    def waves(self, space: Coordinates, vector: np.ndarray) -> np.ndarray:
        """Return h₊ and h× as rows, or the one strain if the polarization is held; 0 on failure."""
        self.count += 1
        binary = space.binary(vector)
        try:
            rows = self._generate(binary)[:2] if space.polarizes else [self.strain(binary)]
            return np.array(rows, complex)
        except (RuntimeError, ValueError):
            return np.zeros((1 + space.polarizes, len(self.nodes)), complex)

    def reduced(self, match: Match) -> blocks.Blocks:
        """Return the signal of `match`, less its delay, as blocks."""
        return self.both_reduced(match)[0]

    def is_jagged(self, match: Match) -> bool:
        """Return whether most of what a template leaves of a signal averages away, like noise."""
        signal, template = self.both_reduced(match, averaged=True)
        left = signal.project(template[None]).residual
        return bool(left @ left < 0.5 * (1 - match.value**2) - 1e-7)

    def both_reduced(
        self, match: Match, averaged: bool = False
    ) -> tuple[blocks.Blocks, np.ndarray]:
        """Return those blocks, and the template of `match` on them."""
        strain, delay, around = match.strain, match.overlap.time, match.template
        grid, band = strain.detector.grid, around.band
        weights = np.zeros(grid.size)
        weights[band] = strain.detector.weights[band]
        aligned = phasors(delay, 0, grid.size, grid.delta_f)
        aligned *= strain.values
        if averaged or self.is_averaged:
            return blocks.heterodyned(aligned, around.values, weights, self.nodes, grid.delta_f)
        sampled = blocks.sampled(aligned, weights, self.nodes, grid.delta_f)
        return replace(sampled, free_phase=self.free_phase), around.values[self.nodes]

    def problem(self, space: Coordinates, signal: blocks.Blocks) -> Problem:
        """Return the mismatch with `signal` as a problem of least squares."""
        template = self.template
        # An ODE solver's noise would swamp a small step.
        step = 1e-4 if template.model.domain == "time" else 1e-6
        cycles = 1 + duration(template.binary, template.f_lower) / self._second
        is_steep = [name in ("mchirp", "mass1", "mass2") for name in space.names]
        return Problem(
            lambda vector, near: signal.project(self.waves(space, vector), near),
            np.where(is_steep, step / cycles, step),
            space.balls,
            is_noisy=not self.is_one_chirp,  # the closed forms of precession lose many digits
        )
