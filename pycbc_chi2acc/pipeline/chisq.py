"""The search's two χ² tests on the bank engine's nodes: Allen's, and the sine-Gaussian one."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from ..binning.summary_data import squared
from ..search.detector import Detector
from ..search.sine_gaussian import tile_chisq
from .filters import Filters, Terms

#: About 20 kB each.
_CACHED_TEMPLATES = 4096
#: The PSD is probed at these relative offsets from a node, which span about its cell.
_PROBES = 0.002 * np.linspace(-1.5, 1.5, 4)


class TemplateBins(NamedTuple):
    """One template's bins and tiles."""

    number: int
    #: Times the terms of the SNR, this gives each bin's sum.
    sums: csr_array
    #: Times `NodeData.within`, this gives what the edges' places within their cells add.
    bridges: csr_array
    #: The nodes that the sine-Gaussian tiles span, and a row there for each; None without tiles.
    tiles: tuple[slice, np.ndarray] | None


class ChisqTests:
    """The χ² tests of `detector`, whose noise is that of `filters`."""

    def __init__(self, filters: Filters, detector: Detector) -> None:
        self._filters = filters
        self.detector = detector
        bank, tiles = filters.engine.bank, detector.sine_gaussians
        #: Each template's region of sine-Gaussian tiles, or −1.
        self.regions = tiles.regions(bank.columns) if tiles else np.full(len(bank), -1)
        self._counts = np.zeros(len(bank), int)
        self._bins = lru_cache(_CACHED_TEMPLATES)(self._bins_of)

    def counts(self, rows: np.ndarray) -> np.ndarray:
        """Return each template's number of bins, p."""
        for row in rows[self._counts[rows] == 0].tolist():
            outline = self._filters.engine.bank.outline(row, self.detector)
            binary = outline.binary | {"f_lower": outline.f_lower}
            self._counts[row] = self.detector.rule.count(binary)
        return self._counts[rows]

    def _bins_of(self, row: int) -> TemplateBins:
        detector, measure = self.detector, self._filters.noise_measure
        template = self._filters.templates(np.array([row]))
        outline = self._filters.engine.bank.outline(row, detector)
        count, shares = int(self.counts(template.rows)[0]), template.shares[0]
        edges = outline.summed_edges(count)
        if edges is None:
            edges = self._rounded_edges(shares * template.sigmasq[0], count)

        places = np.where(edges > outline.band.start, measure.position(edges), 0)
        places[0], places[-1] = 0, len(shares)
        tiles = None
        if detector.sine_gaussians:
            nodes, start = measure.nodes.indices, outline.band.start
            tiles = detector.sine_gaussians.tiles(
                self.regions[row], edges, start, detector.grid, nodes, measure.cells
            )
        return TemplateBins(count, _summing(places, len(shares)), _bridging(places, shares), tiles)

    def _rounded_edges(self, power: np.ndarray, count: int) -> np.ndarray:
        """Return PyCBC's edges, given a template's `power` in each cell.

        PyCBC's running sum is in single precision, so each sample that it adds is rounded to the
        last place of the sum so far. Far out in the tail, that drops the samples altogether.
        """
        grid, measure = self.detector.grid, self._filters.noise_measure
        probed = (measure.nodes.indices[:, None] * (1 + _PROBES)).astype(int)
        weights = self.detector.weights[np.clip(probed, 0, grid.size - 1)]
        # PyCBC sums |h|²/S, without the 4 Δf of the inner product.
        unscaled = power / (4 * grid.delta_f)
        last_place = np.spacing(unscaled.cumsum().astype(np.float32)).astype(float)
        per_weight = unscaled / np.maximum(measure.cells, np.finfo(float).tiny)
        in_last_places = weights * (per_weight / last_place)[:, None]
        tiny = 1e-9  # which makes the share 1 where there is no power
        kept = (np.rint(in_last_places).sum(axis=1) + tiny) / (in_last_places.sum(axis=1) + tiny)

        summed = np.append(0, np.cumsum(power * kept))
        weight_below = np.interp(np.linspace(0, summed[-1], count + 1), summed, measure.bounds)
        return np.searchsorted(measure.below, weight_below, side="right") - 1

    def measured(self, terms: Terms) -> tuple[np.ndarray, np.ndarray | float]:
        """Return the unreduced χ², and the sine-Gaussian χ² or NaN, for each draw of `terms`."""
        bins = self._bins(int(terms.series.templates.rows[terms.index_of_template]))
        # The matrices are real, so the real and imaginary parts pass as columns of their own.
        sums = bins.sums @ terms.of_snr.view(np.float32)
        if terms.within is not None:
            sums += bins.bridges @ terms.within.view(np.float32)
        sums -= sums.mean(axis=0)
        chisq = bins.number * squared(sums.view(np.complex64)).sum(axis=0)
        if bins.tiles is None:
            return chisq, np.nan
        nodes, shapes = bins.tiles
        return chisq, tile_chisq(shapes @ terms.data_at_trigger(nodes))


def _summing(places: np.ndarray, num_cells: int) -> csr_array:
    """Return the share of each cell that lies in each bin, whose edges are at `places`.

    A place of 2.5 is halfway through the third cell.
    """
    cuts = np.union1d(places, np.arange(num_cells + 1))
    lengths, cells = np.diff(cuts), cuts[:-1].astype(int)
    first_pieces = np.searchsorted(cuts, places)
    return csr_array((lengths, cells, first_pieces), (len(places) - 1, num_cells), np.float32)


def _bridging(places: np.ndarray, shares: np.ndarray) -> csr_array:
    """Return the noise that each bin gets from the cells that its edges split.

    The running sum of the noise across a cell, given its total, is a Brownian bridge. A share s
    of the way through, its variance is s (1 − s) times the cell's share of the power.
    """
    num_bins, num_cells = len(places) - 1, len(shares)
    cells = np.minimum(places.astype(int), num_cells - 1)
    fractions = places - cells
    at_edges = np.sqrt(shares[cells] * fractions * (1 - fractions))
    # A bin within one cell has the same number at both edges, and so too little variance.
    # It takes the rest from a cell at the far end of the band.
    widths = np.diff(fractions)
    lacking = widths * (1 - widths) * shares[cells[1:]] - np.diff(at_edges) ** 2
    extra = np.where(np.diff(cells) == 0, np.sqrt(np.maximum(lacking, 0)), 0)
    far_cells = num_cells - 1 - np.arange(num_bins) % num_cells

    values = np.column_stack([-at_edges[:-1], at_edges[1:], extra]).ravel()
    columns = np.column_stack([cells[:-1], cells[1:], far_cells]).ravel()
    return csr_array(
        (values, columns, 3 * np.arange(len(places))), (num_bins, num_cells), np.float32
    )
