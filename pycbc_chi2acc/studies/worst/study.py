"""The ``worst`` study: the binary, within given ranges, with the lowest critical SNR."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from astropy.table import Table
from tqdm import tqdm

from ...base.errors import InputError, checked_seed, finite, positive
from ...base.isolation import DEFAULT_TIMEOUT
from ...base.notices import logging_notices
from ...base.options import Setting
from ...batch import mpi
from ...batch.pool import Pool
from ...batch.runner import UNIDENTIFIED, inputs_of, meta_of, save
from ...batch.study import Output
from ...batch.table import assemble
from ...core.chisq import DEFAULT_EPSILON_MAX
from ...io.files import FilePath
from ...io.results import occupied
from ...io.table_files import constant
from ...io.tables import Columns
from ...parameters.names import meaning
from ...pipeline.network import Network, as_search_or_network
from ...population.points import points_of
from ...search.psd import PsdLike
from ...search.search import Search
from ...waveforms.rules import ModelRule
from ...waveforms.waveform import WaveformLike, as_model
from ..pair.study import check_options, fit_options
from ..survey.study import NetworkSurvey, Survey
from .optimizer import seek_minimum

#: The number of binaries that are tried at an effort of 1, and the limits on that number.
BINARIES = 300
_LEAST_BINARIES, _MOST_BINARIES = 10, 3000
#: A critical SNR above this reflects only rounding error, so it cannot guide the optimizer.
_HIGHEST_CRITICAL_SNR = 1e5


@logging_notices()
def worst_case(
    signal: WaveformLike,
    template: WaveformLike | Sequence[str],
    ranges: Mapping[str, tuple[float, float] | Setting],
    search: Search | Network | PsdLike,
    *,
    snr: float | None = None,
    effort: float = 1,
    seed: int = 0,
    maximize: str = "parameters",
    fit: Sequence[str] | None = None,
    fit_effort: float = 1,
    epsilon_max: float = DEFAULT_EPSILON_MAX,
    output_file: FilePath | None = None,
    overwrite: bool = False,
    nprocesses: int = 1,
    timeout: float = DEFAULT_TIMEOUT,
    progress: bool | None = None,
) -> Table:
    """Find the binary that fails the χ² standard at the lowest SNR. Return every binary tried.

    Parameters
    ----------
    signal, template, search, snr, maximize, fit, epsilon_max
        As in `compare`. `snr` sets each row's verdict, but does not change which binaries are
        tried.
    ranges : mapping
        (low, high) for each parameter to vary, and a value for each that is fixed. The names are
        those that `survey` takes, such as ``mtotal`` and ``q``.
    effort : float
        A factor on the number of binaries that are tried, which is at most 300 at an effort of 1.
    seed : int
        The optimizer's random seed. The result does not depend on `nprocesses`.
    fit_effort : float
        The ``effort`` of each binary's fit.
    output_file, overwrite, nprocesses, timeout, progress
        As in `survey`, but the file is written only at the end, so a run cannot be resumed.

    Returns
    -------
    astropy.table.Table
        The columns of `survey`, with the lowest ``critical_snr`` first, and any errors last.

    Raises
    ------
    InputError
        If there is no range, if there is a range on which no waveform depends, if no binary can be
        computed, or if `output_file` exists.

    Examples
    --------
    >>> search = Search("O5", segment_length=4, chisq_bins=8)
    >>> ranges = {"mtotal": 80, "q": (1, 4), "inclination": 1}
    >>> table = worst_case("IMRPhenomXHM", "IMRPhenomXAS", ranges, search, effort=0.04)
    >>> int(table["critical_snr"].argmin())  # the worst comes first
    0
    """
    check_options(snr, epsilon_max, maximize)
    budget = _budget(effort)
    seed = checked_seed(seed)
    path = None if output_file is None or mpi.is_worker() else Path(output_file).expanduser()
    if path:
        _check_output(path, overwrite)
    varied, fixed = _split(ranges)
    model = as_model(signal)
    if model.is_face_on_by_default({meaning(str(name)) or name: ranges[name] for name in ranges}):
        varied["inclination"] = 0, np.pi
    options: dict[str, Any] = {"snr": snr, "maximize": maximize, "epsilon_max": epsilon_max}
    options |= fit_options(maximize, fit, fit_effort)
    options |= {"ranges": varied, "fixed": fixed, "most_binaries": budget, "seed": seed}

    models = ModelRule(template).models
    template = models[0] if len(models) == 1 else template  # so that it is checked only once
    search = as_search_or_network(search)
    trials = _Trials(model, template, search, options, nprocesses, timeout)
    hidden = None if progress is None else not progress
    with tqdm(total=budget, disable=hidden, unit="binary") as bar:

        def objective(places: np.ndarray) -> np.ndarray:
            values = trials.log_critical_snrs(places)
            bar.update(len(places))
            return values

        seek_minimum(objective, len(varied), budget, np.random.default_rng(seed))
    study, outputs = trials.worst_first()
    meta = meta_of(study, inputs_of(study) if path else UNIDENTIFIED)
    meta["kind"] = meta["identity"]["kind"] = "worst"
    table = assemble(study, np.arange(len(study)), outputs, meta)
    save(study, table, outputs, path, overwrite)
    return table


def _budget(effort: float) -> int:
    count = round(BINARIES * positive("effort", effort))
    if not _LEAST_BINARIES <= count <= _MOST_BINARIES:
        raise InputError(
            f"effort is {effort}; give {_LEAST_BINARIES / BINARIES:.2g} to "
            f"{_MOST_BINARIES / BINARIES:g}, where 1 tries {BINARIES} binaries"
        )
    return count


def _check_output(path: Path, overwrite: bool) -> None:
    """Refuse now a file that could not be written when the search ends."""
    if path.exists() and not (overwrite and path.is_file()):
        raise occupied(path, "a search for the worst case does not resume")
    if not os.access(path.parent, os.W_OK):
        raise InputError(f"cannot write {path}; choose a folder that exists, and is yours to write")


def _split(ranges: Any) -> tuple[dict[str, tuple[float, float]], dict[str, Any]]:
    """Return the ranges, and the fixed values."""
    if not isinstance(ranges, Mapping):
        raise InputError(
            f"ranges is a {type(ranges).__name__}; give a mapping such as "
            "{'mtotal': (40, 150), 'q': (1, 8)}. A table or a prior is for survey"
        )
    varied, fixed = {}, {}
    for name, value in ranges.items():
        if meaning(str(name)) == "mode_array" or not np.ndim(value):
            fixed[name] = value
            continue
        if len(value) != 2:
            raise InputError(f"{name} is {value}; give (low, high), or one value")
        low, high = (finite(f"an end of {name}'s range", end) for end in value)
        if low > high:
            raise InputError(f"{name}'s range is {value}; give its lower end first")
        if low == high:
            fixed[name] = low
        elif meaning(name) in ("snr", "distance"):
            raise InputError(f"the critical SNR does not depend on {name}; give it one value")
        else:
            varied[name] = low, high
    if not varied:
        raise InputError(
            "there is no range to search; give one as (low, high), or as mass1:30:60 in --params"
        )
    return varied, fixed


class _Trials:
    """The binaries that have been tried, as places in the unit cube, with their results."""

    def __init__(
        self,
        signal: Any,
        template: Any,
        search: Search | Network,
        options: dict[str, Any],
        nprocesses: int,
        timeout: float,
    ) -> None:
        self._models = {"signal": signal, "template": template}
        self._search = search
        self._options = options
        self._nprocesses = nprocesses
        self._timeout = timeout
        self._places: list[np.ndarray] = []
        self._outputs: list[Output] = []

    def _points(self, places: np.ndarray) -> Columns:
        fixed = self._options["fixed"]
        columns = {name: np.repeat(constant(value), len(places)) for name, value in fixed.items()}
        for (name, (low, high)), shares in zip(
            self._options["ranges"].items(), places.T, strict=True
        ):
            columns[name] = (1 - shares) * low + shares * high  # which is exact at both ends
        return points_of(columns, None, 0, **self._models)

    def _survey(self, places: np.ndarray) -> Survey:
        kind: Any = NetworkSurvey if isinstance(self._search, Network) else Survey
        return kind(*self._models.values(), self._points(places), self._search, **self._options)

    def _check_ranges_are_used(self, study: Survey) -> None:
        """Refuse a range that changes no waveform, since the search would seem to cover it."""
        if unused := [name for name in study.unused_columns() if name in self._options["ranges"]]:
            raise InputError(
                f"no waveform depends on {', '.join(unused)}; give the range by PyCBC's name for "
                "the parameter, or leave it out"
            )

    def log_critical_snrs(self, places: np.ndarray) -> np.ndarray:
        """Fit the binaries at `places`, and return ln(critical SNR), or NaN where one fails."""
        survey = self._survey(places)
        with Pool(survey, self._nprocesses, self._timeout) as pool:
            if not self._outputs:
                survey.preflight()
                self._check_ranges_are_used(survey)
            outputs = pool.in_order(range(len(places)))
        self._places += list(places)
        self._outputs += outputs
        if all(output.get("error") for output in self._outputs):
            raise InputError(
                f"the first {len(outputs)} binaries all failed; the first: {outputs[0]['error']}"
            )
        return np.log(np.minimum(_critical_snrs(outputs), _HIGHEST_CRITICAL_SNR))

    def worst_first(self) -> tuple[Survey, list[Output]]:
        """Return the survey of all the binaries that were tried, and what each of them gave."""
        order = np.argsort(_critical_snrs(self._outputs), kind="stable")
        return self._survey(np.array(self._places)[order]), [self._outputs[at] for at in order]


def _critical_snrs(outputs: list[Output]) -> np.ndarray:
    """Return the SNR at which each binary fails: the network's, if there are several detectors."""
    snrs = (each.get("network_critical_snr", each.get("critical_snr", np.nan)) for each in outputs)
    return np.array(list(snrs))
