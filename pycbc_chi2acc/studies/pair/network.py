"""One signal in several detectors, against one template."""

import math
from collections.abc import Mapping
from dataclasses import replace

from ...base.errors import InputError
from ...base.notices import Note
from ...core.accuracy import DEFAULT_SNR_NOTE
from ...core.chisq import DEFAULT_SNR
from ...core.variants import NetworkAccuracy
from ...fit.best_fit import best_fit, first_match
from ...fit.network import Recording, SharedTemplate, fit_shared
from ...fit.notes import ON_BOUND
from ...fit.parameters import Fit, expanded, in_use
from ...parameters.binary import Binary
from ...search.bins import BinRule
from ...search.detector import Detector, Strain
from ...search.match import Match
from ...search.search import Search, detector_of
from ...waveforms.model import Model
from ...waveforms.signal import Signal


def detectors_of(searches: Mapping[str, Search]) -> dict[str, Detector]:
    """Return a network's detectors, each with its antenna response."""
    return {ifo: detector_of(search).named(ifo) for ifo, search in searches.items()}


def check_free_phase(maximize: str) -> None:
    """Refuse ``maximize="physical"``, which would not give each detector its own phase."""
    if maximize == "physical":
        raise InputError(
            "maximize is 'physical', but here each detector has a free phase; choose "
            "'parameters', 'orientation' or 'time-phase'"
        )


def strains_of(
    model: Model, binary: Binary, detectors: Mapping[str, Detector], quickly: bool
) -> dict[str, Strain]:
    """Return one signal as each detector sees it."""
    if "detector" in binary:
        raise InputError("the binary names a detector, and the network has its own; leave that out")
    grid = min((each.grid for each in detectors.values()), key=lambda grid: grid.f_lower)
    signal = Signal.make(model, binary, grid, quickly)
    strains = {ifo: signal.seen_by(detector) for ifo, detector in detectors.items()}
    if binary.keys() >= {"ra", "dec", "tc"}:
        return strains
    note = Note("same-strain", "without ra, dec and tc, every detector sees the same strain")
    return {ifo: replace(each, notes=(*each.notes, note)) for ifo, each in strains.items()}


def shared_matches(
    strains: Mapping[str, Strain],
    model: Model,
    maximize: str,
    fit: Fit | None = None,
    effort: float = 1,
) -> dict[str, Match]:
    """Return each detector's match with the template that gives the highest network SNR.

    A fit in the loudest detector alone finds the right basin, and the joint fit refines it.
    """
    loudest = max(strains, key=lambda ifo: strains[ifo].optimal_snr)
    alone = best_fit(strains[loudest], model, maximize, fit, effort)
    matches = {
        ifo: alone if ifo == loudest else first_match(strain, model)
        for ifo, strain in strains.items()
    }
    if alone.maximized == "time-phase" or len(strains) == 1:
        return matches

    if maximize == "parameters":
        fit = expanded(fit, in_use(first_match(strains[loudest], model)))
    recordings = [Recording(each.strain.detector, each.strain.values) for each in matches.values()]
    binaries = [alone.template.binary] * len(recordings)
    start = SharedTemplate.of(alone.template.model, binaries, recordings)
    start = replace(start, on_bound=alone.on_bound)
    # The signal's own parameters, which have each detector's polarization, may still be better.
    firsts = matches | {loudest: first_match(strains[loudest], model)}
    own = SharedTemplate(
        [each.template for each in firsts.values()], [each.overlap for each in firsts.values()]
    )
    start = max(start, own, key=lambda each: each.snr)
    is_near = not model.traits.is_simple  # a global search is cheap for a single-mode model
    shared = fit_shared(start, recordings, maximize, fit, effort, is_near)
    # The joint fit has bounds of its own.
    notes = [note for note in alone.notes if note.code != ON_BOUND]
    return {
        ifo: Match(
            match.strain,
            template,
            overlap,
            maximized=alone.maximized,
            converged=alone.converged and shared.converged,
            on_bound=shared.on_bound,
            notes=(*notes, *shared.notes),
        )
        for (ifo, match), template, overlap in zip(
            matches.items(), shared.templates, shared.overlaps, strict=True
        )
    }


def joint_accuracy(
    matches: Mapping[str, Match], bins: BinRule | None, snr: float | None, epsilon_max: float
) -> NetworkAccuracy:
    """Return the result in all detectors, at the network's `snr` if that is given."""
    own = {ifo: match.value * match.strain.optimal_snr for ifo, match in matches.items()}
    signal = next(iter(matches.values())).strain.signal
    snr = signal.binary.get("snr") if snr is None else snr
    notes: tuple[Note, ...] = ()
    if snr is None and signal.model.distance(signal.binary) is None:
        snr = DEFAULT_SNR
        notes = (DEFAULT_SNR_NOTE,)
    results = {}
    for ifo, match in matches.items():
        share = own[ifo] / math.hypot(*own.values())
        result = match.accuracy(bins, None if snr is None else snr * share, epsilon_max)
        results[ifo] = replace(result, notes=notes + result.notes)
    return NetworkAccuracy.of(results)
