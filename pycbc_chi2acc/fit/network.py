"""One template for several detectors, each with its own time, phase and amplitude.

The fit maximises Σ ρ², as a coincident search does. Each detector's strain is averaged in blocks
around the template (`binning.blocks`), and all the residuals are joined into one least-squares
problem. The averages are valid only near that template, so they are recomputed after each descent.
The strain may be a signal alone, or data with noise.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..base.errors import InputError
from ..base.isolation import captured_stderr
from ..base.notices import Note
from ..binning.blocks import Blocks, Projection, heterodyned
from ..core.overlap import Overlap, power
from ..core.peak import phasors
from ..parameters.binary import Binary, antenna
from ..search.detector import Detector
from ..search.template import Template, make_template, raise_unless_refusal, template_waves
from ..waveforms.model import Model
from . import starts
from .coordinates import Coordinates
from .descent import Descent
from .notes import ending_notes
from .parameters import Fit, are_exchanged, other_body, relabelled
from .trials import Trials

#: Gaussian noise does not reach this SNR in a few seconds.
CONFIDENT_SNR = 6.0
#: The seconds by which noise may move a peak of that SNR: PyCBC's usual ``coinc-threshold``.
_TIMING_ERROR = 0.005

# These were chosen by trial (benchmarks/event.py).
#: The most times that the blocks are made anew, and the most steps and the tolerance of a descent.
_MOST_ROUNDS = 6
_DESCENT = 40, 1e-5
#: A round that gains less than this share of what the blocks leave unmatched is the last.
_LAST_GAIN = 1e-4
#: The density of nodes for a template whose modes beat, and the phases from which it starts.
_DENSITY_WITH_MODES, _FIRST_PHASES = 1.5, 4
#: The share of the usual effort given to the wide search, for a single harmonic and for a template
#: with several modes. The search starts from a fit or a scan, and in noise no other minimum is much
#: better.
_CHIRP_SHARE, _HOPPING_SHARE = 0.5, 0.2


class Recording(NamedTuple):
    """One detector's strain, times ``DYN_RANGE_FAC``, and the window of delays to search, in s."""

    detector: Detector
    values: np.ndarray
    window: tuple[float, float] | None = None

    def filtered(self, template: Template) -> Overlap:
        """Return the overlap of the strain with a template made for the same detector."""
        detector = self.detector
        return Overlap(
            template.values,
            self.values,
            detector.weights,
            template.band,
            detector.grid.delta_f,
            window=self.window,
        )


@dataclass(frozen=True, eq=False)
class SharedTemplate:
    """One template in every detector, differing only in polarization, and how its fit ended."""

    templates: Sequence[Template]
    overlaps: Sequence[Overlap]
    converged: bool = True
    on_bound: tuple[str, ...] = ()
    refusals: tuple[str, ...] = ()

    @classmethod
    def of(
        cls, model: Model, binaries: Sequence[Binary], recordings: Sequence[Recording]
    ) -> "SharedTemplate":
        """Return `model` at each detector's binary, against that detector's strain."""
        waves = {}  # by the grid, whose cutoff may differ between detectors
        templates = []
        for binary, (detector, *_) in zip(binaries, recordings, strict=True):
            if detector.grid not in waves:
                waves[detector.grid] = template_waves(model, binary, detector.grid)
            templates.append(make_template(model, binary, detector, waves=waves[detector.grid]))
        overlaps = list(map(Recording.filtered, recordings, templates))
        return cls(templates, _coincident(overlaps, recordings))

    @property
    def binaries(self) -> list[Binary]:
        """Each template's binary."""
        return [template.binary for template in self.templates]

    @property
    def snrs(self) -> np.ndarray:
        """ρ_m in each detector."""
        return np.array([overlap.snr for overlap in self.overlaps])

    @property
    def snr(self) -> float:
        """The network's SNR."""
        return math.hypot(*self.snrs)

    @property
    def widest(self) -> Template:
        """The template with the lowest starting frequency."""
        return min(self.templates, key=lambda template: template.f_lower)

    @property
    def notes(self) -> tuple[Note, ...]:
        """The notes on how the fit ended."""
        return ending_notes(self.on_bound, self.converged, self.refusals)


def _coincident(overlaps: list[Overlap], recordings: Sequence[Recording]) -> list[Overlap]:
    """Return the overlaps, with each peak within the light travel time of the loudest peak."""
    if len(overlaps) == 1 or recordings[0].window is None:
        return overlaps
    loudest = int(np.argmax([overlap.snr for overlap in overlaps]))
    arrival = overlaps[loudest].time
    site = antenna(recordings[loudest].detector.name)
    coincident = []
    for overlap, recording in zip(overlaps, recordings, strict=True):
        reach = site.light_travel_time_to_detector(antenna(recording.detector.name))
        is_signal = overlap.snr > CONFIDENT_SNR
        if abs(overlap.time - arrival) > reach + _TIMING_ERROR * is_signal:
            overlap = overlap.within((arrival - reach, arrival + reach))
        coincident.append(overlap)
    return coincident


@dataclass(frozen=True, eq=False, kw_only=True)
class _JointBlocks(Blocks):
    """The blocks of all detectors as one signal. Its `values` serve only to locate the power."""

    parts: Sequence[Blocks]
    #: The norm of each part's strain, as a share of the network's.
    shares: np.ndarray

    def project(self, waves: np.ndarray, near: float | None = None) -> Projection:
        """Fit the template in each detector. `near` is ignored, since their delays differ."""
        residuals = [
            share * part.project(waves).residual
            for part, share in zip(self.parts, self.shares, strict=True)
        ]
        return Projection(np.concatenate(residuals), 0.0)


def fit_shared(
    start: SharedTemplate,
    recordings: Sequence[Recording],
    maximize: str,
    fit: Fit | None,
    effort: float,
    is_near: bool = False,
    seed: int = 0,
) -> SharedTemplate:
    """Return the template with the highest network SNR, which is never lower than at `start`.

    The first round searches widely, unless `is_near` says that `start` is close to the best.
    """
    template = start.widest
    if maximize == "time-phase" or template.model.is_fixed:
        return start
    space = Coordinates(template, fit, only_angles=maximize == "orientation")
    if not space.names and not space.has_free_polarization:
        return start
    refusals: list[str] = []
    density = 1 if template.model.traits.is_simple else _DENSITY_WITH_MODES

    best = start
    vector = space.start
    with captured_stderr():  # LAL complains of every trial that it refuses
        trials = Trials(template, density=density, refusals=refusals)
        searches_widely = bool(space.names) and not is_near
        for _ in range(_MOST_ROUNDS):
            signal = _joint_blocks(best, recordings, trials.nodes)
            first = _search(trials, space, signal, effort, seed) if searches_widely else vector
            end = Descent(trials.problem(space, signal), first).run(*_DESCENT)
            try:
                found = _on_full_grid(template, recordings, trials, space, signal, end)
            except InputError as error:
                raise_unless_refusal(error)
                refusals.append(str(error))
                best = replace(best, converged=False)
                break
            gain = (found.snr**2 - best.snr**2) / _norm(best) ** 2
            if gain > 0:
                best = found
                vector = end.vector
            # A wide search may stray beyond where its blocks are valid, so a local round follows.
            if gain < _LAST_GAIN * end.cost and not searches_widely:
                break
            searches_widely = False
        else:
            best = replace(best, converged=False)
    return replace(best, refusals=tuple(refusals))


def _norm(shared: SharedTemplate) -> float:
    return math.hypot(*(overlap.optimal_snr for overlap in shared.overlaps))


def _joint_blocks(
    shared: SharedTemplate, recordings: Sequence[Recording], nodes: np.ndarray
) -> _JointBlocks:
    """Return each detector's strain, with its delay removed, averaged around its template."""
    parts = []
    norms = []
    for recording, template, overlap in zip(
        recordings, shared.templates, shared.overlaps, strict=True
    ):
        grid = recording.detector.grid
        weights = np.zeros(grid.size)
        weights[template.band] = recording.detector.weights[template.band]
        undelayed = recording.values * phasors(overlap.time, 0, grid.size, grid.delta_f)
        part, _ = heterodyned(undelayed, template.values, weights, nodes, grid.delta_f)
        parts.append(part)
        norms.append(np.sqrt(power(undelayed, weights).sum()))
    return _JointBlocks(
        parts[0].frequencies,
        np.sum([part.weights for part in parts], axis=0),
        shared.widest.values[nodes].astype(complex),
        parts=parts,
        shares=np.array(norms) / _norm(shared),
    )


def _search(
    trials: Trials, space: Coordinates, signal: Blocks, effort: float, seed: int
) -> np.ndarray:
    """Return the best vector of the search that suits the model."""
    if trials.is_one_chirp:
        return starts.search_one_chirp(trials, space, signal, _CHIRP_SHARE * effort).vector
    phases = 2 * np.pi * np.arange(_FIRST_PHASES) / _FIRST_PHASES
    first_starts = [space.turned(space.start, coa_phase=phase) for phase in phases]
    share = _HOPPING_SHARE * effort
    hopping = starts.BasinHopping(trials, space, signal, share, seed, any_inclination=True)
    return hopping.run(first_starts)[0].descent.vector


def _on_full_grid(
    start: Template,
    recordings: Sequence[Recording],
    trials: Trials,
    space: Coordinates,
    signal: _JointBlocks,
    end: Descent,
) -> SharedTemplate:
    """Return the full-grid templates at `end`, each at its detector's best polarization."""
    waves = trials.waves(space, end.vector)
    binaries = [space.binary(end.vector, part.project(waves).angle) for part in signal.parts]
    on_bound = space.on_bound(end.vector)
    may_relabel = space.is_symmetric and trials.is_one_chirp
    if may_relabel and are_exchanged(binaries[0], start.binary):
        binaries = [dict.fromkeys(binary, 0.0) | relabelled(binary) for binary in binaries]
        on_bound = tuple(map(other_body, on_bound))
    return replace(SharedTemplate.of(start.model, binaries, recordings), on_bound=on_bound)
