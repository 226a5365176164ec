"""`compare`: two waveform models, for one binary."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, overload

import numpy as np

from ...base.errors import InputError, positive, unknown
from ...base.isolation import one_thread
from ...base.notices import Note
from ...base.options import Json
from ...batch.unused import ignored_by
from ...core.accuracy import Accuracy, as_plain, checked_epsilon
from ...core.chisq import DEFAULT_EPSILON_MAX
from ...fit.best_fit import MODES, best_fit
from ...fit.parameters import Fit, checked_fit
from ...parameters.binary import NAMES, Binary, checked, standardized
from ...parameters.bystanders import unrecognized, warn_of_unused
from ...pipeline.network import Network, as_search_or_network
from ...search.bins import BinRule
from ...search.psd import PsdLike
from ...search.search import Search, detector_of, lowest, profiles_of, settings_of
from ...search.series import Bins, ManyBins, rules_of
from ...waveforms.model import Model
from ...waveforms.rules import ModelRule
from ...waveforms.signal import Signal
from ...waveforms.simulation import Simulation
from ...waveforms.waveform import WaveformLike, as_model
from .network import check_free_phase, detectors_of, joint_accuracy, shared_matches, strains_of

#: A fit with more effort would take hours.
_MOST_EFFORT = 1000


@overload
def compare(
    signal: WaveformLike,
    template: WaveformLike | Sequence[str] | None,
    params: Mapping[str, float | str],
    search: Search | Network | PsdLike,
    *,
    snr: float | None = ...,
    maximize: str = ...,
    fit: Sequence[str] | None = ...,
    effort: float = ...,
    epsilon_max: float = ...,
    chisq_bins: int | str | None = ...,
) -> Accuracy: ...
@overload
def compare(
    signal: WaveformLike,
    template: WaveformLike | Sequence[str] | None,
    params: Mapping[str, float | str],
    search: Search | Network | PsdLike,
    *,
    snr: float | None = ...,
    maximize: str = ...,
    fit: Sequence[str] | None = ...,
    effort: float = ...,
    epsilon_max: float = ...,
    chisq_bins: ManyBins,
) -> list[Accuracy]: ...
@one_thread()
def compare(
    signal: WaveformLike,
    template: WaveformLike | Sequence[str] | None,
    params: Mapping[str, float | str],
    search: Search | Network | PsdLike,
    *,
    snr: float | None = None,
    maximize: str = "parameters",
    fit: Sequence[str] | None = None,
    effort: float = 1,
    epsilon_max: float = DEFAULT_EPSILON_MAX,
    chisq_bins: Bins | None = None,
) -> Accuracy | list[Accuracy]:
    """Return the mismatch and δχ² of the model `template` against `signal`, for one binary.

    Parameters
    ----------
    signal, template
        Each is an approximant's name, a `Waveform`, or anything from which a `Waveform` can be
        made. `template` may also be an ``--approximant`` rule, or None for the search's
        approximant.
    params : Mapping
        The binary's parameters, by PyCBC's names. Give ``detector``, ``ra``, ``dec`` and ``tc`` to
        apply a detector's antenna response.
    search : Search, Network or PSD
        A PSD, or a noise curve's name such as "O5", means the default `Search` with that PSD. With
        a `Network`, all detectors share one template, but each has its own time, phase and
        amplitude. The result is then that of the worst detector, and its ``detectors`` holds every
        detector's result.
    snr : float, optional
        The matched-filter SNR, or the network SNR for a `Network`. It overrides a distance. With
        neither an SNR nor a distance, it is 20.
    maximize : {"parameters", "orientation", "time-phase", "physical"}
        What to fit the template over. "time-phase" fits the time and a constant phase,
        "orientation" also fits the orientation, and "parameters" also fits masses and spins.
        "physical" is "orientation" without the constant phase, which gives the unfaithfulness of
        model papers.
    fit : list of str, optional
        The parameters that "parameters" varies besides the orientation, such as ``mchirp``, ``q``,
        ``chi_eff``, ``inclination`` and ``lambda_tilde``. By default they are all those that both
        models have.
    effort : float
        A factor on the number of templates that the fit tries.
    epsilon_max : float
        The mismatch that the detection standard allows.
    chisq_bins : int, str, or a list of them, optional
        Overrides the search's bins. A list gives a result for each item, and reuses the waveforms,
        the fit and the peak.

    Returns
    -------
    Accuracy, or a list with one for each of a list of `chisq_bins`

    Raises
    ------
    InputError
        For input that cannot give a trustworthy number, such as parameters for physics that the
        signal's model lacks.

    Examples
    --------
    >>> search = Search("aLIGOZeroDetHighPower", segment_length=4, chisq_bins=8)
    >>> result = compare("IMRPhenomXAS", "IMRPhenomD", {"mass1": 40, "mass2": 30}, search, snr=20)
    >>> result.meets_chisq_standard, result.mismatch < 1e-3
    (True, True)
    """
    search = as_search_or_network(search)
    rules, many = ([None], False) if chisq_bins is None else rules_of(chisq_bins)
    check_options(snr, epsilon_max, maximize)
    fitting = fit_options(maximize, fit, effort)
    first = search.searches[search.ifos[0]] if isinstance(search, Network) else search
    detector = detector_of(first)
    if template is None and first.approximant is None:
        raise InputError("the search names no approximant; give a template")
    model = as_model(signal)
    templates = ModelRule(first.approximant if template is None else template)
    binary = checked_binary(params, model, templates)
    # A user's own model takes any name, so only a trial shows that one is misspelt.
    strange = unrecognized({name: np.atleast_1d(binary[name]) for name in binary.keys() - NAMES})
    models = model, *templates.models
    warn_of_unused(ignored_by(models, binary, sorted(strange), detector.grid), "params")

    quickly = may_interpolate(model, templates, maximize)
    results: list[Accuracy]
    if isinstance(search, Network):
        check_free_phase(maximize)
        strains = strains_of(model, binary, detectors_of(search.searches), quickly)
        chosen = templates.for_binary(strains[search.ifos[0]].signal.binary)
        matches = shared_matches(strains, chosen, maximize, **fitting)
        results = [joint_accuracy(matches, rule, snr, epsilon_max) for rule in rules]
    else:
        strain = Signal.make(model, binary, detector.grid, quickly).seen_by(detector)
        match = best_fit(strain, templates.for_binary(strain.signal.binary), maximize, **fitting)
        results = [match.accuracy(rule, snr, epsilon_max) for rule in rules]
    searches = list(search.searches.values()) if isinstance(search, Network) else [search]
    for index, rule in enumerate(rules):
        conditions = conditions_of(binary, searches, maximize, fitting.get("fit"), rule)
        notes = results[index].notes + _unused(binary, model)
        results[index] = replace(results[index], notes=notes, conditions=conditions)
    return results if many else results[0]


def conditions_of(
    binary: Binary,
    searches: Sequence[Search],
    maximize: str,
    fit: Fit | None,
    rule: BinRule | None = None,
) -> dict[str, Json]:
    """Return the conditions that a one-binary result must share with its baseline."""
    settings = settings_of(lowest(searches)) | {"maximize": maximize, "fit": fit}
    if rule:
        settings["chisq_bins"] = rule.expression
    return as_plain({"binary": binary, "settings": settings, "psd_profiles": profiles_of(searches)})


def checked_binary(params: Mapping[str, Any], signal: Model, templates: ModelRule) -> Binary:
    """Return the checked parameters, with those that a simulation fixes."""
    params = signal.with_masses(params)
    first, *others = templates.models
    if isinstance(first, Simulation) and not others and first.with_masses(params) is not params:
        params = first.as_binary(first.with_masses(params))  # the signal gets this same binary
    models = signal, *templates.models
    own_names = frozenset().union(*(model.own_names for model in models))
    binary = checked(standardized(params, own_names))
    strange = sorted(binary.keys() - NAMES)
    if strange and not any(model.takes_any_name for model in models):
        raise unknown("parameter", strange[0], sorted(NAMES))
    return binary


def check_options(snr: float | None, epsilon_max: float, maximize: str = MODES[0]) -> None:
    """Refuse bad options before any work is done."""
    checked_epsilon(epsilon_max)
    if snr is not None:
        positive("snr", snr)
    if maximize not in MODES:
        raise unknown("mode of maximize", maximize, MODES)


def fit_options(maximize: str, fit: Sequence[str] | None, effort: float) -> dict[str, Any]:
    """Return the checked keywords of `best_fit`. Defaults are left out, as results omit them."""
    if fit is not None and maximize != "parameters":
        raise InputError(f"fit needs maximize='parameters', and that is {maximize!r}; drop one")
    if positive("effort", effort) > _MOST_EFFORT:
        raise InputError(f"effort is {effort}; give at most {_MOST_EFFORT}, where 1 is the default")
    options: dict[str, Any] = {}
    if fit is not None:
        options["fit"] = checked_fit(fit)
    if float(effort) != 1:
        options["effort"] = float(effort)
    return options


def may_interpolate(signal: Model, templates: ModelRule, maximize: str) -> bool:
    """Return whether the signal may be interpolated, as that error is small beside the fit's."""
    return maximize == "parameters" and all(signal.name != each.name for each in templates.models)


def _unused(binary: Binary, signal: Model) -> tuple[Note, ...]:
    names = ["f_lower", "f_final"]
    if signal.traits.is_defined_by_start(binary):  # which then starts at the binary's f_lower
        names.remove("f_lower")
    return tuple(
        Note(
            "band-unused",
            f"{name} in params is not used to start or end a model; for that, make it an option "
            f"of the signal, as in Waveform(name, {name}=…) or --signal-options",
        )
        for name in names
        if binary.get(name)
    )
