"""Whether a background is that of the search that it is to serve.

A simulated background records its search. A statmap file does not, so there the evidence is its
combinations, its templates and the range of its statistics.
"""

import json
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..adapters.series import digest
from ..base.errors import InputError, Notice, differences
from ..search.search import detector_of, settings_of
from .job import Job, combination_name
from .network import overridden
from .options import RANKING, TRIGGERS, VARIATION, network_options
from .pipeline import Pipeline
from .significance import FalseAlarms
from .statmap import SlideBackground
from .triggers import Triggers

#: Overriding any of these makes another search than the one that the ini files' run was.
_CHANGE_THE_BACKGROUND = {
    *(each.name for each in network_options(RANKING, TRIGGERS)),
    *("chisq_bins", "sgchisq_snr_threshold", "sgchisq_locations"),
} - {"statistic_files"}
#: So many noise events are made up, to see what statistics a job can give.
_TRIAL_EVENTS = 2000
#: Their SNRs run from the threshold to this, which the loudest noise in 10 s seldom passes.
_LOUDEST_USUAL_SNR = 6.0
#: The bulk of a background spreads within this factor of theirs. Between exp_fit and the
#: statistics in units of SNR, the factor is about 10.
_SPREAD_FACTOR = 4.0
#: With fewer events, a background's spread and its range of templates say little.
_FEWEST_EVENTS = 50


def triggers_of(pipeline: Pipeline) -> dict[str, Any]:
    """Return all on which a search's triggers depend, as it comes back from a result file."""
    found: dict[str, Any] = {"bank": pipeline.bank.identity()}
    for ifo, search in pipeline.searches.items():
        options = pipeline.inspirals[ifo].options
        own = {each.name: options[each.name] for each in network_options(TRIGGERS, VARIATION)}
        # The bank's identity has the models, and the digest the PSD.
        own |= settings_of(search) | {"approximant": None, "ifo": None}
        own["psd"] = digest(detector_of(search).psd.numpy())
        found |= {f"{name} of {ifo}": value for name, value in own.items()}
    return json.loads(json.dumps(found), parse_int=float)


def search_of(pipeline: Pipeline) -> dict[str, Any]:
    """Return all on which a background depends: the triggers, and each job's ranking of them."""
    found: dict[str, Any] = {}
    for job in pipeline.jobs:
        hashes = getattr(job.statistic, "file_hashes", {})
        options = {**job.options, "statistic_files": sorted(hashes.values())}
        found |= {f"{name} of {job.name}": value for name, value in options.items()}
    return json.loads(json.dumps(found), parse_int=float) | triggers_of(pipeline)


def matched_to_record(
    settings: Mapping[str, Any], search: Mapping[str, Any] | None, alarms: FalseAlarms
) -> FalseAlarms:
    """Return the rates that count in a search with these `Pipeline.settings` and `search_of`."""
    alarms = alarms.live(settings["ifos"])
    names = [combination_name(ifos) for ifos in settings["combinations"]]
    if lacking := [name for name in names if name not in alarms.backgrounds]:
        raise InputError(
            f"the background lacks {', '.join(lacking)}, whose false alarms add to the rate; give "
            "the combined statmap, or a file for each combination of detectors"
        )
    if extra := ", ".join(sorted(alarms.backgrounds.keys() - set(names))):
        _doubt(f"the background's {extra} adds to the rate, but the network has no such events")
    if alarms.table is not None and search is not None:
        _compare_records(alarms.table.meta["recipes"]["search"], search)
    for name, background in alarms.backgrounds.items():
        options = {**settings, **settings.get("jobs", {}).get(name, {})}
        _check_sign(background.stats, name, options["ranking_statistic"])
        if isinstance(background, SlideBackground) and "num_templates" in settings:
            _check_templates(background, int(settings["num_templates"]))
    return alarms


def matched_to(pipeline: Pipeline, alarms: FalseAlarms) -> FalseAlarms:
    """Return the rates that count in a network. Refuse or doubt those of another search."""
    settings = pipeline.settings | {"num_templates": len(pipeline.bank)}
    alarms = matched_to_record(settings, search_of(pipeline), alarms)
    if alarms.table is not None:
        return alarms
    if changed := sorted(_CHANGE_THE_BACKGROUND.intersection(overridden(pipeline.network))):
        _doubt(
            f"{changed[0]} overrides the ini files; the threshold holds only if the background's "
            "search had that too"
        )
    for job in pipeline.jobs:
        background = alarms.backgrounds[job.name]
        assert isinstance(background, SlideBackground)
        _check_statistics(background, job, pipeline)
    return alarms


def _doubt(note: str) -> None:
    warnings.warn(note, Notice, stacklevel=4)


def _compare_records(recorded: Mapping[str, Any], own: Mapping[str, Any]) -> None:
    """Refuse a simulated background of another search. It may have further detectors."""
    owners = {name.rpartition(" of ")[2] for name in own if " of " in name}
    relevant = {
        name: value
        for name, value in recorded.items()
        if " of " not in name or name.rpartition(" of ")[2] in owners
    }
    if changed := differences(relevant, own):
        raise InputError(f"the background is of another search: {changed}; make it anew")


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
        _doubt(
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


def _check_statistics(background: SlideBackground, job: Job, pipeline: Pipeline) -> None:
    """Hold a background against the statistics that the job gives to noise."""
    stats = background.stats[np.isfinite(background.stats)]
    name = job.options["ranking_statistic"]
    if len(stats) < _FEWEST_EVENTS or len(job.ifos) == 1:  # glitches can dominate a single's
        return
    expected = job.ranked(_quiet_noise(job, pipeline, background.template_ids))
    expected = expected[np.isfinite(expected)]
    levels = [0.1, 0.5, 0.9]
    order = np.argsort(background.stats)
    cumulative = np.cumsum(background.factors[order]) / background.factors.sum()
    low, median, high = np.interp(levels, cumulative, background.stats[order])
    expected_low, _, expected_high = np.quantile(expected, levels)
    spread = expected_high - expected_low
    is_in_range = expected.min() - spread / 4 <= median <= expected.max() + spread / 4
    if not (is_in_range and spread / _SPREAD_FACTOR**2 <= high - low <= _SPREAD_FACTOR * spread):
        _doubt(
            f"the background of {job.name} lies mostly from {low:.3g} to {high:.3g}, and "
            f"{name} gives noise {expected_low:.3g} to {expected_high:.3g}; was it made with "
            "another ranking?"
        )


def _quiet_noise(job: Job, pipeline: Pipeline, template_ids: np.ndarray) -> dict[str, Triggers]:
    """Return made-up coincidences of noise in the background's templates."""
    random = np.random.default_rng(0)
    rows = random.choice(template_ids.astype(int), _TRIAL_EVENTS)
    window = min(job.windows.values())
    found = {}
    for ifo in job.ifos:
        lowest = pipeline.inspirals[ifo].options["snr_threshold"]
        found[ifo] = pipeline.typical_triggers(job, ifo, rows) | {
            "snr": random.uniform(lowest, max(lowest + 1, _LOUDEST_USUAL_SNR), len(rows)),
            "coa_phase": random.uniform(-np.pi, np.pi, len(rows)),
            "end_time": random.uniform(0, window, len(rows)),
        }
    return found
