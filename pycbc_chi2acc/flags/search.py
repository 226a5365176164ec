"""The flags that describe a search and its noise, and the `Search` that they make."""

import argparse
import re
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from ..base.errors import InputError, unknown
from ..base.options import Option, options_of
from ..search.options import SearchOptions
from .shell import Parser

if TYPE_CHECKING:
    from ..search.search import Search

#: ``--ifo`` is left out here. It is added beside the flags of the ini files, whose sections it
#: selects.
_SETTINGS = [each for each in options_of(SearchOptions) if each.has_flag and each.name != "ifo"]
#: The sources of a detector's noise, each with the metavar and the help of its flag.
NOISE = {
    "psd_model": ("NAME", "O4, O5, ET, CE, or one of PyCBC's, such as aLIGOZeroDetHighPower"),
    "psd_file": ("FILE", "a PSD, as text, .npy, HDF5 or LIGO_LW"),
    "asd_file": ("FILE", "an ASD, in the formats of --psd-file"),
    "strain_file": ("FILE", "strain, from which the PSD is estimated"),
}
_NOISE_FLAGS = "--psd-model, --psd-file, --asd-file or --strain-file"
_COLUMN = "the column, dataset or channel of the noise file, by name or number"
_INJECTING = (
    "injection_scale_factor",
    "injection_f_ref",
    "injection_f_final",
    "injection_sample_rate",
)


def add_search(parser: Parser, *, many_bins: bool = False) -> None:
    """Add the PSD and the search's settings."""
    group = parser.add_argument_group("noise (one source; by default, that of the ini files)")
    source = group.add_mutually_exclusive_group()
    for name, (metavar, meaning) in NOISE.items():
        source.add_argument("--" + name.replace("_", "-"), metavar=metavar, help=meaning)
    group.add_argument("--column", help=_COLUMN)
    add_settings(parser, many_bins=many_bins)


def add_noises(parser: Parser) -> Any:
    """Add a PSD for each of several detectors, and return their group."""
    group = parser.add_argument_group("noise (by default, that of the ini files)")
    for name, (metavar, meaning) in NOISE.items():
        group.add_argument(
            "--" + name.replace("_", "-"),
            nargs="+",
            default=[],
            metavar=f"[IFO:]{metavar}",
            help=f"{meaning}; give one for each detector, or one for all",
        )
    group.add_argument("--column", help=_COLUMN)
    return group


def add_settings(parser: Parser, *, many_bins: bool = False, has_ifo: bool = True) -> None:
    """Add the search's settings."""
    add_production(parser.group("search (the flags below override these)"), has_ifo)
    for each in _SETTINGS:
        if each.name == "chisq_bins" and many_bins:
            each = replace(each, is_list=True, help=f"{each.help}; give several to compare them")
        add_option(parser, each)


def add_option(parser: Parser, option: Option) -> None:
    """Add the flag of a declared option. Its value is None unless it is given."""
    add = parser.group(option.group).add_argument
    if option.kind is bool:
        meaning = f"do not {option.help}" if option.default else option.help
        add(option.flag, action="store_true", default=None, help=meaning)
        return
    meaning = (
        option.help
        if option.default in (None, ())
        else f"{option.help} (default: {option.default})"
    )
    many: dict[str, Any] = {"nargs": "+"} if option.is_list else {}
    add(option.flag, type=option.kind, metavar="X", help=meaning, **many)


def given(options: argparse.Namespace, declared: Iterable[Option]) -> dict[str, Any]:
    """Return the keywords of those `declared` options whose flags were given."""
    found = {}
    for each in declared:
        value = getattr(options, each.flag.removeprefix("--").replace("-", "_"), None)
        if value is not None:
            found[each.name] = not each.default if each.kind is bool else value
    return found


def add_production(group: Any, has_ifo: bool = True) -> None:
    """Add the flags that select a production search: a preset, or ini files and their tags."""
    base = group.add_mutually_exclusive_group()
    base.add_argument(
        "--search-preset",
        metavar="NAME",
        help="the settings of a past search: S6, O1, O1-late, O2, O3, 3-OGC or 4-OGC",
    )
    base.add_argument(
        "--config-files", nargs="+", metavar="INI", help="the ini files of a PyCBC search workflow"
    )
    tags = "tags that select ini sections, such as full_data for [inspiral-full_data]"
    group.add_argument("--tags", nargs="+", default=[], metavar="TAG", help=tags)
    if has_ifo:
        group.add_argument(
            "--ifo",
            help="the detector, which selects its ini sections, its PSD and its antenna response",
        )


def add_injecting(group: Any) -> None:
    """Add the search's options that shape its injections."""
    for name in _INJECTING:
        flag = "--" + name.replace("_", "-")
        group.add_argument(flag, type=float, metavar="X", help="as for pycbc_inspiral")
    version = (
        "the version that ran the search, since PyCBC ignores injections' tapers from 2.10 on "
        "(default: the installed one)"
    )
    group.add_argument("--pycbc-version", metavar="X.Y", help=version)


def injecting(options: argparse.Namespace, ifo: str | None, use_ini: bool = True) -> dict[str, Any]:
    """Return the keywords of `Injections` that the flags and the ini files give."""
    from ..search.ini import read_injection_options

    found = {}
    if use_ini and options.config_files:
        found = read_injection_options(options.config_files, ifo, options.tags)
    flags = {name: getattr(options, name) for name in (*_INJECTING, "pycbc_version")}
    return found | {name: value for name, value in flags.items() if value is not None}


def psd(flag: str, value: str, ifo: str | None, column: str | None = None) -> Any:
    """Return the noise that a flag such as ``psd_model`` or ``asd_file`` gives."""
    from ..adapters.psd_models import is_model, model_names
    from ..search.psd import read_curve

    if flag != "psd_model":
        return read_curve(value, kind=flag.removesuffix("_file"), ifo=ifo, column=column)
    if not is_model(value):
        raise unknown("PSD model", value, model_names())
    return value


def by_detector(word: str) -> tuple[str, str]:
    """Split "H1:psd.txt" into its detector, which is empty if there is none, and the rest."""
    ifo, _, rest = word.partition(":")
    return (ifo.upper(), rest) if re.fullmatch(r"[A-Za-z]\d", ifo) and rest else ("", word)


def noise_sources(options: argparse.Namespace) -> dict[str, tuple[str, str]]:
    """Return each detector's noise flag and its value. The key "" applies to all detectors."""
    sources = {}
    for flag in NOISE:
        for ifo, value in map(by_detector, getattr(options, flag)):
            if ifo in sources:
                raise InputError(
                    f"{ifo or 'every detector'} is given two PSDs; give each one, as H1:{value}"
                )
            sources[ifo] = flag, value
    return sources


def psds(options: argparse.Namespace, ifos: Sequence[str]) -> dict[str, Any]:
    """Return the PSD that the flags give each of `ifos`. The ini files must give the others."""
    sources = noise_sources(options)
    if strangers := sources.keys() - {"", *ifos}:
        raise unknown("ifo of a PSD", min(strangers), ifos)
    named = {ifo: source for ifo in ifos if (source := sources.get(ifo, sources.get("")))}
    if not options.config_files and (lacking := [ifo for ifo in ifos if ifo not in named]):
        raise InputError(f"give the noise of {lacking[0]}: {_NOISE_FLAGS}")
    return {ifo: psd(*source, ifo, options.column) for ifo, source in named.items()}


def searches(options: argparse.Namespace, ifos: Sequence[str]) -> dict[str, "Search"]:
    """Return each detector's search."""
    noises, shared = psds(options, ifos), overrides(options)
    return {ifo: production(options, noises.get(ifo), **shared, ifo=ifo) for ifo in ifos}


def overrides(options: argparse.Namespace) -> dict[str, Any]:
    """Return the keywords of `Search` that flags set."""
    found = given(options, _SETTINGS)
    if isinstance(found.get("chisq_bins"), list):  # the first of several is the search's
        found["chisq_bins"] = found["chisq_bins"][0]
    return found


def search(options: argparse.Namespace) -> "Search":
    """Return the search that the flags describe."""
    flags, noise = vars(options), None
    for flag in NOISE:
        if flags[flag] is not None:
            noise = psd(flag, flags[flag], options.ifo, options.column)
    if options.column is not None and (noise is None or options.psd_model):
        raise InputError(
            "--column chooses within a noise file; for a signal's file, give --signal-options "
            f"column:{options.column}"
        )
    if noise is None and not options.config_files:
        raise InputError(f"give the noise: {_NOISE_FLAGS}")
    return production(options, noise, **overrides(options))


def production(options: argparse.Namespace, psd: Any, **overrides: Any) -> "Search":
    """Return the search that the flags of `add_production` name, or else the default one."""
    from ..search.search import Search

    overrides.setdefault("ifo", getattr(options, "ifo", None))
    if options.config_files:
        return Search.from_ini(options.config_files, psd, tags=options.tags, **overrides)
    if options.tags:
        raise InputError("--tags chooses among the sections of --config-files; give those too")
    if options.search_preset is not None:
        return Search.preset(options.search_preset, psd, **overrides)
    return Search(psd, **overrides)
