"""Which part of a model to improve. Each part is made exact in turn, and the fit is repeated.

A fit spreads an error over the whole band, so the bins in which δχ² lies do not show its cause.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace

from ...base.errors import InputError
from ...base.isolation import one_thread
from ...base.notices import Note
from ...core.accuracy import has_error
from ...core.chisq import DEFAULT_EPSILON_MAX
from ...fit.best_fit import best_fit, first_match, refit
from ...search.psd import PsdLike
from ...search.search import Search, as_search, detector_of
from ...waveforms.rules import ModelRule
from ...waveforms.signal import Signal
from ...waveforms.waveform import WaveformLike, as_model
from ..pair.study import check_options, checked_binary, conditions_of, fit_options, may_interpolate
from . import curves
from .mending import Mending
from .parts import bands_of, landmarks
from .result import Diagnosis


@one_thread()
def diagnose(
    signal: WaveformLike,
    template: WaveformLike | Sequence[str],
    params: Mapping[str, float | str],
    search: Search | PsdLike,
    *,
    snr: float | None = None,
    maximize: str = "parameters",
    fit: Sequence[str] | None = None,
    effort: float = 1,
    epsilon_max: float = DEFAULT_EPSILON_MAX,
) -> Diagnosis:
    """Return a model's error against frequency for one binary, and the part that causes its δχ².

    Parameters
    ----------
    signal, template, params, search, snr, maximize, fit, effort, epsilon_max
        As in `compare`. The model to be improved may be either the signal or the template.

    Returns
    -------
    Diagnosis
        It prints the fraction of δχ² that is removed if the inspiral, the merger, the ringdown or
        one mode is made exact. `plot.errors_vs_frequency` draws it.

    Raises
    ------
    InputError
        As in `compare`, and if the binary has no masses from which to find its merger frequency.

    Examples
    --------
    >>> search = Search("O5", segment_length=4, chisq_bins=8)
    >>> binary = {"mass1": 60, "mass2": 15, "inclination": 1}
    >>> diagnose("IMRPhenomXHM", "IMRPhenomXAS", binary, search).to_mend
    'higher modes'
    """
    search = as_search(search)
    detector = detector_of(search)
    check_options(snr, epsilon_max, maximize)
    fitting = fit_options(maximize, fit, effort)
    model = as_model(signal)
    templates = ModelRule(template)
    binary = checked_binary(params, model, templates)
    quickly = may_interpolate(model, templates, maximize)
    strain = Signal.make(model, binary, detector.grid, quickly).seen_by(detector)
    source = strain.signal.binary | model.options
    if not source.keys() >= {"mass1", "mass2"}:
        raise InputError("the merger is placed by the binary's masses; give mass1 and mass2")

    chosen = templates.for_binary(strain.signal.binary)
    best = best_fit(strain, chosen, maximize, **fitting)
    conditions = conditions_of(binary, [search], maximize, fitting.get("fit"))
    result = replace(best.accuracy(None, snr, epsilon_max), conditions=conditions)
    strain = best.strain  # the template may have narrowed its band
    first = first_match(strain, chosen)
    unfitted = [first.template]
    if not chosen.is_fixed and maximize != "time-phase":
        unfitted.append(refit(first, "orientation").template)

    bands = bands_of(source, strain.detector)
    mending = Mending(best, result, unfitted, bands, fitting.get("fit"))
    shares: dict[str, float] = {}
    notes: tuple[Note, ...] = ()
    if has_error(result):
        shares = mending.shares_of_bands()
        of_modes, notes = mending.shares_of_modes()
        # Shares that differ only by rounding keep their order.
        shares = dict(sorted((shares | of_modes).items(), key=lambda item: -round(item[1], 3)))

    edges = curves.cell_edges(strain)
    amplitude, phase = curves.errors(mending.aligned, strain, edges)
    after = best.template.values * curves.alignment(best.template.values, strain)
    fitted_amplitude, fitted_phase = curves.errors(after, strain, edges)
    _, merger, ringdown = landmarks(source)
    return Diagnosis(
        accuracy=result,
        shares=shares,
        bands=bands,
        merger_frequency=merger,
        ringdown_frequency=ringdown,
        frequencies=(edges[:-1] + edges[1:] - 1) / 2 * detector.grid.delta_f,
        amplitude_error=amplitude,
        phase_error=phase,
        fitted_amplitude_error=fitted_amplitude,
        fitted_phase_error=fitted_phase,
        notes=notes,
    )
