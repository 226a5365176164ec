"""The flags that describe a search and its noise, and the `Search` that they make."""

import argparse
import re
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from ..base.errors import InputError, unknown
from .shell import Parser

if TYPE_CHECKING:
    from ..search.search import Search

#: The flags that are keywords of `Search`, under their headings, each with its type and its help.
_SETTINGS: dict[str, dict[str, tuple[type, str]]] = {
    "filtering": {
        "low_frequency_cutoff": (float, "in Hz (20)"),
        "high_frequency_cutoff": (float, "in Hz (Nyquist)"),
        "segment_length": (float, "in seconds (512)"),
        "sample_rate": (float, "in Hz (2048)"),
    },
    "PSD truncation": {
        "psd_inverse_length": (float, "in seconds (no truncation)"),
        "psd_low_frequency_cutoff": (float, "in Hz (the band's)"),
        "invpsd_trunc_method": (str, "the truncation's window: hann (none)"),
        "invpsd_trunc_which_spectrum": (str, "what is truncated: invasd or invpsd (invasd)"),
        "invpsd_trunc_low_freq_fill_value": (str, "its value below the cutoff, or fmin (0)"),
    },
    "templates": {
        "max_template_length": (float, "in seconds, for templates with no start of their own"),
        "order": (int, "twice the templates' PN order in phase (-1, the highest)"),
        "taper_template": (str, "of a bank's time-domain templates: start, end or startend"),
        "waveform_decompression_method": (str, "for compressed waveforms (the bank's)"),
    },
    "χ² tests": {
        "sgchisq_snr_threshold": (float, "the re-weighted SNR for the sine-Gaussian χ² (none)"),
    },
}
NOISE = "psd_model", "psd_file", "asd_file", "strain_file"
_NOISE_FLAGS = "--psd-model, --psd-file, --asd-file or --strain-file"
_COLUMN = "the file's column, dataset or channel, by name or number"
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
    source.add_argument("--psd-model", metavar="NAME", help="such as aLIGOZeroDetHighPower")
    source.add_argument("--psd-file", metavar="FILE", help="text, .npy, HDF5 or LIGO_LW")
    source.add_argument("--asd-file", metavar="FILE", help="the same, holding an ASD")
    source.add_argument("--strain-file", metavar="FILE", help="strain, for a Welch estimate")
    group.add_argument("--column", help=_COLUMN)
    add_settings(parser, many_bins=many_bins)


def add_noises(parser: Parser) -> Any:
    """Add a PSD for each of several detectors, and return their group."""
    group = parser.add_argument_group("noise (by default, that of the ini files)")
    for name in NOISE:
        flag, each = "--" + name.replace("_", "-"), "for each detector, or one for all"
        kind = "[IFO:]" + ("NAME" if name == "psd_model" else "FILE")
        group.add_argument(flag, nargs="+", default=[], metavar=kind, help=each)
    group.add_argument("--column", help=_COLUMN)
    return group


def add_settings(parser: Parser, *, many_bins: bool = False, has_ifo: bool = True) -> None:
    """Add the search's settings."""
    add_production(parser.add_argument_group("search (the flags below override these)"), has_ifo)
    groups = {heading: parser.add_argument_group(heading) for heading in _SETTINGS}
    groups["χ² tests"].add_argument(
        "--chisq-bins",
        nargs="+" if many_bins else 1,
        metavar="P",
        help="a number, a preset's name or PyCBC's expression (O3)" + "; or several" * many_bins,
    )
    for heading, settings in _SETTINGS.items():
        for name, (kind, meaning) in settings.items():
            flag = "--" + name.replace("_", "-")
            groups[heading].add_argument(flag, type=kind, metavar="X", help=meaning)
    tiles = "the sine-Gaussian χ²'s tiles, as 'mtotal>40:20-30,20-45'"
    groups["χ² tests"].add_argument("--sgchisq-locations", nargs="+", metavar="X", help=tiles)
    groups["templates"].add_argument(
        "--use-compressed-waveforms", action="store_true", default=None, help="those of the bank"
    )


def add_production(group: Any, has_ifo: bool = True) -> None:
    """Add the flags that name a real search."""
    base = group.add_mutually_exclusive_group()
    base.add_argument(
        "--search-preset", metavar="NAME", help="S6, O1, O1-late, O2, O3, 3-OGC or 4-OGC"
    )
    base.add_argument("--config-files", nargs="+", metavar="INI", help="a workflow's ini files")
    tags = "the job's tags, for sections such as [inspiral-full_data]"
    group.add_argument("--tags", nargs="+", default=[], metavar="TAG", help=tags)
    if has_ifo:
        group.add_argument("--ifo", help="the detector: its sections, its PSD and its response")


def add_injecting(group: Any) -> None:
    """Add the search's options that shape its injections."""
    for name in _INJECTING:
        flag = "--" + name.replace("_", "-")
        group.add_argument(flag, type=float, metavar="X", help="as for pycbc_inspiral")
    version = "that ran the search: from 2.10 it skips injections' tapers (the one installed)"
    group.add_argument("--pycbc-version", metavar="X.Y", help=version)


def injecting(options: argparse.Namespace, ifo: str | None, use_ini: bool = True) -> dict[str, Any]:
    """Return the keywords of `Injections` that the flags and the ini files give."""
    from ..search.ini import read_injection_options

    files, flags = use_ini and options.config_files, vars(options)
    found = read_injection_options(files, ifo, options.tags) if files else {}
    return found | {k: flags[k] for k in (*_INJECTING, "pycbc_version") if flags[k] is not None}


def psd(flag: str, value: str, ifo: str | None, column: str | None = None) -> Any:
    """Return the noise that a flag such as ``psd_model`` or ``asd_file`` gives."""
    from ..adapters.psd_models import is_model, model_names
    from ..io.psd import read_curve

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
    """Return the flag and the value that `add_noises` gives each detector; "" is for all."""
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
    """Return the noise that the flags give each of `ifos`. The ini files serve for the others."""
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
    flags = vars(options) | {"chisq_bins": options.chisq_bins and options.chisq_bins[0]}
    names = [name for settings in _SETTINGS.values() for name in settings]
    names += "use_compressed_waveforms", "chisq_bins", "sgchisq_locations"
    found = {name: flags[name] for name in names if flags[name] is not None}
    if getattr(options, "disable_bank_start_frequency", False):
        found["enable_bank_start_frequency"] = False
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
