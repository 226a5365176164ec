"""`Match`: the result of filtering one strain with one template."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from ..base.errors import InputError
from ..base.notices import Note
from ..core.accuracy import DEFAULT_SNR_NOTE, Accuracy, check_amplitude
from ..core.chisq import DEFAULT_EPSILON_MAX, DEFAULT_SNR
from ..core.overlap import Overlap
from ..core.peak import phasors
from ..parameters.binary import Binary
from ..waveforms.rules import as_columns
from .band import band_notes
from .bins import BinRule, empty_bins_note
from .detector import Strain
from .sine_gaussian import tile_chisq
from .template import Template

#: The factor by which a better template, missed by a fit, may change the mismatch or δχ².
_MISSED_FIT_FACTOR = 2.0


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
    notes: tuple[Note, ...] = ()
    #: The real part of the overlap at its best time, for a template whose phase is not maximised.
    faithfulness: float | None = None
    #: The fit's other minima that match nearly as well.
    rivals: tuple["Match", ...] = ()

    @classmethod
    def of(
        cls, strain: Strain, template: Template, delay: float | None = None, **found: Any
    ) -> Self:
        """Filter `strain` with `template`. A known `delay`, in seconds, saves finding the peak."""
        overlap = Overlap(
            template.values,
            strain.values,
            strain.detector.weights,
            template.band,
            strain.detector.grid.delta_f,
            optimal_snr=strain.optimal_snr,
            guess=delay,
        )
        return cls(strain, template, overlap, **found)

    def without_free_phase(self, delay: float) -> Self:
        """Return the match with its `faithfulness`: the peak of the real overlap near `delay`."""
        height = self.overlap.correlation.real_peak(delay)
        return replace(self, faithfulness=height / self.strain.optimal_snr)

    @property
    def value(self) -> float:
        """ρ_m/ρ_o at the peak in continuous time, or else the `faithfulness`."""
        return self.overlap.match() if self.faithfulness is None else self.faithfulness

    @property
    def _described(self) -> Binary:
        """The parameters that the search's rules see. A fixed series takes the signal's masses."""
        own = self.template.binary
        binary = own if "mass1" in own else self.strain.signal.binary
        return binary | {"f_lower": self.template.f_lower}

    def num_bins(self, bins: BinRule | None = None) -> int:
        """Return p by a rule, or else by the search's."""
        return (bins or self.strain.detector.rule).count(self._described)

    def accuracy(
        self,
        bins: BinRule | None = None,
        snr: float | None = None,
        epsilon_max: float = DEFAULT_EPSILON_MAX,
    ) -> Accuracy:
        """Return the `Accuracy` on the bins that the search would use, at `snr` if given."""
        strain = self.strain
        signal = strain.signal
        filtered = strain.detector.grid.starting_at(self.template.f_lower)
        signal.model.check_duration(signal.binary | {"f_lower": 0} | signal.model.options, filtered)
        edges = self.template.edges(self.num_bins(bins))
        notes = (*strain.detector.notes, *strain.notes, *self.template.notes, *self.notes)
        notes += band_notes(strain) + empty_bins_note(edges)
        snr = signal.binary.get("snr") if snr is None else snr
        if snr is None and signal.model.distance(signal.binary) is None:
            snr = DEFAULT_SNR
            notes = (DEFAULT_SNR_NOTE, *notes)
        if snr is None and signal.model.is_fixed:
            check_amplitude(strain.optimal_snr)
        result = self.overlap.accuracy(
            edges,
            snr=self.value * strain.optimal_snr if snr is None else snr,
            epsilon_max=epsilon_max,
            template_params=self.template.binary,
            maximized=self.maximized,
            converged=self.converged,
            on_bound=self.on_bound,
            notes=tuple(dict.fromkeys(notes)),
            sine_gaussian=self._sine_gaussian(edges),
        )
        if self.faithfulness is not None:
            result = replace(result, mismatch=max(0.0, 1 - self.faithfulness))
        cautions = self._rival_notes(result, bins) or self._unconverged_notes(result)
        return replace(result, notes=result.notes + cautions) if cautions else result

    def _sine_gaussian(self, edges: np.ndarray) -> tuple[float, float] | None:
        """Return the sine-Gaussian χ² at an SNR of 1, and the search's threshold for it."""
        tiles = self.strain.detector.sine_gaussians
        if tiles is None:
            return None
        snr = self.overlap.match() * self.strain.optimal_snr
        return self.sg_chisq(edges, self.overlap.time) / snr**2, tiles.threshold

    def _rival_notes(self, result: Accuracy, bins: BinRule | None) -> tuple[Note, ...]:
        """Return a note if another minimum of the fit reverses the χ² verdict."""
        for rival in self.rivals:
            try:
                other = rival.accuracy(bins, result.snr)
            except InputError:  # it has no verdict, as when the rule gives it too few bins
                continue
            if other.meets_chisq_standard != result.meets_chisq_standard:
                return (
                    Note(
                        "rival-fit",
                        "the χ² verdict could depend on the fit: a template of mismatch "
                        f"{other.mismatch:.3g} has δχ²_r {other.delta_chisq_r:.3g}",
                    ),
                )
        return ()

    def _unconverged_notes(self, result: Accuracy) -> tuple[Note, ...]:
        """Return a note for each verdict so close that a converged fit might reverse it."""
        if self.converged:
            return ()
        close = []
        if 1 / _MISSED_FIT_FACTOR < result.delta_chisq_r / result.tolerance < _MISSED_FIT_FACTOR:
            close.append("χ²")
        is_near_limit = result.mismatch < _MISSED_FIT_FACTOR * result.epsilon_max
        if is_near_limit and not result.meets_detection_standard:
            close.append("detection")
        return tuple(
            Note("close-verdict", f"the {name} verdict could change with a better fit")
            for name in close
        )

    def as_trigger(self, time: float, edges: np.ndarray | None = None) -> tuple[Accuracy, float]:
        """Return the result that the search measures at a delay, and the σ² that normalises it."""
        overlap = self.overlap
        sigmasq = self.template.search_sigmasq() or overlap.template_sigma**2
        edges = self.template.edges(self.num_bins()) if edges is None else edges
        found = overlap.accuracy(edges, time=time)
        return found.at_snr(found.snr * overlap.template_sigma / sigmasq**0.5), sigmasq

    def sg_chisq(self, edges: np.ndarray, time: float) -> float:
        """Return the sine-Gaussian χ² at a delay, whatever its threshold; NaN if there is none."""
        detector = self.strain.detector
        grid = detector.grid
        start = self.template.band.start
        if detector.sine_gaussians is None:
            return np.nan
        [region] = detector.sine_gaussians.regions(as_columns(self._described))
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
