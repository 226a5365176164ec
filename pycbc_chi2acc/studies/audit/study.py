"""The ``audit`` study: a search's triggers, compared with what its injections should give."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, Unpack

import numpy as np
from astropy.table import Table

from ...base.errors import InputError, positive
from ...base.notices import Note, logging_notices
from ...batch.runner import RunOptions, run
from ...batch.study import BinaryStudy, Output
from ...core import noise
from ...core.accuracy import Accuracy
from ...core.chisq import DEFAULT_EPSILON_MAX, degrees_of_freedom
from ...io.files import FilePath
from ...io.tables import Columns, read_points
from ...pipeline.drift import Drift
from ...pipeline.network import Network
from ...pipeline.trigger_files import MeasuredTriggers, detectors_in, file_of, read_triggers
from ...search.bank import Bank, open_bank
from ...search.bins import BinRule
from ...search.detector import Strain
from ...search.match import Match
from ...search.search import Search, detector_of, lowest
from ...search.template import Template
from ...waveforms.injection import Injections
from ...waveforms.signal import Signal
from ...waveforms.waveform import WaveformLike
from ..pair.study import check_options
from ..signals import SignalStudy, output_of
from . import found

_LABELS = {"injection": int, "ifo": str, "status": str, "template_id": int, "psd_segment": int}
_MEASURES = (
    *("trigger_time", "measured_snr", "measured_chisq_r", "predicted_snr", "predicted_chisq_r"),
    *("chisq_probability", "sigmasq_ratio", "measured_psd_var"),
)
#: With the search's own PSD and template, sigmasq agrees to 1e-4. This looser tolerance allows for
#: a similar PSD.
_SIGMASQ_TOLERANCE = 0.05
#: The SNR may differ from its prediction by this much. Gaussian noise scatters it by 1 rms.
_SNR_TOLERANCE = 5


@logging_notices()
def audit(
    triggers: FilePath | Sequence[FilePath],
    injections: FilePath,
    bank: FilePath,
    search: Search | Network | Mapping[str, Search],
    *,
    template: WaveformLike | Sequence[str] | None = None,
    ifo: str | None = None,
    window: float = 1.0,
    found_file: FilePath | None = None,
    forecast: Table | FilePath | None = None,
    injection_scale_factor: float = 1.0,
    injection_f_ref: float | None = None,
    injection_f_final: float | None = None,
    injection_sample_rate: float | None = None,
    pycbc_version: str | None = None,
    epsilon_max: float = DEFAULT_EPSILON_MAX,
    **running: Unpack[RunOptions],
) -> Table:
    """Compare a real search's triggers with the SNR and χ²_r predicted for its injections.

    Each injection is matched with the loudest trigger near it in each detector.

    Parameters
    ----------
    triggers : path or list of paths
        The output of ``pycbc_inspiral`` or ``pycbc_coinc_mergetrigs``, for any number of detectors.
    injections, bank : path
        The search's injection file and bank.
    search : Search, Network, or Mapping of detector to Search
        The search's settings, with the PSD that it used. If the PSD is the path of a merged PSD
        file, each injection gets the PSD of its own segment.
    template, epsilon_max, **running
        As in `verify_bank`.
    ifo : str, optional
        The only detector to audit.
    window : float
        The largest time between an injection and its trigger, in seconds.
    found_file : path, optional
    forecast : Table or path, optional
        The output of ``pycbc_coinc_hdfinjfind``, and the `forecast` to compare it with. Give both
        or neither.
    injection_scale_factor, injection_f_ref, injection_f_final, injection_sample_rate : float
        The search's options of the same names.
    pycbc_version : str, optional
        The version of PyCBC that ran the search, such as "2.8". It decides whether the injections'
        tapers were applied, and trigger files do not record it. By default it is the installed
        version.

    Returns
    -------
    astropy.table.Table
        A row for each injection in each detector.

    Raises
    ------
    InputError
        If the files do not come from the same search. An injection without a trigger raises
        nothing, but its row has an ``error``.

    Examples
    --------
    >>> search = Search.from_ini("search.ini", ifo="H1")
    >>> table = audit("H1-merged.hdf", "injections.hdf", "bank.hdf", search)
    >>> table["status"][:4].tolist()
    ['found', 'found', 'found', 'missed']
    """
    check_options(None, epsilon_max)
    if (found_file is None) != (forecast is None):
        raise InputError(
            "a found-and-missed file is compared with a forecast; give both or neither"
        )
    several = triggers if isinstance(triggers, list | tuple) and triggers else [triggers]
    paths = [file_of("triggers", path) for path in several]
    bank = file_of("bank", bank)
    searches = _searches(search, paths, ifo)
    templates = open_bank(bank, template, lowest(searches.values()))
    path = file_of("injections", injections)
    points = read_points(path)
    if "tc" not in points or "approximant" not in points:
        raise InputError(
            f"{path} has no times or no approximant; give the search's own --injection-file"
        )
    injected = Injections(
        path,
        injection_scale_factor=injection_scale_factor,
        injection_f_ref=injection_f_ref,
        injection_f_final=injection_f_final,
        injection_sample_rate=injection_sample_rate,
        pycbc_version=pycbc_version,
    )
    events = {}
    if found_file is not None:
        events = found.against_forecast(points, file_of("found_file", found_file), forecast)
    options = {"window": positive("window", window), "epsilon_max": epsilon_max}
    measured = read_triggers(paths, list(searches), bank, templates.columns)
    study = _Audit(measured, events, points, injected, templates, searches, **options)
    return run(study, **running)


def _searches(search: Any, paths: Sequence[str], ifo: str | None) -> dict[str, Search]:
    """Return the search of each detector that is to be audited."""
    searches = search.searches if isinstance(search, Network) else search
    if not isinstance(searches, Mapping):
        ifos = detectors_in(paths, ifo or detector_of(search).name)
        return dict.fromkeys(ifos, search)
    ifos = detectors_in(paths, ifo)
    if lacking := [name for name in ifos if name not in searches]:
        raise InputError(f"there are triggers of {lacking[0]}; give its search, or choose one ifo")
    return {name: searches[name] for name in ifos}


class _Audit(SignalStudy):
    """An audit. Its rows run through all the injections in one detector, and then in the next."""

    kind = "audit"
    columns = _LABELS | dict.fromkeys(_MEASURES, float) | BinaryStudy.columns

    def __init__(
        self,
        triggers: Mapping[str, MeasuredTriggers],
        events: Columns,
        points: Columns,
        injections: Injections,
        bank: Bank,
        searches: Mapping[str, Search],
        **options: Any,
    ) -> None:
        self._times = points["tc"]
        self._count = len(self._times)
        self._ifos = list(searches)
        rows = np.tile(np.arange(self._count), len(searches))
        points = {name: values[rows] for name, values in points.items()}
        options = {"ifo": " ".join(searches)} | options | injections.options
        if len(searches) > 1:
            options["psds"] = [
                f"{ifo}: {detector_of(s).description}" for ifo, s in searches.items()
            ]
        super().__init__(None, bank, points, searches[self._ifos[0]], **options)
        self._triggers = triggers
        self._events = events
        self._injections = injections
        self._bank = bank
        self._noise = {ifo: Drift(each, ifo) for ifo, each in searches.items()}
        if events:
            self.columns = self.columns | found.COLUMNS

    def check(self, row: int) -> None:
        BinaryStudy.check(self, row)  # the search injected it, whatever its length and physics

    def compute(self, row: int) -> Output:
        number, injection = divmod(row, self._count)
        output = {name: values[injection].item() for name, values in self._events.items()}
        output |= {"injection": injection, "ifo": self._ifos[number]}
        return output | self._measured(injection, self._ifos[number])

    def _measured(self, row: int, ifo: str) -> Output:
        time, window = self.binary(row)["tc"], self.options["window"]
        trigger = self._triggers[ifo].loudest(time, window)
        if trigger is None and not self._triggers[ifo].covers(time):
            return {"status": "not analysed", "error": "missed: outside the time that was analysed"}
        if trigger is None:
            return {"status": "missed", "error": f"missed: no trigger within {window:g} s"}

        output = {
            "status": "found",
            "template_id": trigger["template_id"],
            "trigger_time": trigger["end_time"],
            "measured_snr": trigger["snr"],
            "measured_psd_var": trigger["psd_var_val"],
        }
        try:
            # The PSDs' segments overlap, so the trigger's sigmasq is used to tell which PSD the
            # search used.
            predictions = self._predictions(row, self._noise[ifo], trigger)
            output |= min(predictions, key=lambda each: abs(np.log(each["sigmasq_ratio"])))
        except InputError as error:
            return output | {"error": str(error)}
        # Once one trigger of a template and segment passes --chisq-snr-threshold, the search gives
        # all of them the real chisq_dof. The quiet ones still have a χ² of exactly 0.
        if trigger["chisq_dof"] < 2 or trigger["chisq"] == 0:
            return output | {"status": "no chisq", "error": "no χ²: the search did not compute it"}
        dof = degrees_of_freedom(int(trigger["chisq_dof"]))
        measured = trigger["chisq"] / dof
        probability = noise.upper_tail(measured, dof, output["predicted_chisq_r"])
        return output | {"measured_chisq_r": measured, "chisq_probability": probability}

    def _predictions(self, row: int, drift: Drift, trigger: dict[str, Any]) -> Iterator[Output]:
        """Yield a prediction for each PSD at the trigger's time. t = 0 is the injection's tc."""
        model, segments = self.signal_model(row), drift.segments(trigger["end_time"])
        grid = drift.detector(segments[0]).grid
        signal = Signal.make(self._injections.model(row, model), self.binary(row), grid)
        for segment in segments:
            strain = signal.seen_by(drift.detector(segment))
            yield self._predicted(row, strain, trigger) | {"psd_segment": segment}

    def _neighbours(self, row: int, trigger: dict[str, Any]) -> Iterator[Note]:
        """Yield a note if the trigger is also within the window of another injection."""
        near = np.flatnonzero(abs(self._times - trigger["end_time"]) <= self.options["window"])
        others = near[near != row]
        if len(others):
            yield Note(
                "near-another",
                f"the trigger is near injection {others[0]} too, which the prediction leaves out",
            )

    def _predicted(self, row: int, strain: Strain, trigger: dict[str, Any]) -> Output:
        match = Match.of(strain, self._bank.template(trigger["template_id"], strain.detector))
        template, expected = match.template, match.num_bins()
        count = int(trigger["chisq_dof"]) if trigger["chisq_dof"] >= 2 else expected
        result = match.accuracy(BinRule(count), None, self.options["epsilon_max"])

        delay = trigger["end_time"] - strain.epoch
        predicted, sigmasq = match.as_trigger(delay, result.bin_edges)
        ratio = trigger["sigmasq"] / sigmasq
        doubts = (
            *_doubts(trigger, template, predicted, expected, ratio),
            *self._neighbours(row, trigger),
        )
        result = replace(result, notes=result.notes + doubts)
        return output_of(match, result) | {
            "predicted_snr": predicted.snr,
            "predicted_chisq_r": predicted.search_chisq_r,
            "sigmasq_ratio": ratio,
        }


def _doubts(
    trigger: dict[str, Any], template: Template, result: Accuracy, num_bins: int, ratio: float
) -> Iterator[Note]:
    """Yield notes on any signs that the real search differed from its description."""
    if result.num_bins != num_bins:
        yield Note(
            "other-bins",
            f"the trigger's {result.num_bins} bins are used, though chisq_bins gives {num_bins}",
        )
    if abs(np.log(ratio)) > _SIGMASQ_TOLERANCE:
        yield (
            Note(
                "other-sigmasq",
                f"the trigger's sigmasq is {ratio:.3g} times the prediction, so the search had "
                "another PSD, cutoff or approximant, or its bank had other rows",
            )
        )
    if abs(trigger["snr"] - result.snr) > _SNR_TOLERANCE:
        yield Note(
            "other-snr",
            f"an SNR of {trigger['snr']:.1f} is far from the predicted {result.snr:.1f}; this is "
            "a noise trigger, or the search had other injections or injection options",
        )
    if template.search_sigmasq() and template.min_f_lower < template.f_lower:
        yield (
            Note(
                "split-bank",
                "these bins assume that the lowest f_lower in the job's bank is "
                f"{template.min_f_lower:g} Hz; if the bank was split, give the job's own part",
            )
        )
