"""The χ² of a real event, in all detectors."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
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
from ...fit.absorption import Absorption
from ...fit.in_noise import fit_in_noise
from ...fit.network import SharedTemplate
from ...fit.notes import FIXED_TEMPLATE
from ...fit.parameters import check_fit
from ...io.files import FilePath
from ...io.tables import Columns, Points
from ...parameters.binary import ORIENTATION, Binary, duration, without
from ...pipeline.network import Network
from ...population.points import points_of
from ...search.bins import empty_bins_note
from ...search.search import Search, detector_of, lowest
from ...waveforms.model import Model
from ...waveforms.rules import ModelRule
from ...waveforms.waveform import WaveformLike, as_model
from ..pair.network import check_free_phase, shared_matches, strains_of
from ..pair.study import check_options, fit_options
from .data import DetectorData, by_detector, stretch_at
from .off_source import FEWEST, off_source_chisqs
from .searches import default_settings, searches_of, suited_to
from .traces import traces_of
from .triggers import (
    OF_A_TEST,
    OF_THE_ALTERNATIVE,
    Trigger,
    arrival_notes,
    chisq_test,
    marginal_notes,
    noise_notes,
    told_apart,
)

_OF_A_PEAK = "end_time", "phase", "noise_level"
#: More rows than this are taken for a posterior, each of which would be fitted to the same end.
_MOST_STARTS = 50
#: So many first rows are tried for one that the figures can show.
_ROWS_TRIED = 3


@logging_notices()
def measure_event(
    template: WaveformLike | Sequence[str],
    points: Points,
    strain: Mapping[str, TimeSeries | FilePath],
    network: Network | Search | FilePath | Sequence[FilePath] | None = None,
    *,
    time: float,
    window: float = 0.1,
    maximize: str = "parameters",
    fit: Sequence[str] | None = None,
    effort: float = 1,
    chisq_bins: int | str | None = None,
    low_frequency_cutoff: float | None = None,
    high_frequency_cutoff: float | None = None,
    alternative: WaveformLike | None = None,
    confidence: float = 0.95,
    off_source_trials: int = 1000,
    num_points: int | None = None,
    seed: int = 0,
    **running: Unpack[RunOptions],
) -> Table:
    """Fit a model to an event in each detector's strain, and test it with the search's χ².

    One template serves all detectors, and each has its own time, phase and amplitude.

    Parameters
    ----------
    template
        The model, as in `compare`.
    points : path, table or dict
        Rough masses in the detector's frame, or a posterior, as in `survey`.
    strain : Mapping
        Each detector's raw strain: a time series of gwpy, PyCBC or LAL, or a file's path.
    network : Network, Search, str or paths, optional
        The search, with its PSDs. With a preset's name such as "O3", an ini's path or None, each
        PSD is estimated from its strain.
    time, window : float
        The merger's GPS time, and the seconds on either side of it in which each peak is sought.
    maximize : {"parameters", "orientation", "time-phase"}
    fit, effort
        As in `compare`. For a posterior, choose "time-phase".
    chisq_bins, low_frequency_cutoff, high_frequency_cutoff : optional
        In place of the search's. Without one, they are the O3 rule, 20 Hz and 1024 Hz.
    alternative : optional
        Another model. The result then says whether its difference from `template` would show.
    confidence : float
        That of the excluded δχ²_r. A p-value below 1 − `confidence` counts as a rejection.
    off_source_trials : int
        The most injections of the template into the noise around the event.
    num_points, seed, **running
        As in `survey`.

    Returns
    -------
    astropy.table.Table
        A row for each of `points`. It has the template, and ``H1_snr``, ``H1_chisq_r``,
        ``H1_newsnr``, ``H1_p_value``, ``H1_end_time`` and so on. ``p_value`` is that of the sum of
        the detectors' χ² in Gaussian noise, and ``off_source_p_value`` that in the real noise.

    Raises
    ------
    InputError
        For a time outside the strain, a gap at the event or whitened strain, and as `survey` does.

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
    columns = points_of(points, num_points, seed, signal=alternative, template=template)

    sources = by_detector(strain)
    stretches = {
        ifo: stretch_at(source, ifo, options["time"], options["window"])
        for ifo, source in sources.items()
    }
    settings = {
        "chisq_bins": chisq_bins,
        "low_frequency_cutoff": low_frequency_cutoff,
        "high_frequency_cutoff": high_frequency_cutoff,
    }
    overrides = {name: value for name, value in settings.items() if value is not None}
    defaults = default_settings(columns, stretches, low_frequency_cutoff)
    searches = searches_of(network, sources, defaults, overrides)
    study = _Event(template, alternative, columns, stretches, searches, **options)
    if maximize == "parameters" and len(study) > _MOST_STARTS:
        note = (
            f"each of the {len(study):,} rows is fitted anew; to test a posterior's samples as "
            "they are, and far sooner, give maximize='time-phase' (--maximize time-phase)"
        )
        notify(note)
    return run(study, **running)


def _is_face_on_by_default(model: Model, binary: Binary) -> bool:
    """Return whether a model's higher modes are hidden, only since no inclination is given."""
    is_one_chirp = model.is_fixed or model.traits.is_simple
    return not is_one_chirp and "inclination" not in binary | model.options


@dataclass(frozen=True, eq=False)
class _Found:
    """One row's template in the strain."""

    #: The row's binary with what the fit has changed, and how long its template lasts.
    binary: Binary
    seconds: float
    shared: SharedTemplate
    triggers: dict[str, Trigger]
    notes: tuple[Note, ...]


class _Event(BinaryStudy):
    """Each binary's template against the strain of every detector."""

    kind = "event"
    vital = ("chisq_r", "p_value")

    def __init__(
        self,
        template: Any,
        alternative: Any,
        points: Columns,
        stretches: Mapping[str, TimeSeries],
        searches: Mapping[str, Search],
        **options: Any,
    ) -> None:
        self._templates = ModelRule(template)
        self._alternative = None if alternative is None else as_model(alternative)
        self._searches, self._notes = suited_to(searches, stretches)
        self._data = {
            ifo: DetectorData(detector_of(search).named(ifo), stretches[ifo], options["time"])
            for ifo, search in self._searches.items()
        }
        super().__init__(
            points,
            lowest(self._searches.values()),
            template=self._templates.label,
            alternative=self._alternative and self._alternative.label,
            ifos=list(self._data),
            psds=[f"{ifo}: {each.detector.description}" for ifo, each in self._data.items()],
            **options,
        )
        own: dict[str, type] = dict.fromkeys((*OF_A_TEST, *_OF_A_PEAK), float)
        own["num_bins"] = int
        self.columns = {
            **dict.fromkeys(OF_A_TEST, float),
            "off_source_trials": int,
            **dict.fromkeys(OF_THE_ALTERNATIVE if self._alternative else (), float),
            **{f"{ifo}_{name}": kind for ifo in self._data for name, kind in own.items()},
            "template_approximant": str,
            **{f"template_{name}": float for name in TEMPLATE_PARAMETERS},
            "maximized": str,
            "converged": bool,
            "on_bound": str,
            **NOTE_COLUMNS,
        }

    def models(self, row: int) -> list[Model]:
        template = self._templates.for_binary(self.binary(row))
        return [template, self._alternative] if self._alternative else [template]

    def check(self, row: int) -> None:
        binary = self.binary(row)
        model = self._templates.for_binary(binary)
        if fit := self.options.get("fit"):
            check_fit(fit, model)
        for each in self._data.values():
            grid = each.detector.grid
            model.check_duration(binary | model.options, grid)
            each.on_source(self._seconds(binary | model.options, each), self.options["window"])
            each.detector.rule.count(binary | {"f_lower": grid.f_lower})

    def recipes(self) -> dict[str, Any]:
        """Return the models, and the curves from which the figures of one row are drawn."""
        found: dict[str, Any] = {"templates": [model.recipe for model in self._templates.models]}
        if self._drawn:
            row, _, traces = self._drawn
            found["figures"] = {"row": row, "detectors": traces}
        return found

    @cached_property
    def _drawn(self) -> tuple[int, Output, dict[str, Any]] | None:
        """The first row that succeeds, with its results and its curves."""
        for row in range(min(len(self), _ROWS_TRIED)):
            try:
                output, traces = isolated(partial(self._with_traces, row), self._templates.label)
            except Exception:  # which the row will meet again, and then record as its error
                continue
            return row, output, traces
        return None

    @one_thread()
    def _with_traces(self, row: int) -> tuple[Output, dict[str, Any]]:
        found = self._found(row)
        traces = {
            ifo: traces_of(each.recording, each.template, each.result, each.level, found.seconds)
            for ifo, each in found.triggers.items()
        }
        return self._output(found), traces

    def compute(self, row: int) -> Output:
        if self._drawn and self._drawn[0] == row:
            return self._drawn[1]
        return self._output(self._found(row))

    @staticmethod
    def _seconds(binary: Binary, data: DetectorData) -> float:
        """Return how long a binary's template lasts in a detector."""
        return duration(binary, max(binary.get("f_lower", 0), data.detector.grid.f_lower))

    def _first_guess(
        self, model: Model, binary: Binary, data: DetectorData
    ) -> tuple[Binary, tuple[Note, ...]]:
        """Return a row's template in one detector, which sees its polarizations from its place."""
        detector = data.detector
        seen = without(binary, "detector")
        if binary.keys() >= {"ra", "dec"}:
            seen = {"tc": self.options["time"]} | seen | {"detector": detector.name}
        own, notes = model.as_template(model.completed(seen, detector.grid), detector.grid)
        if model.is_fixed:
            return own, notes
        if binary.get("f_lower", 0) > detector.grid.f_lower:
            own = {"f_lower": binary["f_lower"]} | own
        return detector.templating.applied(model, own, detector.grid), notes

    def _found(self, row: int) -> _Found:
        options = self.options
        data = list(self._data.values())
        given = self.binary(row)
        model = self._templates.for_binary(given)
        guesses, dropped = zip(
            *(self._first_guess(model, given, each) for each in data), strict=True
        )
        recordings = [
            each.on_source(self._seconds(given | guess, each), options["window"])
            for each, guess in zip(data, guesses, strict=True)
        ]
        start = SharedTemplate.of(model, guesses, recordings)
        if fit := options.get("fit"):
            check_fit(fit, model, start.widest)
        shared = fit_in_noise(start, recordings, options["maximize"], fit, options.get("effort", 1))

        # The orientation of a single chirp is only its phase, and says nothing of the source's.
        unknown = ORIENTATION if model.traits.is_simple else ("polarization",)
        binary = given | without(shared.widest.binary, *unknown)
        notes = [*self._notes, *dropped[0], *shared.notes]
        triggers = {}
        counts = {}  # a rule that finds a peak frequency takes as long as a tenth of the template
        for (ifo, each), guess, recording, template, overlap in zip(
            self._data.items(), guesses, recordings, shared.templates, shared.overlaps, strict=True
        ):
            each.on_source(self._seconds(binary, each), options["window"])  # if it is now too long
            rule = each.detector.rule
            key = rule.expression, template.f_lower
            if key not in counts:
                counts[key] = rule.count(binary | {"f_lower": template.f_lower})
            edges = template.edges(counts[key])
            level = each.noise_level(overlap, self._seconds(given | guess, each))
            triggers[ifo] = Trigger(recording, template, overlap.accuracy(edges), level)
            notes += [*each.detector.notes, *template.notes, *empty_bins_note(edges)]
            if (delay := each.louder_peak(overlap)) is not None:
                notes.append(
                    Note(
                        "louder-outside",
                        f"{ifo} has a higher SNR at {options['time'] + delay:.3f} s, outside the "
                        "window; if that is the event, give its time",
                    )
                )
        if model.is_fixed and options["maximize"] != "time-phase":
            notes.append(FIXED_TEMPLATE)
        if _is_face_on_by_default(model, given) and "inclination" not in (fit or ()):
            notes.append(
                Note("face-on", "the template is face-on; give an inclination, or name it in fit")
            )
        seconds = max(self._seconds(binary, each) for each in data)
        return _Found(binary, seconds, shared, triggers, tuple(notes))

    def _output(self, found: _Found) -> Output:
        options = self.options
        confidence = options["confidence"]
        triggers = list(found.triggers.values())
        edges = [each.result.bin_edges for each in triggers]
        absorption = Absorption(found.shared, edges, options["maximize"], options.get("fit"))
        absorbed = absorption.degrees_of_freedom
        injected = off_source_chisqs(
            list(self._data.values()),
            absorption,
            found.seconds,
            options["window"],
            options["off_source_trials"],
        )
        injected /= np.array([[each.level] for each in triggers])

        output = chisq_test(triggers, sum(absorbed), injected.sum(axis=0), confidence)
        notes = [*found.notes, *arrival_notes(found.triggers, options["window"])]
        for ifo, trigger, lost, own in zip(self._data, triggers, absorbed, injected, strict=True):
            test = chisq_test([trigger], lost, own, confidence) | {
                "end_time": options["time"] + trigger.result.time_shift,
                "phase": trigger.result.phase_shift,
                "noise_level": trigger.level,
                "num_bins": trigger.result.num_bins,
            }
            output |= {f"{ifo}_{name}": value for name, value in test.items()}
            notes += noise_notes(ifo, own, test["dof"])
        is_estimated = any(each.detector.has_estimated_psd for each in self._data.values())
        is_hasty = found.shared.on_bound or options.get("effort", 1) < 1
        if output["p_value"] < 1 - confidence and options["maximize"] == "parameters" and is_hasty:
            notes.append(
                Note(
                    "hasty-fit",
                    "the fit may have missed the best template; before trusting this rejection, "
                    "start from other masses, with an effort of 1 or more",
                )
            )
        notes += marginal_notes(output["p_value"], confidence, is_estimated)
        if options["off_source_trials"] and not injected.size:
            notes.append(
                Note(
                    "no-off-source",
                    "the strain or the segment is too short for off-source injections",
                )
            )
        if self._alternative:
            noncentrality = self._noncentrality_of(self._alternative, found)
            output |= told_apart(noncentrality, triggers, output["dof"], confidence)
            if _is_face_on_by_default(self._alternative, found.binary):
                notes.append(
                    Note(
                        "alternative-face-on",
                        "the alternative is seen face-on, since no inclination is given",
                    )
                )

        template = found.shared.templates[0]
        parameters = {name: float(template.binary.get(name, 0)) for name in TEMPLATE_PARAMETERS}
        per_bin = {name: [getattr(each.result, name) for each in triggers] for name in PER_BIN}
        return output | {
            "off_source_trials": injected.shape[1],
            "template_approximant": template.model.name,
            **{f"template_{name}": value for name, value in parameters.items()},
            "maximized": "time-phase" if template.model.is_fixed else options["maximize"],
            "converged": found.shared.converged,
            "on_bound": " ".join(found.shared.on_bound),
            **note_cells(notes),
            **{name: np.concatenate(parts) for name, parts in per_bin.items()},
        }

    def _noncentrality_of(self, alternative: Model, found: _Found) -> float:
        """Return what the `alternative`, as loud as the event is, would add to the sum of χ²."""
        options = self.options
        detectors = {ifo: each.detector for ifo, each in self._data.items()}
        binary = without(found.binary, "detector", "f_lower", "f_final")
        if binary.keys() >= {"ra", "dec"}:
            binary.setdefault("tc", options["time"])
        strains = {}
        for ifo, strain in strains_of(alternative, binary, detectors, quickly=False).items():
            factor = found.triggers[ifo].result.snr / strain.optimal_snr
            strains[ifo] = replace(strain, values=factor * strain.values)
        fitting = options.get("fit"), options.get("effort", 1)
        matches = shared_matches(strains, found.shared.widest.model, options["maximize"], *fitting)

        total = 0.0
        for ifo, trigger in found.triggers.items():
            # On the event's own number of bins, so that the degrees of freedom are the event's.
            edges = matches[ifo].template.edges(trigger.result.num_bins)
            result = matches[ifo].overlap.accuracy(edges, snr=trigger.result.snr)
            total += replace(trigger, result=result).chisq
        return total
