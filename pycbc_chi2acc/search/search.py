"""`Search`: the settings of a matched-filter search that affect its χ²."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import Any

from pycbc.detector import get_available_detectors

from ..adapters.internals import require_truncation_keyword
from ..adapters.series import Grid, whole
from ..base import limits
from ..base.errors import InputError, finite, positive, unknown
from ..base.options import Setting, document_options, options_of
from ..core.overlap import noise_profile
from ..io.ini import Paths, Tags, name_unknown_tags
from .band import cutoff_for
from .bins import RULES, BinRule
from .detector import Detector, make_detector
from .ini import read_inspiral_options, read_psd
from .options import USUAL_CUTOFF, SearchOptions
from .psd import PsdLike, is_model, read_curve
from .sine_gaussian import SineGaussians
from .templating import Templating

_O1 = {"low_frequency_cutoff": 30, "segment_length": 256, "sample_rate": 4096}
_OGC = {"low_frequency_cutoff": 10}
_PRESETS = {"O1": _O1, "O1-late": _O1, "3-OGC": _OGC, "4-OGC": _OGC}
_OFFLINE_INVERSE_LENGTH = 16


@dataclasses.dataclass(frozen=True, eq=False)
class Search(SearchOptions):
    """The PSD, band, segment and bins of a matched-filter search.

    The arguments are the options of ``pycbc_inspiral`` with the same names.

    Parameters
    ----------
    psd : str, path or series
        The name of one of PyCBC's models, a series, or anything else that `load_psd` reads.
    {options}

    Raises
    ------
    InputError
        If a setting is invalid, or the PSD does not cover the band.

    Examples
    --------
    >>> Search("aLIGOZeroDetHighPower", segment_length=16, chisq_bins=16).sample_rate
    2048
    """

    psd: PsdLike = dataclasses.field(repr=False)

    def __post_init__(self) -> None:
        detector_of(self)  # which refuses bad settings now

    @cached_property
    def _detector(self) -> Detector:
        psd: Any = self.psd
        psd = psd if is_model(psd) else read_curve(psd, ifo_if_several=self.ifo)
        cutoff = self.low_frequency_cutoff
        if cutoff is None:
            cutoff = cutoff_for(psd)
            object.__setattr__(self, "low_frequency_cutoff", cutoff)
        grid = grid_of(self.segment_length, self.sample_rate, cutoff)
        high = grid.nyquist
        if self.high_frequency_cutoff is not None:
            high = min(high, positive("high_frequency_cutoff", self.high_frequency_cutoff))
        low = grid.f_lower
        if self.psd_low_frequency_cutoff is not None:
            low = positive("psd_low_frequency_cutoff", self.psd_low_frequency_cutoff)
        rule, truncation = BinRule(self.chisq_bins), self._truncation(grid)
        sine_gaussians = None
        if self.sgchisq_snr_threshold is not None or self.sgchisq_locations is not None:
            sine_gaussians = SineGaussians(self.sgchisq_snr_threshold, self.sgchisq_locations)
        shaping = {
            field.name: getattr(self, field.name) for field in dataclasses.fields(Templating)
        }
        name = str(self.ifo).upper()
        return dataclasses.replace(
            make_detector(psd, grid, high, rule, low, truncation),
            # An ifo that is not a known detector may still name a PSD's column.
            name=name if name in get_available_detectors() else None,
            templating=Templating(**shaping),
            sine_gaussians=sine_gaussians,
        )

    def _identity(self) -> object:
        return settings_of(self), self._detector.psd.numpy(), self._detector.psd_averages

    def _truncation(self, grid: Grid) -> dict[str, Any]:
        if self.invpsd_trunc_method not in (None, "hann"):
            raise unknown("invpsd_trunc_method", self.invpsd_trunc_method, ["hann"])
        if not self.psd_inverse_length:
            return {}
        seconds = positive("psd_inverse_length", self.psd_inverse_length)
        samples = int(seconds * 2 * grid.nyquist)
        if seconds > grid.duration or samples < 2:
            raise InputError(
                f"psd_inverse_length is {seconds:g} s; give a few seconds, and no more than the "
                f"segment_length of {grid.duration:g} s"
            )
        keywords: dict[str, Any] = {
            "max_filter_len": samples,
            "trunc_method": self.invpsd_trunc_method,
        }
        if (spectrum := self.invpsd_trunc_which_spectrum) != "invasd":
            if spectrum != "invpsd":
                raise unknown("invpsd_trunc_which_spectrum", spectrum, ["invasd", "invpsd"])
            require_truncation_keyword("which_spectrum", "invpsd_trunc_which_spectrum")
            keywords["which_spectrum"] = spectrum
        name, fill = "invpsd_trunc_low_freq_fill_value", self.invpsd_trunc_low_freq_fill_value
        if fill != "fmin":
            fill = finite(name, fill)
        if fill:
            require_truncation_keyword("low_frequency_fill_value", name)
            keywords["low_frequency_fill_value"] = fill
        return keywords

    @classmethod
    def preset(cls, name: str, psd: PsdLike, **overrides: Setting) -> Search:
        """Return the settings of a past search, with the given PSD.

        `name` is "S6", "O1", "O1-late", "O2", "O3", "3-OGC" or "4-OGC". "S6" sets only the bins
        and a cutoff of 20 Hz. Keywords override the preset's values.

        Returns
        -------
        Search

        Raises
        ------
        InputError
            For an unknown name, and as `Search` does.

        Examples
        --------
        >>> Search.preset("O1", "aLIGOZeroDetHighPower", segment_length=32).low_frequency_cutoff
        30
        """
        options: dict[str, Any] = preset_options(name) | overrides
        return cls(psd, **options)

    @classmethod
    def from_ini(
        cls,
        paths: Paths,
        psd: PsdLike | None = None,
        *,
        ifo: str | None = None,
        tags: Tags = (),
        **overrides: Setting,
    ) -> Search:
        """Return the search that a workflow's ``[inspiral]`` section configures.

        Parameters
        ----------
        paths : path or list of paths
        psd : str, path or series, optional
            By default it is the files' ``psd-model``, ``psd-file`` or ``asd-file``.
        ifo : str, optional
        tags : str or list of str
            The job's detector and tags, which add sections such as ``[inspiral-h1-full_data]``.
        **overrides
            Keywords of `Search`, in place of the files' values.

        Returns
        -------
        Search

        Raises
        ------
        InputError
            If the detectors' sections disagree and no `ifo` is given, and as `Search` does.

        Warns
        -----
        Notice
            If the files set options that could affect the results but are not reproduced, or have
            sections that need a tag that was not given.

        Examples
        --------
        >>> Search.from_ini("search.ini", ifo="H1").approximant
        'IMRPhenomD'
        """
        name_unknown_tags(paths, tags)
        options: dict[str, Any] = read_inspiral_options(paths, ifo, tags, overrides)
        return cls(read_psd(paths, ifo, tags) if psd is None else psd, ifo=ifo, **options)


document_options(Search)


def grid_of(segment_length: float, sample_rate: float, low_frequency_cutoff: float) -> Grid:
    """Return a search's frequency grid, after checking its settings and its size."""
    seconds = positive("segment_length", segment_length)
    samples = seconds * positive("sample_rate", sample_rate)
    limits.check("segment_length × sample_rate", samples, limits.SAMPLES, "lower either")
    if not whole(samples / 2):
        raise InputError(f"segment_length × sample_rate is {samples:g}; make it an even number")
    low = positive("low_frequency_cutoff", low_frequency_cutoff)
    if low < 1 / seconds:
        raise InputError(f"low_frequency_cutoff is {low:g}; give {1 / seconds} Hz or more")
    return Grid(1 / seconds, whole(samples / 2) + 1, low)


def preset_options(name: str) -> dict[str, Any]:
    """Return a preset as keywords of `Search`."""
    if name not in RULES:
        raise unknown("search preset", name, RULES)
    offline = {} if name == "S6" else {"psd_inverse_length": _OFFLINE_INVERSE_LENGTH}
    return {
        "chisq_bins": name,
        "low_frequency_cutoff": USUAL_CUTOFF,
        **offline,
        **_PRESETS.get(name, {}),
    }


def as_search(search: Search | PsdLike) -> Search:
    """Return a search, or the default one for a PSD."""
    if isinstance(search, Search):
        return search
    if isinstance(search, Mapping) or hasattr(search, "searches"):
        raise InputError(f"search is a {type(search).__name__}; give one Search, or a PSD")
    return Search(search)


def detector_of(search: Search) -> Detector:
    """Return the detector that a search describes."""
    if not isinstance(search, Search):
        raise InputError(f"search is a {type(search).__name__}; give a Search, such as Search(psd)")
    return search._detector


def settings_of(search: Search) -> dict[str, Any]:
    """Return the keywords that make `search`, in a form that is equal for equal searches."""
    detector = detector_of(search)
    settings = {}
    for each in options_of(search):
        value = getattr(search, each.name)
        settings[each.name] = float(value) if each.kind is float and value is not None else value
    if detector.f_upper < detector.grid.nyquist:  # also true if the PSD ends early
        settings["high_frequency_cutoff"] = detector.f_upper
    return settings | {"psd": detector.description, "chisq_bins": detector.rule.expression}


def lowest(searches: Iterable[Search]) -> Search:
    """Return the search with the lowest cutoff, whose band suits a bank shared by them all."""
    return min(searches, key=lambda search: detector_of(search).grid.f_lower)


def profiles_of(searches: Iterable[Search]) -> list[list[float]]:
    """Return each search's `noise_profile`, which identifies its PSD on any machine."""
    detectors = map(detector_of, searches)
    return [noise_profile(each.weights, each.grid.delta_f) for each in detectors]
