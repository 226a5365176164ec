"""Searches compared at one false-alarm rate, on the same signals, noise and glitches."""

from __future__ import annotations

import json
from collections.abc import Mapping, Sequence
from typing import Any, Unpack

import numpy as np
from astropy.table import Table
from numpy.typing import ArrayLike
from pycbc.conversions import mchirp_from_mass1_mass2

from ...adapters.series import digest
from ...base.errors import InputError, positive
from ...base.options import Setting
from ...batch.points import point_set
from ...batch.runner import RunOptions, run
from ...batch.study import Record, Study
from ...batch.table import packed
from ...batch.unused import unused_columns
from ...io.tables import Points
from ...noise.sources import GlitchInputs, GlitchSource, Times
from ...parameters.bystanders import warn_of_unused
from ...pipeline.injection_run import USUAL_SNR_THRESHOLD
from ...pipeline.network import Network
from ...pipeline.pipeline import Pipeline, significance_options
from ...pipeline.simulation import SimulatedSearch
from ...waveforms.model import Model
from ...waveforms.waveform import WaveformLike
from ..background.study import Background
from ..forecast.criterion import Criterion, ifar_limits
from ..forecast.injecting import InjectionRun, check_draws
from ..forecast.signal_set import SignalSet, signal_set
from ..forecast.weights import reach_of
from ..volume.population import Population, reweighted
from .candidates import Candidate, candidates_of
from .comparison import COMPARED_STEPS, finished


def tune(
    signal: WaveformLike | None,
    bank: Points,
    points: Points,
    network: Network,
    vary: Mapping[str, Sequence[object]],
    *,
    ifar_threshold: float = 1,
    glitches: Mapping[str, GlitchSource] | None = None,
    glitch_rate: float | Mapping[str, float] | None = None,
    glitch_times: Mapping[str, Times] | None = None,
    signal_times: ArrayLike = (),
    effort: float = 1,
    template: WaveformLike | Sequence[str] | None = None,
    noise_draws: int = 100,
    seed: int = 0,
    num_points: int | None = None,
    distance_distribution: str | None = None,
    injection_options: Mapping[str, Setting] | None = None,
    population: Population | None = None,
    **running: Unpack[RunOptions],
) -> Table:
    """Return the sensitive volume of each of several searches, at one false-alarm rate.

    Each gets its own background and so its own threshold. All see the same signals, draws of noise
    and glitches, so their ratios are known far better than their volumes.

    Parameters
    ----------
    vary : Mapping of str to list
        The candidates for keywords of `Search` or `Network`, or for ``bank``, ``template`` or
        ``signal``, as in ``{"chisq_bins": ["O3", 4, 16]}``. Several keywords give every
        combination. The first is the baseline. A ``chisq_bins`` of 0 is a search without χ².
    ifar_threshold : float
        The inverse false-alarm rate, in years.
    glitches, glitch_rate, glitch_times, signal_times, effort
        As in `background`. Without glitches, χ² has nothing to reject.
    population : callable, optional
        As in `sensitive_volume`.
    signal, bank, points, network, template, noise_draws, seed, num_points
        As in `forecast`.
    distance_distribution, injection_options, **running
        As in `forecast`.

    Returns
    -------
    astropy.table.Table
        A row for each candidate, with its ``threshold``, its ``volume`` in Gpc³, and its
        ``volume_ratio`` to the baseline. `summarize` gives the recommendation.

    Raises
    ------
    InputError
        Before any work, for a keyword that cannot be varied, a candidate that is not valid, or a
        population with support where no signal was drawn.

    Examples
    --------
    >>> from pycbc_chi2acc import Search
    >>> search = Search("aLIGOZeroDetHighPower", segment_length=4, approximant="IMRPhenomD")
    >>> network, bank = Network({"H1": search, "L1": search}), {"mass1": 40, "mass2": 25}
    >>> points, vary = bank | {"distance": (100, 9000)}, {"chisq_bins": [4, 16]}
    >>> table = tune("IMRPhenomD", bank, points, network, vary, num_points=40, effort=0.2)
    >>> table["chisq_bins"].tolist(), float(table["volume_ratio"][0])
    ([4, 16], 1.0)
    """
    if of_one_search := running.keys() & {"threshold", "background_file", "trigger_dir"}:
        raise InputError(
            f"{min(of_one_search)} is of one search, and each candidate has its own; leave it out"
        )
    check_draws(noise_draws, seed)
    ifar = positive("ifar_threshold", ifar_threshold)
    candidates = candidates_of(vary, signal, bank, template, network)
    drawn = point_set(points, num_points, seed, signal=candidates[0].signal)
    pipeline = candidates[0].pipeline
    signals = signal_set(
        candidates[0].signal,
        drawn,
        pipeline,
        seed,
        distance_distribution,
        injection_options,
        network,
    )
    if population is not None:
        generated = signals.settings.get("total_generated", len(signals.columns["mass1"]))
        signals.columns["volume_weight"] = reweighted(signals.columns, population, generated)
        signals.settings["weighting"] = "comoving, for the population given"

    noise = GlitchInputs(glitches, glitch_rate, glitch_times, signal_times)
    options = {"ifar_threshold": ifar, "noise_draws": int(noise_draws), "seed": int(seed)}
    return run(_Tune(candidates, signals, noise, effort, **options), **running)


class _Injections(InjectionRun):
    """The signals of one model, in searches that share their SNRs."""

    def evaluate(self, row: int) -> Record:
        """Return who is on, and the statistic by pipeline, by step and by draw."""
        arrival, draws = self.arrival(row), self.options["noise_draws"]
        stats = np.zeros((len(self.simulated.pipelines), len(COMPARED_STEPS), 0))
        if arrival.injection:
            seed = self.options["seed"], row
            found = (
                arrival.injection.in_noise(seed, draws)
                if draws
                else arrival.injection.roughly_in_silence()
            )
            criterion = Criterion(ifar=self.options["ifar_threshold"])
            ladders = []
            for events in found:
                limits = ifar_limits(significance_options(events.pipeline.network)["limit_ifar"])
                events = events.without(criterion.beyond_limit(limits))
                ladders.append(events.ladder(USUAL_SNR_THRESHOLD, COMPARED_STEPS))
            stats = np.array(ladders)
        return {"live": " ".join(arrival.live), "stats": stats, "notes": arrival.notes}


class _Tune(Study):
    """Its rows are the batches of each background, and then the signals."""

    kind = "tune"
    columns = {"data": str, "notes": str}  # noqa: RUF012
    data_columns = ("data",)

    def __init__(
        self,
        candidates: list[Candidate],
        signals: SignalSet,
        noise: GlitchInputs,
        effort: float,
        **options: Any,
    ) -> None:
        self._candidates = candidates
        self._signals = signals
        self._backgrounds: list[Background] = []
        self._runs: list[_Injections] = []
        #: For each candidate: its background, its run, and its pipeline's place in both.
        self._places: list[dict[str, int]] = [{} for _ in candidates]
        for filtering in dict.fromkeys(each.filtering for each in candidates):
            alike = [at for at, each in enumerate(candidates) if each.filtering == filtering]
            self._add_group(alike, noise, effort, options)

        self._batches = [
            (n, row) for n, each in enumerate(self._backgrounds) for row in range(len(each))
        ]
        first = self._backgrounds[0]
        super().__init__(
            {"task_number": np.arange(len(self._batches) + len(self._runs[0]))},
            first.search,
            **first.options | self._runs[0].options,
            candidates=[each.labels for each in candidates],
        )

    def _add_group(
        self, alike: list[int], noise: GlitchInputs, effort: float, options: dict[str, Any]
    ) -> None:
        """Add the background and the injection runs of candidates that share their SNRs."""
        searches: dict[str, int] = {}
        runs: dict[Any, int] = {}
        pipelines: list[Pipeline] = []
        signals: list[Any] = []
        for at in alike:
            candidate = self._candidates[at]
            # Those that differ only in the signals' model share a pipeline too.
            search = str(
                {name: label for name, label in candidate.labels.items() if name != "signal"}
            )
            if searches.setdefault(search, len(pipelines)) == len(pipelines):
                pipelines.append(candidate.pipeline)
            model = candidate.labels.get("signal")
            if runs.setdefault(model, len(signals)) == len(signals):
                signals.append(candidate.signal)
            self._places[at] = {
                "background": len(self._backgrounds),
                "run": len(self._runs) + runs[model],
                "pipeline": searches[search],
            }
        simulated = SimulatedSearch(pipelines)
        self._backgrounds.append(Background(simulated, noise, effort, options["seed"]))
        self._runs += [_Injections(each, self._signals, simulated, **options) for each in signals]

    @staticmethod
    def finished(table: Table) -> Table:
        return finished(table)

    def preflight(self) -> None:
        for each in self._runs:
            each.preflight()
        warn_of_unused(unused_columns(self._runs[0]), "the points")

    def models(self, row: int) -> list[Model]:
        return self._runs[0].models(max(0, row - len(self._batches)))

    def inputs(self) -> dict[str, str]:
        columns = self._signals.columns
        found = {"signals": digest(*(columns[name] for name in sorted(columns)))}
        for number, each in enumerate([*self._backgrounds, *self._runs]):
            found |= {f"{name} of search {number}": value for name, value in each.inputs().items()}
        for number, candidate in enumerate(self._candidates):
            pipeline = candidate.pipeline
            found[f"candidate {number}"] = str([pipeline.settings, pipeline.inputs()])
        return found

    def recipes(self) -> dict[str, Any]:
        return {
            "backgrounds": [each.recipes()["batches"] for each in self._backgrounds],
            "batches": [len(each) for each in self._backgrounds],
            "places": self._places,
            # As text, since a result keeps every number as a float.
            "labels": json.dumps([each.labels for each in self._candidates]),
            "ini_lines": [each.ini_lines() for each in self._candidates],
        }

    def evaluate(self, row: int) -> Record:
        if row < len(self._batches):
            number, batch = self._batches[row]
            return self._backgrounds[number].evaluate(batch)

        row -= len(self._batches)
        records = [each.evaluate(row) for each in self._runs]
        binary = {name: values[row : row + 1] for name, values in self._signals.columns.items()}
        arrays = {f"stats_{n}": each["stats"].astype(np.float32) for n, each in enumerate(records)}
        arrays["live"] = np.array([each["live"] for each in records])
        arrays["weight"] = binary["volume_weight"]
        arrays["mchirp"] = mchirp_from_mass1_mass2(binary["mass1"], binary["mass2"])
        arrays["reach"] = reach_of(binary, self.options["weighting"])
        notes = dict.fromkeys(note for each in records for note in each["notes"])
        return {"data": packed(arrays), "notes": " | ".join(notes)}
