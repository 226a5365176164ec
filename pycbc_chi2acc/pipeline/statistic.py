"""PyCBC's ranking statistic for one job, built from the ini options of any PyCBC release."""

import argparse
import inspect
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import asdict, replace
from typing import Any

from pycbc.events import ranking, stat

from ..base.errors import InputError, Notice, unknown
from ..base.notices import notify
from .options import RankingOptions

_SIGNAL_AND_NOISE = "phasetd", "sensitive_volume", "normalize_fit_rate"
#: The terms that ``exp_fit`` can have.
_FEATURES = *_SIGNAL_AND_NOISE, "chirp_mass", "dq", "kde"
#: The statistics of O3 and O4, which are ``exp_fit`` with these features since PyCBC 2.8.
_EARLIER_NAMES = {
    "exp_fit_bg_rate": ("normalize_fit_rate",),
    "phasetd_exp_fit_fgbg_norm": _SIGNAL_AND_NOISE,
    "phasetd_exp_fit_fgbg_bbh_norm": (*_SIGNAL_AND_NOISE, "chirp_mass"),
    "phasetd_exp_fit_fgbg_kde": (*_SIGNAL_AND_NOISE, "kde"),
    "dq_phasetd_exp_fit_fgbg_norm": (*_SIGNAL_AND_NOISE, "dq"),
    "dq_phasetd_exp_fit_fgbg_kde": (*_SIGNAL_AND_NOISE, "dq", "kde"),
}
#: The statistics with "fgbg" in their names had this slope built in, below the fit threshold.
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
#: The prefixes of the cut parameters that come from the noise fits.
_CUTS_ON_FITS = "sigma_multiple", "fit_by_", "smoothed_fit_"


def in_current_terms(options: RankingOptions) -> RankingOptions:
    """Return a job's options, with the statistic renamed to one that the installed PyCBC knows."""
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


def uses_files(options: RankingOptions) -> bool:
    """Return whether a statistic reads its `statistic_files`."""
    return uses(options, "exp_fit") or uses(options, "phasetd")


def without_features(options: RankingOptions, features: Sequence[str]) -> RankingOptions:
    """Return a job's options with some terms left out of its statistic."""
    if strangers := {*features, *options.statistic_features} - set(_FEATURES):
        raise unknown("statistic feature", min(strangers), _FEATURES)
    kept = tuple(each for each in options.statistic_features if each not in features)
    return replace(options, statistic_features=kept)


def before_its_files(options: RankingOptions) -> RankingOptions:
    """Return a job's options without the statistic terms and cuts that need a file.

    The single-detector ranking is unchanged.
    """
    if not uses_files(options):
        return options
    return replace(
        options,
        ranking_statistic="quadsum",
        statistic_files=(),
        statistic_features=(),
        trigger_cuts=[cut for cut in options.trigger_cuts if not cut.startswith(_CUTS_ON_FITS)],
        template_cuts=[cut for cut in options.template_cuts if not cut.startswith(_CUTS_ON_FITS)],
    )


def name_what_is_unused(options: RankingOptions) -> None:
    """Give a `Notice` of each file, feature and keyword that does not affect the statistic."""
    unused = [] if uses(options, "exp_fit") else list(options.statistic_features)
    if not uses_files(options):
        unused += map(str, options.statistic_files)
    unread = [word for word in options.statistic_keywords if not _is_read(word, options)]
    of_ranking = [word for word in unread if word.startswith("sngl_ranking_")]
    unused += [word for word in unread if word not in of_ranking]
    if unused:
        notify(f"{options.ranking_statistic} does not use {', '.join(unused)}")
    if of_ranking:
        notify(f"{options.sngl_ranking} does not use {', '.join(of_ranking)}")
    if uses(options, "dq"):
        note = "the statistic's data-quality term assumes the quiet state at all times"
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
    """Turn the many exception types that PyCBC raises for a missing file or column into ours."""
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
