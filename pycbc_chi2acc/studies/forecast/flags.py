"""The flags of ``forecast``."""

import argparse
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from ...base.errors import InputError, unknown
from ...flags import common, inputs
from ...flags import network as network_flags
from ...flags import search as search_flags
from ...flags.shell import Parser

if TYPE_CHECKING:
    from astropy.table import Table


def add_injection_run(parser: Parser) -> None:
    """Add the signals, the bank and the search of a simulated injection run."""
    common.add_models(parser, signal="each row's approximant", template="the ini's, or the bank's")
    common.add_bank(parser)
    common.add_points(parser)
    named = "GWTC-3, to draw the signals from that catalogue's population of black holes"
    parser.group("binaries").add_argument("--population", metavar="NAME", help=named)
    laws = (
        "how the distances were drawn, such as uniform, chirp-log10 or comoving (default: as the "
        "file records, or the best fit to the distances)"
    )
    parser.group("binaries").add_argument("--distance-distribution", metavar="NAME", help=laws)
    group = parser.group("or injections, made as pycbc_inspiral makes them")
    group.add_argument("--injection-file", metavar="FILE", help="an injection file, as HDF5 or XML")
    search_flags.add_injecting(group)
    draws = "the number of noise draws for each signal; 0 for zero noise (default: 100)"
    parser.group("binaries").add_argument("--noise-draws", type=int, metavar="N", help=draws)
    network_flags.add_network(parser)
    network_flags.add_glitches(parser)


def add_flags(parser: Parser) -> None:
    """Add the command's own flags."""
    add_injection_run(parser)
    add = parser.group("what counts as found (by default, any event)").add_argument
    add("--stat-threshold", type=float, metavar="X", help="the threshold on the ranking statistic")
    add(
        "--ifar-threshold",
        type=float,
        metavar="YEARS",
        help="the threshold on the inverse false-alarm rate, in years",
    )
    background = (
        "statmap files or a result of background, for --ifar-threshold (default: a simulated "
        "background)"
    )
    add("--background-file", nargs="+", metavar="FILE", help=background)
    add = parser.group("further results").add_argument
    add(
        "--trigger-dir",
        metavar="DIR",
        help="write the first draw's triggers in this folder, as H1-merged.hdf and so on",
    )


def injection_run(options: argparse.Namespace, **of_network: Any) -> dict[str, Any]:
    """Return the arguments that `add_injection_run` gives, with further keywords `of_network`."""
    network = network_flags.network(options, **of_network)
    signal, template = inputs.models(options)
    return network_flags.glitches(options, list(network.ifos)) | {
        "signal": signal,
        "bank": options.bank_file,
        "points": _points(options, signal),
        "network": network,
        "template": template,
        "injection_options": search_flags.injecting(options, None, use_ini=False),
        "num_points": options.num_points if options.population else None,
    }


def _points(options: argparse.Namespace, signal: Any) -> Any:
    from ...population import gwtc3
    from ...population.points import point_set
    from ...population.signal_set import is_injection_file

    if options.population is not None:
        if not gwtc3.is_named(options.population):
            raise unknown("population", options.population, [gwtc3.NAME])
        if options.param_file or options.params or options.injection_file:
            raise InputError("--population draws the signals; give no other signals with it")
        return gwtc3.NAME
    if options.injection_file is None:
        return replace(inputs.points(options, signal=signal), path=None)
    if signal or options.param_file or options.params or options.num_points:
        raise InputError(
            "--injection-file defines the signals completely; to change them, give that file as "
            "--param-file"
        )
    points = point_set(options.injection_file, None, options.seed)
    if not is_injection_file(points):
        raise InputError(
            f"{options.injection_file} is not an injection file for a search; give it as "
            "--param-file"
        )
    return points


def run(options: argparse.Namespace) -> "Table":
    """Return the forecast that the flags describe."""
    from .study import forecast

    return inputs.call(
        forecast, options, **injection_run(options), threshold=options.stat_threshold
    )
