"""`Network`: the searches of several detectors, and the jobs that rank their triggers."""

from __future__ import annotations

import dataclasses
import os
import warnings
from collections.abc import Mapping, Sequence
from functools import cached_property
from itertools import combinations
from typing import Any

from pycbc.detector import get_available_detectors

from ..base.errors import InputError, Notice, finite, positive, unknown
from ..base.options import Option, Setting, document_options, options_of
from ..io.ini import Paths, Tags
from ..io.psd import PsdLike
from ..search.ini import read_injection_options, read_inspiral_options, read_psd
from ..search.search import Search, detector_of
from . import statistic
from .ini import detectors_of, read_network_options
from .job import Job
from .job_options import NOTICED_OF_INSPIRAL
from .options import BY_DETECTOR, RANKING, NetworkOptions, network_options
from .uptime import SegmentsLike, Uptime

#: LIGO's three, Virgo and KAGRA.
_MOST_DETECTORS = 5
#: PyCBC knows the area of the coincidence window, which ``exp_fit`` needs, for no more.
_MOST_WITH_FITS = 3
_SINE_GAUSSIAN = "sgchisq_snr_threshold", "sgchisq_locations"


@dataclasses.dataclass(frozen=True, eq=False)
class Network(NetworkOptions):
    """A search in several detectors. Most keywords are PyCBC's options with the same names.

    Those of ``pycbc_inspiral`` also take a mapping, with a value for each detector.

    Parameters
    ----------
    searches : Mapping of str to Search
        For one to five detectors, such as "H1". They share a segment length and a rate.
    jobs : Mapping, optional
        The options of the ranking that differ for a combination of detectors, as in
        ``{"H1": {"trigger_cuts": ["newsnr:5.5:lower"]}, "H1 L1": {"coinc_threshold": 0.002}}``.
    segments : Mapping, optional
        When each detector is on: pairs of GPS times, or a file of segments or of merged triggers.
    sgchisq_snr_threshold, sgchisq_locations : optional
        The sine-Gaussian χ², in place of that of each `Search`.
    {options}

    Raises
    ------
    InputError
        For a statistic that needs a file that is not given, or what no forecast can supply.

    Examples
    --------
    >>> search = Search("aLIGOZeroDetHighPower", segment_length=16)
    >>> Network({"H1": search, "L1": search}, snr_threshold=4.5).ifos
    ('H1', 'L1')
    """

    searches: Mapping[str, Search]
    _: dataclasses.KW_ONLY
    jobs: Mapping[str, Mapping[str, Setting]] | None = None
    segments: Mapping[str, SegmentsLike] | None = None
    sgchisq_snr_threshold: float | None = None
    sgchisq_locations: str | Sequence[str] | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.searches, Mapping) or not 1 <= len(self.searches) <= _MOST_DETECTORS:
            raise InputError("give one to five searches by detector, as {'H1': search, …}")
        if strangers := [name for name in self.ifos if name not in get_available_detectors()]:
            raise unknown("detector", strangers[0], get_available_detectors())
        detectors = {ifo: detector_of(search) for ifo, search in self._searches.items()}
        if len({(each.grid.delta_f, each.grid.size) for each in detectors.values()}) > 1:
            raise InputError("the searches differ in segment_length or sample_rate; give one")
        self._by_detector, self._uptime  # noqa: B018 - which refuse bad settings now
        for job in self._jobs:
            ranking = job.options["sngl_ranking"]
            if "sgveto" in ranking and not all(detectors[ifo].sine_gaussians for ifo in job.ifos):
                raise InputError(
                    f"{ranking} needs the sine-Gaussian χ²; give sgchisq_snr_threshold and "
                    "sgchisq_locations"
                )

    @property
    def ifos(self) -> tuple[str, ...]:
        """The detectors' names."""
        return tuple(self.searches)

    @cached_property
    def _searches(self) -> dict[str, Search]:
        """Each detector's search, with the network's sine-Gaussian χ²."""
        for search in self.searches.values():
            detector_of(search)  # which refuses what is no search
        own = {name: getattr(self, name) for name in _SINE_GAUSSIAN}
        own = {name: value for name, value in own.items() if value is not None}
        if not own:
            return dict(self.searches)
        return {ifo: dataclasses.replace(search, **own) for ifo, search in self.searches.items()}

    def _for_each(self, name: str) -> Mapping[str, Any]:
        values = getattr(self, name)
        if not isinstance(values, Mapping):
            return dict.fromkeys(self.ifos, values)
        if set(values) != set(self.ifos):
            raise InputError(f"{name} is {values}; give it for {', '.join(self.ifos)}")
        return values

    @cached_property
    def _by_detector(self) -> dict[str, dict[str, Any]]:
        """Each detector's options of ``pycbc_inspiral``. A number that is not given is 0."""
        return {
            ifo: {each.name: checked(each, self._for_each(each.name)[ifo]) for each in BY_DETECTOR}
            for ifo in self.ifos
        }

    @cached_property
    def _uptime(self) -> Uptime:
        return Uptime(self.ifos, self.segments, self._for_each("duty_factor"))

    def _options_of(self, ifos: Sequence[str]) -> dict[str, Any]:
        """Return the options of the ranking for one combination."""
        given = {each.name: getattr(self, each.name) for each in network_options(RANKING)}
        for key, own in (self.jobs or {}).items():
            named = _detectors_in(key)
            if strangers := named - set(self.ifos):
                raise unknown("detector of a job", min(strangers), self.ifos)
            if strangers := own.keys() - given.keys():
                raise unknown("option of a job", min(strangers), given)
            if named == set(ifos):
                given |= own
        options = {each.name: checked(each, given[each.name]) for each in network_options(RANKING)}
        if given["minimum_stat"] is None:
            options["minimum_stat"] = None
        if given["newsnr_index"] is not None:
            index = positive("newsnr_index", given["newsnr_index"])
            options["statistic_keywords"] += (f"sngl_ranking_q:{index:g}",)
        options["statistic_files"] = statistic.files_in(options["statistic_files"])
        return statistic.in_current_terms(options)

    @cached_property
    def _jobs(self) -> list[Job]:
        """The job of each combination of detectors, the largest first."""
        count = len(self.ifos)
        fewest = min(2, count) if self.min_detectors is None else self.min_detectors
        if fewest not in range(1, count + 1):
            raise InputError(f"min_detectors is {fewest}; give 1 to {count}")
        if idle := [key for key in self.jobs or {} if len(_detectors_in(key)) < fewest]:
            raise InputError(f"there is no job of {idle[0]} alone; lower min_detectors")
        jobs, left_out = [], []
        for size in range(count, int(fewest) - 1, -1):
            for ifos in combinations(self.ifos, size):
                options = self._options_of(ifos)
                statistic.name_what_is_unused(options)
                if reason := _why_left_out(ifos, options, is_whole=size == count):
                    left_out.append(f"events of {' '.join(ifos)} are left out, since {reason}")
                else:
                    jobs.append(Job(ifos, options))
        if not jobs:
            raise InputError(f"there is no job: {left_out[0]}; lower min_detectors")
        for note in left_out:
            warnings.warn(note, Notice, stacklevel=2)
        return jobs

    @classmethod
    def from_ini(
        cls,
        paths: Paths,
        psds: Mapping[str, PsdLike] | None = None,
        *,
        ifos: Sequence[str] | None = None,
        tags: Tags = (),
        **overrides: Setting,
    ) -> Network:
        """Return the search that the ini files of PyCBC's offline workflow configure.

        Each combination of detectors gets the sections of ``[coinc]`` or ``[sngls]`` that its own
        job would, such as ``[coinc-2det]`` and ``[coinc-h1l1]``.

        Parameters
        ----------
        paths : path or list of paths
        psds : Mapping, optional
            Each detector's PSD, as `Search` takes it. By default it is the one that the files name.
        ifos : list of str, optional
            By default, those of `psds`, and those of the files that have a PSD there.
        tags : str or list of str
            Further tags of the jobs, which add sections such as ``[inspiral-full_data]``.
        **overrides
            Keywords of `Network` or of `Search`, in place of the files' values in every job.

        Returns
        -------
        Network

        Raises
        ------
        InputError
            As `Search.from_ini` and `Network` do.

        Warns
        -----
        Notice
            Of options that could move a number and are not reproduced, or had to be assumed.

        Examples
        --------
        >>> network = Network.from_ini("search.ini")
        >>> network.ifos, network.sngl_ranking
        (('H1', 'L1'), 'newsnr_sgveto')
        """
        if psds is not None and not isinstance(psds, Mapping):
            raise InputError("give the PSDs by detector, as {'H1': psd, …}")
        psds = psds or {}
        ifos = distinct_detectors(ifos or detectors_of(paths, psds, tags))
        if strangers := set(psds) - set(ifos):
            raise unknown("ifo of a PSD", min(strangers), ifos)

        of_network = {each.name for each in options_of(cls)} | {"jobs", "segments"}
        own: dict[str, Any] = {k: value for k, value in overrides.items() if k in of_network}
        shared = {name: value for name, value in overrides.items() if name not in of_network}
        if "chisq_bins" in shared:
            own.setdefault("compute_chisq", True)
        options = read_network_options(paths, ifos, tags, own)

        searches = {}
        for ifo in ifos:
            has_chisq = options["compute_chisq"]
            has_chisq = has_chisq[ifo] if isinstance(has_chisq, Mapping) else has_chisq
            # Without χ² the bins do not matter, and need no notice that they are assumed.
            unused_bins = {} if has_chisq else {"chisq_bins": Search.chisq_bins}
            settings = read_inspiral_options(
                paths, ifo, tags, unused_bins | shared, NOTICED_OF_INSPIRAL
            )
            psd = psds[ifo] if psds.get(ifo) is not None else read_psd(paths, ifo, tags)
            settings["ifo"] = ifo
            searches[ifo] = Search(psd, **settings)
        network = cls(searches, **options)
        network.__dict__["_overridden"] = tuple(overrides)
        of_injections = [*([tags] if isinstance(tags, str) else tags or ()), "injections"]
        network.__dict__["_injecting"] = read_injection_options(paths, ifos[0], of_injections)
        return network


document_options(Network)


def overridden(network: Network) -> tuple[str, ...]:
    """Return the options in which a network was told to differ from its ini files."""
    return network.__dict__.get("_overridden", ())


def injection_options_of(network: Network) -> dict[str, Any]:
    """Return what a network's ini files say of how injections are made."""
    return network.__dict__.get("_injecting", {})


def distinct_detectors(ifos: Sequence[str]) -> list[str]:
    """Return detectors' names in capitals, and refuse one that is given twice."""
    names = [ifo.upper() for ifo in ([ifos] if isinstance(ifos, str) else ifos)]
    if repeated := [name for name in names if names.count(name) > 1]:
        raise InputError(f"the detector {repeated[0]} is given twice; name each once")
    return names


def checked(option: Option, value: Any) -> Any:
    """Return an option's value in the form that the pipeline uses, or refuse it."""
    if option.is_list:
        words = [value] if isinstance(value, str | os.PathLike) else value or ()
        return tuple(map(os.fspath, words))
    if option.kind is str:
        return os.fspath(value) if isinstance(value, os.PathLike) else value
    if option.kind is bool:
        return bool(value)
    number = finite(option.name, value or 0)
    if number < 0 and option.name != "minimum_stat":
        raise InputError(f"{option.name} is {number:g}; give 0 or more")
    return number


def _detectors_in(key: str | Sequence[str]) -> set[str]:
    """Return the detectors of a job that is given as "H1 L1", "H1L1" or ("H1", "L1")."""
    letters = "".join(key).replace(" ", "").upper()
    return {letters[at : at + 2] for at in range(0, len(letters), 2)}


def _why_left_out(ifos: Sequence[str], options: Mapping[str, Any], is_whole: bool) -> str:
    """Return why a combination has no job, if it has none. Refuse a statistic without its files."""
    has_fits, has_phases = statistic.uses(options, "exp_fit"), statistic.uses(options, "phasetd")
    if not (has_fits or has_phases):
        return ""
    if has_fits and len(ifos) > _MOST_WITH_FITS and options["ranking_statistic"] != "exp_fit_csnr":
        return f"PyCBC's exp_fit ranks at most {_MOST_WITH_FITS} detectors together"
    kinds = statistic.kinds_of(options["statistic_files"])
    has_any = any(kind.startswith("phasetd") for kind in kinds)
    lacks_own = has_phases and len(ifos) > 1 and not statistic.has_histogram(kinds, ifos)
    if lacks_own and has_any and not is_whole:
        return "no statistic file has their phases and times; pycbc_dtphase makes that histogram"
    statistic.require_files(options, kinds, ifos)
    return ""
