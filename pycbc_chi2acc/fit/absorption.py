"""The amount by which a fit lowers the χ² of noise, to first order.

A fit moves the template along its tangents t_i, which are its derivatives with respect to each free
parameter, with the template itself projected out. In noise n, the parameters move by

    δ = G⁻¹ a,    where G_ij = Re<t_i|t_j> and a_i = Re<n|t_i>, each summed over the detectors.

That takes B δ from the bins' residuals, where B_ki = <t_i|h_k> / √w_k. The mean of χ² falls by
tr(G⁻¹ Re B†B). This is less than one for each parameter, since the fit also sees what the bins
average away (Chernoff & Lehmann 1954). A detector's time is always among the parameters.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..core.chisq import bin_sums
from ..parameters.binary import Binary, duration, without
from ..search.template import Template
from .coordinates import Coordinates
from .network import SharedTemplate
from .parameters import Fit, is_reversed, other_body

#: The step of a finite difference. An ODE solver's noise would swamp the smaller one.
_STEP, _STEP_IN_TIME = 1e-6, 1e-4
#: A combination of unit tangents with a smaller squared norm is the error of those differences.
_LEAST_EIGENVALUE = 1e-10


@dataclass(frozen=True, eq=False)
class Filters:
    """One detector's template of unit norm and its tangents, whitened, over the indices `span`."""

    span: slice
    #: The factor that whitens a strain over `span`.
    whitener: np.ndarray
    template: np.ndarray
    #: The tangents as rows. `parameters` gives the index of each among all the fit's parameters.
    tangents: np.ndarray
    parameters: list[int]

    @cached_property
    def gram(self) -> np.ndarray:
        """This detector's contribution to G."""
        return (self.tangents @ self.tangents.conj().T).real

    @cached_property
    def _power(self) -> np.ndarray:
        return abs(self.template) ** 2

    @cached_property
    def _along_template(self) -> np.ndarray:
        return self.tangents * self.template.conj()

    def on_bins(self, bin_edges: np.ndarray) -> "BinnedFilters":
        """Return the filters summed over χ² bins, whose edges are frequency indices from 0 Hz."""
        edges = np.clip(bin_edges - self.span.start, 0, len(self.template))
        tangent_snrs = np.transpose([bin_sums(row, edges) for row in self._along_template])
        return BinnedFilters(edges, bin_sums(self._power, edges), tangent_snrs)


@dataclass(frozen=True, eq=False)
class BinnedFilters:
    """One detector's `Filters` on its χ² bins."""

    #: The bins' edges, counted from the start of the filters' span.
    edges: np.ndarray
    #: w_k, the share of the template's power in each bin.
    weights: np.ndarray
    #: <t_i|h_k>, with a row for each bin.
    tangent_snrs: np.ndarray

    def residuals(self, bin_snrs: np.ndarray) -> np.ndarray:
        """Return (z_k − w_k z) / √w_k, where `bin_snrs` has a row for each z_k."""
        weights = self.weights[:, None]
        excess = bin_snrs - weights * bin_snrs.sum(axis=0)
        return excess / np.sqrt(np.where(weights > 0, weights, np.inf))


class Absorption:
    """A fit linearised in the noise, built from each detector's `Filters` and χ² bin edges."""

    def __init__(self, filters: Sequence[Filters], edges: Sequence[np.ndarray]) -> None:
        self.filters = filters
        self.binned = [each.on_bins(own) for each, own in zip(filters, edges, strict=True)]
        self._responses = [each.residuals(each.tangent_snrs) for each in self.binned]
        self._count = 1 + max(max(each.parameters) for each in self.filters)
        gram = np.zeros((self._count, self._count))
        for each in self.filters:
            gram[np.ix_(each.parameters, each.parameters)] += each.gram
        norms = np.sqrt(np.diag(gram))
        norms[norms == 0] = 1
        scale = np.outer(norms, norms)
        self._inverse = np.linalg.pinv(gram / scale, _LEAST_EIGENVALUE, hermitian=True) / scale

    @property
    def degrees_of_freedom(self) -> list[float]:
        """The amount by which the fit lowers the mean χ² of each detector."""
        absorbed = []
        for each, response in zip(self.filters, self._responses, strict=True):
            inverse = self._inverse[np.ix_(each.parameters, each.parameters)]
            absorbed.append(float(np.trace(inverse @ (response.conj().T @ response).real)))
        return absorbed

    def chisqs(self, bin_snrs: Sequence[np.ndarray], slopes: Sequence[np.ndarray]) -> np.ndarray:
        """Return the χ² that the fit leaves, with a row for each detector.

        The arguments hold each detector's <n|h_k> and a_i, with a column for each trial of noise.
        """
        total = np.zeros((self._count, slopes[0].shape[1]))
        for each, slope in zip(self.filters, slopes, strict=True):
            total[each.parameters] += slope
        moves = self._inverse @ total
        chisqs = []
        for index, (each, binned) in enumerate(zip(self.filters, self.binned, strict=True)):
            taken = self._responses[index] @ moves[each.parameters]
            left = binned.residuals(bin_snrs[index]) - taken
            chisqs.append(np.sum(abs(left) ** 2, axis=0))
        return np.array(chisqs)


def filters_of(shared: SharedTemplate, maximize: str, fit: Fit | None) -> list[Filters]:
    """Return each detector's whitened template and tangents.

    The shared parameters are numbered first, and then each detector's own.
    """
    found = []
    num_own = 0
    for template, overlap, snr in zip(shared.templates, shared.overlaps, shared.snrs, strict=True):
        terms = overlap.correlation
        span = slice(terms.kmin, terms.kmin + len(terms.terms))
        whitener = np.sqrt(template.detector.weights[span])
        unit = template.values[span] * (whitener / overlap.template_sigma)

        moved, turned = _neighbours(template, shared.on_bound, maximize, fit)
        by_time = 1j * np.arange(span.start, span.stop) * unit
        tangents = np.array([*_differences(template, moved + turned, span, whitener), by_time])
        for tangent in tangents:
            tangent -= np.vdot(unit, tangent) * unit
        tangents *= snr

        first_own = len(moved) + num_own
        parameters = [*range(len(moved)), *range(first_own, first_own + len(turned) + 1)]
        num_own += len(turned) + 1
        found.append(Filters(span, whitener, unit, tangents, parameters))
    return found


def _neighbours(
    template: Template, on_bound: Sequence[str], maximize: str, fit: Fit | None
) -> tuple[list[Binary], list[Binary]]:
    """Return the binaries a step away: in each shared coordinate, and in a free polarization.

    A coordinate that ended on a bound is not free to follow the noise, and is left out.
    """
    if maximize == "time-phase" or template.model.is_fixed:
        return [], []
    binary = template.binary
    space = Coordinates(template, fit, only_angles=maximize == "orientation")
    bound = set(map(other_body, on_bound) if is_reversed(binary) else on_bound)
    held = {ball.indices[abs(ball.centre).argmax()] for ball in space.balls if ball.name in bound}
    step = _STEP_IN_TIME if template.model.domain == "time" else _STEP
    step /= 1 + duration(binary, template.f_lower)  # a long chirp's phase changes faster
    vectors = step * np.eye(len(space.names))
    moved = [space.binary(vector) for index, vector in enumerate(vectors) if index not in held]
    if not space.has_free_polarization:
        return moved, []
    return moved, [binary | {"polarization": binary.get("polarization", 0.0) + step}]


def _differences(
    template: Template, binaries: Sequence[Binary], span: slice, whitener: np.ndarray
) -> list[np.ndarray]:
    """Return the change in the unit-norm template at each of `binaries`, in double precision."""
    if not binaries:
        return []
    grid = template.detector.grid.starting_at(template.f_lower)

    def whitened(binary: Binary) -> np.ndarray:
        return template.model.strain(without(binary, "f_lower"), grid)[span] * whitener

    centre = whitened(template.binary)
    return [(whitened(binary) - centre) / np.linalg.norm(centre) for binary in binaries]
