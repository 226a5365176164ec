"""`Network`: the searches of several detectors, and how their triggers become events."""

import dataclasses
import os
import shlex
import warnings
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from pycbc.detector import get_available_detectors

from ..base.errors import InputError, Notice, finite, unknown
from ..base.kinds import Setting
from ..core.chisq import reweighted_snr
from ..io.ini import Paths, Tags, read_section, sections_of
from ..io.psd import PsdLike
from ..search.detector import Detector
from ..search.ini import read_psd_option
from ..search.search import Search, detector_of
from .ranking import Ranking, Triggers, reduced

#: The options of ``pycbc_inspiral`` that choose triggers. Each may differ between detectors.
SINGLE = (
    *("snr_threshold", "newsnr_threshold", "chisq_snr_threshold"),
    *("chisq_threshold", "chisq_delta", "cluster_window"),
)
#: The options of ``pycbc_coinc_findtrigs``, and those of them that are lists.
LISTS = (
    "statistic_files",
    "statistic_features",
    "statistic_keywords",
    "trigger_cuts",
    "template_cuts",
)
COINC = "coinc_threshold", "ranking_statistic", "sngl_ranking", *LISTS
_LEFT_OUT = {
    "inspiral": ("keep-loudest-interval", "injection-filter-rejector-match-threshold"),
    "coinc": ("veto-files", "gating-veto-windows"),
}

Threshold = float | Mapping[str, float | None] | None


@dataclasses.dataclass(frozen=True, eq=False)
class Network:
    """A coincident search. The keywords are PyCBC's options with the same names.

    Parameters
    ----------
    searches : Mapping of str to Search
        For one, two or three detectors, such as "H1". They share a segment length and a rate.
    snr_threshold, newsnr_threshold : float, or a Mapping of it by detector
        What a trigger's SNR, and its re-weighted SNR, must reach.
    chisq_snr_threshold, chisq_threshold, chisq_delta : the same, optional
        The SNR above which χ² is computed, and a cut on χ² / (2p − 2 + delta · SNR²).
    cluster_window : the same
        The seconds within which only a template's loudest sample is a trigger.
    sgchisq_snr_threshold, sgchisq_locations : optional
        The sine-Gaussian χ², in place of that of each `Search`.
    coinc_threshold : float
        The seconds by which triggers may be further apart than light takes between them.
    ranking_statistic, sngl_ranking : str
        Any of ``pycbc.events.stat``, and any of ``pycbc.events.ranking``.
    statistic_files, statistic_features, statistic_keywords, trigger_cuts, template_cuts : list
        As ``pycbc_coinc_findtrigs`` takes them.
    min_detectors : int, optional
        The fewest that make an event: 2, or 1 if there is no other. Every such combination counts.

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
    snr_threshold: Threshold = 4.0
    newsnr_threshold: Threshold = None
    chisq_snr_threshold: Threshold = None
    chisq_threshold: Threshold = None
    chisq_delta: Threshold = None
    cluster_window: Threshold = 1.0
    sgchisq_snr_threshold: float | None = None
    sgchisq_locations: str | Sequence[str] | None = None
    coinc_threshold: float = 0.005
    ranking_statistic: str = "quadsum"
    sngl_ranking: str = "newsnr"
    statistic_files: Sequence[str | os.PathLike[str]] = ()
    statistic_features: Sequence[str] = ()
    statistic_keywords: Sequence[str] = ()
    trigger_cuts: Sequence[str] = ()
    template_cuts: Sequence[str] = ()
    min_detectors: int | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.searches, Mapping) or not 1 <= len(self.searches) <= 3:
            raise InputError("give one to three searches by detector, as {'H1': search, …}")
        if strangers := [name for name in self.ifos if name not in get_available_detectors()]:
            raise unknown("detector", strangers[0], get_available_detectors())
        if len({(each.grid.delta_f, each.grid.size) for each in self._detectors.values()}) > 1:
            raise InputError("the searches differ in segment_length or sample_rate; give one")
        if "sgveto" in str(self.sngl_ranking) and not all(
            detector.sine_gaussians for detector in self._detectors.values()
        ):
            raise InputError(
                f"{self.sngl_ranking} needs the sine-Gaussian χ²; give sgchisq_snr_threshold "
                "and sgchisq_locations"
            )
        self._singles, self._ranking  # noqa: B018 - which refuse bad settings now

    @property
    def ifos(self) -> tuple[str, ...]:
        """The detectors' names."""
        return tuple(self.searches)

    @cached_property
    def _detectors(self) -> dict[str, Detector]:
        own = {name: getattr(self, name) for name in ("sgchisq_snr_threshold", "sgchisq_locations")}
        own = {name: value for name, value in own.items() if value is not None}
        for search in self.searches.values():
            detector_of(search)
        return {
            ifo: detector_of(dataclasses.replace(search, **own) if own else search).named(ifo)
            for ifo, search in self.searches.items()
        }

    @cached_property
    def _singles(self) -> dict[str, dict[str, float]]:
        found: dict[str, dict[str, float]] = {ifo: {} for ifo in self.ifos}
        for name in SINGLE:
            values = getattr(self, name)
            values = values if isinstance(values, Mapping) else dict.fromkeys(self.ifos, values)
            if set(values) != set(self.ifos):
                raise InputError(f"{name} is {values}; give it for {', '.join(self.ifos)}")
            for ifo, value in values.items():
                found[ifo][name] = _not_negative(name, value or 0)
        return found

    @cached_property
    def _ranking(self) -> Ranking:
        options = {name: getattr(self, name) for name in COINC}
        for name in LISTS:
            is_one = isinstance(options[name], str | os.PathLike)
            options[name] = tuple(
                map(os.fspath, [options[name]] if is_one else options[name] or ())
            )
        options["coinc_threshold"] = _not_negative("coinc_threshold", self.coinc_threshold)
        fewest = min(2, len(self.ifos)) if self.min_detectors is None else self.min_detectors
        if fewest not in range(1, len(self.ifos) + 1):
            raise InputError(f"min_detectors is {fewest}; give 1 to {len(self.ifos)}")
        return Ranking(self.ifos, int(fewest), options)

    @classmethod
    def from_ini(
        cls,
        paths: Paths,
        psds: Mapping[str, PsdLike] | None = None,
        *,
        ifos: Sequence[str] | None = None,
        tags: Tags = (),
        **overrides: Setting,
    ) -> "Network":
        """Return the search that a workflow's ``[inspiral]`` and ``[coinc]`` sections configure.

        Parameters
        ----------
        paths : path or list of paths
        psds : Mapping, optional
            Each detector's PSD, as `Search` takes it. By default it is the one that the files name.
        ifos : list of str, optional
            By default, those of `psds`, and those of the files that have a PSD there.
        tags : str or list of str
            The jobs' tags, which add sections such as ``[coinc-2det]``.
        **overrides
            Keywords of `Network` or of `Search`, in place of the files' values.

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
            Of options that could move a number and are not reproduced.

        Examples
        --------
        >>> network = Network.from_ini("search.ini")
        >>> network.ifos, network.sngl_ranking
        (('H1', 'L1'), 'newsnr_sgveto')
        """
        sections = sections_of(paths)
        if psds is not None and not isinstance(psds, Mapping):
            raise InputError("give the PSDs by detector, as {'H1': psd, …}")
        ifos = [ifo.upper() for ifo in ifos or detectors_of(paths, psds or (), tags)]
        if strangers := set(psds or ()) - set(ifos):
            raise unknown("ifo of a PSD", min(strangers), ifos)
        shared: dict[str, Any] = dict(overrides)
        own = {k: shared.pop(k) for k in (*SINGLE, *COINC, "min_detectors") if k in shared}
        searches = {
            ifo: Search.from_ini(paths, (psds or {}).get(ifo), ifo=ifo, tags=tags, **shared)
            for ifo in ifos
        }

        def read(family: str, ifo: str | None, names: Sequence[str]) -> dict[str, str]:
            wanted = [name.replace("_", "-") for name in (*names, *_LEFT_OUT[family])]
            found = read_section(paths, family, ifo, tags, wanted)
            if left := [name for name in _LEFT_OUT[family] if name in found]:
                warnings.warn(f"the forecast leaves out {' and '.join(left)}", Notice, stacklevel=3)
            return {k.replace("-", "_"): text for k, text in found.items() if k not in left}

        singles = {ifo: read("inspiral", ifo, SINGLE) for ifo in ifos}
        # What a file leaves out is off, as in the search, unless that would need it.
        options: dict[str, Any] = {
            name: {ifo: singles[ifo].get(name, getattr(cls, name)) for ifo in ifos}
            for name in SINGLE
        }
        if "coinc" in {section.split("-")[0] for section in sections}:
            coinc = {"coinc_threshold": "0"} | read("coinc", None, COINC)
            options |= {k: shlex.split(text) if k in LISTS else text for k, text in coinc.items()}
        elif "ranking_statistic" not in own:
            note = "the files have no [coinc] section, so the ranking is quadsum of newsnr"
            warnings.warn(note, Notice, stacklevel=2)
        return cls(searches, **options | own)


def detectors_of(paths: Paths, with_psds: Iterable[str] = (), tags: Tags = ()) -> list[str]:
    """Return the detectors that a workflow's ini files name.

    If some are given `with_psds`, they count too, and the others only with a PSD in the files.
    """
    sections, given = sections_of(paths), [ifo.upper() for ifo in with_psds]
    parts = (part for name in sections if name.startswith("inspiral-") for part in name.split("-"))
    if "workflow-ifos" in sections:
        parts = (name for name in read_section(paths, "workflow", tags="ifos", names=_LOWER))
    named = [part.upper() for part in map(str.lower, parts) if part in _LOWER]
    if not named + given:
        raise InputError("the files name no detector; give them as ifos= or --ifos")
    others = dict.fromkeys(ifo for ifo in named if given and ifo not in given)
    if left := [ifo for ifo in others if not _has_psd(paths, ifo, tags)]:
        note = f"the files' {' and '.join(left)} is left out, since it has no PSD"
        warnings.warn(note, Notice, stacklevel=3)
    return [ifo for ifo in dict.fromkeys(named + given) if ifo not in left]


def _has_psd(paths: Paths, ifo: str, tags: Tags) -> bool:
    try:
        return bool(read_psd_option(paths, ifo, tags))
    except InputError:
        return False


_LOWER = [name.lower() for name in get_available_detectors()]


def _not_negative(name: str, value: Any) -> float:
    if (number := finite(name, value)) < 0:
        raise InputError(f"{name} is {number:g}; give 0 or more")
    return number


class Pipeline:
    """What the studies need of a `Network`."""

    def __init__(self, network: Network) -> None:
        if not isinstance(network, Network):
            raise InputError(f"network is a {type(network).__name__}; give a Network")
        self.detectors, self.ranking = network._detectors, network._ranking
        self.singles = network._singles
        self.settings: dict[str, Any] = {
            "ifos": network.ifos,
            "psds": [f"{ifo}: {each.description}" for ifo, each in self.detectors.items()],
            "combinations": list(self.ranking.statistics),
        }
        self.settings |= {k: [each[k] for each in self.singles.values()] for k in SINGLE}
        self.settings |= self.ranking.options

    def as_written(self, ifo: str, triggers: Triggers) -> Triggers:
        """Return triggers without the χ²s that the search does not compute for quiet ones."""
        is_loud = triggers["snr"] > self.singles[ifo]["chisq_snr_threshold"]
        written = triggers | {"chisq": triggers["chisq"] * is_loud}
        tiles, newsnr = self.detectors[ifo].sine_gaussians, _newsnr(written)
        has_tiles = np.isfinite(written["sg_chisq"]) & (newsnr >= (tiles.threshold if tiles else 0))
        return written | {"sg_chisq": np.where(has_tiles, written["sg_chisq"], 1.0)}

    def passes(self, ifo: str, triggers: Triggers) -> dict[str, np.ndarray]:
        """Return which triggers pass each of one detector's cuts, by the cut's name."""
        own, snr = self.singles[ifo], triggers["snr"]
        allowed = 2 * triggers["chisq_dof"] - 2 + own["chisq_delta"] * snr**2
        return {
            "snr-threshold": snr > own["snr_threshold"],
            "newsnr-threshold": _newsnr(triggers) >= own["newsnr_threshold"],
            "chisq-threshold": triggers["chisq"] <= (own["chisq_threshold"] or np.inf) * allowed,
        } | self.ranking.passes(triggers)


def _newsnr(triggers: Triggers) -> np.ndarray:
    return reweighted_snr(triggers["snr"], reduced(triggers))
