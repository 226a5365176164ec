"""Two models over many binaries."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, Unpack

from astropy.table import Table

from ...batch.points import points_of
from ...batch.runner import RunOptions, run
from ...batch.study import Record
from ...core.accuracy import Accuracy
from ...core.chisq import DEFAULT_EPSILON_MAX
from ...fit.best_fit import best_fit
from ...fit.parameters import check_fit
from ...io.tables import Columns, Points
from ...search.detector import Strain
from ...search.match import Match
from ...search.search import Search
from ...waveforms.model import Model
from ...waveforms.rules import ModelRule
from ...waveforms.waveform import WaveformLike
from ..pair.study import check_options, fit_options, may_interpolate
from ..signals import SignalStudy, record_of


def survey(
    signal: WaveformLike | None,
    template: WaveformLike | Sequence[str],
    points: Points,
    search: Search,
    *,
    snr: float | None = None,
    maximize: str = "parameters",
    fit: Sequence[str] | None = None,
    effort: float = 1,
    epsilon_max: float = DEFAULT_EPSILON_MAX,
    num_points: int | None = None,
    seed: int = 0,
    **running: Unpack[RunOptions],
) -> Table:
    """Return `compare` for each of `points`, as a table with a row for each.

    Parameters
    ----------
    signal, template, search, snr, maximize, fit, effort, epsilon_max
        As in `compare`. A `signal` of None takes each row's ``approximant``.
    points : path, table or dict
        A file's path, a table or a dict of columns. With `num_points`, it is instead a dict of
        (low, high) ranges and fixed values, or the path of a PyCBC prior ini.
    num_points, seed : int, optional
        How many points to draw, and the seed.
    **running
        ``output_file``, ``overwrite``, ``nprocesses``, ``shard``, ``timeout`` and ``progress``.

    Returns
    -------
    astropy.table.Table
        The points, the members of `Accuracy`, and an ``error`` that is empty where a row succeeded.

    Raises
    ------
    InputError
        For a mistake that would fail every row, or an output file of another run.

    Examples
    --------
    >>> search = Search("aLIGOZeroDetHighPower", segment_length=4, chisq_bins=8)
    >>> table = survey("IMRPhenomXAS", "IMRPhenomD", {"mass1": [40, 60], "mass2": 30}, search)
    >>> table["meets_chisq_standard"].tolist()
    [True, True]
    """
    check_options(snr, epsilon_max, maximize)
    options = {"snr": snr, "maximize": maximize, "epsilon_max": epsilon_max}
    options |= fit_options(maximize, fit, effort)
    points = points_of(points, num_points, seed, signal=signal, template=template)
    return run(Survey(signal, template, points, search, **options), **running)


class Survey(SignalStudy):
    """Each signal against the best fit of one model, or of a rule's."""

    kind = "survey"

    def __init__(
        self, signal: Any, template: Any, points: Columns, search: Search, **options: Any
    ) -> None:
        self._templates = ModelRule(template)
        super().__init__(signal, self._templates, points, search, **options)

    def models(self, row: int) -> list[Model]:
        return [self.signal_model(row), self._templates.for_binary(self.binary(row))]

    def check(self, row: int) -> None:
        super().check(row)
        if fit := self.options.get("fit"):
            check_fit(fit, self.models(row)[1])
        self.detector.rule.count(self.binary(row) | {"f_lower": self.detector.grid.f_lower})

    def evaluate(self, row: int) -> Record:
        strain, options = self.strain_to_fit(row), self.options
        model = self._templates.for_binary(strain.signal.binary)
        fitting = options.get("fit"), options.get("effort", 1)
        match = best_fit(strain, model, options["maximize"], *fitting)
        return record_of(match, self.accuracy(match))

    def strain_to_fit(self, row: int) -> Strain:
        """Return one row's signal, made the quick way where a fit allows."""
        model, maximize = self.signal_model(row), self.options["maximize"]
        return self.strain(row, may_interpolate(model, self._templates, maximize))

    def accuracy(self, match: Match) -> Accuracy:
        """Return a match's result at the study's SNR."""
        return match.accuracy(None, self.options["snr"], self.options["epsilon_max"])
