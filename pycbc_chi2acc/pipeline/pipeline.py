"""`Pipeline`: what the studies need of a `Network`, for one bank."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
from pycbc.pnutils import mass1_mass2_to_tau0_tau3

from ..adapters.series import digest
from ..base.errors import InputError
from ..search.bank import Bank, open_bank
from ..search.search import detector_of, identity_of, lowest
from .drift import Drift
from .job import TYPICAL_TRIGGER, Job
from .network import Network, checked
from .options import BY_DETECTOR, RANKING, SIGNIFICANCE, TRIGGERS, network_options
from .triggers import Inspiral, Triggers


def as_network(network: Any) -> Network:
    """Return `network`, if it is one."""
    if not isinstance(network, Network):
        raise InputError(f"network is a {type(network).__name__}; give a Network")
    return network


def significance_options(network: Network) -> dict[str, Any]:
    """Return a network's options of the statmap programs."""
    options = network_options(SIGNIFICANCE)
    return {each.name: checked(each, getattr(network, each.name)) for each in options}


def pipeline_of(network: Any, bank: Any, template: Any) -> "Pipeline":
    """Return the pipeline of a study's arguments."""
    return Pipeline(
        network, open_bank(bank, template, lowest(as_network(network).searches.values()))
    )


class Pipeline:
    """Each detector's ``pycbc_inspiral``, and the jobs that rank its triggers."""

    def __init__(self, network: Network, bank: Bank) -> None:
        self.network = as_network(network)
        self.bank = bank
        self.ifos = network.ifos
        self.searches = network._searches
        self.jobs = network._jobs
        self.uptime = network._uptime
        self.drifts = {ifo: Drift(search, ifo) for ifo, search in self.searches.items()}
        self.inspirals = {
            ifo: Inspiral(detector_of(search).named(ifo), network._by_detector[ifo])
            for ifo, search in self.searches.items()
        }
        f_lower = min(each.detector.grid.f_lower for each in self.inspirals.values())
        #: Which templates pass the template cuts, for each job by its name.
        self.usable = {job.name: job.usable(bank.columns, f_lower) for job in self.jobs}
        self.usable_by_any = np.any(list(self.usable.values()), axis=0)
        self.uses_psd_variation = any(job.uses_psd_variation for job in self.jobs)

    def jobs_of(self, ifos: Collection[str]) -> list[Job]:
        """Return the jobs that need no other detectors than `ifos`."""
        return [job for job in self.jobs if set(job.ifos) <= set(ifos)]

    def cuts(self, job: Job, ifo: str, triggers: Triggers) -> dict[str, np.ndarray]:
        """Return which of a detector's triggers pass each cut on their way to `job`, by name."""
        passed = self.inspirals[ifo].cuts(triggers) | job.cuts(ifo, triggers)
        return passed | {"template-cuts": self.usable[job.name][triggers["template_id"]]}

    def kept(self, job: Job, ifo: str, triggers: Triggers) -> np.ndarray:
        """Return which of them pass all."""
        return np.logical_and.reduce(list(self.cuts(job, ifo, triggers).values()))

    def event_stats(self, job: Job, triggers: Mapping[str, Triggers]) -> np.ndarray:
        """Return a job's statistic for aligned triggers, and −∞ where they make no event."""
        is_event = job.coincident({ifo: triggers[ifo]["end_time"] for ifo in job.ifos})
        for ifo in job.ifos:
            is_event &= self.kept(job, ifo, triggers[ifo])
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

    def filtered_for(self, ifo: str, injections: Mapping[str, np.ndarray], row: int) -> Any:
        """Return which templates an injection run filters at one injection; None for all.

        A segment is filtered with a template if any injection in it has a chirp time close to the
        template's. Those injections count that are in the segment wherever that starts.
        """
        options = self.inspirals[ifo].options
        window = options["injection_filter_rejector_chirp_time_window"]
        if not window:
            return None
        f_lower = options["injection_filter_rejector_f_lower"]
        f_lower = f_lower or self.inspirals[ifo].detector.grid.f_lower
        buffer = options["injection_filter_rejector_seg_buffer"]
        after = injections["tc"] - injections["tc"][row]
        is_near = after >= -options["segment_start_pad"] - buffer
        is_near &= after <= options["segment_end_pad"] + buffer

        masses = injections["mass1"][is_near], injections["mass2"][is_near]
        own, _ = mass1_mass2_to_tau0_tau3(*masses, f_lower)
        of_bank, _ = mass1_mass2_to_tau0_tau3(*map(self.bank.column, ("mass1", "mass2")), f_lower)
        is_filtered = np.zeros(len(of_bank), bool)
        for chirp_time in np.unique(own):
            is_filtered |= abs(of_bank - chirp_time) <= window
        return None if is_filtered.all() else is_filtered

    @property
    def settings(self) -> dict[str, Any]:
        """The network as a result records it. An option at its default may be left out."""
        settings: dict[str, Any] = {
            "ifos": self.ifos,
            "psds": [f"{ifo}: {each.detector.description}" for ifo, each in self.inspirals.items()],
            "combinations": [job.ifos for job in self.jobs],
        }
        for option in BY_DETECTOR:
            values = [each.options[option.name] for each in self.inspirals.values()]
            if option.group == TRIGGERS or set(values) != {checked(option, option.default)}:
                settings[option.name] = values
        first, *others = self.jobs
        settings |= {option.name: first.options[option.name] for option in network_options(RANKING)}
        for job in others:
            own = {k: value for k, value in job.options.items() if value != first.options[k]}
            if own:
                settings.setdefault("jobs", {})[job.name] = own
        for name, value in significance_options(self.network).items():
            if value != getattr(Network, name):
                settings[name] = value
        if self.uptime.duty_factors:
            settings["duty_factor"] = self.uptime.duty_factors
        return settings

    def inputs(self) -> dict[str, str]:
        """Return what tells this network's PSDs and files from others, beyond its `settings`."""
        found = {ifo: identity_of(search) for ifo, search in self.searches.items()}
        hashes = [getattr(job.statistic, "file_hashes", {}) for job in self.jobs]
        found["statistic"] = str(sorted({item for each in hashes for item in each.items()}))
        if self.uptime.segments:
            found["segments"] = digest(*self.uptime.segments.values())
        return found
