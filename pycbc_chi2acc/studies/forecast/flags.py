"""The flags of ``forecast``."""

import argparse
import warnings
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from ...base.errors import InputError, Notice
from ...flags import common, inputs
from ...flags import search as search_flags
from ...flags.shell import Parser

if TYPE_CHECKING:
    from astropy.table import Table

    from ...pipeline.network import Network

#: The flags that are keywords of `Network`, each with its type and its help.
_NETWORK = {
    "snr_threshold": (float, "for a trigger (4)"),
    "newsnr_threshold": (float, "for a trigger's re-weighted SNR (none)"),
    "chisq_snr_threshold": (float, "the SNR above which χ² is computed (none)"),
    "cluster_window": (float, "in seconds (1)"),
    "coinc_threshold": (float, "in seconds, beyond the light travel time (0.005)"),
    "ranking_statistic": (str, "any of pycbc.events.stat (quadsum)"),
    "sngl_ranking": (str, "any of pycbc.events.ranking (newsnr)"),
    "min_detectors": (int, "the fewest that make an event (2)"),
}
_RANKINGS = "ranking_statistic", "sngl_ranking"
_LISTS = (
    "statistic_files",
    "statistic_features",
    "statistic_keywords",
    "trigger_cuts",
    "template_cuts",
)


def add_flags(parser: Parser) -> None:
    """Add the command's own flags."""
    common.add_models(parser, signal="each row's approximant", template="the ini's, or the bank's")
    common.add_bank(parser)
    common.add_points(parser)
    group = parser.add_argument_group("or injections, made as pycbc_inspiral makes them")
    group.add_argument("--injection-file", metavar="FILE", help="HDF or XML")
    search_flags.add_injecting(group)

    group = search_flags.add_noises(parser)
    group.add_argument(
        "--ifos", nargs="+", metavar="IFO", help="the detectors (those of the ini files)"
    )
    group.add_argument(
        "--noise-draws",
        type=int,
        default=100,
        metavar="N",
        help="for each signal; 0 for zero noise (100)",
    )
    search_flags.add_settings(parser, has_ifo=False)

    group = parser.add_argument_group("ranking (flags override the ini files)")
    for name, (kind, meaning) in _NETWORK.items():
        group.add_argument("--" + name.replace("_", "-"), type=kind, metavar="X", help=meaning)
    for name in _LISTS:
        meaning = "as for pycbc_coinc_findtrigs"
        group.add_argument("--" + name.replace("_", "-"), nargs="+", metavar="X", help=meaning)

    group = parser.add_argument_group("what counts as found (by default, any event)")
    add = group.add_argument
    add("--stat-threshold", type=float, metavar="X", help="the lowest statistic")
    add("--background-file", metavar="FILE", help="or a statmap file, with --ifar-threshold")
    add("--ifar-threshold", type=float, metavar="YEARS", help="the inverse false-alarm rate")
    add = parser.add_argument_group("further results").add_argument
    laws = "for the volume: [chirp-]uniform, log10, distancesquared or volume (the file's)"
    add("--distance-distribution", metavar="NAME", help=laws)
    add("--trigger-dir", metavar="DIR", help="write one draw's triggers, as H1-merged.hdf, …")


def run(options: argparse.Namespace) -> "Table":
    """Return the forecast that the flags describe."""
    from ...io.tables import read_points
    from .placing import is_injection_file
    from .study import forecast

    network, (signal, template) = _network(options), inputs.models(options)
    injecting = search_flags.injecting(options, network.ifos[0], options.injection_file is not None)
    if (path := options.injection_file) is None:
        points: Any = replace(inputs.points(options, signal=signal), path=None)
    elif signal or options.param_file or options.params or options.num_points:
        raise InputError(
            "--injection-file has the signals whole; to change them, give it as --param-file"
        )
    elif not is_injection_file(path, read_points(path)):
        raise InputError(f"{path} is not an injection file for a search; give it as --param-file")
    else:
        points = path
    return inputs.call(
        forecast,
        options,
        signal=signal,
        bank=options.bank_file,
        points=points,
        network=network,
        template=template,
        threshold=options.stat_threshold,
        injection_options=injecting,
        num_points=None,
    )


def ifos_of(options: argparse.Namespace) -> list[str]:
    """Return the detectors that the flags name, or else the ini files."""
    from ...pipeline.network import detectors_of

    if options.ifos:
        return [ifo.upper() for ifo in options.ifos]
    sources = search_flags.noise_sources(options)
    given = sorted(filter(None, sources))
    if options.config_files and "" in sources:  # which gives every detector a PSD
        return list(dict.fromkeys(detectors_of(options.config_files) + given))
    if options.config_files:
        return detectors_of(options.config_files, given, options.tags)
    if not given:
        raise InputError("name the detectors, as with --ifos H1 L1")
    return given


def _network(options: argparse.Namespace) -> "Network":
    from ...pipeline.network import Network

    ifos = ifos_of(options)
    own = {k: v for k, v in vars(options).items() if k in (*_NETWORK, *_LISTS) and v is not None}
    if not options.config_files:
        return Network(search_flags.searches(options, ifos), **own)
    if options.background_file and (changed := own.keys() & {*_LISTS[:3], *_RANKINGS}):
        flag = "--" + min(changed).replace("_", "-")
        note = f"{flag} overrides the ini files; the threshold holds only if the background had it"
        warnings.warn(note, Notice, stacklevel=1)
    psds, shared = search_flags.psds(options, ifos), search_flags.overrides(options)
    return Network.from_ini(
        options.config_files, psds, ifos=ifos, tags=options.tags, **own | shared
    )
