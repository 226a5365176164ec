"""The nodes of relative binning: a few frequencies that stand for a whole band.

The part of the band that a node stands for is its cell.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np


class NodeWeights(NamedTuple):
    """Weights c such that Σ c·r(nodes) ≈ Σ terms·r over the whole band, for any smooth r."""

    #: For r interpolated linearly between nodes, and with a correction for its curvature.
    linear: np.ndarray
    curved: np.ndarray


class Nodes:
    """The nodes, as increasing `indices` of a frequency grid, whose ends bound the band."""

    def __init__(self, indices: np.ndarray, delta_f: float) -> None:
        self.indices = indices
        self.delta_f = delta_f
        self.frequencies = indices * delta_f
        self.band = slice(indices[0], indices[-1])
        self._lengths = np.diff(indices)
        self.is_even = bool((self._lengths == self._lengths[0]).all())

    @cached_property
    def _fractions(self) -> np.ndarray:
        """How far each sample lies from its node to the next, 0 to 1."""
        previous_node = self.indices[:-1].repeat(self._lengths)
        offsets = np.arange(self.band.start, self.band.stop) - previous_node
        return (offsets / self._lengths.repeat(self._lengths)).astype(np.float32)

    def weights_of(self, terms: np.ndarray) -> NodeWeights:
        """Return the weights that turn a sum over the band's `terms` into one over the nodes.

        Here the true sum of k² is 1240:

        >>> nodes = Nodes(np.array([0, 4, 8, 12, 16]), 1.0)
        >>> [round(float(c @ nodes.indices**2)) for c in nodes.weights_of(np.ones(16))]
        [1280, 1250]
        """
        lengths = self._lengths
        starts = self.indices[:-1] - self.indices[0]
        between_nodes = np.add.reduceat(terms, starts)
        to_upper_node = np.add.reduceat(terms * self._fractions, starts)
        to_lower_node = between_nodes - to_upper_node
        linear = np.append(to_lower_node, 0) + np.append(0, to_upper_node)

        # A chord of L samples misses a parabola by (L² − 1)/12 of its second derivative, on
        # average. That derivative is a second difference of r. Summation by parts moves the two
        # differences from r onto its weights.
        errors = between_nodes * (lengths**2 - 1) / 12
        of_second_differences = np.pad((errors[:-1] + errors[1:]) / (lengths[:-1] + lengths[1:]), 1)
        of_first_differences = np.pad(np.diff(of_second_differences) / lengths, 1)
        return NodeWeights(linear, linear - np.diff(of_first_differences))


class BinnedNoise:
    """The inner product's `weights` on the full grid, reduced to weights on `nodes`."""

    def __init__(self, nodes: Nodes, weights: np.ndarray) -> None:
        self.nodes = nodes
        padded = np.pad(weights, (0, max(0, nodes.band.stop - len(weights))))
        linear, curved = nodes.weights_of(padded[nodes.band])
        #: The weight of each node's cell.
        self.cells = linear
        #: The weights that give a template's norm: <h|h> ≈ Σ weights · |h(nodes)|².
        self.weights = curved.astype(np.float32)
        #: The cumulative weight below each sample of the full grid.
        self.below = np.append(0, np.cumsum(weights))
        #: The cumulative weight below each cell.
        self.bounds = np.append(0, np.cumsum(self.cells))

    def position(self, indices: np.ndarray) -> np.ndarray:
        """Return where samples lie among the cells: 2.5 is halfway through the third's weight."""
        return np.interp(self.below[indices], self.bounds, np.arange(len(self.bounds)))

    def inside(self, starts: np.ndarray, stops: np.ndarray) -> np.ndarray:
        """Return the share of each cell that lies between the samples `starts` and `stops`."""
        cells = np.arange(len(self.cells), dtype=np.float32)
        low, high = (self.position(ends).astype(np.float32)[:, None] for ends in (starts, stops))
        return np.clip(high - cells, 0, 1) - np.clip(low - cells, 0, 1)
