"""A signal reduced to a few hundred or thousand numbers, for fitting a template quickly.

Only the search for the best fit uses these. Nothing reported is computed on them.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..core.chisq import bin_sums
from ..core.peak import climb

#: |z| falls off over 1/(2πσ_f), so steps of 1/(8σ_f) cannot skip a peak; these reach ±12/σ_f.
_DELAYS, _DELAYS_PER_WIDTH = 192, 8
#: A combination of h₊ and h× with less of their power is rounding, as when they are seen edge-on.
LEAST_POWER = 1e-13


class Projection(NamedTuple):
    """A template at its best time, amplitude and polarization."""

    #: What it leaves of the signal, as real numbers. Its squared norm is about twice the mismatch.
    residual: np.ndarray
    delay: float
    #: κ in h₊ cos κ + h× sin κ.
    angle: float = 0.0


def recovered(z: np.ndarray, free_phase: bool) -> np.ndarray:
    """Return the squared match at the best polarization.

    Along its first axis, `z` holds the complex overlaps with one normalised template, or with
    two combinations of h₊ and h× whose real overlap is 0. Without a free phase, this is
    F² = (P² + C² − 2PCI)/(1 − I²) of arXiv:1709.09181 at I = 0.
    """
    if not free_phase:
        return np.maximum(z[0].real, 0) ** 2 if len(z) == 1 else z[0].real ** 2 + z[1].real ** 2
    total = (z.real**2 + z.imag**2).sum(axis=0)
    return total if len(z) == 1 else (total + abs(z[0] ** 2 + z[1] ** 2)) / 2


@dataclass(frozen=True, eq=False)
class Blocks:
    """A signal s as `values` at `frequencies`, so that <s|h> ≈ Σ weights · values · h*.

    The signal has unit norm. A template gets any constant phase, unless `free_phase` is false.
    """

    frequencies: np.ndarray
    weights: np.ndarray
    values: np.ndarray
    free_phase: bool = True

    @cached_property
    def roots(self) -> np.ndarray:
        """What whitens a template."""
        return np.sqrt(self.weights)

    @cached_property
    def whitened(self) -> np.ndarray:
        """The signal, in the units of a residual."""
        return self.roots * self.values

    def moved_by(self, residual: np.ndarray) -> "Blocks":
        """Return the signal with `residual` added."""
        change = residual.view(complex) / np.where(self.roots > 0, self.roots, np.inf)
        return replace(self, values=self.values + change)

    def project(self, waves: np.ndarray, near: float | None = None) -> Projection:
        """Fit one template, or h₊ and h×, given as rows. A delay `near` spares the scan for it.

        One that is zero or not finite recovers nothing.
        """
        basis = waves * self.roots
        if not 0 < (size := abs(basis.view(float)).max()) < np.inf:
            return Projection(self.whitened.view(float), 0.0)
        basis /= size
        gram = basis.view(float) @ basis.view(float).T
        powers, axes = np.linalg.eigh(gram) if len(gram) > 1 else (gram[0], np.ones((1, 1)))
        mixing = axes * np.where(powers > LEAST_POWER * powers[-1], powers, np.inf) ** -0.5
        basis = mixing.T @ basis
        terms = self.whitened * basis.conj()
        delay = self._peak(terms, near)
        shift = np.exp(self._powers[1] * delay)
        z = terms @ shift
        phase = np.exp(0.5j * np.angle(z @ z)) if self.free_phase else 1.0
        amplitudes = (z / phase).real
        if len(z) == 1 and not self.free_phase:
            amplitudes = np.maximum(amplitudes, 0)
        residual = self.whitened - (phase * amplitudes) @ basis * shift.conj()
        angle = np.arctan2(*(mixing @ amplitudes)[::-1]) if len(z) > 1 else 0.0
        return Projection(residual.view(float), delay, float(angle))

    def _peak(self, terms: np.ndarray, near: float | None) -> float:
        if near is None:
            heights = recovered(terms.astype(np.complex64) @ self.shifts, self.free_phase)
            near = float(self.delays[np.argmax(heights)])
        moments, spin = terms[:, None] * self._powers, self._powers[1]

        def derivatives(time: float) -> np.ndarray:
            found = moments @ np.exp(spin * time)
            return found[0] if len(found) == 1 and self.free_phase else self._slopes(found)

        step = self.delays[1] - self.delays[0]
        return climb(derivatives, near, near - step, near + step)[0]

    def _slopes(self, found: np.ndarray) -> np.ndarray:
        """Return `recovered` and its two derivatives in time, from those of z as columns."""
        if not self.free_phase:
            found = found.real
        total, squares = (found.conj().T @ found).real.tolist(), (found.T @ found).tolist()
        a, b = ((m[0][0], 2 * m[0][1], 2 * (m[0][2] + m[1][1])) for m in (total, squares))
        size = abs(b[0]) or 1.0
        slope, bend = (b[1] * b[0].conjugate() / size, b[2] * b[0].conjugate() / size)
        return np.add(a, (abs(b[0]), slope.real, bend.real + slope.imag**2 / size)) / 2

    @cached_property
    def delays(self) -> np.ndarray:
        """The delays that are scanned. A real overlap swings with each cycle, and needs more."""
        power = abs(self.whitened) ** 2
        bandwidth = np.sqrt(np.cov(self.frequencies, aweights=power, ddof=0))
        cycles = np.sqrt(np.average(self.frequencies**2, weights=power))
        rate = _DELAYS_PER_WIDTH * (bandwidth if self.free_phase else 2 * cycles)
        return (np.arange(_DELAYS) - _DELAYS // 2) / rate

    @cached_property
    def shifts(self) -> np.ndarray:
        """exp(2πift), with a column for each of `delays`."""
        turns = np.outer(self.frequencies, self.delays)
        angles = (2 * np.pi * (turns - np.rint(turns))).astype(np.float32)
        return np.cos(angles) + 1j * np.sin(angles)

    @cached_property
    def _powers(self) -> np.ndarray:
        spin = 2j * np.pi * self.frequencies
        return np.array([spin**0, spin, spin**2])


def sampled(signal: np.ndarray, weights: np.ndarray, nodes: np.ndarray, delta_f: float) -> Blocks:
    """Return the signal's own values at the indices `nodes`, for templates with beating modes."""
    block_weights = bin_sums(weights, edges_around(nodes, len(weights)))
    values = signal[nodes]
    return Blocks(
        nodes * delta_f, block_weights, values / np.sqrt(block_weights @ abs(values) ** 2)
    )


def heterodyned(
    signal: np.ndarray,
    reference: np.ndarray,
    weights: np.ndarray,
    nodes: np.ndarray,
    delta_f: float,
) -> tuple[Blocks, np.ndarray]:
    """Return the signal and the `reference` as blocks around the indices `nodes`.

    The reference is a smooth chirp near the templates to be tried. Divided by it and summed, the
    signal keeps what such templates can match, and the rest averages away.
    """
    # The reference lends only its phase, since it may end before a template does.
    size = abs(reference)
    carrier = np.divide(reference, size, out=np.ones_like(reference), where=size > 0)
    edges = edges_around(nodes, len(weights))
    sums, weighted = bin_sums(weights, edges), signal * weights
    scale = carrier[nodes] / np.where(sums > 0, sums, 1)
    norm = np.sqrt(np.vdot(signal, weighted).real)
    weighted *= carrier.conj()
    values = bin_sums(weighted, edges) * scale / norm
    return Blocks(nodes * delta_f, sums, values), bin_sums(size * weights, edges) * scale


def edges_around(nodes: np.ndarray, size: int) -> np.ndarray:
    """Return the edges of the blocks that have the indices `nodes` at their centres."""
    padded = np.concatenate([[2 * nodes[0] - nodes[1]], nodes, [2 * nodes[-1] - nodes[-2]]])
    return np.clip((padded[1:] + padded[:-1] + 1) // 2, 0, size)
