"""Making one part of a template exact, and fitting the template again.

To first order in the error, making a part of the template exact is the same as giving the signal
that part of the template. The latter is done here, so that the template remains a model that can be
fitted.

Two models share no origin of time or phase, so their difference depends on how they are aligned.
Aligning them over the whole band would spread a local error everywhere, as a fit does. So several
alignments are tried, and the one that makes the error most local is kept. That is the one with the
smallest geometric mean of the error, since that mean rewards exact agreement anywhere.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations

import numpy as np

from ...base.notices import Note
from ...core.accuracy import Accuracy
from ...core.overlap import power, sigma
from ...fit.best_fit import matched, refit
from ...fit.parameters import Fit
from ...parameters.binary import Binary, without
from ...search.detector import Strain
from ...search.match import Match
from ...search.template import Template, make_template
from ...waveforms.model import Model
from .curves import alignment
from .parts import DOMINANT, HIGHER_MODES, Mode, Modes, name_of

# These were chosen by trial.
#: The effort of each fit. It is low because the fits start from good templates.
_LOCAL_EFFORT = 0.05
#: A waveform is aligned only within a band that has this share of its power.
_LEAST_POWER = 0.02
#: An error below this fraction of the signal counts as exact agreement.
_EXACT = 1e-3


@dataclass(frozen=True, eq=False)
class Mending:
    """Measures how much of a best fit's δχ² remains once the two models agree in one part."""

    best: Match
    result: Accuracy
    #: The templates with the signal's masses and spins: first at the signal's orientation, and then
    #: at the best-fitting one if that is fitted.
    unfitted: list[Template]
    bands: dict[str, tuple[float, float]]
    fit: Fit | None

    @property
    def _strain(self) -> Strain:
        return self.best.strain

    def _indices(self, low: float, high: float) -> slice:
        delta_f = self._strain.detector.grid.delta_f
        return slice(int(low / delta_f), int(high / delta_f))

    @cached_property
    def aligned(self) -> np.ndarray:
        """The unfitted template, aligned over the bands that make its error most local."""
        strain = self._strain
        weights = strain.detector.weights
        of_signal = power(strain.values, weights)
        has_signal = of_signal > 0

        def has_power(values: np.ndarray, within: slice) -> bool:
            terms = power(values, weights)
            return terms[within].sum() > _LEAST_POWER * terms.sum()

        def mean_log_error(values: np.ndarray) -> float:
            error = abs(values[has_signal] / strain.values[has_signal] - 1)
            return of_signal[has_signal] @ np.log(error + _EXACT)

        edges = sorted({edge for band in self.bands.values() for edge in band})
        runs = [self._indices(low, high) for low, high in combinations(edges, 2)]
        candidates = (
            template.values * alignment(template.values, strain, run)
            for template in self.unfitted
            for run in runs
            if has_power(template.values, run) and has_power(strain.values, run)
        )
        return min(candidates, key=mean_log_error)

    def shares_of_bands(self) -> dict[str, float]:
        """Return, for each band, the fraction of δχ² removed if the models agree in it."""
        shares = {}
        for name, band in self.bands.items():
            inside = self._indices(*band)
            mended = self._strain.values.copy()
            mended[inside] = self.aligned[inside]
            shares[name] = self._share_gone(mended)
        return shares

    def shares_of_modes(self) -> tuple[dict[str, float], tuple[Note, ...]]:
        """Return that fraction for each mode of either model, or notes on why there are none."""
        weights = self._strain.detector.weights
        models = self._strain.signal.model, self.best.template.model
        of_signal = Modes(models[0], self._signal_from, weights)
        of_template = Modes(models[1], self._template_from, weights)
        notes = tuple(
            Note(
                "no-modes",
                f"no mode is tried, since {model.name} does not give its modes one by one; for "
                "that, a model must make only those in mode_array",
            )
            for model, modes in zip(models, (of_signal, of_template), strict=True)
            if DOMINANT not in modes.strains
        )
        modes = list(of_signal.strains | of_template.strains)
        if notes or modes == [DOMINANT]:
            return {}, notes

        aligned = self._aligned_modes(of_signal, of_template)
        errors = {mode: aligned.get(mode, 0) - of_signal.strains.get(mode, 0) for mode in modes}
        parts = {name_of(mode): error for mode, error in errors.items()}
        if len(modes) > 2:
            parts[HIGHER_MODES] = sum(errors.values()) - errors[DOMINANT]
        shares = {name: self._share_gone(self._strain.values + parts[name]) for name in parts}
        return shares, ()

    def _aligned_modes(self, of_signal: Modes, of_template: Modes) -> dict[Mode, np.ndarray]:
        """Return the template's modes, oriented to confine the error to the fewest modes."""
        strain = self._strain
        weights = strain.detector.weights
        dominant = replace(strain, values=of_signal.strains[DOMINANT])
        shared = [mode for mode in of_template.strains if mode in of_signal.strains]

        def best_orientation_without(mode: Mode) -> Binary:
            model = of_template.model_of([each for each in of_template.strains if each != mode])
            binary = self.unfitted[-1].binary
            template = make_template(model, binary | model.options, strain.detector)
            rest = replace(strain, values=strain.values - of_signal.strains[mode])
            return refit(matched(rest, template), "orientation").template.binary

        def modes_at(binary: Binary) -> dict[Mode, np.ndarray]:
            binary = without(binary, "mode_array")
            made = {
                mode: self._template_from(of_template.model_of([mode]), binary)
                for mode in of_template.strains
            }
            factor = alignment(made[DOMINANT], dominant)
            return {mode: values * factor for mode, values in made.items()}

        def mean_log_error(modes: dict[Mode, np.ndarray]) -> float:
            sizes = np.array([sigma(of_signal.strains[mode], weights) for mode in shared])
            errors = [sigma(modes[mode] - of_signal.strains[mode], weights) for mode in shared]
            return sizes @ np.log(errors / sizes + _EXACT)

        binaries = [template.binary for template in self.unfitted]
        if self.best.maximized != "time-phase":
            binaries += [best_orientation_without(mode) for mode in shared if mode != DOMINANT]
        return min(map(modes_at, binaries), key=mean_log_error)

    def _signal_from(self, model: Model, changes: Binary) -> np.ndarray:
        signal = self._strain.signal
        binary = signal.binary | changes
        told = signal.model.as_signal(binary, signal.grid, thorough=False) | model.options
        strain = model.projected(
            model.polarizations(told, signal.grid), binary | model.options, signal.grid
        )
        return self._strain.detector.scaled(strain, model, binary)

    def _template_from(self, model: Model, changes: Binary) -> np.ndarray:
        detector = self._strain.detector
        binary = self.unfitted[-1].binary | changes | model.options
        return detector.scaled(model.strain(binary, detector.grid), model, binary)

    def _share_gone(self, values: np.ndarray) -> float:
        """Return the fraction of δχ² removed when the signal is replaced by `values`.

        The template is fitted again, both from the signal's parameters and from the best fit.
        """
        strain = replace(self._strain, values=values)
        fits = [
            refit(Match.of(strain, start), self.best.maximized, self.fit, _LOCAL_EFFORT)
            for start in (self.unfitted[-1], self.best.template)
        ]
        mended = max(fits, key=lambda match: match.value)
        edges = mended.template.edges(self.result.num_bins)
        left = mended.overlap.accuracy(edges, snr=self.result.snr).delta_chisq_r
        return 1 - left / self.result.delta_chisq_r
