"""The flags of ``audit``."""

import argparse
from typing import TYPE_CHECKING

from ...flags import common, inputs
from ...flags import search as search_flags
from ...flags.shell import Parser

if TYPE_CHECKING:
    from astropy.table import Table


def add_flags(parser: Parser) -> None:
    """Add the command's own flags."""
    group = parser.group("the search's files")
    add = group.add_argument
    outputs = "the output of pycbc_inspiral, or merged trigger files, for any detectors"
    add("--trigger-file", required=True, nargs="+", metavar="FILE", help=outputs)
    add("--injection-file", required=True, metavar="FILE", help="the search's injection file")
    add(
        "--window",
        type=float,
        default=1.0,
        metavar="S",
        help="the most seconds between an injection and its trigger (default: 1)",
    )
    add(
        "--found-file",
        metavar="FILE",
        help="the output of pycbc_coinc_hdfinjfind; needs --forecast-file",
    )
    add("--forecast-file", metavar="FILE", help="the forecast of the same injections")
    search_flags.add_injecting(group)
    common.add_models(parser, signal="", template="the ini's, or the bank's")
    common.add_bank(parser)
    search_flags.add_noises(parser)
    search_flags.add_settings(parser)
    common.add_standards(parser, snr=False)


def run(options: argparse.Namespace) -> "Table":
    """Return the result that the flags describe."""
    from .study import audit

    ifos = ifos_of(options)
    return inputs.call(
        audit,
        options,
        triggers=options.trigger_file,
        injections=options.injection_file,
        bank=options.bank_file,
        search=search_flags.searches(options, ifos),
        template=inputs.models(options)[1],
        forecast=options.forecast_file,
        **search_flags.injecting(options, ifos[0]),
    )


def ifos_of(options: argparse.Namespace) -> list[str]:
    """Return the detectors that are to be audited."""
    from ...pipeline.trigger_files import detectors_in, file_of

    return detectors_in([file_of("triggers", path) for path in options.trigger_file], options.ifo)
