"""The ``event`` study: the χ² test of a model on a real event, in all detectors."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import fields
from functools import cached_property, partial
from typing import Any, Unpack

import numpy as np
from astropy.table import Table
from pycbc.types import TimeSeries

from ...base.errors import InputError, finite, positive, whole_number
from ...base.isolation import isolated, one_thread
from ...base.notices import Note, logging_notices, note_cells, notify
from ...batch.runner import RunOptions, run
from ...batch.study import NOTE_COLUMNS, TEMPLATE_PARAMETERS, BinaryStudy, Output
from ...core.accuracy import PER_BIN
from ...core.chisq import DEFAULT_EPSILON_MAX
from ...fit.absorption import Absorption, filters_of
from ...fit.notes import ending_notes
from ...fit.parameters import check_fit
from ...io.files import FilePath
from ...io.tables import Columns, Points
from ...parameters.binary import Binary, without
from ...pipeline.network import Network
from ...population.points import points_of
from ...search.bins import empty_bins_note
from ...search.detector import Detector
from ...search.search import Search, detector_of, lowest
from ...strain.recorded import RecordedStrain
from ...strain.welch import TooLittleStrain
from ...waveforms.model import Model
from ...waveforms.rules import ModelRule, several_rules
from ...waveforms.waveform import WaveformLike, as_model
from ..pair.network import check_free_phase
from ..pair.study import check_options, fit_options
from . import alternative as alternatives
from .data import TAPER, DetectorData
from .finding import FirstLook, Fitting, Found, find, first_look, seconds_in
from .off_source import FEWEST, off_source_chisqs
from .searches import (
    Gating,
    default_settings,
    durations_of,
    gating_of,
    searches_of,
    segment_holding,
)
from .surroundings import Surroundings, recorded_strains
from .traces import traces_of
from .triggers import (
    OF_A_TEST,
    OF_OTHER_BINS,
    Trigger,
    chisq_test,
    faintness_notes,
    peak_notes,
    with_other_bins,
)

_OF_A_PEAK = "end_time", "phase", "noise_level"
#: More rows than this are assumed to be posterior samples, whose fits would all end at the same
#: template.
_MOST_STARTS = 50
#: This many of the first rows are tried, to find one that the figures can show.
_ROWS_TRIED = 3
#: If the binaries are not fitted, this many are tried, and the loudest is subtracted from the
#: strain before the PSD is estimated.
_FIRST_SAMPLES = 16
#: The bounds on these parameters are not physical, so a fit that ends on one may have stopped
#: short.
_ARBITRARY_BOUNDS = {"mchirp", "mass1", "mass2", "q"}


@logging_notices()
def measure_event(
    template: WaveformLike | Sequence[WaveformLike],
    points: Points,
    strain: Mapping[str, TimeSeries | FilePath | Sequence[TimeSeries | FilePath]],
    network: Network | Search | FilePath | Sequence[FilePath] | None = None,
    *,
    time: float,
    window: float = 0.2,
    maximize: str = "parameters",
    fit: Sequence[str] | None = None,
    effort: float = 1,
    chisq_bins: int | str | None = None,
    low_frequency_cutoff: float | None = None,
    high_frequency_cutoff: float | None = None,
    autogating_threshold: float | None = None,
    alternative: WaveformLike | None = None,
    confidence: float = 0.95,
    off_source_trials: int = 1000,
    num_points: int | None = None,
    seed: int = 0,
    **running: Unpack[RunOptions],
) -> Table:
    """Fit a model to an event in each detector's strain, and test it with the search's χ².

    All detectors share one template, but each has its own time, phase and amplitude.

    Parameters
    ----------
    template
        The model, as in `compare`, or a list of models.
    points : path, table or dict
        Rough detector-frame masses, or posterior samples, in any form that `survey` takes.
    strain : Mapping
        Each detector's raw strain: a time series of gwpy, PyCBC or LAL, a file's path, or a list of
        them. A detector with too little strain is left out, with a `Notice`.
    network : Network, Search, str or paths, optional
        The search, with its PSDs. If it is a preset's name such as "O3", an ini file's path or
        None, each detector's PSD is estimated from its strain.
    time, window : float
        The merger's GPS time, and the seconds on either side of it in which the peak is sought.
    maximize : {"parameters", "orientation", "time-phase"}
    fit, effort
        As in `compare`, but by default every parameter of the model is fitted. To test posterior
        samples as they are, set `maximize` to "time-phase".
    chisq_bins, low_frequency_cutoff, high_frequency_cutoff : optional
        These override the search's values. Without a search, they default to the O3 rule, 20 Hz and
        1024 Hz.
    autogating_threshold : float, optional
        The amplitude of whitened strain above which a glitch is gated; 0 for no autogating. By
        default it is 15, or the search's threshold if that is lower.
    alternative : optional
        Another model. The result then says whether the test would have detected its difference from
        `template`.
    confidence : float
        The confidence level of the upper limit on δχ²_r. A p-value below 1 − `confidence` counts as
        a rejection.
    off_source_trials : int
        The most off-source injections of the template into the noise around the event.
    num_points, seed, **running
        As in `survey`.

    Returns
    -------
    astropy.table.Table
        A row for each of `points` and each model. It has the template's parameters, and each
        detector's ``H1_snr``, ``H1_chisq_r``, ``H1_p_value``, ``H1_end_time`` and so on.
        ``p_value`` is the p-value of the sum of the detectors' χ² in Gaussian noise, and
        ``off_source_p_value`` is its p-value in the real noise.

    Raises
    ------
    InputError
        If no detector has enough strain at the event, if the strain is whitened, and as in
        `survey`.

    Examples
    --------
    >>> from pycbc.noise import noise_from_string
    >>> from pycbc.waveform import get_td_waveform
    >>> noise = noise_from_string("aLIGOZeroDetHighPower", 32 * 2048, 1 / 2048, seed=1)
    >>> binary = {"mass1": 36, "mass2": 29}
    >>> plus, _ = get_td_waveform(
    ...     approximant="IMRPhenomD", **binary, distance=2000, delta_t=1 / 2048, f_lower=15
    ... )
    >>> plus.start_time += 16
    >>> [row] = measure_event("IMRPhenomD", binary, {"H1": noise.inject(plus)}, time=16)
    >>> print(row["H1_snr"] > 10, row["p_value"] > 0.01)
    True True
    """
    check_options(None, DEFAULT_EPSILON_MAX, maximize)
    check_free_phase(maximize)
    if not 0.5 < finite("confidence", confidence) < 1:
        raise InputError(f"confidence is {confidence}; give a number between 0.5 and 1, as 0.95")
    if 0 < whole_number("off_source_trials", off_source_trials) < FEWEST:
        raise InputError(
            f"off_source_trials is {off_source_trials!r}; give a whole number from {FEWEST} up, "
            "or 0 for none"
        )
    options: dict[str, Any] = {
        "time": finite("time", time),
        "window": positive("window", window),
        "maximize": maximize,
        "confidence": float(confidence),
        "off_source_trials": int(off_source_trials),
    }
    options |= fit_options(maximize, fit, effort)
    if autogating_threshold and finite("autogating_threshold", autogating_threshold) < 6:
        raise InputError(
            f"autogating_threshold is {autogating_threshold:g}, which Gaussian noise reaches; "
            "give 6 or more, or 0 for no gates"
        )
    templates = several_rules(template)
    columns = points_of(points, num_points, seed, signal=alternative, template=templates[0])

    strains = recorded_strains(strain)
    settings = {
        "chisq_bins": chisq_bins,
        "low_frequency_cutoff": low_frequency_cutoff,
        "high_frequency_cutoff": high_frequency_cutoff,
    }
    overrides = {name: value for name, value in settings.items() if value is not None}
    defaults = default_settings(columns, strains, options["time"], low_frequency_cutoff)
    searches = searches_of(network, list(strains), defaults, overrides)
    gatings = {ifo: gating_of(network, ifo, autogating_threshold) for ifo in strains}
    usable = _usable(strains, searches, gatings, columns, options["time"], options["window"])
    study = _Event(templates, alternative, columns, *usable, **options)
    if maximize == "parameters" and len(study) > _MOST_STARTS:
        note = (
            f"each of the {len(study):,} rows is fitted anew; to test a posterior's samples as "
            "they are, and much faster, give maximize='time-phase' (--maximize time-phase)"
        )
        notify(note)
    return run(study, **running)


def _usable(
    strains: Mapping[str, RecordedStrain],
    searches: Mapping[str, Search],
    gatings: Mapping[str, Gating],
    points: Columns,
    time: float,
    window: float,
) -> tuple[list[Surroundings], list[DetectorData], list[Note]]:
    """Return the usable detectors' surroundings, their data with the event still in, and notes."""
    typical, longest = durations_of(points, detector_of(lowest(searches.values())).grid.f_lower)
    errors: dict[str, TooLittleStrain] = {}
    candidates = []
    for ifo, strain in strains.items():
        try:
            candidates.append(
                Surroundings.of(strain, searches[ifo], gatings[ifo], time, window, longest)
            )
        except TooLittleStrain as error:
            errors[ifo] = error

    segment = segment_holding(max((each.stretch.duration for each in candidates), default=1))
    usable, data, notes = [], [], []
    for candidate in candidates:
        suited, changes = candidate.suited(segment)
        try:
            own = suited.data()
            if -own.start < typical + window + TAPER:
                own.check_room(typical, window)
        except TooLittleStrain as error:
            errors[candidate.ifo] = error
            continue
        usable.append(suited)
        data.append(own)
        notes += changes

    if not usable:
        raise InputError(str(next(iter(errors.values()))))
    for ifo, reason in errors.items():
        notes.append(Note("detector-left-out", f"{ifo} is left out, since {reason}"))
        notify(notes[-1])
    return usable, data, notes


def compare_rows(tasks: Table) -> Table:
    """With several models, fill in each row's SNR² minus that of the best model for its binary."""
    if "snr_squared_difference" in tasks.colnames:
        num_models = len(tasks.meta["settings"]["templates"])
        squares = np.array(tasks["snr"]).reshape(-1, num_models) ** 2
        best = np.fmax.reduce(squares, axis=1, keepdims=True)
        tasks["snr_squared_difference"] = (squares - best).ravel()
    return tasks


class _Event(BinaryStudy):
    """An event study. Each binary has consecutive rows, one for each model."""

    kind = "event"
    vital = ("chisq_r", "p_value")
    reduce = staticmethod(compare_rows)

    def __init__(
        self,
        templates: Sequence[Any],
        alternative: Any,
        points: Columns,
        surroundings: Sequence[Surroundings],
        data: Sequence[DetectorData],
        notes: Sequence[Note],
        **options: Any,
    ) -> None:
        self._rules = [ModelRule(each) for each in templates]
        self._alternative = None if alternative is None else as_model(alternative)
        self._surroundings = surroundings
        self._data_as_it_is = data
        self._notes = notes
        self._fitting = Fitting(
            **{each.name: options[each.name] for each in fields(Fitting) if each.name in options}
        )
        labels = [rule.label for rule in self._rules]
        ifos = [each.ifo for each in surroundings]
        if len(labels) > 1:
            options["templates"] = labels
        super().__init__(
            {name: np.repeat(values, len(labels), axis=0) for name, values in points.items()},
            lowest(each.search for each in surroundings),
            template=", ".join(labels),
            alternative=self._alternative and self._alternative.label,
            ifos=ifos,
            psds=[f"{each.detector.name}: {each.detector.description}" for each in data],
            **options,
        )
        own: dict[str, type] = dict.fromkeys((*OF_A_TEST, *_OF_A_PEAK), float)
        own["num_bins"] = int
        self.columns = {
            **dict.fromkeys(OF_A_TEST, float),
            **({"snr_squared_difference": float} if len(labels) > 1 else {}),
            "off_source_trials": int,
            **OF_OTHER_BINS,
            **dict.fromkeys(alternatives.COLUMNS if self._alternative else (), float),
            **{f"{ifo}_{name}": kind for ifo in ifos for name, kind in own.items()},
            "template_approximant": str,
            **{f"template_{name}": float for name in TEMPLATE_PARAMETERS},
            "maximized": str,
            "converged": bool,
            "on_bound": str,
            **NOTE_COLUMNS,
        }

    def identity(self) -> dict[str, Any]:
        """Return the inputs, without the data, which the surroundings determine up to rounding."""
        return without(super().identity(), "data_as_it_is")

    def _template_of(self, row: int) -> Model:
        return self._rules[row % len(self._rules)].for_binary(self.binary(row))

    def models(self, row: int) -> list[Model]:
        template = self._template_of(row)
        return [template, self._alternative] if self._alternative else [template]

    def check(self, row: int) -> None:
        model = self._template_of(row)
        binary = self.binary(row)
        if self._fitting.fit:
            check_fit(self._fitting.fit, model)
        for each in self._data_as_it_is:
            grid = each.detector.grid
            model.check_duration(binary | model.options, grid)
            each.check_room(seconds_in(each, binary | model.options), self._fitting.window)
            each.detector.rule.count(binary | {"f_lower": grid.f_lower})

    @cached_property
    def _first_look(self) -> FirstLook:
        """Each model's first fit, from the first binary, or from several if they are not fitted."""
        num_models = len(self._rules)
        wanted = 1 if self._fitting.maximize == "parameters" else _FIRST_SAMPLES
        rows: dict[int, tuple[Model, Binary]] = {}
        for row in range(len(self)):
            if len(rows) >= wanted * num_models:
                break
            with suppress(InputError):
                self.check(row)
                rows[row] = self._template_of(row), self.binary(row)
        return first_look(rows, self._data_as_it_is, self._fitting)

    @cached_property
    def _data(self) -> list[DetectorData]:
        """Each detector's data, with the event subtracted before gating and PSD estimation."""
        return list(map(Surroundings.data, self._surroundings, self._first_look.events))

    @cached_property
    def detector(self) -> Detector:
        """The detector whose PSD the result keeps."""
        return min((each.detector for each in self._data), key=lambda each: each.grid.f_lower)

    def recipes(self) -> dict[str, Any]:
        """Return the models, the gates, and the curves from which one row's figures are drawn."""
        found: dict[str, Any] = {
            "templates": [model.recipe for rule in self._rules for model in rule.models],
            "gates": {
                each.detector.name: [self._fitting.time + gate.time for gate in each.gates]
                for each in self._data
            },
        }
        if self._drawn:
            row, _, traces = self._drawn
            found["figures"] = {
                "row": row,
                "model": self._template_of(row).label,
                "detectors": traces,
            }
        return found

    @cached_property
    def _drawn(self) -> tuple[int, Output, dict[str, Any]] | None:
        """The row that the figures show, with its results and its curves.

        It is the loudest model's row, or else the first row that succeeds.
        """
        rows = list(range(min(len(self), _ROWS_TRIED)))
        if len(self._rules) > 1:
            rows.insert(0, self._first_look.row % len(self._rules))
        for row in rows:
            try:
                output, traces = isolated(partial(self._with_traces, row), "the template's model")
            except Exception:  # the row will fail again when computed, and record its error then
                continue
            return row, output, traces
        return None

    @one_thread()
    def _with_traces(self, row: int) -> tuple[Output, dict[str, Any]]:
        found = self._found(row)
        triggers = self._triggers(found)
        traces = {
            ifo: traces_of(each.recording, each.template, each.result, each.level, found.seconds)
            for ifo, each in triggers.items()
        }
        return self._output(row, found, triggers), traces

    def compute(self, row: int) -> Output:
        if self._drawn and self._drawn[0] == row:
            return self._drawn[1]
        found = self._found(row)
        return self._output(row, found, self._triggers(found))

    def _found(self, row: int) -> Found:
        near = self._first_look.binaries.get(row)
        return find(self._template_of(row), self.binary(row), self._data, self._fitting, near)

    def _triggers(self, found: Found) -> dict[str, Trigger]:
        """Return a template's peak in each detector, on the bins of that detector's search."""
        triggers = {}
        counts = {}  # cached, since a rule with a peak frequency costs a tenth of a template
        for index, data in enumerate(self._data):
            template, overlap = found.shared.templates[index], found.shared.overlaps[index]
            rule = data.detector.rule
            key = rule.expression, template.f_lower
            if key not in counts:
                counts[key] = rule.count(found.binary | {"f_lower": template.f_lower})
            result = overlap.accuracy(template.edges(counts[key]))
            level = data.noise_level(template, found.cut_for[index])
            trigger = Trigger(
                found.recordings[index], template, overlap, result, level, data.share_outside_gates
            )
            triggers[str(data.detector.name)] = trigger
        return triggers

    def _output(self, row: int, found: Found, by_ifo: Mapping[str, Trigger]) -> Output:
        fitting, confidence = self._fitting, self.options["confidence"]
        triggers = list(by_ifo.values())
        edges = [each.result.bin_edges for each in triggers]
        absorption = Absorption(filters_of(found.shared, fitting.maximize, found.fit), edges)
        absorbed = absorption.degrees_of_freedom
        most = self.options["off_source_trials"]
        injected = off_source_chisqs(self._data, absorption, found.seconds, fitting.window, most)
        injected /= np.array([[each.level] for each in triggers])

        output = chisq_test(triggers, sum(absorbed), injected.sum(axis=0), confidence)
        output |= with_other_bins(triggers, absorption.filters)
        for ifo, trigger, lost, own in zip(by_ifo, triggers, absorbed, injected, strict=True):
            test = chisq_test([trigger], lost, own, confidence) | {
                "end_time": fitting.time + trigger.result.time_shift,
                "phase": trigger.result.phase_shift,
                "noise_level": trigger.level,
                "num_bins": trigger.result.num_bins,
            }
            output |= {f"{ifo}_{name}": value for name, value in test.items()}
        notes = self._notes_on(found, by_ifo, is_rejected=output["p_value"] < 1 - confidence)
        if self._alternative:
            place = row // len(self._rules), len(self) // len(self._rules)
            try:
                output |= alternatives.told_apart(
                    self._alternative, found, by_ifo, fitting, output["dof"], confidence, place
                )
            except InputError as error:
                notes.append(Note("no-alternative", f"the alternative is left out, since {error}"))
        if most and not injected.size:
            text = "the strain or the segment is too short for off-source injections"
            notes.append(Note("no-off-source", text))
        template = found.shared.templates[0]
        parameters = {name: float(template.binary.get(name, 0)) for name in TEMPLATE_PARAMETERS}
        per_bin = {name: [getattr(each.result, name) for each in triggers] for name in PER_BIN}
        return output | {
            "off_source_trials": injected.shape[1],
            "template_approximant": template.model.name,
            **{f"template_{name}": value for name, value in parameters.items()},
            "maximized": "time-phase" if template.model.is_fixed else fitting.maximize,
            "converged": found.shared.converged,
            "on_bound": " ".join(found.shared.on_bound),
            **note_cells(notes),
            **{name: np.concatenate(parts) for name, parts in per_bin.items()},
        }

    def _notes_on(
        self, found: Found, triggers: Mapping[str, Trigger], is_rejected: bool
    ) -> list[Note]:
        fitting, shared = self._fitting, found.shared
        notes = [*self._notes, *found.notes, *faintness_notes(list(triggers.values()))]
        for data, (ifo, trigger) in zip(self._data, triggers.items(), strict=True):
            notes += [*data.detector.notes, *trigger.template.notes]
            notes += empty_bins_note(trigger.result.bin_edges)
            notes += peak_notes(ifo, trigger, data, fitting.time, fitting.window)
        if not is_rejected:  # a better template would pass too
            return notes
        bounds = [name for name in shared.on_bound if name in _ARBITRARY_BOUNDS]
        notes += ending_notes(bounds, shared.converged, shared.refusals)
        if fitting.maximize == "parameters" and fitting.effort < 1:
            text = "the fit may have missed the best template; try an effort of 1 or more"
            notes.append(Note("hasty-fit", text))
        return notes
