"""`Job`: the ranking of one combination of detectors, by the classes and cuts of ``pycbc.events``.

PyCBC's offline workflow runs ``pycbc_coinc_findtrigs`` once for each combination of detectors, and
``pycbc_sngls_findtrigs`` for each detector alone. Each has its own options and its own background.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import combinations
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
from pycbc.events import cuts
from pycbc.pnutils import get_imr_duration

from ..base.errors import InputError
from ..base.identity import file_digest
from ..base.isolation import captured_stderr, isolated
from ..base.notices import notify
from ..parameters.binary import ALIGNED, antenna
from ..search.bank import Bank
from .fits import Fits, write_fits
from .needed_files import fits_kind, holds_fits, kinds_of
from .options import RankingOptions
from .statistic import as_namespace, make_statistic, refusing, uses, uses_files
from .triggers import Triggers, select

#: A clean trigger, with which each new job is tested so that bad options fail at once.
TYPICAL_TRIGGER = {
    "snr": 8.0,
    "chisq": 30.0,
    "chisq_dof": 16,
    "sg_chisq": 1.0,
    "psd_var_val": 1.0,
    "end_time": 1e9,
    "coa_phase": 0.0,
    "sigmasq": 1e7,
    "template_id": 0,
    "mass1": 10.0,
    "mass2": 10.0,
}


def combination_name(ifos: Sequence[str]) -> str:
    """Return a combination as PyCBC's files name it, such as "H1L1"."""
    return "".join(sorted(ifos))


class Job:
    """The cuts, the coincidence test and the ranking statistic of the detectors `ifos`.

    `simulated_fits`, if given, replace any noise fits among the job's statistic files.
    """

    def __init__(
        self, ifos: Sequence[str], options: RankingOptions, simulated_fits: Fits | None = None
    ) -> None:
        self.ifos = tuple(ifos)
        self.name = combination_name(ifos)
        self.options = options
        self.simulated_fits = simulated_fits if uses(options, "exp_fit") else None
        self.files = kinds_of(options.statistic_files) if uses_files(options) else {}
        if self.simulated_fits:
            self.files = {kind: file for kind, file in self.files.items() if not holds_fits(kind)}
        #: The digest of each statistic file, by its kind.
        self.digests = {kind: file_digest(file.path) for kind, file in self.files.items()}
        # The workflow passes the trigger files in reverse order, on which phasetd depends.
        self._order = sorted(ifos, reverse=True)
        self.statistic = self._make_statistic()
        #: The coincidence window of each pair of detectors: the largest time difference, in
        #: seconds.
        self.windows = {
            frozenset(pair): antenna(pair[0]).light_travel_time_to_detector(antenna(pair[1]))
            + options.coinc_threshold
            for pair in combinations(ifos, 2)
        }
        with refusing("trigger_cuts and template_cuts"):
            self._trigger_cuts, self._template_cuts = cuts.ingest_cuts_option_group(
                as_namespace(options)
            )
        trial = {name: np.array([value]) for name, value in TYPICAL_TRIGGER.items()}
        with refusing(f"the statistic {options.ranking_statistic} with its cuts"):
            self.ranked(dict.fromkeys(ifos, trial))
            self.cuts(ifos[0], trial)

    def _make_statistic(self) -> Any:
        paths = [Path(file.path) for file in self.files.values()]
        simulated = self.simulated_fits.by_detector if self.simulated_fits else {}
        with TemporaryDirectory() as folder:  # PyCBC reads fits only from files, and only once
            for ifo, fits in simulated.items():
                paths.append(Path(folder, f"{ifo}.hdf"))
                write_fits(paths[-1], ifo, fits)
            options = replace(self.options, statistic_files=list(map(str, paths)))
            return make_statistic(options, self._order)

    def identity(self) -> object:
        """Return the job's detectors, its options, and digests of its files and fits."""
        made_for = self.simulated_fits and self.simulated_fits.made_for
        return self.ifos, replace(self.options, statistic_files=()), self.digests, made_for

    @property
    def fits(self) -> Mapping[str, Mapping[str, Any]]:
        """Each detector's fits of its noise triggers, if the statistic has any."""
        return getattr(self.statistic, "fits_by_tid", {})

    @property
    def uses_psd_variation(self) -> bool:
        """Whether the ranking or a cut depends on ``psd_var_val``."""
        names = [self.options.sngl_ranking, *self.options.trigger_cuts]
        return any("psdvar" in name or "psd_var" in name for name in names)

    def usable(self, bank: Bank, f_lower: float) -> np.ndarray:
        """Return which templates pass the template cuts. Refuse files made for another bank."""
        count = len(bank)
        for ifo, fits in self.fits.items():
            fitted = len(fits["smoothed_fit_coeff"])
            if fitted != count:
                raise InputError(
                    f"the fits of {ifo} are for a bank of {fitted} templates; give that bank"
                )
            file = self.files.get(fits_kind(ifo))
            if file and file.bank not in (None, bank.parameters_digest()):
                raise InputError(
                    f"the fits of {ifo} were made for another bank of the same size; give that "
                    "bank, or make them anew with background --statistic-dir"
                )
        if any(len(kde) != count for kde in getattr(self.statistic, "kde_by_tid", {}).values()):
            raise InputError(
                f"the KDE files are not for this bank of {count} templates; give its own, or "
                "leave the term out with --without-features kde"
            )
        columns = {name: np.zeros(count) for name in ALIGNED} | dict(bank.columns)
        needs_duration = any(cut[0].endswith("duration") for cut in self._template_cuts)
        if needs_duration and "template_duration" not in columns:
            columns["template_duration"] = _durations(columns, f_lower)
        with refusing("template_cuts"):
            kept = cuts.apply_template_cuts(
                columns, self._template_cuts, statistic=self.statistic, ifos=self._order
            )
        return np.isin(np.arange(count), kept)

    def cuts(self, ifo: str, triggers: Triggers) -> dict[str, np.ndarray]:
        """Return which of a detector's triggers pass each of the trigger cuts."""
        passed: dict[str, np.ndarray] = {}
        flat = {name: each.ravel() for name, each in triggers.items()} if self._trigger_cuts else {}
        for (name, compare), limit in self._trigger_cuts.items():
            if name == "sigma_multiple":  # PyCBC applies this cut only to its own files
                median = cuts.sigma_multiple_cut_thresh(flat["template_id"], self.statistic, 1, ifo)
                multiple = np.nan_to_num(np.sqrt(flat["sigmasq"]) / median, nan=1.0)
                kept = compare(multiple, limit)
            else:
                kept = np.zeros(flat["snr"].shape, bool)
                kept[cuts.apply_trigger_cuts(flat, {(name, compare): limit})] = True
            label = f"the trigger cut on {name}"
            passed[label] = kept.reshape(triggers["snr"].shape) & passed.get(label, True)
        return passed

    def coincident(self, times: Mapping[str, np.ndarray]) -> np.ndarray:
        """Return where the trigger times of every pair of the job's detectors are coincident."""
        is_close = np.ones(times[self.ifos[0]].shape, bool)
        for (one, other), window in self.windows.items():
            is_close &= abs(times[one] - times[other]) <= window
        return is_close

    def ranked(self, triggers: Mapping[str, Triggers], where: Any = True) -> np.ndarray:
        """Return the statistic of each event, and −∞ outside the mask `where`.

        All detectors' arrays have the same shape. The triggers at one index make one event.
        """
        template_ids = triggers[self.ifos[0]]["template_id"]
        stats = np.full(template_ids.shape, -np.inf)
        # PyCBC ranks one template at a time. Given several, it would drop the sensitive-volume term
        # for all of them if one had no median_sigma.
        lacks_volume = np.zeros(template_ids.shape, bool)
        if hasattr(self.statistic, "benchmark_logvol"):
            lacks_volume = np.isnan(self.statistic.benchmark_logvol[template_ids])
        for group in where & lacks_volume, where & ~lacks_volume:
            if group.any():
                stats[group] = self._ranked(
                    {ifo: select(triggers[ifo], group) for ifo in self.ifos}
                )
        stats[np.isnan(stats)] = -np.inf
        return stats

    def ranked_alone(self, ifo: str, triggers: Triggers) -> np.ndarray:
        """Return the statistic that some triggers would have as single-detector events."""
        return self._ranked({ifo: triggers})

    def _ranked(self, triggers: Mapping[str, Triggers]) -> np.ndarray:
        ifos = [ifo for ifo in self._order if ifo in triggers]
        count = len(triggers[ifos[0]]["snr"])
        quiet = np.zeros(count, int)
        with np.errstate(all="ignore"):
            singles = [
                (ifo, self.statistic.single({**triggers[ifo], "ifo": ifo, "dq_state": quiet}))
                for ifo in ifos
            ]
            if len(singles) == 1:
                return self.statistic.rank_stat_single(singles[0])
            return self.statistic.rank_stat_coinc(
                singles,
                np.zeros(count),  # no time slide
                0.0,
                to_shift=[0] * len(singles),
                time_addition=self.options.coinc_threshold,
                dets={ifo: antenna(ifo) for ifo in self.ifos},
            )

    def is_kept(self, stats: np.ndarray) -> np.ndarray:
        """Return which events are loud enough for the job to write."""
        lowest = self.options.minimum_stat if len(self.ifos) == 1 else None
        return np.isfinite(stats) if lowest is None else stats >= lowest


def _durations(columns: Mapping[str, np.ndarray], f_lower: float) -> np.ndarray:
    """Return the template durations that PyCBC's cuts use if the bank has none, in seconds."""
    starts = np.broadcast_to(columns.get("f_lower", 0), columns["mass1"].shape)
    arguments = [columns[name].astype(float) for name in ALIGNED]
    arguments.append(np.where(starts > 0, starts, f_lower).astype(float))

    def of_seobnr() -> np.ndarray | None:
        try:
            with captured_stderr():
                return get_imr_duration(*arguments)
        except RuntimeError:
            return None

    try:
        durations = isolated(of_seobnr, "SEOBNRv4")  # it may crash without its data files
    except InputError:
        durations = None
    if durations is None:
        note = "the bank has no template_duration, so the cut on it uses IMRPhenomD's durations"
        notify(note)
        durations = get_imr_duration(*arguments, approximant="IMRPhenomD")
    return np.atleast_1d(durations)
