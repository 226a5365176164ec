"""A search's false-alarm rate against its statistic, from simulated noise and real glitches."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any, Unpack

import numpy as np
from astropy.table import Table
from numpy.typing import ArrayLike

from ...base import limits
from ...base.errors import InputError, checked_seed, positive
from ...base.notices import logging_notices, muted
from ...batch.runner import RunOptions, compute_apart, run
from ...batch.study import NOTE_COLUMNS, Output, Study, require_data
from ...batch.table import reduced
from ...io.files import FilePath
from ...io.tables import Points
from ...noise.batches import (
    LOUDEST,
    Arrays,
    Batch,
    Batches,
    NoisePlan,
    all_events,
    gathered,
)
from ...noise.fitting import BatchMap, NoiseFitter
from ...noise.gaussian import refuse_a_flat_statistic
from ...noise.levels import noise_levels
from ...noise.rates import rate_table
from ...noise.screening import is_worth_screening
from ...noise.sources import GlitchInputs, GlitchSource, Times
from ...noise.statistic_files import StatisticFolder
from ...noise.strain_glitches import StrainGlitches
from ...pipeline.consistency import SearchRecord
from ...pipeline.filtering import Filtering, bank_of
from ...pipeline.network import Network, setup_of, with_statistic_files, without_injections
from ...pipeline.noise_level import as_stored
from ...pipeline.ranking import Ranking, Rankings
from ...pipeline.significance import of_rates
from ...pipeline.statistic import uses_files
from ...waveforms.model import Model
from ...waveforms.waveform import WaveformLike

_MOST_EFFORT = 1000
#: A result lists this many of the highest-ranked glitches of each detector.
_LISTED_GLITCHES = 1000


@logging_notices()
def background(
    bank: Points,
    network: Network,
    *,
    template: WaveformLike | Sequence[str] | None = None,
    glitches: Mapping[str, GlitchSource] | None = None,
    glitch_rate: float | Mapping[str, float] | None = None,
    glitch_times: Mapping[str, Times] | None = None,
    signal_times: ArrayLike = (),
    screening: bool = True,
    num_glitches: int | None = None,
    statistic_dir: FilePath | None = None,
    effort: float = 1,
    seed: int = 0,
    **running: Unpack[RunOptions],
) -> Table:
    """Simulate a search's false-alarm rate as a function of its ranking statistic.

    The search itself is not run. Its noise is Gaussian, plus any `glitches` that are given.

    Parameters
    ----------
    bank, template, **running
        As in `verify_bank`.
    network : Network
    glitches : Mapping, optional
        The source of glitches, for any of the detectors. It is either strain, in any form that
        `load_psd` reads or as a list of files, or a table of fitted glitches with the columns
        ``f0``, ``gbw``, ``snr`` and ``phase``. Strain also sets the level of the noise. By default
        the noise is stationary and Gaussian.
    glitch_rate : float or Mapping, optional
        The number of glitches per hour, for a table of fitted glitches.
    glitch_times : Mapping, optional
        The GPS times of the glitches, or a table of them, for any detector that has strain. The
        strain is then read only at those times.
    signal_times : list of float
        The GPS times of known signals in the strain, which are left out.
    screening : bool
        With a large bank and many glitches, first rank each glitch with a sparse subset of the
        bank, and filter only a sample of the low-ranked ones with the whole bank. That is about
        three times as fast, and does not bias the rates.
    num_glitches : int, optional
        The most glitches to draw from a table, for each detector. By default it is 256 times the
        `effort`.
    statistic_dir : path, optional
        A folder in which to simulate the noise fits and histograms that ``exp_fit`` and ``phasetd``
        need. A `Network` whose files are ``to_be_made`` is then ranked with them. To use them
        afterwards, give the folder as a network's ``statistic_files``.
    effort : float
        A factor on the number of noise draws. An effort of 4 halves the Monte Carlo error.
    seed : int

    Returns
    -------
    astropy.table.Table
        For each combination of detectors, ``ifos``, the ``rate`` per year of noise events at or
        above each ``stat``, with its error. The rate is also split into events with no glitch, one
        glitch and two. `false_alarm_rate` adds up the combinations.

    Raises
    ------
    InputError
        If a glitch rate is not positive, or if strain is too short or is of another detector.

    Examples
    --------
    >>> from pycbc_chi2acc import Search, false_alarm_rate
    >>> search = Search("aLIGOZeroDetHighPower", segment_length=8)
    >>> network, bank = Network({"H1": search, "L1": search}), {"mass1": 30, "mass2": 25}
    >>> table = background(bank, network, template="IMRPhenomD", effort=0.2)
    >>> at_7, at_8 = false_alarm_rate(table, [7, 8])
    >>> bool(at_7 > 100 * at_8)
    True
    """
    noise = GlitchInputs(glitches, glitch_rate, glitch_times, signal_times, screening, num_glitches)
    network = without_injections(network)
    templates = bank_of(network, bank, template)
    filtering = Filtering(network, templates)
    if statistic_dir is not None:
        with muted():  # the run itself gives the same notices
            rankings = Rankings([Ranking.before_its_files(network, templates)])
            plain = Background(filtering, rankings, noise, effort, seed)
        plain.preflight()
        folder = StatisticFolder(statistic_dir, running.get("overwrite", False))
        folder.make_fits(plain.fitter, plain.batch_map(running))
        folder.make_histograms(plain.fitter)
        if network.to_be_made:
            network = _with_its_files(network, folder.path)
    rankings = Rankings([Ranking(network, templates)])  # only `tune` has several
    return run(Background(filtering, rankings, noise, effort, seed), **running)


@muted()
def _with_its_files(network: Network, folder: Path) -> Network:
    if any(map(uses_files, setup_of(network).job_options.values())):
        return with_statistic_files(network, folder, to_be_made=())
    return replace(network, to_be_made=())


def reduce_tasks(tasks: Table) -> Table:
    """Return the rates, given all the batches of a run."""
    batches, plan = batches_in(tasks), NoisePlan.restored(tasks.meta["recipes"]["noise"])
    rates = rate_table(all_events(batches, plan), plan, 0)
    rates["is_bound"] = _bounds(Table(rates))
    return reduced(rates, tasks, glitches=_highest_glitches(batches, plan.ifos))


def _bounds(rates: Table) -> np.ndarray:
    """Return which rows lie beyond the loudest glitch of their own combination."""
    is_bound = np.zeros(len(rates), bool)
    for ifos in set(rates["ifos"]):
        own = rates["ifos"] == ifos
        is_bound[own] = of_rates(rates[own]).is_bound(rates["stat"][own])
    return is_bound


def batches_in(tasks: Table) -> list[Arrays]:
    """Return each batch's arrays. A failed batch is refused, since the rates would be too low."""
    if len(failed := tasks[tasks["error"] != ""]):
        raise InputError(
            f"{len(failed)} of the background's {len(tasks)} batches failed, and the first error "
            f"was: {failed['error'][0]}; fix that, and run the study again"
        )
    return list(tasks["data"])


def _highest_glitches(batches: list[Arrays], ifos: Sequence[str]) -> dict[str, Arrays]:
    """Return the columns of each detector's highest-ranked glitches."""
    loudest = np.sort(gathered(batches, "loudest", LOUDEST), order="ranking")[::-1]
    names = [name for name in LOUDEST.names or () if name not in ("ranking_index", "detector")]
    listed: dict[str, Arrays] = {}
    for number, ifo in enumerate(ifos):
        own = loudest[loudest["detector"] == number][:_LISTED_GLITCHES]
        if len(own):
            listed[ifo] = {name: own[name] for name in names}
    return listed


class Background(Study):
    """A simulated background. Its tasks are batches of noise, which are reduced to rates."""

    kind = "background"
    columns = NOTE_COLUMNS
    needs_reduction = True
    reduce = staticmethod(reduce_tasks)

    def __init__(
        self,
        filtering: Filtering,
        rankings: Rankings,
        noise: GlitchInputs,
        effort: float,
        seed: int,
    ) -> None:
        self._effort = positive("effort", effort)
        limits.check("effort", self._effort, _MOST_EFFORT, "use less")
        self._seed = checked_seed(seed)
        refuse_a_flat_statistic(rankings)
        self._filtering = filtering
        self._rankings = rankings
        self._glitches = noise.opened(filtering, rankings, self._effort, self._seed)
        self._in_strain = {
            ifo: each for ifo, each in self._glitches.items() if isinstance(each, StrainGlitches)
        }
        measured = {ifo: each.survey.levels for ifo, each in self._in_strain.items()}
        self.levels = noise_levels(filtering, rankings, measured)
        self._screened = []
        descriptions = {}
        for ifo, own in self._glitches.items():
            descriptions[ifo] = own.description
            if noise.screening and is_worth_screening(rankings.usable.sum(), len(own)):
                self._screened.append(ifo)
                descriptions[ifo] += "; screened"
        super().__init__(
            filtering.searches[filtering.ifos[0]],
            template=filtering.bank.label,
            effort=self._effort,
            seed=self._seed,
            glitches=descriptions,
            **rankings[0].settings,
        )

    @classmethod
    def beside(
        cls,
        filtering: Filtering,
        ranking: Ranking,
        of_noise: Rankings,
        noise: GlitchInputs,
        effort: float,
        seed: int,
    ) -> Background:
        """Return the background for an injection run that has `filtering` and `ranking`.

        `of_noise` are the rankings of the background. It shares the run's filtering, unless the ini
        files give it other options.
        """
        if of_noise[0] is not ranking:
            filtering = Filtering(of_noise[0].network, filtering.bank)
        return cls(filtering, of_noise, noise, effort, seed)

    @cached_property
    def _batches(self) -> Batches:
        return Batches(
            self._filtering,
            self._rankings,
            self._glitches,
            self._screened,
            self.levels,
            self._effort,
            self._seed,
        )

    @property
    def plan(self) -> NoisePlan:
        """The plan by which the batches' events are turned into rates."""
        return self._batches.plan

    def __len__(self) -> int:
        return len(self._batches.batches)

    def compute(self, task: int) -> Output:
        """Return one batch's events."""
        return dict(self._batches.compute(self._batches.batches[task]))

    def size_of(self, task: int) -> int:
        """Return a batch's number of glitches, or 1."""
        return len(self._batches.batches[task].glitches) or 1

    def models(self, task: int) -> list[Model]:
        """Return the models of the templates."""
        return self._filtering.bank.models

    def preflight(self) -> None:
        """Refuse a model whose data files are missing, by trying the lightest template."""
        bank = self._filtering.bank
        lightest = int(np.argmin(bank.column("mass1") * bank.column("mass2")))
        require_data(bank.models, bank.outline(lightest, self.detector).binary, self.detector.grid)

    def recipes(self) -> dict[str, Any]:
        """Return the search's record, the noise plan, and the measurements of any strain."""
        recipes = {"search": SearchRecord.of(self._rankings[0]), "noise": self.plan}
        if self._in_strain:
            surveys = {ifo: each.survey for ifo, each in self._in_strain.items()}
            recipes["levels"] = as_stored({ifo: each.levels for ifo, each in surveys.items()})
            recipes["singles"] = {ifo: each.counts for ifo, each in surveys.items()}
        return recipes

    @property
    def num_fitted_glitches(self) -> int:
        """The fewest glitches behind any detector's simulated fits; 0 if there are none."""
        has_fits = any(job.simulated_fits for job in self._rankings.jobs)
        return min(filter(None, map(len, self._glitches.values())), default=0) if has_fits else 0

    @cached_property
    def fitter(self) -> NoiseFitter:
        """The fitter of the rankings' noise triggers."""
        return NoiseFitter(self._filtering, self._rankings, self._glitches, self.levels)

    def batch_map(self, running: RunOptions) -> BatchMap:
        """Return a function that runs the fitter's batches, on the study's processes."""

        def over_batches(function: Callable[[Batch], np.ndarray], batches: list[Batch]) -> list:
            def compute(task: int) -> Output:
                return {"values": function(batches[task])}

            def size_of(task: int) -> int:
                return len(batches[task].glitches)

            tasks = range(len(batches))
            outputs = compute_apart(self, compute, tasks, running, "the fits", size_of)
            return [output["values"] for output in outputs]

        return over_batches
