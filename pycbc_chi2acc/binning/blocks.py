"""Relative binning for a fit: the mismatch as a sum of a few hundred squares.

The band is cut into blocks, with a node at the centre of each. A template's ratio to the reference
h₀ is taken to be constant within a block, which is the lowest order of the method of Zackay, Dai &
Venumadhav (2018, arXiv:1806.08792). With W_b = Σ w over block b,

    <s|h> ≈ Σ_b W_b s_b h*(f_b),    s_b = e^(iφ₀(f_b)) Σ w s e^(−iφ₀) / W_b,

where φ₀ is the phase of h₀. The residual of the signal after subtracting a template is then the
vector √W (s_b − h). The blocks only steer a fit: its result is computed again on the full grid.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..core.chisq import bin_sums
from ..core.peak import climb, unit_phasors
from . import delays, polarizations

#: The delays of a scan, which reach ±12/σ_f.
_NUM_DELAYS = 192


class Projection(NamedTuple):
    """A template at its best time, amplitude and polarization."""

    #: The signal minus the template, as real numbers. Its squared norm is about twice the mismatch.
    residual: np.ndarray
    delay: float
    #: κ in h₊ cos κ + h× sin κ.
    angle: float = 0.0

    @property
    def cost(self) -> float:
        """The squared norm of the residual."""
        return float(self.residual @ self.residual)


@dataclass(frozen=True, eq=False)
class Blocks:
    """A signal of unit norm on blocks: the s_b as `values`, and the W_b as `weights`.

    `frequencies` are those of the nodes, in Hz. A template's constant phase is maximised over,
    unless `free_phase` is false.
    """

    frequencies: np.ndarray
    weights: np.ndarray
    values: np.ndarray
    free_phase: bool = True

    @cached_property
    def _whitener(self) -> np.ndarray:
        return np.sqrt(self.weights)

    @cached_property
    def _whitened(self) -> np.ndarray:
        return self._whitener * self.values

    def moved_by(self, residual: np.ndarray) -> "Blocks":
        """Return the signal with `residual` added."""
        change = residual.view(complex) / np.where(self._whitener > 0, self._whitener, np.inf)
        return replace(self, values=self.values + change)

    def project(self, waves: np.ndarray, near: float | None = None) -> Projection:
        """Fit the time, amplitude and polarization of a template, or of h₊ and h× as two rows.

        An approximate delay `near`, in seconds, saves the scan over delays. For a template that is
        zero or not finite, the residual is the whole signal.
        """
        whitened = waves * self._whitener
        size = abs(whitened.view(float)).max()
        if not 0 < size < np.inf:
            return Projection(self._whitened.view(float), 0.0)
        whitened /= size  # or its square could underflow
        mixing = polarizations.orthonormalizer(whitened.view(float) @ whitened.view(float).T)
        basis = mixing @ whitened

        terms = self._whitened * basis.conj()
        delay = self._best_delay(terms, near)
        shift = np.exp(self._i_omega * delay)
        phase, amplitudes = polarizations.best_combination(terms @ shift, self.free_phase)
        residual = self._whitened - (phase * amplitudes) @ basis * shift.conj()
        if len(waves) == 1:
            return Projection(residual.view(float), delay)
        f_plus, f_cross = amplitudes @ mixing
        return Projection(residual.view(float), delay, float(np.arctan2(f_cross, f_plus)))

    def _best_delay(self, terms: np.ndarray, near: float | None) -> float:
        """Return the delay of the best match, given the terms of each overlap as rows."""
        if near is None:
            scan = terms.astype(np.complex64) @ self.shifts
            near = float(self.delays[polarizations.squared_match(scan, self.free_phase).argmax()])
        derivative_terms = terms[:, None] * self._derivative_factors

        def derivatives(time: float) -> np.ndarray:
            of_overlaps = derivative_terms @ np.exp(self._i_omega * time)
            if len(terms) == 1 and self.free_phase:  # the match is simply |z|
                return of_overlaps[0]
            return polarizations.squared_match_derivatives(of_overlaps, self.free_phase)

        step = self.delays[1] - self.delays[0]
        delay, _ = climb(derivatives, near, near - step, near + step)
        return delay

    @cached_property
    def delays(self) -> np.ndarray:
        """The delays that are scanned."""
        power = abs(self._whitened) ** 2
        if self.free_phase:
            return delays.around_zero(_NUM_DELAYS, delays.bandwidth(self.frequencies, power))
        # A real overlap oscillates with each cycle of the wave, and so needs shorter steps.
        rms_frequency = np.sqrt(np.average(self.frequencies**2, weights=power))
        return delays.around_zero(_NUM_DELAYS, 2 * rms_frequency)

    @cached_property
    def shifts(self) -> np.ndarray:
        """exp(2πift), with a column for each of `delays`."""
        return unit_phasors(np.outer(self.frequencies, self.delays))

    @cached_property
    def _i_omega(self) -> np.ndarray:
        return 2j * np.pi * self.frequencies

    @cached_property
    def _derivative_factors(self) -> np.ndarray:
        """The factors that turn the terms of z(t) into those of z, z′ and z″."""
        return np.array([self._i_omega**0, self._i_omega, self._i_omega**2])


def at_nodes(signal: np.ndarray, weights: np.ndarray, nodes: np.ndarray, delta_f: float) -> Blocks:
    """Return blocks that hold the signal's own values at the indices `nodes`.

    This needs no reference, and so suits templates whose modes beat against each other.
    """
    block_weights = bin_sums(weights, _edges_around(nodes, len(weights)))
    values = signal[nodes]
    norm = np.sqrt(block_weights @ abs(values) ** 2)
    return Blocks(nodes * delta_f, block_weights, values / norm)


def heterodyned(
    signal: np.ndarray,
    reference: np.ndarray,
    weights: np.ndarray,
    nodes: np.ndarray,
    delta_f: float,
) -> tuple[Blocks, np.ndarray]:
    """Return the signal and the `reference`, averaged over blocks around the indices `nodes`.

    The reference is a smooth chirp near the templates to be tried. The averages keep what such
    templates can match of the signal, and lose the rest.
    """
    # Only the reference's phase is used, since its amplitude may end before a template's does.
    amplitude = abs(reference)
    carrier = np.divide(reference, amplitude, out=np.ones_like(reference), where=amplitude > 0)
    edges = _edges_around(nodes, len(weights))
    block_weights = bin_sums(weights, edges)
    sum_to_value = carrier[nodes] / np.where(block_weights > 0, block_weights, 1)

    weighted = signal * weights
    norm = np.sqrt(np.vdot(signal, weighted).real)
    weighted *= carrier.conj()
    values = bin_sums(weighted, edges) * sum_to_value / norm
    reference_values = bin_sums(amplitude * weights, edges) * sum_to_value
    return Blocks(nodes * delta_f, block_weights, values), reference_values


def _edges_around(nodes: np.ndarray, size: int) -> np.ndarray:
    """Return the edges of the blocks that have the indices `nodes` at their centres."""
    padded = np.concatenate([[2 * nodes[0] - nodes[1]], nodes, [2 * nodes[-1] - nodes[-2]]])
    return np.clip((padded[1:] + padded[:-1] + 1) // 2, 0, size)
