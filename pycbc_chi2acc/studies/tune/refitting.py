"""Simulating each candidate's own noise fits, since a real run with ``exp_fit`` would refit."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from ...base.notices import muted, notify
from ...batch.runner import RunOptions
from ...io.files import FilePath
from ...noise.sources import GlitchInputs
from ...noise.statistic_files import StatisticFolder, candidate_fits, name_of_candidate_fits
from ...pipeline.filtering import Filtering
from ...pipeline.fits import Fits
from ...pipeline.job import Job
from ...pipeline.needed_files import (
    JobOptions,
    files_in,
    fits_kind,
    holds_candidate_fits,
    kinds_at_hand,
    lacks_histogram,
    unfitted,
)
from ...pipeline.network import as_list, setup_of, with_statistic_files
from ...pipeline.options import RANKING, SIGNIFICANCE, network_options
from ...pipeline.ranking import Ranking, Rankings
from ...pipeline.statistic import uses
from ..background.study import Background
from .candidates import Candidate

#: The keywords that change neither a trigger nor its single-detector ranking, and so change no fit.
_AFTER_THE_FITS = {
    *("signal", "min_detectors", "without_features", "duty_factor"),
    *(each.name for each in network_options(RANKING, SIGNIFICANCE)),
} - {"sngl_ranking", "newsnr_index", "statistic_keywords"}


class Refitting:
    """Gives `candidates` their full ranking statistics, and simulates the files that those need."""

    def __init__(
        self,
        candidates: Sequence[Candidate],
        statistic_dir: FilePath | None,
        running: RunOptions,
    ) -> None:
        self._candidates = candidates
        self._running = running
        self._folder = None
        if statistic_dir is not None:
            self._folder = StatisticFolder(statistic_dir, running.get("overwrite", False))
        varied = {name for each in candidates for name in each.values}
        given_are_stale = statistic_dir is not None or bool(varied - _AFTER_THE_FITS)
        self._replaces_given_fits = given_are_stale and "statistic_files" not in varied

    def _needs_own_fits(self, candidate: Candidate) -> bool:
        jobs = _job_options(candidate)
        if self._replaces_given_fits:
            return any(uses(options, "exp_fit") for options in jobs.values())
        return any(unfitted(ifos, options) for ifos, options in jobs.items())

    def ranked(
        self,
        filterings: dict[tuple[int, ...], Filtering],
        noise: GlitchInputs,
        effort: float,
        seed: int,
    ) -> list[Candidate]:
        """Return the candidates with their full ranking statistics."""
        fits: dict[Candidate, Fits] = {}
        needs_histograms = any(map(_lacks_a_histogram, self._candidates))
        histograms_folder = self._folder if needs_histograms else None
        for key, filtering in filterings.items():
            alike = [each for each in self._candidates if each.filtering == key]
            to_fit = list(filter(self._needs_own_fits, alike))
            if not (to_fit or histograms_folder):
                continue
            first, *_ = wanted = to_fit or alike
            of_noise = Rankings([each.noise_ranking for each in wanted])
            with muted():  # the run itself gives the same notices
                plain = Background.beside(filtering, first.ranking, of_noise, noise, effort, seed)
            plain.preflight()
            if histograms_folder:  # the baseline's histograms serve all candidates
                histograms_folder.make_histograms(plain.fitter)
                histograms_folder = None
            if to_fit:
                fits |= zip(to_fit, self._fits_of(plain, first), strict=True)
        ranked = [self._with_statistic(each, fits.get(each)) for each in self._candidates]
        for each in ranked:
            each.ranking.name_fits_of_other_triggers()
        return ranked

    def _fits_of(self, plain: Background, first: Candidate) -> list[Fits]:
        _name_real_fits(first)
        places = as_list(first.ranking.network.statistic_files)
        if self._folder:
            places.append(self._folder.path)
        kept = () if self._running.get("overwrite") else files_in(places)
        names = {Path(path).name for path in kept if holds_candidate_fits(path)}
        if names and name_of_candidate_fits(plain.fitter) not in names and not self._folder:
            notify(
                "the candidates' fits in statistic_files were made with other settings, so every "
                "shard makes its own; first run one shard of this same command with a "
                "statistic_dir"
            )
        fits = candidate_fits(plain.fitter, plain.batch_map(self._running), kept)
        if self._folder:
            self._folder.keep_candidate_fits(plain.fitter, fits)
        return fits

    @muted()
    def _with_statistic(self, candidate: Candidate, fits: Fits | None) -> Candidate:
        def complete(plain: Ranking) -> Ranking:
            network = plain.network
            if self._folder and _lacks_a_histogram(candidate):
                network = with_statistic_files(network, self._folder.path)
            jobs = [Job(*each, fits) for each in setup_of(network).job_options.items()]
            return Ranking(network, plain.bank, jobs)

        with candidate.named_in_errors():
            ranking = noise_ranking = complete(candidate.ranking)
            if candidate.noise_ranking is not candidate.ranking:
                noise_ranking = complete(candidate.noise_ranking)
        return replace(candidate, ranking=ranking, noise_ranking=noise_ranking)


def _job_options(candidate: Candidate) -> JobOptions:
    return setup_of(candidate.ranking.network).job_options


def _lacks_a_histogram(candidate: Candidate) -> bool:
    return any(lacks_histogram(*job) for job in _job_options(candidate).items())


def _name_real_fits(candidate: Candidate) -> None:
    """Give a `Notice` if a real run's fits were given, since they are not used."""
    for ifos, options in _job_options(candidate).items():
        given = kinds_at_hand(options).get(fits_kind(ifos[0]))
        if given and given.bank is None:
            notify(
                "the fits in statistic_files belong to one search, so they are not used; every "
                "candidate, including the baseline, is ranked with simulated fits of its own "
                "noise"
            )
            return
