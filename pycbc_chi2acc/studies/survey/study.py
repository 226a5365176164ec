"""The ``survey`` study: two models, compared over many binaries."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import Any, Unpack

from astropy.table import Table

from ...base.notices import logging_notices
from ...batch.runner import RunOptions, run
from ...batch.study import Output
from ...core.accuracy import SCALARS, Accuracy
from ...core.chisq import DEFAULT_EPSILON_MAX
from ...fit.best_fit import best_fit
from ...fit.parameters import check_fit
from ...io.tables import Columns, Points
from ...pipeline.network import Network, as_search_or_network
from ...population.points import points_of
from ...search.detector import Detector, Strain
from ...search.match import Match
from ...search.psd import PsdLike
from ...search.search import Search, lowest, profiles_of
from ...waveforms.model import Model
from ...waveforms.rules import ModelRule
from ...waveforms.waveform import WaveformLike
from ..pair.network import (
    check_free_phase,
    detectors_of,
    joint_accuracy,
    shared_matches,
    strains_of,
)
from ..pair.study import check_options, fit_options, may_interpolate
from ..signals import SignalStudy, output_of

#: The columns that a survey of a network has for each detector, and for the whole network.
_OF_A_DETECTOR = (
    "snr",
    "mismatch",
    "num_bins",
    "delta_chisq_r",
    "tolerance",
    "critical_snr",
    "meets_chisq_standard",
    "meets_detection_standard",
)
_OF_THE_NETWORK = {
    "ifo": str,
    "network_snr": float,
    "network_mismatch": float,
    "network_critical_snr": float,
}


@logging_notices()
def survey(
    signal: WaveformLike | None,
    template: WaveformLike | Sequence[str],
    points: Points,
    search: Search | Network | PsdLike,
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
    """Run `compare` on each of many binaries, and return a table with a row for each.

    Parameters
    ----------
    signal, template, search, snr, maximize, fit, effort, epsilon_max
        As in `compare`. If `signal` is None, each row's ``approximant`` is used.
    points : path, table or dict
        The binaries: a file's path, a table or a dict of columns. With `num_points`, it is instead
        a dict of (low, high) ranges and fixed values, or the path of a PyCBC prior ini.
    num_points, seed : int, optional
        The number of binaries to draw, and the random seed.
    **running
        How the study is run: ``output_file``, ``overwrite``, ``nprocesses``, ``shard``, ``timeout``
        and ``progress``.

    Returns
    -------
    astropy.table.Table
        The points, the members of `Accuracy`, and an ``error`` that is empty where a row succeeded.
        With a `Network`, those members are the worst detector's, and each detector also has columns
        such as ``H1_snr``.

    Raises
    ------
    InputError
        For a mistake that would fail every row, or if the output file belongs to another run.

    Examples
    --------
    >>> search = Search("aLIGOZeroDetHighPower", segment_length=4, chisq_bins=8)
    >>> table = survey("IMRPhenomXAS", "IMRPhenomD", {"mass1": [40, 60], "mass2": 30}, search)
    >>> table["meets_chisq_standard"].tolist()
    [True, True]
    """
    search = as_search_or_network(search)
    check_options(snr, epsilon_max, maximize)
    options = {"snr": snr, "maximize": maximize, "epsilon_max": epsilon_max}
    options |= fit_options(maximize, fit, effort)
    points = points_of(points, num_points, seed, signal=signal, template=template)
    if isinstance(search, Network):
        return run(NetworkSurvey(signal, template, points, search, **options), **running)
    return run(Survey(signal, template, points, search, **options), **running)


class Survey(SignalStudy):
    """A survey: each signal against the best fit of the template model, or of a rule's model."""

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

    def compute(self, row: int) -> Output:
        strain, options = self.strain_to_fit(row), self.options
        model = self._templates.for_binary(strain.signal.binary)
        fitting = options.get("fit"), options.get("effort", 1)
        match = best_fit(strain, model, options["maximize"], *fitting)
        return output_of(match, self.accuracy(match))

    def strain_to_fit(self, row: int) -> Strain:
        """Return one row's signal, interpolated for speed where the fit allows that."""
        model, maximize = self.signal_model(row), self.options["maximize"]
        return self.strain(row, may_interpolate(model, self._templates, maximize))

    def accuracy(self, match: Match) -> Accuracy:
        """Return a match's result at the study's SNR."""
        return match.accuracy(None, self.options["snr"], self.options["epsilon_max"])


class NetworkSurvey(Survey):
    """A survey in several detectors, which share one template for each signal."""

    def __init__(
        self, signal: Any, template: Any, points: Columns, network: Network, **options: Any
    ) -> None:
        check_free_phase(options["maximize"])
        self._searches = network.searches
        psds = [f"{ifo}: {each.description}" for ifo, each in self._detectors.items()]
        search = lowest(network.searches.values())
        super().__init__(signal, template, points, search, ifos=network.ifos, psds=psds, **options)
        own = {f"{ifo}_{name}": SCALARS[name] for ifo in network.ifos for name in _OF_A_DETECTOR}
        self.columns = self.columns | _OF_THE_NETWORK | own

    @cached_property
    def _detectors(self) -> dict[str, Detector]:
        return detectors_of(self._searches)

    def recipes(self) -> dict[str, Any]:
        """Return only the PSDs. ``pair`` has one detector, so it cannot repeat a row."""
        return {"psd_profiles": profiles_of(self._searches.values())}

    def compute(self, row: int) -> Output:
        options = self.options
        model = self.signal_model(row)
        quickly = may_interpolate(model, self._templates, options["maximize"])
        strains = strains_of(model, self.binary(row), self._detectors, quickly)
        template = self._templates.for_binary(next(iter(strains.values())).signal.binary)
        fitting = options.get("fit"), options.get("effort", 1)
        matches = shared_matches(strains, template, options["maximize"], *fitting)
        result = joint_accuracy(matches, None, options["snr"], options["epsilon_max"])
        output = output_of(matches[result.ifo], result)
        output |= {name: getattr(result, name) for name in _OF_THE_NETWORK}
        for ifo, own in result.detectors.items():
            output |= {f"{ifo}_{name}": getattr(own, name) for name in _OF_A_DETECTOR}
        return output
