"""Checks that a background was made by the same search as the one that it is used for.

A simulated background records its search. A statmap file does not, so it is judged by its
combinations of detectors, its templates and the range of its ranking statistics.
"""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any, Self

import numpy as np

from ..base.errors import InputError, differences
from ..base.identity import digest
from ..base.notices import notify
from ..io.results import plain
from ..search.search import detector_of, settings_of
from .job import Job, combination_name
from .network import setup_of
from .options import ESTIMATE, RANKING, TRIGGERS, VARIATION, network_options
from .ranking import Ranking
from .significance import FalseAlarms
from .statmap import SlideBackground
from .triggers import Triggers

#: Overriding any of these options gives a different background from that of the ini files' run.
_CHANGE_THE_BACKGROUND = {
    *(each.name for each in network_options(RANKING, TRIGGERS)),
    *("chisq_bins", "sgchisq_snr_threshold", "sgchisq_locations"),
} - {"statistic_files"}
#: The options of ``pycbc_inspiral`` that a background and its forecast must share.
_RECORDED = network_options(TRIGGERS, VARIATION, ESTIMATE)
_NO_ESTIMATE = {each.name: each.default for each in network_options(ESTIMATE)}
#: The number of synthetic noise events used to find the range of a job's statistic.
_TRIAL_EVENTS = 2000
#: Their SNRs run from the threshold to this value, which the loudest noise trigger in 10 s seldom
#: exceeds.
_LOUDEST_USUAL_SNR = 6.0
#: The spread of a background's statistics should be within this factor of that of the synthetic
#: events. Between exp_fit and the statistics in units of SNR, the factor is about 10.
_SPREAD_FACTOR = 4.0
#: With fewer events, a background's spread and its range of templates say little.
_FEWEST_EVENTS = 50


@dataclass(frozen=True)
class SearchRecord:
    """Everything on which a background depends, as plain values that a result can store."""

    bank: str
    #: The options of ``pycbc_inspiral`` by detector, and the ranking options by the job's name.
    detectors: Mapping[str, Mapping[str, Any]]
    jobs: Mapping[str, Mapping[str, Any]]

    @classmethod
    def of(cls, ranking: Ranking) -> Self:
        """Return the record of the search that makes a ranking's background."""
        ranking = ranking.without_injections
        bank = ranking.bank
        templates = f"{len(bank)} templates {bank.templates_digest()}"
        detectors = {}
        for ifo, search in setup_of(ranking.network).searches.items():
            options = asdict(ranking.inspirals[ifo].options)
            own = {each.name: options[each.name] for each in _RECORDED}
            # The approximant is recorded with the bank. A PSD is identified by its values, not its
            # name.
            psd = digest(detector_of(search).psd.numpy())
            detectors[ifo] = (
                own | settings_of(search) | {"approximant": None, "ifo": None, "psd": psd}
            )
        jobs = {}
        for job in ranking.jobs:
            digests = sorted(job.digests.values())
            jobs[job.name] = asdict(job.options) | {"statistic_files": digests}
        models = (model.fingerprint() for model in bank.models)
        return cls(", ".join([templates, *models]), plain(detectors), plain(jobs))

    def differences(self, search: "SearchRecord") -> str:
        """Describe how `search` differs from this record, which may have further detectors."""
        theirs: dict[str, Any] = {"bank": search.bank}
        ours: dict[str, Any] = {"bank": self.bank}
        for wanted, recorded in (search.jobs, self.jobs), (search.detectors, self.detectors):
            for owner, options in wanted.items():
                # An earlier release neither estimated the PSD nor recorded the options for that.
                # The other options that it did not record hardly move a threshold, and are skipped.
                own = _NO_ESTIMATE | dict(recorded[owner]) if owner in recorded else {}
                for name in (name for name in options if name in own or not own):
                    theirs[f"{name} of {owner}"] = options[name]
                    ours[f"{name} of {owner}"] = own.get(name)
        return differences(ours, theirs)


def matched_to_record(
    settings: Mapping[str, Any], search: SearchRecord | None, alarms: FalseAlarms
) -> FalseAlarms:
    """Return the false-alarm rates that apply to a search, or refuse a background of another.

    `settings` are the search's `Ranking.settings`.
    """
    alarms = alarms.live(settings["ifos"])
    names = [combination_name(ifos) for ifos in settings["combinations"]]
    if lacking := [name for name in names if name not in alarms.backgrounds]:
        raise InputError(
            f"the background lacks {', '.join(lacking)}, whose false alarms add to the rate; give "
            "the combined statmap, or a file for each combination of detectors"
        )
    if extra := ", ".join(sorted(alarms.backgrounds.keys() - set(names))):
        notify(
            f"the background's {extra} adds to the rate, but the network makes no events of that "
            "combination"
        )
    if alarms.table is not None and search is not None:
        recorded = SearchRecord(**alarms.table.meta["recipes"]["search"])
        if changed := recorded.differences(search):
            raise InputError(f"the background is of another search: {changed}; make it anew")
    for name, background in alarms.backgrounds.items():
        options = {**settings, **settings.get("jobs", {}).get(name, {})}
        _check_sign(background.stats, name, options["ranking_statistic"])
        if isinstance(background, SlideBackground) and "num_templates" in settings:
            _check_templates(background, int(settings["num_templates"]))
    return alarms


def matched_to(ranking: Ranking, alarms: FalseAlarms) -> FalseAlarms:
    """Return the false-alarm rates that apply to a ranking's network.

    A background that is clearly of another search is refused. One that only seems so gives a
    `Notice`.
    """
    alarms = matched_to_record(ranking.settings, SearchRecord.of(ranking), alarms)
    if alarms.table is not None:
        return alarms
    if changed := sorted(_CHANGE_THE_BACKGROUND.intersection(ranking.network.ini.overridden)):
        notify(
            f"{changed[0]} overrides the ini files; the threshold holds only if the background's "
            "search used the same value"
        )
    ranking = ranking.without_injections
    for job in ranking.jobs:
        background = alarms.backgrounds[job.name]
        assert isinstance(background, SlideBackground)
        _check_statistics(background, job, ranking)
    return alarms


def _check_templates(background: SlideBackground, bank_size: int) -> None:
    if not len(background.stats):
        return
    highest = int(background.template_ids.max())
    if highest >= bank_size:
        raise InputError(
            f"the background has events of template {highest}, and the bank only {bank_size} "
            "templates; give the search's own bank"
        )
    if len(np.unique(background.template_ids)) >= _FEWEST_EVENTS / 5 and highest < bank_size / 2:
        notify(
            f"the background has no event beyond template {highest} of {bank_size}; was it made "
            "with another bank?"
        )


def _check_sign(stats: np.ndarray, combination: str, statistic: str) -> None:
    lowest = stats[np.isfinite(stats)].min(initial=np.inf)
    if statistic in ("quadsum", "single_ranking_only") and lowest < 0:
        raise InputError(
            f"the background of {combination} has statistics down to {lowest:.3g}, which "
            f"{statistic} cannot give; give the background of this ranking"
        )


def _check_statistics(background: SlideBackground, job: Job, ranking: Ranking) -> None:
    """Warn if a background's statistics are unlike those that the job gives to noise."""
    stats = background.stats[np.isfinite(background.stats)]
    name = job.options.ranking_statistic
    if len(stats) < _FEWEST_EVENTS or len(job.ifos) == 1:  # glitches may dominate single events
        return
    expected = job.ranked(_quiet_noise(job, ranking, background.template_ids))
    expected = expected[np.isfinite(expected)]
    levels = [0.1, 0.5, 0.9]
    order = np.argsort(background.stats)
    cumulative = np.cumsum(background.factors[order]) / background.factors.sum()
    low, median, high = np.interp(levels, cumulative, background.stats[order])
    expected_low, _, expected_high = np.quantile(expected, levels)
    spread = expected_high - expected_low
    is_in_range = expected.min() - spread / 4 <= median <= expected.max() + spread / 4
    if not (is_in_range and spread / _SPREAD_FACTOR**2 <= high - low <= _SPREAD_FACTOR * spread):
        notify(
            f"the background of {job.name} lies mostly from {low:.3g} to {high:.3g}, and {name} "
            f"should give noise events {expected_low:.3g} to {expected_high:.3g}; was it made "
            "with another ranking?"
        )


def _quiet_noise(job: Job, ranking: Ranking, template_ids: np.ndarray) -> dict[str, Triggers]:
    """Return synthetic noise coincidences in templates drawn from the background's."""
    random = np.random.default_rng(0)
    rows = random.choice(template_ids.astype(int), _TRIAL_EVENTS)
    window = min(job.windows.values())
    found = {}
    for ifo in job.ifos:
        lowest = ranking.inspirals[ifo].options.snr_threshold
        found[ifo] = ranking.typical_triggers(job, ifo, rows) | {
            "snr": random.uniform(lowest, max(lowest + 1, _LOUDEST_USUAL_SNR), len(rows)),
            "coa_phase": random.uniform(-np.pi, np.pi, len(rows)),
            "end_time": random.uniform(0, window, len(rows)),
        }
    return found
