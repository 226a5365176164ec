"""Finding an event's template in each detector, and separating the event from the noise."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ...base.isolation import isolated, one_thread
from ...base.notices import Note
from ...core.peak import phasors
from ...fit.in_noise import fit_in_noise
from ...fit.network import Recording, SharedTemplate
from ...fit.notes import FIXED_TEMPLATE
from ...fit.parameters import Fit, all_modelled, check_fit, expanded
from ...parameters.binary import ORIENTATION, Binary, duration, without
from ...waveforms.model import Model
from .data import DetectorData


@dataclass(frozen=True)
class Fitting:
    """The settings of the template's fit. The fields are arguments of `measure_event`."""

    time: float
    window: float
    maximize: str
    fit: Fit | None = None
    effort: float = 1


@dataclass(frozen=True, eq=False)
class Found:
    """One row's template, as fitted to the strain."""

    #: The row's binary, with what the fit has changed.
    binary: Binary
    shared: SharedTemplate
    recordings: Sequence[Recording]
    #: The parameters that were fitted.
    fit: Fit | None
    #: The template's duration, and the duration for which each detector's segment was cut, in
    #: seconds.
    seconds: float
    cut_for: Sequence[float]
    notes: tuple[Note, ...]

    def matched(self) -> list[np.ndarray]:
        """Return each detector's template, at the time, phase and amplitude of its peak."""
        spectra = []
        for template, overlap in zip(self.shared.templates, self.shared.overlaps, strict=True):
            grid = template.detector.grid
            amplitude = overlap.correlation.at(overlap.time).sum() / overlap.template_sigma
            delayed = template.values * phasors(-overlap.time, 0, grid.size, grid.delta_f)
            spectra.append(amplitude * delayed)
        return spectra


def seconds_in(data: DetectorData, binary: Binary) -> float:
    """Return the duration in seconds of a binary's template in a detector."""
    return duration(binary, max(binary.get("f_lower", 0), data.detector.grid.f_lower))


def find(
    model: Model,
    given: Binary,
    data: Sequence[DetectorData],
    fitting: Fitting,
    near: Sequence[Binary] | None = None,
) -> Found:
    """Return the loudest template, starting from the binary `given` or from any `near` ones."""
    guesses, dropped = zip(
        *(_first_guess(model, given, each, fitting.time) for each in data), strict=True
    )
    cut_for = [seconds_in(each, given | guess) for each, guess in zip(data, guesses, strict=True)]
    recordings = [
        each.on_source(seconds, fitting.window) for each, seconds in zip(data, cut_for, strict=True)
    ]
    start = SharedTemplate.of(model, guesses, recordings)
    fit = fitting.fit
    if fit:
        check_fit(fit, model, start.widest)
    if fitting.maximize == "parameters" and not model.is_fixed:
        fit = expanded(fit, all_modelled(start.widest))
    shared = fit_in_noise(start, recordings, fitting.maximize, fit, fitting.effort, near)

    # For a single-mode model the orientation only sets the phase, so it says nothing of the
    # source's orientation.
    unknown = ORIENTATION if model.traits.is_simple else ("polarization",)
    binary = given | without(shared.widest.binary, *unknown)
    for each in data:  # since the fit may have made it longer
        each.check_room(seconds_in(each, binary), fitting.window)
    notes = dropped[0]
    if model.is_fixed and fitting.maximize != "time-phase":
        notes += (FIXED_TEMPLATE,)
    is_one_chirp = model.is_fixed or model.traits.is_simple
    if not is_one_chirp and "inclination" not in {*given, *model.options, *(fit or ())}:
        text = "the template is face-on, since no inclination is given or fitted"
        notes += (Note("face-on", text),)
    seconds = max(seconds_in(each, binary) for each in data)
    return Found(binary, shared, recordings, fit, seconds, cut_for, notes)


def _first_guess(
    model: Model, binary: Binary, data: DetectorData, time: float
) -> tuple[Binary, tuple[Note, ...]]:
    """Return the starting parameters of a row's template in one detector, with any notes.

    If the binary has a sky position, the detector's antenna response applies.
    """
    detector = data.detector
    seen = without(binary, "detector")
    if binary.keys() >= {"ra", "dec"}:
        seen = {"tc": time} | seen | {"detector": detector.name}
    own, notes = model.as_template(model.completed(seen, detector.grid), detector.grid)
    if model.is_fixed:
        return own, notes
    if binary.get("f_lower", 0) > detector.grid.f_lower:
        own = {"f_lower": binary["f_lower"]} | own
    return detector.templating.applied(model, own, detector.grid), notes


@dataclass(frozen=True, eq=False)
class FirstLook:
    """The templates from a first fit, made before the event is removed from the PSD estimate."""

    #: By row, the fitted binary in each detector.
    binaries: Mapping[int, Sequence[Binary]]
    #: The loudest template's strain in each detector (None if every fit failed), and its row.
    events: Sequence[np.ndarray | None]
    row: int = 0


def first_look(
    rows: Mapping[int, tuple[Model, Binary]], data: Sequence[DetectorData], fitting: Fitting
) -> FirstLook:
    """Fit `rows` for the first time. A row that fails is skipped, and records its error later."""

    @one_thread()
    def look(chosen: Sequence[int]) -> tuple[float, FirstLook]:
        found = {row: find(*rows[row], data, fitting) for row in chosen}
        best = max(found, key=lambda row: found[row].shared.snr)
        loudest = found[best]
        events = list(map(DetectorData.in_time, data, loudest.matched(), loudest.cut_for))
        binaries = {row: each.shared.binaries for row, each in found.items()}
        return loudest.shared.snr, FirstLook(binaries, events, best)

    def tried(chosen: Sequence[int]) -> list[tuple[float, FirstLook]]:
        try:
            return [isolated(partial(look, chosen), "the template's model")]
        except Exception:
            return [each for row in chosen for each in tried([row])] if len(chosen) > 1 else []

    looks = tried(list(rows)) if rows else []
    if not looks:
        return FirstLook({}, [None] * len(data))
    _, loudest = max(looks, key=lambda each: each[0])
    binaries = {row: own for _, each in looks for row, own in each.binaries.items()}
    return replace(loudest, binaries=binaries)
