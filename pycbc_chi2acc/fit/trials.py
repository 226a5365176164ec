"""Trial templates on a few hundred frequencies, made by the fastest method that a model allows.

LAL's frequency-sequence interface is used if it agrees with the full grid. Otherwise the waveform
is generated on the shortest segment that holds it. A time-domain waveform may then be a "draft":
its starting frequency and sample rate are adequate only for its dominant mode.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from ..adapters.series import Grid
from ..binning import blocks
from ..binning.sparse import SparseGrid, continued, is_cut_off, last_sample, sequence_delay
from ..core.overlap import power
from ..core.peak import phasors
from ..parameters.binary import Binary, duration, response
from ..search.match import Match
from ..search.template import Template, raise_unless_refusal
from ..waveforms.conditioning import Polarizations
from .bounds import STEEP
from .coordinates import Coordinates
from .descent import Problem

# The constants here were chosen by trial.
#: The spacing of the nodes as a share of their frequency, and how many more are added.
_NODE_SPACING, _EXTRA_NODES = 0.012, 16
_MOST_NODES = 3000
#: The range of the number of nodes at a density below 1.
_FEW_NODES = 96, _MOST_NODES // 8
#: The number of points on which the density of nodes is tabulated.
_DENSITY_POINTS = 1000
#: Where less than 1/30 of the power lies at higher frequencies, as after ringdown, the density of
#: nodes is multiplied by (30 × that fraction)^0.3. The base is at least `_LEAST_THINNING`.
_THINNING_FACTOR, _THINNING_POWER, _LEAST_THINNING = 30, 0.3, 1e-3
#: The number of nodes per cycle of the beat between modes. A density below 1 multiplies it by the
#: density to the power `_BEAT_POWER`.
_NODES_PER_BEAT, _BEAT_POWER = 1.5, 1.6
#: An abrupt cutoff is tapered over this many nodes, so that the mismatch changes smoothly when the
#: cutoff crosses a node.
_END_NODES = 4
#: Merger and ringdown are over within a second, or within this many cycles at `f_lower`.
_MERGER_CYCLES = 5
#: The share of a template's power that a draft may leave above its Nyquist frequency.
_DRAFT_TAIL = 1e-5
#: The largest relative error allowed in a draft, which lacks the start of the higher modes.
_DRAFT_ERROR = 0.15
#: The finite-difference steps for frequency-domain and time-domain models. An ODE solver's noise
#: would swamp the smaller one.
_STEP, _STEP_IN_TIME = 1e-6, 1e-4
#: A residual is jagged if the blocks keep less than this share of its power, after an allowance for
#: rounding error.
_SMOOTH_SHARE, _ROUNDING = 0.5, 1e-7


class Trials:
    """A generator of templates near `template`, evaluated at the frequency indices `nodes`.

    Trials only steer a fit: the Fisher errors are the only results computed from them. `density`
    scales the number of nodes. Below 1 there are just enough to rank starting points; above 1 the
    signal is always averaged in blocks and no draft is used. Whenever the model refuses a trial,
    its error message is appended to `refusals`.
    """

    def __init__(
        self,
        template: Template,
        free_phase: bool = True,
        density: float = 1,
        refusals: list[str] | None = None,
    ) -> None:
        self.template = template
        self.free_phase = free_phase
        self._density = density
        self._refusals = [] if refusals is None else refusals
        self.is_one_chirp = template.model.traits.is_simple
        #: Whether the model can be evaluated directly at the nodes, as a frequency sequence.
        self.is_fast = sequence_delay(template, free_phase) is not None
        #: Whether the signal is averaged over each block rather than sampled at its node. Averages
        #: miss nothing between nodes, but are valid only near the reference template.
        self.is_averaged = self.is_one_chirp or density > 1
        #: How many templates have been tried.
        self.count = 0
        self._is_cut_off = not self.is_fast and is_cut_off(template)

        if self.is_fast:
            self._use_sequence_form()
            return
        model = template.model
        must_be_exact = self.is_averaged or model.traits.defined_at_start
        is_draft = model.domain == "time" and not must_be_exact
        self._use_short_grid(is_draft)
        if is_draft and not self._agrees_with_template():
            self._use_short_grid(is_draft=False)

    def _agrees_with_template(self) -> bool:
        """Return whether a trial at the template's parameters reproduces the template.

        A draft may not, because some models measure their phase from the start of the waveform.
        """
        template = self.template
        detector = template.detector
        own = blocks.at_nodes(template.values, detector.weights, self.nodes, detector.grid.delta_f)
        try:
            found = replace(own, free_phase=False).project(self.strain(template.binary)[None])
        except (RuntimeError, ValueError):
            return False
        return found.cost < _DRAFT_ERROR**2

    def _use_sequence_form(self) -> None:
        self.nodes = self._spread_nodes(1, self.template.band.stop)
        self._generate: Callable[[Binary], Polarizations] = partial(
            self._sparse_grid().waves, self.template.model
        )

    def _sparse_grid(self) -> SparseGrid:
        frequencies = self.nodes * self.template.detector.grid.delta_f
        return SparseGrid(frequencies, _END_NODES * _NODE_SPACING * frequencies)

    def _use_short_grid(self, is_draft: bool) -> None:
        """Make trials on a segment that is twice as long as they are, or a little more."""
        template = self.template
        model = template.model
        grid = template.detector.grid
        last = grid.size - 1
        shrinkage = grid.duration / (2 * (self._merger_seconds + self._inspiral_seconds))
        stride = math.gcd(last, 2 ** max(0, int(math.log2(shrinkage))))
        if is_draft:  # halve the sample rate as long as that loses almost no power
            model = replace(model, is_draft=True)
            below = np.cumsum(power(template.values, template.detector.weights))
            while last % (2 * stride) == 0 and below[last // 2] > (1 - _DRAFT_TAIL) * below[-1]:
                last //= 2
        short = Grid(grid.delta_f * stride, last // stride + 1, template.f_lower)
        self.nodes = self._spread_nodes(stride, min(last, template.band.stop))
        kept = self.nodes // stride

        def generate(binary: Binary) -> Polarizations:
            plus, cross, *_ = model.polarizations(binary, short)
            return Polarizations(plus[kept], None if cross is None else cross[kept])

        def generate_with_faded_end(binary: Binary) -> Polarizations:
            plus, cross, *_ = model.polarizations(binary, short)
            last = max(last_sample(plus), 2)
            waves = Polarizations(
                continued(plus, last, kept), None if cross is None else continued(cross, last, kept)
            )
            # The samples locate the cutoff only to within a step. It is usually the innermost
            # orbit.
            guess = binary.get("f_final") or model.own_end(binary) or 0
            end = np.clip(guess, (last - 1) * short.delta_f, (last + 1) * short.delta_f)
            return sparse.ended(waves, end)

        sparse = self._sparse_grid()
        self._generate = generate_with_faded_end if self._is_cut_off else generate

    @property
    def _inspiral_seconds(self) -> float:
        return duration(self.template.binary, self.template.f_lower)

    @property
    def _merger_seconds(self) -> float:
        return max(1.0, _MERGER_CYCLES / self.template.f_lower)

    def _spread_nodes(self, stride: int, stop: int) -> np.ndarray:
        """Return multiples of `stride` below `stop`, as indices of the full grid."""
        indices = np.geomspace(self.template.band.start, stop - 1, _DENSITY_POINTS)
        num_below = np.append(0, np.cumsum(self._nodes_per_sample(indices)[1:] * np.diff(indices)))
        count = int(min(int(num_below[-1]) + _EXTRA_NODES, _MOST_NODES) * self._density)
        if self._density < 1:
            count = int(np.clip(count, *_FEW_NODES))
        wanted = np.interp(np.linspace(0, num_below[-1], count), num_below, indices)
        nodes = np.unique(np.ceil(wanted / stride).astype(int) * stride)
        return nodes[nodes < stop]

    def _nodes_per_sample(self, indices: np.ndarray) -> np.ndarray:
        """Return the density of nodes: even in log f, and higher where modes beat."""
        logarithmic = 1 / (_NODE_SPACING * indices)
        if self.is_one_chirp:
            return logarithmic
        template = self.template
        samples = indices.astype(int)
        per_log_f = power(template.values[samples], template.detector.weights[samples]) * samples
        above = np.cumsum(per_log_f[::-1])[::-1]
        thinning = np.clip(_THINNING_FACTOR * above / above[0], _LEAST_THINNING, 1)
        if self._is_cut_off:  # a trial may end later, with all its power
            thinning[:] = 1
        # The m = 4 mode passes each frequency when the dominant one passes half of it.
        lag = self._inspiral_seconds * (indices / template.band.start / 2) ** (-8 / 3)
        for_beats = _NODES_PER_BEAT * lag * template.detector.grid.delta_f
        return (
            logarithmic * thinning**_THINNING_POWER
            + for_beats * min(self._density, 1) ** _BEAT_POWER
        )

    def strain(self, binary: Binary) -> np.ndarray:
        """Return the template of `binary`. It raises whatever the model raises."""
        return self._generate(binary).combined(*response(binary), self.template.model.name)

    def waves(self, space: Coordinates, vector: np.ndarray) -> np.ndarray:
        """Return h₊ and h× as rows, or a single row of strain if the polarization is fixed.

        The rows are zero if the model refuses the binary.
        """
        self.count += 1
        binary = space.binary(vector)
        try:
            if space.has_free_polarization:
                waves = np.array(self._generate(binary)[:2], complex)
            else:
                waves = np.array([self.strain(binary)], complex)
        except (RuntimeError, ValueError) as error:
            raise_unless_refusal(error)
            self._refusals.append(str(error))
            num_rows = 2 if space.has_free_polarization else 1
            return np.zeros((num_rows, len(self.nodes)), complex)
        if not 0 < abs(waves.sum()) < np.inf:
            self._refusals.append("it gave zeros or NaN")
        return waves

    def binned_signal(self, match: Match) -> blocks.Blocks:
        """Return the signal of `match` in blocks, with its time delay removed."""
        signal, _ = self.binned(match)
        return signal

    def binned(self, match: Match, averaged: bool = False) -> tuple[blocks.Blocks, np.ndarray]:
        """Return the signal of `match` in blocks, and its template on the same blocks."""
        strain = match.strain
        template = match.template
        grid = strain.detector.grid
        weights = np.zeros(grid.size)
        weights[template.band] = strain.detector.weights[template.band]
        undelayed = phasors(match.overlap.time, 0, grid.size, grid.delta_f)
        undelayed *= strain.values
        if averaged or self.is_averaged:
            return blocks.heterodyned(undelayed, template.values, weights, self.nodes, grid.delta_f)
        signal = blocks.at_nodes(undelayed, weights, self.nodes, grid.delta_f)
        return replace(signal, free_phase=self.free_phase), template.values[self.nodes]

    def is_jagged(self, match: Match) -> bool:
        """Return whether most of the residual averages to zero within blocks, as noise would."""
        signal, template = self.binned(match, averaged=True)
        on_full_grid = 1 - match.value**2
        return signal.project(template[None]).cost < _SMOOTH_SHARE * on_full_grid - _ROUNDING

    def problem(self, space: Coordinates, signal: blocks.Blocks) -> Problem:
        """Return the mismatch with `signal` as a least-squares problem."""
        is_in_time = self.template.model.domain == "time"
        step = _STEP_IN_TIME if is_in_time else _STEP
        # The longer the inspiral, the faster its phase changes with the chirp mass.
        steep_step = step / (1 + self._inspiral_seconds / self._merger_seconds)
        return Problem(
            lambda vector, near: signal.project(self.waves(space, vector), near),
            np.array([steep_step if name in STEEP else step for name in space.names]),
            space.balls,
            is_noisy=not self.is_one_chirp,  # the closed forms of precession lose many digits
            needs_central_differences=is_in_time and self.is_one_chirp,
        )
