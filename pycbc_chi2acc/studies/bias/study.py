"""The part of a model's error that a fit absorbs, and so turns into wrong parameters.

Two waveforms of mismatch M can be told apart above the SNR √(c / 2M), where c is a quantile of χ²
(Lindblom, Owen & Brown 2008, arXiv:0809.3844). The same formula between the template at the true
parameters and at the best fit gives the SNR above which the fit is biased (arXiv:2506.10530).
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Unpack

import numpy as np
from astropy.table import Table
from scipy.stats import chi2

from ...base.errors import InputError, positive
from ...base.notices import Note, logging_notices
from ...batch.runner import RunOptions, run
from ...batch.study import Output
from ...core.chisq import DEFAULT_EPSILON_MAX
from ...fit.best_fit import Fitter, first_match
from ...fit.coordinates import Coordinates
from ...fit.fisher import fisher_errors
from ...fit.parameters import (
    ALIGNED_FIT,
    ANGLES,
    PARTS,
    Fit,
    are_exchanged,
    check_fit,
    expanded,
    held_by,
    relabelled,
    value_of,
)
from ...io.tables import Columns, Points
from ...parameters.binary import Binary
from ...population.points import points_of
from ...search.match import Match
from ...search.psd import PsdLike
from ...search.search import Search, as_search
from ...waveforms.model import Model
from ...waveforms.waveform import WaveformLike
from ..pair.study import check_options, fit_options
from ..signals import output_of
from ..survey.study import Survey

#: A smaller mismatch or bias is only rounding.
_ROUNDING = 1e-13
_SINGULAR = Note(
    "singular-fisher",
    "the Fisher matrix is singular, as at equal masses, or is lost in the model's numerical "
    "noise, so there is no sigma; fit fewer parameters, such as mchirp, eta and chi_eff",
)


@logging_notices()
def bias(
    signal: WaveformLike | None,
    template: WaveformLike | Sequence[str],
    points: Points,
    search: Search | PsdLike,
    *,
    fit: Sequence[str] | None = None,
    confidence: float = 0.9,
    snr: float | None = None,
    effort: float = 1,
    epsilon_max: float = DEFAULT_EPSILON_MAX,
    num_points: int | None = None,
    seed: int = 0,
    **running: Unpack[RunOptions],
) -> Table:
    """Return the SNRs above which a model's error is distinguishable, biases a fit, and fails χ².

    Parameters
    ----------
    signal, template, points, search, snr, effort, epsilon_max, num_points, seed, **running
        As in `survey`.
    fit : list of str, optional
        The k parameters to fit. By default they are ``mchirp``, ``q``, ``spin1z`` and ``spin2z``,
        plus ``chi_p``, ``lambda_tilde``, ``eccentricity`` and ``inclination`` where the signals and
        the template's model have them. A name that starts with "+" is added to the default.
    confidence : float
        The confidence level. It sets the quantile c(k) of the χ² distribution with k degrees of
        freedom, on which the SNRs depend.

    Returns
    -------
    astropy.table.Table
        The columns of `survey`, and two further SNRs. Above ``faithful_snr``, the template at the
        true parameters can be told from the signal. Above ``bias_snr``, the true parameters lie
        outside the credible region. For each fitted parameter X, and for ``chi_eff``, there are
        also ``bias_X`` (the fitted value minus the true one), ``sigma_X`` (the Fisher-matrix error)
        and ``bias_snr_X``.

    Raises
    ------
    InputError
        As in `survey`, and for a parameter that the template's model lacks or holds fixed.

    Examples
    --------
    >>> from pycbc_chi2acc import Waveform
    >>> search = Search("aLIGOZeroDetHighPower", segment_length=4, chisq_bins=8)
    >>> spinning, binary = Waveform("IMRPhenomD", spin1z=0.2), {"mass1": 40, "mass2": 20}
    >>> table = bias(spinning, "IMRPhenomD", binary, search, fit=["mchirp", "spin1z"])
    >>> round(float(table["bias_spin1z"][0]), 3)
    0.2
    """
    search = as_search(search)
    check_options(snr, epsilon_max)
    if positive("confidence", confidence) >= 1:
        raise InputError(f"confidence is {confidence}; give a probability below 1, such as 0.9")
    options = {"snr": snr, "maximize": "parameters", "epsilon_max": epsilon_max}
    options |= {"confidence": float(confidence)} | fit_options("parameters", fit, effort)
    points = points_of(points, num_points, seed, signal=signal, template=template)
    return run(_Bias(signal, template, points, search, **options), **running)


def limits_of(table: Table) -> dict[str, str]:
    """Return the names and labels of the columns that hold the SNR limits of `bias`."""
    if not {"faithful_snr", "bias_snr", "num_fitted"} <= {*table.colnames}:
        return {}
    each = [name for name in table.colnames if name.startswith("bias_snr_")]
    return {
        "faithful_snr": "told apart",
        "bias_snr": "fit biased",
        **{name: f"{name.removeprefix('bias_snr_')} biased" for name in each},
        "critical_snr": "χ² notices",
    }


class _Bias(Survey):
    kind = "bias"

    def __init__(
        self, signal: Any, template: Any, points: Columns, search: Search, **options: Any
    ) -> None:
        super().__init__(signal, template, points, search, **options)
        for name in options.get("fit", ()):
            if name in ANGLES:
                raise InputError(f"{name} is always fitted, and has no bias; take it out of fit")
        fitted = [name for model in self._templates.models for name in self._fit(model)]
        own = ["faithful_snr", "bias_snr"]
        own += [f"{of}_{x}" for x in [*fitted, "chi_eff"] for of in ("bias", "sigma", "bias_snr")]
        self.columns = dict.fromkeys(own, float) | {"num_fitted": int} | self.columns

    def _fit(self, model: Model) -> Fit:
        default = (*ALIGNED_FIT, *self._beyond_aligned(model))
        free = tuple(name for name in default if name not in held_by(model))
        fit = expanded(self.options.get("fit"), free)
        if model.is_fixed or not fit:
            raise InputError(f"{model.label} has no parameter to fit; give a model as the template")
        return fit

    def _beyond_aligned(self, model: Model) -> list[str]:
        """Return one parameter for each further effect that both the signals and a model have."""
        of_signals = self.points | (self._model.options if self._model else {})
        names = []
        for name in "chi_p", "lambda_tilde", "eccentricity":
            parts = PARTS.get(name, [name])
            is_modelled = not model.traits.models.isdisjoint(parts)
            if is_modelled and any(np.any(of_signals.get(part, 0)) for part in parts):
                names.append(name)
        if not (model.traits.is_simple or model.traits.is_external):
            names.append("inclination")
        return names

    def compute(self, row: int) -> Output:
        strain = self.strain_to_fit(row)
        model = self._templates.for_binary(strain.signal.binary)
        first = first_match(strain, model)
        fit = self._fit(model)
        check_fit(fit, model, first.template)
        space = Coordinates(first.template, fit)
        if not space.intrinsic:
            raise InputError(f"{fit[0]} only scales {model.name}; fit another parameter")
        fitter = Fitter(first.template, fit=fit, effort=self.options.get("effort", 1))
        at_truth = fitter.oriented(first)
        best = fitter.fitted(first, at_truth)
        best_as_signal = replace(first.strain, values=best.template.values.astype(complex))
        truth_against_best = fitter.oriented(Match.of(best_as_signal, first.template))

        names = [name for name in fit if name != "inclination" or not model.traits.is_simple]
        names = list(dict.fromkeys([*names, "chi_eff"]))
        truth = model.defaults | strain.signal.binary
        must_relabel = space.is_symmetric and are_exchanged(best.template.binary, truth)

        def values(binary: Binary) -> np.ndarray:
            return np.array([value_of(name, binary) for name in names])

        def fitted_values(binary: Binary) -> np.ndarray:
            return values(relabelled(binary) if must_relabel else binary)

        biases = fitted_values(best.template.binary) - values(truth)
        errors = fisher_errors(best.template, fit, fitted_values)
        if errors is None:
            errors = np.full(len(names), np.nan)
            best = replace(best, notes=(*best.notes, _SINGULAR))
        result = self.accuracy(best)

        num_fitted = len(space.intrinsic)
        joint_quantile, single_quantile = chi2.ppf(self.options["confidence"], [num_fitted, 1])
        output = output_of(best, result) | {
            "num_fitted": num_fitted,
            "faithful_snr": _ratio(joint_quantile, 2 * (1 - at_truth.value)) ** 0.5,
            "bias_snr": _ratio(joint_quantile, 2 * (1 - truth_against_best.value)) ** 0.5,
        }
        for name, offset, error in zip(names, biases.tolist(), errors.tolist(), strict=True):
            output[f"bias_{name}"] = offset
            output[f"sigma_{name}"] = error / result.snr
            output[f"bias_snr_{name}"] = _ratio(single_quantile**0.5 * error, abs(offset))
        return output


def _ratio(limit: float, error: float) -> float:
    """Return `limit` / `error`, or infinity if the error is only rounding."""
    if math.isnan(limit):
        return math.nan
    return float(limit / error) if error > _ROUNDING else math.inf
