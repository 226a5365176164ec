"""The triggers that a bank's templates give on one signal, without noise and in draws of it.

SNRs and bin sums are linear in the data, so noise is added on the engine's nodes. All templates
see the same draws, and so are correlated as in real noise.
"""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from scipy.sparse import csr_array

from ..bank.binned_signal import BinnedSignal
from ..bank.engine import BankEngine
from ..binning.nodes import BinnedNoise, squared
from ..core.peak import unit_phasors
from ..search.detector import Detector
from ..search.match import Match
from ..search.sine_gaussian import tile_chisq
from .ranking import Triggers

#: A trigger is sought this many seconds either side of the signal's peak, as over half the
#: Earth's crossing time. Louder noise further off can only take its place in the clustering.
_REACH = 0.012
#: Noise does not lift one sample's SNR by this much more than another's: 3.5σ if independent.
_SWAY = 5
_CACHED_FILTERS = 4096
_OF_A_TEMPLATE = "template_id", "mass1", "mass2", "chisq_dof", "sigmasq", "bandwidth"


class Filter:
    """One template in one detector's noise, on nodes: its norm, its bins and its sine-Gaussians."""

    def __init__(self, engine: BankEngine, detector: Detector, row: int, region: int) -> None:
        measure, (values, about) = engine.levels.measure(detector), engine.table[np.array([row])]
        outline, inside = (
            engine.bank.outline(row, detector),
            measure.inside(about["start"], about["stop"])[0],
        )
        power = squared(values[0]) * inside * measure.cells
        sigmasq, count = (
            power.sum(),
            detector.rule.count(outline.binary | {"f_lower": outline.f_lower}),
        )
        self.kernel = (values[0].conj() * inside / np.sqrt(sigmasq)).astype(np.complex64)
        self.origin = about["origin"].item()
        spread = np.cov(measure.nodes.frequencies, aweights=power, ddof=0) ** 0.5
        masses = outline.binary["mass1"], outline.binary["mass2"]
        self.constants = row, *masses, count, sigmasq, spread

        edges = outline.summed_edges(count)
        if edges is None:
            edges = _rounded_edges(measure, detector, power, count)
        places = measure.position(edges) * (edges > outline.band.start)
        places[0], places[-1] = 0, len(power)
        self._bins, self._bridges = _bins(places, power / sigmasq)
        self.tiles = detector.sine_gaussians and detector.sine_gaussians.tiles(
            region, edges, outline.band.start, detector.grid, measure.nodes.indices, measure.cells
        )

    def chisq(self, terms: np.ndarray, within: np.ndarray | None) -> np.ndarray:
        """Return the unreduced χ² of each column of `terms`, with more noise `within` the cells."""
        sums = (self._bins @ terms.view(np.float32)).view(np.complex64)
        if within is not None:
            sums += (self._bridges @ within.view(np.float32)).view(np.complex64)
        return len(sums) * squared(sums - sums.mean(axis=0)).sum(axis=0)


def _bins(places: np.ndarray, shares: np.ndarray) -> tuple[csr_array, csr_array]:
    """Return the matrices that sum cells into bins, and that add the noise within split cells.

    The bins' edges lie at `places` among the cells, which hold these `shares` of the power.
    """
    count, shape = len(shares), (len(places) - 1, len(shares))
    cuts = np.union1d(places, np.arange(count + 1))
    pieces = np.diff(cuts), cuts[:-1].astype(int), np.searchsorted(cuts, places)
    cells = np.minimum(places.astype(int), count - 1)
    parts = places - cells
    # Noise summed over part of a cell is a Brownian bridge.
    bridges = np.sqrt(shares[cells] * parts * (1 - parts))
    # One draw for a cell leaves a bin inside it short of this variance, which another's draw gives.
    short = np.diff(parts) * (1 - np.diff(parts)) * shares[cells[1:]] - np.diff(bridges) ** 2
    values = -bridges[:-1], bridges[1:], np.sqrt(np.maximum(short, 0) * (np.diff(cells) == 0))
    columns = cells[:-1], cells[1:], count - 1 - np.arange(shape[0]) % count
    noise = np.ravel(values, "F"), np.ravel(columns, "F"), 3 * np.arange(len(places))
    return csr_array(pieces, shape, "f4"), csr_array(noise, shape, "f4")


def _rounded_edges(
    measure: BinnedNoise, detector: Detector, power: np.ndarray, count: int
) -> np.ndarray:
    """Return PyCBC's edges, whose running sum rounds each sample to the last place of a float32."""
    around = measure.nodes.indices[:, None] * (1 + 0.002 * np.linspace(-1.5, 1.5, 4))
    weights = detector.weights[np.clip(around.astype(int), 0, detector.grid.size - 1)]
    scale = 1 / (4 * detector.grid.delta_f)
    last_place = np.spacing((scale * power.cumsum()).astype(np.float32)).astype(float)
    added = weights * (scale * power / np.maximum(measure.cells, 1e-300) / last_place)[:, None]
    kept = (np.rint(added).sum(axis=1) + 1e-9) / (added.sum(axis=1) + 1e-9)
    summed = np.append(0, np.cumsum(power * kept))
    bounds = np.interp(np.linspace(0, summed[-1], count + 1), summed, measure.bounds)
    return np.searchsorted(measure.below, bounds, side="right") - 1


class Filters:
    """A bank in one detector. It remembers the filters that it has made."""

    def __init__(self, engine: BankEngine, detector: Detector) -> None:
        self.detector, self.measure = detector, engine.levels.measure(detector)
        tiles = detector.sine_gaussians
        regions = tiles.regions(engine.bank.columns) if tiles else np.full(len(engine.bank), -1)
        self.of = lru_cache(_CACHED_FILTERS)(
            lambda row: Filter(engine, detector, row, regions[row])
        )
        self.rate = 2 * detector.grid.nyquist
        reach = max(2, round(_REACH * self.rate))
        self.offsets = np.arange(-reach, reach + 1) / self.rate
        self.steps = unit_phasors(np.outer(self.measure.nodes.frequencies, self.offsets))

    def noise(self, random: np.random.Generator, draws: int) -> np.ndarray:
        """Return two complex normals for each node and draw. More draws keep the first ones."""
        shape = draws, 2, len(self.measure.cells), 2
        normals = random.standard_normal(shape, np.float32).view(np.complex64)[..., 0]
        return normals.transpose(1, 2, 0).copy()

    def triggers(
        self,
        sight: BinnedSignal,
        rows: Sequence[int],
        delays: Sequence[float],
        noise: np.ndarray | None = None,
        exact: Sequence[Match] | None = None,
    ) -> Triggers:
        """Return the loudest sample near each template's delay: a row each, and a column a draw.

        ``sg_chisq`` is NaN where the template has none. Matches too poor for the nodes are `exact`.
        """
        signal, epoch, cells = sight.on(0), sight.strain.epoch, self.measure.cells
        clean, found = np.float32(sight.strain.optimal_snr) * signal.values, []
        added = 0 if noise is None else noise[0] * np.sqrt(cells, dtype=np.float32)[:, None]
        data = (clean[:, None] + added).astype(np.complex64)
        for at, (row, delay) in enumerate(zip(rows, delays, strict=True)):
            own, time = self.of(row), nearest_sample(delay, epoch, self.rate)
            to_template, to_sample = signal.shifts(
                np.array([time + own.origin, time]) - sight.origin
            )
            kernel = own.kernel * to_template
            terms, quiet = data * kernel[:, None], clean * kernel
            if exact:
                quiet = _on_nodes(exact[at], time, self.measure)
                terms += (quiet - clean * kernel)[:, None]
            heights = abs(quiet @ self.steps)
            close = np.flatnonzero(heights >= heights.max() - (noise is not None) * _SWAY)
            series = self.steps[:, close].T @ terms
            loudest = squared(series).argmax(axis=0)
            z, loudest = series[loudest, np.arange(len(loudest))], close[loudest]
            steps = self.steps.take(loudest, axis=1)
            terms *= steps
            chisq, sg_chisq = own.chisq(terms, None if noise is None else noise[1]), z.real * np.nan
            if own.tiles:
                span, shapes = own.tiles
                sg_chisq = tile_chisq((shapes * to_sample[span]) @ (data[span] * steps[span]))
            found.append((abs(z), np.angle(z), time + self.offsets[loudest], chisq, sg_chisq))
        names = "snr", "coa_phase", "end_time", "chisq", "sg_chisq"
        triggers = dict(zip(names, np.array(found, float).transpose(1, 0, 2), strict=True))
        constants = zip(*(self.of(row).constants for row in rows), strict=True)
        for name, values in zip(_OF_A_TEMPLATE, constants, strict=True):
            triggers[name] = np.repeat(np.array(values)[:, None], data.shape[1], axis=1)
        triggers["end_time"] += epoch
        return triggers | {"psd_var_val": np.ones_like(triggers["snr"])}


def nearest_sample(delay: float, epoch: float, rate: float) -> float:
    """Return the delay at which the data have a sample, given that they start on a GPS second."""
    return round((delay + epoch % 1) * rate) / rate - epoch % 1


def exact_trigger(match: Match) -> dict[str, float]:
    """Return the search's trigger without noise, from the full grid and PyCBC's own bins."""
    epoch, rate = match.strain.epoch, 2 * match.strain.detector.grid.nyquist
    time = nearest_sample(match.overlap.time, epoch, rate)
    result, sigmasq = match.as_trigger(time)
    return {
        "snr": result.snr,
        "coa_phase": result.phase_shift,
        "end_time": epoch + time,
        "chisq": result.search_chisq_r * result.dof,
        "sg_chisq": match.sg_chisq(result.bin_edges, time),
        "sigmasq": sigmasq,
    }


def _on_nodes(match: Match, time: float, measure: BinnedNoise) -> np.ndarray:
    correlation, band = match.overlap.correlation, measure.nodes.band
    terms = np.zeros(max(band.stop, correlation.kmin + len(correlation.terms)), complex)
    terms[correlation.kmin :][: len(correlation.terms)] = correlation.at(time)
    return measure.nodes.shares(terms[band])[0]
