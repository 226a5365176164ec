"""The ``bank`` study: each signal's best template in a bank, and the causes of its χ²."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, Unpack

import numpy as np
from astropy.table import Table

from ...bank.engine import BankEngine
from ...base.notices import logging_notices
from ...batch.runner import RunOptions, run
from ...batch.study import Output
from ...core.accuracy import Accuracy
from ...core.chisq import DEFAULT_EPSILON_MAX
from ...fit.best_fit import best_fit, refit
from ...io.tables import Columns, Points
from ...parameters.binary import without
from ...population.points import points_of
from ...search.bank import Bank, open_bank
from ...search.match import Match
from ...search.psd import PsdLike
from ...search.search import Search, as_search
from ...search.template import make_template
from ...waveforms.waveform import WaveformLike
from ..pair.study import check_options
from ..signals import SignalStudy, output_of

BUDGET = ("chisq_waveform", "chisq_bank", "chisq_binning", "chisq_sampling")
#: Gauss–Legendre quadrature over the signal's arrival, from half a sample early to half late.
_ARRIVALS, _ARRIVAL_WEIGHTS = np.polynomial.legendre.leggauss(5)


@logging_notices()
def verify_bank(
    signal: WaveformLike | None,
    bank: Points,
    points: Points,
    search: Search | PsdLike,
    *,
    template: WaveformLike | Sequence[str] | None = None,
    snr: float | None = None,
    epsilon_max: float = DEFAULT_EPSILON_MAX,
    budget: bool = False,
    num_points: int | None = None,
    seed: int = 0,
    **running: Unpack[RunOptions],
) -> Table:
    """Find each signal's best template in a bank, and return its mismatch and δχ².

    δχ² is computed with the bins that the search would give that template.

    Parameters
    ----------
    signal, points, search, snr, epsilon_max, num_points, seed, **running
        As in `survey`.
    bank : path, table or dict
        The template bank: the path of an HDF5 or XML file, a table, or a dict of columns.
    template : str, list of str or Waveform, optional
        The templates' model, or an ``--approximant`` rule. By default it is the search's
        approximant or, if the search has none, the bank's.
    budget : bool
        Also split the search's noise-free χ²_r by cause: the waveform model, the bank, the binning
        and the time sampling. This costs a best fit for each row.

    Returns
    -------
    astropy.table.Table
        The columns of `survey`, and ``template_id``, the best template's row in the bank.

    Raises
    ------
    InputError
        As in `survey`, and for an invalid value in the bank.

    Examples
    --------
    >>> search = Search("aLIGOZeroDetHighPower", segment_length=4, chisq_bins=8)
    >>> bank, binary = {"mass1": [38, 50], "mass2": 20}, {"mass1": 40, "mass2": 20}
    >>> table = verify_bank("IMRPhenomXAS", bank, binary, search, template="IMRPhenomD")
    >>> table["template_id"].tolist()
    [0]
    """
    check_options(snr, epsilon_max)
    options = {"snr": snr, "epsilon_max": epsilon_max, "budget": bool(budget)}
    search = as_search(search)
    templates = open_bank(bank, template, search)
    points = points_of(points, num_points, seed, signal=signal)
    return run(_BankStudy(signal, templates, points, search, **options), **running)


class _BankStudy(SignalStudy):
    kind = "bank"

    def __init__(
        self, signal: Any, bank: Bank, points: Columns, search: Search, **options: Any
    ) -> None:
        super().__init__(signal, bank, points, search, **options)
        self._engine = BankEngine(bank, self.detector)
        budget = (*BUDGET, "chisq_total") if options["budget"] else ()
        self.columns = {"template_id": int} | self.columns | dict.fromkeys(budget, float)

    def compute(self, row: int) -> Output:
        snr = self.options["snr"]
        [match] = self._engine.best(self.strain(row, quickly=True))
        match.template.model.check_duration(match.template.binary, match.strain.detector.grid)
        result = match.accuracy(None, snr, self.options["epsilon_max"])
        output = output_of(match, result) | {"template_id": match.row}
        if self.options["budget"]:
            output |= _budget(_continuous_fit(match).accuracy(None, snr), result, match)
        return output


def _continuous_fit(discrete: Match) -> Match:
    """Return the best fit of the bank's model over continuous parameters.

    It is at least as good as the bank's best template, `discrete`.
    """
    strain = discrete.strain
    model = discrete.template.model
    fit = best_fit(strain, model, "parameters")
    if fit.value >= discrete.value:
        return fit
    binary = without(discrete.template.binary, "f_lower", "f_final")
    from_bank = Match.of(strain, make_template(model, binary, strain.detector))
    return max(refit(from_bank, "parameters"), fit, key=lambda match: match.value)


def _budget(continuous: Accuracy, discrete: Accuracy, match: Match) -> Output:
    """Return what each cause adds to χ²_r, given the model's best fit and the bank's best."""
    overlap = match.overlap
    half_sample = 0.25 / match.strain.detector.grid.nyquist
    # The signal keeps its amplitude as the sample moves off the peak.
    scale = (discrete.snr / (overlap.match() * overlap.optimal_snr)) ** 2
    off_peak = [
        overlap.accuracy(discrete.bin_edges, time=overlap.time + offset).search_chisq_r * scale
        for offset in half_sample * _ARRIVALS
    ]
    total = float(np.average(off_peak, weights=_ARRIVAL_WEIGHTS))
    running = [0, continuous.delta_chisq_r, discrete.delta_chisq_r, discrete.search_chisq_r, total]
    return dict(zip(BUDGET, np.diff(running), strict=True)) | {"chisq_total": total}
