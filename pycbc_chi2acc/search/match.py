"""`Match`: one template against one strain."""

from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from ..base.errors import InputError
from ..core.accuracy import DEFAULT_SNR_NOTE, Accuracy, check_amplitude
from ..core.chisq import DEFAULT_EPSILON_MAX, DEFAULT_SNR
from ..core.overlap import Overlap
from ..core.peak import phasors
from ..parameters.binary import Binary
from ..waveforms.rules import as_columns
from .bins import BinRule, empty_bins_note
from .detector import Strain
from .sine_gaussian import tile_chisq
from .template import Template

#: The factor by which a template that a fit has missed may change the mismatch or δχ².
_DOUBT = 2.0


@dataclass(frozen=True, eq=False)
class Match:
    """A template, its overlap with a strain on the full grid, and how it was found."""

    strain: Strain
    template: Template
    overlap: Overlap
    #: Its row in a bank, or −1.
    row: int = -1
    #: What it was fitted over, and how that fit ended.
    maximized: str = "time-phase"
    converged: bool = True
    on_bound: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    #: The real overlap at its best time, for a template that gets no free phase.
    faithfulness: float | None = None
    #: The ends of the fit's other starts that match nearly as well.
    rivals: tuple["Match", ...] = ()

    @classmethod
    def of(
        cls, strain: Strain, template: Template, delay: float | None = None, **found: Any
    ) -> Self:
        """Filter `strain` with `template`. A `delay` that is known spares the search for it."""
        weights, delta_f = strain.detector.weights, strain.detector.grid.delta_f
        arrays = template.values, strain.values, weights, template.band, delta_f
        return cls(
            strain, template, Overlap(*arrays, optimal_snr=strain.optimal_snr, guess=delay), **found
        )

    @property
    def value(self) -> float:
        """ρ_m/ρ_o at the peak in continuous time, or else the `faithfulness`."""
        return self.overlap.match() if self.faithfulness is None else self.faithfulness

    @property
    def _described(self) -> Binary:
        """What the search's rules see of the template. A fixed series has the signal's masses."""
        own = self.template.binary
        return (own if "mass1" in own else self.strain.signal.binary) | {
            "f_lower": self.template.f_lower
        }

    def num_bins(self, bins: BinRule | None = None) -> int:
        """Return p by a rule, or else by the search's."""
        return (bins or self.strain.detector.rule).count(self._described)

    def accuracy(
        self,
        bins: BinRule | None = None,
        snr: float | None = None,
        epsilon_max: float = DEFAULT_EPSILON_MAX,
    ) -> Accuracy:
        """Return the result on the template's production bins, at `snr` if that is given."""
        strain, signal = self.strain, self.strain.signal
        filtered = strain.detector.grid.starting_at(self.template.f_lower)
        signal.model.check_duration(signal.binary | {"f_lower": 0} | signal.model.options, filtered)
        edges = self.template.edges(self.num_bins(bins))
        notes = (*strain.detector.notes, *strain.notes, *self.template.notes, *self.notes)
        snr = signal.binary.get("snr") if snr is None else snr
        if snr is None and signal.model.distance(signal.binary) is None:
            snr, notes = DEFAULT_SNR, (DEFAULT_SNR_NOTE, *notes)
        if snr is None and signal.model.is_fixed:
            check_amplitude(strain.optimal_snr)
        tiles, found = strain.detector.sine_gaussians, self.overlap.match() * strain.optimal_snr
        result = self.overlap.accuracy(
            edges,
            snr=self.value * strain.optimal_snr if snr is None else snr,
            epsilon_max=epsilon_max,
            template_params=self.template.binary,
            maximized=self.maximized,
            converged=self.converged,
            on_bound=self.on_bound,
            notes=tuple(dict.fromkeys(notes + empty_bins_note(edges))),
            sine_gaussian=tiles
            and (self.sg_chisq(edges, self.overlap.time) / found**2, tiles.threshold),
        )
        if self.faithfulness is not None:
            result = replace(result, mismatch=max(0.0, 1 - self.faithfulness))
        doubts = self._doubts(result, bins)
        return replace(result, notes=result.notes + doubts) if doubts else result

    def _doubts(self, result: Accuracy, bins: BinRule | None) -> tuple[str, ...]:
        """Tell of a verdict that another end of the fit reverses, or that a better one might."""
        for rival in self.rivals:
            with suppress(InputError):
                other = rival.accuracy(bins, result.snr)
                if other.meets_chisq_standard != result.meets_chisq_standard:
                    return (
                        f"the χ² verdict could turn on the fit: a template of mismatch "
                        f"{other.mismatch:.3g} has δχ²_r {other.delta_chisq_r:.3g}",
                    )
        is_close = {
            "χ²": 1 / _DOUBT < result.delta_chisq_r / result.tolerance < _DOUBT,
            "detection": not result.meets_detection_standard
            and result.mismatch < _DOUBT * result.epsilon_max,
        }
        return tuple(
            f"the {name} verdict could turn on a better fit; raise effort"
            for name in is_close
            if is_close[name] and not self.converged
        )

    def as_trigger(self, time: float, edges: np.ndarray | None = None) -> tuple[Accuracy, float]:
        """Return what the search measures at a delay, and the norm by which it divides."""
        overlap = self.overlap
        sigmasq = self.template.search_sigmasq() or overlap.template_sigma**2
        edges = self.template.edges(self.num_bins()) if edges is None else edges
        found = overlap.accuracy(edges, time=time)
        return found.at_snr(found.snr * overlap.template_sigma / sigmasq**0.5), sigmasq

    def sg_chisq(self, edges: np.ndarray, time: float) -> float:
        """Return the sine-Gaussian χ² at a delay, whatever its threshold; NaN if there is none."""
        detector, start = self.strain.detector, self.template.band.start
        if detector.sine_gaussians is None:
            return np.nan
        [region], grid = detector.sine_gaussians.regions(as_columns(self._described)), detector.grid
        tiles = detector.sine_gaussians.tiles(
            region, edges, start, grid, np.arange(grid.size), detector.weights
        )
        if tiles is None:
            return np.nan
        span, shapes = tiles
        shift = phasors(time, span.start, shapes.shape[1], grid.delta_f)
        return float(
            tile_chisq(shapes @ (self.strain.values[span] * detector.weights[span] * shift))
        )
