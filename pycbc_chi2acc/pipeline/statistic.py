"""PyCBC's ranking statistic for one job, from options as any release's ini files give them."""

import argparse
import inspect
import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any, NamedTuple

from pycbc.events import ranking, stat

from ..base.errors import InputError, Notice, unknown
from ..base.identity import file_digest
from ..base.notices import notify
from ..io import hdf
from ..io.files import FilePath, reading
from ..io.results import is_result
from .options import RankingOptions

_SIGNAL_AND_NOISE = "phasetd", "sensitive_volume", "normalize_fit_rate"
#: The statistics of O3 and O4, which are ``exp_fit`` with these features since PyCBC 2.8.
_EARLIER_NAMES = {
    "exp_fit_bg_rate": ("normalize_fit_rate",),
    "phasetd_exp_fit_fgbg_norm": _SIGNAL_AND_NOISE,
    "phasetd_exp_fit_fgbg_bbh_norm": (*_SIGNAL_AND_NOISE, "chirp_mass"),
    "phasetd_exp_fit_fgbg_kde": (*_SIGNAL_AND_NOISE, "kde"),
    "dq_phasetd_exp_fit_fgbg_norm": (*_SIGNAL_AND_NOISE, "dq"),
    "dq_phasetd_exp_fit_fgbg_kde": (*_SIGNAL_AND_NOISE, "dq", "kde"),
}
#: Those with "fgbg" had this slope built in, below the threshold of their fits.
_EARLIER_SLOPE = "alpha_below_thresh:6"
#: The keywords that ``exp_fit`` reads, each with the feature that it needs, if any.
_KEYWORDS = {
    "alpha_below_thresh": None,
    "benchmark_lograte": None,
    "minimum_statistic_cutoff": None,
    "statistic_correction": None,
    "reference_ifos": "sensitive_volume",
    "max_chirp_mass": "chirp_mass",
}
#: The functions of ``pycbc.events.ranking``, each of which passes its keywords on to the others.
_RANKING_FUNCTIONS = (
    "newsnr",
    "newsnr_sgveto_psdvar",
    "newsnr_sgveto_psdvar_threshold",
    "newsnr_sgveto_psdvar_scaled",
    "newsnr_sgveto_psdvar_scaled_threshold",
)
_MAKE_THEM = "pycbc_chi2acc background --statistic-dir makes it"


def in_current_terms(options: RankingOptions) -> RankingOptions:
    """Return a job's options with the statistic under a name that the PyCBC installed knows."""
    name = options.ranking_statistic
    if options.sngl_ranking not in ranking.sngls_ranking_function_dict:
        raise unknown("sngl_ranking", options.sngl_ranking, ranking.sngls_ranking_function_dict)
    if name in stat.statistic_dict:
        return options
    if name not in _EARLIER_NAMES:
        raise unknown("ranking_statistic", name, [*stat.statistic_dict, *_EARLIER_NAMES])
    keywords = options.statistic_keywords
    return replace(
        options,
        ranking_statistic="exp_fit",
        statistic_features=(*_EARLIER_NAMES[name], *options.statistic_features),
        statistic_keywords=(_EARLIER_SLOPE, *keywords) if "fgbg" in name else keywords,
    )


def uses(options: RankingOptions, feature: str) -> bool:
    """Return whether a statistic has a term such as "phasetd", or "exp_fit" itself."""
    name = options.ranking_statistic
    is_feature = "exp_fit" in name and feature in options.statistic_features
    return feature in name or is_feature


def files_in(paths: Sequence[FilePath]) -> tuple[str, ...]:
    """Return statistic files, with those in any folder in its place.

    A result of ours may have been written to that folder too, and is none of them.
    """
    files: list[str] = []
    for path in map(os.path.expanduser, paths):
        if os.path.isdir(path):
            files += sorted(str(each) for each in Path(path).glob("*.hdf") if not is_result(each))
        else:
            files.append(path)
    return tuple(files)


class StatisticFile(NamedTuple):
    """What a statistic file says of itself."""

    digest: str
    #: The `Bank.parameters_digest` of the bank that it was made for. Only our own fits have it.
    bank: str | None


def kinds_of(paths: Sequence[FilePath]) -> dict[str, StatisticFile]:
    """Return each statistic file by what it holds, such as "H1-fit_coeffs"."""
    kinds = {}
    for path in paths:
        if not os.path.exists(path):
            raise InputError(
                f"the statistic file {path} is not here; give local copies as --statistic-files. "
                f"If it is a fit or a histogram, {_MAKE_THEM}"
            )
        with reading(path), hdf.open_hdf(path) as file:
            if "stat" not in file.attrs:
                raise InputError("it is no statistic file, since it has no attribute 'stat'")
            bank = hdf.decoded(file.attrs.get("bank_digest"))
            kinds[hdf.decoded(file.attrs["stat"])] = StatisticFile(file_digest(path), bank)
    return kinds


def uses_files(options: RankingOptions) -> bool:
    """Return whether a statistic reads its `statistic_files`."""
    return uses(options, "exp_fit") or uses(options, "phasetd")


def has_histogram(kinds: Mapping[str, StatisticFile], ifos: Sequence[str]) -> bool:
    """Return whether a file has the phases and times of just these detectors."""
    names = (kind.split("_")[2] for kind in kinds if kind.startswith("phasetd_newsnr_"))
    return any(len(name) == 2 * len(ifos) and all(ifo in name for ifo in ifos) for name in names)


def require_files(
    options: RankingOptions, kinds: Mapping[str, StatisticFile], ifos: Sequence[str]
) -> None:
    """Refuse a statistic that lacks a file, and say how to make that."""
    lacking = None
    if uses(options, "exp_fit"):
        unfitted = [ifo for ifo in ifos if f"{ifo}-fit_coeffs" not in kinds]
        if unfitted:
            makers = f"pycbc_fit_sngls_over_multiparam or {_MAKE_THEM}"
            lacking = f"the fits of {unfitted[0]}'s noise triggers; {makers}"
    if uses(options, "phasetd") and len(ifos) > 1 and not has_histogram(kinds, ifos):
        lacking = f"the histogram of {' '.join(ifos)}; pycbc_dtphase or {_MAKE_THEM}"
    if uses(options, "kde") and not kinds.keys() >= {"signal-kde_file", "template-kde_file"}:
        lacking = "the densities of signals and templates; pycbc_template_kde_calc makes them"
    if lacking:
        raise InputError(
            f"the statistic {options.ranking_statistic} cannot be used without {lacking}. "
            "Add the file to statistic_files"
        )


def name_what_is_unused(options: RankingOptions) -> None:
    """Raise a `Notice` for each file, feature and keyword that changes no statistic."""
    unused = [] if uses(options, "exp_fit") else list(options.statistic_features)
    if not uses_files(options):
        unused += map(str, options.statistic_files)
    unused += [word for word in options.statistic_keywords if not _is_read(word, options)]
    if unused:
        notify(f"{options.ranking_statistic} does not use {', '.join(unused)}")
    if uses(options, "dq"):
        note = "the statistic's data-quality term takes its quiet state at all times"
        notify(note)


def _is_read(keyword: str, options: RankingOptions) -> bool:
    key, name = keyword.partition(":")[0], options.ranking_statistic
    if key.startswith("sngl_ranking_"):
        own = options.sngl_ranking.replace("new_snr", "newsnr")
        chain = [getattr(ranking, each) for each in _RANKING_FUNCTIONS if own.startswith(each)]
        known = {word for function in chain for word in inspect.signature(function).parameters}
        return key.removeprefix("sngl_ranking_") in known
    if name == "exp_fit_csnr":
        return key == "alpha_below_thresh"
    if "exp_fit" not in name or key not in _KEYWORDS:
        return False
    feature = _KEYWORDS[key]
    return feature is None or uses(options, feature) or "fgbg" in name


@contextmanager
def refusing(what: str) -> Iterator[None]:
    """Turn the dozen types that PyCBC raises, for a file or a column that it lacks, into ours."""
    try:
        yield
    except (InputError, Notice):
        raise
    except Exception as error:
        raise InputError(
            f"{what} cannot be used ({type(error).__name__}: {error}); give the "
            "statistic_files and statistic_features that it needs, or choose another"
        ) from None


def as_namespace(options: RankingOptions) -> argparse.Namespace:
    """Return options as PyCBC's parsers would."""
    values = asdict(options)
    lists = {name: list(value) for name, value in values.items() if isinstance(value, tuple)}
    return argparse.Namespace(**values | lists)


def make_statistic(options: RankingOptions, ifos: Sequence[str]) -> Any:
    """Return PyCBC's statistic for `ifos`, in that order."""
    if not uses_files(options):
        options = replace(options, statistic_files=())
    with refusing(f"the statistic {options.ranking_statistic}"):
        statistic = stat.get_statistic_from_opts(as_namespace(options), list(ifos))
    if hasattr(statistic, "dq_state_segments"):
        statistic.dq_state_segments = {}  # so that every time is in state 0, the quiet one
    return statistic
