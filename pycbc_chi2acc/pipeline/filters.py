"""The matched filter on the relative-binning nodes, for many templates and many draws of noise.

The complex SNR is linear in the data, so it is the sum of a signal part and a noise part. The
signal part comes from the signal's summary data (see `binning.nodes`). The noise is one complex
normal deviate for each node. All templates see the same draws, so their SNRs are correlated as they
are in real noise.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..bank.engine import BankEngine
from ..binning.summary_data import squared
from ..core.peak import unit_phasors
from ..parameters.binary import duration
from ..search.detector import Detector
from .options import InspiralOptions
from .psd_variation import PsdVariation
from .triggers import Triggers

#: A trigger is sought within this many seconds of a signal's peak, which is many times the timing
#: error. Louder noise further away matters only because it can replace the trigger in clustering.
REACH_SECONDS = 0.012
#: Noise is taken never to raise one time sample's SNR by this much more than another's. That is
#: 3.5σ if the samples are independent.
_MAX_NOISE_SHIFT = 5
#: The fraction of the noise variance that the SNR series may omit, which is 3e-4 in amplitude.
_NEGLECTED_VARIANCE = 1e-7
#: The number of terms that are held at once while χ² is computed. They take 4 MB.
_TERMS_AT_ONCE = 2**19
#: The PSD is sampled at these fractional frequency offsets from a node, which roughly span its
#: cell.
_PROBES = 0.002 * np.linspace(-1.5, 1.5, 4)


class NodeData(NamedTuple):
    """One detector's data times the weights of the inner product, summed onto the nodes."""

    #: The signal, which is the same in all draws.
    signal: np.ndarray
    #: The noise, with a column for each draw; None in zero noise.
    noise: np.ndarray | None = None
    #: Further normal deviates, for the noise within the cells that an edge of a χ² bin splits.
    within: np.ndarray | None = None
    #: The delay in seconds that has been removed from the data, and the GPS time of zero delay.
    origin: float = 0.0
    epoch: float = 0.0


class NodeTemplates(NamedTuple):
    """Some of the bank's templates, normalised with one PSD. Each array has a row per template."""

    rows: np.ndarray
    #: h*/σ at the nodes.
    kernels: np.ndarray
    #: The share of the template's power in each node's cell.
    shares: np.ndarray
    sigmasq: np.ndarray
    #: σ_f, in Hz.
    bandwidths: np.ndarray
    #: The delay in seconds that the bank's table has removed from the template.
    origins: np.ndarray
    #: The index in the search's frequency grid at which the template starts.
    starts: np.ndarray


def nearest_sample(delay: np.ndarray | float, epoch: float, rate: float) -> np.ndarray:
    """Round a delay to the nearest time sample, given that the data start on a GPS second."""
    return np.round((delay + epoch % 1) * rate) / rate - epoch % 1


class Filters:
    """The matched filters of a bank, for one detector and one PSD."""

    def __init__(
        self, engine: BankEngine, detector: Detector, options: InspiralOptions[float]
    ) -> None:
        self.engine = engine
        self.detector = detector
        self.ifo = str(detector.name)
        self._options = options
        self.noise_measure = engine.levels.measure(detector)
        self.frequencies = self.noise_measure.nodes.frequencies
        self.cells = self.noise_measure.cells
        self.rate = 2 * detector.grid.nyquist
        self.steps = lru_cache(8)(self._steps)
        self._durations = np.full(len(engine.bank), np.nan)

    @cached_property
    def variation(self) -> PsdVariation:
        """The filter of the detector's PSD variation."""
        return PsdVariation(self.detector, self._options)

    def templates(self, rows: np.ndarray) -> NodeTemplates:
        """Return the templates in `rows` of the bank, normalised."""
        values, about = self.engine.table[rows]
        inside = self.noise_measure.inside(about["start"], about["stop"])
        power = squared(values) * inside * self.cells
        sigmasq = np.maximum(power.sum(axis=1), np.finfo(np.float32).tiny)
        shares = power / sigmasq[:, None]
        variances = shares @ self.frequencies**2 - (shares @ self.frequencies) ** 2
        kernels = values.conj() * (inside / np.sqrt(sigmasq)[:, None]).astype(np.float32)
        starts = np.maximum(about["start"], self.detector.band.start)
        return NodeTemplates(
            rows, kernels, shares, sigmasq, np.sqrt(abs(variances)), about["origin"], starts
        )

    def durations(self, rows: np.ndarray) -> np.ndarray:
        """Return the durations of some templates, in seconds."""
        for row in rows[np.isnan(self._durations[rows])].tolist():
            outline = self.engine.bank.outline(row, self.detector)
            self._durations[row] = duration(outline.binary, outline.f_lower)
        return self._durations[rows]

    def running_powers(self, templates: NodeTemplates) -> np.ndarray:
        """Return each template's cumulative power at the cell boundaries, as PyCBC sums it.

        PyCBC finds its χ² bins from a cumulative sum in single precision, so each sample that it
        adds is rounded to the last place of the sum so far. Far out in the high-frequency tail,
        that drops the samples altogether.
        """
        grid = self.detector.grid
        probed = (self.noise_measure.nodes.indices * (1 + _PROBES[:, None, None])).astype(int)
        weights = self.detector.weights[np.clip(probed, 0, grid.size - 1)]
        # PyCBC sums |h|²/S, without the 4 Δf of the inner product.
        power = templates.shares * (templates.sigmasq[:, None] / (4 * grid.delta_f))
        last_place = np.spacing(power.cumsum(axis=1).astype(np.float32)).astype(float)
        per_weight = power / np.maximum(self.cells, np.finfo(float).tiny)
        in_last_places = weights * (per_weight / last_place)
        tiny = 1e-9  # this makes `kept` 1 where there is no power
        kept = (np.rint(in_last_places).sum(axis=0) + tiny) / (in_last_places.sum(axis=0) + tiny)
        return np.pad(np.cumsum(power * kept, axis=1), ((0, 0), (1, 0)))

    def shifts(self, delays: np.ndarray) -> np.ndarray:
        """Return exp(2πift), with a row for each delay."""
        return unit_phasors(np.outer(delays, self.frequencies))

    def _steps(self, reach: int) -> np.ndarray:
        """Return the `shifts` by each whole number of samples from −`reach` to `reach`."""
        return self.shifts(np.arange(-reach, reach + 1) / self.rate)

    def in_samples(self, seconds: float) -> int:
        """Convert seconds to a number of time samples, which is at least 2."""
        return max(2, round(seconds * self.rate))

    def noise(self, random: np.random.Generator, draws: int) -> tuple[np.ndarray, np.ndarray]:
        """Draw the `noise` and `within` of `NodeData`. More draws leave the first unchanged."""
        shape = draws, 2, len(self.cells), 2
        normals = random.standard_normal(shape, np.float32).view(np.complex64)[..., 0]
        of_cells, within = normals.transpose(1, 2, 0).copy()
        return of_cells * np.sqrt(self.cells, dtype=np.float32)[:, None], within

    def filtered(
        self,
        data: NodeData,
        templates: NodeTemplates,
        delays: np.ndarray,
        *,
        reach: float = REACH_SECONDS,
        signal_terms: np.ndarray | None = None,
    ) -> "SnrSeries":
        """Return each template's SNR series within `reach` seconds of its delay.

        `signal_terms`, if given, replace the product of the signal and each template. They are
        needed where the nodes are too coarse for that product.
        """
        times = nearest_sample(delays, data.epoch, self.rate)
        kernels = templates.kernels * self.shifts(times + templates.origins - data.origin)
        if signal_terms is None:
            signal_terms = kernels * data.signal
        steps = self.steps(self.in_samples(reach))
        return SnrSeries(self, data, templates, times, kernels, signal_terms, steps)


@dataclass(frozen=True, eq=False)
class SnrSeries:
    """The complex SNR of some templates at the samples around their `times`, in each draw."""

    filters: Filters
    data: NodeData
    templates: NodeTemplates
    times: np.ndarray
    #: Each template's kernel, shifted to its time, and the product of that with the signal.
    kernels: np.ndarray
    signal_terms: np.ndarray
    #: The phase factors that shift a template to each time sample, by sample and node.
    steps: np.ndarray

    @cached_property
    def _of_signal(self) -> np.ndarray:
        return self.signal_terms @ self.steps.T

    @cached_property
    def samples(self) -> slice:
        """The time samples at which any template's SNR can peak. A loud signal leaves few."""
        heights = abs(self._of_signal)
        is_close = heights >= heights.max(axis=1, keepdims=True) - _MAX_NOISE_SHIFT
        close = np.flatnonzero(is_close.any(axis=0))
        return slice(close[0], close[-1] + 1)

    @cached_property
    def values(self) -> np.ndarray:
        """The complex SNR by template, by each of `samples` and by draw."""
        of_signal = self._of_signal[:, self.samples, None]
        if self.data.noise is None:
            return of_signal
        # The SNR is heavily oversampled, so a few combinations of the steps give every sample:
        # the leading eigenvectors of its autocorrelation (a Karhunen–Loève expansion).
        steps = self.steps[self.samples]
        power = self.templates.shares.mean(axis=0)
        variances, vectors = np.linalg.eigh((steps * power) @ steps.conj().T)
        vectors = vectors[:, variances > _NEGLECTED_VARIANCE * variances.sum()].astype(np.complex64)
        combined = self.kernels[:, None, :] * (vectors.conj().T @ steps)
        count, rank, nodes = combined.shape
        coefficients = (combined.reshape(-1, nodes) @ self.data.noise).reshape(count, rank, -1)
        series = vectors @ coefficients
        series += of_signal
        return series

    @cached_property
    def power(self) -> np.ndarray:
        """The square of the SNR, in the shape of `values`."""
        return squared(self.values)

    def loudest(self) -> np.ndarray:
        """Return the index in `steps` of the loudest sample, by template and draw."""
        return self.samples.start + self.power.argmax(axis=1)

    def triggers(self, at: np.ndarray) -> Triggers:
        """Return the triggers at the samples `at`, without χ², by template and draw."""
        z = np.take_along_axis(self.values, at[:, None] - self.samples.start, axis=1)[:, 0]
        offsets = (at - len(self.steps) // 2) / self.filters.rate
        bank, templates = self.filters.engine.bank, self.templates
        of_templates = {
            "template_id": templates.rows,
            "mass1": bank.columns["mass1"][templates.rows],
            "mass2": bank.columns["mass2"][templates.rows],
            "sigmasq": templates.sigmasq,
            "bandwidth": templates.bandwidths,
        }
        return {
            "snr": abs(z).astype(float),
            "coa_phase": np.angle(z).astype(float),
            "end_time": self.data.epoch + self.times[:, None] + offsets,
            **{
                name: np.repeat(each[:, None], z.shape[1], 1) for name, each in of_templates.items()
            },
        }

    def terms(self, at: np.ndarray, wanted: np.ndarray) -> Iterator["Terms"]:
        """Yield in batches the terms of χ², for the templates and draws with a `wanted` trigger."""
        steps, noise = np.ascontiguousarray(self.steps.T), self.data.noise
        members = np.flatnonzero(wanted.any(axis=1))
        size = max(1, _TERMS_AT_ONCE // (len(steps) * wanted.shape[1]))
        for first in range(0, len(members), size):
            own = members[first : first + size]
            draws = np.flatnonzero(wanted[own].any(axis=0))
            terms, within = self.signal_terms[own].T[:, :, None], None
            if noise is not None and self.data.within is not None:
                of_noise = noise.take(draws, axis=1)[:, None] * self.kernels[own].T[:, :, None]
                terms = np.add(of_noise, terms, out=of_noise)
                within = self.data.within.take(draws, axis=1)
            of_snr = steps.take(at[np.ix_(own, draws)], axis=1)
            of_snr *= terms
            yield Terms(self, own, draws, at, _accumulated(of_snr), within)


def _accumulated(terms: np.ndarray) -> np.ndarray:
    """Return the cumulative sum of `terms` over their first axis, computed in place."""
    if terms.shape[-1] == 1:
        return np.cumsum(terms, axis=0, out=terms)
    for below, own in pairwise(terms):  # for long rows, this is ten times as fast as cumsum
        own += below
    return terms


@dataclass(frozen=True, eq=False)
class Terms:
    """The node-by-node terms of the SNR, for some templates (`members`) and `draws` of a series."""

    series: SnrSeries
    members: np.ndarray
    draws: np.ndarray
    #: The index in the series' `steps` of each trigger, for all its templates and draws.
    at: np.ndarray
    #: The trigger's complex SNR, summed up to and including each node: by node, member and draw.
    running_sums: np.ndarray
    #: `NodeData.within`, in these draws.
    within: np.ndarray | None

    @cached_property
    def templates(self) -> NodeTemplates:
        """The templates of the `members`."""
        return NodeTemplates(*(each[self.members] for each in self.series.templates))

    @cached_property
    def running_powers(self) -> np.ndarray:
        """The members' `Filters.running_powers`, which every rule for the bins can share."""
        return self.series.filters.running_powers(self.templates)

    def data_at_trigger(self, member: int, nodes: slice) -> np.ndarray:
        """Return the data by node and draw, shifted so that a member's trigger is at t = 0."""
        series, data = self.series, self.series.data
        values = data.signal[nodes, None]
        if data.noise is not None:
            values = values + data.noise[nodes, self.draws]
        delay = series.times[member] - data.origin
        shift = unit_phasors(series.filters.frequencies[nodes] * delay)
        return values * shift[:, None] * series.steps[self.at[member, self.draws], nodes].T
