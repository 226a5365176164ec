"""`Ranking`: everything that a search does after its matched filter, from SNRs to ranked events.

`Rankings` applies several rankings to the same SNRs. `tune` has a ranking for each candidate, and
the other studies have only one.
"""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import asdict, replace
from functools import cache, cached_property, lru_cache
from typing import Any

import numpy as np
from pycbc.pnutils import mass1_mass2_to_tau0_tau3

from ..base.errors import InputError
from ..base.notices import notify
from ..search.bank import Bank
from ..search.search import detector_of
from .chisq import ChisqTests
from .filters import Filters, SnrSeries
from .job import TYPICAL_TRIGGER, Job
from .needed_files import fits_kind
from .network import Network, resolved, setup_of, without_injections
from .options import BY_DETECTOR, SIGNIFICANCE, TRIGGERS, network_options
from .statistic import before_its_files
from .triggers import Inspiral, Triggers, degrees_of_freedom, newsnr, select

#: Without clustering, every sample is a trigger. The best re-weighted SNR is sought this many
#: samples either side of the loudest.
_UNCLUSTERED_SAMPLES = 4
#: The loudest triggers of Gaussian noise around a glitch have about this SNR.
_USUAL_SNR = 6.0
#: The least slope of the statistic against SNR. It avoids division by 0 where the statistic is at
#: its floor.
_LEAST_SLOPE = 1.0
#: The size of the cache: one PSD for each of five detectors, and as many again when the PSDs
#: change.
_TESTS_KEPT = 10


class Ranking:
    """Each detector's χ² tests and cuts, and the jobs that rank the triggers of one bank.

    The jobs are the network's own, unless `jobs` is given.
    """

    def __init__(self, network: Network, bank: Bank, jobs: list[Job] | None = None) -> None:
        setup = setup_of(network)
        if network.to_be_made and jobs is None:
            raise InputError(
                f"the network's {' and '.join(network.to_be_made)} are still to be made; give "
                "background a statistic_dir, and then give that folder as statistic_files"
            )
        self.network = network
        self.bank = bank
        self.ifos = network.ifos
        self.jobs = jobs or setup.jobs
        self.uptime = setup.uptime
        self.significance = setup.significance
        self.inspirals = {
            ifo: Inspiral(detector_of(search).named(ifo), setup.inspiral_options[ifo])
            for ifo, search in setup.searches.items()
        }
        f_lower = min(each.detector.grid.f_lower for each in self.inspirals.values())
        #: Which templates pass the template cuts, for each job by its name.
        self.usable = {job.name: job.usable(bank, f_lower) for job in self.jobs}
        self._usual_statistic = cache(self._median_statistic)
        self.name_fits_of_other_triggers()

    @classmethod
    def before_its_files(cls, network: Network, bank: Bank) -> "Ranking":
        """Return a ranking that needs no statistic files.

        It has the network's triggers and single-detector ranking, but not its statistic.
        """
        options = setup_of(network).job_options
        return cls(network, bank, [Job(ifos, before_its_files(options[ifos])) for ifos in options])

    def name_fits_of_other_triggers(self) -> None:
        """Give a `Notice` if a file's fits were made with other χ² bins or another ranking."""
        for job in self.jobs:
            for ifo in job.ifos:
                if job.fits and (file := job.files.get(fits_kind(ifo))):
                    bins = self.inspirals[ifo].detector.rule.expression
                    _name_other_fit(ifo, "chisq_bins", file.chisq_bins, bins)
                    _name_other_fit(
                        ifo, "sngl_ranking", file.sngl_ranking, job.options.sngl_ranking
                    )

    def identity(self) -> object:
        """Return everything on which the triggers and events depend, given the SNRs."""
        return replace(setup_of(self.network), job_options={}, jobs=self.jobs)

    @cached_property
    def without_injections(self) -> "Ranking":
        """The ranking that makes the background: this one, unless the ini files differ for it."""
        network = without_injections(self.network)
        return self if network is self.network else Ranking(network, self.bank)

    def single(self, ifo: str, triggers: Triggers) -> np.ndarray:
        """Return the single-detector ranking of triggers, as `first_job_of` computes it."""
        return self.first_job_of(ifo).statistic.get_sngl_ranking(triggers)

    def worth(self, ifo: str, triggers: Triggers) -> np.ndarray:
        """Return what each trigger would contribute to an event's statistic, on the scale of SNR.

        This is the single-detector ranking, unless the statistic uses noise fits. Then it is the
        SNR at which a clean trigger in a typical template has the same statistic.
        """
        job = self.first_job_of(ifo)
        if not job.fits:
            return self.single(ifo, triggers)
        usual, slope = self._usual_statistic(ifo)
        return _USUAL_SNR + (job.ranked_alone(ifo, triggers) - usual) / slope

    def _median_statistic(self, ifo: str) -> tuple[float, float]:
        """Return the median statistic of a clean single trigger, and its slope against SNR."""
        job = self.first_job_of(ifo)
        triggers = self.typical_triggers(job, ifo, np.arange(len(self.bank)))
        medians = []
        for snr in _USUAL_SNR, _USUAL_SNR + 1:
            stats = job.ranked_alone(ifo, triggers | {"snr": np.full(len(self.bank), snr)})
            medians.append(float(np.nanmedian(stats)))
        return medians[0], max(medians[1] - medians[0], _LEAST_SLOPE)

    def single_options(self, ifo: str) -> tuple[str, list[str]]:
        """Return the name and the keywords of the single-detector ranking."""
        options = self.first_job_of(ifo).options
        keywords = [word for word in options.statistic_keywords if word.startswith("sngl_ranking_")]
        return options.sngl_ranking, keywords

    def first_job_of(self, ifo: str) -> Job:
        """Return the job with the most detectors, among those that include `ifo`."""
        return next(job for job in self.jobs if ifo in job.ifos)

    def jobs_of(self, ifos: Collection[str]) -> list[Job]:
        """Return the jobs whose detectors are all in `ifos`."""
        return [job for job in self.jobs if set(job.ifos) <= set(ifos)]

    def cuts(self, job: Job, ifo: str, triggers: Triggers) -> dict[str, np.ndarray]:
        """Return which of a detector's triggers pass each cut on their way to `job`, by name."""
        passed = self.inspirals[ifo].cuts(triggers) | job.cuts(ifo, triggers)
        return passed | {"template-cuts": self.usable[job.name][triggers["template_id"]]}

    def passes_cuts(self, job: Job, ifo: str, triggers: Triggers) -> np.ndarray:
        """Return which of a detector's triggers pass all the `cuts`."""
        return np.logical_and.reduce(list(self.cuts(job, ifo, triggers).values()))

    def event_stats(self, job: Job, triggers: Mapping[str, Triggers]) -> np.ndarray:
        """Return a job's statistic for aligned triggers, and −∞ where they make no event."""
        is_event = job.coincident({ifo: triggers[ifo]["end_time"] for ifo in job.ifos})
        for ifo in job.ifos:
            is_event &= self.passes_cuts(job, ifo, triggers[ifo])
        stats = job.ranked(triggers, is_event)
        return np.where(job.is_kept(stats), stats, -np.inf)

    def typical_triggers(self, job: Job, ifo: str, rows: np.ndarray) -> Triggers:
        """Return a clean trigger for each of some templates, to see how a job would rank them."""
        triggers = {name: np.full(len(rows), value) for name, value in TYPICAL_TRIGGER.items()}
        triggers |= {name: self.bank.columns[name][rows] for name in ("mass1", "mass2")}
        sigmas = job.fits.get(ifo, {}).get("median_sigma")
        if sigmas is not None:
            triggers["sigmasq"] = np.nan_to_num(sigmas[rows] ** 2, nan=TYPICAL_TRIGGER["sigmasq"])
        return triggers | {"template_id": rows}

    def filtered_for(
        self, ifo: str, injections: Mapping[str, np.ndarray], row: int
    ) -> np.ndarray | None:
        """Return which templates an injection run filters at injection `row`, or None for all.

        A segment is filtered with a template if any injection in the segment has a chirp time close
        to the template's. Only the injections that would share the segment wherever it starts are
        counted.
        """
        options = self.inspirals[ifo].options
        window = options.injection_filter_rejector_chirp_time_window
        if not window:
            return None
        f_lower = options.injection_filter_rejector_f_lower
        f_lower = f_lower or self.inspirals[ifo].detector.grid.f_lower
        buffer = options.injection_filter_rejector_seg_buffer
        after = injections["tc"] - injections["tc"][row]
        is_near = after >= -options.segment_start_pad - buffer
        is_near &= after <= options.segment_end_pad + buffer

        masses = injections["mass1"][is_near], injections["mass2"][is_near]
        own, _ = mass1_mass2_to_tau0_tau3(*masses, f_lower)
        of_bank, _ = mass1_mass2_to_tau0_tau3(*map(self.bank.column, ("mass1", "mass2")), f_lower)
        is_filtered = np.zeros(len(of_bank), bool)
        for chirp_time in np.unique(own):
            is_filtered |= abs(of_bank - chirp_time) <= window
        return None if is_filtered.all() else is_filtered

    @property
    def settings(self) -> dict[str, Any]:
        """The network's settings as a result records them. Defaults may be left out."""
        settings: dict[str, Any] = {
            "ifos": self.ifos,
            "psds": [f"{ifo}: {each.detector.description}" for ifo, each in self.inspirals.items()],
            "combinations": [job.ifos for job in self.jobs],
            "num_templates": len(self.bank),
        }
        for option in BY_DETECTOR:
            values = [getattr(each.options, option.name) for each in self.inspirals.values()]
            if option.group == TRIGGERS or set(values) != {resolved(option, option.default)}:
                settings[option.name] = values

        # The job of all the detectors sets the network's options. Other jobs record only what
        # differs.
        shared = asdict(self.jobs[0].options)
        settings |= shared
        for job in self.jobs[1:]:
            own = {k: value for k, value in asdict(job.options).items() if value != shared[k]}
            if own:
                settings.setdefault("jobs", {})[job.name] = own

        for option in network_options(SIGNIFICANCE):
            value = getattr(self.significance, option.name)
            if value != option.default:
                settings[option.name] = value
        if self.uptime.duty_factors:
            settings["duty_factor"] = self.uptime.duty_factors
        return settings


def _name_other_fit(ifo: str, option: str, fitted: str | None, used: str) -> None:
    if fitted not in (None, used):
        notify(
            f"the fits of {ifo} were made with {option} {fitted}, and this search has {used}; a "
            "real run would fit its own triggers, so make the fits anew"
        )


class Rankings:
    """Several rankings of the same SNRs. A list that a method returns has an item per ranking."""

    def __init__(self, rankings: Sequence[Ranking]) -> None:
        self._rankings = list(rankings)
        #: The jobs of all the rankings.
        self.jobs = [job for ranking in rankings for job in ranking.jobs]
        #: Which templates any of those jobs uses.
        self.usable = np.any([rows for each in rankings for rows in each.usable.values()], axis=0)
        self.uses_psd_variation = any(job.uses_psd_variation for job in self.jobs)
        self.chisq_tests = lru_cache(_TESTS_KEPT)(self._chisq_tests)

    def identity(self) -> object:
        """Return the rankings."""
        return self._rankings

    def __len__(self) -> int:
        return len(self._rankings)

    def __iter__(self) -> Iterator[Ranking]:
        return iter(self._rankings)

    def __getitem__(self, index: int) -> Ranking:
        return self._rankings[index]

    def inspirals(self, ifo: str) -> list[Inspiral]:
        """Return each ranking's `Inspiral` for one detector."""
        return [ranking.inspirals[ifo] for ranking in self]

    def _chisq_tests(self, filters: Filters) -> ChisqTests:
        """Return the rankings' χ² tests, for the detector and PSD of `filters`."""
        return ChisqTests(filters, [each.detector for each in self.inspirals(filters.ifo)])

    def snr_threshold(self, ifo: str) -> float:
        """Return the lowest SNR threshold of any ranking in one detector."""
        return min(each.options.snr_threshold for each in self.inspirals(ifo))

    def has_chisq(self, ifo: str, snr: np.ndarray) -> np.ndarray:
        """Return where any ranking computes Allen's χ², or may compute the sine-Gaussian χ²."""
        lowest = np.inf
        for each in self.inspirals(ifo):
            if each.options.compute_chisq:
                lowest = min(lowest, each.options.chisq_snr_threshold)
            if each.detector.sine_gaussians:
                lowest = min(lowest, each.detector.sine_gaussians.threshold)
        return snr > lowest

    def triggers(self, series: SnrSeries, wanted: np.ndarray | bool = True) -> list[Triggers]:
        """Return the trigger of each template and draw.

        Triggers that are not `wanted` get the mean χ² of noise, which saves computing theirs. No
        cut has been applied yet, and ``sg_chisq`` is NaN where a template has no tiles.
        """
        loudest = series.loudest()
        found = self._triggers_at(series, loudest, wanted)
        inspirals = self.inspirals(series.filters.ifo)
        unclustered = [i for i, each in enumerate(inspirals) if not each.options.cluster_window]
        if not any(inspirals[index].options.compute_chisq for index in unclustered):
            return found
        for offset in range(-_UNCLUSTERED_SAMPLES, _UNCLUSTERED_SAMPLES + 1):
            at = np.clip(loudest + offset, series.samples.start, series.samples.stop - 1)
            others = self._triggers_at(series, at, wanted)
            for index in unclustered:
                other, best = others[index] | {"off_peak": at - loudest}, found[index]
                as_written = inspirals[index].as_written
                is_better = newsnr(as_written(other)) > newsnr(as_written(best))
                found[index] = {name: np.where(is_better, other[name], best[name]) for name in best}
        return found

    def _triggers_at(
        self, series: SnrSeries, at: np.ndarray, wanted: np.ndarray | bool
    ) -> list[Triggers]:
        plain = series.triggers(at)
        shape = plain["snr"].shape
        plain |= {"psd_var_val": np.ones(shape), "off_peak": np.zeros(shape, int)}
        tests = self.chisq_tests(series.filters)
        num_bins = tests.counts(series.templates.rows)[:, :, None].repeat(shape[1], axis=2)
        by_test = {"chisq_dof": num_bins, "sg_chisq": np.full(num_bins.shape, np.nan)}
        by_test["chisq"] = degrees_of_freedom(by_test).astype(float)
        wanted = np.broadcast_to(wanted, shape)
        for terms in series.terms(at, wanted):
            place = ..., terms.members[:, None], terms.draws
            for name, values in tests.measured(terms).items():
                by_test[name][place] = np.where(wanted[place], values, by_test[name][place])
        return [plain | select(by_test, test) for test in tests.of_ranking]

    def as_written(
        self, ifo: str, triggers: list[Triggers], variation: np.ndarray | float, sigma_gain: float
    ) -> list[Triggers]:
        """Return `triggers` as ``pycbc_inspiral`` writes them, with each draw's PSD `variation`.

        `sigma_gain` is the factor by which the search's estimated PSD changes each template's σ.
        """
        found = []
        for inspiral, own in zip(self.inspirals(ifo), triggers, strict=True):
            of_psd = {"psd_var_val": own["psd_var_val"] * variation}
            of_psd["sigmasq"] = own["sigmasq"] * sigma_gain**2
            found.append(inspiral.as_written(own) | of_psd)
        return found

    def clustered(
        self, ifo: str, triggers: list[Triggers], uniforms: np.ndarray, levels: np.ndarray
    ) -> list[Triggers]:
        """Mark the triggers that survive clustering with the noise around them.

        `uniforms` has a uniform deviate for each draw, and `levels` has its noise level.
        """
        return [
            own | {"stands_out": inspiral.stands_out(own, uniforms, levels)}
            for inspiral, own in zip(self.inspirals(ifo), triggers, strict=True)
        ]
