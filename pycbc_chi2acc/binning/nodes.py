"""A signal reduced to a few hundred frequencies, against which a template costs microseconds.

The signal is multiplied by a nearby chirp, the carrier. A nearby template's ratio to that carrier
is then smooth, so it can be interpolated between nodes, and each node's share of the sum over the
full grid can be taken once for all templates.
"""

from functools import cached_property

import numpy as np
from scipy import fft

from ..core.peak import unit_phasors

#: |z| falls off over 1/(2πσ_f), so steps of 1/(8σ_f) lose at most 8% of a peak. These reach ±8/σ_f.
_DELAYS, _DELAYS_PER_WIDTH = 128, 8
#: A second peak is climbed too if the steps could have cost it the lead.
_RIVAL = 0.9


def squared(values: np.ndarray) -> np.ndarray:
    """Return |values|²."""
    return values.real**2 + values.imag**2


class Nodes:
    """Rising `indices` of a frequency grid, which span the band from the first up to the last."""

    def __init__(self, indices: np.ndarray, delta_f: float) -> None:
        self.indices, self.frequencies, self.delta_f = indices, indices * delta_f, delta_f
        self.band, self._lengths = slice(indices[0], indices[-1]), np.diff(indices)
        self.is_even = bool((self._lengths == self._lengths[0]).all())

    @cached_property
    def _along(self) -> np.ndarray:
        """How far each sample lies from its node to the next, 0 to 1."""
        offsets = np.arange(self.band.start, self.band.stop) - self.indices[:-1].repeat(
            self._lengths
        )
        return (offsets / self._lengths.repeat(self._lengths)).astype(np.float32)

    def shares(self, terms: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return c with Σ c·r(nodes) ≈ Σ terms·r over the band, for any smooth r.

        The first is for r linear between nodes. The second allows for its curvature too.

        >>> nodes = Nodes(np.array([0, 4, 8, 12, 16]), 1.0)
        >>> [round(float(c @ nodes.indices**2)) for c in nodes.shares(np.ones(16))]
        [1280, 1250]
        """
        starts, lengths = self.indices[:-1] - self.indices[0], self._lengths
        whole, moment = (np.add.reduceat(each, starts) for each in (terms, terms * self._along))
        linear = np.append(whole - moment, 0) + np.append(0, moment)
        # A chord misses a parabola by (L² − 1)/12 of its second derivative, on average.
        sag = whole * (lengths**2 - 1) / 12
        bends = np.pad((sag[:-1] + sag[1:]) / (lengths[:-1] + lengths[1:]), 1)
        return linear, linear - np.diff(np.pad(np.diff(bends) / lengths, 1))


class BinnedNoise:
    """The inner product's `weights` on the full grid, as they fall on `nodes`."""

    def __init__(self, nodes: Nodes, weights: np.ndarray) -> None:
        self.nodes = nodes
        within = np.pad(weights, (0, max(0, nodes.band.stop - len(weights))))[nodes.band]
        self.cells, curved = nodes.shares(within)
        self.weights = curved.astype(np.float32)
        #: The weight below each sample, and below each node's cell.
        self.below, self.bounds = (
            np.append(0, np.cumsum(weights)),
            np.append(0, np.cumsum(self.cells)),
        )

    def position(self, indices: np.ndarray) -> np.ndarray:
        """Return where samples lie among the cells: 2.5 is halfway through the third's weight."""
        return np.interp(self.below[indices], self.bounds, np.arange(len(self.bounds)))

    def inside(self, starts: np.ndarray, stops: np.ndarray) -> np.ndarray:
        """Return the share of each cell that lies between the samples `starts` and `stops`."""
        cells = np.arange(len(self.cells), dtype=np.float32)
        low, high = (self.position(ends).astype(np.float32)[:, None] for ends in (starts, stops))
        return np.clip(high - cells, 0, 1) - np.clip(low - cells, 0, 1)


class SummaryData:
    """A signal of unit norm on nodes: <s|h>(t) ≈ Σ `values` · h* · exp(2πift).

    `terms` are the signal times the weights over the nodes' band, divided by the carrier, and
    `carrier` is that at the nodes. `lost` is the share of its power that the nodes do not hold.
    """

    def __init__(self, measure: BinnedNoise, terms: np.ndarray, carrier: np.ndarray) -> None:
        self.measure, self.frequencies = measure, measure.nodes.frequencies
        linear, curved = measure.nodes.shares(terms)
        self.values, self._carrier = (curved * carrier).astype(np.complex64), carrier
        self.power = squared(linear) / np.where(measure.cells > 0, measure.cells, np.inf)
        self.lost = max(0.0, 1 - self.power.sum())

    @cached_property
    def bandwidth(self) -> float:
        """σ_f, in Hz."""
        spread = np.cov(self.frequencies, aweights=self.power + 1e-30, ddof=0)
        return max(float(np.sqrt(spread)), self.measure.nodes.delta_f)

    def normalised(self, templates: np.ndarray, inside: np.ndarray | float) -> np.ndarray:
        """Return templates with unit norm, and only the shares `inside` of their cells."""
        norm = (squared(templates) * inside) @ self.measure.weights
        return templates * (inside / np.sqrt(np.maximum(norm, 1e-30))[:, None])

    @cached_property
    def _window(self) -> tuple[np.ndarray, np.ndarray]:
        delays = (np.arange(_DELAYS) - _DELAYS // 2) / (_DELAYS_PER_WIDTH * self.bandwidth)
        return delays, (
            self.values[:, None] * unit_phasors(np.outer(self.frequencies, delays))
        ).conj()

    def scan(self, templates: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return delays, and |z| at each for every template.

        Even nodes repeat in time, so one period covers every delay. Others cover only small ones.
        """
        if not self.measure.nodes.is_even:
            return self._window[0], abs(templates @ self._window[1])
        count, step = fft.next_fast_len(len(self.values)), self.frequencies[1] - self.frequencies[0]
        count = max(count, fft.next_fast_len(int(_DELAYS_PER_WIDTH * self.bandwidth / step)))
        heights = abs(fft.ifft(templates.conj() * self.values, count, norm="forward"))
        return np.arange(count) / (count * step), heights

    def peaks(
        self, templates: np.ndarray, delays: np.ndarray, heights: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return each template's match and its delay, climbing from the highest of a `scan`."""
        terms, step = templates.conj() * self.values, delays[1] - delays[0]
        highest, rows = heights.argmax(axis=1), np.arange(len(heights))
        matches, found = self._climbed(terms, delays[highest], step)
        is_top = (heights >= np.roll(heights, 1, 1)) & (heights >= np.roll(heights, -1, 1))
        others = heights * is_top
        others[rows, highest] = 0
        rivals = np.flatnonzero(others.max(axis=1) > _RIVAL * matches)
        second, at = self._climbed(terms[rivals], delays[others[rivals].argmax(axis=1)], step)
        wins = second > matches[rivals]
        matches[rivals[wins]], found[rivals[wins]] = second[wins], at[wins]
        return matches, found

    def _climbed(
        self, terms: np.ndarray, delays: np.ndarray, step: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """Take three of Newton's steps on |z|², each of at most half a `step`."""
        spin = 2j * np.pi * step * (self.frequencies - self.frequencies @ self.power)
        powers = np.array([spin**0, spin, spin**2], np.complex64).T
        for _ in range(3):
            z, dz, ddz = ((terms * self.shifts(delays)) @ powers).T
            slope, curvature = (z.conj() * dz).real, (z.conj() * ddz).real + squared(dz)
            move = np.clip(slope / np.maximum(-curvature, 1e-20), -0.5, 0.5)
            delays = delays + step * move
        return abs(z + move * (dz + move * ddz / 2)).astype(float), delays

    def shifts(self, delays: np.ndarray) -> np.ndarray:
        """Return exp(2πift), with a row for each delay."""
        return unit_phasors(np.outer(delays, self.frequencies))

    def doubts(self, templates: np.ndarray, delays: np.ndarray) -> np.ndarray:
        """Return how far each match may be from that on the full grid."""
        ratio = templates.conj() * self._carrier * self.shifts(delays)
        sizes = squared(ratio)
        # 1 − cos θ, for a ratio that turns by θ from node to node.
        rough = squared(np.diff(ratio)) / np.maximum(sizes[:, 1:] + sizes[:, :-1], 1e-30)
        missed = np.minimum(sizes[:, 1:], sizes[:, :-1]) * self.measure.cells[1:] * rough**2
        # What the nodes miss of a template can meet only what they lose of the signal
        # (Cauchy–Schwarz). And cells that it outruns add at random: 1.2 is 3.5σ of their sum.
        met = np.sqrt(self.lost * np.minimum(missed.sum(axis=1), 1))
        return met + 1.2 * np.linalg.norm(missed, axis=1)

    def distant_ceilings(self, templates: np.ndarray, lags: np.ndarray) -> np.ndarray:
        """Return ceilings, on even nodes, for chirps that pass each node `lags` seconds late.

        Lags beyond the nodes' reach alias into noise, which can drown a poor match. So those
        frequencies are left out of the sum, and what they can give is found by stationary phase.
        It is infinite where they hold too little of the signal to matter.
        """
        cycles = lags * (self.frequencies[1] - self.frequencies[0])
        kept = np.clip(2 - abs(cycles) / 0.4, 0, 1).astype(np.float32)
        near = self.scan(templates * np.sin(np.pi / 2 * kept) ** 2)[1].max(axis=1)
        rate, is_far = np.maximum(abs(np.gradient(cycles, axis=1)), 1e-12), kept < 0.9
        far = np.max(abs(templates * self.values) / np.sqrt(rate), axis=1, where=is_far, initial=0)
        # What the nodes lost are higher modes, which come early, and so suit longer templates.
        modes = np.sqrt(self.lost) * (lags[:, 0] < 0)
        # The scan loses 8% of a peak, and the Fresnel ripple at a band's edge adds 17%.
        ceilings = np.maximum(1.09 * near + 0.003, 1.25 * far) + modes
        return np.where(is_far @ self.power > 0.1, ceilings, np.inf)
