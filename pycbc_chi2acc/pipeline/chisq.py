"""The search's two χ² tests, Allen's and the sine-Gaussian one, on the relative-binning nodes.

The rankings that are compared may differ in their χ² bins or their sine-Gaussian tiles. Each
distinct choice of bins and tiles is called a test here, and what the tests share is computed once.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from pycbc.waveform import waveform_norm_exists
from scipy.sparse import csr_array

from ..search.detector import Detector
from ..search.sine_gaussian import tile_chisq
from .filters import Filters, Terms

#: The most sets of sine-Gaussian tiles that are cached. Each takes 3 to 15 kB.
_CACHED_TILES = 8192


@dataclass(frozen=True, eq=False)
class Bins:
    """The χ² bins of some templates in several tests. An array's last axis runs over templates.

    The tests' bin edges are concatenated along the first axis. A template with fewer bins than the
    others repeats its last edge.
    """

    #: The number of bins, p, in each test.
    counts: np.ndarray
    #: For each edge: the index of its test, and the number k of that test's bins below the edge.
    tests: np.ndarray
    numbers: np.ndarray
    #: For each edge and template: k/p, and the edge's index in the search's frequency grid.
    quantiles: np.ndarray
    edges: np.ndarray

    def edges_of(self, test: int, member: int) -> np.ndarray:
        """Return one template's edges in one test."""
        return self.edges[self.tests == test, member][: self.counts[test, member] + 1]

    @cached_property
    def _membership(self) -> np.ndarray:
        return np.equal.outer(np.arange(len(self.counts)), self.tests[:-1]).astype(np.float32)

    def summed(self, by_bin: np.ndarray) -> np.ndarray:
        """Return each test's sum over its bins. `by_bin` has a row for each edge but the last."""
        sums = self._membership @ by_bin.reshape(len(by_bin), -1)
        return sums.reshape(-1, *by_bin.shape[1:])


class ChisqTests:
    """The distinct χ² tests of several rankings, for one detector.

    `detectors` has each ranking's `Detector`, which defines its bins and tiles. The PSD is that of
    `filters`.
    """

    def __init__(self, filters: Filters, detectors: Sequence[Detector]) -> None:
        self.filters = filters
        self._bank = bank = filters.engine.bank
        definitions = [
            (each.rule.expression, each.sine_gaussians and each.sine_gaussians.locations)
            for each in detectors
        ]
        distinct = dict(zip(definitions, detectors, strict=True))
        #: The `Detector` that defines each distinct test, and the index of each ranking's test.
        self.detectors = list(distinct.values())
        self.of_ranking = [list(distinct).index(each) for each in definitions]
        #: By test and template: the index of the template's region of sine-Gaussian tiles, or −1 if
        #: it has none.
        self.regions = np.full((len(distinct), len(bank)), -1)
        for test, each in enumerate(self.detectors):
            if each.sine_gaussians:
                self.regions[test] = each.sine_gaussians.regions(bank.columns)
        #: For each model, whether PyCBC takes the bin edges from one cumulative sum of the power
        #: that the whole bank shares.
        self._has_one_sum = np.array(
            [bool(waveform_norm_exists(each.name)) for each in bank.models]
        )
        self._counts = np.zeros_like(self.regions)
        measure = filters.noise_measure
        self._node_tiles = Tiles(self, measure.nodes.indices, measure.cells)

    def counts(self, rows: np.ndarray) -> np.ndarray:
        """Return the number of bins, p, by test and template."""
        for row in rows[self._counts[0, rows] == 0].tolist():
            outline = self._bank.outline(row, self.filters.detector)
            binary = outline.binary | {"f_lower": outline.f_lower}
            self._counts[:, row] = [each.rule.count(binary) for each in self.detectors]
        return self._counts[:, rows]

    def bins(self, rows: np.ndarray, running_powers: np.ndarray) -> Bins:
        """Return PyCBC's bins of some templates, given their `Filters.running_powers`."""
        counts, measure = self.counts(rows), self.filters.noise_measure
        num_edges = counts.max(axis=1) + 1
        tests = np.arange(len(counts)).repeat(num_edges)
        numbers = np.concatenate([np.arange(count) for count in num_edges])
        quantiles = np.minimum(numbers[:, None] / counts[tests], 1)
        weights_below = [
            np.interp(own * powers[-1], powers, measure.bounds)
            for own, powers in zip(quantiles.T, running_powers, strict=True)
        ]
        edges = (np.searchsorted(measure.below, weights_below, side="right") - 1).T

        for at in np.flatnonzero(self._has_one_sum[self._bank.chosen[rows]]).tolist():
            outline = self._bank.outline(int(rows[at]), self.filters.detector)
            for test, own in enumerate(outline.edges_for_each(counts[:, at].tolist())):
                edges[tests == test, at] = own.take(numbers[tests == test], mode="clip")
        return Bins(counts, tests, numbers, quantiles, edges)

    def measured(self, terms: Terms) -> dict[str, np.ndarray]:
        """Return the unreduced ``chisq``, and ``sg_chisq`` or NaN, by test, member and draw."""
        bins = self.bins(terms.templates.rows, terms.running_powers)
        return {"chisq": self._chisq(terms, bins), "sg_chisq": self._sg_chisq(terms, bins)}

    def _chisq(self, terms: Terms, bins: Bins) -> np.ndarray:
        """Return χ² = p Σ|z_k − z/p|², where z_k is the complex SNR in bin k and z is the total.

        The residuals z_k − z/p are the differences, from edge to edge, of the cumulative SNR minus
        kz/p.
        """
        num_cells, num_members, num_draws = terms.running_sums.shape
        places = self.filters.noise_measure.position(bins.edges)
        places[(bins.edges <= terms.templates.starts) | (bins.quantiles == 0)] = 0
        places[bins.quantiles == 1] = num_cells
        cells = np.minimum(places.astype(int), num_cells - 1)
        fractions = places - cells

        # The cumulative SNR at an edge is interpolated between the two ends of the edge's cell.
        used = np.dstack([np.maximum(cells - 1, 0), cells, np.full_like(cells, num_cells - 1)])
        weights = np.dstack([(1 - fractions) * (cells > 0), fractions, -bins.quantiles])
        rows = used * num_members + np.arange(num_members)[:, None]
        excess = _weighted_rows(terms.running_sums.reshape(-1, num_draws), rows, weights)
        residuals = np.diff(excess, axis=0)
        if terms.within is not None:
            shares = np.take_along_axis(terms.templates.shares.T, cells, axis=0)
            residuals += _bridged(terms.within, bins, cells, fractions, shares)
        squares = bins.summed(np.square(residuals, out=residuals))
        return bins.counts[:, :, None] * (squares[..., ::2] + squares[..., 1::2])

    def _sg_chisq(self, terms: Terms, bins: Bins) -> np.ndarray:
        rows = terms.templates.rows
        found = np.full((len(self.detectors), len(rows), len(terms.draws)), np.nan)
        for at in np.flatnonzero((self.regions[:, rows] >= 0).any(axis=0)).tolist():
            data_on = partial(terms.data_at_trigger, terms.members[at])
            for test, values in self._node_tiles.chisqs(int(rows[at]), bins, at, data_on).items():
                found[test, at] = values
        return found


class Tiles:
    """The sine-Gaussian tiles of `tests`, evaluated at `samples` of the search's frequency grid.

    `weights` are the weights of the inner product at those samples.
    """

    def __init__(self, tests: ChisqTests, samples: np.ndarray, weights: np.ndarray) -> None:
        self._tests = tests
        self._samples = samples
        self._weights = weights
        self._made: dict[int, dict[int, tuple[slice, np.ndarray]]] = {}

    def _of(self, row: int, bins: Bins, member: int) -> dict[int, tuple[slice, np.ndarray]]:
        """Return a template's tiles by test, for the tests that give it any."""
        if row not in self._made:
            if len(self._made) * len(self._tests.detectors) > _CACHED_TILES:
                self._made.clear()
            filters = self._tests.filters
            start = filters.engine.bank.outline(row, filters.detector).band.start
            self._made[row] = made = {}
            for test, each in enumerate(self._tests.detectors):
                region, edges = self._tests.regions[test, row], bins.edges_of(test, member)
                tiles = each.sine_gaussians and each.sine_gaussians.tiles(
                    region, edges, start, each.grid, self._samples, self._weights
                )
                if tiles:
                    made[test] = tiles
        return self._made[row]

    def chisqs(
        self, row: int, bins: Bins, member: int, data_on: Callable[[slice], np.ndarray]
    ) -> dict[int, np.ndarray]:
        """Return one template's sine-Gaussian χ² in each test that gives it tiles.

        `row` is the template's index in the bank, and `member` is its index in `bins`. `data_on`
        returns the weighted data by frequency sample and noise draw, with the trigger at t = 0.
        """
        tiles = self._of(row, bins, member)
        if not tiles:
            return {}
        first = min(span.start for span, _ in tiles.values())
        data = data_on(slice(first, max(span.stop for span, _ in tiles.values())))
        # The tiles are real, so the data's real and imaginary parts are treated as separate
        # columns.
        columns = np.ascontiguousarray(data, np.complex64).view(np.float32)
        found = {}
        for test, (span, shapes) in tiles.items():
            overlaps = shapes @ columns[span.start - first : span.stop - first]
            found[test] = tile_chisq(overlaps.view(np.complex64))
        return found


def _weighted_rows(values: np.ndarray, rows: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return `weights` times `values[rows]`, summed over the last axis of `rows`.

    `values` is complex. In the result, the real and imaginary parts are separate columns.
    """
    ends = np.arange(0, rows.size + 1, rows.shape[-1])
    entries = weights.ravel().astype(np.float32), rows.ravel(), ends
    sums = csr_array(entries, (len(ends) - 1, len(values))) @ values.view(np.float32)
    return sums.reshape(*rows.shape[:-1], -1)


def _bridged(
    normals: np.ndarray, bins: Bins, cells: np.ndarray, fractions: np.ndarray, shares: np.ndarray
) -> np.ndarray:
    """Return the noise that each χ² bin gets from the cells that its edges split.

    Given a cell's total noise, the cumulative noise across the cell is a Brownian bridge. At a
    fraction s of the way through, its variance is s (1 − s) times the cell's share of the power.
    """
    at_edges = np.sqrt(shares * fractions * (1 - fractions))
    # A bin that lies within one cell uses the same normal deviate at both edges, which gives it too
    # little variance. The rest comes from the deviate of a cell at the far end of the band.
    widths = np.diff(fractions, axis=0)
    lacking = widths * (1 - widths) * shares[1:] - np.diff(at_edges, axis=0) ** 2
    extra = np.where(np.diff(cells, axis=0) == 0, np.sqrt(np.maximum(lacking, 0)), 0)
    far_cells = len(normals) - 1 - bins.numbers[:-1, None] % len(normals)

    rows = np.dstack([cells[:-1], cells[1:], np.broadcast_to(far_cells, extra.shape)])
    return _weighted_rows(normals, rows, np.dstack([-at_edges[:-1], at_edges[1:], extra]))
