"""The unfaithfulness that model papers quote, over a grid of each signal's orientations."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import Any, Unpack

import numpy as np
from astropy.table import Table

from ...base.errors import InputError, listed, unknown, whole_number
from ...base.notices import Note, logging_notices, note_cells
from ...batch.runner import RunOptions, run
from ...batch.study import NOTE_COLUMNS, Output
from ...core.accuracy import Accuracy
from ...core.chisq import DEFAULT_EPSILON_MAX, DEFAULT_SNR
from ...fit.best_fit import Fitter, first_match, matched
from ...fit.parameters import ANGLES
from ...io.tables import Points
from ...parameters.binary import SKY, without
from ...population.points import points_of
from ...search.detector import Strain
from ...search.match import Match
from ...search.psd import PsdLike
from ...search.search import Search, as_search
from ...waveforms.signal import Cancelled, Signal
from ...waveforms.waveform import WaveformLike
from ..pair.study import check_options, fit_options
from ..survey.study import Survey

#: The columns of 1 − F, with their labels.
UNFAITHFULNESS = {
    "unfaithfulness_min": "least unfaithfulness",
    "unfaithfulness_mean": "mean",
    "unfaithfulness_snr_weighted": "SNR-weighted",
    "unfaithfulness_max": "greatest",
}
_MODES = "physical", "orientation"
_MOST_ANGLES = 256
#: The parameters of a row that the grid of orientations replaces.
_REPLACED = *ANGLES, "ra", "dec", "detector", "distance"
#: The members of `Accuracy` that are the same at every orientation, and those that a row has true
#: only if every orientation does.
_SHARED = "snr", "num_bins", "tolerance", "epsilon_max"
_OF_ALL = "meets_chisq_standard", "meets_detection_standard", "converged"


@logging_notices()
def faithfulness(
    signal: WaveformLike | None,
    template: WaveformLike | Sequence[str],
    points: Points,
    search: Search | PsdLike,
    *,
    num_phases: int = 8,
    num_polarizations: int = 8,
    snr: float | None = None,
    maximize: str = "physical",
    effort: float = 1,
    epsilon_max: float = DEFAULT_EPSILON_MAX,
    num_points: int | None = None,
    seed: int = 0,
    **running: Unpack[RunOptions],
) -> Table:
    """Return each binary's unfaithfulness 1 − F and δχ², over the signal's orientations.

    F is the real overlap at equal inclination, maximised over the template's time, reference phase,
    polarization and in-plane spin angle (arXiv:2303.18046, Eqs. 30–36).

    Parameters
    ----------
    signal, template, points, search, effort, epsilon_max, num_points, seed, **running
        As in `survey`.
    num_phases, num_polarizations : int
        The size of the grid of the signal's orientations. ``coa_phase`` takes the values 2πi /
        `num_phases`, and κ = 2ψ takes the values πj / `num_polarizations`, for integers i and j.
    snr : float, optional
        The SNR at which δχ² is given, for every orientation. By default it is the row's ``snr``, or
        else 20.
    maximize : {"physical", "orientation"}
        "orientation" also gives the template the free phase that it has in a search.

    Returns
    -------
    astropy.table.Table
        The points, with ``unfaithfulness_min``, ``_mean``, ``_max`` and ``_snr_weighted``,
        ``delta_chisq_r_snr_weighted`` and ``critical_snr_min``. A row meets a standard if every
        orientation does.

    Raises
    ------
    InputError
        As in `survey`, and for a fixed series, which has only one orientation.

    Examples
    --------
    >>> search = Search("aLIGOZeroDetHighPower", segment_length=4, chisq_bins=8)
    >>> binary = {"mass1": 60, "mass2": 20, "inclination": 1}
    >>> table = faithfulness("IMRPhenomXHM", "IMRPhenomXAS", binary, search, num_phases=2)
    >>> bool(0.01 < table["unfaithfulness_snr_weighted"][0] < 0.1)
    True
    """
    check_options(snr, epsilon_max)
    if maximize not in _MODES:
        raise unknown("mode of maximize", maximize, _MODES)
    counts = {"num_phases": num_phases, "num_polarizations": num_polarizations}
    counts = {name: whole_number(name, count, 1, _MOST_ANGLES) for name, count in counts.items()}
    options = {"snr": snr, "maximize": maximize, "epsilon_max": epsilon_max, **counts}
    options |= fit_options(maximize, None, effort)
    points = points_of(points, num_points, seed, signal=signal, template=template)
    search = as_search(search)
    return run(_Faithfulness(signal, template, points, search, **options), **running)


class _Faithfulness(Survey):
    kind = "faithfulness"
    vital = ("unfaithfulness_snr_weighted", "delta_chisq_r_snr_weighted")

    def __init__(self, *given: Any, **options: Any) -> None:
        super().__init__(*given, **options)
        own = dict.fromkeys(
            [*UNFAITHFULNESS, "delta_chisq_r_snr_weighted", "critical_snr_min"], float
        )
        band = "compared_f_lower", "compared_f_upper", "template_approximant", *NOTE_COLUMNS
        self.columns = own | {name: self.columns[name] for name in (*_SHARED, *_OF_ALL, *band)}

    def check(self, row: int) -> None:
        super().check(row)
        signal, template = self.models(row)
        for model in signal, template:
            if model.is_fixed:
                raise InputError(
                    f"{model.name} has one orientation; give a model or a simulation, or use survey"
                )
        for name in ANGLES:
            if name in signal.options:
                raise InputError(f"the signal's {name} runs over a grid; leave out that option")

    def _strains(self, row: int) -> Iterator[Strain]:
        """Yield the signal at each orientation of the grid."""
        model = self.signal_model(row)
        grid = self.detector.grid
        binary = without(model.completed(self.binary(row), grid), *SKY)
        phases = self.options["num_phases"]
        angles = self.options["num_polarizations"]
        for i in range(phases):
            signal = Signal.make(model, binary | {"coa_phase": 2 * math.pi * i / phases}, grid)
            for j in range(angles):
                try:
                    yield signal.seen_by(self.detector, {"polarization": math.pi * j / angles / 2})
                except Cancelled:  # h× vanishes for an edge-on orbit, so this has no weight
                    continue

    def _matches(self, row: int) -> Iterator[Match]:
        """Yield the template's best orientation for each of the signal's."""
        fitter = None
        for strain in self._strains(row):
            model = self._templates.for_binary(strain.signal.binary)
            strain = strain.within_segment(model)
            if fitter is None:  # its waveforms serve every orientation of the signal
                first = first_match(strain, model)
                free_phase = self.options["maximize"] != "physical"
                fitter = Fitter(first.template, free_phase, effort=self.options.get("effort", 1))
            yield fitter.oriented(matched(strain, first.template, first.notes))

    def compute(self, row: int) -> Output:
        self.check(row)
        snr = self.options["snr"] or self.binary(row).get("snr") or DEFAULT_SNR
        results, volumes, detectors = [], [], []
        for match in self._matches(row):
            results.append(match.accuracy(None, snr, self.options["epsilon_max"]))
            volumes.append(match.strain.optimal_snr**3)
            detectors.append(match.strain.detector)

        def each(name: str) -> np.ndarray:
            return np.array([getattr(result, name) for result in results])

        unfaithfulness = each("mismatch")
        volume_kept = np.average((1 - unfaithfulness) ** 3, weights=volumes)
        return {
            "unfaithfulness_min": unfaithfulness.min(),
            "unfaithfulness_mean": unfaithfulness.mean(),
            "unfaithfulness_max": unfaithfulness.max(),
            "unfaithfulness_snr_weighted": 1 - np.cbrt(volume_kept),
            "delta_chisq_r_snr_weighted": np.average(each("delta_chisq_r"), weights=volumes),
            "critical_snr_min": each("critical_snr").min(),
            **{name: getattr(results[0], name) for name in _SHARED},
            **{name: bool(each(name).all()) for name in _OF_ALL},
            "compared_f_lower": max(detector.grid.f_lower for detector in detectors),
            "compared_f_upper": min(detector.f_upper for detector in detectors),
            "template_approximant": match.template.model.name,
            **note_cells(self._notes(row, results)),
        }

    def _notes(self, row: int, results: list[Accuracy]) -> list[Note]:
        binary = self.binary(row)
        notes = [note for result in results for note in result.notes]
        replaced = [name for name in _REPLACED if binary.get(name)]
        if replaced:
            notes.append(
                Note(
                    "orientation-replaced",
                    f"a grid of orientations at one SNR replaces the row's {listed(replaced)}",
                )
            )
        num_missing = self.options["num_phases"] * self.options["num_polarizations"] - len(results)
        if num_missing:
            notes.append(
                Note(
                    "null-orientations",
                    f"the signal vanishes at {num_missing} orientations, which are left out",
                )
            )
        return notes
