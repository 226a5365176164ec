"""`Network`: the searches of several detectors, and the jobs that rank their triggers."""

from __future__ import annotations

import dataclasses
import os
from collections.abc import Mapping, Sequence
from functools import cached_property
from itertools import combinations
from typing import Any

from pycbc.detector import get_available_detectors

from ..base.errors import InputError, Objections, by_detector, finite, positive, unknown
from ..base.notices import muted, notify
from ..base.options import Option, Setting, document_options, options_of
from ..io.files import FilePath
from ..io.ini import Paths, Tags, as_tags, name_unknown_tags
from ..search.ini import read_injection_options, read_inspiral_options, read_psd
from ..search.psd import PsdLike
from ..search.search import Search, as_search, detector_of
from . import statistic
from .ini import (
    FULL_DATA,
    INJECTIONS,
    detectors_of,
    has_sections_of_a_run,
    left_out_of_fits,
    read_network_options,
    tags_of_signals,
    vetoes_of,
)
from .job import Job
from .job_options import NOTICED_OF_INSPIRAL
from .needed_files import (
    FITS,
    HISTOGRAMS,
    files_in,
    holds_candidate_fits,
    kinds_at_hand,
    lacks_histogram,
    refuse_missing_files,
)
from .options import (
    BY_DETECTOR,
    CHOICES,
    RANKING,
    SIGNIFICANCE,
    InspiralOptions,
    NetworkOptions,
    RankingOptions,
    SignificanceOptions,
    SmoothingAxis,
    network_options,
)
from .uptime import SegmentsLike, Uptime

#: LIGO's three, Virgo and KAGRA.
_MOST_DETECTORS = 5
#: PyCBC knows the area of the coincidence window, which ``exp_fit`` needs, only for up to this many
#: detectors.
_MOST_WITH_FITS = 3
#: The placeholder for a search's missing PSD, so that its other options can still be checked.
STAND_IN_PSD = "aLIGOZeroDetHighPower"
_SINE_GAUSSIAN = "sgchisq_snr_threshold", "sgchisq_locations"
#: The keyword of PyCBC's statistic that sets the index of the re-weighted SNR, and its default.
_INDEX_KEYWORD, _USUAL_INDEX = "sngl_ranking_q", 6


@dataclasses.dataclass(frozen=True, eq=False)
class Keywords:
    """The keywords of each detector's `Search` and of `Network`, for one run of a workflow."""

    searches: Mapping[str, Mapping[str, Any]]
    network: Mapping[str, Any]


@dataclasses.dataclass(frozen=True)
class IniRecord:
    """What `Network.from_ini` reads from the ini files, besides the network's options."""

    #: The keywords of `Injections`, such as ``injection_scale_factor``.
    injection_options: Mapping[str, Setting] = dataclasses.field(default_factory=dict)
    #: The names of the options that the caller overrode.
    overridden: tuple[str, ...] = ()
    #: The options by which the workflow vetoes times.
    vetoes: tuple[str, ...] = ()
    #: The workflow's options for the noise fits that simulated fits ignore.
    left_out_of_fits: tuple[str, ...] = ()
    #: The keywords of an injection run and of the ``full_data`` run. None unless some section
    #: applies to only one of them.
    runs: tuple[Keywords, Keywords] | None = None


@dataclasses.dataclass(frozen=True, eq=False)
class Setup:
    """A network's options, checked and resolved for each of PyCBC's programs."""

    #: Each detector's search, with the network's sine-Gaussian χ² applied.
    searches: dict[str, Search]
    inspiral_options: dict[str, InspiralOptions[float]]
    #: The ranking options of each combination of detectors, the largest combination first.
    job_options: dict[tuple[str, ...], RankingOptions]
    #: The job of each combination. Empty if some statistic files are still to be made.
    jobs: list[Job]
    smoothing: tuple[SmoothingAxis, ...]
    significance: SignificanceOptions
    uptime: Uptime


@dataclasses.dataclass(frozen=True, eq=False)
class Network(NetworkOptions):
    """A PyCBC search in one or more detectors, with its thresholds and its ranking statistic.

    Most keywords are PyCBC's options of the same names. The options of ``pycbc_inspiral`` take
    either one value, or a mapping with a value for each detector.

    Parameters
    ----------
    searches : Mapping of str to Search
        The `Search` of each of one to five detectors, by a name such as "H1". All must have the
        same segment length and sample rate.
    jobs : Mapping, optional
        Ranking options that apply to only one combination of detectors, as in
        ``{"H1": {"trigger_cuts": ["newsnr:5.5:lower"]}, "H1 L1": {"coinc_threshold": 0.002}}``.
    segments : Mapping, optional
        The times at which each detector is live: pairs of GPS times, or a file of segments or of
        merged triggers.
    sgchisq_snr_threshold, sgchisq_locations : optional
        The options of the sine-Gaussian χ². They override those of each `Search`.
    to_be_made : list of str
        The statistic files that are missing and are to be simulated: "fits", "histograms" or both.
        `tune` always makes the fits. Given a ``statistic_dir``, `tune` and `background` make both.
    ini : optional
        What `from_ini` records about the network's injections and overrides. Do not set it.
    {options}

    Raises
    ------
    InputError
        For settings that cannot be simulated, or if the statistic lacks files. The message lists
        all the missing files.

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
    to_be_made: Sequence[str] = ()
    ini: IniRecord = dataclasses.field(default=IniRecord(), repr=False)

    def __post_init__(self) -> None:
        setup_of(self)  # so that bad settings are refused at once

    @cached_property
    def _setup(self) -> Setup:
        searches = _searches_of(self)
        job_options = _job_options_of(self)
        refuse_missing_files(job_options, self.to_be_made)
        for ifos, options in job_options.items():
            ranking = options.sngl_ranking
            has_tiles = all(detector_of(searches[ifo]).sine_gaussians for ifo in ifos)
            if "sgveto" in ranking and not has_tiles:
                raise InputError(
                    f"{ranking} needs the sine-Gaussian χ²; give sgchisq_snr_threshold and "
                    "sgchisq_locations"
                )
        positive("fit_stat_threshold", self.fit_stat_threshold)
        return Setup(
            searches,
            {ifo: _inspiral_options_of(self, ifo) for ifo in self.ifos},
            job_options,
            [] if self.to_be_made else [Job(*each) for each in job_options.items()],
            _smoothing_of(self),
            SignificanceOptions(**_resolved_group(self, SIGNIFICANCE)),
            Uptime(self.ifos, self.segments, _for_each_detector(self, "duty_factor")),
        )

    @property
    def ifos(self) -> tuple[str, ...]:
        """The detectors' names."""
        return tuple(self.searches)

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

        Each combination of detectors reads the sections of ``[coinc]`` or ``[sngls]`` that its job
        in the workflow would, such as ``[coinc-2det]`` and ``[coinc-h1l1]``. Signals are analysed
        with the sections tagged ``injections``, and a simulated background with those tagged
        ``full_data``.

        Parameters
        ----------
        paths : path or list of paths
        psds : Mapping, optional
            Each detector's PSD, as `Search` takes it. By default it is the one that the files name.
        ifos : list of str, optional
            The detectors. By default they are those in `psds`, and those for which the files give a
            PSD.
        tags : str or list of str
            Further tags of the jobs. With ``full_data``, signals are analysed with the sections of
            that tag too.
        **overrides
            Keywords of `Network` or of `Search`. They override the files' values in every job.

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
            For options that could change a result but are not reproduced, and for options whose
            values had to be assumed.

        Examples
        --------
        >>> network = Network.from_ini("search.ini")
        >>> network.ifos, network.sngl_ranking
        (('H1', 'L1'), 'newsnr_sgveto')
        """
        name_unknown_tags(paths, tags)
        psds = by_detector("psds", psds)
        ifos = distinct_detectors(ifos or detectors_of(paths, psds, tags))
        by_detector("psds", psds, ifos)

        if HISTOGRAMS in as_list(overrides.get("to_be_made")):
            overrides.setdefault("statistic_files", ())  # the simulated files replace the ini's

        objections = Objections(on_own_lines=True)
        tags = as_tags(tags)
        keywords = _read_keywords(paths, psds, ifos, tags_of_signals(tags), overrides, objections)
        full_data = None
        if FULL_DATA not in tags and has_sections_of_a_run(paths):
            with muted():
                of_noise = [*(tag for tag in tags if tag != INJECTIONS), FULL_DATA]
                full_data = _read_keywords(paths, psds, ifos, of_noise, overrides, objections)
        record = IniRecord(
            read_injection_options(paths, ifos[0], [*tags, INJECTIONS]),
            tuple(overrides),
            vetoes_of(paths),
            left_out_of_fits(paths),
            None if full_data is None else (keywords, full_data),
        )
        with objections:
            searches = {ifo: Search(**settings) for ifo, settings in keywords.searches.items()}
            network = cls(searches, **keywords.network, ini=record)
        objections.refuse()
        return network


document_options(Network)


def _read_keywords(
    paths: Paths,
    psds: Mapping[str, Any],
    ifos: Sequence[str],
    tags: Sequence[str],
    overrides: Mapping[str, Any],
    objections: Objections,
) -> Keywords:
    """Return the keywords that the ini files give the jobs with `tags`, with `overrides` applied.

    A missing PSD is added to `objections`, so that one error can list everything that is missing.
    """
    of_network = {each.name for each in options_of(Network)} | {"jobs", "segments", "to_be_made"}
    own = {name: value for name, value in overrides.items() if name in of_network}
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
        psd = STAND_IN_PSD
        with objections:
            psd = psds[ifo] if psds.get(ifo) is not None else read_psd(paths, ifo, tags)
        searches[ifo] = settings | {"psd": psd, "ifo": ifo}
    return Keywords(searches, options)


def without_injections(network: Network) -> Network:
    """Return the network that makes the background, which reads the ``full_data`` sections.

    An option that was replaced since the files were read keeps its new value. If nothing differs,
    this is `network` itself.
    """
    runs = as_network(network).ini.runs
    if runs is None:
        return network
    injections, full_data = runs
    changes = _changes(network, injections.network, full_data.network)
    searches = dict(network.searches)
    with muted():  # the network itself has given the same notices
        for ifo in searches.keys() & injections.searches.keys():
            if own := _changes(searches[ifo], injections.searches[ifo], full_data.searches[ifo]):
                changes["searches"] = searches
                searches[ifo] = dataclasses.replace(searches[ifo], **own)
        if not changes:
            return network
        ini = dataclasses.replace(network.ini, runs=None)
        return dataclasses.replace(network, **changes, ini=ini)


def with_statistic_files(network: Network, folder: FilePath, **changes: Any) -> Network:
    """Return a copy of a network in which every job also reads the statistic files in `folder`."""

    def with_folder(paths: Any) -> tuple[FilePath, ...]:
        return *as_list(paths), folder

    jobs = {key: dict(options) for key, options in (network.jobs or {}).items()}
    for options in jobs.values():
        if "statistic_files" in options:
            options["statistic_files"] = with_folder(options["statistic_files"])
    files = with_folder(network.statistic_files)
    return dataclasses.replace(network, statistic_files=files, jobs=jobs, **changes)


def _changes(owner: Any, old: Mapping[str, Any], new: Mapping[str, Any]) -> dict[str, Any]:
    """Return the keywords that differ in `new`, among those where `owner` has the `old` value."""
    defaults = {field.name: field.default for field in dataclasses.fields(owner)}
    changes = {}
    for name in old.keys() | new.keys():
        before, after = (each.get(name, defaults[name]) for each in (old, new))
        if _is_same(getattr(owner, name), before) and not _is_same(after, before):
            changes[name] = after
    return changes


def _is_same(one: Any, other: Any) -> bool:
    """Compare two settings. A PSD or a list of segments may be an array, which has no equality."""
    is_plain = all(isinstance(each, str | float | int | dict | tuple) for each in (one, other))
    return one is other or (is_plain and one == other)


def as_network(network: Any) -> Network:
    """Return `network`, or raise an error if it is not a `Network`."""
    if not isinstance(network, Network):
        raise InputError(f"network is a {type(network).__name__}; give a Network")
    return network


def as_search_or_network(search: Search | Network | PsdLike) -> Search | Network:
    """Return a search or a network, or the default search for a PSD."""
    return search if isinstance(search, Network) else as_search(search)


def setup_of(network: Network) -> Setup:
    """Return a network's checked and resolved options."""
    return as_network(network)._setup


def _searches_of(network: Network) -> dict[str, Search]:
    """Return each detector's search, with the network's sine-Gaussian χ²."""
    searches = network.searches
    if not isinstance(searches, Mapping) or not 1 <= len(searches) <= _MOST_DETECTORS:
        raise InputError("give one to five searches by detector, as {'H1': search, …}")
    if strangers := [name for name in searches if name not in get_available_detectors()]:
        raise unknown("detector", strangers[0], get_available_detectors())
    grids = [detector_of(search).grid for search in searches.values()]
    if len({(grid.delta_f, grid.size) for grid in grids}) > 1:
        raise InputError(
            "the searches differ in segment_length or sample_rate; give all the same values"
        )

    tiles = {name: getattr(network, name) for name in _SINE_GAUSSIAN}
    tiles = {name: value for name, value in tiles.items() if value is not None}
    if not tiles:
        return dict(searches)
    return {ifo: dataclasses.replace(search, **tiles) for ifo, search in searches.items()}


def _for_each_detector(network: Network, name: str) -> Mapping[str, Any]:
    """Return an option's value for each detector, whether it was given once or as a mapping."""
    values = getattr(network, name)
    if not isinstance(values, Mapping):
        return dict.fromkeys(network.ifos, values)
    if set(values) != set(network.ifos):
        raise InputError(f"{name} is {values}; give it for {', '.join(network.ifos)}")
    return values


def _inspiral_options_of(network: Network, ifo: str) -> InspiralOptions[float]:
    values = {}
    for option in BY_DETECTOR:
        values[option.name] = resolved(option, _for_each_detector(network, option.name)[ifo])
    return InspiralOptions(**values)


def _resolved_group(network: Network, group: str) -> dict[str, Any]:
    options = network_options(group)
    return {each.name: resolved(each, getattr(network, each.name)) for each in options}


def _ranking_options_of(network: Network, ifos: Sequence[str]) -> RankingOptions:
    """Return the options of one combination's job: the network's, with the job's overrides."""
    options = {each.name: each for each in network_options(RANKING)}
    given = {name: getattr(network, name) for name in options}
    for key, own in (network.jobs or {}).items():
        named = _detectors_in(key)
        if strangers := named - set(network.ifos):
            raise unknown("detector of a job", min(strangers), network.ifos)
        if strangers := own.keys() - given.keys():
            raise unknown("option of a job", min(strangers), given)
        if named == set(ifos):
            given |= own

    values = {name: resolved(options[name], value) for name, value in given.items()}
    if given["minimum_stat"] is None:  # `resolved` turns None into 0, which is a real limit
        values["minimum_stat"] = None
    if given["newsnr_index"] is not None:
        index = positive("newsnr_index", given["newsnr_index"])
        values["statistic_keywords"] += (f"{_INDEX_KEYWORD}:{index:g}",)
    keywords = dict(word.partition(":")[::2] for word in values["statistic_keywords"])
    values["newsnr_index"] = finite(_INDEX_KEYWORD, keywords.get(_INDEX_KEYWORD, _USUAL_INDEX))
    files = files_in(values["statistic_files"])
    values["statistic_files"] = tuple(path for path in files if not holds_candidate_fits(path))
    current = statistic.in_current_terms(RankingOptions(**values))
    return statistic.without_features(current, as_list(network.without_features))


def _smoothing_of(network: Network) -> tuple[SmoothingAxis, ...]:
    names, logs, widths = map(
        as_list, (network.fit_param, network.log_param, network.smoothing_width)
    )
    logs = [str(word).lower() for word in logs]
    if not len(names) == len(logs) == len(widths) or not set(logs) <= {"true", "false"}:
        raise InputError(
            f"fit_param is {names}, log_param {logs} and smoothing_width {widths}; give each "
            "parameter True or False, and a width"
        )
    return tuple(
        SmoothingAxis(name, log == "true", positive("smoothing_width", width))
        for name, log, width in zip(names, logs, widths, strict=True)
    )


def _job_options_of(network: Network) -> dict[tuple[str, ...], RankingOptions]:
    """Return the options of each combination of detectors that has a job, the largest first."""
    if strangers := set(network.to_be_made) - {FITS, HISTOGRAMS}:
        raise unknown("file to be made", min(strangers), [FITS, HISTOGRAMS])
    count = len(network.ifos)
    fewest = min(2, count) if network.min_detectors is None else network.min_detectors
    if fewest not in range(1, count + 1):
        raise InputError(f"min_detectors is {fewest}; give 1 to {count}")
    if idle := [key for key in network.jobs or {} if len(_detectors_in(key)) < fewest]:
        raise InputError(f"there is no job of {idle[0]} alone; lower min_detectors")
    jobs, left_out = {}, []
    for size in range(count, int(fewest) - 1, -1):
        for ifos in combinations(network.ifos, size):
            options = _ranking_options_of(network, ifos)
            statistic.name_what_is_unused(options)
            if reason := _why_left_out(network, ifos, options):
                left_out.append(f"events of {' '.join(ifos)} are left out, since {reason}")
            else:
                jobs[ifos] = options
    if not jobs:
        raise InputError(
            f"no combination of detectors can be ranked: {left_out[0]}; lower min_detectors"
        )
    for note in left_out:
        notify(note)
    return jobs


def distinct_detectors(ifos: Sequence[str]) -> list[str]:
    """Return detectors' names in capitals, and refuse one that is given twice."""
    names = [ifo.upper() for ifo in ([ifos] if isinstance(ifos, str) else ifos)]
    if repeated := [name for name in names if names.count(name) > 1]:
        raise InputError(f"the detector {repeated[0]} is given twice; name each once")
    return names


def as_list(value: Any) -> list[Any]:
    """Return a list option's values as a list, even if it was given one value or None."""
    return [value] if isinstance(value, str | float | int | os.PathLike) else list(value or ())


def resolved(option: Option, value: Any) -> Any:
    """Return an option's value in the form that a `Setup` holds, or refuse it."""
    if option.is_list:
        return tuple(map(os.fspath, as_list(value)))
    if option.name in CHOICES and value not in CHOICES[option.name]:
        raise unknown(option.name, value, filter(None, CHOICES[option.name]))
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


def _why_left_out(network: Network, ifos: Sequence[str], options: RankingOptions) -> str:
    """Return why a combination of detectors has no job, or "" if it has one."""
    has_fits = statistic.uses(options, "exp_fit") and options.ranking_statistic != "exp_fit_csnr"
    if has_fits and len(ifos) > _MOST_WITH_FITS:
        return f"PyCBC's exp_fit ranks at most {_MOST_WITH_FITS} detectors together"
    if len(ifos) == len(network.ifos) or HISTOGRAMS in network.to_be_made:
        return ""
    has_any = any(kind.startswith("phasetd") for kind in kinds_at_hand(options))
    if has_any and lacks_histogram(ifos, options):
        return "no statistic file has their phases and times; pycbc_dtphase makes that histogram"
    return ""
