"""The ``tune`` study: searches compared at one false-alarm rate, on the same signals and noise."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Unpack

import numpy as np
from astropy.table import Table
from numpy.typing import ArrayLike
from pycbc.conversions import mchirp_from_mass1_mass2

from ...base.errors import InputError, checked_seed, positive
from ...base.notices import logging_notices, note_cells
from ...base.options import Setting
from ...batch.runner import RunOptions, run
from ...batch.study import NOTE_COLUMNS, Output, Study, locate
from ...io.files import FilePath
from ...io.tables import Points
from ...noise.levels import noise_levels
from ...noise.sources import GlitchInputs, GlitchSource, Times
from ...pipeline.filtering import Filtering
from ...pipeline.injection_run import USUAL_SNR_THRESHOLD
from ...pipeline.needed_files import FITS, HISTOGRAMS
from ...pipeline.network import Network
from ...pipeline.ranking import Rankings
from ...population.findable import signals_for
from ...population.reweighting import Population, reweighted
from ...population.signal_set import SignalSet, signal_set
from ...waveforms.model import Model
from ...waveforms.waveform import WaveformLike
from ..background.study import Background
from ..forecast.criterion import Criterion, ifar_limits
from ..forecast.injecting import InjectionRun, checked_draws
from .candidates import Candidate, candidates_of
from .comparison import COMPARED_STEPS, CandidateRecord, reduce_tasks
from .refitting import Refitting


@logging_notices()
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
    screening: bool = True,
    num_glitches: int | None = None,
    statistic_dir: FilePath | None = None,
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

    Each candidate search gets its own background, and so its own threshold. All see the same
    signals, noise draws and glitches, so the ratios of their volumes are far more precise than the
    volumes themselves.

    Parameters
    ----------
    vary : Mapping of str to list
        The values to compare, for keywords of `Search` or `Network`, or for ``bank``, ``template``
        or ``signal``, as in ``{"chisq_bins": ["O3", 4, 16]}``. With several keywords, every
        combination is a candidate. The first candidate is the baseline. A ``chisq_bins`` of 0 is a
        search without χ², and "ini" stands for the value that `network` has.
    ifar_threshold : float
        The inverse false-alarm rate at which the candidates are compared, in years.
    glitches, glitch_rate, glitch_times, signal_times, screening, num_glitches, effort
        As in `background`. Without glitches, χ² has nothing to reject.
    statistic_dir : path, optional
        A folder for simulated statistic files. With ``exp_fit``, each candidate gets its own noise
        fits, which are stored here for other shards to reuse. The histograms of ``phasetd`` are
        also made here.
    population : callable or "GWTC-3", optional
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
        Before any work is done, for a keyword that cannot be varied, an invalid candidate, or a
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
            f"{min(of_one_search)} belongs to one search, and each candidate has its own; leave "
            "it out"
        )
    options: dict[str, Any] = {
        "ifar_threshold": positive("ifar_threshold", ifar_threshold),
        "noise_draws": checked_draws(noise_draws),
        "seed": checked_seed(seed),
    }
    to_be_made = (FITS,) if statistic_dir is None else (FITS, HISTOGRAMS)
    candidates = candidates_of(vary, signal, bank, template, network, to_be_made)
    filterings = {}
    for each in candidates:
        if each.filtering not in filterings:
            filterings[each.filtering] = Filtering(each.ranking.network, each.ranking.bank)

    baseline = candidates[0]
    filtering = filterings[baseline.filtering]
    drawn = signals_for(
        points, num_points, seed, baseline.signal, baseline.ranking.network, filtering
    )
    signals = signal_set(
        baseline.signal,
        drawn,
        baseline.ranking.network,
        filtering,
        seed,
        distance_distribution,
        injection_options,
    )
    if population is not None:
        generated = signals.facts.get("total_generated", len(signals.columns["mass1"]))
        weights, weighting = reweighted(signals.columns, population, generated, signals.weighting)
        columns = signals.columns | {"volume_weight": weights}
        signals = replace(signals, columns=columns, weighting=weighting)

    noise = GlitchInputs(glitches, glitch_rate, glitch_times, signal_times, screening, num_glitches)
    refitting = Refitting(candidates, statistic_dir, running)
    candidates = refitting.ranked(filterings, noise, effort, options["seed"])
    return run(_study_of(candidates, filterings, signals, noise, effort, options), **running)


def _study_of(
    candidates: list[Candidate],
    filterings: Mapping[tuple[int, ...], Filtering],
    signals: SignalSet,
    noise: GlitchInputs,
    effort: float,
    options: Mapping[str, Any],
) -> _Tune:
    """Return the study, with a background per filtering and an injection run per signal model."""
    backgrounds: list[Background] = []
    runs: list[_Injections] = []
    records = {}
    for key, filtering in filterings.items():
        alike = [each for each in candidates if each.filtering == key]
        by_search = {each.search_label: each for each in alike}
        by_signal = {each.labels.get("signal"): each.signal for each in alike}
        for each in alike:
            records[each] = CandidateRecord(
                each.labels,
                each.ini_lines(),
                background=len(backgrounds),
                run=len(runs) + list(by_signal).index(each.labels.get("signal")),
                ranking_index=list(by_search).index(each.search_label),
            )
        rankings = Rankings([each.ranking for each in by_search.values()])
        of_noise = Rankings([each.noise_ranking for each in by_search.values()])
        seed = options["seed"]
        backgrounds.append(Background.beside(filtering, rankings[0], of_noise, noise, effort, seed))
        search = filtering, rankings, noise_levels(filtering, rankings, backgrounds[-1].levels)
        runs += [_Injections(model, signals, *search, **options) for model in by_signal.values()]
    return _Tune([records[each] for each in candidates], backgrounds, runs)


class _Injections(InjectionRun):
    """An injection run of one signal model, for searches that share their SNRs."""

    def compute(self, row: int) -> Output:
        """Return the live detectors, and the statistic by ranking, by step and by draw."""
        arrival, draws = self.arrival(row), self.options["noise_draws"]
        stats = np.zeros((len(self.rankings), len(COMPARED_STEPS), 0))
        if arrival.injection:
            if draws:
                found = arrival.injection.in_noise((self.options["seed"], row), draws)
            else:
                found = arrival.injection.zero_noise_on_nodes()
            criterion, ladders = Criterion(ifar=self.options["ifar_threshold"]), []
            for events in found:
                limits = ifar_limits(events.ranking.significance.limit_ifar)
                events = events.without(criterion.beyond_limit(limits))
                ladders.append(events.ladder(USUAL_SNR_THRESHOLD, COMPARED_STEPS))
            stats = np.array(ladders)
        is_live = np.isin(self.filtering.ifos, arrival.live)
        return {"live": is_live, "stats": stats.astype(np.float32), "notes": arrival.notes}


class _Tune(Study):
    """A comparison of searches. Its tasks are each background's batches, and then the signals.

    A signal's task computes that signal in every injection run.
    """

    kind = "tune"
    columns = NOTE_COLUMNS
    needs_reduction = True
    reduce = staticmethod(reduce_tasks)

    def __init__(
        self,
        candidates: list[CandidateRecord],
        backgrounds: list[Background],
        runs: list[_Injections],
    ) -> None:
        self._candidates = candidates
        self._backgrounds = backgrounds
        self._runs = runs
        options = backgrounds[0].options | runs[0].options
        labels = [each.labels for each in candidates]
        super().__init__(backgrounds[0].search, **options, candidates=labels)

    def _locate(self, task: int) -> tuple[Study, int]:
        return locate(task, [*self._backgrounds, self._runs[0]])

    def __len__(self) -> int:
        return sum(map(len, self._backgrounds)) + len(self._runs[0])

    def preflight(self) -> None:
        for each in self._runs:
            each.preflight()

    def models(self, task: int) -> list[Model]:
        part, own = self._locate(task)
        return part.models(own)

    def size_of(self, task: int) -> int:
        part, own = self._locate(task)
        return part.size_of(own)

    def recipes(self) -> dict[str, Any]:
        return {
            "backgrounds": [each.plan for each in self._backgrounds],
            "candidates": self._candidates,
            "steps": COMPARED_STEPS,
            "weighting": self._runs[0].weighting,
            "num_fitted_glitches": max(each.num_fitted_glitches for each in self._backgrounds),
        }

    def compute(self, task: int) -> Output:
        part, own = self._locate(task)
        return part.compute(own) if isinstance(part, Background) else self._of_signal(own)

    def _of_signal(self, row: int) -> Output:
        outputs, first = [each.compute(row) for each in self._runs], self._runs[0]
        binary = first.inputs_of(np.array([row]))
        return {
            **{f"stats_{run}": each["stats"] for run, each in enumerate(outputs)},
            "live": np.array([each["live"] for each in outputs]),
            "weight": binary["volume_weight"],
            "mchirp": mchirp_from_mass1_mass2(binary["mass1"], binary["mass2"]),
            "reach": first.weighting.reach(binary),
            **note_cells(note for each in outputs for note in each["notes"]),
        }
